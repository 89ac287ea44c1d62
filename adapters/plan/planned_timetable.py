"""A plan as a timetable: today's own trips where nothing changes, and even headways elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.network import ALIGHT, BOARD, INBOUND

from ..city.city import City
from ..city.street_router import DrawnPattern
from ..city.timetable import NOT_AT_ALL, Departures, FeedStops, Routes, Timetable, Timing, Trips
from ..common.clock import Window
from ..common.text import readable
from .drawn import DrawnPlan
from .feed_settings import FeedSettings, Period, service_periods
from .headways import call_seconds, phases, series_of, trips_of
from .shapes import fit_shape
from .styling import DrawnLine


def planned_timetable(plan: DrawnPlan, settings: FeedSettings) -> Timetable:
    city, today = plan.city, plan.city.timetable
    changed = [drawn for drawn in plan.drawn if not (today and drawn.line.timetabled)]
    if today is None:
        if settings.periods == "today":
            require_timetable(city)
        return _Trips(plan, service_periods(settings, city.about.window), settings.timetable).of(changed)
    staying = {drawn.line.name for drawn in plan.drawn if drawn.line.timetabled}
    replaced = today.runs_on(own.route_id for name, own in city.today_by_name.items() if name not in staying)
    if settings.periods == "today":
        buses = today.runs_on(today.routes.route_id[today.routes.mode == "bus"])
        periods, kept = (
            hour_by_hour(today, replaced if replaced.any() else buses, city.about.window),
            today.departures[~replaced],
        )
    else:
        periods = service_periods(settings, city.about.window)
        kept = _within(today.departures[~replaced], [window for window, _ in periods])
    new = _Trips(plan, periods, settings.timetable).of(changed)
    new, _ = new.apart_from(today, "plan:", ("trip_id", "block_id", "shape_id"))
    both = today.only(kept) + new
    # Today's rules for changing at a stop hold for new trips too.
    both = replace(both, transfers=today.transfers)
    return both.only(both.departures)


def require_timetable(city: City) -> None:
    if city.timetable is None:
        raise InputError(
            f"--periods today needs today's timetable, and {city.about.name} has none. "
            "Build the city again, with a feed."
        )


def hour_by_hour(today: Timetable, counted: Flags, window: Window) -> list[Period]:
    """Headway factors that make bus-hours rise and fall as those departures' do, with a mean of 1 in the window."""
    starts, seconds = today.departures.seconds[counted], today.run_seconds[counted]
    before = np.arange(window[0], starts.min() - 3600, -3600).clip(0)
    inside = np.linspace(*window, max(round((window[1] - window[0]) / 3600), 1) + 1).round()
    edges = np.unique([*before, *inside, *range(window[1], starts.max() + 3601, 3600)]).astype(int)
    running = np.histogram(starts + 0.5, edges, weights=seconds)[0]
    planned = running[(edges[:-1] >= window[0]) & (edges[1:] <= window[1])].sum() / (window[1] - window[0])
    rates = (running / np.diff(edges)).tolist()
    return [(hour, planned / rate if rate else inf) for hour, rate in zip(pairwise(edges.tolist()), rates, strict=True)]


def _within(departures: Departures, windows: Sequence[Window]) -> Departures:
    """Periods that follow each other are one, so that a row of frequencies.txt is not cut between them."""
    ends, due = np.zeros(len(departures), int), departures.seconds + departures.approach
    for start, end in windows:
        ends[(ends == start) & (start > 0) | (due >= start) & (due < end)] = end
    return departures.with_(until=np.minimum(departures.until, ends - departures.approach))[ends > 0]


