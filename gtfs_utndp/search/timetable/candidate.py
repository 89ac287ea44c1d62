"""A candidate: a day's service, and the figures that the objective and the constraints read.

A change first updates only the figures that are cheap. The fleet, the headway model's figures and
the routed sums stay those of the candidate that it was made from, until they are measured afresh.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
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
from ...timetabling.operation import Operation
from ...timetabling.recovery import block_trips_of, plain_rest_seconds
from .lines import (
    BUSES_PER_HOUR,
    FAULTS,
    PAID_RUNNING_HOURS,
    SERVED,
    PlannedLine,
    Route,
    amounts_of_trips,
    under_way_by_minute,
)
from .problem import TimetableProblem, unused_names
from .trip_ends import with_lines_replaced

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
    trip_ends: Ints
    """The table of all buses' trip ends. It is empty in a window."""
    hours_between_trips: float = 0.0
    """The estimate from that table."""
    estimate_error_hours: float = 0.0
    """By how much the estimate was over the exact figure, when the blocks were last found."""
    pulse_visits: Ints
    pulses_kept_percent: Floats
    """By pulse. They are measured only if they are protected."""
    stranded_stops: float = 0.0
    last_buses_kept_percent: float = 100.0
    buses: Ints
    """By type: the blocks that the trips need."""
    buses_if_shared: int = 0
    """The blocks that they would need if no line had its own buses."""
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
        rests = plain_rest_seconds(other.seconds, problem.model)
        amounts = amounts_of_trips(problem, other, rests)
        periods = len(problem.periods)
        empty = Candidate(
            problem=problem,
            lines=(None,) * len(problem.slot_names),
            amounts=amounts,
            under_way=under_way_by_minute(problem, other),
            stop_service=np.zeros((periods, 2, len(problem.area.stop_positions_m))),
            coverage_percent=np.zeros((periods, 3)),
            trip_ends=problem.trip_ends.table(other, rests, len(problem.slot_names), 0, 1.0),
            pulse_visits=np.zeros((0, 2), np.int64),
            pulses_kept_percent=np.zeros(0),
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

    @property
    def platform_hours(self) -> float:
        """The hours from pull-out to pull-in, each weighted by the cost of its type of bus."""
        between_trips = self.hours_between_trips - self.estimate_error_hours
        return float(self.amounts[PAID_RUNNING_HOURS] + between_trips)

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
        if not self.problem.day.is_window:
            candidate = candidate._with_tables(change)
        if periods := self.periods_changed(change):
            return candidate._with_coverage(signed_lines, periods)
        return candidate

    def _with_tables(self, change: Change) -> Candidate:
        """Put a change's trips in the tables, and update the platform hours and the pulses."""
        problem = self.problem
        is_replaced = np.zeros(len(self.lines) + 1, bool)
        is_replaced[list(change)] = True
        added = [line for line in change.values() if line and line.is_bus]
        ends = with_lines_replaced(self.trip_ends, is_replaced, [one.trip_ends for one in added])
        hours = problem.trip_ends.hours_between_trips(ends)
        candidate = replace(self, trip_ends=ends, hours_between_trips=hours)
        if "pulses" not in problem.limits.protections:
            return candidate
        visits = [line.pulse_visits for line in added]
        table = with_lines_replaced(self.pulse_visits, is_replaced, visits)
        kept_percent = problem.periods.pulses.kept_percent(table)
        return replace(candidate, pulse_visits=table, pulses_kept_percent=kept_percent)

    def gets_faults_from(self, change: Change) -> bool:
        """Say whether a change would break more of the rules that each line must keep by itself."""
        old_lines = (self.lines[slot] for slot in change)
        before = sum(line.amounts[FAULTS] for line in old_lines if line)
        after = sum(line.amounts[FAULTS] for line in change.values() if line)
        return bool(after > before)

    def fixed_lines_alone(self) -> Candidate:
        """Drop every line that a plan may change. No buses are counted."""
        fixed = self.changed({line.slot: None for line in self.running_lines if not line.is_fixed})
        return replace(fixed.with_exact_blocks(), buses=np.zeros_like(self.buses))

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
        other = problem.day.other_trips
        pools = {0: [(other, plain_rest_seconds(other.seconds, problem.model))]}
        for line in (line for line in self.running_lines if line.is_bus):
            pools.setdefault(line.fleet, []).append((line.trips, line.recovery_seconds))
        buses = np.zeros(len(problem.model.types_to_choose), int)
        for fleet, own in pools.items():
            buses[fleet % len(buses)] += _blocks_needed(problem, own)
        if_shared = int(buses.sum())
        if len(pools) > len(buses) == 1:
            if_shared = _blocks_needed(problem, [part for own in pools.values() for part in own])
        kept_percent = self._last_buses_kept_percent()
        return replace(
            self, buses=buses, buses_if_shared=if_shared, last_buses_kept_percent=kept_percent
        )

    def with_exact_blocks(self) -> Candidate:
        """Block a whole day at least cost, and correct the estimate of its platform hours."""
        problem = self.problem
        if problem.day.is_window:
            return self
        lines = [line.to_line() for line in self.running_lines]
        trips = [line.trips for line in self.running_lines]
        operation = Operation(problem.day, problem.model, lines, trips)
        error_hours = self.estimate_error_hours + self.platform_hours - operation.platform_hours
        buses = np.array([operation.buses[kind.name] for kind in problem.model.types_to_choose])
        return replace(self, estimate_error_hours=error_hours, buses=buses)

    def _last_buses_kept_percent(self) -> float:
        if self.problem.day.is_window:
            return 100.0
        evaluator = self.problem.evaluator
        latest = evaluator.latest_buses(line.last_visits for line in self.running_lines)
        return evaluator.last_buses_kept_percent(latest)


def key_of(change: Change) -> Hashable:
    """Give a key that two changes share only if they make the same lines."""
    return frozenset((slot, line and line.key) for slot, line in change.items())


def without_repeats(candidate: Candidate, change: Change) -> Change:
    """Leave out of a change the slots that would stay exactly as they are."""
    return {
        slot: new
        for slot, new in change.items()
        if (new and new.key) != ((old := candidate.lines[slot]) and old.key)
    }


def _blocks_needed(problem: TimetableProblem, parts: list[tuple[Trips, Floats]]) -> int:
    """Count the blocks of a day, or of a window, from some lines' trips and their rests."""
    trips = Trips.joined([own for own, _ in parts])
    rests = np.concatenate([own for _, own in parts])
    block_trips = block_trips_of(
        problem.day, problem.model, trips, rests, np.zeros(len(trips), int)
    )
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
