"""Each model's choice points, and reading their flows from its last loading."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._jit.decorators import kernel
from ...._jit.simd import WIDTH, least, read, simd_array, spread, write
from ....arrays import Ints
from ..door_to_door import labels as door_to_door
from ..door_to_door.loads import load
from ..pattern_table import LOSING, UNSERVED, PatternTable
from ..sampling import gather
from ..strategies import labels as strategies
from ..strategies.labels import BARRED
from .estimator import (
    ALIGHTING,
    CHANGING,
    CHOSEN_BELOW,
    COUNTED_ABOVE,
    FALLBACK,
    FIRST_STOP,
    LABEL,
    LAYER,
    POINT_ROWS,
    STARTING,
    WEIGHTED,
    ChangeEstimator,
    Lists,
)

# An analysis zone's further nodes only count in its fallback.
NEAREST_NODES = 12
MOST_ROWS = 64


def make_lists(lists: Sequence[Sequence[int]]) -> Lists:
    first = np.cumsum([0, *map(len, lists)]).astype(np.int64)
    return Lists(first, np.array([item for items in lists for item in items], np.uint32))


def _walks(
    first: Ints, nodes: Ints, costs: Any, most: int | None = None
) -> list[list[tuple[int, float]]]:
    walks = list(zip(nodes.tolist(), costs.tolist(), strict=True))
    return [
        walks[start:end][:most]
        for start, end in zip(first[:-1].tolist(), first[1:].tolist(), strict=True)
    ]


def make_estimator(
    work: strategies.Strategies | door_to_door.DoorToDoor, table: PatternTable
) -> ChangeEstimator:
    """List a model's choice points with their options, and make room for their labels and flows."""
    if isinstance(work, door_to_door.DoorToDoor):
        transfers = _walks(work.transfers.first, work.transfers.node, work.transfers.cost)
        access = _walks(work.access.first, work.access.node, work.access.cost, NEAREST_NODES)
        waits = (
            60
            * work.wait_weight
            * np.array([door_to_door.UNTIMED_HEADWAY_SHARE, door_to_door.TIMED_HEADWAY_SHARE])
        )
        timing = work.timing_cost
        stride = FIRST_STOP + 1
        knee = work.knee_minutes
        ceiling = work.ceiling_minutes
    else:
        transfers = _walks(work.walk_first, work.walk_to, work.walk_cost)
        access = []
        waits = np.array([work.wait_cost])
        timing = 0.0
        stride = WEIGHTED + 1
        knee = work.unserved_minutes
        ceiling = work.unserved_minutes
    nodes = len(transfers)
    blocks = len(work.labels)
    options = [[(node, 0.0), *walks] for node, walks in enumerate(transfers)] + access
    near: list[list[int]] = [[] for _ in transfers]
    for point, walks in enumerate(options):
        for node, _ in walks:
            near[node].append(point)
    rows = [
        [node * stride + (LABEL if at < nodes else FIRST_STOP) for node, _ in own]
        for at, own in enumerate(options)
    ]
    return ChangeEstimator(
        labels=simd_array(blocks, nodes * stride),
        points=simd_array(blocks, len(options) * POINT_ROWS),
        options=make_lists(rows),
        option_costs=np.array([cost for walks in options for _, cost in walks], np.float32),
        points_near=make_lists(near),
        stops=np.zeros_like(table.stops),
        offsets=np.zeros((*table.stops.shape, 2), np.float32),
        size=np.zeros_like(table.size),
        frequency=np.zeros_like(table.frequency),
        new_offsets=np.zeros((MOST_ROWS + 1, table.stops.shape[1], 2), np.float32),
        rows=np.zeros(MOST_ROWS + 1, np.int64),
        touched=np.zeros(nodes + 1, np.int64),
        is_touched=np.zeros(nodes, np.bool_),
        affected=np.zeros(len(options) + 1, np.uint32),
        is_affected=np.zeros(len(options), np.bool_),
        saved=simd_array(nodes * stride),
        wait_costs=waits,
        stride=stride,
        timing_cost=float(timing),
        boarding_minutes=float(work.boarding_minutes),
        knee_minutes=float(knee),
        ceiling_minutes=float(ceiling),
    )


