"""Departures from headways, and buses to run them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, isfinite

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.fleet import ends_to_share
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import INBOUND, LOOP, OUTBOUND, Line, whole_buses

from ..common.clock import Window

TOP_METRES_PER_SECOND = 27.0
Period = tuple[Window, float]
"""A time of day, and what the planned headways are multiplied by in it."""


@dataclass(frozen=True)
class Series:
    """Departures from `start`, up to but not at `end`. All in seconds."""

    start: int
    end: int
    headway: int


@dataclass
class Trip:
    """One departure of a pattern, and the bus that runs it."""

    pattern: int
    start: int
    block: int = -1


def run_seconds(minutes: float) -> int:
    """Rounded down, as headways are rounded up, so that rounding never calls for another bus."""
    return max(1, int(minutes * 60 + 1e-6))


def call_seconds(minutes: Floats, points: Floats) -> list[int]:
    """Whole seconds from the first stop. Rounding must not make two close stops look like a sprint."""
    last = run_seconds(minutes[-1])
    seconds = np.rint(minutes / max(minutes[-1], 1e-9) * last)
    earliest = np.append(0, np.cumsum(np.ceil(np.hypot(*np.diff(points, axis=0).T) / TOP_METRES_PER_SECOND)))
    if earliest[-1] <= last:
        seconds = earliest + np.clip(np.maximum.accumulate(seconds - earliest), 0, last - earliest[-1])
    return list(seconds.astype(int).tolist())


def series_of(line: Line, pattern: int, periods: Sequence[Period], phase: int) -> list[Series]:
    """A period gets the nearest whole number of departures, so that the feed runs the hours that the plan has.

    Where one period follows another, the part of a headway that is left is carried over. A factor may be infinite.
    """
    rate = (line.buses_per_hour or 0) * line.patterns[pattern].share
    found: list[Series] = []
    owed = 0.0
    for index, ((start, end), factor) in enumerate(periods):
        if not isfinite(factor):
            continue
        headway = ceil(3600 * factor / rate - 1e-6)
        fresh = index == 0 or periods[index - 1][0][1] != start
        last = index == len(periods) - 1 or periods[index + 1][0][0] != end
        # The phase is in seconds at the planned headway.
        due = (
            start + round(phase * factor) % (min(headway, end - start) if last else headway)
            if fresh
            else start + round(owed * headway)
        )
        count = max(ceil((end - due) / headway), 0)
        if last:
            count = min(count, max(round((end - (start if fresh else due)) / headway), int(not found)))
        if count:
            found.append(Series(due, min(end, due + count * headway), headway))
        owed = (due + count * headway - end) / headway
    return found


def phases(line: Line, model: Model, *, linked: bool) -> list[int]:
    """Patterns in one direction take turns. If `linked`, inbound trips leave as outbound buses are ready."""
    rates = [0.0, 0.0, 0.0]
    for pattern in line.patterns:
        rates[pattern.direction] += (line.buses_per_hour or 0) * pattern.share
    outbound = [pattern.run_minutes for pattern in line.patterns if pattern.direction == OUTBOUND]
    lag = busy_seconds(line, outbound[0], model) if linked and outbound else 0
    return [
        round(
            3600
            / rates[pattern.direction]
            * sum(other.direction == pattern.direction for other in line.patterns[:index])
        )
        + lag * (pattern.direction == INBOUND)
        for index, pattern in enumerate(line.patterns)
    ]


def pooled_phases(pool: Sequence[Line], model: Model) -> dict[str, list[int]]:
    """For lines that share their buses: a bus runs them all in one tour, going on as soon as it is ready."""
    found: dict[str, list[int]] = {}

    def tour(node: int, clock: int) -> int:
        for line in pool:
            if line.name not in found and node >= 0 and node in (ends := ends_to_share(line)):
                found[line.name], first = [0] * len(line.patterns), ends.index(node)
                for place in (first, 1 - first)[: len(line.patterns)]:
                    found[line.name][place] = clock
                    clock += busy_seconds(line, line.patterns[place].run_minutes, model)
                    clock = tour(ends[1 - place], clock) if place == first else clock
        return clock

    tour(max(ends_to_share(pool[0])), 0)
    return found


def busy_seconds(line: Line, minutes: float, model: Model) -> int:
    """A trip, its layover and, on a designed line, the loop that turns the bus."""
    return (
        run_seconds(minutes)
        + int(60 * model.layover_after(minutes))
        + int(60 * line.empty_minutes / len(line.patterns) * (not line.from_feed))
    )


def trips_of(line: Line, model: Model, periods: Sequence[Period], pooled: list[int] | None = None) -> list[Trip]:
    """Every trip of a line. Unless it is fixed, or has the phases of a pool, its own buses can run them."""
    trips = [
        Trip(pattern, start)
        for pattern, phase in enumerate(pooled or phases(line, model, linked=True))
        for series in series_of(line, pattern, periods, phase)
        for start in range(series.start, series.end, series.headway)
    ]
    trips.sort(key=lambda trip: trip.start)
    if not (line.fixed or pooled):
        buses = whole_buses(line.vehicle_hours(model) / min(factor for _, factor in periods))
        _dispatch(line, model, trips, min(buses, len(trips)))
    return trips


def _dispatch(line: Line, model: Model, trips: list[Trip], buses: int) -> None:
    """Give each trip the bus that has waited longest at its end of the line. With none there, it leaves late."""
    free_at: list[tuple[int, int]] = []  # by bus: the time, and the direction of its last trip
    last_start: dict[int, int] = {}
    for done, trip in enumerate(trips):
        pattern = line.patterns[trip.pattern]
        # After a trip the same way, a bus must first come back empty.
        wrong_end = [direction == pattern.direction != LOOP for _, direction in free_at]
        ready = [
            time + run_seconds(pattern.run_minutes) * wrong for (time, _), wrong in zip(free_at, wrong_end, strict=True)
        ]
        bus = min(
            range(len(ready)), key=lambda bus: (max(ready[bus], trip.start), wrong_end[bus], ready[bus]), default=-1
        )
        unused = buses - len(free_at)
        if unused and (bus < 0 or ready[bus] > trip.start or wrong_end[bus] or unused == len(trips) - done):
            bus = len(free_at)
            free_at.append((0, LOOP))
        else:
            trip.start = max(trip.start, ready[bus], last_start.get(trip.pattern, -1) + 1)
        trip.block, last_start[trip.pattern] = bus, trip.start
        free_at[bus] = trip.start + busy_seconds(line, pattern.run_minutes, model), pattern.direction
