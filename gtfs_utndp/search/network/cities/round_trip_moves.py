"""Moves that alter a part of a line, each direction on its own links.

A move edits the way out, then has the way back follow the change as closely as it can. Swapping the
two first lets the same code work on the other end.
"""

from __future__ import annotations

from ...._jit.decorators import bindable, helper
from ....arrays import Ints
from ..annealing.state import (
    BORROW_TAIL,
    GROW,
    OPEN,
    REDRAW,
    REGROW,
    SHRINK,
    SLIDE,
    SWAP_TAILS,
    MoveState,
)
from ..encoded.encoding import (
    AS_TODAY,
    BACK,
    IS_LOOP,
    LENGTH,
    ROUTE,
    Encoding,
    WorkingSolution,
    way_node,
)
from ..encoded.graph import Graph, index_of, metres
from ..encoded.rng import below, few, uniform, weighted
from ..encoded.route_moves import append, copy_nodes, grow
from .round_trip_paths import drive, follow
from .round_trip_shape import is_legal_round_trip, nearest_place
from .round_trip_streets import Streets

# Rows of `MoveState.routes`.
OUT_WAY, BACK_WAY, WANTED, BEFORE = range(4)
LOOP_END_ODDS = 0.15
ONE_SIDED_ODDS = 0.15
JOINING_ODDS = 0.05


@helper
def _copy_way(line: Ints, way: int, path: Ints) -> int:
    length = line[BACK] if way and line[BACK] else line[LENGTH]
    for visit in range(length):
        path[visit] = way_node(line, way, visit)
    return int(length)


@helper
def _put(path: Ints, length: int, nodes: Ints, backwards: bool) -> int:
    """Add some nodes to a path, perhaps in reverse, and give its new length."""
    for index in range(len(nodes)):
        path[length + index] = nodes[len(nodes) - 1 - index if backwards else index]
    return length + len(nodes)


@helper
def _borrow(
    streets: Streets, encoding: Encoding, mover: MoveState, genes: Ints, slot: int, length: int
) -> int:
    """Take the way out along some other line that stops at its end, for a while or all the way."""
    rng = mover.rng
    out = mover.routes[OUT_WAY]
    path = mover.routes[WANTED]
    first = below(rng, len(genes))
    way = below(rng, 2)
    node = out[length - 1]
    for step in range(len(genes)):
        other = (first + step) % len(genes)
        line = encoding.today_round_trips[other] if genes[other, AS_TODAY] else genes[other]
        if other != slot and index_of(line[ROUTE:], line[LENGTH] + line[BACK], node) >= 0:
            visit_count = _copy_way(line, way, path)
            start = index_of(path, visit_count, node) + 1
            if 0 < start < visit_count:
                stop = visit_count if uniform(rng) < 0.3 else start + few(rng, visit_count - start)
                return min(
                    append(streets.graph, out, length, path[start:stop]), streets.graph.max_nodes
                )
    return length


@helper
def _terminal_by_trips(graph: Graph, rng: Ints, row: int) -> int:
    """Draw a node by a row of `summed_trips`, and try a few times to make it a terminal."""
    node = weighted(rng, graph.summed_trips[row])
    for _ in range(8):
        node = node if graph.terminal[node] else weighted(rng, graph.summed_trips[row])
    return node


@helper
def _new_tail(
    streets: Streets,
    encoding: Encoding,
    mover: MoveState,
    genes: Ints,
    slot: int,
    kind: int,
    length: int,
) -> int:
    """Go on from the way out's first `length` nodes, and end at a terminal."""
    graph = streets.graph
    rng = mover.rng
    out = mover.routes[OUT_WAY]
    if kind in (GROW, SLIDE):
        length = grow(graph, rng, out, length, few(rng, 6))
    elif kind in (SWAP_TAILS, BORROW_TAIL):
        length = _borrow(streets, encoding, mover, genes, slot, length)
    elif kind != SHRINK:
        length = drive(
            streets, rng, out, length, _terminal_by_trips(graph, rng, out[below(rng, length)])
        )
    for _ in range(below(rng, 4)):
        length = length if graph.terminal[out[length - 1]] else grow(graph, rng, out, length, 1)
    while length > 0 and not graph.terminal[out[length - 1]]:
        length -= 1
    return length if length <= graph.max_nodes else 0


