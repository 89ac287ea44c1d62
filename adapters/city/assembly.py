"""From a city's sources to its tables, step by step."""

from __future__ import annotations

import json
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.errors import InputError
from gtfs_utndp.instance import check_node_count
from gtfs_utndp.network import LOOP

from ..account import Account
from ..geometry import Path, box_of, not_one_place
from ..text import readable
from .calibration import timed_streets
from .courses import lay_out_courses, lay_out_stops
from .kerbs import KerbFinder, beside_the_road
from .links import Linker
from .model import TABLES, make_table
from .nodes import add_candidates, group_stops
from .sources import Request, Sources
from .spots import inside_zones, spread_zones
from .streets import StreetGraph
from .today import feed_link_minutes, line_names, make_lines, trace_pattern
from .walking import METRES_PER_MINUTE, UNMAPPED_DETOUR, WALK_METRES, Footways


class Assembly:
    """Call the steps in the order in which they stand. Each adds to `tables`."""

    def __init__(self, request: Request, sources: Sources, account: Account) -> None:
        self.request, self.sources, self.account = request, sources, account
        self.tables = {name: make_table(name, sources.plane.crs) for name in TABLES}
        self.footways = Footways(sources.roads.footways)
        service = sources.service
        self.stops = (
            lay_out_stops(service, sources.plane) if service else pd.DataFrame(columns=["name", "lon", "lat", "x", "y"])
        )
        self.courses = lay_out_courses(service, self.stops, sources.plane, account) if service else []
        self.spots = pd.DataFrame(columns=["zone", "x", "y", "share"])
        if sources.demand:
            zones, trips = sources.demand.zones, sources.demand.trips
            self._put("zones", zones.assign(trips_from=trips.sum(axis=1), trips_to=trips.sum(axis=0)))
            self.spots = spread_zones(zones, sources.roads.streets)

    def _put(self, name: str, data: Any) -> None:
        self.tables[name] = make_table(name, self.sources.plane.crs, data)

    def place_nodes(self) -> None:
        stops, zones, spacing = self.stops, self.tables["zones"], self.request.stop_spacing
        points = stops[["x", "y"]].to_numpy(float)
        inside = inside_zones(zones, points)
        calls: Counter[str] = Counter()
        for course in self.courses:
            calls.update(dict.fromkeys(course.pattern.stop_ids, course.departures))
        stops["calls"], stops["node"] = [calls[stop_id] for stop_id in stops.index], -1
        centres: Any = np.zeros((0, 2))
        if inside.any():
            centres, stops.loc[inside, "node"] = group_stops(
                points[inside], stops.calls[inside].to_numpy(float), spacing, self.footways
            )
        elif len(stops):
            corners = self.sources.plane.degrees(zones.total_bounds)
            raise not_one_place(
                {"the feed's stops": box_of(stops[["lon", "lat"]].to_numpy()), str(self.request.zones): box_of(corners)}
            )
        if not inside.all():
            self.account.note(
                "read",
                f"{(~inside).sum():,} of {len(stops):,} stops lie outside the zones, where nothing is known of riders.",
            )
        check_node_count(len(centres))
        trip_ends = (zones.trips_from + zones.trips_to).to_numpy()[
            self.spots.zone.to_numpy(int)
        ] * self.spots.share.to_numpy(float)
        added = add_candidates(
            centres, self.sources.roads.streets, self.spots[["x", "y"]].to_numpy(float), trip_ends, spacing
        )
        added = added[inside_zones(zones, added)]
        if len(added):
            self.account.note(
                "read", f"{len(added):,} nodes were added on main roads, where there is demand and no stop."
            )
        centres = np.vstack([centres, added])
        check_node_count(len(centres))
        if len(centres) < 2:
            raise InputError(
                "The stops and roads within the zones make fewer than two nodes. Try a smaller --stop-spacing."
            )
        # Along the city's longer side, so that one sweep over the nodes carries a walk a long way.
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        self.centres, self.ids = (
            centres[order],
            np.array([str(number + 1) for number in range(len(order))] + [""], object),
        )
        stops["node"] = np.append(np.argsort(order), -1)[stops.node.to_numpy(int)]

    def place_kerbs(self) -> None:
        roads, stops = self.sources.roads, self.stops
        buses = [course for course in self.courses if course.mode == "bus"]
        finder = KerbFinder(roads.streets)
        calls = finder.place_calls(buses, stops)
        nodes = stops.node.reindex([kerb.stop_id for kerb in finder.kerbs]).tolist()
        streets, bus_streets = timed_streets(
            roads, finder.table(), buses, calls, [node >= 0 for node in nodes], self.account
        )
        prefix = "new-"
        while any(stop_id.startswith(prefix) for stop_id in stops.index):
            prefix += "x"
        nodes_of_new = finder.add_missing(self.centres, nodes, bus_streets, prefix)
        self.kerbs = finder.table().assign(node=nodes + nodes_of_new)
        self._put("kerbs", self.kerbs.assign(kerb=self.kerbs.index))
        self._put("streets", streets.assign(street=streets.index))
        self._put("street_turns", roads.turns)
        on_left = finder.side_votes < 0 if self.request.drives_on_left is None else self.request.drives_on_left
        self._name_stops(self.kerbs.iloc[len(nodes) :], streets["name"], drives_on_left=on_left)

    def _name_stops(self, new: pd.DataFrame, street_names: pd.Series, *, drives_on_left: bool) -> None:
        """A node takes its busiest stop's name, or its streets'. A new stop takes its node's."""
        busiest = self.stops[self.stops["name"] != ""].sort_values(["calls", "name"]).groupby("node")["name"].last()
        streets = new.assign(name=street_names.to_numpy()[new.street.to_numpy(int)]).groupby("node")["name"]
        corners = streets.agg(lambda names: " & ".join([name for name in dict.fromkeys(names) if name][:2]))
        self.names = [busiest.get(node) or corners.get(node) or f"Node {node + 1}" for node in range(len(self.centres))]
        points = beside_the_road(new, drives_on_left=drives_on_left)
        added = pd.DataFrame(
            {"stop_id": new.stop_id, "node": new.node, "name": [readable(self.names[node]) for node in new.node]}
        )
        added[["x", "y"]], added[["lon", "lat"]] = points, self.sources.plane.degrees(points).round(6)
        parts = [self.stops.assign(stop_id=self.stops.index, is_new=False), added.assign(is_new=True)]
        stops = pd.concat([part for part in parts if len(part)])
        self._put(
            "stops",
            stops.assign(
                node_id=self.ids[stops.node.to_numpy(int)], geometry=shapely.points(stops[["x", "y"]].to_numpy(float))
            ),
        )

    def trace_today(self) -> None:
        service = self.sources.service
        traced = [trace_pattern(course, self.stops.node.to_dict(), self.centres) for course in self.courses]
        self.feed_minutes = feed_link_minutes(self.courses, traced)
        self.today = make_lines(service, self.courses, [pattern for pattern, _ in traced]) if service else []
        if not service:
            return
        rows = []
        patterns = [(line, pattern) for line in self.today for pattern in line.patterns]
        for course, (line, pattern), (_, inside) in zip(self.courses, patterns, traced, strict=True):
            node_calls = {
                "nodes": self.ids[list(pattern.nodes)].tolist(),
                "hop_minutes": pattern.hop_minutes,
                "access": pattern.access,
                "inside": inside,
            }
            stop_calls = {
                "stops": course.pattern.stop_ids,
                "minutes": course.pattern.minutes.tolist(),
                "access": course.pattern.access,
                "metres": course.along.tolist(),
            }
            rows.append(
                vars(pattern)
                | {
                    "line": line.name,
                    "headsign": course.pattern.headsign,
                    "geometry": shapely.LineString(course.path.points),
                }
                | {"node_calls": json.dumps(node_calls), "stop_calls": json.dumps(stop_calls)}
            )
        self._put("patterns_today", rows)
        shapes = self.tables["patterns_today"].groupby("line").geometry
        routes = service.routes.rename(
            columns={"route_short_name": "short_name", "route_long_name": "long_name", "route_color": "colour"}
        )
        route_of = {name: route_id for route_id, name in line_names(service).items()}
        self._put(
            "lines_today",
            [
                routes.loc[route_of[line.name]].to_dict()
                | vars(line)
                | {
                    "line": line.name,
                    "route_id": route_of[line.name],
                    "geometry": shapely.MultiLineString(list(shapes.get_group(line.name))),
                }
                for line in self.today
            ],
        )

    def link_nodes(self) -> None:
        tables, ids = self.tables, self.ids
        graph = StreetGraph(tables["streets"], tables["street_turns"].to_numpy(), tables["kerbs"])
        linker = Linker(graph, self.kerbs, self.centres)
        drives = linker.drives(self.feed_minutes.keys())
        from_shapes = tables["streets"].from_kerb.to_numpy() >= 0
        rows = []
        for hop in sorted(drives.keys() | self.feed_minutes.keys()):
            drive, straight = drives.get(hop), Path(self.centres[list(hop)])
            path = Path.through(np.vstack(graph.points(drive.arcs))) if drive else straight
            source = "road" if drive and not from_shapes[graph.street[drive.arcs]].any() else "shape"
            minutes = self.feed_minutes[hop] if hop in self.feed_minutes else drives[hop].minutes
            rows.append(
                (
                    *ids[list(hop)],
                    minutes,
                    drive.metres if drive else path.length,
                    source,
                    shapely.LineString(path.points),
                )
            )
        self._put("links", rows)
        if shaped := sum(row[4] == "shape" for row in rows):
            self.account.note(
                "read", f"{shaped:,} of {len(rows):,} links come from the feed's shapes or stops, not from roads."
            )
        patterns = [pattern for line in self.today if line.mode == "bus" for pattern in line.patterns if pattern.nodes]
        turns_today = {(a, b, c) for pattern in patterns for (a, b), (_, c) in pairwise(pairwise(pattern.nodes))}
        self._put("banned_turns", [ids[list(turn)].tolist() for turn in linker.banned_turns(drives, turns_today)])
        terminals = linker.can_turn_round() | {pattern.nodes[end] for pattern in patterns for end in (0, -1)}
        # A loop turns wherever it is furthest from its start.
        for pattern in (pattern for pattern in patterns if pattern.direction == LOOP):
            points = self.centres[list(pattern.nodes)]
            terminals.add(pattern.nodes[np.hypot(*(points - points[0]).T).argmax()])
        if len(terminals) < 2:
            terminals = set(range(len(self.centres)))
            self.account.note(
                "warning",
                "The roads show nowhere for a bus to turn, so every node is a terminal. Edit the nodes layer.",
            )
        is_terminal = np.isin(np.arange(len(self.centres)), list(terminals))
        self._put(
            "nodes",
            {
                "node_id": ids[:-1],
                "name": self.names,
                "terminal": is_terminal,
                "geometry": shapely.points(self.centres),
            },
        )

    def place_demand(self) -> None:
        pairs, metres = self.footways.pairs(self.centres, WALK_METRES)
        near = metres <= WALK_METRES * UNMAPPED_DETOUR
        ends = self.ids[np.vstack([pairs[near], pairs[near, ::-1]])]
        self._put(
            "walks",
            {
                "from_node": ends[:, 0],
                "to_node": ends[:, 1],
                "minutes": np.tile(np.maximum(metres[near], 10), 2) / METRES_PER_MINUTE,
            },
        )
        if self.spots.empty:
            return
        zones = self.tables["zones"]
        spots = self.spots.assign(node=self.footways.nearest(self.spots[["x", "y"]].to_numpy(), self.centres))
        shares = spots[spots.node >= 0].groupby(["zone", "node"]).share.sum().reset_index()
        self._put(
            "zone_nodes", shares.assign(zone_id=zones.zone_id.to_numpy()[shares.zone], node_id=self.ids[shares.node])
        )
        people = zones.population.to_numpy()[spots.zone] * spots.share
        self._put("residents", spots.assign(people=people)[people > 0])
