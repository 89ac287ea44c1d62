"""What a day's timetable takes: hours, kilometres, buses and money."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import Day, Trips
from ..problem.model import Model
from ..problem.network import Line
from .blocks import (
    DEADHEAD_SECONDS_PER_METRE,
    SAME_TERMINAL_METRES,
    Duties,
    deadhead_metres,
    next_trips,
    number_blocks,
    under_way,
)
from .trips import rest_seconds


class Work(NamedTuple):
    """What a line takes in a day, or in a window."""

    vehicle_hours: float
    """With layover."""
    running_hours: float
    km: float
    buses: float
    """Its share of the fleet."""
    bus_type: str = ""

    def cost(self, model: Model) -> float:
        """In money or, where the model has no costs, in hours of one of today's buses."""
        money = model.cost_per_hour * self.vehicle_hours + model.cost_per_km * self.km + model.cost_per_bus * self.buses
        return model.bus_type(self.bus_type).cost * (money if model.has_money else self.vehicle_hours)


def fleet_type(model: Model, name: str) -> str:
    """Today's buses are counted as the type that is most like them."""
    return model.bus_type(name).name or model.types_to_choose[0].name


def other_rest_seconds(day: Day, model: Model) -> Floats:
    """Give the layover after each trip of the routes that have no line."""
    return 60 * model.layover_minutes + model.layover_share * day.other_trips.seconds


def duties_of(day: Day, trips: Trips, rests: Floats) -> Duties:
    """Gather what chaining some trips into blocks must know.

    A link in today's blocks is believed while the bus has as long between the two trips as it has today. Riders
    stay aboard only if that time is unchanged.
    """
    is_todays = trips.source >= 0
    row_of = np.full(len(day.next_in_block) + 1, -1)
    row_of[trips.source[is_todays]] = np.flatnonzero(is_todays)
    next_today = np.where(is_todays, row_of[day.next_in_block[trips.source]], -1)
    shifts = trips.start - day.start_seconds[trips.source]
    added_seconds = shifts[next_today] - shifts
    return Duties(
        start=trips.start,
        end=trips.start + trips.seconds,
        rest=rests,
        ends_m=trips.ends_m,
        known_next=np.where(added_seconds >= 0, next_today, -1),
        must_follow=is_todays & day.stays_aboard[trips.source] & (added_seconds == 0),
    )


@dataclass(frozen=True, eq=False)
class Operation:
    """Of all the bus lines, and of the routes that run only outside the periods. They share one fleet."""

    day: Day
    model: Model
    lines: Sequence[Line]
    line_trips: Sequence[Trips]

    @cached_property
    def _buses(self) -> list[int]:
        return [place for place, line in enumerate(self.lines) if line.mode == "bus"]

    @cached_property
    def runs(self) -> Trips:
        return Trips.joined([*(self.line_trips[place] for place in self._buses), self.day.other_trips])

    @cached_property
    def line_of_run(self) -> Ints:
        """-1 for a route that has no line."""
        counts = [*(len(self.line_trips[place]) for place in self._buses), len(self.day.other_trips)]
        return np.repeat([*self._buses, -1], counts)

    @cached_property
    def type_of_run(self) -> Ints:
        """Places in the model's `types_to_choose`."""
        names = [kind.name for kind in self.model.types_to_choose]
        kinds = [names.index(fleet_type(self.model, line.bus_type)) for line in self.lines]
        return np.array([*kinds, 0])[self.line_of_run]

    @cached_property
    def price_of_run(self) -> Floats:
        return np.array([*(self.model.bus_type(line.bus_type).cost for line in self.lines), 1.0])[self.line_of_run]

    @cached_property
    def duties(self) -> Duties:
        runs, day = self.runs, self.day
        rests = [rest_seconds(self.lines[place], self.line_trips[place].seconds, self.model) for place in self._buses]
        rests.append(other_rest_seconds(day, self.model))
        return duties_of(day, runs, np.concatenate(rests))

    def _chained(self, rows: Ints) -> Ints:
        """Each type of bus by itself. Trips that are not among the rows have no next."""
        following = np.full(len(self.runs), -1)
        for kind in np.unique(self.type_of_run[rows]).tolist():
            own = rows[self.type_of_run[rows] == kind]
            following[own] = np.append(own, -1)[next_trips(self.duties[own])]
        return following

    @cached_property
    def following(self) -> Ints:
        return self._chained(np.arange(len(self.runs)))

    @cached_property
    def blocks(self) -> Ints:
        return number_blocks(self.duties, self.following)

    def _count(self, last_trips: Ints) -> Counter[str]:
        return Counter(self.model.types_to_choose[kind].name for kind in self.type_of_run[last_trips].tolist())

    @cached_property
    def buses(self) -> Counter[str]:
        """By type."""
        return self._count(np.flatnonzero(self.following < 0))

    @cached_property
    def on_road(self) -> tuple[Floats, Ints]:
        return under_way(self.duties.start, self.duties.end)

    @cached_property
    def on_road_by_period(self) -> list[int]:
        """The first and the last take in the hours beyond them."""
        times, counts = self.on_road
        edges = [-np.inf, *(period.window[0] for period in self.day.periods[1:]), np.inf]
        ends = np.append(times[1:], np.inf)
        return [
            int(counts[(times < edges[at + 1]) & (ends > edges[at])].max(initial=0)) for at in range(len(edges) - 1)
        ]

    @cached_property
    def hours_of_run(self) -> Floats:
        return np.asarray((self.runs.seconds + self.duties.rest) / 3600)

    @property
    def vehicle_hours(self) -> float:
        """Each counts for the cost of its type of bus."""
        return float(self.hours_of_run @ self.price_of_run)

    @property
    def running_hours(self) -> float:
        return float(self.runs.seconds.sum() / 3600)

    @property
    def deadhead_hours(self) -> float:
        """Between terminals. Runs to and from a depot are not known."""
        before = np.flatnonzero(self.following >= 0)
        metres = deadhead_metres(self.duties, before, self.following[before])
        return float(DEADHEAD_SECONDS_PER_METRE * metres[metres > SAME_TERMINAL_METRES].sum() / 3600)

    @cached_property
    def work(self) -> Mapping[int, Work]:
        """By the places of the bus lines, and -1. A type's buses are shared by the hours that they run at its peak."""
        duties, buses = self.duties, np.zeros(len(self.runs))
        for kind, name in enumerate(one.name for one in self.model.types_to_choose):
            if (own := self.type_of_run == kind).any():
                busy_until = duties.end + duties.rest
                times, counts = under_way(duties.start[own], busy_until[own])
                peak = times[counts.argmax()]
                seconds = own * np.maximum(
                    np.minimum(busy_until, peak + 1800) - np.maximum(duties.start, peak - 1800), 0
                )
                buses += self.buses[name] * seconds / seconds.sum()
        columns = np.array([self.hours_of_run, self.runs.seconds / 3600, self.runs.km, buses])
        types = {place: self.lines[place].bus_type for place in self._buses} | {-1: ""}
        return {
            place: Work._make([*columns[:, self.line_of_run == place].sum(axis=1).tolist(), bus_type])
            for place, bus_type in types.items()
        }

    @property
    def cost(self) -> float:
        return sum(work.cost(self.model) for work in self.work.values())
