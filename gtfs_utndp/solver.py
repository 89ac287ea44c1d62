"""`solve`: from an instance and rules to a result."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter

from .delivery import Delivery
from .errors import InputError, suggest
from .evaluation import Evaluation, evaluate_within, limits_from_today
from .feasibility import refuse_impossible
from .instance import Instance
from .model import Model, choose_model
from .network import Network, pooled_buses
from .result import Result
from .rules import Rules
from .search.bench import Bench
from .search.crew import Crew
from .search.hybrid import Hybrid
from .search.problem import Level, Problem
from .search.runs import ALGORITHMS, Found, run, warm_up
from .search.swarm import GENERATIONS, STAGES
from .stopping import MaxIterations, MaxRuntime, Stop

FREQUENCIES_SHARE = 0.05


def solve(
    instance: Instance,
    rules: Rules | None = None,
    *,
    model: Model | str | None = None,
    algorithm: str = "hybrid",
    stop: Stop | None = None,
    seed: int = 1,
    workers: int | None = None,
    executor: Executor | None = None,
    start: Result | Evaluation | Network | None = None,
    front: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Choose routes and frequencies. Ctrl-C ends the search early and returns the best so far.

    `workers` tasks at a time go to `executor`, by default to threads. `front` asks `shortest` for its
    trade-off against route minutes. `progress` is called now and then with the share done.
    Raises InfeasibleError if no network is found that keeps the rules.
    """
    rules, model = rules or Rules(), choose_model(instance, model)
    workers = min(_cores(), 8) if workers is None else workers
    _check_request(instance, algorithm, workers)
    limits = limits_from_today(instance, rules, model)
    today = evaluate_within(instance, instance.today, model, limits) if instance.today else None
    # Today's lines share their buses, so they may keep rules that no plan in whole buses could.
    if not (today and today.feasible):
        refuse_impossible(instance, limits, model)
    problem = Problem(instance, model, limits)
    given = [*_networks_in(start), *([today.network] if today else [])]
    starts = [problem.genes_from(network) for network in given]
    sample, delivery = warm_up(problem, algorithm), Delivery(problem)

    with ExitStack() as stack:
        if executor:
            wait([executor.submit(warm_up, problem, algorithm) for _ in range(workers)])
        pool = executor or stack.enter_context(ThreadPoolExecutor(workers))
        crew = Crew(pool, workers, stop or default_stop(instance, algorithm), seed, progress)
        stack.enter_context(crew.halting_on_interrupt())
        retimes = bool(problem.today) and limits.max_changes != 0 and model.name != "shortest"
        if isinstance(crew.stop, MaxRuntime):
            crew.delivery_share = delivery.seconds_for(sample) / crew.stop.seconds
        found = run(problem, crew, algorithm, starts, front=front, until=1 - FREQUENCIES_SHARE * retimes)
        scored = delivery.score(found.particles, crew.is_late)
        # Another feed's lines can be scored, but are no plan that could be written.
        own = [network for network in given if not network.interlined or network is instance.today]
        scored += [evaluate_within(instance, network, model, limits) for network in own]
        alone = None
        if retimes and not crew.interrupted:
            fleet = delivery.one_fleet or delivery.choose(scored, front=front)[1].fleet
            alone = _frequencies_alone(problem, rules, fleet, crew)
            scored += [evaluate_within(instance, alone.network, model, limits)] if alone else []
    points, best = delivery.choose(scored, front=front)
    return Result(
        best=best,
        front=tuple(points),
        today=today,
        frequencies_alone=best if limits.max_changes == 0 else alone,
        rules=rules,
        algorithm=algorithm,
        seed=seed,
        workers=workers,
        seconds=perf_counter() - crew.began,
        candidates=crew.candidates,
        interrupted=crew.interrupted,
        convergence=_convergence(found, best),
        limits=limits,
    )


def default_stop(instance: Instance, algorithm: str) -> Stop:
    if algorithm in STAGES and not instance.is_city:
        return MaxIterations(GENERATIONS)
    return MaxRuntime(min(max(round(0.3 * instance.size), 5), 600))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_request(instance: Instance, algorithm: str, workers: int) -> None:
    if algorithm not in ALGORITHMS:
        raise InputError(f"There is no algorithm '{algorithm}'. {suggest(algorithm, ALGORITHMS)}")
    if workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}.")
    if instance.total_trips == 0:
        raise InputError(
            f"{instance.name} has no demand to plan for. Build it with --zones and either --od or --gravity."
        )


def _networks_in(start: Result | Evaluation | Network | None) -> list[Network]:
    if isinstance(start, Result):
        return [start.best.network, *(point.network for point in start.front if point is not start.best)]
    return [] if start is None else [start.network if isinstance(start, Evaluation) else start]


def _frequencies_alone(whole: Problem, rules: Rules, fleet: int, crew: Crew) -> Evaluation | None:
    """The same rules with no line changed, for what is left of the budget."""
    instance, model = whole.instance, whole.model
    assert instance.today is not None
    # Today's lines must run outside the zones too. Without those buses, new routes would look better than they are.
    outside = sum(line.vehicle_hours(model) * line.outside_share for line in instance.today.changeable)
    level = Level(fleet + pooled_buses(outside))
    limits = limits_from_today(instance, replace(rules, fleet=level.fleet, max_changes=0, lines=None), model)
    problem = Problem(instance, model, limits)
    hybrid = Hybrid(problem, crew)
    first = Bench(problem, 0, crew.halt).at_level(problem.genes_from(instance.today), level, rounds=5)
    hybrid.search([level], [first], until=1.0)
    scored = evaluate_within(instance, problem.network(hybrid.best[level]), model, limits)
    return scored if scored.feasible else None


def _convergence(found: Found, best: Evaluation) -> tuple[tuple[float, float], ...]:
    points: list[tuple[float, float]] = []
    for seconds, particle in found.history:
        if particle.feasible and particle.fleet <= best.fleet and (not points or particle.cost < points[-1][1]):
            points.append((seconds, particle.cost))
    return tuple(points)
