"""The built-in instances, and folders in the format of Arbex's benchmark collection."""

from __future__ import annotations

import tomllib
from importlib.resources import files
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some
from gtfs_utndp.instance import Conventions, Instance, check_node_count

from .account import Account
from .city.model import TABLES, About, City, make_table
from .demand.grid import Grid, plain, read_grid
from .geometry import Plane, rough_metres

BUILT_IN = ("mandl", "rivera")
# From Buba and Lee (2019) and Mumford (2013), by the start of an instance's name.
CONVENTIONS = {
    "mandl": Conventions((4, 12), (3, 8), (2, 8)),
    "rivera": Conventions((40, 60), (10, 30), (10, 30)),
    "mumford0": Conventions((12, 12), (2, 15), (2, 15)),
    "mumford1": Conventions((15, 15), (10, 30), (10, 30)),
    "mumford2": Conventions((56, 56), (10, 22), (10, 22)),
    "mumford3": Conventions((60, 60), (12, 25), (12, 25)),
}
# A schematic layout is put in mid-ocean, where nobody can take it for a real place.
SCHEMATIC_ORIGIN = (-33.0, 30.0)
SCHEMATIC_METRES_PER_MINUTE = 300.0
PLAUSIBLE_METRES_PER_MINUTE = (15, 1500)


def load_built_in(name: str) -> City:
    data = tomllib.loads(files("gtfs_utndp.data").joinpath(f"{name}.toml").read_text("utf-8"))
    links, cells = (
        {
            (int(start) - 1, int(end) - 1): float(value)
            for start, row in data[table].items()
            for end, value in row.items()
        }
        for table in ("link_minutes", "trips")
    )
    trips = np.zeros((data["nodes"],) * 2)
    for pair, count in cells.items():
        trips[pair] = count / data["demand_hours"]
    instance = Instance(
        name=name,
        node_ids=tuple(str(number + 1) for number in range(data["nodes"])),
        link_minutes=links | {(end, start): minutes for (start, end), minutes in links.items()},
        trips_per_hour=trips + trips.T * data["demand_both_ways"],
        conventions=CONVENTIONS[name],
    )
    positions = data.get("longitude_latitude")
    degrees = np.array([positions[node] for node in instance.node_ids]) if positions else None
    return _drawable(instance, degrees, data["timezone"], data["credit"], ())


def load_folder(folder: Path) -> City:
    (nodes, node_rows), (links, link_rows), (demand, demand_rows) = (
        _table(folder, kind, columns)
        for kind, columns in (
            ("nodes", ["id"]),
            ("links", ["from", "to", "traveltime"]),
            ("demand", ["from", "to", "demand"]),
        )
    )
    ids = pd.Index(node_rows["id"])
    check_node_count(len(ids))
    if ids.has_duplicates:
        raise InputError(f"{nodes.path}: node {some(ids[ids.duplicated()])} is listed twice.")

    def pairs(grid: Grid, rows: pd.DataFrame, column: str) -> list[tuple[int, int, float]]:
        if unknown := sorted({*rows["from"], *rows["to"]}.difference(ids)):
            raise InputError(f"{grid.path} names nodes that {nodes.path.name} lacks: {some(unknown)}.")
        values = grid.numbers(rows[[column]], column)[:, 0]
        if len(bad := rows.index[~(values >= 0)]):
            raise InputError(f"{grid.path}, row {bad[0]}: the number is negative or blank.")
        return list(
            zip(
                ids.get_indexer(rows["from"]).tolist(),
                ids.get_indexer(rows["to"]).tolist(),
                values.tolist(),
                strict=True,
            )
        )

    trips = np.zeros((len(ids), len(ids)))
    for origin, destination, count in pairs(demand, demand_rows, "demand"):
        trips[origin, destination] += count
    flags = nodes.numbers(node_rows[["terminal"]], "terminal")[:, 0] if "terminal" in node_rows else None
    name = nodes.path.stem.removesuffix("nodes").rstrip("_") or folder.resolve().name
    instance = Instance(
        name=name,
        node_ids=tuple(ids),
        link_minutes={(start, end): minutes for start, end, minutes in pairs(links, link_rows, "traveltime")},
        trips_per_hour=trips,
        terminals=None if flags is None else frozenset(np.flatnonzero(flags != 0).tolist()),
        conventions=next((usual for start, usual in CONVENTIONS.items() if name.lower().startswith(start)), None),
    )
    degrees = nodes.numbers(node_rows[["lon", "lat"]], "a coordinate") if {"lon", "lat"} <= set(node_rows) else None
    inputs = tuple(str(grid.path) for grid in (nodes, links, demand))
    return _drawable(instance, degrees, "Etc/UTC", f"Instance: {name}", inputs)


