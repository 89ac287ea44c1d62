"""Zones from a vector file, or from a table of points."""

from __future__ import annotations

import json
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some, suggest

from ...common.archives import files_in
from ...common.build_log import BuildLog
from ...common.gdal_paths import plain_copy
from ...common.geometry import WGS84, Box, Plane, describe_box, overlap, widen
from ...common.size_limits import check_size
from ...common.text import read_utf8
from .grid import WORKBOOKS, Grid, cell_text, choose_one, plain, read_grid

_LONGITUDES = ("longitude", "lon", "lng", "long", "centroidlon", "intptlon", "x")
_LATITUDES = ("latitude", "lat", "centroidlat", "intptlat", "y")
_VECTOR_FILES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml")
ROWS_PER_ZONE = 20
FEATURE_ID = "feature id"


def read_zones(
    path: Path, log: BuildLog, *, layer: str | None, crs: str | None, decimal: str | None
) -> gpd.GeoDataFrame:
    """Rows as in the file, with every attribute as text. The CRS may be missing: see `place_zones`."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt", *WORKBOOKS):
        zones = _read_points(read_grid(path, log, decimal=decimal, sheet=layer))
    elif path.suffix.lower() == ".zip" or (path.is_dir() and path.suffix.lower() != ".gdb"):
        with files_in(path) as files:
            vectors = {name.stem: file for name, file in files.items() if name.suffix.lower() in _VECTOR_FILES}
            if len(vectors) > 1 or layer in vectors:
                vectors, layer = (
                    {"": vectors[choose_one(path, "layer", list(vectors), list(vectors), layer, "--zone-layer")]},
                    None,
                )
            if not vectors:
                raise InputError(f"{path} holds no shapefile, GeoPackage or GeoJSON.")
            with plain_copy(vectors.popitem()[1]) as readable:
                zones = _read_vector(path, readable, layer)
    else:
        with plain_copy(path) as readable:
            zones = _read_vector(path, readable, layer)
    try:
        return zones.set_crs(crs, allow_override=True) if crs else zones
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"--zone-crs: '{crs}' is not a coordinate system, such as EPSG:27700.") from error


def _read_vector(label: Path, path: Path, layer: str | None) -> gpd.GeoDataFrame:
    source = read_utf8(path) if path.suffix.lower() in (".geojson", ".json") else path
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's notes on rings and ids, which are mended later
            kinds = {name: str(kind) for name, kind in pyogrio.list_layers(source) if kind}
            areas = [name for name, kind in kinds.items() if "Polygon" in kind or kind == "Unknown"]
            fitting = areas or [name for name, kind in kinds.items() if "Point" in kind]
            layer = choose_one(label, "layer of polygons or points", list(kinds), fitting, layer, "--zone-layer")
            # Read from memory, a layer gets a new name each time.
            layer = None if isinstance(source, bytes) else layer
            info = pyogrio.read_info(source, layer=layer)
            check_size(label, info["features"] / ROWS_PER_ZONE, "zones")
            zones = pyogrio.read_dataframe(source, layer=layer, force_2d=True, on_invalid="fix", fid_as_index=True)
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        raise InputError(f"{label} cannot be read as zones: {error}") from error
    columns = {
        name: [cell_text(value) for value in zones[name].astype(object).where(zones[name].notna(), None)]
        for name in zones
        if name != "geometry"
    }
    # A GeoPackage hides an id that serves as its primary key.
    if info["fid_column"] not in ("", "fid", *columns):
        columns[info["fid_column"]] = [str(fid) for fid in zones.index]
    if isinstance(source, bytes):
        columns |= _feature_ids(label, source, len(zones))
    table = gpd.GeoDataFrame(columns, geometry=zones.geometry.to_numpy(), crs=zones.crs, dtype=object)
    table.attrs["decimal"] = "."
    table.index += 1
    # GeoJSON is taken for degrees even when it plainly is not, and GeoPackage has a stand-in for no CRS.
    undefined = table.crs is not None and table.crs.name.lower().startswith("undefined")
    if undefined or (
        table.crs is not None and table.crs.is_geographic and np.nanmax(np.abs(table.total_bounds), initial=0) > 360
    ):
        return table.set_crs(None, allow_override=True)
    return table


def _feature_ids(path: Path, text: bytes, read: int) -> dict[str, list[str]]:
    """GDAL keeps a GeoJSON feature's own id only now and then, and skips a faulty feature with no word."""
    try:
        features = json.loads(text, strict=False)["features"]
    except (ValueError, KeyError, TypeError):
        return {}
    if len(features) != read:
        faulty = [
            number
            for number, one in enumerate(features, 1)
            if not (isinstance(one, dict) and one.get("type") == "Feature")
        ]
        raise InputError(
            f"{path}: only {read} of its {len(features)} features can be read. "
            f"Mend feature {some(faulty) or 'ids that repeat'}."
        )
    ids = [cell_text(feature.get("id")) if isinstance(feature, dict) else "" for feature in features]
    return {FEATURE_ID: ids} if any(ids) else {}


