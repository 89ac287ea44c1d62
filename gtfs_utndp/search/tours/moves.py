"""Moves that alter a part of a line, each direction on its own links.

A move edits the way out, then has the way back follow the change as closely as it can. Swapping the two first lets
the same code work on the other end.
"""

from __future__ import annotations

from ..._jit.decorators import bindable, helper
from ...arrays import Ints
from ..annealing.state import BORROW_TAIL, GROW, OPEN, REDRAW, REGROW, SHRINK, SLIDE, SWAP_TAILS, MoveState
from ..encoding import AS_TODAY, BACK, IS_LOOP, LENGTH, ROUTE, Encoding, WorkingSolution, way_node
from ..graph import Graph, metres, place_of
from ..rng import below, few, uniform, weighted
from ..route_moves import append, copy_nodes, grow
from .paths import drive, follow
from .shape import is_legal_tour, nearest_place
from .streets import Streets

# Rows of `MoveState.routes`.
OUT_WAY, BACK_WAY, WANTED, BEFORE = range(4)
LOOP_END_ODDS, ONE_SIDED_ODDS, JOINING_ODDS = 0.15, 0.15, 0.05


@helper
def _copy_way(line: Ints, way: int, path: Ints) -> int:
    length = line[BACK] if way and line[BACK] else line[LENGTH]
    for call in range(length):
        path[call] = way_node(line, way, call)
    return int(length)


@helper
def _put(path: Ints, length: int, nodes: Ints, backwards: bool) -> int:
    for place in range(len(nodes)):
        path[length + place] = nodes[len(nodes) - 1 - place if backwards else place]
    return length + len(nodes)


@helper
def _borrow(streets: Streets, encoding: Encoding, mover: MoveState, genes: Ints, slot: int, length: int) -> int:
    """Take the way out along some other line that calls at its end, for a while or all the way."""
    rng, out, path = mover.rng, mover.routes[OUT_WAY], mover.routes[WANTED]
    first, way, node = below(rng, len(genes)), below(rng, 2), out[length - 1]
    for step in range(len(genes)):
        other = (first + step) % len(genes)
        line = encoding.today_tours[other] if genes[other, AS_TODAY] else genes[other]
        if other != slot and place_of(line[ROUTE:], line[LENGTH] + line[BACK], node) >= 0:
            calls = _copy_way(line, way, path)
            start = place_of(path, calls, node) + 1
            if 0 < start < calls:
                stop = calls if uniform(rng) < 0.3 else start + few(rng, calls - start)
                return min(append(streets.graph, out, length, path[start:stop]), streets.graph.max_nodes)
    return length


@helper
def _pulled_terminal(graph: Graph, rng: Ints, row: int) -> int:
    """Drawn by a row of `pull`; a terminal, if one comes up soon."""
    node = weighted(rng, graph.pull[row])
    for _ in range(8):
        node = node if graph.terminal[node] else weighted(rng, graph.pull[row])
    return node


@helper
def _new_tail(
    streets: Streets, encoding: Encoding, mover: MoveState, genes: Ints, slot: int, kind: int, length: int
) -> int:
    """Go on from the way out's first `length` nodes, and end at a terminal."""
    graph, rng, out = streets.graph, mover.rng, mover.routes[OUT_WAY]
    if kind in (GROW, SLIDE):
        length = grow(graph, rng, out, length, few(rng, 6))
    elif kind in (SWAP_TAILS, BORROW_TAIL):
        length = _borrow(streets, encoding, mover, genes, slot, length)
    elif kind != SHRINK:
        length = drive(streets, rng, out, length, _pulled_terminal(graph, rng, out[below(rng, length)]))
    for _ in range(below(rng, 4)):
        length = length if graph.terminal[out[length - 1]] else grow(graph, rng, out, length, 1)
    while length > 0 and not graph.terminal[out[length - 1]]:
        length -= 1
    return length if length <= graph.max_nodes else 0


@helper
def _come_back(streets: Streets, mover: MoveState, kept: int, length: int, back_length: int) -> int:
    """Bring the way back from the new end to where the way out's first `kept` nodes are as they were."""
    rng, out, back, wanted = mover.rng, mover.routes[OUT_WAY], mover.routes[BACK_WAY], mover.routes[WANTED]
    rejoin = min(nearest_place(streets.graph, back[:back_length], out[kept - 1]) + 1, back_length - 1)
    if uniform(rng) < LOOP_END_ODDS:
        # Drive on, in place of turning round.
        rejoin = min(rejoin + below(rng, 3), back_length - 1)
        copy_nodes(out[length - 2 :], wanted, 2)
        made = drive(streets, rng, wanted, grow(streets.graph, rng, wanted, 2, below(rng, 4)), back[rejoin])
        return follow(streets, rng, wanted[1 : _put(wanted, made, back[rejoin:back_length], False)], back)
    made = _put(wanted, _put(wanted, 0, out[kept - 1 : length], True), back[rejoin:back_length], False)
    return follow(streets, rng, wanted[:made], back)


