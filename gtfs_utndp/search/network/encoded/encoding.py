"""A candidate network as an array of genes, and how it is written into a table.

Genes have the shape (slots, ROUTE + most stop visits), with a row for each *slot* that can hold a
line.

The first slots start as today's lines: such a slot runs today's patterns while AS_TODAY is set, and
its route is then the nearest that could be designed. While TIMETABLED is set too, it runs today's
timetable on today's shared buses, and has none of its own.

A designed line has LENGTH nodes from ROUTE on. If it does not come back the same way, BACK more
follow them. With IS_LOOP the two ways are one pattern.
"""

from __future__ import annotations

from math import ceil

from ...._jit.bundle import Bundle
from ...._jit.decorators import helper, inline, kernel
from ....arrays import Flags, Floats, Ints
from ....problem.network import WHOLE_TOLERANCE
from ....problem.round_trips import RoundTrip
from ....riders.assignment.pattern_table import PatternTable
from .graph import Graph, is_open_turn, link_minutes

Route = tuple[int, ...]
LENGTH, AS_TODAY, TIMETABLED, BUSES, BUS_TYPE, BACK, IS_LOOP, ROUTE = range(8)
SIZE, BUS_COST, OWNED = range(3)
CYCLE, ONE_WAY, FREQUENCY, SHARED_HOURS = range(4)


class Encoding(Bundle):
    """What genes mean: today's lines, the table's rows, and the limits on lines and frequencies."""

    today_genes: Ints
    today_rows: Ints
    """Slot s has today's patterns in the rows from [s] up to [s + 1].

    Rows before [0] are fixed lines.
    """
    today_figures: Floats
    """CYCLE, ONE_WAY, FREQUENCY and SHARED_HOURS of each of today's lines."""
    today_routes: Ints
    """The distinct nodes of each of today's lines, laid out as genes are."""
    today_round_trips: Ints
    """Each of today's lines as the genes of a designed one.

    Empty where designed lines are not based on today's.
    """
    today_paths: Ints
    """By slot: the nodes of that line's two main patterns, each pattern followed by -1."""
    today_slowness: Floats
    """By slot: what the links' times are multiplied by along that path."""
    visits_in_row: Ints
    share_of_row: Floats
    timetabled_share_of_row: Floats
    today_ends: Ints
    """By slot: the nodes at which each of today's lines can share buses."""
    shares_terminals: bool
    bus_types: Floats
    """SIZE, BUS_COST and OWNED of each. Lines in today's timetable are counted among the first."""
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
    visits_at: Ints
    """By node: how many stop visits the table has there."""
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
    """Say whether a slot holds a line."""
    return bool(genes[slot, LENGTH] > 0 or genes[slot, AS_TODAY])


@helper
def _resize_row(working: WorkingSolution, table: PatternTable, row: int, size: int) -> None:
    """Put a row's first visits in service or, with a size of 0, take them all out."""
    step = 1 if size else -1
    if table.size[row] != size:
        for node in table.stops[row, : max(size, table.size[row])]:
            working.visits_at[node] += step
        table.size[row] = size
        table.stale[row] = True


@inline
def way_node(genes: Ints, way: int, visit: int) -> int:
    """Give a node of one slot's way out (0) or back (1). A visit below 0 counts from the end."""
    if visit < 0:
        visit += genes[BACK] if way and genes[BACK] else genes[LENGTH]
    if way:
        visit = genes[LENGTH] + visit if genes[BACK] else genes[LENGTH] - 1 - visit
    return int(genes[ROUTE + visit])


@helper
def index_of_hop(encoding: Encoding, slot: int, start: int, end: int) -> int:
    """Find a hop in the path of the line that a slot is based on, or give -1."""
    if slot >= len(encoding.today_paths):
        return -1
    for index in range(encoding.today_paths.shape[1] - 1):
        if (
            encoding.today_paths[slot, index] == start
            and encoding.today_paths[slot, index + 1] == end
        ):
            return index
    return -1


@helper
def keeps_end(encoding: Encoding, genes: Ints, slot: int, way: int) -> bool:
    """Say whether a way ends, and the other starts, as in the line that the slot is based on."""
    if slot >= len(encoding.today_round_trips) or not encoding.today_round_trips[slot, LENGTH]:
        return False
    today = encoding.today_round_trips[slot]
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
    """Add up the turning loops that a designed line needs at its ends."""
    minutes = 0.0
    for way in range(genes[IS_LOOP], 2):
        before = way_node(genes, way, -2)
        last = way_node(genes, way, -1)
        after = way_node(genes, 1 - way, 1)
        loop = graph.turn_round[before, graph.exit_to[before, last]]
        must_turn = before == after or not is_open_turn(graph, before, last, after)
        if loop and must_turn and not keeps_end(encoding, genes, slot, way):
            minutes += loop
    return minutes


