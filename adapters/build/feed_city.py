"""A city as it would be with another feed as its service, in which to draw and score it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from gtfs_utndp.problem.network import Difference

from ..city.city import City
from ..city.city_tables import TodayLine
from ..city.same_stops import same_stops
from ..city.tables import Stops
from ..city.timetable import Timetable
from ..common.text import ids_apart
from ..readers.gtfs.service import FeedService
from .networks import FeedScenario, lines_on_nodes
from .today import describe_lines


def city_with_feed(city: City, scenario: FeedScenario) -> City:
    """Put a feed's lines and trips in place of today's, on the same nodes and with the same demand.

    The city keeps its stops, and gains those of the feed's that it lacks.
    """
    service = _with_city_stop_ids(city, scenario.service)
    traced = lines_on_nodes(city, service, scenario.name)
    difference = Difference.NONE if city.periods else Difference.SERVICE
    lines = [replace(line, difference=difference) for line in traced.lines]
    new_stops = traced.stops[~traced.stops.index.isin(city.stops.stop_id)]
    stops = city.stops + Stops.of(
        new_stops.assign(
            stop_id=new_stops.index,
            node_id=np.append(city.nodes.node_id, "")[new_stops.node.to_numpy(int)],
            is_new=True,
            geometry=shapely.points(new_stops[["x", "y"]].to_numpy(float)),
        )
    )
    own_lines = describe_lines(service, traced.placed_patterns, lines)
    beside, staying_lines = _staying_lines(city, scenario, service.timetable, own_lines)
    return replace(
        city,
        about=replace(city.about, garages=city.garages),
        stops=stops,
        lines_today=(*own_lines, *staying_lines),
        timetable=service.timetable + beside,
        feeds=(),
    )


def _with_city_stop_ids(city: City, service: FeedService) -> FeedService:
    """Give each of a feed's stops the id of today's stop at that place, or one that is unused."""
    assert city.timetable is not None
    today = city.timetable.stops
    own = service.timetable.stops
    today_m, own_m = (
        city.plane.metres(np.column_stack([one.lon, one.lat])) for one in (today, own)
    )
    new_ids = same_stops(own.stop_id, own_m, today.stop_id, today_m)
    unpaired = set(own.stop_id).difference(new_ids)
    new_ids |= ids_apart(unpaired, {*today.stop_id, *city.stops.stop_id}, "feed:")
    return replace(
        service,
        stops=service.stops.rename(index=new_ids),
        timetable=service.timetable.renamed({"stop_id": new_ids}),
        patterns=[
            replace(one, stop_ids=tuple(new_ids.get(old, old) for old in one.stop_ids))
            for one in service.patterns
        ],
    )


def _staying_lines(
    city: City, scenario: FeedScenario, timetable: Timetable, lines: tuple[TodayLine, ...]
) -> tuple[Timetable, list[TodayLine]]:
    """Give the trips and the lines of today's that run beside a feed, with ids and names apart."""
    today = city.timetable
    assert today is not None
    beside = today.only(today.departures[today.runs_on(scenario.staying)])
    route_ids = ids_apart(beside.ids("route_id"), timetable.ids("route_id"), "today:")
    beside = beside.apart_from(timetable, "today:", ("route_id", "trip_id", "block_id", "shape_id"))
    staying = [own for own in city.lines_today if own.route_id in scenario.staying]
    names = ids_apart(
        (own.line.name for own in staying), {own.line.name for own in lines}, "today:"
    )
    return beside, [
        replace(
            own,
            route_id=route_ids.get(own.route_id, own.route_id),
            line=replace(own.line, name=names.get(own.line.name, own.line.name)),
        )
        for own in staying
    ]
