"""The stop times, shapes and ids of the trips that a plan adds to today's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.day import Trips
from gtfs_utndp.problem.network import ALIGHT, BOARD, INBOUND

from ..city.tables import Texts
from ..city.timetable import (
    NOT_AT_ALL,
    Departures,
    FeedStops,
    Routes,
    Timetable,
    TripRows,
    TripTimes,
)
from ..common.text import readable
from .drawn_plan import DrawnPlan
from .styling import DrawnLine

# frequencies.txt needs a headway even for a row of one departure.
LONE_HEADWAY_SECONDS = 3600
TOP_METRES_PER_SECOND = 27.0


def in_series(departures: Departures) -> Departures:
    """Group the departures of each repeating trip into rows of frequencies.txt.

    A row has one headway. A row with `exact_times` ends just after its last departure. Any other
    row ends a headway later, or where the trip's next row starts if that is sooner.
    """
    headways = departures.headway.copy()
    until = departures.until.copy()
    repeats = np.flatnonzero(headways > 0)
    for members in pd.Series(repeats).groupby(departures.trip[repeats]).indices.values():
        rows = repeats[members][np.argsort(departures.seconds[repeats[members]])]
        starts = departures.seconds[rows].tolist()
        gaps = np.diff(starts).tolist()
        first = 0
        while first < len(rows):
            headway = (gaps[first] if first < len(gaps) else 0) or LONE_HEADWAY_SECONDS
            last = first
            while last < len(gaps) and gaps[last] == headway:
                last += 1
            if last > first and last + 1 < len(gaps) and gaps[last] == gaps[last + 1]:
                # That departure is the first at the next headway.
                last -= 1
            room = min([headway, *gaps[last : last + 1]])
            headways[rows[first : last + 1]] = headway
            is_exact = departures.exact_times[rows[first]]
            until[rows[first : last + 1]] = starts[last] + (1 if is_exact else room)
            first = last + 1
    return departures.with_(headway=headways, until=until)


def _stop_seconds(minutes: Floats, points_m: Floats, run_seconds: float) -> Floats:
    """Stretch a pattern's minutes at each stop to a running time, in whole seconds.

    Rounding must not make two close stops look like a sprint.
    """
    seconds = np.rint(minutes / max(minutes[-1], 1e-9) * run_seconds)
    hop_metres = np.hypot(*np.diff(points_m, axis=0).T)
    earliest = np.append(0, np.cumsum(np.ceil(hop_metres / TOP_METRES_PER_SECOND)))
    if earliest[-1] > run_seconds:
        return np.asarray(seconds)
    slack = np.maximum.accumulate(seconds - earliest)
    return np.asarray(earliest + np.clip(slack, 0, run_seconds - earliest[-1]))


class NewTrips:
    """Gathers a plan's new trips, line by line, into a `Timetable`."""

    def __init__(self, plan: DrawnPlan, *, with_blocks: bool) -> None:
        """Without blocks, all the trips of one pattern are one trip that repeats."""
        self.plan = plan
        self.with_blocks = with_blocks
        self.trips: list[tuple[object, ...]] = []
        self.departures: list[tuple[int, ...]] = []
        self.timings: list[TripTimes] = []
        self.shapes: dict[str, Floats] = {}

    def add(self, drawn: DrawnLine, trips: Trips, block_ids: Texts, *, is_exact: bool) -> None:
        """Add one line's trips. They are not `is_exact` if only their headway was planned."""
        key = self.plan.drawn.index(drawn) + 1
        timings: dict[tuple[int, float], int] = {}
        rows: dict[str, int] = {}
        repeats = (0, 0, 0) if self.with_blocks else (LONE_HEADWAY_SECONDS, 0, int(is_exact))
        for number, at in enumerate(np.argsort(trips.start, kind="stable").tolist(), start=1):
            pattern = int(trips.pattern[at])
            seconds = float(trips.seconds[at])
            shape_id = f"{key}-{pattern + 1}"
            timing = timings.setdefault((pattern, seconds), len(self.timings))
            if timing == len(self.timings):
                self.timings.append(self._timing(drawn, pattern, shape_id, seconds))
            trip_id = f"{key}-trip{number}" if self.with_blocks else shape_id
            if rows.setdefault(trip_id, len(self.trips)) == len(self.trips):
                own = drawn.patterns[pattern]
                headsign = readable(own.headsign or self.plan.stop_names[own.stop_ids[-1]])
                direction = "1" if own.pattern.direction == INBOUND else "0"
                self.trips.append(
                    (trip_id, drawn.route_id, direction, headsign, block_ids[at], shape_id, timing)
                )
            self.departures.append((rows[trip_id], int(trips.start[at]), *repeats, 0))

    def timetable(self) -> Timetable:
        """Put together the trips that have been added."""
        stops = self.plan.stop_table
        today = self.plan.city.timetable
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
            for one in self.plan.drawn
        ]
        whole = Timetable(
            routes=Routes.of(routes),
            stops=FeedStops.of(
                stops.frame().assign(code=[codes.get(stop_id) for stop_id in stops.stop_id])
            ),
            trips=TripRows.of(self.trips),
            timings=self.timings,
            departures=in_series(Departures.of(self.departures)),
            shapes=self.shapes,
        )
        return whole.only(whole.departures)

    def _timing(self, drawn: DrawnLine, pattern: int, shape_id: str, seconds: float) -> TripTimes:
        """Give a pattern's stop times for a running time, and add its shape."""
        city = self.plan.city
        own = drawn.patterns[pattern]
        self.shapes[shape_id], stop_metres = self.plan.shape_of(own)
        times = _stop_seconds(own.minutes, city.stop_points(own.stop_ids), seconds)
        timing = TripTimes(
            stop_ids=own.stop_ids,
            sequence=range(1, len(times) + 1),
            arrivals=times,
            departures=times,
            pickup=[0 if access & BOARD else NOT_AT_ALL for access in own.access],
            drop_off=[0 if access & ALIGHT else NOT_AT_ALL for access in own.access],
            exact=[index in (0, len(times) - 1) for index in range(len(times))],
            shape_metres=stop_metres.tolist(),
        )
        if not (city.timetable and drawn.line.on_todays_streets):
            return timing
        # A stop that must be booked, or asked for, stays so.
        trips_today = city.timetable.trips
        for number in trips_today.timing[trips_today.route_id == drawn.route_id].tolist():
            today = city.timetable.timings[number]
            kinds = (today.pickup, today.drop_off)
            barred = [[int(kind == NOT_AT_ALL) for kind in by_stop] for by_stop in kinds]
            has_same_stops = list(today.stop_ids) == list(own.stop_ids)
            if has_same_stops and barred == [timing.pickup, timing.drop_off]:
                return replace(timing, pickup=list(today.pickup), drop_off=list(today.drop_off))
        return timing
