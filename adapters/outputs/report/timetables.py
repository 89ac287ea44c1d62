"""Each line's timetable as a rider reads it, and the buses in service through the day."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS, clock_text

from ...analysis.mapped_plan import MappedPlan
from ...city.timetable import Timetable, TripTimes
from ...common.clock import DAY_SECONDS
from ...common.text import readable

MOST_COLUMNS = 7
STEP_SECONDS = 300


def _timing_points(timing: TripTimes) -> list[str]:
    """Choose a timetable's columns: the ends, and stops about evenly apart in time between them."""
    given = np.flatnonzero(~np.isnan(timing.departures))
    wanted = np.linspace(0, timing.run_seconds, MOST_COLUMNS)
    nearest = given[np.abs(timing.departures[given] - wanted[:, None]).argmin(axis=1)]
    return [
        timing.stop_ids[index] for index in np.unique([0, *nearest[1:-1], len(timing.stop_ids) - 1])
    ]


def _seconds_at(timing: TripTimes, stop_ids: Sequence[str]) -> list[float]:
    """Give a trip's time at each of some stops, or NaN.

    The stops are taken in order, since a loop passes its first again.
    """
    seconds = []
    later = list(zip(timing.stop_ids, timing.departures.tolist(), strict=True))
    later[-1] = later[-1][0], timing.run_seconds
    for stop_id in stop_ids:
        index = next((index for index, (own, _) in enumerate(later) if own == stop_id), None)
        seconds.append(np.nan if index is None else later[index][1])
        later = later[0 if index is None else index + 1 :]
    return seconds


def _sheet(timetable: Timetable, trips: pd.DataFrame, names: Mapping[str, str]) -> dict[str, Any]:
    """Make one direction's timetable.

    A row is a trip's minutes after midnight, and a note if its ends are unusual.
    """
    main = timetable.timings[trips.timing.mode().iloc[0]]
    stop_ids = _timing_points(main)
    rows = []
    for number, starts in trips.groupby("timing").seconds:
        timing = timetable.timings[number]
        seconds = np.array(_seconds_at(timing, stop_ids))
        # A trip that joins on the way is listed among those that it runs between.
        lead = next(
            (gap for gap in seconds - _seconds_at(main, stop_ids) if not np.isnan(gap)), 0.0
        )
        ends = (("from", 0, 0.0), ("to", -1, timing.run_seconds))
        for start in starts.tolist():
            notes = [
                f"{word} {names[timing.stop_ids[end]]} at {clock_text((start + at) % DAY_SECONDS)}"
                for word, end, at in ends
                if timing.stop_ids[end] != stop_ids[end]
            ]
            minutes = [None if np.isnan(own) else int(start + own) // 60 for own in seconds]
            rows.append((start + lead, minutes, notes))
    rows.sort(key=lambda row: row[0])
    return {
        "stops": [names[stop_id] for stop_id in stop_ids],
        "trips": [[*row, ", ".join(notes)] for _, row, notes in rows],
    }


def line_timetables(plan: MappedPlan) -> dict[str, list[dict[str, Any]]]:
    """Make, for each bus line, a timetable for each direction, as the exported feed runs it."""
    timetable = plan.exported
    days = {day.name: day.taken_from(timetable) for day in plan.city.about.days} or {"": timetable}
    sheets: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for day_name, own in days.items():
        for name, of_line in _sheets_by_line(plan, own).items():
            sheets[name] += [sheet | {"day": day_name} for sheet in of_line]
    return dict(sheets)


def _sheets_by_line(plan: MappedPlan, timetable: Timetable) -> dict[str, list[dict[str, Any]]]:
    names = {
        key: readable(name or f"Stop {key}")
        for key, name in zip(timetable.stops.stop_id, timetable.stops.name, strict=True)
    }
    trips = (
        timetable.trips[timetable.departures.trip]
        .frame()
        .assign(seconds=timetable.departures.seconds)
    )
    # Without direction_id, where a trip starts tells its way.
    starts = np.array([timing.stop_ids[0] for timing in timetable.timings], object)[trips.timing]
    by_route = dict(
        iter(
            trips.assign(
                way=np.where(trips.direction_id == "", starts, trips.direction_id)
            ).groupby("route_id")
        )
    )
    return {
        drawn.line.name: [
            _sheet(timetable, own, names) for _, own in by_route[drawn.route_id].groupby("way")
        ]
        for drawn in plan.drawn
        if drawn.line.mode == "bus" and drawn.route_id in by_route
    }


def buses_in_service(*scored: Evaluation | None) -> dict[str, list[list[float]]]:
    """Give, by type of day, the hours after midnight and each network's most buses under way."""
    operations = [one.operation for one in scored if one and one.operation]
    charts = {}
    for number, day_type in enumerate(operations[0].day.day_types if operations else ()):
        days = []
        for operation in operations:
            times, counts = operation.on_road
            is_own = operation.day.day_of(times.astype(int)) == number
            days.append((times[is_own] - number * SERVICE_DAY_SECONDS, counts[is_own]))
        if all(len(times) for times, _ in days):
            charts[day_type.name] = _most_at_each_step(days)
    return charts


def _most_at_each_step(days: Sequence[tuple[Floats, Ints]]) -> list[list[float]]:
    first = min(times[0] for times, _ in days)
    last = max(times[-1] for times, _ in days)
    steps = np.arange(first // STEP_SECONDS, last // STEP_SECONDS + 2) * STEP_SECONDS
    series = [(steps / 3600).round(3).tolist()]
    for times, counts in days:
        most = np.append(0, counts)[np.searchsorted(times, steps, "right")]
        np.maximum.at(most, np.searchsorted(steps, times, "right") - 1, counts)
        series.append(most.tolist())
    return series
