"""Default styles, in QGIS's QML. Built as a tree, so that a name is never read as markup."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd

from ...analysis.grid import change_classes, reach_classes
from ...analysis.headways import CLASS_SLACK, FREQUENCY_CLASSES

LANE_MM = 0.9
MM_PER_PIXEL = 0.3
LONGEST_HEADWAY_MINUTES = 1e4
# By status: the colour of each part of the paratransit area, and what it is called.
PARATRANSIT_PARTS = {
    "kept": ("#c9ced6", "In the area today and in the plan"),
    "lost": ("#b2182b", "Leaves the area"),
    "gained": ("#2166ac", "Joins the area"),
}
# Minutes gained, from a loss in red to a gain in blue.
GAIN_CLASSES = (
    (-1e6, -5, "#b2182b", "loses over 5 min"),
    (-5, -1, "#f4a582", "loses 1–5 min"),
    (-1, 1, "#e8e8e8", "within 1 min"),
    (1, 5, "#92c5de", "gains 1–5 min"),
    (5, 1e6, "#2166ac", "gains over 5 min"),
)
# By layer: the field by whose size its points or lines are drawn, and their colour.
_SIZED_POINTS = {
    "stop_boardings": ("boardings", "#2166ac"),
    "no_service": ("total", "#e69f00"),
    "unserved_demand": ("trips_per_hour", "#e7298a"),
}
_SIZED_LINES = {
    "line_figures": ("boardings_per_platform_hour", "#17549c"),
    "shared_stretches": ("line_count", "#8e44ad"),
    "desire_lines": ("trips_per_hour", "#7570b3"),
}
Class = tuple[dict[str, str], Element]


def style_of(name: str, table: pd.DataFrame) -> str:
    """Write the default style of a layer, by its name."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling")
    match name:
        case "lines" | "lines_today":
            dashes = "dash" if name == "lines_today" and "status" in table else "solid"
            classes = [
                (
                    {"value": row.line, "label": row.line},
                    _line(row.colour, 0.8, offset=row.lane * LANE_MM, line_style=dashes),
                )
                for row in table.itertuples()
            ]
            # A line that the user adds must show too.
            others = []
            if "locked" in table:
                others = [({"value": "", "label": "other"}, _line("#d32f2f", 0.8))]
            _classify(root, "categorizedSymbol", "line", classes + others)
            _label(root, "line")
        case "link_loads":
            classes = [
                (span, _line("#d95f02", 0.3 + 0.6 * step, offset=0.2 + 0.3 * step))
                for step, span in _steps(table.passengers_per_hour)
            ]
            _classify(root, "graduatedSymbol", "passengers_per_hour", classes)
        case _ if name in _SIZED_LINES and _is_known(table[_SIZED_LINES[name][0]]):
            field, colour = _SIZED_LINES[name]
            classes = [
                (span, _line(colour, 0.2 + 0.6 * step)) for step, span in _steps(table[field])
            ]
            _classify(root, "graduatedSymbol", field, classes)
        case _ if name in _SIZED_POINTS and _is_known(table[_SIZED_POINTS[name][0]]):
            field, colour = _SIZED_POINTS[name]
            classes = [(span, _marker(colour, 1.5 + step)) for step, span in _steps(table[field])]
            _classify(root, "graduatedSymbol", field, classes)
        case "frequency":
            return frequency_style()
        case "slow_stretches":
            _classify(root, "singleSymbol", "", [({}, _line("#b2182b", 1.6))])
            _label(root, "rank")
        case "reach_today":
            classes = [
                (
                    {"lower": str(low), "upper": str(high), "label": f"{label} within 45 minutes"},
                    _fill(colour, outline_style="no"),
                )
                for low, high, colour, label in reach_classes(table.today_45_min.to_numpy())
            ]
            _classify(root, "graduatedSymbol", "today_45_min", classes)
        case "stops" if "boardings_per_hour" in table:
            classes = [
                (span, _marker("#ffffff", 1.2 + 0.9 * step))
                for step, span in _steps(table.boardings_per_hour)
            ]
            _classify(root, "graduatedSymbol", "boardings_per_hour", classes)
        case "zones" if "gain_min" in table:
            classes = [
                ({"lower": str(low), "upper": str(high), "label": label}, _fill(colour))
                for low, high, colour, label in GAIN_CLASSES
            ]
            _classify(root, "graduatedSymbol", "gain_min", classes)
        case "accessibility":
            scale = change_classes(table.today_45_min.to_numpy(), table.people.to_numpy())
            classes = [
                (
                    {"lower": str(low), "upper": str(high), "label": f"{label} within 45 minutes"},
                    _fill(colour, outline_style="no"),
                )
                for low, high, colour, label in scale
            ]
            for _, symbol in classes:
                symbol.set("alpha", "0.8")
            _classify(root, "graduatedSymbol", "change_45_min", classes)
        case "paratransit_area":
            classes = [
                ({"value": status, "label": label}, _fill(colour))
                for status, (colour, label) in PARATRANSIT_PARTS.items()
            ]
            _classify(root, "categorizedSymbol", "status", classes)
        case "zones":
            field = "cost_min" if "cost_min" in table else "trips_from"
            greens = ("#f7fcf5", "#d3eecd", "#98d594", "#4bb062", "#157f3b")
            _classify(
                root,
                "graduatedSymbol",
                field,
                [(span, _fill(greens[step])) for step, span in _steps(table[field])],
            )
        case "nodes":
            classes = [
                ({"value": "1", "label": "terminal"}, _marker("#1b9e77", 2.4)),
                ({"value": "0", "label": "other"}, _marker("#ffffff", 1.8)),
            ]
            _classify(root, "categorizedSymbol", 'if("terminal", 1, 0)', classes)
        case _:
            plain = {
                "stops": _marker("#ffffff", 1.2),
                "places": _marker("#7570b3", 1.6),
                "node_fit": _marker("#d95f02", 1.6),
                "stop_boardings": _marker("#ffffff", 1.2),
                "close_stops": _marker("#d95f02", 1.8),
                "transfer_centres": _marker("#1c2430", 3.2),
                "stops_lost": _marker("#b2182b", 1.8),
                "links": _line("#666666", 0.3),
                "streets": _line("#cccccc", 0.15),
            }
            _classify(root, "singleSymbol", "", [({}, plain.get(name, _line("#1f78b4", 0.3)))])
    return tostring(root, "unicode")


