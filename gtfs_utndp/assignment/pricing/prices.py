"""The estimate itself.

A choice point is where riders pick a node to wait at: an origin, or a node at which they alight. The flows through
these points are held as they were, and so are the costs from where other lines set down. A changed line's boardings
are taken out of its nodes' sums and its new ones put in; each choice point nearby then chooses again. That is one
step of policy iteration, in time linear in the line's calls × the destinations.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, inline, kernel
from ..._jit.simd import add, divide, least, less, multiply, read, spread, subtract, total, where, write
from ...arrays import Flags, Floats, Ints
from ...problem.network import ALIGHT, BOARD
from ..door_to_door.labels import level_off
from ..pattern_table import PatternTable
from ..strategies.labels import BARRED

# A node's rows in `Prices.labels`. The last four come again for riders who time their trips, and then FIRST_STOP.
ALIGHTING, SPARE_FREQUENCY, SPARE_WEIGHTED, CHOSEN_BELOW, LABEL, FREQUENCY, WEIGHTED = range(7)
LAYER, FIRST_STOP = 4, 11
# A choice point's rows in `Prices.points`.
STARTING, CHANGING, FALLBACK, BEARABLE, COST, POINT_ROWS = range(6)
NO_SERVICE, UNCHANGED_MINUTES = 1e-3, 1e-2
# Boardings that miss being chosen by no more than this are what riders would take next.
SPARE_MINUTES = 20.0
# Fixed flows miss those whom a gain would draw, and those who would dodge a loss by changing elsewhere.
GAIN_WEIGHT, CHANGING_LOSS_WEIGHT = 1.1, 0.65


class Lists(Bundle):
    """List n lies in `items` from `first[n]` up to `first[n + 1]`."""

    first: Ints
    items: Ints


class Prices(Bundle):
    """The first choice points are the nodes. Under `door-to-door` the places follow."""

    labels: Floats
    """By block: `stride` rows for each node. Boardings under CHOSEN_BELOW are in its sums, and the next best SPARE."""
    points: Floats
    """By block: rows for each choice point. Trips are STARTING or CHANGING; FALLBACK is their cost with no option."""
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
    """What `price` compares: a count, then rows of the table."""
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
    hopeless_minutes: float


@helper
def _write_offsets(prices: Prices, table: PatternTable, row: int, offsets: Floats) -> None:
    for call in range(table.size[row]):
        clock, access = table.clock[row, call], table.access[row, call]
        offsets[call, 0] = prices.boarding_minutes - clock if access & BOARD else BARRED
        offsets[call, 1] = clock if access & ALIGHT else 2 * BARRED


@helper
def _learn_row(prices: Prices, table: PatternTable, row: int) -> None:
    prices.size[row], prices.frequency[row] = table.size[row], table.frequency[row]
    _write_offsets(prices, table, row, prices.offsets[row])
    for call in range(table.size[row]):
        prices.stops[row, call] = table.stops[row, call]


@inline
def _add_to_sums(labels: Floats, at: int, frequency: Any, cost: Any) -> None:
    write(labels, at + FREQUENCY, add(read(labels, at + FREQUENCY), frequency))
    write(labels, at + WEIGHTED, add(read(labels, at + WEIGHTED), multiply(frequency, cost)))


@helper
def _sum_known_row(prices: Prices, labels: Floats, row: int, sign: float) -> None:
    """Put a row's boardings into the sums, or take the very same out."""
    onward, zero, frequency = spread(BARRED), spread(0.0), spread(sign * prices.frequency[row])
    stops, offsets, calls = prices.stops[row], prices.offsets[row], prices.size[row]
    for step in range(calls):
        call = np.uint64(calls - 1 - step)
        at, cost = stops[call] * prices.stride, add(onward, spread(offsets[call, 0]))
        for layer in range(len(prices.wait_costs)):
            boards = less(cost, read(labels, at + layer * LAYER + CHOSEN_BELOW))
            _add_to_sums(labels, at + layer * LAYER, where(boards, frequency, zero), cost)
        chosen_below = read(labels, at + CHOSEN_BELOW)
        spare = where(less(cost, add(chosen_below, spread(SPARE_MINUTES))), frequency, zero)
        _add_to_sums(labels, at + SPARE_FREQUENCY - FREQUENCY, where(less(cost, chosen_below), zero, spare), cost)
        onward = least(add(read(labels, at + ALIGHTING), spread(offsets[call, 1])), onward)


