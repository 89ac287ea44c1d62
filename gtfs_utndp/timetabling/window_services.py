"""Departure times for the lines of one window that have a frequency and nothing more.

Such lines come from the network search, from a route set, or from a map. They were costed in whole
buses, often at a headway such as 17.3 minutes, so their departures are kept to the second.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from ..problem.day import Window
from ..problem.fleet import NO_NODE, bus_pools, ends_to_share
from ..problem.network import DirectionTimes, Layover, Line, Service
from .periods import Periods
from .recovery import rest_seconds
from .trips import whole_seconds

ScaledWindow = tuple[Window, float]
"""Some hours of the day, and what the planned headways are multiplied by in those hours."""
Phases = dict[tuple[str, int], int]
"""By line and direction: the seconds from the start of service to the first departure."""


def with_window_services(
    periods: Periods,
    lines: Sequence[Line],
    windows: Sequence[ScaledWindow],
    model: Layover | None,
) -> list[Line]:
    """Give each line one service, whose departures follow the line's frequency.

    Args:
        periods: The planned window, as a day of one period.
        lines: Lines with a frequency. Any services that they have are replaced.
        windows: When the lines run, in order of time.
        model: The layover. With a model, each bus leaves again as soon as it is ready, so that the
            lines need no more buses than were counted. With none, all directions start together.
    """
    phases: Phases = {}
    if model:
        for pool in bus_pools(lines, shares_terminals=periods.instance.clock_face):
            _run_round_trip(pool[0], pool, model, phases, first_end=0, seconds=0)
    span = windows[0][0][0], windows[-1][0][1]
    planned = []
    for line in lines:
        ways = []
        for direction in line.directions:
            buses_per_hour = (line.buses_per_hour or 0) * line.departures_towards(direction)
            # A headway is rounded up, so that rounding never calls for another bus.
            headway_seconds = ceil(3600 / buses_per_hour - 1e-6)
            starts = _departures(windows, headway_seconds, phases.get((line.name, direction), 0))
            ways.append(DirectionTimes(direction, *span, departures=tuple(starts)))
        planned.append(periods.with_services(line, (Service(line.headway_minutes, tuple(ways)),)))
    return planned


def _run_round_trip(
    line: Line,
    pool: Sequence[Line],
    model: Layover,
    phases: Phases,
    *,
    first_end: int,
    seconds: int,
) -> int:
    """Follow one bus out and back along a line, and add each departure to `phases`.

    At each end, the bus first makes a round trip of every other line of the pool that ends there.
    Return the time at which the bus is ready to start again.
    """
    directions = line.directions[::-1] if first_end else line.directions
    ends = ends_to_share(line)
    nodes_reached = (ends[1 - first_end], ends[first_end])[-len(directions) :]
    for direction, node in zip(directions, (*nodes_reached, NO_NODE), strict=False):
        phases[line.name, direction] = seconds
        pattern = next(one for one in line.patterns if one.direction == direction)
        run_seconds = np.array(whole_seconds(pattern.run_minutes))
        seconds += ceil(run_seconds + rest_seconds(line, run_seconds, model) - 1e-6)
        for other in pool:
            has_run = any((other.name, way) in phases for way in other.directions)
            if not has_run and node != NO_NODE and node in ends_to_share(other):
                end = ends_to_share(other).index(node)
                seconds = _run_round_trip(
                    other, pool, model, phases, first_end=end, seconds=seconds
                )
    return seconds


def _departures(
    windows: Sequence[ScaledWindow], headway_seconds: int, phase_seconds: int
) -> list[int]:
    """List one direction's departures, with no odd gap where one window follows another.

    Each unbroken run of windows gets the nearest whole number of departures, and at least one, so
    that the trips take the hours that the plan was costed at.
    """
    runs = [[windows[0]]]
    for (before, _), scaled in pairwise(windows):
        if before[1] == scaled[0][0]:
            runs[-1].append(scaled)
        else:
            runs.append([scaled])
    starts: list[int] = []
    for run in runs:
        edges = [run[0][0][0], *(end for (_, end), _ in run)]
        factors = np.array([factor for _, factor in run])
        headways_passed = np.append(0, np.cumsum(np.diff(edges) / (factors * headway_seconds)))
        total = headways_passed[-1]
        first = phase_seconds / headway_seconds % min(total, 1)
        due = first + np.arange(max(round(total), 1))
        starts += np.interp(due[due < total], headways_passed, edges).round().astype(int).tolist()
    return starts
