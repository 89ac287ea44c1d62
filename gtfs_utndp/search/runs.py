"""One whole run of each kind of algorithm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from time import perf_counter

import numpy as np

from ..arrays import Ints
from ..assignment.interface import assign
from ..stopping import MaxIterations, MaxRuntime
from .bench import Bench
from .crew import Crew
from .hybrid import SWARM_SHARE, Hybrid
from .problem import Level, Particle, Problem
from .reshape import draw_legal
from .swarm import STAGES, SwarmTask

ALGORITHMS = ("hybrid", *STAGES, "anneal")
MAX_LEVELS = 200
OPEN_LEVELS = 24
PRICE_LEVELS = 100


@dataclass(frozen=True)
class Found:
    particles: list[Particle]
    history: list[tuple[float, Particle]]
    """Seconds, and a particle that was then the best for some level."""


def warm_up(problem: Problem, algorithm: str) -> Particle:
    """Compile or load every kernel that the run will call, before the clock starts. Return some candidate."""
    bench = Bench(problem, 0, np.zeros(1, np.int32))
    particle = bench.at_max_load(problem.genes(problem.today_routes), rounds=1)
    problem.legal_part((0, 1))
    assign(bench.work, bench.table, True, problem.model.bus_capacity)
    draw_legal(problem.graph, bench.mover.dice, bench.mover.routes[0], 0)
    if algorithm not in STAGES or problem.today:
        bench.anneal(particle, Level(max(particle.fleet, 1)), (1.0, 1.0), MaxIterations(1), perf_counter())
    return particle


def run(problem: Problem, crew: Crew, algorithm: str, starts: Sequence[Ints], *, front: bool, until: float) -> Found:
    if algorithm in STAGES:
        return _run_paper(problem, crew, algorithm, starts, front=front, until=until)
    fleet, hybrid = problem.limits.fleet, Hybrid(problem, crew)
    share = crew.spent + SWARM_SHARE * (until - crew.spent) * (algorithm == "hybrid")
    level = Level(sum(fleet) // 2 if fleet else None)
    particles = hybrid.swarm(level, starts, until=share, evolve=algorithm == "hybrid")
    if not particles:
        return Found([], [])
    hybrid.search(_levels_for(problem, particles[0], front=front), particles, until=until)
    return Found(hybrid.found(), hybrid.history)


def _levels_for(problem: Problem, sample: Particle, *, front: bool) -> list[Level]:
    fleet = problem.limits.fleet
    if problem.by_minutes:
        most = fleet[1] if fleet else None
        prices = np.geomspace(0.003, 30, PRICE_LEVELS) * sample.cost / max(sample.route_minutes, 1e-9)
        return [Level(most), *(Level(most, price) for price in (prices.tolist() if front else ()))]
    # With no fleet given, look from a little under the least service found to twice that.
    low, high = fleet or (max(ceil(0.7 * sample.fleet), problem.limits.lines[0]), max(2 * sample.fleet, 2))
    sizes = np.linspace(low, high, MAX_LEVELS if fleet else OPEN_LEVELS).round()
    return [Level(int(size)) for size in np.unique(sizes)]


def _run_paper(
    problem: Problem, crew: Crew, algorithm: str, starts: Sequence[Ints], *, front: bool, until: float
) -> Found:
    """Once for each objective, from the same first population. A city's plan spends its fleet instead."""
    fleet = problem.limits.fleet
    spends_fleet = problem.instance.is_city and fleet is not None and not problem.limits.spans_fleets
    objectives = [False] if spends_fleet or (problem.by_minutes and not front) else [False, True]
    timed = isinstance(crew.stop, MaxRuntime)
    # How many networks its front will have is not known, but it is of the order of the hybrid's.
    until = crew.deadline(until, OPEN_LEVELS if len(objectives) > 1 else 1)
    stop = crew.allot(until, turns=ceil(len(objectives) / crew.workers))
    seed = crew.seed()
    tasks = [
        SwarmTask(
            problem=problem,
            stages=STAGES[algorithm],
            level=Level(fleet[1] if fleet else None),
            for_operator=for_operator,
            spends_fleet=spends_fleet or (problem.model.name == "shortest" and not fleet),
            stop=stop if timed else crew.stop,
            counts_candidates=False,
            starts=tuple(starts),
            seed=seed,
            halt=crew.halt,
        )
        for for_operator in objectives
    ]
    results = crew.run(tasks)
    crew.candidates += sum(scored for _, _, scored in results)
    history = sorted((entry for _, improvements, _ in results for entry in improvements), key=lambda entry: entry[0])
    return Found([particle for found, _, _ in results for particle in found], history)
