"""How far a candidate is from keeping the rules on the whole network."""

from __future__ import annotations

from ..arrays import Ints
from ..assignment.table import Table, peak_load
from ..compiled import helper, kernel
from .layout import AS_TODAY, BUSES, LENGTH, ROUTE, Draft, Layout, buses_for, is_open


@helper
def count_faults(layout: Layout, draft: Draft, fleet: int) -> int:
    """Nodes not served, plus lines, changes and buses beyond their limits."""
    faults = lines = kept = buses = 0
    for node in layout.required:
        faults += draft.calls_at[node] == 0
    for slot in range(len(draft.genes)):
        lines += is_open(draft.genes, slot)
        kept += draft.genes[slot, AS_TODAY]
        buses += draft.genes[slot, BUSES]
        faults += layout.locked[slot] and not draft.genes[slot, AS_TODAY]
    faults += max(0, layout.min_lines - lines) + max(0, lines - layout.max_lines)
    faults += max(0, max(lines, len(layout.today_genes)) - kept - layout.max_changes)
    return faults + max(0, buses - fleet)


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


@helper
def has_twin(layout: Layout, genes: Ints, slot: int, marks: Ints) -> bool:
    """Whether another line is all but the same. `marks` is zero for every node, before and after."""
    line = layout.today_routes[slot] if genes[slot, AS_TODAY] else genes[slot]
    route, found = line[ROUTE : ROUTE + line[LENGTH]], False
    for node in route:
        marks[node] = 1
    for other_slot in range(len(genes) if len(route) else 0):
        if other_slot == slot or (genes[slot, AS_TODAY] and genes[other_slot, AS_TODAY]):
            continue
        line = layout.today_routes[other_slot] if genes[other_slot, AS_TODAY] else genes[other_slot]
        other = line[ROUTE : ROUTE + line[LENGTH]]
        if layout.max_overlap < 1:
            shared = 0
            for node in other:
                shared += marks[node]
            found |= shared > layout.max_overlap * (len(route) + len(other) - shared)
        else:
            found |= _same_route(route, other)
    for node in route:
        marks[node] = 0
    return found


@kernel
def find_twin(layout: Layout, genes: Ints, marks: Ints) -> int:
    """The last designed line that has a twin, or -1."""
    for slot in range(len(genes) - 1, -1, -1):
        if not genes[slot, AS_TODAY] and has_twin(layout, genes, slot, marks):
            return slot
    return -1


@helper
def count_parts(draft: Draft, table: Table, parents: Ints) -> int:
    """The number of separate parts that the lines form. `parents` is scratch, left at zero."""
    parts = 0
    for node in range(len(draft.calls_at)):
        parents[node] = node
        parts += draft.calls_at[node] > 0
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
def buses_to_carry(layout: Layout, draft: Draft, table: Table, slot: int, bus_capacity: float) -> int:
    """The whole buses that a line needs for its present loads."""
    first = layout.first_designed_row + 2 * slot
    needed = max(peak_load(table, first), peak_load(table, first + 1)) / bus_capacity
    if draft.genes[slot, AS_TODAY]:
        for row in range(layout.today_rows[slot], layout.today_rows[slot + 1]):
            needed = max(needed, peak_load(table, row) / bus_capacity / layout.share_of_row[row])
    frequency = max(needed, layout.min_frequency)
    for listed in layout.listed_frequencies:
        if listed >= needed:
            frequency = listed
    return buses_for(draft, slot, frequency)


@kernel
def list_buses_to_carry(layout: Layout, draft: Draft, table: Table, bus_capacity: float, buses: Ints) -> None:
    for slot in range(len(buses)):
        buses[slot] = buses_to_carry(layout, draft, table, slot, bus_capacity)
