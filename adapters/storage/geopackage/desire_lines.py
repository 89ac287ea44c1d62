"""The largest flows, which both GeoPackages show."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import shapely

from ...city.city import City

DESIRE_LINES = 60


def desire_lines(city: City) -> gpd.GeoDataFrame:
    """Draw the largest flows, both ways together, between zones or between a benchmark's nodes."""
    zones = city.zones
    if len(zones):
        ids = zones.zone_id
        points = shapely.get_coordinates(shapely.point_on_surface(zones.geometry))
        trips = city.zone_trips / city.about.hours
    else:
        ids = np.array(city.instance.node_ids, object)
        points = city.centres
        trips = city.instance.trips_per_hour
    both_ways = np.triu(trips + trips.T, 1)
    largest = np.argsort(-both_ways, axis=None, kind="stable")[
        : min(DESIRE_LINES, np.count_nonzero(both_ways))
    ]
    one, other = np.unravel_index(largest, both_ways.shape)
    table = {"between_id": ids[one], "and_id": ids[other], "trips_per_hour": both_ways[one, other]}
    return gpd.GeoDataFrame(
        table,
        geometry=shapely.linestrings(np.stack([points[one], points[other]], axis=1)),
        crs=city.about.crs,
    )
