"""A plan as a timetable: today's own trips where nothing changes, and even headways elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from gtfs_utndp.arrays import Flags
from gtfs_utndp.errors import InputError
from gtfs_utndp.timetabling.operation import Operation

from ..city.city import City
from ..city.timetable import Departures, Timetable
from ..common.clock import Window
from ..timetables.day import kept_departures
from ..timetables.headways import Period
from .drawn import DrawnPlan
from .feed_settings import FeedSettings, service_periods
from .new_trips import NewTrips


def planned_timetable(plan: DrawnPlan, settings: FeedSettings) -> Timetable:
    city, today = plan.city, plan.city.timetable
    if plan.scored._operation:
        check_periods(city, settings)
        return _whole_day(plan, plan.scored._operation)
    changed = [drawn for drawn in plan.drawn if not (today and drawn.line.timetabled)]
    if today is None:
        check_periods(city, settings)
        return NewTrips(plan, service_periods(settings, city.about.window), settings.timetable).of(changed)
    staying = {drawn.line.name for drawn in plan.drawn if drawn.line.timetabled}
    replaced = today.runs_on(own.route_id for name, own in city.today_by_name.items() if name not in staying)
    if settings.periods == "today":
        buses = today.runs_on(today.routes.route_id[today.routes.mode == "bus"])
        periods, kept = (
            hour_by_hour(today, replaced if replaced.any() else buses, city.about.window),
            today.departures[~replaced],
        )
    else:
        periods = service_periods(settings, city.about.window)
        kept = _within(today.departures[~replaced], [window for window, _ in periods])
    new = NewTrips(plan, periods, settings.timetable).of(changed)
    new, _ = new.apart_from(today, "plan:", ("trip_id", "block_id", "shape_id"))
    both = today.only(kept) + new
    # Today's rules for changing at a stop hold for new trips too.
    both = replace(both, transfers=today.transfers)
    return both.only(both.departures)


def check_periods(city: City, settings: FeedSettings) -> None:
    if city.periods and settings.listed_periods:
        raise InputError(f"{city.about.name} is a whole day, with periods of its own, so it takes no --periods.")
    if city.timetable is None and settings.periods == "today":
        raise InputError(
            f"--periods today needs today's timetable, and {city.about.name} has none. "
            "Build the city again, with a feed."
        )


def _whole_day(plan: DrawnPlan, operation: Operation) -> Timetable:
    """Every trip is listed, and every bus trip is in one of the plan's blocks."""
    today, new = plan.city.timetable, NewTrips(plan, (), True)
    assert today is not None
    names, sources = np.array([f"plan:bus{block + 1}" for block in operation.blocks], object), operation.runs.source
    for place, drawn in enumerate(plan.drawn):
        rows = np.flatnonzero((operation.line_of_run == place) & (sources < 0))
        new.add_runs(drawn, str(place + 1), operation.runs[rows], names[rows])
    is_kept = kept_departures(plan.city, operation.line_runs)
    blocks = today.trips.block_id[today.departures.trip] * (today.departures.headway == 0)
    blocks[sources[sources >= 0]] = names[sources >= 0]
    kept = today.only(today.departures[is_kept]).listed()
    kept = replace(kept, trips=kept.trips.with_(block_id=blocks[is_kept]))
    added = new.timetable(plan.drawn).apart_from(today, "plan:", ("trip_id", "shape_id"))[0]
    both = replace(kept + added, transfers=today.transfers)
    return both.only(both.departures)


def hour_by_hour(today: Timetable, counted: Flags, window: Window) -> list[Period]:
    """Headway factors that make bus-hours rise and fall as those departures' do, with a mean of 1 in the window."""
    starts, seconds = today.departures.seconds[counted], today.run_seconds[counted]
    before = np.arange(window[0], starts.min() - 3600, -3600).clip(0)
    inside = np.linspace(*window, max(round((window[1] - window[0]) / 3600), 1) + 1).round()
    edges = np.unique([*before, *inside, *range(window[1], starts.max() + 3601, 3600)]).astype(int)
    running = np.histogram(starts + 0.5, edges, weights=seconds)[0]
    planned = running[(edges[:-1] >= window[0]) & (edges[1:] <= window[1])].sum() / (window[1] - window[0])
    rates = (running / np.diff(edges)).tolist()
    return [(hour, planned / rate if rate else inf) for hour, rate in zip(pairwise(edges.tolist()), rates, strict=True)]


def _within(departures: Departures, windows: Sequence[Window]) -> Departures:
    """Periods that follow each other are one, so that a row of frequencies.txt is not cut between them."""
    ends, due = np.zeros(len(departures), int), departures.seconds + departures.approach
    for start, end in windows:
        ends[(ends == start) & (start > 0) | (due >= start) & (due < end)] = end
    return departures.with_(until=np.minimum(departures.until, ends - departures.approach))[ends > 0]
