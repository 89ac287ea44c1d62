"""A candidate network as an array of genes, and how it is written into a table.

Genes have a row for each slot that can hold a line. The first slots start as today's lines: such a slot
runs today's patterns while AS_TODAY is set, and its route is then the nearest that could be designed. While
TIMETABLED is set too, it runs today's timetable on today's shared buses, and has none of its own.

A designed line has LENGTH nodes from ROUTE on. If it does not come back the same way, BACK more follow them. With
IS_LOOP the two ways are one pattern.
"""

from __future__ import annotations

from math import ceil

from .._jit.bundle import Bundle
from .._jit.decorators import helper, inline, kernel
from ..arrays import Flags, Floats, Ints
from ..assignment.pattern_table import PatternTable
from ..problem.network import WHOLE_TOLERANCE
from ..problem.tours import Tour
from .graph import Graph, is_open_turn, link_minutes

Route = tuple[int, ...]
LENGTH, AS_TODAY, TIMETABLED, BUSES, BUS_TYPE, BACK, IS_LOOP, ROUTE = range(8)
SIZE, PRICE, OWNED = range(3)
CYCLE, ONE_WAY, FREQUENCY, SHARED_HOURS = range(4)


class Encoding(Bundle):
    """What genes mean: today's lines, the table's rows, and the limits on lines and frequencies."""

    today_genes: Ints
    today_rows: Ints
    """Slot s has today's patterns in the rows from [s] up to [s + 1]. Rows before [0] are fixed lines."""
    today_figures: Floats
    """CYCLE, ONE_WAY, FREQUENCY and SHARED_HOURS of each of today's lines."""
    today_routes: Ints
    """The distinct nodes of each of today's lines, laid out as genes are."""
    today_tours: Ints
    """Each of today's lines as the genes of a designed one. Empty where designed lines are not based on today's."""
    today_paths: Ints
    """By slot: the nodes of that tour's patterns, each pattern followed by -1."""
    today_slowness: Floats
    """By slot: what the links' times are multiplied by along that path."""
    calls_in_row: Ints
    share_of_row: Floats
    timetabled_share_of_row: Floats
    today_ends: Ints
    """By slot: the nodes at which each of today's lines can share buses."""
    shares_terminals: bool
    bus_types: Floats
    """SIZE, PRICE and OWNED of each. Lines in today's timetable are counted among the first."""
    locked: Flags
    required: Ints
    listed_frequencies: Floats
    """Falling; empty if any frequency will do."""
    first_designed_row: int
    min_frequency: float
    max_frequency: float
    min_run_minutes: float
    max_run_minutes: float
    layover_share: float
    layover_minutes: float
    min_lines: int
    max_lines: int
    max_changes: int
    max_overlap: float
    keeps_timetables: bool
    spare_hours: float


class WorkingSolution(Bundle):
    """A candidate, and what follows from it."""

    genes: Ints
    figures: Floats
    """By slot: CYCLE, ONE_WAY and FREQUENCY."""
    calls_at: Ints
    """By node: how many calls the table makes there."""
    marks: Ints
    """Scratch, by node. It is left at zero."""
    stop_service: Floats
    """Scratch for `coverage`, as is `reached`."""
    reached: Flags
    buses_of_type: Floats
    """As `count_buses` last found them."""
    pools: Ints
    """Scratch for `fleet`, by slot, as is `pool_hours`."""
    pool_hours: Floats


@inline
def is_open(genes: Ints, slot: int) -> bool:
    return bool(genes[slot, LENGTH] > 0 or genes[slot, AS_TODAY])


@helper
def _resize_row(working: WorkingSolution, table: PatternTable, row: int, size: int) -> None:
    """Put a row's first calls in service, or (size 0) take them all out."""
    step = 1 if size else -1
    if table.size[row] != size:
        for node in table.stops[row, : max(size, table.size[row])]:
            working.calls_at[node] += step
        table.size[row], table.stale[row] = size, True


