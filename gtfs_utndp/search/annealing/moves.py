"""Moves on a whole candidate: which lines change, and how."""

from __future__ import annotations

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper
from ...arrays import Floats, Ints
from ..encoding import AS_TODAY, LENGTH, ROUTE, TIMETABLED, Encoding, is_open
from ..graph import Graph, is_legal, is_linked, place_of
from ..rng import below, few, uniform
from ..route_moves import append, copy_nodes, draw, fit, grow, regrow, relocate, reroute, reverse, uncross

GROW, SHRINK, SLIDE, REGROW, REROUTE, UNCROSS, RELOCATE, SWAP_TAILS, BORROW_TAIL, REDRAW = range(10)
OPEN, CLOSE, RESTORE, MOVE_BUSES = range(10, 14)
_ROUTE_ODDS = [8, 8, 10, 14, 42, 10, 10, 14, 5, 2]


class MoveState(Bundle):
    """A worker's random numbers and scratch for making moves."""

    rng: Ints
    odds: Floats
    """Running total over the kinds of move."""
    edited: Ints
    """The two slots whose routes the last move changed, or -1."""
    routes: Ints
    """Scratch: three rows, each with room for every node."""
    spare_buses: Ints
    """Scratch, by slot."""
    fills_routes: bool
    """A longer route is never worse, so each move grows its route to the limit."""
    worth: Floats
    """By slot: what passengers would gain for each unit of ln(buses)."""


def move_odds(encoding: Encoding, *, moves_buses: bool) -> Floats:
    """Leave out the moves that the rules would always refuse."""
    line_count = 3.0 * (encoding.min_lines < encoding.max_lines)
    restore = (6.0 if encoding.keeps_timetables else 3.0) * (len(encoding.today_genes) > 0)
    odds = np.array([*_ROUTE_ODDS, line_count, line_count, restore, 15.0 * moves_buses])
    if encoding.max_changes == 0:
        odds[:] = np.arange(len(odds)) == MOVE_BUSES
        odds[RESTORE] = 0.3 * encoding.keeps_timetables
    return np.cumsum(odds)


@helper
def _store(graph: Graph, mover: MoveState, genes: Ints, slot: int, route: Ints, length: int) -> bool:
    """Put a route in a slot, if it is legal and differs from what is there."""
    if not is_legal(graph, route, length):
        return False
    differs = genes[slot, AS_TODAY] != 0 or genes[slot, LENGTH] != length
    for place in range(length):
        differs |= genes[slot, ROUTE + place] != route[place]
        genes[slot, ROUTE + place] = route[place]
    genes[slot, LENGTH], genes[slot, AS_TODAY] = length, 0
    mover.edited[int(mover.edited[0] >= 0)] = slot
    return bool(differs)


@helper
def _fetch(rng: Ints, genes: Ints, slot: int, route: Ints) -> bool:
    """Copy out a slot's route, turned round half of the time. Say whether it was."""
    copy_nodes(genes[slot, ROUTE:], route, genes[slot, LENGTH])
    turned = uniform(rng) < 0.5
    if turned:
        reverse(route, 0, genes[slot, LENGTH])
    return turned


@helper
def _finish(graph: Graph, mover: MoveState, genes: Ints, slot: int, route: Ints, length: int, turned: bool) -> bool:
    """Fit a moved route, half of the time to its old length, and store it the way round that it was."""
    # Growing needs the last link to exist, which a reordered route may have lost.
    if length == 0 or not is_linked(graph, route, length):
        return False
    keep_length = genes[slot, LENGTH] > 0 and length != genes[slot, LENGTH] and uniform(mover.rng) < 0.5
    wanted = graph.max_nodes if mover.fills_routes else genes[slot, LENGTH] if keep_length else length
    length = fit(graph, mover.rng, route, length, wanted)
    if turned:
        reverse(route, 0, length)
    return _store(graph, mover, genes, slot, route, length)


