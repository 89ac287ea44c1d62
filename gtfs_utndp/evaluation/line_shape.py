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
from ..problem.round_trips import Nodes, RoundTrip, round_trip_of

SLACK = 1e-6


def shape_faults(instance: Instance, line: Line, limits: Limits) -> Iterator[str]:
    """Yield a message for each rule on the shape of lines that a designed line breaks."""
    round_trip = round_trip_of(line, instance.positions_m)
    base = instance.round_trips_today.get(line.based_on)
    assert round_trip is not None
    name = f"line {line.name}"
    minutes = line.one_way_minutes
    shortest, longest = limits.run_minutes
    faults = [
        fault
        for way in (round_trip.out, round_trip.back)
        for fault in _way_faults(instance, way, base, limits, name)
    ]
    yield from dict.fromkeys(faults)
    if ends := sorted({node for end in round_trip.ends for node in end[1:3]} - limits.terminals):
        yield f"terminals: {name} ends at {some(instance.node_ids[node] for node in ends)}"
    if not shortest - SLACK <= minutes <= longest + SLACK:
        yield f"running time: {name} takes {minutes:.1f} min, outside {shortest:g}–{longest:g}"
    riding, quickest = detour_minutes(instance, round_trip, one_way=not round_trip.is_mirrored)
    allowed = max(
        limits.max_detour * quickest, quickest + _spare_minutes(instance, round_trip, base, limits)
    )
    if riding > allowed + SLACK:
        yield f"detour: {name} takes {riding:.1f} min, and the quickest path {quickest:.1f}"
    yield from (
        f"turns: {name} cannot be driven through {instance.label(turn)}"
        for turn in _bans(instance, round_trip, base)
    )
    if instance.positions_m is not None and not (
        round_trip.is_loop and riding <= SHORT_LOOP_MINUTES / 2
    ):
        today = base.nodes_apart(instance.positions_m, MAX_APART_METRES) if base else set()
        if apart := sorted(round_trip.nodes_apart(instance.positions_m, MAX_APART_METRES) - today):
            far = some(instance.node_ids[node] for node in apart)
            yield (
                f"way back: {name} passes {far} one way, and the other way is over "
                f"{MAX_APART_METRES:g} m off"
            )


def detour_minutes(
    instance: Instance, round_trip: RoundTrip, *, one_way: bool
) -> tuple[float, float]:
    """Give the two directions' mean time on their links, and by the quickest path.

    That path may use `one_way` links.
    """
    quickest = instance.quickest_one_way_minutes if one_way else instance.quickest_minutes
    ways = (round_trip.out, round_trip.back)
    riding_minutes = sum(
        instance.link_minutes.get(hop, 0.0) for way in ways for hop in pairwise(way)
    )
    quickest_minutes = float(sum(quickest[way[0], way[-1]] for way in ways))
    return riding_minutes / 2, quickest_minutes / 2


def _spare_minutes(
    instance: Instance, round_trip: RoundTrip, base: RoundTrip | None, limits: Limits
) -> float:
    """Give the minutes that today's line loses to the quickest path.

    That applies only if most of this line follows it.
    """
    hops = [hop for way in (round_trip.out, round_trip.back) for hop in pairwise(way)]
    if not (
        base and limits.keeps_detours and 2 * sum(hop in base.hops for hop in hops) > len(hops)
    ):
        return 0.0
    riding, quickest = detour_minutes(instance, base, one_way=True)
    return riding - quickest


def _way_faults(
    instance: Instance, way: Nodes, base: RoundTrip | None, limits: Limits, name: str
) -> Iterator[str]:
    """Check one direction for its number of nodes, for repeated nodes and for zigzags."""

    def is_new(first: int, last: int) -> bool:
        return not (base and base.runs(way[first : last + 1]))

    if not limits.nodes[0] <= len(way) <= limits.nodes[1]:
        yield f"nodes: {name} has {len(way)}, outside {limits.nodes[0]}–{limits.nodes[1]}"
    returns = ((way.index(node), index) for index, node in enumerate(way))
    repeated = sorted(
        {way[index] for first, index in returns if first < index and is_new(first, index)}
    )
    if repeated:
        yield (
            f"repeated node: {name} stops twice at "
            f"{some(instance.node_ids[node] for node in repeated)}"
        )
    if instance.positions_m is not None:
        points = instance.positions_m[list(way)]
        along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
        for links in range(2, ZIGZAG_LINKS + 1):
            straight = np.hypot(*(points[links:] - points[:-links]).T)
            starts = np.flatnonzero(
                (along[links:] - along[:-links]) / limits.max_zigzag > straight + SLACK
            )
            if any(is_new(start, start + links) for start in starts.tolist()):
                yield f"zigzag: {name} doubles back within {links} links"
                break


def _bans(instance: Instance, round_trip: RoundTrip, base: RoundTrip | None) -> Iterator[Nodes]:
    """Yield the turns that a bus cannot make, on the way and at the ends."""
    ways = [pattern.nodes for pattern in round_trip.patterns]
    turns = [
        turn
        for way in ways
        for turn in zip(way, way[1:], way[2:], strict=False)
        if turn in instance.banned_turns
    ]
    yield from (turn for index, turn in enumerate(turns) if turn[::-1] not in turns[:index])
    far = (*round_trip.out[-2:], round_trip.back[1])
    if round_trip.is_loop and far[0] == far[2] and not (base and base.runs(far)):
        yield far
    for end in round_trip.ends:
        before, last, first, after = end
        can_turn = (
            before == after
            or (before, last, after) not in instance.banned_turns
            or last in instance.ends_today
        )
        if not (last == first and can_turn) and not (base and end in base.ends):
            yield end if last != first else (before, last, after)
