"""A candidate network as an array of genes, and how it is written into a table.

Genes have a row for each slot that can hold a line. The first slots start as today's lines: such a slot
runs today's patterns while AS_TODAY is set, and its route is then the nearest that could be designed.
"""

from __future__ import annotations

from math import ceil

from .._jit.bundle import Bundle
from .._jit.decorators import helper, inline, kernel
from ..arrays import Flags, Floats, Ints
from ..assignment.pattern_table import PatternTable
from ..problem.network import WHOLE_TOLERANCE
from .graph import Graph, link_minutes

Route = tuple[int, ...]
LENGTH, AS_TODAY, BUSES, ROUTE = range(4)
CYCLE, ONE_WAY, FREQUENCY = range(3)


class Encoding(Bundle):
    """What genes mean: today's lines, the table's rows, and the limits on lines and frequencies."""

    today_genes: Ints
    today_rows: Ints
    """Slot s has today's patterns in the rows from [s] up to [s + 1]. Rows before [0] are fixed lines."""
    today_minutes: Floats
    """CYCLE and ONE_WAY of each of today's lines."""
    today_routes: Ints
    """The distinct nodes of each of today's lines, laid out as genes are."""
    calls_in_row: Ints
    share_of_row: Floats
    locked: Flags
    required: Ints
    listed_frequencies: Floats
    """Falling; empty if any frequency will do."""
    first_designed_row: int
    min_frequency: float
    max_frequency: float
    layover_share: float
    layover_minutes: float
    min_lines: int
    max_lines: int
    max_changes: int
    max_overlap: float


class WorkingSolution(Bundle):
    """A candidate, and what follows from it."""

    genes: Ints
    figures: Floats
    """By slot: CYCLE, ONE_WAY and FREQUENCY."""
    calls_at: Ints
    """By node: how many calls the table makes there."""
    marks: Ints
    """Scratch, by node. It is left at zero."""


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


@helper
def write_line(graph: Graph, encoding: Encoding, working: WorkingSolution, table: PatternTable, slot: int) -> None:
    genes, figures = working.genes[slot], working.figures[slot]
    if slot < len(encoding.today_genes):
        for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
            _resize_row(working, table, row, encoding.calls_in_row[row] * genes[AS_TODAY])
    length, running = 0 if genes[AS_TODAY] else genes[LENGTH], 0.0
    for way in range(2):
        row = encoding.first_designed_row + 2 * slot + way
        _resize_row(working, table, row, 0)
        minutes = 0.0
        for call in range(length):
            node = genes[ROUTE + (length - 1 - call if way else call)]
            if call:
                minutes += link_minutes(graph, table.stops[row, call - 1], node)
            table.stops[row, call], table.clock[row, call] = node, minutes
        _resize_row(working, table, row, length)
        running += minutes
    if genes[AS_TODAY]:
        figures[CYCLE], figures[ONE_WAY] = encoding.today_minutes[slot, CYCLE], encoding.today_minutes[slot, ONE_WAY]
    else:
        figures[CYCLE] = running * (1 + encoding.layover_share) + 2 * encoding.layover_minutes if length else 0.0
        figures[ONE_WAY] = running / 2


@kernel
def write_lines(graph: Graph, encoding: Encoding, working: WorkingSolution, table: PatternTable) -> None:
    for slot in range(len(working.genes)):
        write_line(graph, encoding, working, table, slot)


@inline
def buses_for(working: WorkingSolution, slot: int, buses_per_hour: float) -> int:
    return ceil(min(buses_per_hour * float(working.figures[slot, CYCLE]) / 60, 1e9) - WHOLE_TOLERANCE)


@kernel
def write_frequencies(encoding: Encoding, working: WorkingSolution, table: PatternTable) -> None:
    """Run each line as often as its buses and the rules allow."""
    for slot in range(len(working.genes)):
        if is_open(working.genes, slot):
            affordable = 60 * working.genes[slot, BUSES] / working.figures[slot, CYCLE]
            frequency = max(encoding.min_frequency, min(affordable, encoding.max_frequency))
            for listed in encoding.listed_frequencies:
                if listed <= frequency * (1 + 1e-12):
                    frequency = listed
                    break
            working.figures[slot, FREQUENCY] = frequency
            if working.genes[slot, AS_TODAY]:
                for row in range(encoding.today_rows[slot], encoding.today_rows[slot + 1]):
                    table.frequency[row] = frequency * encoding.share_of_row[row]
            else:
                row = encoding.first_designed_row + 2 * slot
                table.frequency[row] = table.frequency[row + 1] = frequency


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
