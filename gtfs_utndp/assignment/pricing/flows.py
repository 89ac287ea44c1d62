"""Each model's choice points, and reading their flows from its last loading."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._jit.decorators import kernel
from ..._jit.simd import WIDTH, add, least, read, simd_array, spread, write
from ...arrays import Ints
from ..door_to_door import labels as doors
from ..door_to_door.loads import load
from ..pattern_table import LOSING, UNSERVED, PatternTable
from ..sampling import gather
from ..strategies import labels as strategies
from ..strategies.labels import BARRED
from .prices import (
    ALIGHTING,
    BEARABLE,
    CHANGING,
    CHOSEN_BELOW,
    FALLBACK,
    FIRST_STOP,
    LABEL,
    LAYER,
    POINT_ROWS,
    STARTING,
    WEIGHTED,
    Lists,
    Prices,
)

# A place's further nodes only count in its fallback.
NEAREST_NODES = 12
MOST_ROWS = 64


def make_lists(lists: Sequence[Sequence[int]]) -> Lists:
    first = np.cumsum([0, *map(len, lists)]).astype(np.int64)
    return Lists(first, np.array([item for items in lists for item in items], np.uint32))


def _walks(first: Ints, nodes: Ints, costs: Any, most: int | None = None) -> list[list[tuple[int, float]]]:
    walks = list(zip(nodes.tolist(), costs.tolist(), strict=True))
    return [walks[start:end][:most] for start, end in zip(first[:-1].tolist(), first[1:].tolist(), strict=True)]


def make_prices(work: strategies.Strategies | doors.DoorToDoor, table: PatternTable) -> Prices:
    if isinstance(work, doors.DoorToDoor):
        transfers = _walks(work.transfers.first, work.transfers.node, work.transfers.cost)
        access = _walks(work.access.first, work.access.node, work.access.cost, NEAREST_NODES)
        waits, timing = 60 * work.wait_weight * np.array([0.5, doors.TIMED_HEADWAY_SHARE]), work.timing_cost
        stride, knee, hopeless = FIRST_STOP + 1, work.knee_minutes, work.hopeless_minutes
    else:
        transfers, access = _walks(work.walk_first, work.walk_to, work.walk_cost), []
        waits, timing = np.array([work.wait_cost]), 0.0
        stride, knee, hopeless = WEIGHTED + 1, work.unserved_minutes, work.unserved_minutes
    nodes, blocks = len(transfers), len(work.labels)
    options = [[(node, 0.0), *walks] for node, walks in enumerate(transfers)] + access
    near: list[list[int]] = [[] for _ in transfers]
    for point, walks in enumerate(options):
        for node, _ in walks:
            near[node].append(point)
    rows = [
        [node * stride + (LABEL if at < nodes else FIRST_STOP) for node, _ in own] for at, own in enumerate(options)
    ]
    return Prices(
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
        hopeless_minutes=float(hopeless),
    )


@kernel
def read_strategies(work: strategies.Strategies, prices: Prices) -> None:
    """A trip is unbearable once it is unserved."""
    trips, hopeless = work.sheets[strategies.PRESENT], spread(work.unserved_minutes)
    for block in range(len(work.labels)):
        labels, points = prices.labels[block], prices.points[block]
        gather(work.sample, block, work.trips_to, trips)
        for node in range(len(trips)):
            write(labels, node * prices.stride + ALIGHTING, read(work.labels[block], node))
            write(labels, node * prices.stride + CHOSEN_BELOW, read(work.labels[block], node))
            write(points, node * POINT_ROWS + STARTING, read(trips, node))
            write(points, node * POINT_ROWS + CHANGING, read(work.alightings[block], node))
            write(points, node * POINT_ROWS + FALLBACK, spread(work.unserved_minutes + 1.0))
            write(points, node * POINT_ROWS + BEARABLE, hopeless)
        for lane in range(WIDTH):
            destination = work.sample.order[block * WIDTH + lane]
            if destination >= 0:
                points[destination * POINT_ROWS + FALLBACK, lane] = 0.0
                for walk in range(work.walk_first[destination], work.walk_first[destination + 1]):
                    points[np.int64(work.walk_to[walk]) * POINT_ROWS + FALLBACK, lane] = work.walk_cost[walk]


@kernel
def read_door_to_door(work: doors.DoorToDoor, prices: Prices) -> None:
    """A trip is unbearable once it counts as losing."""
    egress, nodes, access = work.sheets[doors.EGRESS], work.sheets.shape[1], work.access
    for block in range(len(work.labels)):
        labels, points, own = prices.labels[block], prices.points[block], work.labels[block]
        doors.seed_egress(work, block, egress)
        doors.first_stop_costs(work, block)
        for node in range(nodes):
            write(labels, node * prices.stride + ALIGHTING, read(own[doors.ALIGHTING_AT], node))
            write(labels, node * prices.stride + CHOSEN_BELOW, read(own[doors.WAITING_AT], node))
            write(labels, node * prices.stride + LAYER + CHOSEN_BELOW, read(own[doors.TIMED_AT], node))
            write(points, node * POINT_ROWS + CHANGING, read(work.alightings[block], node))
            write(points, node * POINT_ROWS + FALLBACK, read(egress, node))
            write(points, node * POINT_ROWS + BEARABLE, spread(BARRED))
        for part in range(doors.TODAY + 1):
            gather(work.sample, block, work.pairs[part], work.origins[part])
        for place in range(work.costs.shape[1]):
            at, fallback = (nodes + place) * POINT_ROWS, read(work.origins[doors.ON_FOOT_COST], place)
            for walk in range(access.first[place] + NEAREST_NODES, access.first[place + 1]):
                by_bus = read(work.sheets[doors.FIRST_STOP], access.node[walk])
                fallback = least(add(by_bus, spread(access.cost[walk])), fallback)
            write(points, at + STARTING, read(work.origins[doors.TRIPS], place))
            write(points, at + FALLBACK, fallback)
            write(points, at + BEARABLE, add(read(work.origins[doors.TODAY], place), spread(work.loss_minutes + 1e-3)))


def read_flows(work: strategies.Strategies | doors.DoorToDoor, table: PatternTable, prices: Prices) -> None:
    """After a full score and loading. From door to door, it leaves the table with discounted loads and worth."""
    if isinstance(work, strategies.Strategies):
        read_strategies(work, prices)
        return
    totals, work.discounts[0] = table.totals.copy(), True
    load(work, table)
    table.totals[:], work.discounts[0] = totals, False
    read_door_to_door(work, prices)


# By model: the kernel that reads its flows, and which of the table's totals counts its unbearable trips.
READERS: dict[str, tuple[Any, int]] = {
    "strategies": (read_strategies, UNSERVED),
    "door-to-door": (read_door_to_door, LOSING),
}
