"""What drawing one direction of a line needs to know of the links."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...._jit.bundle import Bundle
from ....arrays import Flags, Floats, Ints
from ....evaluation.line_shape import detour_minutes
from ....problem.instance import Instance
from ....problem.limits import MAX_APART_METRES, Limits
from ....problem.round_trips import RoundTrip
from ..encoded.graph import Graph

TICKS_PER_MINUTE = 50
# This bounds the memory that the searches take.
NODES_AT_A_TIME = 256
NO_WAY = 2**16 - 1


class Streets(Bundle):
    """All links, each in its own direction, and what today's lines are allowed."""

    graph: Graph
    first_link: Ints
    """By node. Its other links are numbered on from that, by exit."""
    ticks_to: Ints
    """By node and link: the quickest drive from the link's end to the node, or NO_WAY."""
    spare_minutes: Floats
    """By slot: what today's line loses against the quickest path, if a line based on it may too."""
    apart_today: Flags
    """By slot and node: today's line passes the node one way, far from its other way."""


def make_streets(
    graph: Graph, instance: Instance, limits: Limits, today: list[RoundTrip | None]
) -> Streets:
    spare = np.zeros(len(today))
    apart = np.zeros((len(today), instance.size), np.bool_)
    for slot, round_trip in enumerate(today):
        if round_trip:
            riding, quickest = detour_minutes(instance, round_trip, one_way=True)
            if limits.keeps_detours:
                spare[slot] = max(riding - quickest, 0.0)
            apart[slot, list(round_trip.nodes_apart(graph.positions, MAX_APART_METRES))] = True
    first_link = np.cumsum([0, *graph.degree], dtype=np.int64)
    return Streets(graph, first_link, _ticks_to(graph, first_link), spare, apart)


def _ticks_to(graph: Graph, first_link: Ints) -> Ints:
    """Search backwards from each node, with links as vertices and turns as edges."""
    nodes = len(graph.degree)
    links = int(first_link[-1])
    starts, exits = np.nonzero(np.arange(graph.neighbours.shape[1]) < graph.degree[:, None])
    ends = graph.neighbours[starts, exits].astype(int)
    entries = graph.exit_to[ends, starts]
    onward = np.arange(graph.neighbours.shape[1])
    is_open = (
        ~graph.banned[ends, entries]
        & (onward < graph.degree[ends, None])
        & (onward != entries[:, None])
    )
    link, way = np.nonzero(is_open & np.isfinite(graph.minutes[ends]))
    edges = (
        np.concatenate([first_link[ends[link]] + way, links + ends]),
        np.concatenate([link, np.arange(links)]),
    )
    minutes = np.concatenate([graph.minutes[ends[link], way], np.full(links, 1e-9)])
    backwards = csr_array((minutes, np.array(edges, np.int32)), (links + nodes, links + nodes))
    ticks = np.empty((nodes, links), np.uint16)
    for first in range(0, nodes, NODES_AT_A_TIME):
        found = dijkstra(
            backwards, indices=links + np.arange(first, min(first + NODES_AT_A_TIME, nodes))
        )[:, :links]
        ticks[first : first + NODES_AT_A_TIME] = np.minimum(found * TICKS_PER_MINUTE, NO_WAY)
    return ticks
