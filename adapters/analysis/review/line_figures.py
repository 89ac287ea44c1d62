"""Each of today's bus lines in figures, for a day and for each period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gtfs_utndp.problem.day import OUTSIDE, clock_text

from .existing_service import ExistingService
from .ridership import Ridership


def _figures(service: ExistingService, keys: list[str], boardings: pd.DataFrame) -> pd.DataFrame:
    """Add up the trips by some of their columns, and set them against their boardings."""
    groups = service.trips.groupby(keys, sort=False)
    sums = groups[["platform_hours", "cost", "seconds", "layover_seconds", "km", "hops"]].sum(
        min_count=1
    )
    table = sums.join(boardings)
    running_hours = table.seconds.clip(lower=1) / 3600
    return pd.DataFrame(
        {
            "trips": groups.size(),
            "boardings": table.boardings,
            "boardings_source": table.boardings_source.fillna(""),
            "platform_hours": table.platform_hours,
            "boardings_per_platform_hour": table.boardings / table.platform_hours,
            "cost": table.cost,
            "cost_per_boarding": table.cost / table.boardings.replace(0, np.nan),
            "running_hours": running_hours,
            "km": table.km,
            "speed_kmh": table.km / running_hours,
            "stop_spacing_m": 1000 * table.km / table.hops,
            "layover_percent": 100 * table.layover_seconds / 3600 / running_hours,
            "first_trip": groups.start.min().map(clock_text),
            "last_trip": groups.start.max().map(clock_text),
        }
    ).reset_index()


def _fullest_trips(service: ExistingService) -> pd.DataFrame:
    """List the modelled riders on each line's fullest trip, by day and period.

    A city that is one window has only the mean trip of that window, for no period of the review's.
    """
    scored = service.scored
    rows = []
    if scored and scored.operation:
        for name, figures in scored.timetables.items():
            days = service.day.day_of_period
            rows += [(days[at], name, at, riders) for at, riders in enumerate(figures.fullest)]
    elif scored:
        lines = scored.to_dict()["lines"]
        rows = [(0, one["name"], OUTSIDE, one["peak_load"] / one["frequency"]) for one in lines]
    table = pd.DataFrame(rows, columns=["day", "line", "period", "fullest_trip"])
    table = table.astype({"day": int, "line": str, "period": int, "fullest_trip": float})
    # The model knows nothing of a line that lies outside the zones.
    return table[table.fullest_trip > 0]


def _in_order(service: ExistingService, table: pd.DataFrame) -> pd.DataFrame:
    places = {name: place for place, name in enumerate(service.lines)}
    keys = [table.get("period", table.day), table.line.map(places), table.day]
    return table.iloc[np.lexsort(keys)].reset_index(drop=True)


def line_figures(service: ExistingService, ridership: Ridership) -> pd.DataFrame:
    """Make a row for each line on each type of day."""
    table = _figures(service, ["day", "line"], ridership.by_line)
    fullest = _fullest_trips(service).groupby(["day", "line"]).fullest_trip.max()
    table = table.join(fullest, on=["day", "line"])
    table.insert(2, "name", [service.lines[name].title for name in table.line])
    return _in_order(service, table)


def period_figures(service: ExistingService, ridership: Ridership) -> pd.DataFrame:
    """Make a row for each line in each period in which it runs."""
    keys = ["day", "line", "period"]
    table = _figures(service, keys, ridership.by_period)
    table = table[table.period != OUTSIDE].merge(_fullest_trips(service), "left", keys)
    return _in_order(service, table)


def headway_figures(service: ExistingService) -> pd.DataFrame:
    """Make a row for each direction of each line, in each period in which it runs."""
    network = service.network
    rows = []
    for line in service.lines.values():
        for direction_id, direction in line.directions.items():
            to = network.stop_names[direction.main_pattern.stop_ids[-1]]
            for period, own in enumerate(direction.frequencies):
                if own:
                    minutes = own.headway_minutes if own.fills_period else np.nan
                    rows.append((line.name, direction_id, to, period, own.trips, minutes))
    return pd.DataFrame(
        rows, columns=["line", "direction_id", "to", "period", "trips", "headway_min"]
    )
