"""Processing's parameters for the command line's options, and the flags for their values."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from .layers import copy_of

Option = Mapping[str, str]
SOURCE_TYPES = QgsProcessing.SourceType
_LAYERS = {
    "zones": [SOURCE_TYPES.TypeVectorPolygon, SOURCE_TYPES.TypeVectorPoint],
    "garage": [SOURCE_TYPES.TypeVectorPoint, SOURCE_TYPES.TypeVectorPolygon],
    "start": [SOURCE_TYPES.TypeVectorLine],
}
# These may be files that QGIS cannot open, or tables of the project.
_TABLES = ("od", "counts")
_ZONE_FIELDS = {"COLUMN": False, "COLUMN,...": True, "ORIGINS,DESTINATIONS": True}
# A picked layer has settled these.
_LEFT_OUT = ("zone_layer", "zone_crs")
_IN_FRONT = (
    "osm gtfs zones zone_id od counts date window day week start add fleet hours objective change "
    "max_changes time_limit cost_per_hour timetable start_date end_date weekdays periods standards"
)
_LABELS = {
    "osm": "OpenStreetMap roads",
    "gtfs": "Today's GTFS feed",
    "od": "OD matrix",
    "standards": "Service standards",
    "start": "Drawn lines",
    "add": "Add the drawn lines to today's",
    "fleet": "Buses",
    "hours": "Vehicle-hours",
    "week": "Plan the whole week",
    "change": "Largest kind of change",
    "day": "Whole day",
    "timetable": "Write trips in place of frequencies",
}
_UNITS = ("SECONDS", "MINUTES", "METRES", "PERCENT")


def options_of(command: str) -> list[Option]:
    declared = json.loads(Path(__file__).with_name("forms.json").read_text("utf-8"))[command]
    return [option for option in declared if option["name"] not in _LEFT_OUT]


def parameters_for(option: Option, command: str) -> Iterator[Any]:
    """Make the form's fields for one option."""
    name = option["name"]
    kind = option["kind"]
    key = name.upper()
    title = _LABELS.get(name, name.replace("_", " ").capitalize().replace("Od ", "OD "))
    form = option["metavar"]
    numbers = QgsProcessingParameterNumber.Type
    # A long label would push the form's buttons out of sight, so the help is a tool tip.
    is_typed = kind == "text" and form not in _ZONE_FIELDS and name not in _LAYERS
    shows_form = form in _UNITS or is_typed
    label = f"{title} ({form.lower() if form in _UNITS else form})" if shows_form else title
    if name in _LAYERS:
        made = [QgsProcessingParameterVectorLayer(key, label, _LAYERS[name], optional=True)]
    elif command == "build" and option["metavar"] in _ZONE_FIELDS:
        several = _ZONE_FIELDS[option["metavar"]]
        made = [
            QgsProcessingParameterField(
                key, label, None, "ZONES", allowMultiple=several, optional=True
            )
        ]
    elif kind == "switch":
        made = [QgsProcessingParameterBoolean(key, label, False)]
    elif kind in ("whole", "number"):
        made = [
            QgsProcessingParameterNumber(
                key, label, numbers.Integer if kind == "whole" else numbers.Double, optional=True
            )
        ]
    elif kind == "text":
        made = [QgsProcessingParameterString(key, label, optional=True)]
    else:
        made = [QgsProcessingParameterFile(key, label, optional=True)]
    if kind == "files":
        made.append(
            QgsProcessingParameterString(
                f"{key}_MORE", f"{title}: more feeds, a path a line", None, True, True
            )
        )
    if name in _TABLES:
        made.append(
            QgsProcessingParameterVectorLayer(
                f"{key}_TABLE",
                f"{title}, as a table of the project",
                [SOURCE_TYPES.TypeVector],
                optional=True,
            )
        )
    for parameter in made:
        parameter.setHelp(option["help"].removesuffix(" Repeat it for several."))
        is_of_feed = command in ("solve", "evaluate") and name in (
            "timetable",
            "start_date",
            "end_date",
            "weekdays",
            "periods",
        )
        if name not in _IN_FRONT.split() or is_of_feed or parameter.name().endswith("_MORE"):
            parameter.setFlags(
                parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced
            )
        yield parameter


def _values(
    algorithm: Any, option: Option, given: Mapping[str, Any], context: Any
) -> Iterator[str]:
    """Read what the user entered for one option. A layer is given as the path of a copy."""
    name = option["name"]
    key = name.upper()
    if (
        name in _TABLES
        and (table := algorithm.parameterAsVectorLayer(given, f"{key}_TABLE", context)) is not None
    ):
        yield copy_of(table, ".csv")
    elif name in _LAYERS:
        if (layer := algorithm.parameterAsVectorLayer(given, key, context)) is not None:
            yield copy_of(layer)
    elif isinstance(algorithm.parameterDefinition(key), QgsProcessingParameterField):
        # parameterAsFields gave way to parameterAsStrings in QGIS 3.32.
        fields = (getattr(algorithm, "parameterAsStrings", None) or algorithm.parameterAsFields)(
            given, key, context
        )
        text = io.StringIO()
        csv.writer(text, lineterminator="").writerow(fields)
        yield text.getvalue() if _ZONE_FIELDS[option["metavar"]] else "".join(fields)
    elif text_value := algorithm.parameterAsString(given, key, context):
        yield (
            str(algorithm.parameterAsInt(given, key, context))
            if option["kind"] == "whole"
            else text_value
        )
    if option["kind"] == "files":
        yield from map(
            str.strip, algorithm.parameterAsString(given, f"{key}_MORE", context).splitlines()
        )


def flags_for(
    algorithm: Any, command: str, given: Mapping[str, Any], context: Any
) -> Iterator[str]:
    """Turn a filled-in form into the command's flags."""
    for option in options_of(command):
        flag = "--" + option["name"].replace("_", "-")
        if option["kind"] != "switch":
            yield from (
                f"{flag}={value}" for value in _values(algorithm, option, given, context) if value
            )
        elif algorithm.parameterAsBoolean(given, option["name"].upper(), context):
            yield flag
