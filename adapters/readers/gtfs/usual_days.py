"""What feeds usually run on each day of the week."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from copy import copy
from datetime import date

from ...city.timetable import Timetable
from ...common.build_log import BuildLog
from ...common.text import StrPath, existing
from .departures import Schedule
from .service import merged_service
from .tables import read_feed

# Weeks either side of the planned day, among which a holiday is outvoted.
WEEKS = 4
# A window in which no trip of another service day is likely to leave.
MIDDAY = (11 * 3600, 13 * 3600)


def read_usual_days(
    paths: Sequence[StrPath], weekdays: Sequence[int], near: date
) -> dict[int, Timetable]:
    """Give the usual timetable of each weekday, from 0 for Monday.

    A day with no weekly service is left out.
    """
    log = BuildLog()
    found = {}
    read = dict[object, Timetable]()
    schedules = [Schedule(read_feed(existing(path, "GTFS feed"), log), near, log) for path in paths]

    def services(day: date) -> tuple[frozenset[str], ...]:
        return tuple(
            frozenset(one.services.get(day, set()) & set(one.trips.service_id)) for one in schedules
        )

    for weekday in weekdays:
        days = {day for one in schedules for day in one.services if day.weekday() == weekday}
        nearest = sorted(days, key=lambda day: (abs(day - near), day))[: 2 * WEEKS]
        nearest = [
            day
            for day in nearest
            if any(services(day)) and not any(one.handed_over(day) for one in schedules)
        ]
        # One special day is no weekly service, unless the feed is that short.
        weeks = len({day.isocalendar()[:2] for one in schedules for day in one.services})
        if not nearest or 2 * len(nearest) < min(weeks, 2 * WEEKS):
            continue
        usual = Counter(map(services, nearest)).most_common(1)[0][0]
        if usual not in read:
            running = [copy(one) for one, own in zip(schedules, usual, strict=True) if own]
            day = next(day for day in nearest if services(day) == usual)
            read[usual] = merged_service(running, day, MIDDAY, log).timetable
        found[weekday] = read[usual]
    return found
