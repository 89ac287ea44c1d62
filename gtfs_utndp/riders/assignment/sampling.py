"""Rejecting a candidate on a sample of its destinations.

Destinations whose service changed are scored first, and then the rest at random. They go a *block*
at a time, with one destination in each lane of a vector. A candidate is dropped once a ratio
estimate from the sample says that it will not do. None is accepted without a full score.
"""

from __future__ import annotations

from math import ceil, sqrt

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper
from ..._jit.simd import WIDTH
from ...arrays import Floats, Ints
from .pattern_table import PatternTable

SAMPLE_BEFORE_REJECTING = 32
# Each sample starts this far on from the last, so that successive candidates meet other
# destinations.
SAMPLE_STEP = SAMPLE_BEFORE_REJECTING + 5
# Sums in float32 are kept to so many terms, and then added up in float64.
SHORT_SUM = 32
KEPT = 0
NOW = 1


class Sample(Bundle):
    """The order of the destinations, and each one's figures for the networks KEPT and NOW."""

    attraction: Floats
    shuffled: Ints
    """The destinations with trips, in a fixed random order; then the next sample's start."""
    order: Ints
    """The destinations as last scored, a block at a time, filled out with -1."""
    cost: Floats
    service: Ints
    """A checksum of the rows that serve each."""


def make_sample(trips: Floats) -> Sample:
    attraction = trips.sum(axis=0)
    destinations = np.random.default_rng(0).permutation(np.flatnonzero(attraction))
    return Sample(
        attraction=attraction,
        shuffled=np.append(destinations, 0).astype(np.int32),
        order=np.full(ceil(len(destinations) / WIDTH) * WIDTH, -1, np.int32),
        cost=np.zeros((2, len(trips))),
        service=np.zeros((2, len(trips)), np.int64),
    )


@helper
def sum_service(table: PatternTable, by_node: Ints) -> None:
    """Give each node a checksum of the rows that stop there."""
    by_node.fill(0)
    for row in range(len(table.size)):
        for visit in range(table.size[row]):
            by_node[table.stops[row, visit]] += (row + 1) * (row + 1)


@helper
def order_destinations(sample: Sample, sampling: bool) -> int:
    """Put first the destinations whose service changed, then the rest at random.

    Return how many are first.

    With no sampling they go in order: near ones settle in about as many rounds, so blocks finish
    sooner.
    """
    count = len(sample.shuffled) - 1
    placed = 0
    if not sampling:
        for destination in range(len(sample.attraction)):
            if sample.attraction[destination] > 0:
                sample.order[placed] = destination
                placed += 1
        return count
    offset = (sample.shuffled[count] + SAMPLE_STEP) % max(count, 1)
    sample.shuffled[count] = offset
    changed = 0
    for wanted in (True, False):
        changed = placed
        for step in range(count):
            destination = sample.shuffled[(offset + step) % count]
            if (sample.service[NOW, destination] != sample.service[KEPT, destination]) == wanted:
                sample.order[placed] = destination
                placed += 1
    return changed


@helper
def exceeds_cutoff(sample: Sample, changed: int, done: int, cutoff: float) -> bool:
    """Say whether the first `done` destinations show that the cost will exceed the cutoff.

    The rest are taken to rise by the sample's rate for each trip, less one standard error.
    """
    count = len(sample.shuffled) - 1
    if not changed + SAMPLE_BEFORE_REJECTING <= done < count:
        return False
    cost = rise = sampled_trips = other_trips = 0.0
    for index in range(count):
        destination = sample.order[index]
        cost += sample.cost[NOW if index < done else KEPT, destination]
        if index >= done:
            other_trips += sample.attraction[destination]
        elif index >= changed:
            rise += sample.cost[NOW, destination] - sample.cost[KEPT, destination]
            sampled_trips += sample.attraction[destination]
    rate = rise / sampled_trips
    scatter = 0.0
    for destination in sample.order[changed:done]:
        own = sample.cost[NOW, destination] - sample.cost[KEPT, destination]
        residual = own - rate * sample.attraction[destination]
        scatter += residual * residual
    return cost + other_trips * (rate - sqrt(scatter) / sampled_trips) > cutoff


@helper
def gather(sample: Sample, block: int, by_destination: Floats, lanes: Floats) -> None:
    """Put a block's rows of a matrix side by side, each in its lane."""
    for lane in range(WIDTH):
        destination = sample.order[block * WIDTH + lane]
        for origin in range(by_destination.shape[1]):
            lanes[origin, lane] = by_destination[destination, origin] if destination >= 0 else 0.0


@helper
def add_costs(sample: Sample, block: int, by_lane: Floats, first: bool) -> None:
    """Add each lane's cost to its destination's or, if it is the `first` part, start afresh."""
    for lane in range(WIDTH):
        destination = sample.order[block * WIDTH + lane]
        if destination >= 0:
            sample.cost[NOW, destination] = by_lane[lane] + (
                0.0 if first else sample.cost[NOW, destination]
            )


@helper
def total_cost(sample: Sample) -> float:
    cost = 0.0
    for destination in range(len(sample.attraction)):
        cost += sample.cost[NOW, destination]
    return cost


@helper
def keep(sample: Sample) -> None:
    """Make the candidate's figures those of the kept network."""
    for destination in range(len(sample.attraction)):
        sample.cost[KEPT, destination] = sample.cost[NOW, destination]
        sample.service[KEPT, destination] = sample.service[NOW, destination]


def by_origin(sample: Sample, blocks: Floats) -> Floats:
    """Turn values by block, origin and lane into a matrix by origin and destination."""
    size = len(sample.attraction)
    used = sample.order >= 0
    matrix = np.zeros((size, size))
    matrix[:, sample.order[used]] = blocks.transpose(1, 0, 2).reshape(size, len(used))[:, used]
    return matrix
