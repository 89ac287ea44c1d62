"""A timetable as a rider's map has it: lines, the paths that they take, and how often they run."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.problem.day import OUTSIDE, SERVICE_DAY_SECONDS

from ..city.city import City
from ..city.timed_pattern import on_shape
from ..city.timetable import NOT_AT_ALL, Timetable, TripTimes
from ..common.geometry import Polyline
from ..common.text import readable

# Headways and counts of trips that differ by less than this share are the same to a rider.
NOTICED_SHARE = 0.2
# A line's trips must spread over this share of a period for their gaps to be its headway.
LEAST_SPREAD_SHARE = 0.5
# A line's busiest part has this share of its hops. Less may be a loop that both directions use.
BUSIEST_SHARE = 0.2
# A headway may exceed its class by this share, as a period's trips seldom fill it exactly.
CLASS_SLACK = 0.1
StopPair = tuple[str, str]


class FrequencyClass(NamedTuple):
    """How a map draws the lines that run at least so often. Width repeats what colour says."""

    longest_minutes: float
    label: str
    colour: str
    width: float


FREQUENCY_CLASSES = (
    FrequencyClass(10, "Every 10 minutes or better", "#6b0018", 5.0),
    FrequencyClass(15, "Every 15 minutes", "#e0301e", 4.2),
    FrequencyClass(20, "Every 20 minutes", "#8e44ad", 3.4),
    FrequencyClass(30, "Every 30 minutes", "#17549c", 2.6),
    FrequencyClass(60, "Every 60 minutes", "#3fa9c9", 1.8),
    FrequencyClass(inf, "Less than hourly", "#b99a5b", 1.2),
)


def frequency_class(headway_minutes: float) -> int:
    """Give the index of a headway's class."""
    limits = [one.longest_minutes * (1 + CLASS_SLACK) for one in FREQUENCY_CLASSES]
    return int(np.searchsorted(limits, headway_minutes))


@dataclass(frozen=True, eq=False)
class StopPattern:
    """One list of stops, on its path. Arrays are by stop."""

    stop_ids: Sequence[str]
    stops_m: Floats
    boards: Flags
    path: Polyline
    metres: Floats
    """Along the path."""


class Frequency(NamedTuple):
    """How often a line runs in one period, on its busiest part and in its busier direction."""

    trips: int
    headway_minutes: float
    fills_period: bool
    """If it does not, its headway is only the period's length over its trips."""


