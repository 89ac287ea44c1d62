"""`report.html`: what each part of the report shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gtfs_utndp.search.result import measure_rows

from ...analysis.broken_rules import broken_rule_sentences
from ...analysis.check_text import (
    check_cautions,
    check_rows,
    finds_gain,
    reach_change_percent,
)
from ...analysis.costs import cost_unit
from ...analysis.findings import opening, riders_sentence, service_rows, warnings_of, who_loses
from ...analysis.line_changes import LineChange
from ...analysis.mapped_plan import MappedPlan
from ...analysis.named_places import place_name
from ...analysis.scheduled_network import in_natural_order
from .chart_data import chart_data, fit_plots
from .headway_tables import DayColumns, HeadwayRow, day_columns, headway_rows, network_headways
from .map_data import MapData, Tiles
from .map_sections import map_values
from .operation import operation_values
from .pictures import Frame, backdrop, change_picture
from .rendering import render_page
from .timetables import line_timetables
from .wording import describe_change, hours_label, period_label

ZONES_LISTED = 10


def report_html(plan: MappedPlan, settings: Mapping[str, object]) -> str:
    """Write the report as one page, with its scripts, styles and data inside it."""
    maps = MapData(plan.comparison)
    tiles = None
    if settings.get("tiles") and not plan.city.about.schematic:
        tiles = Tiles(str(settings["tiles"]), str(settings.get("tiles-credit", "")))
    by_line = line_timetables(plan)
    timetables = {name: by_line[name] for name in sorted(by_line, key=in_natural_order)}
    titles = {drawn.line.name: drawn.long_name for drawn in plan.drawn}
    values = map_values(plan.comparison, ["The plan"], [plan.check] if plan.check else [])
    values |= _summary(plan) | _changes(plan) | _service(plan) | _methods(plan, settings)
    values |= {"operation": operation_values(plan)}
    values |= {"tiles": tiles, "titles": titles, "timetabled": list(timetables)}
    charts = chart_data(plan) | {"timetables": list(timetables.values())}
    return render_page(
        "report.html",
        values,
        maps.parts(tiles) | {"chart-data": charts},
        [*maps.scripts, "charts", "timetables"],
    )


def _summary(plan: MappedPlan) -> dict[str, Any]:
    city = plan.city
    check = plan.check
    scored = [plan.today, plan.scored] if plan.today else [plan.scored]
    return {
        "result": plan.searched(),
        "check": check,
        "finds_gain": check and finds_gain(check),
        "opening": opening(plan),
        "hours": hours_label(city.about.window),
        "fleets": [one.fleet for one in scored],
        "paid_hours": [
            one.operation.platform_hours if one.operation else one.vehicle_hours * city.about.hours
            for one in scored
        ],
        "figures": plan.impact_figures["plan"],
        "poor_fit": city.fit.warning,
        "broken_rules": broken_rule_sentences(plan),
        "conceded": list(plan.scored.conceded),
        "caveats": plan.caveats,
        "warnings": warnings_of(plan),
        "curve": plan.budget_curve,
    }


def _changes(plan: MappedPlan) -> dict[str, Any]:
    comparison = plan.comparison
    bus_types = {drawn.line.name: drawn.line.bus_type for drawn in plan.drawn}
    changes = [one for one in plan.line_changes if one.kind != "unchanged"]
    listed = plan.changes.listed if plan.changes else []
    accepted = [one for one in listed if one.change.is_accepted]
    totals = (
        dict(zip((one.change for one in accepted), plan.changes.running_totals, strict=True))
        if plan.changes
        else {}
    )
    today = comparison.networks[0]
    planned = comparison.networks[-1]
    return {
        "changes": [
            {
                "change": change,
                "what": describe_change(change, today, planned),
                "bus_type": bus_types.get(change.name),
                "picture": change_picture(change, today, planned),
                "tables": _headway_tables(plan, change),
                "parts": [
                    (number, one)
                    for number, one in enumerate(listed, start=1)
                    if one in accepted and change.name in one.lines
                ],
            }
            for change in changes
        ],
        "listed": [(one, totals.get(one.change)) for one in listed],
        "year": None if plan.is_today and not listed else plan.year,
        "kinds": Counter(change.kind for change in plan.line_changes),
        "major_count": sum(change.is_major for change in changes),
        "major_percent": plan.check_settings.major_change_percent,
        "backdrop": backdrop(Frame(plan.city, comparison.bus_stops_m), planned),
    }


def _headway_tables(
    plan: MappedPlan, change: LineChange
) -> list[tuple[DayColumns, list[HeadwayRow], list[HeadwayRow]]]:
    """Give, by type of day, a line's headways today and in the plan."""
    today, planned = plan.comparison.networks
    return [
        (
            day,
            list(headway_rows(change.today, today, day)) if change.today else [],
            list(headway_rows(change.plan, planned, day)) if change.plan else [],
        )
        for day in day_columns(today)
    ]


