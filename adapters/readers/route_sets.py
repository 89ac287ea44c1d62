"""Route sets in the benchmark collection's format, and lines given by name or by their nodes."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.instance import Instance, check_frequency
from gtfs_utndp.problem.network import Line, Network

from ..common.text import read_text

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
    return instance.with_fixed_lines(lines, title)


def make_line(instance: Instance, name: str, node_ids: list[str] | None, buses_per_hour: float | None) -> Line:
    """A designed line or, with no nodes, today's line of that name."""
    if node_ids is not None:
        return instance.line(name, instance.numbers(node_ids), buses_per_hour)
    today = {line.name: line for line in instance.changeable_today}
    if name not in today:
        raise InputError(f"{instance.name} has no line '{name}' today.")
    check_frequency(f"Line {name}", buses_per_hour)
    return replace(today[name].with_own_buses(), buses_per_hour=buses_per_hour)
