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
from gtfs_utndp.problem.network import Difference, Line, Pattern, SketchedPath

from ..build.today import at_own_times, trace_pattern
from ..city.city import City
from ..city.timed_pattern import TimedPattern
from .bus_map import BusMap
from .matching import CLICK_REACH_METRES, NoDriveError, match
from .parts import Part
from .stopping import StopChooser


def _sketched_path(timed: TimedPattern) -> SketchedPath:
    points = tuple((east, north) for east, north in timed.path.points.round(2).tolist())
    minutes = tuple(timed.minutes.tolist())
    metres = tuple(timed.metres.round(2).tolist())
    return SketchedPath(
        points, tuple(timed.stop_ids), minutes, metres, tuple(map(int, timed.access))
    )


class Sketcher:
    """Turns drawn parts into lines. It keeps the map between sketches."""

    def __init__(self, city: City) -> None:
        self.city = city

    @cached_property
    def bus_map(self) -> BusMap:
        return BusMap(self.city)

    def line(
        self, name: str, parts: Sequence[Part], replaces: str
    ) -> tuple[Line, list[NoDriveError]]:
        """Make a line with no frequency yet.

        Where it follows the line that it `replaces`, it keeps that one's stops and times. A way
        back that was not drawn and cannot be driven is left out, and its error is returned.
        """
        city = self.city
        no_way_back = []
        if not city.streets:
            return self._along_links(name, parts[0].points), []
        own_hops = self.bus_map.hops_of(replaces)
        patterns = []
        added = list[str]()
        for part in parts:
            if untouched := part.untouched:
                pattern = replace(untouched.pattern, course=_sketched_path(untouched), runs_on=None)
                # A designed pattern lists the stops of the line that it is based on, and not its
                # own.
                patterns.append(
                    pattern
                    if untouched.pattern.link_ratios
                    else self.pattern(untouched, part.direction, part.share)
                )
                continue
            try:
                timed = StopChooser(
                    self.bus_map, match(self.bus_map, part.points, own_hops), own_hops
                ).timed(added)
            except NoDriveError as failure:
                if not part.is_implied:
                    raise
                no_way_back.append(failure)
                continue
            added += set(timed.stop_ids).difference(city.stops.stop_id, added)
            patterns.append(self.pattern(timed, part.direction, part.share))
        line = self.line_of(name, patterns).evened()
        return replace(line, empty_minutes=self._empty_minutes(line)), no_way_back

    def line_of(self, name: str, patterns: Sequence[Pattern]) -> Line:
        """Make a line of some patterns from `pattern`. It is fixed if today's line is."""
        today = self.city.today_by_name.get(name)
        line = Line(name, tuple(patterns), difference=Difference.SKETCHED)
        return replace(line, fixed=bool(today and today.line.fixed) or len(set(line.route)) < 2)

    def pattern(self, timed: TimedPattern, direction: int, share: float = 1.0) -> Pattern:
        """Put some stops and their path on the city's nodes, as a pattern that carries them."""
        nodes = dict(zip(timed.stop_ids, self.city.stop_nodes(timed.stop_ids), strict=True))
        pattern = at_own_times(
            trace_pattern(timed, nodes, self.city.centres, "bus"), self.city.instance.link_minutes
        )
        return replace(pattern, direction=direction, share=share, course=_sketched_path(timed))

    def _empty_minutes(self, line: Line) -> float:
        """Time the way back of a line that runs one way, or else the loops that turn its buses."""
        ways = [one for one in line.patterns if not one.is_loop]
        if len({way.direction for way in ways}) == 1:
            return sum(way.share * way.run_minutes for way in ways)
        return self.turning_minutes(ways)

    def turning_minutes(self, ways: Sequence[Pattern]) -> float:
        """Time the loops that turn a cycle's buses, wherever no bus ends its trip today."""
        instance = self.city.instance
        usual = float(np.median([*filter(None, instance.turn_minutes.values())] or [0.0]))
        ends = [(way.share, way.nodes[-2:]) for way in ways if len(way.nodes) > 1]
        return sum(
            share * instance.turn_minutes.get((before, last), usual)
            for share, (before, last) in ends
            if last not in instance.ends_today
        )

    def _along_links(self, name: str, points: Floats) -> Line:
        """Join the nodes nearest to the clicks by the quickest links, as on a benchmark."""
        instance = self.city.instance
        centres = self.city.centres
        gaps = shapely.distance(shapely.points(points)[:, None], shapely.points(centres))
        graph = nx.Graph()
        route = [int(gaps[0].argmin())]
        graph.add_weighted_edges_from(
            (*hop, minutes) for hop, minutes in instance.two_way_minutes.items()
        )
        if gaps.min(axis=1).max() > max(CLICK_REACH_METRES, np.ptp(centres, axis=0).max() / 4):
            raise NoDriveError(points[gaps.min(axis=1).argmax()], "it is far from every node")
        for (start, end), point in zip(
            pairwise(gaps.argmin(axis=1).tolist()), points[1:], strict=True
        ):
            try:
                route += nx.shortest_path(graph, start, end, "weight")[1:]
            except nx.NetworkXException:
                raise NoDriveError(point, "no link leads there") from None
        return instance.line(name, route)
