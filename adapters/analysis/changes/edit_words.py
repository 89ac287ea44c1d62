"""A planned line, as the edits that a planner would write for it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import shapely

from gtfs_utndp.problem.network import INBOUND, Line, Service

from ...city.timed_pattern import TimedPattern
from ...common.clock import WEEKDAYS, Window, format_window
from ...scenarios.changes.context import EditContext
from ...scenarios.changes.conversion import trips_of
from ...scenarios.changes.edit import DIRECTION_NAMES
from ...scenarios.changes.trips import Trip, by_course

# A route is written as the stops at which it turns aside by more than this.
TURN_METRES = 150.0
Words = dict[str, Any]


class Spell(NamedTuple):
    """Some periods in a row in which a line differs from today in one way."""

    kind: str
    """headway, drop or shift."""
    periods: list[int]
    window: Window
    """On the week's clock."""
    minutes: float = 0.0
    direction: int | None = None


def _shift_minutes(
    context: EditContext, line: Line, number: int, service: Service
) -> dict[int | None, float]:
    """Give a period's usual shift by direction or, under None, that of every direction."""
    today = context.periods.day.trips_today[line.name]
    directions = today.direction[today.period == number]
    shifts = np.array(service.shifts_seconds or [0] * len(directions))
    # A day's first or last trip may have been held back, so the largest shift is the usual one.
    usual: dict[int | None, float] = {
        one: max(shifts[directions == one].tolist(), key=abs) / 60
        for one in set(directions.tolist())
    }
    return usual if len(set(usual.values())) > 1 else {None: next(iter(usual.values()))}


def spells_of(context: EditContext, line: Line, trips: Sequence[Trip]) -> list[Spell]:
    """List how a line's timetable differs from today's, period by period."""
    day = context.periods.day
    today = context.lines_today.get(line.name)
    found: list[tuple[tuple[str, float, int | None], int]] = []
    for number, service in enumerate(line.services):
        if service is None:
            found += [(("drop", 0.0, None), number)] * bool(today and today.services[number])
        elif not service.is_todays:
            found.append((("headway", round(service.headway_minutes, 2), None), number))
        else:
            shifts = _shift_minutes(context, line, number, service).items()
            found += [(("shift", minutes, way), number) for way, minutes in shifts if minutes]
    spells = []
    for difference in dict.fromkeys(difference for difference, _ in found):
        numbers = [number for own, number in found if own == difference]
        in_a_row = groupby(enumerate(numbers), lambda at: (at[1] - at[0], day.day_of_period[at[1]]))
        for _, run in in_a_row:
            periods = [number for _, number in run]
            window = day.periods[periods[0]].window[0], day.periods[periods[-1]].window[1]
            spell = Spell(difference[0], periods, window, *difference[1:])
            if spell.kind == "headway":
                spell = spell._replace(window=_hours_run(spell, line, trips, context))
            spells.append(spell)
    return sorted(spells, key=lambda spell: spell.window)


def _hours_run(spell: Spell, line: Line, trips: Sequence[Trip], context: EditContext) -> Window:
    """Narrow a spell to the line's trips, at an end where the line starts or stops running."""
    start, end = spell.window
    times = [trip.reference_time for trip in trips if start <= trip.reference_time < end]
    same_day = context.periods.day.same_day(spell.periods[0])
    before, after = (
        number in same_day and line.services[number]
        for number in (spell.periods[0] - 1, spell.periods[-1] + 1)
    )
    if times and not before:
        start = min(times) // 60 * 60
    if times and not after:
        end = min(max(times) // 60 * 60 + 60, end)
    return start, end


def _spell_words(spell: Spell, line: Line, context: EditContext) -> Words:
    words: Words = {"kind": spell.kind, "line": line.name}
    if spell.minutes:
        words["minutes"] = int(spell.minutes) if spell.minutes % 1 == 0 else spell.minutes
    words["during"] = format_window(spell.window)
    if day := context.city.about.day_of(spell.window):
        words["days"] = [WEEKDAYS[weekday][:3] for weekday in day.weekdays]
    if spell.direction is not None:
        words["direction"] = DIRECTION_NAMES[spell.direction]
    return words


def _waypoints(course: TimedPattern, context: EditContext) -> list[str]:
    """Name the fewest stops that show a course's way."""
    points = context.city.stop_points(course.stop_ids)
    numbered = np.column_stack([points, np.arange(len(points))])
    corners = shapely.simplify(shapely.LineString(numbered), TURN_METRES)
    indexes = shapely.get_coordinates(corners, include_z=True)[:, 2].astype(int).tolist()
    names = (context.names.name_for(course.stop_ids[index]) for index in indexes)
    return [name for name, _ in groupby(names)]


def _route_words(line: Line, trips: Sequence[Trip], context: EditContext) -> Words:
    usual = by_course([trip for trip in trips if not trip.is_special] or trips)
    out = next((trip for trip in usual if trip.direction != INBOUND), usual[0])
    back = next((trip for trip in usual if trip.direction == INBOUND and trip is not out), None)
    words: Words = {"line": line.name, "stops": _waypoints(out.course, context)}
    if back and (stops_back := _waypoints(back.course, context)) != words["stops"][::-1]:
        words["back"] = stops_back
    return words


def edits_for(context: EditContext, name: str, line: Line | None) -> Iterator[Words]:
    """Yield the edits that turn today's line of some name into a line that has its services."""
    if line is None:
        yield {"kind": "drop", "line": name}
        return
    trips = trips_of(context.city, line)
    spells = [_spell_words(spell, line, context) for spell in spells_of(context, line, trips)]
    if name not in context.lines_today:
        yield {**spells.pop(0), "kind": "new-line", **_route_words(line, trips, context)}
    elif not line.on_todays_streets:
        yield {"kind": "redraw", **_route_words(line, trips, context)}
    yield from spells
