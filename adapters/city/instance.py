"""From a city's tables to the core's `Instance`."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gtfs_utndp.problem.catchments import NEAR_STOP_METRES, Catchments
from gtfs_utndp.problem.day import Day
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.network import Hop, Line, Network, Pattern, StopVisit
from gtfs_utndp.problem.places import AnalysisZones

from .city_tables import CityTables
from .counted import boardings_by_stop
from .tables import (
    Texts,
)


def instance_of(
    city: CityTables,
    make_day: Callable[[], Day],
    draw: Callable[[Pattern], Sequence[StopVisit]],
) -> Instance:
    """Make a city's instance.

    `make_day` gives today's trips, and `draw` the real stops of a designed pattern.
    """
    about = city.about
    # Of two rows for one link, the later holds.
    links = city.links[~city.links.frame("from_node", "to_node").duplicated(keep="last").to_numpy()]
    hops = _node_numbers(city, "links", links.from_node, links.to_node)
    walks = _node_numbers(city, "walks", city.walks.from_node, city.walks.to_node)
    day = make_day() if city.periods else None
    today = tuple(own.line for own in city.lines_today)
    if day:
        today = tuple(replace(line, services=day.services_today(line.name)) for line in today)
    turns = city.banned_turns
    banned_turns = frozenset(
        _node_numbers(city, "banned_turns", turns.from_node, turns.via_node, turns.to_node)
    )
    unexamined = dict(zip(hops, np.isnan(links.turn_minutes), strict=True))
    catchments = None
    if city.places and today:
        catchments = _catchments(city, dict(zip(hops, links.stops, strict=True)), draw)
    return Instance(
        name=about.name,
        node_ids=tuple(city.nodes.node_id),
        link_minutes=dict(zip(hops, links.minutes.tolist(), strict=True)),
        trips_per_hour=city.node_trips(city) / about.hours,
        terminals=frozenset(np.flatnonzero(city.nodes.terminal).tolist()),
        walk_minutes=dict(zip(walks, city.walks.minutes.tolist(), strict=True)),
        banned_turns=banned_turns | _unknown_turns(unexamined, today),
        positions_m=city.centres,
        today=Network(today, "today", interlined=True) if today else None,
        is_city=True,
        day=day,
        window_day=make_day if city.timetable and not day else None,
        clock_face=about.clock_face,
        guards_stops_and_spans=about.plans_for_access,
        usual_objective="balanced"
        if about.plans_for_access and city.residents and today
        else "minutes",
        turn_minutes=dict(zip(hops, np.nan_to_num(links.turn_minutes).tolist(), strict=True)),
        places=_analysis_zones(city) if city.places else None,
        catchments=catchments,
    )


def _node_numbers(city: CityTables, table: str, *columns: Texts) -> list[Any]:
    """Turn some columns of node ids into a tuple of node numbers for each row."""
    return list(zip(*(city.nodes.numbers(table, column) for column in columns), strict=True))


def _unknown_turns(
    unexamined: Mapping[Hop, bool], today: Iterable[Line]
) -> set[tuple[int, int, int]]:
    """List the turns to ban in a file of format 1.

    That format says nothing of turns to and from one-way links.

    Only the ones that today's buses make stay open.
    """
    doubtful = {
        hop for hop, unknown in unexamined.items() if unknown and hop[::-1] not in unexamined
    }
    if not doubtful:
        return set()
    onward = defaultdict(list)
    for start, end in unexamined:
        onward[start].append(end)
    ways = (pattern.nodes for line in today if line.mode == "bus" for pattern in line.patterns)
    driven = {turn for way in ways for turn in zip(way, way[1:], way[2:], strict=False)}
    turns = {(before, node, after) for before, node in unexamined for after in onward[node]}
    return {turn for turn in turns - driven if not doubtful.isdisjoint(pairwise(turn))}


def _analysis_zones(city: CityTables) -> AnalysisZones:
    size = len(city.places)
    access = city.place_access
    access_minutes = np.full((size, len(city.nodes)), np.inf)
    access_minutes[access.place, city.nodes.numbers("place_access", access.node_id)] = (
        access.minutes
    )
    walks = city.place_walks
    walk_minutes = np.full((size, size), np.inf)
    walk_minutes[walks.from_place, walks.to_place] = walks.minutes
    return AnalysisZones(
        trips_per_hour=city.trips_between_places(city) / city.about.hours,
        market=None if city.market is None else city.market / city.about.hours,
        access_minutes=access_minutes,
        walk_minutes=walk_minutes,
    )


def _catchments(
    city: CityTables, link_stops: Mapping[Hop, str], draw: Callable[[Pattern], Sequence[StopVisit]]
) -> Catchments:
    stops = cKDTree(city.stop_points(city.stops.stop_id))

    def near(points: cKDTree) -> csr_array:
        pairs = stops.sparse_distance_matrix(points, NEAR_STOP_METRES, output_type="ndarray")
        return csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (stops.n, points.n))

    people_near = near(cKDTree(np.column_stack([city.homes.x, city.homes.y])))
    reached = np.unique(people_near.indices)
    return Catchments(
        stop_numbers={stop_id: number for number, stop_id in enumerate(city.stops.stop_id)},
        stop_positions_m=stops.data,
        stops_near=near(stops),
        people_near=people_near[:, reached],
        people=city.homes.people[reached],
        counted_boardings=boardings_by_stop(city, city.counts, city.counts.as_read),
        link_stops={hop: json.loads(stop_ids or "[]") for hop, stop_ids in link_stops.items()},
        draw=draw,
    )
