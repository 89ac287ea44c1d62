"""When each row was counted: at what time, on which dates, and on which days of the week."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.errors import InputError, some

from ...common.clock import DAY_SECONDS
from ..gtfs.service import FeedService
from .choices import DAY_FIRST, FLAG, MONTH_FIRST, CountsSettings
from .columns import Column, is_blank_or_total
from .count_table import CountTable
from .dates import DateRange, month_of, read_dates, read_serial
from .day_types import EVERY_DAY, days_flagged, days_named, days_of
from .dimensions import ColumnKind
from .times import FIRST_REAL_YEAR, HOUR_SECONDS, are_timestamps, local_times, read_times

NO_DATE = 0
# Dates that lie at least this far apart may name periods, such as an agency's service changes.
LEAST_PERIOD_DAYS = 28
# So do dates that each have more than this many types of day, on average.
DAY_TYPES_OF_PERIOD = 1.5
# A bus may be counted this long after the last trip is due to end.
LATE_SECONDS = 1800
MEANS = re.compile("average|avg|mean|daily")


@dataclass(frozen=True, eq=False)
class CountedPeriods:
    """For each row of a table: what it covers."""

    start: Floats
    """In seconds of the service day, as is `end`. Both are NaN for a whole day."""
    end: Floats
    first_date: Ints
    """An ordinal, as is `last_date`. Both are NO_DATE where the dates are not known."""
    last_date: Ints
    days: Ints
    """The days of the week, as bits."""

    def only(self, rows: Flags) -> CountedPeriods:
        return CountedPeriods(*(getattr(self, own.name)[rows] for own in fields(self)))

    @property
    def is_one_date(self) -> Flags:
        return np.asarray((self.first_date != NO_DATE) & (self.first_date == self.last_date))


def read_when(table: CountTable, service: FeedService, choices: CountsSettings) -> CountedPeriods:
    start, end = _clock_times(table, service)
    first_date, last_date, names_service_day = _dates(table, service, choices)
    if table.columns(ColumnKind.FIRST_DATE):
        # GTFS-ride's period from 22:00 on one date to 02:00 on the next is one service day.
        last_date = last_date - ((end <= start) & (last_date > first_date))
    end = np.where(end <= start, end + DAY_SECONDS, end)
    is_whole_day = end - start >= DAY_SECONDS
    start = np.where(is_whole_day, np.nan, start)
    end = np.where(is_whole_day, np.nan, end)
    night_end = _night_end_seconds(service)
    is_after_midnight = (start < night_end) & (end <= night_end + HOUR_SECONDS)
    start = np.where(is_after_midnight, start + DAY_SECONDS, start)
    end = np.where(is_after_midnight, end + DAY_SECONDS, end)
    if not names_service_day:
        is_yesterdays = is_after_midnight & (first_date == last_date) & (first_date != NO_DATE)
        first_date = first_date - is_yesterdays
        last_date = last_date - is_yesterdays
    return CountedPeriods(start, end, first_date, last_date, _days(table, service))


def _timezone(service: FeedService) -> str:
    name = service.agency.get("agency_timezone", "")
    return name if name in available_timezones() else "UTC"


def _night_end_seconds(service: FeedService) -> float:
    """Give the time on the clock before which a bus is one of the day before's."""
    starts = service.timetable.departures.seconds
    last_arrival = (starts + service.timetable.run_seconds).max()
    first_hour = starts.min() // HOUR_SECONDS * HOUR_SECONDS
    return float(min(last_arrival + LATE_SECONDS - DAY_SECONDS, first_hour))


def _time_column(table: CountTable) -> Column | None:
    return table.roles.get("start") or next(iter(table.columns(ColumnKind.TIME)), None)


def _clock_times(table: CountTable, service: FeedService) -> tuple[Floats, Floats]:
    """Give the time at which each row starts and ends, as its clock shows them."""

    def read(column: Column) -> tuple[Floats, Floats]:
        starts, ends, unread = read_times(column, _timezone(service))
        if unread is not None:
            raise InputError(
                f"{table.path}: {column.name} '{unread}' is not a time such as 07:30, or an hour. "
                f"If it names a part of the day, give {FLAG} 'add={column.name}'."
            )
        return starts, ends

    column = _time_column(table)
    if column is None:
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    start, end = read(column)
    if "end" in table.roles:
        end = read(table.roles["end"])[0]
    are_hours = not np.nansum(start % HOUR_SECONDS)
    return start, np.where(np.isnan(end), start + (HOUR_SECONDS if are_hours else 1), end)


