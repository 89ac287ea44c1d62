"""Another feed, read to be set beside a city's own."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.network import Network

from ..city.city import City
from ..city.timetable import Timetable
from ..city.walking import WALK_METRES
from ..common.build_log import BuildLog
from ..common.clock import parse_date
from ..common.geometry import box_of, not_one_place, overlap, widen
from ..common.text import existing
from ..readers.gtfs.service import FeedService, read_service
from .placed_patterns import lay_out_stops, place_patterns
from .today import at_own_times, make_lines, trace_pattern, with_through_runs
from .zone_points import inside_zones

SAME_STOP_METRES = 30.0


def _service_in(city: City, path: Path, date: str | None) -> FeedService:
    day = date or city.about.date
    return read_service(
        [path],
        parse_date(day) if day else None,
        city.about.window,
        BuildLog(),
        or_busiest=date is None,
    )


def read_timetable(city: City, path: Path, date: str | None) -> tuple[Timetable, list[str]]:
    """Read another feed's day, to set beside today's.

    Also give warnings of what would make that unfair.
    """
    other = _service_in(city, existing(path, "GTFS feed"), date).timetable
    today = city.timetable
    warnings = list[str]()
    extent = box_of(np.column_stack([other.stops.lon, other.stops.lat]))
    own = box_of(city.plane.degrees(city.centres))
    if not overlap(widen(extent, WALK_METRES), own):
        raise not_one_place({str(path): extent, city.about.name: own})
    if today is None:
        return other, warnings
    start, end = city.about.window
    before = today.departures.seconds
    after = other.departures.seconds
    if before.min() < start <= after.min() or after.max() < end <= before.max():
        warnings.append(
            f"{path.name} runs only in the window, and today's buses run beyond it, so the "
            "comparison favours today. Export with --periods today."
        )
    # A plan drawn elsewhere often holds the buses alone, and the trains run all the same.
    if (other.routes.mode == "bus").all():
        trains = today.only(
            today.departures[today.runs_on(today.routes.route_id[today.routes.mode != "bus"])]
        )
        other += trains.apart_from(other, "today:", ("stop_id", "route_id", "trip_id", "shape_id"))[
            0
        ]
    return other, warnings


def network_of_feed(city: City, path: Path, date: str | None) -> Network:
    """Put another feed's lines on the city's nodes, so that the headway model can score them."""
    if city.periods:
        raise InputError(
            f"{city.about.name} is a whole day, in which the model cannot score a feed. Use "
            "compare."
        )
    log = BuildLog()
    instance = city.instance
    service = _service_in(city, path, date)
    stops = lay_out_stops(service, city.plane)
    known = city.stops.stop_id
    points = stops[["x", "y"]].to_numpy()
    # A stop belongs to the node of the city's stop at that place; any other stop, to the nearest
    # node.
    gaps, nearest = cKDTree(city.centres).query(points)
    nodes = np.where((gaps <= WALK_METRES) & inside_zones(city.zones, points), nearest, -1)
    homes = pd.DataFrame(city.stop_points(known), index=known)
    gaps, nearest = cKDTree(homes.to_numpy()).query(points)
    same_id = np.hypot(*(homes.reindex(stops.index).to_numpy() - points).T) <= SAME_STOP_METRES
    for index in np.flatnonzero(gaps <= SAME_STOP_METRES):
        nodes[index] = city.node_of_stop.get(
            stops.index[index] if same_id[index] else known[nearest[index]], -1
        )
    if (nodes < 0).all():
        raise not_one_place(
            {
                str(path): box_of(stops[["lon", "lat"]].to_numpy()),
                city.about.name: box_of(city.plane.degrees(city.centres)),
            }
        )
    placed_patterns = place_patterns(service, stops, city.plane, log)
    node_of_stop = dict(zip(stops.index, nodes.tolist(), strict=True))
    patterns = [
        trace_pattern(placed, node_of_stop, city.centres, placed.mode) for placed in placed_patterns
    ]
    if city.timetable:
        # The rules that protect riders know only the city's stops, so each stop stands for the
        # nearest of those.
        stand_in = dict(
            zip(stops.index, np.where(same_id, stops.index, known[nearest]), strict=True)
        )
        patterns = [
            replace(
                at_own_times(pattern, instance.link_minutes),
                stops=tuple(
                    visit._replace(stop_id=stand_in[visit.stop_id]) for visit in pattern.stops
                ),
            )
            for pattern in with_through_runs(service, patterns)
        ]
    lines = make_lines(service, placed_patterns, patterns)
    # A plan drawn elsewhere often holds the buses alone, and the trains run all the same.
    if instance.today and all(line.mode == "bus" for line in lines):
        lines += [line for line in instance.today.lines if line.mode != "bus"]
    return instance.bind(Network(tuple(lines), path.name, interlined=True))
