"""Sample points that stand for a city's people, jobs and trips, and their walks to stops.

Points are drawn systematically, with odds in proportion to size, and each is weighted by the
inverse of its odds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.study_area import StopWalks
from gtfs_utndp.riders.routing.connection_scan import NEVER

from .city_tables import CityPeriod, CityTables
from .tables import ZonePoints

MOST_POINTS = 900
FEWEST_POINTS = 150
LONGEST_WALK_MINUTES = 30.0
POINTS_PER_NODE = 2
# What people, jobs or a group count for in a point's odds, against its trips.
ZONE_COLUMN_WEIGHT = 0.15


def trip_ends_at(city: CityTables, points: ZonePoints) -> Floats:
    """Give the trips that start or end at each point."""
    return np.asarray(
        (city.zones.trips_from + city.zones.trips_to)[points.zone] * points.trip_share
    )


class PointSample:
    """Some of a city's points, each taken about as often as expected, and at most once."""

    def __init__(
        self,
        city: CityTables,
        points: ZonePoints,
        expected: Floats,
        seed: int,
        left_out_percent: float = 0.0,
    ) -> None:
        chances = np.minimum(expected, 1)
        # Evenly along the analysis zones, so that neighbours in the sample are neighbours on the
        # ground.
        order = np.lexsort((points.x, points.zone, points.place))
        steps = np.floor(
            np.append(0, np.cumsum(chances[order])) + np.random.default_rng(seed).random()
        )
        chosen = order[np.diff(steps) > 0]
        trip_ends = trip_ends_at(city, points)
        self.city = city
        self.points = np.column_stack([points.x[chosen], points.y[chosen]])
        self.zone = points.zone[chosen]
        self.place = points.place[chosen]
        self.stands_for = points.share[chosen] / chances[chosen]
        """The share of its zone's people."""
        self.trip_share = points.trip_share[chosen] / chances[chosen]
        """The share of its zone's trip ends."""
        ends_by_place = np.bincount(points.place, trip_ends + 1e-12)
        self.place_share = trip_ends[chosen] / chances[chosen] / ends_by_place[self.place]
        """The share of its analysis zone's trip ends."""
        self.left_out_percent = left_out_percent
        """Of the trip ends: those in zones that have no point."""

    def weights(self, by_zone: Floats) -> Floats:
        """Share a figure for each zone among the zone's points."""
        return np.asarray(by_zone[self.zone] * self.stands_for)

    def matrices(self, demand: CityTables | CityPeriod) -> Floats:
        """Give the trips between the points, under each of the demand's matrices."""
        is_fitted = len(demand.place_trips) > 0
        ends, shares = (self.place, self.place_share) if is_fitted else (self.zone, self.trip_share)
        pairs = np.outer(shares, shares) * (1 - np.eye(len(ends)))
        matrices = demand.place_trips if is_fitted else [demand.zone_trips]
        return np.array([trips[np.ix_(ends, ends)] * pairs for trips in matrices], np.float32)

    def walks_to(self, stops: Floats, more_origins: Floats | None = None) -> tuple[StopWalks, Ints]:
        """Give the walks to some stops, and the seconds on foot to each of the points.

        They are from the points, and then from any more origins.
        """
        size = len(self.points)
        origins = self.points if more_origins is None else np.vstack([self.points, more_origins])
        targets = np.vstack([self.points, stops])
        starts, ends, minutes = self.city.footways.minutes(origins, targets, LONGEST_WALK_MINUTES)
        to_point = ends < size
        on_foot = np.full((len(origins), size), NEVER, np.int32)
        on_foot[starts[to_point], ends[to_point]] = np.rint(60 * minutes[to_point])
        return StopWalks(
            starts[~to_point], ends[~to_point] - size, 60 * minutes[~to_point]
        ), on_foot


def evaluation_points(city: CityTables, by_zone: Sequence[Floats], seed: int = 0) -> PointSample:
    """Draw the points of the timetable-based evaluation.

    They are drawn by trips and, less so, by some other figures of the zones.
    """
    points = city.doors
    all_trip_ends = (city.zones.trips_from + city.zones.trips_to).sum()
    trip_ends = trip_ends_at(city, points)
    # A zone with no street on the map has nowhere to route from, unless most of the city is like
    # that.
    is_mapped = trip_ends[points.on_street].sum() > all_trip_ends / 2
    routable = points.on_street if is_mapped else np.ones(len(points), bool)
    trip_ends = np.where(routable, trip_ends, 0.0)
    others = [np.where(routable, values[points.zone] * points.share, 0.0) for values in by_zone]
    by_others = sum(ZONE_COLUMN_WEIGHT * own / own.sum() for own in others if own.any())
    sizes = trip_ends / trip_ends.sum() + by_others
    count = np.clip(POINTS_PER_NODE * len(city.nodes), FEWEST_POINTS, MOST_POINTS)
    left_out_percent = max(float(100 * (1 - trip_ends.sum() / all_trip_ends)), 0.0)
    return PointSample(city, points, count * sizes / sizes.sum(), seed, left_out_percent)
