"""One interface over the passenger models.

A `Workspace` holds a model's kernels by their addresses, so whatever scores is compiled once for
all models.
"""

from __future__ import annotations

from math import inf
from typing import Any

from ..._jit.bound import Bound, call
from ..._jit.bundle import Bundle
from ..._jit.decorators import inline, kernel
from ...arrays import Floats
from ...problem.instance import Instance
from ...problem.model import Model
from .baaj import direct as baaj
from .door_to_door import labels as door_to_door
from .door_to_door import loads as door_to_door_loads
from .pattern_table import PatternTable, overload_minutes
from .shortest import loads as shortest_loads
from .shortest import paths as shortest
from .strategies import labels as strategies
from .strategies import loads as strategy_loads

# By model: the module that scores, and the module that loads.
MODELS: dict[str, tuple[Any, Any]] = {
    "baaj": (baaj, baaj),
    "shortest": (shortest, shortest_loads),
    "strategies": (strategies, strategy_loads),
    "door-to-door": (door_to_door, door_to_door_loads),
}


class Workspace(Bundle):
    """A model's kernels, each bound to the model's own arrays."""

    score: Bound
    load: Bound
    settle: Bound

    @property
    def arrays(self) -> Any:
        return self.score.state


def prepare(
    instance: Instance, model: Model, table: PatternTable, today: door_to_door.Today | None = None
) -> Workspace:
    """Make a model's workspace for a table. Only `door-to-door` is ever given `today`."""
    scores, loads = MODELS[model.name]
    if today:
        arrays = scores.prepare(instance, model, table, today)
    else:
        arrays = scores.prepare(instance, model, table)
    return Workspace(
        score=Bound(scores.score, arrays, (table, inf)),
        load=Bound(loads.load, arrays, (table,)),
        settle=Bound(scores.settle, arrays, (table, True)),
    )


def trip_costs(model: Model, work: Workspace) -> tuple[Floats, Floats]:
    """Give each trip's cost after a loading, and 1 where it is unserved, by pair of nodes."""
    matrices: tuple[Floats, Floats] = MODELS[model.name][0].trip_costs(work.arrays)
    return matrices


@inline
def score(work: Workspace, table: PatternTable, cutoff: float) -> float:
    """Give the passenger cost, or infinity if the model gave up on reaching the cutoff."""
    return float(call(work.score, (table, cutoff)))


@inline
def load(work: Workspace, table: PatternTable) -> None:
    """Fill in the table's loads and totals, after a complete score."""
    call(work.load, (table,))


@inline
def settle(work: Workspace, table: PatternTable, accepted: bool) -> None:
    """Tell the model whether the candidate that it last scored is kept.

    Every score must be followed by this.
    """
    call(work.settle, (table, accepted))


@kernel
def assign(
    work: Workspace, table: PatternTable, with_loads: bool, bus_capacity: float
) -> tuple[float, float]:
    """Score the table as it stands. Return the passenger cost and, with loads, the overload."""
    cost = score(work, table, inf)
    settle(work, table, True)
    if not with_loads:
        return cost, 0.0
    load(work, table)
    return cost, overload_minutes(table, bus_capacity)
