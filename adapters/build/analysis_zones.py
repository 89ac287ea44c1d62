"""Splitting the zones' people among analysis zones, and measuring their mean walks.

The zones' points are split by bisecting k-means, weighted by their trips, so analysis zones are
small where trips are dense.
"""

from __future__ import annotations

import heapq
from math import ceil

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.places import ACCESS_MINUTES, WHOLE_WALK_MINUTES

from ..city.walking import METRES_PER_MINUTE, UNMAPPED_DETOUR, Footways

# An analysis zone whose people are this near its centre is as fine as the nodes can tell.
FINEST_METRES = 120.0
REMOTE_SHARE = 0.05
SETTLING_ROUNDS = 8
# Points that stand for an analysis zone, and those of them from which walks to other zones are
# measured.
SAMPLES = 16
WALKING_SAMPLES = 2
SHORTEST_WALK_MINUTES = 2.0


def _bisect(points: Floats, weights: Floats, count: int) -> Floats:
    """Find centres by splitting groups of people in two.

    Each step splits the group whose people are, in all, furthest from their centre.
    """

    def entry(members: Ints) -> tuple[float, int, Ints, Floats, Floats]:
        centre = np.average(points[members], axis=0, weights=weights[members])
        offsets = points[members] - centre
        variances, axes = np.linalg.eigh((offsets * weights[members, None]).T @ offsets)
        is_fine = variances.sum() < FINEST_METRES**2 * weights[members].sum()
        return (
            0.0 if is_fine else -float(variances.sum()),
            int(members[0]),
            members,
            centre,
            offsets @ axes[:, 1],
        )

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        _, _, members, _, along = heapq.heappop(heap)
        for part in (members[along < 0], members[along >= 0]):
            heapq.heappush(heap, entry(part))
    centres = np.array([centre for *_, centre, _ in heap])
    for _ in range(SETTLING_ROUNDS):
        centres = centres_of(
            points, weights, np.unique(cKDTree(centres).query(points)[1], return_inverse=True)[1]
        )
    return centres


def centres_of(points: Floats, weights: Floats, groups: Ints) -> Floats:
    """Give the weighted centre of each group of points."""
    return (
        np.column_stack([np.bincount(groups, weights * axis) for axis in points.T])
        / np.bincount(groups, weights)[:, None]
    )


def group_points(
    points: Floats, weights: Floats, nodes: Floats, count: int, footways: Footways
) -> Ints:
    """Give each point's analysis zone.

    Ground that is beyond reach of every node gets a few of its own.
    """
    remote = cKDTree(nodes).query(points)[0] * UNMAPPED_DETOUR > ACCESS_MINUTES * METRES_PER_MINUTE
    remote_count = ceil(REMOTE_SHARE * count) if remote.any() else 0
    groups_of_points = np.zeros(len(points), np.int64)
    for members, most, first in ((~remote, count - remote_count, 0), (remote, remote_count, count)):
        if members.any():
            centres = _bisect(points[members], weights[members], most)
            # Along the streets, so that a zone does not straddle a river.
            on_foot = footways.nearest(points[members], centres)
            groups_of_points[members] = first + np.where(
                on_foot >= 0, on_foot, cKDTree(centres).query(points[members])[1]
            )
    groups = np.unique(groups_of_points, return_inverse=True)[1]
    # Near zones get near numbers, since they are scored side by side.
    order = cKDTree(centres_of(points, weights, groups), leafsize=1).indices
    return np.asarray(np.argsort(order)[groups])


def sample_points(points: Floats, weights: Floats, groups_of_points: Ints) -> Floats:
    """Pick SAMPLES points in each analysis zone, each of which stands for as many of its people."""
    order = np.lexsort((*points.T, groups_of_points))
    running = np.cumsum(weights[order])
    totals = np.bincount(groups_of_points, weights)
    starts_of_totals = np.cumsum(totals) - totals
    midpoints = np.arange(SAMPLES) + 0.5
    marks = starts_of_totals[:, None] + totals[:, None] * midpoints / SAMPLES
    return np.asarray(points[order[np.minimum(np.searchsorted(running, marks), len(order) - 1)]])


def mean_walks(starts: Floats, samples: Floats, most_minutes: float, footways: Footways) -> Floats:
    """Give the mean walk by start and analysis zone.

    A walk of over twice the limit counts as three times it.
    """
    rows, columns, minutes = footways.minutes(starts, samples.reshape(-1, 2), 2 * most_minutes)
    means = np.full((len(starts), len(samples)), 3 * most_minutes)
    np.add.at(means, (rows, columns // SAMPLES), (minutes - 3 * most_minutes) / SAMPLES)
    return means


def walks_between(samples: Floats, footways: Footways) -> Floats:
    """Give the mean walk between each two analysis zones."""
    starts = samples[:, SAMPLES // (2 * WALKING_SAMPLES) :: SAMPLES // WALKING_SAMPLES].reshape(
        -1, 2
    )
    means = (
        mean_walks(starts, samples, WHOLE_WALK_MINUTES, footways)
        .reshape(len(samples), WALKING_SAMPLES, -1)
        .mean(1)
    )
    # Nobody's trip is shorter than a minute or two, however small the zone.
    return np.asarray(np.maximum((means + means.T) / 2, SHORTEST_WALK_MINUTES))
