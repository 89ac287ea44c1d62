"""One-transfer paths under `baaj`.

A leg is a wait and a ride. Each stop visit keeps, in lanes, its rides to and from every node. The
quickest legs from an origin and to a destination then sum to the screen's limit, so that only paths
near it are looked at one by one. Lanes are single precision and only shortlist: the screen itself
is exact.
"""

from __future__ import annotations

from math import ceil, inf

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import helper, inline, lowest_bit
from ...._jit.simd import WIDTH, least, less, lowest, read, simd_array, spread, write
from ....arrays import Flags, Floats, Ints
from ....problem.network import ALIGHT, BOARD
from ..pattern_table import HALF_HOUR_MINUTES, PatternTable
from ..visits import Visits, quickest_ride

SCREEN = 1.1
TIE = 1e-9
ROUNDING = 1 + 1e-5
FAR = 1e30
LEAVING, ARRIVING = range(2)
MAX_PATHS = 1 << 20

PATH = np.dtype(
    [
        (name, np.uint32)
        for name in ("row", "board", "alight", "next_row", "next_board", "next_alight")
    ]
    + [(name, np.float64) for name in ("minutes", "screened", "share")]
)
VISIT = np.dtype([("row", np.uint32), ("rides_at", np.uint32), ("wait", np.float32)])


class Transfers(Bundle):
    """The workspace for transfer paths.

    Arrays of lanes go first by LEAVING or ARRIVING, and give each entry `blocks` rows.
    """

    visits: Visits
    rides: Floats
    """By row and a node's first visit: the quickest ride between it and each node."""
    rides_known: Flags
    legs: Floats
    """By node: the quickest leg between it and each node."""
    legs_known: Flags
    stopping: np.recarray
    """By node: the rows that stop there."""
    visit_count: Ints
    shortlist: np.recarray
    wait: Floats
    paths: np.recarray
    """The first half keeps the pairs' paths for loading, while they fit.

    One pair may need the second half to itself.
    """
    paths_in_group: Ints
    blocks: int
    transfer_minutes: float


def make_transfers(visits: Visits, table: PatternTable, transfer_minutes: float) -> Transfers:
    rows, columns = table.stops.shape
    nodes = visits.first.shape[1]
    blocks = ceil(nodes / WIDTH)
    return Transfers(
        visits=visits,
        rides=simd_array(2, rows * columns * blocks),
        rides_known=np.zeros((rows, 2, columns), np.bool_),
        legs=simd_array(2, nodes * blocks),
        legs_known=np.zeros((2, nodes), np.bool_),
        stopping=np.zeros((nodes, rows), VISIT),  # type: ignore[arg-type]
        visit_count=np.zeros(nodes, np.uint32),
        shortlist=np.zeros((2, rows + 1), VISIT),  # type: ignore[arg-type]
        wait=np.zeros(rows),
        paths=np.empty(2 * min(rows * columns * rows, MAX_PATHS), PATH),  # type: ignore[arg-type]
        paths_in_group=np.zeros(rows, np.int32),
        blocks=blocks,
        transfer_minutes=transfer_minutes,
    )


@helper
def list_visits(work: Transfers, table: PatternTable) -> None:
    """Take in the table's rows and frequencies.

    Clear `rides_known` for each row that has changed.
    """
    work.visit_count.fill(0)
    work.legs_known.fill(False)
    for row in range(len(table.size)):
        wait = work.wait[row] = HALF_HOUR_MINUTES / table.frequency[row]
        for index in range(table.size[row]):
            node = table.stops[row, index]
            visit = work.stopping[node, work.visit_count[node]]
            if work.visits.first[row, node] == index:
                visit.row = row
                visit.rides_at = (row * table.stops.shape[1] + index) * work.blocks
                visit.wait = wait
                work.visit_count[node] += 1


@helper
def _find_rides(
    work: Transfers, table: PatternTable, side: int, row: int, node: int, start: int
) -> None:
    """Note a row's quickest ride from a node to each other, or for ARRIVING the reverse."""
    rides = work.rides[side]
    here = work.visits.first[row, node]
    for block in range(work.blocks):
        write(rides, start + block, spread(FAR))
    if work.visits.plain[row]:
        stops = table.stops[row]
        clock = table.minutes[row]
        lanes = rides[np.uint64(start) :]
        first, end = (here + 1, table.size[row]) if side == LEAVING else (0, here)
        for step in range(end - first):
            visit = np.uint64(first + step)
            lanes[np.uint64(stops[visit] >> 4), np.uint64(stops[visit] & 15)] = abs(
                clock[visit] - clock[np.uint64(here)]
            )
        return
    while here >= 0:
        for there in range(here + 1, table.size[row]) if side == LEAVING else range(here):
            board = np.uint64(min(here, there))
            alight = np.uint64(max(here, there))
            other = table.stops[row, there]
            if table.access[row, board] & BOARD and table.access[row, alight] & ALIGHT:
                index = np.uint64(start + (other >> 4))
                lane = other & 15
                rides[index, lane] = min(
                    rides[index, lane], table.minutes[row, alight] - table.minutes[row, board]
                )
        here = work.visits.again[row, here]


