"""One interface over the passenger models.

`prepare` makes a model's workspace. Inside a kernel, `score`, `load` and `settle` pick the model by the
workspace's type when they are compiled, so the search compiles once a model and pays for no dispatch.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any

from numba.extending import overload

from .._jit.decorators import KERNEL_OPTIONS, kernel
from ..arrays import Floats
from ..problem.instance import Instance
from ..problem.model import Model
from .baaj import direct as baaj
from .door_to_door import labels as door_to_door
from .door_to_door import loads as door_to_door_loads
from .pattern_table import PatternTable, overload_minutes
from .shortest import loads as shortest_loads
from .shortest import paths as shortest
from .strategies import labels as strategies
from .strategies import loads as strategy_loads

Workspace = baaj.Baaj | shortest.Shortest | strategies.Strategies | door_to_door.DoorToDoor
# By model: its workspace's name, the module that scores, and the module that loads.
_MODELS: dict[str, tuple[str, Any, Any]] = {
    "baaj": ("Baaj", baaj, baaj),
    "shortest": ("Shortest", shortest, shortest_loads),
    "strategies": ("Strategies", strategies, strategy_loads),
    "door-to-door": ("DoorToDoor", door_to_door, door_to_door_loads),
}


def prepare(
    instance: Instance, model: Model, table: PatternTable, today: door_to_door.Today | None = None
) -> Workspace:
    """Only `door-to-door` is ever given `today`."""
    workspace: Workspace = _MODELS[model.name][1].prepare(instance, model, table, *[today] * bool(today))
    return workspace


def trip_costs(model: Model, work: Workspace) -> tuple[Floats, Floats]:
    """By origin and destination, after loading: a trip's cost, and 1 where it is unserved."""
    matrices: tuple[Floats, Floats] = _MODELS[model.name][1].trip_costs(work)
    return matrices


def _by_model(name: str) -> Callable[..., Any]:
    choices = {kind: getattr(loads if name == "load" else scores, name) for kind, scores, loads in _MODELS.values()}

    def operation(*args: Any) -> Any:
        raise TypeError("Only kernels can call this.")

    def choose(*args: Any) -> Any:
        return choices[args[0].kind].py_func

    overload(operation, jit_options=KERNEL_OPTIONS, strict=False)(choose)
    return operation


score = _by_model("score")
"""(work, table, cutoff): the passenger cost, or infinity if the model gave up on reaching the cutoff."""
load = _by_model("load")
"""(work, table): fill in the table's loads and totals, after a complete score."""
settle = _by_model("settle")
"""(work, table, accepted): end a candidate. Every score needs one."""


@kernel
def assign(work: Workspace, table: PatternTable, with_loads: bool, bus_capacity: float) -> tuple[float, float]:
    """Score the table as it stands. Return the passenger cost and, with loads, the overload."""
    cost = score(work, table, inf)
    settle(work, table, True)
    if not with_loads:
        return cost, 0.0
    load(work, table)
    return cost, overload_minutes(table, bus_capacity)


@kernel
def load_again(work: Workspace, table: PatternTable) -> None:
    """For other trips, where the lines are as they were last scored."""
    load(work, table)
