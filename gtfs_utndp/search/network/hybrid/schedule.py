"""The default search's schedule: a short DE-PSO run, then annealing, then breeding.

A *cooling* is one run of the annealer from a high temperature to a low one. For one target, the
budget is split into as many coolings as it allows, and later ones start from the children of
earlier ones. For a front, a few targets are cooled in full, and the others start from their
neighbours.

`until`, and every other share here, is a share of the whole budget.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, sqrt
from time import perf_counter

import numpy as np

from ....arrays import Ints
from ...shared.params import PAPER_STAGES
from ...shared.stopping import MaxRuntime
from ..de_pso.swarm import SwarmTask
from ..encoded.solution import FrontTarget, Solution
from ..search_problem import SearchProblem
from .cooling import Coolings
from .population import Population
from .tasks import RescoreTask

# The lowest temperature goes as this factor times the number of stop visits to this power.
COLD_FACTOR, COLD_POWER = 0.3, -0.6
# A last, polishing run ends this many times colder still.
POLISH_COOLING = 20
# Shares of what is left: for measuring the speed, for polishing one target, and for putting changes
# back.
SPEED_TRIAL_SHARE, POLISH_SHARE, PUT_BACK_SHARE = 0.02, 0.03, 0.4
# Prices rise by this factor after coolings that all end beyond a limit.
TIGHTENING = 1.5
# After this share of the restarts, each starts from the best so far, and this many times cooler.
FRESH_RESTART_SHARE, LATE_RESTART_COOLING = 0.7, 2.5
# For a front: the targets that are cooled in full and their share, the most return passes, and the
# last pass's share.
MOST_ANCHORS, ANCHOR_SHARE, MOST_RETURN_PASSES, FRONT_POLISH_SHARE = 6, 0.4, 6, 0.08


class HybridSearch(Coolings):
    """Decides what is cooled, from how hot, and for how long."""

    def swarm(
        self, target: FrontTarget, starts: Sequence[Ints], *, until: float, evolve: bool = True
    ) -> list[Solution]:
        """Run DE-PSO on every worker, and give each one's best, the best first.

        With no fleet to spend, frequencies follow a quick max-load rule. Where moves are estimated,
        full scores are too slow, so it only scores the first start.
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
                stop=stop if evolve and not self.problem.estimates_moves else MaxRuntime(1e-6),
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

    def search(
        self, targets: Sequence[FrontTarget], starts: Sequence[Solution], *, until: float
    ) -> None:
        """Anneal from some starts, towards one target or a whole front."""
        scheduler = self.scheduler
        self.best = dict.fromkeys(targets, starts[0])
        self.history.append((perf_counter() - scheduler.started_at, starts[0]))
        for solution in starts[1:]:
            self.offer(solution)
        # With few stop visits, no move is small, and the search freezes sooner.
        self.cold = min(
            COLD_FACTOR * self._visit_count(starts[0]) ** COLD_POWER, self.params.hot / 10
        )
        middle = targets[len(targets) // 2]
        solutions = [starts[worker % len(starts)] for worker in range(scheduler.workers)]
        # A short cold run measures the speed, on which the schedule depends.
        spent = scheduler.spent
        scored = scheduler.candidates
        share = max(
            SPEED_TRIAL_SHARE * (until - spent), min(5 * scheduler.scoring_share, until - spent)
        )
        solutions = self._cool(
            solutions, [middle] * scheduler.workers, (self.cold, self.cold), spent + share
        )
        self.candidates_per_budget = (
            (scheduler.candidates - scored) / scheduler.workers / max(scheduler.spent - spent, 1e-9)
        )
        if len(targets) == 1:
            self._improve_one(middle, solutions, scheduler.deadline(until, 1))
        else:
            self._trace_front(targets, until)

    def refine(self, problem: SearchProblem, *, until: float, put_back: bool) -> None:
        """Go on, cold, from each target's best, under limits that may have moved a little."""
        scheduler = self.scheduler
        targets = list(self.best)
        self.problem = problem
        put_back_share = PUT_BACK_SHARE if put_back else 0.0
        stop = scheduler.allot(
            scheduler.spent + put_back_share * (until - scheduler.spent), turns=len(targets)
        )
        tasks = [
            RescoreTask(
                problem, self.best[target], target, stop if put_back else None, scheduler.halt
            )
            for target in targets
        ]
        rescored = scheduler.run(tasks)
        if scheduler.interrupted:
            return
        self.best = dict(zip(targets, rescored, strict=True))
        waves = [
            targets[first : first + scheduler.workers]
            for first in range(0, len(targets), scheduler.workers)
        ]
        for done, wave in enumerate(waves):
            wave = wave * (scheduler.workers // len(wave))
            end = scheduler.spent + (until - scheduler.spent) / (len(waves) - done)
            self._cool(
                [self.best[target] for target in wave],
                wave,
                (self.cold, self.cold / POLISH_COOLING),
                end,
            )

    def _improve_one(self, target: FrontTarget, solutions: list[Solution], until: float) -> None:
        """Cool as many times as the budget allows.

        If that is once, breeding would only cut it short.
        """
        scheduler = self.scheduler
        targets = [target] * self.scheduler.workers
        end = until - POLISH_SHARE * (until - scheduler.spent)
        candidates = max(end - scheduler.spent, 0) * self.candidates_per_budget
        restarts = max(
            1,
            round(
                sqrt(candidates / self.params.restart_candidates) / self._visit_count(solutions[0])
            ),
        )
        if scheduler.params.algorithm == "hybrid" and restarts > 1:
            self._breed(target, solutions, restarts, end)
        else:
            self._restart(target, solutions, restarts, end)
        self._cool(
            [self.best[target]] * scheduler.workers,
            targets,
            (self.cold, self.cold / POLISH_COOLING),
            until,
        )

    def _tighten(self, solutions: list[Solution]) -> None:
        """Raise the prices if every cooling ended beyond a limit."""
        if not any(solution.feasible and not solution.conceded for solution in solutions):
            self.strictness *= TIGHTENING

    def _restart(
        self, target: FrontTarget, solutions: list[Solution], restarts: int, until: float
    ) -> None:
        """Cool again and again. Later coolings start lower, and from the best so far."""
        scheduler = self.scheduler
        begin = self.scheduler.spent
        for restart in range(restarts):
            hot = self._hottest((until - begin) / restarts, solutions[0])
            if restart >= FRESH_RESTART_SHARE * restarts:
                solutions = [self.best[target]] * scheduler.workers
                hot = hot / LATE_RESTART_COOLING
            end = begin + (until - begin) * (restart + 1) / restarts
            solutions = self._cool(solutions, [target] * scheduler.workers, (hot, self.cold), end)
            self._tighten(solutions)

    def _breed(
        self, target: FrontTarget, solutions: list[Solution], foundings: int, until: float
    ) -> None:
        """Found a population with a few coolings. Then cool its children, each on one worker."""
        scheduler = self.scheduler
        params = self.scheduler.params.population
        targets = [target] * self.scheduler.workers
        begin = scheduler.spent
        share = params.founding_share * (until - begin) / foundings
        population = Population(
            self.problem, target, foundings * len(targets), params.near_share, scheduler.seed()
        )
        hot = self._hottest(share, solutions[0])
        coolings = foundings + round(foundings * params.children * (1 / params.founding_share - 1))
        for done in range(coolings):
            heat = hot
            end = begin + share * (done + 1)
            if done >= foundings:
                solutions = [population.child() for _ in targets]
                heat = max(hot * params.child_heat, self.cold)
                end = scheduler.spent + (until - scheduler.spent) / (coolings - done)
            solutions = self._cool(solutions, targets, (heat, self.cold), end, apart=True)
            if scheduler.spent >= until:
                return
            self._tighten(solutions)
            for solution in solutions:
                population.admit(solution)

    def _trace_front(self, targets: Sequence[FrontTarget], until: float) -> None:
        """Cool a few targets in full, and then pass up and down the rest.

        Each target starts from its neighbour's best.
        """
        scheduler = self.scheduler
        workers = self.scheduler.workers
        waves = ceil(min(len(targets), MOST_ANCHORS) / workers)
        evenly_spread = np.linspace(0, len(targets) - 1, waves * workers).round().astype(int)
        anchors = evenly_spread.reshape(workers, waves).T
        share = ANCHOR_SHARE * (until - scheduler.spent) / waves
        for wave in anchors:
            chosen = [targets[index] for index in wave]
            starts = [self.best[target] for target in chosen]
            self._cool(
                starts,
                chosen,
                (self._hottest(share, starts[0]), self.cold),
                scheduler.spent + share,
            )
        stretch = ceil(len(targets) / workers)
        sweeps = (
            (until - scheduler.spent)
            * self.candidates_per_budget
            / stretch
            / self._visit_count(self.best[targets[0]])
        )
        affordable = round(sqrt(max(sweeps, 0) / self.params.ladder_sweeps))
        return_passes = max(1, min(MOST_RETURN_PASSES, affordable))
        passes = 1 + 2 * return_passes
        # The last pass only polishes each target's own best, and is short.
        polish = FRONT_POLISH_SHARE * (until - scheduler.spent)
        for lap in range(passes):
            polishing = lap == passes - 1
            way = -1 if lap % 2 else 1
            end = scheduler.deadline(until, len(self.found()))
            if polishing:
                lap_end = end
            else:
                lap_end = scheduler.spent + (end - polish - scheduler.spent) / (passes - 1 - lap)
            for step in range(stretch):
                if scheduler.spent >= lap_end:
                    break
                indexes = sorted(
                    {(worker * stretch + step) % len(targets) for worker in range(workers)}
                )
                indexes = [index if way > 0 else len(targets) - 1 - index for index in indexes]
                if polishing:
                    sources = indexes
                else:
                    sources = [min(max(index - way, 0), len(targets) - 1) for index in indexes]
                starts = [self.best[targets[source]] for source in sources]
                share = (lap_end - scheduler.spent) / (stretch - step)
                if polishing:
                    hot = self.cold / 10
                else:
                    hot = max(self._hottest(share, starts[0]) / 2, self.cold)
                chosen = [targets[index] for index in indexes]
                self._cool(starts, chosen, (hot, min(hot, self.cold) / 2), scheduler.spent + share)
