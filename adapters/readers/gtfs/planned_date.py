"""Which date to plan for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import date

from gtfs_utndp.errors import InputError, some

from ...common.clock import DAY_SECONDS, Window, format_window
from .departures import Schedule


def choose_date(schedules: Sequence[Schedule], wanted: date | None, window: Window) -> date:
    """Give the wanted date if buses run in its window or, with none wanted, the busiest weekday."""
    in_window = sum((schedule.buses_by_date(window) for schedule in schedules), Counter[date]())
    if wanted and wanted in in_window:
        return wanted
    all_day = sum(
        (schedule.buses_by_date((0, DAY_SECONDS)) for schedule in schedules), Counter[date]()
    )
    # A day on which an old and a new timetable overlap only looks the busiest.
    busiest = sorted(
        in_window,
        key=lambda day: (
            day.weekday() > 4,
            any(one.handed_over(day) for one in schedules),
            -all_day[day],
            day,
        ),
    )
    if busiest and wanted is None:
        return busiest[0]
    names = some(schedule.feed.path for schedule in schedules)
    others = {
        mode
        for schedule in schedules
        for mode in (schedule.within(wanted, window) if wanted else schedule.starts)["mode"]
    } - {"bus"}
    cause = f"{names}: no bus leaves in {format_window(window)} on {wanted or 'any date'}"
    cause += f"; there is {' and '.join(sorted(others))} only." if others else "."
    if busiest:
        hint = (
            f"Buses run then from {min(in_window)} to {max(in_window)}: try --date "
            f"{some(busiest[:3])}."
        )
    elif all_day:
        hint = (
            f"Buses run at other times, on dates such as {some(sorted(all_day)[:3])}: change "
            "--window."
        )
    else:
        hint = "No date has any bus service."
    raise InputError(f"{cause} {hint}")
