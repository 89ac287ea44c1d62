"""Filling in the report's template."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import distribution
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Line
from gtfs_utndp.result import measure_rows

from ...city.city import City
from ...city.street_router import DrawnPattern
from ...common.clock import format_window
from ...plan.changes import list_changes
from ...plan.check_text import check_cautions, check_rows, group_warnings, reach_change_percent
from ...plan.costs import cost_unit
from ...plan.findings import opening, riders_sentence, service_rows, warnings_of, who_loses
from ...plan.layers import MappedPlan
from ...plan.styling import DrawnLine, front_measure, front_point, map_colours
from ..geopackage.styles import GAIN_CLASSES
from .templates import own_file, template
from .timetables import buses_in_service, line_timetables

# Read as files: importing uplot would load IPython.
_LIBRARIES = {
    "xstatic-leaflet": (
        "xstatic/pkg/leaflet/data/leaflet.js",
        "xstatic/pkg/leaflet/data/leaflet.css",
    ),
    "uplot-python": ("uplot/static/uPlot.iife.js", "uplot/static/uPlot.min.css"),
}
MAX_STREETS = 20_000
ZONES_LISTED = 10
# How far shapes are simplified, to keep the page small.
LINE_TOLERANCE_METRES, STREET_TOLERANCE_METRES, ZONE_TOLERANCE_METRES = 4, 6, 15


def report_html(plan: MappedPlan, settings: Mapping[str, object]) -> str:
    """Write the report as one page, with its scripts, styles and data inside it."""
    city = plan.city
    result = plan.searched()

    sources = [
        [Path(str(distribution(name).locate_file(path))).read_text("utf-8") for path in paths]
        for name, paths in _LIBRARIES.items()
    ]
    scripts = [re.sub(r"//# sourceMappingURL=.*", "", script) for script, _ in sources]
    scored = [plan.today, result.best] if plan.today else [result.best]
    check = plan.check
    lines = [drawn.line for drawn in (*plan.drawn, *plan.drawn_today)]
    staying = {drawn.line.name for drawn in plan.drawn if drawn.line.timetabled or drawn.line.fixed}
    colours = map_colours(sorted(lines, key=lambda line: line.name in staying))
    zones = plan.zones.dropna(subset="gain_min").sort_values("gain_min") if plan.today else None
    return template("report.html").render(
        curve=plan.budget_curve,
        total_name=city.total_name,
        days=_day_rows(plan),
        about=city.about,
        is_city=city.instance.is_city,
        window="the year" if city.about.days else format_window(city.about.window),
        result=result,
        opening=opening(plan),
        check=check,
        poor_fit=city.fit.warning,
        fit=city.fit.describe(),
        fit_plots=_fit_plots(city),
        riders=riders_sentence(plan),
        check_cautions=check_cautions(check) if check else [],
        check_rows=check_rows(check) if check else [],
        group_warnings=group_warnings(check) if check else [],
        gave_way=bool(plan.scored.conceded),
        protections=result.describe_protections(),
        changes=list_changes(plan),
        colours=colours,
        tiles=None if city.about.schematic else settings.get("tiles"),
        caveats=plan.caveats,
        has_today=plan.today is not None,
        measures=[*measure_rows(*scored), *service_rows(plan)],
        who_loses=who_loses(plan),
        lines=plan.line_table.to_dict("records"),
        cost_unit=cost_unit(plan.scored),
        periods=_period_rows(plan),
        zone_lists={}
        if zones is None
        else {
            "Zones that lose most": zones[zones.gain_min < 0].head(ZONES_LISTED).to_dict("records"),
            "Zones that gain most": zones[zones.gain_min > 0][::-1]
            .head(ZONES_LISTED)
            .to_dict("records"),
        },
        stops_lost=plan.stops_lost.to_dict("records") if plan.today else [],
        gain_classes=GAIN_CLASSES,
        warnings=warnings_of(plan),
        log=[line for line in city.log.lines() if not line.startswith("Warning")],
        trips=city.figures() if city.instance.is_city else None,
        search=result.describe_search().split("\n"),
        settings={**asdict(result.best.model), **settings},
        data=_data(plan, colours, staying) | {"tiles": settings.get("tiles")},
        styles="\n".join([*(style for _, style in sources), own_file("report.css")]),
        scripts=[*scripts, own_file("report.js")],
    )


def _day_rows(plan: MappedPlan) -> list[dict[str, Any]]:
    if not (plan.city.about.days and plan.today and plan.check):
        return []
    figures = (one.to_dict()["day"]["days"] for one in (plan.today, plan.scored))
    return [
        {"today": today, "plan": own, "check": check, "reach_percent": reach_change_percent(check)}
        for today, own, check in zip(*figures, plan.check["days"], strict=True)
    ]


def _budget_data(plan: MappedPlan) -> dict[str, Any] | None:
    if not (curve := plan.budget_curve):
        return None
    unit = "Cost" if plan.scored.model.has_money else "Vehicle-hours"
    label = f"{unit} a {plan.city.total_name}"
    return {"today": curve.figures_today, "levels": curve.levels, "costLabel": label}


def _period_rows(plan: MappedPlan) -> list[dict[str, Any]]:
    if not (plan.city.periods and plan.today and plan.check):
        return []
    figures = (one.to_dict()["day"]["periods"] for one in (plan.today, plan.scored))
    return [
        {
            "field": plan.city.about.period_field(period.window),
            "name": plan.city.about.period_name(period.window),
            "today": today,
            "plan": own,
            "check": check,
        }
        for period, today, own, check in zip(
            plan.city.periods, *figures, plan.check["periods"], strict=True
        )
    ]


def _latitude_longitude(city: City, shape: Any, tolerance_metres: float) -> list[list[float]]:
    points = shapely.get_coordinates(shapely.simplify(shape, tolerance_metres))
    return list(city.plane.degrees(points)[:, ::-1].round(5).tolist())


def _lines(
    city: City, scored: Evaluation | None, lines: Sequence[DrawnLine], colours: Mapping[str, str]
) -> list[dict[str, Any]]:
    """Describe a network's lines for the map and the load charts."""
    if scored is None:
        return []
    names = city.nodes.name.tolist()

    def pattern_data(line: Line, own: DrawnPattern, loads: Floats) -> dict[str, Any]:
        room = (
            scored.model.bus_type(line.bus_type).capacity
            * (line.buses_per_hour or 0)
            * own.pattern.share
        )
        return {
            "points": _latitude_longitude(
                city, shapely.LineString(own.path.points), LINE_TOLERANCE_METRES
            ),
            "km": (own.node_metres / 1000).round(3).tolist(),
            "nodes": [names[node] for node in own.pattern.nodes],
            "loads": loads.round(1).tolist(),
            "capacity": round(room, 1) if line.mode == "bus" else None,
        }

    return [
        {
            "name": drawn.line.name,
            "title": drawn.long_name,
            "colour": f"#{colours[drawn.line.name]}",
            "perHour": 60 / drawn.line.headway_minutes,
            "runs": [
                pattern_data(drawn.line, *pair)
                for pair in zip(drawn.patterns, by_pattern, strict=True)
            ],
        }
        for drawn, by_pattern in zip(lines, scored.loads, strict=True)
    ]


