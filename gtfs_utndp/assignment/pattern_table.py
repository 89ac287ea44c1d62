"""A network as the kernels see it: one row a pattern."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._jit.bundle import Bundle
from .._jit.decorators import helper, inline, kernel
from ..arrays import Flags, Floats, Ints
from ..problem.model import Model
from ..problem.network import BOTH, Line

# Places in `PatternTable.totals`. The first four are minutes an hour, the rest trips an hour.
RIDING, WAITING, WALKING, TRANSFER_PENALTIES, DIRECT, ONE_TRANSFER, MORE_TRANSFERS, UNSERVED, ON_FOOT, LOSING = range(
    10
)

# A load this little over capacity is rounding, or the max-load rule's own tolerance.
CAPACITY_SLACK = 1 + 1e-5
# A bus starts to feel crowded at this share of its capacity.
COMFORTABLE_SHARE = 0.6


class PatternTable(Bundle):
    """Scoring sets `totals[UNSERVED]` and `totals[LOSING]`; loading sets all that follows `stale`."""

    stops: Ints
    """Unsigned, as are other indices in hot loops: numba then skips its check for negative ones."""
    clock: Floats
    """Minutes from the first call."""
    access: Ints
    size: Ints
    """Calls in use; 0 takes the row out of service."""
    frequency: Floats
    group: Ints
    """The two directions of one line have the same group, which is the first of their rows."""
    is_bus: Flags
    bus_size: Floats
    """Its buses' capacity, over that of today's."""
    next_row: Ints
    """The row as which a bus runs on, or -1."""
    dwell: Floats
    """Minutes from the last call to that row's first."""
    timetabled: Flags
    """Buses run from one line on to another only while both keep today's timetable."""
    stale: Flags
    """The row's calls have changed since the model last read them."""
    load: Floats
    """Passengers an hour on the hop that leaves each call."""
    boardings: Floats
    worth: Floats
    """Minutes an hour that passengers would gain for each unit of ln(frequency)."""
    totals: Floats


def make_table(
    lines: Sequence[Line],
    model: Model | None = None,
    *,
    shares_buses: bool = False,
    spare_rows: int = 0,
    spare_calls: int = 2,
) -> PatternTable:
    """Lay out the lines' patterns in order, then empty pairs of rows for designed lines.

    `shares_buses` says that all the lines are those of one timetable.
    """
    patterns = [pattern for line in lines for pattern in line.patterns]
    rows = len(patterns) + spare_rows
    shape = (rows, max([spare_calls, *(len(pattern.nodes) for pattern in patterns)]))
    table = PatternTable(
        stops=np.zeros(shape, np.uint16),
        clock=np.zeros(shape),
        access=np.full(shape, BOTH, np.uint8),
        size=np.zeros(rows, np.int32),
        frequency=np.zeros(rows),
        group=np.arange(rows, dtype=np.uint32),
        is_bus=np.ones(rows, np.bool_),
        bus_size=np.ones(rows),
        next_row=np.full(rows, -1, np.int32),
        dwell=np.zeros(rows),
        timetabled=np.zeros(rows, np.bool_),
        stale=np.ones(rows, np.bool_),
        load=np.zeros(shape),
        boardings=np.zeros(shape),
        worth=np.zeros(rows),
        totals=np.zeros(LOSING + 1),
    )
    table.group[len(patterns) + 1 :: 2] -= 1
    names = [(line.name, index) for line in lines for index in range(len(line.patterns))]
    row, row_of = 0, {name: row for row, name in enumerate(names)}
    for line in lines:
        for pattern in line.patterns:
            calls = len(pattern.nodes)
            table.stops[row, :calls] = pattern.nodes
            table.clock[row, 1 : max(calls, 1)] = np.cumsum(pattern.hop_minutes)
            table.access[row, : len(pattern.access)] = pattern.access
            table.size[row] = calls
            table.frequency[row] = pattern.share * (line.buses_per_hour or 0.0)
            table.is_bus[row] = line.mode == "bus"
            table.bus_size[row] = model.bus_size(line.bus_type) if model else 1.0
            table.timetabled[row] = line.timetabled or shares_buses
            if pattern.runs_on:
                table.next_row[row], table.dwell[row] = row_of.get(pattern.runs_on[:2], -1), pattern.runs_on[2]
            row += 1
        if len(line.patterns) == 2 and line.patterns[0].share == line.patterns[1].share:
            table.group[row - 1] = row - 2
    return table


@helper
def clear_loads(table: PatternTable) -> None:
    table.totals[:LOSING].fill(0.0)
    for row in range(len(table.size)):
        table.worth[row] = 0.0
        for call in range(table.size[row]):
            table.load[row, call] = 0.0
            table.boardings[row, call] = 0.0


@inline
def add_ride(table: PatternTable, row: int, board: int, alight: int, trips: float) -> None:
    """Record a ride as a step up and a step down; `sum_rides` turns the steps into loads."""
    table.boardings[row, board] += trips
    table.load[row, board] += trips
    table.load[row, alight] -= trips


@helper
def sum_rides(table: PatternTable) -> None:
    for row in range(len(table.size)):
        aboard = 0.0
        for call in range(table.size[row]):
            aboard += table.load[row, call]
            table.load[row, call] = max(aboard, 0.0)
    sum_riding(table)


@helper
def sum_riding(table: PatternTable) -> None:
    minutes = 0.0
    for row in range(len(table.size)):
        for call in range(table.size[row] - 1):
            minutes += table.load[row, call] * (table.clock[row, call + 1] - table.clock[row, call])
    table.totals[RIDING] = minutes


@inline
def peak_load(table: PatternTable, row: int) -> float:
    peak = 0.0
    for call in range(table.size[row] - 1):
        peak = max(peak, table.load[row, call])
    return peak


@helper
def overload_minutes(table: PatternTable, bus_capacity: float) -> float:
    """Passenger-minutes an hour ridden beyond the buses' capacity."""
    excess = 0.0
    for row in range(len(table.size)):
        if table.is_bus[row]:
            room = bus_capacity * table.bus_size[row] * table.frequency[row]
            for call in range(table.size[row] - 1):
                if table.load[row, call] > room * CAPACITY_SLACK:
                    minutes = table.clock[row, call + 1] - table.clock[row, call]
                    excess += (table.load[row, call] - room) * minutes
    return excess


@kernel
def crowded_minutes(table: PatternTable, bus_capacity: float) -> float:
    """Passenger-minutes an hour, each counted from 0 on a comfortable bus to 1 on a full one."""
    crowded = 0.0
    for row in range(len(table.size)):
        room = bus_capacity * table.bus_size[row] * table.frequency[row]
        for call in range(table.size[row] - 1 if table.is_bus[row] and room > 0 else 0):
            load, minutes = table.load[row, call], table.clock[row, call + 1] - table.clock[row, call]
            crowded += load * minutes * max(load / room - COMFORTABLE_SHARE, 0.0)
    return crowded / (1 - COMFORTABLE_SHARE)


@helper
def missing_buses(table: PatternTable, bus_capacity: float) -> float:
    """What curing the overload would take: the places lacking on a row's worst hop, over its whole run."""
    place_minutes = 0.0
    for row in range(len(table.size)):
        if table.is_bus[row] and table.size[row]:
            lacking = max(0.0, peak_load(table, row) - bus_capacity * table.bus_size[row] * table.frequency[row])
            place_minutes += lacking * table.clock[row, table.size[row] - 1]
    return place_minutes / (60 * bus_capacity)
