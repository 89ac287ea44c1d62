"""Choose a city's bus routes and frequencies together.

Files and maps are in `gtfs_utndp.adapters`.
"""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports

if TYPE_CHECKING:
    from .errors import InfeasibleError, InputError
    from .evaluation.measures import Evaluation
    from .evaluation.scoring import evaluate
    from .problem.instance import Instance
    from .problem.model import Model
    from .problem.network import Network
    from .problem.rules import Rules
    from .search.result import Result
    from .search.shared.stopping import MaxIterations, MaxRuntime
    from .solver import solve

__version__ = "0.2.0"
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
    {
        "errors": "InfeasibleError InputError",
        "evaluation.scoring": "evaluate",
        "evaluation.measures": "Evaluation",
        "problem.instance": "Instance",
        "problem.model": "Model",
        "problem.network": "Network",
        "problem.rules": "Rules",
        "search.result": "Result",
        "search.shared.stopping": "MaxIterations MaxRuntime",
        "solver": "solve",
    },
)
