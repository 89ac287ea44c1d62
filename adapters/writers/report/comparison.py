"""Several scenarios side by side: as rows, as a page, and as a table for a spreadsheet."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats

from ...city.city import City
from ...plan.check_text import check_headline, check_rows, group_warnings
from ...plan.scenarios import Scenario
from .templates import own_file, template

MAP_SIZE = 600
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


def _ways(city: City, scenario: Scenario) -> dict[tuple[object, ...], Floats]:
    """Give each pattern's points, by route, stops and number of trips.

    An unchanged pattern thus has the same key in every scenario.
    """
    buses = scenario.buses
    positions = dict(
        zip(buses.stops.stop_id, np.column_stack([buses.stops.lon, buses.stops.lat]), strict=True)
    )
    trips = buses.trips[buses.departures.trip].frame()
    trips["stop_ids"] = [tuple(buses.timings[number].stop_ids) for number in trips.timing]
    return {
        (*key, len(own)): city.plane.metres(
            buses.shapes.get(
                own.shape_id.iloc[0], np.array([positions[stop_id] for stop_id in key[1]])
            )
        )
        for key, own in trips.groupby(["route_id", "stop_ids"])
    }


def _maps(city: City, scenarios: Sequence[Scenario]) -> list[dict[str, str]]:
    """Draw SVG paths of the patterns that each scenario keeps, takes away and adds."""
    ways = [_ways(city, one) for one in scenarios]
    changed = [
        points
        for own in ways
        for key, points in own.items()
        if not all(key in other for other in ways)
    ]
    extent = np.vstack(changed or [city.centres])
    middle = (extent.min(axis=0) + extent.max(axis=0)) / 2
    metres = 1.1 * max(np.ptp(extent, axis=0).max(), 1000)

    def path(lines: list[Floats]) -> str:
        scaled = (
            shapely.LineString((points - middle) * (1, -1) * MAP_SIZE / metres + MAP_SIZE / 2)
            for points in lines
        )
        simple = (shapely.get_coordinates(line.simplify(0.4)) for line in scaled)
        return "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points) for points in simple)

    return [
        {
            "same": path([points for key, points in own.items() if key in ways[0]]),
            "gone": path([points for key, points in ways[0].items() if key not in own]),
            "new": path([points for key, points in own.items() if key not in ways[0]]),
        }
        for own in ways
    ]


def _headline(scenario: Scenario) -> str:
    headline = check_headline(scenario.check)
    return f"{headline} Its feed was read on {scenario.date}." if scenario.date else headline


def comparison_html(city: City, scenarios: Sequence[Scenario]) -> str:

    others = scenarios[1:]
    return template("comparison.html").render(
        about=city.about,
        scenarios=scenarios,
        headlines=[(one.name, _headline(one)) for one in others],
        warnings=[
            (one.name, text)
            for one in others
            for text in (*one.warnings, *group_warnings(one.check))
        ],
        rows=comparison_rows(scenarios),
        maps=_maps(city, scenarios),
        size=MAP_SIZE,
        styles=own_file("report.css"),
    )
