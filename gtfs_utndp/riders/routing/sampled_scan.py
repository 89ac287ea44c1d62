"""Routing a sample of riders over a timetable with late buses.

It is quick enough to judge every candidate.

This is the connection scan of Dibbelt, Pajor, Strasser and Wagner, run for 128 riders at once. A
*batch* is 16 origins that each leave at 8 times spread over an hour. Each rider is one lane of a
byte vector, which holds minutes since the batch's hour began. In each lane every line runs late by
its own random time, so a connection with no slack is often missed.

Besides the earliest time at each stop, a lane keeps the least *cost*, which is that time plus what
walks and transfers add to it in generalised minutes. The two may be of different journeys. A rider
who boards is taken to carry their difference, which is exact unless the journeys differ.

The lanes form 8 rows of departure times and 16 columns of origins. A batch gives three sums, over
the destinations that were drawn for it:

- MINUTES: the riders' mean cost from door to door, in generalised minutes.
- LOSS: the part of that which is a loss against today, for an origin and a destination in an hour.
- ACCESS: the opportunities within reach of the residents, by the clock.

After them come two more for each protected group of people: its own minutes, and its own access.
"""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from ..._jit import lanes, simd
from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, inline, kernel
from ...arrays import Floats, Ints
from .useful_walks import UsefulWalks

DEPARTURE, ARRIVAL, FROM_STOP, TO_STOP, TRIP, LINE_DIRECTION = range(6)
"""A connection's columns. Times are minutes after midnight, and TRIP counts within its line."""
MINUTES, LOSS, ACCESS, FIRST_GROUP_SUM = range(4)
SUMS_PER_GROUP = 2

NEVER = 255
LONGEST_TRIP_MINUTES = 120
# The cost of a trip that cannot be made: that of the longest trip, with its walks and transfers.
HIGHEST_COST_MINUTES = 140
# A mean over eight departure times can move by this much when a whole timetable is merely shifted.
# So only the part of a loss that is beyond it counts.
UNNOTICED_LOSS_MINUTES = 5.0
BATCH_MINUTES = 60
# An opportunity counts in full up to the first of these, and not at all from the second.
FULL_ACCESS_MINUTES = 37
NO_ACCESS_MINUTES = 67
# Each line and direction reads one row of random lateness. Each batch reads them from so many rows
# further on.
LATENESS_ROWS = 1024
LATENESS_STRIDE = 37
# A comparison gives up once the gain that it needs is this many standard errors away, but not
# before these batches.
STANDARD_ERRORS = 1.2
FEWEST_BATCHES = 6


class Batches(Bundle):
    """A sample of riders. The arrays before `lateness` are by batch."""

    period: Ints
    start_minute: Ints
    origins: Ints
    """By column: a sample point."""
    leaving: Ints
    """By lane: minutes after the start."""
    destinations: Ints
    on_foot: Ints
    """The minutes of walking all the way, or else the longest trip's.

    They are by batch and destination together, and then by column.
    """
    cost_on_foot: Ints
    """Likewise, in generalised minutes."""
    trips: Floats
    """Likewise: the riders whom each lane stands for."""
    costs_today: Floats
    """Likewise: the sum of the 8 departure times' costs today. `compare` fills it in."""
    least_costs_today: Floats
    """Likewise: the cost at the best of those times."""
    people: Floats
    """By column: the residents whom each lane stands for."""
    opportunities: Floats
    """By destination."""
    group_shares: Floats
    """By batch and group together, and then by column: the group's share of the origin's people."""
    lateness: Ints
    """LATENESS_ROWS rows of random minutes, by lane."""
    walk_costs: Ints
    """By the minutes that a walk takes: its generalised minutes, which are no fewer."""
    transfer_minutes: int

    @property
    def sum_count(self) -> int:
        """How many sums each batch gives."""
        return FIRST_GROUP_SUM + SUMS_PER_GROUP * len(self.group_shares) // len(self.period)


class Timetable(Bundle):
    """The trips that riders may use. Trips are numbered line by line."""

    connections: Ints
    """Shape (connections, 6), in order of departure."""
    first_trip: Ints
    """By line: how many trips the lines before it have."""
    previous_trip: Ints
    """By trip: the trip from which riders can stay aboard, or else the trip itself."""


class Labels(Bundle):
    """One thread's walks, and what it knows of each lane while it routes a batch."""

    access: UsefulWalks
    egress: UsefulWalks
    transfers: UsefulWalks
    ready: Ints
    """By stop: when one can board there. The last row stands for stops that take nobody on."""
    alighted: Ints
    """By stop: when one can be off a bus there.

    The last row stands for stops that let nobody off.
    """
    ready_cost: Ints
    alighted_cost: Ints
    aboard: Ints
    """By trip: a cost less its time, in the lanes that have boarded it, and NEVER in the rest."""
    seen: Ints
    """By trip: whether its row of `aboard` is of this batch."""
    improved: Ints
    """The stops that some lane has reached sooner or for less, by the connections of one minute."""