class Section(NamedTuple):
    """A part of a pattern, from one stop to a later one, that has one class of frequency."""

    pattern: int
    first: int
    last: int
    frequency_class: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ScheduledLine:
    """One route's trips."""

    name: str
    title: str
    mode: str
    patterns: Sequence[StopPattern]
    trips: pd.DataFrame
    """A row for each departure, in order: its start, seconds, pattern, timing, period and day."""
    period_minutes: Sequence[float]

    @cached_property
    def _trips_by_hop(self) -> list[Counter[StopPair]]:
        """By period: the trips between each two neighbouring stops."""
        counts: list[Counter[StopPair]] = [Counter() for _ in self.period_minutes]
        planned = self.trips[self.trips.period != OUTSIDE]
        for (period, pattern), count in Counter(
            zip(planned.period, planned.pattern, strict=True)
        ).items():
            counts[period].update(dict.fromkeys(pairwise(self.patterns[pattern].stop_ids), count))
        return counts

    @cached_property
    def frequencies(self) -> list[Frequency | None]:
        """By period, or None where it does not run."""
        frequencies: list[Frequency | None] = []
        for period, hops in enumerate(self._trips_by_hop):
            busiest = hops.most_common(ceil(BUSIEST_SHARE * len(hops)))
            frequencies.append(self._frequency(period, busiest[-1][0]) if busiest else None)
        return frequencies

    def _frequency(self, period: int, hop: StopPair) -> Frequency:
        """Find the usual gap between the trips that run one hop."""
        shares = np.full(len(self.patterns), np.nan)
        for number, pattern in enumerate(self.patterns):
            if hop in (hops := list(pairwise(pattern.stop_ids))):
                shares[number] = pattern.metres[hops.index(hop)] / max(pattern.metres[-1], 1.0)
        trips = self.trips[self.trips.period == period]
        passing = trips.start.to_numpy() + trips.seconds.to_numpy() * shares[trips.pattern]
        gaps_minutes = np.diff(np.sort(passing[~np.isnan(passing)])) / 60
        count = len(gaps_minutes) + 1
        minutes = self.period_minutes[period]
        if count == 1 or count * gaps_minutes.mean() < LEAST_SPREAD_SHARE * minutes:
            return Frequency(count, minutes / count, fills_period=False)
        # The median hides an odd first or last trip, but also buses that come in pairs.
        median = float(np.median(gaps_minutes))
        mean = float(gaps_minutes.mean())
        usual = median if abs(median - mean) <= NOTICED_SHARE * mean else mean
        return Frequency(count, usual, fills_period=True)

    @cached_property
    def sections(self) -> list[list[Section]]:
        """By period: the patterns that run, cut by how often they do, so that a branch shows."""
        return [self._sections(period) for period in range(len(self.period_minutes))]

    def _sections(self, period: int) -> list[Section]:
        frequency = self.frequencies[period]
        if frequency is None:
            return []

        def class_of(hop: StopPair) -> int:
            share = self._trips_by_hop[period][hop] / frequency.trips
            is_trunk = share >= 1 - NOTICED_SHARE
            return frequency_class(frequency.headway_minutes / (1 if is_trunk else share))

        sections = []
        for number in np.unique(self.trips.pattern[self.trips.period == period]).tolist():
            first = 0
            for own_class, hops in groupby(pairwise(self.patterns[number].stop_ids), class_of):
                last = first + len(list(hops))
                sections.append(Section(number, first, last, own_class))
                first = last
        return sections

    @cached_property
    def main_pattern(self) -> StopPattern:
        return self.patterns[int(self.trips.pattern.mode()[0])]

    @cached_property
    def stops_m(self) -> Floats:
        """The positions of its stops, each once."""
        return np.unique(np.vstack([pattern.stops_m for pattern in self.patterns]), axis=0)


