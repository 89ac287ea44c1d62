"""A changed line's services: its departures at an even headway, and its headway in each period.

Whatever the departure times, a line's first trip of the day leaves no later than it does today, and
its last no earlier. Those two trips are moved off the headway where need be, so that keeping the
span costs no extra trip.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import ceil, log

import numpy as np

from ..problem.limits import CLOCK_FACE_MINUTES
from ..problem.network import DirectionTimes, Layover, Line, Service
from .periods import Periods
from .trips import LONGEST_GAP_SECONDS, TripMaker, departures, rest_seconds, starts_one_way


def even_service(
    maker: TripMaker,
    number: int,
    headway_minutes: float,
    phases: Mapping[int, int],
    like: Service | None = None,
) -> Service:
    """Run a line at an even headway in a period.

    `phases` gives, by direction, one time at which a bus is to leave. Where the service `like` runs
    to an edge of the period, so does this one.
    """
    ways = []
    earlier_ways = {way.direction: way for way in like.directions} if like else {}
    for direction in maker.directions(number):
        start, end = _hours_of_service(maker, number, direction, round(60 * headway_minutes))
        if earlier := earlier_ways.get(direction):
            window = maker.periods.day.periods[number].window
            start = min(start, window[0]) if earlier.start <= window[0] else start
            end = max(end, window[1]) if earlier.end >= window[1] else end
        way = DirectionTimes(direction, start, end)
        phase = phases.get(direction, start)
        ways.append(with_departures(maker, number, way, headway_minutes, phase))
    return Service(headway_minutes, tuple(ways))


def _hours_of_service(
    maker: TripMaker, number: int, direction: int, headway_seconds: int
) -> tuple[int, int]:
    """Give the whole period, unless today's line starts or stops within it.

    In that case, give half a headway beyond its trips.
    """
    start, end = maker.periods.day.periods[number].window
    all_day = np.zeros(0, int) if maker.today is None else starts_one_way(maker.today, direction)
    first, after_last = np.searchsorted(all_day, [start, end])
    if first == after_last:
        opens, closes = maker.periods.service_spans[number]
        return max(start, opens), min(end, closes + 1)
    gaps = np.diff(all_day, prepend=-np.inf, append=np.inf)
    if gaps[first] > LONGEST_GAP_SECONDS:
        start = max(
            int(all_day[first]) - headway_seconds // 2, maker.periods.day.midnight_before(number)
        )
    if gaps[after_last] > LONGEST_GAP_SECONDS:
        end = int(all_day[after_last - 1]) + headway_seconds // 2
    return start, end


def with_departures(
    maker: TripMaker, number: int, way: DirectionTimes, headway_minutes: float, phase: int
) -> DirectionTimes:
    """List a direction's departures at a phase, keeping the day's span."""
    way = way._replace(phase=int(phase) // 60 * 60 % round(60 * headway_minutes), departures=())
    starts = departures(way, headway_minutes).tolist() or [(way.start + way.end) // 2 // 60 * 60]
    span = maker.span_of(number, way.direction)
    opens_day = span is not None and span.first_period == number
    if span and opens_day:
        starts[0] = min(starts[0], span.first // 60 * 60)
    if span and span.last_period == number and starts[-1] < span.last:
        if len(starts) > 1 or not opens_day:
            starts.pop()
        starts.append(60 * ceil(span.last / 60))
    return way._replace(departures=tuple(starts))


def nearest_headway(minutes: float, allowed: Sequence[float]) -> float:
    """Choose the allowed headway that is nearest, by ratio."""
    return min(allowed, key=lambda one: abs(log(one / minutes)))


def with_headways(
    periods: Periods, line: Line, headways: Sequence[float | None], model: Layover
) -> Line:
    """Give a line a headway in each period, or None where it does not run.

    A period with today's streets and today's headway keeps today's trips. In the other periods, a
    bus leaves on the hour, and starts back as soon as it has had its layover.
    """
    maker = TripMaker(periods, line)
    today = periods.day.services_today(line.name) if line.on_todays_streets else ()
    services: list[Service | None] = []
    for number, headway in enumerate(headways):
        own = today[number] if today else None
        if headway is None or (own and abs(own.headway_minutes - headway) < 1e-3):
            services.append(own if headway else None)
            continue
        out, *others = maker.directions(number)
        run_seconds = maker.at(number, out, np.zeros(1, int)).seconds[0]
        ready_minutes = ceil((run_seconds + rest_seconds(line, run_seconds, model)) / 60)
        phases = {out: 0} | dict.fromkeys(others, 60 * ready_minutes)
        services.append(even_service(maker, number, headway, phases))
    return periods.with_services(line, tuple(services))


def usual_headways(periods: Periods, name: str) -> list[float | None]:
    """Give a line's headways today.

    For a new name, give figures in proportion to those of all today's buses.
    """
    if name in periods.day.trips_today:
        return [service and service.headway_minutes for service in periods.day.services_today(name)]
    rates = [
        sum(line.buses_per_hour or 0 for line in one.lines_today if line.mode == "bus")
        for one in periods.instances
    ]
    return [max(rates) / rate if rate else None for rate in rates]


def scaled_headways(usual: Sequence[float | None], shortest_minutes: float) -> list[float | None]:
    """Scale headways to a given shortest, and round the others.

    None becomes longer than an hour unless it was.
    """
    least = min(filter(None, usual))
    if abs(least - shortest_minutes) < 1e-3:
        return list(usual)

    def scaled(headway: float) -> float:
        allowed = [
            one for one in (*CLOCK_FACE_MINUTES, max(headway, 60.0)) if one > shortest_minutes
        ]
        return nearest_headway(shortest_minutes * headway / least, [shortest_minutes, *allowed])

    return [headway and scaled(headway) for headway in usual]


def through_the_day(periods: Periods, line: Line, model: Layover) -> Line:
    """Spread one frequency over a day.

    The line runs at it in its busiest period, and follows today's rise and fall in the others.
    """
    if line.services:
        return line
    headways = scaled_headways(usual_headways(periods, line.name), line.headway_minutes)
    return with_headways(periods, line.changed(), headways, model)
