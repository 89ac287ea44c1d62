"""Which rows of a table call at each node, and where."""

from __future__ import annotations

from math import inf

import numpy as np

from .._jit.bundle import Bundle
from .._jit.decorators import helper, inline
from ..arrays import Flags, Ints
from ..problem.network import ALIGHT, BOARD, BOTH
from .pattern_table import PatternTable


class Visits(Bundle):
    """An index of a table, kept row by row."""

    rows_at: Ints
    """By node: a bit for each row that calls there, 64 to a word."""
    first: Ints
    """By row and node: the first call there, or -1."""
    again: Ints
    """By row and call: the next call at the same node, or -1."""
    listed: Ints
    """By row: how many calls are indexed, then their nodes."""
    plain: Flags
    """By row: it calls at no node twice, and passengers may board and alight everywhere."""


def make_visits(nodes: int, table: PatternTable) -> Visits:
    rows, calls = table.stops.shape
    return Visits(
        rows_at=np.zeros((nodes, rows // 64 + 1), np.int64),
        first=np.full((rows, nodes), -1, np.int16),
        again=np.full((rows, calls), -1, np.int16),
        listed=np.zeros((rows, calls + 1), np.int32),
        plain=np.ones(rows, np.bool_),
    )


@helper
def index_row(visits: Visits, table: PatternTable, row: int) -> None:
    word, bit = row >> 6, 1 << (row & 63)
    for call in range(visits.listed[row, 0]):
        node = visits.listed[row, call + 1]
        visits.first[row, node] = -1
        visits.rows_at[node, word] &= ~bit
    visits.listed[row, 0], plain = table.size[row], True
    for call in range(table.size[row] - 1, -1, -1):
        node = table.stops[row, call]
        visits.listed[row, call + 1] = node
        visits.again[row, call] = visits.first[row, node]
        visits.first[row, node] = call
        visits.rows_at[node, word] |= bit
        plain &= visits.again[row, call] < 0 and table.access[row, call] == BOTH
    visits.plain[row] = plain


@inline
def best_ride(visits: Visits, table: PatternTable, row: int, origin: int, destination: int) -> tuple[float, int, int]:
    """The row's quickest ride between two nodes: minutes (infinite if none), boarding and alighting calls."""
    least, best_board, best_alight = inf, -1, -1
    board, first_alight = visits.first[row, origin], visits.first[row, destination]
    while board >= 0:
        alight = first_alight
        while alight >= 0:
            if alight > board and table.access[row, board] & BOARD and table.access[row, alight] & ALIGHT:
                minutes = table.clock[row, alight] - table.clock[row, board]
                if minutes < least:
                    least, best_board, best_alight = minutes, board, alight
            alight = visits.again[row, alight]
        board = visits.again[row, board]
    return least, best_board, best_alight


@inline
def quickest_ride(
    visits: Visits, table: PatternTable, row: int, origin: int, destination: int
) -> tuple[float, int, int]:
    """`best_ride`, for nodes that the row is known to call at in this order."""
    if not visits.plain[row]:
        return best_ride(visits, table, row, origin, destination)
    board, alight = visits.first[row, origin], visits.first[row, destination]
    return table.clock[row, np.uint16(alight)] - table.clock[row, np.uint16(board)], board, alight
