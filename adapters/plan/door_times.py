"""Minutes between doors over real timetables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.places import TRANSFER_WALK_MINUTES
from gtfs_utndp.routing.connection_scan import Connections, Scan, WalkTimes, make_scan, make_walks, trip_seconds
from gtfs_utndp.search.params import usable_cores

from ..city.timetable import NOT_AT_ALL, Timetable
from ..common.clock import Window
from ..common.geometry import Path
from .doors import Doors

LONGEST_TRIP_SECONDS = 120 * 60
MOST_DEPARTURES = 60
LEAST_TIME_TRANSFER, NO_TRANSFER = 2, 3


@dataclass(frozen=True, eq=False)
class DoorTimes:
    """By origin and destination, over the departure minutes. Waiting at home counts."""

    mean: Floats
    median: Floats
    timed: Floats
    """What the best tenth of the minutes achieve."""


def door_times(doors: Doors, timetables: Sequence[Timetable], spans: Sequence[Window]) -> list[list[DoorTimes]]:
    """By timetable, and by span of departures. The spans follow each other.

    Stops at one position are one stop to a walker, so all the timetables share their walks.
    """
    city, positions = doors.city, [np.column_stack([one.stops.lon, one.stops.lat]).round(6) for one in timetables]
    degrees, numbers = np.unique(np.vstack(positions), axis=0, return_inverse=True)
    points = city.plane.metres(degrees)
    (door_walks, on_foot), changes = (
        doors.walks_to(points),
        city.footways.minutes(points, points, TRANSFER_WALK_MINUTES),
    )
    leaving = [np.arange(start, end, 60 * ceil((end - start) / 60 / MOST_DEPARTURES)) for start, end in spans]
    bounds = np.cumsum([len(own) for own in leaving]).tolist()
    times = []
    for timetable, own in zip(timetables, np.split(numbers, np.cumsum([len(one) for one in positions])), strict=False):
        number = dict(zip(timetable.stops.stop_id, own.tolist(), strict=True))
        hops = _connections(timetable, number, points, (spans[0][0], spans[-1][1] + LONGEST_TRIP_SECONDS))
        transfers = _transfers(timetable, number, *changes, len(points))
        times.append(
            _route(
                partial(make_scan, hops, door_walks, transfers, np.concatenate(leaving), LONGEST_TRIP_SECONDS),
                on_foot,
                bounds,
            )
        )
    return times


def _connections(timetable: Timetable, number: Mapping[str, int], points: Floats, span: Window) -> Connections:
    starts = timetable.departures.seconds
    running = np.flatnonzero((starts < span[1]) & (starts + timetable.run_seconds >= span[0]))
    parts = [np.zeros((7, 0))]
    for timing_number, rows in pd.Series(running).groupby(timetable.trips.timing[timetable.departures.trip[running]]):
        timing, runs = timetable.timings[timing_number], rows.to_numpy()[:, None]
        stops = np.array([number[stop_id] for stop_id in timing.stop_ids])
        along, given = Path(points[stops]).along + 1e-3 * np.arange(len(stops)), ~np.isnan(timing.departures)
        # Blank times are filled in by distance.
        arrivals, departures = (
            starts[runs] + np.where(given, own, np.interp(along, along[given], timing.departures[given]))
            for own in (timing.arrivals, timing.departures)
        )
        boards, alights = np.array(timing.pickup[:-1]) != NOT_AT_ALL, np.array(timing.drop_off[1:]) != NOT_AT_ALL
        columns = (
            runs,
            stops[:-1],
            stops[1:],
            departures[:, :-1],
            np.maximum(arrivals[:, 1:], departures[:, :-1]),
            boards,
            alights,
        )
        parts.append(np.reshape(np.broadcast_arrays(*columns), (7, -1)))
    hops = np.hstack(parts).astype(np.int32)
    hops = hops[:, (hops[3] >= span[0]) & (hops[3] < span[1])]
    trip, start, end, departure, arrival, boards, alights = np.ascontiguousarray(hops[:, np.lexsort(hops[[4, 3]])])
    return Connections(trip, start, end, departure, arrival, boards > 0, alights > 0)


def _transfers(
    timetable: Timetable, number: Mapping[str, int], starts: Ints, ends: Ints, minutes: Floats, size: int
) -> WalkTimes:
    """A feed's own rules for a pair of stops replace the walk. Those for single routes or trips are not applied."""
    rules = timetable.transfers.frame()
    general = (rules[["from_route_id", "to_route_id", "from_trip_id", "to_trip_id"]] == "").all(axis=1)
    seconds = rules.min_transfer_time.where(rules.transfer_type == LEAST_TIME_TRANSFER).mask(
        rules.transfer_type == NO_TRANSFER, np.inf
    )
    own = pd.DataFrame(
        {"start": rules.from_stop_id.map(number), "end": rules.to_stop_id.map(number), "seconds": seconds}
    )
    walks = pd.DataFrame({"start": starts, "end": ends, "seconds": 60 * minutes})
    table = (
        pd.concat([own[general].dropna().astype(float), walks]).drop_duplicates(["start", "end"]) if len(own) else walks
    )
    table = table[np.isfinite(table.seconds)]
    return make_walks(table.start.to_numpy(int), table.end.to_numpy(int), table.seconds.to_numpy(), size)


def _route(make: Callable[[], Scan], on_foot: Ints, bounds: Sequence[int]) -> list[DoorTimes]:
    """`bounds` are where each span's departures end."""
    figures = np.zeros((len(bounds), 3, *on_foot.shape), np.float32)

    def from_doors(origins: Ints) -> None:
        scan, seconds = make(), np.zeros((len(on_foot), bounds[-1]), np.int32)
        for origin in origins.tolist():
            trip_seconds(scan, origin, on_foot[origin], seconds)
            for span, (first, end) in enumerate(pairwise([0, *bounds])):
                ranked = np.sort(seconds[:, first:end], axis=1)
                figures[span, :, origin] = (
                    ranked.mean(axis=1),
                    ranked[:, (end - first) // 2],
                    ranked[:, (end - first) // 10],
                )

    with ThreadPoolExecutor(threads := usable_cores()) as pool:
        list(pool.map(from_doors, [np.arange(first, len(on_foot), threads) for first in range(threads)]))
    return [DoorTimes(*own / 60) for own in figures]
