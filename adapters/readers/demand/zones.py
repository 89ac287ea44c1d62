"""Zones from a vector file, or from a table of points."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some, suggest

from ...common.build_log import BuildLog
from ...common.geometry import WGS84, Box, Plane, describe_box, overlap, widen
from ...common.size_limits import check_size
from ..vector_files import Wanted, read_vector
from .grid import HEADER_ROWS, WORKBOOKS, Grid, is_number, plain, read_grid

_LONGITUDES = ("longitude", "lon", "lng", "long", "centroidlon", "intptlon", "x")
_LATITUDES = ("latitude", "lat", "centroidlat", "intptlat", "y")
_RUN_BELOW_ZERO = re.compile(r"[-−](\d)\1+([.,]0+)?")
ROWS_PER_ZONE = 20
NEAR_NETWORK_METRES = 2000
# A zone that is a point reaches this share of the way to its neighbour, and at least so far. A lone
# one has a radius.
POINT_REACH_SHARE, LEAST_POINT_METRES, LONE_POINT_METRES = 0.8, 150, 400


def _fitting(kinds: Mapping[str, str]) -> list[str]:
    areas = [name for name, kind in kinds.items() if "Polygon" in kind or kind == "Unknown"]
    return areas or [name for name, kind in kinds.items() if "Point" in kind]


def read_zones(
    path: Path, log: BuildLog, *, layer: str | None, crs: str | None, decimal: str | None
) -> gpd.GeoDataFrame:
    """Read the rows as the file has them, with every attribute as text.

    The CRS may be missing: see `place_zones`.
    """
    wanted = Wanted("zones", "polygons or points", "--zone-layer", _fitting, ROWS_PER_ZONE)
    zones = read_places(path, log, wanted, layer, decimal)
    try:
        return zones.set_crs(crs, allow_override=True) if crs else zones
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"--zone-crs: '{crs}' is not a coordinate system, such as EPSG:27700."
        ) from error


def read_places(
    path: Path, log: BuildLog, wanted: Wanted, layer: str | None = None, decimal: str | None = None
) -> gpd.GeoDataFrame:
    """Read a vector file, or a table that has a longitude and a latitude in each row."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt", *WORKBOOKS):
        return _read_points(read_grid(path, log, decimal=decimal, sheet=layer))
    return read_vector(path, layer, wanted)


def _read_points(grid: Grid) -> gpd.GeoDataFrame:
    for header, row in enumerate(grid.cells.head(HEADER_ROWS).to_numpy().tolist()):
        names = [plain(cell) for cell in row]
        axes = [
            next((names.index(name) for name in usual if name in names), None)
            for usual in (_LONGITUDES, _LATITUDES)
        ]
        if None not in axes:
            body = grid.cells.iloc[header + 1 :]
            body = body[(body != row).any(axis=1) & (body[axes] != "").any(axis=1)]
            check_size(grid.path, len(body), "zones")
            # No coordinate has a thousands mark, so whichever mark is there is for decimals.
            mark = "," if body[axes[0]].str.contains(",").any() else "."
            east, north = Grid(grid.path, body, mark).numbers(body[axes], "a coordinate").T
            if len(blank := body.index[np.isnan(east + north)]):
                raise InputError(f"{grid.path}, row {blank[0]}: a coordinate is blank.")
            columns = {
                name: body[index]
                for index, name in enumerate(row)
                if name and index not in axes and name != "geometry"
            }
            table = gpd.GeoDataFrame(
                columns, geometry=gpd.points_from_xy(east, north), index=body.index
            )
            table.attrs["decimal"] = grid.decimal or mark
            return table
    raise InputError(
        f"{grid.path} needs columns called longitude and latitude. Its first row has: "
        f"{some(grid.cells.iloc[0])}."
    )


def place_zones(
    zones: gpd.GeoDataFrame, path: Path, network: Box | None, log: BuildLog
) -> gpd.GeoDataFrame:
    """Put zones in degrees, without the rows that have no shape.

    With no CRS, degrees must put them on the network.
    """
    empty = zones.geometry.isna() | zones.geometry.is_empty
    if empty.all():
        raise InputError(f"{path} has no zone with a shape.")
    if empty.any():
        first = next((name for name in zones.columns if name != "geometry"), None)
        rows = (
            f"{row} ({first} {zones.at[row, first]})" if first else row
            for row in zones.index[empty]
        )
        log.note(
            "warning",
            f"{path.name}: rows with no shape that can be read are left out: {some(rows)}.",
        )
    zones = zones[~empty]
    if zones.crs is not None:
        zones = zones.to_crs(WGS84)
        if not (np.abs(zones.total_bounds) <= (360, 90, 360, 90)).all():
            raise InputError(
                f"{path}: its coordinates do not fit its coordinate system. Are latitude and "
                "longitude swapped?"
            )
        return zones
    box = tuple(zones.total_bounds)
    if (np.abs(box) <= (180, 90, 180, 90)).all() and (
        network is None or overlap(widen(box, NEAR_NETWORK_METRES), network)
    ):
        log.note(
            "repaired",
            f"{path.name} names no coordinate system, and was read as longitude and latitude.",
        )
        return zones.set_crs(WGS84)
    raise InputError(
        f"{path} names no coordinate system, and as degrees ({describe_box(box)}) it does not lie "
        f"on the network{f' ({describe_box(network)})' if network else ''}. Give --zone-crs, or "
        "check for swapped latitude and longitude."
    )


