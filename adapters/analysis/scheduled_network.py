"""A timetable as lines and stops."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.day import OUTSIDE, SERVICE_DAY_SECONDS

from ..city.city import City
from ..city.timed_pattern import on_shape
from ..city.timetable import NOT_AT_ALL, Timetable, TripTimes
from ..common.clock import Window
from ..common.geometry import Polyline
from ..common.text import readable
from .lines import ScheduledLine, StopPattern

# A stop has a heading if the mean of its buses' unit vectors is at least this long.
LEAST_AGREEMENT = 0.7


class ScheduledNetwork:
    """The lines of a timetable. Of a city that is one window, it has the trips of that window."""

    def __init__(
        self,
        city: City,
        timetable: Timetable,
        earlier: Sequence[ScheduledNetwork] = (),
        windows: Sequence[Window] = (),
    ) -> None:
        """Lay out a timetable. Paths that `earlier` networks have too are shared with those.

        `windows` are the periods of a whole day, to use in place of the city's.
        """
        self.windows = windows or [period.window for period in city.planned_periods]
        self.is_whole_day = bool(windows or city.periods)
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
        if self.is_whole_day:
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
    def visits(self) -> pd.DataFrame:
        """Count the `trips` that serve each `stop_id`, by `line`, `day` and `period`."""
        rows = []
        for line in self.lines.values():
            trips = line.trips
            counts = Counter(zip(trips.pattern, trips.day, trips.period, strict=True))
            for (pattern, day, period), count in counts.items():
                stop_ids = dict.fromkeys(line.patterns[pattern].stop_ids)
                rows.append((list(stop_ids), line.name, day, period, count))
        columns = ["stop_id", "line", "day", "period"]
        table = pd.DataFrame(rows, columns=[*columns, "trips"]).explode("stop_id")
        return table.groupby(columns, as_index=False, sort=False).trips.sum()

    @cached_property
    def stops(self) -> pd.DataFrame:
        """By stop_id, for the stops that its lines serve: the `name`, `x`, `y` and `heading`.

        The heading is a unit vector, as a complex number, or 0 where buses pass in several
        directions.
        """
        patterns = [pattern for line in self.lines.values() for pattern in line.patterns]
        stop_ids = [stop_id for pattern in patterns for stop_id in pattern.stop_ids]
        bearings = np.concatenate([one.path.bearing_at(one.metres) for one in patterns])
        vectors = pd.DataFrame({"east": np.cos(bearings), "north": np.sin(bearings)})
        means = vectors.groupby(np.array(stop_ids, object), sort=False).mean()
        headings = means.east.to_numpy() + 1j * means.north.to_numpy()
        is_clear = np.abs(headings) >= LEAST_AGREEMENT
        points_m = np.array([self._positions_m[stop_id] for stop_id in means.index])
        return pd.DataFrame(points_m, means.index, ["x", "y"]).assign(
            name=[self.stop_names[stop_id] for stop_id in means.index],
            heading=np.exp(1j * np.angle(headings)) * is_clear,
        )

    def _departures(self) -> pd.DataFrame:
        timetable = self.timetable
        departures = timetable.departures
        starts, ends = np.array(self.windows).T
        due = departures.seconds + departures.approach
        period = np.searchsorted(starts, due, "right") - 1
        columns = ("route_id", "shape_id", "timing", "direction_id", "headsign")
        table = timetable.trips[departures.trip].frame(*columns)
        return table.assign(
            start=departures.seconds,
            due=due,
            seconds=timetable.run_seconds,
            period=np.where((period >= 0) & (due < ends[period]), period, OUTSIDE),
            day=departures.seconds // SERVICE_DAY_SECONDS if self.city.about.days else 0,
        ).sort_values("start", kind="stable")

    def _lines(self) -> dict[str, ScheduledLine]:
        routes = self.timetable.routes.frame().set_index("route_id")
        names = _line_names(self.city, routes)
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
                    route_id=route.Index,
                    leaving_seconds={
                        timing: self.timetable.timings[timing].filled_in(patterns[own].stops_m)[1]
                        for timing, own in numbers.items()
                    },
                    windows=self.windows,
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


def line_list(names: Iterable[str]) -> str:
    """List the names of lines, each once, as in "2, 10, A"."""
    return ", ".join(sorted(set(names), key=in_natural_order))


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
