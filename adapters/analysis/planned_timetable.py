"""A plan as a timetable: today's own trips where nothing changes, and even headways elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from gtfs_utndp.arrays import Flags
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import OUTSIDE, Trips
from gtfs_utndp.problem.network import Line, runs_todays_trips
from gtfs_utndp.timetabling.operation import Operation
from gtfs_utndp.timetabling.periods import Periods
from gtfs_utndp.timetabling.trips import TripMaker

from ..city.city import City
from ..city.timetable import Departures, Timetable, TransferRules
from ..common.clock import Window
from .drawn_plan import DrawnPlan
from .feed_settings import FeedSettings, service_periods
from .headways import Period
from .new_trips import NewTrips, in_series


def planned_timetable(plan: DrawnPlan, settings: FeedSettings) -> Timetable:
    """List a plan's trips for the periods that are exported."""
    city = plan.city
    today = plan.city.timetable
    check_periods(city, settings)
    if today is None:
        return NewTrips(plan, service_periods(settings, city.about.window), settings.timetable).of(
            plan.drawn
        )
    if plan.scored.operation:
        return _whole_day(plan, today, plan.scored.operation)
    # Other periods than the planned one have other headways, so the chosen departure times are of
    # no use in them.
    chosen = [
        drawn.line for drawn in plan.drawn if drawn.line.services and not settings.listed_periods
    ]
    staying = {
        drawn.line.name
        for drawn in plan.drawn
        if runs_todays_trips(drawn.line) and drawn.line not in chosen
    }
    even = [
        drawn for drawn in plan.drawn if drawn.line.name not in staying and drawn.line not in chosen
    ]
    replaced = today.runs_on(
        own.route_id for name, own in city.today_by_name.items() if name not in staying
    )
    if settings.periods == "today":
        buses = today.runs_on(today.bus_route_ids)
        periods = hour_by_hour(today, replaced if replaced.any() else buses, city.about.window)
        kept = today.departures[~replaced]
    else:
        periods = service_periods(settings, city.about.window)
        kept = _within(today.departures[~replaced], [window for window, _ in periods])
    new = NewTrips(plan, periods, settings.timetable).of(even)
    new = new.apart_from(today, "plan:", ("trip_id", "block_id", "shape_id"))
    # Today's rules for changing at a stop hold for new trips too.
    both = replace(today.only(kept) + new, transfers=today.transfers)
    if chosen:
        operation = _window_operation(plan, chosen, whole_day=settings.periods == "today")
        both += _chosen_trips(plan, today, operation, with_blocks=settings.timetable)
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


def _whole_day(plan: DrawnPlan, today: Timetable, operation: Operation) -> Timetable:
    """List every trip of a planned day, with each bus trip in one of the plan's blocks."""
    dropped = plan.city.today_by_name.keys() - {line.name for line in operation.lines}
    route_ids = [
        *today.bus_route_ids,
        *(plan.city.today_by_name[one].route_id for one in dropped),
    ]
    trains = today.only(today.departures[~today.runs_on(route_ids)]).listed()
    both = _chosen_trips(plan, today, operation, with_blocks=True) + trains
    both = replace(both, transfers=_rules_that_hold(today, operation.trips))
    return both.only(both.departures)


def _window_operation(plan: DrawnPlan, lines: Sequence[Line], *, whole_day: bool) -> Operation:
    """Make the trips of the lines that were planned in a window, for it or for the day."""
    instance = plan.city.instance.as_day
    assert instance is not None
    periods = Periods(instance)
    line_trips = [TripMaker(periods, line).all_day(line.services) for line in lines]
    if not whole_day:
        line_trips = [trips[trips.period != OUTSIDE] for trips in line_trips]
    day = replace(periods.day, other_trips=periods.day.other_trips[np.zeros(0, int)])
    return Operation(day, plan.scored.model, lines, line_trips)


def _chosen_trips(
    plan: DrawnPlan, today: Timetable, operation: Operation, *, with_blocks: bool
) -> Timetable:
    """Lay out an operation's trips, each in its block or else as rows of frequencies.txt."""
    trips = operation.trips
    blocks = np.full(len(trips), "", object)
    if with_blocks:
        blocks[:] = [f"plan:bus{block + 1}" for block in operation.blocks]
    rows = np.flatnonzero(trips.source >= 0)
    rows = rows[np.argsort(trips.source[rows])]
    departures = today.departures[trips.source[rows]].with_(seconds=trips.start[rows])
    moved = today.only(departures).listed() if with_blocks else today.only(in_series(departures))
    moved = replace(moved, trips=moved.trips.with_(block_id=blocks[rows] if with_blocks else ""))
    new = NewTrips(plan, (), with_blocks)
    index_of = {line.name: index for index, line in enumerate(operation.lines)}
    for number, drawn in enumerate(plan.drawn, start=1):
        if drawn.line.name in index_of:
            rows = np.flatnonzero(
                (operation.line_of_trip == index_of[drawn.line.name]) & (trips.source < 0)
            )
            new.add_trips(drawn, str(number), trips[rows], blocks[rows])
    return moved + new.timetable(plan.drawn).apart_from(today, "plan:", ("trip_id", "shape_id"))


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


def hour_by_hour(today: Timetable, counted: Flags, window: Window) -> list[Period]:
    """Give headway factors that make the service rise and fall as some departures do.

    Their mean in the window is 1.
    """
    starts = today.departures.seconds[counted]
    seconds = today.run_seconds[counted]
    before = np.arange(window[0], starts.min() - 3600, -3600).clip(0)
    inside = np.linspace(*window, max(round((window[1] - window[0]) / 3600), 1) + 1).round()
    edges = np.unique([*before, *inside, *range(window[1], starts.max() + 3601, 3600)]).astype(int)
    running = np.histogram(starts + 0.5, edges, weights=seconds)[0]
    planned = running[(edges[:-1] >= window[0]) & (edges[1:] <= window[1])].sum() / (
        window[1] - window[0]
    )
    rates = (running / np.diff(edges)).tolist()
    hours_of_day = pairwise(edges.tolist())
    factors = [planned / rate if rate else inf for rate in rates]
    return list(zip(hours_of_day, factors, strict=True))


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
