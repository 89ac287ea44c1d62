"""The route-only model of Mumford (2013).

A rider takes the quickest path, with a penalty for each transfer, and never waits.

`leg[i, j]` is the quickest single ride plus one penalty, and `path` is the all-pairs shortest path
over legs. A move changes a few legs, so `score` repairs `path` instead of computing it dense, and
logs what it overwrites so that `settle` can take a rejected move back. Times are whole ticks: ties
are exact, and nothing drifts.
"""

from __future__ import annotations

from math import inf

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import bindable, helper, inline, lowest_bit
from ....arrays import Floats, Ints
from ....errors import InputError
from ....problem.instance import Instance
from ....problem.model import Model
from ....problem.network import ALIGHT, BOARD
from ..pattern_table import UNSERVED, PatternTable
from ..visits import Visits, best_ride, index_row, make_visits
from . import floyd_warshall

TICKS_PER_MINUTE = 1 << 16
NO_PATH = 1 << 29  # three of these still fit 32 bits
MOST_ROWS_REPAIRED = 12
LONGEST_LINK_MINUTES = 1000
LEG, PATH, PATH_BACK, MARK = range(4)
IN_LOG = 1
LEG_QUEUED = 2
PATH_QUEUED = 4
LOGGED, SLOWER = range(2)
KEPT_UNSERVED, UNSERVED_NOW, KEPT_COST, COST = range(4)


class Shortest(Bundle):
    """The model's workspace."""

    dense: floyd_warshall.FloydWarshall
    visits: Visits
    ticks: Ints
    """LEG, PATH, its transpose PATH_BACK, and MARK, which holds bits such as IN_LOG."""
    trips: Floats
    kept_stops: Ints
    kept_ticks: Ints
    kept_size: Ints
    touched: Ints
    """1 for the rows that differ from the kept ones."""
    log: Ints
    """(start, end, kept leg, kept path) of each entry that a candidate overwrote."""
    slower: Ints
    """(start, end, ticks) of the legs that got slower, and then of the paths over them."""
    counts: Ints
    sums: Floats
    scratch: Ints
    transfer_ticks: int
    unserved_minutes: float


def prepare(instance: Instance, model: Model, table: PatternTable) -> Shortest:
    size = instance.size
    rows, visit_count = table.stops.shape
    if (
        max(instance.link_minutes.values(), default=0) + model.transfer_minutes
        > LONGEST_LINK_MINUTES
    ):
        raise InputError(
            "The shortest model takes times in minutes, and no link may take over 1,000."
        )
    ticks = np.full((4, size, size), NO_PATH, np.int32)
    ticks[MARK] = 0
    for matrix in ticks[PATH : PATH_BACK + 1]:
        np.fill_diagonal(matrix, 0)
    total = instance.total_trips
    return Shortest(
        dense=floyd_warshall.prepare(instance, model, table),
        visits=make_visits(size, table),
        ticks=ticks,
        trips=instance.trips_per_hour,
        kept_stops=np.zeros_like(table.stops),
        kept_ticks=np.zeros(table.stops.shape, np.int32),
        kept_size=np.zeros_like(table.size),
        touched=np.zeros(rows, np.int32),
        log=np.empty((size * size, 4), np.int32),
        slower=np.empty((2 * size * size, 3), np.int32),
        counts=np.zeros(2, np.int64),
        sums=np.array(
            [total, total, total * model.unserved_minutes, total * model.unserved_minutes]
        ),
        scratch=np.zeros((4, max(size, visit_count)), np.int32),
        transfer_ticks=round(model.transfer_minutes * TICKS_PER_MINUTE),
        unserved_minutes=model.unserved_minutes,
    )


@inline
def _ticks_at(table: PatternTable, row: int, visit: int) -> int:
    return int(table.minutes[row, visit] * TICKS_PER_MINUTE + 0.5)


@inline
def _minutes(work: Shortest, ticks: int) -> float:
    """Turn a path's ticks into its cost. Its first boarding is free."""
    if ticks < NO_PATH:
        return (ticks - work.transfer_ticks) / TICKS_PER_MINUTE
    return work.unserved_minutes


