"""The stop times, shapes and ids of the trips that a plan adds to today's."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.day import Trips
from gtfs_utndp.problem.network import INBOUND, Line
from gtfs_utndp.timetabling.running_times import PatternTimes
from gtfs_utndp.timetabling.trips import TripMaker

from ..city.street_router import DrawnPattern
from ..city.tables import Texts
from ..city.timetable import (
    Departures,
    FeedStops,
    Routes,
    Timetable,
    TripRows,
    TripTimes,
)
from ..common.text import readable
from .drawn_plan import DrawnPlan
from .stop_times import StopHabits, new_stop_times, stop_habits, stop_times_at
from .styling import DrawnLine

# frequencies.txt needs a headway even for a row of one departure.
LONE_HEADWAY_SECONDS = 3600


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
        self.stop_metres: dict[str, Floats] = {}

    def add(self, drawn: DrawnLine, line: Line, trips: Trips, block_ids: Texts) -> None:
        """Add some trips of a line that has its services, and is `drawn` on the streets."""
        key = self.plan.drawn.index(drawn) + 1
        ways = [way for service in line.services if service for way in service.directions]
        # The times are not exact if only the headway was planned.
        is_exact = all(way.phase is not None for way in ways)
        repeats = (0, 0, 0) if self.with_blocks else (LONE_HEADWAY_SECONDS, 0, int(is_exact))
        times = self._pattern_times(line) if any(way.patterns for way in ways) else None
        habits = self._habits(drawn.route_id)
        timings: dict[object, int] = {}
        timing_counts = Counter[int]()
        rows: dict[int, int] = {}
        for number, at in enumerate(np.argsort(trips.start, kind="stable").tolist(), start=1):
            pattern = int(trips.pattern[at])
            own = drawn.patterns[pattern]
            shape_id = f"{key}-{pattern + 1}"
            run_seconds = trips.seconds[at]
            # Trips that repeat share their stop times wherever they take equally long.
            kind = pattern, run_seconds, number if times and self.with_blocks else 0
            timing = timings.setdefault((*kind, trips.timing[at]), len(self.timings))
            if timing == len(self.timings):
                if line.lists_trips:
                    seconds = np.array(line.patterns[pattern].timings[trips.timing[at]], float)
                else:
                    seconds = np.array(
                        times[pattern].at(trips.start[at]) if times else [own.minutes] * 2
                    )
                    seconds = seconds / max(seconds[1, -1], 1e-9) * run_seconds
                self.timings.append(self._timing(own, shape_id, habits, seconds, line.lists_trips))
                timing_counts[pattern] += 1
            if self.with_blocks or timing not in rows:
                rows[timing] = len(self.trips)
                trip_id = (
                    shape_id
                    if timing_counts[pattern] == 1
                    else f"{shape_id}-{timing_counts[pattern]}"
                )
                trip_id = f"{key}-trip{number}" if self.with_blocks else trip_id
                direction = "1" if own.pattern.direction == INBOUND else "0"
                headsign = self._headsign(own, int(trips.template[at]))
                self.trips.append(
                    (trip_id, drawn.route_id, direction, headsign, block_ids[at], shape_id, timing)
                )
            self.departures.append((rows[timing], int(trips.start[at]), *repeats, 0))

    def _pattern_times(self, line: Line) -> list[PatternTimes]:
        return TripMaker(self.plan.city.day_periods, line).pattern_times

    @cached_property
    def _timepoints(self) -> dict[str, StopHabits]:
        """The timepoints of all today's buses."""
        today = self.plan.city.timetable
        habits = stop_habits(today, today.bus_route_ids) if today else {}
        return {stop_id: StopHabits(own.is_timepoint) for stop_id, own in habits.items()}

    def _habits(self, route_id: str) -> dict[str, StopHabits]:
        """Say how a route serves each stop today. At any other stop, take only the timepoints."""
        today = self.plan.city.timetable
        return self._timepoints | (stop_habits(today, [route_id]) if today else {})

    def _headsign(self, pattern: DrawnPattern, template: int) -> str:
        """Keep the sign of today's trip if it ends at the same stop. Else name the last stop."""
        last_stop = pattern.stop_ids[-1]
        if (today := self.plan.city.timetable) and template >= 0:
            row = today.departures.trip[template]
            ends_there = today.timings[today.trips.timing[row]].stop_ids[-1] == last_stop
            if ends_there and today.trips.headsign[row]:
                return str(today.trips.headsign[row])
        return readable(pattern.headsign or self.plan.stop_names[last_stop])

    def _timing(
        self,
        pattern: DrawnPattern,
        shape_id: str,
        habits: dict[str, StopHabits],
        seconds: Floats,
        is_listed: bool,
    ) -> TripTimes:
        """Give a pattern's stop times from its arrivals and departures, and add its shape.

        The times of a listed trip are kept to the second.
        """
        if shape_id not in self.shapes:
            self.shapes[shape_id], self.stop_metres[shape_id] = self.plan.shape_of(pattern)
        stop_ids = pattern.stop_ids
        by_stop = [habits.get(stop_id, StopHabits()) for stop_id in stop_ids]
        if is_listed:
            timing = stop_times_at(stop_ids, pattern.access, by_stop, seconds)
        else:
            points_m = self.plan.city.stop_points(stop_ids)
            timing = new_stop_times(stop_ids, pattern.access, by_stop, seconds, points_m)
        return replace(timing, shape_metres=self.stop_metres[shape_id].tolist())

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
