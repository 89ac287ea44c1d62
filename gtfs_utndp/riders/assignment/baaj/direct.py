"""The paper's model, after Baaj and Mahmassani (1991).

A rider takes a direct line if there is one, and else makes one transfer.

Each row keeps the list of demand pairs that it serves directly, so a changed line costs one list,
and the direct trips are two passes over the lists. Only pairs with no direct line search for
transfers.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import bindable, helper, inline
from ....arrays import Floats, Ints
from ....problem.instance import Instance
from ....problem.model import Model
from ..pattern_table import (
    DIRECT,
    HALF_HOUR_MINUTES,
    ONE_TRANSFER,
    TRANSFER_PENALTIES,
    UNSERVED,
    WAITING,
    PatternTable,
    add_ride,
    clear_loads,
    sum_rides,
)
from ..visits import Visits, best_ride, index_row, make_visits
from .transfers import TIE, Transfers, list_visits, make_transfers, share_paths

DIRECT_SCREEN = 1.5
# Stands for a pair's first path if its paths did not fit in the store, and must be found again for
# loading.
FORGOTTEN = (1 << 32) - 1

PAIR = np.dtype(
    [(name, np.uint32) for name in ("origin", "destination", "first_path", "paths")]
    + [
        (name, np.float64)
        for name in (
            "trips",
            "floor",
            "quickest",
            "frequency",
            "weighted",
            "first_frequency",
            "cost",
        )
    ]
)
RIDE = np.dtype(
    [("pair", np.uint32), ("board", np.uint16), ("alight", np.uint16), ("minutes", np.float64)]
)


class Baaj(Bundle):
    """The model's workspace."""

    visits: Visits
    transfers: Transfers
    node_frequency: Floats
    """By node: the sum and the greatest of the frequencies there, which bound a wait."""
    pair_at: Ints
    pairs: np.recarray
    rides: np.recarray
    ride_count: Ints
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: PatternTable) -> Baaj:
    origins, destinations = np.nonzero(instance.trips_per_hour)
    pairs = np.zeros(len(origins), PAIR)
    pairs["origin"] = origins
    pairs["destination"] = destinations
    pairs["trips"] = instance.trips_per_hour[origins, destinations]
    if instance.link_minutes == instance.two_way_minutes and instance.today is None:
        # The bound for early rejection holds only where all lines run both ways over the same
        # links.
        least = instance.quickest_minutes[origins, destinations] + model.transfer_minutes
        pairs["floor"] = np.minimum(least, model.unserved_minutes)
    pair_at = np.full((instance.size, instance.size), -1, np.int32)
    pair_at[origins, destinations] = np.arange(len(origins))
    rows, visit_count = table.stops.shape
    visits = make_visits(instance.size, table)
    return Baaj(
        visits=visits,
        transfers=make_transfers(visits, table, model.transfer_minutes),
        node_frequency=np.zeros((instance.size, 2)),
        pair_at=pair_at,
        pairs=pairs,  # type: ignore[arg-type]
        rides=np.empty((rows, min(len(pairs), visit_count * (visit_count - 1) // 2)), RIDE),  # type: ignore[arg-type]
        ride_count=np.zeros(rows, np.int32),
        unserved_minutes=model.unserved_minutes,
    )


@helper
def _sum_frequencies(work: Baaj, table: PatternTable) -> None:
    """Sum the frequencies at each node, and find the greatest.

    A line's two directions count once.
    """
    work.node_frequency.fill(0.0)
    for row in range(len(table.size)):
        frequency = table.frequency[row]
        if table.group[row] != row:
            continue
        for node in table.stops[row, : table.size[row]]:
            work.node_frequency[node, 0] += frequency
            work.node_frequency[node, 1] = max(work.node_frequency[node, 1], frequency)


@helper
def _is_quickest(work: Baaj, table: PatternTable, row: int, board: int, alight: int) -> bool:
    _, best_board, best_alight = best_ride(
        work.visits, table, row, table.stops[row, board], table.stops[row, alight]
    )
    return best_board == board and best_alight == alight


@helper
def _list_rides(work: Baaj, table: PatternTable, row: int) -> None:
    """List the demand pairs that a row serves directly, each with its quickest ride."""
    count = 0
    stops = table.stops[row]
    clock = table.minutes[row]
    plain = work.visits.plain[row]
    for board in range(table.size[row] - 1):
        pairs_from = work.pair_at[stops[board]]
        for step in range(table.size[row] - 1 - board):
            alight = np.uint64(board + 1 + step)
            pair = pairs_from[stops[alight]]
            if pair >= 0 and (plain or _is_quickest(work, table, row, board, board + 1 + step)):
                ride = work.rides[row, np.uint64(count)]
                ride.pair = pair
                ride.board = board
                ride.alight = alight
                ride.minutes = clock[alight] - clock[board]
                count += 1
    work.ride_count[row] = count


@helper
def _screen_direct(work: Baaj, table: PatternTable) -> None:
    """Sum the frequency, and frequency × ride, of each pair's acceptable direct rows."""
    for pair in work.pairs:
        pair.quickest = inf
        pair.frequency = 0.0
        pair.weighted = 0.0
    for row in range(len(table.size)):
        if table.stale[row]:
            index_row(work.visits, table, row)
            work.transfers.rides_known[row].fill(False)
            _list_rides(work, table, row)
            table.stale[row] = False
        for ride in work.rides[row, : work.ride_count[row]]:
            pair = work.pairs[ride.pair]
            pair.quickest = min(pair.quickest, ride.minutes)
    for row in range(len(table.size)):
        for ride in work.rides[row, : work.ride_count[row]]:
            pair = work.pairs[ride.pair]
            frequency = (
                table.frequency[row] if ride.minutes <= DIRECT_SCREEN * pair.quickest + TIE else 0.0
            )
            pair.frequency += frequency
            pair.weighted += frequency * ride.minutes


@inline
def _share_transfers(work: Baaj, table: PatternTable, index: int, start: int) -> None:
    """Find and cost a pair's paths with one transfer, and store them from `start` on."""
    pair = work.pairs[index]
    pair.paths, pair.first_frequency, cost = share_paths(
        work.transfers, table, pair.origin, pair.destination, start
    )
    pair.first_path = start
    pair.cost = cost if pair.paths else work.unserved_minutes


@bindable
def score(work: Baaj, table: PatternTable, cutoff: float) -> float:
    """Give the passenger cost, or infinity as soon as it is sure to exceed `cutoff`."""
    _screen_direct(work, table)
    _sum_frequencies(work, table)
    cost = unserved = 0.0
    for pair in work.pairs:
        if pair.frequency > 0:
            pair.cost = (HALF_HOUR_MINUTES + pair.weighted) / pair.frequency
        else:
            waits = (
                HALF_HOUR_MINUTES / work.node_frequency[pair.origin, 0]
                + HALF_HOUR_MINUTES / work.node_frequency[pair.destination, 1]
            )
            pair.cost = min(pair.floor + waits, work.unserved_minutes) if pair.floor > 0 else 0.0
        cost += pair.trips * pair.cost
    if cost > cutoff:
        return inf
    list_visits(work.transfers, table)
    stored = 0
    for index in range(len(work.pairs)):
        pair = work.pairs[index]
        if pair.frequency == 0:
            least = pair.cost
            _share_transfers(work, table, index, stored)
            cost += pair.trips * (pair.cost - least)
            if cost > cutoff:
                return inf
            if pair.paths == 0:
                unserved += pair.trips
            if stored + pair.paths <= len(work.transfers.paths) // 2:
                stored += pair.paths
            else:
                pair.first_path = FORGOTTEN
    table.totals[UNSERVED] = unserved
    return cost


@inline
def _board(
    table: PatternTable, row: int, board: int, alight: int, trips: float, wait_minutes: float
) -> None:
    add_ride(table, row, board, alight, trips)
    table.marginal_minutes[row] += trips * wait_minutes


@bindable
def load(work: Baaj, table: PatternTable) -> None:
    """Put the trips of the last complete `score` on the rows."""
    clear_loads(table)
    for row in range(len(table.size)):
        for ride in work.rides[row, : work.ride_count[row]]:
            pair = work.pairs[ride.pair]
            headway = (
                1 / pair.frequency if ride.minutes <= DIRECT_SCREEN * pair.quickest + TIE else 0.0
            )
            _board(
                table,
                row,
                ride.board,
                ride.alight,
                pair.trips * table.frequency[row] * headway,
                HALF_HOUR_MINUTES * headway,
            )
    direct = 0.0
    for index in range(len(work.pairs)):
        pair = work.pairs[index]
        if pair.frequency > 0:
            direct += pair.trips
            continue
        if pair.first_path == FORGOTTEN:
            _share_transfers(work, table, index, len(work.transfers.paths) // 2)
        table.totals[ONE_TRANSFER if pair.paths else UNSERVED] += pair.trips
        for index in range(pair.first_path, pair.first_path + pair.paths):
            path = work.transfers.paths[index]
            trips = pair.trips * path.share
            row = path.next_row
            _board(
                table,
                path.row,
                path.board,
                path.alight,
                trips,
                HALF_HOUR_MINUTES / pair.first_frequency,
            )
            _board(
                table,
                row,
                path.next_board,
                path.next_alight,
                trips,
                HALF_HOUR_MINUTES / table.frequency[row],
            )
        if pair.first_path == len(work.transfers.paths) // 2 and pair.paths:
            pair.first_path = FORGOTTEN
    table.totals[DIRECT] = direct
    for row in range(len(table.size)):
        table.totals[WAITING] += table.marginal_minutes[row]
    table.totals[TRANSFER_PENALTIES] = work.transfers.transfer_minutes * table.totals[ONE_TRANSFER]
    sum_rides(table)


@bindable
def settle(work: Baaj, table: PatternTable, accepted: bool) -> None:
    """Do nothing.

    Only the rides carry over from one candidate to the next, and they follow `PatternTable.stale`.
    """


def trip_costs(work: Baaj) -> tuple[Floats, Floats]:
    costs = np.zeros(work.pair_at.shape)
    unserved = np.zeros(work.pair_at.shape)
    pairs = work.pairs
    costs[pairs["origin"], pairs["destination"]] = pairs["cost"]
    unserved[pairs["origin"], pairs["destination"]] = (pairs["frequency"] == 0) & (
        pairs["paths"] == 0
    )
    return costs, unserved
