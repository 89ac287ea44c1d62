"""Minutes between doors over real timetables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from math import ceil

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.places import TRANSFER_WALK_MINUTES
from gtfs_utndp.problem.study_area import Walks
from gtfs_utndp.routing.connection_scan import (
    BEFORE,
    BOARDED,
    READY,
    Connections,
    Scan,
    follow_riders,
    make_scan,
    make_walks,
    trip_seconds,
)
from gtfs_utndp.search.params import usable_cores

from ..city.tables import Stops
from ..city.timetable import NOT_AT_ALL, FeedStops, Timetable
from ..common.clock import Window
from .doors import Doors

LONGEST_TRIP_SECONDS = 120 * 60
MOST_DEPARTURES = 60
LEAST_TIME_TRANSFER, NO_TRANSFER = 2, 3
GOLDEN_RATIO = 0.618034


@dataclass(frozen=True, eq=False)
class DoorTimes:
    """By span of departures, origin and destination, over the departure minutes. Waiting at home counts."""

    mean: Floats
    median: Floats
    timed: Floats
    """What the best tenth of the minutes achieve."""

    def __getitem__(self, spans: slice) -> DoorTimes:
        return DoorTimes(self.mean[spans], self.median[spans], self.timed[spans])


@dataclass(frozen=True, eq=False)
class Rides:
    """What the trips of one span ride. Hops are rows of `hops`, whose trips are the timetable's departures."""

    hops: Connections
    trips: Floats
    boarded: Ints
    alighted: Ints
    before: Ints
    """The hop that was left for this ride, or -1."""
    ready: Ints
    """When it could have been boarded."""

    @property
    def transfer_wait_minutes(self) -> float:
        return float(self.trips @ ((self.hops.departure[self.boarded] - self.ready) * (self.before >= 0))) / 60


def _leaving(span: Window) -> Ints:
    """Every minute, or a sample of them. Even steps would fall in step with the buses."""
    minutes = ceil((span[1] - span[0]) / 60)
    count = min(minutes, MOST_DEPARTURES)
    steps = np.arange(count)
    return np.unique(span[0] + 60 * ((steps + steps * GOLDEN_RATIO % 1) * minutes / count).astype(int))


class DoorRouter:
    """Stops at one position are one stop to a walker, so all timetables with the given stops share their walks."""

    def __init__(self, doors: Doors, stops: Sequence[FeedStops | Stops]) -> None:
        city = doors.city
        degrees = np.unique(np.vstack([_positions(one) for one in stops]), axis=0)
        self.numbers = {position: number for number, position in enumerate(map(tuple, degrees.tolist()))}
        self.points = city.plane.metres(degrees)
        self.door_walks, self.on_foot = doors.walks_to(self.points)
        self.changes = city.footways.minutes(self.points, self.points, TRANSFER_WALK_MINUTES)

    def route(
        self, timetable: Timetable, spans: Sequence[Window], trips: Floats, *, follow_one_in: int = 1
    ) -> tuple[DoorTimes, list[Rides]]:
        """`trips` are by span, origin and destination. The rides are those of some origins, scaled to stand for all."""
        positions = map(tuple, _positions(timetable.stops).tolist())
        number = dict(zip(timetable.stops.stop_id, map(self.numbers.__getitem__, positions), strict=True))
        transfers = make_walks(*transfer_walks(timetable, number, *self.changes), len(self.points))
        figures, rides = np.zeros((3, len(spans), *self.on_foot.shape), np.float32), []
        for place, span in enumerate(spans):
            hops = _connections(timetable, number, self.points, (span[0], span[1] + LONGEST_TRIP_SECONDS))
            followed = trips[place] * (np.arange(len(self.on_foot)) % follow_one_in == 0)[:, None]
            followed = np.asarray(followed * trips[place].sum() / (followed.sum() or 1.0), float)
            make = partial(make_scan, hops, self.door_walks, transfers, _leaving(span), LONGEST_TRIP_SECONDS)
            with ThreadPoolExecutor(threads := usable_cores()) as pool:
                work = partial(self._from_doors, make, followed, figures[:, place])
                parts = list(pool.map(work, np.array_split(np.arange(len(self.on_foot)), 4 * threads)))
            rides.append(Rides(hops, *(np.concatenate(column) for column in zip(*chain(*parts), strict=True))))
        return DoorTimes(*figures / 60), rides

    def _from_doors(
        self, make: Callable[[], Scan], trips: Floats, figures: Floats, origins: Ints
    ) -> list[tuple[Floats, Ints, Ints, Ints, Ints]]:
        scan, rides = make(), list[tuple[Floats, Ints, Ints, Ints, Ints]]()
        count, alighting = len(scan.leaving), np.zeros(len(scan.legs))
        seconds = np.zeros((len(self.on_foot), count), np.int32)
        for origin in origins.tolist():
            trip_seconds(scan, origin, self.on_foot[origin], seconds)
            ranked = np.sort(seconds, axis=1)
            figures[:, origin] = ranked.mean(axis=1), ranked[:, count // 2], ranked[:, count // 10]
            if trips[origin].any() or not rides:
                follow_riders(scan, trips[origin], self.on_foot[origin], seconds, alighting)
                boarded = scan.legs[(alighted := np.flatnonzero(alighting)), BOARDED]
                rides.append(
                    (alighting[alighted], boarded, alighted, scan.legs[boarded, BEFORE], scan.legs[boarded, READY])
                )
        return rides


def _positions(stops: FeedStops | Stops) -> Floats:
    return np.column_stack([stops.lon, stops.lat]).round(6)


def _connections(timetable: Timetable, number: Mapping[str, int], points: Floats, span: Window) -> Connections:
    starts = timetable.departures.seconds
    running = np.flatnonzero((starts < span[1]) & (starts + timetable.run_seconds >= span[0]))
    parts = [np.zeros((7, 0))]
    for timing_number, rows in pd.Series(running).groupby(timetable.trips.timing[timetable.departures.trip[running]]):
        timing, runs = timetable.timings[timing_number], rows.to_numpy()[:, None]
        stops = np.array([number[stop_id] for stop_id in timing.stop_ids])
        arrivals, departures = (starts[runs] + own for own in timing.filled_in(points[stops]))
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


def transfer_walks(timetable: Timetable, number: Mapping[str, int], starts: Ints, ends: Ints, minutes: Floats) -> Walks:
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
    return Walks(table.start.to_numpy(int), table.end.to_numpy(int), table.seconds.to_numpy())


def gain_and_error(today: Floats, plan: Floats, trips: Floats) -> tuple[float, float]:
    """Per cent, from minutes and trips by span, origin and destination. The error is the doors', at 95%."""
    total = float((trips * today).sum(dtype=float)) or 1.0
    gain = 100 * float((trips * (today - plan)).sum(dtype=float)) / total
    # Each door's pull on the ratio. Doors are drawn evenly, so neighbours' differences give the variance.
    pull = (trips * (100 * (today - plan) - gain * today)).sum(axis=0, dtype=float) / total
    return gain, 1.96 * float(np.sqrt((np.diff(pull.sum(axis=0) + pull.sum(axis=1)) ** 2).sum() / 2))