def _service(plan: MappedPlan) -> dict[str, Any]:
    """Gather the tables of the days, the periods, the lines and the lost stops."""
    kinds = {change.name: change.kind for change in plan.line_changes}
    return {
        "days": _day_rows(plan),
        "periods": _period_rows(plan),
        "line_kinds": kinds,
        "line_headways": network_headways(plan.comparison.networks[-1]),
        "stops_lost": plan.stops_lost.to_dict("records") if plan.today else [],
    }


def _day_rows(plan: MappedPlan) -> list[dict[str, Any]]:
    if not (plan.city.about.days and plan.today and plan.check):
        return []
    figures = (one.to_dict()["day"]["days"] for one in (plan.today, plan.scored))
    return [
        {"today": today, "plan": own, "check": check, "reach_percent": reach_change_percent(check)}
        for today, own, check in zip(*figures, plan.check["days"], strict=True)
    ]


def _period_rows(plan: MappedPlan) -> list[dict[str, Any]]:
    if not (plan.city.periods and plan.today and plan.check):
        return []
    figures = (one.to_dict()["day"]["periods"] for one in (plan.today, plan.scored))
    return [
        {
            "name": period_label(plan.city, period.window),
            "today": today,
            "plan": own,
            "check": check,
        }
        for period, today, own, check in zip(
            plan.city.periods, *figures, plan.check["periods"], strict=True
        )
    ]


def _methods(plan: MappedPlan, settings: Mapping[str, object]) -> dict[str, Any]:
    city = plan.city
    result = plan.searched()
    check = plan.check
    scored = [plan.today, result.best] if plan.today else [result.best]
    zone_lists = {}
    if plan.today:
        zones = plan.zones.dropna(subset="gain_min").sort_values("gain_min")
        zones["centre"] = zones.to_crs(city.about.crs).representative_point()
        zone_lists = {
            "Zones that lose most": zones[zones.gain_min < 0],
            "Zones that gain most": zones[zones.gain_min > 0][::-1],
        }
    return {
        "fit": city.fit.describe(),
        "fit_plots": fit_plots(city),
        "has_misses": bool(city.node_fit),
        "riders": riders_sentence(plan),
        "check_cautions": check_cautions(check) if check else [],
        "check_rows": check_rows(check) if check else [],
        "protections": result.describe_protections(),
        "measures": [*measure_rows(*scored), *service_rows(plan)],
        "who_loses": who_loses(plan),
        "lines": plan.lines.to_dict("records"),
        "cost_unit": cost_unit(plan.scored),
        "zone_lists": {
            title: [
                zone | {"place": place_name(plan.comparison, np.array(zone["centre"].coords[0]))}
                for zone in zones.head(ZONES_LISTED).to_dict("records")
            ]
            for title, zones in zone_lists.items()
        },
        "log": city.log.lines_without_warnings(),
        "trips": city.figures() if city.instance.is_city else None,
        "search": result.describe_search().split("\n"),
        "settings": {**asdict(result.best.model), **settings},
    }
