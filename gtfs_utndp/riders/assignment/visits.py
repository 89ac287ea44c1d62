"""Which rows of a table stop at each node, and where."""

from __future__ import annotations

from math import inf

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, inline
from ...arrays import Flags, Ints
from ...problem.network import ALIGHT, BOARD, BOTH
from .pattern_table import PatternTable


class Visits(Bundle):
    """An index from each node to the rows that stop there, which is kept up to date row by row."""

    rows_at: Ints
    """By node: a bit for each row that stop there, 64 to a word."""
    first: Ints
    """By row and node: the first visit there, or -1."""
    again: Ints
    """By row and visit: the next stop at the same node, or -1."""
    listed: Ints
    """By row: how many visits are indexed, then their nodes."""
    plain: Flags
    """By row: it stops at no node twice, and passengers may board and alight everywhere."""


def make_visits(nodes: int, table: PatternTable) -> Visits:
    rows, visit_count = table.stops.shape
    return Visits(
        rows_at=np.zeros((nodes, rows // 64 + 1), np.int64),
        first=np.full((rows, nodes), -1, np.int16),
        again=np.full((rows, visit_count), -1, np.int16),
        listed=np.zeros((rows, visit_count + 1), np.int32),
        plain=np.ones(rows, np.bool_),
    )


@helper
def index_row(visits: Visits, table: PatternTable, row: int) -> None:
    """Forget a row's old visits, and enter those that it has now."""
    word = row >> 6
    bit = 1 << (row & 63)
    for visit in range(visits.listed[row, 0]):
        node = visits.listed[row, visit + 1]
        visits.first[row, node] = -1
        visits.rows_at[node, word] &= ~bit
    visits.listed[row, 0] = table.size[row]
    plain = True
    for visit in range(table.size[row] - 1, -1, -1):
        node = table.stops[row, visit]
        visits.listed[row, visit + 1] = node
        visits.again[row, visit] = visits.first[row, node]
        visits.first[row, node] = visit
        visits.rows_at[node, word] |= bit
        plain &= visits.again[row, visit] < 0 and table.access[row, visit] == BOTH
    visits.plain[row] = plain


@inline
def best_ride(
    visits: Visits, table: PatternTable, row: int, origin: int, destination: int
) -> tuple[float, int, int]:
    """Find a row's quickest ride between two nodes: its minutes, and its two visits.

    The minutes are infinite if there is none.
    """
    least = inf
    best_board = -1
    best_alight = -1
    board = visits.first[row, origin]
    first_alight = visits.first[row, destination]
    while board >= 0:
        alight = first_alight
        while alight >= 0:
            if (
                alight > board
                and table.access[row, board] & BOARD
                and table.access[row, alight] & ALIGHT
            ):
                minutes = table.minutes[row, alight] - table.minutes[row, board]
                if minutes < least:
                    least = minutes
                    best_board = board
                    best_alight = alight
            alight = visits.again[row, alight]
        board = visits.again[row, board]
    return least, best_board, best_alight


@inline
def quickest_ride(
    visits: Visits, table: PatternTable, row: int, origin: int, destination: int
) -> tuple[float, int, int]:
    """Do as `best_ride`, more quickly, for nodes that the row is known to visit in this order."""
    if not visits.plain[row]:
        return best_ride(visits, table, row, origin, destination)
    board = visits.first[row, origin]
    alight = visits.first[row, destination]
    return (
        table.minutes[row, np.uint16(alight)] - table.minutes[row, np.uint16(board)],
        board,
        alight,
    )
