"""A line's trips through the day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..problem.day import OUTSIDE, PatternGeometry, Trips
from ..problem.network import BOARD, BY_PATTERN, COPIED, DirectionTimes, Line, Service
from .beyond_window import following_todays_profile, shifted_all_day
from .periods import Periods
from .pulses import stops_at_centre
from .recovery import KEY_SECONDS
from .running_times import PatternTimes

# A line runs on from one period into the next if no longer than this passes between its trips.
LONGEST_GAP_SECONDS = 80 * 60
LONGEST_HEADWAY_SECONDS = 4 * 3600
NO_PATTERN = -1
"""The pattern of one of today's special trips, on a line that now has other patterns."""


def nearest_of(in_order: Ints, wanted: Ints) -> Ints:
    """Find the index of the nearest of some sorted values to each wanted value."""
    after = np.minimum(in_order.searchsorted(wanted), len(in_order) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(wanted - in_order[before] <= in_order[after] - wanted, before, after)


def shortest_break_seconds(times: Ints) -> float:
    """Give the gap above which a line has stopped running, from its times one way, in order."""
    usual_gap = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    return min(max(2 * usual_gap, LONGEST_GAP_SECONDS), LONGEST_HEADWAY_SECONDS)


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
    """

    def __init__(
        self, periods: Periods, line: Line, geometry: Sequence[PatternGeometry] | None = None
    ) -> None:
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

    def directions(self, number: int) -> list[int]:
        """List the directions in which the line runs, or would run, in a period."""
        return sorted(self.timed(number).directions)

    @cached_property
    def pattern_times(self) -> list[PatternTimes]:
        """By pattern: its running times through the day, from today's buses on the same hops."""
        line = self.line
        based_on = line.based_on or line.name
        return [
            self.periods.running_times.of(geometry, 60 * pattern.run_minutes, based_on)
            for geometry, pattern in zip(self.geometry, line.patterns, strict=True)
        ]

    def _on_patterns(self, number: int, starts: Ints, patterns: Ints, seconds: Floats) -> Trips:
        """Make new trips from their departures, patterns and running times."""
        return Trips(
            start=starts,
            seconds=seconds,
            km=np.array([one.km for one in self.geometry])[patterns],
            ends_m=np.array([one.ends_m for one in self.geometry])[patterns],
            pattern=patterns,
            direction=np.array([one.direction for one in self.line.patterns])[patterns],
            period=np.full(len(starts), number),
            source=np.full(len(starts), -1),
            template=np.full(len(starts), -1),
            timing=np.full(len(starts), BY_PATTERN),
        )

    def at_mean_times(self, number: int, direction: int, starts: Ints) -> Trips:
        """Make trips whose patterns take turns, at a period's mean running times."""
        indexes = self.periods.patterns_of(self.line, number)
        pairs = zip(indexes, self.timed(number).patterns, strict=True)
        own = [(index, pattern) for index, pattern in pairs if pattern.direction == direction]
        turns = in_turn(tuple(pattern.share for _, pattern in own), len(starts))
        patterns = np.array([index for index, _ in own])
        seconds = np.array([whole_seconds(pattern.run_minutes) for _, pattern in own], float)
        return self._on_patterns(number, starts, patterns[turns], seconds[turns])

    @cached_property
    def _templates(self) -> tuple[Trips, Ints]:
        """Today's trips that new trips can be modelled on, and their sort keys, in order.

        On today's streets, a trip's template has its pattern. On others, it has its direction.
        """
        assert self.today is not None
        trips = self.today
        if self.line.on_todays_streets and not self.periods.day.is_window:
            trips = trips[trips.period != OUTSIDE]
        kinds = trips.pattern if self.line.on_todays_streets else trips.direction
        keys = kinds * KEY_SECONDS + trips.start
        order = np.argsort(keys, kind="stable")
        return trips[order], keys[order]

    def at_times_of_day(self, number: int, starts: Ints, patterns: Ints) -> Trips:
        """Make trips that take as long as today's buses do at those times of day.

        On today's streets, each trip copies the nearest of today's trips that has its pattern. A
        copy that leaves when that trip does is that trip itself.
        """
        if self.line.on_todays_streets:
            templates, keys = self._templates
            like = templates[nearest_of(keys, patterns * KEY_SECONDS + starts)]
            is_itself = (like.start == starts) & (like.period == number)
            source = np.where(is_itself, like.source, -1)
            return replace(like, start=starts, period=np.full(len(starts), number), source=source)
        seconds = np.zeros(len(starts))
        for index in set(patterns.tolist()):
            own = patterns == index
            seconds[own] = self.pattern_times[index].run_seconds(starts[own])
        trips = self._on_patterns(number, starts, patterns, seconds)
        if self.today is None:
            return trips
        templates, keys = self._templates
        rows = nearest_of(keys, trips.direction * KEY_SECONDS + starts)
        return replace(trips, template=templates.source[rows])

    def _kept(self, number: int, way: DirectionTimes) -> Trips:
        """Give today's special trips that run on in a period at an even headway."""
        assert self.today is not None
        today = self.today
        is_kept = np.isin(today.start, way.kept_departures) & (today.period == number)
        kept = today[is_kept & self.periods.special_trips(self.line.name)]
        if self.line.on_todays_streets:
            return kept
        return replace(kept, pattern=np.full(len(kept), NO_PATTERN))

    def _listed(self, number: int, service: Service) -> Trips:
        """Make the trips that a period's service lists, of which some may lie outside it."""
        starts, patterns, timings, rows, is_template, _ = np.array(service.trips).T
        is_copy = timings == COPIED
        seconds = [
            0 if timing == COPIED else self.line.patterns[pattern].timings[timing][0][-1]
            for pattern, timing in zip(patterns.tolist(), timings.tolist(), strict=True)
        ]
        trips = self._on_patterns(number, starts, patterns, np.array(seconds, float))
        if self.today is not None:
            copied = self.today[rows[is_copy]]
            trips.seconds[is_copy] = copied.seconds
            trips.km[is_copy] = copied.km
            trips.ends_m[is_copy] = copied.ends_m
            trips.template[:] = np.where(rows >= 0, self.today.source[rows], -1)
        opens, closes = self.periods.day.periods[number].window
        return replace(
            trips,
            period=np.where((opens <= starts) & (starts < closes), number, OUTSIDE),
            source=np.where(is_template, trips.template, -1),
            timing=timings,
        )

    def during(self, number: int, service: Service) -> list[Trips]:
        """Make the trips of one period."""
        if service.trips:
            trips = self._listed(number, service)
            return [trips[trips.period == number]]
        if not service.is_even:
            assert self.today is not None
            trips = self.today[self.today.period == number]
            if service.shifts_seconds:
                trips = replace(trips, start=trips.start + service.shifts_seconds)
            return [trips]
        parts = []
        for way in service.directions:
            starts = departures(way, service.headway_minutes)
            if way.patterns:
                parts.append(self.at_times_of_day(number, starts, np.array(way.patterns)))
            else:
                parts.append(self.at_mean_times(number, way.direction, starts))
            if way.kept_departures:
                parts.append(self._kept(number, way))
        return parts

    def outside(self, services: Sequence[Service | None]) -> list[Trips]:
        """Make the trips before and after the periods, which leave as today's line does."""
        if listed := [
            self._listed(at, one) for at, one in enumerate(services) if one and one.trips
        ]:
            return [trips[trips.period == OUTSIDE] for trips in listed]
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
        follows_time_of_day = any(one and one.follows_time_of_day for one in services)
        for number, own in ((numbers[0], early), (numbers[-1], late)):
            ways = np.where(np.isin(own.direction, directions), own.direction, directions[0])
            parts += [
                self._outside_at(
                    number, way, np.unique(own.start[ways == way]), follows_time_of_day
                )
                for way in directions
            ]
        return parts

    def _outside_at(
        self, number: int, direction: int, starts: Ints, follows_time_of_day: bool
    ) -> Trips:
        """Make trips outside the periods, on the patterns of the nearest period."""
        trips = self.at_mean_times(number, direction, starts)
        if follows_time_of_day:
            return self.at_times_of_day(OUTSIDE, starts, trips.pattern)
        return replace(trips, period=np.full(len(starts), OUTSIDE))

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
            starts = following_todays_profile(inside, model, window)
            parts.append(self._outside_at(0, way.direction, starts, service.follows_time_of_day))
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

    def pulse_visits(self, trips: Trips, line: int) -> Ints:
        """List when some of the line's trips arrive at today's pulses, and leave them.

        Args:
            trips: From this maker.
            line: The number that stands for the line in the table.

        Returns:
            A sorted table of visits, as `Pulses.kept_percent` takes.
        """
        pulses = self.periods.pulses
        copies = trips.is_copy
        offsets = np.full((len(trips), len(pulses.centres), 2), np.nan)
        offsets[copies] = pulses.offsets[pulses.today.timing[trips.template[copies]]]
        for index, column, is_leaving, stop in self.pulse_stops if not copies.all() else ():
            own = ~copies & (trips.pattern == index)
            offsets[own, column, is_leaving] = self._seconds_to(trips, own, index, stop, is_leaving)
        return pulses.visits(trips.start, offsets, line)

    def _seconds_to(
        self, trips: Trips, chosen: Flags, pattern: int, stop: int, is_leaving: int
    ) -> Floats:
        """Give the time that some new trips of one pattern take to reach a stop, or to leave it."""
        if self.line.lists_trips:
            timings = self.line.patterns[pattern].timings
            return np.array([timings[one][is_leaving][stop] for one in trips.timing[chosen]])
        times = self.pattern_times[pattern]
        starts = trips.start[chosen]
        stretch = trips.seconds[chosen] / times.run_seconds(starts)
        return np.asarray(stretch * times.seconds_to(stop, starts, leaving=bool(is_leaving)))

    @cached_property
    def pulse_stops(self) -> list[tuple[int, int, int, int]]:
        """Each visit of a pattern to a pulse: the pattern, the centre, 1 to leave, and the stop."""
        found = []
        for index, geometry in enumerate(self.geometry):
            boards = np.array(geometry.access) & BOARD > 0
            for column, centre in enumerate(self.periods.pulses.centres):
                stops = enumerate(stops_at_centre(geometry.stop_ids, boards, centre))
                found += [(index, column, leaves, at) for leaves, at in stops if at is not None]
        return found

    def last_visits(self, trips: Trips) -> tuple[list[str], Floats]:
        """List the stops at which some of the line's trips can be boarded, and how late.

        A stop is listed once for each pattern and type of day.
        """
        trips = trips[trips.pattern != NO_PATTERN]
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
