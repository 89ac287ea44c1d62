"""The ground that zones cover."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Flags, Floats

from ..city.tables import Shapes, Zones

CELL_METRES = 100.0
AREA_POINTS = 400
# A stop on a boundary street belongs to the zones.
ZONE_MARGIN_METRES = 100.0


def inside_zones(zones: Zones, points: Floats) -> Flags:
    """Flag the points that lie in or beside a zone. With no zones, all do."""
    inside = np.full(len(points), not zones)
    tree = shapely.STRtree(zones.geometry)
    inside[
        tree.query(shapely.points(points), predicate="dwithin", distance=ZONE_MARGIN_METRES)[0]
    ] = True
    return inside


def spread_zones(zones: Zones, lived_on: Shapes) -> pd.DataFrame:
    """Spread each zone over points, by street length or else by area.

    With a centroid alone, one stop could claim it all.

    The columns are zone (its row), x, y, share, trip_share and on_street. A zone's shares sum to 1.
    """
    shapes = zones.geometry
    points, metres = _street_pieces(lived_on)
    owners, pieces = shapely.STRtree(shapely.points(points)).query(shapes, predicate="contains")
    parts = [
        pd.DataFrame(
            {
                "zone": owners,
                "x": points[pieces, 0],
                "y": points[pieces, 1],
                "share": metres[pieces],
            }
        )
    ]
    for zone in np.setdiff1d(np.arange(len(zones)), owners):
        x, y = _grid_in(shapes[zone]).T
        parts.append(pd.DataFrame({"zone": zone, "x": x, "y": y, "share": 1.0}))
    zone_points = pd.concat(parts)
    cells = [
        zone_points.zone,
        *((zone_points[axis] // CELL_METRES).rename(f"cell_{axis}") for axis in "xy"),
    ]
    zone_points = zone_points.groupby(cells).agg(
        x=("x", "first"), y=("y", "first"), share=("share", "sum")
    )
    zone_points = zone_points.reset_index()[["zone", "x", "y", "share"]]
    zone_points = zone_points.assign(
        on_street=zone_points.zone.isin(owners),
        share=zone_points.share / zone_points.groupby("zone").share.transform("sum"),
    )
    return zone_points.assign(trip_share=zone_points.share)


def _street_pieces(lines: object) -> tuple[Floats, Floats]:
    """Cut streets into short pieces, and give their middles and lengths."""
    points, owners = shapely.get_coordinates(
        shapely.segmentize(lines, CELL_METRES / 2), return_index=True
    )
    joined = owners[:-1] == owners[1:]
    middles = (points[:-1] + points[1:])[joined] / 2
    metres = np.hypot(*np.diff(points, axis=0)[joined].T)
    order = np.lexsort(middles.T)
    return middles[order], metres[order] + 1e-6


def _grid_in(shape: shapely.Geometry) -> Floats:
    """Lay a grid of points in a shape: coarser in a large one, and at least one point in any."""
    west, south, east, north = shape.bounds
    step = max(
        min(CELL_METRES, np.sqrt(shape.area) / 4),
        np.sqrt(shape.area / AREA_POINTS / 10),
        (east - west + north - south) / 2000,
    )
    eastings = np.arange(west + step / 2, east, step)
    northings = np.arange(south + step / 2, north, step)
    x, y = np.meshgrid(eastings, northings)
    inside = shapely.contains_xy(shape, x, y)
    if inside.any():
        return np.column_stack([x[inside], y[inside]])
    return np.asarray(shapely.get_coordinates(shape.representative_point()))
