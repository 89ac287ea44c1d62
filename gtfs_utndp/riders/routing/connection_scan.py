"""Earliest arrivals from one point, for up to 64 departure times at once, to the second.

This is the connection scan of Dibbelt, Pajor, Strasser and Wagner. Each departure time is one lane
of a vector of 16-bit ticks since the first of them. Whoever can catch a trip could also have left
earlier, so a trip keeps only a count of the departure times that catch it.

Labels are arrays of shape (stops, 64), and a scan's answer is one of shape (points, 64).
"""

from __future__ import annotations

import numpy as np

from ..._jit import lanes
from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, inline, kernel
from ...arrays import Flags, Floats, Ints
from .useful_walks import UsefulWalks, WalkLists

NEVER = 2**16 - 1
TRIP, START, END, DEPARTURE, ARRIVAL = range(5)
CAUGHT, BOARDED_AT = range(2)


class Connections(Bundle):
    """Each hop of each trip, by departure and then by arrival. Times are seconds after midnight."""

    trip: Ints
    start: Ints
    end: Ints
    departure: Ints
    arrival: Ints
    boards: Flags
    alights: Flags


class Scan(Bundle):
    """A timetable, the walks, and one thread's labels."""

    hops: Ints
    """The connections as rows of trip, start, end, departure and arrival, in ticks.

    The last stop stands for none.
    """
    access: UsefulWalks
    egress: UsefulWalks
    transfers: UsefulWalks
    """From stops. Changing at one stop is a walk too."""
    leaving: Ints
    """One row: the departure times, rising, and then NEVER."""
    departure_count: int
    tick_bits: int
    """A tick is a second, or two if 16 bits cannot hold the seconds of the whole scan."""
    longest_seconds: int
    first_lanes: Ints
    """By a count: 0 in so many lanes, and NEVER in the rest."""
    ready: Ints
    """By stop: when one can board there."""
    alighted: Ints
    trips: Ints
    """By trip: the departure times that have CAUGHT it, and the hop last BOARDED_AT."""
    legs: Ints
    """By hop: the same, as they were after it."""
    arriving: Ints
    """The hops in order of the stop that they end at."""
    first_arriving: Ints
    walks_in: Ints
    """Rows of a transfer's start and its ticks, in order of the stop that it ends at."""
    first_walk_in: Ints


def make_scan(
    connections: Connections, walks: WalkLists, leaving: Ints, longest_seconds: int
) -> Scan:
    """Make one thread's labels, for departure times in rising order."""
    stop_rows = len(walks.transfers.count)
    tick_bits = int(leaving[-1] - leaving[0] + 2 * longest_seconds >= NEVER)
    columns = (
        connections.trip,
        np.where(connections.boards, connections.start, stop_rows - 1),
        np.where(connections.alights, connections.end, stop_rows - 1),
        np.minimum((connections.departure - leaving[0]) >> tick_bits, NEVER - 1),
        np.minimum((connections.arrival - leaving[0]) >> tick_bits, NEVER),
    )
    hops = np.column_stack(columns)[connections.departure >= leaving[0]].astype(np.uint32)
    leaving_ticks = lanes.word_rows(1)
    leaving_ticks.fill(NEVER)
    leaving_ticks[0, : len(leaving)] = (leaving - leaving[0]) >> tick_bits
    first_lanes = lanes.word_rows(lanes.WORD_LANES + 1)
    first_lanes[:] = np.triu(np.full(first_lanes.shape, NEVER))
    arriving = np.argsort(hops[:, END], kind="stable")
    starts, stops, seconds = walks.transfers.listed()
    by_end = np.argsort(stops, kind="stable")
    return Scan(
        hops=hops,
        access=walks.access,
        egress=walks.egress,
        transfers=walks.transfers,
        leaving=leaving_ticks,
        departure_count=len(leaving),
        tick_bits=tick_bits,
        longest_seconds=longest_seconds,
        first_lanes=first_lanes,
        ready=lanes.word_rows(stop_rows),
        alighted=lanes.word_rows(stop_rows),
        trips=np.zeros((connections.trip.max(initial=0) + 1, 2), np.uint32),
        legs=np.zeros((len(hops), 2), np.uint32),
        arriving=arriving,
        first_arriving=np.searchsorted(hops[arriving, END], np.arange(stop_rows + 1)),
        walks_in=np.column_stack([starts, seconds.astype(int) >> tick_bits])[by_end].astype(
            np.int64
        ),
        first_walk_in=np.searchsorted(stops[by_end], np.arange(stop_rows + 1)),
    )


