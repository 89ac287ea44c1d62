"""The trips of the lines that a plan changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.day import Trips
from gtfs_utndp.problem.fleet import bus_pools
from gtfs_utndp.problem.network import INBOUND
from gtfs_utndp.timetabling.blocks import BlockTrips, next_trips, number_blocks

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
from .headways import (
    Period,
    busy_seconds,
    headway_spells,
    phases,
    pooled_phases,
    run_seconds,
    timing_of,
    trips_of,
)
from .styling import DrawnLine

# frequencies.txt needs a headway even for a row of one departure.
LONE_HEADWAY_SECONDS = 3600


def in_series(departures: Departures) -> Departures:
    """Group the departures of each repeating trip into exact rows of frequencies.txt."""
    headways = departures.headway.copy()
    until = departures.until.copy()
    repeats = np.flatnonzero(headways > 0)
    for members in pd.Series(repeats).groupby(departures.trip[repeats]).indices.values():
        rows = repeats[members][np.argsort(departures.seconds[repeats[members]])]
        starts = departures.seconds[rows].tolist()
        first = 0
        while first < len(rows):
            last = min(first + 1, len(rows) - 1)
            headway = starts[last] - starts[first] or LONE_HEADWAY_SECONDS
            while last + 1 < len(rows) and starts[last + 1] - starts[last] == headway:
                last += 1
            headways[rows[first : last + 1]] = headway
            until[rows[first : last + 1]] = starts[last] + 1
            first = last + 1
    return departures.with_(headway=headways, until=until, exact_times=headways > 0)


class NewTrips:
    """Makes the trips of the lines that run at even headways.

    A `row` is a trip's index among them.
    """

    def __init__(self, plan: DrawnPlan, periods: Sequence[Period], with_blocks: bool) -> None:
        self.plan = plan
        self.periods = periods
        self.with_blocks = with_blocks
        self.trips: list[tuple[object, ...]] = []
        self.departures: list[tuple[int, ...]] = []
        self.timings: list[TripTimes] = []
        self.shapes: dict[str, Floats] = {}
        self.pooled: dict[str, list[int]] = {}
        self.block_trips: list[dict[str, object]] = []
        self.blocks: dict[int, str] = {}

    def of(self, lines: Sequence[DrawnLine]) -> Timetable:
        """Make the timetable of some of the plan's lines, from their headways alone."""
        own = [drawn.line for drawn in lines if not drawn.line.fixed]
        for pool in bus_pools(own, shares_terminals=self.plan.city.instance.clock_face):
            if len(pool) > 1:
                self.pooled |= pooled_phases(pool, self.plan.scored.model)
        for number, drawn in enumerate(self.plan.drawn, start=1):
            if drawn in lines:
                self._add_line(drawn, str(number))
        self._chain()
        return self.timetable(lines)

    def _chain(self) -> None:
        """Put the trips in blocks.

        Buses go on from one changed line to another wherever that saves one.
        """
        if not self.block_trips:
            return
        table = (
            pd.DataFrame(self.block_trips)
            .sort_values("start", kind="stable")
            .reset_index(drop=True)
        )
        count = 0
        table["known_next"] = (
            table.index.to_series().groupby(table.bus).shift(-1).fillna(-1).astype(int)
        )
        columns = {
            name: np.array(table[name].tolist())
            for name in ("start", "end", "rest", "ends_m", "known_next")
        }
        for rows in table.groupby("bus_type").indices.values():
            block_trips = BlockTrips(**columns, must_follow=np.zeros(len(table), bool))[rows]
            blocks = count + number_blocks(block_trips, next_trips(block_trips))
            self.blocks |= {
                row: f"bus{block + 1}" for row, block in zip(table.row[rows], blocks, strict=True)
            }
            count = int(blocks.max()) + 1

    def timetable(self, lines: Sequence[DrawnLine]) -> Timetable:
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
            for one in lines
        ]
        whole = Timetable(
            routes=Routes.of(routes),
            stops=FeedStops.of(
                stops.frame().assign(code=[codes.get(stop_id) for stop_id in stops.stop_id])
            ),
            trips=TripRows.of(self.trips).with_(
                block_id=[self.blocks.get(row, "") for row in range(len(self.trips))]
            ),
            timings=self.timings,
            departures=Departures.of(self.departures),
            shapes=self.shapes,
        )
        return whole.only(whole.departures)

    def _add_trip(self, drawn: DrawnLine, key: str, trip_id: str, pattern: int, timing: int) -> int:
        drawn_pattern = drawn.patterns[pattern]
        headsign = readable(
            drawn_pattern.headsign or self.plan.stop_names[drawn_pattern.stop_ids[-1]]
        )
        direction = "1" if drawn_pattern.pattern.direction == INBOUND else "0"
        self.trips.append(
            (trip_id, drawn.route_id, direction, headsign, "", f"{key}-{pattern + 1}", timing)
        )
        return len(self.trips) - 1

    def add_trips(self, drawn: DrawnLine, key: str, trips: Trips, blocks: Texts) -> None:
        """Add trips whose times have been chosen.

        Without blocks, those of one pattern are one trip that repeats.
        """
        timings: dict[tuple[int, float], int] = {}
        repeating: dict[int, int] = {}
        starts = []
        for number, at in enumerate(np.argsort(trips.start, kind="stable").tolist(), start=1):
            pattern = int(trips.pattern[at])
            seconds = float(trips.seconds[at])
            timing = timings.setdefault((pattern, seconds), len(self.timings))
            if timing == len(self.timings):
                self.timings.append(self._timing(drawn, pattern, key, seconds))
                if not self.with_blocks:
                    repeating[timing] = self._add_trip(
                        drawn, key, f"{key}-{pattern + 1}", pattern, timing
                    )
            if self.with_blocks:
                row = self._add_trip(drawn, key, f"{key}-trip{number}", pattern, timing)
                self.departures.append((row, int(trips.start[at]), 0, 0, 0, 0))
                self.blocks[row] = blocks[at]
            else:
                starts.append(
                    (repeating[timing], int(trips.start[at]), LONE_HEADWAY_SECONDS, 0, 0, 0)
                )
        if starts:
            self.departures += (
                in_series(Departures.of(starts)).frame().itertuples(index=False, name=None)
            )

    def _add_line(self, drawn: DrawnLine, key: str) -> None:
        line = drawn.line
        model = self.plan.scored.model
        first = len(self.timings)
        self.timings += [
            self._timing(drawn, index, key, run_seconds(drawn_pattern.minutes[-1]))
            for index, drawn_pattern in enumerate(drawn.patterns)
        ]
        pooled = self.pooled.get(line.name)
        if not self.with_blocks:
            for pattern, phase in enumerate(phases(line, model, linked=False)):
                row = self._add_trip(drawn, key, f"{key}-{pattern + 1}", pattern, first + pattern)
                for part in headway_spells(line, pattern, self.periods, phase):
                    self.departures += [
                        (row, start, part.headway, part.end, 0, 0)
                        for start in range(part.start, part.end, part.headway)
                    ]
            return
        for number, trip in enumerate(trips_of(line, model, self.periods, pooled), start=1):
            row = self._add_trip(
                drawn, key, f"{key}-trip{number}", trip.pattern, first + trip.pattern
            )
            self.departures.append((row, trip.start, 0, 0, 0, 0))
            drawn_pattern = drawn.patterns[trip.pattern]
            seconds = self.timings[first + trip.pattern].run_seconds
            to_chain = {
                "row": row,
                "start": trip.start,
                "end": trip.start + seconds,
                "rest": busy_seconds(line, drawn_pattern.pattern.run_minutes, model) - seconds,
                "ends_m": self.plan.city.stop_points(
                    [drawn_pattern.stop_ids[0], drawn_pattern.stop_ids[-1]]
                ),
                "bus": f"{key}-{row if pooled else trip.block}",
                "bus_type": line.bus_type,
            }
            if not line.fixed:
                self.block_trips.append(to_chain)

    def _timing(self, drawn: DrawnLine, pattern: int, key: str, seconds: float) -> TripTimes:
        """Give a pattern's stop times for a running time, and add its shape."""
        city = self.plan.city
        drawn_pattern = drawn.patterns[pattern]
        shape_id = f"{key}-{pattern + 1}"
        self.shapes[shape_id], stop_metres = self.plan.shape_of(drawn_pattern)
        timing = replace(timing_of(city, drawn_pattern, seconds), shape_metres=stop_metres.tolist())
        if city.timetable and drawn.line.on_todays_streets:
            # A stop that must be booked, or asked for, stays so.
            for number in city.timetable.trips.timing[
                city.timetable.trips.route_id == drawn.route_id
            ].tolist():
                own = city.timetable.timings[number]
                barred = [
                    [int(kind == NOT_AT_ALL) for kind in kinds]
                    for kinds in (own.pickup, own.drop_off)
                ]
                if list(own.stop_ids) == list(drawn_pattern.stop_ids) and barred == [
                    timing.pickup,
                    timing.drop_off,
                ]:
                    return replace(timing, pickup=list(own.pickup), drop_off=list(own.drop_off))
        return timing
