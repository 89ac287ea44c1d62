"""Costs from door to door, for a block of 16 destinations at once.

This is the optimal strategies model of Spiess and Florian (1989), between analysis zones. Every
label is a vector with one lane for each destination of the block.

A node has two labels. WAITING_AT is the expected cost of waiting there for a bus; ALIGHTING_AT is
that of stepping off one, and then walking to the destination, waiting, or walking once and waiting.
So walks never chain. Labels only fall, and their fixed point is the optimum.

At the first stop a rider either turns up, and waits half a headway, or times the trip, which costs
a fixed time and a small part of the headway. The second has its own best set of lines, and its own
label, TIMED_AT.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ...._jit.bundle import Bundle
from ...._jit.decorators import bindable, helper, inline
from ...._jit.simd import (
    WIDTH,
    least,
    less,
    read,
    simd_array,
    spread,
    total,
    where,
    write,
)
from ....arrays import Flags, Floats, Ints
from ....problem.instance import Instance
from ....problem.limits import LOSS_MINUTES
from ....problem.market import USUAL_SENSITIVITY
from ....problem.model import Model
from ....problem.places import TRANSFER_WALK_MINUTES
from ..pattern_table import LOSING, UNSERVED, PatternTable
from ..sampling import (
    NOW,
    SHORT_SUM,
    Sample,
    add_costs,
    by_origin,
    exceeds_cutoff,
    gather,
    keep,
    make_sample,
    order_destinations,
    sum_service,
    total_cost,
)
from ..strategies.labels import BARRED, SETTLED_MINUTES, add_boarding, write_offsets

# With half the headway, this is within half a minute of the illustrative curve in the UK's TAG unit
# M3.2.
TIMING_MINUTES = 7.2
TIMED_HEADWAY_SHARE = 0.138
UNTIMED_HEADWAY_SHARE = 0.5
# A trip's cost starts to level off at this share of the cost at which it is unserved: the cost
# ceiling.
KNEE_SHARE = 1 / 3
# Service at a node matters most to the zones that are no more than this much nearer to another.
HOME_MINUTES = 2.0
WAITING_AT, ALIGHTING_AT, TIMED_AT = range(3)
(
    FREQUENCY,
    WEIGHTED,
    EGRESS,
    FIRST_STOP,
    TIMED_FREQUENCY,
    PRESENT,
    DEPARTED,
    TIMED_DEPARTED,
    NEXT_NODE,
) = range(9)
TRIPS, ON_FOOT_COST, TODAY, MARKET, ODDS = range(5)
BOARDS, BOARDS_TIMED, STAYS, STAYS_AFTER_JOIN = range(4)
NO_RECORD = -1


class ZoneWalks(Bundle):
    """The walks from each start lie from `first[start]` up to `first[start + 1]`."""

    first: Ints
    node: Ints
    cost: Floats


class DoorToDoor(Bundle):
    """The model's workspace."""

    sample: Sample
    pairs: Floats
    """TRIPS, ON_FOOT_COST, the cost TODAY and, in a city of all modes, MARKET and ODDS.

    Each is by destination and then origin.
    """
    access: ZoneWalks
    """From analysis zones, shortest first."""
    transfers: ZoneWalks
    labels: Floats
    """By block: WAITING_AT, ALIGHTING_AT and TIMED_AT for each node."""
    costs: Floats
    """By block and origin: the cost of a trip by bus, up to just over the ceiling."""
    alightings: Floats
    """By block and node: trips an hour that step off a bus, as last loaded."""
    scratch_lanes: Floats
    """Lanes for each node, by the names from FREQUENCY to NEXT_NODE."""
    origins: Floats
    """A block's part of `pairs`."""
    offsets: Floats
    choices: Ints
    """By row and visit: lanes, by the names from BOARDS to STAYS_AFTER_JOIN."""
    boarding_cost: Floats
    """By row and visit, while loading."""
    node_service: Ints
    discounts: Flags
    """One flag: a loading counts each trip by what a minute of it is worth."""
    wait_weight: float
    walk_weight: float
    timing_cost: float
    boarding_minutes: float
    knee_minutes: float
    ceiling_minutes: float
    loss_minutes: float
    sensitivity: float
    """0 where demand is fixed."""
    cost_times_riders: float
    """If it is not 0, the score is this over the riders.

    The score then falls as they rise, and is of the size of a passenger cost.
    """


@dataclass(frozen=True, eq=False)
class Today:
    """What a score sets a network beside."""

    costs: Floats
    """From `trip_costs`. Each score counts the trips that lose against them."""
    odds: Floats | None = None
    """From `base_odds`, to make riders the objective, and loads follow them."""
    cost_times_riders: float = 0.0


