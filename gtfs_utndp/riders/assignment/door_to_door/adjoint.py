"""The adjoint of loading.

Given a value for every boarding and alighting, it sums them over each trip's journey.

Loading turns trips into boardings and alightings, and is linear. This is its transpose, which
fitting a matrix to counts needs for its gradient. It follows the same choices as loading, from the
destination backwards.

`values` has the shape (2, rows, visits), for boarding and for alighting. The sums are by block,
origin and lane.
"""

from __future__ import annotations

from typing import Any

from ...._jit.decorators import helper, inline, kernel
from ...._jit.simd import add_to, less, pick, read, spread, where, write
from ....arrays import Floats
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
# Loading's scratch lanes, named for what they hold here: the sum over the rest of the journey.
FROM_WAITING = PRESENT
FROM_ALIGHTING = DEPARTED
SUMMED = WEIGHTED
TIMED_SUMMED = TIMED_DEPARTED


@inline
def _at(sheet: Floats, nodes: Any) -> Any:
    """Read each lane at its own node, or 0 where that is HOME."""
    home = less(nodes, spread(0.0))
    zero = spread(0.0)
    return where(home, zero, pick(sheet, where(home, zero, nodes)))


@helper
def _sweep_rows(work: DoorToDoor, table: PatternTable, values: Floats) -> None:
    """Sweep each row from its end, and add what follows each boarding to its node's sum.

    Each is weighted by its frequency.
    """
    scratch_lanes = work.scratch_lanes
    zero = spread(0.0)
    for node in range(scratch_lanes.shape[1]):
        write(
            scratch_lanes[FROM_ALIGHTING],
            node,
            _at(scratch_lanes[FROM_WAITING], read(scratch_lanes[NEXT_NODE], node)),
        )
        write(scratch_lanes[SUMMED], node, zero)
        write(scratch_lanes[TIMED_SUMMED], node, zero)
    for row in range(len(table.size)):
        aboard = zero
        after = joined_row(table, row)
        for visit in range(table.size[after] - 1 if after >= 0 else -1, -1, -1):
            off = read(scratch_lanes[FROM_ALIGHTING], table.stops[after, visit]) + spread(
                values[1, after, visit]
            )
            aboard = where(work.choices[after, visit, STAYS_AFTER_JOIN], aboard, off)
        for visit in range(table.size[row] - 1, -1, -1):
            node = table.stops[row, visit]
            choices = work.choices[row, visit]
            sums = spread(table.frequency[row]) * (aboard + spread(values[0, row, visit]))
            add_to(scratch_lanes[SUMMED], node, where(choices[BOARDS], sums, zero))
            add_to(scratch_lanes[TIMED_SUMMED], node, where(choices[BOARDS_TIMED], sums, zero))
            aboard = where(
                choices[STAYS],
                aboard,
                read(scratch_lanes[FROM_ALIGHTING], node) + spread(values[1, row, visit]),
            )


@helper
def _sum_block(
    work: DoorToDoor, table: PatternTable, block: int, values: Floats, sums: Floats
) -> None:
    scratch_lanes = work.scratch_lanes
    zero = spread(0.0)
    choose_lines(work, table, block)
    for _ in range(MOST_RIDES):
        _sweep_rows(work, table, values)
        moved = 0
        for node in range(scratch_lanes.shape[1]):
            frequency = read(scratch_lanes[FREQUENCY], node)
            old = read(scratch_lanes[FROM_WAITING], node)
            new = where(less(zero, frequency), read(scratch_lanes[SUMMED], node) / frequency, zero)
            moved |= less(spread(1e-08), (new - old) * (new - old))
            write(scratch_lanes[FROM_WAITING], node, new)
        if not moved:
            break
    first_stop_costs(work, block)
    for node in range(scratch_lanes.shape[1]):
        timed = read(scratch_lanes[TIMED_SUMMED], node) / read(scratch_lanes[TIMED_FREQUENCY], node)
        write(
            scratch_lanes[FROM_WAITING],
            node,
            where(timing_lanes(work, block, node), timed, read(scratch_lanes[FROM_WAITING], node)),
        )
    gather(work.sample, block, work.pairs[ON_FOOT_COST], work.origins[ON_FOOT_COST])
    for origin in range(len(sums)):
        on_foot = read(work.origins[ON_FOOT_COST], origin)
        first, _ = choose_walk(
            work.access, origin, scratch_lanes[FIRST_STOP], on_foot, spread(HOME), on_foot
        )
        is_unserved = less(spread(work.ceiling_minutes), read(work.costs[block], origin))
        write(sums, origin, where(is_unserved, zero, _at(scratch_lanes[FROM_WAITING], first)))
    clear_sums(work)


@kernel
def sum_over_journeys(work: DoorToDoor, table: PatternTable, values: Floats, sums: Floats) -> None:
    """Fill in the sums. A complete score must come first."""
    for block in range(len(work.labels)):
        _sum_block(work, table, block, values, sums[block])
