"""Who is near each stop, for the rules that protect today's riders."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from scipy.sparse import csr_array

from ..arrays import Floats
from .network import Hop, Line, Pattern, StopVisit

NEAR_STOP_METRES = 400.0
FREQUENT_BUSES_PER_HOUR = 4.0 - 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Catchments:
    """The stops and the homes within `NEAR_STOP_METRES` of each stop, in a straight line."""

    stop_numbers: Mapping[str, int]
    stop_positions_m: Floats
    stops_near: csr_array
    """By stop and stop."""
    people_near: csr_array
    """By stop and home."""
    people: Floats
    """By home."""
    counted_boardings: Floats | None = None
    """By stop, where there are counts."""
    link_stops: Mapping[Hop, Sequence[str]]
    """Where a designed line is likely to stop on each link. The search goes by these."""
    draw: Callable[[Pattern], Sequence[StopVisit]] | None
    """Where it really stops, once it is put on the streets.

    A delivered plan is checked by these.
    """

    def __getstate__(self) -> dict[str, Any]:
        """The streets stay behind: no other machine has to draw."""
        return vars(self) | {"draw": None}

    def likely_visits(self, line: Line, pattern: Pattern) -> Sequence[StopVisit]:
        """List a pattern's stops, guessing those of a designed line from its links."""
        if not line.is_designed:
            return pattern.stops
        stop_ids = (
            stop_id for hop in pairwise(pattern.nodes) for stop_id in self.link_stops.get(hop, ())
        )
        return [StopVisit(stop_id, True, -1) for stop_id in stop_ids]

    def visits(self, line: Line, pattern: Pattern) -> Sequence[StopVisit]:
        """List a pattern's stops, drawing a designed line on the streets if the map is at hand."""
        if self.draw and line.is_designed:
            return self.draw(pattern)
        return self.likely_visits(line, pattern)

    def numbers(self, stop_ids: Iterable[str]) -> list[int]:
        """Give the numbers of some stops, each once and in order.

        Another city's stops are left out.
        """
        return sorted(
            {self.stop_numbers[stop_id] for stop_id in stop_ids if stop_id in self.stop_numbers}
        )
