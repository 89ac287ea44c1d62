"""Rejecting a candidate on a sample of its destinations.

Destinations whose service changed are scored first, then the rest at random, a block at a time. A candidate is
dropped once the sample says that it will not do. None is accepted without a full score.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from .._jit.bundle import Bundle
from .._jit.decorators import helper
from .._jit.simd import WIDTH
from ..arrays import Floats, Ints
from .pattern_table import PatternTable

SAMPLE_BEFORE_REJECTING = 32
KEPT, NOW = 0, 1


class Sample(Bundle):
    """The order of the destinations, and what is known of each for the network KEPT and the candidate NOW."""

    attraction: Floats
    shuffled: Ints
    """The destinations that have trips, in a fixed random order; then the place where the next sample starts."""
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
        order=np.full(-(-len(destinations) // WIDTH) * WIDTH, -1, np.int32),
        cost=np.zeros((2, len(trips))),
        service=np.zeros((2, len(trips)), np.int64),
    )


@helper
def sum_service(table: PatternTable, by_node: Ints) -> None:
    by_node.fill(0)
    for row in range(len(table.size)):
        for call in range(table.size[row]):
            by_node[table.stops[row, call]] += (row + 1) * (row + 1)


@helper
def order_destinations(sample: Sample, sampling: bool) -> int:
    """Put first the destinations whose service changed, then the rest at random. Return how many are first.

    With no sampling they go in order: near ones settle in about as many rounds, so blocks finish sooner.
    """
    count, placed = len(sample.shuffled) - 1, 0
    if not sampling:
        for destination in range(len(sample.attraction)):
            if sample.attraction[destination] > 0:
                sample.order[placed] = destination
                placed += 1
        return count
    offset = sample.shuffled[count] = (sample.shuffled[count] + SAMPLE_BEFORE_REJECTING + 5) % max(count, 1)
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
def will_pass(sample: Sample, changed: int, done: int, cutoff: float) -> bool:
    """By a hopeful estimate from the first `done` destinations: the sample's ratio, less one standard error."""
    count = len(sample.shuffled) - 1
    if not changed + SAMPLE_BEFORE_REJECTING <= done < count:
        return False
    cost = rise = sampled_trips = other_trips = 0.0
    for place in range(count):
        destination = sample.order[place]
        cost += sample.cost[NOW if place < done else KEPT, destination]
        if place >= done:
            other_trips += sample.attraction[destination]
        elif place >= changed:
            rise += sample.cost[NOW, destination] - sample.cost[KEPT, destination]
            sampled_trips += sample.attraction[destination]
    rate, scatter = rise / sampled_trips, 0.0
    for destination in sample.order[changed:done]:
        own = sample.cost[NOW, destination] - sample.cost[KEPT, destination]
        residual = own - rate * sample.attraction[destination]
        scatter += residual * residual
    return cost + other_trips * (rate - sqrt(scatter) / sampled_trips) > cutoff


@helper
def gather(sample: Sample, block: int, by_destination: Floats, sheet: Floats) -> None:
    """Put a block's rows of a matrix side by side, each in its lane."""
    for lane in range(WIDTH):
        destination = sample.order[block * WIDTH + lane]
        for origin in range(by_destination.shape[1]):
            sheet[origin, lane] = by_destination[destination, origin] if destination >= 0 else 0.0


@helper
def add_costs(sample: Sample, block: int, by_lane: Floats, first: bool) -> None:
    for lane in range(WIDTH):
        destination = sample.order[block * WIDTH + lane]
        if destination >= 0:
            sample.cost[NOW, destination] = by_lane[lane] + (0.0 if first else sample.cost[NOW, destination])


@helper
def total_cost(sample: Sample) -> float:
    cost = 0.0
    for destination in range(len(sample.attraction)):
        cost += sample.cost[NOW, destination]
    return cost


@helper
def keep(sample: Sample) -> None:
    for destination in range(len(sample.attraction)):
        sample.cost[KEPT, destination] = sample.cost[NOW, destination]
        sample.service[KEPT, destination] = sample.service[NOW, destination]


def by_origin(sample: Sample, blocks: Floats) -> Floats:
    """A matrix by origin and destination, from values by block, origin and lane."""
    size, used = len(sample.attraction), sample.order >= 0
    matrix = np.zeros((size, size))
    matrix[:, sample.order[used]] = blocks.transpose(1, 0, 2).reshape(size, len(used))[:, used]
    return matrix
