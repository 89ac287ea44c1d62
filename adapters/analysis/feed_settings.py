"""What an exported feed says of its agency and of when it runs."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite
from os import PathLike
from typing import Literal

from gtfs_utndp.errors import InputError
from gtfs_utndp.timetabling.window_services import ScaledWindow

from ..common.clock import Window, format_window, parse_date, parse_weekdays, parse_window
from ..common.text import StrPath

YEAR = datetime.timedelta(365)
MOST_YEARS = 200


@dataclass(frozen=True, kw_only=True)
class FeedSettings:
    """How a feed is exported. Anything left out comes from the city.

    Raises:
        InputError: A date, weekday, period or URL makes no sense.
    """

    timetable: bool = False
    """Write each trip, with its block, in place of frequencies.txt."""
    agency_name: str | None = None
    """By default today's, marked as proposed."""
    agency_url: str | None = None
    """By default today's."""
    start_date: str | datetime.date | None = None
    """By default today or, with `other_days`, the first day of today's feed."""
    end_date: str | datetime.date | None = None
    """By default a year later. With `other_days`, no sooner than today's feed ends."""
    weekdays: Sequence[str] = ()
    """Such as ("mon-fri", "sun").

    By default every day, so that a router finds the plan on any date.
    """
    periods: Sequence[tuple[str, float]] | Literal["today"] = ()
    """Each window of the service day, and what the headways are multiplied by in it.

    By default the planned window. "today" is the whole service day, with changed lines following
    the rise and fall of today's trips.
    """
    other_days: Sequence[StrPath] = ()
    """Today's feeds, to run as they do now on the days outside `weekdays`.

    So they do on holidays. `weekdays` is then the working days by default, and `periods` "today".
    """

    @property
    def listed_periods(self) -> Sequence[tuple[str, float]]:
        if isinstance(self.periods, str) and self.periods != "today":
            raise InputError(
                f"periods must be 'today' or (window, factor) pairs, not '{self.periods}'."
            )
        return () if isinstance(self.periods, str) else self.periods

    def __post_init__(self) -> None:
        if self.agency_url and not self.agency_url.startswith(("http://", "https://")):
            raise InputError(
                f"The agency's URL must start with https:// or http://, not '{self.agency_url}'."
            )
        if isinstance(self.other_days, str | PathLike):
            object.__setattr__(self, "other_days", (self.other_days,))
        service_periods(self, (0, 1))
        days = service_days(self, range(7))
        start, end = service_dates(self)
        if self.other_days and not self.start_date:
            # The first date is then that of today's feed, which is not known yet.
            return
        check_dates(start, end)
        span = range(min((end - start).days + 1, 7))
        if not any(days[(start + datetime.timedelta(step)).weekday()] for step in span):
            raise InputError(
                f"The feed would never run: none of its weekdays falls from {start} to {end}."
            )


def check_dates(first: datetime.date, last: datetime.date) -> None:
    """Refuse a feed that would end before it starts, or would run for centuries."""
    if last < first:
        raise InputError(
            f"The feed would never run: it ends on {last}, before it starts on {first}. Change "
            "--end-date or --start-date."
        )
    if last > datetime.date.max - YEAR or last - first > MOST_YEARS * YEAR:
        raise InputError(
            f"A feed cannot run from {first} to {last}. Give --start-date and --end-date, at "
            f"most {MOST_YEARS} years apart."
        )


def service_dates(settings: FeedSettings) -> tuple[datetime.date, datetime.date]:
    """Give the first and the last date of a feed that takes none from today's."""
    start = parse_date(settings.start_date) if settings.start_date else datetime.date.today()
    if settings.end_date:
        return start, parse_date(settings.end_date)
    return start, min(start, datetime.date.max - YEAR) + YEAR


def service_days(settings: FeedSettings, working_days: Collection[int]) -> list[bool]:
    """Flag the days of the week on which the plan runs, from Monday."""
    chosen = {weekday for text in settings.weekdays for weekday in parse_weekdays(text)}
    by_default = working_days if settings.other_days else range(7)
    return [number in (chosen or by_default) for number in range(7)]


def service_periods(settings: FeedSettings, planned: Window) -> list[ScaledWindow]:
    """Give the windows to export, in order, each with its factor on the headways."""
    periods = sorted(
        (parse_window(window), float(factor)) for window, factor in settings.listed_periods
    )
    if not all(isfinite(factor) and factor >= 0.1 for _, factor in periods):
        raise InputError("A period's headway factor must be 0.1 or more.")
    for (one, _), (other, _) in pairwise(periods):
        if other[0] < one[1]:
            raise InputError(
                f"The periods {format_window(one)} and {format_window(other)} overlap."
            )
    return periods or [(planned, 1.0)]
