"""A pattern on the ground, and the nodes that it passes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.network import BOARD, StopCall

from ..common.geometry import Path

ABREAST_METRES = 300.0
MAX_SHAPE_MISS_METRES = 150.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedPattern:
    """A path, and the stops on it. Sequences are by stop."""

    path: Path
    stop_ids: Sequence[str]
    minutes: Floats
    metres: Floats
    """From 0 to the path's length."""
    access: Sequence[int]
    headsign: str = ""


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


def on_shape(points: Floats, shape: Path) -> tuple[Path, Floats] | None:
    """The part of a shape between the first stop and the last, and each stop's place on it; None if they lie off it."""
    along, misses = shape.locate_in_order(points)
    # A shape that stops short would put its last stops all at one place.
    keeps_up = (np.diff(along) >= np.diff(Path(points).along) - 2 * MAX_SHAPE_MISS_METRES).all()
    if keeps_up and np.quantile(misses, 0.8) <= MAX_SHAPE_MISS_METRES and along[-1] > along[0]:
        return Path.through(shape.between(along[0], along[-1])), along - along[0]
    return None


def stop_calls(timed: TimedPattern, visits: Sequence[tuple[int, int, int]] = ()) -> tuple[StopCall, ...]:
    node_call = {call: place for place, (_, first, last) in enumerate(visits) for call in range(first, last + 1)}
    return tuple(
        StopCall(stop_id, bool(access & BOARD) and call < len(timed.stop_ids) - 1, node_call.get(call, -1))
        for call, (stop_id, access) in enumerate(zip(timed.stop_ids, timed.access, strict=True))
        if access
    )