def find_column(zones: gpd.GeoDataFrame, path: Path, name: str) -> str:
    columns = [column for column in zones.columns if column != "geometry"]
    if name in columns:
        matches = [name]
    else:
        matches = [column for column in columns if plain(column) == plain(name)]
    if len(matches) != 1:
        raise InputError(f"{path} has no column '{name}'. {suggest(name, columns)}")
    return str(matches[0])


def _missing_value_codes(cells: pd.Series) -> list[str]:
    """Find what a column of counts has in place of a missing figure, such as -999 or (X).

    A code is a run of one digit below zero or, if the column has no other kind, any text that is no
    count. Several such texts are more likely to be mistakes.
    """
    texts = [text for text in cells.unique() if text]
    is_count = [is_number(text) and not text.startswith(("-", "−")) for text in texts]
    others = [text for text, fits in zip(texts, is_count, strict=True) if not fits]
    if not any(is_count):
        return []
    runs = [text for text in others if _RUN_BELOW_ZERO.fullmatch(text)]
    rest = [text for text in others if text not in runs]
    # A text with digits in it, such as 12O or 250+, was meant as a figure.
    is_code = len(rest) == 1 and (rest[0][0] in "-−" or not re.search(r"\d", rest[0]))
    return others if is_code else runs


def zone_figures(
    zones: gpd.GeoDataFrame, path: Path, column: str, ids: pd.Series, log: BuildLog
) -> pd.Series:
    """Read a column as a count for each zone.

    A zone's rows add up, unless they all repeat one figure.
    """
    cells = zones[[column]].replace(["NA", "N/A", "NaN", "nan", "null", "NULL"], "")
    # A spreadsheet shows the fraction 0.125 as 12.5%, and saves it so in a CSV.
    is_percent = cells[column].str.endswith("%")
    cells[column] = cells[column].str.removesuffix("%")
    if codes := _missing_value_codes(cells[column]):
        rows = cells.index[cells[column].isin(codes)]
        log.note(
            "warning",
            f"{path.name}: {column} is {some(codes)} in row {some(rows, 4)}. That is taken for a "
            "missing value, and counts as 0.",
        )
        cells = cells.replace(codes, "0")
    values = pd.Series(
        Grid(path, cells, zones.attrs["decimal"]).numbers(cells, column)[:, 0], index=zones.index
    )
    values = values.mask(is_percent, values / 100)
    if (values < 0).any():
        raise InputError(f"{path}, row {values.index[values < 0][0]}: {column} cannot be negative.")
    if blanks := int(values.isna().sum()):
        log.note(
            "repaired", f"{path.name}: {column} is blank in {blanks:,} rows, and counts as 0 there."
        )
    groups = values.groupby(ids)
    repeats = (groups.nunique() == 1) & (groups.count() > 1)
    if repeats.any():
        log.note(
            "repaired",
            f"{path.name}: a {column} that is the same on all of a zone's rows counts once.",
        )
    return groups.sum().where(~repeats, groups.max())


def zone_areas(
    zones: gpd.GeoDataFrame, path: Path, ids: pd.Series, plane: Plane, log: BuildLog
) -> gpd.GeoSeries:
    """Give one valid area for each id, in metres.

    A point becomes the ground that is nearest to it.
    """
    shapes = zones.geometry.to_crs(plane.crs).to_numpy().copy()
    if broken := int((~shapely.is_valid(shapes)).sum()):
        log.note("repaired", f"{path.name}: {broken} invalid polygons.")
        shapes = shapely.make_valid(shapes, method="structure")
    points = shapely.area(shapes) == 0
    if points.any():
        shapes[points] = _surroundings(shapely.get_coordinates(shapely.centroid(shapes[points])))
        log.note(
            "repaired",
            f"{path.name}: {points.sum():,} zones are points, and each stands for the ground "
            "nearest to it.",
        )
    if repeated := int(ids.duplicated().sum()):
        log.note(
            "repaired",
            f"{path.name}: {repeated} rows are further parts of a zone, and are joined to it.",
        )
    return (
        gpd.GeoDataFrame(geometry=shapes, index=ids.to_numpy(), crs=plane.crs)
        .dissolve(level=0)
        .geometry
    )


def _surroundings(points: Floats) -> object:
    """Give each point its Voronoi cell, cut to a disc."""
    distinct, owners = np.unique(points.round(1), axis=0, return_inverse=True)
    sites = shapely.points(distinct)
    if len(sites) == 1:
        return shapely.buffer(sites, LONE_POINT_METRES)[owners]
    _, gaps = shapely.STRtree(sites).query_nearest(
        sites, exclusive=True, all_matches=False, return_distance=True
    )
    radii = np.maximum(POINT_REACH_SHARE * np.maximum(gaps, np.median(gaps)), LEAST_POINT_METRES)
    discs = shapely.buffer(sites, radii, quad_segs=4)
    cells = shapely.voronoi_polygons(
        shapely.multipoints(sites),
        extend_to=shapely.box(*shapely.total_bounds(discs)),
        ordered=True,
    )
    return shapely.intersection(shapely.get_parts(cells), discs)[owners]
