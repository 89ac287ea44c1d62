"""Moves on a whole candidate: which line changes, and how."""

from __future__ import annotations

from ..._jit.bound import Bound, call
from ..._jit.bundle import Bundle
from ..._jit.decorators import helper
from ..encoding import AS_TODAY, BACK, IS_LOOP, LENGTH, ROUTE, TIMETABLED, Encoding, WorkingSolution, is_open
from ..rng import below, uniform
from ..route_moves import copy_nodes
from .state import CLOSE, OPEN, RESTORE, MoveState

TOUR_ODDS = 0.7


class Moves(Bundle):
    """The two ways to alter a line."""

    alter_route: Bound
    alter_tour: Bound
    tour_odds: float
    """For a line that either could alter."""


@helper
def change_routes(moves: Moves, encoding: Encoding, mover: MoveState, working: WorkingSolution, kind: int) -> bool:
    """Make a move of the given kind. If it fails, the edited slots must still be restored."""
    genes = working.genes
    slot = below(mover.rng, len(encoding.today_genes) if kind == RESTORE else len(genes))
    if mover.moves_in_focus and kind < OPEN:
        if mover.focus[1] <= 0 or not mover.in_district[mover.focus[0]]:
            mover.focus[0], mover.focus[1] = slot, mover.moves_in_focus
        slot = mover.focus[0]
        mover.focus[1] -= 1
    if encoding.locked[slot] and genes[slot, AS_TODAY] and kind != RESTORE:
        return False
    first = slot
    while kind == OPEN and (is_open(genes, slot) or not mover.in_district[slot]):
        slot = (slot + 1) % len(genes)
        if slot == first:
            return False
    if not mover.in_district[slot]:
        return False
    if kind >= CLOSE:
        # A redrawn line comes back with its timetable, or else with the buses that it has now.
        timetabled = kind == RESTORE and encoding.today_genes[slot, TIMETABLED] != 0
        timetabled = timetabled and (genes[slot, AS_TODAY] != 0 or uniform(mover.rng) < 0.7)
        changes = is_open(genes, slot)
        if kind == RESTORE:
            changes = not genes[slot, TIMETABLED] if timetabled else not genes[slot, AS_TODAY]
        mover.edited[0] = slot
        genes[slot, LENGTH], genes[slot, AS_TODAY], genes[slot, TIMETABLED] = 0, 0, timetabled
        genes[slot, BACK] = genes[slot, IS_LOOP] = 0
        if kind == RESTORE:
            genes[slot, AS_TODAY], genes[slot, LENGTH] = 1, encoding.today_genes[slot, LENGTH]
            copy_nodes(encoding.today_genes[slot, ROUTE:], genes[slot, ROUTE:], genes[slot, LENGTH])
        return changes
    as_tour = moves.tour_odds > 0 and (genes[slot, BACK] > 0 or uniform(mover.rng) < moves.tour_odds)
    return bool(call(moves.alter_tour if as_tour else moves.alter_route, (encoding, mover, working, slot, kind)))