@helper
def _leave_home(labels: Labels, batches: Batches, batch: int) -> None:
    labels.ready.fill(NEVER)
    labels.ready_cost.fill(NEVER)
    labels.alighted.fill(NEVER)
    labels.alighted[-1].fill(0)
    labels.alighted_cost.fill(NEVER)
    labels.alighted_cost[-1].fill(0)
    labels.seen.fill(0)
    walks = labels.access
    for column in range(simd.WIDTH):
        origin = batches.origins[batch, column]
        for walk in range(walks.first[origin], walks.first[origin] + walks.count[origin]):
            stop = walks.stop[walk]
            minutes = walks.minutes[walk]
            for lane in range(column, lanes.BYTE_LANES, simd.WIDTH):
                leaving = batches.leaving[batch, lane]
                labels.ready[stop, lane] = leaving + minutes
                labels.ready_cost[stop, lane] = min(leaving + batches.walk_costs[minutes], NEVER)


@helper
def _first_from(timetable: Ints, minute: int) -> int:
    """Find the first connection that leaves at or after a minute."""
    low = 0
    high = len(timetable)
    while low < high:
        middle = (low + high) // 2
        if timetable[middle, DEPARTURE] < minute:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _ride(labels: Labels, batches: Batches, batch: int, timetable: Timetable) -> None:
    """Scan the connections minute by minute.

    A transfer takes at least a minute, so the walks can wait until a minute's connections are done.
    That keeps branches, which the processor would often guess wrong, out of the inner loop.
    """
    connections = timetable.connections
    start = int(batches.start_minute[batch])
    row = np.uint64(_first_from(connections, start))
    never = lanes.spread_byte(NEVER)
    for minute in range(BATCH_MINUTES + LONGEST_TRIP_MINUTES):
        improved = 0
        while row < len(connections) and connections[row, DEPARTURE] == start + minute:
            line_direction = connections[row, LINE_DIRECTION]
            trip = timetable.first_trip[line_direction >> 1] + connections[row, TRIP]
            if not labels.seen[trip]:
                previous = timetable.previous_trip[trip]
                staying = lanes.read(labels.aboard, previous) if labels.seen[previous] else never
                lanes.write(labels.aboard, trip, staying)
                labels.seen[trip] = 1
            late = lanes.read(
                batches.lateness, (line_direction + LATENESS_STRIDE * batch) % LATENESS_ROWS
            )
            leaves = lanes.add(lanes.spread_byte(minute), late)
            ready = lanes.read(labels.ready, connections[row, FROM_STOP])
            carried = lanes.subtract(
                lanes.read(labels.ready_cost, connections[row, FROM_STOP]), ready
            )
            boarding = lanes.where_at_most(ready, leaves, carried, never)
            aboard = lanes.least(boarding, lanes.read(labels.aboard, trip))
            lanes.write(labels.aboard, trip, aboard)

            stop = connections[row, TO_STOP]
            due = lanes.add(lanes.spread_byte(min(connections[row, ARRIVAL] - start, NEVER)), late)
            arrives = lanes.where_at_most(never, aboard, never, due)
            cost = lanes.add(due, aboard)
            alighted = lanes.read(labels.alighted, stop)
            alighted_cost = lanes.read(labels.alighted_cost, stop)
            lanes.write(labels.alighted, stop, lanes.least(arrives, alighted))
            lanes.write(labels.alighted_cost, stop, lanes.least(cost, alighted_cost))
            saved = lanes.add(
                lanes.subtract(alighted, arrives), lanes.subtract(alighted_cost, cost)
            )
            labels.improved[improved] = stop
            improved += lanes.any_less(lanes.spread_byte(0), saved)
            row += np.uint64(1)
        for place in range(improved):
            _walk_on(labels, batches, labels.improved[place])


@inline
def _walk_on(labels: Labels, batches: Batches, stop: int) -> None:
    """Walk from a stop to those near it, to change buses."""
    walks = labels.transfers
    alighted = lanes.read(labels.alighted, stop)
    transfer = lanes.spread_byte(batches.transfer_minutes)
    cost = lanes.add(lanes.read(labels.alighted_cost, stop), transfer)
    for walk in range(walks.first[stop], walks.first[stop] + walks.count[stop]):
        onward = walks.stop[walk]
        minutes = walks.minutes[walk]
        ready = lanes.add(alighted, lanes.spread_byte(minutes))
        lanes.write(labels.ready, onward, lanes.least(ready, lanes.read(labels.ready, onward)))
        ready_cost = lanes.add(cost, lanes.spread_byte(batches.walk_costs[minutes]))
        ready_cost = lanes.least(ready_cost, lanes.read(labels.ready_cost, onward))
        lanes.write(labels.ready_cost, onward, ready_cost)


