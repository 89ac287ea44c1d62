"""Coolings spread over the workers, and the best that they have found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from math import ceil
from time import perf_counter

import numpy as np

from ..arrays import Flags
from .districts import split_into_districts
from .encoding import AS_TODAY, LENGTH
from .front import by_importance, non_dominated
from .penalties import STIFFENING, least_prices
from .scheduler import Scheduler
from .search_problem import SearchProblem
from .solution import FrontTarget, Solution
from .stopping import MaxRuntime
from .tasks import AnnealTask, ScoreTask


class Coolings:
    """Keeps the best solution for each target. Every find is offered to every target."""

    def __init__(self, problem: SearchProblem, scheduler: Scheduler) -> None:
        self.problem, self.scheduler, self.params = problem, scheduler, scheduler.params.annealing
        self.best: dict[FrontTarget, Solution] = {}
        self.history: list[tuple[float, Solution]] = []
        # Prices find only the corners of a front, so what the search passes between them is kept too.
        self.passed: list[Solution] = []
        self.strictness = 1.0
        self.candidates_per_budget = self.cold = 0.0

    def found(self) -> list[Solution]:
        if not self.passed:
            return list(dict.fromkeys(self.best.values()))
        self.passed = non_dominated(self.passed, self.problem.costs)
        return by_importance(self.passed, self.problem.costs)[: len(self.best)]

    def offer(self, solution: Solution) -> None:
        if self.problem.by_minutes and len(self.best) > 1 and solution.keeps(next(iter(self.best))):
            self.passed.append(solution)
        improved = [target for target, best in self.best.items() if solution.rank(target) < best.rank(target)]
        self.best.update(dict.fromkeys(improved, solution))
        if improved:
            self.history.append((perf_counter() - self.scheduler.began, solution))

    def _calls(self, solution: Solution) -> int:
        calls, today = solution.genes[:, LENGTH].copy(), self.problem.encoding.today_routes[:, LENGTH]
        np.copyto(calls[: len(today)], today, where=solution.genes[: len(today), AS_TODAY] > 0)
        return max(int(calls.sum()), 2 * self.problem.limits.lines[0])

    def _hottest(self, share: float, solution: Solution) -> float:
        """A short run cannot cool from the full heat, and does better to start lower."""
        sweeps = max(share, 0) * self.candidates_per_budget / self._calls(solution)
        return max(self.params.hot * min(1.0, (sweeps / self.params.sweeps) ** 0.3), 2 * self.cold)

    def _segments(self, share: float) -> int:
        """Each starts with a full score, so in a large city they are longer."""
        stop, params = self.scheduler.stop, self.params
        if isinstance(stop, MaxRuntime):
            return ceil(
                share / max(params.segment_seconds / stop.seconds, params.segment_scores * self.scheduler.scoring_share)
            )
        most = params.priced_segment_candidates if self.problem.prices_moves else params.segment_candidates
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
        """One cooling on each worker, in segments, so that little is lost with a worker.

        Workers with one target share out a city's districts, or else go on from the best of them, unless `apart`.
        """
        scheduler, (hot, cold), begin = self.scheduler, temperatures, self.scheduler.spent
        # A colder start cannot climb back over a limit, so crossing one costs more.
        scale = self.strictness * (self.params.hot / hot) ** STIFFENING
        # A price on route minutes must never make it pay to break a limit.
        solutions = [
            replace(p, weights=least_prices(p.cost, target, self.problem.limits) * scale * p.rank(target)[-1] / p.cost)
            for p, target in zip(solutions, targets, strict=True)
        ]
        segments, together = max(self._segments(until - begin), 1), len(set(targets)) == 1 and not apart
        for segment in range(segments):
            end = begin + (until - begin) * (segment + 1) / segments
            districts: Sequence[Flags | None] = [None]
            if together and self.problem.prices_moves:
                districts = split_into_districts(self.problem, solutions[0].genes, len(solutions), scheduler.random)
            if scheduler.spent + 1.5 * scheduler.scoring_share >= end:
                continue
            if len(districts) > 1:
                solutions = [min(solutions, key=lambda solution: solution.value(targets[0]))] * len(solutions)
            stop = scheduler.allot(end - scheduler.scoring_share * (len(districts) > 1))
            heat = [hot * (cold / hot) ** (step / segments) for step in (segment, segment + 1)]
            tasks = []
            for solution, target, district in zip(solutions, targets, cycle(districts)):
                unit = min(solution.rank(target)[-1], self.best[target].rank(target)[-1]) / self._calls(solution)
                span, seed = (heat[0] * unit, heat[1] * unit), scheduler.seed()
                tasks.append(
                    AnnealTask(self.problem, solution, target, span, stop, seed, scheduler.halt, self.params, district)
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
                solutions = [min(solutions + merged, key=lambda solution: solution.value(targets[0]))] * len(solutions)
        return solutions

    def _merge(
        self, solutions: list[Solution], districts: Sequence[Flags | None], target: FrontTarget
    ) -> list[Solution]:
        """Each district's lines as its best worker left them. Nothing, after Ctrl-C."""
        scheduler, genes = self.scheduler, solutions[0].genes.copy()
        for first, district in enumerate(districts):
            best = min(solutions[first :: len(districts)], key=lambda solution: solution.value(target))
            genes[district] = best.genes[district]
        merged = scheduler.run([ScoreTask(self.problem, genes, best, target, scheduler.seed(), scheduler.halt)])
        for solution in merged:
            self.offer(solution)
        return merged
