"""Times of day in a file of counts, in seconds after midnight."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats

from ...common.clock import parse_seconds
from .columns import Column, is_blank_or_total

HOUR_SECONDS = 3600
MOST_HOURS = 48
# Databases give a bare time a date long ago, such as 1899-12-31.
FIRST_REAL_YEAR = 1980
_CLOCK = re.compile(r"(?:.*[ T])??(\d\d?(?::\d\d){0,2})(?:\.\d+)? ?([ap])?\.?m?\.?", re.IGNORECASE)
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d.*")
_OFFSET = re.compile(r".*:\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)")
_RANGE_MARK = re.compile(r"\s*(?:-|–|\bto\b)\s*")


def read_clock(text: str, *, bare_hours: bool) -> int | None:
    """Read a time such as 07:46, 7:46 PM or 3/2/2026 07:46. `bare_hours` also allows 7."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    digits, half = found.groups()
    if ":" not in digits:
        if not (half or (bare_hours and digits == text)):
            return None
        digits += ":00"
    seconds = parse_seconds(digits)
    if seconds is None or seconds > MOST_HOURS * HOUR_SECONDS:
        return None
    if half:
        seconds %= 12 * HOUR_SECONDS
        if half.lower() == "p":
            seconds += 12 * HOUR_SECONDS
    return seconds


def read_span(text: str, *, bare_hours: bool) -> tuple[float, float] | None:
    """Read a time, or a range such as 07:00-09:00. A time has NaN as its end."""
    ends = [read_clock(part, bare_hours=bare_hours) for part in _RANGE_MARK.split(text)]
    match ends:
        case [int(start), int(end)]:
            return start, end
    seconds = read_clock(text, bare_hours=bare_hours)
    return None if seconds is None else (seconds, np.nan)


def are_timestamps(texts: Sequence[str]) -> bool:
    """Say whether some texts are all dates with times, as ISO 8601 writes them."""
    return bool(texts) and all(map(_TIMESTAMP.fullmatch, texts))


def local_times(column: Column, timezone: str) -> pd.DatetimeIndex:
    """Read a column's distinct timestamps. Those with an offset are put in the feed's time zone."""
    has_offset = any(map(_OFFSET.fullmatch, column.sample))
    times = pd.to_datetime(column.texts, format="ISO8601", errors="coerce", utc=has_offset)
    return times.tz_convert(timezone).tz_localize(None) if has_offset else times


def read_times(column: Column, timezone: str) -> tuple[Floats, Floats, str | None]:
    """Give each row's start and end, or NaN, and the first text that is no time."""
    if are_timestamps(column.sample):
        times = local_times(column, timezone)
        starts = (times - times.normalize()).total_seconds().to_numpy()
        ends = np.full(len(starts), np.nan)
    else:
        spans = [read_span(text, bare_hours=True) or (np.nan, np.nan) for text in column.texts]
        starts, ends = np.array(spans, float).T
    unread = (text for text in column.texts[np.isnan(starts)] if not is_blank_or_total(text))
    return starts[column.codes], ends[column.codes], next(unread, None)
