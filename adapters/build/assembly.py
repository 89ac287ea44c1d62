"""From a city's sources to its tables, step by step.

Stops are grouped into nodes, and put on kerbs. Today's patterns are traced over the nodes, and
neighbouring nodes are joined by links. Last, the demand is spread over the nodes and over the
analysis zones.
"""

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
from gtfs_utndp.problem.network import Difference, Hop, Line, Pattern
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
from ..common.geometry import Polyline, box_of, not_one_place
from ..common.text import readable
from ..readers.gtfs.kept_tables import unreadable_tables
from .analysis_zones import centres_of, group_points, mean_walks, sample_points, walks_between
from .kerbs import KerbFinder, beside_the_road
from .links import USUAL_TURN_MINUTES, Drive, Linker
from .nodes import add_candidates, group_stops
from .placed_patterns import lay_out_stops, place_patterns
from .request import Request
from .sources import Sources
from .stop_riders import spread_riders
from .street_times import timed_streets
from .today import (
    at_own_times,
    describe_lines,
    feed_link_minutes,
    make_lines,
    note_special_services,
    trace_pattern,
    with_through_runs,
    with_trippers_fixed,
)
from .zone_points import inside_zones, spread_zones

# How much the counts, against the zones' trips, decide where analysis zones lie.
COUNTED_SHARE = 0.7
SHORTEST_WALK_METRES = 10


