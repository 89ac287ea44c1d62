"""A line's trips through the day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import OUTSIDE, PatternGeometry, Trips
from ..problem.network import BOARD, DirectionTimes, Layover, Line, Service
from .beyond_window import following_todays_profile, shifted_all_day
from .periods import Periods

# A line runs on from one period into the next if no longer than this passes between its trips.
LONGEST_GAP_SECONDS = 80 * 60


class Span(NamedTuple):
    """When one direction of a line must start, until when it must run, and in which periods."""

    first: int
    first_period: int
    last: int
    last_period: int


def departures(way: DirectionTimes, headway_minutes: float) -> Ints:
    """List when a direction's buses leave.

    They leave on whole minutes, so a headway of 7.5 is 7 and 8 in turn.
    """
    if way.departures:
        return np.array(way.departures)
    headway = round(60 * headway_minutes)
    starts = np.arange(way.start + ((way.phase or 0) - way.start) % headway, way.end, headway)
    return starts // 60 * 60 if headway >= 120 else starts


def starts_one_way(trips: Trips, direction: int) -> Ints:
    """List one direction's departures in order or, if it has none, every direction's."""
    one_way = trips.start[trips.direction == direction]
    return np.sort(one_way if len(one_way) else trips.start)


def whole_seconds(run_minutes: float) -> int:
    """Round a running time down, so that rounding never calls for another bus."""
    return max(int(60 * run_minutes + 1e-6), 1)


def rest_seconds(line: Line, run_seconds: Floats, model: Layover) -> Floats:
    """Give the time that a bus needs after each trip: its layover, and the loop that turns it."""
    fixed = model.layover_after(0.0)
    turning = line.empty_minutes / sum(pattern.share for pattern in line.patterns)
    return np.asarray(60 * (fixed + turning) + run_seconds * (model.layover_after(1.0) - fixed))


@lru_cache(4096)
def in_turn(shares: tuple[float, ...], count: int) -> Ints:
    """Choose the pattern of each departure.

    Patterns take turns by their shares, and the main one runs the last.
    """
    owed = np.zeros(len(shares))
    chosen = np.zeros(count, int)
    for index in range(count if len(shares) > 1 else 0):
        owed += np.divide(shares, sum(shares))
        chosen[index] = owed.argmax()
        owed[chosen[index]] -= 1
    return chosen[::-1]


class TripMaker:
    """Makes the trips of one line from its services.

    Args:
        periods: The day, with each period's running times.
        line: The line's patterns. Its own services are not used.
        geometry: By pattern, a guess at the streets and stops. By default the real ones.
        earlier_seconds: How much earlier than today the line's last trips may leave.
    """

    def __init__(
        self,
        periods: Periods,
        line: Line,
        geometry: Sequence[PatternGeometry] | None = None,
        earlier_seconds: int = 0,
    ) -> None:
        self.earlier_seconds = earlier_seconds
        self.periods = periods
        self.line = line
        self.today = periods.day.trips_today.get(line.name)
        self.geometry = geometry or periods.day.geometry(line)
        self._timed: dict[int, Line] = {}

    def timed(self, number: int) -> Line:
        """Give the line with a period's patterns and running times."""
        if number not in self._timed:
            self._timed[number] = self.periods.timed(self.line, number)
        return self._timed[number]

    @cached_property
    def spans(self) -> dict[tuple[int, int], Span]:
        """By type of day and direction: how early and how late today's line of this name runs."""
        if self.today is None:
            return {}
        directions = sorted(self.line.directions)
        own_direction = np.where(
            np.isin(self.today.direction, directions), self.today.direction, directions[0]
        )
        day_numbers = self.periods.day.day_of(self.today.start)
        spans = {}
        for day_number, direction in set(
            zip(day_numbers.tolist(), own_direction.tolist(), strict=True)
        ):
            trips = self.today[(day_numbers == day_number) & (own_direction == direction)]
            first = trips.start.argmin()
            last = trips.start.argmax()
            latest = int(trips.start[last]) - self.earlier_seconds
            spans[day_number, direction] = Span(
                int(trips.start[first]), trips.period[first], latest, trips.period[last]
            )
        return spans

    def span_of(self, number: int, direction: int) -> Span | None:
        """Give one direction's span today, on the type of day that a period belongs to."""
        return self.spans.get((self.periods.day.day_of_period[number], direction))

    def directions(self, number: int) -> list[int]:
        """List the directions in which the line runs, or would run, in a period."""
        return sorted(self.timed(number).directions)

    def at(self, number: int, direction: int, starts: Ints) -> Trips:
        """Make trips that leave at these times, with a period's running times in whole seconds."""
        pairs = zip(
            self.periods.patterns_of(self.line, number), self.timed(number).patterns, strict=True
        )
        own = [(index, pattern) for index, pattern in pairs if pattern.direction == direction]
        turns = in_turn(tuple(pattern.share for _, pattern in own), len(starts))
        return Trips(
            start=starts,
            seconds=np.array([whole_seconds(pattern.run_minutes) for _, pattern in own], float)[
                turns
            ],
            km=np.array([self.geometry[index].km for index, _ in own])[turns],
            ends_m=np.array([self.geometry[index].ends_m for index, _ in own])[turns],
            pattern=np.array([index for index, _ in own])[turns],
            direction=np.full(len(starts), direction),
            period=np.full(len(starts), number),
            source=np.full(len(starts), -1),
        )

    def during(self, number: int, service: Service) -> list[Trips]:
        """Make the trips of one period."""
        if service.is_even:
            return [
                self.at(number, way.direction, departures(way, service.headway_minutes))
                for way in service.directions
            ]
        assert self.today is not None
        trips = self.today[self.today.period == number]
        if service.shifts_seconds:
            trips = replace(trips, start=trips.start + service.shifts_seconds)
        return [trips]

    def outside(self, services: Sequence[Service | None]) -> list[Trips]:
        """Make the trips before and after the periods, which leave as today's line does."""
        if self.periods.day.is_window and services[0]:
            return self._beyond_window(services[0])
        if self.today is None:
            return []
        day = self.periods.day
        trips = self.today[self.today.period == OUTSIDE]
        if not len(trips):
            return []
        return [
            part
            for day_number, numbers in enumerate(day.periods_by_day)
            for part in self._outside_one_day(day.trips_on(day_number, trips), numbers, services)
        ]

    def _outside_one_day(
        self, trips: Trips, numbers: range, services: Sequence[Service | None]
    ) -> list[Trips]:
        """Make the trips before and after the periods of one type of day.

        `trips` are those that today's line runs then, and `numbers` are the day's periods.
        """
        ran_today = [self.line.name in self.periods.lines_today[number] for number in numbers]
        is_dropped = any(ran_today) and not any(services[number] for number in numbers)
        if is_dropped or not len(trips):
            return []
        is_early = trips.start < self.periods.day.periods[numbers[0]].window[0]
        ends_early = ran_today[-1] and not services[numbers[-1]]
        if self.line.on_todays_streets:
            return [trips[is_early] if ends_early else trips]
        parts = []
        directions = sorted(self.line.directions)
        early = trips[is_early]
        late = trips[~is_early & (not ends_early)]
        for number, own in ((numbers[0], early), (numbers[-1], late)):
            ways = np.where(np.isin(own.direction, directions), own.direction, directions[0])
            parts += [
                self._outside_at(number, way, np.unique(own.start[ways == way]))
                for way in directions
            ]
        return parts

    def _outside_at(self, number: int, direction: int, starts: Ints) -> Trips:
        return replace(self.at(number, direction, starts), period=np.full(len(starts), OUTSIDE))

    def _beyond_window(self, service: Service) -> list[Trips]:
        """Carry a window's change through the rest of the day."""
        if not service.is_even:
            assert self.today is not None
            moved = shifted_all_day(self.today, service)
            return [moved[moved.period == OUTSIDE]]
        window = self.periods.day.periods[0].window
        parts = []
        for way in service.directions:
            inside = departures(way, service.headway_minutes)
            if self.today is None:
                model = self.periods.bus_departures
            else:
                model = starts_one_way(self.today, way.direction)
            parts.append(
                self._outside_at(0, way.direction, following_todays_profile(inside, model, window))
            )
        if self.today is not None and self.line.on_todays_streets:
            # Such as the way home of a line that runs one way in the peak.
            parts.append(
                self.today[
                    ~np.isin(self.today.direction, [way.direction for way in service.directions])
                ]
            )
        return parts

    def all_day(self, services: Sequence[Service | None], *, beyond_periods: bool = True) -> Trips:
        """Make the trips of every period and, with `beyond_periods`, those before and after."""
        parts = [
            trips
            for number, one in enumerate(services)
            if one
            for trips in self.during(number, one)
        ]
        return Trips.joined([*parts, *(self.outside(services) if beyond_periods else ())])

    def last_visits(self, trips: Trips) -> tuple[list[str], Floats]:
        """List the stops at which some of the line's trips can be boarded, and how late.

        A stop is listed once for each pattern and type of day.
        """
        kinds = self.periods.day.day_of(trips.start) * len(self.geometry) + trips.pattern
        stop_ids: list[str] = []
        times = [np.zeros(0)]
        for kind in np.unique(kinds).tolist():
            rows = np.flatnonzero(kinds == kind)
            last = rows[trips.start[rows].argmax()]
            geometry = self.geometry[trips.pattern[last]]
            boards = np.flatnonzero(np.array(geometry.access[:-1]) & BOARD)
            stop_ids += [geometry.stop_ids[index] for index in boards.tolist()]
            times.append(trips.start[last] + geometry.time_shares[boards] * trips.seconds[last])
        return stop_ids, np.concatenate(times)
