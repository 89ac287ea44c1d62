"""The figures behind the report's charts."""

from __future__ import annotations

from math import sqrt
from typing import Any

import numpy as np
import shapely

from gtfs_utndp.evaluation.measures import Evaluation

from ...analysis.mapped_plan import MappedPlan
from ...analysis.styling import front_measure, front_point
from ...city.city import City
from .timetables import buses_in_service

# A plot of the fit has ticks near these shares of its largest count.
TICK_SHARES = (0.03, 0.2, 0.6)


def chart_data(plan: MappedPlan) -> dict[str, Any]:
    """Gather what `charts.js` draws."""
    result = plan.searched()

    def point(scored: Evaluation | None) -> tuple[float, float] | None:
        return front_point(result, scored) if scored else None

    return {
        "front": {
            "axis": result.operator_cost_name,
            "measure": front_measure(result),
            "points": [point(scored) for scored in result.front],
            "plan": point(result.best),
            "today": point(plan.today),
        },
        "budget": _budget(plan),
        "runningTotals": [one.to_dict() for one in plan.changes.running_totals]
        if plan.changes
        else [],
        "convergence": result.convergence,
        "coverage": result.curve_points(),
        "loads": _loads(plan),
        "misses": _misses(plan.city),
        "inService": buses_in_service(plan.today, plan.scored),
    }


def _budget(plan: MappedPlan) -> dict[str, Any] | None:
    if not (curve := plan.budget_curve):
        return None
    has_money = plan.scored.model.has_money
    hours_label = f"{curve.hours_name.capitalize()} a {plan.city.total_name}"
    return {
        "today": curve.figures_today,
        "levels": curve.levels,
        "costKey": "cost" if has_money else curve.hours_key,
        "costLabel": "Cost a year, thousands" if has_money else hours_label,
        "costScale": plan.city.about.times_a_year / 1000 if has_money else 1,
    }


def _loads(plan: MappedPlan) -> list[list[dict[str, Any]]]:
    """Give, by line and pattern, the passengers on board along the way, and the room for them."""
    names = plan.city.nodes.name.tolist()
    lines = []
    for drawn, by_pattern in zip(plan.drawn, plan.scored.loads, strict=True):
        line = drawn.line
        room = plan.scored.model.bus_type(line.bus_type).capacity * (line.buses_per_hour or 0)
        lines.append(
            [
                {
                    "km": (own.node_metres / 1000).round(3).tolist(),
                    "nodes": [names[node] for node in own.pattern.nodes],
                    "loads": loads.round(1).tolist(),
                    "capacity": round(room * own.pattern.share, 1) if line.mode == "bus" else None,
                }
                for own, loads in zip(drawn.patterns, by_pattern, strict=True)
                if len(loads)
            ]
        )
    return lines


def _misses(city: City) -> list[dict[str, Any]]:
    """List each counted node's position and name, and the model's error there."""
    fit = city.node_fit
    if not fit:
        return []
    names = dict(zip(city.nodes.node_id, city.nodes.name, strict=True))
    points = city.plane.degrees(shapely.get_coordinates(fit.geometry))[:, ::-1].round(5).tolist()
    errors = (fit.modelled - fit.counted).round(1).tolist()
    return [
        {"point": point, "name": names[node_id], "boardings": error}
        for point, node_id, error in zip(points, fit.node_id, errors, strict=True)
    ]


def fit_plots(city: City) -> list[dict[str, Any]]:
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
        if len(table) < 2:
            continue
        top = float(max(table.counted.max(), table.modelled.max(), 1))
        ticks = [float(f"{top * share:.1g}") for share in TICK_SHARES]
        rows = zip(labels, table.counted.tolist(), table.modelled.tolist(), strict=True)
        points = [
            (label, counted, modelled, sqrt(counted / top), sqrt(max(modelled, 0) / top))
            for label, counted, modelled in rows
        ]
        plots.append(
            {
                "title": title,
                "ticks": [(tick, sqrt(tick / top)) for tick in ticks],
                "points": points,
            }
        )
    return plots
