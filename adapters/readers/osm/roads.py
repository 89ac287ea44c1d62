"""From ways to the directed streets that a bus may drive, and the turns between them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import networkx as nx
import numpy as np
import osmnx
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats

from ...common.build_log import BuildLog
from ...common.geometry import Plane
from ...common.text import one_line
from .tags import LIVED_ON_CLASSES, ROAD_CLASSES, bus_directions, is_walkable, road_class
from .ways import OsmExtract, Restriction

SPEED_RANGE_KPH = (5, 100)
MOST_VIA_STREETS = 30
ROAD_COLUMNS = ["geometry", "start", "end", "way", "road_class", "name", "speed_kph"]


@dataclass(frozen=True, eq=False)
class Roads:
    """Where a bus may drive, and where people may walk."""

    streets: pd.DataFrame
    """One row for each direction between two junctions; ROAD_COLUMNS, with geometry in metres."""
    turns: list[tuple[int, int]]
    """From street to street. Turning round in the street is not among them."""
    footways: list[tuple[list[int], Floats]]
    """The node ids and points of each way that can be walked."""
    frontages: Sequence[Floats] = ()
    """The points of each way that has homes on it, whether or not a bus can get there."""


def no_roads() -> Roads:
    return Roads(pd.DataFrame(columns=ROAD_COLUMNS), [], [])


def make_roads(source: OsmExtract, plane: Plane, name: str, log: BuildLog) -> Roads:
    """Cut the ways at their junctions into directed streets.

    Only those that a bus can both reach and leave are kept.
    """
    ways = source.ways
    metres = plane.metres(np.vstack([way.degrees for way in ways]))
    points = np.split(metres, np.cumsum([len(way.nodes) for way in ways])[:-1])
    driven = [
        (way, line, kind)
        for way, line in zip(ways, points, strict=True)
        if (kind := road_class(way.tags))
    ]
    uses = Counter(node for way, _, _ in driven for node in way.nodes)
    graph = nx.MultiDiGraph(crs=plane.crs)
    dead_ends = count(max(uses, default=0) + 1)
    for way, line, kind in driven:
        forwards, backwards = bus_directions(way.tags)
        last = len(way.nodes) - 1
        junctions = [
            index
            for index, node in enumerate(way.nodes)
            if uses[node] > 1 or index in (0, last) or node in source.barriers
        ]
        common = {
            "way": way.id,
            "highway": kind,
            "name": one_line(way.tags.get("name", "")),
            "maxspeed": _maxspeed(way.tags),
        }
        for first, stop in pairwise(junctions):
            piece = line[first : stop + 1]
            start = way.nodes[first]
            end = way.nodes[stop]
            # Each street gets its own end at a barrier, so that none leads on to another.
            start, end = (
                next(dead_ends) if node in source.barriers else node for node in (start, end)
            )
            if start == end and len(piece) < 3:
                continue
            if forwards:
                graph.add_edge(start, end, points=piece, **common)
            if backwards:
                graph.add_edge(end, start, points=piece[::-1], **common)
    footways = [
        (way.nodes, line) for way, line in zip(ways, points, strict=True) if is_walkable(way.tags)
    ]
    frontages = [
        line
        for way, line in zip(ways, points, strict=True)
        if way.tags.get("highway") in LIVED_ON_CLASSES
    ]
    if not graph:
        return Roads(no_roads().streets, [], footways)
    total = graph.number_of_edges()
    graph.remove_nodes_from(set(graph) - max(nx.strongly_connected_components(graph), key=len))
    if islands := total - graph.number_of_edges():
        log.note(
            "left out",
            f"{name}: {islands:,} of {total:,} street pieces, which a bus cannot both reach and "
            "leave.",
        )
    if not graph.number_of_edges():
        return Roads(no_roads().streets, [], footways)
    streets = _street_table(graph)
    turns = _Turns(streets)
    applied = sum(turns.restrict(restriction) for restriction in source.restrictions)
    kilometres = shapely.length(streets.geometry.to_numpy()).sum() / 1000
    log.note(
        "read",
        f"{name}: {kilometres:,.0f} km of street for buses (each way counted), and {applied} turn "
        "restrictions.",
    )
    streets = streets.iloc[turns.originals].reset_index(drop=True)[ROAD_COLUMNS]
    return Roads(
        streets,
        [(street, onto) for street, ways_on in enumerate(turns.onward) for onto in ways_on],
        footways,
        frontages,
    )


def _maxspeed(tags: dict[str, str]) -> str:
    """Give a way's speed limit in a form that osmnx reads.

    Version 2.0.2 reads no speed of one digit.
    """
    value = tags.get("maxspeed", "").split(";")[0].strip()
    if value == "walk":
        return "07"
    has_one_digit = value[:1].isdigit() and not value[1:2].isdigit()
    return f"0{value}" if has_one_digit else value


def _street_table(graph: nx.MultiDiGraph) -> pd.DataFrame:
    streets = pd.DataFrame(
        [{"start": start, "end": end, **edge} for start, end, edge in graph.edges(data=True)]
    )
    # osmnx knows units and national codes such as DE:urban. It needs to see each kind of street
    # only once.
    kinds = streets[["highway", "maxspeed"]].drop_duplicates()
    sample = nx.MultiDiGraph(crs=graph.graph["crs"])
    sample.add_node(0, x=0.0, y=0.0)
    for highway, maxspeed in kinds.itertuples(index=False):
        sample.add_edge(0, 0, highway=highway, maxspeed=maxspeed)
    osmnx.add_edge_speeds(
        sample, hwy_speeds={kind: speed for kind, (speed, _) in ROAD_CLASSES.items()}
    )
    kinds["speed_kph"] = np.clip(
        [speed for _, _, speed in sample.edges(data="speed_kph")], *SPEED_RANGE_KPH
    )
    streets = streets.merge(kinds, on=["highway", "maxspeed"], how="left").rename(
        columns={"highway": "road_class"}
    )
    owners = np.repeat(np.arange(len(streets)), [len(points) for points in streets.points])
    return streets.assign(
        geometry=shapely.linestrings(np.vstack(streets.points.tolist()), indices=owners)
    )


class _Turns:
    """The turns from each street to the next.

    A restriction by way of other ways gets copies of those streets, so that it binds only its own
    approach.
    """

    def __init__(self, streets: pd.DataFrame) -> None:
        self.way = streets.way.tolist()
        self.end = streets.end.tolist()
        self.originals = list(range(len(streets)))
        leaving = defaultdict(list)
        self.on_way: dict[int, list[int]] = defaultdict(list)
        for street, start in enumerate(streets.start.tolist()):
            leaving[start].append(street)
            self.on_way[self.way[street]].append(street)
        # The way back is the street whose second point is this one's last but one.
        second, last_but_one = (
            [points[index].tolist() for points in streets.points] for index in (1, -2)
        )
        self.onward = [
            [onto for onto in leaving[end] if second[onto] != last_but_one[street]]
            for street, end in enumerate(self.end)
        ]

    def restrict(self, restriction: Restriction) -> bool:
        """Apply a restriction, and say whether it bears on any street."""
        applied = False
        for street in list(self.on_way.get(restriction.ways[0], [])):
            if restriction.via_node is not None:
                chain = [street] if self.end[street] == restriction.via_node else None
            else:
                chain = self._chain([street], restriction.ways[1:])
            if chain is None:
                continue
            for index in range(1, len(chain)):
                copy = self._copy(chain[index])
                others = []
                if not restriction.only:
                    others = [
                        other for other in self.onward[chain[index - 1]] if other != chain[index]
                    ]
                self.onward[chain[index - 1]] = [*others, copy]
                chain[index] = copy
            ways_on = self.onward[chain[-1]]
            named = [onto for onto in ways_on if self.way[onto] == restriction.ways[-1]]
            # From and to on one way is a U-turn, which is barred already; going straight on is not.
            same_way = (
                restriction.via_node is not None and restriction.ways[0] == restriction.ways[-1]
            )
            if same_way and restriction.kind == "only_u_turn":
                self.onward[chain[-1]] = []
            elif named and (restriction.only or not same_way):
                if restriction.only:
                    self.onward[chain[-1]] = named
                else:
                    self.onward[chain[-1]] = [other for other in ways_on if other not in named]
            applied = True
        return applied

    def _chain(self, chain: list[int], ways: tuple[int, ...]) -> list[int] | None:
        """Follow the via ways to the last street before the `to` way."""
        for onto in self.onward[chain[-1]]:
            if self.way[onto] == ways[0] and len(ways) == 1:
                return chain
            same_way = (
                len(chain) > 1 and self.way[onto] == self.way[chain[-1]] and onto not in chain
            )
            leads_on = len(chain) < MOST_VIA_STREETS and (same_way or self.way[onto] == ways[0])
            if leads_on and (found := self._chain([*chain, onto], ways if same_way else ways[1:])):
                return found
        return None

    def _copy(self, street: int) -> int:
        for column in (self.way, self.end, self.originals):
            column.append(column[street])
        self.onward.append(list(self.onward[street]))
        # Later restrictions that start on this street bind its copy too.
        self.on_way[self.way[street]].append(len(self.onward) - 1)
        return len(self.onward) - 1
