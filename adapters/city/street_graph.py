"""Driving between kerbs, by one-way streets and allowed turns.

A bus never turns round in the street.

A kerb is a stop on one direction of a street. The graph's states are the kerbs, then the streets'
starts. An arc covers part of a street, and ends at the next kerb or at the start of a street that
may follow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gtfs_utndp.arrays import Floats, Ints

from ..common.geometry import Polyline, bearing, turn

# What a right-angled turn costs, in minutes. It keeps a path from stepping through a grid.
TURN_MINUTES = 0.25
# What it costs to stop at a kerb that lies aside from its node's centre.
MINUTES_PER_METRE_OFF_CENTRE = 0.002


@dataclass(frozen=True, eq=False)
class Drives:
    """The cheapest drives from some kerbs."""

    costs: Floats
    previous: Ints

    def states(self, target: int) -> list[int]:
        """List the states of the cheapest drive to one of them."""
        states = [target]
        origin = len(self.previous) - 1
        while (state := self.previous.item(states[-1])) != origin:
            states.append(state)
        return states[::-1]


def cheapest_drives(
    graph: csr_array, kerbs: Sequence[int] | Ints, paid: Floats, limit: float = np.inf
) -> Drives:
    """Search a graph from some kerbs, at each of which a cost has been `paid` already.

    The graph's last state must have no arcs. It becomes an origin, with an arc to each kerb.
    """
    bounds = graph.indptr.copy()
    bounds[-1] += len(kerbs)
    arc_costs = np.append(graph.data, paid + 1e-9)
    heads = np.append(graph.indices, np.asarray(kerbs, np.int32))
    with_origin = csr_array((arc_costs, heads, bounds), graph.shape)
    origin = graph.shape[0] - 1
    return Drives(*dijkstra(with_origin, indices=origin, limit=limit, return_predecessors=True))


class StreetGraph:
    """The streets as a graph on which to drive.

    `streets` has the columns geometry, minutes, reluctance, from_kerb and to_kerb. The last two are
    -1, unless the street comes from a feed's shape and so runs from kerb to kerb. `kerbs` has
    street, which is -1 on no road, and offset_m.
    """

    def __init__(self, streets: pd.DataFrame, turns: Ints, kerbs: pd.DataFrame) -> None:
        self.kerb_count = len(kerbs)
        lines = streets.geometry.to_numpy()
        self.path_of = cache(lambda street: Polyline.of(lines[street]))
        lengths = np.maximum(shapely.length(lines), 1e-3)
        arcs = np.array(_arcs(streets, lengths, turns, kerbs), float).reshape(-1, 6)
        tails, heads, self.street, onto = (arcs[:, column].astype(np.int32) for column in range(4))
        self.start_m = arcs[:, 4]
        self.end_m = arcs[:, 5]
        self.metres = self.end_m - self.start_m
        self.minutes = streets.minutes.to_numpy()[self.street] * self.metres / lengths[self.street]
        entry, leaving, bend = _bearings(lines)
        corner = np.where(onto >= 0, turn(leaving[self.street], entry[onto]), 0)
        self.winding = bend[self.street] * self.metres / lengths[self.street] + corner
        right_angles = corner / (np.pi / 2)
        driving = self.minutes * streets.reluctance.to_numpy()[self.street]
        costs = driving + TURN_MINUTES * right_angles**2
        self.junction = np.append(-1 - np.arange(len(kerbs)), _junctions(lines))
        self.arc_between = {
            (int(tails[arc]), int(heads[arc])): int(arc)
            for arc in np.argsort(-costs, kind="stable")
        }
        kept = list(self.arc_between.values())
        self.size = len(self.junction) + 1
        self.graph = csr_array(
            (costs[kept] + 1e-6, (tails[kept], heads[kept])), (self.size, self.size)
        )

    def drives_from(
        self, kerbs: Sequence[int] | Ints, limit: float, head_starts: Floats | None = None
    ) -> Drives:
        """Search from whichever kerb is best.

        `head_starts` are costs already paid, and count against the limit.
        """
        paid = np.zeros(len(kerbs)) if head_starts is None else head_starts
        return cheapest_drives(self.graph, kerbs, paid, limit)

    def arcs(self, states: Sequence[int]) -> list[int]:
        return [self.arc_between[step] for step in pairwise(states)]

    def points(self, arcs: Sequence[int]) -> list[Floats]:
        """Give the points of each arc."""
        return [
            self.path_of(self.street[arc]).between(self.start_m[arc], self.end_m[arc])
            for arc in arcs
        ]


def _arcs(
    streets: pd.DataFrame, lengths: Floats, turns: Ints, kerbs: pd.DataFrame
) -> list[tuple[float, ...]]:
    """List the arcs.

    Each has a tail, a head, a street, the street that it turns into or -1, and a start and an end.
    """
    first_street = len(kerbs)
    kerbs_on = defaultdict(list)
    onward = defaultdict(list)
    for kerb, (street, offset) in enumerate(
        zip(kerbs.street.tolist(), kerbs.offset_m.tolist(), strict=True)
    ):
        kerbs_on[street].append((offset, kerb))
    for street, onto in turns.tolist():
        onward[street].append(onto)
    arcs: list[tuple[float, ...]] = []
    for street, (length, tail, head) in enumerate(
        zip(lengths.tolist(), streets.from_kerb, streets.to_kerb, strict=True)
    ):
        if tail >= 0:
            arcs.append((tail, head, street, -1, 0.0, length))
            continue
        state = first_street + street
        start_m = 0.0
        for offset, kerb in sorted(kerbs_on[street]):
            arcs.append((state, kerb, street, -1, start_m, offset))
            state = kerb
            start_m = offset
        arcs += [
            (state, first_street + onto, street, onto, start_m, length) for onto in onward[street]
        ]
    return arcs


def _bearings(lines: Floats) -> tuple[Floats, Floats, Floats]:
    """Give each line's first and last bearing, and how far it bends between them, anticlockwise."""
    points, owners = shapely.get_coordinates(lines, return_index=True)
    steps = np.diff(points, axis=0)
    real = (owners[:-1] == owners[1:]) & steps.any(axis=1)
    angles = bearing(steps[real])
    owners = owners[:-1][real]
    entry, leaving = np.zeros((2, len(lines)))
    entry[owners[::-1]] = angles[::-1]
    leaving[owners] = angles
    bends = np.where(owners[:-1] == owners[1:], turn(angles[:-1], angles[1:]), 0.0)
    return entry, leaving, np.bincount(owners[1:], bends, len(lines)).astype(float)


def _junctions(lines: Floats) -> Ints:
    """Number the points at which streets start, so that those from one junction share one."""
    starts = shapely.get_coordinates(shapely.get_point(lines, 0)).round(2)
    return np.asarray(np.unique(starts, axis=0, return_inverse=True)[1])
