"""Today's service on the days that are planned, each with its periods."""

from __future__ import annotations

from typing import NamedTuple

from ..city.service_days import ServiceDay
from ..common.build_log import BuildLog
from ..common.clock import Window, parse_date, parse_window
from ..readers.gtfs.planned_date import choose_date
from ..readers.gtfs.service import FeedService, merged_service, read_schedules, service_with_buses
from ..readers.gtfs.usual_days import UsualWeek
from ..readers.gtfs.week import day_name
from .day_periods import parse_day, periods_from_service
from .request import Request

# In which a day's timetable is first read, to find its periods. It takes in no trip of the day
# before that a feed is likely to have.
DAYTIME = (6 * 3600, 24 * 3600)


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
    schedules = read_schedules(request.gtfs, wanted, log)
    week = UsualWeek(schedules, choose_date(schedules, wanted, first_window))
    types = list(week.day_types().items())
    whole_days = []
    for number, (date, weekdays) in enumerate(types if request.week else types[:1]):
        periods = {} if number else typed
        if not periods:
            window = DAYTIME if number else first_window
            rough = merged_service(schedules, date, window, BuildLog(), in_week=request.week)
            periods = periods_from_service(rough.timetable)
        service = service_with_buses(schedules, date, _span(periods), log, in_week=request.week)
        name = day_name(weekdays)
        days_a_year = week.days_a_year(weekdays)
        day = ServiceDay(number, name, str(date), service.window, tuple(weekdays), days_a_year)
        whole_days.append(WholeDay(day, service, periods))
    return whole_days


def _span(periods: dict[str, Window]) -> Window:
    return min(periods.values())[0], max(periods.values())[1]
