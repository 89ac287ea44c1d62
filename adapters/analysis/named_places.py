"""Gathering points into places that have names, such as those that lose most."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from gtfs_utndp.arrays import Flags, Floats

from ..scenarios.changes.names import without_side
from .comparison import Comparison

MOST_PLACES = 8
# A place is the points within this distance of the one that counts most.
PLACE_METRES = 1000.0
# A district lends its name to a place that is this near to its point.
DISTRICT_METRES = 1500.0


class LosingPlace(NamedTuple):
    """Some squares of the grid that lie together."""

    name: str
    people: float
    mean_change: float


def place_name(comparison: Comparison, point_m: Floats) -> str:
    """Name a point by today's nearest stop and, if the map has one near, by its district."""
    stops = comparison.networks[0].stops
    to_stops_m = np.hypot(stops.x - point_m[0], stops.y - point_m[1]).to_numpy()
    stop_name = stops.name.iloc[to_stops_m.argmin()]
    how_far = (
        "near" if to_stops_m.min() <= PLACE_METRES else f"{to_stops_m.min() / 1000:.0f} km from"
    )
    where = f"{how_far} {without_side(stop_name) or stop_name}"
    districts = comparison.city.landmarks[comparison.city.landmarks.name != ""]
    gaps_m = shapely.distance(districts.geometry, shapely.Point(point_m))
    if gaps_m.min(initial=np.inf) > DISTRICT_METRES:
        return where[0].upper() + where[1:]
    return f"{districts.name[gaps_m.argmin()]}, {where}"


def largest_places(
    comparison: Comparison, points_m: Floats, weights: Floats
) -> Iterator[tuple[str, Flags]]:
    """Yield the names of a few places round the points that weigh most, and flag their points."""
    left = weights.copy()
    for _ in range(MOST_PLACES):
        if not left.any():
            return
        point_m = points_m[left.argmax()]
        own = (np.hypot(*(points_m - point_m).T) <= PLACE_METRES) & (left > 0)
        yield place_name(comparison, point_m), own
        left[own] = 0


def losing_places(comparison: Comparison, changes: Floats, limit: float) -> list[LosingPlace]:
    """List the places that lose most, by their people times the loss.

    `changes` are by square. A square loses if its change is at most `limit`.
    """
    grid = comparison.grid
    losses = np.where(changes <= limit, -changes * grid.people, 0.0)
    places = []
    for name, own in largest_places(comparison, grid.cells.points_m, losses):
        people = float(grid.people[own].sum())
        places.append(LosingPlace(name, people, -float(losses[own].sum()) / people))
    return sorted(places, key=lambda place: place.people * place.mean_change)
