"""How far a candidate is from keeping the rules on the whole network."""

from __future__ import annotations

from math import ceil

from .._jit.decorators import helper, inline, kernel
from ..arrays import Ints
from ..assignment.pattern_table import PatternTable, peak_load
from ..problem.network import WHOLE_TOLERANCE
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
    """Nodes not served, plus lines, running times, changes and buses beyond their limits."""
    violations = lines = kept = 0
    violations += max(0, ceil(count_buses(encoding, working) - fleet - WHOLE_TOLERANCE))
    for kind in range(len(encoding.bus_types)):
        violations += int(max(0.0, working.buses_of_type[kind] - encoding.bus_types[kind, OWNED]))
    for node in encoding.required:
        violations += working.calls_at[node] == 0
    for slot in range(len(working.genes)):
        lines += is_open(working.genes, slot)
        kept += working.genes[slot, AS_TODAY]
        if working.genes[slot, LENGTH] and not working.genes[slot, AS_TODAY]:
            minutes = working.figures[slot, ONE_WAY]
            violations += not encoding.min_run_minutes - 1e-7 <= minutes <= encoding.max_run_minutes + 1e-7
        violations += encoding.locked[slot] and not working.genes[slot, AS_TODAY]
    violations += max(0, encoding.min_lines - lines) + max(0, lines - encoding.max_lines)
    violations += max(0, max(lines, len(encoding.today_genes)) - kept - encoding.max_changes)
    return violations


@helper
def _same_route(one: Ints, other: Ints) -> bool:
    if len(one) != len(other):
        return False
    forwards = backwards = True
    for place in range(len(one)):
        forwards &= one[place] == other[place]
        backwards &= one[place] == other[len(one) - 1 - place]
        if not (forwards or backwards):
            return False
    return True


@inline
def _first_pattern_end(line: Ints) -> int:
    return int(ROUTE + line[LENGTH] + line[IS_LOOP] * line[BACK])


@helper
def has_twin(encoding: Encoding, genes: Ints, slot: int, marks: Ints) -> bool:
    """Whether another line is all but the same. `marks` is zero for every node, before and after."""
    line = encoding.today_routes[slot] if genes[slot, AS_TODAY] else genes[slot]
    route, found, nodes = line[ROUTE : _first_pattern_end(line)], False, 0
    by_overlap = encoding.max_overlap < 1
    # The lowest bit marks this line's nodes. The rest name the last line that counted the node.
    for place in range(len(route) * by_overlap):
        nodes += marks[route[place]] == 0
        marks[route[place]] = 1
    for other_slot in range(len(genes) if len(route) else 0):
        if other_slot == slot or (genes[slot, AS_TODAY] and genes[other_slot, AS_TODAY]):
            continue
        line = encoding.today_routes[other_slot] if genes[other_slot, AS_TODAY] else genes[other_slot]
        other = line[ROUTE : _first_pattern_end(line)]
        if not by_overlap:
            found |= _same_route(route, other)
        elif len(other) > encoding.max_overlap * nodes:
            shared, either, stamp = 0, nodes, 2 * other_slot + 2
            for node in other:
                own, fresh = marks[node] & 1, marks[node] < stamp
                shared, either, marks[node] = shared + fresh * own, either + fresh * (1 - own), stamp + own
            found |= shared > encoding.max_overlap * either
    for node in range(len(marks) * by_overlap):
        marks[node] = 0
    return found


@kernel
def find_twin(encoding: Encoding, genes: Ints, marks: Ints) -> int:
    """The last designed line that has a twin, or -1."""
    for slot in range(len(genes) - 1, -1, -1):
        if not genes[slot, AS_TODAY] and has_twin(encoding, genes, slot, marks):
            return slot
    return -1


@helper
def count_parts(working: WorkingSolution, table: PatternTable) -> int:
    """The number of separate parts that the lines form."""
    parts, parents = 0, working.marks
    for node in range(len(working.calls_at)):
        parents[node] = node
        parts += working.calls_at[node] > 0
    for row in range(len(table.size)):
        joined = -1
        for call in range(table.size[row] if parts > 1 else 0):
            root = table.stops[row, call]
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
    encoding: Encoding, working: WorkingSolution, table: PatternTable, slot: int, bus_capacity: float
) -> int:
    """The whole buses that a line needs for its present loads."""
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
    encoding: Encoding, working: WorkingSolution, table: PatternTable, bus_capacity: float, buses: Ints
) -> None:
    for slot in range(len(buses)):
        buses[slot] = buses_to_carry(encoding, working, table, slot, bus_capacity)
