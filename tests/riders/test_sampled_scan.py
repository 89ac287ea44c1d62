"""The timetable search's routing kernels against their plain twins."""

from collections import defaultdict
from itertools import groupby
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from gtfs_utndp._jit.lanes import BYTE_LANES, byte_rows
from gtfs_utndp.problem.study_area import StopTimes, StopWalks
from gtfs_utndp.riders.routing.sampled_scan import (
    LATENESS_ROWS,
    LATENESS_STRIDE,
    Batches,
    Labels,
    Timetable,
    compare,
    replace_lines,
)
from gtfs_utndp.riders.routing.useful_walks import AllWalks
from gtfs_utndp.search.timetable.candidate import weight_near_stops
from gtfs_utndp.search.timetable.connections import in_order_of_departure, write_connections

STOPS = 14
POINTS = 6
LINES = 5
BATCHES = 2
DESTINATIONS = 4
GROUPS = 2
seeds = st.integers(0, 10_000)


def random_walks(rng, starts, count):
    pairs = np.unique(
        np.column_stack([rng.integers(starts, size=count), rng.integers(STOPS, size=count)]), axis=0
    )
    return StopWalks(*pairs.T, rng.uniform(0, 500, len(pairs)))


def random_patterns(rng):
    return [
        StopTimes(rng.permutation(STOPS)[:6], np.sort(rng.random(6)), *(rng.random((2, 6)) < 0.9))
        for _ in range(LINES)
    ]


def as_minutes(lists):
    kept = {}
    for start, (first, count) in enumerate(
        zip(lists.first.tolist(), lists.count.tolist(), strict=True)
    ):
        kept |= {
            (start, int(lists.stop[at])): int(lists.minutes[at])
            for at in range(first, first + count)
        }
    return kept


