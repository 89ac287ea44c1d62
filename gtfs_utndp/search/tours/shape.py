"""Whether a slot's two ways keep the rules on a line's shape. `evaluation.line_shape` says them plainly."""

from __future__ import annotations

from ..._jit.decorators import helper, kernel
from ...arrays import Ints
from ...problem.limits import MAX_APART_METRES, SHORT_LOOP_MINUTES
from ..encoding import BACK, IS_LOOP, LENGTH, ROUTE, Encoding, keeps_end, place_of_hop
from ..graph import Graph, can_drive, is_open_turn, link_minutes, metres, place_of, zigzag_start
from .streets import Streets


@helper
def _runs_today(encoding: Encoding, slot: int, stretch: Ints) -> bool:
    for start in range(encoding.today_paths.shape[1] - len(stretch) if slot < len(encoding.today_paths) else 0):
        place = 0
        while place < len(stretch) and encoding.today_paths[slot, start + place] == stretch[place]:
            place += 1
        if place == len(stretch):
            return True
    return False


@helper
def _way_is_legal(graph: Graph, encoding: Encoding, slot: int, way: Ints) -> bool:
    for place in range(1, len(way)):
        if not can_drive(graph, way, place, way[place]):
            return False
        for start in (place_of(way, place, way[place]), zigzag_start(graph, way, place, way[place])):
            if start >= 0 and not _runs_today(encoding, slot, way[start : place + 1]):
                return False
    return bool(graph.min_nodes <= len(way) <= graph.max_nodes)


@helper
def _can_turn(graph: Graph, encoding: Encoding, genes: Ints, slot: int, way: int, ending: Ints, starting: Ints) -> bool:
    before, last, first, after = ending[-2], ending[-1], starting[0], starting[1]
    if genes[IS_LOOP] and not way:
        if before == after:
            place = place_of_hop(encoding, slot, before, last)
            return bool(place >= 0 and encoding.today_paths[slot, place + 2] == after)
        return is_open_turn(graph, before, last, after)
    if not (graph.terminal[last] and graph.terminal[first]):
        return False
    if last == first and (before == after or graph.ends_today[last] or is_open_turn(graph, before, last, after)):
        return True
    return keeps_end(encoding, genes, slot, way)


@helper
def nearest_place(graph: Graph, way: Ints, node: int) -> int:
    best = 0
    for place in range(1, len(way)):
        if metres(graph, way[place], node) < metres(graph, way[best], node):
            best = place
    return best


@helper
def _strays(streets: Streets, slot: int, way: Ints, other: Ints) -> bool:
    for node in way:
        excused = slot < len(streets.apart_today) and streets.apart_today[slot, node]
        if not excused and place_of(other, len(other), node) < 0:
            nearest = other[nearest_place(streets.graph, other, node)]
            if metres(streets.graph, nearest, node) > MAX_APART_METRES - 1e-6:
                return True
    return False


@kernel
def is_legal_tour(streets: Streets, encoding: Encoding, genes: Ints, slot: int) -> bool:
    """Of one slot's genes, with BACK set. Running time is left to `count_hard_violations`."""
    graph, out = streets.graph, genes[ROUTE : ROUTE + genes[LENGTH]]
    back = genes[ROUTE + genes[LENGTH] : ROUTE + genes[LENGTH] + genes[BACK]]
    riding, quickest, kept = 0.0, 0.0, 0
    for way in (out, back):
        if not _way_is_legal(graph, encoding, slot, way):
            return False
        quickest += graph.quickest[way[0], way[-1]] / 2
        for place in range(1, len(way)):
            riding += link_minutes(graph, way[place - 1], way[place]) / 2
    if not (
        _can_turn(graph, encoding, genes, slot, 0, out, back) and _can_turn(graph, encoding, genes, slot, 1, back, out)
    ):
        return False
    if riding > graph.max_detour * quickest:
        for way in (out, back):
            for place in range(1, len(way)):
                kept += place_of_hop(encoding, slot, way[place - 1], way[place]) >= 0
        if 2 * kept <= len(out) + len(back) - 2 or riding > quickest + streets.spare_minutes[slot] + 1e-9:
            return False
    if genes[IS_LOOP] and riding <= SHORT_LOOP_MINUTES / 2 - 1e-9:
        return True
    return not (_strays(streets, slot, out, back) or _strays(streets, slot, back, out))
