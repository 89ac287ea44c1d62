"""Lines as a bus would drive them: on streets, between kerbs, and with a time at each stop.

A designed pattern names only nodes, and each node has several kerbs. The router chooses one kerb at
each node by dynamic programming, so that the whole drive is cheapest. The bus then serves the
existing stops that it passes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import TodaysTrips
from gtfs_utndp.problem.network import BOARD, BOTH, INBOUND, Line, Pattern

from ..common.geometry import Polyline
from .bays import Bays
from .city_tables import CityTables
from .street_graph import MINUTES_PER_METRE_OFF_CENTRE
from .timed_pattern import TimedPattern, node_visits, passing_metres
from .todays_trips import todays_trips_of

# In minutes of driving: what it is worth to avoid a new stop, to keep one of the line's own, to
# serve one that was asked for, and to avoid a break, where the streets give no way from one kerb of
# a node to the next link.
NEW_STOP_COST = 0.4
MOVED_STOP_COST = 0.5
MUST_SERVE_COST = 1.0
BREAK_COST = 8.0
# Likewise, what it is worth to use the right bay of a transfer centre.
WRONG_BAY_COST = 5.0
# A link that is longer than this many stop spacings is run without stopping.
EXPRESS_SPACINGS = 3.0
# How much a kerb's distance from its node's centre counts, at a line's ends and on the way.
OFF_CENTRE_AT_END, OFF_CENTRE_ON_WAY = 2, 0.5
# A drive between two nodes is sought for up to this many minutes, and one more for so many metres
# between them.
SEARCH_MINUTES, SEARCH_METRES_PER_MINUTE = 10, 50
# A stop's time is mostly that of the links. A little of an even pace keeps a short link from
# looking like a sprint.
LINK_TIME_SHARE, EVEN_PACE_SHARE = 0.8, 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnPattern(TimedPattern):
    """A pattern on its streets, with the pattern of nodes that it stands for."""

    pattern: Pattern
    node_metres: Floats
    node_stops: list[list[str]]
    """For each node, the stops there at which passengers can board."""
    breaks: int = 0
    misses_bay: bool = False
    """It starts at an arrivals-only stop, or starts or ends just outside a transfer centre."""

    @property
    def layer_points(self) -> Floats:
        """In a layer both ways point the same way, so that a lane's offset is to one side."""
        return self.path.points[:: -1 if self.pattern.direction == INBOUND else 1]


class _KerbVisit(NamedTuple):
    """A kerb that a bus stops at, and how far it has then driven."""

    kerb: int
    metres: float


