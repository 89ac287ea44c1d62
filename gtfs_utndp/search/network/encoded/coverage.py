"""Who is near a candidate's stops.

A designed line is taken to serve its links' likely stops. Putting it on the streets is too slow for
the hot loop, so the difference is measured now and then, and carried as a bias.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy.sparse import csr_array

from ...._jit.bundle import Bundle
from ...._jit.decorators import helper, inline
from ....arrays import Flags, Floats, Ints
from ....evaluation.protections import Baseline
from ....problem.catchments import FREQUENT_BUSES_PER_HOUR
from ....problem.network import Line
from ....riders.assignment.change_estimate.estimator import Lists
from ....riders.assignment.change_estimate.flows import make_lists
from ....riders.assignment.pattern_table import PatternTable
from .graph import Graph

RIDERS, NEAR_STOP, NEAR_FREQUENT = range(3)
SERVED, BOARDED, LAST_ROW = range(3)


class Coverage(Bundle):
    """The catchments, as the kernels see them. All are empty where no rule needs them."""

    row_stops: Lists
    """Two lists for each of today's rows: the stops served, and those open for boarding."""
    link_stops: Lists
    """By node and exit."""
    exit_to: Ints
    exits: int
    stops_near: Lists
    people_near: Lists
    boardings: Floats
    people: Floats
    today: Floats
    """RIDERS, NEAR_STOP and NEAR_FREQUENT."""
    bias: Floats
    """Likewise: the points by which the likely stops overstate a plan's."""


def _rows_of(matrix: csr_array) -> Lists:
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32))


def make_coverage(baseline: Baseline | None, graph: Graph, lines: Sequence[Line]) -> Coverage:
    """Lay out the catchments for the lines in the table's first rows, and for every link."""
    exits = graph.neighbours.shape[1]
    none = make_lists([])
    if baseline is None:
        return Coverage(
            none,
            none,
            graph.exit_to,
            exits,
            none,
            none,
            np.zeros(0),
            np.zeros(0),
            np.zeros(3),
            np.zeros(3),
        )
    catchments = baseline.catchments
    by_row = []
    for line in lines:
        for visits in (catchments.likely_visits(line, pattern) for pattern in line.patterns):
            by_row.append(catchments.numbers(visit.stop_id for visit in visits))
            by_row.append(
                catchments.numbers(
                    visit.stop_id for visit in visits if visit.boards and line.mode == "bus"
                )
            )
    hops = [(node, end) for node, ends in enumerate(graph.neighbours.tolist()) for end in ends]
    return Coverage(
        row_stops=make_lists(by_row),
        link_stops=make_lists(
            [catchments.numbers(catchments.link_stops.get(hop, ())) for hop in hops]
        ),
        exit_to=graph.exit_to,
        exits=exits,
        stops_near=_rows_of(catchments.stops_near),
        people_near=_rows_of(catchments.people_near),
        boardings=np.array(baseline.boardings, float),
        people=np.array(catchments.people, float),
        today=np.array([1.0, *baseline.people]),
        bias=np.zeros(3),
    )


@inline
def _span(lists: Lists, number: int) -> slice:
    return slice(lists.first[number], lists.first[number + 1])


@helper
def sum_stop_service(
    coverage: Coverage, table: PatternTable, first_designed_row: int, service: Floats
) -> None:
    """Work out whether each stop is SERVED, and the buses an hour that can be BOARDED there."""
    service.fill(0.0)
    for row in range(first_designed_row):
        if table.frequency[row] > 0:
            for stop in coverage.row_stops.items[_span(coverage.row_stops, 2 * row)]:
                service[SERVED, stop] = 1.0
            for stop in coverage.row_stops.items[_span(coverage.row_stops, 2 * row + 1)]:
                service[BOARDED, stop] += table.frequency[row]
    for row in range(first_designed_row, len(table.size)):
        for visit in range(table.size[row] - 1):
            node = np.int64(table.stops[row, visit])
            link = node * coverage.exits + coverage.exit_to[node, table.stops[row, visit + 1]]
            for stop in coverage.link_stops.items[_span(coverage.link_stops, link)]:
                # A row that passes a stop twice counts once.
                if service[LAST_ROW, stop] != row + 1:
                    service[BOARDED, stop] += table.frequency[row]
                service[SERVED, stop] = 1.0
                service[LAST_ROW, stop] = row + 1


@helper
def kept_percent(coverage: Coverage, service: Floats, reached: Flags, measure: int) -> float:
    """Give one measure of coverage as a per cent of today's. `sum_stop_service` must come first."""
    near = coverage.people_near
    weights = coverage.people
    if measure == RIDERS:
        near = coverage.stops_near
        weights = coverage.boardings
    reached.fill(False)
    for stop in range(len(coverage.boardings)):
        if (
            service[BOARDED, stop] > FREQUENT_BUSES_PER_HOUR
            if measure == NEAR_FREQUENT
            else service[SERVED, stop] > 0
        ):
            for point in near.items[_span(near, stop)]:
                reached[point] = True
    kept = 0.0
    for point in range(len(weights)):
        kept += weights[point] if reached[point] else 0.0
    if not coverage.today[measure]:
        return inf
    return float(100 * kept / coverage.today[measure] - coverage.bias[measure])
