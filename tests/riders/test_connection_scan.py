"""The timetable router against its plain twin, which relaxes every trip and walk until nothing
improves.
"""

from itertools import pairwise
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp._jit.lanes import word_rows
from gtfs_utndp.problem.study_area import StopTimes, StopWalks
from gtfs_utndp.riders.routing.connection_scan import (
    NEVER,
    Connections,
    count_within,
    make_scan,
    reach_from,
    transfer_wait_seconds,
    trip_ticks,
)
from gtfs_utndp.riders.routing.useful_walks import AllWalks

STOPS = 12
DOORS = 4
LONGEST = 3000


def plain_seconds(trips, access, walks, origin, leaving):
    ready = dict.fromkeys(range(STOPS), inf)
    alighted = dict.fromkeys(range(STOPS), inf)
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
        min(
            [
                LONGEST,
                *(alighted[stop] + s - leaving for (own, stop), s in access.items() if own == door),
            ]
        )
        for door in range(DOORS)
    ]


def scan_of(trips, access, walks, leaving):
    """With every walk kept: each stop is a pattern of its own."""
    hops = sorted(
        (a[1], b[1], trip, a[0], b[0], a[2], b[3])
        for trip, calls in enumerate(trips)
        for a, b in pairwise(calls)
    )
    departure, arrival, trip, start, end, boards, alights = np.array(hops, np.int32).T.copy()
    listed = (
        StopWalks(*np.array(list(own)).T, np.array(list(own.values()))) for own in (access, walks)
    )
    every_walk = AllWalks(*listed, DOORS, STOPS)
    lists = every_walk.empty_lists()
    for stop in range(STOPS):
        every_walk.add_pattern(
            lists, StopTimes(np.full(2, stop), np.zeros(2), np.ones(2, bool), np.ones(2, bool)), 0
        )
    lists.list_transfers()
    return make_scan(
        Connections(trip, start, end, departure, arrival, boards > 0, alights > 0),
        lists,
        leaving,
        LONGEST,
    )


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
    leaving = np.arange(0, 2400, 120)
    scan = scan_of(trips, access, walks, leaving)
    ticks = word_rows(DOORS)
    jobs = rng.random(DOORS)
    limits = np.array([900, 1800, 2700])
    counts = np.zeros(len(limits))
    all_counts = np.zeros((DOORS, len(limits)))
    on_foot = np.full((DOORS, DOORS), NEVER, np.int32)
    reach_from(scan, np.arange(DOORS), on_foot, jobs, limits, ticks, all_counts)
    for origin in range(DOORS):
        trip_ticks(scan, origin, np.full(DOORS, NEVER, np.int32), ticks)
        expected = [plain_seconds(trips, access, walks, origin, minute) for minute in leaving]
        assert ticks[:, : len(leaving)].T.tolist() == expected
        count_within(scan, ticks, jobs, limits, counts)
        within = [np.mean((np.array(expected) <= limit) @ jobs) for limit in limits]
        assert counts.tolist() == all_counts[origin].tolist() == pytest.approx(within)


@pytest.mark.parametrize("last_departure", [0, 80_000])
def test_a_rider_waits_at_a_transfer_only_for_what_leaving_later_would_not_save(last_departure):
    """Two buses reach stop 1 in time for the one that leaves stop 2, a minute's walk away, at 1,000
    s.
    """
    first_rides = [[(0, start, True, True), (1, start + 300, True, True)] for start in (100, 500)]
    trips = [*first_rides, [(2, 1000, True, True), (3, 1400, True, True)]]
    leaving = np.unique([0, 400, last_departure])
    scan = scan_of(trips, {(0, 0): 0, (1, 3): 20}, {(1, 2): 60}, leaving)
    ticks = word_rows(DOORS)
    on_foot = np.full(DOORS, NEVER, np.int32)
    alighting = np.zeros(3)
    trip_ticks(scan, 0, on_foot, ticks)
    assert (ticks[1, :2] << scan.tick_bits).tolist() == [1420, 1020]
    waited = transfer_wait_seconds(
        scan, np.full(DOORS, float(scan.departure_count)), on_foot, ticks, alighting
    )
    assert (waited, alighting.tolist()) == (2 * 140, [0, 2, 2])
