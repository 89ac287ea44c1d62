"""The people and the jobs that have no stop within a walk."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.problem.catchments import NEAR_STOP_METRES

from ..check import zone_counts
from ..named_places import largest_places
from .existing_service import FIRST_DAY, ExistingService

SQUARE_METRES = 500


class Coverage:
    """Who is near a stop of any mode, on the first type of day. The city must have demand."""

    def __init__(self, service: ExistingService) -> None:
        self.comparison = service.comparison
        homes = self.comparison.homes
        by_zone = zone_counts(service.city, self.comparison.settings)[1]
        visits = service.network.visits
        served = service.network.stops.loc[visits.stop_id[visits.day == FIRST_DAY].unique()]
        gaps_m = cKDTree(served[["x", "y"]].to_numpy()).query(homes.points_m)[0]
        everyone = pd.DataFrame(homes.points_m, columns=["x", "y"]).assign(
            people=homes.people, opportunities=homes.spread(by_zone)
        )
        self.totals = everyone[["people", "opportunities"]].sum()
        self._unserved = everyone[gaps_m > NEAR_STOP_METRES]
        self.unserved = self._unserved[["people", "opportunities"]].sum()

    @cached_property
    def squares(self) -> pd.DataFrame:
        """The `people` and `opportunities` with no stop in each square, the most first."""
        points = self._unserved
        keys = [points.x // SQUARE_METRES, points.y // SQUARE_METRES]
        table = points.groupby(keys).agg(
            {"x": "mean", "y": "mean", "people": "sum", "opportunities": "sum"}
        )
        table = table.reset_index(drop=True).assign(
            total=lambda own: own.people + own.opportunities
        )
        table = table[table.total >= 1].sort_values("total", ascending=False, ignore_index=True)
        return table.assign(geometry=shapely.points(table[["x", "y"]].to_numpy()))

    @cached_property
    def places(self) -> list[tuple[str, float, float]]:
        """The name, the people and the opportunities of each of the largest places with no stop."""
        table = self.squares
        found = largest_places(self.comparison, table[["x", "y"]].to_numpy(), np.array(table.total))
        places = [
            (name, table.people[own].sum(), table.opportunities[own].sum()) for name, own in found
        ]
        return sorted(places, key=lambda place: -place[1] - place[2])
