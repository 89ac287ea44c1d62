"""Another feed, read to be set beside a city's own."""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta
from functools import reduce
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.network import Line, Network

from ..city.city import City
from ..city.same_stops import SAME_STOP_METRES
from ..city.service_days import ServiceDay
from ..city.timetable import Timetable
from ..city.walking import WALK_METRES
from ..common.build_log import BuildLog
from ..common.clock import parse_date
from ..common.geometry import box_of, not_one_place, overlap, widen
from ..common.text import existing
from ..readers.gtfs.service import ID_KINDS, FeedService, read_scenario
from ..readers.gtfs.week import joined_week
from .placed_patterns import PlacedPattern, lay_out_stops, place_patterns
from .staying_lines import other_modes_that_stay, other_operators_that_stay
from .today import at_own_times, make_lines, trace_pattern, with_through_runs
from .zone_points import inside_zones


def _service_in(
    city: City, path: Path, date: str | None, day: ServiceDay | None = None
) -> tuple[FeedService, list[str], list[str]]:
    """Read a scenario's feed, for the city's own day or for one type of day of its week.

    Also give the route_ids of today's that run beside it, and warnings.
    """
    wanted = parse_date(text) if (text := date or (day or city.about).date) else None
    if day and wanted:
        wanted += timedelta((parse_date(day.date).weekday() - wanted.weekday()) % 7)
    lines_today = {city.route_ids_of(own): own.short_name for own in city.lines_today}
    service, warnings = read_scenario(
        path, wanted, (day or city.about).window, lines_today, may_move=date is None
    )
    if city.timetable:
        today = day.taken_from(city.timetable) if day else city.timetable
        trains, on_trains = other_modes_that_stay(today, service.timetable, city.plane, path.name)
        buses, on_buses = other_operators_that_stay(city, today, service, path.name)
        return service, trains + buses, warnings + on_trains + on_buses
    # A city of format 1 has no timetable to compare stations by.
    has_buses_alone = (service.routes["mode"] == "bus").all()
    staying = [
        own.route_id for own in city.lines_today if own.line.mode != "bus" and has_buses_alone
    ]
    return service, staying, warnings


class FeedScenario(NamedTuple):
    """Another feed's day, with today's trains and other operators' buses where it lacks them."""

    timetable: Timetable
    date: str
    warnings: list[str]
    """Of what would make the comparison with today unfair."""
    name: str
    service: FeedService
    """The feed's own."""
    staying: list[str]
    """The route_ids of today's that run beside it."""


def read_timetable(city: City, path: Path, date: str | None) -> FeedScenario:
    """Read another feed's day, or its week, to set beside today's."""
    path = existing(path, "GTFS feed")
    if not city.about.days:
        return _read_day(city, path, date, None)
    days = [_read_day(city, path, date, day) for day in city.about.days]
    pairs = zip(city.about.days, days, strict=True)
    return FeedScenario(
        reduce(add, (day.joining_week(own.timetable) for day, own in pairs)),
        ", ".join(own.date for own in days if own.date),
        list(dict.fromkeys(warning for own in days for warning in own.warnings)),
        path.name,
        joined_week(city.about.days, [own.service for own in days]),
        list(dict.fromkeys(route_id for own in days for route_id in own.staying)),
    )


def _read_day(city: City, path: Path, date: str | None, day: ServiceDay | None) -> FeedScenario:
    service, staying, warnings = _service_in(city, path, date, day)
    other = service.timetable
    today = day.taken_from(city.timetable) if day and city.timetable else city.timetable
    extent = box_of(np.column_stack([other.stops.lon, other.stops.lat]))
    own = box_of(city.plane.degrees(city.centres))
    if not overlap(widen(extent, WALK_METRES), own):
        raise not_one_place({str(path): extent, city.about.name: own})
    if today is None:
        return FeedScenario(other, str(service.date), warnings, path.name, service, staying)
    if day and service.date.weekday() not in day.weekdays:
        stays = today.runs_on(staying) | ~today.runs_on(today.bus_route_ids)
        others = today.only(today.departures[stays])
        warning = f"{path.name} runs no buses on a {day.name.lower()}."
        no_trips = other.only(other.departures[np.zeros(0, int)])
        no_service = replace(service, patterns=[], timetable=no_trips)
        return FeedScenario(others, "", [warning], path.name, no_service, staying)
    start, end = (day or city.about).window
    before = today.departures.seconds
    after = other.departures.seconds
    if before.min() < start <= after.min() or after.max() < end <= before.max():
        warnings.append(
            f"{path.name} runs only in the window, and today's buses run beyond it, so the "
            "comparison favours today. Export with --periods today."
        )
    beside = today.only(today.departures[today.runs_on(staying)])
    beside = beside.apart_from(other, "today:", ID_KINDS)
    return FeedScenario(other + beside, str(service.date), warnings, path.name, service, staying)


