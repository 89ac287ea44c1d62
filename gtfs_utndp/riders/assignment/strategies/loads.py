"""Loads under optimal strategies, from the labels of the last complete score.

Trips move in rounds: a walk, then one ride. What reaches its destination in round k has boarded k
times. The rounds only find how many depart from each node; one last sweep puts them on the
patterns.
"""

from __future__ import annotations

import numpy as np

from ...._jit.decorators import bindable, helper, lowest_bit
from ...._jit.simd import (
    WIDTH,
    add_to,
    least,
    less,
    pick,
    read,
    spread,
    total,
    where,
    write,
)
from ....arrays import Floats
from ....problem.network import ALIGHT
from ..pattern_table import (
    DIRECT,
    HALF_HOUR_MINUTES,
    MORE_TRANSFERS,
    ON_FOOT,
    TRANSFER_PENALTIES,
    UNSERVED,
    WAITING,
    WALKING,
    PatternTable,
    clear_loads,
    sum_riding,
)
from ..sampling import gather
from .labels import (
    ARRIVING,
    DEPARTED,
    FREQUENCY,
    PRESENT,
    WALK_END,
    WEIGHTED,
    Strategies,
    sum_boardings,
)

NEGLIGIBLE_SHARE = 1e-7


@helper
def _choose_walks(work: Strategies, labels: Floats) -> None:
    """Find the node that each walk leads to. Then double the steps until it is the walk's end.

    A node that waits for a bus leads to itself. WEIGHTED becomes the cost of the whole walk.
    """
    frequencies = work.scratch_lanes[FREQUENCY]
    weighted = work.scratch_lanes[WEIGHTED]
    ends = work.scratch_lanes[WALK_END]
    zero = spread(0.0)
    walking = 0
    for node in range(len(labels)):
        best = (spread(work.wait_cost) + read(weighted, node)) / read(frequencies, node)
        best = where(
            less(zero, read(labels, node)), least(best, spread(work.unserved_minutes + 1.0)), zero
        )
        chosen = spread(node)
        for walk in range(work.walk_first[node], work.walk_first[node + 1]):
            cost = read(labels, work.walk_to[walk]) + spread(work.walk_cost[walk])
            walking |= less(cost, best)
            chosen = where(less(cost, best), spread(work.walk_to[walk]), chosen)
            best = least(cost, best)
        write(ends, node, chosen)
    while walking:
        walking = 0
        for node in range(len(labels)):
            end = read(ends, node)
            further = pick(ends, end)
            walking |= less(end, further) | less(further, end)
            write(ends, node, further)
    for node in range(len(labels)):
        write(weighted, node, read(labels, node) - pick(labels, read(ends, node)))


@helper
def _walk(work: Strategies, table: PatternTable) -> None:
    """Move everyone who walks to the end of their walk."""
    present = work.scratch_lanes[PRESENT]
    ends = work.scratch_lanes[WALK_END]
    costs = work.scratch_lanes[WEIGHTED]
    walked = zero = spread(0.0)
    for node in range(len(present) if len(work.walk_to) else 0):
        minutes = read(present, node) * read(costs, node)
        walked = walked + minutes
        walkers = np.int64(less(zero, minutes))
        while walkers:
            lane = np.uint64(lowest_bit(walkers))
            walkers &= walkers - 1
            present[np.uint32(ends[node, lane]), lane] += present[node, lane]
            present[node, lane] = 0.0
    table.totals[WALKING] += total(walked) / work.walk_weight


