"""Several scenarios side by side: as rows, as a page, and as a table for a spreadsheet."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ...analysis.check_text import check_headline, check_rows, group_warnings
from ...analysis.comparison import Comparison
from ...analysis.scenario_figures import Scenario
from .map_data import MapData
from .map_sections import map_values
from .rendering import render_page

_SERVICE_LABELS = {
    "running_hours": "Running hours in the {}",
    "buses_on_road": "Buses on the road at the peak",
    "bus_lines": "Bus lines",
    "bus_stops": "Stops served by bus",
}


def comparison_rows(scenarios: Sequence[Scenario]) -> list[tuple[str, ...]]:
    """Lay out rows of a label and a figure for each scenario, of which the first is today."""

    def column(one: Scenario) -> dict[str, str]:
        check = one.check
        is_today = one is scenarios[0]
        changes = {
            "Quicker than today, %": (
                f"{check['gain_percent']:.1f} ± {check['gain_error_percent']:.1f}"
            ),
            "Trips that gain over 10 min, %": f"{check['gaining_10_percent']:.1f}",
            "Trips that lose over 10 min, %": f"{check['losing_10_percent']:.1f}",
        }
        first, *others = ((label, own) for label, _, own in check_rows(check))
        return {
            first[0]: first[1],
            **(dict.fromkeys(changes, "") if is_today else changes),
            **{
                f"Door to door, {own['leaving']}": f"{own['minutes_plan']:.1f}"
                for own in check["periods"]
            },
            **dict(others),
            **{
                _SERVICE_LABELS[key].format("year" if one.days else "day"): f"{value:,.0f}"
                for key, value in one.service_figures().items()
            },
            **{
                f"Model: {label.lower()}": f"{value:,.1f}".removesuffix(".0")
                for label, value in one.model_figures.items()
            },
        }

    columns = [column(one) for one in scenarios]
    return [(label, *(one.get(label, "") for one in columns)) for label in columns[0]]


def comparison_table(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    keys = ("gain_percent", "gain_error_percent", "gaining_10_percent", "losing_10_percent")
    return pd.DataFrame(
        {
            "scenario": one.name,
            "minutes": one.check["minutes_plan"],
            **{key: one.check[key] for key in keys},
        }
        | {f"reach_{own['minutes']}_min": own["plan"] for own in one.check["reach"]}
        | one.service_figures()
        for one in scenarios
    )


def _headline(scenario: Scenario) -> str:
    headline = check_headline(scenario.check)
    return f"{headline} Its feed was read on {scenario.date}." if scenario.date else headline


def comparison_html(comparison: Comparison, scenarios: Sequence[Scenario]) -> str:
    """Write the page. The scenarios are in the comparison's order, with today's first."""
    others = scenarios[1:]
    maps = MapData(comparison)
    values = map_values(comparison, [one.name for one in others], [one.check for one in others])
    values |= {
        "tiles": None,
        "scenarios": scenarios,
        "headlines": [(one.name, _headline(one)) for one in others],
        "warnings": [
            (one.name, text)
            for one in others
            for text in (*one.warnings, *group_warnings(one.check))
        ],
        "rows": comparison_rows(scenarios),
    }
    return render_page("comparison.html", values, maps.parts(), maps.scripts)
