"""Chaining trips into blocks at least cost.

A block is one bus's day, from pull-out to pull-in. Between two trips a bus either stays out on pay,
driving to the next trip if need be, or goes back to its garage, where it is not paid for. The cost
of some blocks is their paid time outside the trips, and a fixed cost for each bus and pull-out.

This is the vehicle scheduling problem, solved as a minimum-cost flow on a time-space network, after
Kliewer, Mellouli and Suhl (2006). Each terminal and each garage has a *timeline*: its departures in
order, along which buses wait. The end of each trip supplies one bus, with an arc to the first
departure that the bus can reach on each timeline. The start of each trip takes one bus.

Arrays have one entry for each trip, unless they say otherwise. Times are in seconds.
"""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from ..arrays import Flags, Floats, Ints
from ..problem.garages import SAME_TERMINAL_METRES, Deadheads, straight_metres

# A large day has too many pairs of trips and terminals. Its deadheads go only to the terminals that
# are nearest, as many as give this many arcs. Any other terminal is reached by way of the garage.
MOST_DEADHEAD_ARCS = 700_000
# A bus goes back between two trips only if it can stay in the garage for this long. Blocking
# charges as much for each pull-out, so that no bus goes in while another comes out to save layover.
SHORTEST_GARAGE_STAY_SECONDS = 1800
# That stay is counted between whole multiples of this, which keeps a garage's timeline short.
GARAGE_STEP_SECONDS = 300
ROUNDING_SECONDS = 1e-6
# A bus is paid alike whether it stands or drives, so many ways to block a day cost the same. The
# flow counts in thousandths of a second, and each second of deadhead costs one more.
UNITS_PER_SECOND = 1000


class BlockingCosts(NamedTuple):
    """What blocking counts besides paid time, each in seconds of paid time."""

    bus_seconds: int
    """For each bus that the day needs."""
    kept_link_seconds: int = 0
    """Earned by each link of today's blocks that is kept."""
    change_of_line_seconds: int = 0
    """For each other link from one line to another."""


# The fleet is limited by itself, so a bus costs more than any hours that it could save.
LEAST_COST = BlockingCosts(bus_seconds=200 * 3600)
# The blocks that are published keep today's links, unless that would take another bus.
LIKE_TODAYS = LEAST_COST._replace(kept_link_seconds=3600, change_of_line_seconds=180)


@dataclass(frozen=True, eq=False)
class Terminals:
    """The points at which trips start and end, and the deadheads between them."""

    positions_m: Floats
    """Shape (terminals, 2)."""
    deadheads: Deadheads

    @cached_property
    def drive(self) -> Floats:
        """By the terminal left and the terminal reached."""
        return self.deadheads.seconds(self.positions_m, self.positions_m)

    @cached_property
    def is_near(self) -> Flags:
        """Likewise: the drive is so short that it is made within the layover."""
        return straight_metres(self.positions_m, self.positions_m) <= SAME_TERMINAL_METRES

    @cached_property
    def pull_out(self) -> Floats:
        """By garage and terminal, in whole seconds."""
        return np.ceil(self.deadheads.seconds(self.deadheads.garages_m, self.positions_m))

    @cached_property
    def pull_in(self) -> Floats:
        """By garage and terminal, in whole seconds."""
        return np.ceil(self.deadheads.seconds(self.positions_m, self.deadheads.garages_m).T)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockTrips:
    """What blocking needs to know of some trips."""

    terminals: Terminals
    start: Ints
    end: Floats
    rest: Floats
    """What a bus needs after the trip: recovery time, and any turning round."""
    first_terminal: Ints
    last_terminal: Ints
    line: Ints
    known_next: Ints
    """A trip that today's blocks show to be able to follow, however short the rest; or -1."""
    must_follow: Flags
    """The same vehicle must run that trip, as where passengers ride on."""

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Ints) -> BlockTrips:
        new_row = np.full(len(self) + 1, -1)
        new_row[rows] = np.arange(len(rows))
        own = {one.name: getattr(self, one.name)[rows] for one in fields(self)[1:]}
        return replace(self, **own | {"known_next": new_row[own["known_next"]]})

    def ready_at(self, rows: Ints, terminals: Ints) -> Floats:
        """Say when the buses of some trips can leave some terminals. The arguments broadcast."""
        pairs = self.last_terminal[rows], terminals
        drive = self.terminals.drive[pairs]
        rest = self.rest[rows]
        needed = np.where(self.terminals.is_near[pairs], np.maximum(rest, drive), rest + drive)
        return np.asarray(self.end[rows] + needed - ROUNDING_SECONDS)

    def deadhead_seconds(self, rows: Ints, terminals: Ints) -> Floats:
        """Time the drives from the ends of some trips to some terminals. A near one takes none."""
        pairs = self.last_terminal[rows], terminals
        return np.where(self.terminals.is_near[pairs], 0.0, self.terminals.drive[pairs])

    @cached_property
    def ready_in_garage(self) -> Floats:
        """By garage and trip: when a bus that pulls in after the trip can pull out again."""
        stay = np.maximum(self.rest, SHORTEST_GARAGE_STAY_SECONDS)
        ready = self.end + self.terminals.pull_in[:, self.last_terminal] + stay
        return np.asarray(GARAGE_STEP_SECONDS * np.ceil(ready / GARAGE_STEP_SECONDS))

    @cached_property
    def leaves_garage(self) -> Floats:
        """By garage and trip: by when a bus must be ready there, to pull out for the trip."""
        leaves = self.start - self.terminals.pull_out[:, self.first_terminal]
        return np.asarray(GARAGE_STEP_SECONDS * np.floor(leaves / GARAGE_STEP_SECONDS))

    def garage_seconds(self, before: Ints, after: Ints) -> Floats:
        """Time a pull-in and a pull-out between some pairs of trips, by garage and pair.

        The time is infinite where the gap between the two trips is too short for that.
        """
        pull_in = self.terminals.pull_in[:, self.last_terminal[before]]
        pull_out = self.terminals.pull_out[:, self.first_terminal[after]]
        has_time = self.ready_in_garage[:, before] <= self.leaves_garage[:, after]
        return np.where(has_time & ~self.must_follow[before], pull_in + pull_out, np.inf)