def _zone_walks(minutes: Floats, weight: float) -> ZoneWalks:
    starts, nodes = np.nonzero(np.isfinite(minutes))
    order = np.lexsort((minutes[starts, nodes], starts))
    return ZoneWalks(
        first=np.searchsorted(starts, np.arange(len(minutes) + 1)).astype(np.uint32),
        node=nodes[order].astype(np.uint16),
        cost=(weight * minutes[starts, nodes][order]).astype(np.float32),
    )


def prepare(
    instance: Instance, model: Model, table: PatternTable, today: Today | None = None
) -> DoorToDoor:
    zones = instance.places
    assert zones is not None
    nodes = instance.size
    size = len(zones.trips_per_hour)
    sample = make_sample(
        zones.trips_per_hour if zones.market is None else zones.market + zones.trips_per_hour
    )
    walks = np.full((nodes, nodes), inf, np.float32)
    for hop, minutes in instance.walk_minutes.items():
        walks[hop] = minutes if minutes <= TRANSFER_WALK_MINUTES else inf
    on_foot = np.minimum(model.walk_weight * zones.walk_minutes, model.unserved_minutes + 1)
    pairs = [
        zones.trips_per_hour,
        on_foot,
        np.full((size, size), BARRED) if today is None else today.costs,
    ]
    if today and today.odds is not None and zones.market is not None:
        pairs += [zones.market, today.odds]
    blocks = len(sample.order) // WIDTH
    return DoorToDoor(
        sample=sample,
        pairs=np.ascontiguousarray(np.array(pairs, np.float32).transpose(0, 2, 1)),
        access=_zone_walks(zones.access_minutes, model.walk_weight),
        transfers=_zone_walks(walks, model.walk_weight),
        labels=simd_array(blocks, TIMED_AT + 1, nodes),
        costs=simd_array(blocks, size),
        alightings=simd_array(blocks, nodes),
        scratch_lanes=simd_array(NEXT_NODE + 1, nodes),
        origins=simd_array(ODDS + 1, size),
        offsets=np.zeros((*table.stops.shape, 2), np.float32),
        choices=np.zeros((*table.stops.shape, STAYS_AFTER_JOIN + 1), np.uint16),
        boarding_cost=simd_array(*table.stops.shape),
        node_service=np.zeros(nodes, np.int64),
        discounts=np.zeros(1, np.bool_),
        wait_weight=model.wait_weight,
        walk_weight=model.walk_weight,
        timing_cost=TIMING_MINUTES * model.wait_weight,
        boarding_minutes=model.transfer_minutes,
        knee_minutes=KNEE_SHARE * model.unserved_minutes,
        ceiling_minutes=model.unserved_minutes,
        loss_minutes=LOSS_MINUTES,
        sensitivity=USUAL_SENSITIVITY if len(pairs) > MARKET else 0.0,
        cost_times_riders=today.cost_times_riders if today else 0.0,
    )


@inline
def joined_row(table: PatternTable, row: int) -> int:
    """Give the row on which passengers may stay aboard after this one, or -1."""
    after = int(table.next_row[row])
    joined = after >= 0 and table.size[row] > 0 and table.size[after] > 0
    if joined and (after == row or (table.timetabled[row] and table.timetabled[after])):
        return after
    return -1


@inline
def _staying_on(
    work: DoorToDoor, table: PatternTable, alighting: Floats, row: int, record: bool
) -> Any:
    """Give the best label on the row that follows, plus the minutes to get there.

    Nobody rides through two joins.
    """
    onward = spread(BARRED)
    after = joined_row(table, row)
    if after < 0:
        return onward
    for visit in range(table.size[after] - 1, -1, -1):
        here = read(alighting, table.stops[after, visit]) + spread(work.offsets[after, visit, 1])
        if record:
            work.choices[after, visit, STAYS_AFTER_JOIN] = less(onward, here)
        onward = least(here, onward)
    return onward + spread(table.minutes[row, table.size[row] - 1] + table.dwell_minutes[row])


@helper
def sum_boardings(
    work: DoorToDoor, table: PatternTable, waiting: Floats, alighting: Floats, record: int
) -> None:
    """Add each boarding that beats its node's label to the node's Σf and Σf·cost.

    `record` names the choice to note.
    """
    frequencies = work.scratch_lanes[FREQUENCY]
    weighted = work.scratch_lanes[WEIGHTED]
    for row in range(len(table.size)):
        frequency = spread(table.frequency[row])
        stops = table.stops[row]
        offsets = work.offsets[row]
        onward = _staying_on(work, table, alighting, row, record != NO_RECORD)
        visit_count = table.size[row]
        for step in range(visit_count):
            visit = np.uint64(visit_count - 1 - step)
            node = stops[visit]
            cost = onward + spread(offsets[visit, 0])
            boards = less(cost, read(waiting, node))
            add_boarding(frequencies, weighted, node, where(boards, frequency, spread(0.0)), cost)
            here = read(alighting, node) + spread(offsets[visit, 1])
            if record != NO_RECORD:
                work.choices[row, visit, record] = boards
                work.choices[row, visit, STAYS] = less(onward, here)
                write(work.boarding_cost[row], visit, cost)
            onward = least(here, onward)


