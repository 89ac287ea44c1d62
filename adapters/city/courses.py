"""A feed's patterns laid on the map, and the nodes that they pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats

from ..account import Account
from ..geometry import Path, Plane
from ..gtfs.patterns import FeedPattern
from ..gtfs.service import Service

MAX_SHAPE_MISS_METRES = 150.0
ABREAST_METRES = 300.0


@dataclass(frozen=True, eq=False)
class Course:
    pattern: FeedPattern
    mode: str
    path: Path
    along: Floats
    """Each stop's place on the path, from 0 to the path's length."""
    has_shape: bool

    @property
    def departures(self) -> int:
        return len(self.pattern.departure_seconds)


def lay_out_stops(service: Service, plane: Plane) -> pd.DataFrame:
    stops = service.stops.copy()
    stops[["x", "y"]] = plane.metres(stops[["lon", "lat"]].to_numpy())
    return stops


def lay_out_courses(service: Service, stops: pd.DataFrame, plane: Plane, account: Account) -> list[Course]:
    courses, misfits = [], 0
    for pattern in service.patterns:
        points = stops.loc[list(pattern.stop_ids), ["x", "y"]].to_numpy()
        mode, straight = service.routes.at[pattern.route_id, "mode"], Path(points)
        course = Course(pattern, mode, Path.through(points), straight.along, has_shape=False)
        if pattern.shape is not None:
            shape = Path.through(plane.metres(pattern.shape))
            along, misses = shape.locate_in_order(points)
            # A shape that stops short would put its last stops all at one place.
            keeps_up = (np.diff(along) >= np.diff(straight.along) - 2 * MAX_SHAPE_MISS_METRES).all()
            if keeps_up and np.quantile(misses, 0.8) <= MAX_SHAPE_MISS_METRES and along[-1] > along[0]:
                course = Course(pattern, mode, Path.through(shape.between(along[0], along[-1])), along - along[0], True)
            else:
                misfits += 1
        courses.append(course)
    if misfits:
        account.note("repaired", f"{misfits} patterns lie too far from their shapes, which were not used.")
    return courses


def node_visits(nodes: Sequence[int]) -> list[tuple[int, int, int]]:
    """Each run of stops at one node: the node, and the run's first and last stop. -1 is no node."""
    runs = [(node, [call for call, _ in run]) for node, run in groupby(enumerate(nodes), key=lambda call: call[1])]
    return [(node, calls[0], calls[-1]) for node, calls in runs if node >= 0]


def passing_places(path: Path, along: Floats, visits: Sequence[tuple[int, int, int]], centres: Floats) -> Floats:
    """Where the path is abreast of each node's centre.

    Times are taken there, not at a stop, so that links from different lines join with no gap between them.
    """
    bounds = [0.0, *((along[one[2]] + along[other[1]]) / 2 for one, other in pairwise(visits)), path.length]
    return np.array(
        [
            path.nearest(
                centres[node], max(low, along[first] - ABREAST_METRES), min(high, along[last] + ABREAST_METRES)
            )
            for (node, first, last), (low, high) in zip(visits, pairwise(bounds), strict=False)
        ]
    )
