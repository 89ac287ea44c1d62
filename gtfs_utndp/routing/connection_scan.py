"""Earliest arrivals from one door, for every departure minute at once (after Dibbelt, Pajor, Strasser and Wagner).

Whoever can catch a trip could also have left earlier. So a trip keeps only the latest departure that catches it, and
every label rises with the departure. Times are seconds.
"""

from __future__ import annotations

import numpy as np

from .._jit.bundle import Bundle
from .._jit.decorators import helper, inline, kernel
from ..arrays import Flags, Floats, Ints

NEVER = 2**30
FOR_READY, FOR_ALIGHTED = range(2)
BOARDED, BEFORE, READY = range(3)


class WalkTimes(Bundle):
    """The walks from each start lie from `first[start]` up to `first[start + 1]`."""

    first: Ints
    stop: Ints
    seconds: Ints


class Connections(Bundle):
    """Each hop of each trip, by departure and then by arrival."""

    trip: Ints
    start: Ints
    end: Ints
    departure: Ints
    arrival: Ints
    boards: Flags
    alights: Flags


class Scan(Bundle):
    """A timetable, the walks, and one thread's labels."""

    connections: Connections
    door_walks: WalkTimes
    transfers: WalkTimes
    """From stops. Changing at one stop is a walk too."""
    leaving: Ints
    """The departures from the door, rising."""
    longest: int
    ready: Ints
    """By stop and departure: when one can board there."""
    alighted: Ints
    caught: Ints
    """By trip: the latest departure that catches it, or -1."""
    reached_by: Ints
    """The hop after which one alighted, for `ready` and for `alighted`; -1 for a walk from the door."""
    boarded: Ints
    """By trip: the hop at which that departure boards it."""
    legs: Ints
    """By hop: for one who alights after it, the hop BOARDED. For one who boards it, the hop BEFORE, and when READY."""


def make_walks(starts: Ints, stops: Ints, seconds: Floats, size: int) -> WalkTimes:
    order = np.argsort(starts, kind="stable")
    first = np.searchsorted(starts[order], np.arange(size + 1)).astype(np.int64)
    return WalkTimes(first, stops[order].astype(np.uint32), np.rint(seconds[order]).astype(np.int32))


def make_scan(
    connections: Connections, door_walks: WalkTimes, transfers: WalkTimes, leaving: Ints, longest: int
) -> Scan:
    ready, alighted = np.zeros((2, len(transfers.first) - 1, len(leaving)), np.int32)
    caught = np.zeros(connections.trip.max(initial=0) + 1, np.int32)
    paths = np.zeros((2, *ready.shape), np.int32), np.zeros_like(caught), np.zeros((len(connections.trip), 3), np.int32)
    return Scan(connections, door_walks, transfers, leaving.astype(np.int32), longest, ready, alighted, caught, *paths)


@inline
def _lower(labels: Ints, reached_by: Ints, latest: int, time: int, hop: int) -> None:
    while latest >= 0 and labels[latest] > time:
        labels[latest], reached_by[latest] = time, hop
        latest -= 1


@helper
def _ride(scan: Scan) -> None:
    hops, walks, last = scan.connections, scan.transfers, len(scan.leaving) - 1
    for hop in range(len(hops.trip)):
        latest = scan.caught[hops.trip[hop]]
        if hops.boards[hop]:
            while latest < last and scan.ready[hops.start[hop], latest + 1] <= hops.departure[hop]:
                latest += 1
            if latest > scan.caught[hops.trip[hop]]:
                scan.caught[hops.trip[hop]], scan.boarded[hops.trip[hop]] = latest, hop
                scan.legs[hop, BEFORE] = scan.reached_by[FOR_READY, hops.start[hop], latest]
                scan.legs[hop, READY] = scan.ready[hops.start[hop], latest]
        stop, time = hops.end[hop], hops.arrival[hop]
        in_time = latest >= 0 and time < scan.leaving[latest] + scan.longest
        if in_time and hops.alights[hop] and time < scan.alighted[stop, latest]:
            scan.legs[hop, BOARDED] = scan.boarded[hops.trip[hop]]
            _lower(scan.alighted[stop], scan.reached_by[FOR_ALIGHTED, stop], latest, time, hop)
            for walk in range(walks.first[stop], walks.first[stop + 1]):
                to = walks.stop[walk]
                _lower(scan.ready[to], scan.reached_by[FOR_READY, to], latest, time + walks.seconds[walk], hop)


@kernel
def trip_seconds(scan: Scan, origin: int, on_foot: Ints, seconds: Ints) -> None:
    """Fill in, by door and departure, the time that the trip takes: at most `longest`, or the time on foot."""
    walks, leaving = scan.door_walks, scan.leaving
    scan.ready.fill(NEVER)
    scan.alighted.fill(NEVER)
    scan.caught.fill(-1)
    for walk in range(walks.first[origin], walks.first[origin + 1]):
        for minute in range(len(leaving)):
            scan.ready[walks.stop[walk], minute] = leaving[minute] + walks.seconds[walk]
            scan.reached_by[FOR_READY, walks.stop[walk], minute] = -1
    _ride(scan)
    for door in range(len(seconds)):
        arrival, most = seconds[door], min(on_foot[door], scan.longest)
        arrival.fill(NEVER)
        for walk in range(walks.first[door], walks.first[door + 1]):
            alighted, egress = scan.alighted[walks.stop[walk]], walks.seconds[walk]
            for minute in range(len(leaving) if alighted[0] < NEVER else 0):
                arrival[minute] = min(arrival[minute], np.int32(alighted[minute] + egress))
        for minute in range(len(leaving)):
            arrival[minute] = min(arrival[minute] - leaving[minute], most)


@kernel
def follow_riders(scan: Scan, trips: Floats, on_foot: Ints, seconds: Ints, alighting: Floats) -> None:
    """After `trip_seconds`: fill in, by hop, the trips to all doors that alight after it. `seconds` is used up.

    Each rider leaves as late as will do, so no wait at a transfer is one that could have been spent at home.
    """
    walks, leaving = scan.door_walks, scan.leaving
    alighting.fill(0.0)
    for door in range(len(seconds)):
        taken, most = seconds[door], min(on_foot[door], scan.longest)
        for walk in range(walks.first[door], walks.first[door + 1] if trips[door] > 0 else 0):
            stop, egress = walks.stop[walk], walks.seconds[walk]
            for minute in range(len(leaving) if scan.alighted[stop, 0] < NEVER else 0):
                if scan.alighted[stop, minute] + egress - leaving[minute] == taken[minute] and taken[minute] < most:
                    alighting[scan.reached_by[FOR_ALIGHTED, stop, minute]] += trips[door] / len(leaving)
                    taken[minute] = NEVER
    for hop in range(len(alighting) - 1, -1, -1):
        if alighting[hop] > 0 and scan.legs[scan.legs[hop, BOARDED], BEFORE] >= 0:
            alighting[scan.legs[scan.legs[hop, BOARDED], BEFORE]] += alighting[hop]
