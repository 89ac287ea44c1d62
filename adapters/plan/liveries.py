"""What a line is called, its colour, and how it compares with today."""

from __future__ import annotations

import colorsys
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import networkx as nx

from gtfs_utndp.network import Line

from ..city.model import City
from ..gtfs.modes import BASIC_TYPES
from ..text import readable
from .drawing import Run

LANES = 7


@dataclass(frozen=True, eq=False)
class DrawnLine:
    line: Line
    runs: list[Run]
    route_id: str
    short_name: str
    long_name: str
    colour: str
    """Six hex digits."""
    route_type: int
    status: str
    """kept, changed or new."""
    lane: int
    """Lines that share a street are drawn in different lanes, counted out from 0."""


def spare_colour(number: int) -> str:
    """Hues a golden angle apart, so that near numbers differ most."""
    parts = colorsys.hls_to_rgb((0.58 + number * 0.381966) % 1, (0.40, 0.30, 0.47)[number % 3], 0.75)
    return "".join(f"{round(255 * part):02X}" for part in parts)


def text_colour(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour)
    return "000000" if 0.3 * red + 0.59 * green + 0.11 * blue > 140 else "FFFFFF"


def todays_colours(city: City) -> dict[str, str]:
    """By line. One with no colour, or white, which a map would lose, gets its own."""
    today = city.tables["lines_today"]
    return {
        name: colour.upper()
        if re.fullmatch("[0-9A-Fa-f]{6}", colour) and colour.upper() != "FFFFFF"
        else spare_colour(number)
        for number, (name, colour) in enumerate(zip(today.line, today.colour.str.lstrip("#"), strict=True))
    }


def lanes(lines: Sequence[Line]) -> list[int]:
    hops = [{frozenset(hop) for pattern in line.patterns for hop in pairwise(pattern.nodes)} for line in lines]
    sharing = nx.empty_graph(len(lines))
    sharing.add_edges_from((one, other) for one, other in combinations(range(len(lines)), 2) if hops[one] & hops[other])
    slots = nx.greedy_color(sharing)
    return [(slots[index] % LANES + 1) // 2 * (1 if slots[index] % LANES % 2 else -1) for index in range(len(lines))]


def dress(
    city: City, lines: Sequence[Line], runs: Sequence[list[Run]], stop_names: Mapping[str, str]
) -> list[DrawnLine]:
    today, colours = city.tables["lines_today"].set_index("line"), todays_colours(city)
    taken, dressed = set(today.route_id), []
    for number, (line, own, lane) in enumerate(zip(lines, runs, lanes(lines), strict=True)):
        if line.name in today.index:
            old = today.loc[line.name]
            names, colour = (old.route_id, old.short_name, old.long_name), colours[line.name]
            kind, status = BASIC_TYPES.get(line.mode, int(old.route_type)), "kept" if line.from_feed else "changed"
        else:
            route_id = line.name
            while route_id in taken:
                route_id += "_"
            ends = " – ".join(readable(stop_names[own[0].stop_ids[end]]) for end in (0, -1))
            names, colour, kind, status = (route_id, line.name, ends), spare_colour(len(today) + number), 3, "new"
        dressed.append(DrawnLine(line, own, *names, colour, kind, status, lane))
    return dressed
