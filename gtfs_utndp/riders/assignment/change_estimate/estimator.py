"""Estimating the rise in passenger cost from a change to a few rows, with no new assignment.

A choice point is where riders pick a node to wait at: an origin, or a node at which they alight.
The flows through these points are held as they were, and so are the costs from where other lines
set down. A changed line's boardings are taken out of its nodes' sums and its new ones put in; each
choice point nearby then chooses again. That is one step of policy iteration, in time linear in the
line's visits × the destinations.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import helper, inline, kernel
from ...._jit.simd import add_to, least, less, read, spread, total, where, write
from ....arrays import Flags, Floats, Ints
from ....problem.network import ALIGHT, BOARD
from ..door_to_door.labels import level_off
from ..pattern_table import PatternTable
from ..strategies.labels import BARRED

# A node's rows of labels. The last four come again for riders who time their trips, and then
# FIRST_STOP.
ALIGHTING, SPARE_FREQUENCY, SPARE_WEIGHTED, CHOSEN_BELOW, LABEL, FREQUENCY, WEIGHTED = range(7)
LAYER = 4
FIRST_STOP = 11
# A choice point's rows in `ChangeEstimator.points`.
STARTING, CHANGING, FALLBACK, COUNTED_ABOVE, COST, POINT_ROWS = range(6)
NO_SERVICE = 1e-3
UNCHANGED_MINUTES = 1e-2
# Boardings that miss being chosen by no more than this are what riders would take next.
SPARE_MINUTES = 20.0
# Fixed flows miss those whom a gain would draw, and those who would dodge a loss by changing
# elsewhere.
GAIN_WEIGHT = 1.1
CHANGING_LOSS_WEIGHT = 0.65


class Lists(Bundle):
    """List n lies in `items` from `first[n]` up to `first[n + 1]`."""

    first: Ints
    items: Ints


class ChangeEstimator(Bundle):
    """The labels and flows of one assignment.

    The first choice points are the nodes, and any analysis zones follow.
    """

    labels: Floats
    """By block: `stride` rows for each node.

    Boardings under CHOSEN_BELOW are in its sums, and the next best SPARE.
    """
    points: Floats
    """By block: rows for each choice point.

    Trips are STARTING or CHANGING; FALLBACK is their cost with no option.
    """
    options: Lists
    """By choice point: rows of `labels`."""
    option_costs: Floats
    points_near: Lists
    """By node: the choice points that have it as an option."""
    stops: Ints
    """The table as the sums know it, with `offsets`, `size` and `frequency`."""
    offsets: Floats
    size: Ints
    frequency: Floats
    new_offsets: Floats
    rows: Ints
    """What `estimate_change` compares: a count, then rows of the table."""
    touched: Ints
    """Scratch, as are the next four."""
    is_touched: Flags
    affected: Ints
    is_affected: Flags
    saved: Floats
    wait_costs: Floats
    """For each layer, at one bus an hour."""
    stride: int
    timing_cost: float
    boarding_minutes: float
    knee_minutes: float
    ceiling_minutes: float


@helper
def _write_offsets(
    estimator: ChangeEstimator, table: PatternTable, row: int, offsets: Floats
) -> None:
    for visit in range(table.size[row]):
        minutes = table.minutes[row, visit]
        access = table.access[row, visit]
        offsets[visit, 0] = estimator.boarding_minutes - minutes if access & BOARD else BARRED
        offsets[visit, 1] = minutes if access & ALIGHT else 2 * BARRED


@helper
def _learn_row(estimator: ChangeEstimator, table: PatternTable, row: int) -> None:
    """Copy a row of the table, so that its boardings can later be taken out of the sums."""
    estimator.size[row] = table.size[row]
    estimator.frequency[row] = table.frequency[row]
    _write_offsets(estimator, table, row, estimator.offsets[row])
    for visit in range(table.size[row]):
        estimator.stops[row, visit] = table.stops[row, visit]


@inline
def _add_to_sums(labels: Floats, at: int, frequency: Any, cost: Any) -> None:
    add_to(labels, at + FREQUENCY, frequency)
    add_to(labels, at + WEIGHTED, frequency * cost)


@helper
def _sum_known_row(estimator: ChangeEstimator, labels: Floats, row: int, sign: float) -> None:
    """Put a row's boardings into the sums, or take the very same out."""
    onward = spread(BARRED)
    zero = spread(0.0)
    frequency = spread(sign * estimator.frequency[row])
    stops = estimator.stops[row]
    offsets = estimator.offsets[row]
    visit_count = estimator.size[row]
    for step in range(visit_count):
        visit = np.uint64(visit_count - 1 - step)
        at = stops[visit] * estimator.stride
        cost = onward + spread(offsets[visit, 0])
        for layer in range(len(estimator.wait_costs)):
            boards = less(cost, read(labels, at + layer * LAYER + CHOSEN_BELOW))
            _add_to_sums(labels, at + layer * LAYER, where(boards, frequency, zero), cost)
        chosen_below = read(labels, at + CHOSEN_BELOW)
        spare = where(less(cost, chosen_below + spread(SPARE_MINUTES)), frequency, zero)
        _add_to_sums(
            labels,
            at + SPARE_FREQUENCY - FREQUENCY,
            where(less(cost, chosen_below), zero, spare),
            cost,
        )
        onward = least(read(labels, at + ALIGHTING) + spread(offsets[visit, 1]), onward)


