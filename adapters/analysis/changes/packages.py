"""Finding the changes to lines that need each other, and so must be voted on together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import networkx as nx
import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Flags
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES
from gtfs_utndp.problem.day import Trips
from gtfs_utndp.problem.network import Line
from gtfs_utndp.timetabling.recovery import todays_links

from ...scenarios.changes.change_list import ChangedLines
from .year import YearCounter

# One line takes over from another if, without it, this many of the other's stops would have no bus
# within a walk.
LEAST_STOPS_TAKEN_OVER = 3
# Each change is measured three times. Beyond so many, those that move fewest hours are one change.
MOST_PACKAGES = 40
Pair = tuple[str, str]


def packages_of(counter: YearCounter, changed: ChangedLines) -> list[list[str]]:
    """Group the names of a plan's changed lines, which have their services.

    Two lines are in one package if one takes over stops that the other leaves, or if riders stay
    aboard between them and they have moved in step.
    """
    graph = nx.empty_graph(changed)
    graph.add_edges_from(_takeovers(counter, changed))
    graph.add_edges_from(_moved_in_step(counter, changed))
    packages = [[name for name in changed if name in own] for own in nx.connected_components(graph)]
    if len(packages) <= MOST_PACKAGES:
        return packages

    def hours_moved(package: list[str]) -> float:
        pairs = ((counter.context.lines_today.get(name), changed[name]) for name in package)
        seconds = [
            [counter.trips_of(one).seconds.sum() if one else 0 for one in pair] for pair in pairs
        ]
        return float(np.abs(np.diff(seconds)).sum() / 3600)

    packages.sort(key=hours_moved, reverse=True)
    return [*packages[: MOST_PACKAGES - 1], list(chain(*packages[MOST_PACKAGES - 1 :]))]


def _takeovers(counter: YearCounter, changed: ChangedLines) -> Iterator[Pair]:
    city = counter.city
    today = counter.context.lines_today

    def stop_ids(line: Line | None) -> set[str]:
        patterns = city.street_router.patterns_of(line) if line else ()
        return {stop_id for pattern in patterns for stop_id in pattern.stop_ids}

    def is_near(own: Sequence[str], others: set[str]) -> Flags:
        metres = cKDTree(city.stop_points(others)).query(city.stop_points(own))[0]
        return np.asarray(metres <= NEAR_STOP_METRES)

    stops_today = {name: stop_ids(line) for name, line in today.items()}
    planned = {name: stop_ids(line) for name, line in changed.items()}
    for name in changed.keys() & today.keys():
        if not (left := sorted(stops_today[name] - planned[name])):
            continue
        served_alone = planned[name].union(
            *(own for one, own in stops_today.items() if one != name)
        )
        is_stranded = ~is_near(left, served_alone)
        for other, own in planned.items():
            if np.count_nonzero(is_stranded & is_near(left, own)) >= LEAST_STOPS_TAKEN_OVER:
                yield name, other


def _moved_in_step(counter: YearCounter, changed: ChangedLines) -> Iterator[Pair]:
    today = counter.context.periods.day.today
    lines: Mapping[str, Line] = {name: line for name, line in changed.items() if line}
    parts = list(map(counter.trips_of, lines.values()))
    trips = Trips.joined(parts)
    names = np.repeat(list(lines), [len(part) for part in parts])
    following, stays_aboard = todays_links(today, trips)
    rows = np.flatnonzero(stays_aboard)
    rows = rows[trips.start[rows] != today.trips.start[trips.source[rows]]]
    yield from zip(names[rows].tolist(), names[following[rows]].tolist(), strict=True)
