"""Laying out a line's departures at even headways, so that they join smoothly through the day.

Periods that follow each other at even headways form a *run*. Each direction of a run has one
phase, and its buses pass the reference stop at that phase plus whole headways. So a line that
passes at 08:10 and 08:25 every 15 minutes passes at 09:10 and 09:40 when it drops to every 30.

A line's first trip of the day leaves no later than it does today, and its last trip no earlier.
All times here are reference times, in seconds, unless they are called starts.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby
from math import ceil
from typing import NamedTuple

import numpy as np

from ..problem.day import OUTSIDE
from ..problem.network import DirectionTimes, Service
from .reference_stops import ODD_SHARE, reference_stops_of
from .trips import LONGEST_GAP_SECONDS, TripMaker, shortest_break_seconds, starts_one_way

Services = tuple[Service | None, ...]
# Where two headways do not divide each other, the earlier runs on for at most this many trips until
# the two meet. If they have not met by then, the later headway takes a new phase.
MOST_TRIPS_TO_JOIN = 4
MOST_TRIPS_TO_KEEP_SPAN = 4
MOST_RUNS_REMEMBERED = 5000
HOUR_SECONDS = 3600


class Span(NamedTuple):
    """When one direction of a line must start, until when it must run, and in which periods."""

    first: int
    first_period: int
    last: int
    last_period: int


class _Part(NamedTuple):
    """One period of a run."""

    period: int
    headway: int
    start: int
    end: int


class _Neighbour(NamedTuple):
    """The nearest of today's trips beside a run, and the headway that it is part of."""

    time: int
    headway: int


class _Run(NamedTuple):
    """All that decides the departures of one direction of a run."""

    direction: int
    phase: int
    parts: tuple[_Part, ...]
    before: _Neighbour | None
    after: _Neighbour | None


def _next_on_phase(earliest: float, phase: int, headway: int) -> int:
    return phase + headway * ceil((earliest - phase) / headway)


def _after_trip(last: _Neighbour, part: _Part, phase: int, least_share: float) -> int | None:
    """Find a part's first time, with a gap between the two headways. None if there is none."""
    shorter, longer = sorted((last.headway, part.headway))
    earliest = last.time + least_share * shorter
    for bound in (max(earliest, part.start), earliest):
        if (first := _next_on_phase(bound, phase, part.headway)) - last.time <= longer:
            return first
    return None


def _times_of(run: _Run) -> list[list[int]]:
    """List a run's times by part, with a smooth join between each two parts, and at either end."""
    phase = run.phase
    by_part: list[list[int]] = []
    for place, part in enumerate(run.parts):
        first: int | None = _next_on_phase(part.start, phase, part.headway)
        if place and run.parts[place - 1].end >= part.start:
            earlier = run.parts[place - 1].headway
            running_on = [by_part[-1][-1] + trip * earlier for trip in range(MOST_TRIPS_TO_JOIN)]
            for count, time in enumerate(running_on):
                if (first := _after_trip(_Neighbour(time, earlier), part, phase, 1)) is not None:
                    by_part[-1] += running_on[1 : count + 1]
                    break
            else:
                first = phase = running_on[0] + part.headway
        elif not place and run.before:
            earliest = run.before.time + part.headway
            first = _after_trip(run.before, part, phase, 1 - ODD_SHARE)
            first = _next_on_phase(earliest, phase, part.headway) if first is None else first
        assert first is not None
        by_part.append(list(range(first, max(part.end, first + 1), part.headway)))
    if run.after:
        times = by_part[-1]
        headway = run.parts[-1].headway
        shorter, longer = sorted((headway, run.after.headway))
        latest = run.after.time - (1 - ODD_SHARE) * shorter
        while len(times) > 1 and times[-1] > latest:
            times.pop()
        while run.after.time - times[-1] > longer and times[-1] + headway <= latest:
            times.append(times[-1] + headway)
    return by_part


class _TodaysDirection(NamedTuple):
    """One direction of today's line, in order of reference time. The lists are by trip."""

    times: list[int]
    starts: list[int]
    periods: list[int]
    patterns: list[int]


