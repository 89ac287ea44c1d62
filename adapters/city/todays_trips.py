"""Today's trips, as the core's day has them."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.problem.day import OUTSIDE, USUAL_WINDING, Stop, StopTiming, TodaysTrips, Trips
from gtfs_utndp.problem.network import COPIED, LOOP

from ..common.geometry import Polyline
from ..common.text import readable
from .city_tables import CityTables, TodayLine
from .timetable import (
    IN_SEAT,
    LONGEST_DWELL_SECONDS,
    NOT_AT_ALL,
    NOT_IN_SEAT,
    SAME_PLACE_METRES,
    Timetable,
    TripTimes,
)


def _nearest_pattern(line: TodayLine, timing: TripTimes) -> int:
    """Find the line's pattern that shares most hops with a trip.

    One outside the periods may match none exactly.
    """
    hops = set(pairwise(timing.stop_ids))
    others = [set(pairwise(one.stop_ids)) for one in line.timed]
    return int(np.argmax([len(hops & own) / len(hops | own) for own in others]))


def todays_trips_of(city: CityTables, today: Timetable) -> TodaysTrips:
    """Give the core a timetable's trips, with their stop times and their blocks."""
    points = city.plane.metres(np.column_stack([today.stops.lon, today.stops.lat]))
    position = dict(zip(today.stops.stop_id, points, strict=True))
    timings = []
    for timing in today.timings:
        arrivals, departures = timing.filled_in(
            np.array([position[one] for one in timing.stop_ids])
        )
        departures = np.append(departures[:-1], arrivals[-1])
        boards, alights = (
            np.array(kinds) != NOT_AT_ALL for kinds in (timing.pickup, timing.drop_off)
        )
        timings.append(StopTiming(timing.stop_ids, arrivals, departures, boards, alights))
    trips = _all_trips(city, today, position)
    next_in_block, is_linked = _block_links(today, trips)
    rows = today.trips[today.departures.trip]
    names = zip(today.stops.stop_id, today.stops.name, points.tolist(), strict=True)
    return TodaysTrips(
        trips=trips,
        route=pd.factorize(rows.route_id)[0],
        is_bus=today.runs_on(today.bus_route_ids),
        timing=rows.timing,
        timings=timings,
        stops={stop_id: Stop(readable(name), *point) for stop_id, name, point in names},
        next_in_block=next_in_block,
        is_linked=is_linked,
        has_block=(rows.block_id != "") & (today.departures.headway == 0),
    )


def _all_trips(city: CityTables, today: Timetable, position: Mapping[str, Floats]) -> Trips:
    """Give every trip of a timetable, in the order of its departures."""
    line_of = {own.route_id: own for own in city.lines_today}
    keys = pd.MultiIndex.from_arrays(
        [today.route_of_departure, today.trips.timing[today.departures.trip]]
    )
    codes, kinds = keys.factorize()
    rows = []
    ends = []
    for route_id, number in kinds:
        timing = today.timings[number]
        line = line_of.get(route_id)
        straight = Polyline(np.array([position[stop_id] for stop_id in timing.stop_ids]))
        ends.append(straight.points[[0, -1]])
        if line is None:
            rows.append((USUAL_WINDING * straight.length, 0, 0))
            continue
        index = _nearest_pattern(line, timing)
        timed = line.timed[index]
        metres = (
            timed.path.length
            * straight.length
            / max(Polyline(city.stop_points(timed.stop_ids)).length, 1.0)
        )
        rows.append((metres, index, line.line.patterns[index].direction))
    metres, pattern, direction = np.array(rows)[codes].T
    periods = city.planned_periods
    starts, ends_at = np.array([one.window for one in periods]).T
    due = today.departures.seconds + today.departures.approach
    period = np.searchsorted(starts, due, "right") - 1
    return Trips(
        start=today.departures.seconds,
        seconds=np.maximum(today.run_seconds, 1.0),
        km=metres / 1000,
        ends_m=np.array(ends)[codes],
        pattern=pattern.astype(int),
        direction=direction.astype(int),
        period=np.where((period >= 0) & (due < ends_at[period]), period, OUTSIDE),
        source=np.arange(len(codes)),
        template=np.arange(len(codes)),
        timing=np.full(len(codes), COPIED),
    )


def _block_links(today: Timetable, all_day: Trips) -> tuple[Ints, Flags]:
    """Give each departure's next in its block, or -1, and whether one vehicle must run both.

    It must where riders may stay aboard, and where transfers.txt links the two trips.
    """
    trips = today.trips[today.departures.trip]
    following = today.next_in_block.copy()
    near = np.hypot(*(all_day.ends_m[following, 0] - all_day.ends_m[:, 1]).T) <= SAME_PLACE_METRES
    soon = all_day.start[following] - all_day.start - all_day.seconds <= LONGEST_DWELL_SECONDS
    changes_route = trips.route_id[following] != trips.route_id
    is_linked = (following >= 0) & near & soon & (changes_route | (all_day.direction == LOOP))
    row_of = dict(zip(trips.trip_id, range(len(all_day)), strict=True))
    rules = today.transfers
    for before, after, kind in zip(
        rules.from_trip_id, rules.to_trip_id, rules.transfer_type, strict=True
    ):
        if before in row_of and after in row_of and kind in (IN_SEAT, NOT_IN_SEAT):
            following[row_of[before]] = row_of[after]
            is_linked[row_of[before]] = True
    return following, is_linked
