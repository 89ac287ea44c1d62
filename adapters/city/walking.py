"""Distances on foot: along streets where OSM has them, so that nobody walks over a river."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.riders.routing.street_walks import walk_metres
from gtfs_utndp.search.shared.params import usable_cores

WALK_METRES = 800.0
METRES_PER_MINUTE = 80.0
# Where there is no map, a walk is this much longer than the straight line.
UNMAPPED_DETOUR = 1.3
LONGEST_DETOUR = 1.5
SNAP_METRES = 100.0
STEP_METRES = 60.0
# A part of the graph with less pavement than this joins nothing.
SMALLEST_PART_METRES = 1500.0


class Footways:
    """The ways that can be walked, as a graph in metres."""

    def __init__(self, corners: Floats | None = None, segments: Ints | None = None) -> None:
        """`segments` are pairs of rows of `corners`.

        With none, every walk is a guess from the straight line.
        """
        self.corners = np.zeros((0, 2)) if corners is None else corners
        self.points = self.corners
        self.segments = np.zeros((0, 2), np.int32) if segments is None else segments
        if not len(self.segments):
            return
        self.points, tails, heads = _subdivide(self.corners, self.segments)
        metres = np.hypot(*(self.points[tails] - self.points[heads]).T) + 1e-3
        ends = np.append(tails, heads).astype(np.int32), np.append(heads, tails).astype(np.int32)
        self.graph = csr_array((np.tile(metres, 2), ends), (len(self.points),) * 2)
        # A scrap of pavement that joins nothing would strand whoever is put on it.
        _, parts = connected_components(self.graph, directed=False)
        lengths = np.bincount(parts[tails], metres, parts.max() + 1)
        self.usable = np.flatnonzero(lengths[parts] >= min(SMALLEST_PART_METRES, lengths.max()))
        self.tree = cKDTree(self.points[self.usable])

    @classmethod
    def along(cls, ways: list[tuple[list[int], Floats]]) -> Footways:
        """Make the graph from the node ids and points of each way."""
        if not ways:
            return cls()
        _, first, numbers = np.unique(
            np.concatenate([ids for ids, _ in ways]), return_index=True, return_inverse=True
        )
        joined = np.ones(len(numbers) - 1, bool)
        joined[np.cumsum([len(ids) for ids, _ in ways])[:-1] - 1] = False
        pairs = np.unique(
            np.sort(np.column_stack([numbers[:-1], numbers[1:]])[joined], axis=1), axis=0
        )
        return cls(np.vstack([line for _, line in ways])[first], pairs)

    def minutes(
        self, starts: Floats, ends: Floats, most_minutes: float
    ) -> tuple[Ints, Ints, Floats]:
        """Find every walk within a limit: the rows of its two ends, and its minutes."""
        limit = most_minutes * METRES_PER_MINUTE
        pairs = cKDTree(starts).sparse_distance_matrix(cKDTree(ends), limit, output_type="ndarray")
        rows = pairs["i"]
        columns = pairs["j"]
        straight = pairs["v"]
        metres = straight * UNMAPPED_DETOUR
        tails, tail_gaps = self._snap(starts)
        heads, head_gaps = self._snap(ends)
        mapped = np.flatnonzero((tails[rows] >= 0) & (heads[columns] >= 0))
        if len(mapped):
            on_streets = walk_metres(
                self.graph, tails[rows[mapped]], heads[columns[mapped]], limit, usable_cores()
            )
            metres[mapped] = on_streets + (tail_gaps[rows[mapped]] + head_gaps[columns[mapped]]) / 2
        metres = np.where(straight < STEP_METRES / 2, straight, np.maximum(metres, straight))
        return (
            rows[metres <= limit],
            columns[metres <= limit],
            metres[metres <= limit] / METRES_PER_MINUTE,
        )

    def _snap(self, points: Floats) -> tuple[Ints, Floats]:
        """Give each point's nearest vertex, or -1 off the map, and the distance to it."""
        if not len(self.points):
            return np.full(len(points), -1), np.zeros(len(points))
        gaps, index = self.tree.query(points)
        return np.where(gaps <= SNAP_METRES, self.usable[index], -1), gaps

    def pairs(self, points: Floats, straight_metres: float) -> tuple[Ints, Floats]:
        """List the pairs of points within a distance, each once, with their walks.

        A walk that is too long is infinite.
        """
        pairs = cKDTree(points).query_pairs(straight_metres, output_type="ndarray")
        pairs = pairs[np.lexsort(pairs.T[::-1])]
        straight = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
        metres = straight * UNMAPPED_DETOUR
        vertices, gaps = self._snap(points)
        mapped = np.flatnonzero((vertices[pairs] >= 0).all(axis=1))
        if len(mapped):
            starts, ends = vertices[pairs[mapped]].T
            on_streets = walk_metres(
                self.graph, starts, ends, straight_metres * LONGEST_DETOUR, usable_cores()
            )
            metres[mapped] = on_streets + gaps[pairs[mapped]].sum(axis=1) / 2
        return pairs, np.maximum(metres, straight)

    def nearest(self, points: Floats, nodes: Floats) -> Ints:
        """Find the node that is the shortest walk from each point, or -1 if none is near."""
        straight, owners = cKDTree(nodes).query(points)
        owners = np.where(straight <= WALK_METRES, owners, -1)
        vertices, _ = self._snap(points)
        homes, _ = self._snap(nodes)
        if (homes >= 0).any():
            limit = WALK_METRES * UNMAPPED_DETOUR
            _, _, sources = dijkstra(
                self.graph,
                indices=homes[homes >= 0],
                limit=limit,
                min_only=True,
                return_predecessors=True,
            )
            node_at = np.full(len(self.points) + 1, -1)
            node_at[homes[homes >= 0]] = np.flatnonzero(homes >= 0)
            on_map = (vertices >= 0) & (owners >= 0) & (homes[owners] >= 0)
            owners[on_map] = node_at[np.maximum(sources[vertices[on_map]], -1)]
        return np.asarray(owners)


def _subdivide(points: Floats, pairs: Ints) -> tuple[Floats, Ints, Ints]:
    """Add vertices to long segments, so that a stop halfway along one is near a vertex."""
    steps = points[pairs[:, 1]] - points[pairs[:, 0]]
    counts = np.maximum(np.ceil(np.hypot(*steps.T) / STEP_METRES), 1).astype(int)
    owners = np.repeat(np.arange(len(pairs)), counts)
    index = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    inner = index > 0
    added = (
        points[pairs[owners, 0]][inner]
        + steps[owners][inner] * (index / counts[owners])[inner, None]
    )
    tails = np.where(inner, len(points) + np.cumsum(inner) - 1, pairs[owners, 0])
    heads = np.where(index == counts[owners] - 1, pairs[owners, 1], np.roll(tails, -1))
    return np.vstack([points, added]), tails, heads