@inline
def way_node(genes: Ints, way: int, call: int) -> int:
    """Of one slot's genes, on the way out (0) or back (1). A call below 0 counts from the end."""
    if call < 0:
        call += genes[BACK] if way and genes[BACK] else genes[LENGTH]
    if way:
        call = genes[LENGTH] + call if genes[BACK] else genes[LENGTH] - 1 - call
    return int(genes[ROUTE + call])


@helper
def place_of_hop(encoding: Encoding, slot: int, start: int, end: int) -> int:
    """In the path of the line that a slot is based on, or -1."""
    for place in range(encoding.today_paths.shape[1] - 1 if slot < len(encoding.today_paths) else 0):
        if encoding.today_paths[slot, place] == start and encoding.today_paths[slot, place + 1] == end:
            return place
    return -1


@helper
def keeps_end(encoding: Encoding, genes: Ints, slot: int, way: int) -> bool:
    """Whether a way ends, and the other starts, as in the line that the slot is based on."""
    if slot >= len(encoding.today_tours) or not encoding.today_tours[slot, LENGTH]:
        return False
    today = encoding.today_tours[slot]
    for own_way in range(today[IS_LOOP], 2):
        same = True
        for step in range(2):
            same &= way_node(genes, way, step - 2) == way_node(today, own_way, step - 2)
            same &= way_node(genes, 1 - way, step) == way_node(today, 1 - own_way, step)
        if same:
            return True
    return False


@helper
def _turning_minutes(graph: Graph, encoding: Encoding, genes: Ints, slot: int) -> float:
    minutes = 0.0
    for way in range(genes[IS_LOOP], 2):
        before, last, after = way_node(genes, way, -2), way_node(genes, way, -1), way_node(genes, 1 - way, 1)
        loop = graph.turn_round[before, graph.exit_to[before, last]]
        if loop and not keeps_end(encoding, genes, slot, way):
            minutes += loop * (before == after or not is_open_turn(graph, before, last, after))
    return minutes


@helper
def write_line(graph: Graph, encoding: Encoding, working: WorkingSolution, table: PatternTable, slot: int) -> None:
    genes, figures = working.genes[slot], working.figures[slot]
    if slot < len(encoding.today_genes):
        for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
            _resize_row(working, table, row, encoding.calls_in_row[row] * genes[AS_TODAY])
    first, running = encoding.first_designed_row + 2 * slot, 0.0
    for way in range(2):
        _resize_row(working, table, first + way, 0)
    if genes[AS_TODAY]:
        figures[CYCLE], figures[ONE_WAY] = encoding.today_figures[slot, CYCLE], encoding.today_figures[slot, ONE_WAY]
        return
    figures[CYCLE] = figures[ONE_WAY] = 0.0
    if not genes[LENGTH]:
        return
    patterns, slowness = (
        2 - genes[IS_LOOP],
        encoding.today_slowness[slot] if slot < len(encoding.today_slowness) else 1.0,
    )
    for way in range(patterns):
        row, minutes, calls = first + way, 0.0, genes[BACK] if way and genes[BACK] else genes[LENGTH]
        calls += genes[IS_LOOP] * (genes[BACK] - 1)
        for call in range(calls):
            beyond = call + 1 - genes[LENGTH]
            node = way_node(genes, 1, beyond) if genes[IS_LOOP] and beyond > 0 else way_node(genes, way, call)
            if call:
                last = table.stops[row, call - 1]
                is_slow = slowness > 1 and place_of_hop(encoding, slot, last, node) >= 0
                minutes += link_minutes(graph, last, node) * (slowness if is_slow else 1.0)
            table.stops[row, call], table.clock[row, call] = node, minutes
        _resize_row(working, table, row, calls)
        running += minutes
    figures[CYCLE] = running * (1 + encoding.layover_share) + patterns * encoding.layover_minutes
    figures[CYCLE] += _turning_minutes(graph, encoding, genes, slot)
    figures[ONE_WAY] = running / patterns


