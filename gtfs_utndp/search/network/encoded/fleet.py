"""The buses that a candidate needs. `problem/fleet.py` is the plain statement."""

from __future__ import annotations

from math import ceil

from ...._jit.decorators import helper, inline, kernel
from ....arrays import Ints
from ....problem.network import WHOLE_TOLERANCE
from .encoding import (
    AS_TODAY,
    BUS_COST,
    BUS_TYPE,
    BUSES,
    CYCLE,
    IS_LOOP,
    SHARED_HOURS,
    TIMETABLED,
    Encoding,
    WorkingSolution,
    frequency_for,
    has_own_buses,
    way_node,
)

# Columns of `pools`: a line of the same pool, and for each end the last earlier end at that node,
# plus 1.
PARENT = 0
EARLIER_END = 1
FREQUENCY, POOLED_HOURS = range(2)


@kernel
def shared_buses(encoding: Encoding, genes: Ints) -> int:
    """Count the buses that the lines which keep their timetables need between them."""
    if not encoding.keeps_timetables:
        return 0
    hours = 0.0
    for slot in range(len(encoding.today_genes)):
        if genes[slot, TIMETABLED]:
            hours += encoding.today_figures[slot, SHARED_HOURS]
    return max(ceil(hours - encoding.spare_hours - WHOLE_TOLERANCE), 0)


@inline
def bus_cost(encoding: Encoding, genes: Ints, slot: int) -> float:
    return float(encoding.bus_types[genes[slot, BUS_TYPE], BUS_COST])


@helper
def _end_to_share(encoding: Encoding, genes: Ints, slot: int, end: int) -> int:
    """Give the node at one end of a line, or -1 if its bus cannot go on as another line's."""
    line = genes[slot]
    if line[AS_TODAY]:
        return int(encoding.today_ends[slot, end])
    node = way_node(line, 0, -end)
    return node if node == way_node(line, 1, end - 1) and not (end and line[IS_LOOP]) else -1


@inline
def _root(pools: Ints, slot: int) -> int:
    root = pools[slot, PARENT]
    while pools[root, PARENT] != root:
        root = pools[root, PARENT]
    return int(root)


@helper
def _join_pools(working: WorkingSolution, slot: int, earlier_end: int) -> None:
    """Join a line's pool to those of earlier lines that end at its node, and run like it."""
    genes = working.genes
    pools = working.pools
    hours = working.pool_hours
    while earlier_end > 0:
        other, end = divmod(earlier_end - 1, 2)
        alike = abs(hours[other, FREQUENCY] / hours[slot, FREQUENCY] - 1) < 1e-9
        if alike and genes[other, BUS_TYPE] == genes[slot, BUS_TYPE]:
            pools[_root(pools, other), PARENT] = slot
        earlier_end = pools[other, EARLIER_END + end]


@helper
def _take_off_pooled(encoding: Encoding, working: WorkingSolution) -> None:
    """Take off the buses that are saved where lines round up together.

    Such lines share a terminal, a frequency and a type of bus.
    """
    genes = working.genes
    pools = working.pools
    hours = working.pool_hours
    last_end_at = working.marks
    for slot in range(len(genes)):
        pools[slot, PARENT] = slot
        hours[slot, POOLED_HOURS] = 0.0
        if not has_own_buses(genes, slot):
            continue
        for end in range(2):
            hours[slot, FREQUENCY] = frequency_for(
                encoding, genes[slot, BUSES], working.figures[slot, CYCLE]
            )
            node = _end_to_share(encoding, genes, slot, end)
            if node >= 0:
                _join_pools(working, slot, last_end_at[node])
                pools[slot, EARLIER_END + end] = last_end_at[node]
                last_end_at[node] = 2 * slot + end + 1
    # A pool's root is its last line.
    for slot in range(len(genes)):
        if has_own_buses(genes, slot):
            own = hours[slot, FREQUENCY] * working.figures[slot, CYCLE] / 60
            root = _root(pools, slot)
            hours[root, POOLED_HOURS] += own
            pooled = ceil(hours[slot, POOLED_HOURS] - WHOLE_TOLERANCE) if root == slot else 0
            working.buses_of_type[genes[slot, BUS_TYPE]] += pooled - ceil(own - WHOLE_TOLERANCE)
            for end in range(2):
                last_end_at[max(_end_to_share(encoding, genes, slot, end), 0)] = 0


@kernel
def count_buses(encoding: Encoding, working: WorkingSolution) -> float:
    """Fill in `buses_of_type`, and return the cost of them all."""
    genes = working.genes
    buses = working.buses_of_type
    buses.fill(0.0)
    for slot in range(len(genes)):
        buses[genes[slot, BUS_TYPE]] += genes[slot, BUSES]
    if encoding.shares_terminals:
        _take_off_pooled(encoding, working)
    shared = shared_buses(encoding, genes)
    cost = 0.0
    for kind in range(len(buses)):
        cost += buses[kind] * encoding.bus_types[kind, BUS_COST]
    buses[0] += shared
    return cost + shared
