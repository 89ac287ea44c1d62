"""Types of day, as people write them. A set of days is an integer with a bit for each weekday."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from gtfs_utndp.arrays import Ints

from ...common.clock import MONDAY_TO_FRIDAY, WEEKDAYS
from .columns import Column

EVERY_DAY = 0b1111111
_WORKING_DAY_WORDS = "weekdays?|workdays?|wk|wkd|wkdy|wkday|wd"
_WEEKEND_WORDS = "weekends?|wknd|wkend"
_WORDS = {
    "mf|monfri": 0b0011111,
    "daily|everyday|all": EVERY_DAY,
    "holidays?|hol": 0,
    "mon(days?)?": 1 << 0,
    "tues?(days?)?": 1 << 1,
    "wed(nesdays?)?": 1 << 2,
    "thu(rs?)?(days?)?": 1 << 3,
    "fri(days?)?": 1 << 4,
    "sa|sat(urdays?)?": 1 << 5,
    "su|sun(days?)?": 1 << 6,
}
_FILLERS = {"average", "avg", "typical", "service", "schedule", "day", "days", "only", "and", "to"}
_RANGE = re.compile(r"([a-z]+)\s*(?:-|–|\bto\b)\s*([a-z]+)")


def _as_bits(weekdays: Iterable[int]) -> int:
    return sum(1 << weekday for weekday in set(weekdays))


def days_named(
    text: str, working_days: Sequence[int] = MONDAY_TO_FRIDAY, *, with_other_words: bool = False
) -> int | None:
    """Read a text such as Weekday, 2-Saturday or Mon-Thu. Give None if it names no days.

    `with_other_words` lets it hold other words too, as in "Fall weekday".
    """
    working = _as_bits(working_days)
    forms = _WORDS | {_WORKING_DAY_WORDS: working, _WEEKEND_WORDS: EVERY_DAY & ~working}

    def days_of_word(word: str) -> int | None:
        return next((days for form, days in forms.items() if re.fullmatch(form, word)), None)

    text = unicodedata.normalize("NFC", text).lower().replace("m-f", "mf")
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    named = [days for days in map(days_of_word, words) if days is not None]
    if not named or (len(named) < len(words) and not with_other_words):
        return None
    if len(named) > 1:
        # "All" qualifies its neighbour, as in "All weekdays".
        named = [days for days in named if days != EVERY_DAY]
    days = 0
    for own in named:
        days |= own
    for ends in _RANGE.findall(text):
        first, last = map(days_of_word, ends)
        if first and last and first.bit_count() == last.bit_count() == 1:
            # A range such as Sun-Thu runs through the end of the week.
            days |= last - first if first <= last else EVERY_DAY & ~(first - last)
    return days


def days_of(dates: Iterable[datetime.date]) -> int:
    """Give the days of the week on which some dates fall."""
    return _as_bits(date.weekday() for date in dates)


def takes_in(days: int | None, day: datetime.date) -> bool:
    return bool(days and days >> day.weekday() & 1)


def days_like(day: datetime.date, working_days: Sequence[int]) -> int:
    """Give the days whose riders stand for those of a day: any working day will do for another."""
    return _as_bits(working_days if day.weekday() in working_days else [day.weekday()])


def days_flagged(flags: Sequence[Column]) -> Ints:
    """Read GTFS-ride's columns monday to sunday.

    A file that never says 0 leaves the other days blank, so there a blank is a no. In any other
    file it is a yes. A row with no flag at all is for every day.
    """
    said_yes = np.zeros(len(flags[0].codes), np.int64)
    said_no = np.zeros_like(said_yes)
    for column in flags:
        bit = 1 << WEEKDAYS.index(column.heading)
        is_no = column.map(lambda text: text.lower() in ("0", "0.0", "false", "no", "n"), bool)
        said_no[is_no] |= bit
        said_yes[~is_no & column.map(bool, bool)] |= bit
    if said_no.any():
        return EVERY_DAY & ~said_no
    return np.where(said_yes > 0, said_yes, EVERY_DAY)
