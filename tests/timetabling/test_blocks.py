"""Blocks, against every way to chain a few trips, and against a matching over all pairs."""

from dataclasses import replace
from itertools import product
from math import ceil, inf

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from gtfs_utndp.problem.garages import Deadheads, Garage, Roads, central_garage
from gtfs_utndp.timetabling.blocks import (
    LIKE_TODAYS,
    Blocks,
    BlockTrips,
    Terminals,
    next_trips,
    under_way,
)
from gtfs_utndp.timetabling.fleet_size import fewest_buses

GARAGE = Garage("Garage", 1000.0, 5000.0)
SECONDS_A_METRE = 1.3 / (30 / 3.6)


def random_trips(seed, count, *, day_seconds=20_000, garages=(GARAGE,)):
    rng = np.random.default_rng(seed)
    start = np.sort(rng.integers(0, day_seconds, count))
    return BlockTrips(
        terminals=Terminals(rng.uniform(0, 5000, (4, 2)), Deadheads(garages)),
        start=start,
        end=start + rng.integers(600, 3000, count).astype(float),
        rest=rng.uniform(0, 400, count),
        first_terminal=rng.integers(4, size=count),
        last_terminal=rng.integers(4, size=count),
        line=rng.integers(3, size=count),
        known_next=np.full(count, -1),
        must_follow=np.zeros(count, bool),
    )


def pull_seconds(trips, terminal, garage=GARAGE):
    return ceil(SECONDS_A_METRE * np.hypot(*(trips.terminals.positions_m[terminal] - garage[1:3])))


def link_seconds(trips, one, other):
    """What is paid between two trips of one bus. It is infinite if the bus cannot run both."""
    left, reached = trips.last_terminal[one], trips.first_terminal[other]
    metres = np.hypot(*(trips.terminals.positions_m[left] - trips.terminals.positions_m[reached]))
    drive, rest = SECONDS_A_METRE * metres, trips.rest[one]
    gap = trips.start[other] - trips.end[one]
    by_garage = pull_seconds(trips, left) + pull_seconds(trips, reached)
    pulled_in = ceil((trips.end[one] + pull_seconds(trips, left)) / 300)
    pulls_out = (trips.start[other] - pull_seconds(trips, reached)) // 300
    if 300 * (pulls_out - pulled_in) >= 1800:
        return by_garage + 1800
    return gap if gap >= (max(drive, rest) if metres <= 600 else drive + rest) else inf


def every_chaining(trips, following=()):
    """Yield each way to give every trip a next trip of its own, or none."""
    one = len(following)
    if one == len(trips):
        yield following
        return
    free = (other for other in range(len(trips)) if other not in following)
    for other in (-1, *(other for other in free if link_seconds(trips, one, other) < inf)):
        yield from every_chaining(trips, (*following, other))


def buses_and_seconds(trips, following):
    """The buses, and the paid seconds with a charge of half an hour for each pull-out."""
    seconds = 0
    for one, other in enumerate(following):
        seconds += 0 if one in following else pull_seconds(trips, trips.first_terminal[one]) + 1800
        pull_in = pull_seconds(trips, trips.last_terminal[one])
        seconds += pull_in if other < 0 else link_seconds(trips, one, other)
    return list(following).count(-1), seconds


@given(seed=st.integers(0, 10_000))
def test_blocks_cost_the_least_of_every_way_to_chain_the_trips(seed):
    trips = random_trips(seed, 7, day_seconds=12_000)
    blocks = Blocks(trips, next_trips(trips))
    least = min(buses_and_seconds(trips, following) for following in every_chaining(trips))
    assert buses_and_seconds(trips, blocks.following.tolist()) == least
    charged = blocks.paid_seconds.sum() + 1800 * blocks.leaves_garage.sum()
    assert (blocks.number.max() + 1, charged) == pytest.approx(least)


def deadhead_seconds(trips, following):
    """The time driven from one terminal to another by the buses that stay out."""
    seconds = 0
    for one, other in enumerate(following):
        if other >= 0 and link_seconds(trips, one, other) == trips.start[other] - trips.end[one]:
            ends = trips.terminals.positions_m[
                [trips.last_terminal[one], trips.first_terminal[other]]
            ]
            metres = np.hypot(*(ends[0] - ends[1]))
            seconds += SECONDS_A_METRE * metres if metres > 600 else 0
    return seconds


