"""A quick estimate of the paid time between trips, from a table of the trips' starts and ends.

The exact blocks take too long to find for every move. The estimate makes two passes in order of
time. In the first, each departure takes a bus that has just come in at its own terminal. In the
second, the departures that found none take the best spare bus from any terminal. A bus is taken
only if it has no time for a stay in the garage. The search corrects the estimate against the exact
blocks whenever it changes its plan.
"""

from __future__ import annotations

from math import hypot

import numpy as np
from scipy.spatial import cKDTree

from ..._jit.decorators import helper, kernel
from ...arrays import Flags, Floats, Ints
from ...problem.day import Day, Trips
from ...problem.garages import OFF_ROAD_SECONDS_PER_METRE, SAME_TERMINAL_METRES
from ...problem.network import LOOP
from ...timetabling.blocks import SHORTEST_GARAGE_STAY_SECONDS
from ...timetabling.pulses import KEY, LINE
from ...timetabling.recovery import through_run_gaps

# The further columns of a table of trip ends. Its KEY is twice the time, plus 1 for a start.
TERMINAL, FLEET, READY, WAY, WAY_READY, WEIGHT = range(LINE + 1, LINE + 7)
"""An end's bus can run any trip from READY, and a trip of its WAY from WAY_READY, as it does today.

A way is a route and a direction. WEIGHT is in thousandths: how often a second counts in the totals.
"""
NO_WAY = -1
PER_WEIGHT = 1000
# After a longer wait than this, a bus from another terminal is often the better choice.
SHORT_LAYOVER_SECONDS = 600


class TripEnds:
    """Makes tables of trip ends, and estimates their paid time.

    Args:
        day: Has today's blocks and the garages.
        stops_m: Shape (stops, 2): everywhere that a trip may start or end.
    """

    def __init__(self, day: Day, stops_m: Floats) -> None:
        self.day = day
        points_m, counts = np.unique(
            day.today.trips.ends_m.reshape(-1, 2), axis=0, return_counts=True
        )
        points_m = np.vstack([points_m[np.argsort(-counts, kind="stable")], stops_m])
        self.points = cKDTree(points_m)
        self.terminal_of_point = np.full(len(points_m), -1)
        """Points near each other share a terminal, which is the busiest of them."""
        for point, near in enumerate(
            self.points.query_ball_point(points_m, SAME_TERMINAL_METRES / 2)
        ):
            if self.terminal_of_point[point] < 0:
                free = [other for other in near if self.terminal_of_point[other] < 0]
                self.terminal_of_point[free] = point
        garage_seconds = day.deadheads.seconds(day.deadheads.garages_m, points_m).min(axis=0)
        self.terminals = np.column_stack([points_m, garage_seconds])
        """By terminal: east, north, and the seconds to or from the nearest garage."""

    def table(self, trips: Trips, rests: Floats, slot: int, fleet: int, type_cost: float) -> Ints:
        """List the start and the end of each of one line's trips, in order of time."""
        today = self.day.today
        ends = np.ceil(trips.start + trips.seconds)
        gaps = through_run_gaps(today, trips, rests)
        gaps = np.where(trips.source >= 0, today.gap_seconds[trips.source], gaps)
        onward = today.next_in_block[trips.template]
        ways = today.route * (LOOP + 1) + today.trips.direction
        table = np.zeros((2, len(trips), WEIGHT + 1), np.int64)
        table[0, :, KEY] = 2 * trips.start + 1
        table[0, :, WAY] = np.where(trips.template >= 0, ways[trips.template], NO_WAY)
        table[1, :, KEY] = 2 * ends
        table[1, :, READY] = np.ceil(trips.start + trips.seconds + rests - 1e-6)
        table[1, :, WAY] = np.where(gaps >= 0, ways[onward], NO_WAY)
        table[1, :, WAY_READY] = ends + np.nan_to_num(gaps)
        table[..., TERMINAL] = self.terminal_of_point[self.points.query(trips.ends_m)[1]].T
        table[..., LINE] = slot
        table[..., FLEET] = fleet
        table[..., WEIGHT] = np.rint(PER_WEIGHT * type_cost * self.day.times_run(trips))
        rows = table.reshape(-1, WEIGHT + 1)
        return rows[np.argsort(rows[:, KEY], kind="stable")]

    def hours_between_trips(self, table: Ints) -> float:
        """Estimate the hours of layover, deadhead, pull-outs and pull-ins."""
        latest = np.empty(len(self.terminals), np.int64)
        earlier = np.empty(len(table), np.int64)
        is_linked = np.zeros(len(table), np.bool_)
        return paid_between_trips(table, self.terminals, latest, earlier, is_linked) / 3600