class StreetRouter:
    """Puts lines on streets.

    Where a node offers a choice of stops, it prefers the city's `must_serve`.
    """

    def __init__(self, city: CityTables, lines_today: Callable[[], Sequence[Line]]) -> None:
        """Prepare to put lines on the streets.

        `lines_today` gives the instance's own lines, and is not called until they are needed.
        """
        self.city = city
        self.lines_today = lines_today
        self._drawn: dict[Pattern, DrawnPattern] = {}
        self._driven: dict[object, DrawnPattern] = {}
        self._given: dict[object, list[DrawnPattern]] = {}
        stops = city.stops.frame().set_index("stop_id")
        kerbs = city.kerbs.frame()
        self.stop_of = kerbs.stop_id.tolist()
        self.node_of = np.array(
            [city.node_of_stop.get(stop_id, -1) for stop_id in self.stop_of], int
        )
        self.kerbs_of = kerbs.groupby(self.node_of).indices
        self.is_new = stops.is_new.reindex(self.stop_of).to_numpy(bool)
        self.points = city.stop_points(self.stop_of)
        is_asked_for = kerbs.stop_id.isin(city.must_serve).to_numpy()
        self.reluctance = np.where(self.is_new, NEW_STOP_COST, 0.0) + np.where(
            is_asked_for, 0.0, MUST_SERVE_COST
        )
        self.off_centre = MINUTES_PER_METRE_OFF_CENTRE * np.hypot(
            *(self.points - city.centres[self.node_of]).T
        )

    @cached_property
    def todays_trips(self) -> TodaysTrips:
        timetable = self.city.timetable
        return todays_trips_of(self.city, timetable) if timetable else TodaysTrips.empty()

    @cached_property
    def bays(self) -> Bays:
        """A city of an earlier format has none, so that its stored plans keep their stops."""
        today = self.todays_trips if self.city.about.schedules_buses else TodaysTrips.empty()
        return Bays(self.city.node_of_stop, today)

    @cached_property
    def _wrong_bay_costs(self) -> Floats:
        """Two rows, by kerb: as a stop on the way or at the start, and as the last stop."""
        is_wrong = self.bays.is_wrong
        flags = [[is_wrong(one, is_last=last) for one in self.stop_of] for last in (False, True)]
        return np.where(flags, WRONG_BAY_COST, 0.0)

    def patterns_of(self, line: Line) -> list[DrawnPattern]:
        """Put each of a line's patterns on the streets, whatever kind of line it is."""
        if line.is_designed:
            return [self.designed(pattern) for pattern in line.patterns]
        key = (line.name, line.patterns, line.fixed or line.is_unchanged)
        if key not in self._given:
            if line.is_sketched:
                self._given[key] = list(map(self._sketched, line.patterns))
            else:
                self._given[key] = self._as_today(line)
        return list(self._given[key])

    def designed(self, pattern: Pattern) -> DrawnPattern:
        """Find the streets and stops of a pattern that names only its nodes."""
        if pattern in self._drawn:
            return self._drawn[pattern]
        # Each period of a day has the same streets at other times.
        streets = (pattern.nodes, pattern.stops)
        if same := self._driven.get(streets):
            drawn = replace(
                same, pattern=pattern, minutes=_stop_minutes(pattern, same.node_metres, same.metres)
            )
        else:
            has_kerbs = all(node in self.kerbs_of for node in pattern.nodes)
            drawn = self._drive(pattern) if has_kerbs else self._join_nodes(pattern)
            self._driven[streets] = drawn
        self._drawn[pattern] = drawn
        return drawn

    def _with_link_times(
        self,
        pattern: Pattern,
        path: Polyline,
        stop_ids: Sequence[str],
        metres: Floats,
        access: Sequence[int] | None = None,
    ) -> DrawnPattern:
        """Lay a pattern along a path and its stops, and time the stops by the pattern's links."""
        visits = iter(node_visits(self.city.stop_nodes(stop_ids)))
        # Visits to nodes that the line only passes have no place in its pattern.
        own = [next(visit for visit in visits if visit[0] == node) for node in pattern.nodes]
        node_metres = passing_metres(path, metres, own, self.city.centres)
        access = access or [BOTH] * len(stop_ids)
        boarding = [
            [stop_ids[index] for index in range(first, last + 1) if access[index] & BOARD]
            or [stop_ids[first]]
            for _, first, last in own
        ]
        minutes = _stop_minutes(pattern, node_metres, metres) if own else np.zeros(len(stop_ids))
        return DrawnPattern(
            path=path,
            stop_ids=stop_ids,
            minutes=minutes,
            metres=metres,
            access=access,
            pattern=pattern,
            node_metres=node_metres,
            node_stops=boarding,
        )

    def check_is_todays(self, line: Line) -> None:
        """Refuse a line that claims a feed's streets, if it is not one of this city's own."""
        lines = (own for own in self.lines_today() if own.name == line.name)
        if not any(own.patterns is line.patterns or own.streets == line.streets for own in lines):
            raise InputError(
                f"Line {line.name} comes from another feed, which can be scored but not drawn "
                "again."
            )

    def _sketched(self, pattern: Pattern) -> DrawnPattern:
        course = pattern.course
        assert course is not None
        drawn = self._with_link_times(
            pattern,
            Polyline(np.array(course.points_m)),
            course.stop_ids,
            np.array(course.metres),
            course.access,
        )
        return replace(
            drawn, minutes=np.array(course.minutes) * pattern.run_minutes / course.minutes[-1]
        )

    def _as_today(self, line: Line) -> list[DrawnPattern]:
        self.check_is_todays(line)
        drawn_patterns = []
        for pattern, timed in zip(
            line.patterns, self.city.today_by_name[line.name].timed, strict=True
        ):
            minutes = timed.minutes.copy()
            if not (line.fixed or line.is_unchanged):
                # Its buses were counted at the link times, so it must run to them.
                minutes *= pattern.run_minutes / max(minutes[-1], 1e-9)
            drawn = self._with_link_times(
                pattern, timed.path, timed.stop_ids, timed.metres, timed.access
            )
            drawn_patterns.append(replace(drawn, minutes=minutes, headsign=timed.headsign))
        return drawn_patterns

    def _join_nodes(self, pattern: Pattern) -> DrawnPattern:
        """Join a pattern's nodes by straight lines, for a benchmark that has no streets."""
        stop_at = {node: stop_id for stop_id, node in self.city.node_of_stop.items()}
        if missing := [node for node in pattern.nodes if node not in stop_at]:
            raise InputError(
                f"Node {self.city.nodes.node_id[missing[0]]} has no stop. Delete its links, or "
                "build again."
            )
        path = Polyline(self.city.centres[list(pattern.nodes)])
        return self._with_link_times(
            pattern, path, [stop_at[node] for node in pattern.nodes], path.along
        )

    def _drive(self, pattern: Pattern) -> DrawnPattern:
        """Follow the best drive through a pattern's nodes, and list the kerbs it serves."""
        graph = self.city.street_graph
        express_metres = EXPRESS_SPACINGS * self.city.about.stop_spacing_metres
        pieces: list[Floats] = []
        visits: list[_KerbVisit] = []
        metres = 0.0
        breaks = 0
        for hop, states in zip(pairwise(pattern.nodes), self.best_legs(pattern), strict=True):
            steps = list(pairwise(states))
            step_points = [self._points_of(step) for step in steps]
            breaks += sum(step not in graph.arc_between for step in steps)
            if not visits or visits[-1].kerb != states[0]:
                if visits:
                    breaks += 1
                visits.append(_KerbVisit(states[0], metres + _gap(pieces, step_points[0])))
            is_express = sum(Polyline(points).length for points in step_points) > express_metres
            for state, points in zip(states[1:], step_points, strict=True):
                metres += _gap(pieces, points) + Polyline(points).length
                pieces.append(points)
                if state >= graph.kerb_count:
                    continue
                serves_in_passing = not (
                    is_express or self.is_new[state] or self.node_of[state] < 0
                )
                if self.node_of[state] in hop or serves_in_passing:
                    visits.append(_KerbVisit(state, metres))
        visits = self._needed(visits)
        path = Polyline.through(
            Polyline(np.vstack(pieces)).between(visits[0].metres, visits[-1].metres)
        )
        along = np.array([visit.metres for visit in visits]) - visits[0].metres
        stop_ids = [self.stop_of[visit.kerb] for visit in visits]
        bays = self.bays
        drawn = self._with_link_times(pattern, path, stop_ids, along, bays.access_at(stop_ids))
        return replace(drawn, breaks=breaks, misses_bay=bays.are_missed_by(stop_ids))

    def _points_of(self, step: tuple[int, int]) -> Floats:
        """Give the street between two states or, at a break, the straight line between kerbs."""
        graph = self.city.street_graph
        if step in graph.arc_between:
            return graph.points([graph.arc_between[step]])[0]
        return np.asarray(self.points[list(step)])

    def _needed(self, visits: list[_KerbVisit]) -> list[_KerbVisit]:
        """Keep one new stop of a node, and only if the line passes no existing one."""
        kept: list[_KerbVisit] = []
        for _, first, last in node_visits([self.node_of[visit.kerb] for visit in visits]):
            at_node = visits[first : last + 1]
            existing = [visit for visit in at_node if not self.is_new[visit.kerb]]
            for visit in existing or [min(at_node, key=lambda visit: self.off_centre[visit.kerb])]:
                if not kept or self.stop_of[kept[-1].kerb] != self.stop_of[visit.kerb]:
                    kept.append(visit)
        return kept

    def best_legs(self, pattern: Pattern) -> list[list[int]]:
        """Find the cheapest drive that stops at some kerb of each node in turn.

        Give the states of each link.
        """
        graph = self.city.street_graph
        usual_stops = {visit.stop_id for visit in pattern.stops}
        is_usual = np.array([stop_id in usual_stops for stop_id in self.stop_of])
        reluctance = self.reluctance + np.where(is_usual, 0.0, MOVED_STOP_COST)
        on_way_costs, last_costs = self._wrong_bay_costs
        kerbs = self.kerbs_of[pattern.nodes[0]]
        costs = reluctance[kerbs] + on_way_costs[kerbs] + OFF_CENTRE_AT_END * self.off_centre[kerbs]
        # A line that passes a transfer centre on the street today may go on doing so.
        on_way_costs = np.where(is_usual, 0.0, on_way_costs)
        options: list[tuple[dict[int, list[int]], dict[int, int]]] = []
        for start, end in pairwise(pattern.nodes):
            if options:
                costs = costs + on_way_costs[kerbs]
            costs = costs - costs.min()
            cheapest = int(kerbs[costs.argmin()])
            # A kerb that is too dear to arrive at is still left from, by a break from the cheapest.
            arrived_at = dict(
                zip(
                    kerbs.tolist(),
                    np.where(costs <= BREAK_COST, kerbs, cheapest).tolist(),
                    strict=True,
                )
            )
            targets = self.kerbs_of[end]
            metres = float(np.hypot(*(self.city.centres[end] - self.city.centres[start])))
            limit = BREAK_COST + SEARCH_MINUTES + metres / SEARCH_METRES_PER_MINUTE
            drives = graph.drives_from(kerbs, limit, np.minimum(costs, BREAK_COST))
            ways = {
                kerb: drives.states(kerb)
                for kerb in targets.tolist()
                if np.isfinite(drives.costs[kerb])
            }
            arrivals = drives.costs[targets]
            if not ways:  # a link that was added by hand, with no street under it
                ways = {kerb: [cheapest, kerb] for kerb in targets.tolist()}
                arrivals = np.zeros(len(targets))
            options.append((ways, arrived_at))
            kerbs = targets
            costs = arrivals + reluctance[targets] + OFF_CENTRE_ON_WAY * self.off_centre[targets]
        kerb = int(
            kerbs[np.argmin(costs + last_costs[kerbs] + OFF_CENTRE_AT_END * self.off_centre[kerbs])]
        )
        legs = []
        for ways, arrived_at in reversed(options):
            legs.append(ways[kerb])
            kerb = arrived_at[ways[kerb][0]]
        return legs[::-1]


def _gap(pieces: list[Floats], points: Floats) -> float:
    """Measure from the end of the path so far to the start of its next piece."""
    return float(np.hypot(*(points[0] - pieces[-1][-1]))) if pieces else 0.0


def _stop_minutes(pattern: Pattern, node_metres: Floats, stop_metres: Floats) -> Floats:
    """Time each stop by the links between nodes, stretched from the first stop to the last."""
    node_minutes = np.cumsum([0, *pattern.hop_minutes])
    pace = pattern.run_minutes / max(stop_metres[-1], 1)
    minutes = (
        LINK_TIME_SHARE * np.interp(stop_metres, node_metres, node_minutes)
        + EVEN_PACE_SHARE * pace * stop_metres
    )
    overhang = np.minimum(stop_metres - node_metres[0], 0) + np.maximum(
        stop_metres - node_metres[-1], 0
    )
    minutes += LINK_TIME_SHARE * pace * overhang + 1e-6 * np.arange(len(minutes))
    return np.asarray((minutes - minutes[0]) * pattern.run_minutes / (minutes[-1] - minutes[0]))
