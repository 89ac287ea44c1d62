"""Coolings spread over the workers, and the best that they have found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from math import ceil
from time import perf_counter

import numpy as np

from ....arrays import Flags
from ...shared.front import by_importance, non_dominated
from ...shared.scheduler import Scheduler
from ...shared.stopping import MaxRuntime
from ..cities.districts import split_into_districts
from ..encoded.encoding import AS_TODAY, LENGTH
from ..encoded.penalties import STIFFENING, least_prices
from ..encoded.solution import FrontTarget, Solution
from ..search_problem import SearchProblem
from .tasks import AnnealTask, ScoreTask


class Coolings:
    """Keeps the best solution for each target. Every find is offered to every target."""

    def __init__(self, problem: SearchProblem, scheduler: Scheduler) -> None:
        self.problem = problem
        self.scheduler = scheduler
        self.params = scheduler.params.annealing
        self.best: dict[FrontTarget, Solution] = {}
        self.history: list[tuple[float, Solution]] = []
        # Prices find only the corners of a front, so what the search passes between them is kept
        # too.
        self.passed: list[Solution] = []
        self.strictness = 1.0
        self.candidates_per_budget = self.cold = 0.0

    def found(self) -> list[Solution]:
        """Give each target's best solution.

        Against route minutes, give as many of the points passed that add most to the front.
        """
        if not self.passed:
            return list(dict.fromkeys(self.best.values()))
        self.passed = non_dominated(self.passed, self.problem.costs)
        return by_importance(self.passed, self.problem.costs)[: len(self.best)]

    def offer(self, solution: Solution) -> None:
        """Make a solution the best of every target for which it is better."""
        if self.problem.by_minutes and len(self.best) > 1 and solution.keeps(next(iter(self.best))):
            self.passed.append(solution)
        improved = [
            target
            for target, best in self.best.items()
            if solution.rank(target) < best.rank(target)
        ]
        self.best.update(dict.fromkeys(improved, solution))
        if improved:
            self.history.append((perf_counter() - self.scheduler.started_at, solution))

    def _visit_count(self, solution: Solution) -> int:
        """Count the stop visits of a solution's lines, one way.

        Temperatures and budgets scale with that.
        """
        visit_count = solution.genes[:, LENGTH].copy()
        today = self.problem.encoding.today_routes[:, LENGTH]
        np.copyto(
            visit_count[: len(today)], today, where=solution.genes[: len(today), AS_TODAY] > 0
        )
        return max(int(visit_count.sum()), 2 * self.problem.limits.lines[0])

    def _hottest(self, share: float, solution: Solution) -> float:
        """Give the first temperature for a share of the budget.

        A short run does better to start below the full heat.
        """
        sweeps = max(share, 0) * self.candidates_per_budget / self._visit_count(solution)
        return max(self.params.hot * min(1.0, (sweeps / self.params.sweeps) ** 0.3), 2 * self.cold)

    def _segments(self, share: float) -> int:
        """Say how many tasks a cooling is cut into.

        Each starts with a full score, so in a large city they are longer.
        """
        stop = self.scheduler.stop
        params = self.params
        if isinstance(stop, MaxRuntime):
            return ceil(
                share
                / max(
                    params.segment_seconds / stop.seconds,
                    params.segment_scores * self.scheduler.scoring_share,
                )
            )
        if self.problem.estimates_moves:
            most = params.estimated_segment_candidates
        else:
            most = params.segment_candidates
        return ceil(share * stop.iterations / most)

    def _cool(
        self,
        solutions: list[Solution],
        targets: list[FrontTarget],
        temperatures: tuple[float, float],
        until: float,
        *,
        apart: bool = False,
    ) -> list[Solution]:
        """Run one cooling on each worker, in segments, so that little is lost with a worker.

        Workers with one target share out a city's districts, or else go on from the best of them,
        unless `apart`.
        """
        scheduler = self.scheduler
        hot, cold = temperatures
        begin = self.scheduler.spent
        # A colder start cannot climb back over a limit, so crossing one costs more.
        scale = self.strictness * (self.params.hot / hot) ** STIFFENING
        # A price on route minutes must never make it pay to break a limit.
        solutions = [
            replace(
                solution,
                weights=least_prices(solution.cost, target, self.problem.limits)
                * scale
                * solution.rank(target)[-1]
                / solution.cost,
            )
            for solution, target in zip(solutions, targets, strict=True)
        ]
        segments = max(self._segments(until - begin), 1)
        together = len(set(targets)) == 1 and not apart
        for segment in range(segments):
            end = begin + (until - begin) * (segment + 1) / segments
            districts: Sequence[Flags | None] = [None]
            if together and self.problem.estimates_moves:
                districts = split_into_districts(
                    self.problem, solutions[0].genes, len(solutions), scheduler.random
                )
            if scheduler.spent + 1.5 * scheduler.scoring_share >= end:
                continue
            if len(districts) > 1:
                solutions = [min(solutions, key=lambda solution: solution.value(targets[0]))] * len(
                    solutions
                )
            merging_share = scheduler.scoring_share if len(districts) > 1 else 0.0
            stop = scheduler.allot(end - merging_share)
            heat = [hot * (cold / hot) ** (step / segments) for step in (segment, segment + 1)]
            tasks = []
            for solution, target, district in zip(solutions, targets, cycle(districts)):
                unit = min(
                    solution.rank(target)[-1], self.best[target].rank(target)[-1]
                ) / self._visit_count(solution)
                span = (heat[0] * unit, heat[1] * unit)
                seed = scheduler.seed()
                tasks.append(
                    AnnealTask(
                        self.problem,
                        solution,
                        target,
                        span,
                        stop,
                        seed,
                        scheduler.halt,
                        self.params,
                        district,
                    )
                )
            results = scheduler.run(tasks)
            for last, best, scored in results:
                scheduler.candidates += scored
                self.offer(best)
                self.offer(last)
            if scheduler.interrupted:
                break
            solutions = [last for last, _, _ in results]
            merged = self._merge(solutions, districts, targets[0]) if len(districts) > 1 else []
            if merged or (together and segment >= segments / 3):
                solutions = [
                    min(solutions + merged, key=lambda solution: solution.value(targets[0]))
                ] * len(solutions)
        return solutions

    def _merge(
        self, solutions: list[Solution], districts: Sequence[Flags | None], target: FrontTarget
    ) -> list[Solution]:
        """Put together each district's lines, as its best worker left them, and score the result.

        After Ctrl-C, give none.
        """
        scheduler = self.scheduler
        genes = solutions[0].genes.copy()
        for first, district in enumerate(districts):
            best = min(
                solutions[first :: len(districts)], key=lambda solution: solution.value(target)
            )
            genes[district] = best.genes[district]
        merged = scheduler.run(
            [ScoreTask(self.problem, genes, best, target, scheduler.seed(), scheduler.halt)]
        )
        for solution in merged:
            self.offer(solution)
        return merged
