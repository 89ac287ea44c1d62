"""Who gains and who loses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.catchments import FREQUENT_BUSES_PER_HOUR, NEAR_STOP_METRES
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import BOARD

from ..city.city import City
from .styling import DrawnLine

NOTICED_MINUTES = 5.0


def calls_per_hour(lines: Sequence[DrawnLine], *, to_board: bool = False) -> dict[str, float]:
    """By stop. `to_board` counts only the calls at which a ride can start."""
    calls: dict[str, float] = defaultdict(float)
    for drawn in lines:
        for run in drawn.runs:
            boarding = [stop for stop, access in zip(run.stop_ids[:-1], run.access, strict=False) if access & BOARD]
            for stop in set(boarding if to_board else run.stop_ids):
                calls[stop] += (drawn.line.buses_per_hour or 0) * run.pattern.share
    return calls


def service_figures(city: City, lines: Sequence[DrawnLine]) -> dict[str, float]:
    buses = [drawn for drawn in lines if drawn.line.mode == "bus"]
    metres = sum(
        (drawn.line.buses_per_hour or 0) * run.pattern.share * run.path.length for drawn in buses for run in drawn.runs
    )
    figures = {} if city.about.schematic else {"vehicle_km": metres / 1000}
    residents = city.residents
    if len(residents):
        frequent = [
            stop for stop, calls in calls_per_hour(buses, to_board=True).items() if calls > FREQUENT_BUSES_PER_HOUR
        ]
        for name, stops in (("people_near_stop", list(calls_per_hour(lines))), ("people_near_frequent_stop", frequent)):
            gaps, _ = cKDTree(city.stop_points(stops)).query(np.column_stack([residents.x, residents.y]))
            figures[name] = float(residents.people[gaps <= NEAR_STOP_METRES].sum())
    return figures


def trip_shares(trips_per_hour: Floats, gain_minutes: Floats) -> dict[str, float]:
    """Per cent of the trips."""
    trips = 100 * trips_per_hour / (trips_per_hour.sum() or 1.0)
    return {
        "trips_gaining": float(trips[gain_minutes > NOTICED_MINUTES].sum()),
        "trips_losing": float(trips[gain_minutes < -NOTICED_MINUTES].sum()),
    }


def zone_means(city: City, model: Model, **matrices: Floats) -> pd.DataFrame:
    """The zones, with the trips placed from each, and the mean over those of each of the model's matrices."""
    shares, others = city.zone_shares, 1 - np.eye(city.instance.size)
    if model.name == "door-to-door":
        shares, others = city.place_shares, np.ones((len(city.places),) * 2)
    towards = city.zone_trips @ shares
    trips = ((shares @ others) * towards).sum(axis=1)
    means = {
        name: ((shares @ (values * others)) * towards).sum(axis=1) / np.where(trips > 1e-12, trips, np.nan)
        for name, values in matrices.items()
    }
    return city.zones.frame("zone_id", "population", "geometry").assign(
        trips_per_hour=trips / city.about.hours, **means
    )


def lost_stops(city: City, today: Sequence[DrawnLine], plan: Sequence[DrawnLine]) -> pd.DataFrame:
    """Stops with service today and none in the plan, those furthest from a stop that has some first."""
    before, after, stops = calls_per_hour(today), calls_per_hour(plan), city.stops.frame()
    lost = stops[stops.stop_id.isin(before.keys() - after.keys())]
    gaps, _ = cKDTree(city.stop_points(list(after))).query(city.stop_points(lost.stop_id))
    lost = lost[["stop_id", "name", "geometry"]].assign(
        outside_zones=lost.node_id == "",
        calls_per_hour_today=np.array([before[stop_id] for stop_id in lost.stop_id], float),
        nearest_served_stop_m=gaps.round(),
    )
    return lost.sort_values("nearest_served_stop_m", ascending=False, kind="stable").reset_index(drop=True)
