"""Telling which stops of two timetables are the same, though their ids may differ."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats

from .tables import Texts

SAME_STOP_METRES = 30.0
SAME_POINT_METRES = 1.0


def same_stops(
    stop_ids: Texts, points_m: Floats, other_ids: Texts, others_m: Floats
) -> dict[str, str]:
    """Pair each of some stops with at most one of some others, by their ids.

    Stops at the same point are paired first, then those with the same id, and then the nearest. So
    a stop that is closed is not taken for the stop across the street.
    """
    pairs = cKDTree(points_m).sparse_distance_matrix(
        cKDTree(others_m), SAME_STOP_METRES, output_type="ndarray"
    )
    own = stop_ids[pairs["i"]]
    others = other_ids[pairs["j"]]
    paired: dict[str, str] = {}
    taken = set()
    for pair in np.lexsort((pairs["v"], own != others, pairs["v"] > SAME_POINT_METRES)):
        if own[pair] not in paired and others[pair] not in taken:
            paired[own[pair]] = others[pair]
            taken.add(others[pair])
    return paired
