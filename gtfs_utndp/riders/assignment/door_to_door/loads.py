"""Loads from door to door, from the labels of the last complete score.

Trips walk to their first stop, then move in rounds of one ride and one walk. The rounds only find
how many depart from each node; one last sweep puts them on the patterns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._jit.decorators import bindable, helper, inline, lowest_bit
from ...._jit.simd import add_to, least, less, read, spread, total, where, write
from ....arrays import Floats
from ..pattern_table import (
    DIRECT,
    MORE_TRANSFERS,
    ON_FOOT,
    RIDING,
    TRANSFER_PENALTIES,
    UNSERVED,
    WAITING,
    WALKING,
    PatternTable,
    clear_loads,
    sum_riding,
)
from ..sampling import gather
from ..strategies.loads import NEGLIGIBLE_SHARE
from .labels import (
    ALIGHTING_AT,
    BOARDS,
    BOARDS_TIMED,
    DEPARTED,
    EGRESS,
    FIRST_STOP,
    FREQUENCY,
    NEXT_NODE,
    ON_FOOT_COST,
    PRESENT,
    STAYS,
    STAYS_AFTER_JOIN,
    TIMED_AT,
    TIMED_DEPARTED,
    TIMED_FREQUENCY,
    TIMED_HEADWAY_SHARE,
    TODAY,
    TRIPS,
    UNTIMED_HEADWAY_SHARE,
    WAITING_AT,
    WEIGHTED,
    DoorToDoor,
    ZoneWalks,
    clear_sums,
    first_stop_costs,
    joined_row,
    marginal_cost,
    riders_from,
    seed_egress,
    sum_boardings,
)

HOME = -1.0
# Scratch lanes that are free once the choices are made.
ARRIVING = WEIGHTED
PER_BUS = FIRST_STOP


@inline
def choose_walk(
    walks: ZoneWalks, start: int, labels: Floats, best: Any, node: Any, walked: Any
) -> tuple[Any, Any]:
    """Give the node to walk to and the walk's cost, in the lanes where a walk beats `best`.

    Others keep what is given.
    """
    for walk in range(walks.first[start], walks.first[start + 1]):
        cost = read(labels, walks.node[walk]) + spread(walks.cost[walk])
        better = less(cost, best)
        node = where(better, spread(walks.node[walk]), node)
        walked = where(better, spread(walks.cost[walk]), walked)
        best = least(cost, best)
    return node, walked


@inline
def _send(trips: Any, nodes: Any, scratch: Floats, present: Floats) -> None:
    """Add each lane's trips to its own node."""
    write(scratch, 0, trips)
    write(scratch, 1, nodes)
    lanes = np.int64(less(spread(0.0), trips))
    while lanes:
        lane = np.uint64(lowest_bit(lanes))
        lanes &= lanes - 1
        present[np.uint32(scratch[1, lane]), lane] += scratch[0, lane]


@helper
def choose_lines(work: DoorToDoor, table: PatternTable, block: int) -> None:
    """Note the lines worth boarding, and where whoever alights goes next.

    EGRESS becomes the cost of that walk.
    """
    waiting = work.labels[block, WAITING_AT]
    alighting = work.labels[block, ALIGHTING_AT]
    scratch_lanes = work.scratch_lanes
    sum_boardings(work, table, work.labels[block, TIMED_AT], alighting, BOARDS_TIMED)
    for node in range(len(waiting)):
        write(scratch_lanes[TIMED_FREQUENCY], node, read(scratch_lanes[FREQUENCY], node))
    clear_sums(work)
    sum_boardings(work, table, waiting, alighting, BOARDS)
    seed_egress(work, block, scratch_lanes[EGRESS])
    for node in range(len(waiting)):
        egress = read(scratch_lanes[EGRESS], node)
        stays = less(read(waiting, node), read(scratch_lanes[EGRESS], node))
        onward = where(stays, spread(node), spread(HOME))
        walked = where(stays, spread(0.0), egress)
        onward, walked = choose_walk(
            work.transfers, node, waiting, least(egress, read(waiting, node)), onward, walked
        )
        write(scratch_lanes[NEXT_NODE], node, onward)
        write(scratch_lanes[EGRESS], node, walked)
        write(scratch_lanes[PRESENT], node, spread(0.0))


