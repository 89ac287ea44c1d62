"""Moves on a line that comes back the way it went."""

from __future__ import annotations

from ...._jit.decorators import bindable, helper
from ....arrays import Ints
from ..encoded.encoding import AS_TODAY, BACK, IS_LOOP, LENGTH, ROUTE, Encoding, WorkingSolution
from ..encoded.graph import Graph, index_of, is_legal, is_linked
from ..encoded.rng import below, few, uniform
from ..encoded.route_moves import (
    append,
    copy_nodes,
    draw,
    fit,
    grow,
    regrow,
    relocate,
    reroute,
    reverse,
    uncross,
)
from .state import (
    BORROW_TAIL,
    GROW,
    OPEN,
    REDRAW,
    REGROW,
    RELOCATE,
    REROUTE,
    SHRINK,
    SLIDE,
    SWAP_TAILS,
    UNCROSS,
    MoveState,
    note_edited,
)


@helper
def _store(
    graph: Graph, mover: MoveState, genes: Ints, slot: int, route: Ints, length: int
) -> bool:
    """Put a route in a slot, if it is legal and differs from what is there."""
    if not is_legal(graph, route, length):
        return False
    differs = genes[slot, AS_TODAY] != 0 or genes[slot, LENGTH] != length
    for index in range(length):
        differs |= genes[slot, ROUTE + index] != route[index]
        genes[slot, ROUTE + index] = route[index]
    genes[slot, LENGTH] = length
    genes[slot, AS_TODAY] = 0
    genes[slot, BACK] = 0
    genes[slot, IS_LOOP] = 0
    note_edited(mover, slot)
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
def _finish(
    graph: Graph, mover: MoveState, genes: Ints, slot: int, route: Ints, length: int, turned: bool
) -> bool:
    """Fit a moved route within the limits, and store it the way round that it was.

    Half of the time it is fitted to its old length.
    """
    # Growing needs the last link to exist, which a reordered route may have lost.
    if length == 0 or not is_linked(graph, route, length):
        return False
    keep_length = (
        genes[slot, LENGTH] > 0 and length != genes[slot, LENGTH] and uniform(mover.rng) < 0.5
    )
    wanted = genes[slot, LENGTH] if keep_length else length
    if mover.fills_routes:
        wanted = graph.max_nodes
    length = fit(graph, mover.rng, route, length, wanted)
    if turned:
        reverse(route, 0, length)
    return _store(graph, mover, genes, slot, route, length)


@helper
def _join_tails(
    graph: Graph, encoding: Encoding, mover: MoveState, genes: Ints, slot: int, both: bool
) -> bool:
    """At a node that two lines share, give one the other's tail and, if `both`, the reverse."""
    rng = mover.rng
    route = mover.routes[0]
    other = mover.routes[1]
    spare = mover.routes[2]
    length = genes[slot, LENGTH]
    turned = _fetch(rng, genes, slot, route)
    index = below(rng, length)
    first = below(rng, len(genes))
    for step in range(len(genes)):
        partner = (first + step) % len(genes)
        other_length = genes[partner, LENGTH]
        if partner == slot or index_of(genes[partner, ROUTE:], other_length, route[index]) < 0:
            continue
        other_turned = _fetch(rng, genes, partner, other)
        other_place = index_of(other, other_length, route[index])
        copy_nodes(route[index + 1 :], spare, length - index - 1)
        made = append(graph, route, index + 1, other[other_place + 1 : other_length])
        changed = _finish(graph, mover, genes, slot, route, made, turned)
        if (
            changed
            and both
            and mover.in_district[partner]
            and not (encoding.locked[partner] or genes[partner, BACK])
        ):
            made = append(graph, other, other_place + 1, spare[: length - index - 1])
            return _finish(graph, mover, genes, partner, other, made, other_turned)
        return changed
    return False


@helper
def _reshape(graph: Graph, mover: MoveState, genes: Ints, slot: int, kind: int) -> bool:
    """Make a move that involves one line alone."""
    rng = mover.rng
    route = mover.routes[0]
    length = int(genes[slot, LENGTH])
    turned = _fetch(rng, genes, slot, route)
    steps = few(rng, 1 + length // 6)
    if kind == GROW:
        length = grow(graph, rng, route, length, steps)
    elif kind == SHRINK:
        length = max(length - steps, 1)
    elif kind == SLIDE:
        length = grow(graph, rng, route, length, steps)
        reverse(route, 0, length)
        length = genes[slot, LENGTH]
        turned = not turned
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


@bindable
def alter_route(
    graph: Graph,
    encoding: Encoding,
    mover: MoveState,
    working: WorkingSolution,
    slot: int,
    kind: int,
) -> bool:
    """Make a move of the given kind on a slot.

    If it fails, the edited slots must still be restored.
    """
    if working.genes[slot, LENGTH] == 0 and kind != REDRAW and kind != OPEN:
        return False
    if kind in (SWAP_TAILS, BORROW_TAIL):
        return _join_tails(graph, encoding, mover, working.genes, slot, kind == SWAP_TAILS)
    return _reshape(graph, mover, working.genes, slot, kind)