class ScheduledNetwork:
    """The lines of a timetable. Of a city that is one window, it has the trips of that window."""

    def __init__(
        self, city: City, timetable: Timetable, earlier: Sequence[ScheduledNetwork] = ()
    ) -> None:
        """Lay out a timetable. Paths that `earlier` networks have too are shared with those."""
        self.city = city
        self.timetable = timetable
        stops = timetable.stops
        positions_m = city.plane.metres(np.column_stack([stops.lon, stops.lat]))
        self._positions_m = dict(zip(stops.stop_id, positions_m, strict=True))
        self.stop_names = {
            stop_id: readable(name or f"Stop {stop_id}")
            for stop_id, name in zip(stops.stop_id, stops.name, strict=True)
        }
        self._placed: dict[object, StopPattern] = earlier[0]._placed if earlier else {}
        self.all_lines = self._lines()
        """With every trip of the day, by name."""

    @cached_property
    def lines(self) -> dict[str, ScheduledLine]:
        """The lines that run in the hours that are planned, by name."""
        if self.city.periods:
            return self.all_lines
        lines = {}
        for name, line in self.all_lines.items():
            trips = line.trips[line.trips.period != OUTSIDE]
            if len(trips):
                used, numbers = np.unique(trips.pattern, return_inverse=True)
                patterns = [line.patterns[number] for number in used]
                lines[name] = replace(line, trips=trips.assign(pattern=numbers), patterns=patterns)
        return lines

    @cached_property
    def stops_m(self) -> Floats:
        """The positions of the stops that those lines serve."""
        return np.vstack([np.zeros((0, 2)), *(line.stops_m for line in self.lines.values())])

    def _departures(self) -> pd.DataFrame:
        timetable = self.timetable
        departures = timetable.departures
        starts, ends = np.array([one.window for one in self.city.planned_periods]).T
        due = departures.seconds + departures.approach
        period = np.searchsorted(starts, due, "right") - 1
        table = timetable.trips[departures.trip].frame("route_id", "shape_id", "timing")
        return table.assign(
            start=departures.seconds,
            seconds=timetable.run_seconds,
            period=np.where((period >= 0) & (due < ends[period]), period, OUTSIDE),
            day=departures.seconds // SERVICE_DAY_SECONDS if self.city.about.days else 0,
        ).sort_values("start", kind="stable")

    def _lines(self) -> dict[str, ScheduledLine]:
        routes = self.timetable.routes.frame().set_index("route_id")
        names = _line_names(self.city, routes)
        period_minutes = [60 * period.hours for period in self.city.planned_periods]
        by_route = dict(iter(self._departures().groupby("route_id")))
        lines = {}
        for route in routes.itertuples():
            if (trips := by_route.get(route.Index)) is not None:
                patterns, numbers = self._patterns(trips)
                name = names[route.Index]
                lines[name] = ScheduledLine(
                    name=name,
                    title="" if route.long_name == name else readable(route.long_name),
                    mode=route.mode,
                    patterns=patterns,
                    trips=trips.assign(pattern=trips.timing.map(numbers)),
                    period_minutes=period_minutes,
                )
        return dict(sorted(lines.items(), key=lambda item: in_natural_order(item[0])))

    def _patterns(self, trips: pd.DataFrame) -> tuple[list[StopPattern], dict[int, int]]:
        """List some trips' patterns, and give the index of each timing's."""
        timings = self.timetable.timings
        alike: dict[object, Counter[tuple[int, str]]] = defaultdict(Counter)
        for (number, shape_id), count in Counter(
            zip(trips.timing, trips.shape_id, strict=True)
        ).items():
            key = tuple(timings[number].stop_ids), tuple(timings[number].pickup)
            alike[key][number, shape_id] = count
        patterns: list[StopPattern] = []
        numbers: dict[int, int] = {}
        for members in alike.values():
            numbers |= {number: len(patterns) for number, _ in members}
            number, shape_id = members.most_common(1)[0][0]
            patterns.append(self._on_path(timings[number], self.timetable.shapes.get(shape_id)))
        return patterns, numbers

    def _on_path(self, timing: TripTimes, shape: Floats | None) -> StopPattern:
        """Lay a pattern along its shape or, if it has none that fits, from stop to stop."""
        stops_m = np.array([self._positions_m[stop_id] for stop_id in timing.stop_ids])
        boards = np.array(timing.pickup) != NOT_AT_ALL
        boards[-1] = False
        key = (
            *timing.stop_ids,
            *(b"" if own is None else own.tobytes() for own in (stops_m, boards, shape)),
        )
        if key not in self._placed:
            fitted = None
            if shape is not None:
                fitted = on_shape(stops_m, Polyline.through(self.city.plane.metres(shape)))
            path, metres = fitted or (Polyline.through(stops_m), Polyline(stops_m).along)
            self._placed[key] = StopPattern(timing.stop_ids, stops_m, boards, path, metres)
        return self._placed[key]


def in_natural_order(name: str) -> list[str | int]:
    """Give a key by which line 2 sorts before line 10."""
    parts = re.split("([0-9]+)", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _line_names(city: City, routes: pd.DataFrame) -> dict[str, str]:
    """Name each route as the city does, or else by its own name. A repeated name gets its id."""
    known = {(own.route_id, own.short_name): own.line.name for own in city.lines_today}
    names = {
        route.Index: known.get((route.Index, route.short_name))
        or route.short_name
        or route.long_name
        or route.Index
        for route in routes.itertuples()
    }
    counts = Counter(names.values())
    return {
        route_id: name
        if counts[name] == 1 or (route_id, routes.short_name[route_id]) in known
        else f"{name} ({route_id})"
        for route_id, name in names.items()
    }
