"""Which services run on which dates. partridge does this, on tables that it cannot misread."""

from __future__ import annotations

import re
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import partridge

from .tables import WEEKDAYS, Feed

# Some feeds run "for ever", to the year 9999.
HORIZON_DAYS = 730
_DATE = re.compile(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)")


def services_by_date(feed: Feed, wanted: date | None) -> dict[date, frozenset[str]]:
    weeks, exceptions = feed.tables["calendar"], feed.tables["calendar_dates"]
    names = sorted(set(feed.tables["trips"].service_id))
    # partridge takes ids such as NA for missing values, so it sees only stand-ins.
    stand_in = {name: f"s{number}" for number, name in enumerate(names)}
    weeks, exceptions = (table[table.service_id.isin(names)] for table in (weeks, exceptions))
    starts, ends = _days(feed, "calendar", weeks, "start_date"), _days(feed, "calendar", weeks, "end_date")
    horizon = max([*starts, wanted or date.min, date(2000, 1, 1)])
    horizon += timedelta(min(HORIZON_DAYS, (date.max - horizon).days))
    clean = {
        "trips": {"service_id": list(stand_in.values())},
        "calendar": {
            "service_id": [stand_in[name] for name in weeks.service_id],
            "start_date": [f"{max(start, date(1990, 1, 1)):%Y%m%d}" for start in starts],
            "end_date": [f"{max(min(end, horizon), date(1989, 1, 1)):%Y%m%d}" for end in ends],
            **{day: (feed.numbers("calendar", weeks, day) > 0).astype(int) for day in WEEKDAYS},
        },
        "calendar_dates": {
            "service_id": [stand_in[name] for name in exceptions.service_id],
            "date": [day.isoformat().replace("-", "") for day in _days(feed, "calendar_dates", exceptions, "date")],
            "exception_type": np.nan_to_num(
                feed.parse("calendar_dates", exceptions, "exception_type", _exception_type, "1 or 2")
            ).astype(int),
        },
    }
    with TemporaryDirectory(prefix="gtfs-utndp-") as folder:
        for name, columns in clean.items():
            pd.DataFrame(columns).to_csv(Path(folder, f"{name}.txt"), index=False)
        try:
            found = partridge.read_service_ids_by_date(folder)
        except AssertionError:  # partridge's word for a feed with no service at all
            return {}
    return {day: frozenset(names[int(name[1:])] for name in services) for day, services in found.items()}


def _exception_type(text: str) -> float | None:
    return float(text) if float(text) in (1, 2) else None


def _days(feed: Feed, name: str, rows: pd.DataFrame, column: str) -> list[date]:
    def ordinal(text: str) -> int | None:
        match = _DATE.fullmatch(text)
        return date(*map(int, match.groups())).toordinal() if match else None

    feed.complete(name, rows, column)
    return [date.fromordinal(int(day)) for day in feed.parse(name, rows, column, ordinal, "a date such as 20240305")]
