"""Giving a candidate's line other departure times, or another headway, in one period."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil

import numpy as np

from ...arrays import Ints
from ...problem.network import Service
from ...timetabling.services import nearest_headway
from .lines import PlannedLine, Route

# Today's trips move by at most half of their headway, or of this.
LONGEST_CYCLE_SECONDS = 3600


def nearest_headway_step(route: Route, headway_minutes: float) -> int:
    """Find the index of the allowed headway that is nearest to a given headway."""
    allowed = route.problem.headways
    return allowed.index(nearest_headway(headway_minutes, allowed))


def times_of(line: PlannedLine, number: int, direction: int) -> Ints:
    """List the reference times of one direction in a period, in order."""
    trips = line.trips
    return np.sort(line.reference_times[(trips.period == number) & (trips.direction == direction)])


def cycle_seconds(service: Service) -> int:
    """Give the shift after which a service's departure times repeat."""
    headway = 60 * ceil(service.headway_minutes)
    return headway if service.is_even else min(headway, LONGEST_CYCLE_SECONDS)


def shifted(line: PlannedLine, number: int, seconds: Mapping[int, int]) -> Service:
    """Move a period's trips by so many seconds in each direction, keeping their gaps.

    An even service only gets a new phase. `PlannedLine.with_services` then moves its whole run.
    """
    route = line.route
    service = line.services[number]
    assert service is not None
    if service.is_even:
        ways = (
            way._replace(phase=(way.phase or 0) + seconds.get(way.direction, 0))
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
        span = route.layout.span_of(number, direction)
        assert span is not None
        first = rows[trips.start[rows].argmin()]
        last = rows[trips.start[rows].argmax()]
        if span.first_period == number:
            shifts[first] = min(shifts[first], 0)
        if span.last_period == number:
            shifts[last] = max(shifts[last], span.last - trips.start[last])
    return service._replace(shifts_seconds=tuple(shifts.tolist()) if shifts.any() else ())


def at_headway(
    line: PlannedLine, number: int, headway_minutes: float, rng: np.random.Generator
) -> Service:
    """Give a period a headway, at the minutes of one of the line's present trips.

    Where an even headway runs in the period or beside it, its minutes are kept half of the time.
    """
    route = line.route
    beside = [at for at in line.running_on_day_of(number) if abs(at - number) <= 1]
    model = min(beside, key=lambda at: abs(at - number))
    share = rng.random()
    phases = {}
    for direction in route.maker.directions(number):
        if len(times := times_of(line, model, direction)):
            phases[direction] = int(times[int(share * len(times))])
    if rng.random() < 0.5:
        ways = (way for at in beside if (one := line.services[at]) for way in one.directions)
        phases |= {way.direction: way.phase or 0 for way in ways}
    return route.layout.service(number, headway_minutes, phases, line.services[number])


def stepped(line: PlannedLine, number: int, steps: int, rng: np.random.Generator) -> Service | None:
    """Lengthen a period's headway by some steps of those allowed, or shorten it.

    None if there is no such headway.
    """
    service = line.services[number]
    assert service is not None
    step = nearest_headway_step(line.route, service.headway_minutes) + steps
    allowed = line.route.problem.headways
    return at_headway(line, number, allowed[step], rng) if 0 <= step < len(allowed) else None
