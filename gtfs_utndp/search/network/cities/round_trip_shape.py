"""Whether a slot's two ways keep the rules on a line's shape.

`evaluation.line_shape` says them plainly.
"""

from __future__ import annotations

from ...._jit.decorators import helper, kernel
from ....arrays import Ints
from ....problem.limits import MAX_APART_METRES, SHORT_LOOP_MINUTES
from ..encoded.encoding import BACK, IS_LOOP, LENGTH, ROUTE, Encoding, index_of_hop, keeps_end
from ..encoded.graph import (
    Graph,
    can_drive,
    index_of,
    is_open_turn,
    link_minutes,
    metres,
    zigzag_start,
)
from .round_trip_streets import Streets


@helper
def _runs_today(encoding: Encoding, slot: int, stretch: Ints) -> bool:
    """Say whether the line that a slot is based on visits these nodes in a row."""
    for start in range(
        encoding.today_paths.shape[1] - len(stretch) if slot < len(encoding.today_paths) else 0
    ):
        index = 0
        while index < len(stretch) and encoding.today_paths[slot, start + index] == stretch[index]:
            index += 1
        if index == len(stretch):
            return True
    return False


@helper
def _way_is_legal(graph: Graph, encoding: Encoding, slot: int, way: Ints) -> bool:
    for index in range(1, len(way)):
        if not can_drive(graph, way, index, way[index]):
            return False
        for start in (
            index_of(way, index, way[index]),
            zigzag_start(graph, way, index, way[index]),
        ):
            if start >= 0 and not _runs_today(encoding, slot, way[start : index + 1]):
                return False
    return bool(graph.min_nodes <= len(way) <= graph.max_nodes)


@helper
def _can_turn(
    graph: Graph, encoding: Encoding, genes: Ints, slot: int, way: int, ending: Ints, starting: Ints
) -> bool:
    before = ending[-2]
    last = ending[-1]
    first = starting[0]
    after = starting[1]
    if genes[IS_LOOP] and not way:
        if before == after:
            index = index_of_hop(encoding, slot, before, last)
            return bool(index >= 0 and encoding.today_paths[slot, index + 2] == after)
        return is_open_turn(graph, before, last, after)
    if not (graph.terminal[last] and graph.terminal[first]):
        return False
    if last == first and (
        before == after or graph.ends_today[last] or is_open_turn(graph, before, last, after)
    ):
        return True
    return keeps_end(encoding, genes, slot, way)


@helper
def nearest_place(graph: Graph, way: Ints, node: int) -> int:
    best = 0
    for index in range(1, len(way)):
        if metres(graph, way[index], node) < metres(graph, way[best], node):
            best = index
    return best


@helper
def _strays(streets: Streets, slot: int, way: Ints, other: Ints) -> bool:
    for node in way:
        excused = slot < len(streets.apart_today) and streets.apart_today[slot, node]
        if not excused and index_of(other, len(other), node) < 0:
            nearest = other[nearest_place(streets.graph, other, node)]
            if metres(streets.graph, nearest, node) > MAX_APART_METRES - 1e-6:
                return True
    return False


@kernel
def is_legal_round_trip(streets: Streets, encoding: Encoding, genes: Ints, slot: int) -> bool:
    """Say whether one slot's two ways keep the rules on shape.

    Running time is left to `count_hard_violations`.
    """
    graph = streets.graph
    out = genes[ROUTE : ROUTE + genes[LENGTH]]
    back = genes[ROUTE + genes[LENGTH] : ROUTE + genes[LENGTH] + genes[BACK]]
    riding = 0.0
    quickest = 0.0
    kept = 0
    for way in (out, back):
        if not _way_is_legal(graph, encoding, slot, way):
            return False
        quickest += graph.quickest[way[0], way[-1]] / 2
        for index in range(1, len(way)):
            riding += link_minutes(graph, way[index - 1], way[index]) / 2
    if not (
        _can_turn(graph, encoding, genes, slot, 0, out, back)
        and _can_turn(graph, encoding, genes, slot, 1, back, out)
    ):
        return False
    if riding > graph.max_detour * quickest:
        for way in (out, back):
            for index in range(1, len(way)):
                kept += index_of_hop(encoding, slot, way[index - 1], way[index]) >= 0
        if (
            2 * kept <= len(out) + len(back) - 2
            or riding > quickest + streets.spare_minutes[slot] + 1e-9
        ):
            return False
    if genes[IS_LOOP] and riding <= SHORT_LOOP_MINUTES / 2 - 1e-9:
        return True
    return not (_strays(streets, slot, out, back) or _strays(streets, slot, back, out))
