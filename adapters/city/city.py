"""A city: the tables that `city.gpkg` stores, and the instance that follows from them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import Line, Network

from ..common.build_log import BuildLog
from ..common.geometry import Plane
from .street_graph import StreetGraph
from .tables import (
    BannedTurns,
    Kerbs,
    Links,
    Nodes,
    Residents,
    Stops,
    Streets,
    StreetTurns,
    Texts,
    Walks,
    ZoneNodes,
    Zones,
)
from .timed_pattern import TimedPattern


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
    zone_trips: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """In the window, in the order of the zones."""
    log: BuildLog
    inputs: tuple[str, ...] = ()
    """The files that it was read from, which no output may replace."""
    saved_at: str | None = None
    """Its own file, if it came from one."""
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

    def stop_points(self, stop_ids: Iterable[str]) -> Floats:
        return np.array([self._stop_positions[stop_id] for stop_id in stop_ids]).reshape(-1, 2)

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
    def _node_trips(self) -> Floats:
        """In the window; local trips are on the diagonal."""
        return np.asarray(self.zone_shares.T @ self.zone_trips @ self.zone_shares)

    @cached_property
    def instance(self) -> Instance:
        """What `solve` and `evaluate` take."""
        if self.benchmark:
            return self.benchmark
        nodes, turns = self.nodes, self.banned_turns
        today = tuple(own.line for own in self.lines_today)
        link_minutes, walk_minutes = (
            dict(zip(self._hops(name, table.from_node, table.to_node), table.minutes.tolist(), strict=True))
            for name, table in (("links", self.links), ("walks", self.walks))
        )
        return Instance(
            name=self.about.name,
            node_ids=tuple(nodes.node_id),
            link_minutes=link_minutes,
            trips_per_hour=self._node_trips / self.about.hours,
            terminals=frozenset(np.flatnonzero(nodes.terminal).tolist()),
            walk_minutes=walk_minutes,
            banned_turns=frozenset(self._hops("banned_turns", turns.from_node, turns.via_node, turns.to_node)),
            positions_m=self.centres,
            today=Network(today, "today", interlined=True) if today else None,
            is_city=True,
        )

    def figures(self) -> dict[str, Any]:
        """Count what was built.

        Returns:
            What `build --json` prints. Trips are those in the window.
        """
        instance, about = self.instance, self.about
        read, local = float(self.zone_trips.sum()) + about.unmapped_trips, float(np.trace(self._node_trips))
        reached = np.minimum(self.zone_shares.sum(axis=1), 1)
        buses = [line for line in instance.lines_today if line.mode == "bus"]
        return {
            "date": about.date,
            "nodes": instance.size,
            "links": len(instance.link_minutes),
            "lines_today": len(buses),
            "lines_fixed": sum(line.fixed for line in buses),
            "departures": about.departures,
            "fleet_today": instance.today.fleet(Model.default(instance)) if instance.today else 0,
            "running_hours_feed": about.feed_running_hours,
            "running_hours_model": sum(line.vehicle_hours(Model()) for line in buses),
            "trips_read": read,
            "trips_placed": instance.total_trips * about.hours,
            "trips_local": local,
            "trips_out_of_reach": max(read - float(reached @ self.zone_trips @ reached), 0.0),
            "demand_modelled": about.demand_modelled,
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
                " are, since they run mostly outside the zones; {fleet_today} buses are the plan's to spend."
            )
        if self.zone_trips.size:
            text += (
                "\nOf {trips_read:,.0f} trips, {trips_placed:,.0f} are placed, {trips_local:,.0f} start and end at one"
                " node, and {trips_out_of_reach:,.0f} are out of reach of every node."
            )
        return "\n".join([f"{self.about.name}: {text.format(**self.figures())}", *self.log.lines()])
