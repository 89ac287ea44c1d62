"""A candidate's lines, with their trips and all that can be added up over lines.

A `Route` is a line's streets and stops. A `PlannedLine` is a route with a service in each period.
Neither changes once it is made, so candidates share those that a move leaves alone.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ...arrays import Floats, Ints
from ...evaluation.changes import kind_of_change
from ...evaluation.line_shape import SLACK
from ...evaluation.trip_loads import largest_shares
from ...evaluation.violations import headway_fault
from ...problem.day import Trips
from ...problem.network import ALIGHT, BOARD, BY_PATTERN, INBOUND, Line, Service
from ...problem.round_trips import round_trip_of
from ...problem.study_area import StopTimes
from ...timetabling.even_headways import HeadwayLayout, Services
from ...timetabling.operation import fleet_number
from ...timetabling.recovery import recovery_seconds, rest_seconds, usual_recovery_shares
from ...timetabling.trips import NO_PATTERN, TripMaker
from .connections import StopTimesTable
from .objective import change_cost
from .problem import TimetableProblem

# The places in a line's `amounts`.
VEHICLE_HOURS, RUNNING_HOURS, WEEKLY_RUNNING_HOURS, WINDOW_BUSES = range(4)
PAID_RUNNING_HOURS, PAID_KM = range(4, 6)
"""Each counts for the cost of its type of bus."""
CHANGE_COST, LINES_CHANGED = range(6, 8)
"""Each is less 1 for one of today's lines, which would count as that much if it were dropped."""
LINES, LINES_KEPT, FAULTS = range(8, 11)
SERVED, BUSES_PER_HOUR = range(2)
# One period is clearly busier than another, or has a clearly longer headway, beyond this ratio.
CLEAR_RATIO = 1.15


