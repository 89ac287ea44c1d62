"""Where counts say that trips start and end, for a city's first guess at its demand."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES

from ..city.tables import Counts
from ..city.zone_counts import jobs_columns
from ..common.geometry import WGS84, Plane
from ..readers.demand.grid import cell_text
from ..readers.demand.join import population_column
from ..readers.gtfs.service import FeedService

SPREAD_METRES = 250.0
REACH_METRES = 800.0
SMALLEST_CELL_METRES = 400.0
MOST_CELLS = 1500
NEAREST_ZONE_SHARE = 0.2


def stop_riders(service: FeedService, counts: Counts, plane: Plane) -> pd.DataFrame:
    """Give each stop's x, y, boardings and alightings in the window.

    A line's own count is shared among its stop visits. Visits that were not counted get the mean of
    those that were.
    """
    ids = ["stop_id", "route_id"]
    rows = [
        (stop_id, pattern.route_id, len(pattern.departure_seconds))
        for pattern in service.patterns
        for stop_id in pattern.stop_ids
    ]
    served = pd.DataFrame(rows, columns=[*ids, "visits"]).groupby(ids, as_index=False).sum()
    table = counts.frame()
    figures = pd.DataFrame(np.nan, served.index, ["boardings", "alightings"])
    # The most exact count that a stop and line have is the one that holds.
    for keys in (ids, ["stop_id"], ["route_id"]):
        has_just_these = (table[ids] != "").eq([key in keys for key in ids]).all(axis=1)
        counted = served[keys].merge(table[has_just_these], how="left", on=keys)[figures.columns]
        shares = served.visits / served.groupby(keys).visits.transform("sum")
        figures = figures.fillna(counted.mul(shares, axis=0))
    per_visit = figures.boardings.sum() / max(served.visits[figures.boardings.notna()].sum(), 1)
    figures["boardings"] = figures.boardings.fillna(per_visit * served.visits)
    figures["alightings"] = figures.alightings.fillna(figures.boardings)
    stops = figures.groupby(served.stop_id).sum()
    stops[["x", "y"]] = plane.metres(service.stops.loc[stops.index, ["lon", "lat"]].to_numpy())
    return stops


def spread_riders(stops: pd.DataFrame, points: Floats, weights: Floats) -> Floats:
    """Give each point's boardings and alightings.

    A stop's riders come from the ground near it, by `weights`.
    """
    pairs = cKDTree(stops[["x", "y"]].to_numpy()).sparse_distance_matrix(
        cKDTree(points), REACH_METRES, output_type="ndarray"
    )
    nearness = weights[pairs["j"]] * np.exp(-pairs["v"] / SPREAD_METRES) + 1e-12
    shares = csr_array(
        (nearness / np.bincount(pairs["i"], nearness)[pairs["i"]], (pairs["j"], pairs["i"])),
        (len(points), len(stops)),
    )
    return np.asarray(shares @ stops[["boardings", "alightings"]].to_numpy())


def catchment_zones(stops: pd.DataFrame, plane: Plane) -> gpd.GeoDataFrame:
    """Make zones for a city that has none, in the form that `read_zones` gives.

    They are the squares of a grid that are near a stop.
    """
    points = stops[["x", "y"]].to_numpy()
    side = SMALLEST_CELL_METRES
    around = (
        NEAR_STOP_METRES
        * 0.75
        * np.array([(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)])
    )
    while (
        len(cells := np.unique((points[:, None] + around).reshape(-1, 2) // side, axis=0))
        > MOST_CELLS
    ):
        side *= 1.2
    squares = shapely.box(*(cells * side).T, *((cells + 1) * side).T)
    zones = gpd.GeoDataFrame(
        {"zone_id": [f"cell-{number + 1}" for number in range(len(cells))]},
        geometry=squares,
        crs=plane.crs,
    )
    zones = zones.to_crs(WGS84)
    zones.attrs["decimal"] = "."
    return zones


def with_trip_ends(
    rows: gpd.GeoDataFrame, stops: pd.DataFrame, plane: Plane
) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Choose two zone columns for the gravity model.

    They are people and jobs if the zones have those, and else the riders of their stops.
    """
    people = population_column(rows)
    jobs = next(iter(jobs_columns(rows.columns)), None)
    if people and jobs:
        return rows, [people, jobs]
    centres = shapely.get_coordinates(shapely.centroid(rows.geometry.to_crs(plane.crs).to_numpy()))
    ends = spread_riders(stops, centres, np.ones(len(centres)))
    # A large zone's centre may be far from every stop in it.
    np.add.at(
        ends,
        cKDTree(centres).query(stops[["x", "y"]].to_numpy())[1],
        NEAREST_ZONE_SHARE * stops[["boardings", "alightings"]].to_numpy(),
    )
    mark = rows.attrs["decimal"]
    names = ["counted boardings", "counted alightings"]
    texts = {
        name: [cell_text(round(value, 4), mark) for value in column]
        for name, column in zip(names, ends.T.tolist(), strict=True)
    }
    return rows.assign(**texts), names
