"""What a day's timetable takes: hours, kilometres, buses and money."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import Day, Trips
from ..problem.model import Model
from ..problem.network import Line
from .blocks import (
    DEADHEAD_SECONDS_PER_METRE,
    SAME_TERMINAL_METRES,
    BlockTrips,
    deadhead_metres,
    next_trips,
    number_blocks,
    under_way,
)
from .trips import rest_seconds

# Lines share a fleet by the hours that they run within this time of its peak.
PEAK_SECONDS = 1800


class Resources(NamedTuple):
    """What a line takes in a window, in a day or, for a week's plan, in a year."""

    vehicle_hours: float
    """With layover."""
    running_hours: float
    km: float
    buses: float
    """Its share of the fleet."""
    bus_type: str = ""
    days: float = 1.0
    """For how many its buses are paid for."""

    def cost(self, model: Model) -> float:
        """Give its cost in money or, with no costs given, in hours of one of today's buses."""
        money = (
            model.cost_per_hour * self.vehicle_hours
            + model.cost_per_km * self.km
            + model.cost_per_bus * self.buses * self.days
        )
        return model.bus_type(self.bus_type).cost * (
            money if model.has_money else self.vehicle_hours
        )


def fleet_type(model: Model, name: str) -> str:
    """Name the type that a line's buses count as.

    Today's count as the type that is most like them.
    """
    return model.bus_type(name).name or model.types_to_choose[0].name


def other_rest_seconds(day: Day, model: Model) -> Floats:
    """Give the layover after each trip of the routes that have no line."""
    return 60 * model.layover_minutes + model.layover_share * day.other_trips.seconds


def block_trips_of(day: Day, trips: Trips, rests: Floats) -> BlockTrips:
    """Gather what chaining some trips into blocks must know.

    A link in today's blocks is believed while the bus has as long between the two trips as it has
    today. Two linked trips stay on one vehicle only if that time is unchanged.
    """
    is_todays = trips.source >= 0
    # A source of -1 picks the entry that is appended to each array.
    row_of = np.full(len(day.next_in_block) + 1, -1)
    row_of[trips.source[is_todays]] = np.flatnonzero(is_todays)
    next_today = row_of[np.append(day.next_in_block, -1)[trips.source]]
    shifts = trips.start - np.append(day.start_seconds, 0)[trips.source]
    added_seconds = shifts[next_today] - shifts
    return BlockTrips(
        start=trips.start,
        end=trips.start + trips.seconds,
        rest=rests,
        ends_m=trips.ends_m,
        known_next=np.where(added_seconds >= 0, next_today, -1),
        must_follow=np.append(day.is_linked, False)[trips.source] & (added_seconds == 0),
    )


