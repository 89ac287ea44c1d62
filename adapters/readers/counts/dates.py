"""Dates, months and years, as people write them."""

from __future__ import annotations

import datetime
import re
from calendar import monthrange
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from .choices import DAY_FIRST, MONTH_FIRST

YEARS = range(1990, 2100)
# Spreadsheets count days from here.
SERIAL_EPOCH = datetime.date(1899, 12, 30)
# These are matched once every run of separators has become one space.
_DAY_FORMS = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d")
_ORDERED_FORMS = {DAY_FIRST: ("%d %m %Y", "%d %m %y"), MONTH_FIRST: ("%m %d %Y", "%m %d %y")}
_MONTH_FORMS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y")
_MONTH_NAME = re.compile(
    r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\b"
)
_TIME_OF_DAY = re.compile(r"[ t]\d\d?:\d\d.*")
_WEEKDAY_NAME = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_YEAR = re.compile(r"(?:(?:fy|cy) ?(?:20)?|20)(\d\d)(?: (?:20)?\d\d)?")


class DateRange(NamedTuple):
    """Some dates in a row, with both ends included."""

    first: datetime.date
    last: datetime.date

    @property
    def day_count(self) -> int:
        return (self.last - self.first).days + 1


def month_of(date: datetime.date) -> DateRange:
    return DateRange(date.replace(day=1), date.replace(day=monthrange(date.year, date.month)[1]))


def _by_forms(text: str, forms: Sequence[str]) -> datetime.date | None:
    for form in forms:
        with suppress(ValueError):
            date = datetime.datetime.strptime(text, form).date()
            if date.year in YEARS:
                return date
    return None


@lru_cache(maxsize=10_000)
def read_dates(text: str, order: str, usual_year: int) -> DateRange | None:
    """Read a date, a month or a year. Give None if the text is none of these.

    Args:
        text: Such as 2026-02-14, 02/14/2026, Feb 2026 or FY25. A time of day is ignored.
        order: DAY_FIRST or MONTH_FIRST, for a date that does not show which comes first.
        usual_year: The year of a month that is named without one.
    """
    text = _TIME_OF_DAY.sub("", text.lower()).removesuffix(".0")
    if re.fullmatch(r"\d\d?\.\d\d?\.\d+", text):
        order = DAY_FIRST
    text = _MONTH_NAME.sub(r"\1", _WEEKDAY_NAME.sub("", text))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1 \2 \3", text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[\s/.,_-]+", " ", text)
    text = " ".join(text.split())
    if date := _by_forms(text, (*_DAY_FORMS, *_ORDERED_FORMS[order])):
        return DateRange(date, date)
    if date := _by_forms(text, _MONTH_FORMS) or _by_forms(f"{text} {usual_year}", ["%b %Y"]):
        return month_of(date)
    if year := _YEAR.fullmatch(text):
        number = 2000 + int(year[1])
        return DateRange(datetime.date(number, 1, 1), datetime.date(number, 12, 31))
    return None


def read_serial(text: str) -> DateRange | None:
    """Read the number by which a spreadsheet stores a date."""
    if not re.fullmatch(r"[3-7]\d{4}", text):
        return None
    date = SERIAL_EPOCH + datetime.timedelta(int(text))
    return DateRange(date, date)
