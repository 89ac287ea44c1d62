"""A sample of doors, and the walks between them and a timetable's stops."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.study_area import StopWalks
from gtfs_utndp.routing.connection_scan import NEVER

from ..city.city import City, CityPeriod
from ..city.tables import ZonePoints
from ..readers.demand.join import JOBS_COLUMN

MOST_DOORS, FEWEST_DOORS = 900, 150
DOOR_WALK_MINUTES = 30.0


def opportunities_of(city: City, column: str | None = None) -> tuple[str, Floats]:
    """Name what residents are to reach, and count it by zone: a column, the city's own choice, or its jobs."""
    name = column or city.about.opportunities or next(filter(JOBS_COLUMN.fullmatch, city.zone_columns), None)
    return (name, city.zone_column(name)) if name else ("trip destinations", city.zones.trips_to)


class Doors:
    """Points on the zones' streets, drawn by trips, people and jobs. The search saw only their places' means."""

    def __init__(self, city: City, by_zone: Sequence[Floats], seed: int = 0) -> None:
        points = city.doors
        trip_ends = city.zones.trips_from + city.zones.trips_to
        # A zone with no street on the map has no door to route from, unless most of the city is like that.
        ends = trip_ends[points.zone] * points.trip_share
        mapped = ends[points.on_street].sum() > trip_ends.sum() / 2
        routable = points.on_street | (not mapped)
        shares = [ends * routable, *(values[points.zone] * points.share * routable for values in by_zone)]
        self.left_out_percent = max(float(100 * (1 - shares[0].sum() / trip_ends.sum())), 0.0)
        sizes = shares[0] / shares[0].sum() + sum(0.15 * share / share.sum() for share in shares[1:] if share.any())
        count = np.clip(2 * len(city.nodes), FEWEST_DOORS, MOST_DOORS)
        self._draw(city, points, count * sizes / sizes.sum(), seed)

    def _draw(self, city: City, points: ZonePoints, expected: Floats, seed: int) -> None:
        """Take each point about as often as expected, and at most once."""
        ends = (city.zones.trips_from + city.zones.trips_to)[points.zone] * points.trip_share
        chances = np.minimum(expected, 1)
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

    def walks_to(self, stops: Floats) -> tuple[StopWalks, Ints]:
        """To stops; and the seconds between doors, where they can be walked."""
        size = len(self.points)
        doors, ends, minutes = self.city.footways.minutes(
            self.points, np.vstack([self.points, stops]), DOOR_WALK_MINUTES
        )
        on_foot, to_door = np.full((size, size), NEVER, np.int32), ends < size
        on_foot[doors[to_door], ends[to_door]] = np.rint(60 * minutes[to_door])
        return StopWalks(doors[~to_door], ends[~to_door] - size, 60 * minutes[~to_door]), on_foot
