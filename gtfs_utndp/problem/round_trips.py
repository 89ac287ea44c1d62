"""A line as a round trip: the way out and the way back, which need not mirror each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from .network import INBOUND, OUTBOUND, Hop, Line, Pattern

Nodes = tuple[int, ...]
End = tuple[int, int, int, int]
"""The link by which a bus arrives, then the link by which it leaves."""


@dataclass(frozen=True)
class RoundTrip:
    """A line's two main patterns, or its one loop.

    A loop's way back starts where it is furthest from its start.
    """

    patterns: tuple[Pattern, ...]
    out: Nodes
    back: Nodes

    @property
    def is_loop(self) -> bool:
        return len(self.patterns) == 1

    @property
    def is_mirrored(self) -> bool:
        return self.out == self.back[::-1]

    @property
    def ends(self) -> list[End]:
        """Where its bus turns.

        A loop has no end at its far point, since riders stay aboard there.
        """
        turns = [(self.back, self.out)]
        if not self.is_loop:
            turns.append((self.out, self.back))
        return [(arriving[-2], arriving[-1], leaving[0], leaving[1]) for arriving, leaving in turns]

    @cached_property
    def hops(self) -> frozenset[Hop]:
        return frozenset(hop for pattern in self.patterns for hop in pairwise(pattern.nodes))

    def slowness(self, link_minutes: Mapping[Hop, float]) -> float:
        """Give its running time over that of its links.

        It is never under 1, or a search would favour the lines that happen to have quick
        timetables.
        """
        own_minutes = 0.0
        usual_minutes = 0.0
        for pattern in self.patterns:
            for hop, minutes in zip(pairwise(pattern.nodes), pattern.hop_minutes, strict=True):
                own_minutes += minutes
                usual_minutes += link_minutes.get(hop, minutes)
        return own_minutes / usual_minutes if own_minutes > usual_minutes * (1 + 1e-9) else 1.0

    def runs(self, stretch: Nodes) -> bool:
        """Say whether one of its patterns visits these nodes in a row."""
        return any(
            pattern.nodes[start : start + len(stretch)] == stretch
            for pattern in self.patterns
            for start in range(len(pattern.nodes))
        )

    def nodes_apart(self, positions_m: Floats, metres: float) -> set[int]:
        """Find the nodes that are further than a distance from every node of the other way."""
        gaps = np.linalg.norm(
            positions_m[list(self.out), None] - positions_m[list(self.back)], axis=2
        )
        nearest = zip(self.out + self.back, [*gaps.min(axis=1), *gaps.min(axis=0)], strict=True)
        return {node for node, gap in nearest if gap > metres}


def round_trip_of(line: Line, positions_m: Floats | None) -> RoundTrip | None:
    """Pair a line's most frequent pattern with the most frequent the other way.

    None if it does not come back.
    """
    main = line.main_pattern
    if main.is_loop:
        if len(main.nodes) < 3:
            return None
        points = (
            np.zeros((len(main.nodes), 2)) if positions_m is None else positions_m[list(main.nodes)]
        )
        squared_distances = ((points[1:-1] - points[0]) ** 2).sum(axis=1)
        furthest = 1 + int(squared_distances.argmax())
        return RoundTrip((main,), main.nodes[: furthest + 1], main.nodes[furthest:])
    opposite = INBOUND if main.direction == OUTBOUND else OUTBOUND
    returning = [pattern for pattern in line.patterns if pattern.direction == opposite]
    if not returning:
        return None
    main_return = max(returning, key=lambda pattern: pattern.share)
    out, back = (main, main_return) if main.direction == OUTBOUND else (main_return, main)
    if min(len(out.nodes), len(back.nodes)) < 2:
        return None
    return RoundTrip((out, back), out.nodes, back.nodes)
