"""A pattern's shape, such that a consumer of the feed finds its stops on it, and in order."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

import numpy as np

from gtfs_utndp.arrays import Floats

from ..city.timed_pattern import on_shape
from ..city.timetable import Timetable, TripTimes
from ..common.geometry import Plane, Polyline

# Validators allow 100 m.
NEAR_METRES = 75.0
LEAST_STEP_METRES = 1.0


def fit_shape(path: Polyline, stop_metres: Floats, stop_points: Floats) -> tuple[Polyline, Floats]:
    """Give the shape, and each stop's distance along it.

    It steps aside to a stop that is far off, or out of order.
    """
    nearest = []
    for point, metres in zip(stop_points, stop_metres, strict=True):
        earliest = max(metres - 2 * NEAR_METRES, 0)
        latest = min(metres + 2 * NEAR_METRES, path.length)
        nearest.append(path.nearest(point, earliest, latest))
    along = np.array(nearest)
    backwards = np.diff(along) < LEAST_STEP_METRES
    aside = np.hypot(*(path.at(stop_metres) - stop_points).T) > NEAR_METRES
    aside |= np.append(backwards, False) | np.append(False, backwards)
    points = [stop_points[0] if aside[0] else path.points[0]]
    distances = [0.0]
    metres = 0.0
    for stop in range(1, len(stop_metres)):
        stretch = path.between(stop_metres[stop - 1], stop_metres[stop])
        for point in [*stretch, stop_points[stop]] if aside[stop] else stretch:
            # Points closer than this would be one point once rounded.
            if (step := float(np.hypot(*(point - points[-1])))) >= LEAST_STEP_METRES:
                points.append(point)
                metres += step
        # Two stops at one place still need distances that rise.
        if metres == distances[-1]:
            points.append(points[-1] + LEAST_STEP_METRES * np.sqrt(0.5))
            metres += LEAST_STEP_METRES
        distances.append(metres)
    shape = Polyline(np.array(points))
    return shape, np.minimum(distances, shape.length)


def with_fitted_shapes(timetable: Timetable, plane: Plane) -> Timetable:
    """Give today's own trips shapes that their stops lie on.

    A shape keeps its id for the first trips that use it.
    """
    stops = timetable.stops
    trips = timetable.trips
    position = dict(
        zip(stops.stop_id, plane.metres(np.column_stack([stops.lon, stops.lat])), strict=True)
    )
    shapes = {}
    timings = list[TripTimes]()
    rows = []
    fitted: dict[tuple[str, tuple[str, ...]], tuple[str, list[float]]] = {}
    numbers: dict[tuple[str, int], int] = {}
    for source, number in zip(trips.shape_id, trips.timing.tolist(), strict=True):
        timing = timetable.timings[number]
        key = source, tuple(timing.stop_ids)
        if timing.shape_metres:
            shapes[source] = timetable.shapes[source]
            fitted[key] = (source, list(timing.shape_metres))
        elif key not in fitted:
            points = np.array([position[stop_id] for stop_id in timing.stop_ids])
            placed = None
            if source:
                placed = on_shape(points, Polyline.through(plane.metres(timetable.shapes[source])))
            shape, metres = fit_shape(
                *(placed or (Polyline.through(points), Polyline(points).along)), points
            )
            names = (
                f"{source or 'stops'}:{suffix}" if suffix or not source else source
                for suffix in count()
            )
            name = next(
                name
                for name in names
                if name not in shapes and (name == source or name not in timetable.shapes)
            )
            shapes[name] = plane.degrees(shape.points)
            fitted[key] = (name, metres.tolist())
        if numbers.setdefault((source, number), len(timings)) == len(timings):
            timings.append(replace(timing, shape_metres=fitted[key][1]))
        rows.append((fitted[key][0], numbers[source, number]))
    shape_ids, numbered = zip(*rows, strict=True)
    return replace(
        timetable,
        shapes=shapes,
        timings=timings,
        trips=trips.with_(shape_id=shape_ids, timing=numbered),
    )
