"""Loads under optimal strategies, from the labels of the last complete score.

Trips move in rounds: a walk, then one ride. What reaches its destination in round k has boarded k times.
The rounds only find how many depart from each node; one last sweep puts them on the patterns.
"""

from __future__ import annotations

import numpy as np

from ..._jit.decorators import bindable, helper, lowest_bit
from ..._jit.simd import WIDTH, add, divide, least, less, multiply, pick, read, spread, subtract, total, where, write
from ...arrays import Floats
from ...problem.network import ALIGHT
from ..pattern_table import (
    DIRECT,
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
from .labels import ARRIVING, DEPARTED, FREQUENCY, PRESENT, WALK_END, WEIGHTED, Strategies, sum_boardings

NEGLIGIBLE_SHARE = 1e-7


@helper
def _choose_walks(work: Strategies, labels: Floats) -> None:
    """Find the node that each walk leads to. Then double the steps until it is the walk's end.

    A node that waits for a bus leads to itself. WEIGHTED becomes the cost of the whole walk.
    """
    frequencies, weighted, ends = work.sheets[FREQUENCY], work.sheets[WEIGHTED], work.sheets[WALK_END]
    zero, walking = spread(0.0), 0
    for node in range(len(labels)):
        best = divide(add(spread(work.wait_cost), read(weighted, node)), read(frequencies, node))
        best = where(less(zero, read(labels, node)), least(best, spread(work.unserved_minutes + 1.0)), zero)
        chosen = spread(node)
        for walk in range(work.walk_first[node], work.walk_first[node + 1]):
            cost = add(read(labels, work.walk_to[walk]), spread(work.walk_cost[walk]))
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
        write(weighted, node, subtract(read(labels, node), pick(labels, read(ends, node))))


@helper
def _walk(work: Strategies, table: PatternTable) -> None:
    present, ends, costs = work.sheets[PRESENT], work.sheets[WALK_END], work.sheets[WEIGHTED]
    walked = zero = spread(0.0)
    for node in range(len(present) if len(work.walk_to) else 0):
        minutes = multiply(read(present, node), read(costs, node))
        walked, walkers = add(walked, minutes), np.int64(less(zero, minutes))
        while walkers:
            lane = np.uint64(lowest_bit(walkers))
            walkers &= walkers - 1
            present[np.uint32(ends[node, lane]), lane] += present[node, lane]
            present[node, lane] = 0.0
    table.totals[WALKING] += total(walked) / work.walk_weight


@helper
def _ride(work: Strategies, table: PatternTable, alightings: Floats) -> float:
    """Move everyone present by one ride, and return how many they were."""
    present, arriving, departed = work.sheets[PRESENT], work.sheets[ARRIVING], work.sheets[DEPARTED]
    riders = zero = spread(0.0)
    for node in range(len(present)):
        frequency = read(work.sheets[FREQUENCY], node)
        trips = where(less(zero, frequency), read(present, node), zero)
        per_bus = where(less(zero, frequency), divide(trips, frequency), zero)
        riders = add(riders, trips)
        write(present, node, per_bus)
        write(departed, node, add(read(departed, node), per_bus))
        write(arriving, node, zero)
    for row in range(len(table.size)):
        frequency, aboard = spread(table.frequency[row]), zero
        for call in range(table.size[row]):
            node, stay = table.stops[row, call], work.choices[row, call, 1]
            write(arriving, node, add(read(arriving, node), where(stay, zero, aboard)))
            boarding = where(work.choices[row, call, 0], multiply(frequency, read(present, node)), zero)
            aboard = add(where(stay, aboard, zero), boarding)
    for node in range(len(present)):
        write(present, node, read(arriving, node))
        write(alightings, node, add(read(alightings, node), read(arriving, node)))
    return float(total(riders))


@helper
def _record(work: Strategies, table: PatternTable, labels: Floats) -> None:
    """Add a block's departures to the loads, the boardings and each row's worth."""
    departed, zero = work.sheets[DEPARTED], spread(0.0)
    for row in range(len(table.size)):
        frequency, aboard, gain = spread(table.frequency[row]), zero, zero
        for call in range(table.size[row]):
            node, stay = table.stops[row, call], work.choices[row, call, 1]
            boarding = where(work.choices[row, call, 0], multiply(frequency, read(departed, node)), zero)
            # A rider gains the label where they board, less the label where they alight, less the ride.
            level = add(read(labels, node), spread(table.clock[row, call]))
            gain = add(gain, multiply(boarding, subtract(level, spread(work.boarding_minutes))))
            if table.access[row, call] & ALIGHT:
                gain = subtract(gain, multiply(where(stay, zero, aboard), level))
            aboard = add(where(stay, aboard, zero), boarding)
            table.boardings[row, call] += total(boarding)
            table.load[row, call] += total(aboard)
        table.worth[row] += total(gain)


@helper
def _load_block(work: Strategies, table: PatternTable, block: int) -> None:
    labels, present, zero = work.labels[block], work.sheets[PRESENT], spread(0.0)
    sum_boardings(work, table, labels, True)
    _choose_walks(work, labels)
    gather(work.sample, block, work.trips_to, work.sheets[PRESENT])
    placed = waited = zero
    for node in range(len(labels)):
        too_dear = less(spread(work.unserved_minutes), read(labels, node))
        table.totals[UNSERVED] += total(where(too_dear, read(present, node), zero))
        write(present, node, where(too_dear, zero, read(present, node)))
        write(work.sheets[DEPARTED], node, zero)
        write(work.alightings[block], node, zero)
        placed = add(placed, read(present, node))
    riders = served = float(total(placed))
    rides = 0
    while riders > NEGLIGIBLE_SHARE * served:
        _walk(work, table)
        for lane in range(WIDTH):
            destination = work.sample.order[block * WIDTH + lane]
            if destination >= 0:
                table.totals[min(DIRECT + max(rides - 1, 0), MORE_TRANSFERS)] += present[destination, lane]
                table.totals[ON_FOOT] += present[destination, lane] * (rides == 0)
        riders = _ride(work, table, work.alightings[block])
        table.totals[TRANSFER_PENALTIES] += riders * work.boarding_minutes
        rides += 1
    _record(work, table, labels)
    for node in range(len(labels)):
        waited = add(waited, read(work.sheets[DEPARTED], node))
        write(work.sheets[FREQUENCY], node, zero)
        write(work.sheets[WEIGHTED], node, zero)
    table.totals[WAITING] += 30.0 * total(waited)


@bindable
def load(work: Strategies, table: PatternTable) -> None:
    clear_loads(table)
    for block in range(len(work.labels)):
        _load_block(work, table, block)
    sum_riding(table)
