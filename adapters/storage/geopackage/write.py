"""Writing layers, each with its default style."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ...common.gdal_paths import plain_target
from .styles import frequency_style, style_of

FREQUENCY_STYLE = "By frequency"
# A layer with no rows has no shapes to tell its type by.
_GEOMETRY_TYPES = {
    "Point": (
        *("nodes", "places", "node_fit", "stops", "stops_lost", "unserved_demand"),
        *("stop_boardings", "close_stops", "transfer_centres", "no_service"),
    ),
    "LineString": (
        *("links", "streets", "patterns_today", "link_loads", "desire_lines"),
        *("frequency", "slow_stretches", "shared_stretches"),
    ),
    "MultiLineString": ("lines", "lines_today", "line_figures"),
    "Polygon": ("accessibility", "reach_today"),
    "MultiPolygon": ("zones", "paratransit_area"),
}


def write_layers(path: Path, layers: Mapping[str, pd.DataFrame], description: str = "") -> None:
    """Write layers and their styles into a new file.

    It is of version 1.2, since older QGIS warns of later ones.
    """
    kinds = {
        name: kind for kind, names in _GEOMETRY_TYPES.items() for name in names if name in layers
    }
    named = [(name, name, style_of(name, layers[name])) for name in kinds]
    named += [
        (name, FREQUENCY_STYLE, frequency_style())
        for name in kinds
        if "headway_min" in layers[name] and name != "frequency"
    ]
    styles = pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": name,
            "f_geometry_column": "geom",
            "styleName": style_name,
            "styleQML": style,
            "styleSLD": "",
            "useAsDefault": style_name == name,
            "description": "Default style" if style_name == name else style_name,
            "owner": "",
            "ui": "",
            # QGIS sorts by this, and finds no style without it.
            "update_time": pd.Timestamp.now("UTC").floor("s"),
        }
        for name, style_name, style in named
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