@helper
def _can_follow(table: Ints, terminals: Floats, end: int, start: int) -> bool:
    """Say whether the bus of one row can run the trip of another."""
    if table[end, FLEET] != table[start, FLEET]:
        return False
    seconds = table[start, KEY] >> 1
    if table[end, WAY] == table[start, WAY] != NO_WAY and table[end, WAY_READY] <= seconds:
        return True
    left, reached = terminals[table[end, TERMINAL]], terminals[table[start, TERMINAL]]
    metres = hypot(left[0] - reached[0], left[1] - reached[1])
    drive = OFF_ROAD_SECONDS_PER_METRE * metres if metres > SAME_TERMINAL_METRES else 0.0
    return bool(table[end, READY] + drive <= seconds)


@helper
def _link(
    table: Ints, terminals: Floats, latest: Ints, earlier: Ints, is_linked: Flags, is_local: bool
) -> float:
    """Make one pass over the rows that are not yet linked, and give the weighted seconds saved.

    The buses that wait are kept in a list for each terminal or, unless `is_local`, in one list.
    """
    longest_pull = 0.0
    for terminal in table[:, TERMINAL]:
        longest_pull = max(longest_pull, terminals[terminal, 2])
    saved = 0.0
    for place in range(len(latest)):
        latest[place] = -1
    for row in range(len(table)):
        if is_linked[row]:
            continue
        place = table[row, TERMINAL] if is_local else 0
        if not table[row, KEY] & 1:
            earlier[row] = latest[place]
            latest[place] = row
            continue
        pull_out = terminals[table[row, TERMINAL], 2]
        best, best_saving = -1, -float(SHORTEST_GARAGE_STAY_SECONDS)
        end = latest[place]
        while end >= 0:
            gap = (table[row, KEY] >> 1) - (table[end, KEY] >> 1)
            if gap > (SHORT_LAYOVER_SECONDS if is_local else pull_out + longest_pull - best_saving):
                break
            saving = terminals[table[end, TERMINAL], 2] + pull_out - gap
            if (
                saving > best_saving
                and not is_linked[end]
                and _can_follow(table, terminals, end, row)
            ):
                best, best_saving = end, saving
            end = earlier[end]
        if best >= 0:
            is_linked[best] = is_linked[row] = True
            saved += best_saving * table[row, WEIGHT]
    return saved


@kernel
def paid_between_trips(
    table: Ints, terminals: Floats, latest: Ints, earlier: Ints, is_linked: Flags
) -> float:
    """Give the seconds that buses are paid for outside their trips.

    Args:
        table: Trip ends, in order of KEY.
        terminals: Shape (terminals, 3): east, north, and the seconds to the garage.
        latest: Working space, by terminal.
        earlier: Working space, by row.
        is_linked: By row, all false. The rows that have been linked are flagged.
    """
    paid = 0.0
    for row in range(len(table)):
        paid += terminals[table[row, TERMINAL], 2] * table[row, WEIGHT]
    paid -= _link(table, terminals, latest, earlier, is_linked, True)
    paid -= _link(table, terminals, latest, earlier, is_linked, False)
    return paid / PER_WEIGHT


def with_lines_replaced(table: Ints, is_replaced: Flags, added: list[Ints]) -> Ints:
    """Take some lines' rows out of a table that is in order of KEY, and merge in other tables."""
    rows = np.concatenate([table[:0], *added])
    if len(added) > 1:
        rows = rows[np.lexsort((rows[:, LINE], rows[:, KEY]))]
    merged = np.empty((len(table) + len(rows), table.shape[1]), np.int64)
    return merged[: merge_rows(table, is_replaced, rows, merged)]


@kernel
def merge_rows(table: Ints, is_replaced: Flags, added: Ints, merged: Ints) -> int:
    """Merge two tables in order of KEY and LINE, without the first's rows of some lines.

    Return how many rows have been written to `merged`.
    """
    count = 0
    taken = 0
    for row in range(len(table) + 1):
        while taken < len(added) and (
            row == len(table)
            or (added[taken, KEY], added[taken, LINE]) < (table[row, KEY], table[row, LINE])
        ):
            for column in range(added.shape[1]):
                merged[count, column] = added[taken, column]
            count += 1
            taken += 1
        if row < len(table) and not is_replaced[table[row, LINE]]:
            for column in range(table.shape[1]):
                merged[count, column] = table[row, column]
            count += 1
    return count