def _table(folder: Path, kind: str, columns: list[str]) -> tuple[Grid, pd.DataFrame]:
    found = sorted(path for path in folder.glob(f"*{kind}.txt") if not path.name.startswith("."))
    if len(found) != 1:
        raise InputError(
            f"{folder} needs one file called *_{kind}.txt, and has {len(found)}. For a feed, run `build` first."
        )
    grid = read_grid(found[0], Account(), decimal=".")
    rows = grid.cells.iloc[1:].set_axis([plain(name) for name in grid.cells.iloc[0]], axis=1)
    if missing := [column for column in columns if column not in rows]:
        raise InputError(f"{grid.path} has no column {some(missing)}. Its first row has: {some(grid.cells.iloc[0])}.")
    return grid, rows


def _are_real(instance: Instance, degrees: Floats) -> bool:
    """Many benchmarks' coordinates are only a drawing. Real ones give every link a bus's speed."""
    ends = np.array(list(instance.link_minutes), int).reshape(-1, 2)
    speeds = rough_metres(degrees[ends[:, 0]], degrees[ends[:, 1]]) / list(instance.link_minutes.values())
    slowest, fastest = PLAUSIBLE_METRES_PER_MINUTE
    return bool((np.abs(degrees) <= (180, 85)).all() and ((slowest <= speeds) & (speeds <= fastest)).all())


def _schematic(instance: Instance) -> Floats:
    """Metres from the origin, with distances that follow the quickest times."""
    minutes = instance.quickest_minutes
    longest = minutes[np.isfinite(minutes)].max() or 1.0
    distances = {node: dict(enumerate(row)) for node, row in enumerate(np.minimum(minutes, 1.5 * longest).tolist())}
    layout = nx.kamada_kawai_layout(nx.empty_graph(instance.size), dist=distances)
    points = np.array([layout[node] for node in range(instance.size)])
    paces = [np.hypot(*(points[start] - points[end])) / time for (start, end), time in instance.link_minutes.items()]
    return np.asarray(points * SCHEMATIC_METRES_PER_MINUTE / np.median(paces or [1 / longest]))


def _drawable(instance: Instance, degrees: Floats | None, timezone: str, credit: str, inputs: tuple[str, ...]) -> City:
    account, ids = Account(), np.array(instance.node_ids, object)
    real = degrees is not None and _are_real(instance, degrees)
    if degrees is not None and real:
        plane = Plane.around(*degrees.mean(axis=0))
        points = plane.metres(degrees)
    else:
        plane = Plane.around(*SCHEMATIC_ORIGIN)
        points = plane.metres(np.array(SCHEMATIC_ORIGIN)) + _schematic(instance)
        account.note("warning", "The map is schematic: it is laid out from the link times, and shows no real place.")
    lon, lat = plane.degrees(points).round(6).T
    names = [f"Node {node_id}{'' if real else ' (schematic)'}" for node_id in ids]
    nodes = {
        "node_id": ids,
        "stop_id": ids,
        "name": names,
        "lon": lon,
        "lat": lat,
        "is_new": False,
        "geometry": shapely.points(points),
    }
    nodes["terminal"] = [instance.terminals is None or node in instance.terminals for node in range(instance.size)]
    lines = {hop: shapely.LineString(points[list(hop)]) for hop in instance.link_minutes}
    links = [
        (*ids[list(hop)], instance.link_minutes[hop], line.length, "benchmark", line) for hop, line in lines.items()
    ]
    data = {"nodes": nodes, "stops": nodes, "links": links}
    tables = {name: make_table(name, plane.crs, data.get(name)) for name in TABLES}
    about = About(
        name=instance.name, crs=plane.crs.to_string(), timezone=timezone, credits=[credit], schematic=not real
    )
    return City(about, tables, np.zeros((0, 0)), account, inputs, benchmark=instance)
