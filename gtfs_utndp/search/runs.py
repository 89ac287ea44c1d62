"""One whole run of each kind of algorithm."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from time import perf_counter

import numpy as np

from ..arrays import Floats, Ints
from ..assignment.interface import assign
from ..evaluation.protections import Baseline
from .de_pso.swarm import SwarmTask
from .hybrid import HybridSearch
from .params import PAPER_STAGES, SearchParams
from .route_moves import draw_legal
from .scheduler import Scheduler
from .search_problem import SearchProblem
from .solution import FrontTarget, Solution
from .stopping import MaxIterations, MaxRuntime
from .worker import Worker

logger = logging.getLogger(__name__)
# Percentage points of riders, people near a stop, and people near frequent service.
BIAS_MARGIN = np.array([0.05, 0.1, 0.3])


@dataclass(frozen=True)
class Found:
    """What a run hands on for selection."""

    solutions: list[Solution]
    history: list[tuple[float, Solution]]
    """Seconds, and a solution that was then the best for some target."""
    fallbacks: Sequence[Solution] = ()
    """Earlier bests, in case the last one's real stops break a protection."""


def warm_up(problem: SearchProblem, params: SearchParams) -> Solution:
    """Compile or load every kernel that the run will call, before the clock starts. Return some candidate."""
    worker = Worker(problem, 0, np.zeros(1, np.int32))
    solution = worker.at_max_load(problem.genes(problem.today_routes), rounds=1)
    problem.legal_part((0, 1))
    assign(worker.work, worker.table, True, problem.model.bus_capacity)
    draw_legal(problem.graph, worker.mover.rng, worker.mover.routes[0], 0)
    if not params.follows_paper or problem.today:
        worker.anneal(
            solution,
            FrontTarget(max(solution.fleet, 1)),
            (1.0, 1.0),
            MaxIterations(1),
            perf_counter(),
            params.annealing,
        )
    return solution


def seconds_to_score(problem: SearchProblem, solution: Solution) -> float:
    began = perf_counter()
    Worker(problem, 0, np.zeros(1, np.int32)).at_target(solution.genes, FrontTarget(max(solution.fleet, 1)), 0)
    return perf_counter() - began


def run(
    problem: SearchProblem, baseline: Baseline | None, scheduler: Scheduler, starts: Sequence[Ints], *, until: float
) -> Found:
    params = scheduler.params
    if params.follows_paper:
        return _run_paper(problem, scheduler, starts, until=until)
    fleet, hybrid = problem.limits.fleet, HybridSearch(problem, scheduler)
    share = scheduler.spent + params.swarm_share * (until - scheduler.spent) * (params.algorithm == "hybrid")
    target = FrontTarget(sum(fleet) // 2 if fleet else None)
    solutions = hybrid.swarm(target, starts, until=share, evolve=params.algorithm == "hybrid")
    if not solutions:
        return Found([], [])
    step = params.refining_share * problem.keeps_timetables
    hybrid.search(_targets_for(problem, solutions[0], params), solutions, until=until - step * params.refinings)
    earlier: list[Solution] = []
    for left in reversed(range(params.refinings * problem.keeps_timetables)):
        if scheduler.interrupted:
            break
        bests = list(hybrid.best.values())
        # The last of these rounds may spoil what the streets had just passed.
        earlier += bests if len(bests) == 1 else []
        if baseline:
            samples = bests[:: ceil(len(bests) / 3)]
            problem = problem.with_bias(np.max([_bias(problem, baseline, one) for one in samples], axis=0))
        hybrid.refine(problem, until=until - step * left, put_back=left == 1)
    return Found(hybrid.found(), hybrid.history, earlier)


def _bias(problem: SearchProblem, baseline: Baseline, solution: Solution) -> Floats:
    """The points by which its likely stops flatter it, with a margin for the changes still to come."""
    network = problem.network(solution)
    likely, drawn = (np.minimum(baseline.kept_percent(network, drawn=drawn), 1e6) for drawn in (False, True))
    logger.info("Riders and people kept, by likely stops: %s; on the streets: %s", likely.round(2), drawn.round(2))
    has_designed_lines = not all(line.from_feed for line in network.lines)
    return np.asarray(likely - drawn + BIAS_MARGIN * has_designed_lines)


def _targets_for(problem: SearchProblem, sample: Solution, params: SearchParams) -> list[FrontTarget]:
    fleet = problem.limits.fleet
    if problem.by_minutes:
        most = fleet[1] if fleet else None
        prices = np.geomspace(0.003, 30, params.price_targets) * sample.cost / max(sample.route_minutes, 1e-9)
        return [FrontTarget(most), *(FrontTarget(most, price) for price in (prices.tolist() if params.front else ()))]
    # With no fleet given, look from a little under the least service found to twice that.
    low, high = fleet or (max(ceil(0.7 * sample.fleet), problem.limits.lines[0]), max(2 * sample.fleet, 2))
    sizes = np.linspace(low, high, params.max_fleet_targets if fleet else params.open_fleet_targets).round()
    return [FrontTarget(int(size)) for size in np.unique(sizes)]


def _run_paper(problem: SearchProblem, scheduler: Scheduler, starts: Sequence[Ints], *, until: float) -> Found:
    """Once for each objective, from the same first population. A city's plan spends its fleet instead."""
    params, fleet = scheduler.params, problem.limits.fleet
    spends_fleet = problem.instance.is_city and fleet is not None and not problem.limits.spans_fleets
    objectives = [False] if spends_fleet or (problem.by_minutes and not params.front) else [False, True]
    timed = isinstance(scheduler.stop, MaxRuntime)
    # How many networks its front will have is not known, but it is of the order of the hybrid's.
    until = scheduler.deadline(until, params.open_fleet_targets if len(objectives) > 1 else 1)
    stop = scheduler.allot(until, turns=ceil(len(objectives) / scheduler.workers))
    seed = scheduler.seed()
    tasks = [
        SwarmTask(
            problem=problem,
            stages=PAPER_STAGES[params.algorithm],
            target=FrontTarget(fleet[1] if fleet else None),
            for_operator=for_operator,
            spends_fleet=spends_fleet or (problem.model.name == "shortest" and not fleet),
            stop=stop if timed else scheduler.stop,
            counts_candidates=False,
            starts=tuple(starts),
            seed=seed,
            halt=scheduler.halt,
            params=params.paper,
        )
        for for_operator in objectives
    ]
    results = scheduler.run(tasks)
    scheduler.candidates += sum(scored for _, _, scored in results)
    history = sorted((entry for _, improvements, _ in results for entry in improvements), key=lambda entry: entry[0])
    return Found([solution for found, _, _ in results for solution in found], history)
