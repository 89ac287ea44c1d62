"""Ways from an osmnx graph: a GraphML file, or a place's download."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import osmnx
import platformdirs
import pyproj
import shapely

from gtfs_utndp.errors import InputError

from ...common.build_log import BuildLog
from ...common.geometry import WGS84, Box, box_of, overlap
from .conditions import SpanOfService
from .tags import KEYS, NODE_KEYS, stops_buses
from .ways import OsmExtract, OsmWay


def read_graphml(path: Path, area: Box, hours: SpanOfService, log: BuildLog) -> OsmExtract:
    try:
        graph = osmnx.load_graphml(path)
        return _ways_of(graph, area, hours, path.name, log)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, OSError) as error:
        raise InputError(f"{path} cannot be read as osmnx GraphML: {error}.") from error


def download_place(place: str, area: Box, hours: SpanOfService, log: BuildLog) -> OsmExtract:
    """Download a place's roads with osmnx."""
    try:
        boundary = _look_up(place)
        with _settings(
            useful_tags_way=sorted(KEYS), useful_tags_node=sorted(NODE_KEYS), use_cache=False
        ):
            graph = osmnx.graph_from_polygon(
                boundary,
                custom_filter='["highway"]',
                simplify=False,
                retain_all=True,
                truncate_by_edge=True,
            )
    # requests' errors are OSErrors; osmnx's own are ValueErrors, or a TypeError for a place with no
    # boundary.
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"The roads of '{place}' could not be downloaded: {error}. Use --osm with a file."
        ) from error
    return _ways_of(graph, area, hours, place, log)


def _look_up(place: str) -> Any:
    """Find a place's boundary.

    Nominatim's policy asks that its answers be kept, but roads are always fetched afresh.
    """
    folder = platformdirs.user_cache_path("gtfs-utndp") / "places"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    with _settings(use_cache=os.access(folder, os.W_OK), cache_folder=str(folder)):
        boundary = osmnx.geocode_to_gdf(place).union_all()
    if not boundary.area:
        raise ValueError("it has no boundary")
    return boundary


@contextmanager
def _settings(**values: Any) -> Iterator[None]:
    """Change some of osmnx's settings for a while."""
    before = {name: getattr(osmnx.settings, name) for name in values}
    vars(osmnx.settings).update(values)
    try:
        yield
    finally:
        vars(osmnx.settings).update(before)


def _tags_of(attributes: dict[str, Any], keys: frozenset[str]) -> dict[str, str]:
    """Give some tags as text. osmnx lists the values of the ways that it has merged."""
    return {
        key: str(min(value) if isinstance(value, list) else value)
        for key, value in attributes.items()
        if key in keys
    }


def _ways_of(
    graph: nx.MultiDiGraph, area: Box, hours: SpanOfService, name: str, log: BuildLog
) -> OsmExtract:
    """Make a way of each edge.

    osmnx has already turned `oneway=-1` round, and doubled two-way streets.
    """
    log.note(
        "warning", f"{name}: an osmnx graph has no turn restrictions. An .osm.pbf file gives them."
    )
    to_degrees = pyproj.Transformer.from_crs(
        graph.graph.get("crs", WGS84), WGS84, always_xy=True
    ).transform
    found = OsmExtract()
    spare_id = -1
    found.barriers = {
        node
        for node, tags in graph.nodes(data=True)
        if "barrier" in tags and any(map(stops_buses, hours.states(_tags_of(tags, NODE_KEYS))))
    }
    for start, end, edge in graph.edges(data=True):
        if edge.get("reversed") is True and not edge.get("oneway") and graph.has_edge(end, start):
            continue
        tags = _tags_of(edge, KEYS)
        one_way = (
            edge.get("oneway") is True
            or edge.get("reversed") is not False
            or not graph.has_edge(end, start)
        )
        # osmnx makes these two-way unless they are tagged, so their own rule is left to decide.
        if one_way or not (
            tags.get("junction") == "circular" or tags.get("highway", "").startswith("motorway")
        ):
            tags["oneway"] = "yes" if one_way else "no"
        else:
            tags.pop("oneway", None)
        ends = [(graph.nodes[node]["x"], graph.nodes[node]["y"]) for node in (start, end)]
        points = shapely.get_coordinates(edge["geometry"]) if "geometry" in edge else np.array(ends)
        degrees = np.column_stack(to_degrees(*points.T.tolist()))
        box = box_of(degrees)
        found.stretch(box)
        if overlap(box, area):
            inner = range(spare_id, spare_id - len(points) + 2, -1)
            spare_id -= len(inner)
            found.ways.append(
                OsmWay(len(found.ways), [start, *inner, end], degrees, hours.strictest(tags))
            )
    return found
