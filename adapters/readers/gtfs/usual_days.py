"""What feeds usually run on each day of the week, and which of those days a date is like."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats

from .departures import Schedule

SATURDAY = 5
# Weeks either side of the planned day, among which a holiday is outvoted.
WEEKS = 4
# Departures are counted by route and by spells of this length, so that a few minutes' difference
# does not tell two days apart.
SPELL_SECONDS = 2 * 3600
# A date is taken for its own day of the week, unless another is this many times as near.
OWN_DAY_PREFERENCE = 2.0
# A date is like no usual day if it differs from the nearest by more than this.
MOST_DIFFERENCE = 0.5

# Two days of the week are of one type if they differ by no more than this.
SAME_TYPE_DIFFERENCE = 0.1
WEEKS_A_YEAR = 365 / 7
HALF_YEAR = timedelta(182)

Services = tuple[frozenset[str], ...]
"""By feed: the service_ids that run."""


class UsualWeek:
    """The timetable that each day of the week usually has, in the weeks round one date.

    Days of the week count from 0 for Monday.
    """

    def __init__(self, schedules: Sequence[Schedule], near: date) -> None:
        self.schedules = schedules
        self.near = near
        self._with_trips = [frozenset(one.trips.service_id) for one in schedules]
        self._buses = [_bus_departures(one) for one in schedules]
        self._profiles: dict[Services, Floats] = {}
        self.dates = {weekday: self._usual_date(weekday) for weekday in range(7)}
        """By day of the week: a date with its usual timetable, or None if it has no service."""

    def services(self, day: date | None) -> Services:
        """Give the services that run trips on a date."""
        return tuple(
            with_trips.intersection(schedule.services.get(day, ()) if day else ())
            for schedule, with_trips in zip(self.schedules, self._with_trips, strict=True)
        )

    def _usual_date(self, weekday: int) -> date | None:
        known = {day for schedule in self.schedules for day in schedule.services}
        alike = (day for day in known if day.weekday() == weekday)
        nearest = sorted(alike, key=lambda day: (abs(day - self.near), day))[: 2 * WEEKS]
        running = [
            day
            for day in nearest
            if any(self.services(day)) and not any(one.handed_over(day) for one in self.schedules)
        ]
        # One special day is no weekly service, unless the feed is that short.
        weeks = len({day.isocalendar()[:2] for day in known})
        if not running or 2 * len(running) < min(weeks, 2 * WEEKS):
            return None
        usual = Counter(map(self.services, running)).most_common(1)[0][0]
        return next(day for day in running if self.services(day) == usual)

    def _profile(self, day: date | None) -> Floats:
        """Count a date's bus departures, by route and spell."""
        services = self.services(day)
        if services not in self._profiles:
            counts = []
            for buses, running in zip(self._buses, services, strict=True):
                weights = np.where(buses.service.isin(running), buses.departures, 0.0)
                counts.append(np.bincount(buses.cell, weights))
            self._profiles[services] = np.concatenate(counts)
        return self._profiles[services]

    def bus_departures(self, day: date | None) -> int:
        """Count the buses that leave on a date."""
        return int(self._profile(day).sum())

    def difference(self, one: date | None, other: date | None) -> float:
        """Give the departures that only one of two dates has, as a share of the fuller date's."""
        unmatched = np.abs(self._profile(one) - self._profile(other)).sum()
        return float(unmatched / max(self.bus_departures(one), self.bus_departures(other), 1))

    def weekday_like(self, day: date) -> int | None:
        """Give the day of the week whose timetable a date follows, as a holiday does Sunday's.

        Give None if it follows none, or if its usual buses do not run.
        """
        own = day.weekday()
        if not self.bus_departures(day):
            return None if self.bus_departures(self.dates[own]) else own
        differences = [self.difference(day, self.dates[weekday]) for weekday in range(7)]
        # Of two days that are alike, the later is taken, since holidays tend to follow Sunday.
        nearest = min(reversed(range(7)), key=differences.__getitem__)
        if differences[own] <= OWN_DAY_PREFERENCE * differences[nearest]:
            nearest = own
        return nearest if differences[nearest] <= MOST_DIFFERENCE else None

    def day_types(self) -> dict[date, list[int]]:
        """Group the days of the week that have buses by their timetables, each under one date.

        The date that the week is round comes first. A weekend day is never of a weekday's type,
        since its riders are others.
        """
        types = {self.near: [self.near.weekday()]}
        for weekday, day in self.dates.items():
            if day is None or weekday == self.near.weekday() or not self.bus_departures(day):
                continue
            alike = (
                other
                for other in types
                if (other.weekday() >= SATURDAY) == (weekday >= SATURDAY)
                and self.difference(other, day) <= SAME_TYPE_DIFFERENCE
            )
            types.setdefault(next(alike, day), []).append(weekday)
        return {day: sorted(weekdays) for day, weekdays in types.items()}

    @cached_property
    def _dates_a_year(self) -> Floats:
        """By day of the week: how many dates of a year follow its timetable.

        A feed that covers less than a year stands for the whole of one.
        """
        first = self.near - HALF_YEAR
        days = [first + timedelta(step) for step in range(2 * HALF_YEAR.days + 1)]
        likes = {day: self.weekday_like(day) if self.bus_departures(day) else None for day in days}
        likes[self.near] = self.near.weekday()
        running = [day for day, like in likes.items() if like is not None]
        covered = [day for day in days if running[0] <= day <= running[-1]]
        dates_of_weekday = Counter(day.weekday() for day in covered)
        counts = np.zeros(7)
        for day in running:
            counts[likes[day]] += WEEKS_A_YEAR / dates_of_weekday[day.weekday()]
        return counts

    def days_a_year(self, weekdays: Sequence[int]) -> float:
        """Count the dates of a year that run the timetable of some days of the week."""
        return max(round(float(self._dates_a_year[list(weekdays)].sum()), 1), 1.0)


def _bus_departures(schedule: Schedule) -> pd.DataFrame:
    """Count a feed's bus `departures`, by `service` and by a `cell` for each route and spell."""
    buses = schedule.starts[schedule.starts["mode"] == "bus"]
    routes = schedule.trips.route_id.to_numpy()[buses.trip]
    cells = buses.assign(route=routes, spell=buses.seconds // SPELL_SECONDS)
    cells["cell"] = cells.groupby(["route", "spell"]).ngroup()
    return cells.groupby(["service", "cell"]).size().reset_index(name="departures")
