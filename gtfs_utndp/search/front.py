"""The trade-off between the operator's cost and the passengers'."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import moocore
import numpy as np

T = TypeVar("T")


def non_dominated(items: Iterable[T], costs: Callable[[T], tuple[float, float]]) -> list[T]:
    """Those that no other beats on both costs, by rising first cost."""
    ordered = sorted(items, key=costs)
    if not ordered:
        return []
    kept = moocore.is_nondominated(np.array([costs(item) for item in ordered], float))
    return [item for item, keep in zip(ordered, kept, strict=True) if keep]


def knee(points: Sequence[tuple[float, float]]) -> int:
    """The index of the point furthest below the chord between a front's ends."""
    if len(points) < 3:
        return len(points) - 1
    costs = np.array(points, float)
    return int(np.argmin(((costs - costs.min(axis=0)) / np.ptp(costs, axis=0)).sum(axis=1)))