@inline
def _walk_ticks(scan: Scan, walks: UsefulWalks, walk: int) -> int:
    return int(min(walks.seconds[walk] >> scan.tick_bits, NEVER))


@helper
def _ride(scan: Scan) -> None:
    walks = scan.transfers
    for hop in range(len(scan.hops)):
        trip = scan.hops[hop, TRIP]
        ready = lanes.read(scan.ready, scan.hops[hop, START])
        catching = lanes.count_at_most(ready, lanes.spread_word(scan.hops[hop, DEPARTURE]))
        caught = np.int64(scan.trips[trip, CAUGHT])
        boarded_at = hop if catching > caught else np.int64(scan.trips[trip, BOARDED_AT])
        caught = max(caught, catching)
        scan.trips[trip, CAUGHT] = scan.legs[hop, CAUGHT] = caught
        scan.trips[trip, BOARDED_AT] = scan.legs[hop, BOARDED_AT] = boarded_at

        stop = scan.hops[hop, END]
        arrives = lanes.add(
            lanes.spread_word(scan.hops[hop, ARRIVAL]), lanes.read(scan.first_lanes, caught)
        )
        alighted = lanes.read(scan.alighted, stop)
        if lanes.any_less(arrives, alighted):
            lanes.write(scan.alighted, stop, lanes.least(arrives, alighted))
            for walk in range(walks.first[stop], walks.first[stop] + walks.count[stop]):
                walked = lanes.add(arrives, lanes.spread_word(_walk_ticks(scan, walks, walk)))
                lanes.write(
                    scan.ready,
                    walks.stop[walk],
                    lanes.least(walked, lanes.read(scan.ready, walks.stop[walk])),
                )


@kernel
def trip_ticks(scan: Scan, origin: int, on_foot_seconds: Ints, ticks: Ints) -> None:
    """Fill in how long the trip takes, by point and departure time.

    It takes at most the longest trip's time, or the time on foot.
    """
    scan.ready.fill(NEVER)
    scan.alighted.fill(NEVER)
    scan.alighted[-1].fill(0)
    scan.trips.fill(0)
    leaving = lanes.read(scan.leaving, 0)
    walks = scan.access
    for walk in range(walks.first[origin], walks.first[origin] + walks.count[origin]):
        lanes.write(
            scan.ready,
            walks.stop[walk],
            lanes.add(leaving, lanes.spread_word(_walk_ticks(scan, walks, walk))),
        )
    _ride(scan)
    walks = scan.egress
    for point in range(len(ticks)):
        arrives = lanes.spread_word(NEVER)
        for walk in range(walks.first[point], walks.first[point] + walks.count[point]):
            alighted = lanes.read(scan.alighted, walks.stop[walk])
            arrives = lanes.least(
                arrives, lanes.add(alighted, lanes.spread_word(_walk_ticks(scan, walks, walk)))
            )
        most = min(on_foot_seconds[point], scan.longest_seconds) >> scan.tick_bits
        lanes.write(
            ticks, point, lanes.least(lanes.subtract(arrives, leaving), lanes.spread_word(most))
        )


