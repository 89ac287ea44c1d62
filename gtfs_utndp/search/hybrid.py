"""The default search: a short DE-PSO run, then annealing from its best particles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, sqrt
from time import perf_counter

import numpy as np

from ..arrays import Ints
from ..stopping import MaxRuntime, Stop
from .bench import STIFFENING, Bench, least_weights
from .crew import Crew
from .front import by_importance, non_dominated
from .layout import AS_TODAY, LENGTH
from .problem import Level, Particle, Problem
from .swarm import STAGES, SwarmTask

SWARM_SHARE = 0.03
# Temperatures are in units of the passenger cost for each call that the lines make.
HOT = 0.3
# Candidates for each call that a cooling from HOT needs.
SWEEPS = 300
# A run of n times this many candidates for each pair of calls is split into √n coolings.
RESTART_CANDIDATES = 4
# With n times this many candidates for each call and level, a ladder is climbed up and down √n times.
LADDER_SWEEPS = 3000
SEGMENT_SECONDS, SEGMENT_CANDIDATES = 2.0, 200_000


@dataclass(frozen=True)
class AnnealTask:
    problem: Problem
    start: Particle
    level: Level
    temperatures: tuple[float, float]
    stop: Stop
    seed: int
    halt: Ints

    def __call__(self) -> tuple[Particle, Particle, int]:
        began = perf_counter()
        bench = Bench(self.problem, self.seed, self.halt)
        return bench.anneal(self.start, self.level, self.temperatures, self.stop, began)


class Hybrid:
    """Keeps the best particle for each level. Every find is offered to every level."""

    def __init__(self, problem: Problem, crew: Crew) -> None:
        self.problem, self.crew = problem, crew
        self.best: dict[Level, Particle] = {}
        self.history: list[tuple[float, Particle]] = []
        # Prices find only the corners of a front, so what the search passes between them is kept too.
        self.passed: list[Particle] = []
        self.strictness = 1.0
        self.candidates_per_budget = self.cold = 0.0

    def found(self) -> list[Particle]:
        if not self.passed:
            return list(dict.fromkeys(self.best.values()))
        self.passed = non_dominated(self.passed, self.problem.costs)
        return by_importance(self.passed, self.problem.costs)[: len(self.best)]

    def offer(self, particle: Particle) -> None:
        if self.problem.by_minutes and len(self.best) > 1 and particle.keeps(next(iter(self.best))):
            self.passed.append(particle)
        improved = [level for level, best in self.best.items() if particle.rank(level) < best.rank(level)]
        self.best.update(dict.fromkeys(improved, particle))
        if improved:
            self.history.append((perf_counter() - self.crew.began, particle))

    def swarm(self, level: Level, starts: Sequence[Ints], *, until: float, evolve: bool = True) -> list[Particle]:
        """DE-PSO on every worker. With no fleet to spend, frequencies follow a quick max-load rule."""
        crew = self.crew
        stop = crew.allot(until)
        tasks = [
            SwarmTask(
                problem=self.problem,
                stages=STAGES["de-pso"],
                level=level,
                for_operator=False,
                spends_fleet=level.fleet is not None or self.problem.model.name == "shortest",
                stop=stop if evolve else MaxRuntime(1e-6),
                counts_candidates=True,
                starts=tuple(starts),
                seed=crew.seed(),
                halt=crew.halt,
                population=10,
                first_generations=3,
                max_load_rounds=5,
            )
            for _ in range(crew.workers)
        ]
        results = crew.run(tasks)
        crew.candidates += sum(scored for _, _, scored in results)
        bests = [min(found, key=lambda particle: particle.rank(level)) for found, _, _ in results]
        return sorted(bests, key=lambda particle: particle.rank(level))

    def search(self, levels: Sequence[Level], starts: Sequence[Particle], *, until: float) -> None:
        crew = self.crew
        self.best = dict.fromkeys(levels, starts[0])
        self.history.append((perf_counter() - crew.began, starts[0]))
        for particle in starts[1:]:
            self.offer(particle)
        # With few calls, no move is small, and the search freezes sooner.
        self.cold = min(0.3 * self._calls(starts[0]) ** -0.6, HOT / 10)
        middle = levels[len(levels) // 2]
        particles = [starts[worker % len(starts)] for worker in range(crew.workers)]
        # A short cold run measures the speed, on which the schedule depends.
        spent, scored = crew.spent, crew.candidates
        particles = self._cool(
            particles, [middle] * crew.workers, (self.cold, self.cold), spent + 0.02 * (until - spent)
        )
        self.candidates_per_budget = (crew.candidates - scored) / crew.workers / max(crew.spent - spent, 1e-9)
        if len(levels) == 1:
            self._deepen(middle, particles, crew.deadline(until, 1))
        else:
            self._climb_ladder(levels, until)

    def _calls(self, particle: Particle) -> int:
        calls, today = particle.genes[:, LENGTH].copy(), self.problem.layout.today_routes[:, LENGTH]
        np.copyto(calls[: len(today)], today, where=particle.genes[: len(today), AS_TODAY] > 0)
        return max(int(calls.sum()), 2 * self.problem.limits.lines[0])

    def _hottest(self, share: float, particle: Particle) -> float:
        """A short run cannot cool from HOT, and does better to start lower."""
        sweeps = share * self.candidates_per_budget / self._calls(particle)
        return max(HOT * min(1.0, (sweeps / SWEEPS) ** 0.3), 2 * self.cold)

    def _deepen(self, level: Level, particles: list[Particle], until: float) -> None:
        """Cool as many times as the budget allows. Later coolings start lower, from the best so far."""
        crew, levels = self.crew, [level] * self.crew.workers
        begin, end = crew.spent, until - 0.03 * (until - crew.spent)
        candidates = max(end - begin, 0) * self.candidates_per_budget
        coolings = max(1, round(sqrt(candidates / RESTART_CANDIDATES) / self._calls(particles[0])))
        for cooling in range(coolings):
            hot = self._hottest((end - begin) / coolings, particles[0])
            if cooling >= 0.7 * coolings:
                particles, hot = [self.best[level]] * crew.workers, hot / 2.5
            particles = self._cool(
                particles, levels, (hot, self.cold), begin + (end - begin) * (cooling + 1) / coolings
            )
            # Coolings that all freeze beyond a limit had too low a price on it.
            if not any(particle.feasible for particle in particles):
                self.strictness *= 1.5
        self._cool([self.best[level]] * crew.workers, levels, (self.cold, self.cold / 20), until)

    def _climb_ladder(self, levels: Sequence[Level], until: float) -> None:
        """Cool a few levels in full, then pass up and down, each level starting from its neighbour's best."""
        crew, workers = self.crew, self.crew.workers
        waves = ceil(min(len(levels), 6) / workers)
        anchors = np.linspace(0, len(levels) - 1, waves * workers).round().astype(int).reshape(workers, waves).T
        share = 0.4 * (until - crew.spent) / waves
        for wave in anchors:
            chosen = [levels[index] for index in wave]
            starts = [self.best[level] for level in chosen]
            self._cool(starts, chosen, (self._hottest(share, starts[0]), self.cold), crew.spent + share)
        stretch = ceil(len(levels) / workers)
        sweeps = (until - crew.spent) * self.candidates_per_budget / stretch / self._calls(self.best[levels[0]])
        passes = 1 + 2 * max(1, min(6, round(sqrt(max(sweeps, 0) / LADDER_SWEEPS))))
        # The last pass only polishes each level's own best, and is short.
        polish = 0.08 * (until - crew.spent)
        for lap in range(passes):
            polishing, way = lap == passes - 1, -1 if lap % 2 else 1
            end = crew.deadline(until, len(self.found()))
            lap_end = end if polishing else crew.spent + (end - polish - crew.spent) / (passes - 1 - lap)
            for step in range(stretch):
                if crew.spent >= lap_end:
                    break
                places = sorted({(worker * stretch + step) % len(levels) for worker in range(workers)})
                places = [place if way > 0 else len(levels) - 1 - place for place in places]
                sources = places if polishing else [min(max(place - way, 0), len(levels) - 1) for place in places]
                starts = [self.best[levels[source]] for source in sources]
                share = (lap_end - crew.spent) / (stretch - step)
                hot = self.cold / 10 if polishing else max(self._hottest(share, starts[0]) / 2, self.cold)
                chosen = [levels[place] for place in places]
                self._cool(starts, chosen, (hot, min(hot, self.cold) / 2), crew.spent + share)

    def _cool(
        self, particles: list[Particle], levels: list[Level], temperatures: tuple[float, float], until: float
    ) -> list[Particle]:
        """One cooling on each worker, in segments, so that little is lost with a worker."""
        crew, (hot, cold), begin = self.crew, temperatures, self.crew.spent
        # A colder start cannot climb back over a limit, so crossing one costs more.
        scale = self.strictness * (HOT / hot) ** STIFFENING
        # A price on route minutes must never make it pay to break a limit.
        particles = [
            replace(p, weights=least_weights(p.cost, level) * scale * p.rank(level)[-1] / p.cost)
            for p, level in zip(particles, levels, strict=True)
        ]
        if isinstance(crew.stop, MaxRuntime):
            segments = ceil((until - begin) * crew.stop.seconds / SEGMENT_SECONDS)
        else:
            segments = ceil((until - begin) * crew.stop.iterations / SEGMENT_CANDIDATES)
        for segment in range(max(segments, 1)):
            end = begin + (until - begin) * (segment + 1) / max(segments, 1)
            if crew.spent >= end:
                continue
            stop = crew.allot(end)
            heat = [hot * (cold / hot) ** (step / max(segments, 1)) for step in (segment, segment + 1)]
            tasks = []
            for particle, level in zip(particles, levels, strict=True):
                unit = min(particle.rank(level)[-1], self.best[level].rank(level)[-1]) / self._calls(particle)
                span = (heat[0] * unit, heat[1] * unit)
                tasks.append(AnnealTask(self.problem, particle, level, span, stop, crew.seed(), crew.halt))
            results = crew.run(tasks)
            for last, best, scored in results:
                crew.candidates += scored
                self.offer(best)
                self.offer(last)
            if crew.interrupted:
                break
            particles = [last for last, _, _ in results]
            if len(set(levels)) == 1 and segment >= segments / 3:
                particles = [min(particles, key=lambda particle: _value(particle, levels[0]))] * len(particles)
        return particles


def _value(particle: Particle, level: Level) -> tuple[float, float]:
    """What the annealer minimises."""
    faults, *excess = particle.shortfall
    return faults, particle.cost + level.price * particle.route_minutes + float(particle.weights @ excess)