class HeadwayLayout:
    """Chooses the departures of one line's even services.

    Args:
        maker: Makes the line's trips.
        earlier_seconds: How much earlier than today the line's last trips may leave.
        longest_gap_seconds: No first or last trip is moved so as to leave a longer gap than this.
    """

    def __init__(
        self, maker: TripMaker, earlier_seconds: int = 0, longest_gap_seconds: float = HOUR_SECONDS
    ) -> None:
        self.maker = maker
        self.day = maker.periods.day
        self.earlier_seconds = earlier_seconds
        self.longest_gap_seconds = min(longest_gap_seconds, HOUR_SECONDS)
        self.reference = reference_stops_of(maker)
        self._todays: dict[tuple[int, bool], _TodaysDirection] = {}
        self._laid_out: dict[_Run, list[DirectionTimes]] = {}

    @cached_property
    def spans(self) -> dict[tuple[int, int], Span]:
        """By type of day and direction: how early and how late today's line of this name starts."""
        today = self.maker.today
        if today is None:
            return {}
        spans = {}
        directions = sorted(self.maker.line.directions)
        ways = np.where(np.isin(today.direction, directions), today.direction, directions[0])
        day_numbers = self.day.day_of(today.start)
        for day_number, direction in set(zip(day_numbers.tolist(), ways.tolist(), strict=True)):
            rows = np.flatnonzero((day_numbers == day_number) & (ways == direction))
            first, last = rows[today.start[rows].argmin()], rows[today.start[rows].argmax()]
            latest = int(today.start[last]) - self.earlier_seconds
            spans[day_number, direction] = Span(
                int(today.start[first]), int(today.period[first]), latest, int(today.period[last])
            )
        return spans

    def span_of(self, number: int, direction: int) -> Span | None:
        """Give one direction's span today, on the type of day that a period belongs to."""
        return self.spans.get((self.day.day_of_period[number], direction))

    def todays(self, direction: int, *, special: bool = False) -> _TodaysDirection:
        """List today's usual trips in one direction or, if asked, its special trips."""
        if (direction, special) not in self._todays:
            columns: list[list[int]] = [[], [], [], []]
            if (stops := self.reference.today) and (today := self.maker.today) is not None:
                is_special = self.maker.periods.special_trips(self.maker.line.name)
                trips = today[(today.direction == direction) & (is_special == special)]
                table = np.array([stops.times(trips), trips.start, trips.period, trips.pattern])
                columns = table[:, np.argsort(table[0], kind="stable")].tolist()
            self._todays[direction, special] = _TodaysDirection(*columns)
        return self._todays[direction, special]

    def service(
        self,
        number: int,
        headway_minutes: float,
        phases: Mapping[int, int],
        like: Service | None = None,
    ) -> Service:
        """Make an even service for one period. `laid_out` must then give it its departures.

        Args:
            number: The period.
            headway_minutes: The headway.
            phases: By direction, one reference time at which a bus is to run.
            like: Where this service runs to an edge of the period, so does the new service.
        """
        window = self.day.periods[number].window
        earlier_ways = {way.direction: way for way in like.directions} if like else {}
        ways = []
        for direction in self.maker.directions(number):
            start, end = self._hours_of_service(number, direction, round(60 * headway_minutes))
            if earlier := earlier_ways.get(direction):
                start = min(start, window[0]) if earlier.start == window[0] else start
                end = max(end, window[1]) if earlier.end == window[1] else end
            ways.append(DirectionTimes(direction, start, end, phases.get(direction, start)))
        return Service(headway_minutes, tuple(ways))

    def _hours_of_service(self, number: int, direction: int, headway: int) -> tuple[int, int]:
        """Give the whole period, unless today's line starts or stops within it.

        In that case, give half a headway beyond its trips. A direction that has no trips in the
        period today goes by the line's other direction.
        """
        start, end = self.day.periods[number].window
        today = self.todays(direction)
        times = today.times
        rows = [row for row, period in enumerate(today.periods) if period == number]
        if not rows and self.maker.today is not None:
            times = starts_one_way(self.maker.today, -1).tolist()
            rows = list(range(bisect_left(times, start), bisect_left(times, end)))
        if not rows:
            opens, closes = self.maker.periods.service_spans[number]
            return max(start, opens), min(end, closes + 1)
        first, last = rows[0], rows[-1]
        break_seconds = shortest_break_seconds(np.array(times))
        if first == 0 or times[first] - times[first - 1] > break_seconds:
            start = max(times[first] - headway // 2, self.day.midnight_before(number))
        if last + 1 == len(times) or times[last + 1] - times[last] > break_seconds:
            end = times[last] + headway // 2
        return start, end

    def laid_out(self, services: Services, changed: Sequence[int] = ()) -> Services:
        """Give every even service its departures.

        Args:
            services: By period. Any departures that they have are replaced.
            changed: Some periods. A run takes its phase from the first of these that it has, or
                else from its own first period.
        """
        ways: dict[int, list[DirectionTimes]] = {}
        for direction in sorted(self.maker.line.directions):
            for run in self._runs(services, direction, changed):
                if run not in self._laid_out:
                    if len(self._laid_out) > MOST_RUNS_REMEMBERED:
                        self._laid_out = {}
                    self._laid_out[run] = self._ways_of(run)
                laid_out = self._laid_out.get(run) or self._ways_of(run)
                for part, way in zip(run.parts, laid_out, strict=True):
                    ways.setdefault(part.period, []).append(way)
        return tuple(
            service._replace(directions=tuple(ways[number]))
            if service and number in ways
            else service
            for number, service in enumerate(services)
        )

    def _runs(self, services: Services, direction: int, changed: Sequence[int]) -> list[_Run]:
        own: dict[int, tuple[_Part, int]] = {}
        for number, service in enumerate(services):
            for way in service.directions if service else ():
                if service and way.direction == direction:
                    part = _Part(number, round(60 * service.headway_minutes), way.start, way.end)
                    own[number] = part, (way.phase or 0) // 60 * 60
        runs = []
        by_run = groupby(enumerate(own), lambda at: (at[1] - at[0], self.day.day_of_period[at[1]]))
        for _, group in by_run:
            numbers = [number for _, number in group]
            phase = own[next((one for one in changed if one in numbers), numbers[0])][1]
            parts = tuple(own[number][0] for number in numbers)
            before = self._neighbour(services, direction, parts[0], -1)
            after = self._neighbour(services, direction, parts[-1], 1)
            runs.append(_Run(direction, phase, parts, before, after))
        return runs

    def _neighbour(
        self, services: Services, direction: int, part: _Part, side: int
    ) -> _Neighbour | None:
        """Find today's trip that runs just before a part (side -1), or just after it (side 1)."""
        number = part.period + side
        edge = part.start if side < 0 else part.end
        if self.day.is_window:
            return None
        if number not in self.day.same_day(part.period):
            today = self.todays(direction)
            on_new_streets = not self.maker.line.on_todays_streets
            outside = zip(
                today.starts if on_new_streets else today.times, today.periods, strict=True
            )
            times = [time for time, period in outside if period == OUTSIDE]
            times = [time for time in times if abs(time - edge) <= LONGEST_GAP_SECONDS]
            headway = part.headway
        elif (service := services[number]) and not service.is_even:
            [trips] = self.maker.during(number, service)
            times = self.reference.times(trips)[trips.direction == direction].tolist()
            headway = round(60 * service.headway_minutes)
        else:
            return None
        nearest = max(times, default=None) if side < 0 else min(times, default=None)
        if nearest is None or side * (nearest - edge) > LONGEST_GAP_SECONDS:
            return None
        return _Neighbour(nearest, min(headway, HOUR_SECONDS))

    def _ways_of(self, run: _Run) -> list[DirectionTimes]:
        """Give one direction's departures in each part of a run."""
        by_part = _times_of(run)
        span = self.span_of(run.parts[0].period, run.direction)
        special = self.todays(run.direction, special=True)
        periods = [part.period for part in run.parts]
        kept = [row for row in zip(*special, strict=True) if row[2] in periods]
        for attempt in range(MOST_TRIPS_TO_KEEP_SPAN + 1):
            trips = self._trips(run, by_part)
            if span is None or attempt == MOST_TRIPS_TO_KEEP_SPAN:
                break
            starts = [start for own in trips for _, start, _ in own] + [row[1] for row in kept]
            too_late = min(starts) - span.first if span.first_period in periods else 0
            too_early = span.last - max(starts) if span.last_period in periods else 0
            if too_late > 0:
                self._reach_further(by_part[0], run.parts[0].headway, -too_late)
            if too_early > 0:
                self._reach_further(by_part[-1], run.parts[-1].headway, too_early)
            if too_late <= 0 and too_early <= 0:
                break
        ways = []
        for part, own in zip(run.parts, trips, strict=True):
            in_part = [(time, start) for time, start, period, _ in kept if period == part.period]
            # A special trip stands in for a usual trip that would run at nearly the same time.
            near = ODD_SHARE * part.headway
            own = [one for one in own if all(abs(one[0] - at) > near for at, _ in in_part)] or own
            _, starts_in_part, patterns = zip(*own, strict=True)
            kept_starts = tuple(start for _, start in in_part)
            bounds = run.direction, part.start, part.end, run.phase
            ways.append(DirectionTimes(*bounds, starts_in_part, patterns, kept_starts))
        return ways

    def _reach_further(self, times: list[int], headway: int, seconds: int) -> None:
        """Make a part start earlier, for negative `seconds`, or end later by at least so much.

        The first or last trip is moved if that hardly lengthens its gap. Otherwise one is added.
        """
        end, sign = (0, -1) if seconds < 0 else (-1, 1)
        moved = times[end] + sign * 60 * ceil(abs(seconds) / 60)
        gap = abs(moved - times[end - sign]) if len(times) > 1 else 2 * headway
        if gap <= min((1 + ODD_SHARE) * headway, self.longest_gap_seconds):
            times[end] = moved
        else:
            times.insert(0 if sign < 0 else len(times), times[end] + sign * headway)

    def _trips(self, run: _Run, by_part: list[list[int]]) -> list[list[tuple[int, int, int]]]:
        """Give, by part, each trip's reference time, start and pattern."""
        midnight = self.day.midnight_before(run.parts[0].period)
        owed: dict[int, float] = {}
        found = []
        for part, times in zip(run.parts, by_part, strict=True):
            # Buses leave on whole minutes, so a headway of 7.5 is 7 and 8 in turn.
            step = 60 if part.headway >= 120 else 1
            times = [time // step * step for time in times]
            if self.maker.line.on_todays_streets:
                like = [self._like_todays(run.direction, one, part.headway, owed) for one in times]
            else:
                trips = self.maker.at_mean_times(part.period, run.direction, np.array(times))
                leads = self.reference.leads(int(trips.pattern[0]), trips.start)
                like = list(zip(leads.tolist(), trips.pattern.tolist(), strict=True))
            pairs = zip(times, like, strict=True)
            found.append([(at, max(at - lead, midnight), pattern) for at, (lead, pattern) in pairs])
        return found

    def _like_todays(
        self, direction: int, time: int, headway: int, owed: dict[int, float]
    ) -> tuple[int, int]:
        """Choose a trip's lead and pattern from today's trips at about the same time.

        Each of those trips adds to what its pattern is `owed`, by its nearness, and the pattern
        that is owed most runs. So branches take turns as they do today, at any headway.
        """
        times, starts, periods, patterns = self.todays(direction)
        if not times:
            times, starts, periods, patterns = self.todays(direction, special=True)
        after = bisect_left(times, time)
        reach = headway
        if 0 < after < len(times):
            reach = max(headway, min(times[after] - times[after - 1], LONGEST_GAP_SECONDS))
        rows = range(bisect_left(times, time - reach + 1), bisect_left(times, time + reach))
        nearness = {row: reach - abs(times[row] - time) for row in rows if periods[row] != OUTSIDE}
        if not nearness:
            # Today's first and last trips are often short, so a longer span has the usual pattern.
            usual = max(set(patterns), key=patterns.count)
            row = min(
                (row for row, pattern in enumerate(patterns) if pattern == usual),
                key=lambda row: abs(times[row] - time),
            )
            return times[row] - starts[row], usual
        total = sum(nearness.values())
        for row, own in nearness.items():
            owed[patterns[row]] = owed.get(patterns[row], 0.0) + own / total
        row = max(nearness, key=lambda row: (owed[patterns[row]], nearness[row]))
        owed[patterns[row]] -= 1
        return times[row] - starts[row], patterns[row]
