"""Route sets in the benchmark collection's format, and lines given by name or by their nodes."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gtfs_utndp.errors import InputError
from gtfs_utndp.instance import Instance
from gtfs_utndp.naming import name_lines
from gtfs_utndp.network import Line, Network

from .text import read_text

TODAY_MARK = "today:"


def read_route_sets(path: Path) -> dict[str, list[str]]:
    """By title: the lines that follow it."""
    sets: dict[str, list[str]] = {}
    for block in filter(str.strip, re.split(r"\n\s*\n", read_text(path))):
        title, *rows = (row.strip() for row in block.strip().split("\n"))
        sets[title if title not in sets else f"{title} ({len(sets) + 1})"] = rows
    if not sets:
        raise InputError(f"{path} is empty.")
    return sets


def from_route_set(instance: Instance, title: str, rows: list[str]) -> Network:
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
    today = {line.name: line for line in instance.changeable_today}
    if name not in today:
        raise InputError(f"{instance.name} has no line '{name}' today.")
    if buses_per_hour is not None and not 0 < buses_per_hour < np.inf:
        raise InputError(f"Line {name} needs a frequency above 0, not {buses_per_hour}.")
    return replace(today[name].with_own_buses(), buses_per_hour=buses_per_hour)


def with_fixed_lines(instance: Instance, lines: list[Line], title: str) -> Network:
    return Network((*lines, *(line for line in instance.lines_today if line.fixed)), title)


def route_set_text(instance: Instance, network: Network, title: str) -> str:
    """A line that keeps today's streets has no single route, so it is written by name."""
    lines = network.changeable
    routes = [TODAY_MARK + line.name if line.from_feed else instance.label(line.route) for line in lines]
    return "\n".join(
        [" ".join(title.split()), str(len(lines)), *routes, *(repr(line.buses_per_hour) for line in lines), ""]
    )