class _Trips:
    """Makes the trips of the lines that run at even headways."""

    def __init__(self, plan: DrawnPlan, periods: Sequence[Period], with_blocks: bool) -> None:
        self.plan, self.periods, self.with_blocks = plan, periods, with_blocks
        self.trips: list[tuple[object, ...]] = []
        self.departures: list[tuple[int, ...]] = []
        self.timings: list[Timing] = []
        self.shapes: dict[str, Floats] = {}

    def of(self, lines: Sequence[DrawnLine]) -> Timetable:
        for number, drawn in enumerate(self.plan.drawn, start=1):
            if drawn in lines:
                self._add_line(drawn, str(number))
        stops, today = self.plan.city.stops, self.plan.city.timetable
        codes = dict(zip(today.stops.stop_id, today.stops.code, strict=True)) if today else {}
        routes = [
            (
                one.route_id,
                one.short_name or ("" if one.long_name else one.line.name),
                one.long_name,
                one.colour,
                one.route_type,
                one.line.mode,
            )
            for one in lines
        ]
        whole = Timetable(
            routes=Routes.of(routes),
            stops=FeedStops.of(stops.frame().assign(code=[codes.get(stop_id) for stop_id in stops.stop_id])),
            trips=Trips.of(self.trips),
            timings=self.timings,
            departures=Departures.of(self.departures),
            shapes=self.shapes,
        )
        return whole.only(whole.departures)

    def _add_line(self, drawn: DrawnLine, key: str) -> None:
        line, model, first = drawn.line, self.plan.scored.model, len(self.timings)
        shape_ids = [f"{key}-{index + 1}" for index in range(len(drawn.runs))]
        self.timings += [self._timing(drawn, *pair) for pair in zip(drawn.runs, shape_ids, strict=True)]

        def add_trip(trip_id: str, pattern: int, block_id: str) -> int:
            run = drawn.runs[pattern]
            headsign = readable(run.headsign or self.plan.stop_names[run.stop_ids[-1]])
            direction = str(int(run.pattern.direction == INBOUND))
            self.trips.append(
                (trip_id, drawn.route_id, direction, headsign, block_id, shape_ids[pattern], first + pattern)
            )
            return len(self.trips) - 1

        if self.with_blocks:
            for number, trip in enumerate(trips_of(line, model, self.periods), start=1):
                row = add_trip(f"{key}-trip{number}", trip.pattern, "" if line.fixed else f"{key}-bus{trip.block + 1}")
                self.departures.append((row, trip.start, 0, 0, 0, 0))
            return
        for pattern, phase in enumerate(phases(line, model, linked=False)):
            row = add_trip(shape_ids[pattern], pattern, "")
            for part in series_of(line, pattern, self.periods, phase):
                self.departures += [
                    (row, start, part.headway, part.end, 0, 0) for start in range(part.start, part.end, part.headway)
                ]

    def _timing(self, drawn: DrawnLine, run: DrawnPattern, shape_id: str) -> Timing:
        city, points = self.plan.city, self.plan.city.stop_points(run.stop_ids)
        shape, metres = fit_shape(run.path, run.metres, points)
        self.shapes[shape_id], seconds = (
            city.plane.degrees(shape.points),
            np.array(call_seconds(run.minutes, points), float),
        )
        pickup, drop_off = ([int(not access & way) for access in run.access] for way in (BOARD, ALIGHT))
        if city.timetable and drawn.line.from_feed:
            # A stop that must be booked, or asked for, stays so.
            for number in city.timetable.trips.timing[city.timetable.trips.route_id == drawn.route_id].tolist():
                own = city.timetable.timings[number]
                barred = [[int(kind == NOT_AT_ALL) for kind in kinds] for kinds in (own.pickup, own.drop_off)]
                if list(own.stop_ids) == list(run.stop_ids) and barred == [pickup, drop_off]:
                    pickup, drop_off = list(own.pickup), list(own.drop_off)
                    break
        return Timing(
            stop_ids=run.stop_ids,
            sequence=range(1, len(points) + 1),
            arrivals=seconds,
            departures=seconds,
            pickup=pickup,
            drop_off=drop_off,
            exact=[call in (0, len(points) - 1) for call in range(len(points))],
            shape_metres=metres.tolist(),
        )
