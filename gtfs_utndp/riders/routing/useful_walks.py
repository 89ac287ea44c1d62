"""The few walks that riders have a reason to take.

A point has a hundred stops within a walk, but along any one pattern only the stop that gets its
riders on latest, or home soonest, is of use. A transfer is of use only between such stops of two
lines. Keeping just those walks makes routing many times quicker. Each pattern adds its own, so a
candidate's new patterns can be added to the current plan's, and taken off again by restoring the
counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, kernel
from ...arrays import Floats, Ints
from ...problem.study_area import StopTimes, StopWalks

TOO_FAR_SECONDS = 1e9
ANY_LINE = -1
# Walks go to the nearest minute. A transfer gets half a minute more, since a tie in whole minutes
# would count as made.
DOOR_ROUNDING_SECONDS = 30.0
TRANSFER_ROUNDING_SECONDS = 60.0


class WalksByStop(Bundle):
    """Every walk to each stop. A stop's lie from `first[stop]` up to `first[stop + 1]`."""

    first: Ints
    start: Ints
    seconds: Floats


class UsefulWalks(Bundle):
    """The walks kept for each start, which are the `count[start]` from `first[start]` on."""

    first: Ints
    count: Ints
    stop: Ints
    seconds: Ints
    minutes: Ints
    line: Ints
    """The line that a walk is useful for, or ANY_LINE if there are several or it is to a terminal.
    """
    neighbours: Floats
    """Working space: by start, the walks to the stop before a visit, and to the stop after it."""
    rounding_seconds: float
    """Added to a walk before it is cut to whole minutes."""

    def listed(self) -> StopWalks:
        """Give the walks that are kept, one after another."""
        counts = self.count.astype(int)
        starts = np.repeat(np.arange(len(counts)), counts)
        places = self.first[starts] + np.arange(len(starts)) - (np.cumsum(counts) - counts)[starts]
        return StopWalks(starts, self.stop[places], self.seconds[places].astype(float))


class WalkLists(NamedTuple):
    """The walks that some patterns make useful.

    The transfers follow from the two lists before them.
    """

    access: UsefulWalks
    egress: UsefulWalks
    to_board: UsefulWalks
    from_alighting: UsefulWalks
    transfers: UsefulWalks

    def list_transfers(self) -> None:
        """Bring the transfers up to date, after patterns have been added or taken off."""
        list_transfers(self.to_board, self.from_alighting, self.transfers)


class AllWalks:
    """Every walk between sample points and stops, and between stops.

    Each pattern chooses the useful ones from these.
    """

    def __init__(
        self, access: StopWalks, transfers: StopWalks, point_count: int, stop_count: int
    ) -> None:
        self.access = access
        self.transfers = transfers
        self.backwards = StopWalks(transfers.stop, transfers.start, transfers.seconds)
        self.point_count = point_count
        self.stop_count = stop_count
        self.from_points = _by_stop(access, stop_count)
        self.from_stops = _by_stop(transfers, stop_count)
        self.to_stops = _by_stop(self.backwards, stop_count)

    def empty_lists(self) -> WalkLists:
        """Make lists with no walks in them. They have one stop more, which stands for none."""
        return WalkLists(
            access=_no_walks_yet(self.access, self.point_count, DOOR_ROUNDING_SECONDS),
            egress=_no_walks_yet(self.access, self.point_count, DOOR_ROUNDING_SECONDS),
            to_board=_no_walks_yet(self.transfers, self.stop_count + 1, TRANSFER_ROUNDING_SECONDS),
            from_alighting=_no_walks_yet(
                self.backwards, self.stop_count + 1, TRANSFER_ROUNDING_SECONDS
            ),
            transfers=_no_walks_yet(self.transfers, self.stop_count + 1, TRANSFER_ROUNDING_SECONDS),
        )

    def add_pattern(
        self, lists: WalkLists, visits: StopTimes, run_seconds: float, line: int = ANY_LINE
    ) -> None:
        """Add the walks that one pattern makes useful."""
        seconds = visits.time_shares * run_seconds
        boards = np.flatnonzero(visits.boards[:-1])
        alights = 1 + np.flatnonzero(visits.alights[1:])
        add_useful_walks(
            lists.access, self.from_points, visits.stops[boards], -seconds[boards], line
        )
        add_useful_walks(
            lists.to_board, self.from_stops, visits.stops[boards], -seconds[boards], line
        )
        add_useful_walks(
            lists.egress, self.from_points, visits.stops[alights], seconds[alights], line
        )
        add_useful_walks(
            lists.from_alighting, self.to_stops, visits.stops[alights], seconds[alights], line
        )


