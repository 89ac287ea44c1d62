"""The analysis zones of the door-to-door model, which flags and stored files call places."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError

# The longest walks, in minutes: to or from a stop, between two rides, and all the way.
ACCESS_MINUTES = 20.0
TRANSFER_WALK_MINUTES = 10.0
WHOLE_WALK_MINUTES = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalysisZones:
    """Small areas that each stand for the people in them, with their demand and their mean walks.

    A walk that is too long takes infinite minutes.
    """

    trips_per_hour: Floats
    """By origin and destination. Trips within an analysis zone count."""
    access_minutes: Floats
    """By analysis zone and node."""
    walk_minutes: Floats
    """By origin and destination."""
    market: Floats | None = None
    """Trips an hour by all modes, of which `trips_per_hour` are those by bus today."""
    node_trips: Floats | None = None
    """The same demand as its instance has it, which shows when that has been changed."""

    def check(self, nodes: int) -> None:
        """Refuse arrays of the wrong shape, or with negative figures."""
        size = len(self.trips_per_hour)
        shapes = [self.trips_per_hour.shape, self.walk_minutes.shape, self.access_minutes.shape]
        figures = (self.trips_per_hour, self.walk_minutes, self.access_minutes)
        none_negative = all((values >= 0).all() for values in figures)
        sound = none_negative and np.isfinite(self.trips_per_hour).all()
        fits = self.market is None or self.market.shape == shapes[0]
        if shapes != [(size, size), (size, size), (size, nodes)] or not (sound and fits):
            raise InputError(
                "The places do not fit the nodes, or have a walk or a number of trips under 0."
            )

    def following(self, node_trips: Floats) -> AnalysisZones | None:
        """Scale the demand with an instance's demand between nodes.

        Give None if that is no multiple of what it was.
        """
        if self.node_trips is None:
            return replace(self, node_trips=node_trips)
        if node_trips.shape != self.node_trips.shape:
            return None
        scale = node_trips.sum() / self.node_trips.sum() if self.node_trips.any() else 1.0
        if not np.allclose(node_trips, scale * self.node_trips, rtol=1e-6, atol=0):
            return None
        return replace(
            self,
            trips_per_hour=scale * self.trips_per_hour,
            market=None if self.market is None else scale * self.market,
            node_trips=node_trips,
        )
