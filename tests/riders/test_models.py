from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import plain
from gtfs_utndp import Model, evaluate
from gtfs_utndp.evaluation.scoring import trip_costs
from gtfs_utndp.problem.model import demand_under
from gtfs_utndp.riders.assignment.baaj import transfers
from peer import Peer
from samples import instance_of, random_case

seeds = st.integers(0, 10_000)


def flat(loads):
    return [load for line in loads for hops in line for load in hops]


@pytest.mark.parametrize("name", plain.SCORERS)
@given(seed=seeds)
def test_kernel_agrees_with_its_plain_twin(name, seed):
    instance, network = random_case(
        seed,
        walking=seed % 3 > 0,
        places=name == "door-to-door",
        most_nodes=130 if seed % 5 == 0 else 25,
    )
    model = Model(name=name, wait_weight=2, walk_weight=1.5, unserved_minutes=70)
    scored = evaluate(instance, network, model=model)
    cost, unserved, loads = plain.SCORERS[name](instance, network, model)
    assert scored.passenger_cost == pytest.approx(cost, rel=1e-9 if name == "baaj" else 1e-5)
    assert scored.dun / 100 * demand_under(instance, model).sum() == pytest.approx(
        unserved, rel=1e-5, abs=1e-6
    )
    if loads:
        assert flat(scored.loads) == pytest.approx(flat([loads]), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["baaj", "shortest", "strategies"])
@given(seed=seeds)
def test_parts_add_up_to_the_whole(name, seed):
    instance, network = random_case(seed, walking=True)
    model = Model(name=name, unserved_minutes=60)
    scored = evaluate(instance, network, model=model)
    parts = scored.in_vehicle + scored.waiting + scored.walking + scored.transfer_penalty
    assert parts + 60 * scored.dun / 100 * instance.total_trips == pytest.approx(
        scored.passenger_cost, rel=1e-4
    )
    assert scored.d0 + scored.d1 + scored.d2 + scored.dun == pytest.approx(100, abs=1e-3)
    costs, unserved = trip_costs(scored)
    assert (costs * instance.trips_per_hour).sum() == pytest.approx(scored.passenger_cost, rel=1e-5)
    assert 100 * (unserved * instance.trips_per_hour).sum() / instance.total_trips == pytest.approx(
        scored.dun, abs=1e-3
    )


@pytest.mark.slow
@given(seed=seeds)
def test_strategies_agrees_with_aequilibrae(seed):
    instance, network = random_case(seed, walking=True)
    model = Model(name="strategies", wait_weight=2, walk_weight=2, unserved_minutes=2000)
    scored = evaluate(instance, network, model=model)
    peer = Peer(instance, network, model)
    theirs = np.minimum([peer.costs_to(node) for node in range(instance.size)], 2000).T
    travelled = instance.trips_per_hour > 0
    assert trip_costs(scored)[0][travelled] == pytest.approx(theirs[travelled], rel=1e-4)
    peer.assign()
    loads = peer.loads()
    rows = [hops for line in scored.loads for hops in line]
    expected = [loads[row, hop] for row, hops in enumerate(rows) for hop in range(len(hops))]
    assert flat(scored.loads) == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_baaj_shares_direct_trips_by_frequency_and_screens_slow_lines():
    instance = instance_of({"AB": 10, "AC": 7, "CB": 8, "AD": 8, "DB": 8}, {"AB": 90})
    scored = evaluate(instance, instance.network(["AB", "ACB", "ADB"], [6, 3, 30]))
    # 15 minutes is exactly 1.5 times the quickest, and is kept; 16 is not.
    assert (scored.in_vehicle, scored.waiting) == pytest.approx((60 * 10 + 30 * 15, 90 * 30 / 9))


def test_baaj_allows_one_transfer_and_no_more():
    instance = instance_of({"AB": 4, "BC": 6, "CD": 1}, {"AC": 10, "AD": 2})
    scored = evaluate(instance, instance.network(["AB", "BC", "CD"], [6, 3, 1]))
    assert scored.passenger_cost == pytest.approx(10 * (4 + 6 + 5 + 10 + 5) + 2 * 180)
    assert [rule.split(":")[0] for rule in scored.violations] == ["unserved"]


@pytest.mark.parametrize(("minutes", "share"), [(13, 0.5), (13.000001, 0)])
def test_baajs_transfer_screen_is_exact_at_its_limit(minutes, share):
    instance = instance_of({"AB": 5, "BC": 10, "AD": 5, "DC": minutes}, {"AC": 10})
    scored = evaluate(instance, instance.network(["AB", "BC", "AD", "DC"], [6] * 4))
    # By B takes 30 minutes with the waits and the transfer, so the limit is 33.
    assert scored.loads[3][0][0] == pytest.approx(10 * share)


def test_baaj_loads_the_same_when_its_paths_do_not_fit_in_memory(monkeypatch):
    instance, network = random_case(3)
    roomy = evaluate(instance, network)
    assert roomy.d1 > 5
    monkeypatch.setattr(transfers, "MAX_PATHS", 40)
    assert flat(evaluate(instance, network).loads) == pytest.approx(flat(roomy.loads))


def test_strategies_walks_when_the_wait_is_too_long():
    instance = instance_of({"AB": 4}, {"AB": 1}, walk_minutes={(0, 1): 15.0})
    often, seldom = (
        evaluate(instance, instance.network(["AB"], [f]), model="strategies") for f in (10, 2)
    )
    assert (often.passenger_cost, often.on_foot) == (3 + 5 + 4, 0)
    assert (seldom.passenger_cost, seldom.walking, seldom.on_foot) == (15, 15, 100)


def test_max_load_rule_agrees_with_its_twin(mandl):
    routes = ["1-2-3-6-8-10-11-13", "9-15-7-10-14-13", "5-4-6-8-15-7", "1-2-4-12-11-10"]
    network = mandl.network([route.split("-") for route in routes])
    ours = evaluate(mandl, network).network
    twin = plain.max_load(mandl, network, Model())
    assert [line.buses_per_hour for line in ours.lines] == pytest.approx(
        [line.buses_per_hour for line in twin.lines]
    )


def test_overload_is_counted_on_buses_only():
    instance = instance_of({"AB": 4}, {"AB": 130})
    network = instance.network(["AB"], [2])
    assert evaluate(instance, network).overload == pytest.approx(30 * 4)
    assert (
        evaluate(
            instance, replace(network, lines=(replace(network.lines[0], mode="tram"),))
        ).overload
        == 0
    )
