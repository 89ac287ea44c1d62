"""Layers on their way to the toolkit, and its outputs on their way into the project."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsEditorWidgetSetup,
    QgsMapLayer,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtXml import QDomDocument

CITY, RESULT, SCENARIO = (f"gtfs_utndp/{name}" for name in ("city", "result", "scenario"))
# From the top of the legend down, each with whether it shows.
PLAN_LAYERS = {
    "lines": True,
    "stops_lost": True,
    "stops": False,
    "link_loads": False,
    "lines_today": False,
    "paratransit_area": False,
    "accessibility": True,
    "zones": False,
}
REVIEW_LAYERS = {
    "slow_stretches": True,
    "transfer_centres": True,
    "close_stops": False,
    "stop_boardings": False,
    "frequency": True,
    "line_figures": False,
    "shared_stretches": False,
    "no_service": False,
    "reach_today": True,
}
CITY_LAYERS = {
    "lines_today": True,
    "nodes": False,
    "links": False,
    "desire_lines": False,
    "streets": True,
    "zones": True,
}


def copy_of(layer: Any, suffix: str = ".gpkg") -> str:
    """Copy a layer for the toolkit to read.

    So any kind of layer will do, unsaved edits count, and it is never touched.
    """
    name = re.sub(r"[^\w -]+", "_", layer.name()).strip()[:60] or "layer"
    path = QgsProcessingUtils.generateTempFilename(name + suffix)
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "CSV" if suffix == ".csv" else "GPKG"
    options.fileEncoding = "UTF-8"
    options.layerName = "copy"
    # A field called fid need not be unique.
    options.layerOptions = [] if suffix == ".csv" else ["FID=row_of_copy"]
    error, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, path, QgsCoordinateTransformContext(), options
    )
    if error != QgsVectorFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"The layer {layer.name()} cannot be copied: {message}")
    return str(path)


def with_layer_names(message: str) -> str:
    """Put the layers' own names in a message, in place of the paths of their copies."""
    folder = r"[\\/]+".join(map(re.escape, re.split(r"[\\/]+", QgsProcessingUtils.tempFolder())))
    return re.sub(folder + r"[\\/]\w+[\\/]([\w -]+)\.(?:gpkg|csv)", r"\1", message)


def open_layer(path: str, table: str, title: str, properties: dict[str, str]) -> Any:
    """Open a layer in the style that its file holds."""
    layer = QgsVectorLayer(f"{path}|layername={table}", title, "ogr")
    for key, value in properties.items():
        layer.setCustomProperty(key, value)
    _offer_other_styles(layer)
    for field in ("record", "colour", "lane", "fid"):
        if (index := layer.fields().indexOf(field)) >= 0:
            layer.setEditorWidgetSetup(index, QgsEditorWidgetSetup("Hidden", {}))
    return layer


def _offer_other_styles(layer: Any) -> None:
    """Put the other styles that a layer's file holds in its Styles menu."""
    count, style_ids, _, descriptions, _ = layer.listStylesInDatabase()
    styles = layer.styleManager()
    usual = styles.currentStyle()
    # The layer's own styles come first, and the default one is the first of those.
    for style_id, name in list(zip(style_ids, descriptions))[1 : max(count, 0)]:
        document = QDomDocument()
        document.setContent(layer.getStyleFromDatabase(style_id)[0])
        styles.addStyleFromLayer(name)
        styles.setCurrentStyle(name)
        layer.importNamedStyle(
            document, QgsMapLayer.StyleCategory.Symbology | QgsMapLayer.StyleCategory.Labeling
        )
        styles.setCurrentStyle(usual)


def _hide(table_prefix: str) -> None:
    for node in QgsProject.instance().layerTreeRoot().findLayers():
        layer = node.layer()
        is_ours = layer is not None and layer.customProperty(CITY)
        if is_ours and f"layername={table_prefix}" in layer.source():
            node.setItemVisibilityChecked(False)


def hide_lines() -> None:
    """Hide the networks that are showing, since two on one map cannot be told apart."""
    _hide("lines")


def load_group(title: str, path: str, tables: dict[str, bool], properties: dict[str, str]) -> None:
    """Add some of a file's layers to the project as one group, and hide earlier plans."""
    project = QgsProject.instance()
    root = project.layerTreeRoot()
    hide_lines()
    # Their colours would show through those of the new group.
    _hide("zones")
    for earlier in root.findGroups():
        if earlier.customProperty(RESULT):
            earlier.setItemVisibilityChecked(False)
            earlier.setExpanded(False)
    group = root.insertGroup(0, title)
    for key, value in properties.items():
        group.setCustomProperty(key, value)
    for table, shows in tables.items():
        # Forms list layers with no groups, so each plan's lines are named for it.
        if table == "lines":
            name = title.replace("Plan: ", "Lines of ", 1)
        else:
            name = table.replace("_", " ").capitalize()
        if (layer := open_layer(path, table, name, properties)).isValid():
            node = group.addLayer(project.addMapLayer(layer, False))
            node.setItemVisibilityChecked(shows)
            node.setExpanded(False)


def load_outputs(kind: str, path: str, city: str) -> None:
    if kind == "city":
        load_group(f"City: {Path(path).stem}", path, CITY_LAYERS, {CITY: path})
    elif kind == "places":
        QgsProject.instance().addMapLayer(QgsVectorLayer(path, "Cannot be driven", "ogr"))
    elif kind == "review":
        layers = str(Path(path, "review.gpkg"))
        load_group(f"Review: {Path(path).name}", layers, REVIEW_LAYERS, {CITY: city})
    elif kind == "plan":
        properties = {CITY: city, RESULT: path}
        load_group(
            f"Plan: {Path(path).name}", str(Path(path, "network.gpkg")), PLAN_LAYERS, properties
        )
