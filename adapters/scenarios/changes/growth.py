"""Growth in people or jobs at a place, which brings riders at the rate of similar places nearby."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError

from ...city.city import City
from ...city.city_tables import CityPeriod
from ...city.tables import Residents
from ...city.zone_counts import opportunities_of
from .context import EditContext
from .edit import Claim, Edit, NamedPlace, Stage

# The similar places are those, among so many of the nearest, that are most given to homes, or jobs.
NEARBY_PLACES = 8
SIMILAR_PLACES = 4
FURTHEST_FROM_ZONES_METRES = 1000.0
MOST_GROWTH = 1_000_000
Demand = TypeVar("Demand", City, CityPeriod)
Count = Annotated[float, Field(ge=0, le=MOST_GROWTH)]


class _NewTrips(NamedTuple):
    """Where growth lies among some zones, and whose trips its own are like."""

    home: int
    copies: Floats
    """By zone: the share of that zone's trips that the growth adds."""

    def added_to(self, trips: Floats) -> Floats:
        """Add its trips to a matrix, or to several.

        A trip has two ends, and is owed half to the people and jobs at each.
        """
        grown = trips.copy()
        grown[..., self.home, :] += self.copies @ trips / 2
        grown[..., :, self.home] += trips @ self.copies / 2
        return grown


class Growth(Edit):
    """Add people, jobs or both at a stop, a junction or a point."""

    kind = "growth"
    stage = Stage.DEMAND
    at: NamedPlace
    people: Count = 0
    jobs: Count = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.people or self.jobs):
            raise InputError("give people, jobs or both.")
        return self

    def line_names(self, all_names: Iterable[str]) -> list[str]:
        return []

    def claims(self, context: EditContext) -> list[Claim]:
        return []

    def title(self, context: EditContext) -> str:
        counts = (
            f"{getattr(self, what):,.0f} more {what}"
            for what in ("people", "jobs")
            if getattr(self, what)
        )
        return f"Allow for {' and '.join(counts)} at {self.at.name}"

    def _new_trips(self, city: City, zone_of_point: Ints, size: int) -> _NewTrips:
        """Find the growth's zone and the similar zones, given the zone of each point."""
        points = city.zone_points
        jobs_name, jobs_by_zone = opportunities_of(city)
        if not city.residents or (self.jobs and jobs_name not in city.zone_columns):
            raise InputError(
                "the city's zones need a column of people, and one of jobs for growth in jobs."
            )
        if jobs_name not in city.zone_columns:
            jobs_by_zone = np.zeros(len(city.zones))
        metres = np.hypot(points.x - self.at.east_m, points.y - self.at.north_m)
        if metres.min() > FURTHEST_FROM_ZONES_METRES:
            raise InputError(
                f"{self.at.name} lies outside the zones, where nothing is known of riders."
            )
        people, jobs = (
            np.bincount(zone_of_point, by_zone[points.zone] * points.share, size)
            for by_zone in (city.people, jobs_by_zone)
        )
        nearest_first = np.array(
            list(dict.fromkeys(zone_of_point[np.argsort(metres, kind="stable")]))
        )
        sizes = people + jobs
        nearby = nearest_first[sizes[nearest_first] > 0][:NEARBY_PLACES]
        copies = np.zeros(size)
        for count, own in ((self.people, people), (self.jobs, jobs)):
            similar = nearby[
                np.argsort(-own[nearby] / sizes[nearby], kind="stable")[:SIMILAR_PLACES]
            ]
            copies[similar] += count / sizes[similar].sum()
        return _NewTrips(int(nearest_first[0]), copies)

    def grown(self, city: City) -> City:
        """Give the city with these people and jobs, and with their trips.

        Raises:
            InputError: The city lacks demand or the zones' columns, or the place is outside them.
        """
        if not city.places:
            raise InputError(
                "this city has no demand to grow. Build it with zones, and counts or a matrix."
            )
        points = city.zone_points
        by_zone = self._new_trips(city, points.zone, len(city.zones))
        by_place = self._new_trips(city, points.place, len(city.places))

        def with_trips(demand: Demand) -> Demand:
            place_trips = demand.place_trips
            return replace(
                demand,
                zone_trips=by_zone.added_to(demand.zone_trips),
                place_trips=by_place.added_to(place_trips) if len(place_trips) else place_trips,
                market=None if demand.market is None else by_place.added_to(demand.market),
            )

        is_home = np.arange(len(city.zones)) == by_zone.home
        jobs_name = opportunities_of(city)[0]
        columns = {
            name: values + self.jobs * is_home * (name == jobs_name)
            for name, values in city.zone_columns.items()
        }
        homes = Residents.of([(self.at.east_m, self.at.north_m, self.people)])
        return replace(
            with_trips(city),
            periods=tuple(map(with_trips, city.periods)),
            zones=city.zones.with_(population=city.people + self.people * is_home),
            zone_columns=columns,
            residents=city.residents + homes,
            before_growth=city.before_growth or city,
        )
