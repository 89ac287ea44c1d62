"""What each trip would pay, on its way from door to door, if every boarding and alighting had a toll.

That is loading run backwards: the tolls of all trips come to those of all the loads. It is the gradient that fitting a
matrix to counts needs.
"""

from __future__ import annotations

from typing import Any

from ..._jit.decorators import helper, inline, kernel
from ..._jit.simd import add, divide, less, multiply, pick, read, spread, subtract, where, write
from ...arrays import Floats
from ..pattern_table import PatternTable
from ..sampling import gather
from .labels import (
    BOARDS,
    BOARDS_TIMED,
    DEPARTED,
    FIRST_STOP,
    FREQUENCY,
    NEXT_NODE,
    ON_FOOT_COST,
    PRESENT,
    STAYS,
    STAYS_AFTER_JOIN,
    TIMED_DEPARTED,
    TIMED_FREQUENCY,
    WEIGHTED,
    DoorToDoor,
    clear_sums,
    first_stop_costs,
    joined_row,
)
from .loads import HOME, choose_lines, choose_walk, timing_lanes

MOST_RIDES = 12
# The sheets of loading, by what they hold here: the tolls still to pay.
FROM_WAITING, FROM_ALIGHTING, SUMMED, TIMED_SUMMED = PRESENT, DEPARTED, WEIGHTED, TIMED_DEPARTED


@inline
def _at(sheet: Floats, nodes: Any) -> Any:
    """0 for HOME."""
    home, zero = less(nodes, spread(0.0)), spread(0.0)
    return where(home, zero, pick(sheet, where(home, zero, nodes)))


@helper
def _sum_tolls(work: DoorToDoor, table: PatternTable, tolls: Floats) -> None:
    sheets, zero = work.sheets, spread(0.0)
    for node in range(sheets.shape[1]):
        write(sheets[FROM_ALIGHTING], node, _at(sheets[FROM_WAITING], read(sheets[NEXT_NODE], node)))
        write(sheets[SUMMED], node, zero)
        write(sheets[TIMED_SUMMED], node, zero)
    for row in range(len(table.size)):
        aboard, after = zero, joined_row(table, row)
        for call in range(table.size[after] - 1 if after >= 0 else -1, -1, -1):
            off = add(read(sheets[FROM_ALIGHTING], table.stops[after, call]), spread(tolls[1, after, call]))
            aboard = where(work.choices[after, call, STAYS_AFTER_JOIN], aboard, off)
        for call in range(table.size[row] - 1, -1, -1):
            node, choices = table.stops[row, call], work.choices[row, call]
            paid = multiply(spread(table.frequency[row]), add(aboard, spread(tolls[0, row, call])))
            write(sheets[SUMMED], node, add(read(sheets[SUMMED], node), where(choices[BOARDS], paid, zero)))
            write(
                sheets[TIMED_SUMMED],
                node,
                add(read(sheets[TIMED_SUMMED], node), where(choices[BOARDS_TIMED], paid, zero)),
            )
            aboard = where(choices[STAYS], aboard, add(read(sheets[FROM_ALIGHTING], node), spread(tolls[1, row, call])))


@helper
def _toll_block(work: DoorToDoor, table: PatternTable, block: int, tolls: Floats, paid: Floats) -> None:
    sheets, zero = work.sheets, spread(0.0)
    choose_lines(work, table, block)
    for _ in range(MOST_RIDES):
        _sum_tolls(work, table, tolls)
        moved = 0
        for node in range(sheets.shape[1]):
            frequency, old = read(sheets[FREQUENCY], node), read(sheets[FROM_WAITING], node)
            new = where(less(zero, frequency), divide(read(sheets[SUMMED], node), frequency), zero)
            moved |= less(spread(1e-8), multiply(subtract(new, old), subtract(new, old)))
            write(sheets[FROM_WAITING], node, new)
        if not moved:
            break
    first_stop_costs(work, block)
    for node in range(sheets.shape[1]):
        timed = divide(read(sheets[TIMED_SUMMED], node), read(sheets[TIMED_FREQUENCY], node))
        write(
            sheets[FROM_WAITING], node, where(timing_lanes(work, block, node), timed, read(sheets[FROM_WAITING], node))
        )
    gather(work.sample, block, work.pairs[ON_FOOT_COST], work.origins[ON_FOOT_COST])
    for origin in range(len(paid)):
        on_foot = read(work.origins[ON_FOOT_COST], origin)
        first, _ = choose_walk(work.access, origin, sheets[FIRST_STOP], on_foot, spread(HOME), on_foot)
        hopeless = less(spread(work.hopeless_minutes), read(work.costs[block], origin))
        write(paid, origin, where(hopeless, zero, _at(sheets[FROM_WAITING], first)))
    clear_sums(work)


@kernel
def trip_tolls(work: DoorToDoor, table: PatternTable, tolls: Floats, paid: Floats) -> None:
    """After a complete score. `tolls` are for boarding and for alighting, by row and call; `paid` is like the costs."""
    for block in range(len(work.labels)):
        _toll_block(work, table, block, tolls, paid[block])
