"""Finding one direction's way through one-way links and banned turns."""

from __future__ import annotations

from math import inf

from ...._jit.decorators import helper, inline
from ....arrays import Ints
from ..encoded.graph import can_drive, may_follow
from ..encoded.rng import below, uniform
from .round_trip_streets import NO_WAY, TICKS_PER_MINUTE, Streets

# How far along the wanted nodes to look for a place to join them again.
LOOK_AHEAD = 6
# Below 1, so that it pays to join them early.
WANTED_PACE = 0.8
BACKING_UP_ODDS = 0.6


@inline
def _minutes_by(streets: Streets, node: int, way: int, target: int) -> float:
    """Give the quickest drive to a target from the end of one link out of a node."""
    ticks = streets.ticks_to[target, streets.first_link[node] + way]
    return inf if ticks == NO_WAY else float(ticks) / TICKS_PER_MINUTE


@helper
def drive(streets: Streets, rng: Ints, path: Ints, length: int, target: int) -> int:
    """Head for a node by quick links, with a little noise, as far as the way is open."""
    graph = streets.graph
    noise = uniform(rng) ** 3
    while path[length - 1] != target and length < graph.max_nodes:
        last = path[length - 1]
        chosen = -1
        least = inf
        for way in range(graph.degree[last]):
            minutes = graph.minutes[last, way] * (1 + noise * uniform(rng)) + _minutes_by(
                streets, last, way, target
            )
            if minutes < least and may_follow(graph, path, length, graph.neighbours[last, way]):
                chosen = graph.neighbours[last, way]
                least = minutes
        if chosen < 0:
            break
        path[length] = chosen
        length += 1
    return length


@helper
def follow(streets: Streets, rng: Ints, wanted: Ints, path: Ints) -> int:
    """Go through the wanted nodes, and round those that no link or turn allows.

    Return the length, or 0.
    """
    graph = streets.graph
    path[0] = wanted[0]
    length = 1
    index = 1
    while index < len(wanted) and length < graph.max_nodes:
        if can_drive(graph, path, length, wanted[index]):
            path[length] = wanted[index]
            length += 1
        elif wanted[index] != path[length - 1]:
            # Backing up a node or two gets round a turn that is banned.
            backed_up = below(rng, 5) // 2
            if uniform(rng) < BACKING_UP_ODDS:
                length = max(length - backed_up, 1)
            last = path[length - 1]
            horizon = min(index + LOOK_AHEAD, len(wanted) - 1)
            least = inf
            for ahead in range(index, horizon + 1):
                minutes = graph.quickest[last, wanted[ahead]]
                if length > 1:
                    before = path[length - 2]
                    minutes = _minutes_by(
                        streets, before, graph.exit_to[before, last], wanted[ahead]
                    )
                minutes += WANTED_PACE * graph.quickest[wanted[ahead], wanted[horizon]]
                if minutes < least:
                    index = ahead
                    least = minutes
            length = drive(streets, rng, path, length, wanted[index])
            if path[length - 1] != wanted[index]:
                return 0
        index += 1
    return length if index == len(wanted) and length > 1 else 0
