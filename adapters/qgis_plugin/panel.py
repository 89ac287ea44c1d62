"""The panel: a scenario to draw or a list of changes to tick, and what each edit does."""

from __future__ import annotations

from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingException,
    QgsProject,
    QgsWkbTypes,
)
from qgis.gui import QgsRubberBand
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QColor, QDesktopServices
from qgis.PyQt.QtWidgets import (
    QDockWidget,
    QFileDialog,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPlainTextEdit,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from .change_list import ChangeList
from .layers import CITY, RESULT, SCENARIO, copy_of, hide_lines, open_layer, with_layer_names
from .scoring_process import Answer, ScoringProcess
from .toolkit import NOT_FOUND, find_command

HEADINGS = ("Today", "Scenario", "Change", "Your edits")
YEAR_HEADINGS = ("Today", "Changed", "Difference")
SELECT_A_LAYER = "First select a layer that “Build city” or “Plan” made, or a scenario."


def _figure(value: float | None, like: float, sign: str = "") -> str:
    """Write a figure with as many decimals as suit the one that it stands beside."""
    if value is None:
        return ""
    decimals = 2 if like < 200 else 1
    if isinstance(like, int) or like >= 1000:
        decimals = 0
    return f"{value:{sign},.{decimals}f}" if round(value, decimals) or not sign else "0"


def _properties_of(layer: Any) -> dict[str, str]:
    """Give the city that a layer belongs to, and its plan if it has one."""
    return {key: layer.customProperty(key, "") for key in (CITY, RESULT)}


class Panel(QDockWidget):
    """Shows a scenario's figures beside today's.

    Everything of the user's is shown as plain text.
    """

    def __init__(self, iface: Any) -> None:
        super().__init__("Bus network scenario")
        self.setObjectName("gtfs_utndp_panel")
        self.iface = iface
        self.report = ""
        self.source = ("", 0.0, "")
        self.scorer: ScoringProcess | None = None
        self.scorings = 0
        """How many have been asked for. Only the latest is worth routing."""
        self.status = QLabel()
        self.table = QTableWidget(0, len(HEADINGS))
        self.notes = QPlainTextEdit()
        self.changes = ChangeList()
        self.changes_of: dict[str, str] = {}
        """The properties of the layer whose city the list is for."""
        self.changes.ticked.connect(self.score_changes)
        self.changes.saved.connect(self.score_changes)
        self.changes.currentRowChanged.connect(self._describe_change)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setWordWrap(True)
        self.status.setText(
            "Select a layer of a city or of a plan. Then copy its lines into a scenario, or open a "
            "list of changes."
        )
        self.table.setHorizontalHeaderLabels(HEADINGS)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.notes.setReadOnly(True)
        self.copy_button = QPushButton("New scenario")
        self.changes_button = QPushButton("List of changes")
        self.changes_button.clicked.connect(self.choose_changes)
        self.report_button = QPushButton("Open the last report")
        self.copy_button.clicked.connect(self.new_scenario)
        self.report_button.clicked.connect(self.open_report)
        self.report_button.setEnabled(False)
        self.setWidget(QWidget())
        column = QVBoxLayout(self.widget())
        buttons = QHBoxLayout()
        column.addLayout(buttons)
        for layout, widgets in (
            (buttons, (self.copy_button, self.changes_button, self.report_button)),
            (column, (self.status, self.changes, self.table, self.notes)),
        ):
            for widget in widgets:
                layout.addWidget(widget)
        kinds = QgsWkbTypes.GeometryType
        self.today, self.driven, self.places = (
            QgsRubberBand(iface.mapCanvas(), kind)
            for kind in (kinds.LineGeometry, kinds.LineGeometry, kinds.PointGeometry)
        )
        self.today.setColor(QColor(90, 90, 90, 150))
        self.today.setWidth(4)
        self.driven.setColor(QColor(255, 190, 0, 130))
        self.driven.setWidth(8)
        self.places.setColor(QColor("#b2182b"))

    def offer_report(self, path: str) -> None:
        self.report = path
        self.report_button.setEnabled(True)

    def open_report(self, *_: object) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(self.report))

    def _ask(self, properties: dict[str, str], request: dict[str, Any], answer: Answer) -> None:
        """Send a request to the toolkit.

        A city that has been edited or built again is loaded again.
        """
        city, result = properties[CITY], properties[RESULT]
        source = (
            city,
            Path(city).stat().st_mtime if Path(city).exists() else 0.0,
            result if Path(result, "result.json").exists() else "",
        )
        if (command := find_command()) is None:
            self._show_error({"error": NOT_FOUND})
            return
        if not (self.scorer and self.scorer.is_running and source == self.source):
            self.close_scorer()
            self.scorer = ScoringProcess(command, city, source[2])
            self.source = source
        self.scorer.ask(
            request, lambda content: (self._show_error if "error" in content else answer)(content)
        )

    def new_scenario(self, *_: object) -> None:
        """Copy the selected network's lines into a new layer, and open that for editing."""
        self.show()
        layer = self.iface.activeLayer()
        if layer is None or not (city := layer.customProperty(CITY, "")):
            self.status.setText(SELECT_A_LAYER)
            return
        result = layer.customProperty(RESULT, "")
        is_today = "layername=lines_today" in layer.source()
        source = None
        if layer.customProperty(SCENARIO):
            source = copy_of(layer)
        elif result and not is_today:
            source = str(Path(result, "network.gpkg"))
        numbered = (Path(city).with_name(f"scenario-{number}.gpkg") for number in count(1))
        target = next(path for path in numbered if not path.exists())
        self.status.setText(
            f"Loading the city, and copying {'the lines' if source else 'today’s lines'}…"
        )
        properties = {CITY: city, RESULT: result, SCENARIO: "yes"}
        self._ask(
            _properties_of(layer),
            {"copy": {"layer": source, "to": str(target)}},
            partial(self._open_scenario, properties),
        )

    def _open_scenario(self, properties: dict[str, str], content: dict[str, Any]) -> None:
        project = QgsProject.instance()
        path = content["copied"]
        layer = open_layer(
            path, "lines", Path(path).stem.replace("-", " ").capitalize(), properties
        )
        hide_lines()
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False)).setExpanded(False)
        self.iface.setActiveLayer(layer)
        layer.startEditing()
        self.score(layer)

    def watch(self, layers: list[Any]) -> None:
        """Score each scenario among some layers whenever an edit to it is saved."""
        for layer in layers:
            if layer.customProperty(SCENARIO):
                layer.afterCommitChanges.connect(self._score_sender)
            elif layer.customProperty(RESULT) and layer.source().endswith("layername=stops"):
                layer.afterCommitChanges.connect(self._warn_of_stops)

    def _warn_of_stops(self) -> None:
        self.show()
        self.status.setText(
            "An edit to a plan's stops is not applied. To remove, add or move a stop, use a list "
            "of changes, with the kind remove-stops, add-stops or move-stop."
        )

    def choose_changes(self, *_: object) -> None:
        """Open the selected plan's list of changes. For a city, ask for a file, old or new."""
        layer = self.iface.activeLayer()
        if layer is None or not layer.customProperty(CITY, ""):
            self.status.setText(SELECT_A_LAYER)
            return
        properties = _properties_of(layer)
        path = str(Path(properties[RESULT], "changes.toml"))
        if not (properties[RESULT] and Path(path).exists()) or path == self.changes.path:
            suggested = str(Path(properties[CITY]).with_name("changes.toml"))
            keep = QFileDialog.Option.DontConfirmOverwrite
            path, _filter = QFileDialog.getSaveFileName(
                self, "List of changes", suggested, "*.toml", options=keep
            )
        if path:
            self.open_changes(properties, path)

    def open_changes(self, properties: dict[str, str], path: str) -> None:
        """Show a file's changes to a layer's city, and score them whenever the file is saved."""
        self.show()
        self.changes_of = properties
        try:
            self.changes.open(path)
        except OSError as error:
            self._show_error({"error": f"{path} cannot be opened: {error.strerror}."})
            return
        self.score_changes()

    def score_changes(self, *tick: object) -> None:
        """Score the list. With a row and its state, first save that tick in the file."""
        self.status.setText(f"Scoring {Path(self.changes.path).name}…")
        self.scorings += 1
        request = {"changes": {"path": self.changes.path, "tick": tick or None}}
        self._ask(self.changes_of, request, partial(self._show_changes, self.scorings))

    def _show_changes(self, scoring: int, content: dict[str, Any]) -> None:
        self.changes.note_file()
        if scoring != self.scorings:
            return
        self._clear(YEAR_HEADINGS)
        self.changes.show_changes(content["changes"])
        for label, *cells in content["rows"]:
            self._add_row(label, cells)
        self._fit_table()
        self.notes.setPlainText("\n".join(content["notes"]))
        self.status.setText(
            f"{Path(self.changes.path).name}: {content['heading'].lower()}. Tick the changes to "
            "accept, or edit the file and save it. Choose a change to see it on the map."
        )
        self._describe_change(self.changes.currentRow())

    def _describe_change(self, row: int) -> None:
        if row >= 0:
            self._ask(self.changes_of, {"change": {"index": row}}, partial(self._show_change, row))

    def _show_change(self, row: int, content: dict[str, Any]) -> None:
        if row != self.changes.currentRow():
            return
        self._clear_map()
        self.notes.setPlainText("\n".join(content["notes"]))
        crs = QgsCoordinateReferenceSystem(content["crs"])
        self._draw(self.today, content["today"], crs)
        self._draw(self.driven, content["driven"], crs)
        for point in content["points"]:
            self.places.addGeometry(QgsGeometry.fromPointXY(QgsPointXY(*point)), crs)
        self.places.setIconSize(8)

    def _draw(self, band: Any, paths: list[Any], crs: Any) -> None:
        for points in paths:
            line = QgsGeometry.fromPolylineXY([QgsPointXY(*point) for point in points])
            band.addGeometry(line, crs)

    def _score_sender(self) -> None:
        self.score(self.sender())

    def score(self, layer: Any) -> None:
        self.show()
        self.changes.open("")
        self.status.setText(f"Scoring {layer.name()}…")
        try:
            request = {"score": {"layer": copy_of(layer), "scenario": layer.id()}}
        except QgsProcessingException as error:
            self._show_error({"error": str(error)})
            return
        self.scorings += 1
        self._ask(
            _properties_of(layer),
            request,
            partial(self._show_figures, layer.name(), layer.id(), self.scorings),
        )

    def _clear(self, headings: tuple[str, ...] = HEADINGS) -> None:
        self.table.setRowCount(0)
        self.table.setColumnCount(len(headings))
        self.table.setHorizontalHeaderLabels(headings)
        self._clear_map()

    def _clear_map(self) -> None:
        for band in (self.today, self.driven):
            band.reset(QgsWkbTypes.GeometryType.LineGeometry)
        self.places.reset(QgsWkbTypes.GeometryType.PointGeometry)

    def _show_error(self, content: dict[str, Any]) -> None:
        self._clear()
        self.status.setText("That did not work.")
        self.places.setIconSize(18)
        self.notes.setPlainText(with_layer_names(content["error"]))
        for point in content.get("places", ()):
            self.places.addGeometry(
                QgsGeometry.fromPointXY(QgsPointXY(*point)),
                QgsCoordinateReferenceSystem("EPSG:4326"),
            )

    def _show_figures(
        self, name: str, scenario: str, scoring: int, content: dict[str, Any]
    ) -> None:
        self._clear()
        self.status.setText(f"{name}, in the model. Save an edit to score it again.")
        self.notes.setPlainText("\n".join(content["notes"]) or "It keeps every rule.")
        self._add_rows(content["rows"])
        self._draw(self.driven, content["driven"], QgsCoordinateReferenceSystem(content["crs"]))
        if content["has_reach"] and self.scorer and scoring == self.scorings:
            self.status.setText(f"{name}, in the model. Finding what is within reach…")
            self.scorer.ask(
                {"reach": {"scenario": scenario}}, partial(self._show_reach, name, scoring)
            )

    def _show_reach(self, name: str, scoring: int, content: dict[str, Any]) -> None:
        if scoring != self.scorings:
            return
        self.status.setText(f"{name}. Save an edit to score it again.")
        if "error" in content:
            self.notes.appendPlainText(content["error"])
        else:
            self._add_rows(content["rows"])

    def _add_rows(self, rows: list[list[Any]]) -> None:
        for label, today, first, now in rows:
            changes = (None if before is None else now - before for before in (today, first))
            totals = [_figure(today, now), _figure(now, now)]
            self._add_row(label, [*totals, *(_figure(one, now, "+") for one in changes)])
        self._fit_table()

    def _add_row(self, label: str, cells: list[str]) -> None:
        row = self.table.rowCount()
        self.table.insertRow(row)
        self.table.setVerticalHeaderItem(row, QTableWidgetItem(label))
        for column, text in enumerate(cells):
            item = QTableWidgetItem(text)
            self.table.setItem(row, column, item)
            item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def _fit_table(self) -> None:
        across = self.table.horizontalHeader()
        down = self.table.verticalHeader()
        frame = 2 * self.table.frameWidth()
        self.table.resizeColumnsToContents()
        self.table.setMinimumWidth(down.sizeHint().width() + across.length() + frame)
        self.table.setFixedHeight(across.sizeHint().height() + down.length() + frame)

    def close_scorer(self) -> None:
        if self.scorer:
            self.scorer.close()
        self.scorer = None

    def release(self) -> None:
        self.close_scorer()
        for band in (self.today, self.driven, self.places):
            self.iface.mapCanvas().scene().removeItem(band)