def _dates(
    table: CountTable, service: FeedService, choices: CountsSettings
) -> tuple[Ints, Ints, bool]:
    """Give each row's first and last date, and say whether they are service days.

    Of several columns, such as a year and a month, the finest counts.
    """
    firsts = table.columns(ColumnKind.FIRST_DATE)
    lasts = table.columns(ColumnKind.LAST_DATE)
    if firsts and lasts:
        first = _ordinals(firsts[0], _ranges(table, firsts[0], service, choices))[0]
        last = _ordinals(lasts[0], _ranges(table, lasts[0], service, choices))[1]
        if len(wrong := table.row_numbers[first > last]):
            raise InputError(
                f"{table.path}, row {wrong[0]}: the period must not end before it starts."
            )
        return first, last, True
    options = []
    for column in [
        *table.columns(ColumnKind.DATE),
        *firsts,
        *lasts,
        *_dates_of_timestamps(table, service),
    ]:
        ranges = _as_periods(table, column, _ranges(table, column, service, choices))
        day_count = min((own.day_count for own in ranges if own), default=np.inf)
        is_service_day = bool(re.search("service|operat", column.heading)) or (
            "timeperiodstart" in (own.heading for own in table.roles.values())
        )
        options.append((day_count, (*_ordinals(column, ranges), is_service_day)))
    unknown = np.full(len(table), NO_DATE)
    return min(options, key=lambda option: option[0], default=(0, (unknown, unknown, True)))[1]


def _dates_of_timestamps(table: CountTable, service: FeedService) -> list[Column]:
    """Make a column of dates from the times, if those have dates."""
    column = _time_column(table)
    if column is None or not column.sample:
        return []
    if are_timestamps(column.sample):
        codes, dates = pd.factorize(
            local_times(column, _timezone(service)).normalize(), use_na_sentinel=False
        )
        texts = [f"{date:%Y-%m-%d}" if date.year >= FIRST_REAL_YEAR else "" for date in dates]
    else:
        dated = [re.sub(r" ?\d\d?:\d\d.*", "", text) for text in column.texts]
        is_date = [
            read_dates(text, DAY_FIRST, 0) or read_dates(text, MONTH_FIRST, 0) for text in dated
        ]
        codes, texts = pd.factorize(np.where(list(map(bool, is_date)), dated, ""))
    # A timestamp's date is the calendar's, whatever its heading says.
    dates_alone = Column("the times' date", codes[column.codes], np.array(texts, object))
    return [dates_alone] if dates_alone.sample else []


def _ranges(
    table: CountTable, column: Column, service: FeedService, choices: CountsSettings
) -> list[DateRange | None]:
    """Read each of a column's distinct texts as dates. Refuse what is unreadable or ambiguous."""
    year = service.date.year

    def read(text: str, order: str) -> DateRange | None:
        if "month" in column.heading and text.isdecimal() and 1 <= int(text) <= 12:
            return month_of(datetime.date(year, int(text), 1))
        return read_dates(text, order, year) or read_serial(text)

    given = [text for text in column.texts if not is_blank_or_total(text)]
    orders = [choices.date_order] if choices.date_order else [DAY_FIRST, MONTH_FIRST]
    unread = {order: [text for text in given if not read(text, order)] for order in orders}
    fitting = [order for order in orders if not unread[order]]
    if not fitting:
        raise InputError(
            f"{table.path}: {column.name} '{min(unread.values(), key=len)[0]}' is not a date like "
            f"the others. Write it as 2024-03-05 or, if these are no dates, give {FLAG} "
            f"'average={column.name}'."
        )
    for text in given:
        if read(text, fitting[0]) != read(text, fitting[-1]):
            raise InputError(
                f"{table.path}: nothing shows whether {column.name} '{text}' has its day or its "
                f"month first. Give {FLAG} dates={DAY_FIRST} or dates={MONTH_FIRST}."
            )
    return [read(text, fitting[0]) for text in column.texts]