def _by_stop(walks: StopWalks, stop_count: int) -> WalksByStop:
    """Order the walks by the stop that they lead to."""
    order = np.argsort(walks.stop, kind="stable")
    first = np.searchsorted(walks.stop[order], np.arange(stop_count + 1))
    return WalksByStop(
        first.astype(np.int64),
        walks.start[order].astype(np.uint32),
        walks.seconds[order].astype(float),
    )


def _no_walks_yet(walks: StopWalks, start_count: int, rounding_seconds: float) -> UsefulWalks:
    """Make empty lists, each with room for all the walks of its start."""
    room = np.bincount(walks.start, minlength=start_count)
    return UsefulWalks(
        first=(np.cumsum(room) - room).astype(np.uint32),
        count=np.zeros(start_count, np.uint32),
        stop=np.zeros(len(walks.start), np.uint32),
        seconds=np.zeros(len(walks.start), np.int32),
        minutes=np.zeros(len(walks.start), np.uint8),
        line=np.zeros(len(walks.start), np.int32),
        neighbours=np.full((2, start_count), TOO_FAR_SECONDS),
        rounding_seconds=rounding_seconds,
    )


@helper
def _note_walks(walks: WalksByStop, stop: int, seconds_by_start: Floats, erase: bool) -> None:
    for walk in range(walks.first[stop], walks.first[stop + 1]):
        seconds_by_start[walks.start[walk]] = TOO_FAR_SECONDS if erase else walks.seconds[walk]


@helper
def _keep(useful: UsefulWalks, start: int, stop: int, seconds: float, line: int) -> None:
    end = useful.first[start] + useful.count[start]
    for place in range(useful.first[start], end):
        if useful.stop[place] == stop:
            if useful.line[place] != line:
                useful.line[place] = ANY_LINE
            return
    useful.line[end] = line
    useful.stop[end] = stop
    useful.seconds[end] = round(seconds)
    useful.minutes[end] = min((seconds + useful.rounding_seconds) // 60, 255)
    useful.count[start] += 1


@kernel
def add_useful_walks(
    useful: UsefulWalks, walks: WalksByStop, stops: Ints, handicap_seconds: Floats, line: int
) -> None:
    """Keep each walk to a pattern's stop that is better than those to its neighbours.

    A walk is better if it is shorter with the stop's handicap added. For alighting, that is the
    time at which the bus arrives. For boarding, it is minus the time at which the bus leaves.
    """
    before = useful.neighbours[0]
    after = useful.neighbours[1]
    last = len(stops) - 1
    for visit in range(len(stops)):
        previous = max(visit - 1, 0)
        following = min(visit + 1, last)
        _note_walks(walks, stops[previous], before, False)
        _note_walks(walks, stops[following], after, False)
        for walk in range(walks.first[stops[visit]], walks.first[stops[visit] + 1]):
            start = walks.start[walk]
            rival = min(
                before[start] + handicap_seconds[previous],
                after[start] + handicap_seconds[following],
            )
            if walks.seconds[walk] + handicap_seconds[visit] <= rival:
                _keep(
                    useful,
                    start,
                    stops[visit],
                    walks.seconds[walk],
                    line if 0 < visit < last else ANY_LINE,
                )
        _note_walks(walks, stops[previous], before, True)
        _note_walks(walks, stops[following], after, True)


@kernel
def list_transfers(
    to_board: UsefulWalks, from_alighting: UsefulWalks, transfers: UsefulWalks
) -> None:
    """List the walks that are useful at both ends, and that lead from one line to another.

    `to_board` is by the stop that a walk starts at, and `from_alighting` by the stop that it ends
    at.
    """
    for start in range(len(to_board.count)):
        end = transfers.first[start]
        for walk in range(to_board.first[start], to_board.first[start] + to_board.count[start]):
            stop = to_board.stop[walk]
            for back in range(
                from_alighting.first[stop], from_alighting.first[stop] + from_alighting.count[stop]
            ):
                changes_line = (
                    from_alighting.line[back] != to_board.line[walk]
                    or to_board.line[walk] == ANY_LINE
                )
                if from_alighting.stop[back] == start and changes_line:
                    transfers.stop[end] = stop
                    transfers.seconds[end] = to_board.seconds[walk]
                    transfers.minutes[end] = to_board.minutes[walk]
                    end += 1
        transfers.count[start] = end - transfers.first[start]
