"""A drawn line on the city's streets and nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.network import Course, Line, Pattern

from ..build.today import at_own_times, trace_pattern
from ..city.city import City
from ..city.timed_pattern import TimedPattern
from .bus_map import BusMap
from .calls import Stopping
from .matching import CLICK_REACH_METRES, NoDrive, match
from .parts import Part


def _course(timed: TimedPattern) -> Course:
    points = tuple((east, north) for east, north in timed.path.points.round(2).tolist())
    minutes, metres = tuple(timed.minutes.tolist()), tuple(timed.metres.round(2).tolist())
    return Course(points, tuple(timed.stop_ids), minutes, metres, tuple(map(int, timed.access)))


class Sketcher:
    """Keeps the map between sketches."""

    def __init__(self, city: City) -> None:
        self.city = city

    @cached_property
    def bus_map(self) -> BusMap:
        return BusMap(self.city)

    def line(self, name: str, parts: Sequence[Part], replaces: str) -> tuple[Line, list[NoDrive]]:
        """With no frequency yet. It keeps the stops and times of the line that it `replaces`, where it follows it.

        A way back that was not drawn and cannot be driven is left out, and returned too.
        """
        city, no_way_back = self.city, []
        if not city.streets:
            return self._along_links(name, parts[0].points), []
        own_hops, patterns, added = self.bus_map.hops_of(replaces), [], list[str]()
        for part in parts:
            if run := part.untouched:
                pattern = replace(run.pattern, course=_course(run), runs_on=None)
                # A designed pattern lists the stops of the line that it is based on, and not its own.
                patterns.append(pattern if run.pattern.link_ratios else self._pattern(run, part))
                continue
            try:
                timed = Stopping(self.bus_map, match(self.bus_map, part.points, own_hops), own_hops).timed(added)
            except NoDrive as failure:
                if not part.is_implied:
                    raise
                no_way_back.append(failure)
                continue
            added += set(timed.stop_ids).difference(city.stops.stop_id, added)
            patterns.append(self._pattern(timed, part))
        today = city.today_by_name.get(name)
        line = Line(name, tuple(patterns), from_feed=True).evened()
        is_fixed = bool(today and today.line.fixed) or len(set(line.route)) < 2
        return replace(line, fixed=is_fixed, empty_minutes=self._empty_minutes(line)), no_way_back

    def _pattern(self, timed: TimedPattern, part: Part) -> Pattern:
        nodes = dict(zip(timed.stop_ids, self.city.stop_nodes(timed.stop_ids), strict=True))
        pattern = at_own_times(trace_pattern(timed, nodes, self.city.centres, "bus"), self.city.instance.link_minutes)
        return replace(pattern, direction=part.direction, share=part.share, course=_course(timed))

    def _empty_minutes(self, line: Line) -> float:
        """The loops that turn its buses, as for a designed line; or the way back of a line that runs one way."""
        instance, ways = self.city.instance, [one for one in line.patterns if not one.is_loop]
        if len({way.direction for way in ways}) == 1:
            return sum(way.share * way.run_minutes for way in ways)
        usual = float(np.median([*filter(None, instance.turn_minutes.values())] or [0.0]))
        ends = [(way.share, way.nodes[-2:]) for way in ways if len(way.nodes) > 1]
        return sum(
            share * instance.turn_minutes.get((before, last), usual)
            for share, (before, last) in ends
            if last not in instance.ends_today
        )

    def _along_links(self, name: str, points: Floats) -> Line:
        """With no streets to follow, as on a benchmark: the quickest way between the nodes nearest to the clicks."""
        instance, centres = self.city.instance, self.city.centres
        gaps = shapely.distance(shapely.points(points)[:, None], shapely.points(centres))
        graph, route = nx.Graph(), [int(gaps[0].argmin())]
        graph.add_weighted_edges_from((*hop, minutes) for hop, minutes in instance.two_way_minutes.items())
        if gaps.min(axis=1).max() > max(CLICK_REACH_METRES, np.ptp(centres, axis=0).max() / 4):
            raise NoDrive(points[gaps.min(axis=1).argmax()], "it is far from every node")
        for (start, end), point in zip(pairwise(gaps.argmin(axis=1).tolist()), points[1:], strict=True):
            try:
                route += nx.shortest_path(graph, start, end, "weight")[1:]
            except nx.NetworkXException:
                raise NoDrive(point, "no link leads there") from None
        return instance.line(name, route)