@helper
def _lower(work: DoorToDoor, labels: Floats, headway_share: float, clear: bool) -> bool:
    """Lower each label by its sums, and say whether any fell.

    The sums are cleared if one did, or if asked.
    """
    frequencies = work.scratch_lanes[FREQUENCY]
    weighted = work.scratch_lanes[WEIGHTED]
    wait = spread(60 * headway_share * work.wait_weight)
    margin = spread(SETTLED_MINUTES)
    fell = 0
    for node in range(len(labels)):
        old = read(labels, node)
        new = least((wait + read(weighted, node)) / read(frequencies, node), old)
        fell |= less(new + margin, old)
        write(labels, node, new)
    if fell or clear:
        clear_sums(work)
    return fell != 0


@inline
def clear_sums(work: DoorToDoor) -> None:
    frequencies = work.scratch_lanes[FREQUENCY]
    weighted = work.scratch_lanes[WEIGHTED]
    zero = spread(0.0)
    for node in range(len(frequencies)):
        write(frequencies, node, zero)
        write(weighted, node, zero)


@inline
def _best_walk(walks: ZoneWalks, start: int, labels: Floats, best: Any) -> Any:
    """Lower `best` by each walk from a start, plus the label at its end."""
    walk = walks.first[start]
    end = walks.first[start + 1]
    while walk < end:
        best = least(
            read(labels, walks.node[np.uint64(walk)]) + spread(walks.cost[np.uint64(walk)]), best
        )
        walk += 1
    return best


@helper
def seed_egress(work: DoorToDoor, block: int, egress: Floats) -> None:
    """Fill in the cost of the walk from each node to each of the block's destinations."""
    for node in range(len(egress)):
        write(egress, node, spread(work.ceiling_minutes + 1.0))
    for lane in range(WIDTH):
        index = work.sample.order[block * WIDTH + lane]
        for walk in range(
            work.access.first[index], work.access.first[index + 1] if index >= 0 else 0
        ):
            egress[work.access.node[walk], lane] = min(
                work.access.cost[walk], work.ceiling_minutes + 1.0
            )


@helper
def first_stop_costs(work: DoorToDoor, block: int) -> None:
    """Give each node the cost of starting a trip there: the lesser of turning up and timing it."""
    waiting = work.labels[block, WAITING_AT]
    timed = work.labels[block, TIMED_AT]
    timing = spread(work.timing_cost)
    for node in range(len(waiting)):
        write(
            work.scratch_lanes[FIRST_STOP],
            node,
            least(read(timed, node) + timing, read(waiting, node)),
        )


@helper
def _label_block(work: DoorToDoor, table: PatternTable, block: int) -> None:
    """Lower a block's labels, round by round, until none falls."""
    waiting = work.labels[block, WAITING_AT]
    alighting = work.labels[block, ALIGHTING_AT]
    timed = work.labels[block, TIMED_AT]
    seed_egress(work, block, alighting)
    for node in range(len(waiting)):
        write(waiting, node, spread(work.ceiling_minutes + 1.0))
        write(timed, node, spread(work.ceiling_minutes + 1.0))
    sum_boardings(work, table, waiting, alighting, NO_RECORD)
    while _lower(work, waiting, UNTIMED_HEADWAY_SHARE, False):
        for node in range(len(waiting)):
            staying = least(read(waiting, node), read(alighting, node))
            write(alighting, node, _best_walk(work.transfers, node, waiting, staying))
        sum_boardings(work, table, waiting, alighting, NO_RECORD)
    # Riders who time a trip take some of the same lines, so their sums are a start.
    while _lower(work, timed, TIMED_HEADWAY_SHARE, True):
        sum_boardings(work, table, timed, alighting, NO_RECORD)


@inline
def _exp(x: Any) -> Any:
    """Approximate e to the power x, for x from about -10 to 0.

    It takes three terms of the series for x / 32, and squares that five times.
    """
    y = x * spread(1 / 32)
    one = spread(1.0)
    power = one + y * (one + y * (spread(1 / 2) + y * spread(1 / 6)))
    for _ in range(5):
        power = power * power
    return power


@inline
def riders_from(work: DoorToDoor, origin: int, by_bus: Any) -> Any:
    """Give the riders that a cost by bus draws from an origin, as `market.riders` does."""
    ceiling = spread(work.ceiling_minutes)
    slope = spread(-work.sensitivity)
    appeal = _exp(least(by_bus, ceiling) * slope) - _exp(ceiling * slope)
    odds = read(work.origins[ODDS], origin) * appeal
    return read(work.origins[MARKET], origin) * odds / (spread(1.0) + odds)