class TracedFeed(NamedTuple):
    """A feed's routes, as lines on a city's nodes."""

    lines: list[Line]
    placed_patterns: list[PlacedPattern]
    stops: pd.DataFrame
    """By stop_id: each stop's name, its position, and its node or -1."""


def lines_on_nodes(city: City, service: FeedService, name: str) -> TracedFeed:
    """Put the routes of the feed of some name on the city's nodes, for the headway model."""
    stops = lay_out_stops(service, city.plane)
    known = city.stops.stop_id
    points = stops[["x", "y"]].to_numpy()
    # A stop belongs to the node of the city's stop at that place; any other stop, to the nearest
    # node.
    gaps, nearest = cKDTree(city.centres).query(points)
    nodes = np.where((gaps <= WALK_METRES) & inside_zones(city.zones, points), nearest, -1)
    homes = pd.DataFrame(city.stop_points(known), index=known)
    gaps, nearest = cKDTree(homes.to_numpy()).query(points)
    same_id = np.hypot(*(homes.reindex(stops.index).to_numpy() - points).T) <= SAME_STOP_METRES
    for index in np.flatnonzero(gaps <= SAME_STOP_METRES):
        nodes[index] = city.node_of_stop.get(
            stops.index[index] if same_id[index] else known[nearest[index]], -1
        )
    if (nodes < 0).all():
        raise not_one_place(
            {
                name: box_of(stops[["lon", "lat"]].to_numpy()),
                city.about.name: box_of(city.plane.degrees(city.centres)),
            }
        )
    placed_patterns = place_patterns(service, stops, city.plane, BuildLog())
    node_of_stop = dict(zip(stops.index, nodes.tolist(), strict=True))
    patterns = [
        trace_pattern(placed, node_of_stop, city.centres, placed.mode) for placed in placed_patterns
    ]
    if city.timetable:
        # The rules that protect riders know only the city's stops, so each stop stands for the
        # nearest of those.
        stand_in = dict(
            zip(stops.index, np.where(same_id, stops.index, known[nearest]), strict=True)
        )
        patterns = [
            replace(
                at_own_times(pattern, city.instance.link_minutes),
                stops=tuple(
                    visit._replace(stop_id=stand_in[visit.stop_id]) for visit in pattern.stops
                ),
            )
            for pattern in with_through_runs(service, patterns)
        ]
    lines = make_lines(service, placed_patterns, patterns)
    return TracedFeed(lines, placed_patterns, stops.assign(node=nodes))


def network_of_feed(city: City, path: Path, date: str | None) -> tuple[Network, list[str]]:
    """Read another feed's lines as a network of one window, with any warnings."""
    if city.periods:
        raise InputError(
            f"{city.about.name} is a whole day, in which a feed can be scored, but not edited. Use "
            "evaluate or compare."
        )
    instance = city.instance
    service, staying, warnings = _service_in(city, path, date)
    lines = lines_on_nodes(city, service, str(path)).lines
    names = {own.line.name for own in city.lines_today if own.route_id in staying}
    taken = {line.name for line in lines}
    for line in instance.lines_today:
        if line.name in names:
            lines.append(replace(line, name=f"today:{line.name}") if line.name in taken else line)
    title = f"{path.name} ({service.date})"
    return instance.bind(Network(tuple(lines), title, interlined=True)), warnings
