"""The feed that an export starts from, before the plan is applied."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...analysis.feed_settings import FeedSettings, service_dates
from ...city.city import City
from ...common.build_log import BuildLog
from ...common.clock import parse_date
from ...common.text import StrPath, existing, ids_apart
from ...readers.gtfs.departures import Schedule
from ...readers.gtfs.kept_tables import unreadable_tables
from ...readers.gtfs.line_routes import LineRoutes
from ...readers.gtfs.tables import feed_of, keep_feed
from .ids import Tables, defined_ids, ids_in, joined, renamed, without_references
from .locations import locations_file, take_locations
from .tidying import tidied
from .todays_feed import WholeFeed, whole_feed, with_agency_ids

_NO_FEED = {
    "routes": pd.DataFrame(columns=["route_id"], dtype=object),
    "stops": pd.DataFrame(columns=["stop_id"], dtype=object),
    "trips": pd.DataFrame(columns=["route_id", "service_id", "trip_id"], dtype=object),
}
# What is taken from a city's own feed, where another gives the other days. A row that the other
# has too, by the id named here, is taken to be the same.
_PLANNED_DAY_TABLES = {
    **dict.fromkeys(("trips", "stop_times", "frequencies", "shapes", "transfers")),
    "agency": "agency_id",
    "routes": "route_id",
    "stops": "stop_id",
    "levels": "level_id",
}


class StartingFeed(NamedTuple):
    """Today's tables and attachments, and their trips."""

    whole: WholeFeed
    schedule: Schedule | None
    """None if there is no feed to start from."""
    has_planned_date: bool
    """Its calendar is that of the feed which the city was built from."""
    warnings: Sequence[str] = ()


def starting_feed(city: City, settings: FeedSettings) -> StartingFeed:
    """Give the city's own feed, joined to any other that `--other-days` names."""
    others = [keep_feed(path) for path in _distinct(settings.other_days)]
    is_own = all(any(map(other.has_same_files, city.feeds)) for other in others)
    if not (others or city.feeds):
        return StartingFeed(WholeFeed(dict(_NO_FEED), {}), None, has_planned_date=False)
    whole = whole_feed(city.feeds) if is_own else _beside_planned_day(city, whole_feed(others))
    latest = max(service_dates(settings)[1], parse_date(city.about.date or "0001-01-01"))
    feed = feed_of(Path(city.about.name), whole.tables)
    schedule = Schedule(feed, latest, BuildLog(), _settled_lines(city))
    schedule.working_days = tuple(city.about.working_days)
    warnings = unreadable_tables(city.feeds if is_own else others)
    return StartingFeed(whole, schedule, has_planned_date=is_own, warnings=warnings)


def _settled_lines(city: City) -> LineRoutes:
    """List the routes of each of the city's lines, which an export must group as the city does."""
    several = city.about.line_routes
    others = sorted(city.route_ids_today.difference(*several))
    return [*several, *([one] for one in others)]


def _distinct(paths: Sequence[StrPath]) -> list[Path]:
    return list(dict.fromkeys(existing(path, "GTFS feed").resolve() for path in paths))


def _beside_planned_day(city: City, other: WholeFeed) -> WholeFeed:
    """Add the planned day's trips to another feed, with no service of their own yet."""
    if not (city.feeds and city.timetable):
        return other
    own, own_attachments = whole_feed(city.feeds)
    days = [day.taken_from(city.timetable) for day in city.about.days] or [city.timetable]
    other_days = defined_ids(own, "trip_id").difference(*(day.ids("trip_id") for day in days))
    own = with_agency_ids(tidied(without_references(own, {"trip_id": other_days}), own), "agency")
    own["trips"] = own["trips"].assign(service_id="")
    tables = with_agency_ids(
        other.tables, own["agency"].agency_id.iloc[0] if "agency" in own else ""
    )
    new_ids = {
        kind: ids_apart(defined_ids(tables, kind), defined_ids(own, kind), "other:")
        for kind in ("trip_id", "block_id", "shape_id")
    }
    tables = renamed(tables, new_ids)
    added: Tables = {}
    for name, kind in _PLANNED_DAY_TABLES.items():
        if name in own:
            rows = own[name]
            added[name] = rows[~rows[kind].isin(defined_ids(tables, kind))] if kind else rows
    attachments = dict(other.attachments)
    if ids_in(own, "stop_times", "location_id"):
        locations = take_locations(own_attachments, city.about.name)
        locations |= take_locations(attachments, "--other-days")
        attachments |= locations_file(locations)
    return WholeFeed(joined(tables, added), attachments)
