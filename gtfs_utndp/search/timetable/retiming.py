"""Making a period's service: today's trips at other times, or trips at an even headway.

Whatever the departure times, a line's first trip of the day leaves no later than it does today, and
its last no earlier. Those two trips are moved off the headway where need be, so that keeping the
span costs no extra trip.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil, log

import numpy as np

from ...arrays import Ints
from ...problem.network import DirectionTimes, Service
from ...timetabling.trips import LONGEST_GAP_SECONDS, departures, starts_one_way
from .lines import PlannedLine, Route

# Today's trips move by at most half of their headway, or of this.
LONGEST_CYCLE_SECONDS = 3600


def nearest_headway_step(route: Route, headway_minutes: float) -> int:
    """Find the place of the allowed headway that is nearest to one."""
    allowed = route.problem.headways
    return min(range(len(allowed)), key=lambda step: abs(log(allowed[step] / headway_minutes)))


def nearest_headway(route: Route, headway_minutes: float) -> float:
    """Give the allowed headway that is nearest to one."""
    return route.problem.headways[nearest_headway_step(route, headway_minutes)]


def directions_of(route: Route, number: int) -> list[int]:
    """List the directions in which a route runs, or would run, in a period."""
    return sorted({pattern.direction for pattern in route.maker.timed(number).patterns})


def starts_of(line: PlannedLine, number: int, direction: int) -> Ints:
    """List the departures of one direction in a period, in order."""
    trips = line.trips
    return np.sort(trips.start[(trips.period == number) & (trips.direction == direction)])


def cycle_seconds(service: Service) -> int:
    """Give the shift after which a service's departure times repeat."""
    headway = 60 * ceil(service.headway_minutes)
    return headway if service.is_even else min(headway, LONGEST_CYCLE_SECONDS)


def shifted(line: PlannedLine, number: int, seconds: Mapping[int, int]) -> Service:
    """Move a period's trips by so many seconds in each direction, keeping their gaps."""
    route = line.route
    service = line.services[number]
    assert service is not None
    if service.is_even:
        ways = (
            _with_departures(
                route,
                number,
                way,
                service.headway_minutes,
                (way.phase or 0) + seconds[way.direction],
            )
            if way.direction in seconds
            else way
            for way in service.directions
        )
        return service._replace(directions=tuple(ways))
    trips = route.maker.during(number, Service(service.headway_minutes))[0]
    shifts = np.array(service.shifts_seconds or [0] * len(trips))
    cycle = cycle_seconds(service)
    for direction, change in seconds.items():
        rows = np.flatnonzero(trips.direction == direction)
        if not len(rows):
            continue
        usual = max(shifts[rows].tolist(), key=abs)
        wrapped = (usual + change + cycle // 2) % cycle - cycle // 2
        midnight = route.problem.day.midnight_before(number)
        shifts[rows] = max(wrapped, midnight - trips.start[rows].min())
        span = route.span_of(number, direction)
        assert span is not None
        first = rows[trips.start[rows].argmin()]
        last = rows[trips.start[rows].argmax()]
        if span.first_period == number:
            shifts[first] = min(shifts[first], 0)
        if span.last_period == number:
            shifts[last] = max(shifts[last], span.last - trips.start[last])
    return service._replace(shifts_seconds=tuple(shifts.tolist()) if shifts.any() else ())


def even_service(
    route: Route,
    number: int,
    headway_minutes: float,
    phases: Mapping[int, int],
    like: Service | None = None,
) -> Service:
    """Run a route at an even headway in a period.

    `phases` gives, by direction, one time at which a bus is to leave. Where the service `like` runs
    to an edge of the period, so does this one.
    """
    ways = []
    earlier_ways = {way.direction: way for way in like.directions} if like else {}
    for direction in directions_of(route, number):
        start, end = _hours_of_service(route, number, direction, round(60 * headway_minutes))
        if earlier := earlier_ways.get(direction):
            window = route.problem.day.periods[number].window
            start = min(start, window[0]) if earlier.start <= window[0] else start
            end = max(end, window[1]) if earlier.end >= window[1] else end
        phase = phases.get(direction, start)
        ways.append(
            _with_departures(
                route, number, DirectionTimes(direction, start, end), headway_minutes, phase
            )
        )
    return Service(headway_minutes, tuple(ways))


def _hours_of_service(
    route: Route, number: int, direction: int, headway_seconds: int
) -> tuple[int, int]:
    """Give the whole period, unless today's line starts or stops within it.

    In that case, give half a headway beyond its trips.
    """
    start, end = route.problem.day.periods[number].window
    all_day = np.zeros(0, int) if route.today is None else starts_one_way(route.today, direction)
    first, after_last = np.searchsorted(all_day, [start, end])
    if first == after_last:
        opens, closes = route.problem.periods.service_spans[number]
        return max(start, opens), min(end, closes + 1)
    gaps = np.diff(all_day, prepend=-np.inf, append=np.inf)
    if gaps[first] > LONGEST_GAP_SECONDS:
        start = max(
            int(all_day[first]) - headway_seconds // 2, route.problem.day.midnight_before(number)
        )
    if gaps[after_last] > LONGEST_GAP_SECONDS:
        end = int(all_day[after_last - 1]) + headway_seconds // 2
    return start, end


def _with_departures(
    route: Route, number: int, way: DirectionTimes, headway_minutes: float, phase: int
) -> DirectionTimes:
    """List a direction's departures at a phase, keeping the day's span."""
    way = way._replace(phase=int(phase) // 60 * 60 % round(60 * headway_minutes), departures=())
    starts = departures(way, headway_minutes).tolist() or [(way.start + way.end) // 2 // 60 * 60]
    span = route.span_of(number, way.direction)
    opens_day = span is not None and span.first_period == number
    if span and opens_day:
        starts[0] = min(starts[0], span.first // 60 * 60)
    if span and span.last_period == number and starts[-1] < span.last:
        if len(starts) > 1 or not opens_day:
            starts.pop()
        starts.append(60 * ceil(span.last / 60))
    return way._replace(departures=tuple(starts))


def at_headway(
    line: PlannedLine, number: int, headway_minutes: float, rng: np.random.Generator
) -> Service:
    """Give a period another headway.

    One of the present departures stays in each direction, with its connections.
    """
    service = line.services[number]
    share = rng.random()
    phases = {}
    for direction in directions_of(line.route, number):
        if len(starts := starts_of(line, number, direction)):
            phases[direction] = int(starts[int(share * len(starts))])
    return even_service(line.route, number, headway_minutes, phases, service)


def stepped(line: PlannedLine, number: int, steps: int, rng: np.random.Generator) -> Service | None:
    """Lengthen a period's headway by some steps of those allowed, or shorten it.

    None if there is no such headway.
    """
    service = line.services[number]
    assert service is not None
    step = nearest_headway_step(line.route, service.headway_minutes) + steps
    allowed = line.route.problem.headways
    return at_headway(line, number, allowed[step], rng) if 0 <= step < len(allowed) else None