@helper
def _come_back(streets: Streets, mover: MoveState, kept: int, length: int, back_length: int) -> int:
    """Bring the way back from the new end to the way out's first `kept` nodes."""
    rng = mover.rng
    out = mover.routes[OUT_WAY]
    back = mover.routes[BACK_WAY]
    wanted = mover.routes[WANTED]
    rejoin = min(
        nearest_place(streets.graph, back[:back_length], out[kept - 1]) + 1, back_length - 1
    )
    if uniform(rng) < LOOP_END_ODDS:
        # Drive on, in place of turning round.
        rejoin = min(rejoin + below(rng, 3), back_length - 1)
        copy_nodes(out[length - 2 :], wanted, 2)
        made = drive(
            streets, rng, wanted, grow(streets.graph, rng, wanted, 2, below(rng, 4)), back[rejoin]
        )
        return follow(
            streets, rng, wanted[1 : _put(wanted, made, back[rejoin:back_length], False)], back
        )
    made = _put(
        wanted, _put(wanted, 0, out[kept - 1 : length], True), back[rejoin:back_length], False
    )
    return follow(streets, rng, wanted[:made], back)


@helper
def _reroute(streets: Streets, mover: MoveState, length: int, back_length: int) -> tuple[int, int]:
    """Take another path between two nodes on the way out, and mostly on the way back too."""
    graph = streets.graph
    rng = mover.rng
    out = mover.routes[OUT_WAY]
    back = mover.routes[BACK_WAY]
    wanted = mover.routes[WANTED]
    start = below(rng, length - 1)
    rejoin = min(start + 1 + few(rng, 4 if uniform(rng) < 0.6 else length), length - 1)
    first = nearest_place(graph, back[:back_length], out[rejoin])
    last = nearest_place(graph, back[:back_length], out[start])
    made = grow(graph, rng, wanted, _put(wanted, 0, out[: start + 1], False), below(rng, 3))
    made = drive(streets, rng, wanted, made, out[rejoin])
    untouched = length - rejoin - 1
    length = follow(streets, rng, wanted[: _put(wanted, made, out[rejoin:length], False)], out)
    if length - untouched > start and first < last and uniform(rng) > ONE_SIDED_ODDS:
        made = _put(
            wanted,
            _put(wanted, 0, back[: first + 1], False),
            out[start + 1 : length - untouched - 1],
            True,
        )
        back_length = follow(
            streets, rng, wanted[: _put(wanted, made, back[last:back_length], False)], back
        )
    return length, back_length


@helper
def _draw(
    streets: Streets, encoding: Encoding, mover: MoveState, genes: Ints, slot: int
) -> tuple[int, int]:
    """Design a new line from a terminal that is chosen by its trips.

    It may first follow another line, and then heads for where those trips go.
    """
    rng = mover.rng
    out = mover.routes[OUT_WAY]
    back = mover.routes[BACK_WAY]
    out[0] = back[0] = _terminal_by_trips(streets.graph, rng, -1)
    length = 1
    for _ in range(below(rng, 3)):
        length = _borrow(streets, encoding, mover, genes, slot, length)
    length = _new_tail(streets, encoding, mover, genes, slot, REGROW, length)
    return length, _come_back(streets, mover, 1, length, 1) if length > 1 else 0


