"""Which services run on which dates."""

from __future__ import annotations

import re
from collections import defaultdict
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import partridge

from gtfs_utndp.arrays import Ints

from ...common.clock import WEEKDAYS
from .tables import Feed

# Some feeds run "for ever", from the year 1 to the year 9999.
EARLIEST = date(1990, 1, 1).toordinal()
LATEST = date(9000, 1, 1).toordinal()
HORIZON_DAYS = 730
SERVICE_ADDED, SERVICE_REMOVED = 1, 2
MOST_SERVICES_COMPARED = 2000
_DATE = re.compile(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:[.,]0+)?")


def services_by_date(feed: Feed, wanted: date | None) -> dict[date, set[str]]:
    """Give the service_ids that run on each date, by calendar.txt and its exceptions."""
    services = _weekly(feed, wanted)
    rows = feed.tables["calendar_dates"]
    kinds = feed.parse("calendar_dates", rows, "exception_type", _exception_type, "1 or 2")
    # partridge takes these a row at a time, which is a minute's work for a national calendar.
    exceptions = pd.DataFrame({"kind": kinds, "day": _days(feed, "calendar_dates", rows, "date")})
    names = rows.service_id.to_numpy(object)
    for (kind, day), indexes in sorted(exceptions.groupby(["kind", "day"]).indices.items()):
        running = services[date.fromordinal(day)]
        if kind == SERVICE_ADDED:
            running.update(names[indexes])
        else:
            running.difference_update(names[indexes])
    return dict(services)


def _weekly(feed: Feed, wanted: date | None) -> dict[date, set[str]]:
    """Have partridge unroll calendar.txt.

    It takes ids such as NA for missing values, so it sees only stand-ins.
    """
    rows = feed.tables["calendar"]
    services = defaultdict[date, set[str]](set)
    starts, ends = (_days(feed, "calendar", rows, f"{end}_date") for end in ("start", "end"))
    latest_start = starts.max(initial=EARLIEST)
    wanted_day = (wanted or date.min).toordinal()
    horizon = max(latest_start, wanted_day, date.today().toordinal()) + HORIZON_DAYS
    bounds = {
        "start_date": np.maximum(starts, EARLIEST),
        "end_date": np.clip(ends, EARLIEST - 1, horizon),
    }
    dates = {
        column: [f"{date.fromordinal(day):%Y%m%d}" for day in days]
        for column, days in bounds.items()
    }
    flags = {day: (feed.numbers("calendar", rows, day) > 0).astype(int) for day in WEEKDAYS}
    weeks = pd.DataFrame(dates | flags)
    # Services with the same weeks share a stand-in.
    alike = list(weeks.groupby(list(weeks.columns)).indices.values())
    weeks = weeks.iloc[[indexes[0] for indexes in alike]].assign(service_id=range(len(alike)))
    with TemporaryDirectory(prefix="gtfs-utndp-") as folder:
        weeks.to_csv(Path(folder, "calendar.txt"), index=False)
        weeks[["service_id"]].to_csv(Path(folder, "trips.txt"), index=False)
        try:
            found = partridge.read_service_ids_by_date(folder)
        except AssertionError:  # partridge's word for no service at all
            return services
    names = rows.service_id.to_numpy(object)
    for day, stand_ins in found.items():
        services[day].update(*(names[alike[int(stand_in)]] for stand_in in stand_ins))
    return services


def calendar_range(feed: Feed) -> tuple[date, date]:
    """Give the first and the last date that a feed's calendars speak of."""
    columns = (("calendar", "start_date"), ("calendar", "end_date"), ("calendar_dates", "date"))
    days = np.concatenate([_days(feed, name, feed.tables[name], key) for name, key in columns])
    return date.fromordinal(days.min()), date.fromordinal(days.max())


def _exception_type(text: str) -> float | None:
    return float(text) if float(text) in (SERVICE_ADDED, SERVICE_REMOVED) else None


def _days(feed: Feed, name: str, rows: pd.DataFrame, column: str) -> Ints:
    """Read a column of dates as ordinals."""

    def ordinal(text: str) -> int | None:
        match = _DATE.fullmatch(text)
        if not match:
            return None
        return min(max(date(*map(int, match.groups())).toordinal(), EARLIEST - 1), LATEST)

    feed.complete(name, rows, column)
    return feed.parse(name, rows, column, ordinal, "a date such as 20240305").astype(int)


def handovers(feed: Feed, trips: pd.DataFrame) -> list[tuple[str, str, date, date]]:
    """List the pairs of services that overlap in time, on the same weekdays and lines.

    With each come the first and the last day on which both run.
    """
    rows = feed.tables["calendar"]
    starts, ends = (_days(feed, "calendar", rows, f"{end}_date") for end in ("start", "end"))
    runs_on = np.column_stack([feed.numbers("calendar", rows, day) > 0 for day in WEEKDAYS])
    # One bit for each day of the week.
    weeks = runs_on @ (1 << np.arange(7))
    names = rows.service_id.to_numpy(object)
    found = []
    routes = {}
    if len(rows) <= MOST_SERVICES_COMPARED:
        routes = trips.groupby("service_id").route_id.agg(frozenset)
    for old in np.flatnonzero([name in routes for name in names]).tolist():
        starts_within = (starts > starts[old]) & (starts <= ends[old])
        follows = starts_within & (ends > ends[old]) & (weeks == weeks[old])
        for new in np.flatnonzero(follows).tolist():
            own = routes[names[old]]
            other = routes.get(names[new], frozenset())
            if 2 * len(own & other) > len(own | other):
                found.append(
                    (
                        names[old],
                        names[new],
                        date.fromordinal(starts[new]),
                        date.fromordinal(ends[old]),
                    )
                )
    return found
