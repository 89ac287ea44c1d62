"""A network as the kernels see it.

It is a table with one row for each pattern, and one column for each of its stop visits.

Arrays have the shape (rows,) or (rows, visits). The search edits rows in place, and marks them
`stale` so that a model reads again only those that changed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, inline, kernel
from ...arrays import Flags, Floats, Ints
from ...problem.model import Model
from ...problem.network import BOTH, Line

# Indexes into `PatternTable.totals`: four in minutes an hour, and then six in trips an hour.
RIDING, WAITING, WALKING, TRANSFER_PENALTIES = range(4)
DIRECT, ONE_TRANSFER, MORE_TRANSFERS, UNSERVED, ON_FOOT, LOSING = range(4, 10)
# The mean wait, in minutes, for a bus that comes once an hour.
HALF_HOUR_MINUTES = 30.0

# A load this little over capacity is rounding, or the max-load rule's own tolerance.
CAPACITY_SLACK = 1 + 1e-5
# A bus starts to feel crowded at this share of its capacity.
COMFORTABLE_SHARE = 0.6


class PatternTable(Bundle):
    """A network's patterns, and the loads on them.

    Scoring sets `totals[UNSERVED]` and `totals[LOSING]`. Loading sets all the fields that follow
    `stale`.
    """

    stops: Ints
    """The node of each visit.

    It is unsigned, as are other hot indexes, so numba skips its check for negative ones.
    """
    minutes: Floats
    """Minutes from the first visit."""
    access: Ints
    size: Ints
    """The visits in use; 0 takes the row out of service."""
    frequency: Floats
    group: Ints
    """The two directions of one line have the same group, which is the first of their rows."""
    is_bus: Flags
    bus_size: Floats
    """Its buses' capacity, over that of today's."""
    next_row: Ints
    """The row as which a bus runs on, or -1."""
    dwell_minutes: Floats
    """Minutes from the last visit to that row's first."""
    timetabled: Flags
    """Buses run from one line on to another only while both keep today's timetable."""
    stale: Flags
    """The row's visits have changed since the model last read them."""
    load: Floats
    """Passengers an hour on the hop that leaves each visit."""
    boardings: Floats
    marginal_minutes: Floats
    """Minutes an hour that passengers would gain for each unit of ln(frequency)."""
    totals: Floats


def make_table(
    lines: Sequence[Line],
    model: Model | None = None,
    *,
    shares_buses: bool = False,
    spare_rows: int = 0,
    spare_visits: int = 2,
) -> PatternTable:
    """Lay out the lines' patterns in order, then empty pairs of rows for designed lines.

    `shares_buses` says that all the lines are those of one timetable.
    """
    patterns = [pattern for line in lines for pattern in line.patterns]
    rows = len(patterns) + spare_rows
    shape = (rows, max([spare_visits, *(len(pattern.nodes) for pattern in patterns)]))
    table = PatternTable(
        stops=np.zeros(shape, np.uint16),
        minutes=np.zeros(shape),
        access=np.full(shape, BOTH, np.uint8),
        size=np.zeros(rows, np.int32),
        frequency=np.zeros(rows),
        group=np.arange(rows, dtype=np.uint32),
        is_bus=np.ones(rows, np.bool_),
        bus_size=np.ones(rows),
        next_row=np.full(rows, -1, np.int32),
        dwell_minutes=np.zeros(rows),
        timetabled=np.zeros(rows, np.bool_),
        stale=np.ones(rows, np.bool_),
        load=np.zeros(shape),
        boardings=np.zeros(shape),
        marginal_minutes=np.zeros(rows),
        totals=np.zeros(LOSING + 1),
    )
    table.group[len(patterns) + 1 :: 2] -= 1
    names = [(line.name, index) for line in lines for index in range(len(line.patterns))]
    row_of = {name: row for row, name in enumerate(names)}
    row = 0
    for line in lines:
        for pattern in line.patterns:
            visit_count = len(pattern.nodes)
            table.stops[row, :visit_count] = pattern.nodes
            table.minutes[row, 1 : max(visit_count, 1)] = np.cumsum(pattern.hop_minutes)
            table.access[row, : len(pattern.access)] = pattern.access
            table.size[row] = visit_count
            table.frequency[row] = pattern.share * (line.buses_per_hour or 0.0)
            table.is_bus[row] = line.mode == "bus"
            table.bus_size[row] = model.bus_size(line.bus_type) if model else 1.0
            table.timetabled[row] = line.is_unchanged or shares_buses
            if pattern.runs_on:
                table.next_row[row] = row_of.get(
                    (pattern.runs_on.line, pattern.runs_on.pattern), -1
                )
                table.dwell_minutes[row] = pattern.runs_on.dwell_minutes
            row += 1
        if len(line.patterns) == 2 and line.patterns[0].share == line.patterns[1].share:
            table.group[row - 1] = row - 2
    return table


