"""Recombining networks, and sharing a city out among workers."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

import plain
from gtfs_utndp import MaxIterations, Model, Rules, solve
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.search.network import search_problem
from gtfs_utndp.search.network.cities import districts
from gtfs_utndp.search.network.encoded.encoding import route_in
from gtfs_utndp.search.network.encoded.solution import FrontTarget
from gtfs_utndp.search.network.hybrid.cooling import Coolings
from gtfs_utndp.search.network.hybrid.population import Population, difference
from gtfs_utndp.search.network.hybrid.tasks import AnnealTask
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.network.worker import Worker

TARGET = FrontTarget(90)


@pytest.fixture
def networks(mandl):
    problem = SearchProblem(Evaluator(mandl, Rules(lines=6, fleet=90), Model()))
    worker = Worker(problem, 1, np.zeros(1, np.int32))
    return problem, sorted(
        (worker.at_target(problem.genes([]), TARGET, 0) for _ in range(3)),
        key=lambda s: s.rank(TARGET),
    )


def test_a_near_copy_takes_no_second_place(networks):
    problem, (best, second, third) = networks
    population = Population(problem, TARGET, 2, 0.1, 1)
    shuffled = replace(best, genes=best.genes[::-1], cost=best.cost + 1)
    for solution in (third, shuffled, best):
        population.admit(solution)
    assert difference(best.genes, shuffled.genes) == 0 and population.members == [best, third]
    population.admit(second)
    assert population.members == [best, second]


def test_a_child_of_one_network_in_two_orders_loses_no_line(networks):
    problem, (best, *_) = networks
    population = Population(problem, TARGET, 2, 0.0, 1)
    population.operators.splice = lambda routes, _: routes
    population.operators.repair = lambda routes: routes
    population.members = [best, replace(best, genes=best.genes[::-1].copy())]
    for _ in range(20):
        assert sorted(map(route_in, population.child().genes)) == sorted(map(route_in, best.genes))


@pytest.mark.slow
def test_a_long_run_breeds_and_anneal_does_not(mandl, monkeypatch):
    children = []
    breed = Population.child
    monkeypatch.setattr(Population, "child", lambda self: children.append(1) or breed(self))
    for algorithm, breeds in (("anneal", False), ("hybrid", True)):
        result = solve(
            mandl,
            Rules(lines=4, fleet=90),
            algorithm=algorithm,
            stop=MaxIterations(40_000),
            workers=2,
        )
        plain.confirm(mandl, result.best)
        assert bool(children) == breeds


def test_districts_share_out_every_slot_by_place(town, monkeypatch):
    problem = SearchProblem(Evaluator(town.instance))
    genes = problem.genes_from(town.instance.today)
    assert len(districts.split_into_districts(problem, genes, 2, Random(1))) == 1
    monkeypatch.setattr(districts, "FEWEST_LINES", 2)
    splits = [districts.split_into_districts(problem, genes, 2, Random(seed)) for seed in range(9)]
    assert all(
        (one ^ other).all() and one[: len(problem.today)].sum() >= 2 for one, other in splits
    )
    assert len({one[: len(problem.today)].tobytes() for one, _ in splits}) > 2


def test_workers_keep_to_their_districts_and_their_work_is_merged(town, monkeypatch):
    monkeypatch.setattr(districts, "FEWEST_LINES", 2)
    monkeypatch.setattr(search_problem, "FEWEST_LINES_TO_ESTIMATE", 0)
    anneal = AnnealTask.__call__
    merge = Coolings._merge
    merges = []

    def checked(task):
        last, *rest = anneal(task)
        if task.district is not None:
            routes = [
                list(map(route_in, solution.genes[~task.district]))
                for solution in (task.start, last)
            ]
            assert routes[0] == routes[1] or not task.start.feasible
        return last, *rest

    monkeypatch.setattr(AnnealTask, "__call__", checked)
    monkeypatch.setattr(Coolings, "_merge", lambda *args: merges.append(1) or merge(*args))
    result = solve(
        town.instance, Rules(fleet=12), model="strategies", stop=MaxIterations(20_000), workers=2
    )
    assert (
        merges and result.best.feasible and result.best.passenger_cost < result.today.passenger_cost
    )
