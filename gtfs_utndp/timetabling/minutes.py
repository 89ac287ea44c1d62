"""Departure minutes for a day's changed lines: transfers connect, lines on one street take turns, and buses suffice."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from ..arrays import Floats, Ints
from ..problem.day import Calls, Meeting, Runs, Window
from ..problem.network import Line, Network, Way
from .blocks import SAME_TERMINAL_METRES
from .operation import Operation
from .periods import Periods
from .phases import PhaseProblem, Series, choose_phases
from .runs import LineRuns, departures, rest_seconds

# A connection is planned with this to spare, since buses run late.
MARGIN_SECONDS = 60
LONGEST_WAIT_SECONDS = 45 * 60
# For each minute by which the gap between two periods' buses lies outside their headways, in minutes for each rider.
ODD_GAP_PRICE = 0.002


@dataclass(frozen=True, kw_only=True)
class Allowance:
    """What the minutes may take beyond what the network takes at its present ones. Any may be under 0."""

    buses_by_period: Floats
    on_road: float
    vehicle_hours: float


@dataclass(eq=False)
class _Stretch:
    """One direction of a line, over periods that follow each other at one headway."""

    line: int
    headway_minutes: float
    ways: dict[int, Way]

    @property
    def direction(self) -> int:
        return next(iter(self.ways.values())).direction

    @property
    def phases(self) -> Ints:
        return 60 * np.arange(ceil(self.headway_minutes))

    def starts(self, phase: int) -> Ints:
        return np.concatenate([departures(way, self.headway_minutes, phase) for way in self.ways.values()])


def _stretches(lines: Sequence[Line]) -> list[_Stretch]:
    found: list[_Stretch] = []
    for place, line in enumerate(lines):
        latest: dict[int, _Stretch] = {}
        for number, service in enumerate(line.services):
            for way in service.ways if service else ():
                assert service is not None
                own = latest.get(way.direction)
                if not (own and number - 1 in own.ways and own.headway_minutes == service.headway_minutes):
                    found.append(own := _Stretch(place, service.headway_minutes, {}))
                own.ways[number], latest[way.direction] = way, own
    return found


def mean_waits(meeting: Meeting, first: Ints, second: Ints, shifts: Ints, window: Window) -> Floats:
    """Minutes, for each shift of the second line's times. A transfer is counted for each trip of the rarer line."""
    inside = [times[(times >= window[0]) & (times < window[1])] for times in (first, second)]
    if not (len(inside[0]) and len(inside[1])):
        return np.zeros(len(shifts))
    if not meeting.is_transfer:
        # Each bus collects whoever came since the bus before, on either line.
        gaps = np.hstack(
            [
                np.minimum(_since(own, own_times), _since(own + step[:, None] + tie, other_times) - tie)
                for own, own_times, other_times, step, tie in (
                    (inside[0], first, second, -shifts, 0),
                    (inside[1], second, first, shifts, 1),
                )
            ]
        )
        return np.asarray((gaps**2).sum(axis=1) / (2 * gaps.sum(axis=1) + 1) / 60)
    if len(inside[1]) <= len(inside[0]):
        waits = _since(inside[1] + shifts[:, None] - MARGIN_SECONDS + 1, first)
    else:
        waits = _since(shifts[:, None] - inside[0] - MARGIN_SECONDS + 1, -second[::-1])
    return np.asarray(waits.mean(axis=1) / 60)


def _since(moments: Ints, times: Ints) -> Ints:
    """From the last of the rising times that is before each moment."""
    before = np.append(-(10**7), times)[np.searchsorted(times, moments - 0.5)]
    return np.asarray(np.minimum(moments - before, LONGEST_WAIT_SECONDS))


