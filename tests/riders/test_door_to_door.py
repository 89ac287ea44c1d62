from dataclasses import replace
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gtfs_utndp import Model, Network, evaluate
from gtfs_utndp.evaluation.scoring import trip_costs
from gtfs_utndp.problem.network import Difference, Line, Pattern, ThroughRun
from gtfs_utndp.problem.places import AnalysisZones
from gtfs_utndp.riders.assignment.door_to_door import labels
from peer import Peer
from plain_door_to_door import edges_of
from samples import instance_of, random_case

MODEL = Model(name="door-to-door")


def two_places(links, ends, walks=(0, 0), on_foot=inf, **more):
    """One trip from a place at the first of `ends` to a place at the second."""
    instance = instance_of(links, {}, **more)
    access = np.full((2, instance.size), inf)
    access[[0, 1], instance.numbers(ends)] = walks
    trips = np.array([[0.0, 1], [0, 0]])
    return replace(
        instance,
        places=AnalysisZones(
            trips_per_hour=trips, access_minutes=access, walk_minutes=np.full((2, 2), on_foot)
        ),
    )


@pytest.mark.parametrize(
    ("headway", "wait"), [(10, 5), (20, 9.5), (30, 11.5), (40, 13), (60, 15.5), (90, 19.5)]
)
def test_the_first_wait_levels_off_as_the_guidance_says(headway, wait):
    instance = two_places({"AB": 10}, "AB", walks=(3, 4))
    scored = evaluate(instance, instance.network(["AB"], [60 / headway]), model=MODEL)
    assert scored.waiting == pytest.approx(wait, abs=0.5)
    assert scored.passenger_cost == pytest.approx(3 + scored.waiting + 5 + 10 + 4)


def test_a_transfer_waits_half_the_headway():
    instance = two_places({"AB": 1, "BC": 1}, "AC")
    assert evaluate(
        instance, instance.network(["AB", "BC"], [6, 1]), model=MODEL
    ).waiting == pytest.approx(5 + 30)


def test_a_slow_extra_line_never_makes_a_trip_worse():
    instance = two_places({"AB": 10, "AC": 15, "CB": 15}, "AB")
    one, both = (
        evaluate(instance, instance.network(routes, [1] * len(routes)), model=MODEL)
        for routes in (["AB"], ["AB", "ACB"])
    )
    assert both.passenger_cost == one.passenger_cost


def test_walks_do_not_chain():
    walks = {(1, 2): 5.0, (2, 3): 5.0}
    instance = two_places({"AB": 1, "CE": 1, "DE": 1}, "AE", walk_minutes=walks)
    one_walk, two_walks = (
        evaluate(instance, instance.network(["AB", last], [6, 6]), model=MODEL)
        for last in ("CE", "DE")
    )
    assert (one_walk.walking, one_walk.dun, two_walks.dun) == (5, 0, 100)


def test_a_hopeless_trip_does_not_pay_for_the_plan():
    def cost(minutes):
        instance = two_places({"AB": 1000}, "AB", on_foot=minutes)
        return evaluate(instance, instance.network(["AB"], [1]), model=MODEL).passenger_cost

    assert cost(40) - cost(30) == 10 > 3 * (cost(170) - cost(130)) > 0
    assert cost(179) == pytest.approx(cost(inf), abs=1e-3) == 100


def test_a_circle_is_ridden_through_its_first_stop():
    instance = two_places({"AB": 4, "BC": 4, "CA": 4}, "CB")
    circle = Pattern(instance.numbers("ABCA"), (4, 4, 4), runs_on=ThroughRun("1", 0, 2.0))
    through, changing = (
        evaluate(
            instance,
            Network((Line("1", (pattern,), 6, difference=Difference.SERVICE),)),
            model=MODEL,
        )
        for pattern in (circle, replace(circle, runs_on=None))
    )
    assert (through.passenger_cost, through.d0, through.in_vehicle) == (5 + 5 + 10, 100, 10)
    assert (changing.passenger_cost, changing.d1) == (2 * (5 + 5 + 4), 100)


@given(seed=st.integers(0, 10_000))
def test_parts_add_up_to_the_trips_costs(seed):
    instance, network = random_case(seed, walking=True, places=True)
    scored = evaluate(instance, network, model=replace(MODEL, unserved_minutes=60))
    trips = instance.places.trips_per_hour
    parts = (
        scored.in_vehicle
        + scored.waiting
        + scored.walking
        + scored.transfer_penalty
        + 0.6 * scored.dun * trips.sum()
    )
    assert parts == pytest.approx((trip_costs(scored)[0] * trips).sum(), rel=1e-4)
    assert scored.d0 + scored.d1 + scored.d2 + scored.dun == pytest.approx(
        100 * trips.any(), abs=1e-3
    )


@pytest.mark.slow
@given(seed=st.integers(0, 10_000))
def test_it_agrees_with_aequilibrae_where_the_wait_is_linear_and_the_ceiling_off(seed):
    instance, network = random_case(seed, walking=True, places=True)
    model = replace(MODEL, wait_weight=2, walk_weight=2, unserved_minutes=2000)
    places = instance.places
    size = len(places.trips_per_hour)
    edges = edges_of(instance, network, model)
    for (place, node), minutes in np.ndenumerate(places.access_minutes):
        edges += [(("from", place), ("wait", node), 2 * minutes, inf, None)] * int(minutes < inf)
    for (place, other), minutes in np.ndenumerate(places.walk_minutes):
        edges.append((("from", place), ("home", other), min(2 * minutes, 2000), inf, None))
    ends = [(kind, place) for kind in ("from", "home") for place in range(size)]
    number = {
        vertex: n
        for n, vertex in enumerate(
            dict.fromkeys([*ends, *(end for edge in edges for end in edge[:2])])
        )
    }
    doors = SimpleNamespace(
        size=2 * size, trips_per_hour=np.pad(places.trips_per_hour, ((0, size), (size, 0)))
    )
    peer = Peer(
        doors,
        None,
        model,
        ([(number[tail], number[head], *rest) for tail, head, *rest in edges], len(number)),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labels, "TIMING_MINUTES", 1e6)
        patch.setattr(labels, "KNEE_SHARE", 1.0)
        scored = evaluate(instance, network, model=model)
    theirs = np.array([peer.costs_to(size + place)[:size] for place in range(size)]).T
    assert scored.passenger_cost == pytest.approx((theirs * places.trips_per_hour).sum(), rel=1e-5)
    peer.assign()
    loads = peer.loads()
    rows = [hops for line in scored.loads for hops in line]
    expected = [loads[row, hop] for row, hops in enumerate(rows) for hop in range(len(hops))]
    assert np.concatenate(rows) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_new_demand_between_nodes_is_never_ignored(town):
    instance = town.instance
    doubled, turned = (
        replace(instance, trips_per_hour=trips)
        for trips in (2 * instance.trips_per_hour, instance.trips_per_hour.T)
    )
    assert evaluate(doubled).passenger_cost == pytest.approx(2 * evaluate(instance).passenger_cost)
    assert evaluate(turned).model.name == "strategies"
