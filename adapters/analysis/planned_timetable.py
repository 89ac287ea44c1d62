"""A plan as a timetable: today's own trips where nothing changes, and even headways elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import Trips
from gtfs_utndp.problem.network import runs_todays_trips
from gtfs_utndp.timetabling.operation import Operation
from gtfs_utndp.timetabling.trips import TripMaker
from gtfs_utndp.timetabling.window_services import with_window_services

from ..city.city import City
from ..city.tables import Texts
from ..city.timetable import Departures, Timetable, TransferRules
from ..common.clock import Window
from .block_table import block_ids_of
from .drawn_plan import DrawnPlan
from .feed_settings import FeedSettings, service_periods
from .new_trips import NewTrips, in_series


def planned_timetable(plan: DrawnPlan, settings: FeedSettings) -> Timetable:
    """List a plan's trips for the hours that are exported."""
    city = plan.city
    check_periods(city, settings)
    if operation := plan.scored.operation:
        settings = replace(settings, timetable=True, periods="today")
    else:
        operation = _window_operation(plan, settings)
    block_ids = np.full(len(operation.trips), "", object)
    if settings.timetable:
        block_ids[:] = block_ids_of(operation)
    new = _new_trips(plan, operation, block_ids, with_blocks=settings.timetable)
    today = city.timetable
    if today is None:
        return new

    moved = _copies_of_todays(today, operation, block_ids, with_blocks=settings.timetable)
    untouched = today.only(_untouched_departures(plan, today, operation, settings))
    if settings.timetable:
        untouched = untouched.listed()
    both = moved + new.apart_from(today, "plan:", ("trip_id", "shape_id")) + untouched
    # Today's rules for changing at a stop hold for new trips too.
    both = replace(both, transfers=_rules_that_hold(today, operation.trips))
    return both.only(both.departures)


def check_periods(city: City, settings: FeedSettings) -> None:
    """Refuse periods that this city cannot export."""
    if city.periods and settings.listed_periods:
        raise InputError(
            f"{city.about.name} is a whole day, with periods of its own, so it takes no --periods."
        )
    if city.timetable is None and settings.periods == "today":
        raise InputError(
            f"--periods today needs today's timetable, and {city.about.name} has none. "
            "Build the city again, with a feed."
        )


def _window_operation(plan: DrawnPlan, settings: FeedSettings) -> Operation:
    """Make the trips of the lines that a window's plan changes, for the hours that are exported."""
    periods = plan.city.day_periods
    model = replace(plan.scored.model, usual_recovery=False)
    # Departure times that were chosen for the planned window are of no use at other headways.
    keeps_times = not settings.listed_periods
    lines = plan.scored.network.lines
    timed = [line for line in lines if line.services and keeps_times]
    untimed = [line for line in lines if line not in timed and not runs_todays_trips(line)]
    windows = service_periods(settings, plan.city.about.window)
    timed += with_window_services(periods, untimed, windows, model if settings.timetable else None)
    line_trips = [
        TripMaker(periods, line).all_day(line.services, beyond_periods=settings.periods == "today")
        for line in timed
    ]
    return Operation(replace(periods.day, other_trips=Trips.joined([])), model, timed, line_trips)


def _copies_of_todays(
    today: Timetable, operation: Operation, block_ids: Texts, *, with_blocks: bool
) -> Timetable:
    """List the bus trips that have the stop times of one of today's, at its own time or another.

    Without blocks, a trip of frequencies.txt goes on repeating. Any other copy is listed.
    """
    trips = operation.trips
    copies = [
        own.is_copy
        for line, own in zip(operation.lines, operation.line_trips, strict=True)
        if line.mode == "bus"
    ]
    rows = np.flatnonzero(np.concatenate([*copies, np.ones(len(operation.day.other_trips), bool)]))
    rows = rows[np.lexsort((trips.start[rows], trips.template[rows]))]
    departures = today.departures[trips.template[rows]].with_(seconds=trips.start[rows])
    repeats = (departures.headway > 0) & (not with_blocks)
    series = today.only(in_series(departures[repeats].with_(exact_times=1)))
    # `listed` puts the time in the id of each departure that has a headway.
    departures = departures.with_(headway=departures.headway + (trips.source[rows] < 0))
    single = today.only(departures[~repeats]).listed()
    single = replace(single, trips=single.trips.with_(block_id=block_ids[rows[~repeats]]))
    return single + replace(series, trips=series.trips.with_(block_id=""))


def _new_trips(
    plan: DrawnPlan, operation: Operation, block_ids: Texts, *, with_blocks: bool
) -> Timetable:
    """List the trips of an operation that copy none of today's. `block_ids` are by bus trip."""
    new = NewTrips(plan, with_blocks=with_blocks)
    drawn = {one.line.name: one for one in plan.drawn}
    for index, (line, trips) in enumerate(zip(operation.lines, operation.line_trips, strict=True)):
        is_new = ~trips.is_copy
        own_ids = np.full(len(trips), "", object)
        if line.mode == "bus":
            own_ids = block_ids[operation.line_of_trip == index]
        if is_new.any():
            new.add(drawn[line.name], line, trips[is_new], own_ids[is_new])
    return new.timetable()


def _untouched_departures(
    plan: DrawnPlan, today: Timetable, operation: Operation, settings: FeedSettings
) -> Departures:
    """Give today's departures that still run, in the exported hours, outside the plan's blocks."""
    staying = {line.name for line in plan.scored.network.lines if runs_todays_trips(line)}
    staying -= {line.name for line in operation.lines if line.mode == "bus"}
    lines_today = plan.city.today_by_name
    is_replaced = today.runs_on(lines_today[name].route_id for name in lines_today.keys() - staying)
    is_replaced[operation.day.other_trips.source] = True
    departures = today.departures[~is_replaced]
    if settings.periods == "today":
        return departures
    windows = service_periods(settings, plan.city.about.window)
    return _within(departures, [window for window, _ in windows])


def _rules_that_hold(today: Timetable, trips: Trips) -> TransferRules:
    """Leave out the rules between two trips that have moved against each other."""
    own = trips[trips.source >= 0]
    before = today.departures[own.source]
    shifts = dict(zip(today.trips.trip_id[before.trip], own.start - before.seconds, strict=True))
    pairs = zip(today.transfers.from_trip_id, today.transfers.to_trip_id, strict=True)
    holds = [
        not (first and second) or shifts.get(first, 0) == shifts.get(second, 0)
        for first, second in pairs
    ]
    return today.transfers[np.array(holds, bool)]


def _within(departures: Departures, windows: Sequence[Window]) -> Departures:
    """Keep the departures in some windows.

    Those that follow each other count as one, so no row of frequencies is cut.
    """
    ends = np.zeros(len(departures), int)
    due = departures.seconds + departures.approach
    for start, end in windows:
        carries_on = (ends == start) & (start > 0)
        ends[carries_on | ((due >= start) & (due < end))] = end
    return departures.with_(until=np.minimum(departures.until, ends - departures.approach))[
        ends > 0
    ]
