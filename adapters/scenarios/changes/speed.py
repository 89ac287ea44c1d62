"""A change of speed along a street or between two stops, such as a bus lane."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.errors import InputError

from ...city.timed_pattern import TimedPattern
from ...common.geometry import Polyline
from .context import EditContext
from .edit import Claim, NamedStop, NamedStreet, OneOrMore, SharedEdit, Stage, When
from .names import Place
from .trips import Run, Trip, by_course

STEP_METRES = 10.0
# A bus is on the corridor where it is this near to it, and heads along it within this angle.
ON_CORRIDOR_METRES = 20.0
LEAST_COSINE = float(np.cos(np.radians(35)))
# Less of a hop than this, on the corridor or off it, is only the width of a junction.
JUNCTION_METRES = 40.0
MOST_PERCENT_QUICKER = 90
MOST_PERCENT_SLOWER = 500


def _steps(path: Polyline) -> tuple[Floats, Floats, Floats]:
    """Cut a path into short steps. Give each step's distance along, middle and heading."""
    edges = np.linspace(0, path.length, max(round(path.length / STEP_METRES), 1) + 1)
    points = path.at(edges)
    moves = np.diff(points, axis=0)
    headings = moves / np.maximum(np.hypot(*moves.T), 1e-9)[:, None]
    return (edges[:-1] + edges[1:]) / 2, (points[:-1] + points[1:]) / 2, headings


class _Way:
    """Some pieces of street in one direction, as short steps."""

    def __init__(self, points_m: Floats, headings: Floats) -> None:
        self.tree = cKDTree(points_m)
        self.headings = headings

    def has(self, points_m: Floats, headings: Floats) -> Flags:
        """Flag the steps of a path that run along it."""
        metres, nearest = self.tree.query(points_m, distance_upper_bound=ON_CORRIDOR_METRES)
        is_near = np.isfinite(metres)
        cosines = (headings * self.headings[np.where(is_near, nearest, 0)]).sum(axis=1)
        return np.asarray(is_near & (cosines >= LEAST_COSINE))


class Corridor:
    """A street in one direction or in both, and how much of each hop of a course runs along it."""

    def __init__(self, ways: Sequence[_Way]) -> None:
        self.ways = ways
        self.hop_shares = cache(self._hop_shares)

    def _hop_shares(self, course: TimedPattern) -> Floats:
        along, points_m, headings = _steps(course.path)
        hop_count = len(course.metres) - 1
        hops = np.clip(course.metres.searchsorted(along) - 1, 0, hop_count - 1)
        is_on = np.any([way.has(points_m, headings) for way in self.ways], axis=0)
        on_m, off_m = (STEP_METRES * np.bincount(hops, own, hop_count) for own in (is_on, ~is_on))
        shares = on_m / np.maximum(on_m + off_m, 1e-9)
        is_all_or_nothing = np.minimum(on_m, off_m) <= JUNCTION_METRES
        return np.asarray(np.where(is_all_or_nothing, shares.round(), shares))


def _way_between(first: Place, last: Place, context: EditContext) -> Polyline | None:
    """Find the way that most of today's buses take from one stop to another, if any does."""
    ways = {}
    counts = Counter[tuple[str, ...]]()
    for name in context.lines_today:
        for course, count in Counter(trip.course for trip in context.trips_today(name)).items():
            named = (*first.stop_ids, *last.stop_ids)
            visits = [at for at, stop_id in enumerate(course.stop_ids) if stop_id in named]
            for start, end in pairwise(visits):
                stop_ids = tuple(course.stop_ids[start : end + 1])
                if stop_ids[0] in first.stop_ids and stop_ids[-1] in last.stop_ids:
                    ways[stop_ids] = course.path.between(course.metres[start], course.metres[end])
                    counts[stop_ids] += count
    return Polyline.through(ways[max(counts, key=counts.__getitem__)]) if counts else None