@helper
def _ride(work: Strategies, table: PatternTable, alightings: Floats) -> float:
    """Move everyone present by one ride, and return how many they were."""
    present = work.scratch_lanes[PRESENT]
    arriving = work.scratch_lanes[ARRIVING]
    departed = work.scratch_lanes[DEPARTED]
    riders = zero = spread(0.0)
    for node in range(len(present)):
        frequency = read(work.scratch_lanes[FREQUENCY], node)
        trips = where(less(zero, frequency), read(present, node), zero)
        per_bus = where(less(zero, frequency), trips / frequency, zero)
        riders = riders + trips
        write(present, node, per_bus)
        add_to(departed, node, per_bus)
        write(arriving, node, zero)
    for row in range(len(table.size)):
        frequency = spread(table.frequency[row])
        aboard = zero
        for visit in range(table.size[row]):
            node = table.stops[row, visit]
            stay = work.choices[row, visit, 1]
            add_to(arriving, node, where(stay, zero, aboard))
            boarding = where(work.choices[row, visit, 0], frequency * read(present, node), zero)
            aboard = where(stay, aboard, zero) + boarding
    for node in range(len(present)):
        write(present, node, read(arriving, node))
        add_to(alightings, node, read(arriving, node))
    return float(total(riders))


@helper
def _record(work: Strategies, table: PatternTable, labels: Floats) -> None:
    """Add a block's departures to the loads, the boardings and each row's marginal minutes."""
    departed = work.scratch_lanes[DEPARTED]
    zero = spread(0.0)
    for row in range(len(table.size)):
        frequency = spread(table.frequency[row])
        aboard = zero
        gain = zero
        for visit in range(table.size[row]):
            node = table.stops[row, visit]
            stay = work.choices[row, visit, 1]
            boarding = where(work.choices[row, visit, 0], frequency * read(departed, node), zero)
            # A rider gains the label where they board, less the label where they alight, less the
            # ride.
            level = read(labels, node) + spread(table.minutes[row, visit])
            gain = gain + boarding * (level - spread(work.boarding_minutes))
            if table.access[row, visit] & ALIGHT:
                gain = gain - where(stay, zero, aboard) * level
            aboard = where(stay, aboard, zero) + boarding
            table.boardings[row, visit] += total(boarding)
            table.load[row, visit] += total(aboard)
        table.marginal_minutes[row] += total(gain)


@helper
def _load_block(work: Strategies, table: PatternTable, block: int) -> None:
    """Load the trips to one block of destinations."""
    labels = work.labels[block]
    present = work.scratch_lanes[PRESENT]
    zero = spread(0.0)
    sum_boardings(work, table, labels, True)
    _choose_walks(work, labels)
    gather(work.sample, block, work.trips_to, work.scratch_lanes[PRESENT])
    placed = waited = zero
    for node in range(len(labels)):
        is_unserved = less(spread(work.unserved_minutes), read(labels, node))
        table.totals[UNSERVED] += total(where(is_unserved, read(present, node), zero))
        write(present, node, where(is_unserved, zero, read(present, node)))
        write(work.scratch_lanes[DEPARTED], node, zero)
        write(work.alightings[block], node, zero)
        placed = placed + read(present, node)
    riders = served = float(total(placed))
    rides = 0
    while riders > NEGLIGIBLE_SHARE * served:
        _walk(work, table)
        for lane in range(WIDTH):
            destination = work.sample.order[block * WIDTH + lane]
            if destination >= 0:
                table.totals[min(DIRECT + max(rides - 1, 0), MORE_TRANSFERS)] += present[
                    destination, lane
                ]
                if rides == 0:
                    table.totals[ON_FOOT] += present[destination, lane]
        riders = _ride(work, table, work.alightings[block])
        table.totals[TRANSFER_PENALTIES] += riders * work.boarding_minutes
        rides += 1
    _record(work, table, labels)
    for node in range(len(labels)):
        waited = waited + read(work.scratch_lanes[DEPARTED], node)
        write(work.scratch_lanes[FREQUENCY], node, zero)
        write(work.scratch_lanes[WEIGHTED], node, zero)
    table.totals[WAITING] += HALF_HOUR_MINUTES * total(waited)


@bindable
def load(work: Strategies, table: PatternTable) -> None:
    clear_loads(table)
    for block in range(len(work.labels)):
        _load_block(work, table, block)
    sum_riding(table)