def _read_points(grid: Grid) -> gpd.GeoDataFrame:
    for header, row in enumerate(grid.cells.head(30).to_numpy().tolist()):
        names = [plain(cell) for cell in row]
        axes = [
            next((names.index(name) for name in usual if name in names), None) for usual in (_LONGITUDES, _LATITUDES)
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
                name: body[place] for place, name in enumerate(row) if name and place not in axes and name != "geometry"
            }
            table = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(east, north), index=body.index)
            table.attrs["decimal"] = grid.decimal or mark
            return table
    raise InputError(
        f"{grid.path} needs columns called longitude and latitude. Its first row has: {some(grid.cells.iloc[0])}."
    )


def place_zones(zones: gpd.GeoDataFrame, path: Path, network: Box | None, log: BuildLog) -> gpd.GeoDataFrame:
    """In degrees, without the rows that have no shape. With no CRS, degrees must put the zones on the network."""
    empty = zones.geometry.isna() | zones.geometry.is_empty
    if empty.all():
        raise InputError(f"{path} has no zone with a shape.")
    if empty.any():
        first = next((name for name in zones.columns if name != "geometry"), None)
        rows = (f"{row} ({first} {zones.at[row, first]})" if first else row for row in zones.index[empty])
        log.note("warning", f"{path.name}: rows with no shape that can be read are left out: {some(rows)}.")
    zones = zones[~empty]
    if zones.crs is not None:
        zones = zones.to_crs(WGS84)
        if not (np.abs(zones.total_bounds) <= (360, 90, 360, 90)).all():
            raise InputError(
                f"{path}: its coordinates do not fit its coordinate system. Are latitude and longitude swapped?"
            )
        return zones
    box = tuple(zones.total_bounds)
    if (np.abs(box) <= (180, 90, 180, 90)).all() and (network is None or overlap(widen(box, 2000), network)):
        log.note("repaired", f"{path.name} names no coordinate system, and was read as longitude and latitude.")
        return zones.set_crs(WGS84)
    raise InputError(
        f"{path} names no coordinate system, and as degrees ({describe_box(box)}) it does not lie on the network"
        f"{f' ({describe_box(network)})' if network else ''}. Give --zone-crs, or check for swapped latitude and "
        "longitude."
    )


def find_column(zones: gpd.GeoDataFrame, path: Path, name: str) -> str:
    columns = [column for column in zones.columns if column != "geometry"]
    matches = [name] if name in columns else [column for column in columns if plain(column) == plain(name)]
    if len(matches) != 1:
        raise InputError(f"{path} has no column '{name}'. {suggest(name, columns)}")
    return str(matches[0])


def zone_figures(zones: gpd.GeoDataFrame, path: Path, column: str, ids: pd.Series, log: BuildLog) -> pd.Series:
    """A count for each zone. A zone's rows add up, unless they all repeat one figure."""
    cells = zones[[column]].replace(["NA", "N/A", "NaN", "nan", "null", "NULL"], "")
    values = pd.Series(Grid(path, cells, zones.attrs["decimal"]).numbers(cells, column)[:, 0], index=zones.index)
    if (values < 0).any():
        raise InputError(f"{path}, row {values.index[values < 0][0]}: {column} cannot be negative.")
    if blanks := int(values.isna().sum()):
        log.note("repaired", f"{path.name}: {column} is blank in {blanks:,} rows, and counts as 0 there.")
    groups = values.groupby(ids)
    repeats = (groups.nunique() == 1) & (groups.count() > 1)
    if repeats.any():
        log.note("repaired", f"{path.name}: a {column} that is the same on all of a zone's rows counts once.")
    return groups.sum().where(~repeats, groups.max())


def zone_areas(zones: gpd.GeoDataFrame, path: Path, ids: pd.Series, plane: Plane, log: BuildLog) -> gpd.GeoSeries:
    """One valid area for each id, in metres. A point becomes the ground that is nearest to it."""
    shapes = zones.geometry.to_crs(plane.crs).to_numpy().copy()
    if broken := int((~shapely.is_valid(shapes)).sum()):
        log.note("repaired", f"{path.name}: {broken} invalid polygons.")
        shapes = shapely.make_valid(shapes, method="structure")
    points = shapely.area(shapes) == 0
    if points.any():
        shapes[points] = _surroundings(shapely.get_coordinates(shapely.centroid(shapes[points])))
        log.note(
            "repaired", f"{path.name}: {points.sum():,} zones are points, and each stands for the ground nearest to it."
        )
    if repeated := int(ids.duplicated().sum()):
        log.note("repaired", f"{path.name}: {repeated} rows are further parts of a zone, and are joined to it.")
    return gpd.GeoDataFrame(geometry=shapes, index=ids.to_numpy(), crs=plane.crs).dissolve(level=0).geometry


def _surroundings(points: Floats) -> object:
    distinct, owners = np.unique(points.round(1), axis=0, return_inverse=True)
    sites = shapely.points(distinct)
    if len(sites) == 1:
        return shapely.buffer(sites, 400)[owners]
    _, gaps = shapely.STRtree(sites).query_nearest(sites, exclusive=True, all_matches=False, return_distance=True)
    discs = shapely.buffer(sites, np.maximum(0.8 * np.maximum(gaps, np.median(gaps)), 150), quad_segs=4)
    cells = shapely.voronoi_polygons(
        shapely.multipoints(sites), extend_to=shapely.box(*shapely.total_bounds(discs)), ordered=True
    )
    return shapely.intersection(shapely.get_parts(cells), discs)[owners]