@inline
def _remember(work: Shortest, start: int, end: int) -> None:
    """Log a pair's leg and path before they are first overwritten."""
    if not work.ticks[MARK, start, end] & IN_LOG:
        work.ticks[MARK, start, end] |= IN_LOG
        entry = work.log[work.counts[LOGGED]]
        entry[0] = start
        entry[1] = end
        entry[2] = work.ticks[LEG, start, end]
        entry[3] = work.ticks[PATH, start, end]
        work.counts[LOGGED] += 1


@inline
def _set_path(work: Shortest, start: int, end: int, ticks: int) -> None:
    _remember(work, start, end)
    work.ticks[PATH, start, end] = work.ticks[PATH_BACK, end, start] = ticks


@inline
def _queue(work: Shortest, start: int, end: int, ticks: int, bit: int) -> None:
    """Add a pair to `slower`, once for each `bit` of its mark."""
    if not work.ticks[MARK, start, end] & bit:
        _remember(work, start, end)
        work.ticks[MARK, start, end] |= bit
        entry = work.slower[work.counts[SLOWER]]
        entry[0] = start
        entry[1] = end
        entry[2] = ticks
        work.counts[SLOWER] += 1


@helper
def quickest_leg(
    work: Shortest, table: PatternTable, start: int, end: int
) -> tuple[int, int, int, int]:
    """Find the best single ride between two nodes: its ticks, its row, and its two visits."""
    least = NO_PATH
    best_row = -1
    best_board = -1
    best_alight = -1
    for word in range(work.visits.rows_at.shape[1]):
        rows = work.visits.rows_at[start, word] & work.visits.rows_at[end, word]
        while rows:
            row = 64 * word + lowest_bit(rows)
            rows &= rows - 1
            _, board, alight = best_ride(work.visits, table, row, start, end)
            if board >= 0:
                ticks = (
                    _ticks_at(table, row, alight)
                    - _ticks_at(table, row, board)
                    + work.transfer_ticks
                )
                if ticks < least:
                    least = ticks
                    best_row = row
                    best_board = board
                    best_alight = alight
    return least, best_row, best_board, best_alight


@helper
def _list_at_most(first: Ints, second: Ints, extra: int, found: Ints) -> int:
    """List the indexes at which first + extra <= second.

    They are few, so a vectorised count comes first.
    """
    step = np.int32(extra)
    count = np.int32(0)
    for index in range(len(first)):
        count = np.int32(count + np.int32(np.int32(first[index] + step) <= second[index]))
    listed = index = 0
    while listed < count:
        found[listed] = index
        listed += first[index] + step <= second[index]
        index += 1
    return listed


@helper
def _through(work: Shortest, start: int, end: int, ticks: int) -> tuple[int, int]:
    """List the origins and destinations for which a leg of `ticks` is as good as their path."""
    path = work.ticks[PATH]
    back = work.ticks[PATH_BACK]
    origins = _list_at_most(back[start], back[end], ticks, work.scratch[0])
    return origins, _list_at_most(path[end], path[start], ticks, work.scratch[1])


@helper
def _quicken(work: Shortest, start: int, end: int, ticks: int) -> None:
    """Lower a leg, and every path that gains by it."""
    _remember(work, start, end)
    work.ticks[LEG, start, end] = ticks
    path = work.ticks[PATH]
    if ticks < path[start, end]:
        origins, destinations = _through(work, start, end, ticks + 1)
        for origin in work.scratch[0, :origins]:
            for destination in work.scratch[1, :destinations]:
                via = path[origin, start] + ticks + path[end, destination]
                if via < path[origin, destination]:
                    _set_path(work, origin, destination, via)


