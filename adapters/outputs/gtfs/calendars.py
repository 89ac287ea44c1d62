"""Saying in calendar.txt and calendar_dates.txt on which dates each trip runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags

from ...common.clock import WEEKDAYS
from ...common.text import unused_id
from ...readers.gtfs.calendars import SERVICE_ADDED, SERVICE_REMOVED
from .ids import Tables, defined_ids, ids_in, joined, rows_for_copies
from .other_days import ExportDates
from .rows import text_table

CALENDARS = ("calendar", "calendar_dates")


def _stamp(day: date) -> str:
    return f"{day:%Y%m%d}"


def calendar_rows(service_id: str, days: Sequence[date], runs: Flags) -> Tables:
    """Describe the days on which a service runs, as a weekly pattern with the fewest exceptions."""
    weekdays = (days[0].weekday() + np.arange(len(days))) % 7
    running = np.flatnonzero(runs)
    options = []
    for first, last in ((0, len(days) - 1), (running[0], running[-1])):
        is_within = np.zeros(len(days), bool)
        is_within[first : last + 1] = True
        times_run = np.bincount(weekdays[runs], minlength=7)
        usually_runs = 2 * times_run > np.bincount(weekdays[is_within], minlength=7)
        exceptions = np.flatnonzero(runs != (is_within & usually_runs[weekdays]))
        options.append((exceptions, usually_runs, days[first], days[last]))
    exceptions, usually_runs, start, end = min(options, key=lambda option: len(option[0]))
    weekly = {
        "service_id": service_id,
        **dict(zip(WEEKDAYS, usually_runs.astype(int), strict=True)),
        "start_date": _stamp(start),
        "end_date": _stamp(end),
    }
    tables = {
        "calendar": text_table([weekly] if usually_runs.any() else []),
        "calendar_dates": text_table(
            {
                "service_id": service_id,
                "date": _stamp(days[index]),
                "exception_type": SERVICE_ADDED if runs[index] else SERVICE_REMOVED,
            }
            for index in exceptions.tolist()
        ),
    }
    return {name: table for name, table in tables.items() if len(table)}


def with_calendars(tables: Tables, runs: Mapping[str, Flags], dates: ExportDates) -> Tables:
    """Give each row of some tables, such as trips, a service that runs on the row's dates.

    `runs` is by table, row and kind of date. A row keeps its service where that has the right
    dates, and a service keeps its rows where its dates are today's. A row with no date at all is
    left as it is.
    """
    taken = defined_ids(tables, "service_id") | ids_in(tables, "trips", "service_id")
    wanted = {one: dates.kinds_of_service(one) for one in sorted(taken)}
    wanted = {one: kinds for one, kinds in wanted.items() if kinds.any()}
    by_kinds = {kinds.tobytes(): one for one, kinds in reversed(wanted.items())}
    copies: dict[str, list[str]] = {}

    def service_for(service_id: str, kinds: Flags) -> str:
        if not kinds.any() or np.array_equal(wanted.get(service_id, ()), kinds):
            return service_id
        if kinds.tobytes() not in by_kinds:
            name = "plan" if "plan" not in taken else f"plan:{len(taken)}"
            new_id = unused_id(name, taken, "plan:")
            by_kinds[kinds.tobytes()] = new_id
            wanted[new_id] = kinds
            copies.setdefault(service_id, []).append(new_id)
        return by_kinds[kinds.tobytes()]

    dated = {
        name: tables[name].assign(service_id=list(map(service_for, tables[name].service_id, own)))
        for name, own in runs.items()
    }
    redated = {one: kinds for one, kinds in wanted.items() if not dates.are_todays(one)}
    # A table such as calendar_attributes.txt describes a new service as it does the old one.
    described = {
        name: table
        for name, table in tables.items()
        if name not in (*CALENDARS, "trips", "timeframes", "booking_rules")
    }
    tables = joined(tables, rows_for_copies(described, "service_id", copies))
    return _redated(tables, redated, dates) | dated


def _redated(tables: Tables, kinds_by_service: dict[str, Flags], dates: ExportDates) -> Tables:
    """Write the calendars of some services afresh. Any columns of the agency's own stay."""
    new = joined(
        *(
            calendar_rows(service_id, dates.days, kinds[dates.kind_of_day])
            for service_id, kinds in kinds_by_service.items()
        )
    )
    old = {name: tables[name] for name in CALENDARS if name in tables}
    for name, keys in (("calendar", ["service_id"]), ("calendar_dates", ["service_id", "date"])):
        if name in old and name in new:
            own_columns = old[name].columns.difference(new[name].columns).tolist()
            described = old[name][keys + own_columns].drop_duplicates(keys)
            new[name] = pd.merge(new[name], described, how="left", on=keys).fillna("")
    unchanged = {
        name: table[~table.service_id.isin(kinds_by_service.keys())] for name, table in old.items()
    }
    return tables | joined(unchanged, new)
