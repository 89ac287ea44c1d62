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
    LEAST_COST,
    LIKE_TODAYS,
    BlockingCosts,
    Blocks,
    BlockTrips,
    next_trips,
    under_way,
)
from .recovery import (
    block_trips_of,
    plain_rest_seconds,
    recovery_seconds,
    rest_seconds,
    usual_recovery_shares,
)

# Lines share a fleet by the hours that they run within this time of its peak.
PEAK_SECONDS = 1800
# A feed's own blocks are counted only if this share of its bus trips has a block_id.
LEAST_BLOCKED_SHARE = 0.9


class PlatformHours(NamedTuple):
    """The hours from pull-out to pull-in, by what the buses are doing."""

    running: float
    layover: float
    """With all standing time."""
    deadhead: float
    """Between terminals."""
    garage: float
    """Pull-outs and pull-ins."""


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
    platform_hours: float | None = None
    """Not known in a window, which has no whole blocks."""

    def cost(self, model: Model) -> float:
        """Give its cost in money or, with no costs given, in hours of one of today's buses."""
        paid_hours = self.vehicle_hours
        if model.counts_platform_hours and self.platform_hours is not None:
            paid_hours = self.platform_hours
        money = model.cost_per_hour * paid_hours + model.cost_per_km * self.km
        money += model.cost_per_bus * self.buses * self.days
        factor = model.bus_type(self.bus_type).cost
        return factor * (money if model.has_money else self.vehicle_hours)


def fleet_type(model: Model, name: str) -> str:
    """Name the type that a line's buses count as.

    Today's count as the type that is most like them.
    """
    return model.bus_type(name).name or model.types_to_choose[0].name


