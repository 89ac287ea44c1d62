from collections import Counter

import pytest

from gtfs_utndp import Model, Rules
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.search.network.de_pso.operators import Operators
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.shared.front import by_importance, knee, non_dominated
from samples import instance_of


def operators_for(instance, seed=1, **rules):
    return Operators(SearchProblem(Evaluator(instance, Rules(**rules), Model())), seed)


def words(instance, individual):
    return ["".join(instance.node_ids[node] for node in route) for route in individual]


@pytest.mark.parametrize(
    ("links", "most_nodes", "expected"),
    [
        ("DM", 5, "ABCDM"),
        ("CM AD", 5, "MCBAD"),
        ("BM AD", 5, "ADCBM"),
        ("CM", 5, "ABCD"),
        ("DM", 4, "ABCD"),
    ],
)
def test_sub_route_reversal(links, most_nodes, expected):
    instance = instance_of(dict.fromkeys(f"AB BC CD {links}".split(), 1), {"AB": 1})
    repaired = operators_for(instance, lines=1, nodes=(2, most_nodes)).repair(
        (instance.numbers("ABCD"),)
    )
    assert words(instance, repaired) == [expected]


def test_mutation_swaps_the_parts_before_a_shared_node():
    instance = instance_of(dict.fromkeys(["AX", "XB", "CX", "XD"], 1), {"AB": 1})
    before = (instance.numbers("AXB"), instance.numbers("CXD"))
    after = {
        frozenset(
            map(frozenset, words(instance, operators_for(instance, seed, lines=2).mutate(before)))
        )
        for seed in range(20)
    }
    assert after == {frozenset(map(frozenset, pair)) for pair in (("CXB", "AXD"), ("DXB", "AXC"))}


def test_splice_takes_a_tail_from_the_best():
    instance = instance_of(dict.fromkeys(["AX", "XB", "CX", "XD"], 1), {"AB": 1})
    operators = operators_for(instance, lines=1, nodes=(3, 3))
    (route,) = words(
        instance, operators.splice((instance.numbers("AXB"),), (instance.numbers("CXD"),))
    )
    assert route[0] in "AB" and route[1] == "X" and route[2] in "CD"


def test_crossover_deals_each_slot_to_one_trial_each(mandl):
    operators = operators_for(mandl, lines=8)
    parents = operators.construct(), operators.construct()
    operators.repair = lambda individual: individual
    trials = operators.cross(*parents)
    assert trials[0] not in parents
    assert [Counter(slot) for slot in zip(*trials, strict=True)] == [
        Counter(slot) for slot in zip(*parents, strict=True)
    ]


def test_construction_gives_legal_routes_that_mostly_cover_the_nodes(mandl):
    operators = operators_for(mandl, lines=6)
    made = [operators.construct() for _ in range(50)]
    for route in (route for individual in made for route in individual):
        assert 3 <= len(set(route)) == len(route) <= 8
        assert mandl.line("x", route).route == route
    assert sum(len(set().union(*individual)) == 15 for individual in made) > 40


def test_front_and_knee():
    front = non_dominated([(3, 5), (1, 20), (2, 6), (2, 7), (9, 4), (4, 5)], lambda point: point)
    assert front == [(1, 20), (2, 6), (3, 5), (9, 4)]
    assert front[knee(front)] == (2, 6)
    assert by_importance(front, lambda point: point) == [(1, 20), (9, 4), (2, 6), (3, 5)]