class _Timeline(NamedTuple):
    """Some times in order, each a node at which waiting buses can be taken."""

    first_node: int
    times: Floats
    trips: Ints
    """One that leaves at each time."""


class _TimeSpaceNetwork:
    """The flow problem of some trips. Node i is the end of trip i, and node count + i its start."""

    def __init__(self, trips: BlockTrips, costs: BlockingCosts, is_free: Flags) -> None:
        """`is_free` has two rows: a trip has no forced next, and it has no forced previous."""
        self.trips = trips
        self.ending = np.flatnonzero(is_free[0])
        self.starting = np.flatnonzero(is_free[1])
        self.node_count = 2 * len(trips)
        self.arcs: list[Ints] = []
        """Arrays of shape (3, arcs): the tail, the head and the cost."""
        self.timelines: list[_Timeline] = []
        self._add_terminals(costs)
        for garage in range(len(trips.terminals.deadheads.garages)):
            self._add_garage(garage, costs)
        known = self.ending[is_free[1, trips.known_next[self.ending]]]
        known = known[trips.known_next[known] >= 0]
        after = trips.known_next[known]
        by_garage = trips.garage_seconds(known, after) + SHORTEST_GARAGE_STAY_SECONDS
        paid = np.minimum(trips.start[after] - trips.end[known], by_garage)
        seconds = paid.min(axis=0) - costs.kept_link_seconds
        stays_out = np.isinf(by_garage).all(axis=0)
        deadheads = stays_out * trips.deadhead_seconds(known, trips.first_terminal[after])
        self._add_arcs(known, len(trips) + after, seconds, deadheads)

    def _add_arcs(
        self,
        tails: Ints | int,
        heads: Ints | int,
        seconds: Floats | float,
        deadhead_seconds: Floats | float = 0.0,
    ) -> None:
        """Add arcs that cost some seconds of paid time, of which some are between terminals."""
        costs = UNITS_PER_SECOND * np.rint(seconds) + np.rint(deadhead_seconds)
        self.arcs.append(np.array(np.broadcast_arrays(tails, heads, costs), np.int64))

    def _add_timeline(
        self, rows: Ints, times: Floats, leaving_costs: Floats, *, is_paid: bool
    ) -> _Timeline:
        """Add a node for each time at which some trips leave, with arcs for waiting and leaving."""
        distinct, first, places = np.unique(times, return_index=True, return_inverse=True)
        timeline = _Timeline(self.node_count, distinct, rows[first])
        nodes = self.node_count + np.arange(len(distinct))
        self.node_count += len(distinct)
        self._add_arcs(nodes[:-1], nodes[1:], is_paid * np.diff(distinct))
        self._add_arcs(nodes[places], len(self.trips) + rows, leaving_costs)
        self.timelines.append(timeline)
        return timeline

    def _add_waits(self, arriving: Ints, leaving: Ints, extra_seconds: int) -> None:
        """Let the buses of some trips go on to some departures from one terminal."""
        trips = self.trips
        times = trips.start[leaving].astype(float)
        timeline = self._add_timeline(leaving, times, np.zeros(len(leaving)), is_paid=True)
        terminal = trips.first_terminal[leaving[:1]]
        ready = trips.ready_at(arriving, terminal)
        places = timeline.times.searchsorted(ready)
        in_time = places < len(timeline.times)
        arriving, places = arriving[in_time], places[in_time]
        # A bus that has time for a stay in the garage needs no other way to get there.
        stays_out = np.isinf(trips.garage_seconds(arriving, timeline.trips[places])).all(axis=0)
        arriving, places = arriving[stays_out], places[stays_out]
        gaps = timeline.times[places] - trips.end[arriving]
        deadheads = trips.deadhead_seconds(arriving, terminal)
        self._add_arcs(arriving, timeline.first_node + places, gaps + extra_seconds, deadheads)

    def _add_terminals(self, costs: BlockingCosts) -> None:
        """Add a timeline for each terminal and, if a change of line costs more, for each line."""
        trips = self.trips
        terminals = np.unique(trips.first_terminal[self.starting])
        ranks = trips.terminals.drive[:, terminals].argsort(axis=1).argsort(axis=1)
        is_in_reach = ranks < MOST_DEADHEAD_ARCS / len(trips)
        for column, terminal in enumerate(terminals.tolist()):
            leaving = self.starting[trips.first_terminal[self.starting] == terminal]
            arriving = self.ending[is_in_reach[trips.last_terminal[self.ending], column]]
            self._add_waits(arriving, leaving, costs.change_of_line_seconds)
            for line in np.unique(trips.line[leaving]) if costs.change_of_line_seconds else ():
                own = arriving[trips.line[arriving] == line]
                self._add_waits(own, leaving[trips.line[leaving] == line], 0)

    def _add_garage(self, garage: int, costs: BlockingCosts) -> None:
        """Add a garage's timeline, with an arc back to its start that each bus takes once."""
        trips = self.trips
        pull_out = trips.terminals.pull_out[garage, trips.first_terminal[self.starting]]
        times = trips.leaves_garage[garage, self.starting]
        leaving_costs = pull_out + SHORTEST_GARAGE_STAY_SECONDS
        timeline = self._add_timeline(self.starting, times, leaving_costs, is_paid=False)
        overnight = self.node_count
        self.node_count += 1
        self._add_arcs(np.array([overnight - 1]), overnight, 0)
        self._add_arcs(np.array([overnight]), timeline.first_node, costs.bus_seconds)
        pull_in = trips.terminals.pull_in[garage, trips.last_terminal[self.ending]]
        places = timeline.times.searchsorted(trips.ready_in_garage[garage, self.ending])
        self._add_arcs(self.ending, timeline.first_node + places, pull_in)

    def links(self) -> Ints:
        """Solve the flow, and give each trip's next trip, or -1."""
        count = len(self.trips)
        tails, heads, costs = np.hstack(self.arcs)
        solver = SimpleMinCostFlow()
        is_for_one_trip = (tails < count) | (heads < 2 * count)
        capacities = np.where(is_for_one_trip, 1, count)
        arcs = solver.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, costs)
        solver.set_nodes_supplies(self.ending, np.full(len(self.ending), 1))
        solver.set_nodes_supplies(count + self.starting, np.full(len(self.starting), -1))
        status = solver.solve()
        assert status == solver.OPTIMAL, status
        is_used = solver.flows(arcs) > 0
        return self._followed(tails[is_used], heads[is_used])

    def _followed(self, tails: Ints, heads: Ints) -> Ints:
        """Follow the buses along the arcs that carry any, first in and first out on a timeline."""
        count = len(self.trips)
        following = np.full(count, -1)
        is_direct = (tails < count) & (heads < 2 * count)
        following[tails[is_direct]] = heads[is_direct] - count
        arriving_at: dict[int, list[int]] = defaultdict(list)
        leaving_at: dict[int, list[int]] = defaultdict(list)
        for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
            if tail < count:
                arriving_at[head].append(tail)
            elif head < 2 * count:
                leaving_at[tail].append(head - count)
        for timeline in self.timelines:
            waiting: deque[int] = deque()
            for node in range(timeline.first_node, timeline.first_node + len(timeline.times)):
                waiting += arriving_at[node]
                # With no bus waiting, a trip takes one that has been in the garage overnight.
                for trip in leaving_at[node][: len(waiting)]:
                    following[waiting.popleft()] = trip
        return following


