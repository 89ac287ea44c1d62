"""A fine grid over the ground near the stops, and what can be reached from each of its cells.

Its rows and columns follow latitude and longitude, so that a web map can draw it as a picture.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.riders.routing.useful_walks import WalkLists

from ..build.zone_points import inside_zones
from ..city.city import City
from ..city.sample_points import LONGEST_WALK_MINUTES
from ..city.walking import METRES_PER_MINUTE, UNMAPPED_DETOUR
from .check import TimetableCheck
from .residents import Homes
from .travel_times import REACH_MINUTES, StopNumbers, TimetableRouter

CELLS_PER_NODE = 12
FEWEST_CELLS = 800
MOST_CELLS = 5000
SMALLEST_CELL_METRES = 100
CELL_STEP_METRES = 50
# The area is first measured with cells of this size.
ROUGH_CELL_METRES = 500
# The grid covers the zones as far as a walk from a stop goes, and any ground that is this near one.
FURTHEST_METRES = LONGEST_WALK_MINUTES * METRES_PER_MINUTE / UNMAPPED_DETOUR
NEAR_METRES = 400.0
# A map's classes of change break at these shares of what the average resident reaches today.
CHANGE_SHARES = (0.03, 0.15, 0.5)
# From red to blue: the RdBu scheme of Cynthia Brewer, which colour-blind readers can follow.
CHANGE_COLOURS = ("#b2182b", "#ef8a62", "#fddbc7", "#f0f0f0", "#d1e5f0", "#67a9cf", "#2166ac")
# A map of what is within reach breaks at these shares of its range, in Brewer's YlGnBu.
REACH_SHARES = (0.08, 0.2, 0.4, 0.7)
REACH_COLOURS = ("#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")


class MapClass(NamedTuple):
    """The cells whose value is over `low` and at most `high`."""

    low: float
    high: float
    colour: str
    label: str


def change_classes(reach_today: Floats, people: Floats) -> list[MapClass]:
    """Choose a diverging scale in round numbers, from the cells' accessibility today."""
    usual = max(float(np.average(reach_today, weights=people + 1e-9)), 100.0)
    small, middle, large = (float(f"{usual * share:.1g}") for share in CHANGE_SHARES)
    edges = (-1e12, -large, -middle, -small, small, middle, large, 1e12)
    labels = (
        f"Over {large:,.0f} fewer",
        f"{middle:,.0f} to {large:,.0f} fewer",
        f"{small:,.0f} to {middle:,.0f} fewer",
        "About the same",
        f"{small:,.0f} to {middle:,.0f} more",
        f"{middle:,.0f} to {large:,.0f} more",
        f"Over {large:,.0f} more",
    )
    return list(map(MapClass, edges, edges[1:], CHANGE_COLOURS, labels))


def reach_classes(reach: Floats) -> list[MapClass]:
    """Choose a rising scale in round numbers, from the cells' accessibility."""
    least = float(reach.min())
    spread = max(float(reach.max()) - least, 100.0)
    digits = 1 - int(np.log10(spread))
    breaks = [round(least + spread * share, digits) for share in REACH_SHARES]
    between = (f"{low:,.0f} to {high:,.0f}" for low, high in pairwise(breaks))
    labels = (f"Up to {breaks[0]:,.0f}", *between, f"Over {breaks[-1]:,.0f}")
    return list(map(MapClass, (-1.0, *breaks), (*breaks, 1e12), REACH_COLOURS, labels))