@helper
def _shared_stretches(work: Shortest, table: PatternTable, row: int) -> None:
    """Find how far from each visit a row's kept and new versions agree.

    Rides within such a stretch are unchanged. The answers go to scratch rows 2 (kept) and 3 (new).
    """
    kept_end = work.scratch[2]
    new_end = work.scratch[3]
    for visit in range(table.size[row]):
        new_end[visit] = visit
    for visit in range(work.kept_size[row] - 1, -1, -1):
        kept_end[visit] = visit
        now = work.visits.first[row, work.kept_stops[row, visit]]
        if (
            0 <= now < table.size[row] - 1
            and visit + 1 < work.kept_size[row]
            and table.stops[row, now + 1] == work.kept_stops[row, visit + 1]
        ):
            new_end[now] = new_end[now + 1]
            kept_end[visit] = visit + new_end[now] - now
            # Rounding may have moved a hop by a tick.
            hop = _ticks_at(table, row, now + 1) - _ticks_at(table, row, now)
            if hop != work.kept_ticks[row, visit + 1] - work.kept_ticks[row, visit]:
                kept_end[visit] = visit
                new_end[now] = now


@helper
def _change_legs(work: Shortest, table: PatternTable, row: int) -> None:
    """Apply the row's quicker legs, and queue those that it no longer gives."""
    leg = work.ticks[LEG]
    _shared_stretches(work, table, row)
    for board in range(table.size[row] - 1):
        start = table.stops[row, board]
        offset = work.transfer_ticks - _ticks_at(table, row, board)
        for alight in range(work.scratch[3, board] + 1, table.size[row]):
            end = table.stops[row, alight]
            ticks = _ticks_at(table, row, alight) + offset
            allowed = table.access[row, board] & BOARD and table.access[row, alight] & ALIGHT
            if ticks < leg[start, end] and allowed and start != end:
                _quicken(work, start, end, ticks)
    for board in range(work.kept_size[row] - 1):
        start = work.kept_stops[row, board]
        offset = work.transfer_ticks - work.kept_ticks[row, board]
        for alight in range(work.scratch[2, board] + 1, work.kept_size[row]):
            end = work.kept_stops[row, alight]
            if work.kept_ticks[row, alight] + offset == leg[start, end]:
                ticks = quickest_leg(work, table, start, end)[0]
                if ticks > leg[start, end]:
                    _queue(work, start, end, ticks, LEG_QUEUED)


@inline
def _least_sum(first: Ints, second: Ints) -> int:
    least = np.int32(NO_PATH)
    for index in range(len(first)):
        least = min(least, np.int32(first[index] + second[index]))
    return int(least)


@helper
def _cost_now(work: Shortest) -> float:
    """Work out the cost from the kept one, and from the paths that the log says have changed."""
    cost = work.sums[KEPT_COST]
    unserved = work.sums[KEPT_UNSERVED]
    for index in range(work.counts[LOGGED]):
        start = work.log[index, 0]
        end = work.log[index, 1]
        kept = work.log[index, 3]
        now = work.ticks[PATH, start, end]
        cost += work.trips[start, end] * (_minutes(work, now) - _minutes(work, kept))
        unserved += work.trips[start, end] * (int(now == NO_PATH) - int(kept == NO_PATH))
    work.sums[COST] = cost
    work.sums[UNSERVED_NOW] = unserved if unserved > 1e-6 else 0.0
    return float(cost)


@helper
def _surely_exceeds(work: Shortest, cutoff: float) -> bool:
    """Say whether a lower bound on the cost already exceeds `cutoff`.

    The bound counts the pairs whose own leg got slower, and leaves all other paths as they are.
    """
    leg = work.ticks[LEG]
    path = work.ticks[PATH]
    back = work.ticks[PATH_BACK]
    bound = _cost_now(work)
    for index in range(work.counts[SLOWER]):
        start = work.slower[index, 0]
        end = work.slower[index, 1]
        ticks = work.slower[index, 2]
        old = path[start, end]
        if old == leg[start, end]:
            path[start, end] = back[end, start] = NO_PATH
            ticks = min(ticks, _least_sum(path[start], back[end]))
            path[start, end] = back[end, start] = old
            bound += work.trips[start, end] * (
                min(_minutes(work, ticks), work.unserved_minutes) - _minutes(work, old)
            )
            if bound > cutoff:
                return True
    return bound > cutoff


