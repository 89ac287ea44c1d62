"""A line as a rider's map has it: the paths that it takes, and how often it runs on each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats, Ints

from ..city.timetable import SAME_PLACE_METRES
from ..common.clock import Window
from ..common.geometry import Polyline
from .headways import Frequency, are_long, frequency_of

StopPair = tuple[str, str]


@dataclass(frozen=True, eq=False)
class StopPattern:
    """One list of stops, on its path. Arrays are by stop."""

    stop_ids: Sequence[str]
    stops_m: Floats
    boards: Flags
    path: Polyline
    metres: Floats
    """Along the path."""

    @cached_property
    def hops(self) -> list[StopPair]:
        return list(pairwise(self.stop_ids))

    @property
    def is_loop(self) -> bool:
        return bool(np.hypot(*(self.stops_m[-1] - self.stops_m[0])) <= SAME_PLACE_METRES)

    def points_between(self, first: int, last: int) -> Floats:
        """Give its path from one of its stops to a later one."""
        return self.path.between(*self.metres[[first, last]])

    def runs_with(self, other: StopPattern) -> bool:
        """Say whether it goes the same way as another pattern of its line."""
        if self.is_loop or other.is_loop:
            return not set(self.hops).isdisjoint(other.hops)
        own, others = (one.stops_m[-1] - one.stops_m[0] for one in (self, other))
        return bool(own @ others > 0)


class Stretch(NamedTuple):
    """A part of a pattern, from one stop to a later one, that the same trips all run."""

    pattern: int
    first: int
    last: int
    frequency: Frequency


@dataclass(frozen=True, eq=False)
class LineTrips:
    """Some trips of one line."""

    patterns: Sequence[StopPattern]
    trips: pd.DataFrame
    """A row for each departure, in order. Its index is the row in the timetable's departures.

    The columns are its start, seconds, pattern, timing, headsign, direction_id, period and day, and
    the time at which it is `due` in the city, which for a train may be later than its start.
    """

    @cached_property
    def km(self) -> Floats:
        """By trip."""
        lengths_m = np.array([pattern.metres[-1] - pattern.metres[0] for pattern in self.patterns])
        return np.asarray(lengths_m[self.trips.pattern] / 1000)

    @cached_property
    def main_pattern(self) -> StopPattern:
        """The commonest pattern between the two ends that have most of the kilometres.

        The commonest of all may be a short turn, where the full trips go several ways.
        """
        numbers = self.trips.pattern.to_numpy()
        km = np.bincount(numbers, self.km, len(self.patterns))
        ends_m = np.array([pattern.stops_m[[0, -1]] for pattern in self.patterns])
        gaps_m = np.linalg.norm(ends_m[:, None] - ends_m, axis=-1).max(axis=-1)
        has_same_ends = gaps_m <= SAME_PLACE_METRES
        between_main_ends = has_same_ends[np.argmax((has_same_ends @ km) * (km > 0))]
        counts = np.bincount(numbers, minlength=len(self.patterns))
        return self.patterns[int(np.argmax(counts * between_main_ends))]


@dataclass(frozen=True, eq=False)
class LineDirection(LineTrips):
    """A line's trips in one direction."""

    leaving_seconds: dict[int, Floats]
    """By timing and stop: from the trip's start until it leaves that stop."""
    windows: Sequence[Window]
    """The periods."""

    def stretches_in(self, window: Window) -> list[Stretch]:
        """Cut the paths of the trips of some hours wherever a pattern joins or leaves."""
        start, pattern, timing = self._columns
        rows = np.flatnonzero((window[0] <= self._due) & (self._due < window[1]))
        running = np.unique(pattern[rows]).tolist()
        sharing: dict[StopPair, tuple[int, ...]] = defaultdict(tuple)
        for number in running:
            for hop in set(self.patterns[number].hops):
                sharing[hop] += (number,)

        def frequency_at(hop: StopPair) -> Frequency:
            places = {number: self.patterns[number].hops.index(hop) for number in sharing[hop]}
            passing = [
                start[row] + self.leaving_seconds[timing[row]][places[pattern[row]]]
                for row in rows
                if pattern[row] in places
            ]
            return frequency_of(np.array(passing), (window[1] - window[0]) / 60)

        stretches = {}
        for number in running:
            first = 0
            for _, own in groupby(self.patterns[number].hops, sharing.__getitem__):
                hops = tuple(own)
                if hops not in stretches:
                    stretches[hops] = Stretch(
                        number, first, first + len(hops), frequency_at(hops[0])
                    )
                first += len(hops)
        return list(stretches.values())

    @cached_property
    def _columns(self) -> tuple[Ints, Ints, Ints]:
        trips = self.trips
        return trips.start.to_numpy(), trips.pattern.to_numpy(), trips.timing.to_numpy()

    @cached_property
    def _due(self) -> Ints:
        return np.asarray(self.trips.due.to_numpy())

    @cached_property
    def stretches(self) -> list[list[Stretch]]:
        """By period."""
        return list(map(self.stretches_in, self.windows))

    @cached_property
    def frequencies(self) -> list[Frequency | None]:
        """By period: that of its busiest stretch, or None where it does not run."""
        return list(map(busiest_frequency, self.stretches))

    def starts_on(self, day: int) -> Ints:
        """List the times at which its trips leave their first stops, on one type of day."""
        return np.asarray(self._columns[0][self.trips.day.to_numpy() == day])

    def long_gaps_on(self, day: int) -> list[Window]:
        """List the breaks in its service, each from the trip before to the trip after."""
        starts = self.starts_on(day)
        before = np.flatnonzero(are_long(np.diff(starts) / 60))
        return list(zip(starts[before].tolist(), starts[before + 1].tolist(), strict=True))


def busiest_frequency(stretches: Sequence[Stretch]) -> Frequency | None:
    """Give the frequency of the stretch with most trips. Of several, the longest is taken."""
    busiest = max(
        stretches, key=lambda one: (one.frequency.trips, one.last - one.first), default=None
    )
    return busiest and busiest.frequency


@dataclass(frozen=True, eq=False, kw_only=True)
class ScheduledLine(LineTrips):
    """One route's trips."""

    name: str
    title: str
    route_id: str
    mode: str
    leaving_seconds: dict[int, Floats]
    windows: Sequence[Window]

    @cached_property
    def directions(self) -> dict[str, LineDirection]:
        """By `direction_id`. With none, a trip runs with the main pattern or against it."""
        guessed = np.array(
            ["0" if one.runs_with(self.main_pattern) else "1" for one in self.patterns]
        )
        given = self.trips.direction_id.to_numpy()
        keys = np.where(given == "", guessed[self.trips.pattern], given)
        return {
            str(key): LineDirection(self.patterns, own, self.leaving_seconds, self.windows)
            for key, own in self.trips.groupby(keys)
        }

    @cached_property
    def stretches(self) -> list[list[Stretch]]:
        """By period: those of all its directions."""
        by_direction = (direction.stretches for direction in self.directions.values())
        return [[one for own in both for one in own] for both in zip(*by_direction, strict=True)]

    @cached_property
    def stop_ids(self) -> set[str]:
        return {stop_id for pattern in self.patterns for stop_id in pattern.stop_ids}

    @cached_property
    def stops_m(self) -> Floats:
        """The positions of its stops, each once."""
        return np.unique(np.vstack([pattern.stops_m for pattern in self.patterns]), axis=0)
