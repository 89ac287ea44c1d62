"""Routing a sample over a candidate's own trips, and over those of a change to it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import deepcopy
from math import inf

import numpy as np

from ..._jit.lanes import byte_rows
from ...arrays import Floats, Ints
from ...problem.day import Trips
from ...riders.routing.sampled_scan import (
    BATCH_MINUTES,
    LONGEST_TRIP_MINUTES,
    Batches,
    Labels,
    Timetable,
    compare,
    replace_lines,
)
from ...riders.routing.useful_walks import ANY_LINE, AllWalks
from ...timetabling.recovery import todays_links
from .candidate import Candidate, Change
from .connections import in_order_of_departure, other_connections
from .lines import PlannedLine
from .problem import TimetableProblem


class CityWalks:
    """A city's walks, those that today's trips make useful, and the trips of no line."""

    def __init__(self, problem: TimetableProblem) -> None:
        self.problem = problem
        area = problem.area
        self.all = AllWalks(
            area.access, area.transfers, len(area.points.people), len(area.stop_positions_m)
        )
        self.today = self.all.empty_lists()
        slot_of_trip = np.full(len(area.run_seconds), ANY_LINE)
        for slot, line in enumerate(problem.instance.lines_today):
            slot_of_trip[problem.day.trips_today[line.name].source] = slot
        patterns = {}
        for trip, row in enumerate(area.stop_times_of_trip.tolist()):
            visits = area.stop_times[row]
            stopping = (visits.stops.tobytes(), visits.boards.tobytes(), visits.alights.tobytes())
            key = (slot_of_trip[trip], *stopping)
            patterns[key] = (visits, area.run_seconds[trip], int(slot_of_trip[trip]))
        for pattern in patterns.values():
            self.all.add_pattern(self.today, *pattern)
        self.other_connections = other_connections(problem, len(problem.slot_names))


class Router:
    """One thread's view of the current candidate: its connections, and each batch's result.

    Args:
        walks: The city's walks, which the router copies.
        batches: The sample of riders. It is routed in full at once.
        lines: By slot: the lines whose trips the riders use.
        is_today: The lines are today's, and the sample is new.
    """

    def __init__(
        self,
        walks: CityWalks,
        batches: Batches,
        lines: Sequence[PlannedLine | None],
        *,
        is_today: bool = False,
    ) -> None:
        self.walks = walks
        self.batches = batches
        self.lines = lines
        running_lines = [line for line in lines if line]
        self.period_count = len(walks.problem.periods)
        self.today = walks.problem.day.today
        self.batches_routed = 0
        self.lists = deepcopy(walks.today)
        self._add_walks(running_lines)
        self.trip_counts = np.array([len(line.trips) if line else 0 for line in self.lines] + [0])
        self.trip_counts[-1] = len(walks.problem.area.other_trips)
        parts = [line.connections for line in running_lines]
        self.timetable = in_order_of_departure(np.concatenate([*parts, walks.other_connections]))
        self.labels = self._labels(2 * int(self.trip_counts.sum()), 2 * len(self.timetable) + 1)
        self.sums = np.zeros((len(batches.period), batches.sum_count))
        self.trial_sums = self.sums.copy()
        everyone = np.arange(len(batches.period))
        no_worth = np.zeros((self.period_count, batches.sum_count))
        timetable = self._timetable(self.timetable, self.lines, self.trip_counts)
        self._route(everyone, timetable, no_worth, -inf, is_today=is_today)
        self.sums[:] = self.trial_sums

    def _labels(self, most_trips: int, most_connections: int) -> Labels:
        stop_rows = len(self.lists.transfers.count)
        return Labels(
            access=self.lists.access,
            egress=self.lists.egress,
            transfers=self.lists.transfers,
            ready=byte_rows(stop_rows),
            alighted=byte_rows(stop_rows),
            ready_cost=byte_rows(stop_rows),
            alighted_cost=byte_rows(stop_rows),
            aboard=byte_rows(most_trips),
            seen=np.zeros(most_trips, np.uint8),
            improved=np.zeros(most_connections, np.uint32),
        )

    def _add_walks(self, lines: Iterable[PlannedLine]) -> None:
        for route in (line.route for line in lines if not line.route.line.on_todays_streets):
            for visits, pattern in zip(route.stop_times, route.line.patterns, strict=True):
                self.walks.all.add_pattern(self.lists, visits, 60 * pattern.run_minutes, route.slot)
        self.lists.list_transfers()

    def _timetable(
        self, connections: Ints, lines: Iterable[PlannedLine | None], trip_counts: Ints
    ) -> Timetable:
        """Number the trips, and link those that a bus still runs through with its riders aboard."""
        first_trip = np.cumsum(trip_counts) - trip_counts
        previous_trip = np.arange(trip_counts.sum(), dtype=np.uint32)
        if self.today.is_linked.any():
            trips = Trips.joined([line.trips for line in lines if line])
            following, stays_aboard = todays_links(self.today, trips)
            previous_trip[following[stays_aboard]] = np.flatnonzero(stays_aboard)
        return Timetable(connections, first_trip.astype(np.uint32), previous_trip)

    def _route(
        self,
        order: Ints,
        timetable: Timetable,
        worth: Floats,
        needed: float,
        *,
        is_today: bool = False,
    ) -> float:
        trip_count, connection_count = len(timetable.previous_trip), len(timetable.connections)
        if trip_count > len(self.labels.seen) or connection_count >= len(self.labels.improved):
            self.labels = self._labels(2 * trip_count, 2 * connection_count + 1)
        trial = (order, timetable, is_today, worth, self.sums, needed, self.trial_sums)
        gain, routed = compare(self.labels, self.batches, *trial)
        self.batches_routed += routed
        return gain

    def totals(self) -> Floats:
        """Add up the current candidate's routed sums, in an array of shape (periods, sums)."""
        return self._by_period(np.arange(len(self.sums)), self.sums)

    def change_in_totals(self) -> Floats:
        """Give what the last change adds to `totals`. It must have been routed in full."""
        return self._by_period(self.affected, self.trial_sums - self.sums)

    def _by_period(self, batches: Ints, sums: Floats) -> Floats:
        totals = np.zeros((self.period_count, self.batches.sum_count))
        np.add.at(totals, self.batches.period[batches], sums[batches])
        return totals

    def try_change(
        self, change: Change, worth: Floats, needed: float, rng: np.random.Generator
    ) -> float:
        """Route the batches that a change affects, in random order. `settle` must follow.

        Args:
            change: By slot, the line that the slot is to hold.
            worth: Shape (periods, sums): the points for one unit of each routed sum.
            needed: The gain, in points, below which the change is of no interest.
            rng: For the order of the batches.

        Returns:
            The gain in points, or minus infinity as soon as it is unlikely to reach `needed`.
        """
        new_lines = [line for line in change.values() if line]
        self.walk_counts = []
        if redrawn := [line for line in new_lines if not _same_route(self.lines[line.slot], line)]:
            self.walk_counts = [lists.count.copy() for lists in self.lists]
            self._add_walks(redrawn)
        is_replaced = np.zeros(len(self.trip_counts), np.uint8)
        is_replaced[list(change)] = 1
        self.trial_counts = self.trip_counts.copy()
        self.trial_counts[list(change)] = [
            len(line.trips) if line else 0 for line in change.values()
        ]
        added = np.concatenate([self.timetable[:0], *(line.connections for line in new_lines)])
        if len(new_lines) > 1:
            added = in_order_of_departure(added)
        merged = np.empty((len(self.timetable) + len(added), 6), np.uint16)
        self.trial_timetable = merged[: replace_lines(self.timetable, is_replaced, added, merged)]
        self.affected = rng.permutation(self._affected_batches(change))
        lines = (change.get(slot, line) for slot, line in enumerate(self.lines))
        timetable = self._timetable(self.trial_timetable, lines, self.trial_counts)
        return self._route(self.affected, timetable, worth, needed)

    def _affected_batches(self, change: Change) -> Ints:
        """List the batches whose riders could use a trip that a change adds, moves or removes."""
        is_affected = np.zeros(len(self.sums), bool)
        starts = self.batches.start_minute
        for slot, new in change.items():
            old = self.lines[slot]
            trips = [line.trips for line in (old, new) if line]
            if _same_route(old, new):
                before, after = (
                    {*zip(own.start.tolist(), own.seconds.tolist(), strict=True)} for own in trips
                )
                moved = [start for start, _ in before ^ after]
            else:
                moved = [start for own in trips for start in own.start.tolist()]
            if moved:
                longest = max(own.seconds.max() for own in trips)
                is_before_end = starts <= (max(moved) + longest) / 60
                is_affected |= is_before_end & (
                    starts + BATCH_MINUTES + LONGEST_TRIP_MINUTES >= min(moved) / 60
                )
        return np.flatnonzero(is_affected)

    def _forget_walks_since(self, walk_counts: list[Ints]) -> None:
        for lists, counts in zip(self.lists, walk_counts, strict=True):
            lists.count[:] = counts
        self.lists.list_transfers()

    def remember(self) -> None:
        """Note the current candidate, so that `go_back` can undo all later changes."""
        walk_counts = [lists.count.copy() for lists in self.lists]
        self.noted = self.lines, self.timetable, self.trip_counts, self.sums.copy(), walk_counts

    def go_back(self) -> None:
        """Make the candidate that was last remembered the current one."""
        self.lines, self.timetable, self.trip_counts, self.sums[:], walk_counts = self.noted
        self._forget_walks_since(walk_counts)

    def settle(self, accepted: Candidate | None) -> None:
        """Make the change that was tried the current one or, given none, forget it."""
        if accepted is None:
            if self.walk_counts:
                self._forget_walks_since(self.walk_counts)
            return
        self.lines = accepted.lines
        self.timetable = self.trial_timetable
        self.trip_counts = self.trial_counts
        self.sums[self.affected] = self.trial_sums[self.affected]


def _same_route(old: PlannedLine | None, new: PlannedLine | None) -> bool:
    return bool(old and new and old.route is new.route)
