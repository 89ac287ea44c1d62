"""How far a candidate is from keeping the rules on the whole network."""

from __future__ import annotations

from math import ceil

from ...._jit.decorators import helper, inline, kernel
from ....arrays import Ints
from ....problem.network import WHOLE_TOLERANCE
from ....riders.assignment.pattern_table import PatternTable, peak_load
from .encoding import (
    AS_TODAY,
    BACK,
    BUS_TYPE,
    IS_LOOP,
    LENGTH,
    ONE_WAY,
    OWNED,
    ROUTE,
    SIZE,
    Encoding,
    WorkingSolution,
    buses_for,
    is_open,
)
from .fleet import count_buses


@helper
def count_hard_violations(encoding: Encoding, working: WorkingSolution, fleet: int) -> int:
    """Count the hard rules that are broken.

    They are the nodes not served, and the lines, running times, changes and buses beyond their
    limits.
    """
    genes = working.genes
    violations = max(0, ceil(count_buses(encoding, working) - fleet - WHOLE_TOLERANCE))
    for kind in range(len(encoding.bus_types)):
        violations += int(max(0.0, working.buses_of_type[kind] - encoding.bus_types[kind, OWNED]))
    for node in encoding.required:
        if working.visits_at[node] == 0:
            violations += 1
    lines = 0
    kept = 0
    for slot in range(len(genes)):
        if is_open(genes, slot):
            lines += 1
        if genes[slot, AS_TODAY]:
            kept += 1
            continue
        minutes = working.figures[slot, ONE_WAY]
        if (
            genes[slot, LENGTH]
            and not encoding.min_run_minutes - 1e-7 <= minutes <= encoding.max_run_minutes + 1e-7
        ):
            violations += 1
        if encoding.locked[slot]:
            violations += 1
    violations += max(0, encoding.min_lines - lines) + max(0, lines - encoding.max_lines)
    changes = max(lines, len(encoding.today_genes)) - kept
    return violations + max(0, changes - encoding.max_changes)


@helper
def _same_route(one: Ints, other: Ints) -> bool:
    if len(one) != len(other):
        return False
    forwards = backwards = True
    for index in range(len(one)):
        forwards &= one[index] == other[index]
        backwards &= one[index] == other[len(one) - 1 - index]
        if not (forwards or backwards):
            return False
    return True


@inline
def _first_pattern_end(line: Ints) -> int:
    return int(ROUTE + line[LENGTH] + (line[BACK] if line[IS_LOOP] else 0))


@inline
def _count_shared(route: Ints, marks: Ints, stamp: int) -> tuple[int, int]:
    """Count a route's distinct nodes that are marked, and those that are not.

    A mark is a node's lowest bit. The other bits hold the even stamp of the last route that counted
    the node.
    """
    marked = 0
    unmarked = 0
    for node in route:
        mark = marks[node] & 1
        uncounted = 1 if marks[node] < stamp else 0
        marked += uncounted * mark
        unmarked += uncounted * (1 - mark)
        marks[node] = stamp + mark
    return marked, unmarked


@helper
def has_twin(encoding: Encoding, genes: Ints, slot: int, marks: Ints) -> bool:
    """Say whether another line is all but the same.

    `marks` is zero for every node, before and after.
    """
    line = encoding.today_routes[slot] if genes[slot, AS_TODAY] else genes[slot]
    route = line[ROUTE : _first_pattern_end(line)]
    if not len(route):
        return False
    by_overlap = encoding.max_overlap < 1
    node_count = 0
    if by_overlap:
        for node in route:
            node_count += 0 if marks[node] else 1
            marks[node] = 1
    found = False
    for other_slot in range(len(genes)):
        if other_slot == slot or (genes[slot, AS_TODAY] and genes[other_slot, AS_TODAY]):
            continue
        line = (
            encoding.today_routes[other_slot] if genes[other_slot, AS_TODAY] else genes[other_slot]
        )
        other = line[ROUTE : _first_pattern_end(line)]
        if not by_overlap:
            found |= _same_route(route, other)
        elif len(other) > encoding.max_overlap * node_count:
            shared, extra = _count_shared(other, marks, 2 * other_slot + 2)
            found |= shared > encoding.max_overlap * (node_count + extra)
    if by_overlap:
        marks.fill(0)
    return found


@kernel
def find_twin(encoding: Encoding, genes: Ints, marks: Ints) -> int:
    """Find the last designed line that has a twin, or give -1."""
    for slot in range(len(genes) - 1, -1, -1):
        if not genes[slot, AS_TODAY] and has_twin(encoding, genes, slot, marks):
            return slot
    return -1


@helper
def count_parts(working: WorkingSolution, table: PatternTable) -> int:
    """Count the separate parts that the lines form, by union and find."""
    parts = 0
    parents = working.marks
    for node in range(len(working.visits_at)):
        parents[node] = node
        parts += 1 if working.visits_at[node] > 0 else 0
    for row in range(len(table.size)):
        if parts <= 1:
            break
        joined = -1
        for visit in range(table.size[row]):
            root = table.stops[row, visit]
            while parents[root] != root:
                parents[root] = parents[parents[root]]
                root = parents[root]
            if joined < 0:
                joined = root
            elif root != joined:
                parents[root] = joined
                parts -= 1
    parents.fill(0)
    return parts


@helper
def buses_to_carry(
    encoding: Encoding,
    working: WorkingSolution,
    table: PatternTable,
    slot: int,
    bus_capacity: float,
) -> int:
    """Give the whole buses that a line needs for its present loads."""
    first = encoding.first_designed_row + 2 * slot
    bus_capacity *= encoding.bus_types[working.genes[slot, BUS_TYPE], SIZE]
    needed = max(peak_load(table, first), peak_load(table, first + 1)) / bus_capacity
    if working.genes[slot, AS_TODAY]:
        for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
            needed = max(needed, peak_load(table, row) / bus_capacity / encoding.share_of_row[row])
    frequency = max(needed, encoding.min_frequency)
    for listed in encoding.listed_frequencies:
        if listed >= needed:
            frequency = listed
    return buses_for(working, slot, frequency)


@kernel
def list_buses_to_carry(
    encoding: Encoding,
    working: WorkingSolution,
    table: PatternTable,
    bus_capacity: float,
    buses: Ints,
) -> None:
    for slot in range(len(buses)):
        buses[slot] = buses_to_carry(encoding, working, table, slot, bus_capacity)
