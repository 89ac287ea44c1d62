"""Reading a city's feeds, with the choices that hold for all of them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from gtfs_utndp.errors import InputError, some, suggest

from ...common.build_log import BuildLog
from ...common.clock import MONDAY_TO_FRIDAY, format_weekdays
from ...common.text import StrPath, existing
from .departures import Schedule
from .line_routes import LineRoutes, rider_names
from .tables import read_feed
from .working_days import find_working_days


class TodaysFeedSettings(NamedTuple):
    """What the user has settled about today's feeds. The rest is found from the feeds."""

    working_days: tuple[int, ...] = ()
    """From 0 for Monday."""
    line_routes: LineRoutes = ()


DEFAULT_SETTINGS = TodaysFeedSettings()


def read_schedules(
    paths: Sequence[StrPath],
    day: date | None,
    log: BuildLog,
    settings: TodaysFeedSettings = DEFAULT_SETTINGS,
) -> list[Schedule]:
    """Read a city's feeds, and find their lines and their working days."""
    sources = dict.fromkeys(existing(path, "GTFS feed").resolve() for path in paths)
    feeds = [read_feed(source, log) for source in sources]
    route_ids = [set(feed.tables["routes"].route_id) for feed in feeds]
    for line in settings.line_routes:
        if not any(own.issuperset(line) for own in route_ids):
            hint = suggest(line[-1], sorted(set().union(*route_ids)))
            raise InputError(f"--line-routes: no one feed has the routes {some(line)}. {hint}")
    schedules = [
        Schedule(feed, day, log, [line for line in settings.line_routes if own.issuperset(line)])
        for feed, own in zip(feeds, route_ids, strict=True)
    ]
    working_days = settings.working_days or find_working_days(schedules)
    if not settings.working_days and working_days != MONDAY_TO_FRIDAY:
        log.note(
            "read",
            f"The working days are taken to be {format_weekdays(working_days)}, which have the "
            "most buses. --working-days sets them.",
        )
    for schedule in schedules:
        schedule.working_days = working_days
        _note_lines(schedule, log)
    return schedules


def _note_lines(schedule: Schedule, log: BuildLog) -> None:
    """Say which routes are taken for one line, and which routes of one name are not."""
    feed_name = schedule.feed.path.name
    names = rider_names(schedule.routes)
    if joined := [f"{names[own[0]]} ({'+'.join(own)})" for own in schedule.line_routes if own[1:]]:
        log.note(
            "read",
            f"{feed_name}: these lines each have several routes: {some(joined)}. To keep a route "
            "as a line of its own, name it in --line-routes.",
        )
    line_names = names[[own[0] for own in schedule.line_routes]]
    if len(apart := line_names[line_names.duplicated(keep=False)]):
        listed = some(f"{name} ({route_id})" for route_id, name in apart.items())
        log.note(
            "read",
            f"{feed_name}: these routes share a name, but are separate lines: {listed}. To make "
            "one line of some, join their ids with + in --line-routes.",
        )
