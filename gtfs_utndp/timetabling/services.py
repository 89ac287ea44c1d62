"""A line's services from its headways, and its headways through the day where only one is given."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, log

import numpy as np

from ..problem.limits import CLOCK_FACE_MINUTES
from ..problem.network import Layover, Line, Service
from .even_headways import HeadwayLayout, Services
from .periods import Periods
from .recovery import rest_seconds
from .trips import TripMaker


def nearest_headway(minutes: float, allowed: Sequence[float]) -> float:
    """Choose the allowed headway that is nearest, by ratio."""
    return min(allowed, key=lambda one: abs(log(one / minutes)))


def with_headways(
    periods: Periods, line: Line, headways: Sequence[float | None], model: Layover
) -> Line:
    """Give a line a headway in each period, or None where it does not run.

    A period that has that headway already keeps its service, and a period with today's streets and
    today's headway has today's trips. The other periods get even headways. Their minutes are those
    of the line's present trips that join the rest of the day most smoothly.
    """
    today = periods.day.services_today(line.name) if line.on_todays_streets else ()
    present = line.services if len(line.services) == len(periods) else ()
    services: list[Service | None] = []
    for number, headway in enumerate(headways):
        known = (one[number] for one in (present, today) if one and headway)
        same = (one for one in known if one and abs(one.headway_minutes - (headway or 0)) < 1e-3)
        services.append(next(same, None))
    changed = [
        number for number, headway in enumerate(headways) if headway and not services[number]
    ]
    layout = HeadwayLayout(TripMaker(periods, line))

    def with_phases(phases: dict[int, int]) -> Services:
        new = {at: layout.service(at, headways[at] or 0, phases) for at in changed}
        return layout.laid_out(tuple(new.get(at, one) for at, one in enumerate(services)), changed)

    def odd_gaps(own: Services) -> int:
        reference = layout.reference
        return reference.new_odd_gaps(reference.by_direction(layout.maker.all_day(own)))

    if not changed:
        return periods.with_services(line, tuple(services))
    choices = [with_phases(phases) for phases in _phases_to_try(layout, present, changed, model)]
    return periods.with_services(line, min(choices, key=odd_gaps))


def _phases_to_try(
    layout: HeadwayLayout, present: Services, changed: Sequence[int], model: Layover
) -> list[dict[int, int]]:
    """List some reference times, by direction, that a line's new headways could keep.

    They are those of its trips in the middle and at the edges of the changed periods. A new line
    leaves on the hour, and starts back as soon as it has had its layover.
    """
    maker = layout.maker
    times = layout.reference.times_today
    if any(present):
        times = layout.reference.by_direction(maker.all_day(present))
    out, *others = maker.directions(changed[0])
    start, end = (maker.periods.day.periods[changed[at]].window[at] for at in (0, -1))
    middle = np.array([(start + end) // 2 // 3600 * 3600])
    pattern = maker.at_mean_times(changed[0], out, middle).pattern
    run_seconds = maker.at_times_of_day(changed[0], middle, pattern).seconds[0]
    ready_minutes = ceil((run_seconds + rest_seconds(maker.line, run_seconds, model)) / 60)
    new_line = {out: 0} | dict.fromkeys(others, 60 * ready_minutes)
    return [
        new_line | {way: int(own[np.abs(own - time).argmin()]) for way, own in times.items()}
        for time in (middle[0], start - 1, end)
    ]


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
