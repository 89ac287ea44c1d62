"""The trade-off between the operator's cost and the passengers'."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import moocore
import numpy as np

from ...evaluation.measures import Evaluation

T = TypeVar("T")


def non_dominated(items: Iterable[T], costs: Callable[[T], tuple[float, float]]) -> list[T]:
    """Keep the items that no other beats on both costs, in order of their first cost."""
    ordered = sorted(items, key=costs)
    if not ordered:
        return []
    kept = moocore.is_nondominated(np.array([costs(item) for item in ordered], float))
    return [item for item, keep in zip(ordered, kept, strict=True) if keep]


def by_importance(front: Sequence[T], costs: Callable[[T], tuple[float, float]]) -> list[T]:
    """Reorder a front: its ends first, and last the points that add least hypervolume."""
    points = np.array([costs(item) for item in front])
    kept = list(range(len(front)))
    dropped = []
    while len(kept) > 2:
        steps = np.diff(points[kept], axis=0)
        own_areas = -steps[:-1, 1] * steps[1:, 0]
        dropped.append(kept.pop(1 + int(np.argmin(own_areas))))
    return [front[index] for index in kept + dropped[::-1]]


def knee(points: Sequence[tuple[float, float]]) -> int:
    """Find the index of the point that lies furthest below the chord between a front's ends."""
    if len(points) < 3:
        return len(points) - 1
    costs = np.array(points, float)
    return int(np.argmin(((costs - costs.min(axis=0)) / np.ptp(costs, axis=0)).sum(axis=1)))


def front_costs(scored: Evaluation, *, by_minutes: bool) -> tuple[float, float]:
    """Give a network's cost to the operator, and then its cost to passengers."""
    return scored.route_minutes if by_minutes else scored.fleet, scored.objective_value
