"""What each column of a file of counts means for the rows of one stop and line.

A column that tells such rows apart is a dimension, and is of one of three kinds:

- Its values are *parts* of a day's riders, such as directions or hours, and are added up.
- Its values are *occasions* on which the same riders were counted, such as dates or seasons, and
  are averaged.
- Its values are *types of day*, of which those like the planned day are chosen.

The values decide where they can, since headings vary without end. A dimension of no known kind is
refused.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum, auto
from pathlib import Path

import numpy as np

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError, some

from ...common.build_log import BuildLog
from ...common.clock import WEEKDAYS
from ..demand.grid import plain
from .choices import DAY_FIRST, FLAG, MONTH_FIRST
from .columns import Column, is_repeat, number_groups
from .dates import read_dates
from .day_types import days_named
from .header import HEADINGS
from .times import HOUR_SECONDS, are_timestamps, read_span


class ColumnKind(Enum):
    """What a column's values are."""

    DAY_TYPE = auto()
    DAY_FLAG = auto()
    """One of GTFS-ride's columns monday to sunday."""
    SERVICE_ID = auto()
    DATE = auto()
    """Dates, months or years."""
    FIRST_DATE = auto()
    LAST_DATE = auto()
    OCCASION = auto()
    """Seasons and the like, whose dates are not known."""
    TIME = auto()
    TRIP = auto()
    """The agency's own numbers for its trips."""
    DIRECTION = auto()
    PART = auto()
    UNKNOWN = auto()


_BY_HEADING_ALONE = {
    "|".join(WEEKDAYS): ColumnKind.DAY_FLAG,
    "serviceid": ColumnKind.SERVICE_ID,
    "(ridership|period|service)?(start|from|begin)date|date(start|from)": ColumnKind.FIRST_DATE,
    "(ridership|period|service)?(end|to)date|date(end|to)": ColumnKind.LAST_DATE,
}
_OCCASION_HEADING = re.compile(
    ".*(season|signup|booking|shakeup|servicechange|quarter|month|year|semester|date).*"
    "|fy|pick|term|week(no|num|number|starting|ending|of)?"
)
_TRIP_HEADING = re.compile("(trip|journey|schedule|course|fahrt)(id|no|num|number|key|code)?.*")
_DIRECTION_HEADING = re.compile(".*direction.*|dir(id|code|name)?|bound|richtung|sentido|sens")
_PART_HEADING = re.compile(
    ".*(sequence|pattern|variant|branch|fare|ticket|payment|ridertype|passengertype).*"
    "|(stop)?(seq|order)(no|num)?|door(no|id)?|(vehicle|bus|block|run)(id|no|num|number)?"
)
_SEASON = re.compile(r"\b(spring|summer|fall|autumn|winter|q[1-4])(?![a-z])")
_DIRECTION = re.compile(
    "(north|south|east|west|in|out)(bound|ward)?|[nsewio]b?|(counter|anti)?clockwise|c?cw|loop"
)
_TIME_OF_DAY = re.compile(
    r"\b([ap]m|peak|offpeak|midday|mid|base|morning|noon|afternoon|evening|night|owl|early|late|sunrise)\b"
)
# Columns of other figures differ from row to row, and tell nothing apart.
_FIGURE_HEADING = re.compile(
    ".*(load|board|alight|dwell|stdev|samples?|revenue|distance).*|.*(ons|offs)|lat.*|lon.*|[xy]"
)
# A line has at most so many directions, which allows for the four points of the compass.
MOST_DIRECTIONS = 4
# Times that all lie before this are durations.
EARLIEST_CLOCK_SECONDS = 4 * HOUR_SECONDS
# Rows that repeat with no known cause may hold this share of the boardings, as where a loop passes
# a stop twice.
HARMLESS_REPEATS_SHARE = 0.05
# A column is named as their cause if it tells this share of them apart.
CAUSE_SHARE = 0.25