def plain_minutes(connections, previous, late, access, egress, transfers, origin, leaving):
    """Take the connections in turn, for one rider. Give the minutes and the cost to each point.

    A label is an earliest time and a least cost. A walk costs double, and a transfer 5 more.
    Nobody changes between two connections that are timetabled to leave in the same minute.
    """
    ready, alighted = (defaultdict(lambda: np.array([inf, inf])) for _ in range(2))
    for (point, stop), minutes in access.items():
        if point == origin:
            ready[stop] = leaving + np.array([minutes, 2 * minutes])
    aboard = {}
    for departure, rows in groupby(connections, lambda row: row[0]):
        for _, arrival, start, end, number, line_direction in rows:
            trip = 6 * (line_direction // 2) + number
            aboard.setdefault(trip, aboard.get(previous[trip], inf))
            time, cost = ready[start]
            if time <= departure + late[line_direction]:
                aboard[trip] = min(aboard[trip], cost - time)
            if aboard[trip] < inf and end < STOPS:
                label = arrival + late[line_direction] + np.array([0, aboard[trip]])
                alighted[end] = np.minimum(alighted[end], label)
        for (start, stop), minutes in transfers.items():
            walked = alighted[start] + (minutes, 2 * minutes + 5)
            ready[stop] = np.minimum(ready[stop], walked)
    arrivals = np.full((POINTS, 2), inf)
    for (point, stop), minutes in egress.items():
        arrivals[point] = np.minimum(arrivals[point], alighted[stop] + (minutes, 2 * minutes))
    return arrivals - leaving


def random_connections(rng, patterns):
    """Each line has six trips. The kernel that writes them is checked on the way."""
    parts = []
    for line, visits in enumerate(patterns):
        starts = rng.integers(20_000, 30_000, 6)
        seconds = rng.integers(600, 3000, 6)
        stops = np.array(
            [np.where(allowed, visits.stops, STOPS) for allowed in (visits.boards, visits.alights)]
        )
        trips = np.array([np.zeros(6, int), starts, seconds, 2 * line + np.arange(6) % 2])
        found = np.zeros((30, 6), np.uint16)
        count = write_connections(
            np.array([0, 6]), stops, visits.time_shares, trips, 340, 500, found
        )
        minutes = np.floor((starts[:, None] + seconds[:, None] * visits.time_shares) / 60 + 0.5)
        assert found[:count].tolist() == [
            [
                minutes[trip, at],
                minutes[trip, at + 1],
                stops[0, at],
                stops[1, at + 1],
                trip,
                trips[3, trip],
            ]
            for trip in range(6)
            for at in range(5)
            if 340 <= minutes[trip, at] < 500
        ]
        parts.append(found[:count])
    return in_order_of_departure(np.concatenate(parts))


def random_batches(rng):
    lateness = byte_rows(LATENESS_ROWS)
    lateness[:] = rng.integers(6, size=lateness.shape)
    on_foot = rng.choice([25, 120, 120, 120], (BATCHES * DESTINATIONS, 16))
    return Batches(
        cost_on_foot=np.minimum(2 * on_foot, 140).astype(np.uint8),
        costs_today=rng.uniform(200, 1000, on_foot.shape).astype(np.float32),
        least_costs_today=np.zeros(on_foot.shape, np.float32),
        walk_costs=np.minimum(2 * np.arange(256), 140).astype(np.uint8),
        transfer_minutes=5,
        period=np.zeros(BATCHES, np.uint32),
        start_minute=np.array([340, 400]),
        origins=rng.integers(POINTS, size=(BATCHES, 16)).astype(np.uint32),
        leaving=rng.integers(60, size=(BATCHES, BYTE_LANES)).astype(np.uint8),
        destinations=rng.integers(POINTS, size=(BATCHES, DESTINATIONS)).astype(np.uint32),
        on_foot=on_foot.astype(np.uint8),
        trips=rng.random((BATCHES * DESTINATIONS, 16), np.float32),
        people=rng.random((BATCHES, 16), np.float32),
        opportunities=rng.random((BATCHES, DESTINATIONS), np.float32),
        group_shares=rng.random((BATCHES * GROUPS, 16), np.float32),
        lateness=lateness,
    )


@settings(max_examples=4)
@given(seed=seeds, is_today=st.booleans())
def test_a_batch_agrees_with_routing_each_rider_alone(seed, is_today):
    rng = np.random.default_rng(seed)
    patterns = random_patterns(rng)
    batches = random_batches(rng)
    walks = AllWalks(random_walks(rng, POINTS, 25), random_walks(rng, STOPS, 60), POINTS, STOPS)
    lists = walks.empty_lists()
    for line, visits in enumerate(patterns):
        walks.add_pattern(lists, visits, 1500, line)
    lists.list_transfers()
    previous = np.where(rng.random(6 * LINES) < 0.5, rng.permutation(6 * LINES), range(6 * LINES))
    first_trip = 6 * np.arange(LINES, dtype=np.uint32)
    timetable = Timetable(random_connections(rng, patterns), first_trip, previous.astype(np.uint32))
    by_stop = [byte_rows(STOPS + 1) for _ in range(4)]
    working = (*by_stop, byte_rows(6 * LINES), np.zeros(6 * LINES, np.uint8))
    labels = Labels(lists.access, lists.egress, lists.transfers, *working, np.zeros(200, np.uint32))
    sums = np.zeros((BATCHES, batches.sum_count))
    worth = np.array([[-1.0, 0.5, 2.0, -0.3, 0.7, 0.0, 1.5]])
    all_trips = batches.trips.copy()
    gain, routed = compare(
        labels, batches, np.arange(BATCHES), timetable, is_today, worth, sums + 1, -inf, sums
    )

    kept = [as_minutes(own) for own in (lists.access, lists.egress, lists.transfers)]
    for batch, start in enumerate(batches.start_minute.tolist()):
        connections = [
            row for row in timetable.connections.tolist() if start <= row[0] < start + 180
        ]
        taken = np.zeros((BYTE_LANES, DESTINATIONS, 2))
        for lane in range(BYTE_LANES):
            late = batches.lateness[LATENESS_STRIDE * batch :, lane].tolist()
            origin = batches.origins[batch, lane % 16]
            leaving = start + int(batches.leaving[batch, lane])
            taken[lane] = plain_minutes(connections, previous, late, *kept, origin, leaving)[
                batches.destinations[batch]
            ]
        pairs = slice(batch * DESTINATIONS, (batch + 1) * DESTINATIONS)
        taken = taken.reshape(8, 16, DESTINATIONS, 2)
        costs = np.minimum(taken[..., 1], batches.cost_on_foot[pairs].T)
        taken = np.minimum(taken[..., 0], batches.on_foot[pairs].T)
        within_reach = (
            np.clip((67 - taken) / 30, 0, 1) @ batches.opportunities[batch] * batches.people[batch]
        )
        trips = all_trips[pairs].T
        if is_today:
            trips = trips * (costs < 140).all(axis=0)
            assert batches.costs_today[pairs].T.tolist() == costs.sum(axis=0).tolist()
            assert batches.least_costs_today[pairs].T.tolist() == costs.min(axis=0).tolist()
        losses = np.maximum(costs.mean(axis=0) - batches.costs_today[pairs].T / 8 - 5, 0)
        expected = [(costs * trips).sum(), 8 * (losses * trips).sum(), within_reach.sum()]
        for shares in batches.group_shares[GROUPS * batch : GROUPS * (batch + 1)]:
            expected += [(costs * trips * shares[:, None]).sum(), (within_reach * shares).sum()]
        assert sums[batch] == pytest.approx(expected, rel=1e-4)
    assert (gain, routed) == pytest.approx((((sums - 1) * worth).sum(), BATCHES))


@given(seed=seeds)
def test_the_walks_kept_are_those_that_beat_their_neighbours_along_a_pattern(seed):
    rng = np.random.default_rng(seed)
    access = random_walks(rng, POINTS, 50)
    transfers = random_walks(rng, STOPS, 120)
    walks = AllWalks(access, transfers, POINTS, STOPS)
    patterns = random_patterns(rng)
    lists = walks.empty_lists()
    for visits in patterns:
        walks.add_pattern(lists, visits, 900)
    lists.list_transfers()

    def useful(own, *, to_board):
        seconds = dict(zip(zip(own.start, own.stop, strict=True), own.seconds, strict=True))
        found = set()
        for visits, start in ((visits, start) for visits in patterns for start in range(STOPS)):
            places = [
                at
                for at in range(6)
                if (visits.boards[at] and at < 5 if to_board else visits.alights[at] and at)
            ]
            clock = 900 * visits.time_shares * (-1 if to_board else 1)
            costs = [
                inf,
                *(seconds.get((start, visits.stops[at]), inf) + clock[at] for at in places),
                inf,
            ]
            best = [
                at
                for rank, at in enumerate(places)
                if inf > costs[rank + 1] == min(costs[rank : rank + 3])
            ]
            found |= {(start, visits.stops[at]) for at in best}
        return found

    assert as_minutes(lists.access).keys() == useful(access, to_board=True)
    assert as_minutes(lists.egress).keys() == useful(access, to_board=False)
    arriving = {pair[::-1] for pair in useful(walks.backwards, to_board=False)}
    assert as_minutes(lists.transfers).keys() == useful(transfers, to_board=True) & arriving


@given(seed=seeds)
def test_replacing_lines_gives_the_connections_of_the_new_timetable_in_order(seed):
    rng = np.random.default_rng(seed)
    before, after = (random_connections(rng, random_patterns(rng)) for _ in range(2))
    is_replaced = (rng.random(LINES) < 0.4).astype(np.uint8)
    added = after[is_replaced[after[:, 5] // 2] > 0]
    merged = np.zeros((400, 6), np.uint16)
    size = replace_lines(before, is_replaced, added, merged)
    expected = in_order_of_departure(
        np.concatenate([before[is_replaced[before[:, 5] // 2] == 0], added])
    )
    assert merged[:size].tolist() == expected.tolist()


@given(seed=seeds)
def test_the_weight_near_stops_is_that_of_a_matrix_product(seed):
    rng = np.random.default_rng(seed)
    near = csr_array(rng.random((30, STOPS)) < 0.1)
    weights = rng.random(30)
    chosen = rng.random(STOPS) < 0.5
    assert weight_near_stops(near.indptr, near.indices, weights, chosen) == pytest.approx(
        weights @ (near @ chosen)
    )