@inline
def timing_lanes(work: DoorToDoor, block: int, node: int) -> Any:
    """Give the mask of the lanes in which a rider who starts at a node times the trip."""
    is_better = less(
        read(work.scratch_lanes[FIRST_STOP], node), read(work.labels[block, WAITING_AT], node)
    )
    return is_better & less(spread(0.0), read(work.scratch_lanes[TIMED_FREQUENCY], node))


@helper
def _set_out(work: DoorToDoor, table: PatternTable, block: int) -> None:
    """Bring the trips to their first stops.

    Those that are timed go into TIMED_DEPARTED, for each bus an hour.
    """
    scratch_lanes = work.scratch_lanes
    zero = spread(0.0)
    timed = 0.0
    first_stop_costs(work, block)
    for part in range(len(work.pairs)):
        if part != TODAY:
            gather(work.sample, block, work.pairs[part], work.origins[part])
    for origin in range(work.costs.shape[1]):
        trips = read(work.origins[TRIPS], origin)
        on_foot = read(work.origins[ON_FOOT_COST], origin)
        by_bus = read(work.costs[block], origin)
        if work.sensitivity:
            trips = riders_from(work, origin, by_bus)
            on_foot = spread(work.ceiling_minutes + 1.0)
        is_unserved = less(spread(work.ceiling_minutes), least(by_bus, on_foot))
        table.totals[UNSERVED] += total(where(is_unserved, trips, zero))
        trips = where(
            is_unserved, zero, trips * marginal_cost(work, by_bus) if work.discounts[0] else trips
        )
        node, walked = choose_walk(
            work.access, origin, scratch_lanes[FIRST_STOP], on_foot, spread(HOME), on_foot
        )
        table.totals[WALKING] += total(trips * walked) / work.walk_weight
        table.totals[ON_FOOT] += total(where(less(node, zero), trips, zero))
        _send(
            where(less(node, zero), zero, trips),
            node,
            scratch_lanes[DEPARTED],
            scratch_lanes[PRESENT],
        )
    for node in range(scratch_lanes.shape[1]):
        present = read(scratch_lanes[PRESENT], node)
        frequency = read(scratch_lanes[TIMED_FREQUENCY], node)
        times = timing_lanes(work, block, node)
        write(scratch_lanes[TIMED_DEPARTED], node, where(times, present / frequency, zero))
        write(scratch_lanes[PRESENT], node, where(times, zero, present))
        write(scratch_lanes[DEPARTED], node, zero)
        timed += total(where(times, present, zero))
    if timed:
        table.totals[WAITING] += timed * work.timing_cost / work.wait_weight


@inline
def _ride_on(work: DoorToDoor, table: PatternTable, row: int, aboard: Any, record: bool) -> None:
    """Take whoever is left at the end of a row along the one that it runs on as."""
    after = joined_row(table, row)
    zero = spread(0.0)
    arriving = work.scratch_lanes[ARRIVING]
    if after < 0 or not less(zero, aboard):
        return
    if record:
        table.totals[RIDING] += total(aboard) * table.dwell_minutes[row]
    for visit in range(table.size[after]):
        node = table.stops[after, visit]
        stay = work.choices[after, visit, STAYS_AFTER_JOIN]
        add_to(arriving, node, where(stay, zero, aboard))
        aboard = where(stay, aboard, zero)
        if record:
            table.load[after, visit] += total(aboard)


