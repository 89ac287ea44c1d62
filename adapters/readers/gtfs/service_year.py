"""The year of a feed's own dates that lies round the planned date."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

from .departures import Schedule

DAYS_A_YEAR = 365
WEEK = timedelta(7)
# After this many days the seasons come round on the same days of the week.
YEAR_OF_WEEKS = 52 * WEEK
# A feed is in force while it has this share of the planned date's running hours. One shuttle's
# calendar often outlasts all the others.
LEAST_SHARE_IN_FORCE = 0.25
# Weeks either side of a date, among which a holiday is outvoted and a season is not.
SEASON_WEEKS = 2


class ServiceYear:
    """Up to 365 dates on which some feeds are in force, as nearly centred on one date as may be.

    Feeds that are in force for less than a year stand for the whole of one.
    """

    def __init__(self, schedules: Sequence[Schedule], near: date) -> None:
        self._schedules = schedules
        known = {day for schedule in schedules for day in schedule.services}
        if not self.bus_hours(near):
            # A plan may be exported beside the feed of some other year.
            near = min(
                filter(self.bus_hours, known), key=lambda day: (abs(day - near), day), default=near
            )
        known = {day for day in known if abs(day - near).days < DAYS_A_YEAR}
        least_hours = LEAST_SHARE_IN_FORCE * self.bus_hours(near)
        in_force = [near, *(day for day in known if self.bus_hours(day) > least_hours)]
        # A quiet weekend at either end belongs to the feed too.
        earliest = min(in_force) - WEEK
        latest = max(in_force) + WEEK
        covered = [near, *(day for day in known if earliest < day < latest)]
        length = timedelta(DAYS_A_YEAR - 1)
        first = max(min(near - length // 2, max(covered) - length), min(covered))
        last = min(first + length, max(covered))
        self.dates = [first + timedelta(step) for step in range((last - first).days + 1)]
        self._dates_of_weekday = Counter(day.weekday() for day in self.dates)

    def bus_hours(self, day: date) -> float:
        """Add up the running hours of all the feeds' buses on a date."""
        return sum(schedule.bus_hours(day) for schedule in self._schedules)

    def times_a_year(self, day: date) -> float:
        """Say how many of a whole year's dates one of these dates stands for."""
        if len(self.dates) == DAYS_A_YEAR:
            return 1.0
        return DAYS_A_YEAR / 7 / self._dates_of_weekday[day.weekday()]

    def dates_with_buses(self, weekday: int) -> list[date]:
        """List the dates on one day of the week, from 0 for Monday, on which any bus runs."""
        return [day for day in self.dates if day.weekday() == weekday and self.bus_hours(day)]

    def usually_has_buses(self, weekday: int) -> bool:
        """Say whether buses run on a day of the week in at least half of the weeks."""
        count = len(self.dates_with_buses(weekday))
        return count > 0 and 2 * count >= self._dates_of_weekday[weekday]

    def same_season(self, day: date) -> list[date]:
        """List the dates at the same time of year as any date, and on its day of the week.

        The nearest comes first. There are none unless the feeds are in force for a year, or nearly.
        """
        first = self.dates[0]
        last = self.dates[-1]
        if last - first < YEAR_OF_WEEKS - WEEK:
            return []
        middle = first + (day - first) % YEAR_OF_WEEKS
        steps = sorted(range(-SEASON_WEEKS, SEASON_WEEKS + 1), key=abs)
        return [other for step in steps if first <= (other := middle + step * WEEK) <= last]
