"""A city: the tables that `city.gpkg` stores, and the instance that follows from them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.instance import Instance
from gtfs_utndp.model import Model
from gtfs_utndp.network import Hop, Line, Network, Pattern

from ..account import Account
from ..geometry import Plane
from .streets import StreetGraph
from .today import on_link_times

# Each table's columns and their types. Those with "geometry" are map layers, in the city's metric CRS.
TABLES: dict[str, dict[str, Any]] = {
    "nodes": {"node_id": str, "name": str, "terminal": bool, "geometry": object},
    "links": {
        "from_node": str,
        "to_node": str,
        "minutes": float,
        "length_m": float,
        "source": str,
        "geometry": object,
    },
    "banned_turns": {"from_node": str, "via_node": str, "to_node": str},
    "walks": {"from_node": str, "to_node": str, "minutes": float},
    "stops": {
        "stop_id": str,
        "name": str,
        "node_id": str,
        "is_new": bool,
        "lon": float,
        "lat": float,
        "geometry": object,
    },
    "streets": {
        "street": int,
        "name": str,
        "minutes": float,
        "reluctance": float,
        "from_kerb": int,
        "to_kerb": int,
        "geometry": object,
    },
    "street_turns": {"from_street": int, "to_street": int},
    "kerbs": {"kerb": int, "stop_id": str, "street": int, "offset_m": float},
    "lines_today": {
        "line": str,
        "route_id": str,
        "short_name": str,
        "long_name": str,
        "colour": str,
        "mode": str,
        "route_type": int,
        "fixed": bool,
        "buses_per_hour": float,
        "geometry": object,
    },
    "patterns_today": {
        "line": str,
        "direction": int,
        "share": float,
        "headsign": str,
        "beyond_minutes": float,
        "outside_minutes": float,
        "node_calls": str,
        "stop_calls": str,
        "geometry": object,
    },
    "zones": {"zone_id": str, "population": float, "trips_from": float, "trips_to": float, "geometry": object},
    "zone_nodes": {"zone_id": str, "node_id": str, "share": float},
    "residents": {"x": float, "y": float, "people": float},
}


def make_table(name: str, crs: Any, data: Any = None) -> pd.DataFrame:
    """A table with just its own columns, in its own types."""
    kinds = TABLES[name]
    table = pd.DataFrame(data, columns=list(kinds)).reset_index(drop=True)
    text = {column: "" for column, kind in kinds.items() if kind is str}
    table = table.astype(dict.fromkeys(text, object)).fillna(text)
    table = table.astype({column: kind for column, kind in kinds.items() if column != "geometry"})
    if "geometry" not in kinds:
        return table
    return gpd.GeoDataFrame(
        table.drop(columns="geometry"), geometry=gpd.GeoSeries(table.geometry.to_numpy(object), crs=crs)
    )


@dataclass(frozen=True, kw_only=True)
class About:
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


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """Make one with `build_city` or `load_city`. Only `instance`, `summary` and `figures` are public."""

    about: About
    tables: dict[str, pd.DataFrame]
    zone_trips: Floats
    """In the window, in the order of the zones."""
    account: Account
    inputs: tuple[str, ...] = ()
    benchmark: Instance | None = None
    """A benchmark is given as an instance, and its tables only serve to draw it."""

    def __repr__(self) -> str:
        return f"<City {self.about.name}: {len(self.centres)} nodes>"

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.about.crs)

    @cached_property
    def centres(self) -> Floats:
        return np.asarray(shapely.get_coordinates(self.tables["nodes"].geometry.to_numpy()))

    @cached_property
    def _node_numbers(self) -> dict[str, int]:
        return {node_id: number for number, node_id in enumerate(self.tables["nodes"].node_id)}

    def _numbers(self, table: str, ids: Iterable[str]) -> list[int]:
        ids = list(ids)
        if unknown := sorted(set(ids) - self._node_numbers.keys()):
            raise InputError(
                f"{self.about.name}: {table} names nodes that the nodes layer lacks: {some(map(repr, unknown))}. "
                "To close a node, delete its links and keep the node."
            )
        return [self._node_numbers[node_id] for node_id in ids]

    def _hops(self, name: str, *columns: str) -> list[Any]:
        return list(zip(*(self._numbers(name, self.tables[name][column]) for column in columns), strict=True))

    @cached_property
    def node_of_stop(self) -> dict[str, int]:
        stops = self.tables["stops"][self.tables["stops"].node_id != ""]
        return dict(zip(stops.stop_id, self._numbers("stops", stops.node_id), strict=True))

    @cached_property
    def _stop_positions(self) -> dict[str, Floats]:
        stops = self.tables["stops"]
        return dict(zip(stops.stop_id, shapely.get_coordinates(stops.geometry.to_numpy()), strict=True))

    def stop_points(self, stop_ids: Iterable[str]) -> Floats:
        return np.array([self._stop_positions[stop_id] for stop_id in stop_ids]).reshape(-1, 2)

    @cached_property
    def street_graph(self) -> StreetGraph:
        return StreetGraph(self.tables["streets"], self.tables["street_turns"].to_numpy(), self.tables["kerbs"])

    @cached_property
    def zone_shares(self) -> csr_array:
        """By zone and node: the share of the zone's trip ends."""
        zones, rows = self.tables["zones"], self.tables["zone_nodes"]
        places = pd.Index(zones.zone_id).get_indexer(rows.zone_id), self._numbers("zone_nodes", rows.node_id)
        return csr_array(
            (rows.share.to_numpy(), (places[0], np.array(places[1], int))), (len(zones), len(self.centres))
        )

    @cached_property
    def _node_trips(self) -> Floats:
        """In the window; local trips are on the diagonal."""
        return np.asarray(self.zone_shares.T @ self.zone_trips @ self.zone_shares)

    @cached_property
    def instance(self) -> Instance:
        if self.benchmark:
            return self.benchmark
        nodes = self.tables["nodes"]
        link_minutes, walk_minutes = (
            dict(zip(self._hops(name, "from_node", "to_node"), self.tables[name].minutes.tolist(), strict=True))
            for name in ("links", "walks")
        )
        return Instance(
            name=self.about.name,
            node_ids=tuple(nodes.node_id),
            link_minutes=link_minutes,
            trips_per_hour=self._node_trips / self.about.hours,
            terminals=frozenset(np.flatnonzero(nodes.terminal).tolist()),
            walk_minutes=walk_minutes,
            banned_turns=frozenset(self._hops("banned_turns", "from_node", "via_node", "to_node")),
            positions_m=self.centres,
            today=self._today(link_minutes),
            is_city=True,
        )

    def _today(self, link_minutes: dict[Hop, float]) -> Network | None:
        lines, patterns = [], self.tables["patterns_today"].groupby("line")
        for row in self.tables["lines_today"].itertuples():
            own = []
            for stored in patterns.get_group(row.line).itertuples():
                calls = json.loads(stored.node_calls)
                pattern = Pattern(
                    nodes=tuple(self._numbers("patterns_today", calls["nodes"])),
                    hop_minutes=tuple(calls["hop_minutes"]),
                    direction=stored.direction,
                    share=stored.share,
                    access=tuple(calls["access"]),
                    beyond_minutes=stored.beyond_minutes,
                    outside_minutes=stored.outside_minutes,
                )
                own.append(on_link_times(pattern, calls["inside"], link_minutes) if row.mode == "bus" else pattern)
            lines.append(Line(row.line, tuple(own), row.buses_per_hour, row.mode, row.fixed, from_feed=True))
        return Network(tuple(lines), "today", interlined=True) if lines else None

    def figures(self) -> dict[str, Any]:
        """What `build --json` prints. Trips are those in the window."""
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
        """What was built, and what was read, repaired and left out."""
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
        return "\n".join([f"{self.about.name}: {text.format(**self.figures())}", *self.account.lines()])
