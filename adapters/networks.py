"""`read_network`: a route set, or any GTFS feed, on a city's nodes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.errors import InputError, suggest
from gtfs_utndp.network import Network

from .account import Account
from .city.courses import lay_out_courses, lay_out_stops
from .city.model import City
from .city.spots import inside_zones
from .city.today import make_lines, on_link_times, trace_pattern
from .city.walking import WALK_METRES
from .clock import parse_date
from .geometry import box_of, not_one_place
from .gtfs.service import read_service
from .route_sets import from_route_set, read_route_sets
from .text import StrPath, existing

SAME_STOP_METRES = 30.0


def read_network(city: City, path: StrPath, *, name: str | None = None, date: str | None = None) -> Network:
    """A GTFS feed, or the route set called `name`. A feed is read on `date`, by default the city's or its busiest."""
    source = existing(path, "route-set file or GTFS feed")
    if source.is_dir() or source.suffix.lower() == ".zip":
        return _from_feed(city, source, date)
    sets = read_route_sets(source)
    if name is None and len(sets) > 1:
        raise InputError(f"{source} holds {len(sets)} route sets. Name one with --name, such as '{next(iter(sets))}'.")
    title = name.strip() if name else next(iter(sets))
    if title not in sets:
        raise InputError(f"{source} has no route set '{title}'. {suggest(title, sets)}")
    try:
        return from_route_set(city.instance, title, sets[title])
    except InputError as error:
        raise InputError(f"{source}, '{title}': {error}") from error


def _from_feed(city: City, path: Path, date: str | None) -> Network:
    account, instance, day = Account(), city.instance, date or city.about.date
    service = read_service(
        [path], parse_date(day) if day else None, city.about.window, account, or_busiest=date is None
    )
    stops, known = lay_out_stops(service, city.plane), city.tables["stops"].set_index("stop_id")
    points = stops[["x", "y"]].to_numpy()
    # A stop belongs to the node of the city's stop at that place; any other stop, to the nearest node.
    gaps, nearest = cKDTree(city.centres).query(points)
    nodes = np.where((gaps <= WALK_METRES) & inside_zones(city.tables["zones"], points), nearest, -1)
    homes = known.geometry.get_coordinates()
    gaps, nearest = cKDTree(homes.to_numpy()).query(points)
    same_id = np.hypot(*(homes.reindex(stops.index).to_numpy() - points).T) <= SAME_STOP_METRES
    for place in np.flatnonzero(gaps <= SAME_STOP_METRES):
        nodes[place] = city.node_of_stop.get(stops.index[place] if same_id[place] else known.index[nearest[place]], -1)
    if (nodes < 0).all():
        raise not_one_place(
            {
                str(path): box_of(stops[["lon", "lat"]].to_numpy()),
                city.about.name: box_of(city.plane.degrees(city.centres)),
            }
        )
    courses, node_of_stop = (
        lay_out_courses(service, stops, city.plane, account),
        dict(zip(stops.index, nodes.tolist(), strict=True)),
    )
    patterns = []
    for course in courses:
        pattern, inside = trace_pattern(course, node_of_stop, city.centres)
        patterns.append(on_link_times(pattern, inside, instance.link_minutes) if course.mode == "bus" else pattern)
    lines = make_lines(service, courses, patterns)
    # A plan drawn elsewhere often holds the buses alone, and the trains run all the same.
    if instance.today and all(line.mode == "bus" for line in lines):
        lines += [line for line in instance.today.lines if line.mode != "bus"]
    return Network(tuple(lines), path.name, interlined=True)
