"""From a network's line to a list of trips to edit, and back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import StopTiming, Trips, usual_headway
from gtfs_utndp.problem.network import ALIGHT, BOARD, COPIED, Line, ListedTrip, Pattern, Service
from gtfs_utndp.timetabling.reference_stops import reference_stops_of
from gtfs_utndp.timetabling.trips import TripMaker

from ...city.city import City
from ...city.timed_pattern import TimedPattern, on_shape
from ...common.clock import format_window
from ...common.geometry import Polyline
from ..sketched_line import Sketcher
from .trips import Run, Trip, course_of


def trips_of(city: City, line: Line) -> list[Trip]:
    """List a line's trips through the whole service day, or week, in order of time."""
    periods = city.day_periods
    maker = TripMaker(periods, line)
    trips = maker.all_day(line.services)
    leads = reference_stops_of(maker).times(trips) - trips.start
    rows = np.full(len(trips), -1)
    is_special = np.zeros(len(trips), bool)
    if maker.today is not None:
        rows = np.where(trips.template >= 0, maker.today.source.searchsorted(trips.template), -1)
        is_special = (trips.source >= 0) & periods.special_trips(line.name)[rows]
    runs = _runs_of(city, maker, trips)
    return [
        Trip(
            start=int(trips.start[at]),
            run=runs[at],
            direction=int(trips.direction[at]),
            lead=int(leads[at]),
            template=int(rows[at]),
            is_template=bool(trips.source[at] >= 0),
            is_copy=bool(trips.timing[at] == COPIED),
            is_special=bool(is_special[at]),
        )
        for at in np.argsort(trips.start, kind="stable").tolist()
    ]


def _runs_of(city: City, maker: TripMaker, trips: Trips) -> list[Run]:
    """Give each trip's stops and times. Trips that have the same stops share one course."""
    line = maker.line
    today = maker.periods.day.today
    own_today = city.today_by_name.get(line.name)
    courses = {tuple(one.stop_ids): one for one in own_today.timed} if own_today else {}
    runs = []
    for at, (pattern, timing) in enumerate(zip(trips.pattern, trips.timing, strict=True)):
        if timing == COPIED:
            copied = today.timings[today.timing[trips.template[at]]]
            if (stop_ids := tuple(copied.stop_ids)) not in courses:
                courses[stop_ids] = _course_today(city, copied, int(trips.template[at]))
            runs.append(Run(courses[stop_ids], copied.arrivals, copied.departures))
            continue
        course = city.street_router.patterns_of(line)[pattern]
        if line.lists_trips:
            runs.append(Run(course, *np.array(line.patterns[pattern].timings[timing], float)))
        else:
            times = maker.pattern_times[pattern].at(trips.start[at])
            runs.append(Run(course, *times).lasting(trips.seconds[at]))
    return runs


def _course_today(city: City, timing: StopTiming, number: int) -> TimedPattern:
    """Put on its shape one of today's trips that matches none of its line's patterns."""
    timetable = city.timetable
    assert timetable is not None
    points = city.stop_points(timing.stop_ids)
    shape = timetable.shapes.get(timetable.trips.shape_id[timetable.departures.trip[number]])
    placed = None if shape is None else on_shape(points, Polyline.through(city.plane.metres(shape)))
    path, metres = placed or (Polyline.through(points), Polyline(points).along)
    access = BOARD * timing.boards + ALIGHT * timing.alights
    return course_of(path, timing.stop_ids, metres, access.tolist())


def line_of(sketcher: Sketcher, name: str, trips: Sequence[Trip], before: Line | None) -> Line:
    """Make a line that lists some trips.

    Args:
        sketcher: Puts new patterns on the city's nodes.
        name: The line's name.
        trips: At least one.
        before: The line that was edited, if any.

    Raises:
        InputError: None of the trips leaves in the hours that the city plans.
    """
    periods = sketcher.city.day_periods
    trips = sorted(trips, key=lambda trip: trip.start)
    windows = [period.window for period in periods.day.periods]
    if not any(start <= trip.start < end for trip in trips for start, end in windows):
        raise InputError(
            f"line {name} would have no trip in {format_window(sketcher.city.about.window)}, which "
            "is what this city plans. Drop the line, or build the city for more hours."
        )
    if before and before.on_todays_streets and all(trip.is_copy for trip in trips):
        today = periods.day.trips_today[name]
        line = before
        kinds = [(int(today.pattern[trip.template]), COPIED) for trip in trips]
    else:
        patterns, kinds = _patterns_of(sketcher, trips)
        line = replace(sketcher.line_of(name, patterns), bus_type=before.bus_type if before else "")
    listed = [
        ListedTrip(trip.start, *kind, trip.template, trip.is_template, trip.lead)
        for trip, kind in zip(trips, kinds, strict=True)
    ]
    line = line.changed(services=_services(windows, trips, listed))
    if line.is_sketched:
        line = line.with_listed_shares(windows)
        ways = [pattern for pattern in line.patterns if not pattern.is_loop]
        line = replace(line, empty_minutes=sketcher.turning_minutes(ways))
    return periods.with_services(line, line.services)


def _patterns_of(
    sketcher: Sketcher, trips: Sequence[Trip]
) -> tuple[list[Pattern], list[tuple[int, int]]]:
    """Make a pattern of each sequence of stops, and give each trip's pattern and timing."""
    members = defaultdict(list)
    for at, trip in enumerate(trips):
        members[tuple(trip.course.stop_ids), tuple(trip.course.access), trip.direction].append(at)
    patterns: list[Pattern] = []
    kinds = [(0, COPIED)] * len(trips)
    for rows in members.values():
        timings: dict[tuple[tuple[int, ...], tuple[int, ...]], int] = {}
        for at in rows:
            arrivals, departures = np.rint(trips[at].run[1:]).astype(int).tolist()
            timing = tuple(arrivals), tuple(departures)
            number = COPIED if trips[at].is_copy else timings.setdefault(timing, len(timings))
            kinds[at] = len(patterns), number
        first = trips[rows[0]]
        minutes = np.mean([trips[at].run.departures for at in rows], axis=0) / 60
        # A pattern's times must rise from stop to stop, though a feed's may not.
        minutes += 1e-6 * np.arange(len(minutes))
        pattern = sketcher.pattern(replace(first.course, minutes=minutes), first.direction)
        assert pattern.course is not None
        patterns.append(replace(pattern, course=replace(pattern.course, timings=tuple(timings))))
    return patterns, kinds


def _services(
    windows: Sequence[tuple[int, int]], trips: Sequence[Trip], listed: Sequence[ListedTrip]
) -> tuple[Service | None, ...]:
    """Deal out some trips to their periods. One outside them all joins the nearest that has any."""
    starts = np.array([trip.start for trip in trips])
    opens, closes = np.array(windows).T[:, :, None]
    seconds_outside = np.maximum(opens - starts, starts + 1 - closes)
    is_inside = seconds_outside <= 0
    numbers = np.where(is_inside.any(axis=1)[:, None], seconds_outside, np.inf).argmin(axis=0)
    times = np.array([trip.reference_time for trip in trips])
    directions = np.array([trip.direction for trip in trips])
    services: list[Service | None] = []
    for number, (window, own) in enumerate(zip(windows, is_inside, strict=True)):
        if own.any():
            headway_minutes = usual_headway(times[own], directions[own], window)
            rows = np.flatnonzero(numbers == number).tolist()
            services.append(Service(headway_minutes, trips=tuple(listed[at] for at in rows)))
        else:
            services.append(None)
    return tuple(services)
