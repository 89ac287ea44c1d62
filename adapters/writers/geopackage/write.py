"""Writing layers, each with its default style."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ...common.gdal_paths import plain_target
from .styles import style_of

# A layer with no rows has no shapes to tell its type by.
_GEOMETRY_TYPES = {
    "Point": ("nodes", "places", "node_fit", "stops", "stops_lost", "unserved_demand"),
    "LineString": ("links", "streets", "patterns_today", "link_loads", "desire_lines"),
    "MultiLineString": ("lines", "lines_today"),
    "MultiPolygon": ("zones",),
}


def write_layers(path: Path, layers: Mapping[str, pd.DataFrame], description: str = "") -> None:
    """Write layers and their styles into a new file.

    It is of version 1.2, since older QGIS warns of later ones.
    """
    kinds = {
        name: kind for kind, names in _GEOMETRY_TYPES.items() for name in names if name in layers
    }
    styles = pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": name,
            "f_geometry_column": "geom",
            "styleName": name,
            "styleQML": style_of(name, layers[name]),
            "styleSLD": "",
            "useAsDefault": True,
            "description": "Default style",
            "owner": "",
            "ui": "",
            # QGIS sorts by this, and finds no style without it.
            "update_time": pd.Timestamp.now("UTC").floor("s"),
        }
        for name in kinds
    )
    try:
        with plain_target(path) as target:
            for name, table in {**layers, "layer_styles": styles}.items():
                pyogrio.write_dataframe(
                    table,
                    target,
                    layer=name,
                    driver="GPKG",
                    geometry_type=kinds.get(name),
                    promote_to_multi=kinds.get(name, "").startswith("Multi"),
                    dataset_options={"VERSION": "1.2"},
                    layer_options={"DESCRIPTION": description} if description else {},
                )
    except (DataLayerError, DataSourceError) as error:
        raise OSError(str(error)) from error
