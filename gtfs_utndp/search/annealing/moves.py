"""Moves on a whole candidate: which lines change, and how the buses follow."""

from __future__ import annotations

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper
from ...arrays import Floats, Ints
from ...assignment.pattern_table import PatternTable
from ..encoding import AS_TODAY, BUSES, LENGTH, ROUTE, Encoding, WorkingSolution, buses_for, is_open
from ..graph import Graph, is_legal, is_linked, place_of
from ..hard_violations import buses_to_carry
from ..rng import below, few, uniform
from ..route_moves import append, copy_nodes, draw, fit, grow, regrow, relocate, reroute, reverse, uncross

GROW, SHRINK, SLIDE, REGROW, REROUTE, UNCROSS, RELOCATE, SWAP_TAILS, BORROW_TAIL, REDRAW = range(10)
OPEN, CLOSE, RESTORE, MOVE_BUSES = range(10, 14)
# Short of this share of the fleet, no way of sharing it out will do.
HOPELESS_SHORTAGE = 0.05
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
    restore = 3.0 * (len(encoding.today_genes) > 0)
    odds = np.array([*_ROUTE_ODDS, line_count, line_count, restore, 15.0 * moves_buses])
    if encoding.max_changes == 0:
        odds[:] = np.arange(len(odds)) == MOVE_BUSES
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
    if encoding.locked[slot] and genes[slot, AS_TODAY]:
        return False
    if kind in (RESTORE, CLOSE):
        changes = not genes[slot, AS_TODAY] if kind == RESTORE else is_open(genes, slot)
        mover.edited[0] = slot
        genes[slot, LENGTH] = genes[slot, AS_TODAY] = 0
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


@helper
def _pick_line(encoding: Encoding, mover: MoveState, working: WorkingSolution, gains: bool) -> int:
    """A line that can gain a bus, or spare one; of a few drawn, the one where that helps passengers most."""
    slots, chosen, best = len(working.genes), -1, 0.0
    for _ in range(few(mover.rng, 1 + slots // 3)):
        first = below(mover.rng, slots)
        for step in range(slots):
            slot = (first + step) % slots
            buses = working.genes[slot, BUSES]
            most, least = (
                buses_for(working, slot, encoding.max_frequency),
                buses_for(working, slot, encoding.min_frequency),
            )
            if is_open(working.genes, slot) and (buses < most if gains else buses > least):
                merit = mover.worth[slot] / (buses + 1) if gains else -mover.worth[slot] / max(buses - 1, 0.5)
                if chosen < 0 or merit > best:
                    chosen, best = slot, merit
                break
    return chosen


@helper
def balance(encoding: Encoding, mover: MoveState, working: WorkingSolution, fleet: int) -> None:
    """Give each line buses within its headway limits, and bring the total to the fleet if that can be done."""
    genes, spare = working.genes, fleet
    for slot in range(len(genes)):
        most, least = buses_for(working, slot, encoding.max_frequency), buses_for(working, slot, encoding.min_frequency)
        genes[slot, BUSES] = max(least, min(genes[slot, BUSES], most)) if is_open(genes, slot) else 0
        spare -= genes[slot, BUSES]
    while spare:
        slot = _pick_line(encoding, mover, working, spare > 0)
        if slot < 0:
            return
        bound = buses_for(working, slot, encoding.max_frequency if spare > 0 else encoding.min_frequency)
        step = min(abs(bound - genes[slot, BUSES]), 1 + abs(spare) // 4) * (1 if spare > 0 else -1)
        genes[slot, BUSES] += step
        spare -= step


@helper
def move_buses(encoding: Encoding, mover: MoveState, working: WorkingSolution) -> bool:
    """Move buses between two lines, one of them the edited line if there is one."""
    donor, taker = _pick_line(encoding, mover, working, False), _pick_line(encoding, mover, working, True)
    if mover.edited[0] >= 0:
        donor, taker = (donor, mover.edited[0]) if uniform(mover.rng) < 0.5 else (mover.edited[0], taker)
    if donor < 0 or taker < 0 or donor == taker:
        return False
    spare = working.genes[donor, BUSES] - buses_for(working, donor, encoding.min_frequency)
    # A listed headway may be several buses away from the next.
    reach = spare if len(encoding.listed_frequencies) else spare // 4
    buses = min(few(mover.rng, max(reach, 1)), spare)
    working.genes[donor, BUSES] -= buses
    working.genes[taker, BUSES] += buses
    return bool(buses > 0)


@helper
def follow_loads(
    encoding: Encoding, mover: MoveState, working: WorkingSolution, table: PatternTable, bus_capacity: float
) -> bool:
    """Move buses to overloaded lines, from those with most to spare. Say whether any moved."""
    genes, spare, moved = working.genes, mover.spare_buses, False
    margin = 0.0
    for slot in range(len(genes)):
        needed = min(
            buses_to_carry(encoding, working, table, slot, bus_capacity),
            buses_for(working, slot, encoding.max_frequency),
        )
        spare[slot] = genes[slot, BUSES] - needed
        margin += spare[slot] + HOPELESS_SHORTAGE * genes[slot, BUSES]
    while margin >= 0:
        donor = taker = below(mover.rng, len(genes))
        for slot in range(len(genes)):
            donor = slot if spare[slot] > spare[donor] else donor
            taker = slot if spare[slot] < spare[taker] else taker
        buses = min(spare[donor], -spare[taker])
        if buses <= 0:
            return moved
        genes[donor, BUSES], spare[donor] = genes[donor, BUSES] - buses, spare[donor] - buses
        genes[taker, BUSES], spare[taker] = genes[taker, BUSES] + buses, spare[taker] + buses
        moved = True
    return False
