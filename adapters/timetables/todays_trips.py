"""Today's trips, as the core's day has them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Ints
from gtfs_utndp.problem.day import OUTSIDE, USUAL_WINDING, Trips
from gtfs_utndp.problem.network import LOOP

from ..city.city import City, TodayLine
from ..city.timetable import Timetable, Timing
from ..common.geometry import Path
from ..readers.gtfs.through_runs import IN_SEAT, LONGEST_DWELL_SECONDS, NOT_IN_SEAT, SAME_PLACE_METRES


def _nearest_pattern(line: TodayLine, timing: Timing) -> int:
    """A trip outside the periods may have a pattern of its own."""
    hops = set(pairwise(timing.stop_ids))
    others = [set(pairwise(one.stop_ids)) for one in line.timed]
    return int(np.argmax([len(hops & own) / len(hops | own) for own in others]))


def all_trips(city: City, today: Timetable) -> Trips:
    """In the order of its departures."""
    position = dict(
        zip(today.stops.stop_id, city.plane.metres(np.column_stack([today.stops.lon, today.stops.lat])), strict=True)
    )
    line_of = {own.route_id: own for own in city.lines_today}
    keys = pd.MultiIndex.from_arrays([today.route_of_departure, today.trips.timing[today.departures.trip]])
    codes, kinds = keys.factorize()
    rows, ends = [], []
    for route_id, number in kinds:
        timing, line = today.timings[number], line_of.get(route_id)
        straight = Path(np.array([position[stop_id] for stop_id in timing.stop_ids]))
        ends.append(straight.points[[0, -1]])
        if line is None:
            rows.append((USUAL_WINDING * straight.length, 0, 0))
            continue
        timed = line.timed[place := _nearest_pattern(line, timing)]
        metres = timed.path.length * straight.length / max(Path(city.stop_points(timed.stop_ids)).length, 1.0)
        rows.append((metres, place, line.line.patterns[place].direction))
    metres, pattern, direction = np.array(rows)[codes].T
    periods = city.planned_periods
    edges = [*(one.window[0] for one in periods), periods[-1].window[1]]
    due = today.departures.seconds + today.departures.approach
    period = np.searchsorted(edges, due, "right") - 1
    return Trips(
        start=today.departures.seconds,
        seconds=np.maximum(today.run_seconds, 1.0),
        km=metres / 1000,
        ends_m=np.array(ends)[codes],
        pattern=pattern.astype(int),
        direction=direction.astype(int),
        period=np.where(period < len(periods), period, OUTSIDE),
        source=np.arange(len(codes)),
    )


def block_links(today: Timetable, runs: Trips) -> tuple[Ints, Flags]:
    """By departure: the next in its block, or -1; and whether passengers may ride on into it."""
    trips, following = today.trips[today.departures.trip], np.full(len(runs), -1)
    table = pd.DataFrame({"block": np.where(today.departures.headway == 0, trips.block_id, ""), "start": runs.start})
    for rows in table[table.block != ""].sort_values("start").groupby("block").groups.values():
        following[rows[:-1]] = rows[1:]
    near = np.hypot(*(runs.ends_m[following, 0] - runs.ends_m[:, 1]).T) <= SAME_PLACE_METRES
    soon = runs.start[following] - runs.start - runs.seconds <= LONGEST_DWELL_SECONDS
    rides_on = (
        (following >= 0) & near & soon & ((trips.route_id[following] != trips.route_id) | (runs.direction == LOOP))
    )
    row_of, rules = dict(zip(trips.trip_id, range(len(runs)), strict=True)), today.transfers
    for before, after, kind in zip(rules.from_trip_id, rules.to_trip_id, rules.transfer_type, strict=True):
        if before in row_of and after in row_of and kind in (IN_SEAT, NOT_IN_SEAT):
            following[row_of[before]], rides_on[row_of[before]] = row_of[after], kind == IN_SEAT
    return following, rides_on
