"""The edits to stops: remove, add and move, with running times that follow.

A bus loses time only at the stops where someone gets on or off. With r riders for each bus, it
stops with the chance 1 - exp(-r). The riders of a stop that goes walk to the stops beside it, which
makes buses stop there more often, and their time to board moves with them.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cache
from typing import Annotated

import numpy as np
import shapely
from pydantic import Field

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.network import BOTH

from ...build.kerbs import SAME_WAY
from ...city.drawn_stops import drawn_stop_id
from ...city.timed_pattern import TimedPattern
from ...common.geometry import turn
from .context import EditContext
from .edit import Claim, NamedPlace, NamedStop, OneOrMore, SharedEdit, Stage
from .names import Place
from .trips import Run, Trip, by_course, course_of

# From the Transit Capacity and Quality of Service Manual, 3rd edition: about 10 seconds to brake
# and pull away, and 4 for the doors.
STOPPING_SECONDS = 14.0
# A line passes a place if its path comes this near. No stop is added this near to one that it has.
PASSING_METRES = 40.0
SAMPLE_METRES = 5.0
Visit = tuple[float, str]
"""How far along a course a stop is, and its id."""


def _catchment_edges(metres: Floats) -> Floats:
    """Give the stretch that each stop serves, which reaches halfway to the stops beside it."""
    return np.concatenate([metres[:1], (metres[:-1] + metres[1:]) / 2, metres[-1:]])


def seconds_lost_before(riders: Floats) -> Floats:
    """Give, by stop, the mean time that a bus has lost at the stops between it and the first."""
    lost = STOPPING_SECONDS * (1 - np.exp(-riders[1:-1]))
    return np.concatenate([[0.0, 0.0], np.cumsum(lost)])


def riders_at(metres: Floats, old_metres: Floats, old_riders: Floats) -> Floats:
    """Share a course's riders among other stops. They are spread evenly over each old catchment."""
    totals = np.append(0, np.cumsum(old_riders))
    up_to_edges = np.interp(_catchment_edges(metres), _catchment_edges(old_metres), totals)
    return np.asarray(np.diff(up_to_edges))


def _with_stops(
    trip: Trip, removed: Collection[str], added: Sequence[Visit], context: EditContext
) -> Trip | None:
    """Give a trip other stops on the same path. None if fewer than two are left."""
    course = trip.course
    kept = [at for at, stop_id in enumerate(course.stop_ids) if stop_id not in removed]
    if len(kept) == len(course.stop_ids) and not added:
        return trip
    if len(kept) + len(added) < 2:
        return None
    added_m = np.array([metres for metres, _ in added])
    order = np.argsort(np.append(course.metres[kept], added_m), kind="stable")

    def in_order(of_kept: Sequence[object] | Floats, of_added: Sequence[object] | Floats) -> Floats:
        return np.array([*of_kept, *of_added])[order]

    metres = in_order(course.metres[kept], added_m)
    old_riders = np.array([context.riders_per_visit.get(one, 0.0) for one in course.stop_ids])
    # A bus stands at its two ends whoever comes, so their riders cost no time anywhere.
    old_riders[[0, -1]] = 0
    # The times of a bus that never had to stop, as arrival and departure in turn.
    driving = np.ravel(trip.run[1:] - seconds_lost_before(old_riders), order="F")
    passing = np.interp(
        added_m, np.repeat(course.metres, 2) + 1e-9 * np.arange(len(driving)), driving
    )
    lost = seconds_lost_before(riders_at(metres, course.metres, old_riders))
    times = np.array([in_order(driving[side::2][kept], passing) + lost for side in (0, 1)])
    times = np.maximum.accumulate(np.rint(times).ravel(order="F")).reshape(-1, 2).T
    stop_ids = in_order([course.stop_ids[at] for at in kept], [stop_id for _, stop_id in added])
    access = in_order([course.access[at] for at in kept], [BOTH] * len(added))
    whole = Run(course_of(course.path, stop_ids.tolist(), metres, access.tolist()), *times)
    return trip.along(whole.part(0, len(metres) - 1), max(times[1, 0], 0))


