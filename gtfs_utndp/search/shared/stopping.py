"""When a search stops.

A rule is called with the seconds and iterations spent, and gives the share done.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, isfinite

from ...errors import InputError


@dataclass(frozen=True)
class MaxRuntime:
    """Stop after a time. Compiling is not counted.

    Args:
        seconds: Of the whole search.

    Raises:
        InputError: It is not above 0.
    """

    seconds: float

    def __post_init__(self) -> None:
        if not (isfinite(self.seconds) and self.seconds > 0):
            raise InputError(f"The time limit must be above 0 seconds, not {self.seconds}.")

    def __call__(self, seconds: float, iterations: int) -> float:
        return seconds / self.seconds


@dataclass(frozen=True)
class MaxIterations:
    """Stop after a count, so that a seed repeats a run.

    Args:
        iterations: Candidates a worker under `hybrid`; generations under the paper's algorithms.

    Raises:
        InputError: It is under 1.
    """

    iterations: int

    def __post_init__(self) -> None:
        if self.iterations < 1:
            raise InputError(f"Iterations must be 1 or more, not {self.iterations}.")

    def __call__(self, seconds: float, iterations: int) -> float:
        return iterations / self.iterations


StoppingCriterion = MaxRuntime | MaxIterations


def scaled(stop: StoppingCriterion, factor: float) -> StoppingCriterion:
    """Give so many times the seconds, or the iterations."""
    if isinstance(stop, MaxRuntime):
        return MaxRuntime(stop.seconds * factor)
    return MaxIterations(ceil(round(stop.iterations * factor, 6)))
