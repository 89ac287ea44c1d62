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
from .service_year import WEEK, ServiceYear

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
# A date is special, as a holiday is, if it differs by more than this from the weeks either side.
SPECIAL_DATE_DIFFERENCE = 0.25

Services = tuple[frozenset[str], ...]
"""By feed: the service_ids that run."""


class UsualWeek:
    """The timetable that each day of the week usually has, in the weeks round one date.

    Days of the week count from 0 for Monday.
    """

    def __init__(self, schedules: Sequence[Schedule], near: date) -> None:
        self.schedules = schedules
        self.near = near
        self.working_days = schedules[0].working_days
        self.year = ServiceYear(schedules, near)
        self._with_trips = [frozenset(one.trips.service_id) for one in schedules]
        self._buses = [_bus_departures(one) for one in schedules]
        self._profiles: dict[Services, Floats] = {}
        self.dates = {weekday: self._usual_date(weekday) for weekday in range(7)}
        """By day of the week: a date with its usual timetable, or None if it seldom has buses."""

    def services(self, day: date | None) -> Services:
        """Give the services that run trips on a date."""
        return tuple(
            with_trips.intersection(schedule.services.get(day, ()) if day else ())
            for schedule, with_trips in zip(self.schedules, self._with_trips, strict=True)
        )

    def _usual_date(self, weekday: int) -> date | None:
        if weekday != self.near.weekday() and not self.year.usually_has_buses(weekday):
            return None
        # From the planned date's day of the week to this one, by the shorter way.
        offset = timedelta((weekday - self.near.weekday() + 3) % 7 - 3)

        def remoteness(day: date) -> tuple[bool, timedelta, date]:
            """Put first the weeks that have the planned date's timetable, and then the nearest."""
            is_other_timetable = self.difference(day - offset, self.near) > SAME_TYPE_DIFFERENCE
            return is_other_timetable, abs(day - self.near), day

        running = [day for day in self.year.dates_with_buses(weekday) if not self._is_handover(day)]
        return self._commonest(sorted(running, key=remoteness)[: 2 * WEEKS])

    def _is_handover(self, day: date) -> bool:
        return any(schedule.handed_over(day) for schedule in self.schedules)

    def _commonest(self, dates: Sequence[date]) -> date | None:
        """Give the first of some dates that has the services which most of them have."""
        counts = Counter(map(self.services, dates))
        return max(dates, key=lambda day: counts[self.services(day)], default=None)

    def date_standing_for(self, day: date) -> date | None:
        """Give the date whose timetable is to run on a date beyond the feeds' own.

        It is usual for that day of the week and, if the feeds cover a year, for that time of year.
        """
        season = [one for one in self.year.same_season(day) if not self._is_handover(one)]
        return self._commonest(season) or self.dates[day.weekday()]

    def ordinary_date(self) -> date:
        """Give the planned date or, if it is a special one such as a holiday, a usual one."""
        neighbours = [day for day in (self.near + WEEK, self.near - WEEK) if day in self.year.dates]
        differences = [self.difference(self.near, day) for day in neighbours]
        if min(differences, default=0) <= SPECIAL_DATE_DIFFERENCE:
            return self.near
        # At either end of a feed, the one neighbour may be the holiday.
        usual = self.dates[self.near.weekday()]
        is_usual = self.difference(self.near, usual) <= SPECIAL_DATE_DIFFERENCE
        return self.near if is_usual or usual is None else usual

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

        The planned date comes first. A holiday goes with the day whose timetable it runs. A weekend
        day is never of a working day's type, since its riders are others.
        """
        own_weekday = self.near.weekday()
        if self.ordinary_date() != self.near and (like := self.weekday_like(self.near)) is not None:
            own_weekday = like
        types = {self.near: [own_weekday]}
        for weekday, day in self.dates.items():
            if day is None or weekday == own_weekday:
                continue
            alike = (
                other
                for other, (first_weekday, *_) in types.items()
                if self.are_of_one_kind(first_weekday, weekday)
                and self.difference(other, day) <= SAME_TYPE_DIFFERENCE
            )
            types.setdefault(next(alike, day), []).append(weekday)
        return {day: sorted(weekdays) for day, weekdays in types.items()}

    def are_of_one_kind(self, weekday: int, other: int) -> bool:
        """Say whether two days of the week are both working days, or both of the weekend."""
        return (weekday in self.working_days) == (other in self.working_days)

    @cached_property
    def _weekday_followed(self) -> dict[date, int]:
        """By date of the year with buses: the day of the week that it counts with."""
        likes = {day: self.weekday_like(day) for day in self.year.dates if self.year.bus_hours(day)}
        return {day: day.weekday() if like is None else like for day, like in likes.items()}

    def service_shares(self, model: date, weekdays: Sequence[int]) -> dict[date, float]:
        """Give the running hours of each date of one type of day, as a share of its model's."""
        model_hours = self.year.bus_hours(model)
        return {
            day: self.year.bus_hours(day) / model_hours
            for day, weekday in self._weekday_followed.items()
            if weekday in weekdays and model_hours
        }

    def days_a_year(self, model: date, weekdays: Sequence[int]) -> float:
        """Count the days of one type in a year, each in proportion to its running hours.

        So a summer day with half of the model's service counts as half a day, and the model's
        hours, multiplied by the count, are the calendar's own.
        """
        shares = self.service_shares(model, weekdays)
        count = sum(share * self.year.times_a_year(day) for day, share in shares.items())
        return max(round(float(count), 1), 1.0)


def _bus_departures(schedule: Schedule) -> pd.DataFrame:
    """Count a feed's bus `departures`, by `service` and by a `cell` for each route and spell."""
    buses = schedule.starts[schedule.starts["mode"] == "bus"]
    routes = schedule.trips.route_id.to_numpy()[buses.trip]
    cells = buses.assign(route=routes, spell=buses.seconds // SPELL_SECONDS)
    cells["cell"] = cells.groupby(["route", "spell"]).ngroup()
    return cells.groupby(["service", "cell"]).size().reset_index(name="departures")