def _ground(city: City) -> list[list[list[float]]]:
    """Give the streets, each once, for a map with no tiles.

    If there are too many, those likeliest for buses are kept.
    """
    lines = (
        city.streets[np.argsort(city.streets.reluctance, kind="stable")] or city.links
    ).geometry
    _, first = np.unique(
        shapely.get_coordinates(shapely.centroid(lines)).round(), axis=0, return_index=True
    )
    merged = shapely.line_merge(shapely.multilinestrings(lines[np.sort(first)[:MAX_STREETS]]))
    return [
        _latitude_longitude(city, line, STREET_TOLERANCE_METRES)
        for line in shapely.get_parts(merged)
    ]


def _fit_plots(city: City) -> list[dict[str, Any]]:
    """Plot modelled against counted boardings, from 0 to 1.

    The scale is of square roots, so that small counts can be told apart.
    """
    lines = city.line_fit[np.isfinite(city.line_fit.counted)]
    names = dict(zip(city.nodes.node_id, city.nodes.name, strict=True))
    plots = []
    for title, table, labels in (
        ("Lines", lines, lines.line),
        ("Groups of stops", city.node_fit, map(names.get, city.node_fit.node_id)),
    ):
        if len(table) > 1:
            top = float(max(table.counted.max(), table.modelled.max(), 1))
            ticks = [float(f"{top * share:.1g}") for share in (0.03, 0.2, 0.6)]
            points = zip(labels, table.counted.tolist(), table.modelled.tolist(), strict=True)
            plots.append(
                {
                    "title": title,
                    "ticks": [(tick, sqrt(tick / top)) for tick in ticks],
                    "points": [
                        (
                            label,
                            counted,
                            modelled,
                            sqrt(counted / top),
                            sqrt(max(modelled, 0) / top),
                        )
                        for label, counted, modelled in points
                    ],
                }
            )
    return plots


