"""The core's `Day` for a city: today's trips, and its lines on their streets."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from gtfs_utndp.arrays import Flags
from gtfs_utndp.problem.day import Day, DayType, PatternGeometry, Period, TodaysTrips
from gtfs_utndp.problem.garages import Deadheads
from gtfs_utndp.problem.network import Line

from .city_tables import CityTables
from .counted import boardings_by_stop
from .roads import roads_of
from .street_router import StreetRouter
from .study_area import study_area_of
from .timed_pattern import TimedPattern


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
                geometry_of(self.city, timed) for timed in self.city.today_by_name[line.name].timed
            ]
        elif key not in self.known:
            self.known[key] = [
                geometry_of(self.city, drawn, has_gap=drawn.breaks > 0 or drawn.misses_bay)
                for drawn in router.patterns_of(line)
            ]
        return self.known[key]


def geometry_of(city: CityTables, timed: TimedPattern, *, has_gap: bool = False) -> PatternGeometry:
    """Give the core a pattern's length, stops and times."""
    return PatternGeometry(
        km=timed.path.length / 1000,
        ends_m=city.stop_points([timed.stop_ids[0], timed.stop_ids[-1]]),
        stop_ids=timed.stop_ids,
        access=timed.access,
        time_shares=timed.minutes / max(timed.minutes[-1], 1e-9),
        has_gap=has_gap,
    )


def day_of(city: CityTables, router: StreetRouter) -> Day:
    """Give a city's periods, or its window as a day of one period."""
    today = router.todays_trips
    rows_by_line = {}
    if timetable := city.timetable:
        routes = timetable.route_of_departure
        rows_by_line = {own.line.name: routes == own.route_id for own in city.lines_today}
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
    study_area = cache(partial(study_area_of, city))
    return Day(
        periods=tuple(periods),
        buses_per_hour_today={own.line.name: own.line.buses_per_hour for own in city.lines_today},
        today=today,
        trips_today={name: today.trips[rows] for name, rows in rows_by_line.items()},
        other_trips=today.trips[today.is_bus & ~np.any([*rows_by_line.values()], axis=0)],
        deadheads=Deadheads(city.garages, roads_of(city.streets)),
        own_fleet_lines=_own_fleet_lines(today, rows_by_line)
        if city.about.schedules_buses
        else frozenset(),
        geometry=_Geometries(city, router),
        study_area=lambda stop_ids: study_area(city.stops_lacked(stop_ids)),
        is_window=not city.periods,
        day_types=tuple(
            DayType(day.name, len(day.weekdays), day.days_a_year) for day in city.about.days
        )
        or (DayType(),),
    )


def _own_fleet_lines(today: TodaysTrips, rows_by_line: Mapping[str, Flags]) -> frozenset[str]:
    """Name the bus lines whose trips all have blocks, in which no other route has a trip."""
    before = np.flatnonzero(today.next_in_block >= 0)
    routes = today.route[[before, today.next_in_block[before]]]
    is_interlined = np.isin(today.route, routes[:, routes[0] != routes[1]])
    # A feed that never interlines may simply number its blocks by line.
    if not is_interlined.any():
        return frozenset()
    is_apart = today.is_bus & today.has_block & ~is_interlined
    return frozenset(name for name, rows in rows_by_line.items() if is_apart[rows].all())
