"""A sample of doors, and the walks between them and a timetable's stops."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.routing.connection_scan import NEVER, WalkTimes, make_walks

from ..city.city import City, CityPeriod

MOST_DOORS, FEWEST_DOORS = 900, 150
DOOR_WALK_MINUTES = 30.0


class Doors:
    """Points on the zones' streets, drawn by trips, people and jobs. The search saw only their places' means."""

    def __init__(self, city: City, by_zone: Sequence[Floats], seed: int = 0, most: int = MOST_DOORS) -> None:
        points = city.doors
        trip_ends = city.zones.trips_from + city.zones.trips_to
        # A zone with no street on the map has no door to route from, unless most of the city is like that.
        ends = trip_ends[points.zone] * points.trip_share
        mapped = ends[points.on_street].sum() > trip_ends.sum() / 2
        routable = points.on_street | (not mapped)
        shares = [ends * routable, *(values[points.zone] * points.share * routable for values in by_zone)]
        self.left_out_percent = max(float(100 * (1 - shares[0].sum() / trip_ends.sum())), 0.0)
        sizes = shares[0] / shares[0].sum() + sum(0.15 * share / share.sum() for share in shares[1:] if share.any())
        count = np.clip(2 * len(city.nodes), FEWEST_DOORS, most)
        chances = np.minimum(count * sizes / sizes.sum(), 1)
        # Evenly along the places, so that neighbours in the sample are neighbours on the ground.
        order = np.lexsort((points.x, points.zone, points.place))
        steps = np.floor(np.append(0, np.cumsum(chances[order])) + np.random.default_rng(seed).random())
        chosen = order[np.diff(steps) > 0]
        self.city, self.zone, self.stands_for = city, points.zone[chosen], points.share[chosen] / chances[chosen]
        self.place, self.trip_share = points.place[chosen], points.trip_share[chosen] / chances[chosen]
        self.place_share = ends[chosen] / chances[chosen] / np.bincount(points.place, ends + 1e-12)[self.place]
        self.points = np.column_stack([points.x[chosen], points.y[chosen]])

    def weights(self, by_zone: Floats) -> Floats:
        return np.asarray(by_zone[self.zone] * self.stands_for)

    def matrices(self, demand: City | CityPeriod) -> Floats:
        """Trips between the doors, under each of the matrices."""
        fitted = len(demand.place_trips) > 0
        ends, shares = (self.place, self.place_share) if fitted else (self.zone, self.trip_share)
        pairs = np.outer(shares, shares) * (1 - np.eye(len(ends)))
        matrices = demand.place_trips if fitted else [demand.zone_trips]
        return np.array([trips[np.ix_(ends, ends)] * pairs for trips in matrices], np.float32)

    def walks_to(self, stops: Floats) -> tuple[WalkTimes, Ints]:
        """To stops; and the seconds between doors, where they can be walked."""
        size = len(self.points)
        doors, ends, minutes = self.city.footways.minutes(
            self.points, np.vstack([self.points, stops]), DOOR_WALK_MINUTES
        )
        on_foot, to_door = np.full((size, size), NEVER, np.int32), ends < size
        on_foot[doors[to_door], ends[to_door]] = np.rint(60 * minutes[to_door])
        return make_walks(doors[~to_door], ends[~to_door] - size, 60 * minutes[~to_door], size), on_foot