@helper
def write_line(
    graph: Graph, encoding: Encoding, working: WorkingSolution, table: PatternTable, slot: int
) -> None:
    """Write a slot's patterns into the table, and work out its cycle and its running time."""
    genes = working.genes[slot]
    figures = working.figures[slot]
    if slot < len(encoding.today_genes):
        for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
            _resize_row(working, table, row, encoding.visits_in_row[row] if genes[AS_TODAY] else 0)
    first = encoding.first_designed_row + 2 * slot
    running = 0.0
    for way in range(2):
        _resize_row(working, table, first + way, 0)
    if genes[AS_TODAY]:
        figures[CYCLE] = encoding.today_figures[slot, CYCLE]
        figures[ONE_WAY] = encoding.today_figures[slot, ONE_WAY]
        return
    figures[CYCLE] = figures[ONE_WAY] = 0.0
    if not genes[LENGTH]:
        return
    patterns = 1 if genes[IS_LOOP] else 2
    slowness = encoding.today_slowness[slot] if slot < len(encoding.today_slowness) else 1.0
    for way in range(patterns):
        row = first + way
        minutes = 0.0
        visit_count = genes[BACK] if way and genes[BACK] else genes[LENGTH]
        if genes[IS_LOOP]:
            visit_count += genes[BACK] - 1
        for visit in range(visit_count):
            beyond = visit + 1 - genes[LENGTH]
            if genes[IS_LOOP] and beyond > 0:
                node = way_node(genes, 1, beyond)
            else:
                node = way_node(genes, way, visit)
            if visit:
                last = table.stops[row, visit - 1]
                is_slow = slowness > 1 and index_of_hop(encoding, slot, last, node) >= 0
                minutes += link_minutes(graph, last, node) * (slowness if is_slow else 1.0)
            table.stops[row, visit] = node
            table.minutes[row, visit] = minutes
        _resize_row(working, table, row, visit_count)
        running += minutes
    figures[CYCLE] = running * (1 + encoding.layover_share) + patterns * encoding.layover_minutes
    figures[CYCLE] += _turning_minutes(graph, encoding, genes, slot)
    figures[ONE_WAY] = running / patterns


@kernel
def write_lines(
    graph: Graph, encoding: Encoding, working: WorkingSolution, table: PatternTable
) -> None:
    for slot in range(len(working.genes)):
        write_line(graph, encoding, working, table, slot)


@inline
def buses_for(working: WorkingSolution, slot: int, buses_per_hour: float) -> int:
    """Give the whole buses that a slot's line needs for a frequency."""
    return ceil(
        min(buses_per_hour * float(working.figures[slot, CYCLE]) / 60, 1e9) - WHOLE_TOLERANCE
    )


@inline
def has_own_buses(genes: Ints, slot: int) -> bool:
    return is_open(genes, slot) and not genes[slot, TIMETABLED]


@helper
def count_changes(encoding: Encoding, genes: Ints) -> int:
    """Count today's lines that are retimed, redrawn or dropped, and the new lines."""
    if not encoding.keeps_timetables:
        return 0
    changes = 0
    for slot in range(len(genes)):
        if slot < len(encoding.today_genes):
            is_changed = not genes[slot, TIMETABLED]
        else:
            is_changed = is_open(genes, slot)
        if is_changed:
            changes += 1
    return changes


@helper
def frequency_for(encoding: Encoding, buses: int, cycle_minutes: float) -> float:
    """Give the highest frequency that some buses and the rules allow."""
    frequency = max(encoding.min_frequency, min(60 * buses / cycle_minutes, encoding.max_frequency))
    for listed in encoding.listed_frequencies:
        if listed <= frequency * (1 + 1e-12):
            return float(listed)
    return frequency


@kernel
def write_frequencies(encoding: Encoding, working: WorkingSolution, table: PatternTable) -> None:
    """Run each line as often as its buses and the rules allow."""
    for slot in range(len(working.genes)):
        # A pattern that lies wholly outside the zones has no visits, so its frequency shows whether
        # it runs.
        if slot < len(encoding.today_genes) and not working.genes[slot, AS_TODAY]:
            table.frequency[encoding.today_rows[slot] : encoding.today_rows[slot + 1]].fill(0.0)
        if is_open(working.genes, slot):
            frequency = frequency_for(
                encoding, working.genes[slot, BUSES], working.figures[slot, CYCLE]
            )
            size = encoding.bus_types[working.genes[slot, BUS_TYPE], SIZE]
            shares = encoding.share_of_row
            if working.genes[slot, TIMETABLED]:
                frequency = encoding.today_figures[slot, FREQUENCY]
                size = 1.0
                shares = encoding.timetabled_share_of_row
            working.figures[slot, FREQUENCY] = frequency
            if working.genes[slot, AS_TODAY]:
                for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
                    table.frequency[row] = frequency * shares[row]
                    table.bus_size[row] = size
                    table.timetabled[row] = working.genes[slot, TIMETABLED] != 0
            else:
                row = encoding.first_designed_row + 2 * slot
                table.frequency[row] = table.frequency[row + 1] = frequency
                table.bus_size[row] = table.bus_size[row + 1] = size


@helper
def marginal_minutes_of(
    encoding: Encoding, working: WorkingSolution, table: PatternTable, slot: int
) -> float:
    """Give what a slot's passengers would gain for each unit of ln(buses), as last loaded."""
    first = encoding.first_designed_row + 2 * slot
    stop = encoding.first_designed_row + 2 * slot + 2
    if working.genes[slot, AS_TODAY]:
        first = encoding.today_rows[slot]
        stop = encoding.today_rows[slot + 1]
    minutes = 0.0
    for row in range(first, stop):
        minutes += table.marginal_minutes[row]
    return minutes


def route_in(slot_genes: Ints) -> Route:
    return tuple(slot_genes[ROUTE : ROUTE + slot_genes[LENGTH]].tolist())


def way_back_in(slot_genes: Ints) -> Route:
    return tuple(slot_genes[ROUTE + slot_genes[LENGTH] :][: slot_genes[BACK]].tolist())


def put_round_trip(slot_genes: Ints, round_trip: RoundTrip) -> None:
    """Write a round trip's two ways into a slot's genes."""
    nodes = round_trip.out + round_trip.back
    slot_genes[[LENGTH, BACK, IS_LOOP]] = (
        len(round_trip.out),
        len(round_trip.back),
        round_trip.is_loop,
    )
    slot_genes[ROUTE : ROUTE + len(nodes)] = nodes