@kernel
def read_strategies(work: strategies.Strategies, estimator: ChangeEstimator) -> None:
    """Copy the labels and flows of `strategies`.

    The trips to be counted are those that are unserved.
    """
    trips = work.scratch_lanes[strategies.PRESENT]
    ceiling = spread(work.unserved_minutes)
    for block in range(len(work.labels)):
        labels = estimator.labels[block]
        points = estimator.points[block]
        gather(work.sample, block, work.trips_to, trips)
        for node in range(len(trips)):
            write(labels, node * estimator.stride + ALIGHTING, read(work.labels[block], node))
            write(labels, node * estimator.stride + CHOSEN_BELOW, read(work.labels[block], node))
            write(points, node * POINT_ROWS + STARTING, read(trips, node))
            write(points, node * POINT_ROWS + CHANGING, read(work.alightings[block], node))
            write(points, node * POINT_ROWS + FALLBACK, spread(work.unserved_minutes + 1.0))
            write(points, node * POINT_ROWS + COUNTED_ABOVE, ceiling)
        for lane in range(WIDTH):
            destination = work.sample.order[block * WIDTH + lane]
            if destination >= 0:
                points[destination * POINT_ROWS + FALLBACK, lane] = 0.0
                for walk in range(work.walk_first[destination], work.walk_first[destination + 1]):
                    points[np.int64(work.walk_to[walk]) * POINT_ROWS + FALLBACK, lane] = (
                        work.walk_cost[walk]
                    )


@kernel
def read_door_to_door(work: door_to_door.DoorToDoor, estimator: ChangeEstimator) -> None:
    """Copy the labels and flows of `door-to-door`.

    The trips to be counted are those that lose against today.
    """
    egress = work.scratch_lanes[door_to_door.EGRESS]
    nodes = work.scratch_lanes.shape[1]
    access = work.access
    for block in range(len(work.labels)):
        labels = estimator.labels[block]
        points = estimator.points[block]
        own = work.labels[block]
        door_to_door.seed_egress(work, block, egress)
        door_to_door.first_stop_costs(work, block)
        for node in range(nodes):
            write(
                labels,
                node * estimator.stride + ALIGHTING,
                read(own[door_to_door.ALIGHTING_AT], node),
            )
            write(
                labels,
                node * estimator.stride + CHOSEN_BELOW,
                read(own[door_to_door.WAITING_AT], node),
            )
            write(
                labels,
                node * estimator.stride + LAYER + CHOSEN_BELOW,
                read(own[door_to_door.TIMED_AT], node),
            )
            write(points, node * POINT_ROWS + CHANGING, read(work.alightings[block], node))
            write(points, node * POINT_ROWS + FALLBACK, read(egress, node))
            write(points, node * POINT_ROWS + COUNTED_ABOVE, spread(BARRED))
        for part in range(door_to_door.TODAY + 1):
            gather(work.sample, block, work.pairs[part], work.origins[part])
        for index in range(work.costs.shape[1]):
            at = (nodes + index) * POINT_ROWS
            fallback = read(work.origins[door_to_door.ON_FOOT_COST], index)
            for walk in range(access.first[index] + NEAREST_NODES, access.first[index + 1]):
                by_bus = read(work.scratch_lanes[door_to_door.FIRST_STOP], access.node[walk])
                fallback = least(by_bus + spread(access.cost[walk]), fallback)
            write(points, at + STARTING, read(work.origins[door_to_door.TRIPS], index))
            write(points, at + FALLBACK, fallback)
            write(
                points,
                at + COUNTED_ABOVE,
                read(work.origins[door_to_door.TODAY], index) + spread(work.loss_minutes + 0.001),
            )


def read_flows(
    work: strategies.Strategies | door_to_door.DoorToDoor,
    table: PatternTable,
    estimator: ChangeEstimator,
) -> None:
    """Read the flows of a full score and loading.

    Under `door-to-door` it loads again with each trip weighted by its marginal cost, and leaves
    those loads in the table.
    """
    if isinstance(work, strategies.Strategies):
        read_strategies(work, estimator)
        return
    totals = table.totals.copy()
    work.discounts[0] = True
    load(work, table)
    table.totals[:] = totals
    work.discounts[0] = False
    read_door_to_door(work, estimator)


# By model: the kernel that reads its flows, and which of the table's totals counts the trips whose
# cost is too high.
READERS: dict[str, tuple[Any, int]] = {
    "strategies": (read_strategies, UNSERVED),
    "door-to-door": (read_door_to_door, LOSING),
}
