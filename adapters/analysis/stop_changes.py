"""What becomes of today's stops in another network."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.problem.day import OUTSIDE

from ..city.same_stops import same_stops
from .scheduled_network import ScheduledNetwork


class StopChanges:
    """Today's stops beside another network's. Every count of lost stops comes from here."""

    def __init__(self, today: ScheduledNetwork, plan: ScheduledNetwork) -> None:
        self.today = today
        self.plan = plan

    @cached_property
    def kept(self) -> dict[str, str]:
        """By each of today's stops that is still served: its id in the other network."""
        before, after = self.today.stops, self.plan.stops
        paired = same_stops(
            before.index.to_numpy(object),
            before[["x", "y"]].to_numpy(),
            after.index.to_numpy(object),
            after[["x", "y"]].to_numpy(),
        )

        def faces_other_way(old: str, new: str) -> bool:
            return bool((before.heading[old] * np.conj(after.heading[new])).real < 0)

        return {
            old: new for old, new in paired.items() if old == new or not faces_other_way(old, new)
        }

    @cached_property
    def lost(self) -> pd.DataFrame:
        """The stops that lose all service, with those furthest from a bus first."""
        city = self.today.city
        stops = self.today.stops.drop(list(self.kept))
        points_m = stops[["x", "y"]].to_numpy()
        gaps_m = cKDTree(self.plan.stops[["x", "y"]].to_numpy()).query(points_m)[0]
        visits = self.today.visits[self.today.visits.period != OUTSIDE]
        times_counted = np.array(list(map(city.about.times_counted, self.today.windows)))
        trips = (visits.trips * times_counted[visits.period]).groupby(visits.stop_id).sum()
        feed_stops = self.today.timetable.stops
        lost = pd.DataFrame(
            {
                "stop_id": stops.index.astype(str),
                "name": pd.Series(feed_stops.name, feed_stops.stop_id)[stops.index].to_numpy(),
                "geometry": shapely.points(points_m),
                "outside_zones": np.array(city.stop_nodes(stops.index), int) < 0,
                "calls_per_hour_today": trips.reindex(stops.index, fill_value=0).to_numpy()
                / city.about.hours,
                "nearest_served_stop_m": gaps_m.round(),
            }
        )
        return lost.sort_values(
            "nearest_served_stop_m", ascending=False, kind="stable", ignore_index=True
        )

    def largest_loss(self, period: int) -> tuple[str, str] | None:
        """Name the stop that loses the largest share of its trips in a period, and its line.

        Of several such stops, it is the one furthest from the stops that lose nothing.
        """
        before, after = (one.visits[one.visits.period == period] for one in (self.today, self.plan))
        trips = before.groupby("stop_id").trips.sum()
        trips_after = after.groupby("stop_id").trips.sum()
        shares_kept = trips.index.map(self.kept).map(trips_after).fillna(0).to_numpy(float) / trips
        if not shares_kept.min() < 1:
            return None
        stops = self.today.stops
        worst = stops.loc[shares_kept.index[shares_kept == shares_kept.min()]]
        spared = stops.loc[shares_kept.index[shares_kept >= 1]]
        gaps_m = cKDTree(spared[["x", "y"]].to_numpy()).query(worst[["x", "y"]].to_numpy())[0]
        stop_id = worst.index[gaps_m.argmax()]
        there = before[before.stop_id == stop_id]
        return worst.name[stop_id], there.line[there.trips.idxmax()]
