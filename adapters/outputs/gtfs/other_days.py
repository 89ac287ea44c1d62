"""The dates that an export covers, and what today's feed runs on each."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Flags
from gtfs_utndp.errors import InputError

from ...analysis.feed_settings import FeedSettings, check_dates, service_dates, service_days
from ...city.city import City
from ...common.clock import parse_date
from ...readers.gtfs.calendars import calendar_range
from ...readers.gtfs.departures import Schedule
from ...readers.gtfs.usual_days import UsualWeek


class DateKind(NamedTuple):
    """What some dates have in common, and all that decides which trips run on them."""

    service_ids: frozenset[str]
    """Today's."""
    weekday: int | None
    """The day of the week whose timetable they follow, if any."""


def check_other_days(city: City, settings: FeedSettings) -> None:
    """Refuse `--other-days` if the city has no date, or the plan leaves out its weekday."""
    if city.about.days and settings.weekdays:
        raise InputError(
            f"{city.about.name} is a whole week, which runs on its own days, so it takes no "
            "--weekdays."
        )
    if city.about.days or not settings.other_days:
        return
    if not city.about.date:
        raise InputError(
            f"--other-days needs a city that was built from a feed, which {city.about.name} was "
            "not."
        )
    day = parse_date(city.about.date)
    if not service_days(settings, city.about.working_days)[day.weekday()]:
        raise InputError(
            f"The plan is for a {day:%A}, so --other-days needs --weekdays that take that day in."
        )


def _range_beside(
    today: tuple[date, date], settings: FeedSettings, *, is_proposal: bool
) -> tuple[date, date]:
    """Give the dates of an export that has today's other days.

    Those that are not given are the feed's own. A proposal also covers the coming year, so that a
    router finds it even if today's feed has run out.
    """
    first, last = service_dates(settings)
    if not settings.start_date:
        first = min(first, today[0]) if is_proposal and not settings.end_date else today[0]
    if not settings.end_date:
        last = max(last, today[1]) if is_proposal or first > today[1] else today[1]
    return first, last


class ExportDates:
    """An export's dates, sorted into kinds. An array of flags has one entry for each kind.

    With no `schedule`, nothing of today's runs, and a date's kind is its day of the week.
    """

    def __init__(
        self,
        settings: FeedSettings,
        schedule: Schedule | None = None,
        near: date = date.min,
        *,
        is_proposal: bool = True,
    ) -> None:
        first, last = service_dates(settings)
        self.week = UsualWeek([schedule], near) if schedule else None
        self.services_today = schedule.services if schedule else {}
        self.range_today = (date.max, date.min)
        if schedule:
            start, end = calendar_range(schedule.feed)
            # A calendar that runs for ever is unrolled only so far.
            unrolled_until = max(self.services_today, default=end) + timedelta(7)
            self.range_today = (start, min(end, unrolled_until))
            first, last = _range_beside(self.range_today, settings, is_proposal=is_proposal)
        check_dates(first, last)
        self.days = [first + timedelta(step) for step in range((last - first).days + 1)]
        self._numbers: dict[DateKind, int] = {}
        self._known: dict[tuple[frozenset[str], int], DateKind] = {}
        self.kind_of_day = np.array(
            [self._numbers.setdefault(self.kind_on(day), len(self._numbers)) for day in self.days]
        )
        self.kinds = list(self._numbers)
        self._redated = self._services_with_other_dates()
        self.idle_service_ids: set[str] = set()
        """Those of today's trips that run on no date at all."""
        if schedule:
            named = set(schedule.feed.tables["trips"].service_id) - {""}
            self.idle_service_ids = named.difference(*self.services_today.values())

    def kind_on(self, day: date) -> DateKind:
        """Give a date's kind. Beyond today's feed, a date runs what is usual for it."""
        if self.week is None:
            return DateKind(frozenset(), day.weekday())
        start, end = self.range_today
        model = day if start <= day <= end else self.week.date_standing_for(day)
        if model is None:
            return DateKind(frozenset(), day.weekday())
        service_ids = frozenset(self.services_today.get(model, ()))
        key = service_ids, day.weekday()
        if key not in self._known:
            self._known[key] = DateKind(service_ids, self.week.weekday_like(model))
        return self._known[key]

    def _services_with_other_dates(self) -> set[str]:
        """Find the services that the export's range cuts short, or carries on for longer."""
        first, last = self.days[0], self.days[-1]
        start, end = self.range_today
        cut = (own for day, own in self.services_today.items() if not first <= day <= last)
        is_beyond = np.array([not start <= day <= end for day in self.days])
        added = (self.kinds[number].service_ids for number in set(self.kind_of_day[is_beyond]))
        return set().union(*cut, *added)

    def are_todays(self, service_id: str) -> bool:
        """Say whether a service is one of today's, with just the dates that it has today."""
        return service_id not in self._redated and bool(self.kinds_of_service(service_id).any())

    def kinds_of_service(self, service_id: str) -> Flags:
        """Flag the kinds of date on which one of today's services runs."""
        return np.array([service_id in kind.service_ids for kind in self.kinds])

    def kinds_of_trips(self, service_ids: Sequence[str]) -> Flags:
        """Flag, by trip and kind of date, when some trips run today."""
        distinct, rows = np.unique(np.array(service_ids, object), return_inverse=True)
        by_service = [self.kinds_of_service(service_id) for service_id in distinct]
        return np.array(by_service, bool).reshape(-1, len(self.kinds))[rows]

    def kinds_like(self, weekdays: Collection[int]) -> Flags:
        """Flag the kinds of date that follow the timetable of some days of the week."""
        return np.array([kind.weekday in weekdays for kind in self.kinds])

    def count(self, kinds: Flags) -> int:
        """Count the dates of some kinds."""
        return int(kinds[self.kind_of_day].sum())