def _as_periods(
    table: CountTable, column: Column, ranges: Sequence[DateRange | None]
) -> Sequence[DateRange | None]:
    """Widen dates that only name a month or a week, and forget those that name another period."""
    known = sorted({own for own in ranges if own})
    if not known or any(own.day_count > 1 for own in known):
        return ranges
    are_month_starts = all(own.first.day == 1 for own in known)
    are_month_ends = all(own.last == month_of(own.last).last for own in known)
    gaps = np.diff([own.first.toordinal() for own in known])
    are_far_apart = bool((gaps >= LEAST_PERIOD_DAYS).all())
    says_month = "month" in column.heading
    if are_far_apart and (says_month or (len(gaps) and (are_month_starts or are_month_ends))):
        if says_month or gaps.min() < 2 * LEAST_PERIOD_DAYS:
            return [own and month_of(own.first) for own in ranges]
        return [None] * len(ranges)
    if re.match("week(?!day)", column.heading):
        return [own and DateRange(own.first, own.first + datetime.timedelta(6)) for own in ranges]
    day_types = table.columns(ColumnKind.DAY_TYPE)
    # A real date is one type of day, but for a slip here and there.
    pairs = table.groups(ColumnKind.DAY_TYPE, also=[column.codes])
    has_several_days = pairs.max() + 1 > DAY_TYPES_OF_PERIOD * len(column.texts)
    are_means = MEANS.search(table.figures_heading) and "daily" not in table.figures_heading
    if has_several_days or (are_far_apart and (are_means or day_types)):
        return [None] * len(ranges)
    return ranges


def _ordinals(column: Column, ranges: Sequence[DateRange | None]) -> tuple[Ints, Ints]:
    """Give each row's first and last date, from those of the column's distinct texts."""
    firsts = np.array([own.first.toordinal() if own else NO_DATE for own in ranges])
    lasts = np.array([own.last.toordinal() if own else NO_DATE for own in ranges])
    return firsts[column.codes], lasts[column.codes]


def _days(table: CountTable, service: FeedService) -> Ints:
    """Give the days of the week that each row says it is for."""

    def named(text: str) -> int:
        days = days_named(text, service.working_days, with_other_words=True)
        return EVERY_DAY if days is None else days

    days = np.full(len(table), EVERY_DAY)
    for column in table.columns(ColumnKind.DAY_TYPE):
        unknown = [
            text for text in column.sample if days_named(text, with_other_words=True) is None
        ]
        if unknown and len(column.sample) > 1:
            raise InputError(
                f"{table.path}: cannot tell which days {column.name} '{unknown[0]}' means. Choose "
                f"the rows for {service.date:%A}s with {FLAG} 'keep={column.name}:VALUE'."
            )
        days &= column.map(named, int)
    if flags := table.columns(ColumnKind.DAY_FLAG):
        days &= days_flagged(flags)
    for column in table.columns(ColumnKind.SERVICE_ID):
        days &= _days_of_services(table, column, service)
    return days


def _days_of_services(table: CountTable, column: Column, service: FeedService) -> Ints:
    """Give the days of the week on which each row's service_id usually runs."""
    usual: dict[str, int] = {}
    for name in column.sample:
        if dates := service.dates_by_service.get(name):
            usual[name] = usual_days(dates)
        elif (named := days_named(name, service.working_days, with_other_words=True)) is not None:
            usual[name] = named
    unknown = [name for name in column.sample if name not in usual]
    if unknown and len(column.sample) > 1 and not table.columns(ColumnKind.DAY_FLAG):
        raise InputError(
            f"{table.path}: the feed has no {column.name} {some(unknown, 4)}, so their days are "
            f"not known. Give the feed that the counts belong to, or {FLAG} "
            f"'keep={column.name}:VALUE'."
        )
    return column.map(lambda name: usual.get(name, EVERY_DAY), int)


def usual_days(dates: Sequence[datetime.date]) -> int:
    """Give the days of the week of a service, without those on which it runs only on holidays."""
    counts = np.bincount([date.weekday() for date in dates], minlength=7)
    return days_of(date for date in dates if counts[date.weekday()] > counts.max() / 2)


def services_run_together(column: Column, service: FeedService) -> bool:
    """Say whether any two of a column's service_ids run on one date, so that they add up."""
    dates = [set(service.dates_by_service.get(name, ())) for name in column.sample]
    return any(one & other for one, other in combinations(dates, 2))
