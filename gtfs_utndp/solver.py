"""`solve`: from an instance and rules to a result."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter

from .errors import InfeasibleError, InputError, suggest
from .evaluation import Evaluation, evaluate_within, limits_from_today
from .feasibility import refuse_impossible
from .instance import Instance
from .limits import Limits
from .model import Model, choose_model
from .network import Network, pooled_buses
from .result import Result
from .rules import Rules
from .search.bench import Bench
from .search.crew import Crew
from .search.front import knee, non_dominated
from .search.hybrid import Hybrid
from .search.problem import Level, Particle, Problem
from .search.runs import ALGORITHMS, Found, levels_for, run, warm_up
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
    sample = warm_up(problem, algorithm)

    with ExitStack() as stack:
        if executor:
            wait([executor.submit(warm_up, problem, algorithm) for _ in range(workers)])
        pool = executor or stack.enter_context(ThreadPoolExecutor(workers))
        crew = Crew(pool, workers, stop or default_stop(instance, algorithm), seed, progress)
        stack.enter_context(crew.halting_on_interrupt())
        retimes = bool(problem.today) and limits.max_changes != 0 and model.name != "shortest"
        until = 1 - FREQUENCIES_SHARE * retimes - _delivery_share(problem, crew, sample, front=front)
        found = run(problem, crew, algorithm, starts, front=front, until=until)
        scored = _deliver(problem, crew, found.particles)
        # Another feed's lines can be scored, but are no plan that could be written.
        own = [network for network in given if not network.interlined or network is instance.today]
        scored += [evaluate_within(instance, network, model, limits) for network in own]
        alone = None
        if retimes and not crew.interrupted:
            fleet = _choose(scored, limits, front=front)[1].fleet if _has_range(limits) else None
            alone = _frequencies_alone(problem, rules, fleet or (limits.fleet or (0, 0))[1], crew)
            scored += [evaluate_within(instance, alone.network, model, limits)] if alone else []
    points, best = _choose(scored, limits, front=front)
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
        _limits=limits,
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


def _has_range(limits: Limits) -> bool:
    return limits.fleet is None or limits.fleet[0] < limits.fleet[1]


def _deliver(problem: Problem, crew: Crew, particles: list[Particle]) -> list[Evaluation]:
    """Score the particles worth having afresh, and check them against the plain statement of the rules."""
    route_only = problem.model.name == "shortest"
    by_minutes = route_only and problem.limits.fleet is None
    if route_only and not by_minutes:
        bench = Bench(problem, 0, crew.halt)
        particles = [bench.at_max_load(particle.genes, rounds=1) for particle in dict.fromkeys(particles)]
    kept = non_dominated(
        (particle for particle in particles if particle.feasible),
        lambda particle: (particle.route_minutes if by_minutes else particle.fleet, particle.cost),
    )
    # The nearest miss lets the error name the rule.
    kept = kept or sorted(particles, key=lambda particle: particle.shortfall)[:1]
    if by_minutes:
        bench = Bench(problem, 0, crew.halt)
        kept = [bench.at_max_load(particle.genes, rounds=1) for particle in kept]
    return [evaluate_within(problem.instance, problem.network(p), problem.model, problem.limits) for p in kept]


def _choose(scored: list[Evaluation], limits: Limits, *, front: bool) -> tuple[list[Evaluation], Evaluation]:
    """The front, and the network to deliver."""
    legal = [evaluation for evaluation in scored if evaluation.feasible]
    if not legal:
        broken = "; ".join(scored[0].violations[:3]) if scored else "the search was stopped at once"
        raise InfeasibleError(f"No network was found that keeps the rules. The nearest breaks {broken}.")
    by_minutes = legal[0].model.name == "shortest" and (limits.fleet is None or front)

    def costs(evaluation: Evaluation) -> tuple[float, float]:
        return evaluation.route_minutes if by_minutes else evaluation.fleet, evaluation.passenger_cost

    points = non_dominated(legal, costs)
    if limits.fleet and _has_range(limits) and not by_minutes:
        # Of the networks at or under the range's low end, only the best belongs to it.
        points = points[max(sum(point.fleet <= limits.fleet[0] for point in points) - 1, 0) :]
    wants_knee = front if by_minutes else _has_range(limits)
    return points, points[knee([costs(point) for point in points]) if wants_knee else -1]


def _delivery_share(problem: Problem, crew: Crew, sample: Particle, *, front: bool) -> float:
    """The share of a time limit to keep back for scoring and checking a whole front."""
    if not isinstance(crew.stop, MaxRuntime):
        return 0.0
    began = perf_counter()
    _deliver(problem, crew, [sample])
    return min(0.3, len(levels_for(problem, sample, front=front)) * (perf_counter() - began) / crew.stop.seconds)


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
