"""From a city's sources to its tables, step by step."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.instance import check_node_count
from gtfs_utndp.problem.network import LOOP
from gtfs_utndp.problem.places import ACCESS_MINUTES, WHOLE_WALK_MINUTES

from ..city.street_graph import StreetGraph
from ..city.tables import (
    BannedTurns,
    Kerbs,
    Links,
    Nodes,
    PlaceAccess,
    PlaceCentres,
    PlaceWalks,
    Residents,
    Stops,
    Streets,
    StreetTurns,
    Walks,
    ZoneNodes,
    ZonePoints,
    Zones,
)
from ..city.walking import METRES_PER_MINUTE, UNMAPPED_DETOUR, WALK_METRES, Footways
from ..common.build_log import BuildLog
from ..common.geometry import Path, box_of, not_one_place
from ..common.text import readable
from .kerbs import KerbFinder, beside_the_road
from .links import USUAL_TURN_MINUTES, Linker
from .nodes import add_candidates, group_stops
from .placed_patterns import lay_out_stops, place_patterns
from .places import centres_of, group_points, mean_walks, sample_points, walks_between
from .request import Request
from .sources import Sources
from .stop_riders import spread_riders
from .street_times import timed_streets
from .today import (
    at_own_times,
    describe_lines,
    feed_link_minutes,
    make_lines,
    trace_pattern,
    with_through_runs,
    with_trippers_fixed,
)
from .zone_points import inside_zones, spread_zones

# How much the counts, against the zones' trips, decide where places lie.
COUNTED_SHARE = 0.7


class Assembly:
    """Call the steps in the order in which they stand. Each adds to `parts`, the fields of a `City`."""

    def __init__(self, request: Request, sources: Sources, log: BuildLog) -> None:
        self.request, self.sources, self.log = request, sources, log
        self.parts: dict[str, Any] = {}
        self.zones = Zones.of()
        self.point_riders: Floats | None = None
        self.footways = Footways.along(sources.roads.footways)
        service = sources.service
        self.parts |= {"footways": self.footways, "timetable": service and service.timetable}
        self.stops = (
            lay_out_stops(service, sources.plane) if service else pd.DataFrame(columns=["name", "lon", "lat", "x", "y"])
        )
        self.placed_patterns = place_patterns(service, self.stops, sources.plane, log) if service else []
        self.zone_points = pd.DataFrame(columns=["zone", "x", "y", "share"])
        if sources.demand:
            zones, trips = sources.demand.zones, sources.demand.trips
            self.zones = Zones.of(zones.assign(trips_from=trips.sum(axis=1), trips_to=trips.sum(axis=0)))
            self.parts |= {"zones": self.zones, "zone_trips": trips, "zone_columns": sources.demand.columns}
            streets = sources.roads.streets
            self.zone_points = spread_zones(
                self.zones, streets.geometry[~streets.road_class.isin(["motorway", "service"])].to_numpy()
            )

    def place_nodes(self) -> None:
        stops, zones, spacing = self.stops, self.zones, self.request.stop_spacing
        points = stops[["x", "y"]].to_numpy(float)
        inside = inside_zones(zones, points)
        calls: Counter[str] = Counter()
        for placed in self.placed_patterns:
            calls.update(dict.fromkeys(placed.stop_ids, placed.departures))
        stops["calls"], stops["node"] = [calls[stop_id] for stop_id in stops.index], -1
        centres: Any = np.zeros((0, 2))
        if inside.any():
            centres, stops.loc[inside, "node"] = group_stops(
                points[inside], stops.calls[inside].to_numpy(float), spacing, self.footways
            )
        elif len(stops):
            corners = self.sources.plane.degrees(shapely.total_bounds(zones.geometry))
            raise not_one_place(
                {"the feed's stops": box_of(stops[["lon", "lat"]].to_numpy()), str(self.request.zones): box_of(corners)}
            )
        if not inside.all():
            self.log.note(
                "read",
                f"{(~inside).sum():,} of {len(stops):,} stops lie outside the zones, where nothing is known of riders.",
            )
        check_node_count(len(centres))
        trip_ends = (zones.trips_from + zones.trips_to)[
            self.zone_points.zone.to_numpy(int)
        ] * self.zone_points.share.to_numpy(float)
        added = add_candidates(
            centres, self.sources.roads.streets, self.zone_points[["x", "y"]].to_numpy(float), trip_ends, spacing
        )
        added = added[inside_zones(zones, added)]
        if len(added):
            self.log.note("read", f"{len(added):,} nodes were added on main roads, where there is demand and no stop.")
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
        buses = [placed for placed in self.placed_patterns if placed.mode == "bus"]
        finder = KerbFinder(roads.streets)
        calls = finder.place_calls(buses, stops)
        nodes = stops.node.reindex([kerb.stop_id for kerb in finder.kerbs]).tolist()
        off_road = [kerb.street < 0 for kerb, node in zip(finder.kerbs, nodes, strict=True) if node >= 0]
        if not roads.streets.empty and 2 * sum(off_road) > len(off_road):
            self.log.note(
                "warning",
                f"{100 * np.mean(off_road):.0f}% of today's stops in the zones are on no road that a bus may drive. "
                "Does the OSM file cover the whole city?",
            )
        streets, bus_streets = timed_streets(
            roads, finder.table(), buses, calls, [node >= 0 for node in nodes], self.log
        )
        prefix, timetable = "new-", self.parts["timetable"]
        while any(stop_id.startswith(prefix) for stop_id in (timetable.stops.stop_id if timetable else ())):
            prefix += "x"
        nodes_of_new = finder.add_missing(self.centres, nodes, bus_streets, prefix)
        self.kerbs = finder.table().assign(node=nodes + nodes_of_new)
        self.parts["kerbs"] = Kerbs.of(self.kerbs.assign(kerb=self.kerbs.index))
        self.parts["streets"] = Streets.of(streets.assign(street=streets.index))
        self.parts["street_turns"] = StreetTurns.of(roads.turns)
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
        self.parts["stops"] = Stops.of(
            stops.assign(
                node_id=self.ids[stops.node.to_numpy(int)], geometry=shapely.points(stops[["x", "y"]].to_numpy(float))
            ),
        )

    def trace_today(self) -> None:
        service, node_of_stop = self.sources.service, self.stops.node.to_dict()
        traced = [trace_pattern(placed, node_of_stop, self.centres, placed.mode) for placed in self.placed_patterns]
        lines = make_lines(service, self.placed_patterns, with_through_runs(service, traced)) if service else []
        if service and (self.sources.counts or self.sources.periods):
            lines = with_trippers_fixed(service, lines, self.log)
        self.feed_minutes, self.slowness = feed_link_minutes(lines)
        self.today = [
            replace(
                line, timetabled=True, patterns=tuple(at_own_times(one, self.feed_minutes) for one in line.patterns)
            )
            for line in lines
        ]
        if service:
            self.parts["lines_today"] = describe_lines(service, self.placed_patterns, self.today)

    def link_nodes(self) -> None:
        streets, ids = self.parts["streets"], self.ids
        graph = StreetGraph(streets.frame(), self.parts["street_turns"].frame().to_numpy(), self.kerbs)
        linker = Linker(graph, self.kerbs, self.centres)
        drives = linker.drives(self.feed_minutes.keys())
        from_shapes = streets.from_kerb >= 0
        patterns = [pattern for line in self.today if line.mode == "bus" for pattern in line.patterns if pattern.nodes]
        ends_today = {pattern.nodes[end] for pattern in patterns for end in (0, -1)}
        turns, rows = linker.turn_minutes(drives, ends_today), []
        is_new = ~self.kerbs.stop_id.isin(self.stops.index).to_numpy()
        for hop in sorted(drives.keys() | self.feed_minutes.keys()):
            drive, straight = drives.get(hop), Path(self.centres[list(hop)])
            path = Path.through(np.vstack(graph.points(drive.arcs))) if drive else straight
            source = "road" if drive and not from_shapes[graph.street[drive.arcs]].any() else "shape"
            minutes = self.feed_minutes[hop] if hop in self.feed_minutes else drives[hop].minutes * self.slowness
            rows.append(
                (
                    *ids[list(hop)],
                    minutes,
                    drive.metres if drive else path.length,
                    source,
                    turns.get(hop, USUAL_TURN_MINUTES),
                    json.dumps(
                        self.kerbs.stop_id.to_numpy()[
                            linker.likely_calls(drive, is_new, self.request.stop_spacing)
                        ].tolist()
                        if drive
                        else []
                    ),
                    shapely.LineString(path.points),
                )
            )
        self.parts["links"] = Links.of(rows)
        if shaped := sum(row[4] == "shape" for row in rows):
            self.log.note(
                "read", f"{shaped:,} of {len(rows):,} links come from the feed's shapes or stops, not from roads."
            )
        turns_today = {(a, b, c) for pattern in patterns for (a, b), (_, c) in pairwise(pairwise(pattern.nodes))}
        self.parts["banned_turns"] = BannedTurns.of(
            [ids[list(turn)].tolist() for turn in linker.banned_turns(drives, turns_today)]
        )
        terminals = linker.can_turn_round() | ends_today
        # A loop turns wherever it is furthest from its start.
        for pattern in (pattern for pattern in patterns if pattern.direction == LOOP):
            points = self.centres[list(pattern.nodes)]
            terminals.add(pattern.nodes[np.hypot(*(points - points[0]).T).argmax()])
        if len(terminals) < 2:
            terminals = set(range(len(self.centres)))
            self.log.note(
                "warning",
                "The roads show nowhere for a bus to turn, so every node is a terminal. Edit the nodes layer.",
            )
        is_terminal = np.isin(np.arange(len(self.centres)), list(terminals))
        self.parts["nodes"] = Nodes.of(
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
        self.parts["walks"] = Walks.of(
            {
                "from_node": ends[:, 0],
                "to_node": ends[:, 1],
                "minutes": np.tile(np.maximum(metres[near], 10), 2) / METRES_PER_MINUTE,
            },
        )
        if self.zone_points.empty:
            return
        zones = self.zones
        zone_points = self.zone_points.assign(
            node=self.footways.nearest(self.zone_points[["x", "y"]].to_numpy(), self.centres)
        )
        shares = zone_points[zone_points.node >= 0].groupby(["zone", "node"]).share.sum().reset_index()
        self.parts["zone_nodes"] = ZoneNodes.of(
            shares.assign(zone_id=zones.zone_id[shares.zone], node_id=self.ids[shares.node])
        )
        people = zones.population[zone_points.zone] * zone_points.share
        self.parts["residents"] = Residents.of(zone_points.assign(people=people)[people > 0])

    def make_places(self) -> None:
        if self.zone_points.empty:
            return
        zones, table = self.zones, self.zone_points
        points, zone, share = table[["x", "y"]].to_numpy(float), table.zone.to_numpy(int), table.share.to_numpy(float)
        ends = (zones.trips_from + zones.trips_to)[zone] * share
        # Ground with no trips must belong somewhere too.
        weights = ends + 1e-6 * ends.mean()
        if self.sources.stop_riders is not None:
            # Riders live nearer to the stops than people do.
            ground = share * np.bincount(zone)[zone] * (1 + ends / ends.mean())
            counted = self.point_riders = spread_riders(self.sources.stop_riders, points, ground)
            weights = (1 - COUNTED_SHARE) * weights / weights.sum() + COUNTED_SHARE * counted.sum(
                axis=1
            ) / counted.sum()
        self.point_weights = weights
        places = group_points(points, weights, self.centres, self.request.places, self.footways)
        samples, centres = sample_points(points, weights, places), shapely.points(centres_of(points, weights, places))
        access = mean_walks(self.centres, samples, ACCESS_MINUTES, self.footways).T
        walks = walks_between(samples, self.footways)
        near, on_foot = np.nonzero(access <= ACCESS_MINUTES), np.nonzero(walks <= WHOLE_WALK_MINUTES)
        trips_from, trips_to = (
            np.bincount(places, own[zone] * share).astype(float) for own in (zones.trips_from, zones.trips_to)
        )
        frontages = np.array([shapely.LineString(points) for points in self.sources.roads.frontages], object)
        doors = spread_zones(zones, frontages) if len(frontages) else table
        self.parts |= {
            "doors": ZonePoints.of(
                doors.assign(place=places[cKDTree(points).query(doors[["x", "y"]].to_numpy(float))[1]])
            ),
            "zone_points": ZonePoints.of(table.assign(place=places)),
            "places": PlaceCentres(np.arange(len(centres)), trips_from, trips_to, centres),
            "place_access": PlaceAccess(near[0], self.ids[near[1]], access[near]),
            "place_walks": PlaceWalks(on_foot[0], on_foot[1], walks[on_foot]),
        }
