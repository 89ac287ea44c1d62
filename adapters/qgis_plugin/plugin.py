"""What QGIS loads: the provider, and with a window also the panel and its action."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction, QPushButton

from .algorithms import ICON, OUTPUTS, Provider
from .layers import load_outputs
from .toolkit import find_command

TITLE = "Bus network planner"


class Plugin:
    """What QGIS holds while the plugin is loaded.

    `qgis_process`, which has no window, calls `initProcessing` alone.
    """

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Any = None
        self.panel: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .panel import Panel

        self.initProcessing()
        self.panel = Panel(self.iface)
        self.iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.panel.hide()
        self.action = QAction(QIcon(ICON), "New bus scenario", self.iface.mainWindow())
        self.action.triggered.connect(self.panel.new_scenario)
        self.iface.addToolBarIcon(self.action)
        self.iface.addPluginToVectorMenu(TITLE, self.action)
        OUTPUTS.made.connect(self._show)
        QgsProject.instance().layersAdded.connect(self.panel.watch)
        self.panel.watch(list(QgsProject.instance().mapLayers().values()))
        if find_command() is None:
            self._offer(
                "It needs the gtfs-utndp toolkit, and found none that is up to date.",
                "Set it up",
                self._set_up,
            )

    def _offer(self, text: str, label: str, action: Any) -> None:
        message = self.iface.messageBar().createMessage(TITLE, text)
        button = QPushButton(label)
        button.clicked.connect(action)
        message.layout().addWidget(button)
        self.iface.messageBar().pushWidget(message)

    def _set_up(self, *_: object) -> None:
        from qgis import processing

        processing.execAlgorithmDialog("gtfs_utndp:setup")

    def _show(self, kind: str, path: str, city: str) -> None:
        load_outputs(kind, path, city)
        pages = {"plan": "report.html", "comparison": "comparison.html", "review": "review.html"}
        if report := pages.get(kind):
            self.panel.offer_report(str(Path(path, report)))
            self._offer("The results are ready.", "Open the report", self.panel.open_report)

    def unload(self) -> None:
        if self.panel is not None:
            OUTPUTS.made.disconnect(self._show)
            QgsProject.instance().layersAdded.disconnect(self.panel.watch)
            self.iface.removeToolBarIcon(self.action)
            self.iface.removePluginVectorMenu(TITLE, self.action)
            self.iface.removeDockWidget(self.panel)
            self.panel.release()
            self.panel.deleteLater()
        QgsApplication.processingRegistry().removeProvider(self.provider)
