"""Everywhere that a bus can drive: the city's streets, and today's hops from stop to stop."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats, Ints

from ..city.city import City
from ..city.tables import Shapes
from ..common.geometry import Polyline, bearing, turn

# What a metre of road counts for, against a metre that buses drive today; and a minute that a turn
# costs, in metres.
ROAD_WEIGHT = 1.3
METRES_PER_TURN_MINUTE = 240.0
FOOTWAY_METRES = 15.0
BEARING_STEPS_METRES = (-8, 0, 8)
# Two lines' hops between the same kerbs are one arc if their lengths round alike to this.
SAME_LENGTH_METRES = 30


class StopHop(NamedTuple):
    """One line's way from a stop to its next."""

    line: str
    stop_ids: tuple[str, str]
    access: tuple[int, int]
    minutes: float
    """With the line's wait at the second stop."""
    running_minutes: float


class StoppingPlaces(NamedTuple):
    """Where a bus can stop. A stop has a row for each spot and heading at which it is passed."""

    stop_ids: list[str]
    points: Floats
    bearings: Floats


class _Ruler:
    """Many lines laid end to end as one path.

    Points are found on it far quicker than by shapely.
    """

    def __init__(self, lines: Shapes) -> None:
        self.path = Polyline(shapely.get_coordinates(lines))
        counts = shapely.get_num_coordinates(lines)
        self.first_m = self.path.along[counts.cumsum() - counts]
        self.last_m = self.path.along[counts.cumsum() - 1]

    def at(self, line: Ints, metres: Floats) -> Floats:
        return self.path.at(
            np.clip(self.first_m[line] + metres, self.first_m[line], self.last_m[line])
        )


class BusMap:
    """The arcs that a bus can drive.

    An arc is a part of one of `lines`, between two states. Arrays are by arc.
    """

    def __init__(self, city: City) -> None:
        self.city = city
        graph = city.street_graph
        self.tail, self.head = np.array(list(graph.arc_between)).T
        arcs = list(graph.arc_between.values())
        self.lines = city.streets.geometry
        self.line = graph.street[arcs]
        self.states = graph.size
        self.start_m = graph.start_m[arcs]
        self.end_m = graph.end_m[arcs]
        self.minutes = graph.minutes[arcs]
        reluctance = city.streets.reluctance[self.line]
        self.weight = ROAD_WEIGHT * np.sqrt(reluctance)
        self.is_road = city.streets.from_kerb[self.line] < 0
        self.turn_m = METRES_PER_TURN_MINUTE * np.maximum(
            graph.graph[self.tail, self.head] - self.minutes * reluctance, 0
        )
        self.kerb_stops: list[str] = city.kerbs.stop_id.tolist()
        self.hops: dict[int, list[StopHop]] = {}
        """By arc, for those that are today's hops."""
        self.sites = self._add_hops(self._kerb_sites())
        self.tree = shapely.STRtree(self.lines)
        self.ruler = _Ruler(self.lines)

    def _kerb_sites(self) -> StoppingPlaces:
        points = self.city.stop_points(self.kerb_stops)
        bearings = np.zeros(len(self.kerb_stops))
        ruler = _Ruler(self.lines)
        for states, metres in ((self.head, self.end_m), (self.tail, self.start_m)):
            own = states < len(self.kerb_stops)
            before, here, after = (
                ruler.at(self.line[own], metres[own] + step) for step in BEARING_STEPS_METRES
            )
            points[states[own]] = here
            bearings[states[own]] = bearing(after - before)
        return StoppingPlaces(self.kerb_stops, points, bearings)

    def _add_hops(self, kerbs: StoppingPlaces) -> StoppingPlaces:
        """Add an arc for each of today's hops.

        Give the kerbs, and where each stop is passed on its line's shape.
        """
        kerbs_of = defaultdict(list)
        sites = dict[tuple[str, int], tuple[Floats, float]]()
        for kerb, stop_id in enumerate(kerbs.stop_ids):
            kerbs_of[stop_id].append(kerb)
        found: dict[tuple[int, int, int], tuple[Floats, list[StopHop]]] = {}
        for own in (own for own in self.city.lines_today if own.line.mode == "bus"):
            for timed in own.timed:
                points = timed.path.at(timed.metres)
                headings = timed.path.bearing_at(timed.metres).tolist()
                states = [
                    min(
                        kerbs_of[stop_id],
                        key=lambda kerb: abs(turn(kerbs.bearings[kerb], heading)),
                        default=-1,
                    )
                    for stop_id, heading in zip(timed.stop_ids, headings, strict=True)
                ]
                for index, state in enumerate(states):
                    if timed.access[index]:
                        sites.setdefault(
                            (timed.stop_ids[index], state), (points[index], headings[index])
                        )
                for (one, tail), (other, head) in pairwise(enumerate(states)):
                    start, end = timed.metres[[one, other]]
                    if min(tail, head) >= 0:
                        if (
                            key := (tail, head, round((end - start) / SAME_LENGTH_METRES))
                        ) not in found:
                            found[key] = timed.path.between(start, end), []
                        stop_ids = timed.stop_ids[one], timed.stop_ids[other]
                        access = timed.access[one], timed.access[other]
                        minutes = timed.minutes[other] - timed.minutes[one]
                        running = timed.running_minutes[other] - timed.running_minutes[one]
                        hop = StopHop(own.line.name, stop_ids, access, minutes, running)
                        found[key][1].append(hop)
        if found:
            self._add_arcs(np.array(list(found)), *zip(*found.values(), strict=True))
        return StoppingPlaces(
            [*kerbs.stop_ids, *(stop_id for stop_id, _ in sites)],
            np.vstack([kerbs.points, *(point for point, _ in sites.values())]),
            np.append(kerbs.bearings, [heading for _, heading in sites.values()]),
        )

    def _add_arcs(
        self, ends: Ints, ways: tuple[Floats, ...], hops: tuple[list[StopHop], ...]
    ) -> None:
        today = self.city.today_by_name
        count = len(ends)
        # Two stops may be abreast of one point of a shape, and a tree never finds a line of no
        # length.
        lines = np.array(
            [shapely.LineString([*points[:-1], points[-1] + 0.01]) for points in ways], object
        )
        # As on the links, the lines that a plan may change set the pace where they run.
        usual = ([hop for hop in own if not today[hop.line].line.fixed] or own for own in hops)
        self.hops = dict(enumerate(hops, start=len(self.tail)))
        added = {
            "tail": ends[:, 0],
            "head": ends[:, 1],
            "line": len(self.lines) + np.arange(count),
            "start_m": np.zeros(count),
            "end_m": shapely.length(lines),
            "minutes": [sum(hop.running_minutes for hop in own) / len(own) for own in usual],
            "weight": np.ones(count),
            "turn_m": np.zeros(count),
            "is_road": np.zeros(count, bool),
            "lines": lines,
        }
        for name, values in added.items():
            setattr(self, name, np.append(getattr(self, name), values))

    def hops_of(self, name: str) -> dict[int, StopHop]:
        """Give one line's hops, by their arcs."""
        return {arc: hop for arc, hops in self.hops.items() for hop in hops if hop.line == name}

    @cached_property
    def _footways(self) -> shapely.STRtree:
        ways = self.city.footways
        return shapely.STRtree(
            shapely.linestrings(ways.corners[ways.segments]) if len(ways.segments) else []
        )

    def can_be_walked_to(self, point_m: Floats) -> bool:
        return bool(
            len(
                self._footways.query(
                    shapely.Point(point_m), predicate="dwithin", distance=FOOTWAY_METRES
                )
            )
        )
