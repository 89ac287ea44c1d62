"""Choose a city's bus routes and frequencies together. Files and maps are in `gtfs_utndp.adapters`."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports

if TYPE_CHECKING:
    from .errors import InfeasibleError, InputError
    from .evaluation import Evaluation, evaluate
    from .instance import Instance
    from .model import Model
    from .network import Network
    from .result import Result
    from .rules import Rules
    from .solver import solve
    from .stopping import MaxIterations, MaxRuntime

__all__ = [
    "Evaluation",
    "InfeasibleError",
    "InputError",
    "Instance",
    "MaxIterations",
    "MaxRuntime",
    "Model",
    "Network",
    "Result",
    "Rules",
    "evaluate",
    "solve",
]

__getattr__ = lazy_exports(
    __name__,
    errors="InfeasibleError InputError",
    evaluation="Evaluation evaluate",
    instance="Instance",
    model="Model",
    network="Network",
    result="Result",
    rules="Rules",
    solver="solve",
    stopping="MaxIterations MaxRuntime",
)
