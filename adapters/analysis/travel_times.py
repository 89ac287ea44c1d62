"""The router of the timetable-based evaluation.

It gives the minutes between sample points, over a real timetable. A transfer needs time to spare,
since buses run late.

It turns a `Timetable` into connections, and runs `routing.connection_scan` from each point, for up
to 60 departure times in each span. Its arrays are by span, origin and destination.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
import pandas as pd

from gtfs_utndp._jit.lanes import word_rows
from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.places import TRANSFER_WALK_MINUTES
from gtfs_utndp.riders.routing.connection_scan import (
    Connections,
    Scan,
    count_within,
    make_scan,
    reach_from,
    transfer_wait_seconds,
    trip_ticks,
)
from gtfs_utndp.riders.routing.useful_walks import AllWalks, WalkLists
from gtfs_utndp.search.shared.params import usable_cores

from ..city.routing_inputs import stop_times_of, transfer_walks
from ..city.sample_points import PointSample
from ..city.tables import Stops
from ..city.timetable import NOT_AT_ALL, FeedStops, Timetable
from ..common.clock import Window

LONGEST_TRIP_SECONDS = 120 * 60
# The time that a transfer needs besides its walk. Two buses that are each 0 to 5 minutes late
# differ by 2 minutes, as a standard deviation, so a connection with this to spare is usually made.
CHANGE_MINUTES = 2.0
REACH_MINUTES = (30, 45, 60)
REACH_SECONDS = 60 * np.array(REACH_MINUTES, np.int64)
MOST_DEPARTURES = 60
FOLLOW_ONE_IN = 3
GOLDEN_RATIO = 0.618034
STANDARD_ERRORS_AT_95 = 1.96


@dataclass(frozen=True, eq=False)
class TravelTimes:
    """Minutes by span, origin and destination, over the departure times. Waiting at home counts."""

    mean: Floats
    median: Floats
    timed: Floats
    """What the best tenth of the minutes achieve."""
    reach: Floats
    """By span, origin and each of REACH_MINUTES: the opportunities within it, on average."""

    def __getitem__(self, spans: slice) -> TravelTimes:
        return TravelTimes(
            self.mean[spans], self.median[spans], self.timed[spans], self.reach[spans]
        )


def departure_times(span: Window) -> Ints:
    """List the departure times of a span: every minute, or a sample of them.

    The sample is uneven, since even steps would keep time with the buses.
    """
    minutes = ceil((span[1] - span[0]) / 60)
    count = min(minutes, MOST_DEPARTURES)
    steps = np.arange(count)
    uneven_steps = steps + steps * GOLDEN_RATIO % 1
    offset_minutes = (uneven_steps * minutes / count).astype(int)
    return np.unique(span[0] + 60 * offset_minutes)


class StopNumbers:
    """Numbers for the stops of several timetables. Stops at one position share a number."""

    def __init__(self, stops: Sequence[FeedStops | Stops]) -> None:
        self.degrees: Floats = np.unique(np.vstack([_positions(one) for one in stops]), axis=0)
        """By number: longitude and latitude."""
        self._numbers = {tuple(one): number for number, one in enumerate(self.degrees.tolist())}

    def by_id(self, timetable: Timetable) -> dict[str, int]:
        """Give the number of each of a timetable's stops."""
        positions = map(tuple, _positions(timetable.stops).tolist())
        numbers = map(self._numbers.__getitem__, positions)
        return dict(zip(timetable.stops.stop_id, numbers, strict=True))


