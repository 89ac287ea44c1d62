"""What a planner does in QGIS. It runs inside QGIS, in the folder that `qgis_launch.py` has
prepared.
"""

import json
import os
import sys
import time
import traceback
from pathlib import Path

import pyplugin_installer
from qgis import processing, utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QProgressBar, QTextEdit

FOLDER = Path.cwd()
PROJECT = QgsProject.instance()
iface = utils.iface
errors = []
CHECKED = Qt.CheckState.Checked


def wait_until(condition, seconds=600):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end and not errors, "waited in vain"
        QgsApplication.processEvents()
        time.sleep(0.005)


def wait_a_moment():
    end = time.monotonic() + 0.7
    wait_until(lambda: time.monotonic() > end and not iface.mapCanvas().isDrawing())


def screenshot(name, widget=None):
    wait_a_moment()
    (widget or iface.mainWindow()).grab().save(str(FOLDER / f"{name}.png"))


def install():
    iface.mainWindow().resize(1300, 820)
    for dock in iface.mainWindow().findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    pyplugin_installer.instance().installFromZipFile(str(FOLDER / "plugin.zip"))
    return utils.plugins["gtfs_utndp_qgis"].panel


def run_form(name, values, picture=None, cancel_at_percent=None):
    """Open an algorithm's form and press Run. Give its results and its log."""
    form = processing.createAlgorithmDialog(f"gtfs_utndp:{name}", values)
    form.resize(760, 740)
    form.show()
    if picture:
        screenshot(picture, form)
    form.runButton().click()
    log = form.findChild(QTextEdit, "txtLog")
    if cancel_at_percent:
        bar = form.findChild(QProgressBar, "progressBar")
        wait_until(lambda: "Searching" in log.toPlainText() and bar.value() >= cancel_at_percent)
        form.cancelButton().click()
    wait_until(lambda: not form.cancelButton().isEnabled())
    outcome = dict(form.results()), log.toPlainText()
    form.close()
    utils.plugins["processing"].resultsDock.hide()
    wait_a_moment()
    return outcome


def groups():
    return {
        group.name(): {node.name(): node.layer().renderer().type() for node in group.findLayers()}
        for group in PROJECT.layerTreeRoot().findGroups()
    }


def figures(panel):
    """Once the panel has its answer: by row, the cells; and the notes."""
    wait_until(lambda: not panel.status.text().endswith("…"))
    table = panel.table
    rows = {
        table.verticalHeaderItem(row).text(): [
            table.item(row, column).text() for column in range(table.columnCount())
        ]
        for row in range(table.rowCount())
    }
    return {
        "rows": rows,
        "notes": panel.notes.toPlainText(),
        "places": panel.places.numberOfVertices(),
    }


def drawn(layer, clicks, crs):
    shape = QgsGeometry.fromMultiPolylineXY([[QgsPointXY(*click) for click in clicks]])
    shape.transform(QgsCoordinateTransform(QgsCoordinateReferenceSystem(crs), layer.crs(), PROJECT))
    return shape


def redraw(layer, name, clicks, crs):
    """Give a line a new shape, or add it, and save."""
    layer.startEditing()
    if row := next((row for row in layer.getFeatures() if row["line"] == name), None):
        layer.changeGeometry(row.id(), drawn(layer, clicks, crs))
    else:
        row = QgsFeature(layer.fields())
        row["line"] = name
        row["headway_min"] = 20
        row.setGeometry(drawn(layer, clicks, crs))
        layer.addFeature(row)
    assert layer.commitChanges(False)


def refusal(name, values):
    try:
        processing.run(f"gtfs_utndp:{name}", values)
    except QgsProcessingException as error:
        return str(error)


def plan_and_export_as_a_model(city, feed):
    """As the model designer would join them."""
    model = QgsProcessingModelAlgorithm("model")
    source = QgsProcessingModelChildParameterSource
    for name, values in (
        ("plan", {"ITERATIONS": 300, "FLEET": "12", "LOAD": False}),
        ("export", {"OUTPUT": feed}),
    ):
        step = QgsProcessingModelChildAlgorithm(f"gtfs_utndp:{name}")
        step.setChildId(name)
        for key, value in {"CITY": city, **values}.items():
            step.addParameterSources(key, [source.fromStaticValue(value)])
        if name == "export":
            step.addParameterSources("LAYER", [source.fromChildOutput("plan", "NETWORK")])
        model.addChildAlgorithm(step)
    return processing.run(model, {})["CHILD_RESULTS"]["export"]["OUTPUT"]


