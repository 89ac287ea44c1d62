"""The hot loop's running state, against scoring afresh and the plain rules."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plain
from gtfs_utndp import MaxIterations, Model, Rules
from gtfs_utndp.adapters import load_city
from gtfs_utndp.assignment import shortest_afresh
from gtfs_utndp.evaluation import evaluate_within, limits_from_today
from gtfs_utndp.frequencies import share_fleet
from gtfs_utndp.network import Network
from gtfs_utndp.search.bench import Bench
from gtfs_utndp.search.chance import make_dice
from gtfs_utndp.search.problem import Level, Problem
from gtfs_utndp.search.reshape import draw_legal
from gtfs_utndp.violations import broken_rules

SOFT_RULES = ("unserved", "capacity", "connected", "coverage")


def uneven_rivera():
    instance, chance = load_city("rivera").instance, np.random.default_rng(0)
    return replace(
        instance, link_minutes={hop: time * chance.uniform(0.8, 1.2) for hop, time in instance.link_minutes.items()}
    )


@pytest.mark.parametrize(("name", "most_nodes"), [("baaj", 0), ("strategies", 0), ("shortest", 0), ("shortest", 200)])
@pytest.mark.parametrize("place", ["rivera", "town"])
def test_running_cost_is_the_true_cost_after_many_moves(name, most_nodes, place, town, monkeypatch):
    monkeypatch.setattr(shortest_afresh, "MOST_NODES", most_nodes)
    instance, rules = (
        (town.instance, Rules(fleet=14)) if place == "town" else (uneven_rivera(), Rules(lines=(8, 12), fleet=40))
    )
    model = Model.default(instance, name=name)
    problem = Problem(instance, model, limits_from_today(instance, rules, model))
    bench, level = Bench(problem, 5, np.zeros(1, np.int32)), Level(None if name == "shortest" else rules.fleet)
    particle = bench.at_level(problem.genes(problem.today_routes), level, rounds=0)
    for heat in (0.05, 0.005, 0.0005):
        before, temperature = particle, heat * particle.cost
        particle, best, _ = bench.anneal(
            particle, level, (temperature, temperature), MaxIterations(700), perf_counter()
        )
        assert not np.array_equal(before.genes, particle.genes)
        for found in (particle, best):
            network = problem.network(found)
            assert found.cost == pytest.approx(plain.SCORERS[name](instance, network, model)[0], rel=1e-5)
            broken = evaluate_within(instance, network, model, problem.limits).violations
            assert [rule for rule in broken if not rule.startswith(SOFT_RULES)] == []
            if name != "shortest":
                assert found.feasible == (not broken)


def test_overload_is_priced_as_the_buses_that_are_missing(mandl):
    model = Model()
    problem = Problem(mandl, model, limits_from_today(mandl, Rules(lines=6, fleet=55), model))
    bench = Bench(problem, 2, np.zeros(1, np.int32))
    for _ in range(5):
        particle = bench.at_level(problem.genes([]), Level(30), rounds=0)
        network = problem.network(particle)
        expected = plain.missing_buses(network, plain.baaj(mandl, network, model)[2], model)
        assert particle.shortfall[2] == pytest.approx(expected) and expected > 1


def test_route_legality_agrees_with_the_plain_rules(town):
    instance, chance = town.instance, np.random.default_rng(1)
    model = Model.default(instance)
    limits = replace(limits_from_today(instance, Rules(nodes=(3, 12), min_run_minutes=3), model), lines=(1, 1))
    problem, dice, verdicts = Problem(instance, model, limits), make_dice(1), []
    for _ in range(400):
        buffer = np.zeros(instance.size + 1, np.int32)
        route = buffer[: draw_legal(problem.graph, dice, buffer, 100)].tolist()
        for _ in range(chance.integers(3)):
            route.append(int(chance.choice([end for start, end in instance.two_way_minutes if start == route[-1]])))
        broken = broken_rules(
            instance, Network((instance.line("x", route, 4),)), limits, fleet=1, unserved=0, overload=0
        )
        verdicts.append(not broken)
        assert (problem.legal_part(route) == tuple(route)) == (not broken), broken
    assert 50 < sum(verdicts) < 350


@given(
    st.lists(st.tuples(st.floats(0, 100), st.integers(0, 3), st.integers(0, 30)), min_size=1, max_size=9),
    st.integers(1, 90),
)
def test_a_shared_fleet_is_spent_within_the_bounds(lines, fleet):
    weights, least, room = np.array(lines).T
    buses = share_fleet(fleet, weights, least.astype(int), (least + room).astype(int))
    assert ((least <= buses) & (buses <= least + room)).all()
    assert buses.sum() == np.clip(fleet, least.sum(), (least + room).sum())
