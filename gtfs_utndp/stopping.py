"""When a search stops. A rule is called with the seconds and iterations spent, and gives the share done."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite

from .errors import InputError


@dataclass(frozen=True)
class MaxRuntime:
    """Stop after this many seconds. Compiling is not counted."""

    seconds: float

    def __post_init__(self) -> None:
        if not (isfinite(self.seconds) and self.seconds > 0):
            raise InputError(f"The time limit must be above 0 seconds, not {self.seconds}.")

    def __call__(self, seconds: float, iterations: int) -> float:
        return seconds / self.seconds


@dataclass(frozen=True)
class MaxIterations:
    """Stop after this many candidates a worker (`hybrid`) or generations (the paper's algorithms)."""

    iterations: int

    def __post_init__(self) -> None:
        if self.iterations < 1:
            raise InputError(f"Iterations must be 1 or more, not {self.iterations}.")

    def __call__(self, seconds: float, iterations: int) -> float:
        return iterations / self.iterations


Stop = MaxRuntime | MaxIterations
