"""Street times that agree with the feed.

Where the roads do not reach, the feed's shapes become streets.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints

from ..city.street_graph import StreetGraph
from ..common.build_log import BuildLog
from ..common.geometry import Polyline
from ..readers.osm.roads import Roads
from ..readers.osm.tags import ROAD_CLASSES
from .placed_patterns import PlacedPattern

# With no feed to go by: stops, signals and traffic make a bus this much slower than the speed
# limit.
USUAL_SLOWDOWN = 1.8
USUAL_MOTORWAY_SLOWDOWN = 1.2
# A bus that makes no stops loses time only to signals, turns and traffic.
DEADHEAD_SLOWDOWN = 1.4
BUS_STREET_RELUCTANCE = 0.8
SHAPE_STREET_RELUCTANCE = 1.0
NEIGHBOURS = 25
QUICKEST_SHARE = 0.03
LEAST_SLOWDOWN = 0.5
MINUTES_PER_METRE_AT_1_KPH = 0.06
# Buses go where they go, so in matching their hops the class of road counts for little.
MATCHING_RELUCTANCE_POWER = 0.3
# A hop's road is sought for so many minutes, and one more for each so many metres.
SEARCH_MINUTES, SEARCH_METRES_PER_MINUTE = 3, 120
# By whether a hop has a shape: the ratio, and the metres more, by which its road may be longer than
# it.
LONGEST_MATCH = {True: (1.25, 80), False: (2.2, 300)}


@dataclass
class _KerbHop:
    """The way between two kerbs that a bus stops at in turn."""

    points: Floats
    has_shape: bool
    trips: int = 0
    trip_minutes: float = 0.0


def timed_streets(
    roads: Roads,
    kerbs: pd.DataFrame,
    placed_patterns: Sequence[PlacedPattern],
    visited: Sequence[Sequence[int]],
    inside: Sequence[bool],
    log: BuildLog,
) -> tuple[pd.DataFrame, Ints]:
    """Give the timed streets for `StreetGraph`, and the numbers of those with buses today."""
    lines = roads.streets.geometry.to_numpy()
    streets = pd.DataFrame(
        {"geometry": lines, "name": roads.streets["name"], "from_kerb": -1, "to_kerb": -1}
    )
    streets["minutes"] = (
        shapely.length(lines) / roads.streets.speed_kph.to_numpy(float) * MINUTES_PER_METRE_AT_1_KPH
    )
    streets["reluctance"] = [ROAD_CLASSES[kind][1] for kind in roads.streets.road_class]
    hops = _hops(placed_patterns, visited, inside)
    road_minutes, feed_minutes, unmatched = _match(streets, roads, kerbs, hops)
    used = road_minutes > 0
    motorway = (roads.streets.road_class == "motorway").to_numpy()
    slowdown = np.where(motorway, USUAL_MOTORWAY_SLOWDOWN, USUAL_SLOWDOWN)
    deadhead_minutes = streets.minutes * np.minimum(slowdown, DEADHEAD_SLOWDOWN)
    middles = shapely.get_coordinates(shapely.centroid(lines))
    for kind in (motorway, ~motorway):
        known = np.flatnonzero(kind & used)
        if len(known):
            # A street with no bus is as slow as the streets round it that have one.
            _, near = cKDTree(middles[known]).query(
                middles[kind], k=[*range(1, min(NEIGHBOURS, len(known)) + 1)]
            )
            slowdown[kind] = np.maximum(
                feed_minutes[known[near]].sum(axis=1) / road_minutes[known[near]].sum(axis=1), 1
            )
    slowdown[used] = feed_minutes[used] / road_minutes[used]
    streets["minutes"] *= np.maximum(slowdown, LEAST_SLOWDOWN)
    if used.any():
        # The search would seek out any road that is timed as quicker than today's buses ever run.
        lengths = shapely.length(lines)
        paces = streets.minutes.to_numpy()[used] / np.maximum(lengths[used], 1e-3)
        quickest = np.quantile(
            paces, QUICKEST_SHARE, weights=lengths[used] + 1e-3, method="inverted_cdf"
        )
        streets["minutes"] = np.maximum(streets.minutes, quickest * lengths)
    streets.loc[used, "reluctance"] = BUS_STREET_RELUCTANCE
    if used.any():
        log.note(
            "read",
            f"Today's buses take {feed_minutes.sum() / road_minutes.sum():.2f} times as long as "
            "the speed limits give; other streets are timed like their neighbours.",
        )
    if unmatched:
        log.note(
            "repaired",
            f"{len(unmatched):,} of {len(hops):,} hops between stops have no road, and follow the "
            "feed's shapes or run straight.",
        )
    shaped = pd.DataFrame(
        [
            (
                shapely.LineString(hops[ends].points),
                "",
                *ends,
                hops[ends].trip_minutes / hops[ends].trips,
                SHAPE_STREET_RELUCTANCE,
            )
            for ends in unmatched
        ],
        columns=streets.columns,
    )
    joined = pd.concat(
        [part for part in (streets, shaped) if len(part)] or [streets], ignore_index=True
    )
    joined["deadhead_minutes"] = np.minimum(deadhead_minutes, streets.minutes).astype(float)
    kinds = {"from_kerb": int, "to_kerb": int, "minutes": float, "reluctance": float}
    return joined.astype(kinds), np.flatnonzero(used)


def _hops(
    placed_patterns: Sequence[PlacedPattern],
    visited: Sequence[Sequence[int]],
    inside: Sequence[bool],
) -> dict[tuple[int, int], _KerbHop]:
    hops: dict[tuple[int, int], _KerbHop] = {}
    for placed, kerbs in zip(placed_patterns, visited, strict=True):
        for index, (start, end) in enumerate(pairwise(kerbs)):
            if start != end and (inside[start] or inside[end]):
                if (start, end) not in hops:
                    hops[start, end] = _KerbHop(
                        placed.path.between(*placed.metres[index : index + 2]), placed.has_shape
                    )
                hops[start, end].trips += placed.departures
                hops[start, end].trip_minutes += placed.departures * float(
                    np.diff(placed.running_minutes[index : index + 2])[0]
                )
    return hops


def _match(
    streets: pd.DataFrame, roads: Roads, kerbs: pd.DataFrame, hops: dict[tuple[int, int], _KerbHop]
) -> tuple[Floats, Floats, list[tuple[int, int]]]:
    """Find the road of each hop.

    Give, by street, the minutes that today's trips spend on it at the speed limit and by the feed;
    and then the hops that have no road.
    """
    road_minutes, feed_minutes = np.zeros((2, len(streets)))
    if streets.empty:
        return road_minutes, feed_minutes, list(hops)

    graph = StreetGraph(
        streets.assign(reluctance=streets.reluctance**MATCHING_RELUCTANCE_POWER),
        np.array(roads.turns, int).reshape(-1, 2),
        kerbs,
    )
    ends_from = defaultdict(list)
    unmatched = []
    for start, end in hops:
        ends_from[start].append(end)
    for start, ends in ends_from.items():
        lengths = [Polyline(hops[start, end].points).length for end in ends]
        search = graph.drives_from(
            [start], SEARCH_MINUTES + max(lengths) / SEARCH_METRES_PER_MINUTE
        )
        for end, length in zip(ends, lengths, strict=True):
            hop = hops[start, end]
            arcs = graph.arcs(search.states(end)) if np.isfinite(search.costs[end]) else []
            ratio, slack_metres = LONGEST_MATCH[hop.has_shape]
            if not arcs or graph.metres[arcs].sum() > ratio * length + slack_metres:
                unmatched.append((start, end))
                continue
            minutes = graph.minutes[arcs] + 1e-9
            np.add.at(road_minutes, graph.street[arcs], hop.trips * minutes)
            np.add.at(feed_minutes, graph.street[arcs], hop.trip_minutes * minutes / minutes.sum())
    return road_minutes, feed_minutes, unmatched
