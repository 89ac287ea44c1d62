"""The panel: an editable scenario, and what each saved edit does."""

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

from .layers import CITY, RESULT, SCENARIO, copy_of, hide_lines, open_layer, with_layer_names
from .scoring_process import Answer, ScoringProcess
from .toolkit import NOT_FOUND, find_command

HEADINGS = ("Today", "Scenario", "Change", "Your edits")


def _figure(value: float | None, like: float, sign: str = "") -> str:
    """Write a figure with as many decimals as suit the one that it stands beside."""
    if value is None:
        return ""
    decimals = 2 if like < 200 else 1
    if isinstance(like, int) or like >= 1000:
        decimals = 0
    return f"{value:{sign},.{decimals}f}" if round(value, decimals) or not sign else "0"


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
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setWordWrap(True)
        self.status.setText(
            "Select a layer of a city or of a plan, and copy its lines into a scenario."
        )
        self.table.setHorizontalHeaderLabels(HEADINGS)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.notes.setReadOnly(True)
        self.copy_button = QPushButton("New scenario")
        self.report_button = QPushButton("Open the last report")
        self.copy_button.clicked.connect(self.new_scenario)
        self.report_button.clicked.connect(self.open_report)
        self.report_button.setEnabled(False)
        self.setWidget(QWidget())
        column = QVBoxLayout(self.widget())
        buttons = QHBoxLayout()
        column.addLayout(buttons)
        for layout, widgets in (
            (buttons, (self.copy_button, self.report_button)),
            (column, (self.status, self.table, self.notes)),
        ):
            for widget in widgets:
                layout.addWidget(widget)
        kinds = QgsWkbTypes.GeometryType
        self.driven, self.places = (
            QgsRubberBand(iface.mapCanvas(), kind)
            for kind in (kinds.LineGeometry, kinds.PointGeometry)
        )
        self.driven.setColor(QColor(255, 190, 0, 130))
        self.driven.setWidth(8)
        self.places.setColor(QColor("#b2182b"))
        self.places.setIconSize(18)

    def offer_report(self, path: str) -> None:
        self.report = path
        self.report_button.setEnabled(True)

    def open_report(self, *_: object) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(self.report))

    def _ask(self, layer: Any, request: dict[str, Any], answer: Answer) -> None:
        """Send a request to the toolkit.

        A city that has been edited or built again is loaded again.
        """
        city = layer.customProperty(CITY, "")
        result = layer.customProperty(RESULT, "")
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
            self.status.setText(
                "First select a layer that “Build city” or “Plan” made, or a scenario."
            )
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
            layer,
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

    def _score_sender(self) -> None:
        self.score(self.sender())

    def score(self, layer: Any) -> None:
        self.show()
        self.status.setText(f"Scoring {layer.name()}…")
        try:
            request = {"score": {"layer": copy_of(layer), "scenario": layer.id()}}
        except QgsProcessingException as error:
            self._show_error({"error": str(error)})
            return
        self.scorings += 1
        self._ask(
            layer, request, partial(self._show_figures, layer.name(), layer.id(), self.scorings)
        )

    def _clear(self) -> None:
        self.table.setRowCount(0)
        self.driven.reset(QgsWkbTypes.GeometryType.LineGeometry)
        self.places.reset(QgsWkbTypes.GeometryType.PointGeometry)

    def _show_error(self, content: dict[str, Any]) -> None:
        self._clear()
        self.status.setText("That did not work.")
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
        for points in content["driven"]:
            line = QgsGeometry.fromPolylineXY([QgsPointXY(*point) for point in points])
            self.driven.addGeometry(line, QgsCoordinateReferenceSystem(content["crs"]))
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
            row = self.table.rowCount()
            self.table.insertRow(row)
            self.table.setVerticalHeaderItem(row, QTableWidgetItem(label))
            changes = (None if before is None else now - before for before in (today, first))
            for column, text in enumerate(
                [
                    _figure(today, now),
                    _figure(now, now),
                    *(_figure(one, now, "+") for one in changes),
                ]
            ):
                item = QTableWidgetItem(text)
                self.table.setItem(row, column, item)
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self._fit_table()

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
        for band in (self.driven, self.places):
            self.iface.mapCanvas().scene().removeItem(band)
