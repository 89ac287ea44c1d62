"""The plain statement of the rules on a designed line's shape.

What a line keeps of the one that it is based on is today's doing, and is not held against it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..errors import some
from ..problem.instance import Instance
from ..problem.limits import MAX_APART_METRES, SHORT_LOOP_MINUTES, ZIGZAG_LINKS, Limits
from ..problem.network import Line
from ..problem.tours import Nodes, Tour, tour_of

SLACK = 1e-6


def shape_faults(instance: Instance, line: Line, limits: Limits) -> Iterator[str]:
    tour, base = tour_of(line, instance.positions_m), instance.tours_today.get(line.based_on)
    assert tour is not None
    name, minutes, (shortest, longest) = f"line {line.name}", line.one_way_minutes, limits.run_minutes
    faults = [fault for way in (tour.out, tour.back) for fault in _way_faults(instance, way, base, limits, name)]
    yield from dict.fromkeys(faults)
    if ends := sorted({node for end in tour.ends for node in end[1:3]} - limits.terminals):
        yield f"terminals: {name} ends at {some(instance.node_ids[node] for node in ends)}"
    if not shortest - SLACK <= minutes <= longest + SLACK:
        yield f"running time: {name} takes {minutes:.1f} min, outside {shortest:g}–{longest:g}"
    riding, quickest = detour_minutes(instance, tour, one_way=not tour.is_mirrored)
    if riding > max(limits.max_detour * quickest, quickest + _spare_minutes(instance, tour, base, limits)) + SLACK:
        yield f"detour: {name} takes {riding:.1f} min, and the quickest path {quickest:.1f}"
    yield from (
        f"turns: {name} cannot be driven through {instance.label(turn)}" for turn in _bans(instance, tour, base)
    )
    if instance.positions_m is not None and not (tour.is_loop and riding <= SHORT_LOOP_MINUTES / 2):
        today = base.nodes_apart(instance.positions_m, MAX_APART_METRES) if base else set()
        if apart := sorted(tour.nodes_apart(instance.positions_m, MAX_APART_METRES) - today):
            far = some(instance.node_ids[node] for node in apart)
            yield f"way back: {name} passes {far} one way, and the other way is over {MAX_APART_METRES:g} m off"


def detour_minutes(instance: Instance, tour: Tour, *, one_way: bool) -> tuple[float, float]:
    """The mean of the two ways: on their links, and by the quickest path, which may use `one_way` links or not."""
    quickest = instance.quickest_one_way_minutes if one_way else instance.quickest_minutes
    riding = sum(instance.link_minutes.get(hop, 0.0) for way in (tour.out, tour.back) for hop in pairwise(way))
    return riding / 2, float(quickest[tour.out[0], tour.out[-1]] + quickest[tour.back[0], tour.back[-1]]) / 2


def _spare_minutes(instance: Instance, tour: Tour, base: Tour | None, limits: Limits) -> float:
    hops = [hop for way in (tour.out, tour.back) for hop in pairwise(way)]
    if not (base and limits.keeps_detours and 2 * sum(hop in base.hops for hop in hops) > len(hops)):
        return 0.0
    riding, quickest = detour_minutes(instance, base, one_way=True)
    return riding - quickest


def _way_faults(instance: Instance, way: Nodes, base: Tour | None, limits: Limits, name: str) -> Iterator[str]:
    def is_new(first: int, last: int) -> bool:
        return not (base and base.runs(way[first : last + 1]))

    if not limits.nodes[0] <= len(way) <= limits.nodes[1]:
        yield f"nodes: {name} has {len(way)}, outside {limits.nodes[0]}–{limits.nodes[1]}"
    returns = ((way.index(node), place) for place, node in enumerate(way))
    if repeated := sorted({way[place] for first, place in returns if first < place and is_new(first, place)}):
        yield f"repeated node: {name} calls twice at {some(instance.node_ids[node] for node in repeated)}"
    if instance.positions_m is not None:
        points = instance.positions_m[list(way)]
        along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
        for links in range(2, ZIGZAG_LINKS + 1):
            straight = np.hypot(*(points[links:] - points[:-links]).T)
            starts = np.flatnonzero((along[links:] - along[:-links]) / limits.max_zigzag > straight + SLACK)
            if any(is_new(start, start + links) for start in starts.tolist()):
                yield f"zigzag: {name} doubles back within {links} links"
                break


def _bans(instance: Instance, tour: Tour, base: Tour | None) -> Iterator[Nodes]:
    """The turns that a bus cannot make, on the way and at the ends."""
    ways = [pattern.nodes for pattern in tour.patterns]
    turns = [turn for way in ways for turn in zip(way, way[1:], way[2:], strict=False) if turn in instance.banned_turns]
    yield from (turn for place, turn in enumerate(turns) if turn[::-1] not in turns[:place])
    far = (*tour.out[-2:], tour.back[1])
    if tour.is_loop and far[0] == far[2] and not (base and base.runs(far)):
        yield far
    for end in tour.ends:
        before, last, first, after = end
        can_turn = before == after or (before, last, after) not in instance.banned_turns or last in instance.ends_today
        if not (last == first and can_turn) and not (base and end in base.ends):
            yield end if last != first else (before, last, after)
