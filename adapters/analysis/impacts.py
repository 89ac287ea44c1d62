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


def buses_per_hour_at(lines: Sequence[DrawnLine], *, to_board: bool = False) -> dict[str, float]:
    """Count the buses an hour at each stop.

    `to_board` counts only those on which a ride can start there.
    """
    buses_per_hour: dict[str, float] = defaultdict(float)
    for drawn in lines:
        for own in drawn.patterns:
            visits = zip(own.stop_ids[:-1], own.access, strict=False)
            boarding = [stop for stop, access in visits if access & BOARD]
            for stop in set(boarding if to_board else own.stop_ids):
                buses_per_hour[stop] += (drawn.line.buses_per_hour or 0) * own.pattern.share
    return buses_per_hour


def service_figures(city: City, lines: Sequence[DrawnLine]) -> dict[str, float]:
    """Give the kilometres an hour, and the people near a stop and near frequent service."""
    buses = [drawn for drawn in lines if drawn.line.mode == "bus"]
    metres = sum(
        (drawn.line.buses_per_hour or 0) * drawn_pattern.pattern.share * drawn_pattern.path.length
        for drawn in buses
        for drawn_pattern in drawn.patterns
    )
    figures = {} if city.about.schematic else {"vehicle_km": metres / 1000}
    residents = city.residents
    if len(residents):
        frequent = [
            stop
            for stop, buses_per_hour in buses_per_hour_at(buses, to_board=True).items()
            if buses_per_hour > FREQUENT_BUSES_PER_HOUR
        ]
        for name, stops in (
            ("people_near_stop", list(buses_per_hour_at(lines))),
            ("people_near_frequent_stop", frequent),
        ):
            gaps, _ = cKDTree(city.stop_points(stops)).query(
                np.column_stack([residents.x, residents.y])
            )
            figures[name] = float(residents.people[gaps <= NEAR_STOP_METRES].sum())
    return figures


def trip_shares(trips_per_hour: Floats, gain_minutes: Floats) -> dict[str, float]:
    """Give the per cent of trips that gain, and that lose, enough to notice."""
    trips = 100 * trips_per_hour / (trips_per_hour.sum() or 1.0)
    return {
        "trips_gaining": float(trips[gain_minutes > NOTICED_MINUTES].sum()),
        "trips_losing": float(trips[gain_minutes < -NOTICED_MINUTES].sum()),
    }


def zone_means(city: City, model: Model, **matrices: Floats) -> pd.DataFrame:
    """Give the zones, with the trips from each and their means of the model's matrices."""
    shares = city.zone_shares
    others = 1 - np.eye(city.instance.size)
    if model.name == "door-to-door":
        shares = city.place_shares
        others = np.ones((len(city.places),) * 2)
    towards = city.zone_trips @ shares
    trips = ((shares @ others) * towards).sum(axis=1)
    trips_or_nan = np.where(trips > 1e-12, trips, np.nan)
    means = {}
    for name, values in matrices.items():
        weighted = (shares @ (values * others)) * towards
        means[name] = weighted.sum(axis=1) / trips_or_nan
    return city.zones.frame("zone_id", "population", "geometry").assign(
        trips_per_hour=trips / city.about.hours, **means
    )
