"""A candidate: a day's service, and the figures that the objective and the constraints read.

A change first updates only the figures that are cheap. The fleet, the headway model's figures and
the routed sums stay those of the candidate that it was made from, until they are measured afresh.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy.sparse import csr_array

from ..._jit.decorators import kernel
from ...arrays import Flags, Floats, Ints
from ...problem.catchments import FREQUENT_BUSES_PER_HOUR
from ...problem.day import Trips
from ...problem.network import Network
from ...timetabling.fleet_size import fewest_buses
from ...timetabling.operation import block_trips_of, fleet_type, other_rest_seconds
from .lines import (
    BUSES_PER_HOUR,
    SERVED,
    PlannedLine,
    Route,
    amounts_of_trips,
    under_way_by_minute,
)
from .problem import TimetableProblem, unused_names

Change = dict[int, PlannedLine | None]
"""By slot: the line that it is to hold."""
RIDERS_KEPT, PEOPLE_NEAR_STOP, PEOPLE_NEAR_FREQUENT_STOP = range(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """The lines by slot, and their figures."""

    problem: TimetableProblem
    lines: tuple[PlannedLine | None, ...]
    amounts: Floats
    """The sums of the lines' own."""
    under_way: Ints
    """By minute: the buses on the road."""
    stop_service: Floats
    """By period, SERVED or BUSES_PER_HOUR, and stop."""
    coverage_percent: Floats
    """By period and the names from RIDERS_KEPT on, against today."""
    stranded_stops: float = 0.0
    last_buses_kept_percent: float = 100.0
    buses: Ints
    """By type: the blocks that the trips need."""
    modelled: Floats
    """By period: the headway model's figures."""
    routed: Floats
    """By period: the router's three sums, over the sample that is kept for measuring."""

    @staticmethod
    def of(problem: TimetableProblem, network: Network) -> Candidate:
        """Lay out a network whose lines have their services.

        Only the cheap figures are measured.
        """
        other = problem.day.other_trips
        amounts = amounts_of_trips(problem, other, other_rest_seconds(problem.day, problem.model))
        periods = len(problem.periods)
        empty = Candidate(
            problem=problem,
            lines=(None,) * len(problem.slot_names),
            amounts=amounts,
            under_way=under_way_by_minute(problem, other),
            stop_service=np.zeros((periods, 2, len(problem.area.stop_positions_m))),
            coverage_percent=np.zeros((periods, 3)),
            buses=np.zeros(len(problem.model.types_to_choose), int),
            modelled=np.zeros(0),
            routed=np.zeros(0),
        )
        change: Change = {}
        for line in network.lines:
            slot = problem.slot_names.index(line.name)
            change[slot] = PlannedLine(
                Route(problem, slot, line, is_drawn=True), line.services, line.bus_type
            )
        return empty.changed(change)

    @property
    def running_lines(self) -> list[PlannedLine]:
        return [line for line in self.lines if line]

    def network(self) -> Network:
        """Give it as a network, with the lines that the search has added numbered in turn."""
        problem = self.problem
        given = problem.slot_names[: problem.first_free_slot]
        names = unused_names(set(given))
        lines = [line.to_line() for line in self.running_lines]
        lines = [line if line.name in given else replace(line, name=next(names)) for line in lines]
        if problem.instance.today and tuple(lines) == problem.instance.lines_today:
            return problem.instance.today
        return Network(tuple(lines), "plan", node_ids=problem.instance.node_ids)

    def changed(self, change: Change) -> Candidate:
        """Make a change, and update the cheap figures."""
        lines = list(self.lines)
        amounts = self.amounts.copy()
        under_way = self.under_way.copy()
        signed_lines = []
        for slot, new in change.items():
            signed_lines += [(line, sign) for line, sign in ((lines[slot], -1), (new, 1)) if line]
            lines[slot] = new
        for line, sign in signed_lines:
            amounts += sign * line.amounts
            under_way += sign * line.under_way
        candidate = replace(self, lines=tuple(lines), amounts=amounts, under_way=under_way)
        if periods := self.periods_changed(change):
            return candidate._with_coverage(signed_lines, periods)
        return candidate

    def fixed_lines_alone(self) -> Candidate:
        """Drop every line that a plan may change. No buses are counted."""
        fixed = self.changed(
            {line.slot: None for line in self.running_lines if not line.route.line.fixed}
        )
        return replace(fixed, buses=np.zeros_like(self.buses))

    def periods_changed(self, change: Change) -> list[int]:
        """List the periods in which a change alters more than departure times."""
        periods: set[int] = set()
        for slot, new in change.items():
            old = self.lines[slot]
            if old and new and old.route is new.route and old.bus_type == new.bus_type:
                pairs = zip(old.frequencies, new.frequencies, strict=True)
                periods.update(
                    number for number, (before, after) in enumerate(pairs) if before != after
                )
            else:
                periods.update(*(line.running for line in (old, new) if line))
        return sorted(periods)

    def _with_coverage(
        self, signed_lines: Iterable[tuple[PlannedLine, int]], periods: list[int]
    ) -> Candidate:
        problem = self.problem
        service = self.stop_service.copy()
        for line, sign in signed_lines:
            line.add_stop_service(service, sign)
        served = service[:, SERVED] > 0
        coverage = self.coverage_percent.copy()
        for number in periods:
            if baseline := problem.evaluator.by_period[number].baseline:
                people = baseline.catchments.people
                frequent = service[number, BUSES_PER_HOUR] > FREQUENT_BUSES_PER_HOUR
                near_stops = baseline.catchments.stops_near
                kept = (
                    _weight_near(near_stops, baseline.boardings, served[number]),
                    _weight_near(problem.stops_near_homes, people, served[number]),
                    _weight_near(problem.stops_near_homes, people, frequent),
                )
                pairs = zip(kept, (1.0, *baseline.people), strict=True)
                coverage[number] = [100 * now / today if today else inf for now, today in pairs]
        stranded = 0.0
        for numbers, has_bus in zip(problem.day.periods_by_day, problem.has_bus_today, strict=True):
            is_served = np.asarray(served[numbers.start : numbers.stop].any(axis=0))
            stranded += has_bus.sum() - _weight_near(problem.stops_in_reach, has_bus, is_served)
        return replace(
            self, stop_service=service, coverage_percent=coverage, stranded_stops=stranded
        )

    def stranded(self) -> Ints:
        """List today's bus stops that are too far from every stop that is served, on some day."""
        problem = self.problem
        is_stranded = np.zeros(len(problem.stops_today), bool)
        for numbers, has_bus in zip(problem.day.periods_by_day, problem.has_bus_today, strict=True):
            is_served = (self.stop_service[numbers, SERVED] > 0).any(axis=0)
            is_stranded |= (has_bus > 0) & (problem.stops_in_reach @ is_served == 0)
        return np.asarray(problem.stops_today[is_stranded])

    def with_buses_counted(self) -> Candidate:
        """Count the fleet as the blocks will, and find the last bus at each stop."""
        problem = self.problem
        lines = [line for line in self.running_lines if line.is_bus]
        buses = []
        for kind in problem.model.types_to_choose:
            own = [line for line in lines if fleet_type(problem.model, line.bus_type) == kind.name]
            parts = [line.trips for line in own]
            rests = [line.rest_seconds for line in own]
            if kind == problem.model.types_to_choose[0]:
                parts.append(problem.day.other_trips)
                rests.append(other_rest_seconds(problem.day, problem.model))
            buses.append(
                _blocks_needed(problem, Trips.joined(parts), np.concatenate(rests)) if parts else 0
            )
        return replace(
            self, buses=np.array(buses), last_buses_kept_percent=self._last_buses_kept_percent()
        )

    def _last_buses_kept_percent(self) -> float:
        if self.problem.day.is_window:
            return 100.0
        evaluator = self.problem.evaluator
        latest = evaluator.latest_buses(line.last_visits for line in self.running_lines)
        return evaluator.last_buses_kept_percent(latest)


def _blocks_needed(problem: TimetableProblem, trips: Trips, rests: Floats) -> int:
    """Count the blocks of a day, or of the trips that run in a window."""
    block_trips = block_trips_of(problem.day, trips, rests)
    if problem.day.is_window:
        start, end = problem.day.periods[0].window
        block_trips = block_trips[
            np.flatnonzero((block_trips.start < end) & (block_trips.end > start))
        ]
    return fewest_buses(block_trips)


def _weight_near(near: csr_array, weights: Floats, chosen: Flags) -> float:
    return weight_near_stops(near.indptr, near.indices, weights, chosen)


@kernel
def weight_near_stops(first: Ints, stops: Ints, weights: Floats, chosen: Flags) -> float:
    """Add up the weights of the places that have a chosen stop among those near them."""
    total = 0.0
    for place in range(len(weights)):
        for entry in range(first[place], first[place + 1]):
            if chosen[stops[entry]]:
                total += weights[place]
                break
    return total
