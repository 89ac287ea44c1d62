"""The paper's model, after Baaj and Mahmassani (1991): a direct line if there is one, else one transfer.

Each row keeps the list of demand pairs that it serves directly, so a changed line costs one list, and the
direct trips are two passes over the lists. Only pairs with no direct line search for transfers.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..bundle import Bundle
from ..compiled import helper, inline, lowest_bit
from ..instance import Instance
from ..model import Model
from ..network import BOTH
from .table import (
    DIRECT,
    ONE_TRANSFER,
    PENALTIES,
    UNSERVED,
    WAITING,
    Table,
    add_ride,
    clear_loads,
    sum_rides,
)
from .visits import Visits, best_ride, index_row, make_visits

DIRECT_SCREEN = 1.5
TRANSFER_SCREEN = 1.1
TIE = 1e-9
BEFORE, AFTER = range(2)
MAX_PATHS = 1 << 20
FORGOTTEN = (1 << 32) - 1

PAIR = np.dtype(
    [(name, np.uint32) for name in ("origin", "destination", "first_path", "paths")]
    + [
        (name, np.float64)
        for name in ("trips", "floor", "quickest", "frequency", "weighted", "first_frequency", "cost")
    ]
)
RIDE = np.dtype([("pair", np.uint32), ("board", np.uint16), ("alight", np.uint16), ("minutes", np.float64)])
PATH = np.dtype(
    [(name, np.uint32) for name in ("row", "board", "alight", "next_row", "next_board", "next_alight")]
    + [(name, np.float64) for name in ("minutes", "screened", "share")]
)


class Baaj(Bundle):
    visits: Visits
    around: Ints
    """By BEFORE or AFTER, node and row: a bit for each node that the row calls at on that side of it."""
    plain: Flags
    """By row: it calls at no node twice, and passengers may board and alight everywhere."""
    rows_at: Ints
    row_count: Ints
    node_frequency: Floats
    """By node: the sum and the greatest of the frequencies there."""
    wait: Floats
    pair_at: Ints
    pairs: np.recarray
    rides: np.recarray
    ride_count: Ints
    paths: np.recarray
    """The first half keeps the pairs' paths for loading, while they fit; a pair may need the second to itself."""
    paths_in_group: Ints
    transfer_minutes: float
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: Table) -> Baaj:
    origins, destinations = np.nonzero(instance.trips_per_hour)
    pairs = np.zeros(len(origins), PAIR)
    pairs["origin"], pairs["destination"] = origins, destinations
    pairs["trips"] = instance.trips_per_hour[origins, destinations]
    if instance.link_minutes == instance.two_way_minutes and instance.today is None:
        # The bound for early rejection holds only where all lines run both ways over the same links.
        least = instance.quickest_minutes[origins, destinations] + model.transfer_minutes
        pairs["floor"] = np.minimum(least, model.unserved_minutes)
    pair_at = np.full((instance.size, instance.size), -1, np.int32)
    pair_at[origins, destinations] = np.arange(len(origins))
    rows, calls = table.stops.shape
    return Baaj(
        visits=make_visits(instance.size, table),
        around=np.zeros((2, instance.size, rows, instance.size // 64 + 1), np.int64),
        plain=np.ones(rows, np.bool_),
        rows_at=np.zeros((instance.size, rows), np.uint32),
        row_count=np.zeros(instance.size, np.uint32),
        node_frequency=np.zeros((instance.size, 2)),
        wait=np.zeros(rows),
        pair_at=pair_at,
        pairs=pairs,  # type: ignore[arg-type]
        rides=np.empty((rows, min(len(pairs), calls * (calls - 1) // 2)), RIDE),  # type: ignore[arg-type]
        ride_count=np.zeros(rows, np.int32),
        paths=np.empty(2 * min(rows * calls * rows, MAX_PATHS), PATH),  # type: ignore[arg-type]
        paths_in_group=np.zeros(rows, np.int32),
        transfer_minutes=model.transfer_minutes,
        unserved_minutes=model.unserved_minutes,
    )


@helper
def _index(work: Baaj, table: Table, row: int) -> None:
    index_row(work.visits, table, row)
    size, around = table.size[row], work.around
    work.plain[row] = True
    for call in range(size):
        work.plain[row] &= work.visits.again[row, call] < 0 and table.access[row, call] == BOTH
    # Where a node is called at twice, the later write is the larger set.
    for word in range(around.shape[3]):
        before = after = 0
        for call in range(size):
            node, mirror = table.stops[row, call], table.stops[row, size - 1 - call]
            own, mirrored = (node >> 6 == word) << (node & 63), (mirror >> 6 == word) << (mirror & 63)
            around[BEFORE, node, row, word], around[AFTER, mirror, row, word] = before & ~own, after & ~mirrored
            before, after = before | own, after | mirrored


@helper
def _list_rows(work: Baaj, table: Table) -> None:
    """List the rows at each node, and the frequencies that bound a wait there."""
    work.row_count.fill(0)
    work.node_frequency.fill(0.0)
    for row in range(len(table.size)):
        work.wait[row] = 30.0 / table.frequency[row]
        for call in range(table.size[row]):
            node = table.stops[row, call]
            if work.visits.again[row, call] < 0:
                work.rows_at[node, work.row_count[node]] = row
                work.row_count[node] += 1
                work.node_frequency[node, 0] += table.frequency[row] * (table.group[row] == row)
                work.node_frequency[node, 1] = max(work.node_frequency[node, 1], table.frequency[row])


@helper
def _list_rides(work: Baaj, table: Table, row: int) -> None:
    count = 0
    for board in range(table.size[row] - 1):
        for alight in range(board + 1, table.size[row]):
            origin, destination = table.stops[row, board], table.stops[row, alight]
            pair = work.pair_at[origin, destination]
            if pair >= 0:
                minutes, best_board, best_alight = _ride(work, table, row, origin, destination)
                if best_board == board and best_alight == alight:
                    ride = work.rides[row, count]
                    ride.pair, ride.board, ride.alight, ride.minutes = pair, board, alight, minutes
                    count += 1
    work.ride_count[row] = count


@helper
def _screen_direct(work: Baaj, table: Table) -> None:
    """Give each pair the summed frequency, and frequency × ride, of the direct rows that pass the screen."""
    for pair in work.pairs:
        pair.quickest, pair.frequency, pair.weighted = inf, 0.0, 0.0
    for row in range(len(table.size)):
        if table.stale[row]:
            _index(work, table, row)
            _list_rides(work, table, row)
            table.stale[row] = False
        for ride in work.rides[row, : work.ride_count[row]]:
            pair = work.pairs[ride.pair]
            pair.quickest = min(pair.quickest, ride.minutes)
    for row in range(len(table.size)):
        for ride in work.rides[row, : work.ride_count[row]]:
            pair = work.pairs[ride.pair]
            frequency = table.frequency[row] * (ride.minutes <= DIRECT_SCREEN * pair.quickest + TIE)
            pair.frequency += frequency
            pair.weighted += frequency * ride.minutes


@inline
def _ride(work: Baaj, table: Table, row: int, origin: int, destination: int) -> tuple[float, int, int]:
    """For nodes that the row is known to call at in this order."""
    if not work.plain[row]:
        return best_ride(work.visits, table, row, origin, destination)
    board, alight = work.visits.first[row, origin], work.visits.first[row, destination]
    return table.clock[row, np.uint16(alight)] - table.clock[row, np.uint16(board)], board, alight


@helper
def _list_paths(work: Baaj, table: Table, origin: int, destination: int, start: int) -> tuple[int, float]:
    """List the one-transfer paths that might pass the screen. Return where they end, and the screen's limit."""
    count, limit = start, inf
    for first in range(work.row_count[origin]):
        row = work.rows_at[origin, first]
        delay = work.wait[row] + work.transfer_minutes
        for second in range(work.row_count[destination]):
            next_row = work.rows_at[destination, second]
            for word in range(work.around.shape[3]):
                nodes = work.around[AFTER, origin, row, word] & work.around[BEFORE, destination, next_row, word]
                while nodes:
                    node = 64 * word + lowest_bit(nodes)
                    nodes &= nodes - 1
                    first_ride, board, alight = _ride(work, table, row, origin, node)
                    ride, next_board, next_alight = _ride(work, table, next_row, node, destination)
                    minutes = first_ride + ride + work.wait[next_row]
                    if minutes + delay <= limit and minutes < inf:
                        if count == len(work.paths):
                            raise OverflowError("One pair of nodes has over a million transfer paths.")
                        limit = min(limit, TRANSFER_SCREEN * (minutes + delay) + TIE)
                        path = work.paths[count]
                        path.row, path.board, path.alight = row, board, alight
                        path.next_row, path.next_board, path.next_alight = next_row, next_board, next_alight
                        path.minutes, path.screened = minutes, minutes + delay
                        count += 1
    return count, limit


@helper
def _share_transfers(work: Baaj, table: Table, index: int, start: int) -> None:
    """Put a pair's paths that pass the screen in `paths[start:]`, each with its share of the trips."""
    pair = work.pairs[index]
    listed, limit = _list_paths(work, table, pair.origin, pair.destination, start)
    for place in range(start, listed):
        work.paths_in_group[table.group[work.paths[place].row]] = 0
    kept, frequency = start, 0.0
    for place in range(start, listed):
        path = work.paths[place]
        if path.screened <= limit:
            group = table.group[path.row]
            frequency += table.frequency[path.row] * (work.paths_in_group[group] == 0)
            work.paths_in_group[group] += 1
            work.paths[kept] = path
            kept += 1
    pair.first_path, pair.paths, pair.first_frequency = start, kept - start, frequency
    pair.cost = 30.0 / frequency + work.transfer_minutes if kept > start else work.unserved_minutes
    for place in range(start, kept):
        path = work.paths[place]
        path.share = table.frequency[path.row] / (frequency * work.paths_in_group[table.group[path.row]])
        pair.cost += path.share * path.minutes


@helper
def score(work: Baaj, table: Table, cutoff: float) -> float:
    """Passenger cost, or infinity as soon as it is sure to pass `cutoff`."""
    _screen_direct(work, table)
    _list_rows(work, table)
    cost = unserved = 0.0
    for pair in work.pairs:
        if pair.frequency > 0:
            pair.cost = (30.0 + pair.weighted) / pair.frequency
        else:
            waits = 30.0 / work.node_frequency[pair.origin, 0] + 30.0 / work.node_frequency[pair.destination, 1]
            pair.cost = min(pair.floor + waits, work.unserved_minutes) if pair.floor > 0 else 0.0
        cost += pair.trips * pair.cost
    stored = 0
    for index in range(len(work.pairs)):
        pair = work.pairs[index]
        if pair.frequency == 0:
            if cost > cutoff:
                return inf
            least = pair.cost
            _share_transfers(work, table, index, stored)
            cost += pair.trips * (pair.cost - least)
            unserved += pair.trips * (pair.paths == 0)
            if stored + pair.paths <= len(work.paths) // 2:
                stored += pair.paths
            else:
                pair.first_path = FORGOTTEN
    table.totals[UNSERVED] = unserved
    return cost


@inline
def _board(table: Table, row: int, board: int, alight: int, trips: float, wait_minutes: float) -> None:
    add_ride(table, row, board, alight, trips)
    table.worth[row] += trips * wait_minutes


@helper
def load(work: Baaj, table: Table) -> None:
    """Put the trips of the last complete `score` on the rows."""
    clear_loads(table)
    for row in range(len(table.size)):
        for ride in work.rides[row, : work.ride_count[row]]:
            pair = work.pairs[ride.pair]
            headway = (ride.minutes <= DIRECT_SCREEN * pair.quickest + TIE) / pair.frequency
            _board(table, row, ride.board, ride.alight, pair.trips * table.frequency[row] * headway, 30.0 * headway)
    direct = 0.0
    for index in range(len(work.pairs)):
        pair = work.pairs[index]
        if pair.frequency > 0:
            direct += pair.trips
            continue
        if pair.first_path == FORGOTTEN:
            _share_transfers(work, table, index, len(work.paths) // 2)
        table.totals[ONE_TRANSFER if pair.paths else UNSERVED] += pair.trips
        for place in range(pair.first_path, pair.first_path + pair.paths):
            path = work.paths[place]
            trips, row = pair.trips * path.share, path.next_row
            _board(table, path.row, path.board, path.alight, trips, 30.0 / pair.first_frequency)
            _board(table, row, path.next_board, path.next_alight, trips, 30.0 / table.frequency[row])
        if pair.first_path == len(work.paths) // 2 and pair.paths:
            pair.first_path = FORGOTTEN
    table.totals[DIRECT] = direct
    for row in range(len(table.size)):
        table.totals[WAITING] += table.worth[row]
    table.totals[PENALTIES] = work.transfer_minutes * table.totals[ONE_TRANSFER]
    sum_rides(table)


@helper
def settle(work: Baaj, table: Table, accepted: bool) -> None:
    """Nothing is carried from one candidate to the next but the rides, which follow `Table.stale`."""


def trip_costs(work: Baaj) -> tuple[Floats, Floats]:
    costs, unserved = np.zeros(work.pair_at.shape), np.zeros(work.pair_at.shape)
    pairs = work.pairs
    costs[pairs["origin"], pairs["destination"]] = pairs["cost"]
    unserved[pairs["origin"], pairs["destination"]] = (pairs["frequency"] == 0) & (pairs["paths"] == 0)
    return costs, unserved
