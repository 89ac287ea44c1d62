"""Grouping stops into nodes, and adding nodes where there is demand and no stop."""

from __future__ import annotations

import heapq
from collections.abc import Iterable

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints

from ..city.walking import UNMAPPED_DETOUR, Footways
from ..common.geometry import Polyline
from ..readers.osm.tags import MAIN_CLASSES

KERB_PAIR_METRES = 60.0
# Centres end up between one and two radii apart, so about a spacing on average.
RADIUS_SHARE = 0.75
MAX_NEW_NODES_WITHOUT_FEED = 1200
LEAST_DEMAND_SHARE = 2e-4
# A map has too few main roads if they are under this share of its streets.
LEAST_MAIN_ROAD_SHARE = 0.05
# A junction lets lines cross, so it is preferred. A plain two-way street has this many ends at one
# point.
JUNCTION_MERIT, PLAIN_STREET_ENDS = 1.5, 4


def _gather(order: Iterable[int], size: int, pairs: Ints, metres: Floats) -> Ints:
    """Give each point's centre.

    Centres are taken in order, and none is paired with another, so that nothing chains.
    """
    near: list[list[tuple[float, int]]] = [[] for _ in range(size)]
    for (one, other), gap in zip(pairs.tolist(), metres.tolist(), strict=True):
        near[one].append((gap, other))
        near[other].append((gap, one))
    centres: set[int] = set()
    for point in order:
        if not any(other in centres for _, other in near[point]):
            centres.add(point)

    def centre_of(point: int) -> int:
        if point in centres:
            return point
        return min((gap, other) for gap, other in near[point] if other in centres)[1]

    return np.array([centre_of(point) for point in range(size)], int)


def group_stops(
    points: Floats, departures: Floats, spacing_metres: float, footways: Footways
) -> tuple[Floats, Ints]:
    """Give the nodes' centres, and each stop's node.

    Facing stops are paired first, so that no node parts them.
    """

    def busiest_first(where: Floats, weights: Floats) -> list[int]:
        return list(np.lexsort((*where.round(1).T, -weights)).tolist())

    pairs = cKDTree(points).query_pairs(
        min(KERB_PAIR_METRES, spacing_metres / 2), output_type="ndarray"
    )
    gaps = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
    _, pair_of_stop = np.unique(
        _gather(busiest_first(points, departures), len(points), pairs, gaps), return_inverse=True
    )
    pair_points = (
        np.column_stack([np.bincount(pair_of_stop, axis) for axis in points.T])
        / np.bincount(pair_of_stop)[:, None]
    )
    radius = RADIUS_SHARE * spacing_metres
    pairs, metres = footways.pairs(pair_points, radius)
    close = metres <= radius * UNMAPPED_DETOUR * 1.1
    order = busiest_first(pair_points, np.bincount(pair_of_stop, departures).astype(float))
    centres, node_of_pair = np.unique(
        _gather(order, len(pair_points), pairs[close], metres[close]), return_inverse=True
    )
    return pair_points[centres], node_of_pair[pair_of_stop]


def add_candidates(
    centres: Floats,
    streets: pd.DataFrame,
    zone_points: Floats,
    trip_ends: Floats,
    spacing_metres: float,
) -> Floats:
    """Choose sites for new nodes on main roads.

    Each in turn is the one that brings the most trip ends within a spacing of a node.
    """
    main = streets[streets.road_class.isin(MAIN_CLASSES)]
    # A town whose map has few main roads, or none, must be served from its other streets.
    if (
        shapely.length(main.geometry.to_numpy()).sum()
        < LEAST_MAIN_ROAD_SHARE * shapely.length(streets.geometry.to_numpy()).sum()
    ):
        main = streets[~streets.road_class.isin(["motorway", "service", "living_street"])]
    if main.empty or not len(zone_points):
        return np.zeros((0, 2))
    paths = [Polyline.of(line) for line in main.geometry]
    along_paths = []
    for path in paths:
        site_count = 2 + int(2 * path.length / spacing_metres)
        along_paths.append(path.at(np.linspace(0, path.length, site_count)))
    sites = np.vstack(along_paths)
    sites, street_ends = np.unique(sites.round(1), axis=0, return_counts=True)
    unserved = trip_ends.copy()
    free = np.ones(len(sites), bool)
    if len(centres):
        tree = cKDTree(centres)
        unserved[tree.query(zone_points)[0] <= spacing_metres] = 0
        free = tree.query(sites)[0] > RADIUS_SHARE * spacing_metres
    site_tree = cKDTree(sites)
    catchments = cKDTree(zone_points).query_ball_point(sites, spacing_metres)

    def merit(site: int) -> float:
        factor = JUNCTION_MERIT if street_ends[site] > PLAIN_STREET_ENDS else 1.0
        return float(unserved[catchments[site]].sum()) * factor

    heap = [(-merit(site), site) for site in np.flatnonzero(free).tolist()]
    heapq.heapify(heap)
    chosen: list[int] = []
    most = max(50, len(centres) // 2) if len(centres) else MAX_NEW_NODES_WITHOUT_FEED
    while heap and len(chosen) < most and -heap[0][0] > LEAST_DEMAND_SHARE * trip_ends.sum():
        promised, site = heapq.heappop(heap)
        if free[site] and merit(site) < -promised:
            heapq.heappush(heap, (-merit(site), site))
        elif free[site]:
            chosen.append(site)
            unserved[catchments[site]] = 0
            free[site_tree.query_ball_point(sites[site], RADIUS_SHARE * spacing_metres)] = False
    return np.asarray(sites[chosen])