@kernel
def write_lines(graph: Graph, encoding: Encoding, working: WorkingSolution, table: PatternTable) -> None:
    for slot in range(len(working.genes)):
        write_line(graph, encoding, working, table, slot)


@inline
def buses_for(working: WorkingSolution, slot: int, buses_per_hour: float) -> int:
    return ceil(min(buses_per_hour * float(working.figures[slot, CYCLE]) / 60, 1e9) - WHOLE_TOLERANCE)


@inline
def has_own_buses(genes: Ints, slot: int) -> bool:
    return is_open(genes, slot) and not genes[slot, TIMETABLED]


@helper
def count_changes(encoding: Encoding, genes: Ints) -> int:
    """Today's lines that are retimed, redrawn or dropped, and new lines."""
    changes = 0
    for slot in range(len(genes) if encoding.keeps_timetables else 0):
        changes += not genes[slot, TIMETABLED] if slot < len(encoding.today_genes) else is_open(genes, slot)
    return changes


@helper
def frequency_for(encoding: Encoding, buses: int, cycle_minutes: float) -> float:
    """The highest that the buses and the rules allow."""
    frequency = max(encoding.min_frequency, min(60 * buses / cycle_minutes, encoding.max_frequency))
    for listed in encoding.listed_frequencies:
        if listed <= frequency * (1 + 1e-12):
            return float(listed)
    return frequency


@kernel
def write_frequencies(encoding: Encoding, working: WorkingSolution, table: PatternTable) -> None:
    """Run each line as often as its buses and the rules allow."""
    for slot in range(len(working.genes)):
        # A pattern that lies wholly outside the zones has no calls, so its frequency shows whether it runs.
        if slot < len(encoding.today_genes) and not working.genes[slot, AS_TODAY]:
            table.frequency[encoding.today_rows[slot] : encoding.today_rows[slot + 1]].fill(0.0)
        if is_open(working.genes, slot):
            frequency = frequency_for(encoding, working.genes[slot, BUSES], working.figures[slot, CYCLE])
            size, shares = encoding.bus_types[working.genes[slot, BUS_TYPE], SIZE], encoding.share_of_row
            if working.genes[slot, TIMETABLED]:
                frequency, size, shares = encoding.today_figures[slot, FREQUENCY], 1.0, encoding.timetabled_share_of_row
            working.figures[slot, FREQUENCY] = frequency
            if working.genes[slot, AS_TODAY]:
                for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
                    table.frequency[row], table.bus_size[row] = frequency * shares[row], size
                    table.timetabled[row] = working.genes[slot, TIMETABLED] != 0
            else:
                row = encoding.first_designed_row + 2 * slot
                table.frequency[row] = table.frequency[row + 1] = frequency
                table.bus_size[row] = table.bus_size[row + 1] = size


@helper
def line_worth(encoding: Encoding, working: WorkingSolution, table: PatternTable, slot: int) -> float:
    """What passengers would gain for each unit of ln(buses), as last loaded."""
    first, stop = encoding.first_designed_row + 2 * slot, encoding.first_designed_row + 2 * slot + 2
    if working.genes[slot, AS_TODAY]:
        first, stop = encoding.today_rows[slot], encoding.today_rows[slot + 1]
    worth = 0.0
    for row in range(first, stop):
        worth += table.worth[row]
    return worth


def route_in(slot_genes: Ints) -> Route:
    return tuple(slot_genes[ROUTE : ROUTE + slot_genes[LENGTH]].tolist())


def way_back_in(slot_genes: Ints) -> Route:
    return tuple(slot_genes[ROUTE + slot_genes[LENGTH] :][: slot_genes[BACK]].tolist())


def put_tour(slot_genes: Ints, tour: Tour) -> None:
    nodes = tour.out + tour.back
    slot_genes[[LENGTH, BACK, IS_LOOP]] = len(tour.out), len(tour.back), tour.is_loop
    slot_genes[ROUTE : ROUTE + len(nodes)] = nodes
