"""Sizes of bus, crowding, and buses shared at terminals."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest

from gtfs_utndp import InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.search.network.encoded.solution import FrontTarget
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.network.worker import Worker
from gtfs_utndp.search.shared.params import AnnealingParams
from samples import instance_of

TYPES = (("minibus", 20, 0.7), ("standard", 50, 1), ("articulated", 90, 1.3))


def test_crowding_costs_time_below_the_hard_limit():
    instance = instance_of({"AB": 10}, {"AB": 160})
    network = instance.network(["AB"], [4])
    calm, crowded = (
        evaluate(instance, network, model=Model(crowding=weight)) for weight in (0, 0.5)
    )
    # Four fifths full is half way from comfortable to full.
    assert (
        crowded.passenger_cost - calm.passenger_cost == pytest.approx(160 * 10 * 0.5 * 0.5)
        and not crowded.overload
    )


def test_lines_with_one_terminal_and_one_headway_round_their_buses_up_together():
    apart = instance_of({"AB": 20, "AC": 25, "DE": 20}, {"AB": 1})
    sharing = replace(apart, clock_face=True)
    fleets = [
        evaluate(instance, instance.network(routes, rates)).fleet
        for instance, routes, rates in (
            (apart, ["AB", "AC"], [2, 2]),
            (sharing, ["AB", "AC"], [2, 2]),
            (sharing, ["DE", "AC"], [2, 2]),
            (sharing, ["AB", "AC"], [2, 1.5]),
        )
    ]
    assert fleets == [4, 3, 4, 4]


@pytest.mark.parametrize("types", [(), TYPES])
def test_the_search_counts_buses_and_crowding_as_the_plain_rules_do(town, types):
    instance = town.instance
    model = Model.default(town.instance, bus_types=types)
    problem = SearchProblem(evaluator := Evaluator(instance, Rules(fleet=16), model))
    worker = Worker(problem, 3, np.zeros(1, np.int32))
    target = FrontTarget(16)
    solution = worker.at_target(problem.genes(problem.today_routes), target, rounds=0)
    for _ in range(30):
        heat = (0.02 * solution.cost,) * 2
        solution = worker.anneal(
            solution, target, heat, MaxIterations(60), perf_counter(), AnnealingParams()
        )[0]
        scored = evaluator.evaluate_plan(problem.network(solution))
        assert solution.fleet == scored.fleet and solution.cost == pytest.approx(
            scored.passenger_cost, rel=1e-4
        )


@pytest.mark.slow
def test_a_mixed_fleet_does_better_at_equal_cost_and_keeps_to_what_is_owned(mandl):
    owned = (*TYPES[:2], (*TYPES[2], 12))
    one_size, mixed = (
        solve(
            mandl,
            Rules(lines=6, fleet=68),
            model=Model(bus_types=types),
            stop=MaxIterations(60_000),
            workers=2,
        ).best
        for types in (TYPES[1:2], owned)
    )
    buses = mixed.buses_by_type
    assert mixed.passenger_cost < one_size.passenger_cost and 0 < buses["articulated"] <= 12
    assert sum(buses[name] * cost for name, _, cost in TYPES) <= 68 + 1e-6


@pytest.mark.parametrize(
    "types", [[("a", 0, 1)], [("a", 20)], [("a", 20, 1), ("a", 30, 1)], [("a", 20, 1, -1)]]
)
def test_bus_types_that_make_no_sense_are_refused(types):
    with pytest.raises(InputError, match="bus type"):
        Model(bus_types=types)