def under_way_by_minute(problem: TimetableProblem, trips: Trips) -> Ints:
    """Count the trips that are under way at some time in each minute of the service day."""
    minutes = problem.clock_minutes
    starts = np.clip(trips.start // 60, 0, minutes - 1)
    ends = np.clip(np.ceil((trips.start + trips.seconds) / 60).astype(int), 0, minutes - 1)
    return np.cumsum(np.bincount(starts, minlength=minutes) - np.bincount(ends, minlength=minutes))


def amounts_of_trips(
    problem: TimetableProblem, trips: Trips, rest_seconds: Floats, type_cost: float = 1.0
) -> Floats:
    """Give the hours and the kilometres that some bus trips take, in an array of amounts."""
    times_run = problem.day.times_run(trips)
    hours = times_run @ (trips.seconds + rest_seconds) / 3600
    amounts = np.zeros(FAULTS + 1)
    amounts[VEHICLE_HOURS] = type_cost * hours
    amounts[RUNNING_HOURS] = times_run @ trips.seconds / 3600
    if problem.day.is_week:
        amounts[WEEKLY_RUNNING_HOURS] = problem.day.weekly_running_hours(trips)
    amounts[PAID_RUNNING_HOURS] = type_cost * amounts[RUNNING_HOURS]
    amounts[PAID_KM] = type_cost * times_run @ trips.km
    return amounts


def _backward_steps(problem: TimetableProblem, services: Services) -> set[int]:
    """List the periods after which a line's headway steps against the number of riders."""
    steps = set()
    for number, (before, after) in enumerate(pairwise(services)):
        if before and after and number + 1 in problem.day.same_day(number):
            riders_ratio = problem.trips_per_hour[number + 1] / problem.trips_per_hour[number]
            headway_ratio = after.headway_minutes / before.headway_minutes
            ratios = sorted((riders_ratio, headway_ratio))
            if ratios[0] > CLEAR_RATIO or ratios[1] < 1 / CLEAR_RATIO:
                steps.add(number)
    return steps


class Route:
    """A line's streets and stops, in its slot. Unless it `is_drawn`, its stops are only a guess."""

    def __init__(self, problem: TimetableProblem, slot: int, line: Line, *, is_drawn: bool) -> None:
        guessed = None
        if not is_drawn:
            guessed = [problem.likely_stops.geometry(pattern) for pattern in line.patterns]
        self.problem = problem
        self.slot = slot
        self.line = line
        self.is_drawn = is_drawn
        self.maker = TripMaker(problem.periods, line, guessed)
        earlier_seconds = problem.limits.budget.earlier_seconds
        self.layout = HeadwayLayout(self.maker, earlier_seconds, problem.longest_gap_seconds)
        self.recovery_shares = usual_recovery_shares(problem.day, problem.model, line.name)
        self.today = self.maker.today
        self.stop_times = [self._stop_times(pattern) for pattern in range(len(line.patterns))]
        self.nodes = frozenset(node for pattern in line.patterns for node in pattern.nodes)
        self.round_trip = round_trip_of(line, problem.instance.positions_m)
        self._stop_service: dict[tuple[int, bool], tuple[Ints, Floats]] = {}
        area = problem.area
        self.rows_today = np.zeros(0, int)
        if self.today is not None:
            may_run = problem.periods.special_trips(line.name)
            may_run = may_run | (line.on_todays_streets or line.lists_trips)
            self.rows_today = np.unique(area.stop_times_of_trip[self.today.source[may_run]])
        copied = [area.stop_times[row] for row in self.rows_today]
        listed = [
            visits._replace(time_shares=np.array(departures) / departures[-1])
            for visits, pattern in zip(self.stop_times, line.patterns, strict=True)
            for _, departures in pattern.timings
        ]
        self.table = StopTimesTable(problem, self.stop_times + copied + listed)
        counts = [len(self.stop_times) + len(copied), *(len(one.timings) for one in line.patterns)]
        self._first_listed_rows = np.cumsum(counts)

    def connections_of(self, trips: Trips) -> Ints:
        """List the connections of some of its trips, in order of departure."""
        copied = self.rows_today.searchsorted(self.problem.area.stop_times_of_trip[trips.template])
        listed = self._first_listed_rows[trips.pattern] + trips.timing
        own = np.where(trips.timing == BY_PATTERN, trips.pattern, listed)
        rows = np.where(trips.is_copy, len(self.stop_times) + copied, own)
        line_directions = 2 * self.slot + (trips.direction == INBOUND)
        return self.table.connections(rows, trips.start, trips.seconds, line_directions)

    def _stop_times(self, pattern: int) -> StopTimes:
        geometry = self.maker.geometry[pattern]
        time_shares = geometry.time_shares
        if not self.line.on_todays_streets:
            periods = self.problem.periods
            busiest = periods.day.periods[periods.main].window[0]
            seconds = self.maker.pattern_times[pattern].at(busiest)[1]
            time_shares = seconds / max(seconds[-1], 1.0)
        stops = np.array([self.problem.area.stop_numbers[stop_id] for stop_id in geometry.stop_ids])
        access = np.array(geometry.access)
        boards = access & BOARD > 0
        boards[-1] = False
        return StopTimes(stops, time_shares, boards, access & ALIGHT > 0)

    @cached_property
    def has_shape_fault(self) -> bool:
        """Whether it breaks a rule on the shape of lines.

        A move checks that before it makes a route.
        """
        return self.is_drawn and self.problem.breaks_shape_rules(self.line)

    @cached_property
    def node_time_shares(self) -> list[dict[int, float]]:
        """By pattern and node: the part of the run that is over when a bus passes."""
        shares = []
        for pattern in self.line.patterns:
            minutes = np.cumsum([0, *pattern.hop_minutes])
            shares.append(dict(zip(pattern.nodes, minutes / pattern.run_minutes, strict=False)))
        return shares

    def in_period(self, number: int, *, is_todays: bool) -> Line:
        """Give a period's patterns and running times, for today's trips or for new ones."""
        if is_todays:
            return self.problem.periods.lines_today[number][self.line.name]
        return self.maker.timed(number)

    def stop_service(self, number: int, *, is_todays: bool) -> tuple[Ints, Floats]:
        """List the stops served in a period, and each one's buses per unit of frequency."""
        if (number, is_todays) not in self._stop_service:
            shares: dict[int, float] = {}
            places = self.problem.periods.patterns_of(self.line, number)
            patterns = self.in_period(number, is_todays=is_todays).patterns
            for place, pattern in zip(places, patterns, strict=True):
                visits = self.stop_times[place]
                for stop in visits.stops[visits.boards | visits.alights].tolist():
                    shares.setdefault(stop, 0.0)
                for stop in set(visits.stops[visits.boards & (self.line.mode == "bus")].tolist()):
                    shares[stop] += pattern.share
            stops = np.array(list(shares), int)
            self._stop_service[number, is_todays] = stops, np.array(list(shares.values()))
        return self._stop_service[number, is_todays]


@dataclass(frozen=True, eq=False)
class PlannedLine:
    """A route, and how it runs in each period."""

    route: Route
    services: Services
    bus_type: str = ""

    @property
    def slot(self) -> int:
        return self.route.slot

    @cached_property
    def key(self) -> Hashable:
        """Its streets, services and type of bus. Lines that are alike in these have equal keys."""
        line = self.route.line
        nodes = tuple(pattern.nodes for pattern in line.patterns)
        return line.on_todays_streets, nodes, self.services, self.bus_type

    @property
    def is_bus(self) -> bool:
        return self.route.line.mode == "bus"

    @property
    def running(self) -> list[int]:
        """The periods in which it runs."""
        return [number for number, service in enumerate(self.services) if service]

    def running_on_day_of(self, number: int) -> list[int]:
        """List the periods in which it runs, on the type of day that one period belongs to."""
        return [other for other in self.route.problem.day.same_day(number) if self.services[other]]

    def with_services(self, changed: Mapping[int, Service | None]) -> PlannedLine:
        """Replace the services of some periods, and lay out its even headways afresh."""
        services = tuple(changed.get(number, one) for number, one in enumerate(self.services))
        return replace(self, services=self.route.layout.laid_out(services, list(changed)))

    @property
    def runs_todays_trips(self) -> bool:
        """Whether it is one of today's lines, with today's trips all day."""
        line = self.route.line
        return (
            line.on_todays_streets and self.services == self.route.problem.services_today[line.name]
        )

    @property
    def is_changed(self) -> bool:
        """Whether it differs from today in any way."""
        return not self.runs_todays_trips or bool(self.bus_type)

    @property
    def is_fixed(self) -> bool:
        """Whether no plan may change it."""
        line = self.route.line
        limits = self.route.problem.limits
        return line.fixed or line.name in limits.frozen or line.name in limits.accepted

    @cached_property
    def kind_of_change(self) -> str:
        """How it differs from today's line of the same name, as one of `KINDS_OF_CHANGE`."""
        problem = self.route.problem
        trips = None if problem.day.is_window else self.trips
        return kind_of_change(problem.instance, self.to_line(), trips)

    def to_line(self) -> Line:
        """Give it as a network holds it."""
        return self.route.problem.periods.with_services(
            replace(self.route.line, bus_type=self.bus_type), self.services
        )

    @cached_property
    def trips(self) -> Trips:
        """Its trips through the whole service day."""
        return self.route.maker.all_day(self.services)

    @cached_property
    def reference_times(self) -> Ints:
        """By trip."""
        return self.route.layout.reference.times(self.trips)

    @cached_property
    def recovery_seconds(self) -> Floats:
        """The least time that a block leaves after each trip."""
        route = self.route
        if self.runs_todays_trips:
            return rest_seconds(route.line, self.trips.seconds, route.problem.model)
        return recovery_seconds(route.line, self.trips, route.problem.model, route.recovery_shares)

    @property
    def fleet(self) -> int:
        """The number of the pool of buses that it draws on."""
        problem = self.route.problem
        return fleet_number(problem.day, problem.model, self.route.line.name, self.bus_type)

    @cached_property
    def trip_ends(self) -> Ints:
        problem = self.route.problem
        type_cost = problem.model.bus_type(self.bus_type).cost
        return problem.trip_ends.table(
            self.trips, self.recovery_seconds, self.slot, self.fleet, type_cost
        )

    @cached_property
    def pulse_visits(self) -> Ints:
        return self.route.maker.pulse_visits(self.trips, self.slot)

    @cached_property
    def connections(self) -> Ints:
        return self.route.connections_of(self.trips)

    @cached_property
    def under_way(self) -> Ints:
        """By minute: its buses on the road."""
        problem = self.route.problem
        if not self.is_bus:
            return np.zeros(problem.clock_minutes, int)
        return under_way_by_minute(problem, self.trips)

    @cached_property
    def frequencies(self) -> tuple[tuple[float, bool], ...]:
        """By period: its buses an hour, and whether they are today's own trips.

        The headway model sees no more.
        """
        rate = partial(self.route.problem.periods.buses_per_hour, self.route.line)
        return tuple(
            (rate(number, service), bool(service and service.is_todays))
            for number, service in enumerate(self.services)
        )

    @cached_property
    def period_lines(self) -> list[Line | None]:
        """By period: the line as the headway model takes it."""
        lines: list[Line | None] = []
        for number, (rate, is_todays) in enumerate(self.frequencies):
            line = self.route.in_period(number, is_todays=is_todays) if rate else None
            lines.append(line and replace(line, buses_per_hour=rate, bus_type=self.bus_type))
        return lines

    def add_stop_service(self, totals: Floats, sign: int) -> None:
        """Add it to an array by period, SERVED or BUSES_PER_HOUR, and stop.

        A sign of -1 takes it off.
        """
        for number, (rate, is_todays) in enumerate(self.frequencies):
            if rate:
                stops, shares = self.route.stop_service(number, is_todays=is_todays)
                totals[number, SERVED, stops] += sign
                totals[number, BUSES_PER_HOUR, stops] += sign * rate * shares

    @cached_property
    def last_visits(self) -> tuple[Ints, Floats]:
        """The numbers of the stops at which the line can be boarded, and how late."""
        return self.route.problem.evaluator.last_visits_of(self.route.maker, self.trips)

    @cached_property
    def amounts(self) -> Floats:
        """What it adds to a candidate's totals, by the names from VEHICLE_HOURS to FAULTS."""
        line = self.route.line
        model = self.route.problem.model
        if not self.is_bus:
            return np.zeros(FAULTS + 1)
        type_cost = model.bus_type(self.bus_type).cost
        rests = rest_seconds(line, self.trips.seconds, model)
        amounts = amounts_of_trips(self.route.problem, self.trips, rests, type_cost)
        if line.fixed:
            return amounts
        if self.route.problem.day.is_window and (in_window := self.period_lines[0]):
            amounts[WINDOW_BUSES] = type_cost * in_window.shared_hours(model)
        if self.is_changed:
            amounts[CHANGE_COST] = change_cost(self.route.problem, line, self.services)
            amounts[LINES_CHANGED] = 1
        amounts[[CHANGE_COST, LINES_CHANGED]] -= self.route.today is not None
        amounts[LINES] = 1
        amounts[LINES_KEPT] = (
            line.on_todays_streets or line.name in self.route.problem.limits.locked
        )
        if line.name not in self.route.problem.limits.accepted:
            amounts[FAULTS] = self.route.has_shape_fault + self._headway_faults()
            amounts[FAULTS] += self._span_faults() + self.trip_faults
        return amounts

    def _headway_faults(self) -> int:
        limits = self.route.problem.limits
        services = [service for service in self.services if service]
        return sum(
            bool(headway_fault(one.headway_minutes, limits, as_today=not one.is_even))
            for one in services
        )

    def _span_faults(self) -> int:
        """Count the directions that start later than today, and those that end earlier."""
        faults = 0
        day_numbers = self.route.problem.day.day_of(self.trips.start)
        for (day_number, direction), span in self.route.layout.spans.items():
            is_that_day = day_numbers == day_number
            if not is_that_day.any():
                continue
            starts = self.trips.start[is_that_day & (self.trips.direction == direction)]
            faults += int(starts.min(initial=2**30) > span.first)
            faults += int(starts.max(initial=-1) < span.last)
        return faults

    @cached_property
    def trip_faults(self) -> int:
        """Count what a scheduler would send back: gaps, overloads and backward steps in headway."""
        problem = self.route.problem
        reference = self.route.layout.reference
        times = reference.by_direction(self.trips, self.reference_times)
        is_default = problem.limits.longest_gap_minutes is None
        long_gaps = reference.long_gaps(
            times, problem.longest_gap_seconds, allows_todays=is_default
        )
        shares = largest_shares(len(self.services), self.trips, self.reference_times)
        overload = problem.todays_loads.overload(self.route.line.name, self.bus_type, shares)
        today = problem.services_today.get(self.route.line.name, ())
        backward = _backward_steps(problem, self.services) - _backward_steps(problem, today)
        gap_count = reference.new_odd_gaps(times) + len(long_gaps)
        return gap_count + int(np.sum(overload > SLACK)) + len(backward)

    def serves_any(self, stops: Ints) -> bool:
        """Say whether the line serves at least one of some stops."""
        return any(np.isin(visits.stops, stops).any() for visits in self.route.stop_times)

    def passing_seconds(self, number: int, direction: int | None, node: int) -> Floats:
        """List when its trips of a period pass a node, in one direction or in any."""
        trips = self.trips
        shares = np.array([own.get(node, np.nan) for own in self.route.node_time_shares])[
            trips.pattern
        ]
        passes = (trips.period == number) & (trips.pattern != NO_PATTERN) & ~np.isnan(shares)
        if direction is not None:
            passes &= trips.direction == direction
        return np.sort((trips.start + shares * trips.seconds)[passes])
