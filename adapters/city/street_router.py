"""Lines as a bus would drive them: streets, kerbs and times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.network import BOARD, BOTH, INBOUND, Line, Pattern

from ..common.geometry import Path
from .street_graph import MINUTES_PER_METRE_OFF_CENTRE
from .timed_pattern import TimedPattern, node_visits, passing_places

if TYPE_CHECKING:
    from .city import City

# In minutes of driving: what it is worth to avoid a new stop, to keep one of the line's own, to call at one that was
# asked for, and to avoid a break, where the streets give no way from one kerb of a node to the next link.
NEW_STOP_COST = 0.4
MOVED_STOP_COST = 0.5
MUST_CALL_COST = 1.0
BREAK_COST = 8.0
EXPRESS_SPACINGS = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnPattern(TimedPattern):
    """With the pattern of nodes that it stands for."""

    pattern: Pattern
    node_metres: Floats
    node_stops: list[list[str]]
    """For each node, the stops there at which passengers can board."""
    breaks: int = 0

    @property
    def layer_points(self) -> Floats:
        """In a layer both ways point the same way, so that a lane's offset falls on the same side."""
        return self.path.points[:: -1 if self.pattern.direction == INBOUND else 1]


class StreetRouter:
    """Puts lines on streets. Where a node offers a choice of stops, it prefers the city's `must_call`."""

    def __init__(self, city: City) -> None:
        self.city = city
        self._drawn: dict[Pattern, DrawnPattern] = {}
        self._driven: dict[object, DrawnPattern] = {}
        self._given: dict[object, list[DrawnPattern]] = {}
        stops, kerbs = city.stops.frame().set_index("stop_id"), city.kerbs.frame()
        self.stop_of = kerbs.stop_id.tolist()
        self.node_of = np.array([city.node_of_stop.get(stop_id, -1) for stop_id in self.stop_of], int)
        self.kerbs_of = kerbs.groupby(self.node_of).indices
        self.is_new = stops.is_new.reindex(self.stop_of).to_numpy(bool)
        self.points = city.stop_points(self.stop_of)
        self.dislike = NEW_STOP_COST * self.is_new + MUST_CALL_COST * ~kerbs.stop_id.isin(city.must_call).to_numpy()
        self.off_centre = MINUTES_PER_METRE_OFF_CENTRE * np.hypot(*(self.points - city.centres[self.node_of]).T)

    def runs(self, line: Line) -> list[DrawnPattern]:
        if not (line.is_sketched or line.from_feed):
            return [self.designed(pattern) for pattern in line.patterns]
        if (key := (line.name, line.patterns, line.fixed or line.timetabled)) not in self._given:
            self._given[key] = list(map(self._sketched, line.patterns)) if line.is_sketched else self._as_today(line)
        return list(self._given[key])

    def designed(self, pattern: Pattern) -> DrawnPattern:
        if pattern not in self._drawn:
            on_streets = all(node in self.kerbs_of for node in pattern.nodes)
            # Each period of a day has the same streets at other times.
            if same := self._driven.get(key := (pattern.nodes, pattern.stops)):
                self._drawn[pattern] = replace(
                    same, pattern=pattern, minutes=_clock(pattern, same.node_metres, same.metres)
                )
            else:
                self._drawn[pattern] = self._driven[key] = (
                    self._drive(pattern) if on_streets else self._join_nodes(pattern)
                )
        return self._drawn[pattern]

    def _run(
        self, pattern: Pattern, path: Path, stop_ids: Sequence[str], metres: Floats, access: Sequence[int] | None = None
    ) -> DrawnPattern:
        """At the pattern's link times."""
        visits = iter(node_visits(self.city.stop_nodes(stop_ids)))
        # Calls at nodes that the line only passes have no place in its pattern.
        own = [next(visit for visit in visits if visit[0] == node) for node in pattern.nodes]
        places, access = passing_places(path, metres, own, self.city.centres), access or [BOTH] * len(stop_ids)
        boarding = [
            [stop_ids[call] for call in range(first, last + 1) if access[call] & BOARD] or [stop_ids[first]]
            for _, first, last in own
        ]
        minutes = _clock(pattern, places, metres) if own else np.zeros(len(stop_ids))
        return DrawnPattern(
            path=path,
            stop_ids=stop_ids,
            minutes=minutes,
            metres=metres,
            access=access,
            pattern=pattern,
            node_metres=places,
            node_stops=boarding,
        )

    def check_is_todays(self, line: Line) -> None:
        lines = (own for own in self.city.instance.lines_today if own.name == line.name)
        if not any(own.patterns is line.patterns or own.streets == line.streets for own in lines):
            raise InputError(f"Line {line.name} comes from another feed, which can be scored but not drawn again.")

    def _sketched(self, pattern: Pattern) -> DrawnPattern:
        course = pattern.course
        assert course is not None
        run = self._run(
            pattern, Path(np.array(course.points_m)), course.stop_ids, np.array(course.metres), course.access
        )
        return replace(run, minutes=np.array(course.minutes) * pattern.run_minutes / course.minutes[-1])

    def _as_today(self, line: Line) -> list[DrawnPattern]:
        self.check_is_todays(line)
        runs = []
        for pattern, timed in zip(line.patterns, self.city.today_by_name[line.name].timed, strict=True):
            minutes = timed.minutes.copy()
            if not (line.fixed or line.timetabled):
                # Its buses were counted at the link times, so it must run to them.
                minutes *= pattern.run_minutes / max(minutes[-1], 1e-9)
            run = self._run(pattern, timed.path, timed.stop_ids, timed.metres, timed.access)
            runs.append(replace(run, minutes=minutes, headsign=timed.headsign))
        return runs

    def _join_nodes(self, pattern: Pattern) -> DrawnPattern:
        """With no streets to follow, as on a benchmark."""
        stop_at = {node: stop_id for stop_id, node in self.city.node_of_stop.items()}
        if missing := [node for node in pattern.nodes if node not in stop_at]:
            raise InputError(
                f"Node {self.city.instance.node_ids[missing[0]]} has no stop. Delete its links, or build again."
            )
        path = Path(self.city.centres[list(pattern.nodes)])
        return self._run(pattern, path, [stop_at[node] for node in pattern.nodes], path.along)

    def _drive(self, pattern: Pattern) -> DrawnPattern:
        graph, legs = self.city.street_graph, self.best_legs(pattern)
        pieces: list[Floats] = []
        calls: list[tuple[int, float]] = []
        metres, breaks = 0.0, 0
        for (start, end), states in zip(pairwise(pattern.nodes), legs, strict=True):
            steps = list(pairwise(states))
            drawn = [
                graph.points([graph.arc_between[step]])[0] if step in graph.arc_between else self.points[list(step)]
                for step in steps
            ]
            breaks += sum(step not in graph.arc_between for step in steps) + (bool(calls) and calls[-1][0] != states[0])
            express = (
                sum(Path(points).length for points in drawn) > EXPRESS_SPACINGS * self.city.about.stop_spacing_metres
            )
            if not calls or calls[-1][0] != states[0]:
                calls.append((states[0], metres + (_gap(pieces[-1], drawn[0]) if pieces else 0)))
            for (_, state), points in zip(steps, drawn, strict=True):
                metres += (_gap(pieces[-1], points) if pieces else 0) + Path(points).length
                pieces.append(points)
                if state < graph.kerb_count and (
                    self.node_of[state] in (start, end)
                    or not (express or self.is_new[state] or self.node_of[state] < 0)
                ):
                    calls.append((state, metres))
        calls = self._needed(calls)
        path = Path.through(Path(np.vstack(pieces)).between(calls[0][1], calls[-1][1]))
        along = np.array([place for _, place in calls]) - calls[0][1]
        return replace(self._run(pattern, path, [self.stop_of[kerb] for kerb, _ in calls], along), breaks=breaks)

    def _needed(self, calls: list[tuple[int, float]]) -> list[tuple[int, float]]:
        """A new stop only where the line passes no existing one of that node, and then just one."""
        kept: list[tuple[int, float]] = []
        for _, first, last in node_visits([self.node_of[kerb] for kerb, _ in calls]):
            visit = calls[first : last + 1]
            existing = [call for call in visit if not self.is_new[call[0]]]
            for call in existing or [min(visit, key=lambda call: self.off_centre[call[0]])]:
                if not kept or self.stop_of[kept[-1][0]] != self.stop_of[call[0]]:
                    kept.append(call)
        return kept

    def best_legs(self, pattern: Pattern) -> list[list[int]]:
        """The cheapest drive that calls at some kerb of each node in turn, as the states of each link."""
        nodes, usual_stops = pattern.nodes, {call.stop_id for call in pattern.stops}
        graph, kerbs = self.city.street_graph, self.kerbs_of[nodes[0]]
        dislike = self.dislike + MOVED_STOP_COST * np.array([stop_id not in usual_stops for stop_id in self.stop_of])
        costs = dislike[kerbs] + 2 * self.off_centre[kerbs]
        options: list[tuple[dict[int, list[int]], dict[int, int]]] = []
        for start, end in pairwise(nodes):
            costs = costs - costs.min()
            came_by = dict(
                zip(kerbs.tolist(), np.where(costs <= BREAK_COST, kerbs, kerbs[costs.argmin()]).tolist(), strict=True)
            )
            targets, metres = self.kerbs_of[end], float(np.hypot(*(self.city.centres[end] - self.city.centres[start])))
            reach = graph.reach(kerbs, BREAK_COST + 10 + metres / 50, np.minimum(costs, BREAK_COST))
            ways = {kerb: reach.states(kerb) for kerb in targets.tolist() if np.isfinite(reach.costs[kerb])}
            arrivals = reach.costs[targets]
            if not ways:  # a link that was added by hand, with no street under it
                ways, arrivals = (
                    {kerb: [int(kerbs[costs.argmin()]), kerb] for kerb in targets.tolist()},
                    np.zeros(len(targets)),
                )
            options.append((ways, came_by))
            kerbs, costs = targets, arrivals + dislike[targets] + 0.5 * self.off_centre[targets]
        kerb, legs = int(kerbs[np.argmin(costs + 2 * self.off_centre[kerbs])]), []
        for ways, came_by in reversed(options):
            legs.append(ways[kerb])
            kerb = came_by[ways[kerb][0]]
        return legs[::-1]


def _gap(before: Floats, after: Floats) -> float:
    return float(np.hypot(*(after[0] - before[-1])))


def _clock(pattern: Pattern, node_metres: Floats, stop_metres: Floats) -> Floats:
    """Minutes at each stop: the link times between nodes, stretched to run from the first stop to the last."""
    clock, pace = np.cumsum([0, *pattern.hop_minutes]), pattern.run_minutes / max(stop_metres[-1], 1)
    # A little of the even pace keeps a short link between two far kerbs from looking like a sprint.
    minutes = 0.8 * np.interp(stop_metres, node_metres, clock) + 0.2 * pace * stop_metres
    overhang = np.minimum(stop_metres - node_metres[0], 0) + np.maximum(stop_metres - node_metres[-1], 0)
    minutes += 0.8 * pace * overhang + 1e-6 * np.arange(len(minutes))
    return np.asarray((minutes - minutes[0]) * pattern.run_minutes / (minutes[-1] - minutes[0]))
