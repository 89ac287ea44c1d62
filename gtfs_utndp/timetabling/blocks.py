"""Chaining trips into blocks with the fewest buses: an assignment of each trip to the one that its bus runs next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import Flags, Floats, Ints

# An empty bus goes 1.3 times the straight line, at 30 km/h.
DEADHEAD_SECONDS_PER_METRE = 1.3 / (30 / 3.6)
# A move this short is made within the layover.
SAME_TERMINAL_METRES = 600.0
# A link that a feed's blocks have is believed up to this speed, in a straight line, and beyond this distance.
TOP_METRES_PER_SECOND, SAME_STOP_METRES = 20.0, 100.0
# The assignment is exact for this many trips. More are chained in slices of time.
MOST_TRIPS = 4000
# Among chains with the fewest buses: what a second of deadhead costs, against one of standing, and what it is worth
# to keep a link that is known. A bus that stands longer than the longest wait goes to its depot.
DEADHEAD_WEIGHT, KNOWN_LINK_SECONDS, LONGEST_WAIT_SECONDS = 6.0, 1800.0, 5400.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Duties:
    """The trips to be run. Times are seconds."""

    start: Ints
    end: Floats
    rest: Floats
    """What a bus needs after each: layover, and turning round."""
    ends_m: Floats
    """By trip: where it starts and where it ends."""
    known_next: Ints
    """A trip that is known to be able to follow, however short the rest; or -1."""
    must_follow: Flags
    """Passengers ride on into that trip."""

    def __getitem__(self, rows: Ints) -> Duties:
        place = np.full(len(self.start) + 1, -1)
        place[rows] = np.arange(len(rows))
        own = {name: values[rows] for name, values in vars(self).items()}
        return Duties(**own | {"known_next": place[own["known_next"]]})


def deadhead_metres(duties: Duties, before: Ints, after: Ints) -> Floats:
    ends, starts = duties.ends_m[before, 1], duties.ends_m[after, 0]
    return np.asarray(np.hypot(ends[..., 0] - starts[..., 0], ends[..., 1] - starts[..., 1]))


def known_links(duties: Duties) -> Ints:
    """Give each trip's known next, or -1 where no bus could get there in time."""
    trips = np.arange(len(duties.start))
    gap = duties.start[duties.known_next] - duties.end
    metres = deadhead_metres(duties, trips, duties.known_next)
    is_possible = (gap >= 0) & (metres <= SAME_STOP_METRES + TOP_METRES_PER_SECOND * gap)
    return np.where(is_possible, duties.known_next, -1)


def _link_costs(duties: Duties, before: Ints, after: Ints) -> Floats:
    """Infinite where one bus cannot run both."""
    metres = deadhead_metres(duties, before[:, None], after[None])
    gap, rest = duties.start[after] - duties.end[before, None], duties.rest[before, None]
    drive = DEADHEAD_SECONDS_PER_METRE * metres
    can_follow = gap + 1e-6 >= np.where(metres <= SAME_TERMINAL_METRES, np.maximum(rest, drive), rest + drive)
    is_known = known_links(duties)[before, None] == after
    forced = is_known & duties.must_follow[before, None]
    can_follow = (can_follow | is_known) & ~forced.any(axis=1)[:, None] & ~forced.any(axis=0) | forced
    # Two trips of no length must not follow each other both ways.
    can_follow &= duties.start[after] > duties.start[before, None]
    costs = DEADHEAD_WEIGHT * drive + np.minimum(gap, LONGEST_WAIT_SECONDS) + KNOWN_LINK_SECONDS * ~is_known
    return np.where(can_follow, costs, np.inf)


def next_trips(duties: Duties) -> Ints:
    """For each trip, the one that its bus runs next, or -1."""
    following, order = np.full(len(duties.start), -1), np.argsort(duties.start, kind="stable")
    for first in range(0, len(order), MOST_TRIPS):
        before, after = order[: first + MOST_TRIPS], order[first : first + MOST_TRIPS]
        before = before[following[before] < 0]
        costs = _link_costs(duties, before, after)
        # One more link is worth more than any saving on the others.
        worth = (np.max(costs, where=np.isfinite(costs), initial=0) + 1) * len(after)
        rows, columns = linear_sum_assignment(np.minimum(costs.round(), worth))
        linked = np.isfinite(costs[rows, columns])
        following[before[rows[linked]]] = after[columns[linked]]
    return following


def number_blocks(duties: Duties, following: Ints) -> Ints:
    """From 0, in the order in which the buses set out."""
    blocks, count = np.full(len(following), -1), 0
    for trip in np.argsort(duties.start, kind="stable").tolist():
        if blocks[trip] < 0:
            blocks[trip], count = count, count + 1
        if following[trip] >= 0:
            blocks[following[trip]] = blocks[trip]
    return blocks


def under_way(start: Ints, end: Floats) -> tuple[Floats, Ints]:
    """The moments at which the count changes, and how many trips are under way from each on."""
    times, steps = np.concatenate([end, start]), np.repeat([-1, 1], len(start))
    order = np.argsort(times, kind="stable")
    last = np.diff(times[order], append=np.inf) > 0
    return times[order][last].astype(float), np.cumsum(steps[order])[last]
