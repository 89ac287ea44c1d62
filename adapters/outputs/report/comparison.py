"""Several scenarios side by side: as rows, as a page, and as a table for a spreadsheet."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ...analysis.check_text import about, check_headline, check_rows, group_warnings
from ...analysis.comparison import Comparison
from ...analysis.scenario_figures import Scenario, YearsCost
from ...city.city import City
from ...common.clock import format_window
from .map_data import MapData
from .map_sections import map_values
from .rendering import render_page

# The model's other figures are on costs, which have rows of their own.
_FIGURES_ON_RIDERS = 2
_SERVICE_LABELS = {
    "running_hours": "Running hours in the {}",
    "buses_on_road": "Most buses on trips at once",
    "bus_lines": "Bus lines",
    "bus_stops": "Stops served by bus",
}


def _hours_name(city: City) -> str:
    return (
        "platform hours" if city.periods else f"vehicle-hours in {format_window(city.about.window)}"
    )


def _cost_cells(city: City, year: YearsCost | None) -> dict[str, str]:
    if year is None:
        return {}
    money = {} if year.cost is None else {"Operating cost a year": f"{year.cost:,.0f}"}
    hours = {f"{_hours_name(city).capitalize()}, a year": f"{year.hours:,.0f}"}
    return hours | money | {"Buses needed at the peak": str(year.peak_buses)}


def comparison_rows(city: City, scenarios: Sequence[Scenario]) -> list[tuple[str, ...]]:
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
            **_cost_cells(city, one.year),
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
                for label, value in list(one.model_figures.items())[:_FIGURES_ON_RIDERS]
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
        | (
            {f"year_{name}": value for name, value in one.year._asdict().items()}
            if one.year
            else {}
        )
        for one in scenarios
    )


def scenario_headline(city: City, scenario: Scenario, today: Scenario) -> str:
    """Say what a scenario gains, and what it costs."""
    gain = check_headline(scenario.check)
    if not (scenario.year and today.year):
        return gain
    before, after = today.year, scenario.year
    percent = 100 * (after.hours / before.hours - 1)
    cost = f"It takes {about(after.hours)} {_hours_name(city)} a year ({percent:+.1f}%)"
    if after.cost is not None and before.cost is not None:
        cost += f", costs {about(after.cost)} (today: {about(before.cost)}),"
    return f"{gain} {cost} and needs {after.peak_buses} buses (today: {before.peak_buses})."


def _headline(city: City, scenario: Scenario, today: Scenario) -> str:
    headline = scenario_headline(city, scenario, today)
    return f"{headline} Its feed was read on {scenario.date}." if scenario.date else headline


def comparison_html(comparison: Comparison, scenarios: Sequence[Scenario]) -> str:
    """Write the page. The scenarios are in the comparison's order, with today's first."""
    others = scenarios[1:]
    maps = MapData(comparison)
    values = map_values(comparison, [one.name for one in others], [one.check for one in others])
    values |= {
        "tiles": None,
        "scenarios": scenarios,
        "headlines": [(one.name, _headline(comparison.city, one, scenarios[0])) for one in others],
        "warnings": [
            (one.name, text)
            for one in others
            for text in (*one.warnings, *group_warnings(one.check))
        ],
        "rows": comparison_rows(comparison.city, scenarios),
    }
    return render_page("comparison.html", values, maps.parts(), maps.scripts)
