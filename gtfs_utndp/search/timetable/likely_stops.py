"""A quick guess at where a designed pattern will stop.

Putting a pattern on the streets takes longer than judging it, and needs the map. So a move works
with this guess, and only the changes that are accepted are really drawn.
"""

from __future__ import annotations

import numpy as np

from ...problem.day import USUAL_WINDING, PatternGeometry
from ...problem.instance import Instance
from ...problem.network import ALIGHT, BOTH, Pattern
from ...problem.study_area import StudyArea

NO_NODE = -1


class LikelyStops:
    """Guesses a pattern's stops, without drawing it on the streets.

    At each node it stops as today's buses do that make the same turn, or else at its links' usual
    stops.
    """

    def __init__(self, instance: Instance, area: StudyArea) -> None:
        assert instance.catchments is not None
        assert instance.day is not None
        self.area = area
        self.arrival_only = instance.day.today.arrival_only_stop_ids
        self.link_stops = instance.catchments.link_stops
        self.at_turn: dict[tuple[int, int, int], list[str]] = {}
        self.any_stop = {
            int(area.stop_nodes[number]): stop_id for stop_id, number in area.stop_numbers.items()
        }
        buses = [line for line in instance.lines_today if line.mode == "bus"]
        for pattern in (pattern for line in buses for pattern in line.patterns):
            nodes = (NO_NODE, *pattern.nodes, NO_NODE)
            visits: dict[int, list[str]] = {}
            for call in pattern.stops:
                visits.setdefault(call.node_call, []).append(call.stop_id)
            for place, node in enumerate(pattern.nodes):
                turn = (nodes[place], node, nodes[place + 2])
                self.at_turn[turn] = max(self.at_turn.get(turn, []), visits.get(place, []), key=len)

    def _visit(self, before: int, node: int, after: int) -> list[str]:
        """List the stops at a node, and those passed on the way to the next."""
        if known := self.at_turn.get((before, node, after)):
            return known
        arriving = [
            one for one in self.link_stops.get((before, node), ()) if self._node_of(one) == node
        ]
        leaving = [
            one for one in self.link_stops.get((node, after), ()) if self._node_of(one) != after
        ]
        return list(dict.fromkeys(arriving + leaving)) or [self.any_stop[node]]

    def _node_of(self, stop_id: str) -> int:
        return int(self.area.stop_nodes[self.area.stop_numbers[stop_id]])

    def geometry(self, pattern: Pattern) -> PatternGeometry:
        """Guess a pattern's stops, and how far through its run it reaches each."""
        nodes = (NO_NODE, *pattern.nodes, NO_NODE)
        visits = [self._visit(*nodes[place : place + 3]) for place in range(len(pattern.nodes))]
        stop_ids = [stop_id for visit in visits for stop_id in visit]
        positions = self.area.stop_positions_m[
            [self.area.stop_numbers[stop_id] for stop_id in stop_ids]
        ]
        metres = np.append(0, np.cumsum(np.hypot(*np.diff(positions, axis=0).T) + 1))
        sizes = np.array([len(visit) for visit in visits])
        node_metres = (metres[np.cumsum(sizes) - sizes] + metres[np.cumsum(sizes) - 1]) / 2
        node_metres[[0, -1]] = metres[[0, -1]]
        minutes = np.interp(metres, node_metres, np.cumsum([0, *pattern.hop_minutes]))
        return PatternGeometry(
            km=USUAL_WINDING * metres[-1] / 1000,
            ends_m=positions[[0, -1]],
            stop_ids=stop_ids,
            access=[BOTH, *(ALIGHT if one in self.arrival_only else BOTH for one in stop_ids[1:])],
            time_shares=minutes / minutes[-1],
        )
