"""Which of today's trains, trams and ferries go on running beside a scenario's feed."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import some

from ..city.timetable import Timetable
from ..common.geometry import Plane

SAME_STATION_METRES = 150.0
# A route is the scenario's version of one of today's if it serves this share of its stations.
SAME_ROUTE_SHARE = 0.75


def _stations(timetable: Timetable, plane: Plane) -> dict[str, Floats]:
    """Give the positions of the stops of each route that is no bus route."""
    found = {}
    for route_id in timetable.routes.route_id[timetable.routes.mode != "bus"]:
        stops = timetable.only(timetable.departures[timetable.runs_on([route_id])]).stops
        if len(stops):
            found[route_id] = plane.metres(np.column_stack([stops.lon, stops.lat]))
    return found


def routes_that_stay(
    today: Timetable, scenario: Timetable, plane: Plane, name: str
) -> tuple[list[str], list[str]]:
    """List today's routes, other than buses, that are to be added to a scenario; and any warnings.

    A scenario often holds only the buses, and the trains run all the same. It may also type a
    busway as a tram. So today's routes of one mode give way only if the scenario has its own
    version of one of them. Any others of that mode are then taken to be closed, with a warning.
    """
    stations_today = _stations(today, plane)
    trees = [cKDTree(points) for points in _stations(scenario, plane).values()]

    def is_in_scenario(route_id: str) -> bool:
        gaps = (tree.query(stations_today[route_id])[0] for tree in trees)
        return any(np.mean(own <= SAME_STATION_METRES) >= SAME_ROUTE_SHARE for own in gaps)

    routes = today.routes.frame().set_index("route_id").loc[list(stations_today)]
    has_version = np.array([is_in_scenario(route_id) for route_id in routes.index], bool)
    is_replaced = routes["mode"].isin(routes["mode"][has_version])
    closed = routes[is_replaced & ~has_version]
    warnings = []
    for mode, own in closed.groupby("mode"):
        names = own.short_name.where(own.short_name != "", own.index)
        warnings.append(
            f"{name} has some of today's {mode} lines, but not {some(names)}, which is taken to "
            "be closed or changed."
        )
    return routes.index[~is_replaced].tolist(), warnings
