"""Choosing one phase for each series of departures, when costs lie between pairs of series and buses are limited.

That is a quadratic semi-assignment, whose relaxation is too weak to solve whole. So a few anneals each propose a phase
for every series, and HiGHS picks the best mix of the proposals, with the limits as rows of its programme.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .programme import Programme

# Prices, in minutes for each rider. The first of a pair is paid always, and the second beyond the limit.
BUS_PRICES, HOUR_PRICES, ON_ROAD_MINUTE_PRICE = (0.004, 0.4), (0.002, 0.3), 0.04
HOT, COLD = 0.02, 0.0003
SERIES_IN_A_MIX = 150


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """One direction of a line, over periods with one headway. Arrays are by phase, and then by minute."""

    cost: Floats
    hours: Floats
    periods: range
    """Those whose minutes the arrays below cover."""
    on_road: Floats
    tied: Mapping[int, Floats]
    """By terminal: the buses that have left it, less those that are ready there."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PhaseProblem:
    """Costs are minutes for each rider. The arrays by minute are those of the trips that do not move."""

    series: Sequence[Series]
    pairs: Mapping[tuple[int, int], Floats]
    lines: Sequence[Sequence[int]]
    """Series of one line and one headway, which also move together."""
    edges: Ints
    """The minutes at which the periods start, and that at which the last ends."""
    on_road: Floats
    tied: Floats
    """By terminal and minute. A period needs the sum of its terminals' peaks (Ceder's deficit functions)."""
    spare_hours: float
    most_on_road: float
    most_buses: Floats
    """By period."""


class _State:
    """A choice of phases, and the sums that a move needs."""

    def __init__(self, problem: PhaseProblem, phases: Ints) -> None:
        self.problem, self.phases = problem, phases.copy()
        self.partners = defaultdict(list)
        for (one, other), table in problem.pairs.items():
            self.partners[one].append((other, table.T.copy()))
            self.partners[other].append((one, table))
        self.fields = [one.cost.copy() for one in problem.series]
        self.on_road, self.tied, self.hours = problem.on_road.copy(), problem.tied.copy(), 0.0
        self.peaks = np.maximum.reduceat(self.tied, problem.edges[:-1], axis=1)
        for number in range(len(phases)):
            self.place(number, 1)

    def minutes(self, periods: range) -> slice:
        return slice(self.problem.edges[periods.start], self.problem.edges[periods.stop])

    def place(self, number: int, sign: int) -> None:
        """Add a series at its phase, or take it away."""
        series, phase = self.problem.series[number], self.phases[number]
        minutes = self.minutes(series.periods)
        self.hours += sign * series.hours[phase]
        self.on_road[minutes] += sign * series.on_road[phase]
        for terminal, tied in series.tied.items():
            self.tied[terminal, minutes] += sign * tied[phase]
            self.peaks[terminal] = np.maximum.reduceat(self.tied[terminal], self.problem.edges[:-1])
        for other, table in self.partners[number]:
            self.fields[other] += sign * table[:, phase]

    def _bus_cost(self, buses: Floats, periods: range) -> Floats:
        beyond = np.maximum(buses - self.problem.most_buses[periods], 0)
        return np.asarray((BUS_PRICES[0] * buses + BUS_PRICES[1] * beyond).sum(axis=-1))

    def _hours_cost(self, hours: Floats | float) -> Floats:
        return np.asarray(HOUR_PRICES[0] * hours + HOUR_PRICES[1] * np.maximum(hours - self.problem.spare_hours, 0))

    def _road_cost(self, on_road: Floats) -> Floats:
        return np.asarray(ON_ROAD_MINUTE_PRICE * np.maximum(on_road - self.problem.most_on_road, 0).sum(axis=-1))

    def cost(self) -> float:
        problem, phases = self.problem, self.phases
        own = sum(one.cost[phase] for one, phase in zip(problem.series, phases, strict=True))
        between = sum(table[phases[one], phases[other]] for (one, other), table in problem.pairs.items())
        buses = self._bus_cost(self.peaks.sum(axis=0), range(len(problem.most_buses)))
        return float(own + between + buses + self._hours_cost(self.hours) + self._road_cost(self.on_road))

    def shift(self, members: Sequence[int], temperature: float, rng: np.random.Generator) -> None:
        """Move some series by one number of minutes, drawn by what each would cost."""
        problem, series = self.problem, [self.problem.series[number] for number in members]
        for number in members:
            self.place(number, -1)
        steps = np.arange(len(series[0].cost))
        options = {number: (self.phases[number] + steps) % len(steps) for number in members}
        periods = range(min(one.periods.start for one in series), max(one.periods.stop for one in series))
        minutes = self.minutes(periods)
        on_road = np.tile(self.on_road[minutes], (len(steps), 1))
        tied = {key: np.tile(self.tied[key, minutes], (len(steps), 1)) for one in series for key in one.tied}
        costs, hours = np.zeros(len(steps)), np.full(len(steps), self.hours)
        for one, (number, phases) in zip(series, options.items(), strict=True):
            own = slice(*(problem.edges[[one.periods.start, one.periods.stop]] - minutes.start))
            costs, hours = costs + self.fields[number][phases], hours + one.hours[phases]
            on_road[:, own] += one.on_road[phases]
            for terminal, values in one.tied.items():
                tied[terminal][:, own] += values[phases]
            for other in members:
                costs += problem.pairs[number, other][phases, options[other]] if (number, other) in problem.pairs else 0
        buses = self.peaks[:, periods].sum(axis=0) + sum(
            np.maximum.reduceat(values, problem.edges[periods] - minutes.start, axis=1) - self.peaks[terminal, periods]
            for terminal, values in tied.items()
        )
        costs += self._bus_cost(buses, periods) + self._hours_cost(hours) + self._road_cost(on_road)
        step = np.argmin(costs - temperature * rng.gumbel(size=len(steps)))
        for number in members:
            self.phases[number] = options[number][step]
            self.place(number, 1)

    def anneal(self, temperatures: Floats, rng: np.random.Generator) -> Ints:
        moves = [
            *([number] for number in range(len(self.phases))),
            *(own for own in self.problem.lines if len(own) > 1),
        ]
        for temperature in temperatures.tolist():
            for move in rng.permutation(len(moves)).tolist():
                self.shift(moves[move], temperature, rng)
        return self.phases.copy()


