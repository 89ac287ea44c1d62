"""Which date to plan for."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from gtfs_utndp.errors import InputError, some

from ...common.clock import Window, format_window
from .departures import Schedule, bus_departures_by_date


def _most_typical_first(schedules: Sequence[Schedule], buses: dict[date, int]) -> list[date]:
    """Sort dates by how near their count of buses is to that of a typical weekday.

    That is the median over the weekdays, with each counted by its buses. So neither the day of a
    festival is chosen, nor the years for which one shuttle's calendar outlasts the rest.
    """

    def unsuitability(day: date) -> tuple[bool, bool]:
        """Put weekends last, and days on which an old and a new timetable overlap."""
        is_weekend = day.weekday() not in schedules[0].working_days
        return is_weekend, any(one.handed_over(day) for one in schedules)

    if not buses:
        return []
    kinds = {day: unsuitability(day) for day in buses}
    best_kind = min(kinds.values())
    counts = np.sort([count for day, count in buses.items() if kinds[day] == best_kind])
    median = counts[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
    return sorted(buses, key=lambda day: (kinds[day], abs(buses[day] - median), day))


def choose_date(schedules: Sequence[Schedule], wanted: date | None, window: Window) -> date:
    """Give the wanted date if buses run in its window or, with none wanted, a typical weekday."""
    in_window = bus_departures_by_date(schedules, window)
    if wanted and wanted in in_window:
        return wanted
    all_day = bus_departures_by_date(schedules)
    typical = _most_typical_first(schedules, {day: all_day[day] for day in in_window})
    if typical and wanted is None:
        return typical[0]
    names = some(schedule.feed.path for schedule in schedules)
    others = {
        mode
        for schedule in schedules
        for mode in (schedule.within(wanted, window) if wanted else schedule.starts)["mode"]
    } - {"bus"}
    cause = f"{names}: no bus leaves in {format_window(window)} on {wanted or 'any date'}"
    cause += f"; there is {' and '.join(sorted(others))} only." if others else "."
    if typical:
        hint = (
            f"Buses run then from {min(in_window)} to {max(in_window)}: try --date "
            f"{some(typical[:3])}."
        )
    elif all_day:
        hint = (
            f"Buses run at other times, on dates such as {some(sorted(all_day)[:3])}: change "
            "--window."
        )
    else:
        hint = "No date has any bus service."
    raise InputError(f"{cause} {hint}")