@kernel
def count_within(
    scan: Scan, ticks: Ints, opportunities: Floats, limits_seconds: Ints, counts: Floats
) -> None:
    """After `trip_ticks`: fill in the opportunities within each limit, as a mean over departures.

    The limits must be under the scan's longest trip.
    """
    # A lane with no departure time takes no time at all.
    unused_lanes = lanes.WORD_LANES - scan.departure_count
    for place in range(len(limits_seconds)):
        limit = lanes.spread_word(limits_seconds[place] >> scan.tick_bits)
        total = 0.0
        for point in range(len(opportunities)):
            in_time = lanes.count_at_most(lanes.read(ticks, point), limit) - unused_lanes
            total += in_time * opportunities[point]
        counts[place] = total / scan.departure_count


@kernel
def reach_from(
    scan: Scan,
    origins: Ints,
    on_foot_seconds: Ints,
    opportunities: Floats,
    limits_seconds: Ints,
    ticks: Ints,
    counts: Floats,
) -> None:
    """Route from each of some origins, and fill in its row of `counts`."""
    for origin in origins:
        trip_ticks(scan, origin, on_foot_seconds[origin], ticks)
        count_within(scan, ticks, opportunities, limits_seconds, counts[origin])


@helper
def _hop_to(scan: Scan, stop: int, lane: int) -> int:
    """Find the hop after which a lane's rider alights at a stop."""
    for hop in scan.arriving[scan.first_arriving[stop] : scan.first_arriving[stop + 1]]:
        if scan.hops[hop, ARRIVAL] == scan.alighted[stop, lane] and scan.legs[hop, CAUGHT] > lane:
            return int(hop)
    return -1


@helper
def _hop_before(scan: Scan, stop: int, lane: int) -> int:
    """Find the hop that a lane's rider left to board at a stop, or -1 from the origin."""
    for walk in range(scan.first_walk_in[stop], scan.first_walk_in[stop + 1]):
        start = scan.walks_in[walk, 0]
        if scan.alighted[start, lane] + scan.walks_in[walk, 1] == scan.ready[stop, lane]:
            return _hop_to(scan, start, lane)
    return -1


@helper
def _alight_for(
    scan: Scan, point: int, ticks: Ints, most: int, trips: float, alighting: Floats
) -> None:
    """Add the riders to one point to the hops after which they alight.

    Neighbouring lanes mostly share one.
    """
    walks = scan.egress
    hop = -1
    arrival = -1
    for lane in range(scan.departure_count):
        if ticks[lane] >= most:
            continue
        if np.int64(scan.leaving[0, lane]) + ticks[lane] != arrival:
            arrival = np.int64(scan.leaving[0, lane]) + ticks[lane]
            for walk in range(walks.first[point], walks.first[point] + walks.count[point]):
                if (
                    scan.alighted[walks.stop[walk], lane] + _walk_ticks(scan, walks, walk)
                    == arrival
                ):
                    hop = _hop_to(scan, walks.stop[walk], lane)
                    break
        alighting[hop] += trips / scan.departure_count


@kernel
def transfer_wait_seconds(
    scan: Scan, trips: Floats, on_foot_seconds: Ints, ticks: Ints, alighting: Floats
) -> float:
    """After `trip_ticks`: add up what the trips to each point wait at their transfers.

    Each rider leaves as late as will do, so no wait is one that could have been spent at home.
    `alighting` is filled in, by hop, with the trips that alight after it.
    """
    alighting.fill(0.0)
    for point in range(len(ticks)):
        if trips[point] > 0:
            most = min(on_foot_seconds[point], scan.longest_seconds) >> scan.tick_bits
            _alight_for(scan, point, ticks[point], most, trips[point], alighting)
    waited = 0.0
    for hop in range(len(alighting) - 1, -1, -1):
        if alighting[hop] > 0:
            boarded_at = scan.legs[hop, BOARDED_AT]
            stop = scan.hops[boarded_at, START]
            lane = int(np.int64(scan.legs[hop, CAUGHT]) - 1)
            before = _hop_before(scan, stop, lane)
            if before >= 0:
                alighting[before] += alighting[hop]
                waited += alighting[hop] * (
                    np.int64(scan.hops[boarded_at, DEPARTURE]) - scan.ready[stop, lane]
                )
    return waited * (1 << scan.tick_bits)
