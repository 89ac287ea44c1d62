"""What a line is called, its colour, and how it compares with today."""

from __future__ import annotations

import colorsys
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import networkx as nx

from gtfs_utndp.problem.network import Line

from ..city.city import City
from ..common.text import readable
from ..readers.gtfs.modes import BASIC_TYPES
from .street_router import DrawnPattern

LANES = 7


@dataclass(frozen=True, eq=False)
class DrawnLine:
    """A line on its streets, with what a map or a feed says of it."""

    line: Line
    runs: list[DrawnPattern]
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
    colours = {name: own.colour.lstrip("#") for name, own in city.today_by_name.items()}
    return {
        name: colour.upper()
        if re.fullmatch("[0-9A-Fa-f]{6}", colour) and colour.upper() != "FFFFFF"
        else spare_colour(number)
        for number, (name, colour) in enumerate(colours.items())
    }


def lanes(lines: Sequence[Line]) -> list[int]:
    hops = [{frozenset(hop) for pattern in line.patterns for hop in pairwise(pattern.nodes)} for line in lines]
    sharing = nx.empty_graph(len(lines))
    sharing.add_edges_from((one, other) for one, other in combinations(range(len(lines)), 2) if hops[one] & hops[other])
    slots = nx.greedy_color(sharing)
    return [(slots[index] % LANES + 1) // 2 * (1 if slots[index] % LANES % 2 else -1) for index in range(len(lines))]


def style_lines(
    city: City, lines: Sequence[Line], runs: Sequence[list[DrawnPattern]], stop_names: Mapping[str, str]
) -> list[DrawnLine]:
    today, colours = city.today_by_name, todays_colours(city)
    taken, styled = {own.route_id for own in today.values()}, []
    for number, (line, own, lane) in enumerate(zip(lines, runs, lanes(lines), strict=True)):
        if line.name in today:
            old = today[line.name]
            names, colour = (old.route_id, old.short_name, old.long_name), colours[line.name]
            kind, status = BASIC_TYPES.get(line.mode, int(old.route_type)), "kept" if line.from_feed else "changed"
        else:
            route_id = line.name
            while route_id in taken:
                route_id += "_"
            ends = " – ".join(readable(stop_names[own[0].stop_ids[end]]) for end in (0, -1))
            names, colour, kind, status = (route_id, line.name, ends), spare_colour(len(today) + number), 3, "new"
        styled.append(DrawnLine(line, own, *names, colour, kind, status, lane))
    return styled
