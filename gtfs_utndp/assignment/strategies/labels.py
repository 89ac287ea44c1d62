"""Optimal strategies (Spiess and Florian 1989), for a block of 16 destinations at once.

A label is the expected cost from a node. Each round sweeps every pattern from its end, sums the boardings
that beat each node's label, and lowers the label to what they, or a walk, give. Labels only fall, and their
fixed point is the optimum. They start just above the unserved penalty: no dearer label can matter.
"""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import bindable, helper, inline
from ..._jit.simd import WIDTH, add, divide, least, less, multiply, read, simd_array, spread, total, where, write
from ...arrays import Floats, Ints
from ...problem.instance import Instance
from ...problem.model import Model
from ...problem.network import ALIGHT, BOARD
from ..pattern_table import UNSERVED, PatternTable
from ..sampling import (
    NOW,
    Sample,
    add_costs,
    by_origin,
    gather,
    keep,
    make_sample,
    order_destinations,
    sum_service,
    total_cost,
    will_pass,
)

SETTLED_MINUTES = 1e-4
BARRED = 1e9
FREQUENCY, WEIGHTED, PRESENT, ARRIVING, DEPARTED, WALK_END = range(6)


class Strategies(Bundle):
    """The model's workspace."""

    trips_to: Floats
    """By destination, then origin."""
    walk_first: Ints
    walk_to: Ints
    walk_cost: Floats
    sample: Sample
    labels: Floats
    alightings: Floats
    """Like the labels: trips an hour that step off a bus, as last loaded."""
    sheets: Floats
    """Lanes for each node, by the names from FREQUENCY to WALK_END."""
    offsets: Floats
    """By row and call: what boarding adds to the cost on board, and what alighting adds to the label."""
    choices: Ints
    """By row and call: the lanes that board, and the lanes that stay on."""
    wait_cost: float
    walk_weight: float
    boarding_minutes: float
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: PatternTable) -> Strategies:
    size, sample = instance.size, make_sample(instance.trips_per_hour)
    walks = sorted(instance.walk_minutes)
    return Strategies(
        trips_to=np.ascontiguousarray(instance.trips_per_hour.T, np.float32),
        walk_first=np.searchsorted([start for start, _ in walks], np.arange(size + 1)).astype(np.uint32),
        walk_to=np.array([end for _, end in walks], np.uint16),
        walk_cost=np.array([instance.walk_minutes[walk] * model.walk_weight for walk in walks], np.float32),
        sample=sample,
        labels=simd_array(len(sample.order) // WIDTH, size),
        alightings=simd_array(len(sample.order) // WIDTH, size),
        sheets=simd_array(WALK_END + 1, size),
        offsets=np.zeros((*table.stops.shape, 2), np.float32),
        choices=np.zeros((*table.stops.shape, 2), np.uint16),
        wait_cost=30.0 * model.wait_weight,
        walk_weight=model.walk_weight,
        boarding_minutes=model.transfer_minutes,
        unserved_minutes=model.unserved_minutes,
    )


@inline
def add_boarding(frequencies: Floats, weighted: Floats, node: int, frequency: Any, cost: Any) -> None:
    write(frequencies, node, add(read(frequencies, node), frequency))
    write(weighted, node, add(read(weighted, node), multiply(frequency, cost)))


@helper
def sum_boardings(work: Strategies, table: PatternTable, labels: Floats, record: bool) -> None:
    """Add each boarding that beats its node's label to the node's Σf and Σf·cost."""
    frequencies, weighted = work.sheets[FREQUENCY], work.sheets[WEIGHTED]
    for row in range(len(table.size)):
        frequency, stops, offsets = spread(table.frequency[row]), table.stops[row], work.offsets[row]
        # The best label further on plus the clock there: only a minimum passes from stop to stop.
        onward, calls = spread(BARRED), table.size[row]
        for step in range(calls):
            call = np.uint64(calls - 1 - step)
            node = stops[call]
            label, cost = read(labels, node), add(onward, spread(offsets[call, 0]))
            boards = less(cost, label)
            add_boarding(frequencies, weighted, node, where(boards, frequency, spread(0.0)), cost)
            here = add(label, spread(offsets[call, 1]))
            if record:
                work.choices[row, call, 0], work.choices[row, call, 1] = boards, less(onward, here)
            onward = least(here, onward)


@helper
def _lower_labels(work: Strategies, labels: Floats, forwards: bool) -> bool:
    """Lower each label by its sums, which are then cleared, and by walking. Say whether any fell."""
    frequencies, weighted = work.sheets[FREQUENCY], work.sheets[WEIGHTED]
    zero, wait, margin = spread(0.0), spread(work.wait_cost), spread(SETTLED_MINUTES)
    size, fell = len(labels), 0
    walk_first, walk_to, walk_cost = work.walk_first, work.walk_to, work.walk_cost
    for step in range(size):
        node = np.uint64(step if forwards else size - 1 - step)
        old = read(labels, node)
        new = least(divide(add(wait, read(weighted, node)), read(frequencies, node)), old)
        walk, end = walk_first[node], walk_first[node + np.uint64(1)]
        while walk < end:
            new = least(add(read(labels, walk_to[np.uint64(walk)]), spread(walk_cost[np.uint64(walk)])), new)
            walk += 1
        fell |= less(add(new, margin), old)
        write(labels, node, new)
        write(frequencies, node, zero)
        write(weighted, node, zero)
    return fell != 0


@helper
def _score_block(work: Strategies, table: PatternTable, block: int) -> float:
    """Find a block's labels and its destinations' costs. Return its unserved trips."""
    labels, trips = work.labels[block], work.sheets[PRESENT]
    for node in range(len(labels)):
        write(labels, node, spread(work.unserved_minutes + 1.0))
    for lane in range(WIDTH):
        if work.sample.order[block * WIDTH + lane] >= 0:
            labels[work.sample.order[block * WIDTH + lane], lane] = 0.0
    rounds = 0
    while _lower_labels(work, labels, rounds % 2 == 0) or rounds == 0:
        sum_boardings(work, table, labels, False)
        rounds += 1
    unserved = 0.0
    gather(work.sample, block, work.trips_to, work.sheets[PRESENT])
    penalty, zero = spread(work.unserved_minutes), spread(0.0)
    costs = work.sheets[ARRIVING]
    # float32 sums are kept short, and added up in float64.
    for first in range(0, len(labels), 32):
        cost = lost = zero
        for node in range(first, min(first + 32, len(labels))):
            label = read(labels, node)
            cost = add(cost, multiply(read(trips, node), least(label, penalty)))
            lost = add(lost, where(less(penalty, label), read(trips, node), zero))
        unserved += total(lost)
        write(costs, 0, cost)
        add_costs(work.sample, block, costs[0], first == 0)
    return unserved


@bindable
def score(work: Strategies, table: PatternTable, cutoff: float) -> float:
    """Passenger cost, or infinity once a sample of destinations says that it will pass `cutoff`."""
    write_offsets(table, work.offsets, work.boarding_minutes)
    sum_service(table, work.sample.service[NOW])
    changed, unserved = order_destinations(work.sample, cutoff < inf), 0.0
    for block in range(len(work.labels)):
        unserved += _score_block(work, table, block)
        if will_pass(work.sample, changed, (block + 1) * WIDTH, cutoff):
            return inf
    table.totals[UNSERVED] = unserved
    return total_cost(work.sample)


@helper
def write_offsets(table: PatternTable, offsets: Floats, boarding_minutes: float) -> None:
    for row in range(len(table.size)):
        for call in range(table.size[row] if table.stale[row] else 0):
            clock, access = table.clock[row, call], table.access[row, call]
            # Whoever boards a through bus at the end of one row is counted at the start of the next.
            boards = access & BOARD and call < table.size[row] - 1
            offsets[row, call, 0] = boarding_minutes - clock if boards else BARRED
            offsets[row, call, 1] = clock if access & ALIGHT else 2 * BARRED
        table.stale[row] = False


@bindable
def settle(work: Strategies, table: PatternTable, accepted: bool) -> None:
    if accepted:
        keep(work.sample)


def trip_costs(work: Strategies) -> tuple[Floats, Floats]:
    labels = by_origin(work.sample, work.labels)
    return np.minimum(labels, work.unserved_minutes), (labels > work.unserved_minutes).astype(float)
