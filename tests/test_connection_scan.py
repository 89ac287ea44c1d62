"""The timetable router against its plain twin, which relaxes every trip and walk until nothing improves."""

from itertools import pairwise
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp.routing.connection_scan import (
    BEFORE,
    BOARDED,
    NEVER,
    Connections,
    follow_riders,
    make_scan,
    make_walks,
    trip_seconds,
)

STOPS, DOORS, LONGEST = 12, 4, 3000


def plain_seconds(trips, access, walks, origin, leaving):
    ready, alighted = dict.fromkeys(range(STOPS), inf), dict.fromkeys(range(STOPS), inf)
    ready |= {stop: leaving + seconds for (door, stop), seconds in access.items() if door == origin}
    for _ in trips:
        for calls in trips:
            aboard = False
            for stop, time, boards, alights in calls:
                if aboard and alights:
                    alighted[stop] = min(alighted[stop], time)
                aboard |= boards and ready[stop] <= time
        for (start, end), seconds in walks.items():
            ready[end] = min(ready[end], alighted[start] + seconds)
    return [
        min([LONGEST, *(alighted[stop] + s - leaving for (own, stop), s in access.items() if own == door)])
        for door in range(DOORS)
    ]


@given(seed=st.integers(0, 10_000))
def test_every_departure_minute_agrees_with_the_plain_twin(seed):
    rng = np.random.default_rng(seed)
    trips = [
        list(
            zip(
                rng.integers(STOPS, size=5),
                rng.integers(3000) + np.cumsum(rng.integers(1, 400, 5)),
                *(rng.random((2, 5)) < 0.8),
                strict=True,
            )
        )
        for _ in range(15)
    ]
    access = {(rng.integers(DOORS), rng.integers(STOPS)): rng.integers(600) for _ in range(10)}
    walks = {(stop, stop): 0 for stop in range(STOPS)} | {
        tuple(rng.integers(STOPS, size=2)): rng.integers(400) for _ in range(15)
    }
    hops = sorted(
        (a[1], b[1], trip, a[0], b[0], a[2], b[3]) for trip, calls in enumerate(trips) for a, b in pairwise(calls)
    )
    departure, arrival, trip, start, end, boards, alights = np.array(hops, np.int32).T.copy()
    door_walks, transfers = (
        make_walks(*np.array(list(own)).T, np.array(list(own.values())), size)
        for own, size in ((access, DOORS), (walks, STOPS))
    )
    leaving = np.arange(0, 2400, 120)
    scan = make_scan(
        Connections(trip, start, end, departure, arrival, boards > 0, alights > 0),
        door_walks,
        transfers,
        leaving,
        LONGEST,
    )
    seconds = np.zeros((DOORS, len(leaving)), np.int32)
    for origin in range(DOORS):
        trip_seconds(scan, origin, np.full(DOORS, NEVER, np.int32), seconds)
        assert seconds.T.tolist() == [plain_seconds(trips, access, walks, origin, minute) for minute in leaving]
        arriving, alighting = (seconds < LONGEST).mean(axis=1).sum(), np.zeros(len(hops))
        follow_riders(scan, np.ones(DOORS), np.full(DOORS, NEVER, np.int32), seconds, alighting)
        # Each rider boards first from the door, and each later ride can be caught from the one before.
        boarded = scan.legs[np.flatnonzero(alighting), BOARDED]
        assert alighting[alighting > 0][scan.legs[boarded, BEFORE] < 0].sum() == pytest.approx(arriving)
        for hop, before in zip(boarded, scan.legs[boarded, BEFORE], strict=True):
            assert (
                arrival[before] + walks[end[before], start[hop]] <= departure[hop]
                if before >= 0
                else (origin, start[hop]) in access
            )
