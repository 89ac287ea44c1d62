"""When a changed line runs: its span in each period, and its headways where only one is given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from ..arrays import Ints
from ..problem.day import OUTSIDE
from ..problem.limits import CLOCK_FACE_MINUTES
from ..problem.network import Line, Service, Way
from .periods import Periods


@dataclass(frozen=True, eq=False)
class Span:
    """A line, and the periods in which it runs. It starts no later than its namesake today, and ends no earlier."""

    periods: Periods
    line: Line
    running: tuple[bool, ...]

    def _directions(self, number: int) -> set[int]:
        if not (0 <= number < len(self.running) and self.running[number]):
            return set()
        return {self.line.patterns[place].direction for place in self.periods.patterns_of(self.line, number)}

    def _times_today(self, direction: int, number: int) -> Ints:
        """Of either direction, where today's line has none that way."""
        if (runs := self.periods.day.trips_today.get(self.line.name)) is None:
            return np.zeros(0, int)
        runs = runs[runs.period == number]
        one_way = runs.start[runs.direction == direction]
        return one_way if len(one_way) or self.line.on_todays_streets else runs.start

    def service(self, number: int, headway_minutes: float) -> Service:
        ways = (
            self._way(direction, number, round(60 * headway_minutes)) for direction in sorted(self._directions(number))
        )
        return Service(headway_minutes, tuple(ways))

    def _way(self, direction: int, number: int, headway: int) -> Way:
        """Whatever its phase, one bus leaves in the first headway and one in the last."""
        (start, end), times = self.periods.day.periods[number].window, self._times_today(direction, number)
        beyond, is_last = self._times_today(direction, OUTSIDE), number == len(self.running) - 1
        opens = direction not in self._directions(number - 1) and not (number == 0 and (beyond < start).any())
        closes = direction not in self._directions(number + 1) and not (is_last and (beyond >= end).any())
        if opens:
            start = (
                max(int(times.min()) // 60 * 60 - headway + 1, 0)
                if len(times)
                else max(start, self.periods.service_span[0])
            )
        if closes:
            end = min(end, self.periods.service_span[1] + 1)
            if len(times):
                end = 60 * ceil(int(times.max()) / 60) + headway
        return Way(direction, start, max(end, start + headway * (opens or closes)))


def nearest_headway(minutes: float, allowed: Sequence[float]) -> float:
    return min(allowed, key=lambda one: abs(log(one / minutes)))


def with_headways(periods: Periods, line: Line, headways: Sequence[float | None]) -> Line:
    """One for each period, or None. Where a line has today's streets and today's headway, it keeps today's trips."""
    span = Span(periods, line, tuple(headway is not None for headway in headways))
    today = periods.day.services_today(line.name) if line.on_todays_streets else [None] * len(periods)

    def service(number: int, headway: float) -> Service:
        own = today[number]
        return own if own and abs(own.headway_minutes - headway) < 1e-3 else span.service(number, headway)

    services = (None if headway is None else service(number, headway) for number, headway in enumerate(headways))
    return periods.with_services(line, tuple(services))


def usual_headways(periods: Periods, name: str) -> list[float | None]:
    """A line's own today. For a new name, figures in proportion to the mean headway of today's buses."""
    if name in periods.day.trips_today:
        return [service and service.headway_minutes for service in periods.day.services_today(name)]
    rates = [
        sum(line.buses_per_hour or 0 for line in one.lines_today if line.mode == "bus") for one in periods.instances
    ]
    return [max(rates) / rate if rate else None for rate in rates]


def scaled_headways(usual: Sequence[float | None], shortest_minutes: float) -> list[float | None]:
    """The shortest as given, and the others in proportion, rounded, and no longer than an hour unless they were."""
    least = min(filter(None, usual))
    if abs(least - shortest_minutes) < 1e-3:
        return list(usual)

    def scaled(headway: float) -> float:
        allowed = [one for one in (*CLOCK_FACE_MINUTES, max(headway, 60.0)) if one > shortest_minutes]
        return nearest_headway(shortest_minutes * headway / least, [shortest_minutes, *allowed])

    return [headway and scaled(headway) for headway in usual]


def through_the_day(periods: Periods, line: Line) -> Line:
    """A line with one frequency runs at that in its busiest period, and follows today's service in the others."""
    if line.services:
        return line
    headways = scaled_headways(usual_headways(periods, line.name), line.headway_minutes)
    return with_headways(periods, replace(line, timetabled=False), headways)
