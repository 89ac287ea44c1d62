"""The ways and turn restrictions of an OSM file, cut to the study area while it is read."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError

from ...common.build_log import BuildLog
from ...common.geometry import Box, box_of, overlap
from ...common.size_limits import check_size
from .conditions import SpanOfService
from .tags import (
    CONDITIONAL,
    KEYS,
    NODE_KEYS,
    RESTRICTION_KEYS,
    bus_restriction,
    is_walkable,
    road_class,
    stops_buses,
)

_FORMATS = {b"\x1f\x8b": "osm.gz", b"BZ": "osm.bz2", b"\0\0": "pbf"}
Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class OsmWay:
    """An OSM way, with its nodes' positions."""

    id: int
    nodes: list[int]
    degrees: Floats
    tags: dict[str, str]


@dataclass(frozen=True)
class Restriction:
    """A turn restriction that binds buses."""

    kind: str
    """Such as no_left_turn or only_u_turn."""
    ways: tuple[int, ...]
    """From, any via ways, and to."""
    via_node: int | None

    @property
    def only(self) -> bool:
        return self.kind.startswith("only_")


@dataclass
class OsmExtract:
    """What a file holds of the study area."""

    ways: list[OsmWay] = field(default_factory=list)
    restrictions: list[Restriction] = field(default_factory=list)
    barriers: set[int] = field(default_factory=set)
    """Nodes that a bus cannot pass."""
    extent: Box | None = None
    """Of all the file's roads, kept or not."""

    def stretch(self, box: Box) -> None:
        """Grow the extent to take in a box."""
        old = self.extent or box
        self.extent = (
            min(old[0], box[0]),
            min(old[1], box[1]),
            max(old[2], box[2]),
            max(old[3], box[3]),
        )


def osm_source(path: Path) -> osmium.io.File | osmium.io.FileBuffer:
    """Open an OSM file by what it holds, whatever its name."""
    with path.open("rb") as opened:
        form = _FORMATS.get(opened.read(2), "osm")
    # On Windows osmium cannot open a path that has accents in it.
    if str(path).isascii():
        return osmium.io.File(str(path), form)
    return osmium.io.FileBuffer(path.read_bytes(), form)


def read_osm(path: Path, area: Box, hours: SpanOfService, log: BuildLog) -> OsmExtract:
    """Read a study area's roads, footways, barriers and turn restrictions from an OSM file."""
    try:
        source = osm_source(path)
        reader = _Reader(path, area, hours, None)
        reader.read(source)
        if reader.edited:  # osmium cannot place an editor's new nodes, whose ids are negative
            nodes: Any = osmium.FileProcessor(source, osmium.osm.NODE)
            reader = _Reader(
                path,
                area,
                hours,
                {node.id: (node.lon, node.lat) for node in nodes if node.location.valid()},
            )
            reader.read(source)
    except (RuntimeError, OSError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} cannot be read as OpenStreetMap data: {error}.") from error
    if reader.cut:
        log.note(
            "repaired",
            f"{path.name}: {reader.cut:,} ways run off the extract, and are kept as far as it "
            "goes.",
        )
    reader.map.ways.sort(key=lambda way: way.id)
    reader.map.restrictions = sorted(
        set(reader.map.restrictions), key=lambda one: (len(one.ways), one.ways, one.kind)
    )
    return reader.map


def _tags_of(item: Any, keys: frozenset[str]) -> dict[str, str]:
    return {tag.k: tag.v for tag in item.tags if tag.k in keys}


class _Reader:
    """Reads one OSM file."""

    def __init__(
        self, path: Path, area: Box, hours: SpanOfService, positions: dict[int, Point] | None
    ) -> None:
        self.path = path
        self.area = area
        self.hours = hours
        self.positions = positions
        self.map = OsmExtract()
        self.cut = 0
        self.points = 0
        self.seen: set[int] = set()
        self.edited = False

    def read(self, source: Any) -> None:
        """Read all the nodes, and then the rest, so that the file's order does not matter."""
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        nodes: Any = osmium.FileProcessor(source, osmium.osm.NODE).with_filter(locations)
        self.map.barriers = {
            node.id
            for node in nodes.with_filter(osmium.filter.KeyFilter("barrier"))
            if any(map(stops_buses, self.hours.states(_tags_of(node, NODE_KEYS))))
        }
        conditional_keys = [key + CONDITIONAL for key in RESTRICTION_KEYS]
        wanted = osmium.filter.KeyFilter("highway", *RESTRICTION_KEYS, *conditional_keys)
        for item in (
            osmium.FileProcessor(source, osmium.osm.WAY | osmium.osm.RELATION)
            .with_filter(wanted)
            .with_filter(locations)
        ):
            if isinstance(item, osmium.osm.Way):
                self._add_way(item)
            else:
                self._add_restriction(item)

    def _position(self, node: Any) -> Point | None:
        if self.positions is not None:
            return self.positions.get(node.ref)
        self.edited |= node.ref < 0
        location = node.location
        return (location.lon, location.lat) if location.valid() else None

    def _add_way(self, way: Any) -> None:
        nodes = way.nodes
        if len(nodes) < 2:
            return
        # Three points tell whether a way is far away, which saves copying most of a regional
        # extract.
        probes = [self._position(nodes[index]) for index in (0, len(nodes) // 2, len(nodes) - 1)]
        if all(probes):
            lons, lats = zip(*probes, strict=True)
            box = (min(lons), min(lats), max(lons), max(lats))
            self.map.stretch(box)
            if not overlap(box, self.area):
                return
        tags = self.hours.strictest(_tags_of(way, KEYS))
        if way.id in self.seen or not (is_walkable(tags) or road_class(tags)):
            return
        self.seen.add(way.id)
        placed = [(node.ref, self._position(node)) for node in nodes]
        if any(point is None for _, point in placed):
            self.cut += 1
        for known, run in groupby(placed, key=lambda node: node[1] is not None):
            refs, points = zip(*run, strict=True)
            if known and len(refs) > 1:
                degrees = np.array(points)
                box = box_of(degrees)
                self.map.stretch(box)
                if overlap(box, self.area):
                    self.map.ways.append(OsmWay(way.id, list(refs), degrees, tags))
                    self.points += len(refs)
        check_size(f"{self.path}, within the study area,", self.points, "road points")

    def _add_restriction(self, relation: Any) -> None:
        kinds = set(map(bus_restriction, self.hours.states(dict(relation.tags))))
        members = [(member.role, member.type, member.ref) for member in relation.members]
        starts, via, ends = (
            [ref for own_role, member, ref in members if (own_role, member) == (role, "w")]
            for role in ("from", "via", "to")
        )
        via_node = next(
            (ref for role, member, ref in members if (role, member) == ("via", "n")), None
        )
        if via or via_node is not None:
            self.map.restrictions += [
                Restriction(kind, (start, *via, end), via_node)
                for kind in filter(None, kinds)
                for start in starts
                for end in ends
            ]
