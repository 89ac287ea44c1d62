"""A line's trips through the day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import OUTSIDE, PatternGeometry, Trips
from ..problem.network import BOARD, DirectionTimes, Layover, Line, Service
from .beyond_window import following_todays_profile, shifted_all_day
from .periods import Periods

# A line runs on from one period into the next if no longer than this passes between its trips.
LONGEST_GAP_SECONDS = 80 * 60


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
    """Makes the trips of one line.

    `geometry` stands in for its patterns' real streets, where those are not known.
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

    def at(self, number: int, direction: int, starts: Ints) -> Trips:
        """Make trips that leave at these times, with a period's running times in whole seconds."""
        pairs = zip(
            self.periods.patterns_of(self.line, number), self.timed(number).patterns, strict=True
        )
        own = [(index, pattern) for index, pattern in pairs if pattern.direction == direction]
        turns = in_turn(tuple(pattern.share for _, pattern in own), len(starts))
        return Trips(
            start=starts,
            seconds=np.array(
                [max(int(60 * pattern.run_minutes + 1e-6), 1) for _, pattern in own], float
            )[turns],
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
        """Make one day's, from today's own trips outside the periods with these numbers."""
        ran_today = [self.line.name in self.periods.lines_today[number] for number in numbers]
        is_dropped = any(ran_today) and not any(services[number] for number in numbers)
        if is_dropped or not len(trips):
            return []
        is_early = trips.start < self.periods.day.periods[numbers[0]].window[0]
        ends_early = ran_today[-1] and not services[numbers[-1]]
        if self.line.on_todays_streets:
            return [trips[is_early] if ends_early else trips]
        parts = []
        directions = sorted({pattern.direction for pattern in self.line.patterns})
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

    def all_day(self, services: Sequence[Service | None]) -> Trips:
        """Make every trip of the service day."""
        parts = [
            trips
            for number, one in enumerate(services)
            if one
            for trips in self.during(number, one)
        ]
        return Trips.joined([*parts, *self.outside(services)])

    def with_phases(self, model: Layover) -> Line:
        """Choose departure times where none have been chosen.

        The periods join with no odd gap, and a bus goes back as soon as it is ready.
        """
        services = list(self.line.services)
        next_due = None
        for number, service in enumerate(services):
            if number == self.periods.day.same_day(number)[0]:
                next_due = None
            if not (service and service.is_even):
                next_due = None
                continue
            headway = round(60 * service.headway_minutes)
            out = service.directions[0]
            out_phase = out.phase
            if out_phase is None:
                departure = out.end if next_due is None else next_due
                out_phase = departure // 60 * 60 % headway
            next_due = out.end + (out_phase - out.end) % headway

            run_seconds = self.at(number, out.direction, np.zeros(1, int)).seconds
            turnaround_minutes = ceil(
                (run_seconds + rest_seconds(self.line, run_seconds, model))[0] / 60
            )
            back_phase = (out_phase + 60 * turnaround_minutes) % headway // 60 * 60
            directions = tuple(
                way._replace(phase=out_phase if way is out else back_phase)
                if way.phase is None
                else way
                for way in service.directions
            )
            services[number] = service._replace(directions=directions)
        return replace(self.line, services=tuple(services))

    def last_visits(self) -> dict[tuple[int, str], float]:
        """Find how late each stop can be boarded, by type of day and stop_id.

        Departures that were not chosen count at their earliest.
        """
        parts = self.outside(self.line.services)
        for number, service in enumerate(self.line.services):
            if service and service.directions and not service.directions[0].departures:
                headway = round(60 * service.headway_minutes)
                for way in service.directions:
                    starts = np.arange(way.end - headway, way.start - 1, -headway)[::-1]
                    parts.append(self.at(number, way.direction, starts))
            elif service:
                parts += self.during(number, service)
        trips = Trips.joined(parts)
        day_numbers = self.periods.day.day_of(trips.start)
        latest: dict[tuple[int, str], float] = {}
        for day_number, index in set(
            zip(day_numbers.tolist(), trips.pattern.tolist(), strict=True)
        ):
            own = trips[(day_numbers == day_number) & (trips.pattern == index)]
            geometry = self.geometry[index]
            times = own.start.max() + geometry.time_shares * own.seconds[own.start.argmax()]
            for stop_id, access, time in zip(
                geometry.stop_ids[:-1], geometry.access, times.tolist(), strict=False
            ):
                if access & BOARD:
                    key = day_number, stop_id
                    latest[key] = max(latest.get(key, 0.0), time)
        return latest
