"""From what a search found to the networks that it delivers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter

import numpy as np

from ...errors import InfeasibleError
from ...evaluation.evaluator import Evaluator
from ...evaluation.measures import Evaluation
from ..shared.front import by_importance, front_costs, knee, non_dominated
from .encoded.solution import FrontTarget, Solution
from .runs import Finds
from .search_problem import SearchProblem
from .worker import Worker

FEWEST_POINTS = 5


class Selection:
    """Scores the search's solutions afresh, and chooses among those that keep the plain rules."""

    def __init__(self, problem: SearchProblem, evaluator: Evaluator) -> None:
        self.problem = problem
        self.evaluator = evaluator
        fleet = problem.limits.fleet
        # `shortest` searches routes alone, and its frequencies follow from the loads.
        self.worker = (
            Worker(problem, 0, np.zeros(1, np.int32)) if problem.model.name == "shortest" else None
        )
        self.target = FrontTarget(fleet[1] if fleet else None)
        self.one_fleet = None if problem.limits.spans_fleets else self.target.fleet

    def _checked(self, solution: Solution) -> Evaluation:
        problem = self.problem
        network = problem.network(
            self.worker.at_max_load(solution.genes, rounds=1) if self.worker else solution
        )
        return self.evaluator.evaluate_plan(network)

    def seconds_for(self, solution: Solution) -> float:
        started_at = perf_counter()
        self._checked(solution)
        return perf_counter() - started_at

    def score(self, found: Finds, is_late: Callable[[], bool]) -> list[Evaluation]:
        """Score the solutions worth having afresh, and put them through the plain checks.

        A front against route minutes has no set points, so it may lose its least important to keep
        to the time.
        """
        problem = self.problem
        solutions = found.solutions
        scored = []
        legal = [solution for solution in solutions if solution.keeps(self.target)]
        kept = non_dominated(legal, problem.costs)
        # The nearest miss lets the error name the rule.
        kept = kept or sorted(solutions, key=lambda solution: solution.rank(self.target))[:1]
        for solution in by_importance(kept, problem.costs):
            scored.append(self._checked(solution))
            if problem.by_minutes and len(scored) >= FEWEST_POINTS and is_late():
                break
        # A cheaper plan that concedes more is no better.
        others = []
        if any(one.conceded for one in legal):
            others = [solution for solution in legal if solution not in kept]
        scored += map(self._checked, others)
        for solution in reversed(found.fallbacks):
            if any(one.feasible and not one.conceded for one in scored):
                break
            scored.append(self._checked(solution))
        return scored

    def choose(
        self, scored: Sequence[Evaluation], *, front: bool
    ) -> tuple[list[Evaluation], Evaluation]:
        """Give the front, and the network to deliver."""
        legal = [evaluation for evaluation in scored if evaluation.feasible]
        limits = self.problem.limits
        if not legal:
            broken = (
                "; ".join(scored[0].violations[:3]) if scored else "the search was stopped at once"
            )
            raise InfeasibleError(
                f"No network was found that keeps the rules. The nearest breaks {broken}."
            )
        costs = partial(front_costs, by_minutes=self.problem.by_minutes)
        points = non_dominated(legal, costs)
        if any(evaluation.conceded for evaluation in legal):
            points = _conceding_front(legal, one_fleet=self.one_fleet is not None)
        if limits.fleet and limits.spans_fleets:
            # Of the networks at or under the range's low end, only the best belongs to it.
            points = points[max(sum(point.fleet <= limits.fleet[0] for point in points) - 1, 0) :]
        wants_knee = front if self.problem.by_minutes else self.one_fleet is None
        return points, points[knee([costs(point) for point in points]) if wants_knee else -1]


def _conceding_front(legal: Sequence[Evaluation], *, one_fleet: bool) -> list[Evaluation]:
    """Keep each network that is better than those with fewer buses.

    It concedes less or, if as much, costs passengers less.
    """

    def merit(scored: Evaluation) -> tuple[float, float]:
        return sum(scored.conceded.values()), scored.objective_value

    points: list[Evaluation] = []
    for scored in sorted(legal, key=lambda scored: (scored.fleet, merit(scored))):
        if not points or merit(scored) < merit(points[-1]):
            points.append(scored)
    return points[-1:] if one_fleet else points
