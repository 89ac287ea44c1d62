"""A city: the tables that `city.gpkg` stores, and the instance that follows from them."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError, suggest
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES, Catchments
from gtfs_utndp.problem.day import Day
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import Hop, Line, Network
from gtfs_utndp.problem.places import Places
from gtfs_utndp.timetabling.operation import Operation

from ..common.build_log import BuildLog
from ..common.clock import format_window
from ..common.geometry import Plane
from .counted import Fit, boardings_by_stop
from .drawn_stops import drawn_stop_point
from .street_graph import StreetGraph
from .street_router import StreetRouter
from .tables import (
    BannedTurns,
    Counts,
    Kerbs,
    LineFit,
    Links,
    NodeFit,
    Nodes,
    PlaceAccess,
    PlaceCentres,
    PlaceWalks,
    Residents,
    Stops,
    Streets,
    StreetTurns,
    Texts,
    Walks,
    ZoneNodes,
    ZonePoints,
    Zones,
)
from .timed_pattern import TimedPattern, stop_calls
from .timetable import Timetable
from .walking import Footways


@dataclass(frozen=True, kw_only=True)
class About:
    """What is known of a city apart from its map."""

    name: str
    crs: str
    window: tuple[int, int] = (7 * 3600, 9 * 3600)
    date: str | None = None
    timezone: str = "Etc/UTC"
    agency: dict[str, str] = field(default_factory=dict)
    credits: list[str] = field(default_factory=list)
    schematic: bool = False
    demand_modelled: bool = False
    stop_spacing_metres: float = 400.0
    departures: int = 0
    feed_running_hours: float = 0.0
    unmapped_trips: float = 0.0
    opportunities: str | None = None
    """The zone column that the timetable check counts, if one was named; likewise `groups`."""
    groups: list[str] = field(default_factory=list)
    clock_face: bool = False
    plans_for_access: bool = False
    """Since format 4: jobs within reach count by default, no stop is left far from a bus, and no line starts late."""

    @property
    def hours(self) -> float:
        return (self.window[1] - self.window[0]) / 3600


@dataclass(frozen=True, eq=False)
class TodayLine:
    """One of today's routes: on the nodes, on the ground, and as the feed names it."""

    line: Line
    timed: tuple[TimedPattern, ...]
    """In the order of the line's patterns."""
    route_id: str
    short_name: str
    long_name: str
    colour: str
    route_type: int


@dataclass(frozen=True, eq=False, kw_only=True)
class CityPeriod:
    """A period of a whole day. Its fields are as those of the `City`, which has their sums."""

    window: tuple[int, int]
    zone_trips: Floats
    place_trips: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    market: Floats | None = None
    counts: Counts = field(default_factory=Counts.of)

    @property
    def hours(self) -> float:
        return (self.window[1] - self.window[0]) / 3600


