"""The kernel for short walks against its plain twin, scipy's Dijkstra."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from gtfs_utndp.riders.routing.street_walks import walk_metres


@pytest.mark.parametrize("seed", range(10))
def test_walks_are_the_shortest_and_end_at_the_limit(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 600, (300, 2))
    tails, heads = cKDTree(points).query_pairs(60, output_type="ndarray").T
    # Lengths far under and far over a bucket's width, so that vertices are queued again.
    lengths = rng.choice([0.5, 5, 40, 150], len(tails)) * rng.uniform(1, 2, len(tails))
    one_way = csr_array((lengths, (tails, heads)), (300, 300))
    graph = csr_array(one_way + one_way.T)
    starts, ends = rng.integers(300, size=(2, 2000))
    expected = dijkstra(graph, limit=60)[starts, ends]
    assert 0.01 < np.isfinite(expected).mean() < 0.99
    assert walk_metres(graph, starts, ends, 60, threads=1 + seed % 3) == pytest.approx(expected)