@given(seed=st.integers(0, 10_000))
def test_of_the_blocks_that_cost_least_those_with_least_deadhead_are_chosen(seed):
    # Buses that arrive together and leave together can be paired in any way at the same cost.
    start = np.repeat([0, 2400], 4)
    trips = replace(random_trips(seed, 8), start=start, end=start + 1000.0)
    costs = {one: buses_and_seconds(trips, one) for one in every_chaining(trips)}
    least_cost = min(costs.values())
    least = min(deadhead_seconds(trips, one) for one, cost in costs.items() if cost == least_cost)
    deadheads = Blocks(trips, next_trips(trips)).paid_seconds[2]
    # Each of the four links is rounded to a second.
    assert deadheads.sum() == pytest.approx(least, abs=4)


@given(seed=st.integers(0, 10_000))
def test_blocks_are_the_fewest_that_can_be_driven(seed):
    count = 30
    trips = random_trips(seed, count)
    graph = nx.empty_graph(2 * count)
    pairs = product(range(count), repeat=2)
    graph.add_edges_from((a, count + b) for a, b in pairs if link_seconds(trips, a, b) < inf)
    fewest = count - len(nx.bipartite.maximum_matching(graph, range(count))) // 2
    assert fewest >= under_way(trips.start, trips.end)[1].max()
    assert fewest_buses(trips) == fewest
    for following in (next_trips(trips), next_trips(trips, LIKE_TODAYS)):
        buses, seconds = buses_and_seconds(trips, following.tolist())
        assert buses == fewest and seconds < inf


@given(seed=st.integers(0, 10_000))
def test_the_quick_count_of_buses_keeps_known_links_and_through_runs(seed):
    rng = np.random.default_rng(seed)
    trips = random_trips(seed, 80)
    onward = trips.start.searchsorted(trips.end)
    onward[np.diff(np.maximum.accumulate(onward), prepend=0) <= 0] = 80
    known_next = np.where((onward < 80) & (rng.random(80) < 0.8), onward, -1)
    trips = replace(trips, known_next=known_next, must_follow=rng.random(80) < 0.3)
    following = next_trips(trips)
    forced = trips.must_follow & (known_next >= 0)
    assert (following[forced] == known_next[forced]).all()
    assert fewest_buses(trips) == np.count_nonzero(following < 0)


@given(seed=st.integers(0, 10_000))
def test_published_blocks_keep_todays_links_and_change_line_less_often(seed):
    trips = random_trips(seed, 60)
    cheapest, published = next_trips(trips), next_trips(trips, LIKE_TODAYS)

    def changes_of_line(following):
        stays_out = Blocks(trips, following).stays_out
        return np.count_nonzero(stays_out & (trips.line[following] != trips.line))

    assert changes_of_line(published) <= changes_of_line(cheapest)
    again = next_trips(replace(trips, known_next=published), LIKE_TODAYS)
    assert again.tolist() == published.tolist()


@given(seed=st.integers(0, 10_000))
def test_each_block_returns_to_the_garage_that_it_left(seed):
    garages = (GARAGE, Garage("East", 5000.0, 0.0))
    trips = random_trips(seed, 30, garages=garages)
    blocks = Blocks(trips, next_trips(trips))
    assert all(len(set(blocks.garage[blocks.number == one])) == 1 for one in blocks.number)
    for row in np.flatnonzero(~blocks.stays_out):
        garage = garages[blocks.garage[row]]
        assert blocks.paid_seconds[3, row] == pull_seconds(trips, trips.last_terminal[row], garage)


def test_a_deadhead_follows_the_roads_where_they_lead_there():
    # A one-way road from the first junction to the third, by way of the second.
    junctions_m = np.array([(0.0, 0.0), (0.0, 9000.0), (2000.0, 0.0)])
    roads = Roads(junctions_m, csr_array(([500.0, 600.0], ([0, 1], [1, 2])), (3, 3)))
    ends_m = junctions_m[[0, 2]]
    seconds = Deadheads((GARAGE,), roads).seconds(ends_m, ends_m)
    assert seconds == pytest.approx(np.array([[0, 1100], [2000 * SECONDS_A_METRE, 0]]))


def test_an_assumed_garage_is_not_drawn_away_by_one_far_end():
    ends_m = np.array([(0, 0), (1000, 0), (0, 1000), (1000, 1000), (40_000, 500)], float)
    garage = central_garage(ends_m)
    assert garage.is_assumed and 500 < garage.east_m < 1000 and garage.north_m == 500
