"""The fewest buses that can run some trips, quickly enough to count them for a candidate.

It is the number of trips less the largest matching of trips to the trips that can follow them,
under the rules of `blocks`. The matching starts from a greedy one, and grows along augmenting paths
that are found breadth first. A bus that can reach one departure from a terminal can reach all later
ones, so each search looks at a departure only once.
"""

from __future__ import annotations

from math import inf

import numpy as np

from .._jit.bundle import Bundle
from .._jit.decorators import helper, inline, kernel
from ..arrays import Flags, Floats, Ints
from .blocks import ROUNDING_SECONDS, BlockTrips


class TripMatching(Bundle):
    """Trips in order of departure, and the links between them. Times are seconds."""

    start: Floats
    end: Floats
    rest: Floats
    first_terminal: Ints
    last_terminal: Ints
    drive: Floats
    """By last terminal and first terminal."""
    is_near: Flags
    """Likewise: the drive is made within the layover."""
    known_next: Ints
    by_terminal: Ints
    """The trips that any bus may run, by first terminal and then by departure."""
    terminal_bounds: Ints
    """Where each terminal's trips begin in `by_terminal`, and where the last one's end."""
    is_forced: Ints
    """Two rows: a trip must be followed by its known next; and it must follow such a trip."""
    links: Ints
    """Two rows: each trip's next, and its previous; or -1."""
    search: Ints
    """Working space: a queue of trips, the trip that each was reached from, and its root."""
    unseen: Ints
    """Working space: by terminal, where the departures that a search has not looked at end."""


def fewest_buses(trips: BlockTrips) -> int:
    """Count the blocks that the trips need."""
    count = len(trips.start)
    if not count:
        return 0
    trips = trips[np.argsort(trips.start, kind="stable")]
    starts_at, first_terminal = np.unique(trips.first_terminal, return_inverse=True)
    known_next = trips.known_next
    is_forced = np.zeros((2, count), np.int64)
    is_forced[0] = trips.must_follow & (known_next >= 0)
    is_forced[1, known_next[is_forced[0] > 0]] = 1
    free = np.flatnonzero(is_forced[1] == 0)
    by_terminal = free[np.argsort(first_terminal[free], kind="stable")]
    matching = TripMatching(
        start=trips.start.astype(float),
        end=trips.end.astype(float),
        rest=trips.rest.astype(float),
        first_terminal=first_terminal.astype(np.int64),
        last_terminal=trips.last_terminal.astype(np.int64),
        drive=np.ascontiguousarray(trips.terminals.drive[:, starts_at]),
        is_near=np.ascontiguousarray(trips.terminals.is_near[:, starts_at]),
        known_next=known_next.astype(np.int64),
        by_terminal=by_terminal.astype(np.int64),
        terminal_bounds=np.searchsorted(first_terminal[by_terminal], np.arange(len(starts_at) + 1)),
        is_forced=is_forced,
        links=np.full((2, count), -1, np.int64),
        search=np.zeros((3, count), np.int64),
        unseen=np.zeros(len(starts_at), np.int64),
    )
    return count - largest_matching(matching)


@inline
def _ready_at(matching: TripMatching, trip: int, terminal: int) -> float:
    """Say when a trip's bus can leave a terminal."""
    drive = matching.drive[matching.last_terminal[trip], terminal]
    if matching.is_near[matching.last_terminal[trip], terminal]:
        return float(matching.end[trip] + max(drive, matching.rest[trip]) - ROUNDING_SECONDS)
    return float(matching.end[trip] + drive + matching.rest[trip] - ROUNDING_SECONDS)


@helper
def _link_greedily(matching: TripMatching) -> None:
    """Keep the known links. Give each other trip the bus that is ready last, and still in time."""
    following = matching.links[0]
    previous = matching.links[1]
    for trip in range(len(following)):
        after = matching.known_next[trip]
        if (
            after >= 0
            and previous[after] < 0
            and matching.is_forced[0, trip] >= matching.is_forced[1, after]
        ):
            following[trip] = after
            previous[after] = trip
    waiting = matching.search[0]
    count = 0
    for trip in range(len(following)):
        chosen = -1
        latest = -inf
        for place in range(count if previous[trip] < 0 else 0):
            ready = _ready_at(matching, waiting[place], matching.first_terminal[trip])
            if latest < ready <= matching.start[trip]:
                chosen = place
                latest = ready
        if chosen >= 0:
            following[waiting[chosen]] = trip
            previous[trip] = waiting[chosen]
            count -= 1
            waiting[chosen] = waiting[count]
        if following[trip] < 0:
            waiting[count] = trip
            count += 1


@helper
def _reach(matching: TripMatching, trip: int, after: int, queued: int) -> int:
    """Try a link.

    Queue the trip that has it now or, if none has, relink the whole path. Return the queue's
    length.
    """
    following = matching.links[0]
    previous = matching.links[1]
    queue = matching.search[0]
    reached_from = matching.search[1]
    root = matching.search[2]
    if reached_from[after] >= 0 or following[root[trip]] >= 0:
        return queued
    reached_from[after] = trip
    if previous[after] >= 0:
        queue[queued] = previous[after]
        root[previous[after]] = root[trip]
        return queued + 1
    while after >= 0:
        before = reached_from[after]
        released = following[before]
        following[before] = after
        previous[after] = before
        after = released
    return queued


@helper
def _augment(matching: TripMatching) -> None:
    """Search from every trip that ends a block, and add at most one link for each."""
    queue = matching.search[0]
    matching.search[1].fill(-1)
    for terminal in range(len(matching.unseen)):
        matching.unseen[terminal] = matching.terminal_bounds[terminal + 1]
    queued = 0
    for trip in range(len(queue) - 1, -1, -1):
        if matching.links[0, trip] < 0:
            queue[queued] = trip
            matching.search[2, trip] = trip
            queued += 1
    done = 0
    while done < queued:
        trip = queue[done]
        done += 1
        known = matching.known_next[trip]
        if known >= 0 and not matching.is_forced[1, known]:
            queued = _reach(matching, trip, known, queued)
        for terminal in range(len(matching.unseen)):
            ready = _ready_at(matching, trip, terminal)
            while matching.unseen[terminal] > matching.terminal_bounds[terminal]:
                after = matching.by_terminal[matching.unseen[terminal] - 1]
                if (
                    matching.start[after] < ready
                    or matching.links[0, matching.search[2, trip]] >= 0
                ):
                    break
                matching.unseen[terminal] -= 1
                queued = _reach(matching, trip, after, queued)


@kernel
def largest_matching(matching: TripMatching) -> int:
    """Link as many trips as can be, and say how many."""
    _link_greedily(matching)
    before = -1
    while True:
        links = 0
        for after in matching.links[0]:
            if after >= 0:
                links += 1
        if links == before:
            return links
        before = links
        _augment(matching)
