"""Which days of the week are a city's working days."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from ...common.clock import MONDAY_TO_FRIDAY
from .departures import Schedule, bus_departures_by_date

SUNDAY_TO_THURSDAY = (0, 1, 2, 3, 6)
SATURDAY_TO_WEDNESDAY = (0, 1, 2, 5, 6)
# These are working days in each of the three weeks.
MONDAY_TO_WEDNESDAY = [0, 1, 2]
# A working day has at least this share of their buses, and a day of rest has at most that share.
LEAST_WORKING_SHARE = 0.9
MOST_RESTING_SHARE = 0.8


def find_working_days(schedules: Sequence[Schedule]) -> tuple[int, ...]:
    """Tell the working days, from 0 for Monday, by the mean number of buses on each day.

    They are Monday to Friday unless the feeds show another of the world's five-day weeks. A busy
    Saturday alone does not make a working day, since Friday must be quiet too.
    """
    departures = bus_departures_by_date(schedules)
    if not departures:
        return MONDAY_TO_FRIDAY
    first = min(departures)
    dates = [first + timedelta(step) for step in range((max(departures) - first).days + 1)]
    if len(dates) < 7:
        return MONDAY_TO_FRIDAY
    weekdays = [day.weekday() for day in dates]
    means = np.bincount(weekdays, [departures[day] for day in dates]) / np.bincount(weekdays)
    usual = np.median(means[MONDAY_TO_WEDNESDAY])
    for week in (SATURDAY_TO_WEDNESDAY, SUNDAY_TO_THURSDAY):
        are_busy = means[list(week)] >= LEAST_WORKING_SHARE * usual
        are_quiet = np.delete(means, week) < MOST_RESTING_SHARE * usual
        if are_busy.all() and are_quiet.all():
            return week
    return MONDAY_TO_FRIDAY
