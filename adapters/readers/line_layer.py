"""A layer of lines, as a planner drew them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import inf
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj.exceptions import ProjError

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ..city.city import City
from ..common.geometry import WGS84, box_of, describe_box
from .demand.grid import plain
from .headway_fields import HeadwayFields, choose_headway_fields, week_headway_fields
from .line_table import TABLES, read_line_table
from .vector_files import Wanted, read_vector

RECORD_FIELD = "record"
FIGURE_FIELDS = ("first_trip", "last_trip", "one_way_min")
"""The results that a planner may well edit. A record holds them as they were written."""
# A shapefile cuts names to ten letters.
_FIELDS = {
    "line": ("line", "routeshortname", "routeshor", "route", "name"),
    "locked": ("locked",),
    "bus_type": ("bustype",),
    "first_trip": ("firsttrip",),
    "last_trip": ("lasttrip",),
    "one_way_min": ("onewaymin", "onewaymi"),
    RECORD_FIELD: (RECORD_FIELD,),
}
_YES = ("1", "true", "t", "yes", "y", "x")
_NO = ("", "0", "false", "f", "no", "n")
SHORTEST_HEADWAY_MINUTES = 0.1
LONGEST_HEADWAY_MINUTES = 2880
NEAR_CITY_METRES = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LayerLine:
    """One line of a layer: all the rows that have one name."""

    name: str
    parts: list[Floats]
    """In the city's metres."""
    headway_minutes: float | None
    period_headways: tuple[float | None, ...]
    """In a whole day, if the layer has fields for its periods."""
    unset_periods: Sequence[int]
    """In a week: those of the types of day of which the layer says nothing."""
    locked: bool
    bus_type: str
    record: str
    figures: dict[str, str]
    """Those of `FIGURE_FIELDS` that are filled in, as they are written."""


def _fitting(kinds: Mapping[str, str]) -> list[str]:
    """List the layers that could hold lines. One that is called `lines` hides the others."""
    lines = [
        name for name, kind in kinds.items() if re.search("Line|Curve|Unknown|Collection", kind)
    ]
    return [name for name in lines if name == "lines"] or lines


def read_line_layer(city: City, path: Path, layer: str | None) -> tuple[list[LayerLine], list[str]]:
    """Read a layer's lines, with any warnings. A row with no name is a new line of its own."""
    if path.suffix.lower() in TABLES:
        rows = read_line_table(path)
    else:
        flag = "--name, or as FILE|layername=NAME"
        rows = read_vector(path, layer, Wanted("lines", "lines", flag, _fitting, 1))
    # A row with nothing in it is no line.
    has_shape = shapely.is_geometry(rows.geometry.to_numpy())
    rows = rows[has_shape | rows.drop(columns="geometry").map(str.strip).any(axis=1)]
    if rows.empty:
        raise InputError(f"{path} has no lines.")
    fields = {plain(name): name for name in rows.columns if name != "geometry"}
    found = {
        role: next((fields[name] for name in names if name in fields), None)
        for role, names in _FIELDS.items()
    }
    if found["line"] is None:
        raise InputError(
            f"{path} needs a field called `line`, for each line's name. It has "
            f"{some(fields.values()) or 'none'}."
        )
    filled = [field for field in fields.values() if rows[field].str.strip().any()]
    windows = [period.window for period in city.periods]
    if city.about.days:
        headways = week_headway_fields(list(fields.values()), filled, city.about, windows)
    else:
        headways = choose_headway_fields(list(fields.values()), filled, city.about.window, windows)
    rows = _in_metres(city, rows, path)
    names = rows[found["line"]].str.strip()
    taken = {*names, *city.today_by_name}
    spare = (name for name in map("N{}".format, count(1)) if name not in taken)
    by_name = rows.groupby(names.map(lambda name: name or next(spare)), sort=False)
    lines = [_line(f"{path}, line {name}", name, own, found, headways) for name, own in by_name]
    return lines, headways.warnings


def _in_metres(city: City, rows: gpd.GeoDataFrame, path: Path) -> gpd.GeoDataFrame:
    """Project a layer to the city's metres.

    With no CRS, it must lie on the city as degrees, or as those metres.
    """
    points = shapely.get_coordinates(rows.geometry.to_numpy())
    if not len(points):
        return rows
    if rows.crs is not None:
        try:
            return rows.to_crs(city.about.crs)
        except ProjError:
            raise InputError(
                f"{path}: its coordinate system, {rows.crs.name}, is tied to no place on Earth."
            ) from None
    for crs, metres in ((WGS84, city.plane.metres(points)), (city.about.crs, points)):
        if np.hypot(*(np.median(metres, axis=0) - city.centres).T).min() <= NEAR_CITY_METRES:
            return rows.set_crs(crs).to_crs(city.about.crs)
    raise InputError(
        f"{path} names no coordinate system, and its lines do not lie on {city.about.name} "
        f"({describe_box(box_of(city.plane.degrees(city.centres)))}) as degrees or as "
        f"{city.about.crs}. Save the layer with its coordinate system."
    )


def _line(
    called: str, name: str, rows: Any, fields: Mapping[str, str | None], headways: HeadwayFields
) -> LayerLine:
    def value(field: str | None) -> str:
        cells = [cell.strip() for cell in rows[field].tolist()] if field else []
        given = list(dict.fromkeys(cell for cell in cells if cell))
        if len(given) > 1 and field != fields[RECORD_FIELD]:
            raise InputError(
                f"{called}: its rows differ in {field} ({some(given)}). Give one value, or two "
                "names."
            )
        return given[0] if given else ""

    def headway(field: str | None) -> float | None:
        text = value(field)
        try:
            minutes = float(re.sub(r"\s*min\w*\.?$", "", text).replace(",", ".")) if text else None
        except ValueError:
            minutes = inf
        if (
            minutes is not None
            and not SHORTEST_HEADWAY_MINUTES <= minutes <= LONGEST_HEADWAY_MINUTES
        ):
            raise InputError(
                f"{called}: {field} is '{text}'. Give the minutes between buses, or leave it blank."
            )
        return minutes

    locked = value(fields["locked"]).lower().removesuffix(".0")
    if locked not in (*_YES, *_NO):
        raise InputError(f"{called}: locked is '{locked}', and should be true or false.")
    return LayerLine(
        name=name,
        parts=[
            part
            for row, shape in rows.geometry.items()
            for part in _parts(f"{called} (row {row})", shape)
        ],
        headway_minutes=headway(headways.shortest),
        period_headways=tuple(map(headway, headways.by_period)),
        unset_periods=headways.unset_periods,
        locked=locked in _YES,
        bus_type=value(fields["bus_type"]),
        record=value(fields[RECORD_FIELD]),
        figures={name: text for name in FIGURE_FIELDS if (text := value(fields[name]))},
    )


def _parts(called: str, shape: Any) -> list[Floats]:
    """Give the points of each part of a shape, or say why it is no line."""
    parts = [part for part in shapely.get_parts(shapely.get_parts(shape)) if not part.is_empty]
    if others := [part.geom_type for part in parts if part.geom_type != "LineString"]:
        raise InputError(f"{called} is a {others[0].lower()}, and should be a line.")
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError(
            f"{called} lies far from the city. Is the layer's coordinate system right?"
        )
    if not (drawn := [shapely.get_coordinates(part) for part in parts if part.length > 1]):
        raise InputError(f"{called} has no shape. Draw it, or delete the row.")
    return drawn