def listed(panel):
    """Once the panel has its answer: its figures, and each change with whether it is ticked."""
    shown = figures(panel)
    items = map(panel.changes.item, range(panel.changes.count()))
    return shown | {"changes": [(one.text(), one.checkState() == CHECKED) for one in items]}


def save_question(panel, text):
    """Save the panel's list as a text editor would, and wait until the panel has noticed."""
    scorings = panel.scorings
    Path(panel.changes.path).write_text(text, "utf-8")
    wait_until(lambda: panel.scorings > scorings)


def accept_part_of(planned, panel, city):
    """Reject a plan's first change, look at it, export the rest, and then ask a question."""
    iface.setActiveLayer(planned)
    panel.changes_button.click()
    seen = {"all": listed(panel)}
    panel.changes.item(0).setCheckState(Qt.CheckState.Unchecked)
    seen["part"] = listed(panel)
    notes = panel.notes.toPlainText()
    panel.changes.setCurrentRow(0)
    wait_until(lambda: panel.notes.toPlainText() != notes)
    seen["chosen"] = panel.notes.toPlainText(), panel.today.numberOfVertices()
    iface.messageBar().clearWidgets()
    screenshot("10-changes")
    changes = {**city, "CHANGES": panel.changes.path}
    processing.run("gtfs_utndp:score", {**changes, "LOAD": False, "OUTPUT": str(FOLDER / "part")})
    seen["both"] = refusal(
        "export", {**changes, "LAYER": planned, "OUTPUT": str(FOLDER / "no.zip")}
    )
    panel.open_changes(panel.changes_of, str(FOLDER / "question.toml"))
    seen["empty"] = listed(panel)
    save_question(panel, '[[change]]\nkind = "drop"\nline = "4"')
    seen["question"] = listed(panel)
    return seen


def time_questions(city, questions):
    """Seconds until an empty list has its figures, and then from saving each question."""
    panel = install()
    started_at = time.perf_counter()
    properties = {"gtfs_utndp/city": city, "gtfs_utndp/result": ""}
    panel.open_changes(properties, str(FOLDER / "question.toml"))
    seconds = []
    for text in [None, *questions]:
        if text:
            started_at = time.perf_counter()
            save_question(panel, text)
        assert figures(panel)["rows"], panel.notes.toPlainText()
        seconds.append(time.perf_counter() - started_at)
    return seconds