@helper
def _slow_down(work: Shortest) -> None:
    """Raise the queued legs, and find again each path that one of them may have carried."""
    leg = work.ticks[LEG]
    path = work.ticks[PATH]
    back = work.ticks[PATH_BACK]
    legs = work.counts[SLOWER]
    for index in range(legs):
        start = work.slower[index, 0]
        end = work.slower[index, 1]
        ticks = leg[start, end]
        leg[start, end] = work.slower[index, 2]
        if ticks == path[start, end]:
            origins, destinations = _through(work, start, end, ticks)
            for origin in work.scratch[0, :origins]:
                for destination in work.scratch[1, :destinations]:
                    via = path[origin, start] + ticks + path[end, destination]
                    if via == path[origin, destination] and origin != destination:
                        _queue(work, origin, destination, via, PATH_QUEUED)
    for index in range(legs, work.counts[SLOWER]):
        start = work.slower[index, 0]
        end = work.slower[index, 1]
        path[start, end] = back[end, start] = leg[start, end]
    falling = True
    while falling:
        falling = False
        for index in range(legs, work.counts[SLOWER]):
            start = work.slower[index, 0]
            end = work.slower[index, 1]
            # A path that is back at its old time can fall no further.
            if path[start, end] > work.slower[index, 2]:
                ticks = _least_sum(path[start], back[end])
                if ticks < path[start, end]:
                    path[start, end] = back[end, start] = ticks
                    falling = True


@helper
def rebuild(work: Shortest, table: PatternTable) -> None:
    """Find all the paths afresh by Floyd–Warshall.

    That is quicker than repair when most of the network has changed.
    """
    leg = work.ticks[LEG]
    path = work.ticks[PATH]
    size = len(work.trips)
    for start in range(size):
        for end in range(size):
            if start != end:
                _remember(work, start, end)
                leg[start, end] = path[start, end] = quickest_leg(work, table, start, end)[0]
    for via in range(size):
        onward = path[via]
        for start in range(size):
            ticks = path[start]
            to_via = path[start, via]
            for end in range(size):
                ticks[end] = min(ticks[end], np.int32(to_via + onward[end]))
    for start in range(size):
        for end in range(size):
            work.ticks[PATH_BACK, end, start] = path[start, end]


@bindable
def score(work: Shortest, table: PatternTable, cutoff: float) -> float:
    """Give the passenger cost, or infinity if it is sure to exceed `cutoff`.

    `settle` must follow.
    """
    if work.dense.nodes:
        return floyd_warshall.score(work.dense, table)
    stale_rows = 0
    for row in range(len(table.size)):
        work.touched[row] = table.stale[row]
        if table.stale[row]:
            index_row(work.visits, table, row)
            table.stale[row] = False
            stale_rows += 1
    if stale_rows > MOST_ROWS_REPAIRED:
        rebuild(work, table)
    else:
        for row in range(len(table.size)):
            if work.touched[row]:
                _change_legs(work, table, row)
        if _surely_exceeds(work, cutoff):
            return inf
        _slow_down(work)
    cost = _cost_now(work)
    table.totals[UNSERVED] = work.sums[UNSERVED_NOW]
    return cost


@bindable
def settle(work: Shortest, table: PatternTable, accepted: bool) -> None:
    """Keep the last candidate's paths, or restore those from before it."""
    for index in range(work.counts[LOGGED]):
        start = work.log[index, 0]
        end = work.log[index, 1]
        work.ticks[MARK, start, end] = 0
        if not accepted:
            work.ticks[LEG, start, end] = work.log[index, 2]
            work.ticks[PATH, start, end] = work.ticks[PATH_BACK, end, start] = work.log[index, 3]
    work.counts.fill(0)
    if accepted:
        work.sums[KEPT_COST] = work.sums[COST]
        work.sums[KEPT_UNSERVED] = work.sums[UNSERVED_NOW]
        for row in range(len(table.size)):
            if work.touched[row]:
                work.kept_size[row] = table.size[row]
                for visit in range(table.size[row]):
                    work.kept_stops[row, visit] = table.stops[row, visit]
                    work.kept_ticks[row, visit] = _ticks_at(table, row, visit)


def trip_costs(work: Shortest) -> tuple[Floats, Floats]:
    unserved = work.ticks[PATH] == NO_PATH
    minutes = np.maximum(work.ticks[PATH] - work.transfer_ticks, 0) / TICKS_PER_MINUTE
    return np.where(unserved, work.unserved_minutes, minutes), unserved.astype(float)
