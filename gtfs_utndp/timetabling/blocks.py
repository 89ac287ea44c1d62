"""Chaining trips into blocks, with the fewest buses.

This is the single-depot vehicle scheduling problem, solved as an assignment of each trip to the one
that its bus runs next. Every link that is made saves a bus. Among the schedules with the fewest
buses it takes the one with the least deadheading and standing, and it prefers the links of today's
blocks.

Arrays have one entry for each trip, and costs are by earlier trip and later trip.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import Flags, Floats, Ints

# An empty bus goes 1.3 times the straight line, at 30 km/h.
DEADHEAD_SECONDS_PER_METRE = 1.3 / (30 / 3.6)
# A move this short is made within the layover.
SAME_TERMINAL_METRES = 600.0
# A link that a feed's blocks have is believed up to this speed, in a straight line, and beyond this
# distance.
TOP_METRES_PER_SECOND = 20.0
SAME_STOP_METRES = 100.0
# The assignment is exact for this many trips. More are chained in slices of time.
MOST_TRIPS = 4000
# Among chains with the fewest buses: what a second of deadhead costs, against one of standing, and
# what it is worth to keep a link that is known. A bus that stands longer than the longest wait goes
# to its depot.
DEADHEAD_WEIGHT = 6.0
KNOWN_LINK_SECONDS = 1800.0
LONGEST_WAIT_SECONDS = 5400.0


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockTrips:
    """What chaining needs to know of some trips. Times are seconds."""

    start: Ints
    end: Floats
    rest: Floats
    """What a bus needs after each: layover, and turning round."""
    ends_m: Floats
    """By trip: where it starts and where it ends."""
    known_next: Ints
    """A trip that is known to be able to follow, however short the rest; or -1."""
    must_follow: Flags
    """The same vehicle must run that trip, as where passengers ride on."""

    def __getitem__(self, rows: Ints) -> BlockTrips:
        new_row = np.full(len(self.start) + 1, -1)
        new_row[rows] = np.arange(len(rows))
        own = {name: values[rows] for name, values in vars(self).items()}
        return BlockTrips(**own | {"known_next": new_row[own["known_next"]]})


def deadhead_metres(trips: BlockTrips, before: Ints, after: Ints) -> Floats:
    """Give the straight distance from where some trips end to where others start."""
    ends = trips.ends_m[before, 1]
    starts = trips.ends_m[after, 0]
    return np.asarray(np.hypot(ends[..., 0] - starts[..., 0], ends[..., 1] - starts[..., 1]))


def known_links(trips: BlockTrips) -> Ints:
    """Give each trip's known next, or -1 where no bus could get there in time."""
    rows = np.arange(len(trips.start))
    gap = trips.start[trips.known_next] - trips.end
    metres = deadhead_metres(trips, rows, trips.known_next)
    is_possible = (gap >= 0) & (metres <= SAME_STOP_METRES + TOP_METRES_PER_SECOND * gap)
    return np.where(is_possible, trips.known_next, -1)


def _link_costs(trips: BlockTrips, before: Ints, after: Ints) -> Floats:
    """Cost the link from each of some trips to each of others.

    It is infinite where one bus cannot run both.
    """
    metres = deadhead_metres(trips, before[:, None], after[None])
    gap = trips.start[after] - trips.end[before, None]
    rest = trips.rest[before, None]
    drive = DEADHEAD_SECONDS_PER_METRE * metres
    can_follow = gap + 1e-6 >= np.where(
        metres <= SAME_TERMINAL_METRES, np.maximum(rest, drive), rest + drive
    )
    is_known = known_links(trips)[before, None] == after
    forced = is_known & trips.must_follow[before, None]
    is_spoken_for = forced.any(axis=1)[:, None] | forced.any(axis=0)
    can_follow = forced | ((can_follow | is_known) & ~is_spoken_for)
    # Two trips of no length must not follow each other both ways.
    can_follow &= trips.start[after] > trips.start[before, None]
    costs = DEADHEAD_WEIGHT * drive + np.minimum(gap, LONGEST_WAIT_SECONDS)
    costs += np.where(is_known, 0.0, KNOWN_LINK_SECONDS)
    return np.where(can_follow, costs, np.inf)


def next_trips(trips: BlockTrips) -> Ints:
    """Find, for each trip, the one that its bus runs next, or -1."""
    following = np.full(len(trips.start), -1)
    order = np.argsort(trips.start, kind="stable")
    for first in range(0, len(order), MOST_TRIPS):
        before = order[: first + MOST_TRIPS]
        after = order[first : first + MOST_TRIPS]
        before = before[following[before] < 0]
        costs = _link_costs(trips, before, after)
        # One more link is worth more than any saving on the others.
        worth = (np.max(costs, where=np.isfinite(costs), initial=0) + 1) * len(after)
        rows, columns = linear_sum_assignment(np.minimum(costs.round(), worth))
        linked = np.isfinite(costs[rows, columns])
        following[before[rows[linked]]] = after[columns[linked]]
    return following


def number_blocks(trips: BlockTrips, following: Ints) -> Ints:
    """Give each trip's block, numbered from 0 in the order in which the buses set out."""
    blocks = np.full(len(following), -1)
    count = 0
    for trip in np.argsort(trips.start, kind="stable").tolist():
        if blocks[trip] < 0:
            blocks[trip] = count
            count += 1
        if following[trip] >= 0:
            blocks[following[trip]] = blocks[trip]
    return blocks


def under_way(start: Ints, end: Floats) -> tuple[Floats, Ints]:
    """List the moments at which a trip starts or ends, and how many are under way from each on."""
    times = np.concatenate([end, start])
    steps = np.repeat([-1, 1], len(start))
    order = np.argsort(times, kind="stable")
    last = np.diff(times[order], append=np.inf) > 0
    return times[order][last].astype(float), np.cumsum(steps[order])[last]