def walk_through(town, crs, clicks, far_away, awkward_name):
    panel = install()
    seen = {"version": Qgis.version()}
    zones = PROJECT.addMapLayer(QgsVectorLayer(town["zones"], "Census zones"))
    inputs = {
        "OSM": town["osm"],
        "GTFS": town["gtfs"],
        "OD": town["od"],
        "ZONES": zones.id(),
        "ZONE_ID": "zone_id",
    }
    seen["build"] = run_form("build", {**inputs, "OUTPUT": str(FOLDER / "town.gpkg")}, "1-build")
    PROJECT.removeMapLayer(zones)
    PROJECT.setCrs(QgsCoordinateReferenceSystem(crs))
    iface.mapCanvas().zoomToFullExtent()
    screenshot("2-city")

    city = {"CITY": str(FOLDER / "town.gpkg")}
    reviewed = {**city, "STANDARDS": "town/standards.toml", "OUTPUT": str(FOLDER / "review")}
    seen["review"] = run_form("review", reviewed)
    iface.messageBar().clearWidgets()
    screenshot("2-review")
    PROJECT.layerTreeRoot().findGroup("Review: review").setItemVisibilityChecked(False)
    PROJECT.layerTreeRoot().findGroup("Review: review").setExpanded(False)
    cancelled = {**city, "TIME_LIMIT": 400, "OUTPUT": str(FOLDER / "cancelled")}
    seen["cancelled"] = run_form("plan", cancelled, cancel_at_percent=1)
    costed = {
        **city,
        "ITERATIONS": 30_000,
        "WORKERS": 2,
        "COST_PER_HOUR": 90,
        "OUTPUT": str(FOLDER / "plan"),
    }
    seen["plan"] = run_form("plan", costed, "3-plan-form")
    iface.messageBar().clearWidgets()
    screenshot("4-plan")

    planned = PROJECT.layerTreeRoot().findGroup("Plan: plan").findLayers()[0].layer()
    usual_style = planned.styleManager().currentStyle()
    planned.styleManager().setCurrentStyle("By frequency")
    seen["by_frequency"] = [item.label() for item in planned.renderer().legendSymbolItems()]
    screenshot("4-frequency")
    planned.styleManager().setCurrentStyle(usual_style)
    iface.setActiveLayer(planned)
    utils.plugins["gtfs_utndp_qgis"].action.trigger()
    seen["copied"] = figures(panel)
    scenario = iface.activeLayer()
    name = next(scenario.getFeatures())["line"]
    redraw(scenario, name, far_away, crs)
    seen["undrivable"] = figures(panel)
    screenshot("5-undrivable")
    seen["refused"] = refusal(
        "score", {"LAYER": scenario, "LOAD": False, "OUTPUT": str(FOLDER / "refused")}
    )
    redraw(scenario, name, clicks, crs)
    seen["edited"] = figures(panel)
    screenshot("6-edited")
    redraw(scenario, awkward_name, far_away, crs)
    seen["awkward"] = figures(panel)
    scenario.deleteFeatures(
        [row.id() for row in scenario.getFeatures() if row["line"] == awkward_name]
    )
    assert scenario.commitChanges() and figures(panel) == seen["edited"]

    seen["score"] = run_form(
        "score", {"LAYER": scenario.id(), "OUTPUT": str(FOLDER / "scored")}, "7-score-form"
    )
    screenshot("8-scored")
    both = [planned.id(), scenario.id()]
    seen["compare"] = run_form("compare", {"SCENARIOS": both, "OUTPUT": str(FOLDER / "compared")})
    seen["export"] = run_form(
        "export", {"LAYER": scenario.id(), "OUTPUT": str(FOLDER / "feed.zip")}, "9-export"
    )
    seen["model"] = plan_and_export_as_a_model(city["CITY"], str(FOLDER / "model.zip"))
    seen |= {"groups": groups(), "report": panel.report}
    seen |= accept_part_of(planned, panel, city)
    assert utils.unloadPlugin("gtfs_utndp_qgis")
    return seen | {"python": sys.version}


def time_edits(city, crs, edits):
    """Seconds until a copy of today's lines has its figures, and then from saving each edit to the
    headway model's.
    """
    panel = install()
    sys.modules["gtfs_utndp_qgis.layers"].load_outputs("city", city, "")
    iface.setActiveLayer(PROJECT.mapLayersByName("Lines today")[0])
    iface.mapCanvas().zoomToFullExtent()
    seconds = []
    for edit in [None, *edits]:
        started_at = time.perf_counter()
        redraw(iface.activeLayer(), *edit, crs) if edit else panel.new_scenario()
        wait_until(lambda: not panel.status.text().startswith(("Loading", "Scoring")))
        seconds.append(time.perf_counter() - started_at)
        assert figures(panel)["rows"], panel.notes.toPlainText()
    screenshot("panel")
    return seconds


def main():
    task = json.loads((FOLDER / "task.json").read_text())
    returned = None
    # QGIS would show each in a window, and wait.
    sys.excepthook = lambda *error: errors.append("".join(traceback.format_exception(*error)))
    try:
        returned = globals()[task["function"]](**task["arguments"])
    except Exception:
        errors.append(traceback.format_exc())
        iface.mainWindow().grab().save(str(FOLDER / "failed.png"))
    (FOLDER / "seen.json").write_text(json.dumps({"returned": returned, "errors": errors}))
    os._exit(0)


QTimer.singleShot(0, main)
