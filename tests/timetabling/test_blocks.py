"""Blocks, against a matching over every pair of trips."""

from itertools import product

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp.timetabling.blocks import BlockTrips, next_trips, number_blocks, under_way
from gtfs_utndp.timetabling.fleet_size import fewest_buses


@given(seed=st.integers(0, 10_000))
def test_blocks_are_the_fewest_that_can_be_driven(seed):
    rng = np.random.default_rng(seed)
    count = 30
    start = rng.integers(0, 20_000, count)
    terminals = rng.uniform(0, 6000, (4, 2))
    block_trips = BlockTrips(
        start=start,
        end=start + rng.uniform(600, 3000, count),
        rest=rng.uniform(0, 400, count),
        ends_m=terminals[rng.integers(4, size=(count, 2))],
        known_next=np.full(count, -1),
        must_follow=np.zeros(count, bool),
    )

    def can_follow(one, other):
        metres = np.hypot(*(block_trips.ends_m[one, 1] - block_trips.ends_m[other, 0]))
        drive = 1.3 * metres / (30 / 3.6)
        rest = block_trips.rest[one]
        return start[other] - block_trips.end[one] >= (
            max(drive, rest) if metres <= 600 else drive + rest
        )

    graph = nx.empty_graph(2 * count)
    graph.add_edges_from(
        (one, count + other)
        for one, other in product(range(count), repeat=2)
        if can_follow(one, other)
    )
    following = next_trips(block_trips)
    assert all(can_follow(one, other) for one, other in enumerate(following) if other >= 0)
    fewest = count - len(nx.bipartite.maximum_matching(graph, range(count))) // 2
    assert (
        len(set(number_blocks(block_trips, following)))
        == fewest
        >= under_way(start, block_trips.end)[1].max()
    )
    assert fewest_buses(block_trips) == fewest


@given(seed=st.integers(0, 10_000))
def test_the_quick_count_of_buses_keeps_known_links_and_through_runs(seed):
    rng = np.random.default_rng(seed)
    count = 80
    start = np.sort(rng.integers(0, 20_000, count))
    terminals = rng.uniform(0, 3000, (5, 2))
    known_next = np.where(
        (np.arange(count) < count - 6) & (rng.random(count) < 0.6), np.arange(count) + 6, -1
    )
    block_trips = BlockTrips(
        start=start,
        end=start + rng.uniform(600, 1500, count),
        rest=rng.uniform(0, 900, count),
        ends_m=terminals[rng.integers(5, size=(count, 2))],
        known_next=known_next,
        must_follow=rng.random(count) < 0.3,
    )
    assert fewest_buses(block_trips) == np.count_nonzero(next_trips(block_trips) < 0)