@helper
def _arrive(labels: Labels, batches: Batches, batch: int, sums: Floats, is_today: bool) -> None:
    """Walk to each destination, and add up the batch's sums."""
    walks = labels.egress
    leaving = lanes.read(batches.leaving, batch)
    fading_minutes = NO_ACCESS_MINUTES - FULL_ACCESS_MINUTES
    nothing = simd.spread(0.0)
    minutes = loss = access = nothing
    count = batches.destinations.shape[1]
    for place in range(count):
        point = batches.destinations[batch, place]
        arrives = cost = lanes.spread_byte(NEVER)
        for walk in range(walks.first[point], walks.first[point] + walks.count[point]):
            walked = lanes.spread_byte(walks.minutes[walk])
            arrives = lanes.least(
                arrives, lanes.add(lanes.read(labels.alighted, walks.stop[walk]), walked)
            )
            walk_cost = lanes.spread_byte(batches.walk_costs[walks.minutes[walk]])
            cost = lanes.least(
                cost, lanes.add(lanes.read(labels.alighted_cost, walks.stop[walk]), walk_cost)
            )
        pair = batch * count + place
        cost = lanes.least(
            lanes.subtract(cost, leaving), lanes.read_columns(batches.cost_on_foot, pair)
        )
        costs = lanes.column_sums(cost)
        trips = simd.read(batches.trips, pair)
        if is_today:
            # Riders leave only in an hour all through which they can make their trip today.
            spare = lanes.subtract(lanes.spread_byte(HIGHEST_COST_MINUTES), cost)
            trips = simd.where(simd.less(nothing, lanes.column_minima(spare)), trips, nothing)
            simd.write(batches.trips, pair, trips)
            simd.write(batches.costs_today, pair, costs)
            simd.write(batches.least_costs_today, pair, lanes.column_minima(cost))
        minutes = minutes + trips * costs
        unnoticed = simd.spread(lanes.ROWS * UNNOTICED_LOSS_MINUTES)
        loss = loss + trips * (
            costs - simd.least(costs, simd.read(batches.costs_today, pair) + unnoticed)
        )

        taken = lanes.least(
            lanes.subtract(arrives, leaving), lanes.read_columns(batches.on_foot, pair)
        )
        spare = lanes.subtract(lanes.spread_byte(NO_ACCESS_MINUTES), taken)
        spare = lanes.least(spare, lanes.spread_byte(fading_minutes))
        opportunities = simd.spread(batches.opportunities[batch, place])
        access = access + opportunities * lanes.column_sums(spare)
    sums[MINUTES] = simd.total(minutes)
    sums[LOSS] = simd.total(loss)
    access = access * simd.read(batches.people, batch)
    sums[ACCESS] = simd.total(access) / fading_minutes
    group_count = (len(sums) - FIRST_GROUP_SUM) // SUMS_PER_GROUP
    for group in range(group_count):
        shares = simd.read(batches.group_shares, batch * group_count + group)
        first = FIRST_GROUP_SUM + SUMS_PER_GROUP * group
        sums[first] = simd.total(minutes * shares)
        sums[first + 1] = simd.total(access * shares) / fading_minutes


@kernel
def compare(
    labels: Labels,
    batches: Batches,
    order: Ints,
    timetable: Timetable,
    is_today: bool,
    worth: Floats,
    current: Floats,
    needed: float,
    sums: Floats,
) -> tuple[float, int]:
    """Route some batches over a timetable, and say what it gains on the current one.

    Args:
        labels: The walks, and working space.
        batches: The sample.
        order: The batches to route, in a random order.
        timetable: The trips.
        is_today: They are today's, which a sample must be routed over first. Its costs are then
            noted, and the riders who cannot travel are taken out of it.
        worth: By period: what a unit of each of the sums adds to the objective.
        current: By batch: the sums under the current timetable.
        needed: The gain without which the timetable is of no interest.
        sums: By batch: filled in for those that are routed.

    Returns:
        The gain, or minus infinity if the batches so far made the needed gain unlikely; and how
            many were routed.
    """
    gain = 0.0
    squares = 0.0
    for done in range(1, len(order) + 1):
        batch = order[done - 1]
        _leave_home(labels, batches, batch)
        _ride(labels, batches, batch, timetable)
        _arrive(labels, batches, batch, sums[batch], is_today)
        own_gain = 0.0
        for measure in range(sums.shape[1]):
            own_gain += worth[batches.period[batch], measure] * (
                sums[batch, measure] - current[batch, measure]
            )
        gain += own_gain
        squares += own_gain**2
        if FEWEST_BATCHES <= done < len(order):
            mean = gain / done
            variance = max(squares / done - mean**2, 0.0)
            error = sqrt(variance * len(order) * (len(order) - done) / (done - 1))
            if mean * len(order) + STANDARD_ERRORS * error < needed:
                return -inf, done
    return gain, len(order)


@kernel
def replace_lines(timetable: Ints, is_replaced: Ints, added: Ints, merged: Ints) -> int:
    """Merge new connections into a timetable, leaving out those of the replaced lines.

    Return how many there are.
    """
    size = 0
    next_added = 0
    for row in range(len(timetable) + 1):
        minute = timetable[row, DEPARTURE] if row < len(timetable) else 2**16
        while next_added < len(added) and added[next_added, DEPARTURE] < minute:
            for column in range(6):
                merged[size, column] = added[next_added, column]
            size += 1
            next_added += 1
        if row < len(timetable) and not is_replaced[timetable[row, LINE_DIRECTION] >> 1]:
            for column in range(6):
                merged[size, column] = timetable[row, column]
            size += 1
    return size
