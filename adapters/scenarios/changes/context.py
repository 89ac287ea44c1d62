"""What the edits look up in a city."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from math import log

import numpy as np

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import OUTSIDE
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import Line
from gtfs_utndp.timetabling.running_times import PatternTimes
from gtfs_utndp.timetabling.services import through_the_day
from gtfs_utndp.timetabling.window_services import with_window_services

from ...city.city import City
from ...city.counted import boardings_by_stop
from ...city.day import geometry_of
from ...city.timed_pattern import TimedPattern
from ...common.text import readable
from ..sketched_line import Sketcher
from .conversion import trips_of
from .drives import PathFinder
from .names import Names, Place, without_side
from .trips import Run, Trip

# With no demand to go by, a bus is taken to stop at half of its stops.
USUAL_RIDERS_PER_VISIT = log(2)


def has_trips_to_change(city: City) -> bool:
    """Say whether a city's networks can hold trips, and not only frequencies."""
    return bool(city.timetable and (city.periods or city.instance.as_day))


class EditContext:
    """A city's names, trips and streets. It remembers them, so that a second list is read quickly.

    Raises:
        InputError: The city has no timetable that could be changed.
    """

    def __init__(self, city: City, sketcher: Sketcher | None = None) -> None:
        if not has_trips_to_change(city):
            raise InputError(
                f"{city.about.name} has no timetable to change. Build a city with today's feed."
            )
        self.city = city
        self.periods = city.day_periods
        self.names = Names(city)
        self.sketcher = sketcher or Sketcher(city)
        lines = self.periods.instance.lines_today
        self.lines_today: dict[str, Line] = {
            line.name: line for line in lines if line.mode == "bus"
        }
        """The bus lines, with their services."""
        self.trips_today = cache(self._trips_today)
        self.turning_minutes = cache(self._turning_minutes)
        self._timed = cache(self._at_its_frequency)
        self._drive = cache(self._timed_drive)

    def _trips_today(self, name: str) -> list[Trip]:
        return trips_of(self.city, self.lines_today[name]) if name in self.lines_today else []

    def trips_of(self, line: Line) -> list[Trip]:
        """List the trips of a line that has its services."""
        is_todays = line is self.lines_today.get(line.name)
        return self.trips_today(line.name) if is_todays else trips_of(self.city, line)

    def with_services(self, lines: Sequence[Line]) -> list[Line]:
        """Give some lines the services that make their trips, if they have a frequency alone."""
        today = {line.name: line for line in self.periods.instance.lines_today}
        return [
            line if line.services else today[line.name] if line.is_unchanged else self._timed(line)
            for line in lines
        ]

    def _at_its_frequency(self, line: Line) -> Line:
        model = Model.default(self.city.instance)
        if self.city.periods:
            return through_the_day(self.periods, line, model)
        return with_window_services(self.periods, [line], [(self.city.about.window, 1.0)], model)[0]

    @cached_property
    def path_finder(self) -> PathFinder:
        return PathFinder(self.sketcher.bus_map)

    def drive(self, places: Sequence[Place], line_name: str, start: int) -> Run:
        """Drive by way of some places, as slowly as today's buses do at that time of day."""
        course, times = self._drive(tuple(places), line_name)
        return Run(course, *times.at(max(start, 0)))

    def _timed_drive(
        self, places: tuple[Place, ...], line_name: str
    ) -> tuple[TimedPattern, PatternTimes]:
        course = self.path_finder.drive(places, line_name)
        geometry = geometry_of(self.city, course)
        return course, self.periods.running_times.of(geometry, 60 * course.minutes[-1], line_name)

    def _turning_minutes(self, ways: tuple[tuple[Place, ...], ...], line_name: str) -> float:
        """Time the loop that turns a bus after each trip of a line that drives some ways."""
        courses = (self._drive(places, line_name)[0] for places in ways)
        patterns = [self.sketcher.pattern(course, way) for way, course in enumerate(courses)]
        return self.sketcher.turning_minutes(patterns) / len(ways)

    def stop_as_place(self, stop_id: str) -> Place:
        """Make a place of one stop, without the others of its name."""
        name = readable(without_side(self.names.stop_names.get(stop_id, ""))) or f"stop {stop_id}"
        return Place(name, (stop_id,), *self.city.stop_points([stop_id])[0].tolist())

    @cached_property
    def riders_per_visit(self) -> dict[str, float]:
        """By stop_id: the riders who get on or off there, for each bus in the planned hours.

        Those who get on are counted, where there are counts. As many are taken to get off as get
        on at the mean stop of the node, which has the way back too. With no counts, the node's
        trip ends are shared among its buses.
        """
        city = self.city
        today = self.periods.day.today
        planned = today.is_bus & (today.trips.period != OUTSIDE)
        times_run = self.periods.day.times_run(today.trips)
        visits = np.zeros(len(city.stops))
        numbers = {stop_id: number for number, stop_id in enumerate(city.stops.stop_id)}
        for index, count in enumerate(np.bincount(today.timing, times_run * planned)):
            stops = [numbers[one] for one in today.timings[index].stop_ids if one in numbers]
            np.add.at(visits, stops, count)
        # The stops outside the zones form a last node.
        nodes = np.array(city.stop_nodes(city.stops.stop_id)) % (len(city.nodes) + 1)
        node_visits = np.maximum(np.bincount(nodes, visits, len(city.nodes) + 1), 1)
        boardings = boardings_by_stop(city, city.counts, city.counts.boardings)
        if boardings is not None:
            node_boardings = np.bincount(nodes, boardings, len(node_visits))
            riders = boardings / np.maximum(visits, 1) + (node_boardings / node_visits)[nodes]
        else:
            trips = city.instance.trips_per_hour * city.about.hours
            by_node = (trips.sum(axis=0) + trips.sum(axis=1)) / node_visits[:-1]
            riders = np.append(by_node, USUAL_RIDERS_PER_VISIT)[nodes]
            riders = riders if trips.any() else np.full(len(nodes), USUAL_RIDERS_PER_VISIT)
        return dict(zip(numbers, riders.tolist(), strict=True))
