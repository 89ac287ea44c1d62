"""The built-in instances, and folders in the format of Arbex's benchmark collection."""

from __future__ import annotations

import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.instance import Conventions, Instance, check_node_count

from ..city.city import City
from ..common.build_log import BuildLog
from .demand.grid import Grid, plain, read_grid
from .schematic import benchmark_city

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


def load_built_in(name: str) -> City:
    """Load Mandl or Rivera from the package's data."""
    data = tomllib.loads(files("gtfs_utndp.data").joinpath(f"{name}.toml").read_text("utf-8"))

    def by_pair(table: str) -> dict[tuple[int, int], float]:
        rows = data[table].items()
        return {
            (int(start) - 1, int(end) - 1): float(value)
            for start, row in rows
            for end, value in row.items()
        }

    links = by_pair("link_minutes")
    cells = by_pair("trips")
    trips = np.zeros((data["nodes"],) * 2)
    for pair, count in cells.items():
        trips[pair] = count / data["demand_hours"]
    instance = Instance(
        name=name,
        node_ids=tuple(str(number + 1) for number in range(data["nodes"])),
        link_minutes=links | {(end, start): minutes for (start, end), minutes in links.items()},
        trips_per_hour=trips + trips.T if data["demand_both_ways"] else trips,
        conventions=CONVENTIONS[name],
    )
    positions = data.get("longitude_latitude")
    degrees = np.array([positions[node] for node in instance.node_ids]) if positions else None
    return benchmark_city(instance, degrees, data["timezone"], data["credit"], ())


def load_folder(folder: Path) -> City:
    """Load an instance from its three files: nodes, links and demand."""
    nodes, node_rows = _table(folder, "nodes", ["id"])
    links, link_rows = _table(folder, "links", ["from", "to", "traveltime"])
    demand, demand_rows = _table(folder, "demand", ["from", "to", "demand"])
    ids = pd.Index(node_rows["id"])
    check_node_count(len(ids))
    if ids.has_duplicates:
        raise InputError(f"{nodes.path}: node {some(ids[ids.duplicated()])} is listed twice.")

    def pairs(grid: Grid, rows: pd.DataFrame, column: str) -> list[tuple[int, int, float]]:
        if unknown := sorted({*rows["from"], *rows["to"]}.difference(ids)):
            raise InputError(
                f"{grid.path} names nodes that {nodes.path.name} lacks: {some(unknown)}."
            )
        values = grid.numbers(rows[[column]], column)[:, 0]
        if len(bad := rows.index[~(values >= 0)]):
            raise InputError(f"{grid.path}, row {bad[0]}: the number is negative or blank.")
        starts = ids.get_indexer(rows["from"]).tolist()
        ends = ids.get_indexer(rows["to"]).tolist()
        return list(zip(starts, ends, values.tolist(), strict=True))

    trips = np.zeros((len(ids), len(ids)))
    for origin, destination, count in pairs(demand, demand_rows, "demand"):
        trips[origin, destination] += count
    flags = None
    if "terminal" in node_rows:
        flags = nodes.numbers(node_rows[["terminal"]], "terminal")[:, 0]
    name = nodes.path.stem.removesuffix("nodes").rstrip("_") or folder.resolve().name
    link_minutes = {
        (start, end): minutes for start, end, minutes in pairs(links, link_rows, "traveltime")
    }
    terminals = None if flags is None else frozenset(np.flatnonzero(flags != 0).tolist())
    known = (usual for start, usual in CONVENTIONS.items() if name.lower().startswith(start))
    instance = Instance(
        name=name,
        node_ids=tuple(ids),
        link_minutes=link_minutes,
        trips_per_hour=trips,
        terminals=terminals,
        conventions=next(known, None),
    )
    degrees = None
    if {"lon", "lat"} <= set(node_rows):
        degrees = nodes.numbers(node_rows[["lon", "lat"]], "a coordinate")
    inputs = tuple(str(grid.path) for grid in (nodes, links, demand))
    return benchmark_city(instance, degrees, "Etc/UTC", f"Instance: {name}", inputs)


def _table(folder: Path, kind: str, columns: list[str]) -> tuple[Grid, pd.DataFrame]:
    found = sorted(path for path in folder.glob(f"*{kind}.txt") if not path.name.startswith("."))
    if len(found) != 1:
        raise InputError(
            f"{folder} needs one file called *_{kind}.txt, and has {len(found)}. For a feed, run "
            "`build` first."
        )
    grid = read_grid(found[0], BuildLog(), decimal=".")
    rows = grid.cells.iloc[1:].set_axis([plain(name) for name in grid.cells.iloc[0]], axis=1)
    if missing := [column for column in columns if column not in rows]:
        raise InputError(
            f"{grid.path} has no column {some(missing)}. Its first row has: "
            f"{some(grid.cells.iloc[0])}."
        )
    return grid, rows
