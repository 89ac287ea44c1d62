"""A plan's feed: today's, with the plan applied to it."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gtfs_utndp.errors import InputError, some

from ...analysis.drawn_plan import DrawnPlan
from ...analysis.feed_settings import FeedSettings, service_days
from ...analysis.planned_timetable import check_periods, planned_timetable
from ...city.city import City
from ...city.timetable import Timetable
from ...common.clock import format_weekdays, parse_date
from ...common.text import ids_apart
from .description import bus_agency_id, described, with_map_credited
from .feed_edit import PREFIX, FeedEdit, PlannedDay
from .ids import Tables
from .other_days import ExportDates, check_other_days
from .starting_feed import StartingFeed, starting_feed
from .todays_feed import with_agency_ids

# The agency_id of a feed that has none of its own.
PLAN_AGENCY_ID = "plan"
# A day at the other end of the week runs the plan's day whole if it differs by more than this.
MOST_DIFFERENCE_TO_EDIT = 0.25
# The tables whose loss of rows is the plan itself, or its dates, and needs no word.
_TIMETABLE = (
    *("trips", "stop_times", "frequencies", "shapes", "stops", "routes"),
    *("calendar", "calendar_dates"),
)
_REBUILD = (
    "This city does not hold today's feed whole, so gtfs.zip has only what the model uses. "
    "Building it again would keep fares, stations, wheelchair access and every other table and "
    "column."
)


class ExportedFeed(NamedTuple):
    """A feed that is ready to be written."""

    tables: Tables
    attachments: dict[str, bytes]
    notes: list[str]
    """What a planner should know of it."""


def check_export(city: City, settings: FeedSettings) -> None:
    """Refuse, before a search, the settings and feeds that `export_feed` would refuse after it."""
    check_periods(city, settings)
    _start_and_dates(city, settings, is_proposal=True)


def _start_and_dates(
    city: City, settings: FeedSettings, *, is_proposal: bool
) -> tuple[StartingFeed, ExportDates]:
    check_other_days(city, settings)
    start = starting_feed(city, settings)
    if not (settings.other_days or city.about.days):
        return start, ExportDates(settings)
    planned_date = parse_date(city.about.date or "")
    return start, ExportDates(settings, start.schedule, planned_date, is_proposal=is_proposal)


def export_feed(plan: DrawnPlan, settings: FeedSettings) -> ExportedFeed:
    """Apply a plan to today's feed or, where the city has none, make a feed of the plan alone."""
    city = plan.city
    start, dates = _start_and_dates(city, settings, is_proposal=not plan.is_today)
    today = start.whole.tables
    agency_id = PLAN_AGENCY_ID
    if start.schedule:
        buses = start.schedule.routes.index[start.schedule.routes["mode"] == "bus"]
        agency_id = bus_agency_id(today, set(buses))
    days = _planned_days(plan, settings, dates, edits=start.has_planned_date)
    edit = FeedEdit(today, start.schedule, dates, agency_id)
    for day in days:
        edit.apply(day)
    if settings.timetable:
        edit.list_repeating_trips()
    tables = _with_timepoints(
        edit.finished(parse_date(city.about.date or datetime.date.min)), today
    )
    notes = [*_notes_on_dates(edit, days), *_notes_on_references(today, tables)]
    notes += [f"Warning: {warning}" for warning in start.warnings]
    tables = described(tables, plan, settings, dates, agency_id, is_proposal=not plan.is_today)
    if not plan.is_today:
        tables = with_map_credited(tables, today, city)
        tables = with_agency_ids(tables, PLAN_AGENCY_ID)
    if city.timetable and not city.feeds:
        notes.append(_REBUILD)
    # A table that was published with no rows stays, and one that has lost all its rows goes.
    tables = {
        name: table
        for name, table in tables.items()
        if len(table) or (start.schedule and name in today and today[name].empty)
    }
    return ExportedFeed(tables, start.whole.attachments, notes)


def _timetable_of(plan: DrawnPlan, settings: FeedSettings) -> Timetable:
    today = plan.city.timetable
    if today and (settings.other_days or plan.city.about.days) and not settings.listed_periods:
        if plan.is_today and not settings.timetable:
            return today
        # Beside whole other days, a planned window stands for its whole day too.
        settings = replace(settings, periods="today")
    timetable = planned_timetable(plan, settings)
    if not timetable.departures:
        raise InputError("No trip of this network leaves in the periods asked for.")
    return timetable.listed() if settings.timetable else timetable


