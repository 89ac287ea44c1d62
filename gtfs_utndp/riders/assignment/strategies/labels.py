"""Optimal strategies (Spiess and Florian 1989), for a block of 16 destinations at once.

A label is the expected cost from a node. Each round sweeps every pattern from its end, sums the
boardings that beat each node's label, and lowers the label to what they, or a walk, give. Labels
only fall, and their fixed point is the optimum. They start just above the unserved penalty: no
dearer label can matter.
"""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import bindable, helper, inline
from ...._jit.simd import (
    WIDTH,
    add_to,
    least,
    less,
    read,
    simd_array,
    spread,
    total,
    where,
    write,
)
from ....arrays import Floats, Ints
from ....problem.instance import Instance
from ....problem.model import Model
from ....problem.network import ALIGHT, BOARD
from ..pattern_table import HALF_HOUR_MINUTES, UNSERVED, PatternTable
from ..sampling import (
    NOW,
    SHORT_SUM,
    Sample,
    add_costs,
    by_origin,
    exceeds_cutoff,
    gather,
    keep,
    make_sample,
    order_destinations,
    sum_service,
    total_cost,
)

SETTLED_MINUTES = 1e-4
# The cost of boarding or alighting where that is not allowed.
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
    scratch_lanes: Floats
    """Lanes for each node, by the names from FREQUENCY to WALK_END."""
    offsets: Floats
    """By row and visit: what boarding adds to the cost on board, and alighting to the label."""
    choices: Ints
    """By row and visit: the lanes that board, and the lanes that stay on."""
    wait_cost: float
    walk_weight: float
    boarding_minutes: float
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: PatternTable) -> Strategies:
    size = instance.size
    sample = make_sample(instance.trips_per_hour)
    walks = sorted(instance.walk_minutes)
    return Strategies(
        trips_to=np.ascontiguousarray(instance.trips_per_hour.T, np.float32),
        walk_first=np.searchsorted([start for start, _ in walks], np.arange(size + 1)).astype(
            np.uint32
        ),
        walk_to=np.array([end for _, end in walks], np.uint16),
        walk_cost=np.array(
            [instance.walk_minutes[walk] * model.walk_weight for walk in walks], np.float32
        ),
        sample=sample,
        labels=simd_array(len(sample.order) // WIDTH, size),
        alightings=simd_array(len(sample.order) // WIDTH, size),
        scratch_lanes=simd_array(WALK_END + 1, size),
        offsets=np.zeros((*table.stops.shape, 2), np.float32),
        choices=np.zeros((*table.stops.shape, 2), np.uint16),
        wait_cost=HALF_HOUR_MINUTES * model.wait_weight,
        walk_weight=model.walk_weight,
        boarding_minutes=model.transfer_minutes,
        unserved_minutes=model.unserved_minutes,
    )


@inline
def add_boarding(
    frequencies: Floats, weighted: Floats, node: int, frequency: Any, cost: Any
) -> None:
    """Add a boarding to a node's Σf and Σf·cost."""
    add_to(frequencies, node, frequency)
    add_to(weighted, node, frequency * cost)


@helper
def sum_boardings(work: Strategies, table: PatternTable, labels: Floats, record: bool) -> None:
    """Add each boarding that beats its node's label to the node's Σf and Σf·cost."""
    frequencies = work.scratch_lanes[FREQUENCY]
    weighted = work.scratch_lanes[WEIGHTED]
    for row in range(len(table.size)):
        frequency = spread(table.frequency[row])
        stops = table.stops[row]
        offsets = work.offsets[row]
        # The best label further on plus the minutes to there: only a minimum passes from stop to
        # stop.
        onward = spread(BARRED)
        visit_count = table.size[row]
        for step in range(visit_count):
            visit = np.uint64(visit_count - 1 - step)
            node = stops[visit]
            label = read(labels, node)
            cost = onward + spread(offsets[visit, 0])
            boards = less(cost, label)
            add_boarding(frequencies, weighted, node, where(boards, frequency, spread(0.0)), cost)
            here = label + spread(offsets[visit, 1])
            if record:
                work.choices[row, visit, 0] = boards
                work.choices[row, visit, 1] = less(onward, here)
            onward = least(here, onward)


@helper
def _lower_labels(work: Strategies, labels: Floats, forwards: bool) -> bool:
    """Lower each label by its sums, which are then cleared, and by walking.

    Say whether any fell.
    """
    frequencies = work.scratch_lanes[FREQUENCY]
    weighted = work.scratch_lanes[WEIGHTED]
    zero = spread(0.0)
    wait = spread(work.wait_cost)
    margin = spread(SETTLED_MINUTES)
    size = len(labels)
    fell = 0
    walk_first = work.walk_first
    walk_to = work.walk_to
    walk_cost = work.walk_cost
    for step in range(size):
        node = np.uint64(step if forwards else size - 1 - step)
        old = read(labels, node)
        new = least((wait + read(weighted, node)) / read(frequencies, node), old)
        walk = walk_first[node]
        end = walk_first[node + np.uint64(1)]
        while walk < end:
            new = least(
                read(labels, walk_to[np.uint64(walk)]) + spread(walk_cost[np.uint64(walk)]), new
            )
            walk += 1
        fell |= less(new + margin, old)
        write(labels, node, new)
        write(frequencies, node, zero)
        write(weighted, node, zero)
    return fell != 0


@helper
def _score_block(work: Strategies, table: PatternTable, block: int) -> float:
    """Find a block's labels and its destinations' costs. Return its unserved trips."""
    labels = work.labels[block]
    trips = work.scratch_lanes[PRESENT]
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
    gather(work.sample, block, work.trips_to, work.scratch_lanes[PRESENT])
    penalty = spread(work.unserved_minutes)
    zero = spread(0.0)
    costs = work.scratch_lanes[ARRIVING]
    for first in range(0, len(labels), SHORT_SUM):
        cost = lost = zero
        for node in range(first, min(first + SHORT_SUM, len(labels))):
            label = read(labels, node)
            cost = cost + read(trips, node) * least(label, penalty)
            lost = lost + where(less(penalty, label), read(trips, node), zero)
        unserved += total(lost)
        write(costs, 0, cost)
        add_costs(work.sample, block, costs[0], first == 0)
    return unserved


@bindable
def score(work: Strategies, table: PatternTable, cutoff: float) -> float:
    """Give the passenger cost, or infinity once a sample shows it to exceed `cutoff`."""
    write_offsets(table, work.offsets, work.boarding_minutes)
    sum_service(table, work.sample.service[NOW])
    changed = order_destinations(work.sample, cutoff < inf)
    unserved = 0.0
    for block in range(len(work.labels)):
        unserved += _score_block(work, table, block)
        if exceeds_cutoff(work.sample, changed, (block + 1) * WIDTH, cutoff):
            return inf
    table.totals[UNSERVED] = unserved
    return total_cost(work.sample)


@helper
def write_offsets(table: PatternTable, offsets: Floats, boarding_minutes: float) -> None:
    """Note, for each stale row, what boarding and alighting at each visit add to the cost."""
    for row in range(len(table.size)):
        for visit in range(table.size[row] if table.stale[row] else 0):
            minutes = table.minutes[row, visit]
            access = table.access[row, visit]
            # Whoever boards a through bus at the end of one row is counted at the start of the
            # next.
            boards = access & BOARD and visit < table.size[row] - 1
            offsets[row, visit, 0] = boarding_minutes - minutes if boards else BARRED
            offsets[row, visit, 1] = minutes if access & ALIGHT else 2 * BARRED
        table.stale[row] = False


@bindable
def settle(work: Strategies, table: PatternTable, accepted: bool) -> None:
    if accepted:
        keep(work.sample)


def trip_costs(work: Strategies) -> tuple[Floats, Floats]:
    labels = by_origin(work.sample, work.labels)
    return np.minimum(labels, work.unserved_minutes), (labels > work.unserved_minutes).astype(float)