@helper
def _join_tails(graph: Graph, encoding: Encoding, mover: MoveState, genes: Ints, slot: int, both: bool) -> bool:
    """At a node that two lines share, give the first the other's tail and, if `both`, the reverse."""
    rng, route, other, spare = mover.rng, mover.routes[0], mover.routes[1], mover.routes[2]
    length, turned = genes[slot, LENGTH], _fetch(rng, genes, slot, route)
    place, first = below(rng, length), below(rng, len(genes))
    for step in range(len(genes)):
        partner = (first + step) % len(genes)
        other_length = genes[partner, LENGTH]
        if partner == slot or place_of(genes[partner, ROUTE:], other_length, route[place]) < 0:
            continue
        other_turned = _fetch(rng, genes, partner, other)
        other_place = place_of(other, other_length, route[place])
        copy_nodes(route[place + 1 :], spare, length - place - 1)
        made = append(graph, route, place + 1, other[other_place + 1 : other_length])
        changed = _finish(graph, mover, genes, slot, route, made, turned)
        if changed and both and not encoding.locked[partner]:
            made = append(graph, other, other_place + 1, spare[: length - place - 1])
            return _finish(graph, mover, genes, partner, other, made, other_turned)
        return changed
    return False


@helper
def _reshape(graph: Graph, mover: MoveState, genes: Ints, slot: int, kind: int) -> bool:
    rng, route = mover.rng, mover.routes[0]
    length, turned = int(genes[slot, LENGTH]), _fetch(rng, genes, slot, route)
    steps = few(rng, 1 + length // 6)
    if kind == GROW:
        length = grow(graph, rng, route, length, steps)
    elif kind == SHRINK:
        length = max(length - steps, 1)
    elif kind == SLIDE:
        length = grow(graph, rng, route, length, steps)
        reverse(route, 0, length)
        length, turned = genes[slot, LENGTH], not turned
    elif kind == REGROW:
        length = regrow(graph, rng, route, length)
    elif kind == REROUTE:
        length = reroute(graph, rng, route, length, mover.routes[1])
    elif kind == UNCROSS:
        length = uncross(graph, rng, route, length)
    elif kind == RELOCATE:
        length = relocate(graph, rng, route, length)
    else:
        length = draw(graph, rng, route)
    return _finish(graph, mover, genes, slot, route, length, turned)


@helper
def change_routes(graph: Graph, encoding: Encoding, mover: MoveState, genes: Ints, kind: int) -> bool:
    """Make a move of the given kind. If it fails, the edited slots must still be restored."""
    slot = below(mover.rng, len(encoding.today_genes) if kind == RESTORE else len(genes))
    if encoding.locked[slot] and genes[slot, AS_TODAY] and kind != RESTORE:
        return False
    if kind in (RESTORE, CLOSE):
        # A redrawn line comes back with its timetable, or else with the buses that it has now.
        timetabled = kind == RESTORE and encoding.today_genes[slot, TIMETABLED] != 0
        timetabled = timetabled and (genes[slot, AS_TODAY] != 0 or uniform(mover.rng) < 0.7)
        changes = is_open(genes, slot)
        if kind == RESTORE:
            changes = not genes[slot, TIMETABLED] if timetabled else not genes[slot, AS_TODAY]
        mover.edited[0] = slot
        genes[slot, LENGTH], genes[slot, AS_TODAY], genes[slot, TIMETABLED] = 0, 0, timetabled
        if kind == RESTORE:
            genes[slot, AS_TODAY], genes[slot, LENGTH] = 1, encoding.today_genes[slot, LENGTH]
            copy_nodes(encoding.today_genes[slot, ROUTE:], genes[slot, ROUTE:], genes[slot, LENGTH])
        return changes
    if kind == OPEN:
        first = slot
        while is_open(genes, slot):
            slot = (slot + 1) % len(genes)
            if slot == first:
                return False
    elif genes[slot, LENGTH] == 0 and kind != REDRAW:
        return False
    if kind in (SWAP_TAILS, BORROW_TAIL):
        return _join_tails(graph, encoding, mover, genes, slot, kind == SWAP_TAILS)
    return _reshape(graph, mover, genes, slot, kind)
