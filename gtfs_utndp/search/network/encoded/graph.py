"""Where a designed line may run, and whether a route keeps the rules on its shape."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from math import inf, sqrt
from typing import Any

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import helper, inline, kernel
from ....arrays import Flags, Floats, Ints
from ....problem.instance import Instance
from ....problem.limits import ZIGZAG_LINKS, Limits
from ....problem.network import Hop

LEAST_TRIPS_SHARE = 0.05


class Graph(Bundle):
    """The links, and the limits on a route's shape.

    Each node's neighbours are numbered, and those numbers are its exits.
    """

    neighbours: Ints
    degree: Ints
    exit_to: Ints
    """By node and next node: the exit, or -1."""
    minutes: Floats
    """By node and exit. Infinite against a one-way link."""
    turn_round: Floats
    """By node and exit: the minutes that a line which ends with that link takes to turn."""
    banned: Flags
    """By node and two exits: a bus cannot come in by the first and leave by the second."""
    terminal: Flags
    ends_today: Flags
    quickest: Floats
    positions: Floats
    summed_trips: Floats
    """Each row's running total of the trips both ways. The last row is of the rows' sums."""
    min_nodes: int
    max_nodes: int
    min_minutes: float
    max_minutes: float
    max_detour: float
    max_zigzag: float


def _links(
    instance: Instance, pairs: Iterable[Hop], bans: Iterable[tuple[int, int, int]]
) -> dict[str, Any]:
    """Lay out some links and banned turns by node and exit."""
    size = instance.size
    links = sorted(pairs)
    degree = np.bincount([start for start, _ in links], minlength=size).astype(np.int32)
    width = max(1, int(degree.max()))
    neighbours = np.zeros((size, width), np.uint16)
    minutes, turn_round = np.zeros((2, size, width))
    exit_to = np.full((size, size), -1, np.int16)
    filled = [0] * size
    for start, end in links:
        way = filled[start]
        exit_to[start, end] = way
        neighbours[start, way] = end
        minutes[start, way] = instance.link_minutes.get((start, end), inf)
        turn_round[start, way] = instance.turn_minutes.get((start, end), 0.0)
        filled[start] += 1
    banned = np.zeros((size, width, width), np.bool_)
    for before, node, after in bans:
        one = exit_to[node, before]
        other = exit_to[node, after]
        if one >= 0 and other >= 0:
            banned[node, one, other] = True
    return {
        "neighbours": neighbours,
        "degree": degree,
        "exit_to": exit_to,
        "minutes": minutes,
        "turn_round": turn_round,
        "banned": banned,
    }


def make_graph(instance: Instance, limits: Limits) -> Graph:
    """Make the graph for a route that is run both ways.

    It has the two-way links, and the turns that are open both ways.
    """
    size = instance.size
    bans = instance.banned_turns
    trips = instance.trips_per_hour + instance.trips_per_hour.T
    # Nodes with no trips must be drawn now and then too.
    trips += LEAST_TRIPS_SHARE * trips.mean() + 1e-9
    return Graph(
        **_links(instance, instance.two_way_minutes, bans | {(c, b, a) for a, b, c in bans}),
        terminal=np.isin(np.arange(size), list(limits.terminals)),
        ends_today=np.isin(np.arange(size), list(instance.ends_today)),
        quickest=np.ascontiguousarray(instance.quickest_minutes),
        positions=np.zeros((size, 2))
        if instance.positions_m is None
        else np.array(instance.positions_m, float, order="C"),
        summed_trips=np.cumsum(np.vstack([trips, trips.sum(axis=1)]), axis=1).astype(np.float32),
        min_nodes=limits.nodes[0],
        max_nodes=min(limits.nodes[1], size),
        min_minutes=float(limits.run_minutes[0]),
        max_minutes=float(limits.run_minutes[1]),
        max_detour=float(limits.max_detour),
        max_zigzag=float(limits.max_zigzag),
    )


def with_one_way_links(graph: Graph, instance: Instance) -> Graph:
    """Make the graph for one direction of a line, in which each link has its own direction."""
    pairs = {way for start, end in instance.link_minutes for way in ((start, end), (end, start))}
    quickest = np.ascontiguousarray(instance.quickest_one_way_minutes)
    return replace(graph, **_links(instance, pairs, instance.banned_turns), quickest=quickest)


@inline
def link_minutes(graph: Graph, start: int, end: int) -> float:
    return float(graph.minutes[start, graph.exit_to[start, end]])


@inline
def index_of(route: Ints, length: int, node: int) -> int:
    """Find a node among a route's first `length`, or give -1."""
    for index in range(length):
        if route[index] == node:
            return index
    return -1


@inline
def metres(graph: Graph, start: int, end: int) -> float:
    east = graph.positions[end, 0] - graph.positions[start, 0]
    north = graph.positions[end, 1] - graph.positions[start, 1]
    return sqrt(east * east + north * north)


@inline
def is_open_turn(graph: Graph, before: int, node: int, after: int) -> bool:
    return not graph.banned[node, graph.exit_to[node, before], graph.exit_to[node, after]]


@inline
def can_drive(graph: Graph, route: Ints, length: int, node: int) -> bool:
    """Say whether a link and an open turn lead on from a route's end to a node."""
    last = route[length - 1]
    way = graph.exit_to[last, node]
    if way < 0 or graph.minutes[last, way] == inf:
        return False
    return length < 2 or is_open_turn(graph, route[length - 2], last, node)


@helper
def zigzag_start(graph: Graph, route: Ints, length: int, node: int) -> int:
    """Find the earliest index from which going on to a node doubles back, or give -1."""
    start = -1
    along = metres(graph, route[length - 1], node)
    for index in range(length - 2, max(length - 1 - ZIGZAG_LINKS, -1), -1):
        along += metres(graph, route[index], route[index + 1])
        if along > graph.max_zigzag * metres(graph, route[index], node):
            start = index
    return start


@helper
def may_follow(graph: Graph, route: Ints, length: int, node: int) -> bool:
    """Say whether a route may go on to a node.

    It needs a link and an open turn, and must make no repeat and no zigzag.
    """
    if not can_drive(graph, route, length, node) or index_of(route, length, node) >= 0:
        return False
    return graph.max_zigzag == inf or zigzag_start(graph, route, length, node) < 0


@helper
def is_linked(graph: Graph, route: Ints, length: int) -> bool:
    linked = True
    for index in range(1, length):
        linked &= graph.exit_to[route[index - 1], route[index]] >= 0
    return linked


@helper
def is_legal(graph: Graph, route: Ints, length: int) -> bool:
    """Say whether a route that is run both ways keeps every rule on its shape."""
    if not (graph.min_nodes <= length <= graph.max_nodes):
        return False
    if not (graph.terminal[route[0]] and graph.terminal[route[length - 1]]):
        return False
    minutes = 0.0
    for index in range(1, length):
        start = route[index - 1]
        end = route[index]
        if not may_follow(graph, route, index, end):
            return False
        minutes += (link_minutes(graph, start, end) + link_minutes(graph, end, start)) / 2
    longest = min(graph.max_minutes, graph.max_detour * graph.quickest[route[0], route[length - 1]])
    return bool(graph.min_minutes <= minutes <= longest + 1e-9)


@kernel
def longest_legal_part(graph: Graph, route: Ints) -> tuple[int, int]:
    """Give the start and length of the longest stretch that is a legal route.

    The length is 0 if none is.
    """
    for length in range(min(len(route), graph.max_nodes), graph.min_nodes - 1, -1):
        for start in range(len(route) - length + 1):
            if is_legal(graph, route[start:], length):
                return start, length
    return 0, 0
