"""What the templates of the maps show: their choices, their legends, and the tables beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gtfs_utndp.problem.day import time_of_day

from ...analysis.check_text import is_worse_off, opportunities_label
from ...analysis.comparison import Comparison
from ...analysis.grid import change_classes
from ...analysis.headways import FREQUENCY_CLASSES
from ...analysis.named_places import losing_places
from ...analysis.scheduled_network import in_natural_order
from ...analysis.travel_times import REACH_MINUTES
from ...common.clock import Window
from ...storage.geopackage.styles import PARATRANSIT_PARTS
from .pictures import Frame, frequency_picture
from .wording import clock, period_label

# Transit maps show midday, since that is the service which can be counted on all day.
USUAL_SECONDS = 12 * 3600
USUAL_TRIP_SECONDS = 8 * 3600


def usual_period(windows: Sequence[Window]) -> int:
    """Choose the period that the maps show first."""
    return next((number for number, (_, end) in enumerate(windows) if end > USUAL_SECONDS), 0)


def map_values(
    comparison: Comparison, names: Sequence[str], checks: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Gather what the maps' templates need.

    `names` and `checks` are those of each network but today's.
    """
    city = comparison.city
    networks = comparison.networks
    lines = {name: line for network in networks for name, line in network.lines.items()}
    windows = networks[0].windows
    period = usual_period(windows)
    frame = Frame(city, comparison.bus_stops_m)
    first, last = city.about.window
    trip_seconds = USUAL_TRIP_SECONDS if first <= USUAL_TRIP_SECONDS < last else first
    values: dict[str, Any] = {
        "about": city.about,
        "has_today": comparison.has_today,
        "can_route": comparison.can_route,
        "network_names": ["Today", *names] if comparison.has_today else list(names),
        "period_labels": [period_label(city, window) for window in windows],
        "is_whole_day": networks[0].is_whole_day,
        "usual_period": period,
        "trip_time": clock(time_of_day(trip_seconds)),
        "frequency_classes": FREQUENCY_CLASSES,
        "has_trains": any(line.mode != "bus" for line in lines.values()),
        "map_lines": [lines[name] for name in sorted(lines, key=in_natural_order)],
        "view_box": frame.view_box,
        "pictures": [frequency_picture(frame, network, period) for network in networks],
        "total_name": city.total_name,
    }
    if comparison.can_route:
        values |= {
            "opportunities": opportunities_label(comparison.check.name),
            "people_name": "people" if city.residents else "trips' starts",
            "reach_minutes": REACH_MINUTES,
            "cell_metres": comparison.grid.cells.metres,
            "people_near": list(map(comparison.homes.people_near_service, networks)),
            "paratransit_parts": PARATRANSIT_PARTS,
            "settings_of_check": comparison.settings,
            "impacts": {
                number: _impacts(comparison, number, check)
                for number, check in enumerate(checks, start=1)
            },
        }
    return values


def _impacts(comparison: Comparison, number: int, check: Mapping[str, Any]) -> dict[str, Any]:
    """Make the tables of who gains and who loses under one network."""
    grid = comparison.grid
    all_people = comparison.homes.people.sum()
    access = {}
    for place, minutes in enumerate(REACH_MINUTES):
        today, plan = grid.reach[[0, number], :, place].round()
        scale = change_classes(today, grid.people)
        classes = np.searchsorted([one.high for one in scale], plan - today)
        people = np.bincount(classes, grid.people, len(scale))
        # Those who live too far from any stop to be on the grid see no change.
        middle = len(scale) // 2
        people[middle] += max(all_people - people.sum(), 0)
        percents = 100 * people / all_people
        access[minutes] = {
            "rows": list(zip(scale, people, percents, strict=True))[::-1],
            "losing_percent": percents[:middle].sum(),
            "losing_places": losing_places(comparison, plan - today, scale[middle].low),
            "gaining_percent": percents[middle + 1 :].sum(),
            **check["reach"][place],
        }
    everyone, *groups = comparison.equity(number, check).to_dict("records")
    for group in groups:
        group["is_worse_off"] = is_worse_off(check["groups"][group["group"]])
    return {
        "access": access,
        "everyone": everyone,
        "groups": groups,
        "paratransit": comparison.paratransit_area(number).set_index("status").to_dict("index"),
    }
