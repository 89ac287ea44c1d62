"""The kinds of move, and what a worker needs to make them."""

from __future__ import annotations

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import inline
from ....arrays import Flags, Floats, Ints
from ..encoded.encoding import Encoding

GROW, SHRINK, SLIDE, REGROW, REROUTE, UNCROSS, RELOCATE, SWAP_TAILS, BORROW_TAIL, REDRAW = range(10)
OPEN, CLOSE, RESTORE, MOVE_BUSES = range(10, 14)
_ROUTE_ODDS = {
    GROW: 8,
    SHRINK: 8,
    SLIDE: 10,
    REGROW: 14,
    REROUTE: 42,
    UNCROSS: 10,
    RELOCATE: 10,
    SWAP_TAILS: 14,
    BORROW_TAIL: 5,
    REDRAW: 2,
}
FOCUS_SLOT, MOVES_LEFT = range(2)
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
    marginal_minutes: Floats
    """By slot: what passengers would gain for each unit of ln(buses)."""
    focus: Ints
    """A slot, and how many more moves are made on it.

    Their estimates read the same labels, which thus stay in the processor's cache.
    """
    moves_in_focus: int
    in_district: Flags
    """By slot: this worker may change it."""


@inline
def note_edited(mover: MoveState, slot: int) -> None:
    """Record a slot as the move's first edited one or, if it has one already, as its second."""
    mover.edited[1 if mover.edited[0] >= 0 else 0] = slot


def move_odds(encoding: Encoding, *, moves_buses: bool, estimated: bool) -> Floats:
    """Give the running total of the moves' odds, without those that the rules forbid.

    Moves that seldom succeed get more tries where an estimate makes trying cheap.
    """
    odds = np.zeros(MOVE_BUSES + 1)
    if encoding.max_changes == 0:
        odds[MOVE_BUSES] = 1.0
        if encoding.keeps_timetables:
            odds[RESTORE] = 0.3
        return np.cumsum(odds)
    odds[list(_ROUTE_ODDS)] = list(_ROUTE_ODDS.values())
    if encoding.min_lines < encoding.max_lines:
        odds[OPEN] = 20.0 if estimated else 3.0
        odds[CLOSE] = 3.0
    if len(encoding.today_genes):
        odds[RESTORE] = 6.0 if encoding.keeps_timetables else 3.0
    if moves_buses:
        odds[MOVE_BUSES] = 30.0 if estimated else 15.0
    return np.cumsum(odds)
