"""The way that a bus would drive by way of some places, with its stops and times."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError

from ...city.street_graph import cheapest_drives
from ...city.timed_pattern import TimedPattern
from ...common.geometry import Polyline
from ..bus_map import METRES_PER_TURN_MINUTE, BusMap
from ..matching import MatchedPath, NoDriveError
from ..stopping import StopChooser
from .names import ONE_PLACE_METRES, Place

# What it costs, in minutes of driving, to stop somewhere else than was asked: so much for any other
# stop, and so much for each metre.
OTHER_STOP_MINUTES = 1.0
MINUTES_PER_METRE_AWAY = 0.02


class PathFinder:
    """Finds the quickest drives on a bus map. It prefers the streets that buses use today."""

    def __init__(self, bus_map: BusMap) -> None:
        self.map = bus_map
        costs = bus_map.minutes * bus_map.weight + bus_map.turn_m / METRES_PER_TURN_MINUTE + 1e-6
        dearest_first = np.argsort(-costs, kind="stable")
        ends = zip(
            bus_map.tail[dearest_first].tolist(), bus_map.head[dearest_first].tolist(), strict=True
        )
        self.arc_between = dict(zip(ends, dearest_first.tolist(), strict=True))
        arcs = list(self.arc_between.values())
        shape = bus_map.states, bus_map.states
        self.graph = csr_array((costs[arcs], (bus_map.tail[arcs], bus_map.head[arcs])), shape)
        self.kerb_points = bus_map.city.stop_points(bus_map.kerb_stops)

    def _kerbs_at(self, place: Place) -> tuple[Ints, Floats]:
        """List the kerbs that could stand for a place, and what it costs to take each."""
        metres = np.hypot(*(self.kerb_points - place.point_m).T)
        kerbs = np.flatnonzero(metres <= ONE_PLACE_METRES)
        if not len(kerbs):
            raise InputError(
                f"the map has no place for a bus to stop within {ONE_PLACE_METRES:.0f} m of "
                f"{place.name}. Draw the line in a layer instead."
            )
        is_named = np.array([self.map.kerb_stops[kerb] in place.stop_ids for kerb in kerbs])
        costs = OTHER_STOP_MINUTES + MINUTES_PER_METRE_AWAY * metres[kerbs]
        return kerbs, np.where(is_named, 0.0, costs)

    def drive(self, places: Sequence[Place], line_name: str = "") -> TimedPattern:
        """Drive by way of some places in turn, and serve the stops on the way.

        On the hops of the named line, the drive has that line's stops and times.
        """
        kerbs, costs = self._kerbs_at(places[0])
        legs = []
        for before, place in pairwise(places):
            legs.append(cheapest_drives(self.graph, kerbs, costs))
            kerbs, own_costs = self._kerbs_at(place)
            costs = legs[-1].costs[kerbs] + own_costs
            if np.isinf(costs).all():
                raise InputError(f"the map gives a bus no way from {before.name} to {place.name}.")
            kerbs, costs = kerbs[np.isfinite(costs)], costs[np.isfinite(costs)]
        states = [int(kerbs[costs.argmin()])]
        for leg in reversed(legs):
            states = leg.states(states[0]) + states[1:]
        too_short = InputError(f"{places[0].name} and {places[-1].name} are one place to a bus.")
        if len(states) < 2:
            raise too_short
        try:
            return StopChooser(self.map, self._path(states), self.map.hops_of(line_name)).timed()
        except NoDriveError:
            raise too_short from None

    def _path(self, states: Sequence[int]) -> MatchedPath:
        bus_map = self.map
        arcs = [self.arc_between[step] for step in pairwise(states)]
        lines = (Polyline.of(bus_map.lines[bus_map.line[arc]]) for arc in arcs)
        spans = zip(lines, bus_map.start_m[arcs], bus_map.end_m[arcs], strict=True)
        ways = [line.between(start_m, end_m) for line, start_m, end_m in spans]
        return MatchedPath(arcs, np.tile([0.0, 1.0], (len(arcs), 1)), ways)
