"""A city's roads as an empty bus drives them."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array

from gtfs_utndp.problem.garages import Roads

from .tables import Streets


def roads_of(streets: Streets) -> Roads | None:
    """Join the roads at their junctions. None if the city has no times for an empty bus."""
    roads = streets[np.isfinite(streets.deadhead_minutes)]
    if not roads:
        return None
    ends = [shapely.get_coordinates(shapely.get_point(roads.geometry, end)) for end in (0, -1)]
    points = np.vstack(ends).round(2)
    numbers, junctions = pd.factorize(points[:, 0] + 1j * points[:, 1])
    tails, heads = numbers.reshape(2, -1)
    # Of two roads between the same junctions, a bus takes the quicker.
    quickest = pd.Series(60 * roads.deadhead_minutes + 1e-3).groupby([tails, heads]).min()
    cells = tuple(quickest.index.get_level_values(end).to_numpy(np.int32) for end in (0, 1))
    seconds = csr_array((quickest.to_numpy(), cells), (len(junctions),) * 2)
    return Roads(np.column_stack([junctions.real, junctions.imag]), seconds)
