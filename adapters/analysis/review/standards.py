"""An agency's service standards, and the lines that miss them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

import pandas as pd
from pydantic import ConfigDict, Field, ValidationError, model_validator

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS, clock_text, time_of_day

from ...common.clock import DAY_SECONDS, Window, format_window
from ...scenarios.changes.edit import ClockTime, KnownNames, LineName, OneOrMore, Text, When
from ...scenarios.changes.planned_lines import Table
from ...scenarios.changes.reading import mistakes_in, refuse_mistakes
from ...scenarios.changes.timetable_edits import NIGHT_ENDS_SECONDS
from ..headways import CLASS_SLACK
from ..lines import LineDirection, busiest_frequency
from .existing_service import ExistingService
from .ridership import MODELLED

Limit = Annotated[float, Field(gt=0)] | None
# By the key of each limit on a column of the lines' figures: the figure in words.
_FIGURES = {
    "min_boardings_per_platform_hour": "{:,.1f} boardings a platform hour",
    "max_cost_per_boarding": "a cost of {:,.2f} a boarding",
    "max_fullest_trip": "{:,.0f} riders on its fullest trip",
    "min_speed_kmh": "a speed of {:,.1f} km/h",
    "min_stop_spacing_m": "a stop every {:,.0f} m",
    "max_stop_spacing_m": "a stop every {:,.0f} m",
    "min_layover_percent": "a layover of {:,.1f}%",
}
_LIMITS = ("max_headway_min", "first_trip", "last_trip", *_FIGURES)


class Standard(When):
    """One `[[standard]]`. It holds for every bus line, unless it names some."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)
    title: Text = ""
    lines: Annotated[tuple[LineName, ...], OneOrMore] = ()
    except_lines: Annotated[tuple[LineName, ...], OneOrMore] = ()
    max_headway_min: Limit = None
    first_trip: ClockTime | None = None
    last_trip: ClockTime | None = None
    min_boardings_per_platform_hour: Limit = None
    max_cost_per_boarding: Limit = None
    max_fullest_trip: Limit = None
    min_speed_kmh: Limit = None
    min_stop_spacing_m: Limit = None
    max_stop_spacing_m: Limit = None
    min_layover_percent: Limit = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.limits:
            raise InputError(f"it sets no limit. Give one of {', '.join(_LIMITS)}.")
        if self.during and self.max_headway_min is None:
            raise InputError(
                "`during` is only for max_headway_min. The other limits are for a day."
            )
        return self

    @property
    def limits(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _LIMITS if getattr(self, key) is not None}

    def rule_text(self, key: str) -> str:
        """Put one of its limits in words."""
        limit = self.limits[key]
        if key == "max_headway_min":
            hours = f", {format_window(self.during)}" if self.during else ""
            return f"A bus at least every {limit:g} minutes{hours}"
        if key in _FIGURES:
            bound = "At least" if key.startswith("min") else "At most"
            return f"{bound} {_FIGURES[key].format(limit)}"
        way = "first trip by" if key == "first_trip" else "last trip at or after"
        return f"In each direction, a {way} {clock_text(limit)}"


class StandardCheck(NamedTuple):
    """One limit of one standard, on one type of day."""

    standard: str
    day: str
    rule: str
    met: list[str]
    missed: dict[str, str]
    """By line: what it has."""
    unknown: list[str]
    """The lines whose figure is not known."""
    is_modelled: bool


def read_standards(service: ExistingService, tables: Sequence[Table], title: str) -> list[Standard]:
    """Check some tables against a city.

    Raises:
        InputError: It lists every mistake in them.
    """
    known = KnownNames(service.context, list(service.lines))
    standards = []
    mistakes = [] if tables else ["It has no [[standard]]."]
    for number, table in enumerate(tables, start=1):
        try:
            standards.append(
                Standard.model_validate({"title": f"Standard {number}", **table}, context=known)
            )
        except ValidationError as error:
            found = mistakes_in(error, "a standard", list(Standard.model_fields))
            mistakes += [f"Standard {number}: {mistake}" for mistake in found]
    refuse_mistakes(title, mistakes)
    return standards


def verdicts(
    service: ExistingService, figures: pd.DataFrame, standard: Standard
) -> Iterator[StandardCheck]:
    """Hold the lines to each limit of a standard. `figures` are the lines' own, by day."""
    for day in standard.day_numbers(service.context):
        rows = figures[figures.day == day].set_index("line")
        names = [one for one in standard.lines or rows.index if one not in standard.except_lines]
        sources = rows.boardings_source.reindex(names)
        for key in standard.limits:
            faults = {name: _fault(service, standard, key, rows, name, day) for name in names}
            has_modelled_boardings = "boarding" in key and bool((sources == MODELLED).any())
            yield StandardCheck(
                standard=standard.title,
                day=service.day_names[day],
                rule=standard.rule_text(key),
                met=[name for name, fault in faults.items() if fault == ""],
                missed={name: fault for name, fault in faults.items() if fault},
                unknown=[name for name, fault in faults.items() if fault is None],
                is_modelled=has_modelled_boardings or key == "max_fullest_trip",
            )


def _fault(
    service: ExistingService, standard: Standard, key: str, rows: pd.DataFrame, name: str, day: int
) -> str | None:
    """Say how a line misses one limit. It is blank if the line meets it, and None if unknown."""
    if name not in rows.index:
        return "no service"
    if key in _FIGURES:
        column = key.partition("_")[2]
        value = rows[column][name]
        return None if pd.isna(value) else _figure_missed(key, standard.limits[key], value)
    directions = service.lines[name].directions.values()
    faults = (_times_missed(standard, key, direction, day) for direction in directions)
    return next(filter(None, faults), "")


def _figure_missed(key: str, limit: float, value: float) -> str:
    is_missed = value < limit if key.startswith("min") else value > limit
    return _FIGURES[key].format(value) if is_missed else ""


def _times_missed(standard: Standard, key: str, direction: LineDirection, day: int) -> str:
    """Say how one direction misses a limit on its headway or its span, if it does."""
    starts = direction.starts_on(day)
    if not len(starts):
        return ""
    limit = standard.limits[key]
    if key == "first_trip":
        return f"a first trip at {clock_text(starts[0])}" if time_of_day(starts[0]) > limit else ""
    if key == "last_trip":
        latest = limit + DAY_SECONDS * (limit < NIGHT_ENDS_SECONDS)
        return (
            f"a last trip at {clock_text(starts[-1])}" if time_of_day(starts[-1]) < latest else ""
        )
    midnight = day * SERVICE_DAY_SECONDS
    start, end = (midnight + one for one in standard.during) if standard.during else starts[[0, -1]]
    return _headway_missed(direction, day, (int(start), int(end)), limit)


def _headway_missed(direction: LineDirection, day: int, hours: Window, limit: float) -> str:
    """Name the first period or else gap, within some hours, in which buses come too seldom."""
    longest_minutes = limit * (1 + CLASS_SLACK)
    for start, end in direction.windows:
        part = max(start, hours[0]), min(end, hours[1])
        own = busiest_frequency(direction.stretches_in(part))
        if own and own.fills_period and own.headway_minutes > longest_minutes:
            return f"a bus every {own.headway_minutes:.0f} minutes in {format_window(part)}"
    starts = direction.starts_on(day).tolist()
    within = [start for start in starts if hours[0] < start < hours[1]]
    for start, end in pairwise([hours[0], *within, hours[1]]):
        if end - start > 60 * longest_minutes:
            return f"no trips in {format_window((start, end))}"
    return ""