@helper
def _lay(graph: Graph, line: Ints, out: Ints, back: Ints, is_loop: bool) -> None:
    """Write two ways into a slot's genes.

    A loop's are parted where it is furthest from its start.
    """
    line[LENGTH] = len(out)
    line[BACK] = len(back)
    line[IS_LOOP] = is_loop
    nodes = line[ROUTE:]
    _put(nodes, 0, out, False)
    _put(nodes, len(out) - 1 if is_loop else len(out), back, False)
    if is_loop:
        visit_count = len(out) + len(back) - 1
        far = 1
        for index in range(2, visit_count - 1):
            if metres(graph, nodes[0], nodes[index]) > metres(graph, nodes[0], nodes[far]):
                far = index
        # Both ways have the far node.
        for index in range(visit_count, far, -1):
            nodes[index] = nodes[index - 1]
        line[LENGTH] = far + 1
        line[BACK] = visit_count - far


@helper
def _store(
    streets: Streets,
    encoding: Encoding,
    mover: MoveState,
    line: Ints,
    slot: int,
    out: Ints,
    back: Ints,
) -> bool:
    """Put two ways in a slot, and say whether they are legal and new.

    A loop mostly stays one, and now and then not.
    """
    before = mover.routes[BEFORE]
    legal = False
    loops = (before[IS_LOOP] != 0) != (uniform(mover.rng) < JOINING_ODDS) and out[-1] == back[0]
    mover.edited[0] = slot
    line[AS_TODAY] = 0
    for attempt in range(2 if loops else 1):
        if not legal:
            _lay(streets.graph, line, out, back, loops and attempt == 0)
            legal = is_legal_round_trip(streets, encoding, line, slot)
    same = line[LENGTH] == before[LENGTH] and line[BACK] == (before[BACK] or before[LENGTH])
    mirrored = line[LENGTH] == line[BACK] and not line[IS_LOOP]
    for way in range(2):
        for visit in range(line[BACK] if way else line[LENGTH]):
            same = same and way_node(line, way, visit) == way_node(before, way, visit)
            mirrored = mirrored and way_node(line, way, visit) == way_node(
                line, 1 - way, -1 - visit
            )
    if mirrored:
        line[BACK] = 0
    return legal and not same


@bindable
def alter_round_trip(
    streets: Streets,
    encoding: Encoding,
    mover: MoveState,
    working: WorkingSolution,
    slot: int,
    kind: int,
) -> bool:
    """Make a move of the given kind on a slot.

    If it fails, the edited slot must still be restored.
    """
    rng = mover.rng
    genes = working.genes
    out = mover.routes[OUT_WAY]
    back = mover.routes[BACK_WAY]
    line = encoding.today_round_trips[slot] if genes[slot, AS_TODAY] else genes[slot]
    turned = below(rng, 2)
    copy_nodes(line, mover.routes[BEFORE], ROUTE + line[LENGTH] + line[BACK])
    length = _copy_way(line, turned, out)
    back_length = _copy_way(line, 1 - turned, back)
    if kind in (OPEN, REDRAW):
        mover.routes[BEFORE, IS_LOOP] = uniform(rng) < 0.5
        turned = 0
        length, back_length = _draw(streets, encoding, mover, genes, slot)
    elif length == 0:
        return False
    elif kind in (GROW, SHRINK, SLIDE, REGROW, SWAP_TAILS, BORROW_TAIL):
        kept = length
        if kind != GROW:
            # Only shrinking must cut off a node.
            cut = few(rng, length // 2 + 1) - (0 if kind == SHRINK else 1)
            kept = max(length - cut, 1)
        length = _new_tail(streets, encoding, mover, genes, slot, kind, kept)
        back_length = (
            _come_back(streets, mover, min(kept, length), length, back_length) if length > 1 else 0
        )
    else:
        length, back_length = _reroute(streets, mover, length, back_length)
    if min(length, back_length) < 2:
        return False
    if turned:
        return _store(streets, encoding, mover, genes[slot], slot, back[:back_length], out[:length])
    return _store(streets, encoding, mover, genes[slot], slot, out[:length], back[:back_length])