class TimetableRouter:
    """Routes over any timetable that has the given stops.

    Trips end at the sample points, and start at those or
    at any `more_origins`, which are numbered after them.
    """

    def __init__(
        self,
        sample: PointSample,
        stops: Sequence[FeedStops | Stops],
        more_origins: Floats | None = None,
    ) -> None:
        city = sample.city
        self.stops = StopNumbers(stops)
        self.points = city.plane.metres(self.stops.degrees)
        self.access, self.on_foot = sample.walks_to(self.points, more_origins)
        self.changes = city.footways.minutes(self.points, self.points, TRANSFER_WALK_MINUTES)

    def opportunities_within(
        self,
        timetable: Timetable,
        walks: WalkLists,
        spans: Sequence[Window],
        opportunities: Floats,
        origins: Ints,
    ) -> Floats:
        """Give the `reach` of some origins alone, which is quicker than `route`."""
        number = self.stops.by_id(timetable)
        # A trip that is cut off must not count as within the limit.
        longest_seconds = int(REACH_SECONDS.max()) + 60
        reach = np.zeros((len(spans), len(self.on_foot), len(REACH_SECONDS)))
        threads = usable_cores()
        shares = [np.array(origins[thread::threads], np.int64) for thread in range(threads)]

        def count(make: Callable[[], Scan], own_reach: Floats, share: Ints) -> None:
            ticks = word_rows(len(opportunities))
            reach_from(make(), share, self.on_foot, opportunities, REACH_SECONDS, ticks, own_reach)

        for span, own_reach in zip(spans, reach, strict=True):
            hops = _connections(
                timetable, number, self.points, (span[0], span[1] + longest_seconds)
            )
            make = partial(make_scan, hops, walks, departure_times(span), longest_seconds)
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(partial(count, make, own_reach), shares))
        return reach[:, origins]

    def route(
        self, timetable: Timetable, spans: Sequence[Window], trips: Floats, opportunities: Floats
    ) -> tuple[TravelTimes, Floats]:
        """Route between all the points, and give each span's minutes of transfer waits.

        `trips` are by span, origin and destination, and `opportunities` by destination. The waits
        are those of some origins, scaled to stand for all.
        """
        number = self.stops.by_id(timetable)
        walks = self.useful_walks(timetable)
        origins = np.arange(len(self.on_foot))
        figures = np.zeros((3, len(spans), *self.on_foot.shape), np.float32)
        reach = np.zeros((len(spans), len(origins), len(REACH_SECONDS)))
        waited_seconds = np.zeros(len(spans))
        for index, span in enumerate(spans):
            hops = _connections(
                timetable, number, self.points, (span[0], span[1] + LONGEST_TRIP_SECONDS)
            )
            followed = np.where((origins % FOLLOW_ONE_IN == 0)[:, None], trips[index], 0)
            followed = np.asarray(followed * trips[index].sum() / (followed.sum() or 1.0), float)
            make = partial(make_scan, hops, walks, departure_times(span), LONGEST_TRIP_SECONDS)
            threads = usable_cores()
            with ThreadPoolExecutor(threads) as pool:
                work = partial(
                    self._from_origins,
                    make,
                    followed,
                    opportunities,
                    figures[:, index],
                    reach[index],
                )
                waited_seconds[index] = sum(
                    pool.map(work, [origins[thread::threads] for thread in range(threads)])
                )
        mean, median, timed = figures / 60
        return TravelTimes(mean, median, timed, reach), waited_seconds / 60

    def useful_walks(self, timetable: Timetable) -> WalkLists:
        """List the walks that a timetable's riders have a reason to take."""
        number = self.stops.by_id(timetable)
        starts, ends, minutes = self.changes
        transfers = transfer_walks(timetable, number, starts, ends, minutes + CHANGE_MINUTES)
        walks = AllWalks(self.access, transfers, len(self.on_foot), len(self.points))
        lists = walks.empty_lists()
        patterns = {
            (tuple(one.stop_ids), tuple(one.pickup), tuple(one.drop_off)): one
            for one in timetable.timings
        }
        for timing in patterns.values():
            walks.add_pattern(lists, stop_times_of(timing, number, self.points), timing.run_seconds)
        lists.list_transfers()
        return lists

    def _from_origins(
        self,
        make: Callable[[], Scan],
        trips: Floats,
        opportunities: Floats,
        figures: Floats,
        reach: Floats,
        origins: Ints,
    ) -> float:
        """Fill in the figures of some origins, and give their seconds of transfer waits."""
        scan = make()
        count = scan.departure_count
        alighting = np.zeros(len(scan.hops))
        ticks = word_rows(len(self.on_foot))
        waited_seconds = 0.0
        for origin in origins.tolist():
            trip_ticks(scan, origin, self.on_foot[origin], ticks)
            count_within(scan, ticks, opportunities, REACH_SECONDS, reach[origin])
            ranked = np.sort(ticks[:, :count].astype(np.int32), axis=1) << scan.tick_bits
            figures[:, origin] = ranked.mean(axis=1), ranked[:, count // 2], ranked[:, count // 10]
            if trips[origin].any():
                waited_seconds += transfer_wait_seconds(
                    scan, trips[origin], self.on_foot[origin], ticks, alighting
                )
        return waited_seconds


def _positions(stops: FeedStops | Stops) -> Floats:
    """Give the stops' longitudes and latitudes, rounded so that equal positions are found so."""
    return np.column_stack([stops.lon, stops.lat]).round(6)


def _connections(
    timetable: Timetable, number: Mapping[str, int], points: Floats, span: Window
) -> Connections:
    """List the hops of every trip that leave within a span, in order of departure."""
    starts = timetable.departures.seconds
    running = np.flatnonzero((starts < span[1]) & (starts + timetable.run_seconds >= span[0]))
    parts = [np.zeros((7, 0))]
    for timing_number, rows in pd.Series(running).groupby(
        timetable.trips.timing[timetable.departures.trip[running]]
    ):
        timing = timetable.timings[timing_number]
        departing = rows.to_numpy()[:, None]
        stops = np.array([number[stop_id] for stop_id in timing.stop_ids])
        arrivals, departures = (starts[departing] + own for own in timing.filled_in(points[stops]))
        boards = np.array(timing.pickup[:-1]) != NOT_AT_ALL
        alights = np.array(timing.drop_off[1:]) != NOT_AT_ALL
        columns = (
            departing,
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
    trip, start, end, departure, arrival, boards, alights = np.ascontiguousarray(
        hops[:, np.lexsort(hops[[4, 3]])]
    )
    return Connections(trip, start, end, departure, arrival, boards > 0, alights > 0)


def gain_and_error(today: Floats, plan: Floats, trips: Floats) -> tuple[float, float]:
    """Give the per cent of time saved, and its 95% sampling error.

    The minutes and the trips are by span, origin and destination.
    """
    total = float((trips * today).sum(dtype=float)) or 1.0
    gain = 100 * float((trips * (today - plan)).sum(dtype=float)) / total
    # Each point's influence on the ratio. Points are drawn evenly, so neighbours' differences give
    # the variance.
    influence = (trips * (100 * (today - plan) - gain * today)).sum(axis=0, dtype=float) / total
    by_point = influence.sum(axis=0) + influence.sum(axis=1)
    standard_error = float(np.sqrt((np.diff(by_point) ** 2).sum() / 2))
    return gain, STANDARD_ERRORS_AT_95 * standard_error
