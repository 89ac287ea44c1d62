"""A doubly constrained gravity matrix, for a city with no OD survey.

It is balanced by Furness's method.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from gtfs_utndp.arrays import Floats

DECAY_METRES = 5000.0
MOST_DECAYS = 30
MAX_ROUNDS = 2000
# Two random points of a square lie this share of its side apart, on average.
MEAN_DISTANCE_IN_SQUARE = 0.52


def gravity_matrix(
    centres: Floats, areas: Floats, origins: Floats, destinations: Floats, trips: float
) -> Floats:
    """Make trips whose rows and columns sum as the zones' figures do.

    They fall by a factor e with each DECAY_METRES.
    """
    metres = cdist(centres, centres)
    np.fill_diagonal(metres, MEAN_DISTANCE_IN_SQUARE * np.sqrt(areas))
    deterrence = np.exp(-np.minimum(metres / DECAY_METRES, MOST_DECAYS))
    origins = origins * trips / origins.sum()
    destinations = destinations * trips / destinations.sum()
    destination_factors = destinations
    for _ in range(MAX_ROUNDS):
        origin_factors = origins / (deterrence @ destination_factors)
        destination_factors = destinations / (origin_factors @ deterrence)
        if (
            np.abs(origin_factors * (deterrence @ destination_factors) - origins).sum()
            < 1e-9 * trips
        ):
            break
    return np.asarray(origin_factors[:, None] * deterrence * destination_factors)
