"""What the hybrid hands to its workers. Each task can be sent to another machine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from time import perf_counter

from ....arrays import Flags, Ints
from ...shared.params import AnnealingParams
from ...shared.stopping import StoppingCriterion
from ..encoded.solution import FrontTarget, Solution
from ..search_problem import SearchProblem
from ..worker import Worker


@dataclass(frozen=True)
class AnnealTask:
    """One segment of a cooling."""

    problem: SearchProblem
    start: Solution
    target: FrontTarget
    temperatures: tuple[float, float]
    stop: StoppingCriterion
    seed: int
    halt: Ints
    params: AnnealingParams
    district: Flags | None = None
    """The slots that it may change. By default all."""

    def __call__(self) -> tuple[Solution, Solution, int]:
        started_at = perf_counter()
        worker = Worker(self.problem, self.seed, self.halt)
        worker.mover.in_district[:] = True if self.district is None else self.district
        return worker.anneal(
            self.start, self.target, self.temperatures, self.stop, started_at, self.params
        )


@dataclass(frozen=True)
class RescoreTask:
    """Scores a solution under a problem's limits.

    Given a stop, it also puts back the changes that do not pay.
    """

    problem: SearchProblem
    start: Solution
    target: FrontTarget
    stop: StoppingCriterion | None
    halt: Ints

    def __call__(self) -> Solution:
        started_at = perf_counter()
        worker = Worker(self.problem, 0, self.halt)

        def is_late() -> bool:
            return (
                not self.stop
                or bool(self.halt[0])
                or self.stop(perf_counter() - started_at, 0) >= 1
            )

        return worker.put_back(self.start, self.target, is_late)


@dataclass(frozen=True)
class ScoreTask:
    """Scores genes that no annealer made, at the prices on the rules that a solution had."""

    problem: SearchProblem
    genes: Ints
    like: Solution
    target: FrontTarget
    seed: int
    halt: Ints

    def __call__(self) -> Solution:
        worker = Worker(self.problem, self.seed, self.halt)
        worker.weights[:] = self.like.weights
        return replace(
            worker.at_target(self.genes, self.target, 0), experience=self.like.experience
        )
