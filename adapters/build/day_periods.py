"""A day's periods: as typed, or read from today's service."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from gtfs_utndp.errors import InputError

from ..city.demand_profile import TRIPS_BY_HOUR
from ..city.timetable import Timetable
from ..common.clock import DAY_SECONDS, Window, format_window, parse_window

MOST_PERIODS = 12
SHORTEST_PERIOD_SECONDS = 1800
AUTO_PERIODS = 5
SHORTEST_AUTO_HOURS = 2
# Hours at either end of the day with less than this share of the peak's service are left out of it.
LEAST_SERVICE_SHARE = 0.04
# Where service is flat, the usual rise and fall of demand decides.
DEMAND_WEIGHT = 0.3


def parse_day(terms: Sequence[str]) -> dict[str, Window]:
    """Read typed periods, by name.

    The name is the window itself unless one is given, as in am=07:00-09:00.
    """
    periods: dict[str, Window] = {}
    last: Window | None = None
    for term in terms:
        name, _, text = term.rpartition("=")
        start, end = parse_window(text)
        if last and start + DAY_SECONDS == last[1]:
            window = (start + DAY_SECONDS, end + DAY_SECONDS)
        else:
            window = (start, end)
        if last and window[0] != last[1]:
            raise InputError(
                f"--day: {format_window(window)} must start when {format_window(last)} ends."
            )
        if start % 60 or end % 60 or end - start < SHORTEST_PERIOD_SECONDS:
            raise InputError(f"--day: {text} must be half an hour or more, in whole minutes.")
        key = name.strip() or format_window(window)
        if key in periods:
            raise InputError(f"--day: two periods are called {key}.")
        periods[key] = window
        last = window
    if (
        not 0 < len(periods) <= MOST_PERIODS
        or sum(end - start for start, end in periods.values()) > DAY_SECONDS
    ):
        raise InputError(
            f"--day takes from 1 to {MOST_PERIODS} periods, of 24 hours at most in all; or auto."
        )
    return periods


def periods_from_service(today: Timetable) -> dict[str, Window]:
    """Cut the day into periods of whole hours.

    The cuts leave the least variance in the vehicle-hours within each period.
    """
    buses = today.runs_on(today.bus_route_ids)
    by_hour = np.bincount(today.departures.seconds[buses] // 3600, today.run_seconds[buses] + 1)
    busy = np.flatnonzero(by_hour >= LEAST_SERVICE_SHARE * by_hour.max())
    first = int(busy[0])
    hours = np.arange(first, min(busy[-1] + 1, first + 24))
    demand = np.array(TRIPS_BY_HOUR)[hours % 24]
    levels = np.column_stack(
        [by_hour[hours] / by_hour.max(), DEMAND_WEIGHT * demand / demand.max()]
    )

    @cache
    def best(start: int, parts: int) -> tuple[float, tuple[int, ...]]:
        """Give the least variance from an hour on, and the ends of the periods that have it."""
        options = []
        for end in range(min(start + SHORTEST_AUTO_HOURS, len(hours)), len(hours) + 1):
            is_last = end == len(hours)
            if by_hour[hours[start:end]].any() and (
                is_last or (parts > 1 and end + SHORTEST_AUTO_HOURS <= len(hours))
            ):
                later, ends = (0.0, ()) if is_last else best(end, parts - 1)
                variance = float(levels[start:end].var(axis=0).sum())
                options.append((variance * (end - start) + later, (end, *ends)))
        return min(options, default=(np.inf, ()))

    edges = [3600 * (first + hour) for hour in (0, *best(0, AUTO_PERIODS)[1])]
    return {format_window(window): window for window in pairwise(edges)}
