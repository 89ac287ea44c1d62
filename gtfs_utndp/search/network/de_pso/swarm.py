"""DE, PSO and their two hybrids, as in Algorithms 1 and 2 of Buba and Lee (2019)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from time import perf_counter

from ....arrays import Ints
from ...shared.params import SwarmParams
from ...shared.stopping import StoppingCriterion
from ..encoded.encoding import BACK, route_in
from ..encoded.penalties import PENALTIES
from ..encoded.solution import FrontTarget, Solution
from ..search_problem import SearchProblem
from ..worker import Worker
from .operators import Individual, Operators

Fitness = tuple[float, ...]
# A fitness starts with the hard violations, each priced rule's excess, and what is conceded.
RULES = 2 + len(PENALTIES)
MOST_CACHED_SCORES = 20_000


@dataclass(frozen=True, kw_only=True)
class SwarmTask:
    """One run for one objective. It can be sent to another machine."""

    problem: SearchProblem
    stages: tuple[str, ...]
    target: FrontTarget
    for_operator: bool
    spends_fleet: bool
    """Share out the target's fleet, in place of the max-load rule."""
    stop: StoppingCriterion
    counts_candidates: bool
    """The stop counts candidates, not generations of the last stage."""
    starts: tuple[Ints, ...]
    seed: int
    halt: Ints
    params: SwarmParams

    def __call__(self) -> tuple[list[Solution], list[tuple[float, Solution]], int]:
        """Give each operator cost's best solution, their history, and the candidates scored."""
        swarm = _Swarm(self)
        for generations in swarm.run():
            iterations = swarm.scored if self.counts_candidates else generations
            if self.halt[0] or self.stop(perf_counter() - swarm.started_at, iterations) >= 1:
                break
        return [particle for _, particle in swarm.archive.values()], swarm.history, swarm.scored


class _Swarm:
    """The population.

    Each stage yields after every individual, so that a run can stop at any time.
    """

    def __init__(self, task: SwarmTask) -> None:
        self.task = task
        self.scored = 0
        self.started_at = perf_counter()
        self.history: list[tuple[float, Solution]] = []
        self.worker = Worker(task.problem, task.seed, task.halt)
        self.operators = Operators(task.problem, task.seed)
        self.members: list[tuple[Fitness, Individual]] = []
        self.archive: dict[float, tuple[Fitness, Solution]] = {}
        self.seen: dict[Individual, Fitness] = {}

    def run(self) -> Iterator[int]:
        """Yield the number of generations of the last stage that are complete."""
        task = self.task
        for genes in task.starts:
            self.members.append(self._score_genes(genes))
            yield 0
        while len(self.members) < max(task.params.population, 2):
            self.members.append(self._score(self.operators.construct()))
            yield 0
        methods: dict[str, Callable[[], Iterator[int]]] = {"de": self._evolve, "pso": self._fly}
        for name in task.stages[:-1]:
            for generations in methods[name]():
                if generations == task.params.first_generations:
                    break
                yield 0
        yield from methods[task.stages[-1]]()

    def _score(self, individual: Individual) -> tuple[Fitness, Individual]:
        key = tuple(sorted(min(route, route[::-1]) for route in individual))
        if key in self.seen:
            self.scored += 1
            return self.seen[key], individual
        fitness, scored = self._score_genes(self.task.problem.genes(individual))
        if len(self.seen) > MOST_CACHED_SCORES:
            self.seen.clear()
        # A twin route is redrawn when scored, and today's lines depend on their slots.
        if scored == individual and not self.task.problem.today:
            self.seen[key] = fitness
        return fitness, scored

    def _score_genes(self, genes: Ints) -> tuple[Fitness, Individual]:
        task = self.task
        if task.spends_fleet:
            particle = self.worker.at_target(genes, task.target, rounds=1)
        else:
            particle = self.worker.at_max_load(genes, task.params.max_load_rounds)
        self.scored += 1
        rank = particle.rank(task.target)
        operator_cost = task.problem.costs(particle)[0]
        if operator_cost not in self.archive or rank < self.archive[operator_cost][0]:
            self.archive[operator_cost] = rank, particle
            self.history.append((perf_counter() - self.started_at, particle))
        fitness = (*rank[:-1], operator_cost, rank[-1]) if task.for_operator else rank
        routes = tuple(
            task.problem.legal_part(route_in(slot)) if slot[BACK] else route_in(slot)
            for slot in particle.genes
        )
        return fitness, routes

    def _evolve(self) -> Iterator[int]:
        """Run differential evolution.

        Each member meets a mutant of another, and gives way to a trial that is no worse.
        """
        operators = self.operators
        for generation in count():
            parents = list(self.members)
            for index, (_, target) in enumerate(parents):
                yield generation
                _, other = operators.random.choice(parents[:index] + parents[index + 1 :])
                trial = min(map(self._score, operators.cross(target, operators.mutate(other))))
                if trial[0] <= parents[index][0]:
                    self.members[index] = trial

    def _fly(self) -> Iterator[int]:
        """Run the particle swarm: each particle is spliced with its own best, or the leader.

        `members` holds their bests.
        """
        operators = self.operators
        positions = list(self.members)
        leader = min(self.members)
        for generation in count():
            for index, (fitness, position) in enumerate(positions):
                yield generation
                _, guide = operators.random.choice([self.members[index], leader])
                moved = self._score(operators.splice(position, guide))
                # A particle that repair cannot save stays where it was.
                if moved[0][:RULES] <= fitness[:RULES]:
                    positions[index] = moved
                self.members[index] = min(self.members[index], moved)
                leader = min(leader, moved)