class Speed(SharedEdit, When):
    """Take some per cent off the time that buses drive there. A negative number adds time."""

    kind = "speed"
    stage = Stage.SPEED
    percent_quicker: Annotated[float, Field(ge=-MOST_PERCENT_SLOWER, le=MOST_PERCENT_QUICKER)]
    from_stop: NamedStop | None = None
    to_stop: NamedStop | None = None
    street: Annotated[tuple[NamedStreet, ...], OneOrMore] = ()
    one_way: bool = False
    _corridor: Corridor | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        stop_count = bool(self.from_stop) + bool(self.to_stop)
        if stop_count == 1 or not (stop_count or self.street):
            raise InputError("give a street, or from_stop and to_stop, or all three.")
        if self.one_way and not stop_count:
            raise InputError("one_way needs from_stop and to_stop, to say which way.")
        return self

    def corridor(self, context: EditContext) -> Corridor:
        if self._corridor is None:
            steps = [self._on_street()] if self.street else self._between_stops(context)
            if len(steps) == 1 and not self.one_way:
                steps.append((steps[0][0], -steps[0][1]))
            self._corridor = Corridor([_Way(*own) for own in steps])
        return self._corridor

    def _on_street(self) -> tuple[Floats, Floats]:
        """Give the steps of the street: all of it, or the part that lies between the two stops."""
        steps = [_steps(piece) for street in self.street for piece in street.pieces]
        points_m, headings = (np.vstack([one[column] for one in steps]) for column in (1, 2))
        if not (self.from_stop and self.to_stop):
            return points_m, headings
        axis = self.to_stop.point_m - self.from_stop.point_m
        progress = (points_m - self.from_stop.point_m) @ axis
        is_between = (progress >= 0) & (progress <= axis @ axis)
        if not is_between.any():
            raise InputError("no part of the street lies between the two stops.")
        headings = headings * np.sign(headings @ axis)[:, None]
        return points_m[is_between], headings[is_between]

    def _between_stops(self, context: EditContext) -> list[tuple[Floats, Floats]]:
        """Give the steps of the buses' way there and back or, if none runs, of the quickest way."""
        assert self.from_stop is not None and self.to_stop is not None
        ends = [self.from_stop, self.to_stop]
        orders = [ends] if self.one_way else [ends, ends[::-1]]
        ways = [way for first, last in orders if (way := _way_between(first, last, context))]
        return [_steps(way)[1:] for way in ways or [context.path_finder.drive(ends).path]]

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        corridor = self.corridor(context)
        opens, closes = np.array(self.windows(context)).T[:, :, None]
        edited = []
        for trip in trips:
            course, arrivals, departures = trip.run
            leaving = trip.start + departures[:-1]
            is_in_force = ((opens <= leaving) & (leaving < closes)).any(axis=0)
            drives = (arrivals[1:] - departures[:-1]) * corridor.hop_shares(course) * is_in_force
            saved = np.append(0, np.rint(np.cumsum(drives) * self.percent_quicker / 100))
            run = Run(course, arrivals - saved, departures - saved)
            edited.append(trip.along(run) if saved.any() else trip)
        return edited

    def claims(self, context: EditContext) -> list[Claim]:
        """It claims each line's hops that lie mostly on its corridor."""
        corridor = self.corridor(context)
        hops = frozenset(
            (name, hop)
            for name in self.line_names(context.lines_today)
            for course in (trip.course for trip in by_course(context.trips_today(name)))
            for hop, share in zip(
                pairwise(course.stop_ids), corridor.hop_shares(course), strict=True
            )
            if share > 0.5
        )
        return [Claim("the speed on one street", hours=self.windows(context), parts=hops)]

    def title(self, context: EditContext) -> str:
        where = f" along {' and '.join(street.name for street in self.street)}" * bool(self.street)
        if self.from_stop and self.to_stop:
            words = ("from", "to") if self.one_way else ("between", "and")
            where += f" {words[0]} {self.from_stop.name} {words[1]} {self.to_stop.name}"
        way = "quicker" if self.percent_quicker >= 0 else "slower"
        limits = self.on_lines + self.when_text(context)
        return f"Make buses {abs(self.percent_quicker):g}% {way}{where}{limits}"