def _unknown_turns(unexamined: Mapping[Hop, bool], today: Iterable[Line]) -> set[tuple[int, int, int]]:
    """Format 1 says nothing of turns to and from one-way links, so only those that today's buses make are open."""
    doubtful = {hop for hop, unknown in unexamined.items() if unknown and hop[::-1] not in unexamined}
    onward = defaultdict(list)
    for start, end in unexamined if doubtful else ():
        onward[start].append(end)
    ways = (pattern.nodes for line in today if line.mode == "bus" for pattern in line.patterns)
    driven = {turn for way in ways for turn in zip(way, way[1:], way[2:], strict=False)}
    return {(a, b, c) for a, b in unexamined for c in onward[b] if (a, b) in doubtful or (b, c) in doubtful} - driven


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class City:
    """A study area: its streets, stops, zones and today's service.

    Make one with `build_city` or `load_city`.
    """

    about: About
    nodes: Nodes
    links: Links
    stops: Stops
    banned_turns: BannedTurns = field(default_factory=BannedTurns.of)
    walks: Walks = field(default_factory=Walks.of)
    streets: Streets = field(default_factory=Streets.of)
    street_turns: StreetTurns = field(default_factory=StreetTurns.of)
    kerbs: Kerbs = field(default_factory=Kerbs.of)
    lines_today: tuple[TodayLine, ...] = ()
    zones: Zones = field(default_factory=Zones.of)
    zone_nodes: ZoneNodes = field(default_factory=ZoneNodes.of)
    residents: Residents = field(default_factory=Residents.of)
    zone_points: ZonePoints = field(default_factory=ZonePoints.of)
    doors: ZonePoints = field(default_factory=ZonePoints.of)
    """Where the timetable check starts its trips: on any street with homes, and not only those that buses can reach."""
    places: PlaceCentres = field(default_factory=PlaceCentres.of)
    place_access: PlaceAccess = field(default_factory=PlaceAccess.of)
    place_walks: PlaceWalks = field(default_factory=PlaceWalks.of)
    zone_columns: Mapping[str, Floats] = field(default_factory=dict)
    """The zone file's numbers, by column."""
    footways: Footways = field(default_factory=Footways)
    timetable: Timetable | None = None
    """Today's, for the whole service day."""
    zone_trips: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """In the window, in the order of the zones."""
    counts: Counts = field(default_factory=Counts.of)
    line_fit: LineFit = field(default_factory=LineFit.of)
    node_fit: NodeFit = field(default_factory=NodeFit.of)
    place_trips: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    """Bus trips in the window, where they were found between places: matrices that are all as likely."""
    market: Floats | None = None
    """Trips by all modes, likewise."""
    periods: tuple[CityPeriod, ...] = ()
    """For a whole day, which is then the window."""
    make_day: Callable[[City], Day] | None = None
    log: BuildLog
    inputs: tuple[str, ...] = ()
    """The files that it was read from, which no output may replace."""
    saved_at: str | None = None
    """Its own file, if it came from one."""
    must_call: frozenset[str] = frozenset()
    """Stops that a designed line prefers to others of their nodes."""
    benchmark: Instance | None = None
    """A benchmark is given as an instance, and its tables only serve to draw it."""

    def __repr__(self) -> str:
        return f"<City {self.about.name}: {len(self.centres)} nodes>"

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.about.crs)

    @cached_property
    def centres(self) -> Floats:
        return np.asarray(shapely.get_coordinates(self.nodes.geometry))

    def _hops(self, name: str, *columns: Texts) -> list[Any]:
        return list(zip(*(self.nodes.numbers(name, column) for column in columns), strict=True))

    @cached_property
    def today_by_name(self) -> dict[str, TodayLine]:
        return {own.line.name: own for own in self.lines_today}

    @cached_property
    def node_of_stop(self) -> dict[str, int]:
        stops = self.stops[self.stops.node_id != ""]
        return dict(zip(stops.stop_id, self.nodes.numbers("stops", stops.node_id), strict=True))

    @cached_property
    def _stop_positions(self) -> dict[str, Floats]:
        stops = self.stops
        return dict(zip(stops.stop_id, shapely.get_coordinates(stops.geometry), strict=True))

    def zone_column(self, name: str) -> Floats:
        found = [column for column in self.zone_columns if column.casefold() == name.casefold()]
        if not found:
            hint = suggest(name, self.zone_columns) if self.zone_columns else "They have none."
            raise InputError(f"The zones of {self.about.name} have no column of numbers called '{name}'. {hint}")
        return self.zone_columns[name if name in found else found[0]]

    @property
    def planned_periods(self) -> tuple[CityPeriod, ...]:
        """The periods of a whole day, or else the window as the only one."""
        window = CityPeriod(
            window=self.about.window,
            zone_trips=self.zone_trips,
            place_trips=self.place_trips,
            market=self.market,
            counts=self.counts,
        )
        return self.periods or (window,)

    @property
    def people(self) -> Floats:
        """By zone. Where the zones give no population, their trips' starts stand for it."""
        return np.nan_to_num(self.zones.population) if self.residents else self.zones.trips_from

    def stop_points(self, stop_ids: Iterable[str]) -> Floats:
        known = self._stop_positions
        return np.array([known[one] if one in known else drawn_stop_point(one) for one in stop_ids]).reshape(-1, 2)

    def stop_nodes(self, stop_ids: Iterable[str]) -> list[int]:
        """-1 for none. A sketch's own stop belongs to the nearest node, if it is as near as a node's stops are."""

        def nearest(stop_id: str) -> int:
            gaps = np.hypot(*(self.centres - drawn_stop_point(stop_id)).T)
            return int(gaps.argmin()) if gaps.min() <= self.about.stop_spacing_metres else -1

        return [self.node_of_stop.get(one, -1) if one in self._stop_positions else nearest(one) for one in stop_ids]

    def stops_with(self, stop_ids: Iterable[str]) -> Stops:
        """The city's, and any of these that are a sketch's own."""
        if not (drawn := sorted(set(stop_ids).difference(self._stop_positions))):
            return self.stops
        shapes, (lon, lat) = shapely.points(points := self.stop_points(drawn)), self.plane.degrees(points).T
        streets = shapely.STRtree(self.streets.geometry).nearest(shapes)
        return self.stops + Stops.of(
            {
                "stop_id": drawn,
                "name": self.streets.name[streets],
                "node_id": np.append(self.nodes.node_id, "")[self.stop_nodes(drawn)],
                "is_new": np.ones(len(drawn), bool),
                "lon": lon,
                "lat": lat,
                "geometry": shapes,
            }
        )

    @cached_property
    def street_graph(self) -> StreetGraph:
        return StreetGraph(self.streets.frame(), self.street_turns.frame().to_numpy(), self.kerbs.frame())

    @cached_property
    def zone_shares(self) -> csr_array:
        """By zone and node: the share of the zone's trip ends."""
        zones, rows = self.zones, self.zone_nodes
        places = pd.Index(zones.zone_id).get_indexer(rows.zone_id), self.nodes.numbers("zone_nodes", rows.node_id)
        return csr_array((rows.share, (places[0], np.array(places[1], int))), (len(zones), len(self.centres)))

    @cached_property
    def place_shares(self) -> csr_array:
        """By zone and place: the share of the zone's trip ends."""
        points = self.zone_points
        return csr_array((points.trip_share, (points.zone, points.place)), (len(self.zones), len(self.places)))

    @cached_property
    def nearest_node_to_place(self) -> Ints:
        return np.asarray(cKDTree(self.centres).query(shapely.get_coordinates(self.places.geometry))[1])

    @cached_property
    def homes(self) -> Residents:
        """Where the zones give no population, their trips' starts stand for it."""
        points = self.zone_points
        return self.residents or Residents(points.x, points.y, points.trip_share * self.zones.trips_from[points.zone])

    @cached_property
    def street_router(self) -> StreetRouter:
        return StreetRouter(self)

    def node_trips(self, demand: City | CityPeriod) -> Floats:
        """Local trips are on the diagonal."""
        return np.asarray(self.zone_shares.T @ demand.zone_trips @ self.zone_shares)

    def trips_between_places(self, demand: City | CityPeriod) -> Floats:
        if len(demand.place_trips):
            return np.asarray(demand.place_trips.mean(axis=0))
        return np.asarray(self.place_shares.T @ demand.zone_trips @ self.place_shares)

    @cached_property
    def instance(self) -> Instance:
        """What `solve` and `evaluate` take."""
        if self.benchmark:
            return self.benchmark
        nodes, turns = self.nodes, self.banned_turns
        # Of two rows for one link, the later holds.
        links = self.links[~self.links.frame("from_node", "to_node").duplicated(keep="last").to_numpy()]
        day = self.make_day(self) if self.make_day and self.periods else None
        today = tuple(
            replace(own.line, services=day.services_today(own.line.name)) if day else own.line
            for own in self.lines_today
        )
        link_minutes, walk_minutes = (
            dict(zip(self._hops(name, table.from_node, table.to_node), table.minutes.tolist(), strict=True))
            for name, table in (("links", links), ("walks", self.walks))
        )
        return Instance(
            name=self.about.name,
            node_ids=tuple(nodes.node_id),
            link_minutes=link_minutes,
            trips_per_hour=self.node_trips(self) / self.about.hours,
            terminals=frozenset(np.flatnonzero(nodes.terminal).tolist()),
            walk_minutes=walk_minutes,
            banned_turns=frozenset(self._hops("banned_turns", turns.from_node, turns.via_node, turns.to_node))
            | _unknown_turns(dict(zip(link_minutes, np.isnan(links.turn_minutes), strict=True)), today),
            positions_m=self.centres,
            today=Network(today, "today", interlined=True) if today else None,
            is_city=True,
            day=day,
            window_day=self._window_day if self.make_day and self.timetable and self.places and not day else None,
            clock_face=self.about.clock_face,
            guards_stops_and_spans=self.about.plans_for_access,
            usual_objective="balanced" if self.about.plans_for_access and self.residents and today else "minutes",
            turn_minutes=dict(zip(link_minutes, np.nan_to_num(links.turn_minutes).tolist(), strict=True)),
            places=self._places() if self.places else None,
            catchments=self._catchments(dict(zip(link_minutes, links.stops, strict=True)))
            if self.places and today
            else None,
        )

    def _window_day(self) -> Day:
        assert self.make_day is not None
        return self.make_day(self)

    def _places(self) -> Places:
        size, access, walks = len(self.places), self.place_access, self.place_walks
        to_nodes, on_foot = np.full((size, len(self.nodes)), np.inf), np.full((size, size), np.inf)
        to_nodes[access.place, self.nodes.numbers("place_access", access.node_id)] = access.minutes
        on_foot[walks.from_place, walks.to_place] = walks.minutes
        trips = self.trips_between_places(self)
        market = None if self.market is None else self.market / self.about.hours
        return Places(
            trips_per_hour=trips / self.about.hours, market=market, access_minutes=to_nodes, walk_minutes=on_foot
        )

    def _catchments(self, link_stops: Mapping[Hop, str]) -> Catchments:
        stops, homes = cKDTree(self.stop_points(self.stops.stop_id)), self.homes

        def near(points: cKDTree) -> csr_array:
            pairs = stops.sparse_distance_matrix(points, NEAR_STOP_METRES, output_type="ndarray")
            return csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (stops.n, points.n))

        people_near = near(cKDTree(np.column_stack([homes.x, homes.y])))
        reached = np.unique(people_near.indices)
        return Catchments(
            stop_numbers={stop_id: number for number, stop_id in enumerate(self.stops.stop_id)},
            stop_positions_m=stops.data,
            stops_near=near(stops),
            people_near=people_near[:, reached],
            people=homes.people[reached],
            counted_boardings=boardings_by_stop(self, self.counts, self.counts.as_read),
            link_stops={hop: json.loads(stop_ids or "[]") for hop, stop_ids in link_stops.items()},
            draw=lambda pattern: stop_calls(self.street_router.designed(pattern)),
        )

    @cached_property
    def fit(self) -> Fit:
        return Fit.of(self.line_fit, self.node_fit)

    def _fleet_today(self) -> int:
        instance, model = self.instance, Model.default(self.instance)
        if day := instance.day:
            runs = [day.trips_today[line.name] for line in instance.lines_today]
            return Operation(day, model, instance.lines_today, runs).buses.total()
        return instance.fleet(instance.today, model) if instance.today else 0

    def figures(self) -> dict[str, Any]:
        """Count what was built.

        Returns:
            What `build --json` prints. Trips are those in the window.
        """
        instance, about = self.instance, self.about
        read, local = float(self.zone_trips.sum()) + about.unmapped_trips, float(np.trace(self.node_trips(self)))
        reached = np.minimum(self.zone_shares.sum(axis=1), 1)
        buses = [line for line in instance.lines_today if line.mode == "bus"]
        return {
            "date": about.date,
            "nodes": instance.size,
            "links": len(instance.link_minutes),
            "lines_today": len(buses),
            "lines_fixed": sum(line.fixed for line in buses),
            "departures": about.departures,
            "fleet_today": self._fleet_today(),
            "periods": [
                {"window": format_window(one.window), "trips": float(one.zone_trips.sum())} for one in self.periods
            ]
            or None,
            "running_hours_feed": about.feed_running_hours,
            "running_hours_model": sum(line.vehicle_hours(Model()) for line in buses),
            "trips_read": read,
            "trips_placed": instance.total_trips * about.hours,
            "trips_local": local,
            "trips_out_of_reach": max(read - float(reached @ self.zone_trips @ reached), 0.0),
            "demand_modelled": about.demand_modelled,
            "counts_read": float(self.counts.as_read.sum()),
            "counts_matched": float(
                self.counts.as_read[(self.counts.stop_id != "") | (self.counts.route_id != "")].sum()
            ),
            "fit": asdict(self.fit) if self.counts else None,
        }

    def summary(self) -> str:
        """Say what was built.

        Returns:
            The main figures, and what was read, repaired and left out, as plain text.
        """
        text = "{nodes:,} nodes and {links:,} links."
        if self.about.departures:
            text += (
                " Today, {date}: {lines_today} bus lines and {departures:,} departures. {lines_fixed} lines "
                "stay as they"
                " are, such as those mostly outside the zones; {fleet_today} buses "
            ) + ("run the whole day." if self.periods else "are the plan's to spend.")
        if self.periods:
            listed = ", ".join(f"{format_window(one.window)} ({one.zone_trips.sum():,.0f})" for one in self.periods)
            text += f"\nThe day's periods, and their trips: {listed}."
        if self.places:
            text += (
                f"\n{self.zone_trips.sum():,.0f} trips are counted from door to door, between "
                f"{len(self.places):,} places."
                " {trips_out_of_reach:,.0f} have an end that is over 800 m from every node."
            )
        elif self.zone_trips.size:
            text += (
                "\nOf {trips_read:,.0f} trips, {trips_placed:,.0f} are placed, {trips_local:,.0f} start and end at one"
                " node, and {trips_out_of_reach:,.0f} are out of reach of every node."
            )
        return "\n".join(
            filter(
                None, [f"{self.about.name}: {text.format(**self.figures())}", self.fit.describe(), *self.log.lines()]
            )
        )