@helper
def _reroute(streets: Streets, mover: MoveState, length: int, back_length: int) -> tuple[int, int]:
    graph, rng = streets.graph, mover.rng
    out, back, wanted = mover.routes[OUT_WAY], mover.routes[BACK_WAY], mover.routes[WANTED]
    start = below(rng, length - 1)
    rejoin = min(start + 1 + few(rng, 4 if uniform(rng) < 0.6 else length), length - 1)
    first, last = (
        nearest_place(graph, back[:back_length], out[rejoin]),
        nearest_place(graph, back[:back_length], out[start]),
    )
    made = grow(graph, rng, wanted, _put(wanted, 0, out[: start + 1], False), below(rng, 3))
    made = drive(streets, rng, wanted, made, out[rejoin])
    untouched = length - rejoin - 1
    length = follow(streets, rng, wanted[: _put(wanted, made, out[rejoin:length], False)], out)
    if length - untouched > start and first < last and uniform(rng) > ONE_SIDED_ODDS:
        made = _put(wanted, _put(wanted, 0, back[: first + 1], False), out[start + 1 : length - untouched - 1], True)
        back_length = follow(streets, rng, wanted[: _put(wanted, made, back[last:back_length], False)], back)
    return length, back_length


@helper
def _draw(streets: Streets, encoding: Encoding, mover: MoveState, genes: Ints, slot: int) -> tuple[int, int]:
    """A new line from a terminal drawn by its trips: some way along another line or not, then to where its trips go."""
    rng, out, back = mover.rng, mover.routes[OUT_WAY], mover.routes[BACK_WAY]
    out[0] = back[0] = _pulled_terminal(streets.graph, rng, -1)
    length = 1
    for _ in range(below(rng, 3)):
        length = _borrow(streets, encoding, mover, genes, slot, length)
    length = _new_tail(streets, encoding, mover, genes, slot, REGROW, length)
    return length, _come_back(streets, mover, 1, length, 1) if length > 1 else 0


@helper
def _lay(graph: Graph, line: Ints, out: Ints, back: Ints, is_loop: bool) -> None:
    """Write two ways into a slot's genes. A loop's are parted where it is furthest from its start."""
    line[LENGTH], line[BACK], line[IS_LOOP] = len(out), len(back), is_loop
    nodes = line[ROUTE:]
    _put(nodes, _put(nodes, 0, out, False) - is_loop, back, False)
    if is_loop:
        calls, far = len(out) + len(back) - 1, 1
        for place in range(2, calls - 1):
            far = place if metres(graph, nodes[0], nodes[place]) > metres(graph, nodes[0], nodes[far]) else far
        # Both ways have the far node.
        for place in range(calls, far, -1):
            nodes[place] = nodes[place - 1]
        line[LENGTH], line[BACK] = far + 1, calls - far


@helper
def _store(
    streets: Streets, encoding: Encoding, mover: MoveState, line: Ints, slot: int, out: Ints, back: Ints
) -> bool:
    """As a loop if it was one and still can be; now and then the other way about."""
    before, legal = mover.routes[BEFORE], False
    loops = (before[IS_LOOP] != 0) != (uniform(mover.rng) < JOINING_ODDS) and out[-1] == back[0]
    mover.edited[0], line[AS_TODAY] = slot, 0
    for attempt in range(1 + loops):
        if not legal:
            _lay(streets.graph, line, out, back, loops and attempt == 0)
            legal = is_legal_tour(streets, encoding, line, slot)
    same = line[LENGTH] == before[LENGTH] and line[BACK] == (before[BACK] or before[LENGTH])
    mirrored = line[LENGTH] == line[BACK] and not line[IS_LOOP]
    for way in range(2):
        for call in range(line[BACK] if way else line[LENGTH]):
            same = same and way_node(line, way, call) == way_node(before, way, call)
            mirrored = mirrored and way_node(line, way, call) == way_node(line, 1 - way, -1 - call)
    line[BACK] *= not mirrored
    return legal and not same


@bindable
def alter_tour(
    streets: Streets, encoding: Encoding, mover: MoveState, working: WorkingSolution, slot: int, kind: int
) -> bool:
    """Make a move of the given kind on a slot. If it fails, the edited slot must still be restored."""
    rng, genes, out, back = mover.rng, working.genes, mover.routes[OUT_WAY], mover.routes[BACK_WAY]
    line, turned = encoding.today_tours[slot] if genes[slot, AS_TODAY] else genes[slot], below(rng, 2)
    copy_nodes(line, mover.routes[BEFORE], ROUTE + line[LENGTH] + line[BACK])
    length, back_length = _copy_way(line, turned, out), _copy_way(line, 1 - turned, back)
    if kind in (OPEN, REDRAW):
        mover.routes[BEFORE, IS_LOOP], turned = uniform(rng) < 0.5, 0
        length, back_length = _draw(streets, encoding, mover, genes, slot)
    elif length == 0:
        return False
    elif kind <= REGROW or kind in (SWAP_TAILS, BORROW_TAIL):
        kept = length if kind == GROW else max(length - few(rng, length // 2 + 1) + (kind != SHRINK), 1)
        length = _new_tail(streets, encoding, mover, genes, slot, kind, kept)
        back_length = _come_back(streets, mover, min(kept, length), length, back_length) if length > 1 else 0
    else:
        length, back_length = _reroute(streets, mover, length, back_length)
    if min(length, back_length) < 2:
        return False
    if turned:
        return _store(streets, encoding, mover, genes[slot], slot, back[:back_length], out[:length])
    return _store(streets, encoding, mover, genes[slot], slot, out[:length], back[:back_length])
