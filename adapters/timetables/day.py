"""The core's `Day` for a city: today's trips, and its lines on their streets."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from gtfs_utndp.problem.day import Day, DayType, PatternGeometry, Period
from gtfs_utndp.problem.network import ALIGHT, BOARD, Line

from ..city.city import City
from ..city.counted import boardings_by_stop
from ..city.timed_pattern import TimedPattern
from ..city.timetable import NOT_AT_ALL, TripTimes
from .headways import stop_seconds
from .study_area import study_area_of
from .todays_trips import all_trips, block_links


def timing_of(city: City, timed: TimedPattern, run_seconds: float) -> TripTimes:
    """Give a pattern's stop times, stretched to a running time."""
    minutes = timed.minutes * run_seconds / 60 / max(timed.minutes[-1], 1e-9)
    seconds = np.array(stop_seconds(minutes, city.stop_points(timed.stop_ids)), float)
    pickup = [0 if access & BOARD else NOT_AT_ALL for access in timed.access]
    drop_off = [0 if access & ALIGHT else NOT_AT_ALL for access in timed.access]
    return TripTimes(
        stop_ids=timed.stop_ids,
        sequence=range(1, len(seconds) + 1),
        arrivals=seconds,
        departures=seconds,
        pickup=pickup,
        drop_off=drop_off,
        exact=[index in (0, len(seconds) - 1) for index in range(len(seconds))],
    )


class _Geometries:
    """Puts the core's lines on the city's streets, and remembers them."""

    def __init__(self, city: City) -> None:
        self.city = city
        self.known: dict[object, list[PatternGeometry]] = {}

    def __call__(self, line: Line) -> list[PatternGeometry]:
        router = self.city.street_router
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


def day_of(city: City) -> Day:
    """Give a city's periods, or its window as a day of one period."""
    today = city.timetable
    assert today is not None
    trips = all_trips(city, today)
    routes = {own.line.name: own.route_id for own in city.lines_today}
    buses = today.runs_on(today.bus_route_ids)
    next_in_block, is_linked = block_links(today, trips)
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
        trips_today={
            name: trips[today.route_of_departure == route_id] for name, route_id in routes.items()
        },
        buses_per_hour_today={own.line.name: own.line.buses_per_hour for own in city.lines_today},
        other_trips=trips[buses & ~today.runs_on(routes.values())],
        next_in_block=next_in_block,
        is_linked=is_linked,
        start_seconds=trips.start,
        geometry=_Geometries(city),
        study_area=cache(partial(study_area_of, city)),
        is_window=not city.periods,
        day_types=tuple(
            DayType(day.name, len(day.weekdays), day.days_a_year) for day in city.about.days
        )
        or (DayType(),),
    )