@helper
def clear_loads(table: PatternTable) -> None:
    table.totals[:LOSING].fill(0.0)
    for row in range(len(table.size)):
        table.marginal_minutes[row] = 0.0
        for visit in range(table.size[row]):
            table.load[row, visit] = 0.0
            table.boardings[row, visit] = 0.0


@inline
def add_ride(table: PatternTable, row: int, board: int, alight: int, trips: float) -> None:
    """Record a ride as a step up and a step down; `sum_rides` turns the steps into loads."""
    table.boardings[row, board] += trips
    table.load[row, board] += trips
    table.load[row, alight] -= trips


@helper
def sum_rides(table: PatternTable) -> None:
    """Turn the steps that `add_ride` recorded into loads, and total the riding time."""
    for row in range(len(table.size)):
        aboard = 0.0
        for visit in range(table.size[row]):
            aboard += table.load[row, visit]
            table.load[row, visit] = max(aboard, 0.0)
    sum_riding(table)


@helper
def sum_riding(table: PatternTable) -> None:
    """Total the passenger-minutes ridden."""
    minutes = 0.0
    for row in range(len(table.size)):
        for visit in range(table.size[row] - 1):
            minutes += table.load[row, visit] * (
                table.minutes[row, visit + 1] - table.minutes[row, visit]
            )
    table.totals[RIDING] = minutes


@inline
def peak_load(table: PatternTable, row: int) -> float:
    """Give the passengers an hour on a row's busiest hop."""
    peak = 0.0
    for visit in range(table.size[row] - 1):
        peak = max(peak, table.load[row, visit])
    return peak


@helper
def overload_minutes(table: PatternTable, bus_capacity: float) -> float:
    """Give the passenger-minutes an hour that are ridden beyond the buses' capacity."""
    excess = 0.0
    for row in range(len(table.size)):
        if table.is_bus[row]:
            room = bus_capacity * table.bus_size[row] * table.frequency[row]
            for visit in range(table.size[row] - 1):
                if table.load[row, visit] > room * CAPACITY_SLACK:
                    minutes = table.minutes[row, visit + 1] - table.minutes[row, visit]
                    excess += (table.load[row, visit] - room) * minutes
    return excess


@kernel
def crowded_minutes(table: PatternTable, bus_capacity: float) -> float:
    """Give the passenger-minutes an hour, weighted by crowding.

    The weight rises from 0 on a comfortable bus to 1 on a full one.
    """
    crowded = 0.0
    for row in range(len(table.size)):
        room = bus_capacity * table.bus_size[row] * table.frequency[row]
        if not table.is_bus[row] or room <= 0:
            continue
        for visit in range(table.size[row] - 1):
            load = table.load[row, visit]
            minutes = table.minutes[row, visit + 1] - table.minutes[row, visit]
            crowded += load * minutes * max(load / room - COMFORTABLE_SHARE, 0.0)
    return crowded / (1 - COMFORTABLE_SHARE)


@helper
def missing_buses(table: PatternTable, bus_capacity: float) -> float:
    """Give the buses that would cure the overload.

    That is the room lacking on each row's worst hop, over its whole run.
    """
    seat_minutes = 0.0
    for row in range(len(table.size)):
        if table.is_bus[row] and table.size[row]:
            lacking = max(
                0.0,
                peak_load(table, row) - bus_capacity * table.bus_size[row] * table.frequency[row],
            )
            seat_minutes += lacking * table.minutes[row, table.size[row] - 1]
    return seat_minutes / (60 * bus_capacity)
