"""How a search is run: what the user chooses, and the constants of its schedule."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

from ...errors import InputError, suggest
from ...evaluation.frequencies import MAX_ROUNDS
from ...problem.instance import Instance
from .stopping import MaxIterations, MaxRuntime, StoppingCriterion

PAPER_STAGES = {"de-pso": ("de", "pso"), "pso-de": ("pso", "de"), "de": ("de",), "pso": ("pso",)}
ALGORITHMS = ("hybrid", *PAPER_STAGES, "anneal")
# The default time limit: seconds for each node, the least and the most.
WINDOW_SECONDS = (0.3, 5, 600)
DAY_SECONDS = (0.5, 10, 420)
# A week's search takes this many times as long as one day's.
WEEK_FACTOR = 1.6
MOST_WORKERS = 8


@dataclass(frozen=True, kw_only=True)
class SwarmParams:
    """DE and PSO. The defaults are those of Buba and Lee (2019)."""

    population: int = 30
    first_generations: int = 20
    generations: int = 200
    max_load_rounds: int = MAX_ROUNDS


@dataclass(frozen=True, kw_only=True)
class AnnealingParams:
    """Temperatures are in units of the passenger cost for each stop visit that the lines make."""

    hot: float = 0.3
    sweeps: int = 300
    """Candidates for each stop visit that a cooling from `hot` needs."""
    restart_candidates: int = 4
    """A run of n times this many candidates for each pair of visits is split into √n restarts."""
    ladder_sweeps: int = 3000
    """A front is passed along √n times each way, given n times this many candidates.

    The candidates are counted for each stop visit and target.
    """
    segment_seconds: float = 2.0
    """How long a task is, as is `segment_candidates`. A lost worker loses no more than one."""
    segment_candidates: int = 200_000
    estimated_segment_candidates: int = 10_000
    segment_scores: int = 16
    """In a large city a task is longer: as long as it takes to score this many networks."""
    batch_candidates: int = 1500
    """Moves estimated from one assignment, at most."""
    chunk_seconds: float = 0.01
    """How long the kernel runs at one temperature, at most."""
    temperature_steps: int = 50
    """In a task, at least."""


@dataclass(frozen=True, kw_only=True)
class PopulationParams:
    """The networks that `hybrid` breeds from."""

    founding_share: float = 0.4
    """Of the budget: coolings from the full heat, which give the first members."""
    child_heat: float = 0.3
    """A child is cooled from this share of that heat."""
    children: float = 3.0
    """Coolings of children take a founder's time over this."""
    near_share: float = 0.1
    """Networks that differ in fewer of their links compete for one place."""


@dataclass(frozen=True, kw_only=True)
class SearchParams:
    """The first five are arguments of `solve`. Shares are of the whole budget."""

    stop: StoppingCriterion
    algorithm: str = "hybrid"
    seed: int = 1
    workers: int = 1
    front: bool = False
    paper: SwarmParams = field(default_factory=SwarmParams)
    first_swarm: SwarmParams = field(
        default_factory=lambda: SwarmParams(population=10, first_generations=3, max_load_rounds=5)
    )
    """The short DE-PSO run with which `hybrid` starts."""
    annealing: AnnealingParams = field(default_factory=AnnealingParams)
    population: PopulationParams = field(default_factory=PopulationParams)
    swarm_share: float = 0.03
    frequencies_share: float = 0.05
    """For finding what new frequencies alone would gain."""
    refinings: int = 3
    """Rounds that end a search with protections, each after a look at the real stops."""
    refining_share: float = 0.03
    max_fleet_targets: int = 200
    open_fleet_targets: int = 24
    """Points on a front for which no fleet was given."""
    price_targets: int = 100
    coverage_targets: int = 5

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise InputError(
                f"There is no algorithm '{self.algorithm}'. {suggest(self.algorithm, ALGORITHMS)}"
            )
        if self.workers < 1:
            raise InputError(f"workers must be 1 or more, not {self.workers}.")

    @property
    def follows_paper(self) -> bool:
        return self.algorithm in PAPER_STAGES


def default_stop(instance: Instance, algorithm: str) -> StoppingCriterion:
    """Choose how long to search.

    That is the paper's generations on a benchmark, and else a time that grows with the nodes.
    """
    if algorithm in PAPER_STAGES and not instance.is_city:
        return MaxIterations(SwarmParams().generations)
    per_node, least, most = DAY_SECONDS if instance.day else WINDOW_SECONDS
    seconds = min(max(round(per_node * instance.size), least), most)
    if instance.day and len(instance.day.day_types) > 1:
        seconds = round(WEEK_FACTOR * seconds)
    return MaxRuntime(seconds)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min(cores, MOST_WORKERS)
