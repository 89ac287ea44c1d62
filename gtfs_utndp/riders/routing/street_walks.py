"""The lengths of short walks between many pairs of vertices of a street graph.

This is Dijkstra's search with the buckets of Dial (1969), cut off at the longest walk. Each bucket
holds the vertices whose distance falls in one band of metres. A vertex whose distance improves
after it has been scanned is queued again, so the result is exact. A search clears only what it
reached, so its time does not grow with the city.

The graph is in compressed sparse rows: the edges of vertex v are those from `first_edge[v]` to
`first_edge[v + 1]`.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from math import inf

import numpy as np
from scipy.sparse import csr_array

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, kernel
from ...arrays import Floats, Ints

BUCKET_METRES = 20.0
END_OF_BUCKET = -1
NOT_QUEUED = -2


class WalkSearch(Bundle):
    """A street graph, and one thread's labels."""

    first_edge: Ints
    edge_end: Ints
    edge_metres: Floats
    longest_metres: float
    metres: Floats
    """By vertex: the shortest walk found so far."""
    reached: Ints
    """The vertices that have a label, in the order in which they got it."""
    first_in_bucket: Ints
    next_in_bucket: Ints
    """By vertex: the next vertex in its bucket, or END_OF_BUCKET, or NOT_QUEUED."""


def walk_metres(
    graph: csr_array, starts: Ints, ends: Ints, longest_metres: float, threads: int
) -> Floats:
    """Find the shortest walk from each start to its end.

    One that is longer than `longest_metres` is infinite.
    """
    by_start = np.argsort(starts, kind="stable")
    starts = starts[by_start].astype(np.int64)
    ends = ends[by_start].astype(np.int64)
    sorted_metres = np.empty(len(starts))
    vertex_count = graph.shape[0]

    def measure(share: slice) -> None:
        search = WalkSearch(
            first_edge=graph.indptr.astype(np.uint32),
            edge_end=graph.indices.astype(np.uint32),
            edge_metres=graph.data.astype(float),
            longest_metres=float(longest_metres),
            metres=np.full(vertex_count, inf),
            reached=np.zeros(vertex_count, np.uint32),
            first_in_bucket=np.full(
                int(longest_metres / BUCKET_METRES) + 1, END_OF_BUCKET, np.int32
            ),
            next_in_bucket=np.full(vertex_count, NOT_QUEUED, np.int32),
        )
        measure_walks(search, starts[share], ends[share], sorted_metres[share])

    edges = np.linspace(0, len(starts), threads + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(measure, map(slice, edges, edges[1:])))
    metres = np.empty(len(starts))
    metres[by_start] = sorted_metres
    return metres


@helper
def _label_from(search: WalkSearch, start: int) -> int:
    """Label every vertex within the longest walk of a start, and say how many there are."""
    search.metres[start] = 0.0
    search.reached[0] = start
    reached_count = 1
    search.first_in_bucket[0] = start
    search.next_in_bucket[start] = END_OF_BUCKET
    for bucket in range(len(search.first_in_bucket)):
        while search.first_in_bucket[bucket] != END_OF_BUCKET:
            vertex = np.uint32(search.first_in_bucket[bucket])
            search.first_in_bucket[bucket] = search.next_in_bucket[vertex]
            search.next_in_bucket[vertex] = NOT_QUEUED
            for edge in range(search.first_edge[vertex], search.first_edge[vertex + 1]):
                end = search.edge_end[edge]
                metres = search.metres[vertex] + search.edge_metres[edge]
                if metres >= search.metres[end] or metres > search.longest_metres:
                    continue
                if search.metres[end] == inf:
                    search.reached[reached_count] = end
                    reached_count += 1
                search.metres[end] = metres
                if search.next_in_bucket[end] == NOT_QUEUED:
                    own_bucket = max(int(metres / BUCKET_METRES), bucket)
                    search.next_in_bucket[end] = search.first_in_bucket[own_bucket]
                    search.first_in_bucket[own_bucket] = end
    return reached_count


@kernel
def measure_walks(search: WalkSearch, starts: Ints, ends: Ints, metres: Floats) -> None:
    """Fill in the length of each walk. Walks from one start must be listed together."""
    reached_count = 0
    for walk in range(len(starts)):
        if walk == 0 or starts[walk] != starts[walk - 1]:
            for vertex in search.reached[:reached_count]:
                search.metres[vertex] = inf
            reached_count = _label_from(search, starts[walk])
        metres[walk] = search.metres[ends[walk]]