def _misses(city: City) -> list[list[Any]]:
    """List each counted node's position and name, and the model's error there."""
    fit = city.node_fit
    names = dict(zip(city.nodes.node_id, city.nodes.name, strict=True))
    degrees = (
        city.plane.degrees(shapely.get_coordinates(fit.geometry)).round(5).tolist() if fit else []
    )
    return [
        [lat, lon, names[node_id], round(miss, 1)]
        for (lon, lat), node_id, miss in zip(
            degrees, fit.node_id, (fit.modelled - fit.counted).tolist(), strict=True
        )
    ]


def _data(plan: MappedPlan, colours: Mapping[str, str], staying: Collection[str]) -> dict[str, Any]:
    """Gather what the page's script draws."""
    city = plan.city
    result = plan.searched()

    def point(scored: Evaluation | None) -> tuple[float, float] | None:
        return front_point(result, scored) if scored else None

    def markers(layer: Any, column: str) -> list[list[Any]]:
        return [
            [
                round(row.geometry.y, 5),
                round(row.geometry.x, 5),
                row.name,
                round(getattr(row, column), 1),
            ]
            for row in layer.itertuples()
        ]

    zones = zip(plan.zones.itertuples(), city.zones.geometry, strict=True) if plan.today else ()
    return {
        "plan": _lines(city, result.best, plan.drawn, colours),
        "today": _lines(city, plan.today, plan.drawn_today, colours),
        "unchanged": sorted(staying),
        "ground": _ground(city),
        "stops": markers(plan.stops, "boardings_per_hour"),
        "stopsLost": markers(plan.stops_lost, "nearest_served_stop_m") if plan.today else [],
        "zones": [
            [
                row.zone_id,
                round(row.gain_min, 1),
                [
                    _latitude_longitude(city, ring, ZONE_TOLERANCE_METRES)
                    for ring in shapely.get_rings(shapely.get_parts(shape))
                ],
            ]
            for row, shape in zones
            if np.isfinite(row.gain_min)
        ],
        "gainClasses": GAIN_CLASSES,
        "front": {
            "axis": result.operator_cost_name,
            "measure": front_measure(result),
            "points": [point(scored) for scored in result.front],
            "plan": point(result.best),
            "today": point(plan.today),
        },
        "budget": _budget_data(plan),
        "convergence": result.convergence,
        "coverage": result.curve_points(),
        "misses": _misses(city),
        "inService": buses_in_service(plan.today, plan.scored),
        "timetables": line_timetables(plan),
        "attribution": "© OpenStreetMap contributors"
        if any("OpenStreetMap" in credit for credit in city.about.credits)
        else "",
    }
