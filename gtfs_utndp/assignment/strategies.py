"""Optimal strategies (Spiess and Florian 1989), for a block of 16 destinations at once.

A label is the expected cost from a node. Each round sweeps every pattern from its end, sums the boardings
that beat each node's label, and lowers the label to what they, or a walk, give. Labels only fall, and their
fixed point is the optimum. They start just above the unserved penalty: no dearer label can matter.
"""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from ..arrays import Floats, Ints
from ..bundle import Bundle
from ..compiled import helper
from ..instance import Instance
from ..model import Model
from ..network import ALIGHT, BOARD
from .lanes import WIDTH, add, divide, lane_array, least, less, multiply, read, spread, subtract, total, where, write
from .table import UNSERVED, Table

SETTLED_MINUTES = 1e-4
SAMPLE_BEFORE_REJECTING = 32
FREQUENCY, WEIGHTED, PRESENT, ARRIVING, DEPARTED, NEXT_NODE, LAST_NODE = range(7)
KEPT, NOW = 0, 1


class Strategies(Bundle):
    trips_to: Floats
    """By destination, then origin."""
    attraction: Floats
    walk_first: Ints
    walk_to: Ints
    walk_cost: Floats
    shuffled: Ints
    """The destinations that have trips, in a fixed random order; then the place where the next sample starts."""
    order: Ints
    """The destinations as last scored, a block at a time."""
    labels: Floats
    sheets: Floats
    """Lanes for each node, by the names from FREQUENCY to LAST_NODE."""
    choices: Ints
    """By row and call: the lanes that board, and the lanes that stay on."""
    destination_cost: Floats
    calls_at: Ints
    """KEPT and NOW: a checksum of the rows that call at each node."""
    wait_cost: float
    walk_weight: float
    boarding_minutes: float
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: Table) -> Strategies:
    size = instance.size
    attraction = instance.trips_per_hour.sum(axis=0)
    destinations = np.random.default_rng(0).permutation(np.flatnonzero(attraction))
    blocks = -(-len(destinations) // WIDTH)
    walks = sorted(instance.walk_minutes)
    return Strategies(
        trips_to=np.ascontiguousarray(instance.trips_per_hour.T, np.float32),
        attraction=attraction,
        walk_first=np.searchsorted([start for start, _ in walks], np.arange(size + 1)).astype(np.uint32),
        walk_to=np.array([end for _, end in walks], np.uint16),
        walk_cost=np.array([instance.walk_minutes[walk] * model.walk_weight for walk in walks], np.float32),
        shuffled=np.append(destinations, 0).astype(np.int32),
        order=np.full(blocks * WIDTH, -1, np.int32),
        labels=lane_array(blocks, size),
        sheets=lane_array(LAST_NODE + 1, size),
        choices=np.zeros((*table.stops.shape, 2), np.uint16),
        destination_cost=np.zeros((2, size)),
        calls_at=np.zeros((2, size), np.int64),
        wait_cost=30.0 * model.wait_weight,
        walk_weight=model.walk_weight,
        boarding_minutes=model.transfer_minutes,
        unserved_minutes=model.unserved_minutes,
    )


@helper
def sum_boardings(work: Strategies, table: Table, labels: Floats, record: bool) -> None:
    """Add each boarding that beats its node's label to the node's Σf and Σf·cost."""
    frequencies, weighted = work.sheets[FREQUENCY], work.sheets[WEIGHTED]
    zero, boarding = spread(0.0), spread(work.boarding_minutes)
    for row in range(len(table.size)):
        frequency = spread(table.frequency[row])
        # The best label further on plus the clock there: only a minimum passes from stop to stop.
        onward = spread(1e9)
        for call in range(table.size[row] - 1, -1, -1):
            node, access = table.stops[row, call], table.access[row, call]
            label, clock = read(labels, node), spread(table.clock[row, call])
            cost = add(onward, subtract(boarding, clock))
            boards = less(cost, label) if access & BOARD else np.uint16(0)
            taken = where(boards, frequency, zero)
            write(frequencies, node, add(read(frequencies, node), taken))
            write(weighted, node, add(read(weighted, node), multiply(taken, cost)))
            here = add(label, clock) if access & ALIGHT else spread(2e9)
            if record:
                work.choices[row, call, 0], work.choices[row, call, 1] = boards, less(onward, here)
            onward = least(onward, here)


@helper
def _lower_labels(work: Strategies, labels: Floats, forwards: bool) -> bool:
    """Lower each label by its sums, which are then cleared, and by walking. Say whether any fell."""
    frequencies, weighted = work.sheets[FREQUENCY], work.sheets[WEIGHTED]
    zero, wait, margin = spread(0.0), spread(work.wait_cost), spread(SETTLED_MINUTES)
    size, fell = len(labels), 0
    for node in range(size):
        old = read(labels, node)
        new = least(divide(add(wait, read(weighted, node)), read(frequencies, node)), old)
        fell |= less(add(new, margin), old)
        write(labels, node, new)
        write(frequencies, node, zero)
        write(weighted, node, zero)
    for step in range(size if len(work.walk_to) else 0):
        node = step if forwards else size - 1 - step
        new = old = read(labels, node)
        for walk in range(work.walk_first[node], work.walk_first[node + 1]):
            new = least(add(read(labels, work.walk_to[walk]), spread(work.walk_cost[walk])), new)
        fell |= less(add(new, margin), old)
        write(labels, node, new)
    return fell != 0


@helper
def _score_block(work: Strategies, table: Table, block: int) -> float:
    """Find a block's labels and its destinations' costs. Return its unserved trips."""
    labels, trips = work.labels[block], work.sheets[PRESENT]
    for node in range(len(labels)):
        write(labels, node, spread(work.unserved_minutes + 1.0))
    for lane in range(WIDTH):
        if work.order[block * WIDTH + lane] >= 0:
            labels[work.order[block * WIDTH + lane], lane] = 0.0
    rounds = 0
    while _lower_labels(work, labels, rounds % 2 == 0) or rounds == 0:
        sum_boardings(work, table, labels, False)
        rounds += 1
    unserved = 0.0
    gather_trips(work, block)
    penalty, zero = spread(work.unserved_minutes), spread(0.0)
    costs = work.sheets[ARRIVING]
    for lane in range(WIDTH):
        if work.order[block * WIDTH + lane] >= 0:
            work.destination_cost[NOW, work.order[block * WIDTH + lane]] = 0.0
    # float32 sums are kept short, and added up in float64.
    for first in range(0, len(labels), 32):
        cost = lost = zero
        for node in range(first, min(first + 32, len(labels))):
            label = read(labels, node)
            cost = add(cost, multiply(read(trips, node), least(label, penalty)))
            lost = add(lost, where(less(penalty, label), read(trips, node), zero))
        unserved += total(lost)
        write(costs, 0, cost)
        for lane in range(WIDTH):
            if work.order[block * WIDTH + lane] >= 0:
                work.destination_cost[NOW, work.order[block * WIDTH + lane]] += costs[0, lane]
    return unserved


@helper
def gather_trips(work: Strategies, block: int) -> None:
    """Put the trips to a block's destinations in the PRESENT sheet."""
    trips = work.sheets[PRESENT]
    for lane in range(WIDTH):
        destination = work.order[block * WIDTH + lane]
        for node in range(len(trips)):
            trips[node, lane] = work.trips_to[destination, node] if destination >= 0 else 0.0


@helper
def _order_destinations(work: Strategies, table: Table) -> int:
    """Put first the destinations whose service changed, then the rest at random. Return how many are first."""
    work.calls_at[NOW].fill(0)
    for row in range(len(table.size)):
        for call in range(table.size[row]):
            work.calls_at[NOW, table.stops[row, call]] += (row + 1) * (row + 1)
    count = len(work.shuffled) - 1
    offset = work.shuffled[count] = (work.shuffled[count] + SAMPLE_BEFORE_REJECTING + 5) % max(count, 1)
    placed = changed = 0
    for wanted in (True, False):
        changed = placed
        for step in range(count):
            node = work.shuffled[(offset + step) % count]
            if (work.calls_at[NOW, node] != work.calls_at[KEPT, node]) == wanted:
                work.order[placed] = node
                placed += 1
    return changed


@helper
def _likely_cost(work: Strategies, changed: int, done: int) -> float:
    """A hopeful estimate from the first `done` destinations: the sample's ratio, less one standard error."""
    count = len(work.shuffled) - 1
    cost = rise = sampled_trips = other_trips = 0.0
    for place in range(count):
        node = work.order[place]
        cost += work.destination_cost[NOW if place < done else KEPT, node]
        if place >= done:
            other_trips += work.attraction[node]
        elif place >= changed:
            rise += work.destination_cost[NOW, node] - work.destination_cost[KEPT, node]
            sampled_trips += work.attraction[node]
    rate, scatter = rise / sampled_trips, 0.0
    for node in work.order[changed:done]:
        residual = work.destination_cost[NOW, node] - work.destination_cost[KEPT, node] - rate * work.attraction[node]
        scatter += residual * residual
    return cost + other_trips * (rate - sqrt(scatter) / sampled_trips)


@helper
def score(work: Strategies, table: Table, cutoff: float) -> float:
    """Passenger cost, or infinity once a sample of destinations says that it will pass `cutoff`."""
    changed = _order_destinations(work, table)
    count, unserved = len(work.shuffled) - 1, 0.0
    for block in range(len(work.labels)):
        unserved += _score_block(work, table, block)
        done = (block + 1) * WIDTH
        if changed + SAMPLE_BEFORE_REJECTING <= done < count and _likely_cost(work, changed, done) > cutoff:
            return inf
    table.totals[UNSERVED] = unserved
    cost = 0.0
    for node in range(len(work.attraction)):
        cost += work.destination_cost[NOW, node]
    return cost


@helper
def settle(work: Strategies, table: Table, accepted: bool) -> None:
    if accepted:
        for node in range(len(work.attraction)):
            work.destination_cost[KEPT, node] = work.destination_cost[NOW, node]
            work.calls_at[KEPT, node] = work.calls_at[NOW, node]


def trip_costs(work: Strategies) -> tuple[Floats, Floats]:
    size = len(work.attraction)
    labels = np.zeros((size, size))
    used = work.order >= 0
    labels[:, work.order[used]] = work.labels.transpose(1, 0, 2).reshape(size, len(used))[:, used]
    return np.minimum(labels, work.unserved_minutes), (labels > work.unserved_minutes).astype(float)