def _planned_days(
    plan: DrawnPlan, settings: FeedSettings, dates: ExportDates, *, edits: bool
) -> list[PlannedDay]:
    """Give the plan's one day or, for a week, each type of day with its own times and ids."""
    city = plan.city
    timetable = _timetable_of(plan, settings)
    if not (city.about.days and city.timetable):
        weekdays = set(np.flatnonzero(service_days(settings, city.about.working_days)).tolist())
        kinds = _kinds_of_date(dates, weekdays, city.about.date if edits else None)
        return [PlannedDay(plan=plan, today=city.timetable, timetable=timetable, **kinds)]
    days = []
    for day in city.about.days:
        today = day.taken_from(city.timetable)
        new_ids = {one for one in timetable.ids("trip_id") if not one.startswith(day.id_prefix)}
        # Once today's trips have their own ids back, a new one must not pass for one of them.
        apart = ids_apart(new_ids, today.ids("trip_id"), PREFIX) if day.number else {}
        days.append(
            PlannedDay(
                plan=plan,
                today=today,
                timetable=day.taken_from(timetable.renamed({"trip_id": apart})),
                prefix=day.id_prefix or PREFIX,
                **_kinds_of_date(dates, set(day.weekdays), day.date if edits else None),
            )
        )
    return days


def _kinds_of_date(dates: ExportDates, weekdays: set[int], date: str | None) -> dict[str, Any]:
    """Work out on which kinds of date a planned day runs, and in which way.

    `date` is the one that it was planned for, if that is a date of the same feed.
    """
    is_planned_date = np.zeros(len(dates.kinds), bool)
    is_edited = is_planned_date.copy()
    replaced = weekdays
    if date and (week := dates.week):
        planned = parse_date(date)
        own = dates.kind_on(planned)
        is_planned_date = np.array([kind.service_ids == own.service_ids for kind in dates.kinds])
        replaced = {
            weekday
            for weekday in weekdays
            if not week.are_of_one_kind(weekday, planned.weekday())
            and week.difference(planned, week.dates[weekday]) > MOST_DIFFERENCE_TO_EDIT
        }
        edited = {one for one in weekdays - replaced if week.bus_departures(week.dates[one])}
        is_edited = dates.kinds_like(edited) | np.array([kind == own for kind in dates.kinds])
    return {
        "is_planned_date": is_planned_date,
        "is_edited": is_edited,
        "is_replaced": dates.kinds_like(replaced) & ~is_edited,
    }


def _with_timepoints(tables: Tables, today: Tables) -> Tables:
    """Say outright that today's times are exact, where only the new trips have that column."""
    stop_times = tables["stop_times"]
    if "timepoint" not in stop_times or "timepoint" in today.get("stop_times", stop_times):
        return tables
    implied = np.where(stop_times.get("departure_time", "") != "", "1", "0")
    timepoints = stop_times.timepoint.where(stop_times.timepoint != "", implied)
    return tables | {"stop_times": stop_times.assign(timepoint=timepoints)}


def _notes_on_dates(edit: FeedEdit, days: list[PlannedDay]) -> list[str]:
    dates = edit.dates
    if dates.week is None:
        return []
    first, last = dates.days[0], dates.days[-1]
    start, end = dates.range_today
    has_plan = np.any([day.is_edited | day.is_replaced for day in days], axis=0)
    note = (
        f"gtfs.zip runs from {first} to {last}, and has the plan on "
        f"{dates.count(has_plan):,} of those dates."
    )
    if first < start or end < last:
        repeated = "year" if dates.week.year.same_season(last) else "week"
        note += (
            f" Today's feed covers only {start} to {end}. Beyond that its usual {repeated} is "
            "repeated, with no holidays."
        )
    notes = [note]
    week = dates.week
    left_out = [
        weekday
        for weekday, model in week.dates.items()
        if model
        and week.services(model) == week.services(week.near)
        and not (has_plan & dates.kinds_like([weekday])).any()
    ]
    if left_out:
        notes.append(
            f"Today's feed runs the planned day's trips on {format_weekdays(left_out)} too, where "
            "gtfs.zip keeps today's network. --weekdays chooses the days that have the plan."
        )
    names = {own.route_id: own.line.name for own in days[0].plan.city.lines_today}
    if edit.dates_left_alone:
        lines = [
            f"{names.get(route_id, route_id)} ({count:,})"
            for route_id, count in edit.dates_left_alone.items()
        ]
        notes.append(
            "Some changed lines have a quite different timetable on some dates, as they may out of "
            f"term, and keep its departures then. They are, with their dates: {some(lines)}."
        )
    if without_flex := sorted(names.get(one, one) for one in edit.routes_without_flex):
        notes.append(
            f"Warning: Line {some(without_flex)} deviates on request today, under GTFS-Flex. Its "
            "new trips have no such rows, so add them where the deviation still applies."
        )
    return notes


def _notes_on_references(today: Tables, exported: Tables) -> list[str]:
    """Count the rows of today's tables that named a trip, stop or route which has gone."""
    losses = []
    for name, table in today.items():
        if name not in _TIMETABLE:
            # A timeframe that only has new dates is not lost.
            columns = (
                table.columns.difference(["service_id"]) if name == "timeframes" else table.columns
            )
            kept = set(exported[name][columns].itertuples(index=False, name=None))
            lost = sum(row not in kept for row in table[columns].itertuples(index=False, name=None))
            if lost:
                losses.append(f"{lost:,} of {name}.txt")
    if not losses:
        return []
    return [
        "gtfs.zip leaves out the rows that refer to trips, stops or routes which it has moved or "
        f"no longer has: {', '.join(losses)}."
    ]