class Cells:
    """Square cells round some stops. A cell's corner is its column and row times `step_degrees`."""

    def __init__(self, city: City, stops_degrees: Floats, metres: float) -> None:
        self.city = city
        self.metres = metres
        self.step_degrees = metres / metres_per_degree(city)
        reach = ceil(FURTHEST_METRES / metres)
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        at_stops = np.unique(self._places_of(stops_degrees), axis=0)
        around = pd.DataFrame((at_stops[:, None] + offsets).reshape(-1, 2)).drop_duplicates()
        places = around.sort_values([1, 0]).to_numpy()
        centres_m = city.plane.metres((places + 0.5) * self.step_degrees)
        to_stop = cKDTree(city.plane.metres(stops_degrees)).query(centres_m)[0]
        is_kept = to_stop <= FURTHEST_METRES
        is_kept[is_kept] = inside_zones(city.zones, centres_m[is_kept])
        if len(city.footways.points):
            # A cell is routed from its nearest street, and one with none may well be water.
            gaps, nearest = city.footways.tree.query(centres_m)
            has_street = gaps <= metres / sqrt(2)
            centres_m[has_street] = city.footways.tree.data[nearest[has_street]]
            is_kept &= has_street
        is_kept |= to_stop <= NEAR_METRES
        self.places: Ints = places[is_kept]
        """By cell: its column and row."""
        self.points_m: Floats = centres_m[is_kept]

    def __len__(self) -> int:
        return len(self.places)

    def _places_of(self, degrees: Floats) -> Ints:
        return np.asarray(np.floor(degrees / self.step_degrees), np.int64)

    def totals(self, points_m: Floats, values: Floats) -> Floats:
        """Add up some points' values by cell. Points that lie in no cell are left out."""
        places = self._places_of(self.city.plane.degrees(points_m))
        cells = pd.MultiIndex.from_arrays(self.places.T).get_indexer(
            pd.MultiIndex.from_arrays(places.T)
        )
        return np.asarray(np.bincount(cells[cells >= 0], values[cells >= 0], len(self)), float)

    def squares(self) -> Sequence[shapely.Polygon]:
        """Give the cells' shapes, in longitude and latitude."""
        corners = np.hstack([self.places, self.places + 1]) * np.tile(self.step_degrees, 2)
        return list(shapely.box(*corners.T))


def metres_per_degree(city: City) -> Floats:
    """Measure a degree of longitude, and one of latitude, at the middle of a city."""
    step_degrees = 1e-3
    middle_m = np.median(city.centres, axis=0)
    beside = city.plane.degrees(middle_m) + step_degrees * np.eye(2)
    return np.asarray(np.hypot(*(city.plane.metres(beside) - middle_m).T) / step_degrees)


class AccessibilityGrid:
    """What each cell reaches under each of an evaluation's timetables, by its rules."""

    def __init__(self, check: TimetableCheck, homes: Homes) -> None:
        city = check.city
        self.check = check
        all_stops = [timetable.stops for timetable in check.timetables]
        stops_degrees = StopNumbers(all_stops).degrees
        area_m2 = len(Cells(city, stops_degrees, ROUGH_CELL_METRES)) * ROUGH_CELL_METRES**2
        most_cells = np.clip(CELLS_PER_NODE * len(city.nodes), FEWEST_CELLS, MOST_CELLS)
        metres = CELL_STEP_METRES * ceil(sqrt(area_m2 / most_cells) / CELL_STEP_METRES)
        self.cells = Cells(city, stops_degrees, max(metres, SMALLEST_CELL_METRES))
        self.people = self.cells.totals(homes.points_m, homes.people)
        self.router = TimetableRouter(check.points, all_stops, self.cells.points_m)
        self.walks: list[WalkLists] = list(map(self.router.useful_walks, check.timetables))
        """By timetable. The walks' starts are the sample points, and then the cells."""
        self._routing: Future[Floats] | None = None

    def start_routing(self) -> Future[Floats]:
        """Start to route the grid in the background, unless that has been done."""
        if self._routing is None:
            pool = ThreadPoolExecutor(1)
            self._routing = pool.submit(self._route)
            pool.shutdown(wait=False)
        return self._routing

    @property
    def reach(self) -> Floats:
        """By timetable, cell and limit of time: the opportunities within reach in the mean hour."""
        return self.start_routing().result()

    def _route(self) -> Floats:
        check = self.check
        origins = len(check.points.points) + np.arange(len(self.cells))
        return np.array(
            [
                check.mean_reach(self.router, timetable, walks, origins)
                for timetable, walks in zip(check.timetables, self.walks, strict=True)
            ]
        )

    def table(self, number: int) -> pd.DataFrame:
        """Set one timetable beside today's, with a row for each cell."""
        columns = {"people": self.people.round(1)}
        for place, minutes in enumerate(REACH_MINUTES):
            today, plan = self.reach[[0, number], :, place].round()
            columns |= {
                f"today_{minutes}_min": today,
                f"plan_{minutes}_min": plan,
                f"change_{minutes}_min": plan - today,
            }
        return pd.DataFrame(columns).assign(geometry=self.cells.squares())
