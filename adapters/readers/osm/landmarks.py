"""The water and the named places of an OSM file, which only the maps use."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import osmium
import shapely

from ...city.tables import Landmarks
from ...common.build_log import BuildLog
from ...common.geometry import Box, Plane
from ...common.text import one_line
from .ways import osm_source

PLACE_KINDS = ("city", "town", "borough", "suburb", "village", "quarter", "neighbourhood", "hamlet")
WATER_AREAS = (("natural", "water"), ("waterway", "riverbank"), ("landuse", "reservoir"))
WATER_LINES = (("natural", "coastline"), ("waterway", "river"), ("waterway", "canal"))
TOLERANCE_METRES = 10.0
SMALLEST_WATER_M2 = 5000.0


def read_landmarks(path: Path, area: Box, plane: Plane, log: BuildLog) -> Landmarks:
    """Read the lakes, rivers, coasts and districts of a study area.

    A lake whose outline runs off the extract cannot be put together, and is left out.
    """
    try:
        found = sorted(_shapes(path), key=lambda one: one[0])
    except RuntimeError as error:
        log.note("left out", f"{path.name}: the maps have no water or place names: {error}.")
        return Landmarks.of()
    rows = []
    for _, name, degrees in found:
        inside = shapely.clip_by_rect(degrees, *area)
        shape = shapely.simplify(shapely.transform(inside, plane.metres), TOLERANCE_METRES)
        if not (shape.is_empty or 0 < shape.area < SMALLEST_WATER_M2):
            rows.append((name, shape))
    return Landmarks.of(rows)


def _shapes(path: Path) -> Iterator[tuple[int, str, Any]]:
    """Yield each landmark's rank, its name, and its shape in degrees."""
    places = [("place", kind) for kind in PLACE_KINDS]
    items: Any = (
        osmium.FileProcessor(osm_source(path))
        .with_areas(osmium.filter.TagFilter(*WATER_AREAS))
        .with_filter(osmium.filter.TagFilter(*places, *WATER_AREAS, *WATER_LINES))
        .with_filter(osmium.filter.GeoInterfaceFilter(drop_invalid_geometries=True))
    )
    for item in items:
        tags = set(dict(item.tags).items())
        is_place = item.is_node() and "name" in item.tags and tags.intersection(places)
        is_water = tags.intersection(WATER_AREAS if item.is_area() else WATER_LINES)
        if is_place:
            rank = PLACE_KINDS.index(item.tags["place"])
            yield rank, one_line(item.tags["name"]), shapely.geometry.shape(item)
        elif is_water and (item.is_area() or item.is_way()):
            yield len(PLACE_KINDS), "", shapely.geometry.shape(item)
