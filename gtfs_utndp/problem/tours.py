"""A line as a round trip: the way out and the way back, which need not mirror each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from .network import LOOP, Hop, Line, Pattern

Nodes = tuple[int, ...]
End = tuple[int, int, int, int]
"""The link by which a bus arrives, then the link by which it leaves."""


@dataclass(frozen=True)
class Tour:
    """Two patterns; or one loop, whose way back starts where it is furthest from its start."""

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
        """A loop has no end at its far point: riders stay aboard."""
        ways = [(self.back, self.out), (self.out, self.back)][: len(self.patterns)]
        return [(before[-2], before[-1], after[0], after[1]) for before, after in ways]

    @cached_property
    def hops(self) -> frozenset[Hop]:
        return frozenset(hop for pattern in self.patterns for hop in pairwise(pattern.nodes))

    def slowness(self, link_minutes: Mapping[Hop, float]) -> float:
        """Its time over its links'. Never under 1: a search would keep only the lines with quick timetables."""
        own = usual = 0.0
        for pattern in self.patterns:
            for hop, minutes in zip(pairwise(pattern.nodes), pattern.hop_minutes, strict=True):
                own, usual = own + minutes, usual + link_minutes.get(hop, minutes)
        return own / usual if own > usual * (1 + 1e-9) else 1.0

    def runs(self, stretch: Nodes) -> bool:
        return any(
            pattern.nodes[start : start + len(stretch)] == stretch
            for pattern in self.patterns
            for start in range(len(pattern.nodes))
        )

    def nodes_apart(self, positions_m: Floats, metres: float) -> set[int]:
        """Those that are over a distance from every node of the other way."""
        gaps = np.linalg.norm(positions_m[list(self.out), None] - positions_m[list(self.back)], axis=2)
        nearest = zip(self.out + self.back, [*gaps.min(axis=1), *gaps.min(axis=0)], strict=True)
        return {node for node, gap in nearest if gap > metres}


def tour_of(line: Line, positions_m: Floats | None) -> Tour | None:
    """The most frequent pattern, and the most frequent the other way. None if a line does not come back."""
    main = line.main_pattern
    if main.direction == LOOP:
        if len(main.nodes) < 3:
            return None
        points = np.zeros((len(main.nodes), 2)) if positions_m is None else positions_m[list(main.nodes)]
        far = 1 + int(((points[1:-1] - points[0]) ** 2).sum(axis=1).argmax())
        return Tour((main,), main.nodes[: far + 1], main.nodes[far:])
    returning = [pattern for pattern in line.patterns if pattern.direction == 1 - main.direction]
    pair = sorted([main, max(returning, key=lambda one: one.share, default=main)], key=lambda one: one.direction)
    if not returning or min(len(pattern.nodes) for pattern in pair) < 2:
        return None
    return Tour(tuple(pair), pair[0].nodes, pair[1].nodes)
