"""The kinds of move, and what a worker needs to make them."""

from __future__ import annotations

import numpy as np

from ..._jit.bundle import Bundle
from ...arrays import Flags, Floats, Ints
from ..encoding import Encoding

GROW, SHRINK, SLIDE, REGROW, REROUTE, UNCROSS, RELOCATE, SWAP_TAILS, BORROW_TAIL, REDRAW = range(10)
OPEN, CLOSE, RESTORE, MOVE_BUSES = range(10, 14)
_ROUTE_ODDS = [8, 8, 10, 14, 42, 10, 10, 14, 5, 2]
MOVES_IN_FOCUS = 8
TRIED, GAINED = range(2)


class MoveState(Bundle):
    """A worker's random numbers and scratch for making moves."""

    rng: Ints
    odds: Floats
    """Running total over the kinds of move."""
    tally: Floats
    """TRIED and GAINED, by kind of move."""
    edited: Ints
    """The two slots whose routes the last move changed, or -1."""
    routes: Ints
    """Scratch: four rows, each with room for every node and for both ways of a line."""
    spare_buses: Ints
    """Scratch, by slot."""
    fills_routes: bool
    """A longer route is never worse, so each move grows its route to the limit."""
    worth: Floats
    """By slot: what passengers would gain for each unit of ln(buses)."""
    focus: Ints
    """A slot, and how many more moves are made on it: their prices read the same labels, which stay in the cache."""
    moves_in_focus: int
    in_district: Flags
    """By slot: this worker may change it."""


def move_odds(encoding: Encoding, *, moves_buses: bool, priced: bool) -> Floats:
    """Leave out the moves that the rules would always refuse. Long shots are worth more tries if they are priced."""
    opening, closing, buses = (20.0, 3.0, 30.0) if priced else (3.0, 3.0, 15.0)
    restore = (6.0 if encoding.keeps_timetables else 3.0) * (len(encoding.today_genes) > 0)
    odds = np.array([*_ROUTE_ODDS, opening, closing, restore, buses * moves_buses])
    odds[[OPEN, CLOSE]] *= encoding.min_lines < encoding.max_lines
    if encoding.max_changes == 0:
        odds[:] = np.arange(len(odds)) == MOVE_BUSES
        odds[RESTORE] = 0.3 * encoding.keeps_timetables
    return np.cumsum(odds)
