"""Loads from door to door, from the labels of the last complete score.

Trips walk to their first stop, then move in rounds of one ride and one walk. The rounds only find how many depart
from each node; one last sweep puts them on the patterns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._jit.decorators import bindable, helper, inline, lowest_bit
from ..._jit.simd import add, divide, least, less, multiply, read, spread, subtract, total, where, write
from ...arrays import Floats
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
    WAITING_AT,
    WEIGHTED,
    DoorToDoor,
    WalkLists,
    clear_sums,
    first_stop_costs,
    joined_row,
    minute_worth,
    riders_from,
    seed_egress,
    sum_boardings,
)

HOME = -1.0
# Sheets that are free once the choices are made.
ARRIVING, PER_BUS = WEIGHTED, FIRST_STOP


@inline
def choose_walk(walks: WalkLists, start: int, labels: Floats, best: Any, node: Any, walked: Any) -> tuple[Any, Any]:
    """The node to go to and the cost of the walk, where a walk beats what is given."""
    for walk in range(walks.first[start], walks.first[start + 1]):
        cost = add(read(labels, walks.node[walk]), spread(walks.cost[walk]))
        better = less(cost, best)
        node, walked = where(better, spread(walks.node[walk]), node), where(better, spread(walks.cost[walk]), walked)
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
    """Note the lines worth boarding, and where whoever alights goes next. EGRESS becomes the cost of that walk."""
    waiting, alighting, sheets = work.labels[block, WAITING_AT], work.labels[block, ALIGHTING_AT], work.sheets
    sum_boardings(work, table, work.labels[block, TIMED_AT], alighting, BOARDS_TIMED)
    for node in range(len(waiting)):
        write(sheets[TIMED_FREQUENCY], node, read(sheets[FREQUENCY], node))
    clear_sums(work)
    sum_boardings(work, table, waiting, alighting, BOARDS)
    seed_egress(work, block, sheets[EGRESS])
    for node in range(len(waiting)):
        egress, stays = read(sheets[EGRESS], node), less(read(waiting, node), read(sheets[EGRESS], node))
        onward, walked = where(stays, spread(node), spread(HOME)), where(stays, spread(0.0), egress)
        onward, walked = choose_walk(work.transfers, node, waiting, least(egress, read(waiting, node)), onward, walked)
        write(sheets[NEXT_NODE], node, onward)
        write(sheets[EGRESS], node, walked)
        write(sheets[PRESENT], node, spread(0.0))


@inline
def timing_lanes(work: DoorToDoor, block: int, node: int) -> Any:
    """Where whoever starts at a node times the trip."""
    is_better = less(read(work.sheets[FIRST_STOP], node), read(work.labels[block, WAITING_AT], node))
    return is_better & less(spread(0.0), read(work.sheets[TIMED_FREQUENCY], node))


@helper
def _set_out(work: DoorToDoor, table: PatternTable, block: int) -> None:
    """Bring the trips to their first stops. Those that are timed go into TIMED_DEPARTED, for each bus an hour."""
    sheets, zero, timed = work.sheets, spread(0.0), 0.0
    first_stop_costs(work, block)
    for part in range(len(work.pairs)):
        if part != TODAY:
            gather(work.sample, block, work.pairs[part], work.origins[part])
    for origin in range(work.costs.shape[1]):
        trips, on_foot = read(work.origins[TRIPS], origin), read(work.origins[ON_FOOT_COST], origin)
        by_bus = read(work.costs[block], origin)
        if work.sensitivity:
            trips, on_foot = riders_from(work, origin, by_bus), spread(work.hopeless_minutes + 1.0)
        hopeless = less(spread(work.hopeless_minutes), least(by_bus, on_foot))
        table.totals[UNSERVED] += total(where(hopeless, trips, zero))
        trips = where(hopeless, zero, multiply(trips, minute_worth(work, by_bus)) if work.discounts[0] else trips)
        node, walked = choose_walk(work.access, origin, sheets[FIRST_STOP], on_foot, spread(HOME), on_foot)
        table.totals[WALKING] += total(multiply(trips, walked)) / work.walk_weight
        table.totals[ON_FOOT] += total(where(less(node, zero), trips, zero))
        _send(where(less(node, zero), zero, trips), node, sheets[DEPARTED], sheets[PRESENT])
    for node in range(sheets.shape[1]):
        present, frequency = read(sheets[PRESENT], node), read(sheets[TIMED_FREQUENCY], node)
        times = timing_lanes(work, block, node)
        write(sheets[TIMED_DEPARTED], node, where(times, divide(present, frequency), zero))
        write(sheets[PRESENT], node, where(times, zero, present))
        write(sheets[DEPARTED], node, zero)
        timed += total(where(times, present, zero))
    if timed:
        table.totals[WAITING] += timed * work.timing_cost / work.wait_weight


@inline
def _ride_on(work: DoorToDoor, table: PatternTable, row: int, aboard: Any, record: bool) -> None:
    """Take whoever is left at the end of a row along the one that it runs on as."""
    after, zero, arriving = joined_row(table, row), spread(0.0), work.sheets[ARRIVING]
    if after < 0 or not less(zero, aboard):
        return
    if record:
        table.totals[RIDING] += total(aboard) * table.dwell[row]
    for call in range(table.size[after]):
        node, stay = table.stops[after, call], work.choices[after, call, STAYS_AFTER_JOIN]
        write(arriving, node, add(read(arriving, node), where(stay, zero, aboard)))
        aboard = where(stay, aboard, zero)
        if record:
            table.load[after, call] += total(aboard)


@helper
def _ride(work: DoorToDoor, table: PatternTable, block: int, per_bus: Floats, timed: bool, record: bool) -> None:
    """Carry the departures, and with `timed` the timed ones too, to ARRIVING. `record` adds them to the table."""
    arriving, timed_per_bus, zero = work.sheets[ARRIVING], work.sheets[TIMED_DEPARTED], spread(0.0)
    for node in range(len(arriving)):
        write(arriving, node, zero)
    for row in range(len(table.size)):
        frequency, aboard, gain = spread(table.frequency[row]), zero, zero
        for call in range(table.size[row]):
            node, choices = table.stops[row, call], work.choices[row, call]
            write(arriving, node, add(read(arriving, node), where(choices[STAYS], zero, aboard)))
            turning_up = where(choices[BOARDS], multiply(frequency, read(per_bus, node)), zero)
            timing = (
                where(choices[BOARDS_TIMED], multiply(frequency, read(timed_per_bus, node)), zero) if timed else zero
            )
            aboard = add(where(choices[STAYS], aboard, zero), add(turning_up, timing))
            if record:
                cost = read(work.boarding_cost[row], call)
                gain = add(gain, multiply(turning_up, subtract(read(work.labels[block, WAITING_AT], node), cost)))
                gain = add(gain, multiply(timing, subtract(read(work.labels[block, TIMED_AT], node), cost)))
                table.boardings[row, call] += total(add(turning_up, timing))
                table.load[row, call] += total(aboard)
        if record:
            table.worth[row] += total(gain)
        _ride_on(work, table, row, aboard, record)


@helper
def _alight(work: DoorToDoor, table: PatternTable, rides: int) -> float:
    """Walk the arrivals home, or to their next stop. Return how many go on."""
    sheets = work.sheets
    walked = home = onward = zero = spread(0.0)
    for node in range(sheets.shape[1]):
        trips, to = read(sheets[ARRIVING], node), read(sheets[NEXT_NODE], node)
        changing = where(less(to, zero), zero, trips)
        walked = add(walked, multiply(trips, read(sheets[EGRESS], node)))
        home, onward = add(home, subtract(trips, changing)), add(onward, changing)
        _send(changing, to, sheets[PER_BUS], sheets[PRESENT])
    table.totals[WALKING] += total(walked) / work.walk_weight
    table.totals[min(DIRECT + rides, MORE_TRANSFERS)] += total(home)
    table.totals[TRANSFER_PENALTIES] += total(add(home, onward)) * work.boarding_minutes
    return float(total(onward))


@helper
def _load_block(work: DoorToDoor, table: PatternTable, block: int) -> None:
    sheets, zero = work.sheets, spread(0.0)
    choose_lines(work, table, block)
    _set_out(work, table, block)
    rides, changing, enough = 0, 0.0, 0.0
    while rides == 0 or changing > enough:
        for node in range(sheets.shape[1]):
            frequency = read(sheets[FREQUENCY], node)
            per_bus = where(less(zero, frequency), divide(read(sheets[PRESENT], node), frequency), zero)
            write(sheets[PER_BUS], node, per_bus)
            write(sheets[DEPARTED], node, add(read(sheets[DEPARTED], node), per_bus))
            write(sheets[PRESENT], node, zero)
        _ride(work, table, block, sheets[PER_BUS], rides == 0, False)
        changing = _alight(work, table, rides)
        enough = max(enough, NEGLIGIBLE_SHARE * changing)
        rides += 1
    _ride(work, table, block, sheets[DEPARTED], True, True)
    turned_up = timed = zero
    for node in range(sheets.shape[1]):
        turned_up, timed = add(turned_up, read(sheets[DEPARTED], node)), add(timed, read(sheets[TIMED_DEPARTED], node))
        write(work.alightings[block], node, read(sheets[ARRIVING], node))
    table.totals[WAITING] += 60 * (0.5 * total(turned_up) + TIMED_HEADWAY_SHARE * total(timed))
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
