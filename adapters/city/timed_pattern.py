"""A pattern on the ground, and the nodes that it passes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.network import BOARD, StopVisit

from ..common.geometry import Polyline

ABREAST_METRES = 300.0
# A shape fits a pattern if this share of the stops lie within this distance of it.
ON_SHAPE_SHARE = 0.8
MAX_SHAPE_MISS_METRES = 150.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedPattern:
    """A path, and the stops on it. Sequences are by stop."""

    path: Polyline
    stop_ids: Sequence[str]
    minutes: Floats
    metres: Floats
    """From 0 to the path's length."""
    access: Sequence[int]
    headsign: str = ""
    wait_minutes: Sequence[float] = ()
    """How long a bus stands at each stop on the way, which `minutes` include. Empty for none."""

    @cached_property
    def running_minutes(self) -> Floats:
        """The minutes to each stop, without the waits. These are what the streets take."""
        return np.asarray(self.minutes - np.cumsum(self.wait_minutes or [0.0]))


class NodeVisit(NamedTuple):
    """Some stops in a row that all belong to one node, by their indexes in a pattern."""

    node: int
    first: int
    last: int


def node_visits(nodes: Sequence[int]) -> list[NodeVisit]:
    """Group a pattern's stops by their nodes. Stops whose node is -1 are left out."""
    visits = []
    for node, group in groupby(range(len(nodes)), key=nodes.__getitem__):
        indexes = list(group)
        if node >= 0:
            visits.append(NodeVisit(node, indexes[0], indexes[-1]))
    return visits


def passing_metres(
    path: Polyline, along: Floats, visits: Sequence[NodeVisit], centres: Floats
) -> Floats:
    """Find how far along a path it is abreast of each node's centre.

    Times are taken there, not at a stop, so that links from different lines join with no gap
    between them.
    """
    halfway = [(along[before.last] + along[after.first]) / 2 for before, after in pairwise(visits)]
    metres = []
    for visit, (low, high) in zip(visits, pairwise([0.0, *halfway, path.length]), strict=False):
        start = max(low, along[visit.first] - ABREAST_METRES)
        end = min(high, along[visit.last] + ABREAST_METRES)
        metres.append(path.nearest(centres[visit.node], start, end))
    return np.array(metres)


def on_shape(points: Floats, shape: Polyline) -> tuple[Polyline, Floats] | None:
    """Cut a shape from the first stop to the last, and give each stop's metres along it.

    None if the stops lie off it.
    """
    along, misses = shape.locate_in_order(points)
    # A shape that stops short would put its last stops all at one place.
    keeps_up = (np.diff(along) >= np.diff(Polyline(points).along) - 2 * MAX_SHAPE_MISS_METRES).all()
    if (
        keeps_up
        and np.quantile(misses, ON_SHAPE_SHARE) <= MAX_SHAPE_MISS_METRES
        and along[-1] > along[0]
    ):
        return Polyline.through(shape.between(along[0], along[-1])), along - along[0]
    return None


def stop_visits(timed: TimedPattern, visits: Sequence[NodeVisit] = ()) -> tuple[StopVisit, ...]:
    """List the stops at which a pattern picks up or sets down, each with the index of its node."""
    node_index = {
        stop: index
        for index, visit in enumerate(visits)
        for stop in range(visit.first, visit.last + 1)
    }
    last_stop = len(timed.stop_ids) - 1
    served = []
    for stop, (stop_id, access) in enumerate(zip(timed.stop_ids, timed.access, strict=True)):
        if access:
            can_board = bool(access & BOARD) and stop < last_stop
            served.append(StopVisit(stop_id, can_board, node_index.get(stop, -1)))
    return tuple(served)
