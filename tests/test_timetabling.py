"""Blocks and departure minutes, against searches that try everything."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp.timetabling.blocks import Duties, next_trips, number_blocks, under_way
from gtfs_utndp.timetabling.phases import PhaseProblem, Series, choose_phases


@given(seed=st.integers(0, 10_000))
def test_blocks_are_the_fewest_that_can_be_driven(seed):
    rng, count = np.random.default_rng(seed), 30
    start, terminals = rng.integers(0, 20_000, count), rng.uniform(0, 6000, (4, 2))
    duties = Duties(
        start=start,
        end=start + rng.uniform(600, 3000, count),
        rest=rng.uniform(0, 400, count),
        ends_m=terminals[rng.integers(4, size=(count, 2))],
        known_next=np.full(count, -1),
        must_follow=np.zeros(count, bool),
    )

    def can_follow(one, other):
        metres = np.hypot(*(duties.ends_m[one, 1] - duties.ends_m[other, 0]))
        drive, rest = 1.3 * metres / (30 / 3.6), duties.rest[one]
        return start[other] - duties.end[one] >= (max(drive, rest) if metres <= 600 else drive + rest)

    graph = nx.empty_graph(2 * count)
    graph.add_edges_from(
        (one, count + other) for one, other in product(range(count), repeat=2) if can_follow(one, other)
    )
    following = next_trips(duties)
    assert all(can_follow(one, other) for one, other in enumerate(following) if other >= 0)
    fewest = count - len(nx.bipartite.maximum_matching(graph, range(count))) // 2
    assert len(set(number_blocks(duties, following))) == fewest >= under_way(start, duties.end)[1].max()


@given(seed=st.integers(0, 10_000))
def test_chosen_phases_are_close_to_the_best_of_all(seed):
    rng, sizes = np.random.default_rng(seed), [3, 4, 5, 4]
    series = [
        Series(
            cost=rng.uniform(0, 0.02, size),
            hours=np.zeros(size),
            periods=range(1),
            on_road=np.zeros((size, 9)),
            tied={},
        )
        for size in sizes
    ]
    pairs = {
        (one, other): rng.uniform(0, 0.02, (sizes[one], sizes[other]))
        for one in range(4)
        for other in range(one + 1, 4)
    }
    for one in series:
        one.tied[0] = np.zeros_like(one.on_road)
    problem = PhaseProblem(
        series=series,
        pairs=pairs,
        lines=[],
        edges=np.array([0, 9]),
        on_road=np.zeros(9),
        tied=np.zeros((1, 9)),
        spare_hours=1.0,
        most_on_road=1.0,
        most_buses=np.ones(1),
    )

    def cost(phases):
        between = sum(table[phases[one], phases[other]] for (one, other), table in pairs.items())
        return between + sum(one.cost[phase] for one, phase in zip(series, phases, strict=True))

    costs = [cost(phases) for phases in product(*map(range, sizes))]
    found = cost(choose_phases(problem, np.zeros(4, int), 10, rng))
    assert found == pytest.approx(min(costs), abs=0.25 * (np.mean(costs) - min(costs)))
