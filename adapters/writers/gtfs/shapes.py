"""A run's shape, such that a consumer of the feed finds its stops on it, and in order."""

from __future__ import annotations

import numpy as np

from gtfs_utndp.arrays import Floats

from ...common.geometry import Path

# Validators allow 100 m.
NEAR_METRES = 75.0
LEAST_STEP_METRES = 1.0


def fit_shape(path: Path, stop_metres: Floats, stop_points: Floats) -> tuple[Path, Floats]:
    """The shape, and each stop's distance along it. It steps aside to a stop that is far off, or out of order."""
    places = np.array(
        [
            path.nearest(point, max(metres - 2 * NEAR_METRES, 0), min(metres + 2 * NEAR_METRES, path.length))
            for point, metres in zip(stop_points, stop_metres, strict=True)
        ]
    )
    backwards = np.diff(places) < LEAST_STEP_METRES
    aside = np.hypot(*(path.at(stop_metres) - stop_points).T) > NEAR_METRES
    aside |= np.append(backwards, False) | np.append(False, backwards)
    points, distances, metres = [stop_points[0] if aside[0] else path.points[0]], [0.0], 0.0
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
    shape = Path(np.array(points))
    return shape, np.minimum(distances, shape.length)
