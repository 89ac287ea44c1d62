"""When a changed line runs: its span in each period, and its headways where only one is given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from ..arrays import Ints
from ..problem.day import OUTSIDE
from ..problem.limits import CLOCK_FACE_MINUTES
from ..problem.network import DirectionTimes, Line, Service
from .periods import Periods


@dataclass(frozen=True, eq=False)
class RunningPeriods:
    """A line, and the periods in which it runs.

    It starts no later than its namesake today, and ends no earlier.
    """

    periods: Periods
    line: Line
    running: tuple[bool, ...]

    def _directions(self, number: int) -> set[int]:
        if not self.running[number]:
            return set()
        return {
            self.line.patterns[index].direction
            for index in self.periods.patterns_of(self.line, number)
        }

    def _times_today(self, direction: int, number: int) -> Ints:
        """List today's departures in a period.

        A redrawn line takes either direction's, if today's has none this way.
        """
        if (trips := self.periods.day.trips_today.get(self.line.name)) is None:
            return np.zeros(0, int)
        trips = trips[trips.period == number]
        one_way = trips.start[trips.direction == direction]
        return one_way if len(one_way) or self.line.on_todays_streets else trips.start

    def service(self, number: int, headway_minutes: float) -> Service:
        """Make an even service for one period."""
        ways = (
            self._direction_times(direction, number, round(60 * headway_minutes))
            for direction in sorted(self._directions(number))
        )
        return Service(headway_minutes, tuple(ways))

    def _direction_times(self, direction: int, number: int, headway_seconds: int) -> DirectionTimes:
        """Bound one direction's departures.

        Whatever their phase, they then span today's first and last trips.
        """
        start, end = self.periods.day.periods[number].window
        times_today = self._times_today(direction, number)
        day = self.periods.day
        same_day = day.same_day(number)
        outside = self._times_today(direction, OUTSIDE)
        outside = outside[day.day_of(outside) == day.day_of_period[number]]
        if number == same_day[0]:
            runs_earlier = bool((outside < start).any())
        else:
            runs_earlier = direction in self._directions(number - 1)
        if number == same_day[-1]:
            runs_later = bool((outside >= end).any())
        else:
            runs_later = direction in self._directions(number + 1)
        first_of_day, last_of_day = self.periods.service_spans[number]
        if not runs_earlier:
            start = max(start, first_of_day)
            if len(times_today):
                first_minute = int(times_today.min()) // 60
                start = max(60 * first_minute - headway_seconds + 1, day.midnight_before(number))
        if not runs_later:
            end = min(end, last_of_day + 1)
            if len(times_today):
                last_minute = ceil(int(times_today.max()) / 60)
                end = 60 * last_minute + headway_seconds
        shortest_seconds = 0 if runs_earlier and runs_later else headway_seconds
        return DirectionTimes(direction, start, max(end, start + shortest_seconds))


def nearest_headway(minutes: float, allowed: Sequence[float]) -> float:
    """Choose the allowed headway that is nearest, by ratio."""
    return min(allowed, key=lambda one: abs(log(one / minutes)))


def with_headways(periods: Periods, line: Line, headways: Sequence[float | None]) -> Line:
    """Give a line a headway, or None, for each period.

    With today's streets and headway, it keeps today's trips.
    """
    span = RunningPeriods(periods, line, tuple(headway is not None for headway in headways))
    today = (
        periods.day.services_today(line.name) if line.on_todays_streets else [None] * len(periods)
    )

    def service(number: int, headway: float) -> Service:
        own = today[number]
        if own and abs(own.headway_minutes - headway) < 1e-3:
            return own
        return span.service(number, headway)

    services = (
        None if headway is None else service(number, headway)
        for number, headway in enumerate(headways)
    )
    return periods.with_services(line, tuple(services))


def usual_headways(periods: Periods, name: str) -> list[float | None]:
    """Give a line's headways today.

    For a new name, give figures in proportion to those of all today's buses.
    """
    if name in periods.day.trips_today:
        return [service and service.headway_minutes for service in periods.day.services_today(name)]
    rates = [
        sum(line.buses_per_hour or 0 for line in one.lines_today if line.mode == "bus")
        for one in periods.instances
    ]
    return [max(rates) / rate if rate else None for rate in rates]


def scaled_headways(usual: Sequence[float | None], shortest_minutes: float) -> list[float | None]:
    """Scale headways to a given shortest, and round the others.

    None becomes longer than an hour unless it was.
    """
    least = min(filter(None, usual))
    if abs(least - shortest_minutes) < 1e-3:
        return list(usual)

    def scaled(headway: float) -> float:
        allowed = [
            one for one in (*CLOCK_FACE_MINUTES, max(headway, 60.0)) if one > shortest_minutes
        ]
        return nearest_headway(shortest_minutes * headway / least, [shortest_minutes, *allowed])

    return [headway and scaled(headway) for headway in usual]


def through_the_day(periods: Periods, line: Line) -> Line:
    """Spread one frequency over a day.

    The line runs at it in its busiest period, and follows today's rise and fall in the others.
    """
    if line.services:
        return line
    headways = scaled_headways(usual_headways(periods, line.name), line.headway_minutes)
    return with_headways(periods, replace(line, timetabled=False), headways)
