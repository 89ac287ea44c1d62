"""The Processing provider. Each algorithm is one command."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterVectorLayer,
    QgsProcessingProvider,
    QgsProcessingUtils,
    QgsSettings,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtGui import QIcon

from . import toolkit
from .forms import SOURCE_TYPES, flags_for, options_of, parameters_for
from .layers import CITY, RESULT, copy_of, with_layer_names
from .processes import is_stopped

Values = Mapping[str, Any]
ICON = str(Path(__file__).with_name("icon.svg"))


class Outputs(QObject):
    """Tells the main thread of finished files: their kind, path and city.

    Processing drops a cancelled run's.
    """

    made = pyqtSignal(str, str, str)


OUTPUTS = Outputs()


class _Algorithm(QgsProcessingAlgorithm):
    """An algorithm whose docstring is its help."""

    key = title = ""

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return " ".join((self.__doc__ or "").split())

    def createInstance(self) -> _Algorithm:
        return type(self)()


class _Command(_Algorithm):
    """Runs one of the toolkit's commands.

    Layers are copied first, in the main thread, and it then runs in the background.
    """

    command = ""

    def add_inputs(self) -> None:
        self.addParameter(
            QgsProcessingParameterFile(
                "CHANGES", "List of changes", extension="toml", optional=True
            )
        )
        self.addParameter(
            QgsProcessingParameterFile(
                "CITY", "City file. Default: that of the lines.", extension="gpkg", optional=True
            )
        )

    def add_outputs(self) -> None:
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Folder"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(
            QgsProcessingOutputVectorLayer("NETWORK", "Lines", SOURCE_TYPES.TypeVectorLine)
        )
        self.addOutput(QgsProcessingOutputFile("FEED", "GTFS feed"))

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_inputs()
        for option in options_of(self.command):
            for parameter in parameters_for(option, self.command):
                self.addParameter(parameter)
        self.addParameter(
            QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True)
        )
        self.add_outputs()

    def line_layers(self, given: Values, context: Any) -> list[Any]:
        layer = self.parameterAsVectorLayer(
            given, "START" if self.command == "solve" else "LAYER", context
        )
        return [] if layer is None else [layer]

    def sources(self, layers: list[Any]) -> list[str]:
        return [self.city, *self.networks(layers)]

    def networks(self, layers: list[Any]) -> list[str]:
        """List the paths of the layers' copies, and of any list of changes."""
        paths = [*map(copy_of, layers), *filter(None, [self.changes])]
        if not paths or (len(paths) > 1 and self.command != "compare"):
            raise QgsProcessingException("Choose either lines or a list of changes.")
        return paths

    def prepareAlgorithm(self, given: Values, context: Any, feedback: Any) -> bool:
        # An error raised here would reach the user as a traceback.
        self.refusal = ""
        self.city = ""
        self.changes = ""
        self.made_under = ""
        self.arguments = list[str]()
        try:
            if self.command != "build":
                layers = self.line_layers(given, context)
                self.changes = self.parameterAsFile(given, "CHANGES", context)
                known = (layer.customProperty(CITY, "") for layer in layers)
                self.city = self.parameterAsFile(given, "CITY", context) or next(
                    filter(None, known), ""
                )
                if not self.city:
                    raise QgsProcessingException("Choose a city file, which “Build city” makes.")
                self.arguments = self.sources(layers)
                results = (layer.customProperty(RESULT, "") for layer in layers)
                self.made_under = next(
                    (one for one in results if one and Path(one, "result.json").exists()), ""
                )
            self.arguments += flags_for(self, self.command, given, context)
        except QgsProcessingException as error:
            self.refusal = str(error)
        return True

    def processAlgorithm(self, given: Values, context: Any, feedback: Any) -> dict[str, str]:
        if self.refusal:
            raise QgsProcessingException(self.refusal)
        output = self.output(given, context)
        loads = self.parameterAsBoolean(given, "LOAD", context)
        try:
            is_done = toolkit.run_toolkit(
                [self.command, f"--output={output}", *self.arguments], feedback, self.made_under
            )
        except QgsProcessingException as error:
            if loads and "undrivable.geojson" in str(error):
                OUTPUTS.made.emit("places", str(output / "undrivable.geojson"), self.city)
            raise QgsProcessingException(with_layer_names(str(error))) from None
        if not is_done:
            # There is nothing to keep, so QGIS is to take the run as cancelled.
            feedback.cancel()
        elif is_stopped(feedback):
            feedback.pushInfo(f"Stopped early. What had been found is kept, in {output}.")
        kind, results = self.results(output, given, context) if is_done else ("", {})
        if loads and kind:
            OUTPUTS.made.emit(kind, str(output), self.city)
        return results

    def output(self, given: Values, context: Any) -> Path:
        return Path(self.parameterAsFileOutput(given, "OUTPUT", context))

    def results(self, output: Path, given: Values, context: Any) -> tuple[str, dict[str, str]]:
        """Give the kind of output, and Processing's results."""
        names = {
            "OUTPUT": "",
            "REPORT": "report.html",
            "NETWORK": "network.gpkg|layername=lines",
            "FEED": "gtfs.zip",
        }
        return "plan", {key: str(output / name) for key, name in names.items()}


class BuildCity(_Command):
    """Makes a city file from today's GTFS feed, and an OD matrix or boarding counts.

    Roads make it better.
    """

    key = "build"
    title = "Build city"
    command = "build"

    def add_inputs(self) -> None:
        """Add nothing, since all its inputs are options."""

    def add_outputs(self) -> None:
        self.addParameter(
            QgsProcessingParameterFileDestination("OUTPUT", "City file", "GeoPackage (*.gpkg)")
        )

    def results(self, output: Path, given: Values, context: Any) -> tuple[str, dict[str, str]]:
        return "city", {"OUTPUT": str(output)}


