"""Dates and times of day, as people type them."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import date, datetime

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import time_of_day

DAY_SECONDS = 86_400
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONDAY_TO_FRIDAY = (0, 1, 2, 3, 4)
_TIME = re.compile(r"(\d{1,3}):(\d\d?)(?::(\d\d?))?")
Window = tuple[int, int]


def parse_seconds(text: str) -> int | None:
    """Read H:MM or H:MM:SS, with hours past 24 too. Give None if it is neither."""
    match = _TIME.fullmatch(text.strip())
    if not match:
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds if minutes < 60 and seconds <= 60 else None


def format_seconds(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def parse_window(text: str) -> Window:
    """Read a window such as 07:00-09:00. An end before the start falls on the next day."""
    match [parse_seconds(part) for part in re.split("[-–]", text)]:
        case [int(start), int(end)] if start != end and max(start, end) <= 2 * DAY_SECONDS:
            return start, end + DAY_SECONDS if end < start else end
    raise InputError(f"'{text}' is not a window of time such as 07:00-09:00.")


def format_window(window: Window) -> str:
    """Write a window as it is typed. One on a week's clock is written as on its own day's."""
    start = time_of_day(window[0])
    moments = (start, start + window[1] - window[0])
    return "-".join(format_seconds(moment).removesuffix(":00") for moment in moments)


def parse_date(value: str | date) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value.strip())
    except ValueError:
        raise InputError(
            f"'{value}' is not a date such as 2024-03-05 (year, month, day)."
        ) from None


def period_field(window: Window, day_code: str = "") -> str:
    """Name a layer's field for a period's headway. It is short enough for a shapefile."""
    start = time_of_day(window[0])
    return f"hw_{day_code}{start // 3600:02}{start // 60 % 60:02}"


def parse_weekdays(text: str) -> set[int]:
    """Read a day of the week, or a range such as mon-fri. Monday is 0."""
    ends = []
    for part in text.split("-"):
        prefix = part.strip().lower()
        ends.append([number for number, name in enumerate(WEEKDAYS) if name.startswith(prefix)])
    if len(ends) > 2 or any(len(found) != 1 for found in ends):
        raise InputError(f"'{text}' is not a weekday, or a range such as mon-fri.")
    return {(ends[0][0] + step) % 7 for step in range((ends[-1][0] - ends[0][0]) % 7 + 1)}


def format_weekdays(weekdays: Collection[int]) -> str:
    """Write some days of the week, as Sunday, Sun-Thu or Mon/Wed. Monday is 0."""
    if len(weekdays) == 1:
        return WEEKDAYS[min(weekdays)].title()
    short_names = [name[:3].title() for name in WEEKDAYS]
    firsts = [day for day in weekdays if (day - 1) % 7 not in weekdays] or [0]
    if len(firsts) > 1:
        return "/".join(short_names[day] for day in sorted(weekdays))
    last = (firsts[0] + len(weekdays) - 1) % 7
    return f"{short_names[firsts[0]]}-{short_names[last]}"
