"""Route sets in the benchmark collection's format, and lines given by name or by their nodes."""

from __future__ import annotations

import re
from math import isclose
from pathlib import Path

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.instance import Instance, check_frequency
from gtfs_utndp.problem.network import Line, Network

from ..common.text import read_text

TODAY_MARK = "today:"
BACK_MARK = " back:"
SKETCH_MARK = "drawn:"


def read_route_sets(path: Path) -> dict[str, list[str]]:
    """Split a file into its route sets, and give the rows of each by its title."""
    sets: dict[str, list[str]] = {}
    for block in filter(str.strip, re.split(r"\n\s*\n", read_text(path))):
        title, *rows = (row.strip() for row in block.strip().split("\n"))
        sets[title if title not in sets else f"{title} ({len(sets) + 1})"] = rows
    if not sets:
        raise InputError(f"{path} is empty.")
    return sets


def from_route_set(instance: Instance, title: str, rows: list[str]) -> Network:
    """Make a network of one set's rows: a count, the routes, and perhaps their frequencies."""
    count = int(rows[0]) if rows and rows[0].isdecimal() else 0
    if count == 0 or len(rows) - 1 not in (count, 2 * count):
        raise InputError(
            "expected a title, the number of routes, a route a line, then optionally a frequency "
            "a line."
        )
    try:
        frequencies: list[float | None] = [float(row) for row in rows[1 + count :]]
    except ValueError as error:
        raise InputError(f"a frequency is not a number ({error}).") from error
    lines = [
        todays_line(instance, route.removeprefix(TODAY_MARK), frequency)
        if route.startswith(TODAY_MARK)
        else _designed_line(instance, route, frequency)
        for route, frequency in zip(rows[1 : 1 + count], frequencies or [None] * count, strict=True)
    ]
    return instance.with_fixed_lines(lines, title)


def _designed_line(instance: Instance, text: str, buses_per_hour: float | None) -> Line:
    if text.startswith(SKETCH_MARK):
        raise InputError(
            f"line {text.removeprefix(SKETCH_MARK)} was drawn on a map. Give network.gpkg, which "
            "has its streets."
        )
    nodes_text, _, based_on = text.partition(f" {TODAY_MARK}")
    out, differs, back = nodes_text.partition(BACK_MARK)
    if based_on:
        todays_line(instance, based_on, None)

    def nodes(way: str) -> tuple[int, ...]:
        return instance.numbers(node.strip() for node in way.split("-")) if way.strip() else ()

    return instance.line(
        "", nodes(out), buses_per_hour, back=nodes(back) if differs else None, based_on=based_on
    )


def route_text(instance: Instance, line: Line) -> str:
    """Write a line for a route set.

    One that keeps today's streets has no single route, so it is written by name.
    """
    if line.is_sketched:
        return SKETCH_MARK + line.name
    if not line.is_designed:
        return TODAY_MARK + line.name
    back = "" if line.way_back is None else f"{BACK_MARK} {instance.label(line.way_back)}".rstrip()
    base = f" {TODAY_MARK}{line.based_on}" if line.based_on else ""
    return instance.label(line.route) + back + base


def todays_line(
    instance: Instance,
    name: str,
    buses_per_hour: float | None,
    *,
    as_it_is: bool = False,
    may_be_fixed: bool = False,
) -> Line:
    """Give one of today's lines by name.

    At another frequency it is retimed, unless it is wanted `as_it_is`.
    """
    today = {line.name: line for line in instance.lines_today if may_be_fixed or not line.fixed}
    if name not in today:
        raise InputError(f"{instance.name} has no line '{name}' today.")
    check_frequency(f"Line {name}", buses_per_hour)
    own = today[name]
    if as_it_is or (
        (own.is_unchanged or own.fixed) and isclose(own.buses_per_hour or 0, buses_per_hour or 0)
    ):
        return own
    # In a whole day, each period's patterns are evened by themselves.
    line = own if instance.day else instance.retimed(own)
    return line.changed(buses_per_hour=buses_per_hour, services=())