def _visits_to_add(course: TimedPattern, place: Place, context: EditContext) -> list[Visit]:
    """List where a course passes a place without a stop, and the stop that it would use there.

    That is the place's own stop on the bus's side of the street, or else a new one.
    """
    if (
        shapely.distance(shapely.LineString(course.path.points), shapely.Point(place.point_m))
        > PASSING_METRES
    ):
        return []
    along = np.arange(0, course.path.length, SAMPLE_METRES)
    gaps = np.hypot(*(course.path.at(along) - place.point_m).T)
    near = np.flatnonzero(gaps <= PASSING_METRES + SAMPLE_METRES)
    visits = []
    for passing in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
        metres = course.path.nearest(
            place.point_m, along[passing[0]], along[passing[-1]] + SAMPLE_METRES
        )
        stop_id = drawn_stop_id(course.path.at(metres))
        if place.stop_ids:
            sites = context.sketcher.bus_map.sites
            is_facing = np.abs(turn(sites.bearings, course.path.bearing_at(metres))) < SAME_WAY
            own = np.flatnonzero(is_facing & np.isin(sites.stop_ids, place.stop_ids))
            stop_id = sites.stop_ids[own[0]] if len(own) else ""
        if stop_id:
            visits.append((metres, stop_id))
    return visits


class _StopEdit(SharedEdit):
    """Takes some stops away from the lines there, and gives them others."""

    stage = Stage.STOPS

    @property
    def removed_stop_ids(self) -> set[str]:
        return set()

    def places_added(self, course: TimedPattern) -> Sequence[Place]:
        return []

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        removed = self.removed_stop_ids

        @cache
        def added_to(course: TimedPattern) -> list[Visit]:
            staying = course.metres[[stop_id not in removed for stop_id in course.stop_ids]]
            places = self.places_added(course)
            visits = (one for place in places for one in _visits_to_add(course, place, context))
            return [one for one in visits if (np.abs(staying - one[0]) > PASSING_METRES).all()]

        edited = (_with_stops(trip, removed, added_to(trip.course), context) for trip in trips)
        return [trip for trip in edited if trip]

    def claims(self, context: EditContext) -> list[Claim]:
        lines = frozenset(self.lines) or None
        return [Claim(f"stop {stop_id}", parts=lines) for stop_id in sorted(self.removed_stop_ids)]


class RemoveStops(_StopEdit):
    """Stop serving some stops. A name stands for both sides of the street, and an id for one."""

    kind = "remove-stops"
    stops: Annotated[tuple[NamedStop, ...], OneOrMore, Field(min_length=1)]

    @property
    def removed_stop_ids(self) -> set[str]:
        return {stop_id for place in self.stops for stop_id in place.stop_ids}

    def title(self, context: EditContext) -> str:
        names = some(dict.fromkeys(place.name for place in self.stops), 4)
        return f"Remove the stops at {names}{self.on_lines}"


class AddStops(_StopEdit):
    """Stop at some places that the lines pass: other lines' stops, junctions or points."""

    kind = "add-stops"
    stops: Annotated[tuple[NamedPlace, ...], OneOrMore, Field(min_length=1)]

    def places_added(self, course: TimedPattern) -> Sequence[Place]:
        return self.stops

    def claims(self, context: EditContext) -> list[Claim]:
        lines = frozenset(self.lines) or None
        stop_ids = (stop_id for place in self.stops for stop_id in place.stop_ids)
        return [Claim(f"stop {stop_id}", is_shared=True, parts=lines) for stop_id in stop_ids]

    def title(self, context: EditContext) -> str:
        return f"Add stops at {some((place.name for place in self.stops), 4)}{self.on_lines}"


class MoveStop(_StopEdit):
    """Serve another place on the same path in place of a stop."""

    kind = "move-stop"
    stop: NamedStop
    to: NamedPlace

    @property
    def removed_stop_ids(self) -> set[str]:
        return set(self.stop.stop_ids)

    def places_added(self, course: TimedPattern) -> Sequence[Place]:
        return [self.to] if self.removed_stop_ids.intersection(course.stop_ids) else []

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        for course in (trip.course for trip in by_course(trips)):
            if self.places_added(course) and not _visits_to_add(course, self.to, context):
                raise InputError(
                    f"line {name} stops at {self.stop.name}, but does not pass {self.to.name}. "
                    "Reroute it, or list the lines to move under `lines`."
                )
        return super().applied(name, trips, context)

    def title(self, context: EditContext) -> str:
        return f"Move the stop at {self.stop.name} to {self.to.name}{self.on_lines}"