def _best_mix(state: _State, proposals: Sequence[Ints], free: Sequence[int]) -> Ints:
    """The free series each take one of their proposals, and the others stay. `state` is used up."""
    problem, programme = state.problem, Programme()
    options = {number: np.unique([state.phases[number], *(one[number] for one in proposals)]) for number in free}
    for number in free:
        state.place(number, -1)
    chosen, hours = {}, list[tuple[int, float]]()
    rows: dict[int, list[tuple[Ints, slice, Floats]]] = defaultdict(list)
    for number, phases in options.items():
        series = problem.series[number]
        own = chosen[number] = programme.choice(state.fields[number][phases] + HOUR_PRICES[0] * series.hours[phases])
        hours += zip(own.tolist(), series.hours[phases].tolist(), strict=True)
        for terminal, values in {-1: series.on_road, **series.tied}.items():
            rows[terminal].append((own, state.minutes(series.periods), values[phases]))
    for (one, other), table in problem.pairs.items():
        if one in options and other in options:
            programme.between(chosen[one], chosen[other], table[np.ix_(options[one], options[other])])
    programme.row([*hours, (programme.amount(HOUR_PRICES[1]), -1.0)], most=problem.spare_hours - state.hours)
    peaks: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for terminal, parts in rows.items():
        columns = np.concatenate([own for own, _, _ in parts])
        matrix = np.vstack(
            [np.pad(values, ((0, 0), (at.start, problem.edges[-1] - at.stop))) for _, at, values in parts]
        ).T
        if terminal < 0:
            room = problem.most_on_road - state.on_road
            most = sum(np.pad(values.max(axis=0), (at.start, problem.edges[-1] - at.stop)) for _, at, values in parts)
            for minute in np.flatnonzero(most > room):
                programme.rows(columns, matrix[[minute]], room[[minute]], programme.amount(ON_ROAD_MINUTE_PRICE))
            continue
        for period in range(len(problem.most_buses)):
            minutes, peak = state.minutes(range(period, period + 1)), programme.amount(BUS_PRICES[0], least=-np.inf)
            programme.rows(columns, matrix[minutes], -state.tied[terminal, minutes], peak)
            peaks[period].append((peak, 1.0))
    others = np.delete(state.peaks, [terminal for terminal in rows if terminal >= 0], axis=0).sum(axis=0)
    for period, own_peaks in peaks.items():
        programme.row(
            [*own_peaks, (programme.amount(BUS_PRICES[1]), -1.0)], most=problem.most_buses[period] - others[period]
        )
    phases = state.phases.copy()
    if (solution := programme.solve()) is not None:
        phases[list(free)] = [options[number][solution[chosen[number]].argmax()] for number in free]
    return phases


def choose_phases(problem: PhaseProblem, start: Ints, sweeps: int, rng: np.random.Generator) -> Ints:
    """Never worse than the start."""

    def cost(phases: Ints) -> float:
        return _State(problem, phases).cost()

    heats = [np.append(np.geomspace(hot, COLD, sweeps), 0) for hot in (HOT, HOT / 3, HOT / 10)]
    proposals = [start, *(_State(problem, start).anneal(heat, rng) for heat in heats)]
    best, order = min(proposals, key=cost), sorted(range(len(start)), key=lambda at: problem.series[at].periods.start)
    for first in range(0, len(order), SERIES_IN_A_MIX):
        mixed = _best_mix(_State(problem, best), proposals[1:], order[first : first + SERIES_IN_A_MIX])
        best = min(best, mixed, key=cost)
    return _State(problem, best).anneal(np.zeros(2), rng)
