"""One whole run of each kind of algorithm."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from time import perf_counter

import numpy as np

from ...arrays import Floats, Ints
from ...evaluation.evaluator import MOST_PERCENT
from ...evaluation.protections import Baseline
from ...riders.assignment.interface import assign
from ..shared.params import PAPER_STAGES, SearchParams
from ..shared.scheduler import Scheduler
from ..shared.stopping import MaxIterations, MaxRuntime
from .de_pso.swarm import SwarmTask
from .encoded.route_moves import draw_legal
from .encoded.solution import FrontTarget, Solution
from .hybrid.schedule import HybridSearch
from .search_problem import SearchProblem
from .worker import Worker

# The least and the most, as multiples of the passenger cost for each route minute of a sample
# network.
ROUTE_MINUTE_PRICES = (0.003, 30)

logger = logging.getLogger(__name__)
# Percentage points of riders, people near a stop, and people near frequent service.
BIAS_MARGIN = np.array([0.05, 0.1, 0.3])


@dataclass(frozen=True)
class Finds:
    """What a run hands on for selection."""

    solutions: list[Solution]
    history: list[tuple[float, Solution]]
    """Seconds, and a solution that was then the best for some target."""
    fallbacks: Sequence[Solution] = ()
    """Earlier bests, in case the last one's real stops break a protection."""


def warm_up(problem: SearchProblem, params: SearchParams) -> Solution:
    """Compile or load every kernel that the run will call, before the clock starts.

    Return some candidate.
    """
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
    """Time the making of a worker, and one full score."""
    started_at = perf_counter()
    Worker(problem, 0, np.zeros(1, np.int32)).at_target(
        solution.genes, FrontTarget(max(solution.fleet, 1)), 0
    )
    return perf_counter() - started_at


def run(
    problem: SearchProblem,
    baseline: Baseline | None,
    scheduler: Scheduler,
    starts: Sequence[Ints],
    *,
    until: float,
) -> Finds:
    """Search with the scheduler's algorithm, until a share of the budget is gone."""
    params = scheduler.params
    if params.follows_paper:
        return _run_paper(problem, scheduler, starts, until=until)
    fleet = problem.limits.fleet
    hybrid = HybridSearch(problem, scheduler)
    evolves = params.algorithm == "hybrid"
    swarm_share = params.swarm_share if evolves else 0.0
    target = FrontTarget(sum(fleet) // 2 if fleet else None)
    swarm_end = scheduler.spent + swarm_share * (until - scheduler.spent)
    solutions = hybrid.swarm(target, starts, until=swarm_end, evolve=evolves)
    if not solutions:
        return Finds([], [])
    refinings = params.refinings if problem.keeps_timetables else 0
    step = params.refining_share
    hybrid.search(
        _targets_for(problem, solutions[0], params), solutions, until=until - step * refinings
    )
    earlier: list[Solution] = []
    for left in reversed(range(refinings)):
        if scheduler.interrupted:
            break
        bests = list(hybrid.best.values())
        # The last of these rounds may spoil what the streets had just passed.
        if len(bests) == 1:
            earlier += bests
        if baseline:
            samples = bests[:: ceil(len(bests) / 3)]
            problem = problem.with_bias(
                np.max([_bias(problem, baseline, one) for one in samples], axis=0)
            )
        hybrid.refine(problem, until=until - step * left, put_back=left == 1)
    return Finds(hybrid.found(), hybrid.history, earlier)


def _bias(problem: SearchProblem, baseline: Baseline, solution: Solution) -> Floats:
    """Measure by how many points a solution's likely stops overstate its coverage.

    A margin is added for the changes still to come.
    """
    network = problem.network(solution)
    likely, drawn = (
        np.minimum(baseline.kept_percent(network, drawn=drawn), MOST_PERCENT)
        for drawn in (False, True)
    )
    logger.info(
        "Riders and people kept, by likely stops: %s; on the streets: %s",
        likely.round(2),
        drawn.round(2),
    )
    margin = BIAS_MARGIN if any(line.is_designed for line in network.lines) else 0.0
    return np.asarray(likely - drawn + margin)


def _targets_for(
    problem: SearchProblem, sample: Solution, params: SearchParams
) -> list[FrontTarget]:
    """List the points of the front to aim for: prices on route minutes, or sizes of fleet."""
    fleet = problem.limits.fleet
    if problem.by_minutes:
        most = fleet[1] if fleet else None
        prices = (
            np.geomspace(*ROUTE_MINUTE_PRICES, params.price_targets)
            * sample.cost
            / max(sample.route_minutes, 1e-9)
        )
        return [
            FrontTarget(most),
            *(FrontTarget(most, price) for price in (prices.tolist() if params.front else ())),
        ]
    # With no fleet given, look from a little under the least service found to twice that.
    low, high = fleet or (
        max(ceil(0.7 * sample.fleet), problem.limits.lines[0]),
        max(2 * sample.fleet, 2),
    )
    sizes = np.linspace(
        low, high, params.max_fleet_targets if fleet else params.open_fleet_targets
    ).round()
    return [FrontTarget(int(size)) for size in np.unique(sizes)]


def _run_paper(
    problem: SearchProblem, scheduler: Scheduler, starts: Sequence[Ints], *, until: float
) -> Finds:
    """Run the paper's method once for each objective, from the same first population.

    A city's plan spends its fleet.
    """
    params = scheduler.params
    fleet = problem.limits.fleet
    spends_fleet = (
        problem.instance.is_city and fleet is not None and not problem.limits.spans_fleets
    )
    objectives = (
        [False] if spends_fleet or (problem.by_minutes and not params.front) else [False, True]
    )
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
    history = sorted(
        (entry for _, improvements, _ in results for entry in improvements),
        key=lambda entry: entry[0],
    )
    return Finds([solution for found, _, _ in results for solution in found], history)
