"""A table of lines whose shapes are well-known text (WKT), as a GIS exports it to CSV."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from gtfs_utndp.errors import InputError

from ..common.build_log import BuildLog
from ..common.size_limits import check_size
from ..common.text import read_utf8
from .demand.grid import HEADER_ROWS, read_grid

TABLES = (".csv", ".tsv", ".txt", ".gz")
# A line's shape is one cell, and can be far longer than the csv module allows by default.
LONGEST_CELL = 100_000_000
_SHAPE = re.compile(r"(?:SRID=(\d+);)?(?:MULTI)?LINESTRING", re.IGNORECASE)


def read_line_table(path: Path) -> gpd.GeoDataFrame:
    """Read the table with every attribute as text, and its rows numbered as in the file."""
    usual_limit = csv.field_size_limit(LONGEST_CELL)
    try:
        cells = read_grid(path, BuildLog()).cells
    finally:
        csv.field_size_limit(usual_limit)
    check_size(path, len(cells), "lines")
    is_shape = cells.map(lambda text: bool(_SHAPE.match(text))).to_numpy()
    column = int(is_shape.sum(axis=0).argmax())
    first_shape = int(is_shape[:, column].argmax())
    above = cells.iloc[: min(first_shape, HEADER_ROWS)]
    headers = np.flatnonzero((above[column] != "") & ((above != "").sum(axis=1) > 1))
    if not len(headers):
        raise InputError(f"{path} needs a header, and a column of shapes such as LINESTRING (…).")
    header = cells.iloc[headers[0]]
    body = cells.iloc[headers[0] + 1 :]
    # A footnote, or the header again.
    is_note = (body[column] == header[column]) | (
        (body != "").sum(axis=1).eq(1)
        & body[0].str.contains(" ")
        & ~is_shape[headers[0] + 1 :, column]
    )
    body = body[~is_note]
    texts = body[column].str.replace(r"^SRID=\d+;", "", regex=True, case=False)
    shapes = shapely.force_2d(shapely.from_wkt(texts.to_numpy(), on_invalid="ignore"))
    if len(unread := body.index[shapely.is_missing(shapes) & (texts != "")]):
        raise InputError(
            f"{path}, row {unread[0]}: {header[column]} is no shape in well-known text."
        )
    attributes = {
        name: body[index]
        for index, name in header.items()
        if name and index != column and name != "geometry"
    }
    crs = _crs(path, cells.iat[first_shape, column])
    return gpd.GeoDataFrame(attributes, index=body.index, geometry=shapes, crs=crs)


def _crs(path: Path, shape: str) -> CRS | None:
    """Give the coordinate system that a shape names, or else a .prj file beside the table."""
    found = _SHAPE.match(shape)
    beside = path.with_suffix(".prj")
    try:
        if found and found[1]:
            return CRS.from_epsg(found[1])
        return CRS.from_user_input(read_utf8(beside).decode()) if beside.exists() else None
    except CRSError as error:
        raise InputError(f"{path}: its coordinate system cannot be read: {error}") from error