def kind_of(column: Column, varies: bool, year: int) -> ColumnKind:
    """Say what a column holds.

    Args:
        column: Any column but those of the ids and the passengers.
        varies: Whether it differs between the rows of one stop and line. If it does not, it may
            just describe the stop, as a date of installation does.
        year: The year that is planned.
    """
    for form, kind in _BY_HEADING_ALONE.items():
        if re.fullmatch(form, column.heading):
            return kind
    if not column.sample:
        return ColumnKind.UNKNOWN
    is_day_heading = bool(re.fullmatch(HEADINGS["day"], column.heading))
    is_dated = _are_dates(column, year)
    if not is_dated and all(
        days_named(text, with_other_words=varies or is_day_heading) is not None
        for text in column.sample
    ):
        return ColumnKind.DAY_TYPE
    is_occasion_heading = bool(_OCCASION_HEADING.fullmatch(column.heading))
    if not varies:
        # One month's totals must still be divided, but a date of export says nothing.
        names_period = re.fullmatch(
            "(fiscal|calendar|service)?(month|year|period)|fy", column.heading
        )
        return (
            ColumnKind.DATE
            if names_period and (is_dated or is_occasion_heading)
            else ColumnKind.UNKNOWN
        )
    if _are_times(column):
        return ColumnKind.TIME
    if is_dated:
        return ColumnKind.DATE
    words = [re.sub(r"[\W_]+", " ", text.lower()) for text in column.sample]
    if all(map(_SEASON.search, words)):
        return ColumnKind.OCCASION
    if all(_DIRECTION.fullmatch(plain(text)) for text in column.sample):
        return ColumnKind.DIRECTION
    if sum(bool(_TIME_OF_DAY.search(text)) for text in words) > len(words) / 2:
        return ColumnKind.PART
    return _kind_by_heading(column, is_occasion_heading)


def _kind_by_heading(column: Column, is_occasion_heading: bool) -> ColumnKind:
    """Say what a column holds whose values, such as 1 and 2, could be anything."""
    if is_occasion_heading:
        return ColumnKind.DATE if re.search("date|month", column.heading) else ColumnKind.OCCASION
    if _DIRECTION_HEADING.fullmatch(column.heading):
        are_names = not any(text.isdecimal() for text in column.sample)
        if are_names or len(column.sample) <= MOST_DIRECTIONS:
            return ColumnKind.DIRECTION
    if _TRIP_HEADING.fullmatch(column.heading) and all(
        map(re.compile(r"\d").search, column.sample)
    ):
        return ColumnKind.TRIP
    return ColumnKind.PART if _PART_HEADING.fullmatch(column.heading) else ColumnKind.UNKNOWN


def _are_dates(column: Column, year: int) -> bool:
    """Say whether all of a column's values are dates, months or years."""
    # A trip's number, such as 2015 or 201001, can look like a year or a month.
    if _TRIP_HEADING.fullmatch(column.heading) and all(map(str.isdecimal, column.sample)):
        return False
    for text in column.sample:
        dates = read_dates(text, DAY_FIRST, year) or read_dates(text, MONTH_FIRST, year)
        if dates is None or (text.isdecimal() and len(text) < 8 and dates.first.year > year + 1):
            return False
    return True


def _are_times(column: Column) -> bool:
    """Say whether a column's values are times of day, with or without a date."""
    if are_timestamps(column.sample):
        return len({text[11:16] for text in column.sample}) > 1
    bare_hours = bool(re.fullmatch("hr|hour.*|.*hour", column.heading))
    spans = [read_span(text, bare_hours=bare_hours) for text in column.sample]
    starts = {span[0] for span in spans if span}
    return None not in spans and len(starts) > 1 and max(starts) >= EARLIEST_CLOCK_SECONDS


def check_repeats(
    path: Path, groups: Ints, boardings: Floats, unknown: Sequence[Column], log: BuildLog
) -> None:
    """Refuse rows that are told apart only by a column of no known kind.

    `groups` numbers the rows that agree in their ids, and in every dimension that is known.
    """
    repeats = is_repeat(groups)
    if not repeats.any():
        return
    added = (
        f"{path.name}: {repeats.sum():,} rows repeat another's stop and line, with nothing known "
        "to tell them apart, and are added up."
    )
    in_repeated_group = np.bincount(groups)[groups] > 1
    if np.nansum(boardings[in_repeated_group]) <= HARMLESS_REPEATS_SHARE * np.nansum(boardings):
        log.note("repaired", added)
        return
    causes = []
    for column in unknown:
        left = is_repeat(number_groups(len(groups), [groups, column.codes])).sum()
        is_figure = _FIGURE_HEADING.fullmatch(column.heading)
        if left <= (1 - CAUSE_SHARE) * repeats.sum() and not is_figure:
            causes.append(column)
    if not causes:
        log.note("warning", f"{added} If they are of different days, the riders are too many.")
        return
    # A true dimension has few values, where a figure has many.
    cause = min(causes, key=lambda column: len(column.texts))
    name = cause.name
    what = "which days" if re.search("day", cause.heading) else "what"
    raise InputError(
        f"{path}: the rows of one stop and line differ in {name} ({some(cause.sample, 4)}), and it "
        f"is not clear {what} that means. Give {FLAG} 'add={name}' if they are parts of one day's "
        f"riders, 'average={name}' if they are separate days or seasons, or "
        f"'keep={name}:{cause.texts[0]}' to use only some."
    )