@helper
def _find_legs(work: Transfers, table: PatternTable, side: int, node: int) -> None:
    """Note the quickest wait and ride, by any row, between a node and each other node."""
    stopping = work.stopping[node, : work.visit_count[node]]
    for visit in stopping:
        index = work.visits.first[visit.row, node]
        if not work.rides_known[visit.row, side, index]:
            _find_rides(work, table, side, visit.row, node, visit.rides_at)
            work.rides_known[visit.row, side, index] = True
    for block in range(work.blocks):
        quickest = spread(FAR)
        for visit in stopping:
            quickest = least(
                quickest, read(work.rides[side], visit.rides_at + block) + spread(visit.wait)
            )
        write(work.legs[side], node * work.blocks + block, quickest)
    work.legs_known[side, node] = True


@inline
def _shortlist(work: Transfers, side: int, node: int, other: int, block: int, bound: float) -> int:
    """List the rows at `node` that, with the quickest leg at `other`, keep within the bound.

    Count them.
    """
    room = spread(bound) - read(work.legs[1 - side], other * work.blocks + block)
    count = np.uint64(0)
    for index in range(work.visit_count[node]):
        visit = work.stopping[node, index]
        work.shortlist[side, count] = visit
        via_minutes = read(work.rides[side], visit.rides_at + block) + spread(visit.wait)
        # Counted without a branch, since this is the innermost loop.
        count += np.uint64(less(via_minutes, room) != 0)
    return int(count)


@helper
def _list_paths(
    work: Transfers, table: PatternTable, origin: int, destination: int, start: int
) -> tuple[int, float]:
    """List the paths that might pass the screen.

    Return where they end, and the quickest one's time.
    """
    if not work.legs_known[LEAVING, origin]:
        _find_legs(work, table, LEAVING, origin)
    if not work.legs_known[ARRIVING, destination]:
        _find_legs(work, table, ARRIVING, destination)
    leaving = work.legs[LEAVING, origin * work.blocks :]
    arriving = work.legs[ARRIVING, destination * work.blocks :]
    sums = spread(FAR)
    for block in range(work.blocks):
        sums = least(sums, read(leaving, block) + read(arriving, block))
    most_minutes = ROUNDING * SCREEN * (lowest(sums) + work.transfer_minutes)
    bound = min(most_minutes - work.transfer_minutes, FAR / 2)
    count = start
    quickest = inf
    for block in range(work.blocks):
        if not less(read(leaving, block) + read(arriving, block), spread(bound)):
            continue
        second_count = _shortlist(work, ARRIVING, destination, origin, block, bound)
        for first in work.shortlist[
            LEAVING, : _shortlist(work, LEAVING, origin, destination, block, bound)
        ]:
            room = spread(bound - first.wait) - read(work.rides[LEAVING], first.rides_at + block)
            for second in work.shortlist[ARRIVING, :second_count]:
                legs = read(work.rides[ARRIVING], second.rides_at + block) + spread(second.wait)
                nodes = np.int64(less(legs, room))
                while nodes:
                    node: int = np.uint32(WIDTH * block + lowest_bit(nodes))  # type: ignore[assignment]
                    nodes &= nodes - 1
                    if count == len(work.paths):
                        raise OverflowError("One pair of nodes has over a million transfer paths.")
                    path = work.paths[np.uint64(count)]
                    path.row = first.row
                    path.next_row = second.row
                    ride, path.board, path.alight = quickest_ride(
                        work.visits, table, first.row, origin, node
                    )
                    onward, path.next_board, path.next_alight = quickest_ride(
                        work.visits, table, second.row, node, destination
                    )
                    path.minutes = ride + onward + work.wait[second.row]
                    path.screened = path.minutes + work.wait[first.row] + work.transfer_minutes
                    count += 1
                    quickest = min(quickest, path.screened)
                    work.paths_in_group[table.group[first.row]] = 0
    return count, quickest


@helper
def share_paths(
    work: Transfers, table: PatternTable, origin: int, destination: int, start: int
) -> tuple[int, float, float]:
    """Put a pair's paths that pass the screen in `paths[start:]`, each with its share of the trips.

    Return their number, the summed frequency of their first lines, and a trip's cost.
    """
    listed, quickest = _list_paths(work, table, origin, destination, start)
    kept = start
    frequency = 0.0
    for path in work.paths[start:listed]:
        if path.screened <= SCREEN * quickest + TIE:
            group = table.group[path.row]
            if work.paths_in_group[group] == 0:
                frequency += table.frequency[path.row]
            work.paths_in_group[group] += 1
            work.paths[np.uint64(kept)] = path
            kept += 1
    cost = HALF_HOUR_MINUTES / frequency + work.transfer_minutes
    for path in work.paths[start:kept]:
        path.share = table.frequency[path.row] / (
            frequency * work.paths_in_group[table.group[path.row]]
        )
        cost += path.share * path.minutes
    return kept - start, frequency, cost
