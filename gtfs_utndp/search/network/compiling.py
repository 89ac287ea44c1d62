"""Compiling a search's kernels side by side, before they are needed.

A kernel's types do not depend on the instance, so a made-up one of three nodes gives them.
"""

from __future__ import annotations

from math import inf
from typing import Any

import numba
import numpy as np

from ..._jit import background
from ..._jit.bound import Bound
from ...evaluation.evaluator import Evaluator
from ...evaluation.frequencies import apply_max_load_rule
from ...problem.instance import Instance
from ...problem.places import AnalysisZones
from ...riders.assignment.change_estimate.estimator import reset
from ...riders.assignment.change_estimate.flows import READERS
from ...riders.assignment.interface import MODELS, assign
from ..shared.params import usable_cores
from .annealing.judging import judge
from .annealing.loop import anneal, prepare_candidate
from .annealing.mirrored import alter_route
from .cities.batches import EstimatedBatches
from .cities.estimating import estimate_and_judge
from .cities.round_trip_moves import alter_round_trip
from .encoded.encoding import write_lines
from .encoded.fleet import count_buses, shared_buses
from .encoded.graph import longest_legal_part
from .encoded.hard_violations import find_twin, list_buses_to_carry
from .encoded.route_moves import draw_legal, shadow
from .search_problem import SearchProblem
from .worker import Worker


def must_compile(model_name: str, *, is_city: bool) -> bool:
    """Say whether a search would have to wait for the compiler."""
    needed = [MODELS[model_name][0].score, MODELS[model_name][1].load, anneal, judge, alter_route]
    if is_city and model_name in READERS:
        needed += [alter_round_trip, estimate_and_judge]
    return background.is_busy() or any(map(background.is_due, needed))


def start_compiling(model_name: str, *, is_city: bool) -> None:
    """Compile on the other cores, while this one does something else."""
    if usable_cores() > 1 and must_compile(model_name, is_city=is_city):
        background.start(_groups(model_name, usable_cores(), is_city=is_city))


def finish_compiling(model_name: str, *, is_city: bool) -> None:
    """Compile what is left on all cores, and wait for it."""
    if must_compile(model_name, is_city=is_city):
        own, *others = _groups(model_name, usable_cores(), is_city=is_city)
        background.start(others)
        background.compile_here(own)
        background.wait()


def _made_up(model_name: str, *, is_city: bool) -> Worker:
    trips = np.ones((3, 3))
    instance = Instance(
        name="made up",
        node_ids=("a", "b", "c"),
        link_minutes=dict.fromkeys([(0, 1), (1, 0), (1, 2), (2, 1)], 1.0),
        trips_per_hour=trips,
        positions_m=np.eye(3, 2),
        is_city=is_city,
        places=AnalysisZones(trips_per_hour=trips, access_minutes=trips, walk_minutes=trips),
    )
    return Worker(SearchProblem(Evaluator(instance, None, model_name)), 0, np.zeros(1, np.int32))


def _groups(model_name: str, cores: int, *, is_city: bool) -> list[list[background.Job]]:
    """Share the kernels among processes.

    Those that share helpers go together, since each process translates its own.
    """

    def job(kernel: Any, *examples: Any) -> background.Job:
        return kernel, tuple(map(numba.typeof, examples))

    def bound(call: Bound) -> background.Job:
        return call.kernel, call.signature

    worker = _made_up(model_name, is_city=is_city)
    problem = worker.problem
    work = worker.work
    table = worker.table
    chain = worker.chain
    moves = worker.moves
    graph = problem.graph
    encoding = problem.encoding
    working = worker.working
    rng = worker.mover.rng
    route = worker.mover.routes[0]
    in_full = Bound(judge, chain, (inf, True))
    floats = np.zeros(1)
    flags = np.zeros(1, np.bool_)
    model = [
        *map(bound, (work.score, work.load, work.settle)),
        job(assign, work, table, True, 1.0),
        job(apply_max_load_rule, work, table, route, floats, floats, flags, 1.0, 1.0, 1, 1.0),
    ]
    routes = [
        bound(moves.alter_route),
        job(draw_legal, graph, rng, route, 1),
        job(longest_legal_part, graph, route),
    ]
    loop = [
        job(prepare_candidate, chain),
        job(write_lines, graph, encoding, working, table),
        job(find_twin, encoding, working.genes, working.marks),
        job(shared_buses, encoding, working.genes),
        job(count_buses, encoding, working),
        job(anneal, chain, graph, moves, in_full, 1.0, 1, 1),
    ]
    judges = [
        bound(in_full),
        job(list_buses_to_carry, encoding, working, table, 1.0, worker.mover.spare_buses),
    ]
    if is_city:
        routes.append(job(shadow, graph, rng, route, route))
    if problem.draws_round_trips:
        batches = EstimatedBatches(chain, graph, moves, model_name, None, 0)
        routes.append(bound(moves.alter_round_trip))
        model.append(job(READERS[model_name][0], work.arrays, batches.estimate.estimator))
        judges += [bound(batches.by_estimate), job(reset, batches.estimate.estimator, table)]
    if cores >= 4:
        return [model, routes, loop, judges]
    return [model + routes, loop + judges] if cores > 1 else [model + routes + loop + judges]