class Assembly:
    """Call the steps in the order in which they stand.

    Each adds to `parts`, the fields of a `City`.
    """

    def __init__(self, request: Request, sources: Sources, log: BuildLog) -> None:
        self.request = request
        self.sources = sources
        self.log = log
        self.parts: dict[str, Any] = {}
        self.zones = Zones.of()
        self.point_riders: Floats | None = None
        self.footways = Footways.along(sources.roads.footways)
        service = sources.service
        self.parts |= {"footways": self.footways, "timetable": service and service.timetable}
        self.parts["landmarks"] = sources.landmarks
        if service:
            self.parts["feeds"] = service.kept_feeds()
            for warning in unreadable_tables(self.parts["feeds"]):
                log.note("warning", warning)
            self.stops = lay_out_stops(service, sources.plane)
        else:
            self.stops = pd.DataFrame(columns=["name", "lon", "lat", "x", "y"])
        self.placed_patterns = (
            place_patterns(service, self.stops, sources.plane, log) if service else []
        )
        self.zone_points = pd.DataFrame(columns=["zone", "x", "y", "share"])
        if sources.demand:
            zones = sources.demand.zones
            trips = sources.demand.trips
            self.zones = Zones.of(
                zones.assign(trips_from=trips.sum(axis=1), trips_to=trips.sum(axis=0))
            )
            self.parts |= {
                "zones": self.zones,
                "zone_trips": trips,
                "zone_columns": sources.demand.columns,
            }
            streets = sources.roads.streets
            lived_on = streets.geometry[~streets.road_class.isin(["motorway", "service"])]
            self.zone_points = spread_zones(self.zones, lived_on.to_numpy())

    def place_nodes(self) -> None:
        """Group the stops into nodes, and number them.

        Nodes are also added where there is demand and no stop.
        """
        centres = self._group_stops()
        check_node_count(len(centres))
        centres = np.vstack([centres, self._added_nodes(centres)])
        check_node_count(len(centres))
        if len(centres) < 2:
            raise InputError(
                "The stops and roads within the zones make fewer than two nodes. Try a smaller "
                "--stop-spacing."
            )
        # Along the city's longer side, so that one sweep over the nodes carries a walk a long way.
        longer_axis = np.ptp(centres, axis=0).argmax()
        order = np.argsort(centres[:, longer_axis], kind="stable")
        self.centres = centres[order]
        # The last id, which is blank, is that of node -1.
        self.ids = np.array([str(number + 1) for number in range(len(order))] + [""], object)
        self.stops["node"] = np.append(np.argsort(order), -1)[self.stops.node.to_numpy(int)]

    def _group_stops(self) -> Floats:
        """Give each stop inside the zones a node, and give the nodes' centres."""
        stops = self.stops
        points = stops[["x", "y"]].to_numpy(float)
        inside = inside_zones(self.zones, points)
        departures: Counter[str] = Counter()
        for placed in self.placed_patterns:
            departures.update(dict.fromkeys(placed.stop_ids, placed.departures))
        stops["departures"] = [departures[stop_id] for stop_id in stops.index]
        stops["node"] = -1
        centres: Floats = np.zeros((0, 2))
        if inside.any():
            weights = stops.departures[inside].to_numpy(float)
            centres, nodes = group_stops(
                points[inside], weights, self.request.stop_spacing, self.footways
            )
            stops.loc[inside, "node"] = nodes
        elif len(stops):
            corners = self.sources.plane.degrees(shapely.total_bounds(self.zones.geometry))
            raise not_one_place(
                {
                    "the feed's stops": box_of(stops[["lon", "lat"]].to_numpy()),
                    str(self.request.zones): box_of(corners),
                }
            )
        if not inside.all():
            self.log.note(
                "read",
                f"{(~inside).sum():,} of {len(stops):,} stops lie outside the zones, where "
                "nothing is known of riders.",
            )
        return centres

    def _added_nodes(self, centres: Floats) -> Floats:
        zone_ends = self.zones.trips_from + self.zones.trips_to
        trip_ends = zone_ends[
            self.zone_points.zone.to_numpy(int)
        ] * self.zone_points.share.to_numpy(float)
        points = self.zone_points[["x", "y"]].to_numpy(float)
        added = add_candidates(
            centres, self.sources.roads.streets, points, trip_ends, self.request.stop_spacing
        )
        added = added[inside_zones(self.zones, added)]
        if len(added):
            self.log.note(
                "read",
                f"{len(added):,} nodes were added on main roads, where there is demand and no "
                "stop.",
            )
        return added

    def place_kerbs(self) -> None:
        """Put today's stops on their streets, and time the streets by the feed.

        Stops are added where a node lacks them.
        """
        roads = self.sources.roads
        stops = self.stops
        buses = [placed for placed in self.placed_patterns if placed.mode == "bus"]
        finder = KerbFinder(roads.streets)
        kerbs_visited = finder.place_visits(buses, stops)
        nodes = stops.node.reindex([kerb.stop_id for kerb in finder.kerbs]).tolist()
        off_road = [
            kerb.street < 0 for kerb, node in zip(finder.kerbs, nodes, strict=True) if node >= 0
        ]
        if not roads.streets.empty and 2 * sum(off_road) > len(off_road):
            self.log.note(
                "warning",
                f"{100 * np.mean(off_road):.0f}% of today's stops in the zones are on no road "
                "that a bus may drive. Does the OSM file cover the whole city?",
            )
        streets, bus_streets = timed_streets(
            roads, finder.table(), buses, kerbs_visited, [node >= 0 for node in nodes], self.log
        )
        prefix = "new-"
        timetable = self.parts["timetable"]
        while any(
            stop_id.startswith(prefix) for stop_id in (timetable.stops.stop_id if timetable else ())
        ):
            prefix += "x"
        nodes_of_new = finder.add_missing(self.centres, nodes, bus_streets, prefix)
        self.kerbs = finder.table().assign(node=nodes + nodes_of_new)
        self.parts["kerbs"] = Kerbs.of(self.kerbs.assign(kerb=self.kerbs.index))
        self.parts["streets"] = Streets.of(streets.assign(street=streets.index))
        self.parts["street_turns"] = StreetTurns.of(roads.turns)
        if self.request.drives_on_left is None:
            on_left = finder.side_votes < 0
        else:
            on_left = self.request.drives_on_left
        self._name_stops(self.kerbs.iloc[len(nodes) :], streets["name"], drives_on_left=on_left)

    def _name_stops(
        self, new: pd.DataFrame, street_names: pd.Series, *, drives_on_left: bool
    ) -> None:
        """Name each node, and each new stop after its node.

        A node takes the name of its busiest stop, or else of its streets.
        """
        busiest = (
            self.stops[self.stops["name"] != ""]
            .sort_values(["departures", "name"])
            .groupby("node")["name"]
            .last()
        )
        streets = new.assign(name=street_names.to_numpy()[new.street.to_numpy(int)]).groupby(
            "node"
        )["name"]
        corners = streets.agg(
            lambda names: " & ".join([name for name in dict.fromkeys(names) if name][:2])
        )
        self.names = [
            busiest.get(node) or corners.get(node) or f"Node {node + 1}"
            for node in range(len(self.centres))
        ]
        points = beside_the_road(new, drives_on_left=drives_on_left)
        added = pd.DataFrame(
            {
                "stop_id": new.stop_id,
                "node": new.node,
                "name": [readable(self.names[node]) for node in new.node],
            }
        )
        added[["x", "y"]] = points
        added[["lon", "lat"]] = self.sources.plane.degrees(points).round(6)
        parts = [
            self.stops.assign(stop_id=self.stops.index, is_new=False),
            added.assign(is_new=True),
        ]
        stops = pd.concat([part for part in parts if len(part)])
        self.parts["stops"] = Stops.of(
            stops.assign(
                node_id=self.ids[stops.node.to_numpy(int)],
                geometry=shapely.points(stops[["x", "y"]].to_numpy(float)),
            ),
        )

    def trace_today(self) -> None:
        """Turn today's routes into lines on the nodes, and take the links' times from them."""
        service = self.sources.service
        node_of_stop = self.stops.node.to_dict()
        traced = [
            trace_pattern(placed, node_of_stop, self.centres, placed.mode)
            for placed in self.placed_patterns
        ]
        if service:
            lines = make_lines(service, self.placed_patterns, with_through_runs(service, traced))
            note_special_services(service, self.log)
        else:
            lines = []
        if service and (self.sources.counts or self.sources.periods):
            lines = with_trippers_fixed(service, lines, self.log)
        self.feed_minutes, self.slowness = feed_link_minutes(self._without_waits(lines))
        self.today = [
            replace(
                line,
                difference=Difference.NONE,
                patterns=tuple(at_own_times(one, self.feed_minutes) for one in line.patterns),
            )
            for line in lines
        ]
        if service:
            self.parts["lines_today"] = describe_lines(service, self.placed_patterns, self.today)

    def _without_waits(self, lines: list[Line]) -> list[Line]:
        """Time today's lines without their waits at stops, which are no part of a street's time."""
        node_of_stop = self.stops.node.to_dict()
        in_order = iter(self.placed_patterns)
        running_lines = []
        for line in lines:
            patterns = []
            for pattern, placed in zip(line.patterns, in_order, strict=False):
                if placed.wait_minutes:
                    running = replace(placed, minutes=placed.running_minutes)
                    traced = trace_pattern(running, node_of_stop, self.centres, placed.mode)
                    pattern = replace(pattern, hop_minutes=traced.hop_minutes)
                patterns.append(pattern)
            running_lines.append(replace(line, patterns=tuple(patterns)))
        return running_lines

    def link_nodes(self) -> None:
        """Join neighbouring nodes, and find the banned turns and the terminals."""
        streets = self.parts["streets"]
        graph = StreetGraph(
            streets.frame(), self.parts["street_turns"].frame().to_numpy(), self.kerbs
        )
        linker = Linker(graph, self.kerbs, self.centres)
        drives = linker.drives(self.feed_minutes.keys())
        patterns = [
            pattern
            for line in self.today
            if line.mode == "bus"
            for pattern in line.patterns
            if pattern.nodes
        ]
        ends_today = {pattern.nodes[end] for pattern in patterns for end in (0, -1)}
        self.parts["links"] = self._links(linker, drives, ends_today)
        turns_today = {
            (*before, after[1])
            for pattern in patterns
            for before, after in pairwise(pairwise(pattern.nodes))
        }
        banned = linker.banned_turns(drives, turns_today)
        self.parts["banned_turns"] = BannedTurns.of(
            [self.ids[list(turn)].tolist() for turn in banned]
        )
        terminals = self._terminals(linker.can_turn_round() | ends_today, patterns)
        self.parts["nodes"] = Nodes.of(
            {
                "node_id": self.ids[:-1],
                "name": self.names,
                "terminal": np.isin(np.arange(len(self.centres)), list(terminals)),
                "geometry": shapely.points(self.centres),
            },
        )

    def _links(self, linker: Linker, drives: dict[Hop, Drive], ends_today: set[int]) -> Links:
        """Make a link of each drive, and of each of today's hops that has none."""
        graph = linker.graph
        turn_minutes = linker.turn_minutes(drives, ends_today)
        from_shapes = self.parts["streets"].from_kerb >= 0
        stop_ids = self.kerbs.stop_id.to_numpy()
        is_new = ~self.kerbs.stop_id.isin(self.stops.index).to_numpy()
        rows = []
        for hop in sorted(drives.keys() | self.feed_minutes.keys()):
            if drive := drives.get(hop):
                path = Polyline.through(np.vstack(graph.points(drive.arcs)))
                is_on_roads = not from_shapes[graph.street[drive.arcs]].any()
                stops = stop_ids[
                    linker.likely_visits(drive, is_new, self.request.stop_spacing)
                ].tolist()
            else:
                path = Polyline(self.centres[list(hop)])
                is_on_roads = False
                stops = []
            if hop in self.feed_minutes:
                link_minutes = self.feed_minutes[hop]
            else:
                link_minutes = drives[hop].minutes * self.slowness
            rows.append(
                {
                    "from_node": self.ids[hop[0]],
                    "to_node": self.ids[hop[1]],
                    "minutes": link_minutes,
                    "length_m": drive.metres if drive else path.length,
                    "source": "road" if is_on_roads else "shape",
                    "turn_minutes": turn_minutes.get(hop, USUAL_TURN_MINUTES),
                    "stops": json.dumps(stops),
                    "geometry": shapely.LineString(path.points),
                }
            )
        if shaped := sum(row["source"] == "shape" for row in rows):
            self.log.note(
                "read",
                f"{shaped:,} of {len(rows):,} links come from the feed's shapes or stops, not "
                "from roads.",
            )
        return Links.of(rows)

    def _terminals(self, turning_nodes: set[int], patterns: list[Pattern]) -> set[int]:
        terminals = set(turning_nodes)
        # A loop turns wherever it is furthest from its start.
        for pattern in patterns:
            if pattern.is_loop:
                points = self.centres[list(pattern.nodes)]
                terminals.add(pattern.nodes[np.hypot(*(points - points[0]).T).argmax()])
        if len(terminals) < 2:
            self.log.note(
                "warning",
                "The roads show nowhere for a bus to turn, so every node is a terminal. Edit the "
                "nodes layer.",
            )
            return set(range(len(self.centres)))
        return terminals

    def place_demand(self) -> None:
        """Find the walks between nodes, and share each zone out among the nodes near it."""
        pairs, metres = self.footways.pairs(self.centres, WALK_METRES)
        near = metres <= WALK_METRES * UNMAPPED_DETOUR
        ends = self.ids[np.vstack([pairs[near], pairs[near, ::-1]])]
        self.parts["walks"] = Walks.of(
            {
                "from_node": ends[:, 0],
                "to_node": ends[:, 1],
                "minutes": np.tile(np.maximum(metres[near], SHORTEST_WALK_METRES), 2)
                / METRES_PER_MINUTE,
            },
        )
        if self.zone_points.empty:
            return
        zones = self.zones
        zone_points = self.zone_points.assign(
            node=self.footways.nearest(self.zone_points[["x", "y"]].to_numpy(), self.centres)
        )
        shares = (
            zone_points[zone_points.node >= 0].groupby(["zone", "node"]).share.sum().reset_index()
        )
        self.parts["zone_nodes"] = ZoneNodes.of(
            shares.assign(zone_id=zones.zone_id[shares.zone], node_id=self.ids[shares.node])
        )
        people = zones.population[zone_points.zone] * zone_points.share
        self.parts["residents"] = Residents.of(zone_points.assign(people=people)[people > 0])

    def make_analysis_zones(self) -> None:
        """Group the zones' points into analysis zones, and measure their walks."""
        if self.zone_points.empty:
            return
        zones = self.zones
        table = self.zone_points
        points = table[["x", "y"]].to_numpy(float)
        zone = table.zone.to_numpy(int)
        share = table.share.to_numpy(float)
        ends = (zones.trips_from + zones.trips_to)[zone] * share
        # Ground with no trips must belong somewhere too.
        weights = ends + 1e-6 * ends.mean()
        if self.sources.stop_riders is not None:
            # Riders live nearer to the stops than people do.
            ground = share * np.bincount(zone)[zone] * (1 + ends / ends.mean())
            self.point_riders = spread_riders(self.sources.stop_riders, points, ground)
            by_counts = COUNTED_SHARE * self.point_riders.sum(axis=1) / self.point_riders.sum()
            weights = (1 - COUNTED_SHARE) * weights / weights.sum() + by_counts
        self.point_weights = weights
        places = group_points(points, weights, self.centres, self.request.places, self.footways)
        samples = sample_points(points, weights, places)
        centres = shapely.points(centres_of(points, weights, places))
        access = mean_walks(self.centres, samples, ACCESS_MINUTES, self.footways).T
        walks = walks_between(samples, self.footways)
        near = np.nonzero(access <= ACCESS_MINUTES)
        on_foot = np.nonzero(walks <= WHOLE_WALK_MINUTES)
        trips_from, trips_to = (
            np.bincount(places, own[zone] * share).astype(float)
            for own in (zones.trips_from, zones.trips_to)
        )
        frontages = np.array(
            [shapely.LineString(points) for points in self.sources.roads.frontages], object
        )
        homes = spread_zones(zones, frontages) if len(frontages) else table
        nearest_point = cKDTree(points).query(homes[["x", "y"]].to_numpy(float))[1]
        self.parts |= {
            "doors": ZonePoints.of(homes.assign(place=places[nearest_point])),
            "zone_points": ZonePoints.of(table.assign(place=places)),
            "places": PlaceCentres(np.arange(len(centres)), trips_from, trips_to, centres),
            "place_access": PlaceAccess(near[0], self.ids[near[1]], access[near]),
            "place_walks": PlaceWalks(on_foot[0], on_foot[1], walks[on_foot]),
        }
