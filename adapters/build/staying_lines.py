"""Which of today's lines go on running beside a scenario's feed that leaves them out.

They are the trains, trams and ferries, and the buses of other operators.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import some

from ..city.city import City
from ..city.timetable import Timetable
from ..common.geometry import Plane
from ..readers.gtfs.service import FeedService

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


def other_modes_that_stay(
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


def other_operators_that_stay(
    city: City, today: Timetable, scenario: FeedService, name: str
) -> tuple[list[str], list[str]]:
    """List today's bus routes that are to be added to a scenario; and any warnings.

    A scenario speaks for an operator if it names that agency, or has one of its lines by name and
    by route_id. If it speaks for none, it is taken to replace the operator with the most trips.
    """
    operators = city.about.operators
    if not operators:
        return [], []
    names_today = {own.route_id: own.short_name for own in city.lines_today}
    names_in_scenario = scenario.routes.route_short_name

    def is_in_scenario(operator: str) -> bool:
        # An exported feed adds a few words to its agency's name.
        is_named = any(f"{one} (".startswith(f"{operator} (") for one in scenario.agency_names)
        return is_named or any(
            names_in_scenario.get(one) == names_today.get(one, "") for one in operators[operator]
        )

    busiest = max(operators, key=lambda operator: today.runs_on(operators[operator]).sum())
    replaced = list(filter(is_in_scenario, operators)) or [busiest]
    staying = [operator for operator in operators if operator not in replaced]
    warnings = [
        f"{name} leaves out the operator {operator}, whose buses are taken to run as they do "
        "today. If they are withdrawn, list that agency in the scenario's agency.txt."
        for operator in staying
    ]
    return [route_id for operator in staying for route_id in operators[operator]], warnings