@dataclass(frozen=True, eq=False)
class Operation:
    """The trips and blocks of all bus lines, even those that run only outside the periods."""

    day: Day
    model: Model
    lines: Sequence[Line]
    line_trips: Sequence[Trips]

    @cached_property
    def _bus_lines(self) -> list[int]:
        return [index for index, line in enumerate(self.lines) if line.mode == "bus"]

    @cached_property
    def trips(self) -> Trips:
        """Every bus trip. The other arrays here have one entry for each of them."""
        return Trips.joined(
            [*(self.line_trips[index] for index in self._bus_lines), self.day.other_trips]
        )

    @cached_property
    def line_of_trip(self) -> Ints:
        """The index of each trip's line, or -1 for a route that has no line."""
        counts = [
            *(len(self.line_trips[index]) for index in self._bus_lines),
            len(self.day.other_trips),
        ]
        return np.repeat([*self._bus_lines, -1], counts)

    @cached_property
    def type_of_trip(self) -> Ints:
        """The index of each trip's type of bus, in the model's `types_to_choose`."""
        names = [kind.name for kind in self.model.types_to_choose]
        kinds = [names.index(fleet_type(self.model, line.bus_type)) for line in self.lines]
        return np.array([*kinds, 0])[self.line_of_trip]

    @cached_property
    def cost_factor_of_trip(self) -> Floats:
        """The cost of each trip's type of bus, against today's."""
        return np.array([*(self.model.bus_type(line.bus_type).cost for line in self.lines), 1.0])[
            self.line_of_trip
        ]

    @cached_property
    def block_trips(self) -> BlockTrips:
        trips = self.trips
        day = self.day
        rests = [
            rest_seconds(self.lines[index], self.line_trips[index].seconds, self.model)
            for index in self._bus_lines
        ]
        rests.append(other_rest_seconds(day, self.model))
        return block_trips_of(day, trips, np.concatenate(rests))

    @cached_property
    def following(self) -> Ints:
        """For each trip, the trip that its bus runs next, or -1. Each type of bus is kept apart."""
        following = np.full(len(self.trips), -1)
        for kind in np.unique(self.type_of_trip).tolist():
            own = np.flatnonzero(self.type_of_trip == kind)
            following[own] = np.append(own, -1)[next_trips(self.block_trips[own])]
        return following

    @cached_property
    def blocks(self) -> Ints:
        return number_blocks(self.block_trips, self.following)

    @cached_property
    def buses(self) -> Counter[str]:
        """The blocks of each type of bus."""
        names = [kind.name for kind in self.model.types_to_choose]
        return Counter(names[kind] for kind in self.type_of_trip[self.following < 0].tolist())

    @cached_property
    def on_road(self) -> tuple[Floats, Ints]:
        """The moments at which the number of trips under way changes, and that number."""
        return under_way(self.block_trips.start, self.block_trips.end)

    @cached_property
    def on_road_by_period(self) -> list[int]:
        """The most trips under way at once in each period.

        The first and last take in the hours beyond them.
        """
        times, counts = self.on_road
        edges = [period.window[0] for period in self.day.periods] + [np.inf]
        for periods in self.day.periods_by_day:
            edges[periods[0]] = self.day.midnight_before(periods[0]) or -np.inf
        ends = np.append(times[1:], np.inf)
        return [
            int(counts[(times < end) & (ends > start)].max(initial=0))
            for start, end in pairwise(edges)
        ]

    @cached_property
    def times_run(self) -> Floats:
        """How often each trip counts in the totals."""
        return self.day.times_run(self.trips)

    @property
    def km(self) -> float:
        return float(self.times_run @ self.trips.km)

    @cached_property
    def hours_of_trip(self) -> Floats:
        """The running time and layover of each trip, as often as it runs."""
        return np.asarray(self.times_run * (self.trips.seconds + self.block_trips.rest) / 3600)

    @property
    def vehicle_hours(self) -> float:
        """The day's hours with layover, each weighted by the cost of its type of bus."""
        return float(self.hours_of_trip @ self.cost_factor_of_trip)

    @property
    def running_hours(self) -> float:
        return float(self.times_run @ self.trips.seconds / 3600)

    @property
    def deadhead_hours(self) -> float:
        """Empty running between terminals. Runs to and from a depot are not known."""
        day_numbers = self.day.day_of(self.trips.start)
        before = np.flatnonzero(
            (self.following >= 0) & (day_numbers[self.following] == day_numbers)
        )
        metres = deadhead_metres(self.block_trips, before, self.following[before])
        metres = np.where(metres > SAME_TERMINAL_METRES, metres, 0.0)
        return float(DEADHEAD_SECONDS_PER_METRE * self.times_run[before] @ metres / 3600)

    @cached_property
    def work(self) -> Mapping[int, Resources]:
        """What each bus line takes, by its index; and, under -1, what routes with no line take."""
        running_hours = self.times_run * self.trips.seconds / 3600
        km = self.times_run * self.trips.km
        by_trip = np.array([self.hours_of_trip, running_hours, km, self._buses_of_trip()])
        days = float(self.day.days_a_year.sum())
        types = {index: self.lines[index].bus_type for index in self._bus_lines} | {-1: ""}
        totals = {index: by_trip[:, self.line_of_trip == index].sum(axis=1) for index in types}
        return {at: Resources._make([*totals[at].tolist(), types[at], days]) for at in types}

    def _buses_of_trip(self) -> Floats:
        """Share each type's buses among its trips, by the time that each is busy near the peak."""
        start = self.block_trips.start
        busy_until = self.block_trips.end + self.block_trips.rest
        buses = np.zeros(len(start))
        for kind in np.unique(self.type_of_trip).tolist():
            own = self.type_of_trip == kind
            times, counts = under_way(start[own], busy_until[own])
            peak = times[counts.argmax()] + np.array([-PEAK_SECONDS, PEAK_SECONDS])
            seconds = own * (np.clip(busy_until, *peak) - np.clip(start, *peak))
            buses += self.buses[self.model.types_to_choose[kind].name] * seconds / seconds.sum()
        return buses

    @property
    def cost(self) -> float:
        return sum(work.cost(self.model) for work in self.work.values())