@inline
def _mean_cost(weighted: Any, frequency: Any, most: Any) -> Any:
    return where(less(spread(NO_SERVICE), frequency), least(weighted / frequency, most), most)


@inline
def _relabel(estimator: ChangeEstimator, labels: Floats, at: int) -> None:
    """Work out a node's labels afresh from its sums."""
    for layer in range(len(estimator.wait_costs)):
        frequency = read(labels, at + layer * LAYER + FREQUENCY)
        weighted = spread(estimator.wait_costs[layer]) + read(labels, at + layer * LAYER + WEIGHTED)
        label = _mean_cost(weighted, frequency, spread(estimator.ceiling_minutes + 1.0))
        weighted = weighted + read(labels, at + SPARE_WEIGHTED)
        frequency = frequency + read(labels, at + SPARE_FREQUENCY)
        write(labels, at + layer * LAYER + LABEL, _mean_cost(weighted, frequency, label))
    if len(estimator.wait_costs) > 1:
        timed = read(labels, at + LAYER + LABEL) + spread(estimator.timing_cost)
        write(labels, at + FIRST_STOP, least(timed, read(labels, at + LABEL)))


@inline
def choose(estimator: ChangeEstimator, labels: Floats, point: int, best: Any) -> Any:
    """Lower `best` by each of a choice point's options."""
    option = estimator.options.first[np.uint64(point)]
    end = estimator.options.first[np.uint64(point + 1)]
    while option < end:
        label = read(labels, estimator.options.items[np.uint64(option)])
        best = least(label + spread(estimator.option_costs[np.uint64(option)]), best)
        option += 1
    return best


@helper
def _add_new_row(
    estimator: ChangeEstimator, table: PatternTable, block: int, row: int, offsets: Floats
) -> None:
    """Add a changed row's boardings to the sums.

    Its riders go on as they best can with the old rows gone.
    """
    labels = estimator.labels[block]
    points = estimator.points[block]
    onward = spread(BARRED)
    zero = spread(0.0)
    frequency = spread(table.frequency[row])
    stops = table.stops[row]
    visit_count = table.size[row]
    for step in range(visit_count):
        visit = np.uint64(visit_count - 1 - step)
        node = stops[visit]
        cost = onward + spread(offsets[visit, 0])
        at = node * estimator.stride
        alighting = choose(estimator, labels, node, read(points, node * POINT_ROWS + FALLBACK))
        onward = least(alighting + spread(offsets[visit, 1]), onward)
        if less(cost, read(labels, at + LABEL)):
            for layer in range(len(estimator.wait_costs)):
                boards = less(cost, read(labels, at + layer * LAYER + LABEL))
                _add_to_sums(labels, at + layer * LAYER, where(boards, frequency, zero), cost)
            _relabel(estimator, labels, at)


@helper
def _list_affected(estimator: ChangeEstimator, labels: Floats, touched: int) -> int:
    """List the choice points near the nodes whose labels have moved, and count them."""
    count = 0
    margin = spread(UNCHANGED_MINUTES**2)
    stride = estimator.stride
    for index in range(touched):
        node = estimator.touched[index]
        moved = read(labels, node * stride + LABEL) - read(estimator.saved, index * stride + LABEL)
        if less(margin, moved * moved):
            for near in range(
                estimator.points_near.first[node], estimator.points_near.first[node + 1]
            ):
                point = estimator.points_near.items[np.uint64(near)]
                estimator.affected[np.uint64(count)] = point
                count += 0 if estimator.is_affected[point] else 1
                estimator.is_affected[point] = True
    return count


