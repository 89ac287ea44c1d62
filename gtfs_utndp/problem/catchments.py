"""Who is near each stop, for the rules that protect today's riders."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from scipy.sparse import csr_array

from ..arrays import Floats
from .network import Hop, Line, Pattern, StopCall

NEAR_STOP_METRES = 400.0
FREQUENT_BUSES_PER_HOUR = 4.0 - 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Catchments:
    """Near means within `NEAR_STOP_METRES`, in a straight line."""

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
    """Where a designed line is likely to call on each link. The search goes by these."""
    draw: Callable[[Pattern], Sequence[StopCall]] | None
    """Where it really calls, once it is put on the streets. A delivered plan is checked by these."""

    def __getstate__(self) -> dict[str, Any]:
        """The streets stay behind: no other machine has to draw."""
        return vars(self) | {"draw": None}

    def likely_calls(self, line: Line, pattern: Pattern) -> Sequence[StopCall]:
        if line.from_feed:
            return pattern.stops
        stop_ids = (stop_id for hop in pairwise(pattern.nodes) for stop_id in self.link_stops.get(hop, ()))
        return [StopCall(stop_id, True, -1) for stop_id in stop_ids]

    def calls(self, line: Line, pattern: Pattern) -> Sequence[StopCall]:
        return self.draw(pattern) if self.draw and not line.from_feed else self.likely_calls(line, pattern)

    def numbers(self, stop_ids: Iterable[str]) -> list[int]:
        """Each once. Another city's stops are left out."""
        return sorted({self.stop_numbers[stop_id] for stop_id in stop_ids if stop_id in self.stop_numbers})
