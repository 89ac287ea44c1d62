"""Moves on a whole candidate: which line changes, and how."""

from __future__ import annotations

from ...._jit.bound import Bound, call
from ...._jit.bundle import Bundle
from ...._jit.decorators import helper
from ....arrays import Ints
from ..encoded.encoding import (
    AS_TODAY,
    BACK,
    IS_LOOP,
    LENGTH,
    ROUTE,
    TIMETABLED,
    Encoding,
    WorkingSolution,
    is_open,
)
from ..encoded.rng import below, uniform
from ..encoded.route_moves import copy_nodes
from .state import CLOSE, FOCUS_SLOT, MOVES_LEFT, OPEN, RESTORE, MoveState

ROUND_TRIP_ODDS = 0.7
WITH_TIMETABLE_ODDS = 0.7


class Moves(Bundle):
    """The two ways to alter a line."""

    alter_route: Bound
    alter_round_trip: Bound
    round_trip_odds: float
    """For a line that either could alter."""


@helper
def _close_or_restore(
    encoding: Encoding, mover: MoveState, genes: Ints, slot: int, restores: bool
) -> bool:
    """Empty a slot, and perhaps put today's line back in it. Say whether that changes anything."""
    # A redrawn line comes back with its timetable, or else with the buses that it has now.
    timetabled = restores and encoding.today_genes[slot, TIMETABLED] != 0
    timetabled = timetabled and (
        genes[slot, AS_TODAY] != 0 or uniform(mover.rng) < WITH_TIMETABLE_ODDS
    )
    changes = is_open(genes, slot)
    if restores:
        changes = not genes[slot, TIMETABLED] if timetabled else not genes[slot, AS_TODAY]
    mover.edited[0] = slot
    genes[slot, LENGTH] = 0
    genes[slot, AS_TODAY] = restores
    genes[slot, TIMETABLED] = timetabled
    genes[slot, BACK] = 0
    genes[slot, IS_LOOP] = 0
    if restores:
        genes[slot, LENGTH] = encoding.today_genes[slot, LENGTH]
        copy_nodes(encoding.today_genes[slot, ROUTE:], genes[slot, ROUTE:], genes[slot, LENGTH])
    return changes


@helper
def change_routes(
    moves: Moves, encoding: Encoding, mover: MoveState, working: WorkingSolution, kind: int
) -> bool:
    """Make a move of the given kind. If it fails, the edited slots must still be restored."""
    genes = working.genes
    slot = below(mover.rng, len(encoding.today_genes) if kind == RESTORE else len(genes))
    if mover.moves_in_focus and kind not in (OPEN, CLOSE, RESTORE):
        if mover.focus[MOVES_LEFT] <= 0 or not mover.in_district[mover.focus[FOCUS_SLOT]]:
            mover.focus[FOCUS_SLOT] = slot
            mover.focus[MOVES_LEFT] = mover.moves_in_focus
        slot = mover.focus[FOCUS_SLOT]
        mover.focus[MOVES_LEFT] -= 1
    if encoding.locked[slot] and genes[slot, AS_TODAY] and kind != RESTORE:
        return False
    first = slot
    while kind == OPEN and (is_open(genes, slot) or not mover.in_district[slot]):
        slot = (slot + 1) % len(genes)
        if slot == first:
            return False
    if not mover.in_district[slot]:
        return False
    if kind in (CLOSE, RESTORE):
        return _close_or_restore(encoding, mover, genes, slot, kind == RESTORE)
    as_round_trip = moves.round_trip_odds > 0 and (
        genes[slot, BACK] > 0 or uniform(mover.rng) < moves.round_trip_odds
    )
    return bool(
        call(
            moves.alter_round_trip if as_round_trip else moves.alter_route,
            (encoding, mover, working, slot, kind),
        )
    )
