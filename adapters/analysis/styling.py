"""What a line is called, its colour, and how it compares with today."""

from __future__ import annotations

import colorsys
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import networkx as nx

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Line
from gtfs_utndp.search.result import Result
from gtfs_utndp.search.shared.front import front_costs

from ..city.city import City
from ..city.street_router import DrawnPattern
from ..common.text import readable

BUS_ROUTE_TYPE = 3
LANES = 7


@dataclass(frozen=True, eq=False)
class DrawnLine:
    """A line on its streets, with what a map or a feed says of it."""

    line: Line
    patterns: list[DrawnPattern]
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
    """Make a colour for a number.

    Hues are a golden angle apart, so that near numbers differ most.
    """
    parts = colorsys.hls_to_rgb(
        (0.58 + number * 0.381966) % 1, (0.40, 0.30, 0.47)[number % 3], 0.75
    )
    return "".join(f"{round(255 * part):02X}" for part in parts)


def text_colour(colour: str) -> str:
    """Choose black or white, whichever can be read on a colour."""
    red, green, blue = bytes.fromhex(colour)
    return "000000" if 0.3 * red + 0.59 * green + 0.11 * blue > 140 else "FFFFFF"


def usable_colour(colour: str, number: int) -> str:
    """Give a line's own colour or, if it has none or is white as a map is, a spare one."""
    colour = colour.lstrip("#").upper()
    if re.fullmatch("[0-9A-F]{6}", colour) and colour != "FFFFFF":
        return colour
    return spare_colour(number)


def todays_colours(city: City) -> dict[str, str]:
    return {
        own.line.name: usable_colour(own.colour, number)
        for number, own in enumerate(city.lines_today)
    }


def lanes(lines: Sequence[Line]) -> list[int]:
    """Give each line a lane, so that lines which share a link are drawn side by side.

    Lanes are counted out from 0 on both sides.
    """
    hops = [
        {frozenset(hop) for pattern in line.patterns for hop in pairwise(pattern.nodes)}
        for line in lines
    ]
    sharing = nx.empty_graph(len(lines))
    sharing.add_edges_from(
        (one, other) for one, other in combinations(range(len(lines)), 2) if hops[one] & hops[other]
    )
    slots = nx.greedy_color(sharing)
    outwards = sorted(range(-(LANES // 2), LANES // 2 + 1), key=lambda lane: (abs(lane), -lane))
    return [outwards[slots[index] % LANES] for index in range(len(lines))]


def style_lines(
    city: City,
    lines: Sequence[Line],
    patterns: Sequence[list[DrawnPattern]],
    stop_names: Mapping[str, str],
) -> list[DrawnLine]:
    """Name and colour each line: as today's of the same name, or else by its two ends."""
    today = city.today_by_name
    colours = todays_colours(city)
    if city.timetable:
        taken = city.timetable.ids("route_id")
    else:
        taken = {own.route_id for own in today.values()}
    styled = []
    for number, (line, own, lane) in enumerate(zip(lines, patterns, lanes(lines), strict=True)):
        if line.name in today:
            old = today[line.name]
            names = (old.route_id, old.short_name, old.long_name)
            colour = colours[line.name]
            kind = old.route_type
            status = "kept" if line.on_todays_streets else "changed"
        else:
            route_id = line.name
            while route_id in taken:
                route_id += "_"
            ends = " – ".join(readable(stop_names[own[0].stop_ids[end]]) for end in (0, -1))
            names = (route_id, line.name, ends)
            colour = spare_colour(len(today) + number)
            kind = BUS_ROUTE_TYPE
            status = "new"
        styled.append(DrawnLine(line, own, *names, colour, kind, status, lane))
    return styled


def front_measure(result: Result) -> str:
    if result.best.model.objective == "riders":
        return "Riders an hour"
    return "Passenger cost, minutes an hour"


def front_point(result: Result, scored: Evaluation) -> tuple[float, float]:
    operator, passengers = front_costs(scored, by_minutes=result.by_minutes)
    return operator, (
        scored.riders or 0.0
    ) if result.best.model.objective == "riders" else passengers
