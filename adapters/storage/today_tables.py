"""Today's lines as the two tables that `city.gpkg` keeps them in."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import shapely

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.problem.network import Difference, Line, Pattern, StopVisit, ThroughRun

from ..analysis.styling import todays_colours
from ..city.city import City
from ..city.city_tables import TodayLine
from ..city.tables import Columns, Nodes, Shapes, Texts
from ..city.timed_pattern import TimedPattern
from ..common.geometry import Polyline


class LineRows(Columns):
    """The table `lines_today`."""

    line: Texts
    route_id: Texts
    short_name: Texts
    long_name: Texts
    colour: Texts
    mode: Texts
    route_type: Ints
    fixed: Flags
    buses_per_hour: Floats
    geometry: Shapes


class PatternRows(Columns):
    """The table `patterns_today`.

    `node_calls` and `stop_calls` are JSON, of a pattern's visits to nodes and to stops.
    """

    line: Texts
    direction: Ints
    share: Floats
    headsign: Texts
    beyond_minutes: Floats
    outside_minutes: Floats
    node_calls: Texts
    stop_calls: Texts
    geometry: Shapes


def rows_of_today(city: City) -> tuple[LineRows, PatternRows]:
    """Lay today's lines out as the two tables."""
    lines = []
    patterns = []
    colours = todays_colours(city)
    for own in city.lines_today:
        name = own.line.name
        shapes = [shapely.LineString(timed.path.points) for timed in own.timed]
        drawn = {
            "line": name,
            "colour": f"#{colours[name]}",
            "geometry": shapely.MultiLineString(shapes),
        }
        lines.append(vars(own) | vars(own.line) | drawn)
        for pattern, timed, shape in zip(own.line.patterns, own.timed, shapes, strict=True):
            node_calls = {
                "nodes": city.nodes.node_id[list(pattern.nodes)].tolist(),
                "hop_minutes": pattern.hop_minutes,
                "access": pattern.access,
                "link_ratios": pattern.link_ratios,
                "runs_on": pattern.runs_on,
            }
            stop_visits = {
                "stops": timed.stop_ids,
                "minutes": timed.minutes.tolist(),
                "access": timed.access,
                "waits": timed.wait_minutes,
                "metres": timed.metres.tolist(),
                "calls": pattern.stops,
            }
            visits = {"node_calls": json.dumps(node_calls), "stop_calls": json.dumps(stop_visits)}
            patterns.append(
                vars(pattern)
                | visits
                | {"line": name, "headsign": timed.headsign, "geometry": shape}
            )
    return LineRows.of(lines), PatternRows.of(patterns)


def today_from_rows(
    lines: LineRows, patterns: PatternRows, nodes: Nodes, *, has_trips: bool
) -> tuple[TodayLine, ...]:
    """Read today's lines back. They count as unchanged only if the city has their trips too."""
    today = []
    rows_of = patterns.frame().groupby("line")
    for row in lines.frame().itertuples():
        stored = list(rows_of.get_group(row.line).itertuples())
        on_nodes = tuple(_pattern(one, nodes, row.mode) for one in stored)
        line = Line(
            row.line,
            on_nodes,
            row.buses_per_hour,
            row.mode,
            row.fixed,
            difference=Difference.NONE if has_trips else Difference.SERVICE,
        )
        names = row.route_id, row.short_name, row.long_name
        today.append(
            TodayLine(line, tuple(map(_timed, stored)), *names, row.colour, row.route_type)
        )
    return tuple(today)


def _pattern(row: Any, nodes: Nodes, mode: str) -> Pattern:
    visits = json.loads(row.node_calls)
    at_stops = json.loads(row.stop_calls)
    # Format 1 says only which hops follow the links, and those take the links' own times.
    if "link_ratios" in visits:
        ratios = visits["link_ratios"]
    else:
        ratios = [float(one and mode == "bus") for one in visits["inside"]]
    return Pattern(
        nodes=tuple(nodes.numbers("patterns_today", visits["nodes"])),
        hop_minutes=tuple(visits["hop_minutes"]),
        direction=row.direction,
        share=row.share,
        access=tuple(visits["access"]),
        beyond_minutes=row.beyond_minutes,
        outside_minutes=row.outside_minutes,
        link_ratios=tuple(ratios),
        stops=tuple(StopVisit(*visit) for visit in at_stops.get("calls", ())),
        runs_on=ThroughRun(*visits["runs_on"]) if visits.get("runs_on") else None,
    )


def _timed(row: Any) -> TimedPattern:
    visits = json.loads(row.stop_calls)
    return TimedPattern(
        path=Polyline.of(row.geometry),
        stop_ids=visits["stops"],
        minutes=np.array(visits["minutes"]),
        metres=np.array(visits["metres"]),
        access=visits["access"],
        headsign=row.headsign,
        wait_minutes=visits.get("waits", ()),
    )