@inline
def level_off(cost: Any, knee_minutes: float, ceiling_minutes: float) -> Any:
    """Level off a cost.

    Past the knee a minute counts for (1 - x)², where x runs from 0 to 1 at the ceiling.
    """
    beyond = cost - least(cost, spread(knee_minutes))
    x = beyond * spread(1 / max(ceiling_minutes - knee_minutes, 0.001))
    return cost - beyond * x * (spread(1.0) - x * spread(1 / 3))


@inline
def marginal_cost(work: DoorToDoor, cost: Any) -> Any:
    """Give what one more minute adds to a cost: the slope of `level_off`."""
    left = (spread(work.ceiling_minutes) - cost) / spread(
        max(work.ceiling_minutes - work.knee_minutes, 0.001)
    )
    return least(left, spread(1.0)) * least(left, spread(1.0))


@helper
def _score_block(work: DoorToDoor, table: PatternTable, block: int) -> None:
    """Find a block's costs, and add its unserved and its losing trips to the totals."""
    _label_block(work, table, block)
    first_stop_costs(work, block)
    for part in range(len(work.pairs)):
        gather(work.sample, block, work.pairs[part], work.origins[part])
    zero = spread(0.0)
    ceiling = spread(work.ceiling_minutes)
    costs = work.costs[block]
    by_lane = work.scratch_lanes[PRESENT]
    for first in range(0, len(costs), SHORT_SUM):
        summed = lost = losing = zero
        for origin in range(first, min(first + SHORT_SUM, len(costs))):
            trips = read(work.origins[TRIPS], origin)
            by_bus = _best_walk(
                work.access,
                origin,
                work.scratch_lanes[FIRST_STOP],
                spread(work.ceiling_minutes + 1.0),
            )
            write(costs, origin, by_bus)
            cost = least(by_bus, read(work.origins[ON_FOOT_COST], origin))
            lost = lost + where(less(ceiling, cost), trips, zero)
            cost = least(cost, ceiling)
            loses_above = read(work.origins[TODAY], origin) + spread(work.loss_minutes)
            losing = losing + where(less(loses_above, cost), trips, zero)
            if work.sensitivity:
                summed = summed - riders_from(work, origin, by_bus)
            else:
                summed = summed + trips * level_off(cost, work.knee_minutes, work.ceiling_minutes)
        table.totals[UNSERVED] += total(lost)
        table.totals[LOSING] += total(losing)
        write(by_lane, 0, summed)
        add_costs(work.sample, block, by_lane[0], first == 0)


@bindable
def score(work: DoorToDoor, table: PatternTable, cutoff: float) -> float:
    """Give the passenger cost, or infinity once a sample shows it to exceed `cutoff`."""
    write_offsets(table, work.offsets, work.boarding_minutes)
    sum_service(table, work.node_service)
    access = work.access
    service = work.sample.service[NOW]
    for index in range(len(service)):
        service[index] = 0
        for walk in range(access.first[index], access.first[index + 1]):
            if (
                access.cost[walk]
                <= access.cost[access.first[index]] + HOME_MINUTES * work.walk_weight
            ):
                service[index] += work.node_service[access.node[walk]]
    changed = order_destinations(work.sample, cutoff < inf)
    table.totals[UNSERVED] = table.totals[LOSING] = 0.0
    if work.sensitivity:
        cutoff = -work.cost_times_riders / max(cutoff, 1e-9)
    for block in range(len(work.labels)):
        _score_block(work, table, block)
        if exceeds_cutoff(work.sample, changed, (block + 1) * WIDTH, cutoff):
            return inf
    cost = total_cost(work.sample)
    return work.cost_times_riders / max(-cost, 1e-9) if work.sensitivity else cost


@bindable
def settle(work: DoorToDoor, table: PatternTable, accepted: bool) -> None:
    if accepted:
        keep(work.sample)


def bus_costs(work: DoorToDoor) -> Floats:
    """Give the cost by bus between each two analysis zones, even where walking is better."""
    return by_origin(work.sample, work.costs)


def levelled(costs: Floats, ceiling_minutes: float) -> Floats:
    """Give what each of `trip_costs` counts for in the passenger cost."""
    knee = KNEE_SHARE * ceiling_minutes
    beyond = np.maximum(costs - knee, 0)
    x = beyond / (ceiling_minutes - knee)
    return np.asarray(costs - beyond * x * (1 - x / 3))


def trip_costs(work: DoorToDoor) -> tuple[Floats, Floats]:
    """Give each trip's cost before it is levelled off, and 1 where it is unserved."""
    costs = np.minimum(bus_costs(work), work.pairs[ON_FOOT_COST].T)
    return np.minimum(costs, work.ceiling_minutes), (costs > work.ceiling_minutes).astype(float)
