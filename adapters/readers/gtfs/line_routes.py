"""Which of a feed's routes make up one line.

A line is what riders call it. Many feeds give a line one route_id for each direction, or a new
route_id for each schedule period. Yet some give one name to unrelated routes, so the name alone
does not settle it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats

from ...common.geometry import rough_metres
from .modes import SPECIAL_SERVICES

LineRoutes = Sequence[Sequence[str]]
"""The route_ids of each of some lines. A line goes by the first."""

# Far enough for the two directions to use neighbouring one-way streets.
SAME_STREET_METRES = 250.0
# Two routes of one name are one line if this share of their stops are on each other's streets.
SAME_LINE_SHARE = 2 / 3


def rider_names(routes: pd.DataFrame) -> pd.Series:
    """Give each route's short name or, if it has none, its long name."""
    return routes.route_short_name.where(routes.route_short_name != "", routes.route_long_name)


def _shares_near(one: Floats, other: Floats) -> tuple[float, float]:
    """Give the share of each route's stops that lie near the other's. Positions are in degrees."""
    if not (len(one) and len(other)):
        return 0.0, 0.0
    is_near = np.array([rough_metres(stop, other) <= SAME_STREET_METRES for stop in one])
    return float(is_near.any(axis=1).mean()), float(is_near.any(axis=0).mean())


def namesakes(routes: pd.DataFrame) -> list[list[str]]:
    """List each set of two or more bus routes that have one agency, one name and one purpose."""
    buses = routes[(routes["mode"] == "bus") & (rider_names(routes) != "")]
    purposes = buses.route_type.where(buses.route_type.isin(list(SPECIAL_SERVICES)), 0)
    names = rider_names(buses).str.normalize("NFKC").str.casefold()
    groups = buses.groupby([buses.agency_id, names, purposes])
    return [own.index.tolist() for _, own in groups if len(own) > 1]


def find_lines(routes: pd.DataFrame, stops: pd.DataFrame, settled: LineRoutes) -> list[list[str]]:
    """List the route_ids of each line that is settled, or that shares its name with another route.

    Args:
        routes: By route_id, with those that a line should go by first.
        stops: The `lon` and `lat` of the stops that those routes serve, by route_id.
        settled: Lines whose routes are known. Other routes may join them, but none leaves.
    """
    lines = [list(own) for own in settled]
    line_of_route = {route_id: own for own in lines for route_id in own}

    @cache
    def positions(route_id: str) -> Floats:
        return np.asarray(stops[stops.index == route_id].dropna(), float)

    def likeness(one: str, other: str) -> float:
        """A short working lies on its line's streets, but so may a loop with a title of its own."""
        shares = _shares_near(positions(one), positions(other))
        have_one_title = routes.route_long_name[one] == routes.route_long_name[other]
        return max(shares) if have_one_title else min(shares)

    for alike in namesakes(routes):
        for route_id in (one for one in alike if one not in line_of_route):
            placed = [other for other in alike if other in line_of_route]
            shares = [likeness(route_id, other) for other in placed]
            if max(shares, default=0) >= SAME_LINE_SHARE:
                line = line_of_route[placed[int(np.argmax(shares))]]
            else:
                lines.append(line := [])
            line.append(route_id)
            line_of_route[route_id] = line
    return lines


def line_route_ids(lines: LineRoutes) -> dict[str, str]:
    """Give, by route_id, the route_id that its line goes by, where that is another."""
    return {route_id: own[0] for own in lines for route_id in own[1:]}
