"""What stays the same through a run of the timetable search."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from itertools import count, islice

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...evaluation.day import DayEvaluator
from ...evaluation.line_shape import shape_faults
from ...problem.day import OUTSIDE, SERVICE_DAY_SECONDS, Day, Trips
from ...problem.limits import CLOCK_FACE_MINUTES, Limits
from ...problem.network import Line, Network
from ...riders.routing.sampled_scan import LONGEST_TRIP_MINUTES
from .likely_stops import LikelyStops
from .params import TimetableParams
from .paths import QuickestPaths
from .trip_ends import TripEnds

MOST_NEW_LINES = 64


class TimetableProblem:
    """A day's instance, its limits, and what the search looks up about its streets and stops.

    A candidate keeps each line in a *slot*. Today's lines come first, then any others of the
    starting network, and then empty slots for new lines.

    Args:
        evaluator: Has the day, the limits, and today's network as scored.
        start: The network that the search will start from, if it is not today's.
        params: The tuning.
    """

    def __init__(
        self, evaluator: DayEvaluator, start: Network | None, params: TimetableParams
    ) -> None:
        self.params = params
        assert evaluator.today is not None
        self.evaluator = evaluator
        self.today = evaluator.today
        self.instance = evaluator.instance
        self.periods = evaluator.periods
        self.day = evaluator.periods.day
        self.model = evaluator.model
        self.limits = evaluator.limits
        self.area = self.day.study_area(start.sketched_stop_ids if start else frozenset())
        self.paths = QuickestPaths(self.instance)
        self.likely_stops = LikelyStops(self.instance, self.area)
        self.trip_ends = TripEnds(self.day, self.area.stop_positions_m)
        self.todays_loads = evaluator.todays_loads
        pulse_stops = [self.area.stop_numbers.get(one) for one in self.periods.pulses.stop_ids]
        self.pulse_nodes = {
            int(self.area.stop_nodes[one]) for one in pulse_stops if one is not None
        }
        self.headways = _headways_to_try(
            self.limits, params, has_longest=evaluator.rules.max_headway_minutes is not None
        )
        longest_minutes = self.limits.longest_gap_minutes or max(self.headways)
        self.longest_gap_seconds = 60 * longest_minutes
        """Between two trips one way, where today's line has no longer gap."""
        lines = (*self.instance.lines_today, *(start.lines if start else ()))
        # A new line must not take the name of one that was rejected.
        names = [*(line.name for line in lines), *(one.name for one in self.limits.rejected)]
        given = list(dict.fromkeys(names))
        self.first_free_slot = len(given)
        free_slots = min(self.limits.lines[1], MOST_NEW_LINES)
        self.slot_names = [*given, *islice(unused_names(set(given)), free_slots)]
        self.services_today = {line.name: line.services for line in self.instance.lines_today}
        self.routed_minutes = (
            self.day.periods[0].window[0] // 60,
            self.day.periods[-1].window[1] // 60 + LONGEST_TRIP_MINUTES,
        )
        """When the connections that riders may use leave."""
        self.trips_per_hour = (evaluator.trips_by_period / self.day.counted_hours).tolist()
        """By period."""
        self.interlined = _interlined(self.day)
        self.terminals = np.array(sorted(self.limits.terminals) or [0])
        trips = self.instance.trips_per_hour
        trip_ends = trips.sum(axis=0) + trips.sum(axis=1)
        self.terminal_appeal = (trip_ends + trip_ends.mean() / 4)[self.terminals]
        self.refused_routes: set[object] = set()
        """Those that are known to break a rule on the shape of lines."""
        stops_by_day = [self._stops_today(periods) for periods in self.day.periods_by_day]
        self.stops_today = np.unique(np.concatenate(stops_by_day))
        self.has_bus_today = np.array(
            [np.isin(self.stops_today, own) for own in stops_by_day], float
        )
        """By type of day and today's stop: 1 or 0."""
        self.clock_minutes = len(self.day.day_types) * SERVICE_DAY_SECONDS // 60
        self.stops_in_reach = self._stops_in_reach()
        assert self.instance.catchments is not None
        self.stops_near_homes = csr_array(self.instance.catchments.people_near.T)

    def under(self, evaluator: DayEvaluator) -> TimetableProblem:
        """Copy the problem, for an evaluator that differs only in its budget."""
        assert evaluator.today is not None
        other = copy(self)
        other.evaluator = evaluator
        other.today = evaluator.today
        other.limits = evaluator.limits
        return other

    def breaks_shape_rules(self, line: Line) -> bool:
        """Say whether a line is a designed one that breaks a rule on the shape of lines."""
        return self.limits.governs_shape_of(line) and any(
            shape_faults(self.instance, line, self.limits)
        )

    def _stops_today(self, numbers: range) -> Ints:
        """List the stops that have a bus in some periods."""
        lines = (line for number in numbers for line in self.periods.lines_today[number].values())
        patterns = (pattern for line in lines if line.mode == "bus" for pattern in line.patterns)
        stop_ids = {visit.stop_id for pattern in patterns for visit in pattern.stops}
        return np.array(sorted(self.area.stop_numbers[stop_id] for stop_id in stop_ids), int)

    def _stops_in_reach(self) -> csr_array:
        """Find, for each of today's stops, those that are near enough to stand in for it."""
        positions = self.area.stop_positions_m
        metres = self.limits.protections.get("max-stop-distance", 0.0)
        own = cKDTree(positions[self.stops_today])
        pairs = own.sparse_distance_matrix(cKDTree(positions), metres, output_type="ndarray")
        return csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (own.n, len(positions)))

    def departures_in(self, edges_seconds: Floats) -> Ints:
        """Count today's bus departures between each two of some times."""
        names = [line.name for line in self.instance.lines_today if line.mode == "bus"]
        trips = Trips.joined([self.day.trips_today[name] for name in names])
        starts = trips.start[trips.period != OUTSIDE]
        return np.histogram(starts, edges_seconds)[0]


def _interlined(day: Day) -> dict[str, set[str]]:
    """Give, by line, the other lines whose trips its buses run today with riders still aboard."""
    today = day.today
    name_of_route = {
        today.route[own.source[0]]: name for name, own in day.trips_today.items() if len(own)
    }
    before = np.flatnonzero(today.is_linked)
    routes = zip(today.route[before], today.route[today.next_in_block[before]], strict=True)
    others: dict[str, set[str]] = {}
    for pair in set(routes):
        names = {name_of_route[route] for route in pair if route in name_of_route}
        for name in names:
            others.setdefault(name, set()).update(names - {name})
    return others


def unused_names(taken: set[str]) -> Iterator[str]:
    """Yield N1, N2 and so on, but for those that are taken."""
    return (name for name in map("N{}".format, count(1)) if name not in taken)


def _headways_to_try(
    limits: Limits, params: TimetableParams, *, has_longest: bool
) -> tuple[float, ...]:
    """List the headways that a changed service may get.

    By default none is over an hour, though today's may be.
    """
    shortest, longest = limits.changed_headways
    if not has_longest and (limits.clock_face or not limits.listed_headways):
        longest = max(min(longest, CLOCK_FACE_MINUTES[-1]), shortest)
    if limits.listed_headways:
        return tuple(headway for headway in limits.listed_headways if headway <= longest)
    steps = int(np.log(longest / shortest) / np.log(params.free_headway_step)) + 2
    halves = np.round(2 * np.geomspace(shortest, longest, steps)) / 2
    return tuple(np.unique(np.clip(halves, shortest, longest)).tolist())
