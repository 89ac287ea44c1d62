"""What lies under every map: the water, the streets, and names to find one's way by."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats

from ...city.city import City
from ...common.geometry import Polyline
from ...common.text import readable

MOST_STREETS = 20_000
STREET_TOLERANCE_METRES = 6
MOST_NAMES = 2500
# A street may be named once in each square of this size.
NAME_SPACING_METRES = 900
LONGEST_NAME = 28
# Some maps call every nameless road by its kind.
NO_NAMES = ("", "ramp", "alley", "driveway", "service road", "unnamed road")
UNITS_PER_DEGREE = 1e5


def encoded(degrees: Floats) -> list[int]:
    """Write points as a flat list of whole steps north and east, which compresses well."""
    units = np.rint(degrees[:, ::-1] * UNITS_PER_DEGREE).astype(np.int64)
    return list(np.diff(units, axis=0, prepend=0).ravel().tolist())


def encoded_shapes(city: City, shapes: Any, tolerance_metres: float) -> list[list[int]]:
    """Simplify and encode some lines or rings."""
    if not len(shapes):
        return []
    simple = shapely.simplify(shapes, tolerance_metres)
    degrees = city.plane.degrees(shapely.get_coordinates(simple))
    ends = np.cumsum(shapely.get_num_coordinates(simple))
    return list(map(encoded, np.split(degrees, ends[:-1])))


def streets(city: City) -> list[list[int]]:
    """Give the streets, each once. If there are too many, those likeliest for buses are kept."""
    likeliest_first = city.streets[np.argsort(city.streets.reluctance, kind="stable")]
    lines = (likeliest_first or city.links).geometry
    middles = shapely.get_coordinates(shapely.centroid(lines)).round()
    first = np.unique(middles, axis=0, return_index=True)[1]
    merged = shapely.line_merge(shapely.multilinestrings(lines[np.sort(first)[:MOST_STREETS]]))
    return encoded_shapes(city, shapely.get_parts(merged), STREET_TOLERANCE_METRES)


def encoded_polygons(city: City, shapes: Any, tolerance_metres: float) -> list[list[list[int]]]:
    """Simplify and encode the rings of each part of some areas."""
    parts = (part for part in shapely.get_parts(shapes) if part.area)
    return [encoded_shapes(city, shapely.get_rings(part), tolerance_metres) for part in parts]


def water(city: City) -> dict[str, Any]:
    """Give the lakes, and the lines of the rivers and coasts."""
    shapes = city.landmarks.geometry
    lines = shapely.get_parts(shapes[shapely.get_dimensions(shapes) == 1])
    return {
        "areas": encoded_polygons(city, shapes, STREET_TOLERANCE_METRES),
        "lines": encoded_shapes(city, lines, STREET_TOLERANCE_METRES),
    }


def districts(city: City) -> list[list[Any]]:
    """List the named places with their latitude and longitude, the largest first."""
    places = city.landmarks[city.landmarks.name != ""]
    degrees = city.plane.degrees(shapely.get_coordinates(places.geometry))[:, ::-1].round(5)
    return [[name, *point] for name, point in zip(places.name, degrees.tolist(), strict=True)]


def place_names(city: City) -> list[list[Any]]:
    """List names with their latitude, longitude and angle, the most useful first.

    They are those of the main streets and, where the map has few, those of the busiest stops.
    """
    names = _street_names(city)
    if len(names) < len(city.nodes):
        names = pd.concat([names, _node_names(city)]) if len(names) else _node_names(city)
    names = names[names.text.str.len().between(1, LONGEST_NAME)].head(MOST_NAMES)
    degrees = city.plane.degrees(names[["x", "y"]].to_numpy(float)).round(5).tolist()
    return [
        [readable(text), latitude, longitude, round(angle, 2)]
        for text, (longitude, latitude), angle in zip(names.text, degrees, names.angle, strict=True)
    ]


def _street_names(city: City) -> pd.DataFrame:
    named = city.streets[
        np.array([name.lower() not in NO_NAMES for name in city.streets.name], bool)
    ]
    metres = shapely.length(named.geometry)
    middles = shapely.line_interpolate_point(named.geometry, 0.5, normalized=True)
    table = pd.DataFrame(shapely.get_coordinates(middles), columns=["x", "y"]).assign(
        text=named.name, metres=metres, worth=metres / named.reluctance**2, shape=named.geometry
    )
    table["worth"] = table.groupby("text").worth.transform("sum")
    table[["column", "row"]] = table[["x", "y"]] // NAME_SPACING_METRES
    table = table.sort_values(["worth", "metres"], ascending=False)
    table = table.drop_duplicates(["text", "column", "row"]).head(MOST_NAMES)
    paths = map(Polyline.of, table["shape"])
    bearings = np.array([path.bearing_at(path.length / 2) for path in paths])
    # Text is never upside down.
    return table.assign(angle=(bearings + np.pi / 2) % np.pi - np.pi / 2)


def _node_names(city: City) -> pd.DataFrame:
    buses_per_hour = np.zeros(len(city.nodes))
    for own in city.lines_today:
        for pattern in own.line.patterns:
            buses_per_hour[list(pattern.nodes)] += (own.line.buses_per_hour or 0) * pattern.share
    table = pd.DataFrame(city.centres, columns=["x", "y"]).assign(text=city.nodes.name, angle=0.0)
    return table.iloc[np.argsort(-buses_per_hour, kind="stable")]
