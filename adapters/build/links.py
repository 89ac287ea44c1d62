"""The links between neighbouring nodes, the turns between them, and the terminals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.problem.network import Hop

from ..city.street_graph import MINUTES_PER_METRE_OFF_CENTRE, Drives, StreetGraph
from ..city.street_router import EXPRESS_SPACINGS, SEARCH_METRES_PER_MINUTE, SEARCH_MINUTES
from ..common.geometry import turn

# A drive that has turned through more than this has gone round something.
MAX_WINDING = np.radians(215)
TURN_ROUND_METRES = 1200.0
# Where today's lines end, buses can turn whatever the map says. Elsewhere, with no loop on it, they
# go a long way.
USUAL_TURN_MINUTES = 3.0
LONGEST_TURN_MINUTES = 15.0
TURN_SEARCH_MINUTES = 25
OPPOSITE_WAY = np.radians(130)
# A few metres between two kerbs say nothing of the pace, so a stretch at a usual one is mixed in.
USUAL_MINUTES, USUAL_METRES = 0.15, 50
# A link is direct, and a drive on from another link is, within a ratio and so many metres more.
LINK_DETOUR, LINK_SLACK_METRES = 1.7, 150
TURN_DETOUR, TURN_SLACK_METRES = 1.15, 200


@dataclass(frozen=True, eq=False)
class Drive:
    """From a kerb of one node to a kerb of the next. Its measures are from centre to centre."""

    states: list[int]
    arcs: list[int]
    metres: float
    minutes: float
    cost: float


class Linker:
    """Finds the drives between nodes.

    `kerbs` has, beside the graph's columns, node (-1 for none), x, y and bearing.
    """

    def __init__(self, graph: StreetGraph, kerbs: pd.DataFrame, centres: Floats) -> None:
        self.graph = graph
        self.centres = centres
        self.node_of = kerbs.node.to_numpy()
        self.kerbs_of = kerbs.groupby("node").indices
        self.bearing = kerbs.bearing.to_numpy(float)
        aside = kerbs[["x", "y"]].to_numpy(float) - centres[self.node_of]
        self.past_centre = aside[:, 0] * np.cos(self.bearing) + aside[:, 1] * np.sin(self.bearing)
        # A street that only brushes a node serves it less well than one through its middle.
        squared_metres = np.maximum((aside**2).sum(axis=1) - self.past_centre**2, 0)
        self.off_centre = MINUTES_PER_METRE_OFF_CENTRE * np.sqrt(squared_metres)

    def _straight(self, start: int, end: int) -> float:
        return float(np.hypot(*(self.centres[end] - self.centres[start])))

    def neighbours(self) -> set[Hop]:
        """Find the pairs of nodes between which a bus can drive without passing a third."""
        graph = self.graph.graph
        kerbs = np.flatnonzero(self.node_of >= 0)
        owners = np.append(self.node_of, -1)

        def nearest_node(arcs: csr_array) -> Ints:
            _, _, sources = dijkstra(arcs, indices=kerbs, min_only=True, return_predecessors=True)
            return np.asarray(owners[np.maximum(sources, -1)])

        behind = nearest_node(graph)
        ahead = nearest_node(graph.T.tocsr())
        tails, heads = graph.nonzero()
        pairs = np.unique(np.column_stack([behind[tails], ahead[heads]]), axis=0)
        return {
            (start, end) for start, end in pairs.tolist() if start != end and min(start, end) >= 0
        }

    def _drive(self, search: Drives, target: int) -> Drive | None:
        if not np.isfinite(search.costs[target]):
            return None
        states = search.states(target)
        arcs = self.graph.arcs(states)
        driven = float(self.graph.metres[arcs].sum())
        minutes = float(self.graph.minutes[arcs].sum())
        straight = self._straight(self.node_of[states[0]], self.node_of[target])
        metres = max(driven + self.past_centre[states[0]] - self.past_centre[target], straight)
        pace = (minutes + USUAL_MINUTES) / (driven + USUAL_METRES)
        return Drive(states, arcs, metres, metres * pace, float(search.costs[target]))

    def drives(self, today: Set[Hop]) -> dict[Hop, Drive]:
        """Find the drive of each link, in each direction.

        A pair that no bus runs today must be direct both ways.
        """
        wanted = defaultdict(list)
        for start, end in sorted(
            {way for hop in self.neighbours() | today for way in (hop, hop[::-1])}
        ):
            if start in self.kerbs_of and end in self.kerbs_of:
                wanted[start].append(end)
        found = {}
        for start, ends in wanted.items():
            kerbs = self.kerbs_of[start]
            furthest_metres = max(self._straight(start, end) for end in ends)
            limit = SEARCH_MINUTES + furthest_metres / SEARCH_METRES_PER_MINUTE
            search = self.graph.drives_from(kerbs, limit, self.off_centre[kerbs])
            for end in ends:
                targets = self.kerbs_of[end]
                drive = self._drive(
                    search,
                    int(targets[np.argmin(search.costs[targets] + self.off_centre[targets])]),
                )
                if drive and ((start, end) in today or self._is_direct(drive, start, end)):
                    found[start, end] = drive

        def skips_a_node(hop: Hop) -> bool:
            passed = {
                self.node_of[state] for state in found[hop].states if state < self.graph.kerb_count
            }
            return bool(passed - {*hop, -1})

        def is_kept(hop: Hop) -> bool:
            back = hop[::-1]
            if hop in today or back not in found:
                return hop in today
            return back in today or not (skips_a_node(hop) and skips_a_node(back))

        return {hop: drive for hop, drive in found.items() if is_kept(hop)}

    def _is_direct(self, drive: Drive, start: int, end: int) -> bool:
        longest_metres = LINK_DETOUR * self._straight(start, end) + LINK_SLACK_METRES
        return drive.metres <= longest_metres and not self._goes_round(drive.arcs)

    def _goes_round(self, arcs: list[int]) -> bool:
        return bool(np.ptp(np.cumsum([0.0, *self.graph.winding[arcs]])) > MAX_WINDING)

    def banned_turns(
        self, drives: Mapping[Hop, Drive], today: Set[tuple[int, int, int]]
    ) -> list[tuple[int, int, int]]:
        """List the turns that a bus cannot make.

        A turn is open if a bus that ends one link can go straight on to where the next one ends. So
        any chain of open turns can be driven, with no circling to touch a node.
        """
        onward = defaultdict(list)
        arriving = defaultdict(list)
        for (start, end), link in drives.items():
            onward[start].append(end)
            arriving[link.states[-1]].append(start)
        banned = []
        for kerb, origins in arriving.items():
            node = int(self.node_of[kerb])
            longest = max((drives[node, end].cost for end in onward[node]), default=0.0)
            search = self.graph.drives_from([kerb], 4 + 1.5 * longest)
            for end in onward[node]:
                link = drives[node, end]
                drive = self._drive(search, link.states[-1])
                direct = (
                    drive is not None
                    and drive.metres <= TURN_DETOUR * link.metres + TURN_SLACK_METRES
                )
                banned += [
                    (origin, node, end)
                    for origin in origins
                    if origin != end
                    and (origin, node, end) not in today
                    and not (direct and drive and self._flows(drives[origin, node], drive))
                ]
        return sorted(banned)

    def _flows(self, first: Drive, second: Drive) -> bool:
        """Say whether two drives in turn pass no junction twice, and go round nothing."""
        junctions = self.graph.junction[first.states + second.states[1:]]
        repeats_junction = len(set(junctions.tolist())) < len(junctions)
        return not repeats_junction and not self._goes_round(first.arcs + second.arcs)

    def can_turn_round(self) -> set[int]:
        """Find the nodes where a bus can turn round.

        That takes a short drive, round a block or a roundabout, that ends facing the other way.
        """
        metres = {
            node: min(self._turn_round_metres(kerbs), default=np.inf)
            for node, kerbs in self.kerbs_of.items()
            if node >= 0
        }
        possible = [length for length in metres.values() if np.isfinite(length)]
        # Where all blocks are large, the smaller ones have to do.
        limit = max(TURN_ROUND_METRES, 1.1 * float(np.quantile(possible, 0.25))) if possible else 0
        return {int(node) for node, length in metres.items() if length <= limit}

    def turn_minutes(self, drives: Mapping[Hop, Drive], ends_today: Set[int]) -> dict[Hop, float]:
        """Time, for each link, the drive from its end to the start of the link back."""
        arriving = defaultdict(list)
        minutes = {}
        for hop, drive in drives.items():
            if hop[::-1] in drives:
                arriving[drive.states[-1]].append(hop)
        for kerb, hops in arriving.items():
            search = self.graph.drives_from([kerb], TURN_SEARCH_MINUTES)
            for start, end in hops:
                back = drives[end, start].states[0]
                most = USUAL_TURN_MINUTES if end in ends_today else LONGEST_TURN_MINUTES
                if np.isfinite(search.costs[back]):
                    arcs = self.graph.arcs(search.states(back))
                else:
                    arcs = None
                minutes[start, end] = (
                    most if arcs is None else min(float(self.graph.minutes[arcs].sum()), most)
                )
        return minutes

    def likely_visits(self, drive: Drive, is_new: Flags, spacing_metres: float) -> list[int]:
        """List the kerbs at which `StreetRouter` would stop, if a line were this one link."""
        kerbs = [
            state
            for state in drive.states
            if state < self.graph.kerb_count and self.node_of[state] >= 0
        ]
        ends = {self.node_of[kerbs[0]], self.node_of[kerbs[-1]]}
        express = drive.metres > EXPRESS_SPACINGS * spacing_metres
        existing = [
            kerb
            for kerb in kerbs
            if not is_new[kerb] and (self.node_of[kerb] in ends or not express)
        ]
        return existing + [
            kerb
            for kerb in (kerbs[0], kerbs[-1])
            if self.node_of[kerb] not in self.node_of[existing]
        ]

    def _turn_round_metres(self, kerbs: np.ndarray) -> Iterable[float]:
        """Yield the drives from a node's kerbs to those that face them.

        It stops once one is short enough.
        """
        for kerb in kerbs:
            facing = kerbs[np.abs(turn(self.bearing[kerb], self.bearing[kerbs])) > OPPOSITE_WAY]
            if len(facing):
                search = self.graph.drives_from([kerb], TURN_SEARCH_MINUTES)
                target = int(facing[np.argmin(search.costs[facing])])
                if np.isfinite(search.costs[target]):
                    length = float(self.graph.metres[self.graph.arcs(search.states(target))].sum())
                    yield length
                    if length <= TURN_ROUND_METRES:
                        return
