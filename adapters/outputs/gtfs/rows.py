"""A timetable as the rows of GTFS's tables, for whatever today's feed has no rows of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.styling import text_colour, usable_colour
from ...city.timetable import Routes, Timetable, TransferRules
from ...common.clock import format_seconds
from ...common.geometry import Plane
from ...common.text import one_line
from .ids import Tables

Row = dict[str, Any]


def text_table(rows: Iterable[Row] | pd.DataFrame) -> pd.DataFrame:
    """Make a table whose cells are all text."""
    return pd.DataFrame(rows).astype(str).astype(object).reset_index(drop=True)


def _names_table(rows: Iterable[Row] | pd.DataFrame) -> pd.DataFrame:
    """Make a table with names in it. GTFS allows no tab or line break within one."""
    return text_table(rows).map(one_line).astype(object)


def route_rows(routes: Routes, colours: Mapping[str, str]) -> pd.DataFrame:
    """Make routes.txt, with the colours that the plan's maps use."""
    rows = []
    for route in routes.frame().itertuples():
        spare_colour = usable_colour(route.colour, len(colours) + route.Index)
        colour = colours.get(route.route_id, spare_colour)
        rows.append(
            {
                "route_id": route.route_id,
                "route_short_name": route.short_name or ("" if route.long_name else route.route_id),
                "route_long_name": route.long_name,
                "route_type": route.route_type,
                "route_color": colour,
                "route_text_color": text_colour(colour),
            }
        )
    return _names_table(rows)


def stop_rows(stops: pd.DataFrame) -> pd.DataFrame:
    """Make stops.txt, from the columns of `FeedStops`."""
    return _names_table(
        {
            "stop_id": stop.stop_id,
            "stop_code": stop.code,
            "stop_name": stop.name or f"Stop {stop.stop_id}",
            "stop_lat": f"{stop.lat:.7f}",
            "stop_lon": f"{stop.lon:.7f}",
        }
        for stop in stops.itertuples()
    )


def trip_tables(timetable: Timetable, plane: Plane, metres_per_unit: float) -> Tables:
    """Make the tables that describe some trips. Their service_id is left blank."""
    trips = timetable.trips.frame().rename(columns={"headsign": "trip_headsign"})
    columns = ["route_id", "service_id", "trip_id", "trip_headsign", "direction_id", "shape_id"]
    # Enough decimals to tell apart two points that are a tenth of a metre from each other.
    decimals = max(round(np.log10(metres_per_unit)), 0) + 1

    def distance(metres: float) -> str:
        return f"{metres / metres_per_unit:.{decimals}f}"

    tables = {
        "trips": _names_table(trips.assign(service_id="")[columns]),
        "stop_times": pd.DataFrame(_stop_times(timetable)),
        "shapes": pd.DataFrame(_shapes(timetable, plane)),
    }
    for name in ("stop_times", "shapes"):
        distances = tables[name].shape_dist_traveled.map(distance)
        tables[name] = text_table(tables[name].assign(shape_dist_traveled=distances))
    return tables


def _stop_times(timetable: Timetable) -> Iterator[Row]:
    clock = cache(lambda seconds: format_seconds(max(round(seconds), 0)))
    _, first = np.unique(timetable.departures.trip, return_index=True)
    trips = timetable.trips
    starts = timetable.departures.seconds[first].tolist()
    for trip_id, number, start in zip(trips.trip_id, trips.timing.tolist(), starts, strict=True):
        timing = timetable.timings[number]
        times = zip(timing.arrivals.tolist(), timing.departures.tolist(), strict=True)
        for index, (arrival, departure) in enumerate(times):
            yield {
                "trip_id": trip_id,
                "arrival_time": "" if isnan(arrival) else clock(start + arrival),
                "departure_time": "" if isnan(departure) else clock(start + departure),
                "stop_id": timing.stop_ids[index],
                "stop_sequence": timing.sequence[index],
                "pickup_type": timing.pickup[index],
                "drop_off_type": timing.drop_off[index],
                "shape_dist_traveled": timing.shape_metres[index],
                "timepoint": int(timing.exact[index]),
            }


def _shapes(timetable: Timetable, plane: Plane) -> Iterator[Row]:
    for shape_id, degrees in timetable.shapes.items():
        steps_m = np.hypot(*np.diff(plane.metres(degrees), axis=0).T)
        # The millimetre keeps a shape's end from being rounded to before its last stop.
        along_m = np.append(0, np.cumsum(steps_m)) + 1e-3
        points = zip(degrees.tolist(), along_m.tolist(), strict=True)
        for sequence, ((lon, lat), metres) in enumerate(points, start=1):
            yield {
                "shape_id": shape_id,
                "shape_pt_lat": f"{lat:.6f}",
                "shape_pt_lon": f"{lon:.6f}",
                "shape_pt_sequence": sequence,
                "shape_dist_traveled": metres,
            }


def frequency_rows(departures: pd.DataFrame) -> pd.DataFrame:
    """Make frequencies.txt, from departures that have a `trip_id` beside their other columns."""
    repeated = departures[departures.headway > 0]
    starts = repeated.groupby(["trip_id", "until", "headway", "exact_times"], sort=False).seconds
    return text_table(
        {
            "trip_id": trip_id,
            "start_time": format_seconds(max(start, 0)),
            "end_time": format_seconds(until),
            "headway_secs": headway,
            "exact_times": exact_times,
        }
        for (trip_id, until, headway, exact_times), start in starts.min().items()
    )


def transfer_rows(transfers: TransferRules) -> pd.DataFrame:
    """Make transfers.txt."""
    rules = transfers.frame()
    rules = rules.drop_duplicates([name for name in rules if name.endswith("_id")])
    seconds = ["" if isnan(one) else str(round(one)) for one in rules.min_transfer_time]
    return text_table(rules.assign(min_transfer_time=seconds))
