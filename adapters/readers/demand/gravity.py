"""A doubly constrained gravity matrix, for a city with no OD survey."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from gtfs_utndp.arrays import Floats

DECAY_METRES = 5000.0
MAX_ROUNDS = 2000


def gravity_matrix(centres: Floats, areas: Floats, origins: Floats, destinations: Floats, trips: float) -> Floats:
    """Trips fall by a factor e with each DECAY_METRES. Rows and columns sum in proportion to their figures."""
    metres = cdist(centres, centres)
    # Two random points of a square lie 0.52 of its side apart, on average.
    np.fill_diagonal(metres, 0.52 * np.sqrt(areas))
    ease = np.exp(-np.minimum(metres / DECAY_METRES, 30))
    origins, destinations = origins * trips / origins.sum(), destinations * trips / destinations.sum()
    pull = destinations
    for _ in range(MAX_ROUNDS):
        push = origins / (ease @ pull)
        pull = destinations / (push @ ease)
        if np.abs(push * (ease @ pull) - origins).sum() < 1e-9 * trips:
            break
    return np.asarray(push[:, None] * ease * pull)
