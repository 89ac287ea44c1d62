"""The area within three quarters of a mile of a bus line, which US paratransit must serve.

The rule is 49 CFR 37.131(a)(1). This is its plain corridor. An agency must add small enclosed
areas, and may leave out commuter lines and what lies beyond its own boundary.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import pandas as pd
import shapely

from gtfs_utndp.arrays import Flags

from .lines import StopPattern
from .residents import Homes
from .scheduled_network import ScheduledNetwork

CORRIDOR_METRES = 0.75 * 1609.344
TOLERANCE_METRES = 5.0
# Where two paths along one street differ by a few metres, so do their corridors. A strip that is
# narrower than this is no change.
SLIVER_METRES = 20.0


class AreaPart(NamedTuple):
    """The ground that is kept, lost or gained."""

    status: str
    shape: Any
    has_home: Flags
    """By home."""


def corridors(networks: Sequence[ScheduledNetwork]) -> list[Any]:
    """Draw the area round each network's bus lines."""

    @cache
    def around(pattern: StopPattern) -> Any:
        path = shapely.simplify(shapely.LineString(pattern.path.points), TOLERANCE_METRES)
        return shapely.buffer(path, CORRIDOR_METRES, quad_segs=12)

    areas = []
    for network in networks:
        buses = (line for line in network.all_lines.values() if line.mode == "bus")
        areas.append(shapely.union_all([around(one) for line in buses for one in line.patterns]))
    return areas


def area_parts(today: Any, plan: Any, homes: Homes) -> list[AreaPart]:
    """Split two areas into what is kept, what is lost and what is gained."""

    def without_slivers(shape: Any) -> Any:
        cores = shapely.buffer(shape, -SLIVER_METRES / 2)
        parts = shapely.get_parts(shape)
        return shapely.union_all(parts[shapely.intersects(parts, cores)])

    lost = without_slivers(shapely.difference(today, plan))
    gained = without_slivers(shapely.difference(plan, today))
    shapes = {"kept": shapely.difference(today, lost), "lost": lost, "gained": gained}
    return [
        AreaPart(status, shape, shapely.contains_xy(shape, homes.points_m))
        for status, shape in shapes.items()
    ]


def area_table(parts: Sequence[AreaPart], homes: Homes) -> pd.DataFrame:
    """List each part's status, area, people and geometry."""
    return pd.DataFrame(
        {
            "status": part.status,
            "area_km2": part.shape.area / 1e6,
            "people": homes.people @ part.has_home,
            "geometry": part.shape,
        }
        for part in parts
    )
