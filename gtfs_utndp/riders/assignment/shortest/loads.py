"""Loads under `shortest`, by following each trip's path leg by leg."""

from __future__ import annotations

from ...._jit.decorators import bindable, helper
from ..pattern_table import (
    DIRECT,
    MORE_TRANSFERS,
    TRANSFER_PENALTIES,
    UNSERVED,
    PatternTable,
    add_ride,
    clear_loads,
    sum_rides,
)
from ..visits import index_row
from .paths import LEG, NO_PATH, PATH, PATH_BACK, TICKS_PER_MINUTE, Shortest, quickest_leg, rebuild


@helper
def _next_node(work: Shortest, start: int, end: int) -> int:
    """Find where the quickest path's first leg ends.

    That is the destination if it can be, and else the end of the longest leg that fits.
    """
    leg = work.ticks[LEG, start]
    back = work.ticks[PATH_BACK, end]
    best = end
    if leg[end] != back[start]:
        longest = -1
        for node in range(len(leg)):
            if leg[node] + back[node] == back[start] and leg[node] > longest:
                best = node
                longest = leg[node]
    return best


@bindable
def load(work: Shortest, table: PatternTable) -> None:
    """Put the trips of the last complete `score` on the rows.

    Of equal rides, the first row takes all.
    """
    if work.dense.nodes:
        for row in range(len(table.size)):
            index_row(work.visits, table, row)
        rebuild(work, table)
    clear_loads(table)
    for origin in range(len(work.trips)):
        for destination in range(len(work.trips)):
            trips = work.trips[origin, destination]
            if work.ticks[PATH, origin, destination] == NO_PATH:
                table.totals[UNSERVED] += trips
            elif trips > 0:
                node = origin
                transfers = -1
                while node != destination:
                    onward = _next_node(work, node, destination)
                    _, row, board, alight = quickest_leg(work, table, node, onward)
                    add_ride(table, row, board, alight, trips)
                    node = onward
                    transfers += 1
                table.totals[min(DIRECT + transfers, MORE_TRANSFERS)] += trips
                table.totals[TRANSFER_PENALTIES] += (
                    trips * transfers * work.transfer_ticks / TICKS_PER_MINUTE
                )
    sum_rides(table)
