"""Networks from files: route sets in the benchmark collection's format, and any GTFS feed."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.errors import InputError, suggest
from gtfs_utndp.instance import Instance
from gtfs_utndp.naming import name_lines
from gtfs_utndp.network import Line, Network

from .account import Account
from .city.courses import lay_out_courses, lay_out_stops
from .city.model import City
from .city.spots import inside_zones
from .city.today import make_lines, on_link_times, trace_pattern
from .city.walking import WALK_METRES
from .clock import parse_date
from .geometry import box_of, not_one_place
from .gtfs.service import read_service
from .text import StrPath, existing, read_text

TODAY_MARK = "today:"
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
        return _from_route_set(city.instance, title, sets[title])
    except InputError as error:
        raise InputError(f"{source}, '{title}': {error}") from error


def read_route_sets(path: Path) -> dict[str, list[str]]:
    """By title: the lines that follow it."""
    sets: dict[str, list[str]] = {}
    for block in filter(str.strip, re.split(r"\n\s*\n", read_text(path))):
        title, *rows = (row.strip() for row in block.strip().split("\n"))
        sets[title if title not in sets else f"{title} ({len(sets) + 1})"] = rows
    if not sets:
        raise InputError(f"{path} is empty.")
    return sets


def _from_route_set(instance: Instance, title: str, rows: list[str]) -> Network:
    count = int(rows[0]) if rows and rows[0].isdecimal() else 0
    if count == 0 or len(rows) - 1 not in (count, 2 * count):
        raise InputError("expected a title, the number of routes, a route a line, then optionally a frequency a line.")
    try:
        frequencies: list[float | None] = [float(row) for row in rows[1 + count :]]
    except ValueError as error:
        raise InputError(f"a frequency is not a number ({error}).") from error
    lines = [
        make_line(instance, route.removeprefix(TODAY_MARK), None, frequency)
        if route.startswith(TODAY_MARK)
        else make_line(instance, "", [node.strip() for node in route.split("-")], frequency)
        for route, frequency in zip(rows[1 : 1 + count], frequencies or [None] * count, strict=True)
    ]
    return with_fixed_lines(instance, name_lines(lines, instance.today), title)


def make_line(instance: Instance, name: str, node_ids: list[str] | None, buses_per_hour: float | None) -> Line:
    """A designed line or, with no nodes, today's line of that name."""
    if node_ids is not None:
        return instance.line(name, instance.numbers(node_ids), buses_per_hour)
    today = {line.name: line for line in (instance.today.changeable if instance.today else ())}
    if name not in today:
        raise InputError(f"{instance.name} has no line '{name}' today.")
    if buses_per_hour is not None and not 0 < buses_per_hour < np.inf:
        raise InputError(f"Line {name} needs a frequency above 0, not {buses_per_hour}.")
    return replace(today[name].with_own_buses(), buses_per_hour=buses_per_hour)


def with_fixed_lines(instance: Instance, lines: list[Line], title: str) -> Network:
    return Network((*lines, *(line for line in (instance.today.lines if instance.today else ()) if line.fixed)), title)


def route_set_text(instance: Instance, network: Network, title: str) -> str:
    """A line that keeps today's streets has no single route, so it is written by name."""
    lines = network.changeable
    routes = [TODAY_MARK + line.name if line.from_feed else instance.label(line.route) for line in lines]
    return "\n".join(
        [" ".join(title.split()), str(len(lines)), *routes, *(repr(line.buses_per_hour) for line in lines), ""]
    )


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