def frequency_style() -> str:
    """Write a style that colours lines by their shortest headway, with the most frequent on top."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology|Labeling")
    classes = []
    lower = 0.0
    for place, own in enumerate(FREQUENCY_CLASSES):
        upper = min(own.longest_minutes * (1 + CLASS_SLACK), LONGEST_HEADWAY_MINUTES)
        symbol = _line(own.colour, own.width * MM_PER_PIXEL)
        symbol[0].set("pass", str(len(FREQUENCY_CLASSES) - place))
        classes.append(({"lower": str(lower), "upper": str(upper), "label": own.label}, symbol))
        lower = upper
    _classify(root, "graduatedSymbol", "headway_min", classes)
    root[0].set("symbollevels", "1")
    _label(root, "line")
    return tostring(root, "unicode")


def _is_known(values: pd.Series) -> bool:
    """Say whether a field can be drawn by size. A city with no demand has only blanks in some."""
    return bool(values.empty or values.notna().any())


def _steps(values: pd.Series) -> list[tuple[int, dict[str, str]]]:
    """Make five classes up to the largest value, narrower at the low end, where most values lie."""
    top = float(values.max()) * 1.001 if (values > 0).any() else 1.0
    bounds = [top * (step / 5) ** 2 for step in range(6)]
    labels = [f"{bound:,.0f}" if bound >= 10 else f"{bound:.2g}" for bound in bounds]
    return [
        (
            step,
            {
                "lower": str(bounds[step]),
                "upper": str(bounds[step + 1]),
                "label": "–".join(labels[step : step + 2]),
            },
        )
        for step in range(5)
    ]


def _symbol(kind: str, layer_class: str, **options: object) -> Element:
    symbol = Element("symbol", type=kind, alpha="0.5" if kind == "fill" else "1")
    values = SubElement(
        SubElement(symbol, "layer", {"class": layer_class, "enabled": "1"}), "Option", type="Map"
    )
    for name, value in options.items():
        if name.endswith("color"):
            text = ",".join(map(str, [*bytes.fromhex(str(value)[1:]), 255]))
        else:
            text = str(value)
        SubElement(values, "Option", name=name, value=text, type="QString")
    return symbol


def _line(colour: str, width_mm: float, **options: object) -> Element:
    return _symbol(
        "line",
        "SimpleLine",
        line_color=colour,
        line_width=width_mm,
        capstyle="round",
        joinstyle="round",
        **options,
    )


def _marker(colour: str, size_mm: float) -> Element:
    return _symbol(
        "marker", "SimpleMarker", name="circle", color=colour, outline_color="#333333", size=size_mm
    )


def _fill(colour: str, **options: object) -> Element:
    return _symbol(
        "fill", "SimpleFill", color=colour, outline_color="#ffffff", outline_width=0.15, **options
    )


def _classify(root: Element, kind: str, field: str, classes: Sequence[Class]) -> None:
    renderer = SubElement(root, "renderer-v2", type=kind, attr=field)
    group, member = ("ranges", "range") if kind == "graduatedSymbol" else ("categories", "category")
    members = SubElement(renderer, group)
    symbols = SubElement(renderer, "symbols")
    for number, (attributes, symbol) in enumerate(classes):
        SubElement(members, member, attributes, symbol=str(number), render="true")
        symbol.set("name", str(number))
        symbols.append(symbol)


def _label(root: Element, field: str) -> None:
    root.set("labelsEnabled", "1")
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    text = SubElement(
        settings,
        "text-style",
        fieldName=field,
        isExpression="0",
        fontSize="9",
        fontWeight="75",
        textColor="30,30,30,255",
        textOpacity="1",
        allowHtml="0",
    )
    SubElement(
        text,
        "text-buffer",
        bufferDraw="1",
        bufferSize="0.8",
        bufferSizeUnits="MM",
        bufferColor="255,255,255,255",
        bufferOpacity="1",
    )
    SubElement(
        settings,
        "placement",
        placement="2",
        placementFlags="1",
        repeatDistance="90",
        repeatDistanceUnits="MM",
    )
    SubElement(settings, "rendering", drawLabels="1")
