"""Periods, headways and changes to lines, as a member of the public would say them."""

from __future__ import annotations

from gtfs_utndp.problem.day import time_of_day

from ...analysis.headways import Frequency
from ...analysis.line_changes import LineChange
from ...analysis.lines import LineTrips, ScheduledLine
from ...analysis.scheduled_network import ScheduledNetwork
from ...city.city import City
from ...common.clock import DAY_SECONDS, Window, format_seconds


def clock(seconds: int) -> str:
    """Write a time as a clock shows it."""
    return format_seconds(time_of_day(seconds) % DAY_SECONDS)[:5]


def hours_label(window: Window) -> str:
    return f"{clock(window[0])}–{clock(window[1])}".replace("–00:00", "–24:00")


def period_label(city: City, window: Window) -> str:
    """Write a period's hours, after its type of day if it has one."""
    day = city.about.day_of(window)
    return f"{day.name} {hours_label(window)}" if day else hours_label(window)


def headway_cell(frequency: Frequency | None) -> str:
    """Write a headway in minutes for a table, or else the few trips that there are."""
    if frequency is None:
        return "–"
    if frequency.trips == 1:
        return "1 trip"
    if not frequency.fills_period:
        return f"{frequency.trips} trips"
    digits = 1 if frequency.headway_minutes < 10 else 0
    return f"{round(frequency.headway_minutes, digits):g}"


def service_text(frequency: Frequency) -> str:
    cell = headway_cell(frequency)
    return f"every {cell} minutes" if frequency.fills_period else cell


def ends_of(line: LineTrips, network: ScheduledNetwork) -> list[str]:
    """Name the two ends of a line's main pattern."""
    return [network.stop_names[line.main_pattern.stop_ids[end]] for end in (0, -1)]


def _usual_direction(line: ScheduledLine) -> LineTrips:
    """Pick the direction in which to describe a line: the first that has a good share of it."""
    least_km = line.km.sum() / (2 * len(line.directions))
    return next(one for one in line.directions.values() if one.km.sum() >= least_km)


def _stops(count: int) -> str:
    return "1 stop" if count == 1 else f"{count or 'no'} stops"


def describe_change(change: LineChange, today: ScheduledNetwork, plan: ScheduledNetwork) -> str:
    """Say in a sentence or three what happens to a line."""

    def way(line: ScheduledLine, network: ScheduledNetwork) -> str:
        first, last = ends_of(_usual_direction(line), network)
        return f"in a loop from {first}" if first == last else f"from {first} to {last}"

    stops = change.stops
    unserved = ""
    if stops.unserved:
        verb = "has" if stops.unserved == 1 else "have"
        unserved = f" Of its stops today, {stops.unserved} then {verb} no service at all."
    if change.today is None:
        return f"A new line runs {way(change.line, plan)}."
    if change.plan is None:
        return f"It no longer runs. Today it runs {way(change.today, today)}.{unserved}"
    if change.kind == "new times":
        return "It keeps its streets, stops and trips, which leave at new times."
    percent = round(change.hours_change_percent)
    amount = f"{abs(percent)}% {'more' if percent > 0 else 'fewer'}" if percent else "as many"
    hours = f"{amount} running hours"
    if percent and today.city.about.days:
        hours += " on the day that changes most"
    if change.kind == "new headways":
        return f"It keeps its streets and stops, and has {hours}."
    if change.kind == "new stops":
        route = "It stays on its streets."
    elif sorted(ends_of(change.plan, plan)) == sorted(ends_of(change.today, today)):
        route = f"It still runs {way(change.plan, plan)}."
    else:
        route = f"It runs {way(change.plan, plan)}, and today {way(change.today, today)}."
    return (
        f"{route} It keeps {stops.kept} of its {_stops(stops.today)}, gains {_stops(stops.added)}, "
        f"and has {hours}.{unserved}"
    )