@helper
def _ride(
    work: DoorToDoor, table: PatternTable, block: int, per_bus: Floats, timed: bool, record: bool
) -> None:
    """Carry the departures to ARRIVING, and with `timed` the timed ones too.

    `record` adds them to the table.
    """
    arriving = work.scratch_lanes[ARRIVING]
    timed_per_bus = work.scratch_lanes[TIMED_DEPARTED]
    zero = spread(0.0)
    for node in range(len(arriving)):
        write(arriving, node, zero)
    for row in range(len(table.size)):
        frequency = spread(table.frequency[row])
        aboard = zero
        gain = zero
        for visit in range(table.size[row]):
            node = table.stops[row, visit]
            choices = work.choices[row, visit]
            add_to(arriving, node, where(choices[STAYS], zero, aboard))
            turning_up = where(choices[BOARDS], frequency * read(per_bus, node), zero)
            if timed:
                timing = where(choices[BOARDS_TIMED], frequency * read(timed_per_bus, node), zero)
            else:
                timing = zero
            aboard = where(choices[STAYS], aboard, zero) + (turning_up + timing)
            if record:
                cost = read(work.boarding_cost[row], visit)
                gain = gain + turning_up * (read(work.labels[block, WAITING_AT], node) - cost)
                gain = gain + timing * (read(work.labels[block, TIMED_AT], node) - cost)
                table.boardings[row, visit] += total(turning_up + timing)
                table.load[row, visit] += total(aboard)
        if record:
            table.marginal_minutes[row] += total(gain)
        _ride_on(work, table, row, aboard, record)


@helper
def _alight(work: DoorToDoor, table: PatternTable, rides: int) -> float:
    """Walk the arrivals home, or to their next stop. Return how many go on."""
    scratch_lanes = work.scratch_lanes
    walked = home = onward = zero = spread(0.0)
    for node in range(scratch_lanes.shape[1]):
        trips = read(scratch_lanes[ARRIVING], node)
        next_node = read(scratch_lanes[NEXT_NODE], node)
        changing = where(less(next_node, zero), zero, trips)
        walked = walked + trips * read(scratch_lanes[EGRESS], node)
        home = home + (trips - changing)
        onward = onward + changing
        _send(changing, next_node, scratch_lanes[PER_BUS], scratch_lanes[PRESENT])
    table.totals[WALKING] += total(walked) / work.walk_weight
    table.totals[min(DIRECT + rides, MORE_TRANSFERS)] += total(home)
    table.totals[TRANSFER_PENALTIES] += total(home + onward) * work.boarding_minutes
    return float(total(onward))


@helper
def _load_block(work: DoorToDoor, table: PatternTable, block: int) -> None:
    """Load the trips to one block of destinations."""
    scratch_lanes = work.scratch_lanes
    zero = spread(0.0)
    choose_lines(work, table, block)
    _set_out(work, table, block)
    rides = 0
    changing = 0.0
    enough = 0.0
    while rides == 0 or changing > enough:
        for node in range(scratch_lanes.shape[1]):
            frequency = read(scratch_lanes[FREQUENCY], node)
            per_bus = where(
                less(zero, frequency), read(scratch_lanes[PRESENT], node) / frequency, zero
            )
            write(scratch_lanes[PER_BUS], node, per_bus)
            add_to(scratch_lanes[DEPARTED], node, per_bus)
            write(scratch_lanes[PRESENT], node, zero)
        _ride(work, table, block, scratch_lanes[PER_BUS], rides == 0, False)
        changing = _alight(work, table, rides)
        enough = max(enough, NEGLIGIBLE_SHARE * changing)
        rides += 1
    _ride(work, table, block, scratch_lanes[DEPARTED], True, True)
    turned_up = timed = zero
    for node in range(scratch_lanes.shape[1]):
        turned_up = turned_up + read(scratch_lanes[DEPARTED], node)
        timed = timed + read(scratch_lanes[TIMED_DEPARTED], node)
        write(work.alightings[block], node, read(scratch_lanes[ARRIVING], node))
    table.totals[WAITING] += 60 * (
        UNTIMED_HEADWAY_SHARE * total(turned_up) + TIMED_HEADWAY_SHARE * total(timed)
    )
    clear_sums(work)


@bindable
def load(work: DoorToDoor, table: PatternTable) -> None:
    clear_loads(table)
    for block in range(len(work.labels)):
        _load_block(work, table, block)
    dwelling = table.totals[RIDING]
    sum_riding(table)
    table.totals[RIDING] += dwelling
    table.totals[DIRECT] += table.totals[ON_FOOT]
