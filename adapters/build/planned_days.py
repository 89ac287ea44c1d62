"""Today's service on the days that are planned, each with its periods."""

from __future__ import annotations

from typing import NamedTuple

from ..city.service_days import ServiceDay
from ..common.build_log import BuildLog
from ..common.clock import Window, parse_date, parse_window
from ..readers.gtfs.planned_date import choose_date
from ..readers.gtfs.schedules import read_schedules
from ..readers.gtfs.service import FeedService, merged_service, service_with_buses
from ..readers.gtfs.usual_days import UsualWeek
from ..readers.gtfs.week import day_name
from .day_periods import parse_day, periods_from_service
from .request import Request

# In which a day's timetable is first read, to find its periods. It takes in no trip of the day
# before that a feed is likely to have.
DAYTIME = (6 * 3600, 24 * 3600)
# A date has another timetable if its running hours differ by more than this share.
OTHER_TIMETABLE_SHARE = 0.2


class WholeDay(NamedTuple):
    """One type of day, on its own clock."""

    day: ServiceDay
    service: FeedService
    periods: dict[str, Window]
    """By name."""


def read_whole_days(request: Request, log: BuildLog) -> list[WholeDay]:
    """Read the planned date's whole day and, for a week, each other type of day."""
    wanted = parse_date(request.date) if request.date else None
    is_auto = [term.strip().lower() for term in request.day] == ["auto"]
    typed = {} if is_auto else parse_day(request.day)
    first_window = _span(typed) if typed else parse_window(request.window)
    schedules = read_schedules(request.gtfs, wanted, log, request.feed_settings)
    week = UsualWeek(schedules, choose_date(schedules, wanted, first_window))
    if (ordinary := week.ordinary_date()) != week.near:
        special = f"{week.near} lacks the usual timetable of a {week.near:%A}, as a holiday does"
        if request.week:
            log.note(
                "warning", f"{special}, so the week is read from {ordinary}. --date sets that."
            )
            week = UsualWeek(schedules, ordinary)
        else:
            log.note("warning", f"{special}. To plan a usual day, give --date {ordinary}.")
    types = list(week.day_types().items())
    whole_days = []
    for number, (date, weekdays) in enumerate(types if request.week else types[:1]):
        periods = {} if number else typed
        if not periods:
            window = DAYTIME if number else first_window
            rough = merged_service(schedules, date, window, BuildLog(), in_week=request.week)
            periods = periods_from_service(rough.timetable)
        service = service_with_buses(schedules, date, _span(periods), log, in_week=request.week)
        name = day_name(weekdays, week.working_days)
        days_a_year = week.days_a_year(date, weekdays)
        day = ServiceDay(number, name, str(date), service.window, tuple(weekdays), days_a_year)
        whole_days.append(WholeDay(day, service, periods))
        _note_other_timetables(week, day, log)
    if request.week:
        _note_rare_days(week, [one.day for one in whole_days], log)
    return whole_days


def _note_other_timetables(week: UsualWeek, day: ServiceDay, log: BuildLog) -> None:
    """Say how many of a type's dates run much less or more, as in a summer timetable."""
    shares = week.service_shares(parse_date(day.date), day.weekdays)
    others = [date for date, share in shares.items() if abs(share - 1) > OTHER_TIMETABLE_SHARE]
    if others:
        log.note(
            "read",
            f"{day.name}: {len(others)} of the calendar's {len(shares)} dates, between {others[0]} "
            f"and {others[-1]}, run much less or more than {day.date} does. Each counts towards "
            "the year in proportion to its running hours.",
        )


def _note_rare_days(week: UsualWeek, days: list[ServiceDay], log: BuildLog) -> None:
    """Name the days of the week that have buses too seldom to be planned."""
    for weekday in sorted(set(range(7)).difference(*(day.weekdays for day in days))):
        if dates := week.year.dates_with_buses(weekday):
            log.note(
                "left out",
                f"Buses run on only {len(dates)} {dates[0]:%A}s, between {dates[0]} and "
                f"{dates[-1]}. That day is not planned, and keeps today's trips.",
            )


def _span(periods: dict[str, Window]) -> Window:
    return min(periods.values())[0], max(periods.values())[1]
