"""The hot loop's running state, against scoring dense and the plain rules."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plain
from gtfs_utndp import MaxIterations, Model, Rules
from gtfs_utndp.adapters import load_city
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.frequencies import share_fleet
from gtfs_utndp.evaluation.line_shape import shape_faults
from gtfs_utndp.riders.assignment.shortest import floyd_warshall
from gtfs_utndp.search.network import search_problem
from gtfs_utndp.search.network.encoded.rng import make_rng
from gtfs_utndp.search.network.encoded.route_moves import draw_legal
from gtfs_utndp.search.network.encoded.solution import FrontTarget
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.network.worker import Worker
from gtfs_utndp.search.shared.params import AnnealingParams
from samples import instance_of

SOFT_RULES = ("keep-", "max-losers", "unserved", "capacity", "connected", "coverage")


def uneven_rivera():
    instance = load_city("rivera").instance
    rng = np.random.default_rng(0)
    return replace(
        instance,
        link_minutes={
            hop: time * rng.uniform(0.8, 1.2) for hop, time in instance.link_minutes.items()
        },
    )


@pytest.mark.parametrize(
    ("name", "most_nodes", "place"),
    [
        ("door-to-door", 0, "town"),
        pytest.param("door-to-door", 0, "priced town", marks=pytest.mark.slow),
        ("strategies", 0, "priced town"),
        *(
            (*case, place)
            for case in [("baaj", 0), ("strategies", 0), ("shortest", 0), ("shortest", 200)]
            for place in ("rivera", "town")
        ),
    ],
)
def test_running_cost_is_the_true_cost_after_many_moves(name, most_nodes, place, town, monkeypatch):
    monkeypatch.setattr(floyd_warshall, "MOST_NODES", most_nodes)
    monkeypatch.setattr(search_problem, "FEWEST_LINES_TO_ESTIMATE", 0 if "priced" in place else 99)
    instance, rules = (
        (town.instance, Rules(fleet=14))
        if "town" in place
        else (uneven_rivera(), Rules(lines=(8, 12), fleet=40))
    )
    model = Model.default(instance, name=name)
    problem = SearchProblem(evaluator := Evaluator(instance, rules, model))
    worker = Worker(problem, 5, np.zeros(1, np.int32))
    target = FrontTarget(None if name == "shortest" else rules.fleet)
    solution = worker.at_target(problem.genes(problem.today_routes), target, rounds=0)
    for heat in (0.05, 0.005, 0.0005):
        before = solution
        temperature = heat * solution.cost
        solution, best, _ = worker.anneal(
            solution,
            target,
            (temperature, temperature),
            MaxIterations(700),
            perf_counter(),
            AnnealingParams(),
        )
        assert not np.array_equal(before.genes, solution.genes)
        for found in (solution, best):
            network = problem.network(found)
            assert found.cost == pytest.approx(
                plain.SCORERS[name](instance, network, model)[0], rel=1e-5
            )
            broken = evaluator.evaluate_plan(network).violations
            assert [rule for rule in broken if not rule.startswith(SOFT_RULES)] == []
            if name != "shortest":
                assert found.feasible == (not broken)
                assert found.fleet == instance.fleet(network, model)
            if evaluator.baseline:
                riders, *people = evaluator.baseline.kept_percent(network, drawn=False)
                losing = evaluator.evaluate(network).protections.get("max-losers", 0)
                missed = (
                    max(98 - riders, 0)
                    + sum(max(95 - kept, 0) for kept in people)
                    + max(losing - 5, 0)
                )
                assert found.conceded == pytest.approx(missed, abs=1e-3)


def test_overload_is_priced_as_the_buses_that_are_missing(mandl):
    model = Model()
    problem = SearchProblem(Evaluator(mandl, Rules(lines=6, fleet=55), model))
    worker = Worker(problem, 2, np.zeros(1, np.int32))
    for _ in range(5):
        solution = worker.at_target(problem.genes([]), FrontTarget(30), rounds=0)
        network = problem.network(solution)
        expected = plain.missing_buses(network, plain.baaj(mandl, network, model)[2], model)
        assert solution.excess["capacity"] == pytest.approx(expected) and expected > 1


def test_route_legality_agrees_with_the_plain_rules(town):
    instance = town.instance
    rng = np.random.default_rng(1)
    model = Model.default(instance)
    evaluator = Evaluator(instance, Rules(nodes=(3, 12), min_run_minutes=3), model)
    limits = evaluator.limits
    problem = SearchProblem(evaluator)
    state = make_rng(1)
    verdicts = []
    for _ in range(400):
        buffer = np.zeros(instance.size + 1, np.int32)
        route = buffer[: draw_legal(problem.graph, state, buffer, 100)].tolist()
        for _ in range(rng.integers(3)):
            route.append(
                int(
                    rng.choice(
                        [end for start, end in instance.two_way_minutes if start == route[-1]]
                    )
                )
            )
        broken = list(shape_faults(instance, instance.line("x", route, 4), limits))
        verdicts.append(not broken)
        assert (problem.legal_part(route) == tuple(route)) == (not broken), broken
    assert 50 < sum(verdicts) < 350


@given(
    st.lists(
        st.tuples(st.floats(0, 100), st.integers(0, 3), st.integers(0, 30)), min_size=1, max_size=9
    ),
    st.integers(1, 90),
)
def test_a_shared_fleet_is_spent_within_the_bounds(lines, fleet):
    weights, least, room = np.array(lines).T
    buses = share_fleet(fleet, weights, least.astype(int), (least + room).astype(int))
    assert ((least <= buses) & (buses <= least + room)).all()
    assert buses.sum() == np.clip(fleet, least.sum(), (least + room).sum())


def test_a_city_pays_dearly_for_losing_even_a_sliver_of_a_trip():
    plain_line = instance_of({"AB": 5, "BC": 5}, {"AB": 300, "AC": 0.001}, is_city=True)
    instance = replace(plain_line, today=plain_line.network(["ABC"], [12]))
    problem = SearchProblem(Evaluator(instance, Rules(min_run_minutes=1)))
    cut = Worker(problem, 1, np.zeros(1, np.int32)).at_target(
        problem.genes([(0, 1)]), FrontTarget(4), rounds=0
    )
    assert cut.excess["unserved"] == pytest.approx(10, rel=1e-3)
