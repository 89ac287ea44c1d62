"""The service of a whole week: each type of day, and all of them on one clock."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from ...city.service_days import ServiceDay
from ...common.clock import format_weekdays
from .patterns import FeedPattern
from .service import ID_KINDS, FeedService, FeedSource


def day_name(weekdays: Collection[int], working_days: Collection[int]) -> str:
    """Name a type of day by its days of the week, as Weekday, Sunday or Mon-Thu."""
    if set(weekdays) == set(working_days):
        return "Weekday"
    if len(weekdays) > 1 and set(weekdays) == set(range(7)).difference(working_days):
        return "Weekend"
    return format_weekdays(weekdays)


def joined_week(days: Sequence[ServiceDay], services: Sequence[FeedService]) -> FeedService:
    """Join each type of day's service. A pattern that runs on several is one pattern."""

    def each_once(tables: list[pd.DataFrame]) -> pd.DataFrame:
        rows = pd.concat(tables)
        return rows[~rows.index.duplicated()]

    timetables = (day.joining_week(own.timetable) for day, own in zip(days, services, strict=True))
    week = replace(
        services[0],
        days=tuple(days),
        stops=each_once([own.stops for own in services]).sort_index(),
        routes=each_once([own.routes for own in services]),
        timetable=reduce(add, timetables),
        sources=tuple(map(_joined_source, zip(*(own.sources for own in services), strict=True))),
    )
    alike = defaultdict(list)
    for day, service in zip(days, services, strict=True):
        for pattern in service.patterns:
            starts = tuple(seconds + day.midnight for seconds in pattern.departure_seconds)
            key = pattern.route_id, pattern.stop_ids, pattern.access
            alike[key].append(replace(pattern, departure_seconds=starts))
    patterns = sorted(
        map(_joined_pattern, alike.values()),
        key=lambda one: (one.route_id, -week.departures_of(one), one.departure_seconds),
    )
    return replace(week, patterns=patterns)


def _joined_pattern(parts: Sequence[FeedPattern]) -> FeedPattern:
    trip_counts = [len(part.departure_seconds) for part in parts]
    return replace(
        parts[0],
        minutes=np.average([part.minutes for part in parts], axis=0, weights=trip_counts),
        departure_seconds=tuple(one for part in parts for one in part.departure_seconds),
        headway_seconds=0.0,
    )


def _joined_source(parts: Sequence[FeedSource]) -> FeedSource:
    """Gather how one feed was joined to the others, on every type of day."""
    city_ids = {
        kind: {old: new for part in parts for old, new in part.city_ids[kind].items()}
        for kind in ID_KINDS
    }
    repeated = {trip_id for part in parts for trip_id in part.repeated_trip_ids}
    return FeedSource(parts[0].path, city_ids, sorted(repeated - city_ids["trip_id"].keys()))
