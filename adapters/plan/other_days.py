"""Today's service on the days of the week that a plan does not cover."""

from __future__ import annotations

from collections import defaultdict

from gtfs_utndp.errors import InputError

from ..city.city import City
from ..city.timetable import Timetable
from ..common.clock import parse_date
from ..readers.gtfs.tables import WEEKDAYS
from ..readers.gtfs.usual_days import read_usual_days
from .feed_settings import FeedSettings, service_days


def check_other_days(city: City, settings: FeedSettings) -> None:
    """Refuse `--other-days` if the city has no date, or the plan leaves out its weekday."""
    if not settings.other_days:
        return
    if not city.about.date:
        raise InputError(
            f"--other-days needs a city that was built from a feed, which {city.about.name} was "
            "not."
        )
    date = parse_date(city.about.date)
    if not service_days(settings)[date.weekday()]:
        raise InputError(
            f"The plan is for a {date:%A}, so --other-days needs --weekdays that take that day in."
        )


def read_other_days(city: City, settings: FeedSettings) -> dict[str, tuple[list[bool], Timetable]]:
    """Give each of today's other timetables and its weekdays, by a name such as `saturday`."""
    check_other_days(city, settings)
    if not (settings.other_days and city.about.date):
        return {}
    unplanned = [weekday for weekday, planned in enumerate(service_days(settings)) if not planned]
    alike = defaultdict(list)
    for weekday, timetable in read_usual_days(
        settings.other_days, unplanned, parse_date(city.about.date)
    ).items():
        alike[timetable].append(weekday)
    return {
        WEEKDAYS[days[0]]: ([day in days for day in range(7)], timetable)
        for timetable, days in alike.items()
    }
