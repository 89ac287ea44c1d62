"""Moves on one route. Each works on the far end of `route[:length]`, and returns the new length.

`route` has room for every node. A move need not leave a legal route: `fit` and `is_legal` follow
it.
"""

from __future__ import annotations

from math import inf

from ...._jit.decorators import helper, kernel
from ....arrays import Ints
from .graph import Graph, index_of, is_legal, link_minutes, may_follow
from .rng import below, few, uniform, weighted

SHORT_REROUTE_ODDS = 0.75
# How often a rerouted stretch steers back, though a single link would do.
ROUNDABOUT_REJOIN_ODDS = 0.2


@helper
def reverse(route: Ints, start: int, stop: int) -> None:
    for step in range((stop - start) // 2):
        route[start + step], route[stop - 1 - step] = route[stop - 1 - step], route[start + step]


@helper
def copy_nodes(source: Ints, target: Ints, length: int) -> None:
    for index in range(length):
        target[index] = source[index]


@helper
def _random_step(graph: Graph, rng: Ints, route: Ints, length: int) -> int:
    """Draw one of the nodes that may follow a route's end, or give -1."""
    last = route[length - 1]
    chosen = -1
    seen = 0
    for node in graph.neighbours[last, : graph.degree[last]]:
        if may_follow(graph, route, length, node):
            seen += 1
            if uniform(rng) * seen < 1:
                chosen = node
    return chosen


@helper
def _direct_trips(graph: Graph, route: Ints, length: int, node: int) -> float:
    """Add up the trips between a node and a route, each weighted by how direct its ride is."""
    minutes = 0.0
    onward = node
    direct_trips = 0.0
    for index in range(length - 1, -1, -1):
        other = route[index]
        minutes += link_minutes(graph, other, onward)
        trips = graph.summed_trips[node, other] - (
            graph.summed_trips[node, other - 1] if other else 0.0
        )
        direct_trips += trips * (graph.quickest[node, other] / minutes) ** 2
        onward = other
    return direct_trips


@helper
def grow(graph: Graph, rng: Ints, route: Ints, length: int, steps: int) -> int:
    """Add nodes to the end, at random or else by the direct trips of two at a time."""
    guided = uniform(rng) < 0.5
    for _ in range(steps):
        node = _random_step(graph, rng, route, length)
        if node < 0:
            break
        if guided:
            rival = _random_step(graph, rng, route, length)
            if rival != node and _direct_trips(graph, route, length, rival) > _direct_trips(
                graph, route, length, node
            ):
                node = rival
        route[length] = node
        length += 1
    return length


@helper
def steer(graph: Graph, rng: Ints, route: Ints, length: int, target: int, steps: int) -> int:
    """Head for a node by quick links, with a little noise, as far as the way is open."""
    noise = uniform(rng) ** 2
    for _ in range(steps):
        last = route[length - 1]
        chosen = -1
        least = inf
        if last == target:
            break
        for way in range(graph.degree[last]):
            node = graph.neighbours[last, way]
            minutes = (
                graph.minutes[last, way] * (1 + noise * uniform(rng)) + graph.quickest[target, node]
            )
            if minutes < least and may_follow(graph, route, length, node):
                chosen = node
                least = minutes
        if chosen < 0:
            break
        route[length] = chosen
        length += 1
    return length


@helper
def append(graph: Graph, route: Ints, length: int, nodes: Ints) -> int:
    """Add the nodes, for as long as each may follow."""
    for node in nodes:
        if not may_follow(graph, route, length, node):
            break
        route[length] = node
        length += 1
    return length


@helper
def regrow(graph: Graph, rng: Ints, route: Ints, length: int) -> int:
    """Cut off a tail, and grow another: towards a node that the route has trips with, or freely."""
    kept = length - few(rng, length - 1)
    if uniform(rng) < 0.5:
        return grow(graph, rng, route, kept, length - kept + below(rng, 2))
    target = weighted(rng, graph.summed_trips[route[below(rng, kept)]])
    return steer(graph, rng, route, kept, target, graph.max_nodes - kept)


@helper
def reroute(graph: Graph, rng: Ints, route: Ints, length: int, spare: Ints) -> int:
    """Go another way between two nodes of the route.

    Inserting, dropping and swapping a node are cases.
    """
    start = below(rng, length - 1)
    skipped = below(rng, 3) if uniform(rng) < SHORT_REROUTE_ODDS else few(rng, length)
    rejoin = min(start + 1 + skipped, length - 1)
    copy_nodes(route[rejoin:], spare, length - rejoin)
    target = spare[0]
    made = grow(graph, rng, route, start + 1, below(rng, 3))
    if uniform(rng) < ROUNDABOUT_REJOIN_ODDS or not may_follow(graph, route, made, target):
        made = steer(graph, rng, route, made, target, rejoin - start + 2)
    if route[made - 1] == target:
        made -= 1
    joined = append(graph, route, made, spare[: length - rejoin])
    return joined if joined > made else 0


@helper
def uncross(graph: Graph, rng: Ints, route: Ints, length: int) -> int:
    """Take a link to a later node of the route, and run the stretch between backwards."""
    index = below(rng, length)
    node = route[index]
    later = index_of(route, length, graph.neighbours[node, below(rng, graph.degree[node])])
    if later <= index + 1:
        return 0
    reverse(route, index + 1, later + 1)
    return length


@helper
def relocate(graph: Graph, rng: Ints, route: Ints, length: int) -> int:
    """Take a node out of the route, and put it back just after one of its other neighbours."""
    index = below(rng, length)
    node = route[index]
    target = index_of(route, length, graph.neighbours[node, below(rng, graph.degree[node])])
    if target < 0 or target == index - 1:
        return 0
    step = 1
    if target <= index:
        step = -1
        target += 1
    for moved in range(index, target, step):
        route[moved] = route[moved + step]
    route[target] = node
    return length


@helper
def draw(graph: Graph, rng: Ints, route: Ints) -> int:
    """Draw a new route, between two nodes that are chosen by their trips."""
    route[0] = weighted(rng, graph.summed_trips[-1])
    length = steer(
        graph, rng, route, 1, weighted(rng, graph.summed_trips[route[0]]), graph.max_nodes - 1
    )
    wanted = graph.min_nodes
    if uniform(rng) < 0.5:
        wanted = length + below(rng, graph.max_nodes - length + 1)
    length = grow(graph, rng, route, length, (wanted - length) // 2)
    reverse(route, 0, length)
    return grow(graph, rng, route, length, wanted - length)


@helper
def fit(graph: Graph, rng: Ints, route: Ints, length: int, wanted: int) -> int:
    """Trim or grow either end to the wanted length, kept within limits, and end at terminals."""
    wanted = min(max(wanted, graph.min_nodes), graph.max_nodes)
    far_end_first = uniform(rng) < 0.5
    if not far_end_first:
        reverse(route, 0, length)
    for _ in range(2):
        if length < wanted:
            length = grow(graph, rng, route, length, wanted - length)
        else:
            length = min(length, wanted)
        if not graph.terminal[route[length - 1]]:
            length = grow(graph, rng, route, length, min(below(rng, 4), graph.max_nodes - length))
            while length > 1 and not graph.terminal[route[length - 1]]:
                length -= 1
            wanted = max(length, graph.min_nodes)
        reverse(route, 0, length)
    if not far_end_first:
        reverse(route, 0, length)
    return length


@kernel
def draw_legal(graph: Graph, rng: Ints, route: Ints, tries: int) -> int:
    """Draw until a route is legal. Return its length, or 0."""
    for _ in range(tries):
        length = draw(graph, rng, route)
        length = fit(graph, rng, route, length, length)
        if is_legal(graph, route, length):
            return length
    return 0


@kernel
def shadow(graph: Graph, rng: Ints, wanted: Ints, route: Ints) -> int:
    """Follow a real pattern as closely as a designed line can, leaving out its loops and spurs."""
    route[0] = wanted[0]
    length = 1
    for target in wanted[1:]:
        if index_of(route, length, target) >= 0:
            continue
        # Backing up a node or two gets round a turn that is banned.
        for back in range(min(3, length)):
            kept = length - back
            last = route[length - 1]
            before = route[max(length - 2, 0)]
            made = append(graph, route, kept, wanted[index_of(wanted, len(wanted), target) :][:1])
            if made == kept:
                made = steer(graph, rng, route, kept, target, back + 3)
            if route[made - 1] == target:
                length = made
                break
            route[length - 1] = last
            route[max(length - 2, 0)] = before
    return length
