"""`shortest` for few nodes, where a vectorised Floyd–Warshall beats repairing the paths.

Each row keeps the rides from each of its visits to every node, so a changed line costs one small
table.
"""

from __future__ import annotations

from math import ceil

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import helper
from ...._jit.simd import WIDTH, least, less, read, simd_array, spread, total, where, write
from ....arrays import Floats
from ....problem.instance import Instance
from ....problem.model import Model
from ....problem.network import ALIGHT, BOARD
from ..pattern_table import UNSERVED, PatternTable

MOST_NODES = 96
FAR = 1e9


class FloydWarshall(Bundle):
    """The workspace.

    A node's values for all destinations take `blocks` rows of lanes. `nodes` is 0 if there are too
    many.
    """

    rides: Floats
    paths: Floats
    trips: Floats
    nodes: int
    blocks: int
    transfer_minutes: float
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: PatternTable) -> FloydWarshall:
    nodes = instance.size if instance.size <= MOST_NODES else 0
    blocks = ceil(nodes / WIDTH)
    rows, visit_count = table.stops.shape
    trips = simd_array(nodes * blocks)
    trips.reshape(nodes, blocks * WIDTH)[:, :nodes] = instance.trips_per_hour[:nodes, :nodes]
    rides = simd_array(rows, visit_count * blocks)
    paths = simd_array(nodes * blocks)
    return FloydWarshall(
        rides, paths, trips, nodes, blocks, model.transfer_minutes, model.unserved_minutes
    )


@helper
def _list_rides(work: FloydWarshall, table: PatternTable, row: int) -> None:
    """Note the ride, with one transfer penalty, from each of a row's visits to those after."""
    rides = work.rides[row]
    for index in range(table.size[row] * work.blocks):
        write(rides, index, spread(FAR))
    for alight in range(table.size[row] - 1, 0, -1):
        if table.access[row, alight] & ALIGHT:
            node = table.stops[row, alight]
            arrival = table.minutes[row, alight] + work.transfer_minutes
            for board in range(alight):
                # Going backwards, a node's last write is its first visit after boarding.
                if table.access[row, board] & BOARD:
                    rides[board * work.blocks + (node >> 4), node & 15] = (
                        arrival - table.minutes[row, board]
                    )


@helper
def score(work: FloydWarshall, table: PatternTable) -> float:
    """Give the passenger cost, from the quickest paths over all the rows' rides."""
    paths = work.paths
    blocks = work.blocks
    for index in range(len(paths)):
        write(paths, index, spread(FAR))
    for row in range(len(table.size)):
        if table.stale[row]:
            _list_rides(work, table, row)
            table.stale[row] = False
        rides = work.rides[row]
        for visit in range(table.size[row]):
            start = table.stops[row, visit] * blocks
            for block in range(blocks):
                write(
                    paths,
                    start + block,
                    least(read(paths, start + block), read(rides, visit * blocks + block)),
                )
    for via in range(work.nodes):
        to_via = paths[via >> 4 :, via & 15]
        for block in range(blocks):
            onward = read(paths, via * blocks + block)
            for node in range(work.nodes):
                through = spread(to_via[np.uint64(node * blocks)]) + onward
                write(
                    paths, node * blocks + block, least(through, read(paths, node * blocks + block))
                )
    cost = unserved = 0.0
    for start in range(0, len(paths), blocks):
        minutes = lost = spread(0.0)
        for index in range(start, start + blocks):
            path = read(paths, index)
            trips = read(work.trips, index)
            served = less(path, spread(FAR))
            each = where(
                served, path - spread(work.transfer_minutes), spread(work.unserved_minutes)
            )
            minutes = minutes + trips * each
            lost = lost + where(served, spread(0.0), trips)
        cost += total(minutes)
        unserved += total(lost)
    table.totals[UNSERVED] = unserved
    return cost
