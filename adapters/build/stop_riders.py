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
from ..common.geometry import WGS84, Plane
from ..readers.demand.grid import cell_text
from ..readers.demand.join import JOBS_COLUMN, population_column
from ..readers.gtfs.service import Service

SPREAD_METRES, REACH_METRES = 250.0, 800.0
SMALLEST_CELL_METRES, MOST_CELLS = 400.0, 1500


def stop_riders(service: Service, counts: Counts, plane: Plane) -> pd.DataFrame:
    """By stop: x, y, boardings and alightings in the window.

    A line's own count is shared among its calls. Calls that were not counted get the mean of those that were.
    """
    calls = (
        pd.DataFrame(
            [
                (stop_id, one.route_id, len(one.departure_seconds))
                for one in service.patterns
                for stop_id in one.stop_ids
            ],
            columns=["stop_id", "route_id", "calls"],
        )
        .groupby(["stop_id", "route_id"], as_index=False)
        .sum()
    )
    table, figures = counts.frame(), pd.DataFrame(np.nan, calls.index, ["boardings", "alightings"])
    for keys in (["stop_id", "route_id"], ["stop_id"], ["route_id"]):
        own = table[
            (table[["stop_id", "route_id"]] != "").eq([key in keys for key in ("stop_id", "route_id")]).all(axis=1)
        ]
        shares = calls.calls / calls.groupby(keys).calls.transform("sum")
        figures = figures.fillna(calls[keys].merge(own, how="left", on=keys)[figures.columns].mul(shares, axis=0))
    usual = figures.boardings.sum() / max(calls.calls[figures.boardings.notna()].sum(), 1)
    figures["boardings"] = figures.boardings.fillna(usual * calls.calls)
    figures["alightings"] = figures.alightings.fillna(figures.boardings)
    stops = figures.groupby(calls.stop_id).sum()
    stops[["x", "y"]] = plane.metres(service.stops.loc[stops.index, ["lon", "lat"]].to_numpy())
    return stops


def spread_riders(stops: pd.DataFrame, points: Floats, weights: Floats) -> Floats:
    """By point: boardings and alightings. A stop's riders come from the ground near it, in proportion to `weights`."""
    pairs = cKDTree(stops[["x", "y"]].to_numpy()).sparse_distance_matrix(
        cKDTree(points), REACH_METRES, output_type="ndarray"
    )
    pull = weights[pairs["j"]] * np.exp(-pairs["v"] / SPREAD_METRES) + 1e-12
    shares = csr_array(
        (pull / np.bincount(pairs["i"], pull)[pairs["i"]], (pairs["j"], pairs["i"])), (len(points), len(stops))
    )
    return np.asarray(shares @ stops[["boardings", "alightings"]].to_numpy())


def catchment_zones(stops: pd.DataFrame, plane: Plane) -> gpd.GeoDataFrame:
    """For a city with no zones: the squares of a grid that are near a stop, as `read_zones` would give them."""
    points, side = stops[["x", "y"]].to_numpy(), SMALLEST_CELL_METRES
    around = NEAR_STOP_METRES * 0.75 * np.array([(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)])
    while len(cells := np.unique((points[:, None] + around).reshape(-1, 2) // side, axis=0)) > MOST_CELLS:
        side *= 1.2
    squares = shapely.box(*(cells * side).T, *((cells + 1) * side).T)
    zones = gpd.GeoDataFrame(
        {"zone_id": [f"cell-{number + 1}" for number in range(len(cells))]}, geometry=squares, crs=plane.crs
    )
    zones = zones.to_crs(WGS84)
    zones.attrs["decimal"] = "."
    return zones


def with_trip_ends(rows: gpd.GeoDataFrame, stops: pd.DataFrame, plane: Plane) -> tuple[gpd.GeoDataFrame, list[str]]:
    """The zones, and two columns for gravity: people and jobs if they have those, or else the riders of their stops."""
    people, jobs = population_column(rows), next(filter(JOBS_COLUMN.fullmatch, rows.columns), None)
    if people and jobs:
        return rows, [people, jobs]
    centres = shapely.get_coordinates(shapely.centroid(rows.geometry.to_crs(plane.crs).to_numpy()))
    ends = spread_riders(stops, centres, np.ones(len(centres)))
    # A large zone's centre may be far from every stop in it.
    np.add.at(
        ends,
        cKDTree(centres).query(stops[["x", "y"]].to_numpy())[1],
        0.2 * stops[["boardings", "alightings"]].to_numpy(),
    )
    mark, names = rows.attrs["decimal"], ["counted boardings", "counted alightings"]
    texts = {
        name: [cell_text(round(value, 4), mark) for value in column]
        for name, column in zip(names, ends.T.tolist(), strict=True)
    }
    return rows.assign(**texts), names