@inline
def _mean_cost(weighted: Any, frequency: Any, most: Any) -> Any:
    return where(less(spread(NO_SERVICE), frequency), least(divide(weighted, frequency), most), most)


@inline
def _relabel(prices: Prices, labels: Floats, at: int) -> None:
    for layer in range(len(prices.wait_costs)):
        frequency = read(labels, at + layer * LAYER + FREQUENCY)
        weighted = add(spread(prices.wait_costs[layer]), read(labels, at + layer * LAYER + WEIGHTED))
        label = _mean_cost(weighted, frequency, spread(prices.hopeless_minutes + 1.0))
        weighted, frequency = (
            add(weighted, read(labels, at + SPARE_WEIGHTED)),
            add(frequency, read(labels, at + SPARE_FREQUENCY)),
        )
        write(labels, at + layer * LAYER + LABEL, _mean_cost(weighted, frequency, label))
    if len(prices.wait_costs) > 1:
        timed = add(read(labels, at + LAYER + LABEL), spread(prices.timing_cost))
        write(labels, at + FIRST_STOP, least(timed, read(labels, at + LABEL)))


@inline
def choose(prices: Prices, labels: Floats, point: int, best: Any) -> Any:
    option, end = prices.options.first[np.uint64(point)], prices.options.first[np.uint64(point + 1)]
    while option < end:
        label = read(labels, prices.options.items[np.uint64(option)])
        best = least(add(label, spread(prices.option_costs[np.uint64(option)])), best)
        option += 1
    return best


@helper
def _add_new_row(prices: Prices, table: PatternTable, block: int, row: int, offsets: Floats) -> None:
    """Its riders go on from where they alight as they best can now, with the old rows gone."""
    labels, points = prices.labels[block], prices.points[block]
    onward, zero, frequency = spread(BARRED), spread(0.0), spread(table.frequency[row])
    stops, calls = table.stops[row], table.size[row]
    for step in range(calls):
        call = np.uint64(calls - 1 - step)
        node, cost = stops[call], add(onward, spread(offsets[call, 0]))
        at = node * prices.stride
        alighting = choose(prices, labels, node, read(points, node * POINT_ROWS + FALLBACK))
        onward = least(add(alighting, spread(offsets[call, 1])), onward)
        if less(cost, read(labels, at + LABEL)):
            for layer in range(len(prices.wait_costs)):
                boards = less(cost, read(labels, at + layer * LAYER + LABEL))
                _add_to_sums(labels, at + layer * LAYER, where(boards, frequency, zero), cost)
            _relabel(prices, labels, at)


@helper
def _list_affected(prices: Prices, labels: Floats, touched: int) -> int:
    count, margin, stride = 0, spread(UNCHANGED_MINUTES**2), prices.stride
    for place in range(touched):
        node = prices.touched[place]
        moved = subtract(read(labels, node * stride + LABEL), read(prices.saved, place * stride + LABEL))
        if less(margin, multiply(moved, moved)):
            for near in range(prices.points_near.first[node], prices.points_near.first[node + 1]):
                point = prices.points_near.items[np.uint64(near)]
                prices.affected[np.uint64(count)] = point
                count += not prices.is_affected[point]
                prices.is_affected[point] = True
    return count


