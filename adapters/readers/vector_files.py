"""One layer of any vector file, folder or zip."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from gtfs_utndp.errors import InputError, some

from ..common.archives import files_in
from ..common.gdal_paths import plain_copy
from ..common.size_limits import check_size
from ..common.text import read_utf8
from .demand.grid import cell_text, choose_one

VECTOR_FILES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml")
FEATURE_ID = "feature id"
# The name that GDAL knows a file by when it is read from memory, which means nothing to a user.
_IN_MEMORY = re.compile(r"(/vsimem/)?pyogrio_\w+|/vsimem/[^\s']*")


class Wanted(NamedTuple):
    """What a reader looks for, and its words for that."""

    things: str
    shapes: str
    flag: str
    fitting: Callable[[Mapping[str, str]], list[str]]
    """The layers that would do, from each one's type of geometry."""
    rows_for_each: int


def read_vector(path: Path, layer: str | None, wanted: Wanted) -> gpd.GeoDataFrame:
    """Read a layer with its rows numbered from 1, and every attribute as text.

    The CRS may be missing.
    """
    if not (path.suffix.lower() == ".zip" or (path.is_dir() and path.suffix.lower() != ".gdb")):
        with plain_copy(path) as readable:
            return _read_layer(path, readable, layer, wanted)
    with files_in(path) as files:
        vectors = {
            name.stem: file for name, file in files.items() if name.suffix.lower() in VECTOR_FILES
        }
        if len(vectors) > 1 or layer in vectors:
            vectors = {
                "": vectors[
                    choose_one(path, "layer", list(vectors), list(vectors), layer, wanted.flag)
                ]
            }
            layer = None
        if not vectors:
            raise InputError(f"{path} holds no shapefile, GeoPackage or GeoJSON.")
        with plain_copy(vectors.popitem()[1]) as readable:
            return _read_layer(path, readable, layer, wanted)


def _read_layer(label: Path, path: Path, layer: str | None, wanted: Wanted) -> gpd.GeoDataFrame:

    source = read_utf8(path) if path.suffix.lower() in (".geojson", ".json") else path
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's notes on rings and ids, which are mended later
            kinds = {name: str(kind) for name, kind in pyogrio.list_layers(source) if kind}
            kinds = {
                _IN_MEMORY.sub(lambda _: label.stem, name): kind for name, kind in kinds.items()
            }
            layer = choose_one(
                label,
                f"layer of {wanted.shapes}",
                list(kinds),
                wanted.fitting(kinds),
                layer,
                wanted.flag,
            )
            # Read from memory, a layer gets a new name each time.
            layer = None if isinstance(source, bytes) else layer
            info = pyogrio.read_info(source, layer=layer)
            check_size(label, info["features"] / wanted.rows_for_each, wanted.things)
            rows = pyogrio.read_dataframe(
                source, layer=layer, force_2d=True, on_invalid="fix", fid_as_index=True
            )
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        cause = _IN_MEMORY.sub(lambda _: label.name, str(error)).replace(str(path), str(label))
        raise InputError(f"{label} cannot be read as {wanted.things}: {cause}") from error
    columns = {
        name: [
            cell_text(value) for value in rows[name].astype(object).where(rows[name].notna(), None)
        ]
        for name in rows
        if name != "geometry"
    }
    # A GeoPackage hides an id that serves as its primary key.
    if info["fid_column"] not in ("", "fid", *columns):
        columns[info["fid_column"]] = [str(fid) for fid in rows.index]
    if isinstance(source, bytes):
        columns |= _feature_ids(label, source, len(rows))
    table = gpd.GeoDataFrame(columns, geometry=rows.geometry.to_numpy(), crs=rows.crs, dtype=object)
    table.attrs["decimal"] = "."
    table.index += 1
    # GeoJSON is taken for degrees even when it plainly is not, and GeoPackage has a stand-in for no
    # CRS.
    if table.crs is not None:
        is_undefined = table.crs.name.lower().startswith("undefined")
        if is_undefined or (
            table.crs.is_geographic and np.nanmax(np.abs(table.total_bounds), initial=0) > 360
        ):
            return table.set_crs(None, allow_override=True)
    return table


def _feature_ids(path: Path, text: bytes, read: int) -> dict[str, list[str]]:
    """Read a GeoJSON file's own feature ids, and check that no feature was lost.

    GDAL keeps such an id only now and then, and skips a faulty feature with no word.
    """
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
    ids = [
        cell_text(feature.get("id")) if isinstance(feature, dict) else "" for feature in features
    ]
    return {FEATURE_ID: ids} if any(ids) else {}
