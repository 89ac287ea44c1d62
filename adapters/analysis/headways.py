"""Departures from headways, and buses to run them.

This is for lines whose departure times no planner chose: those of the headway search, and
those that were drawn with a headway alone. A *phase* is the seconds by which a pattern's departures
lag the start of a period.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, isfinite

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.fleet import ends_to_share
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import ALIGHT, BOARD, INBOUND, LOOP, OUTBOUND, Line, whole_buses

from ..city.city_tables import CityTables
from ..city.timed_pattern import TimedPattern
from ..city.timetable import NOT_AT_ALL, TripTimes
from ..common.clock import Window

Period = tuple[Window, float]
"""A time of day, and what the planned headways are multiplied by in it."""


@dataclass(frozen=True)
class HeadwaySpell:
    """Departures at one headway from `start`, up to but not at `end`: a row of frequencies.txt.

    All are in seconds.
    """

    start: int
    end: int
    headway: int


@dataclass
class Trip:
    """One departure of a pattern, and the bus that runs it."""

    pattern: int
    start: int
    block: int = -1


def headway_spells(
    line: Line, pattern: int, periods: Sequence[Period], phase: int
) -> list[HeadwaySpell]:
    """Run a pattern through some periods.

    Each gets the nearest whole number of departures, so that the feed runs the hours that the plan
    has. Where one period follows another, the part of a headway that is left is carried over. A
    factor may be infinite.
    """
    rate = (line.buses_per_hour or 0) * line.patterns[pattern].share
    spells: list[HeadwaySpell] = []
    carried_share = 0.0
    for index, ((start, end), factor) in enumerate(periods):
        if not isfinite(factor):
            continue
        headway = ceil(3600 * factor / rate - 1e-6)
        starts_afresh = index == 0 or periods[index - 1][0][1] != start
        ends_service = index == len(periods) - 1 or periods[index + 1][0][0] != end
        if starts_afresh:
            # The phase is in seconds at the planned headway.
            cycle = min(headway, end - start) if ends_service else headway
            due = start + round(phase * factor) % cycle
        else:
            due = start + round(carried_share * headway)
        count = max(ceil((end - due) / headway), 0)
        if ends_service:
            nearest_count = round((end - (start if starts_afresh else due)) / headway)
            count = min(count, max(nearest_count, 0 if spells else 1))
        if count:
            spells.append(HeadwaySpell(due, min(end, due + count * headway), headway))
        carried_share = (due + count * headway - end) / headway
    return spells


def phases(line: Line, model: Model, *, linked: bool) -> list[int]:
    """Give each pattern's phase.

    Those of one direction take turns. If `linked`, inbound trips leave as buses are ready.
    """
    rates = [0.0, 0.0, 0.0]
    for pattern in line.patterns:
        rates[pattern.direction] += (line.buses_per_hour or 0) * pattern.share
    outbound = [pattern.run_minutes for pattern in line.patterns if pattern.direction == OUTBOUND]
    lag = busy_seconds(line, outbound[0], model) if linked and outbound else 0
    found = []
    for index, pattern in enumerate(line.patterns):
        turns_before = sum(other.direction == pattern.direction for other in line.patterns[:index])
        phase = round(3600 / rates[pattern.direction] * turns_before)
        found.append(phase + lag if pattern.direction == INBOUND else phase)
    return found


def pooled_phases(pool: Sequence[Line], model: Model) -> dict[str, list[int]]:
    """Give the phases of lines that share their buses.

    A bus runs them all in turn, going on as soon as it is ready.
    """
    found: dict[str, list[int]] = {}

    def run_from(node: int, seconds: int) -> int:
        for line in pool:
            if line.name not in found and node >= 0 and node in (ends := ends_to_share(line)):
                found[line.name] = [0] * len(line.patterns)
                first = ends.index(node)
                for index in (first, 1 - first)[: len(line.patterns)]:
                    found[line.name][index] = seconds
                    seconds += busy_seconds(line, line.patterns[index].run_minutes, model)
                    seconds = run_from(ends[1 - index], seconds) if index == first else seconds
        return seconds

    run_from(max(ends_to_share(pool[0])), 0)
    return found


def busy_seconds(line: Line, minutes: float, model: Model) -> int:
    """Add up a trip, its layover and, on a designed line, the loop that turns the bus."""
    turning_seconds = 0 if line.from_feed else int(60 * line.empty_minutes / len(line.patterns))
    return run_seconds(minutes) + int(60 * model.layover_after(minutes)) + turning_seconds


def trips_of(
    line: Line, model: Model, periods: Sequence[Period], pooled: list[int] | None = None
) -> list[Trip]:
    """Make every trip of a line.

    Unless it is fixed, or has the phases of a pool, they are put on its own buses.
    """
    trips = [
        Trip(pattern, start)
        for pattern, phase in enumerate(pooled or phases(line, model, linked=True))
        for spell in headway_spells(line, pattern, periods, phase)
        for start in range(spell.start, spell.end, spell.headway)
    ]
    trips.sort(key=lambda trip: trip.start)
    if not (line.fixed or pooled):
        buses = whole_buses(line.vehicle_hours(model) / min(factor for _, factor in periods))
        _dispatch(line, model, trips, min(buses, len(trips)))
    return trips


def _dispatch(line: Line, model: Model, trips: list[Trip], buses: int) -> None:
    """Give each trip the bus that has waited longest at its end of the line.

    With none there, it leaves late.
    """
    free_at: list[tuple[int, int]] = []  # by bus: the time, and the direction of its last trip
    last_start: dict[int, int] = {}
    for done, trip in enumerate(trips):
        pattern = line.patterns[trip.pattern]
        # After a trip the same way, a bus must first come back empty.
        wrong_end = [direction == pattern.direction != LOOP for _, direction in free_at]
        empty_seconds = run_seconds(pattern.run_minutes)
        ready = [
            time + empty_seconds if wrong else time
            for (time, _), wrong in zip(free_at, wrong_end, strict=True)
        ]
        bus = min(
            range(len(ready)),
            key=lambda bus: (max(ready[bus], trip.start), wrong_end[bus], ready[bus]),
            default=-1,
        )
        unused = buses - len(free_at)
        if unused and (
            bus < 0 or ready[bus] > trip.start or wrong_end[bus] or unused == len(trips) - done
        ):
            bus = len(free_at)
            free_at.append((0, LOOP))
        else:
            trip.start = max(trip.start, ready[bus], last_start.get(trip.pattern, -1) + 1)
        trip.block = bus
        last_start[trip.pattern] = trip.start
        free_at[bus] = (
            trip.start + busy_seconds(line, pattern.run_minutes, model),
            pattern.direction,
        )


TOP_METRES_PER_SECOND = 27.0


def run_seconds(minutes: float) -> int:
    """Round a running time down, so that rounding never calls for another bus.

    Headways are rounded up, for the same reason.
    """
    return max(1, int(minutes * 60 + 1e-6))


def stop_seconds(minutes: Floats, points: Floats) -> list[int]:
    """Give each stop's whole seconds from the first.

    Rounding must not make two close stops look like a sprint.
    """
    last = run_seconds(minutes[-1])
    seconds = np.rint(minutes / max(minutes[-1], 1e-9) * last)
    earliest = np.append(
        0, np.cumsum(np.ceil(np.hypot(*np.diff(points, axis=0).T) / TOP_METRES_PER_SECOND))
    )
    if earliest[-1] <= last:
        seconds = earliest + np.clip(
            np.maximum.accumulate(seconds - earliest), 0, last - earliest[-1]
        )
    return list(seconds.astype(int).tolist())


def timing_of(city: CityTables, timed: TimedPattern, run_seconds: float) -> TripTimes:
    """Give a pattern's stop times, stretched to a running time."""
    minutes = timed.minutes * run_seconds / 60 / max(timed.minutes[-1], 1e-9)
    seconds = np.array(stop_seconds(minutes, city.stop_points(timed.stop_ids)), float)
    pickup = [0 if access & BOARD else NOT_AT_ALL for access in timed.access]
    drop_off = [0 if access & ALIGHT else NOT_AT_ALL for access in timed.access]
    return TripTimes(
        stop_ids=timed.stop_ids,
        sequence=range(1, len(seconds) + 1),
        arrivals=seconds,
        departures=seconds,
        pickup=pickup,
        drop_off=drop_off,
        exact=[index in (0, len(seconds) - 1) for index in range(len(seconds))],
    )
