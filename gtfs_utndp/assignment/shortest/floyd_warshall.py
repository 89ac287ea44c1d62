"""`shortest` for few nodes, where a vectorised Floyd–Warshall beats repairing the paths.

Each row keeps the rides from each of its calls to every node, so a changed line costs one small table.
"""

from __future__ import annotations

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper
from ..._jit.simd import WIDTH, add, least, less, multiply, read, simd_array, spread, subtract, total, where, write
from ...arrays import Floats
from ...problem.instance import Instance
from ...problem.model import Model
from ...problem.network import ALIGHT, BOARD
from ..pattern_table import UNSERVED, PatternTable

MOST_NODES = 96
FAR = 1e9


class FloydWarshall(Bundle):
    """A node's values for all destinations take `blocks` rows of lanes. `nodes` is 0 if there are too many."""

    rides: Floats
    paths: Floats
    trips: Floats
    nodes: int
    blocks: int
    transfer_minutes: float
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: PatternTable) -> FloydWarshall:
    nodes = instance.size * (instance.size <= MOST_NODES)
    blocks, (rows, calls) = -(-nodes // WIDTH), table.stops.shape
    trips = simd_array(nodes * blocks)
    trips.reshape(nodes, blocks * WIDTH)[:, :nodes] = instance.trips_per_hour[:nodes, :nodes]
    rides, paths = simd_array(rows, calls * blocks), simd_array(nodes * blocks)
    return FloydWarshall(rides, paths, trips, nodes, blocks, model.transfer_minutes, model.unserved_minutes)


@helper
def _list_rides(work: FloydWarshall, table: PatternTable, row: int) -> None:
    rides = work.rides[row]
    for place in range(table.size[row] * work.blocks):
        write(rides, place, spread(FAR))
    for alight in range(table.size[row] - 1, 0, -1):
        if table.access[row, alight] & ALIGHT:
            node, arrival = table.stops[row, alight], table.clock[row, alight] + work.transfer_minutes
            for board in range(alight):
                # Going backwards, a node's last write is its first call after boarding.
                if table.access[row, board] & BOARD:
                    rides[board * work.blocks + (node >> 4), node & 15] = arrival - table.clock[row, board]


@helper
def score(work: FloydWarshall, table: PatternTable) -> float:
    paths, blocks = work.paths, work.blocks
    for place in range(len(paths)):
        write(paths, place, spread(FAR))
    for row in range(len(table.size)):
        if table.stale[row]:
            _list_rides(work, table, row)
            table.stale[row] = False
        rides = work.rides[row]
        for call in range(table.size[row]):
            start = table.stops[row, call] * blocks
            for block in range(blocks):
                write(paths, start + block, least(read(paths, start + block), read(rides, call * blocks + block)))
    for via in range(work.nodes):
        to_via = paths[via >> 4 :, via & 15]
        for block in range(blocks):
            onward = read(paths, via * blocks + block)
            for node in range(work.nodes):
                through = add(spread(to_via[np.uint64(node * blocks)]), onward)
                write(paths, node * blocks + block, least(through, read(paths, node * blocks + block)))
    cost = unserved = 0.0
    for start in range(0, len(paths), blocks):
        minutes = lost = spread(0.0)
        for place in range(start, start + blocks):
            path, trips = read(paths, place), read(work.trips, place)
            served = less(path, spread(FAR))
            each = where(served, subtract(path, spread(work.transfer_minutes)), spread(work.unserved_minutes))
            minutes, lost = add(minutes, multiply(trips, each)), add(lost, where(served, spread(0.0), trips))
        cost, unserved = cost + total(minutes), unserved + total(lost)
    table.totals[UNSERVED] = unserved
    return cost