def fleet_number(day: Day, model: Model, line_name: str = "", bus_type: str = "") -> int:
    """Number the pool of buses that a line draws on. The routes that have no line have pool 0.

    Each type of bus is a pool, and so is each line that has its own buses today. The number modulo
    the count of types is the index of the type.
    """
    names = [kind.name for kind in model.types_to_choose]
    own_fleets = sorted(day.own_fleet_lines)
    pool = own_fleets.index(line_name) + 1 if line_name in own_fleets else 0
    return pool * len(names) + names.index(fleet_type(model, bus_type))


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
    def fleet_of_trip(self) -> Ints:
        """The `fleet_number` of each trip's line."""
        numbers = [fleet_number(self.day, self.model, one.name, one.bus_type) for one in self.lines]
        return np.array([*numbers, 0])[self.line_of_trip]

    @cached_property
    def type_of_trip(self) -> Ints:
        """The index of each trip's type of bus, in the model's `types_to_choose`."""
        return self.fleet_of_trip % len(self.model.types_to_choose)

    @cached_property
    def cost_factor_of_trip(self) -> Floats:
        """The cost of each trip's type of bus, against today's."""
        return np.array([*(self.model.bus_type(line.bus_type).cost for line in self.lines), 1.0])[
            self.line_of_trip
        ]

    @cached_property
    def rest_seconds(self) -> Floats:
        """The layover that vehicle-hours count after each trip."""
        own = ((self.lines[index], self.line_trips[index]) for index in self._bus_lines)
        rests = [rest_seconds(line, trips.seconds, self.model) for line, trips in own]
        return np.concatenate(
            [*rests, plain_rest_seconds(self.day.other_trips.seconds, self.model)]
        )

    @cached_property
    def block_trips(self) -> BlockTrips:
        """The trips, each with the rest that it needs: on a changed line, the usual recovery."""
        rests = self.rest_seconds.copy()
        for index in self._bus_lines:
            if not (line := self.lines[index]).is_unchanged:
                shares = usual_recovery_shares(self.day, self.model, line.name)
                own = recovery_seconds(line, self.line_trips[index], self.model, shares)
                rests[self.line_of_trip == index] = own
        return block_trips_of(self.day, self.model, self.trips, rests, self.line_of_trip)

    def _blocked(self, costs: BlockingCosts) -> Blocks:
        """Block the trips, each pool of buses by itself."""
        following = np.full(len(self.trips), -1)
        for fleet in np.unique(self.fleet_of_trip).tolist():
            own = np.flatnonzero(self.fleet_of_trip == fleet)
            following[own] = np.append(own, -1)[next_trips(self.block_trips[own], costs)]
        return Blocks(self.block_trips, following)

    @cached_property
    def least_cost_blocks(self) -> Blocks:
        """The blocks by which today's trips and a plan's are both costed."""
        return self._blocked(LEAST_COST)

    @cached_property
    def published_blocks(self) -> Blocks:
        """The blocks that are exported. They keep today's links, and mix few lines."""
        return self._blocked(LIKE_TODAYS)

    @cached_property
    def feeds_own_blocks(self) -> Blocks | None:
        """The blocks of today's feed, if these are today's trips and nearly all have a block."""
        today = self.day.today
        sources = self.trips.source
        if not all(line.is_unchanged for line in self.lines) or len(sources) != today.is_bus.sum():
            return None
        if today.has_block[sources].mean() < LEAST_BLOCKED_SHARE:
            return None
        return Blocks(self.block_trips, self.block_trips.known_next)

    def hours_in(self, blocks: Blocks) -> PlatformHours:
        """Add up the platform hours of some blocks of these trips."""
        pull_out, layover, deadhead, pull_in = (
            blocks.paid_seconds @ self.times_run / 3600
        ).tolist()
        return PlatformHours(self.running_hours, layover, deadhead, pull_out + pull_in)

    @property
    def own_hours(self) -> float:
        """The platform hours of the blocks in this timetable's own feed: today's, or the export."""
        return sum(self.hours_in(self.feeds_own_blocks or self.published_blocks))

    @cached_property
    def platform_hours_of_trip(self) -> Floats:
        """Each trip's running time, with its pull-out and all that is paid until the next trip."""
        seconds = self.trips.seconds + self.least_cost_blocks.paid_seconds.sum(axis=0)
        return np.asarray(self.times_run * seconds / 3600)

    @property
    def platform_hours(self) -> float:
        """The hours from pull-out to pull-in, each weighted by the cost of its type of bus."""
        return float(self.platform_hours_of_trip @ self.cost_factor_of_trip)

    @cached_property
    def buses(self) -> Counter[str]:
        """The blocks of each type of bus."""
        names = [kind.name for kind in self.model.types_to_choose]
        last_trips = self.least_cost_blocks.following < 0
        return Counter(names[kind] for kind in self.type_of_trip[last_trips].tolist())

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
        return np.asarray(self.times_run * (self.trips.seconds + self.rest_seconds) / 3600)

    @property
    def vehicle_hours(self) -> float:
        """The day's hours with layover, each weighted by the cost of its type of bus."""
        return float(self.hours_of_trip @ self.cost_factor_of_trip)

    @property
    def running_hours(self) -> float:
        return float(self.times_run @ self.trips.seconds / 3600)

    @cached_property
    def work(self) -> Mapping[int, Resources]:
        """What each bus line takes, by its index; and, under -1, what routes with no line take."""
        running_hours = self.times_run * self.trips.seconds / 3600
        km = self.times_run * self.trips.km
        by_trip = np.array([self.hours_of_trip, running_hours, km, self._buses_of_trip()])
        days = float(self.day.days_a_year.sum())
        types = {index: self.lines[index].bus_type for index in self._bus_lines} | {-1: ""}
        work = {}
        for index, bus_type in types.items():
            own = self.line_of_trip == index
            platform_hours = float(self.platform_hours_of_trip[own].sum())
            totals = by_trip[:, own].sum(axis=1).tolist()
            work[index] = Resources._make([*totals, bus_type, days, platform_hours])
        return work

    def _buses_of_trip(self) -> Floats:
        """Share each type's buses among its trips, by the time that each is busy near the peak."""
        start = self.block_trips.start
        busy_until = self.block_trips.end + self.rest_seconds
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