@helper
def _estimate_block(
    estimator: ChangeEstimator, table: PatternTable, block: int, touched: int, commit: bool
) -> tuple[float, float]:
    """Estimate the rise in cost, and in the counted trips, for one block of destinations."""
    labels = estimator.labels[block]
    points = estimator.points[block]
    stride = estimator.stride
    for index in range(touched):
        for part in range(SPARE_FREQUENCY, stride):
            write(
                estimator.saved,
                index * stride + part,
                read(labels, estimator.touched[index] * stride + part),
            )
    for index in range(1, estimator.rows[0] + 1):
        _sum_known_row(estimator, labels, estimator.rows[index], -1.0)
    for index in range(touched):
        _relabel(estimator, labels, estimator.touched[index] * stride)
    for index in range(1, estimator.rows[0] + 1):
        _add_new_row(estimator, table, block, estimator.rows[index], estimator.new_offsets[index])
    rise = losing = zero = spread(0.0)
    ceiling = spread(estimator.ceiling_minutes)
    for index in range(_list_affected(estimator, labels, touched)):
        point = estimator.affected[index]
        at = point * POINT_ROWS
        estimator.is_affected[point] = False
        starting = read(points, at + STARTING)
        changing = read(points, at + CHANGING)
        old = read(points, at + COST)
        if less(zero, starting + changing):
            new = choose(estimator, labels, point, read(points, at + FALLBACK))
            if commit:
                write(points, at + COST, new)
            counted_above = read(points, at + COUNTED_ABOVE)
            losing = losing + (
                where(less(counted_above, new), starting, zero)
                - where(less(counted_above, old), starting, zero)
            )
            old = least(old, ceiling)
            new = least(new, ceiling)
            if point >= len(estimator.is_touched):
                old = level_off(old, estimator.knee_minutes, estimator.ceiling_minutes)
                new = level_off(new, estimator.knee_minutes, estimator.ceiling_minutes)
            more = new - old
            gaining = (starting + changing) * spread(GAIN_WEIGHT)
            bound = starting + changing * spread(CHANGING_LOSS_WEIGHT)
            rise = rise + where(less(more, zero), gaining, bound) * more
    for index in range(0 if commit else touched):
        for part in range(SPARE_FREQUENCY, stride):
            write(
                labels,
                estimator.touched[index] * stride + part,
                read(estimator.saved, index * stride + part),
            )
    return float(total(rise)), float(total(losing))


@helper
def _touch(estimator: ChangeEstimator, stops: Ints, touched: int) -> int:
    """Add nodes to the list that a change touches, each once, and give its new length."""
    for node in stops:
        estimator.touched[touched] = node
        touched += 0 if estimator.is_touched[node] else 1
        estimator.is_touched[node] = True
    return touched


@kernel
def estimate_change(
    estimator: ChangeEstimator, table: PatternTable, commit: bool
) -> tuple[float, float]:
    """Estimate the effect of `rows` as the table now has them.

    That is the rise in passenger cost, and in the trips over COUNTED_ABOVE.

    With `commit`, later estimates allow for the change. Those rows must not be estimated again
    before `reset`.
    """
    touched = 0
    rise = 0.0
    losing = 0.0
    for index in range(1, estimator.rows[0] + 1):
        row = estimator.rows[index]
        _write_offsets(estimator, table, row, estimator.new_offsets[index])
        touched = _touch(estimator, estimator.stops[row, : estimator.size[row]], touched)
        touched = _touch(estimator, table.stops[row, : table.size[row]], touched)
    for index in range(touched):
        estimator.is_touched[estimator.touched[index]] = False
    for block in range(len(estimator.labels)):
        own, lost = _estimate_block(estimator, table, block, touched, commit)
        rise += own
        losing += lost
    return rise, losing


@kernel
def reset(estimator: ChangeEstimator, table: PatternTable) -> None:
    """Forget what was committed.

    The table must hold the network whose labels and flows were read.
    """
    for row in range(len(table.size)):
        _learn_row(estimator, table, row)
    zero = spread(0.0)
    stride = estimator.stride
    for block in range(len(estimator.labels)):
        labels = estimator.labels[block]
        points = estimator.points[block]
        for at in range(0, len(labels), stride):
            write(labels, at + SPARE_FREQUENCY, zero)
            write(labels, at + SPARE_WEIGHTED, zero)
            for layer in range(len(estimator.wait_costs)):
                write(labels, at + layer * LAYER + FREQUENCY, zero)
                write(labels, at + layer * LAYER + WEIGHTED, zero)
        for row in range(len(table.size)):
            _sum_known_row(estimator, labels, row, 1.0)
        for at in range(0, len(labels), stride):
            _relabel(estimator, labels, at)
        for point in range(len(estimator.is_affected)):
            at = point * POINT_ROWS
            cost = choose(estimator, labels, point, read(points, at + FALLBACK))
            if point < len(estimator.is_touched):
                # Where riders do better than by any option, as by a chain of walks, that is their
                # fallback.
                known = read(labels, point * stride + ALIGHTING)
                better = less(known + spread(100 * UNCHANGED_MINUTES), cost)
                cost = where(better, known, cost)
                write(
                    points,
                    at + FALLBACK,
                    least(where(better, known, spread(BARRED)), read(points, at + FALLBACK)),
                )
            write(points, at + COST, cost)
