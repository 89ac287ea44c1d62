"""The quickest drives between nodes, and the cutting and joining of lines along them.

They keep to one-way links and open turns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...arrays import Floats, Ints
from ...problem.instance import Instance
from ...problem.round_trips import Nodes

MOST_REMEMBERED = 2000
HEADING_NODES = 4
NO_TIME_MINUTES = 1e-9


class Section(NamedTuple):
    """A line, or a stretch of one: the nodes of the way out, and those of the way back."""

    out: Nodes
    back: Nodes

    def flipped(self) -> Section:
        """The same stretch, seen from its other end."""
        return Section(self.back, self.out)

    def flipped_if(self, is_flipped: bool) -> Section:
        """The same stretch, from its other end or as it is."""
        return self.flipped() if is_flipped else self


class QuickestPaths:
    """Searches a graph whose vertices are the links, and whose edges are the open turns.

    Each node has two more vertices: one to start from, facing any way, and one to arrive at.
    """

    def __init__(self, instance: Instance) -> None:
        assert instance.positions_m is not None
        self.positions_m = instance.positions_m
        self.links = list(instance.link_minutes)
        self.link_numbers = {hop: number for number, hop in enumerate(self.links)}
        self.first_start = len(self.links)
        self.first_arrival = len(self.links) + instance.size
        self.onward: dict[int, list[int]] = {node: [] for node in range(instance.size)}
        for start, end in self.links:
            self.onward[start].append(end)
        edges = []
        for (start, end), number in self.link_numbers.items():
            edges.append((self.first_start + start, number, instance.link_minutes[start, end]))
            edges.append((number, self.first_arrival + end, NO_TIME_MINUTES))
            for after in self.onward[end]:
                if after != start and (start, end, after) not in instance.banned_turns:
                    edges.append(
                        (number, self.link_numbers[end, after], instance.link_minutes[end, after])
                    )
        tails, heads, minutes = zip(*edges, strict=True)
        size = self.first_arrival + instance.size
        self.graph = csr_array((minutes, np.array([tails, heads], np.int32)), (size, size))
        self.trees: dict[int, Ints] = {}

    def _tree(self, source: int) -> Ints:
        tree = self.trees.get(source)
        if tree is None:
            if len(self.trees) > MOST_REMEMBERED:
                self.trees.clear()
            tree = self.trees[source] = dijkstra(
                self.graph, indices=source, return_predecessors=True
            )[1]
        return tree

    def connect(self, head: Nodes, tail: Nodes) -> Nodes:
        """Drive the head, then the quickest way to the tail, then the tail.

        Empty if there is no such way.
        """
        if not (head and tail):
            return ()
        if head[-1] == tail[0] and min(len(head), len(tail)) == 1:
            return head + tail[1:]
        if len(head) > 1:
            source = self.link_numbers.get((head[-2], head[-1]))
        else:
            source = self.first_start + head[0]
        if len(tail) > 1:
            vertex = self.link_numbers.get((tail[0], tail[1]))
        else:
            vertex = self.first_arrival + tail[0]
        if source is None or vertex is None:
            return ()
        tree = self._tree(source)
        between = []
        while vertex != source:
            if vertex < 0:
                return ()
            if vertex < len(self.links):
                between.append(self.links[vertex][1])
            vertex = int(tree[vertex])
        return (*head, *reversed(between), *tail[2:])

    def through(self, nodes: Nodes) -> Nodes:
        """Drive through some nodes in turn, by the quickest way between each two."""
        way = nodes[:1]
        for node in nodes[1:]:
            way = self.connect(way, (node,))
        return way

    def nearest_place(self, way: Nodes, node: int) -> int:
        """Find the place in a way that is nearest to a node."""
        if node in way:
            return way.index(node)
        return int(
            ((self.positions_m[list(way)] - self.positions_m[node]) ** 2).sum(axis=1).argmin()
        )

    def facing_like(self, section: Section, node: int, heading_m: Floats) -> bool:
        """Say whether a section's way out passes a node in about a given direction."""
        return bool(
            self.heading_m(section.out, self.nearest_place(section.out, node)) @ heading_m >= 0
        )

    def heading_m(self, way: Nodes, place: int) -> Floats:
        """Give the direction in which a way runs round a place."""
        ahead = way[min(place + HEADING_NODES, len(way) - 1)]
        behind = way[max(place - HEADING_NODES, 0)]
        return np.asarray(self.positions_m[ahead] - self.positions_m[behind])

    def cut(self, section: Section, place: int) -> tuple[Section, Section]:
        """Part a section at a place on its way out, and at the nearest on its way back."""
        opposite = self.nearest_place(section.back, section.out[place])
        head = Section(section.out[: place + 1], section.back[opposite:])
        tail = Section(section.out[place:], section.back[: opposite + 1])
        return head, tail

    def join(self, head: Section, tail: Section) -> Section:
        """Run one section on into another, both ways."""
        return Section(self.connect(head.out, tail.out), self.connect(tail.back, head.back))

    def closed(self, section: Section) -> Section:
        """Make the way back start where the way out ends."""
        if not (section.out and section.back) or section.out[-1] == section.back[0]:
            return section
        return Section(section.out, self.connect(section.out[-1:], section.back[1:]))