class _Tables:
    """Turns a network into a `PhaseProblem`."""

    def __init__(self, periods: Periods, plan: Operation) -> None:
        self.periods, self.plan = periods, plan
        self.stretches = _stretches(plan.lines)
        self.number_of = {
            (plan.lines[one.line].name, one.direction, period): number
            for number, one in enumerate(self.stretches)
            for period in one.ways
        }
        last = plan.duties.end.max() + 4 * 3600
        self.edges = np.array([0, *(one.window[0] // 60 for one in periods.day.periods[1:]), last // 60], int)
        self.edges[-1] = max(self.edges[-1], periods.day.periods[-1].window[1] // 60 + 240)
        ends = np.unique(plan.runs.ends_m.reshape(-1, 2).round(), axis=0)
        groups = fcluster(linkage(np.vstack([ends, ends[:1]]), "complete"), SAME_TERMINAL_METRES, "distance")
        self.ends, self.terminal_of_end, self.terminals = ends, groups[:-1] - 1, int(groups.max())
        self.costs = [np.zeros(len(one.phases)) for one in self.stretches]
        self.pairs: dict[tuple[int, int], Floats] = {}

    def _terminals(self, points: Floats, kinds: Ints | int) -> Ints:
        nearest = np.abs(points[:, None] - self.ends).sum(axis=2).argmin(axis=1)
        return np.asarray(self.terminal_of_end[nearest] + self.terminals * kinds)

    def _loads(
        self, runs: Runs, rest: Floats, kinds: Ints | int, prices: Floats | float, rows: Ints
    ) -> tuple[Floats, dict[int, Floats]]:
        """By row and minute: the trips under way, and the buses that each terminal has given out."""
        shape, weights = (rows.max(initial=0) + 1, self.edges[-1] + 1), np.broadcast_to(prices, len(runs))
        leaves, ends, ready = (
            np.minimum(minute.astype(int), self.edges[-1])
            for minute in (
                runs.start // 60,
                np.ceil((runs.start + runs.seconds) / 60),
                np.ceil((runs.start + runs.seconds + rest) / 60 - 1e-6),
            )
        )
        on_road, tied = np.zeros(shape, np.float32), defaultdict[int, Floats](lambda: np.zeros(shape, np.float32))
        for end, sign, moves, frees in ((0, 1, leaves, leaves), (1, -1, ends, ready)):
            np.add.at(on_road, (rows, moves), sign)
            terminals = self._terminals(runs.ends_m[:, end], kinds)
            for terminal in np.unique(terminals).tolist():
                own = terminals == terminal
                np.add.at(tied[terminal], (rows[own], frees[own]), sign * weights[own])
        return on_road.cumsum(axis=1)[:, :-1], {key: steps.cumsum(axis=1)[:, :-1] for key, steps in tied.items()}

    def _standing(self, operation: Operation, rows: Ints) -> tuple[Floats, Floats]:
        parts = (
            operation.runs[rows],
            operation.duties.rest[rows],
            operation.type_of_run[rows],
            operation.price_of_run[rows],
        )
        on_road, by_terminal = self._loads(*parts, np.zeros(len(rows), int))
        tied = np.zeros((self.terminals * len(operation.model.types_to_choose), self.edges[-1]), np.float32)
        for terminal, values in by_terminal.items():
            tied[terminal] = values[0]
        return on_road[0], tied

    def _series(self, number: int, maker: LineRuns) -> Series:
        stretch, plan = self.stretches[number], self.plan
        parts = [
            (row, maker.at(period, way.direction, departures(way, stretch.headway_minutes, phase)))
            for row, phase in enumerate(stretch.phases.tolist())
            for period, way in stretch.ways.items()
        ]
        runs, rows = (
            Runs.joined([own for _, own in parts]),
            np.repeat(*np.array([(row, len(own)) for row, own in parts]).T),
        )
        rest, price = rest_seconds(maker.line, runs.seconds, plan.model), plan.model.bus_type(maker.line.bus_type).cost
        on_road, tied = self._loads(runs, rest, int(plan.type_of_run[plan.line_of_run == stretch.line][0]), price, rows)
        first, last = np.searchsorted(
            self.edges[1:-1], [runs.start.min() // 60, (runs.start + runs.seconds + rest).max() // 60 + 1], "right"
        )
        minutes, spare = (
            slice(self.edges[first], self.edges[last + 1]),
            ((0, len(stretch.phases) - len(on_road)), (0, 0)),
        )
        return Series(
            cost=self.costs[number],
            hours=price * np.bincount(rows, runs.seconds + rest, len(stretch.phases)) / 3600,
            periods=range(first, last + 1),
            on_road=np.pad(on_road[:, minutes], spare),
            tied={terminal: np.pad(values[:, minutes], spare) for terminal, values in tied.items()},
        )

    def _add(self, one: int | None, other: int | None, table: Floats) -> None:
        """None is a line that does not move, which has one row or column."""
        if one is None or other is None:
            self.costs[next(number for number in (one, other) if number is not None)] += table.ravel()
        elif one != other:
            key, table = ((one, other), table) if one < other else ((other, one), table.T)
            self.pairs[key] = self.pairs.get(key, 0) + table

    def add_meeting(self, meeting: Meeting, weight: float) -> None:
        def side(calls: Calls) -> tuple[int | None, Ints, Ints]:
            if (number := self.number_of.get((calls.line, calls.direction, meeting.period))) is None:
                return None, calls.seconds, np.zeros(1, int)
            stretch, endless = self.stretches[number], Way(calls.direction, start - 4 * 3600, end + 4 * 3600)
            return number, departures(endless, stretch.headway_minutes, 0) + calls.after_start, stretch.phases

        start, end = self.periods.day.periods[meeting.period].window
        (one, first, own), (other, second, others) = side(meeting.first), side(meeting.second)
        if one != other:
            shifts, places = np.unique(others - own[:, None], return_inverse=True)
            # Who leaves home in a period is at the stop a little later.
            waits = mean_waits(meeting, first, second, shifts, (start + 900, end + 900))
            self._add(one, other, weight * waits[places].reshape(len(own), len(others)))

    def add_joins(self) -> None:
        """From one period's last bus to the next one's first is no longer, and no shorter, than their headways."""

        def edge(line: Line, runs: Runs, direction: int, period: int, end: int) -> tuple[int | None, Floats]:
            if (number := self.number_of.get((line.name, direction, period))) is None:
                starts = np.sort(runs.start[(runs.period == period) & (runs.direction == direction)])
                return None, starts[[end]].astype(float) if len(starts) else np.zeros(0)
            options = (self.stretches[number].starts(phase) for phase in self.stretches[number].phases.tolist())
            return number, np.array([starts[end] if len(starts) else np.nan for starts in options])

        for line, runs in zip(self.plan.lines, self.plan.line_runs, strict=True):
            for period, (early, late) in enumerate(zip(line.services, line.services[1:], strict=False)):
                for direction in {way.direction for one in (early, late) if one for way in one.ways}:
                    (one, lasts), (other, firsts) = (
                        edge(line, runs, direction, period, -1),
                        edge(line, runs, direction, period + 1, 0),
                    )
                    if early and late and one != other and len(lasts) and len(firsts):
                        gaps, headways = (firsts - lasts[:, None]) / 60, (early.headway_minutes, late.headway_minutes)
                        odd = np.nan_to_num(np.abs(gaps - np.clip(gaps, min(headways), max(headways))))
                        self._add(one, other, ODD_GAP_PRICE * odd)

    def problem(self, allowance: Allowance, start: Ints) -> PhaseProblem:
        plan, runs, together = self.plan, self.plan.runs, defaultdict(list)
        makers = {place: LineRuns(self.periods, plan.lines[place]) for place in {one.line for one in self.stretches}}
        series = [self._series(number, makers[one.line]) for number, one in enumerate(self.stretches)]
        for number, one in enumerate(self.stretches):
            together[one.line, one.headway_minutes, min(one.ways)].append(number)
        on_road, tied = self._standing(plan, np.flatnonzero((runs.source >= 0) | (runs.period < 0)))
        road_now, tied_now = self._standing(plan, np.arange(len(runs)))
        return PhaseProblem(
            series=series,
            pairs=self.pairs,
            lines=list(together.values()),
            edges=self.edges,
            on_road=on_road,
            tied=tied,
            spare_hours=allowance.vehicle_hours
            + sum(one.hours[phase] for one, phase in zip(series, start, strict=True)),
            most_on_road=float(road_now.max()) + allowance.on_road,
            most_buses=np.maximum.reduceat(tied_now, self.edges[:-1], axis=1).sum(axis=0) + allowance.buses_by_period,
        )


def _at_phases(network: Network, stretches: Sequence[_Stretch], phases: Sequence[int]) -> Network:
    chosen = {
        (one.line, one.direction, period): phase
        for one, phase in zip(stretches, phases, strict=True)
        for period in one.ways
    }

    def moved(place: int, line: Line) -> Line:
        services = (
            one
            and one._replace(ways=tuple(way._replace(phase=chosen[place, way.direction, period]) for way in one.ways))
            for period, one in enumerate(line.services)
        )
        return replace(line, services=tuple(services))

    return replace(network, lines=tuple(moved(*pair) for pair in enumerate(network.lines)))


def at_random_minutes(network: Network, rng: np.random.Generator) -> Network:
    """What chosen minutes are measured against."""
    stretches = _stretches(network.lines)
    return _at_phases(network, stretches, [int(rng.choice(one.phases)) for one in stretches])


def choose_minutes(
    periods: Periods,
    network: Network,
    operation: Operation,
    meetings: Sequence[Meeting],
    allowance: Allowance,
    sweeps: int,
    rng: np.random.Generator,
) -> Network:
    """`operation` is the network's at its present minutes, from which the choice starts."""
    tables = _Tables(periods, operation)
    if not tables.stretches:
        return network
    riders = sum(meeting.riders for meeting in meetings)
    for meeting in meetings:
        tables.add_meeting(meeting, meeting.riders / riders)
    tables.add_joins()
    start = np.array([(next(iter(one.ways.values())).phase or 0) // 60 % len(one.phases) for one in tables.stretches])
    phases = choose_phases(tables.problem(allowance, start), start, sweeps, rng)
    return _at_phases(network, tables.stretches, (60 * phases).tolist())
