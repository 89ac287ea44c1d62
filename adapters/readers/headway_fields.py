"""Which of a layer's fields give its headways. None that might is passed over in silence."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from gtfs_utndp.errors import some
from gtfs_utndp.problem.day import time_of_day

from ..city.city_tables import About
from ..common.clock import Window, format_window, period_field
from .demand.grid import plain

# A shapefile cuts names to ten letters.
USUAL_NAMES = ("headwaymin", "headwaymi", "headwayminutes", "headway")
_PERIOD_FIELD = re.compile(r"hw([a-z]{2}|)(\d\d)(\d\d)")
_MIGHT_BE_HEADWAY = re.compile(".*(headway|hdwy|freq|interval|takt|busesperhour).*|hw.*|[bt]ph")


class HeadwayFields(NamedTuple):
    """The fields to read, and what the user should know about the others."""

    shortest: str | None
    by_period: list[str | None]
    """In a whole day: each period's field, or None for no service. Empty if the layer has none."""
    warnings: list[str]
    unset_periods: Sequence[int] = ()
    """In a week: the periods of the types of day for which the layer has no fields."""


def week_headway_fields(
    fields: Sequence[str], filled: Sequence[str], about: About, periods: Sequence[Window]
) -> HeadwayFields:
    """Match a layer's fields to the periods of each type of day, each of which has its own."""
    codes = {day.code for day in about.days} - {""}

    def code_of(field: str) -> str:
        found = _PERIOD_FIELD.fullmatch(plain(field))
        return found[1] if found and found[1] in codes else ""

    parts = []
    by_period: list[str | None] = []
    unset: list[int] = []
    for day in about.days:
        own_periods = [one for one in periods if about.day_of(one) == day]
        own_fields = [field for field in fields if code_of(field) == day.code]
        own_filled = [field for field in filled if field in own_fields]
        parts.append(
            choose_headway_fields(own_fields, own_filled, day.window, own_periods, day.code)
        )
        has_fields = any(_PERIOD_FIELD.fullmatch(plain(field)) for field in own_fields)
        if not has_fields:
            unset += range(len(by_period), len(by_period) + len(own_periods))
        by_period += parts[-1].by_period or [None] * len(own_periods)
    warnings = [warning for part in parts for warning in part.warnings]
    if not any(by_period):
        return HeadwayFields(parts[0].shortest, [], warnings)
    unset_days = {about.day_of(periods[number]) for number in unset}
    if names := [day.name for day in about.days if day in unset_days]:
        warnings.append(
            f"The layer has no headways for {' or '.join(names)}, so its lines then run as they "
            "did, or in proportion to today's service. Today's lines that run only then stay."
        )
    return HeadwayFields(parts[0].shortest, by_period, warnings, unset)


def choose_headway_fields(
    fields: Sequence[str],
    filled: Sequence[str],
    window: Window,
    periods: Sequence[Window],
    day_code: str = "",
) -> HeadwayFields:
    """Match a layer's fields to a city's window or periods.

    Args:
        fields: All the layer's fields.
        filled: Those that have a value in some row.
        window: What the city plans.
        periods: Its periods, if it is a whole day.
        day_code: What marks the fields of that type of day, in a week.
    """
    named = {plain(field): field for field in fields}
    shortest = next((named[name] for name in USUAL_NAMES if name in named), None)
    by_start = {}
    for name, field in named.items():
        if (found := _PERIOD_FIELD.fullmatch(name)) and found[1] == day_code:
            by_start[3600 * int(found[2]) + 60 * int(found[3])] = field
    unknown = [
        field
        for field in filled
        if _MIGHT_BE_HEADWAY.fullmatch(plain(field)) and field not in (shortest, *by_start.values())
    ]
    warnings = []
    if unknown:
        warnings.append(
            f"The layer's field {some(unknown)} is not read. Put the minutes between buses in "
            "headway_min."
        )
    if not any(field in filled for field in by_start.values()):
        return HeadwayFields(shortest, [], warnings)
    if not periods:
        shortest = _in_force(by_start, window)
        warnings.append(
            f"The layer has headways by period, and those in {shortest} are used for "
            f"{format_window(window)}."
        )
        return HeadwayFields(shortest, [], warnings)
    by_period = [named.get(plain(period_field(period, day_code))) for period in periods]
    if set(by_start.values()) - set(by_period):
        by_period = [_in_force(by_start, period) for period in periods]
        pairs = (
            f"{field} for {format_window(period)}"
            for field, period in zip(by_period, periods, strict=True)
        )
        warnings.append(
            "The layer was made for other periods than the city's. It is read with "
            f"{', '.join(pairs)}."
        )
    elif None in by_period:
        missing = [
            period_field(period, day_code)
            for period, field in zip(periods, by_period, strict=True)
            if not field
        ]
        warnings.append(
            f"The layer has no field {some(missing)}, so lines with headways by period do not run "
            "then."
        )
    return HeadwayFields(shortest, by_period, warnings)


def _in_force(by_start: dict[int, str], window: Window) -> str:
    """Give the field whose period has begun by the middle of a window, or else the first."""
    middle = time_of_day(sum(window) / 2)
    begun = [start for start in by_start if start <= middle]
    return by_start[max(begun, default=min(by_start))]
