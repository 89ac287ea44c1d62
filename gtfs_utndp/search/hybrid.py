"""The default search: a short DE-PSO run, then annealing, and breeding from what that finds."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, sqrt
from time import perf_counter

import numpy as np

from ..arrays import Ints
from .cooling import Coolings
from .de_pso.swarm import SwarmTask
from .params import PAPER_STAGES
from .population import Population
from .search_problem import SearchProblem
from .solution import FrontTarget, Solution
from .stopping import MaxRuntime
from .tasks import RescoreTask


class HybridSearch(Coolings):
    """Decides what is cooled, from how hot, and for how long."""

    def swarm(
        self, target: FrontTarget, starts: Sequence[Ints], *, until: float, evolve: bool = True
    ) -> list[Solution]:
        """DE-PSO on every worker. With no fleet to spend, frequencies follow a quick max-load rule.

        Where moves are priced, its full scores are too dear, and it only scores the first start.
        """
        scheduler = self.scheduler
        stop = scheduler.allot(until)
        tasks = [
            SwarmTask(
                problem=self.problem,
                stages=PAPER_STAGES["de-pso"],
                target=target,
                for_operator=False,
                spends_fleet=target.fleet is not None or self.problem.model.name == "shortest",
                stop=stop if evolve and not self.problem.prices_moves else MaxRuntime(1e-6),
                counts_candidates=True,
                starts=tuple(starts),
                seed=scheduler.seed(),
                halt=scheduler.halt,
                params=scheduler.params.first_swarm,
            )
            for _ in range(scheduler.workers)
        ]
        results = scheduler.run(tasks)
        scheduler.candidates += sum(scored for _, _, scored in results)
        bests = [min(found, key=lambda solution: solution.rank(target)) for found, _, _ in results]
        return sorted(bests, key=lambda solution: solution.rank(target))

    def search(self, targets: Sequence[FrontTarget], starts: Sequence[Solution], *, until: float) -> None:
        scheduler = self.scheduler
        self.best = dict.fromkeys(targets, starts[0])
        self.history.append((perf_counter() - scheduler.began, starts[0]))
        for solution in starts[1:]:
            self.offer(solution)
        # With few calls, no move is small, and the search freezes sooner.
        self.cold = min(0.3 * self._calls(starts[0]) ** -0.6, self.params.hot / 10)
        middle = targets[len(targets) // 2]
        solutions = [starts[worker % len(starts)] for worker in range(scheduler.workers)]
        # A short cold run measures the speed, on which the schedule depends.
        spent, scored = scheduler.spent, scheduler.candidates
        share = max(0.02 * (until - spent), min(5 * scheduler.scoring_share, until - spent))
        solutions = self._cool(solutions, [middle] * scheduler.workers, (self.cold, self.cold), spent + share)
        self.candidates_per_budget = (
            (scheduler.candidates - scored) / scheduler.workers / max(scheduler.spent - spent, 1e-9)
        )
        if len(targets) == 1:
            self._deepen(middle, solutions, scheduler.deadline(until, 1))
        else:
            self._climb_ladder(targets, until)

    def refine(self, problem: SearchProblem, *, until: float, put_back: bool) -> None:
        """Go on, cold, from each target's best, under limits that may have moved a little."""
        scheduler, targets, self.problem = self.scheduler, list(self.best), problem
        stop = scheduler.allot(scheduler.spent + 0.4 * put_back * (until - scheduler.spent), turns=len(targets))
        tasks = [
            RescoreTask(problem, self.best[target], target, stop if put_back else None, scheduler.halt)
            for target in targets
        ]
        rescored = scheduler.run(tasks)
        if scheduler.interrupted:
            return
        self.best = dict(zip(targets, rescored, strict=True))
        waves = [targets[first : first + scheduler.workers] for first in range(0, len(targets), scheduler.workers)]
        for done, wave in enumerate(waves):
            wave = wave * (scheduler.workers // len(wave))
            end = scheduler.spent + (until - scheduler.spent) / (len(waves) - done)
            self._cool([self.best[target] for target in wave], wave, (self.cold, self.cold / 20), end)

    def _deepen(self, target: FrontTarget, solutions: list[Solution], until: float) -> None:
        """Cool as many times as the budget allows. If that is once, breeding would only cut it short."""
        scheduler, targets = self.scheduler, [target] * self.scheduler.workers
        end = until - 0.03 * (until - scheduler.spent)
        candidates = max(end - scheduler.spent, 0) * self.candidates_per_budget
        restarts = max(1, round(sqrt(candidates / self.params.restart_candidates) / self._calls(solutions[0])))
        if scheduler.params.algorithm == "hybrid" and restarts > 1:
            self._breed(target, solutions, restarts, end)
        else:
            self._restart(target, solutions, restarts, end)
        self._cool([self.best[target]] * scheduler.workers, targets, (self.cold, self.cold / 20), until)

    def _tighten(self, solutions: list[Solution]) -> None:
        """Coolings that all freeze beyond a limit had too low a price on it."""
        if not any(solution.feasible and not solution.conceded for solution in solutions):
            self.strictness *= 1.5

    def _restart(self, target: FrontTarget, solutions: list[Solution], restarts: int, until: float) -> None:
        """Later restarts start lower, from the best so far."""
        scheduler, begin = self.scheduler, self.scheduler.spent
        for restart in range(restarts):
            hot = self._hottest((until - begin) / restarts, solutions[0])
            if restart >= 0.7 * restarts:
                solutions, hot = [self.best[target]] * scheduler.workers, hot / 2.5
            end = begin + (until - begin) * (restart + 1) / restarts
            solutions = self._cool(solutions, [target] * scheduler.workers, (hot, self.cold), end)
            self._tighten(solutions)

    def _breed(self, target: FrontTarget, solutions: list[Solution], foundings: int, until: float) -> None:
        """Found a population with a few coolings. Then cool its children, each on one worker."""
        scheduler, params, targets = self.scheduler, self.scheduler.params.population, [target] * self.scheduler.workers
        begin = scheduler.spent
        share = params.founding_share * (until - begin) / foundings
        population = Population(self.problem, target, foundings * len(targets), params.near_share, scheduler.seed())
        hot = self._hottest(share, solutions[0])
        coolings = foundings + round(foundings * params.children * (1 / params.founding_share - 1))
        for done in range(coolings):
            heat, end = hot, begin + share * (done + 1)
            if done >= foundings:
                solutions, heat = [population.child() for _ in targets], max(hot * params.child_heat, self.cold)
                end = scheduler.spent + (until - scheduler.spent) / (coolings - done)
            solutions = self._cool(solutions, targets, (heat, self.cold), end, apart=True)
            if scheduler.spent >= until:
                return
            self._tighten(solutions)
            for solution in solutions:
                population.admit(solution)

    def _climb_ladder(self, targets: Sequence[FrontTarget], until: float) -> None:
        """Cool a few targets in full, then pass up and down, each target starting from its neighbour's best."""
        scheduler, workers = self.scheduler, self.scheduler.workers
        waves = ceil(min(len(targets), 6) / workers)
        anchors = np.linspace(0, len(targets) - 1, waves * workers).round().astype(int).reshape(workers, waves).T
        share = 0.4 * (until - scheduler.spent) / waves
        for wave in anchors:
            chosen = [targets[index] for index in wave]
            starts = [self.best[target] for target in chosen]
            self._cool(starts, chosen, (self._hottest(share, starts[0]), self.cold), scheduler.spent + share)
        stretch = ceil(len(targets) / workers)
        sweeps = (until - scheduler.spent) * self.candidates_per_budget / stretch / self._calls(self.best[targets[0]])
        passes = 1 + 2 * max(1, min(6, round(sqrt(max(sweeps, 0) / self.params.ladder_sweeps))))
        # The last pass only polishes each target's own best, and is short.
        polish = 0.08 * (until - scheduler.spent)
        for lap in range(passes):
            polishing, way = lap == passes - 1, -1 if lap % 2 else 1
            end = scheduler.deadline(until, len(self.found()))
            lap_end = end if polishing else scheduler.spent + (end - polish - scheduler.spent) / (passes - 1 - lap)
            for step in range(stretch):
                if scheduler.spent >= lap_end:
                    break
                places = sorted({(worker * stretch + step) % len(targets) for worker in range(workers)})
                places = [place if way > 0 else len(targets) - 1 - place for place in places]
                sources = places if polishing else [min(max(place - way, 0), len(targets) - 1) for place in places]
                starts = [self.best[targets[source]] for source in sources]
                share = (lap_end - scheduler.spent) / (stretch - step)
                hot = self.cold / 10 if polishing else max(self._hottest(share, starts[0]) / 2, self.cold)
                chosen = [targets[place] for place in places]
                self._cool(starts, chosen, (hot, min(hot, self.cold) / 2), scheduler.spent + share)