class Review(_Command):
    """Reviews today's network: each line's riders, cost and headways, and what could be better."""

    key = "review"
    title = "Review today's network"
    command = "review"

    def add_inputs(self) -> None:
        self.addParameter(QgsProcessingParameterFile("CITY", "City file", extension="gpkg"))

    def add_outputs(self) -> None:
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Folder"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Review"))

    def line_layers(self, given: Values, context: Any) -> list[Any]:
        return []

    def sources(self, layers: list[Any]) -> list[str]:
        return [self.city]

    def results(self, output: Path, given: Values, context: Any) -> tuple[str, dict[str, str]]:
        return "review", {"OUTPUT": str(output), "REPORT": str(output / "review.html")}


class Plan(_Command):
    """Chooses routes, headways and departure times.

    Cancel keeps the best plan so far. Drawn lines are where the search starts, and those with
    “locked” set keep their streets. From a list of changes, it keeps the accepted ones and plans
    the rest again.
    """

    key = "plan"
    title = "Plan"
    command = "solve"

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        try:
            from .stoppable_form import StoppableForm
        except ImportError:
            # A QGIS that has moved that form shows its own.
            return None
        return StoppableForm(self.create(), parent=parent)

    def sources(self, layers: list[Any]) -> list[str]:
        if self.changes and layers:
            raise QgsProcessingException("Start from either drawn lines or a list of changes.")
        return [self.city, f"--start={self.changes}"] if self.changes else [self.city]


class _OfLines(_Command):
    """Takes one layer of lines, or a list of changes."""

    def add_inputs(self) -> None:
        self.addParameter(
            QgsProcessingParameterVectorLayer(
                "LAYER", "Lines", [SOURCE_TYPES.TypeVectorLine], optional=True
            )
        )
        super().add_inputs()


class ScoreLines(_OfLines):
    """Puts drawn lines on streets, gives them stops, and writes every output for them.

    The layer's fields are “line” and “headway_min”. It is the whole bus network, unless it is added
    to today's lines. A list of changes can be scored in place of a layer.
    """

    key = "score"
    title = "Score drawn lines"
    command = "evaluate"


class ExportGtfs(_OfLines):
    """Writes a plan's lines, or drawn ones, as a GTFS feed."""

    key = "export"
    title = "Export GTFS"
    command = "export"

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm()
        self.removeParameter("LOAD")

    def add_outputs(self) -> None:
        self.addParameter(
            QgsProcessingParameterFileDestination("OUTPUT", "GTFS feed", "Zip (*.zip)")
        )

    def sources(self, layers: list[Any]) -> list[str]:
        return [*self.networks(layers), f"--city={self.city}"]

    def output(self, given: Values, context: Any) -> Path:
        return Path(QgsProcessingUtils.generateTempFilename("export"))

    def results(self, output: Path, given: Values, context: Any) -> tuple[str, dict[str, str]]:
        return "", {
            "OUTPUT": shutil.copyfile(
                output / "gtfs.zip", self.parameterAsFileOutput(given, "OUTPUT", context)
            )
        }


class Compare(_Command):
    """Routes the city's trips over each scenario, and sets them side by side in one report."""

    key = "compare"
    title = "Compare"
    command = "compare"

    def add_inputs(self) -> None:
        self.addParameter(
            QgsProcessingParameterMultipleLayers(
                "SCENARIOS", "Scenarios", SOURCE_TYPES.TypeVectorLine, optional=True
            )
        )
        super().add_inputs()

    def add_outputs(self) -> None:
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Folder"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def line_layers(self, given: Values, context: Any) -> list[Any]:
        return list(self.parameterAsLayerList(given, "SCENARIOS", context))

    def results(self, output: Path, given: Values, context: Any) -> tuple[str, dict[str, str]]:
        return "comparison", {"OUTPUT": str(output), "REPORT": str(output / "comparison.html")}


class SetUp(_Algorithm):
    """The work is done by the gtfs-utndp toolkit, in a Python of its own.

    Name an install that you have, or leave that blank to make one in your QGIS profile. That
    downloads its dependencies, which take about 1 GB.
    """

    key = "setup"
    title = "Set up the toolkit"

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.addParameter(
            QgsProcessingParameterFile("PROGRAM", "An existing gtfs-utndp program", optional=True)
        )
        self.addParameter(
            QgsProcessingParameterFile(
                "PYTHON", "Else Python 3.11 or later. Default: any that is found.", optional=True
            )
        )
        self.addOutput(QgsProcessingOutputString("COMMAND", "Command"))

    def processAlgorithm(self, given: Values, context: Any, feedback: Any) -> dict[str, str]:
        if program := self.parameterAsFile(given, "PROGRAM", context):
            if not Path(program).is_file():
                raise QgsProcessingException(f"{program}: there is no such program.")
            QgsSettings().setValue(toolkit.SETTING, program)
        else:
            toolkit.install(self.parameterAsFile(given, "PYTHON", context), feedback)
        if feedback.isCanceled() or not toolkit.run_toolkit(["--version"], feedback):
            return {}
        return {"COMMAND": " ".join(toolkit.find_command() or ())}


class Provider(QgsProcessingProvider):
    """`gtfs_utndp:plan` and the others."""

    def id(self) -> str:
        return "gtfs_utndp"

    def name(self) -> str:
        return "Bus network planner"

    def icon(self) -> Any:
        return QIcon(ICON)

    def loadAlgorithms(self) -> None:
        for algorithm in (BuildCity, Review, Plan, ScoreLines, Compare, ExportGtfs, SetUp):
            self.addAlgorithm(algorithm())
