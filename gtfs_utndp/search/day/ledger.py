"""A day's plan as one vector of figures, and every rule as rows of limits on that vector."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, inf

import numpy as np

from ...arrays import Floats, Ints
from ...evaluation.measures import Evaluation
from ...problem.day import Runs
from ...problem.limits import UPHEAVAL_SHARE
from ...problem.network import Line, Service
from ...timetabling.operation import fleet_type
from ...timetabling.runs import LineRuns, rest_seconds
from .menu import Menu, State, Variant
from .period_scorer import COST, FIGURES, LOSERS, NEAR_FREQUENT, NEAR_STOP, OVERLOAD, RIDERS, UNSERVED_TRIPS

# Figures of the whole day. The periods' figures follow them, and then the buses under way in each slice of time.
HOURS, RUNNING_HOURS, MONEY, LINES, ON_TODAYS_STREETS, CHANGES, LAST_BUSES, NODES_MISSED, FIRST_PERIOD = range(9)
SLICE_SECONDS, SAMPLE_SECONDS = 1200, 300
# Per cent of today's passenger cost, for each per cent or each one by which a rule is broken.
FIRM_PRICE, YIELDING_PRICE, FAIRNESS_PRICE = 6.0, 2.0, 0.3
# Each period is to gain this share of what the day gains.
FAIR_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Limit:
    """It is broken by the most that any row passes its bound by."""

    rows: Floats
    most: Floats
    price: float

    def excess(self, figures: Floats) -> float:
        return max(float((self.rows @ figures - self.most).max()), 0.0)


class Ledger:
    """Hours and buses are those to expect at any departure minutes. `calibrate` corrects them by a real timetable."""

    def __init__(self, menu: Menu) -> None:
        self.menu, self.evaluator, self.periods, self.model = menu, menu.evaluator, menu.periods, menu.evaluator.model
        windows, self.types = [one.window for one in self.periods.day.periods], self.model.types_to_choose
        cuts = [np.linspace(start, end, ceil((end - start) / SLICE_SECONDS) + 1)[:-1] for start, end in windows]
        self.edges = np.append(np.concatenate(cuts), windows[-1][1])
        self.period_of_slice = np.repeat(np.arange(len(cuts)), [len(own) for own in cuts])
        first, slices = FIRST_PERIOD + FIGURES * len(windows), len(self.period_of_slice)
        self.of_period = np.arange(FIRST_PERIOD, first).reshape(-1, FIGURES)
        self.on_road, *self.busy = first + np.arange((1 + len(self.types)) * slices).reshape(-1, slices)
        self.size = first + (1 + len(self.types)) * slices
        self.of_service, self.of_variant = cache(self._of_service), cache(self._of_variant)
        self.last_calls = cache(self._last_calls)
        self._maker = cache(lambda variant: LineRuns(self.periods, variant.line))
        self.fixed_last_calls = self.evaluator.last_calls(
            LineRuns(self.periods, line).last_calls() for line in menu.fixed
        )
        self.standing = self._of_runs(
            Line("", menu.evaluator.instance.lines_today[0].patterns), self.periods.day.other_runs
        )
        for line in (line for line in menu.fixed if line.mode == "bus"):
            self.standing += self._of_runs(line, LineRuns(self.periods, line).all_day())
        self.standing[CHANGES] = len(menu.today)
        self.bias, self.least_gain_percent = np.zeros(self.size), np.zeros(len(windows))
        shares = self.periods.day.hours * [one.today._objective if one.today else 0 for one in self.evaluator.by_period]
        self.costs = np.zeros(self.size)
        self.costs[self.of_period[:, COST]] = self.shares = shares / shares.sum()
        self.costs[CHANGES] = 100 * UPHEAVAL_SHARE / max(len(menu.today), 1)

    def _of_runs(self, line: Line, runs: Runs, weight: float = 1.0, rounding: float = 1.0) -> Floats:
        figures, model = np.zeros(self.size), self.model
        busy, price = runs.seconds + rest_seconds(line, runs.seconds, model), model.bus_type(line.bus_type).cost
        figures[[HOURS, RUNNING_HOURS]] = price * busy.sum() / 3600, runs.seconds.sum() / 3600
        figures[MONEY] = model.cost_per_hour * figures[HOURS] + model.cost_per_km * price * runs.km.sum()
        kind = [one.name for one in self.types].index(fleet_type(model, line.bus_type))
        for places, seconds, factor in ((self.on_road, runs.seconds, 1.0), (self.busy[kind], busy, rounding)):
            so_far = np.clip(self.edges[:, None] - runs.start, 0, seconds).sum(axis=1)
            figures[places] = factor * np.diff(so_far) / np.diff(self.edges)
        return weight * figures

    def _of_service(self, variant: Variant, number: int, service: Service) -> Floats:
        """Half of what rounding up to whole buses would waste is taken to be won back by sharing."""
        maker, headway = self._maker(variant), 60 * service.headway_minutes
        cycle = 60 * maker.timed(number).cycle_minutes(self.model) / headway
        rounding = min((1 + ceil(cycle - 1e-9) / cycle) / 2, 1.5)
        if not service.ways:
            return self._of_runs(variant.line, maker.during(number, service)[0], rounding=rounding)
        figures = np.zeros(self.size)
        for way in service.ways:
            count = ceil((way.end - way.start) / SAMPLE_SECONDS)
            starts = (way.start + (np.arange(count) + 0.5) * (way.end - way.start) / count).astype(int)
            trips = (way.end - way.start) / headway
            figures += self._of_runs(variant.line, maker.at(number, way.direction, starts), trips / count, rounding)
        return figures

    def _of_variant(self, variant: Variant) -> Floats:
        line, outside = variant.line, self._maker(variant).outside(variant.span.running)
        figures = sum((self._of_runs(line, runs) for runs in outside), np.zeros(self.size))
        figures[[LINES, ON_TODAYS_STREETS]] = 1, line.on_todays_streets or line.name in self.menu.limits.locked
        figures[CHANGES] = -variant.is_unchanged if line.name in self.menu.today else 1
        return figures

    def _last_calls(self, variant: Variant, services: tuple[Service | None, ...]) -> Floats:
        calls = LineRuns(self.periods, replace(variant.line, services=services)).last_calls()
        return self.evaluator.last_calls([calls])

    def of_lines(self, state: State) -> Floats:
        """The figures that are no sum over the lines, but need no assignment."""
        figures, required = np.zeros(self.size), self.menu.limits.required
        latest = np.max([self.fixed_last_calls, *(self.last_calls(*one) for one in state.values())], axis=0)
        figures[LAST_BUSES] = self.evaluator.last_buses_kept_percent(latest)
        if required:
            lines = [*self.menu.fixed, *(one.variant.line for one in state.values())]
            figures[NODES_MISSED] = len(required.difference(*(one.nodes for line in lines for one in line.patterns)))
        return figures

    def of_work(self, state: State) -> Floats:
        """The figures that are sums over the lines."""
        figures = self.standing.copy()
        for variant, services in state.values():
            figures += self.of_variant(variant)
            figures += sum(self.of_service(variant, number, one) for number, one in enumerate(services) if one)
        return figures

    def calibrate(self, state: State, scored: Evaluation, caution: float) -> None:
        """Make the figures of a state those of its timetable, and a little more for each step of caution."""
        operation, expected, model = scored._operation, self.of_work(state), self.model
        assert operation is not None
        buses_cost = sum(work._replace(vehicle_hours=0, km=0).cost(model) for work in operation.work.values())
        real = np.array([operation.vehicle_hours, operation.running_hours, operation.cost - buses_cost])
        self.bias[: MONEY + 1] = real * (1 + 0.002 * caution) - expected[: MONEY + 1]
        counts = [np.array(operation.on_road_by_period, float)]
        for kind in self.types:
            own = np.array([buses[kind.name] for buses in operation.buses_by_period], float)
            counts.append(own + operation.buses[kind.name] - own.max())
        for places, by_period in zip((self.on_road, *self.busy), counts, strict=True):
            for number, count in enumerate(by_period.tolist()):
                within = places[self.period_of_slice == number]
                self.bias[within] = count + 0.3 * caution * (count > 0) - expected[within].max()

    def _limit(self, places: Ints | int, most: Floats | float, price: float, *, scale: float = 1.0) -> Limit:
        """On single figures. A scale under 0 makes the bound a least."""
        rows = scale * np.eye(self.size)[np.atleast_1d(places).astype(int)]
        return self._biased(rows, scale * np.broadcast_to(most, len(rows)), price)

    def _biased(self, rows: Floats, most: Floats | float, price: float) -> Limit:
        return Limit(rows, most - rows @ self.bias, price)

    def limits(self) -> list[Limit]:
        found = [*self._budget(), *self._counts(), *self._protections(), *self._fairness()]
        return [limit for limit in found if (limit.most < inf).any()]

    def _budget(self) -> Iterator[Limit]:
        limits, budget, unit, today = self.menu.limits, self.menu.limits.budget, np.eye(self.size), self.evaluator.today
        assert today is not None
        for place, most in ((HOURS, budget.vehicle_hours), (RUNNING_HOURS, budget.running_hours)):
            if most < inf:
                yield self._limit(place, most, FIRM_PRICE, scale=100 / most)
        per_bus, fleet = (
            30 / max(today.fleet, 1),
            sum(kind.cost * unit[own] for kind, own in zip(self.types, self.busy, strict=True)),
        )
        if budget.money < inf:
            yield self._biased(100 / budget.money * (unit[MONEY] + self.model.cost_per_bus * fleet), 100.0, FIRM_PRICE)
        if limits.fleet:
            yield self._biased(np.asarray(fleet), limits.fleet[1], FIRM_PRICE * per_bus)
        yield self._limit(self.on_road, budget.on_road, FIRM_PRICE * per_bus)
        for kind, own in zip(self.types, self.busy, strict=True):
            yield self._limit(own, inf if kind.owned is None else kind.owned, FIRM_PRICE * per_bus)

    def _counts(self) -> Iterator[Limit]:
        limits, unit = self.menu.limits, np.eye(self.size)
        yield self._limit(LINES, limits.lines[1], FIRM_PRICE)
        yield self._limit(LINES, limits.lines[0], FIRM_PRICE, scale=-1)
        yield self._limit(NODES_MISSED, 0, FIRM_PRICE)
        if limits.max_changes is not None:
            yield self._limit(ON_TODAYS_STREETS, len(self.menu.today) - limits.max_changes, FIRM_PRICE, scale=-1)
            yield self._biased(unit[[LINES]] - unit[ON_TODAYS_STREETS], limits.max_changes, FIRM_PRICE)

    def _protections(self) -> Iterator[Limit]:
        limits = self.menu.limits
        for figures, own in zip(self.of_period, self.evaluator.by_period, strict=True):
            assert own.today is not None
            most_overload = 100 * own.limits.max_overload_minutes / (own.today._objective or 1.0)
            yield self._limit(figures[OVERLOAD], most_overload * (1 + 5e-7), 5 * FIRM_PRICE)
            most_unserved = 100 * own.limits.max_unserved_trips / (own.instance.total_trips or 1.0)
            yield self._limit(figures[UNSERVED_TRIPS], most_unserved * (1 + 5e-7), FIRM_PRICE)
        for name, percent in limits.protections.items():
            price = YIELDING_PRICE if name in limits.may_give_way else FIRM_PRICE
            columns = {"keep-riders": [RIDERS], "keep-coverage": [NEAR_STOP, NEAR_FREQUENT], "max-losers": [LOSERS]}[
                name
            ]
            for place in [*self.of_period[:, columns].ravel().tolist(), *[LAST_BUSES] * (name == "keep-riders")]:
                yield self._limit(place, percent, price, scale=1 if name == "max-losers" else -1)

    def _fairness(self) -> Iterator[Limit]:
        """Only where today's service is within the rules. With less to spend, some period must lose."""
        costs, today = np.eye(self.size)[self.of_period[:, COST]], self.evaluator.today
        for own, least in zip(costs, self.least_gain_percent.tolist(), strict=True) if today and today.feasible else ():
            rows = np.array([own - FAIR_SHARE * self.shares @ costs, own])
            yield Limit(rows, 100 * rows.sum(axis=1) - [0.0, least], FAIRNESS_PRICE)
