"""The core's `Day` for a city: today's trips, and its lines on their streets."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np

from gtfs_utndp.problem.day import Day, DayType, PatternGeometry, Period, Trips
from gtfs_utndp.problem.network import Line

from .city_tables import CityTables
from .counted import boardings_by_stop
from .street_router import StreetRouter
from .study_area import study_area_of
from .timed_pattern import TimedPattern
from .todays_trips import all_trips, block_links


class _Geometries:
    """Puts the core's lines on the city's streets, and remembers them."""

    def __init__(self, city: CityTables, router: StreetRouter) -> None:
        self.city = city
        self.router = router
        self.known: dict[object, list[PatternGeometry]] = {}

    def __call__(self, line: Line) -> list[PatternGeometry]:
        router = self.router
        if line.on_todays_streets:
            router.check_is_todays(line)
        key = line.name if line.on_todays_streets else line.patterns
        if key not in self.known and line.on_todays_streets:
            self.known[key] = [
                self._of(timed, has_gap=False) for timed in self.city.today_by_name[line.name].timed
            ]
        elif key not in self.known:
            self.known[key] = [
                self._of(drawn, has_gap=drawn.breaks > 0) for drawn in router.patterns_of(line)
            ]
        return self.known[key]

    def _of(self, timed: TimedPattern, *, has_gap: bool) -> PatternGeometry:
        return PatternGeometry(
            km=timed.path.length / 1000,
            ends_m=self.city.stop_points([timed.stop_ids[0], timed.stop_ids[-1]]),
            stop_ids=timed.stop_ids,
            access=timed.access,
            time_shares=timed.minutes / max(timed.minutes[-1], 1e-9),
            has_gap=has_gap,
        )


def day_of(city: CityTables, router: StreetRouter) -> Day:
    """Give a city's periods, or its window as a day of one period."""
    periods = (
        Period(
            window=one.window,
            trips_per_hour=city.node_trips(one) / one.hours,
            place_trips_per_hour=city.trips_between_places(one) / one.hours,
            market=None if one.market is None else one.market / one.hours,
            counted_boardings=boardings_by_stop(city, one.counts, one.counts.boardings),
        )
        for one in city.planned_periods
    )
    return Day(
        periods=tuple(periods),
        buses_per_hour_today={own.line.name: own.line.buses_per_hour for own in city.lines_today},
        **_todays_trips(city),
        geometry=_Geometries(city, router),
        study_area=cache(partial(study_area_of, city)),
        is_window=not city.periods,
        day_types=tuple(
            DayType(day.name, len(day.weekdays), day.days_a_year) for day in city.about.days
        )
        or (DayType(),),
    )


def _todays_trips(city: CityTables) -> dict[str, Any]:
    """Give the fields of a `Day` that come from today's timetable, which a city may lack."""
    trips = other_trips = Trips.joined([])
    by_line = {}
    next_in_block, is_linked = np.zeros(0, int), np.zeros(0, bool)
    if today := city.timetable:
        trips = all_trips(city, today)
        routes = {own.line.name: own.route_id for own in city.lines_today}
        by_line = {name: trips[today.route_of_departure == one] for name, one in routes.items()}
        other_trips = trips[today.runs_on(set(today.bus_route_ids).difference(routes.values()))]
        next_in_block, is_linked = block_links(today, trips)
    return {
        "trips_today": by_line,
        "other_trips": other_trips,
        "next_in_block": next_in_block,
        "is_linked": is_linked,
        "start_seconds": trips.start,
    }