@helper
def _price_block(prices: Prices, table: PatternTable, block: int, touched: int, commit: bool) -> tuple[float, float]:
    labels, points, stride = prices.labels[block], prices.points[block], prices.stride
    for place in range(touched):
        for part in range(SPARE_FREQUENCY, stride):
            write(prices.saved, place * stride + part, read(labels, prices.touched[place] * stride + part))
    for place in range(1, prices.rows[0] + 1):
        _sum_known_row(prices, labels, prices.rows[place], -1.0)
    for place in range(touched):
        _relabel(prices, labels, prices.touched[place] * stride)
    for place in range(1, prices.rows[0] + 1):
        _add_new_row(prices, table, block, prices.rows[place], prices.new_offsets[place])
    rise = losing = zero = spread(0.0)
    hopeless = spread(prices.hopeless_minutes)
    for place in range(_list_affected(prices, labels, touched)):
        point = prices.affected[place]
        at, prices.is_affected[point] = point * POINT_ROWS, False
        starting, changing, old = read(points, at + STARTING), read(points, at + CHANGING), read(points, at + COST)
        if less(zero, add(starting, changing)):
            new = choose(prices, labels, point, read(points, at + FALLBACK))
            if commit:
                write(points, at + COST, new)
            bearable = read(points, at + BEARABLE)
            losing = add(
                losing, subtract(where(less(bearable, new), starting, zero), where(less(bearable, old), starting, zero))
            )
            old, new = least(old, hopeless), least(new, hopeless)
            if point >= len(prices.is_touched):
                old = level_off(old, prices.knee_minutes, prices.hopeless_minutes)
                new = level_off(new, prices.knee_minutes, prices.hopeless_minutes)
            more = subtract(new, old)
            gaining = multiply(add(starting, changing), spread(GAIN_WEIGHT))
            bound = add(starting, multiply(changing, spread(CHANGING_LOSS_WEIGHT)))
            rise = add(rise, multiply(where(less(more, zero), gaining, bound), more))
    for place in range(0 if commit else touched):
        for part in range(SPARE_FREQUENCY, stride):
            write(labels, prices.touched[place] * stride + part, read(prices.saved, place * stride + part))
    return float(total(rise)), float(total(losing))


@helper
def _touch(prices: Prices, stops: Ints, touched: int) -> int:
    for node in stops:
        prices.touched[touched] = node
        touched += not prices.is_touched[node]
        prices.is_touched[node] = True
    return touched


@kernel
def price(prices: Prices, table: PatternTable, commit: bool) -> tuple[float, float]:
    """For `rows` as the table now has them: the rise in passenger cost, and in the trips that cost over BEARABLE.

    With `commit` later prices allow for the change. Those rows must not be priced again before `reset`.
    """
    touched, rise, losing = 0, 0.0, 0.0
    for place in range(1, prices.rows[0] + 1):
        row = prices.rows[place]
        _write_offsets(prices, table, row, prices.new_offsets[place])
        touched = _touch(prices, prices.stops[row, : prices.size[row]], touched)
        touched = _touch(prices, table.stops[row, : table.size[row]], touched)
    for place in range(touched):
        prices.is_touched[prices.touched[place]] = False
    for block in range(len(prices.labels)):
        own, lost = _price_block(prices, table, block, touched, commit)
        rise, losing = rise + own, losing + lost
    return rise, losing


@kernel
def reset(prices: Prices, table: PatternTable) -> None:
    """Forget what was committed. The table must hold the network whose labels and flows were read."""
    for row in range(len(table.size)):
        _learn_row(prices, table, row)
    zero, stride = spread(0.0), prices.stride
    for block in range(len(prices.labels)):
        labels, points = prices.labels[block], prices.points[block]
        for at in range(0, len(labels), stride):
            write(labels, at + SPARE_FREQUENCY, zero)
            write(labels, at + SPARE_WEIGHTED, zero)
            for layer in range(len(prices.wait_costs)):
                write(labels, at + layer * LAYER + FREQUENCY, zero)
                write(labels, at + layer * LAYER + WEIGHTED, zero)
        for row in range(len(table.size)):
            _sum_known_row(prices, labels, row, 1.0)
        for at in range(0, len(labels), stride):
            _relabel(prices, labels, at)
        for point in range(len(prices.is_affected)):
            at = point * POINT_ROWS
            cost = choose(prices, labels, point, read(points, at + FALLBACK))
            if point < len(prices.is_touched):
                # Where riders do better than by any option, as by a chain of walks, that is their fallback.
                known = read(labels, point * stride + ALIGHTING)
                better = less(add(known, spread(100 * UNCHANGED_MINUTES)), cost)
                cost = where(better, known, cost)
                write(points, at + FALLBACK, least(where(better, known, spread(BARRED)), read(points, at + FALLBACK)))
            write(points, at + COST, cost)