def next_trips(trips: BlockTrips, costs: BlockingCosts = LEAST_COST) -> Ints:
    """Block some trips, any of which may share a bus.

    Args:
        trips: The trips, with the deadheads between their terminals.
        costs: The cost of a bus, and any preference for today's links.

    Returns:
        By trip: the row of the trip that its bus runs next, or -1.
    """
    forced = np.flatnonzero(trips.must_follow & (trips.known_next >= 0))
    is_free = np.ones((2, len(trips)), bool)
    is_free[0, forced] = False
    is_free[1, trips.known_next[forced]] = False
    following = _TimeSpaceNetwork(trips, costs, is_free).links()
    following[forced] = trips.known_next[forced]
    return following


@dataclass(frozen=True, eq=False)
class Blocks:
    """Some trips in their blocks, and the paid time round each trip.

    platform = running + layover + deadhead + pull-out + pull-in. A bus that goes back to its garage
    between the peaks is not paid for while it is there.
    """

    trips: BlockTrips
    following: Ints
    """The trip that its bus runs next, or -1."""

    @cached_property
    def number(self) -> Ints:
        """Each trip's block, numbered from 0 in the order in which the buses set out."""
        numbers = [-1] * len(self.following)
        following = self.following.tolist()
        count = 0
        for trip in np.argsort(self.trips.start, kind="stable").tolist():
            if numbers[trip] < 0:
                numbers[trip] = count
                count += 1
            if following[trip] >= 0:
                numbers[following[trip]] = numbers[trip]
        return np.array(numbers, int)

    @cached_property
    def _stays_out_by_garage(self) -> Flags:
        """By garage and trip: the bus goes on to its next trip, and not back to that garage."""
        rows = np.arange(len(self.following))
        return (self.following >= 0) & np.isinf(self.trips.garage_seconds(rows, self.following))

    @cached_property
    def stays_out(self) -> Flags:
        """The bus goes on to its next trip with no pull-in."""
        return self._stays_out_by_garage[self.garage, np.arange(len(self.following))]

    @cached_property
    def leaves_garage(self) -> Flags:
        """The trip follows a pull-out."""
        return ~np.isin(np.arange(len(self.following)), self.following[self.stays_out])

    @cached_property
    def _by_garage(self) -> Floats:
        """By garage, kind of time and trip: the pull-out, layover, deadhead and pull-in."""
        trips = self.trips
        after = self.following
        is_linked = after >= 0
        pull_out = trips.terminals.pull_out[:, trips.first_terminal]
        pull_in = trips.terminals.pull_in[:, trips.last_terminal]
        gaps = trips.start[after] - trips.end
        stays_out = self._stays_out_by_garage
        deadheads = trips.deadhead_seconds(np.arange(len(trips)), trips.first_terminal[after])
        drive = np.minimum(deadheads, np.maximum(gaps, 0))
        pull_out[:, after[is_linked]] *= ~stays_out[:, is_linked]
        parts = pull_out, stays_out * (gaps - drive), stays_out * drive, ~stays_out * pull_in
        return np.stack(parts, axis=1)

    @cached_property
    def garage(self) -> Ints:
        """Each trip's garage. It is the one from which the trip's whole block costs least."""
        by_block = [np.bincount(self.number, own.sum(axis=0)) for own in self._by_garage]
        return np.asarray(np.argmin(by_block, axis=0)[self.number])

    @cached_property
    def paid_seconds(self) -> Floats:
        """Shape (4, trips): the pull-out before each trip, and what follows the trip.

        What follows is layover, a deadhead to another terminal, and a pull-in.
        """
        return np.asarray(self._by_garage[self.garage, :, np.arange(len(self.following))].T)


def under_way(start: Ints, end: Floats) -> tuple[Floats, Ints]:
    """List the moments at which a trip starts or ends, and how many are under way from each on."""
    times = np.concatenate([end, start])
    steps = np.repeat([-1, 1], len(start))
    order = np.argsort(times, kind="stable")
    last = np.diff(times[order], append=np.inf) > 0
    return times[order][last].astype(float), np.cumsum(steps[order])[last]
