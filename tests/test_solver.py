import signal
import threading
from dataclasses import replace

import pytest

import plain
from gtfs_utndp import (
    InfeasibleError,
    InputError,
    MaxIterations,
    MaxRuntime,
    Model,
    Rules,
    evaluate,
    solve,
)
from samples import instance_of

QUICK = {"stop": MaxIterations(8000), "workers": 2}


def test_hybrid_finds_an_optimum_that_can_be_worked_out():
    instance = instance_of({"AB": 5, "BC": 5, "AC": 20}, {"AC": 100, "AB": 10})
    best = solve(instance, Rules(lines=1, fleet=4), stop=MaxIterations(500)).best
    # A-B-C takes 20 minutes there and back, so four buses run every 5 minutes.
    assert best.passenger_cost == pytest.approx(100 * 12.5 + 10 * 7.5)


def test_hybrid_beats_the_best_published_set(mandl):
    best = solve(mandl, Rules(lines=6, fleet=95), **QUICK).best
    plain.confirm(mandl, best)
    assert best.passenger_cost < 185_229
    assert best.vehicle_hours == pytest.approx(best.fleet) == 95


def test_shortest_reaches_the_published_optimum(mandl):
    best = solve(
        mandl, Rules(lines=6), model="shortest", stop=MaxIterations(150_000), workers=2
    ).best
    plain.confirm(mandl, best)
    assert round(best.mean_cost, 4) == 10.1798


@pytest.mark.parametrize("algorithm", ["de-pso", "pso-de", "de", "pso"])
def test_the_papers_algorithms_give_a_legal_front(mandl, algorithm):
    result = solve(
        mandl, Rules(lines=6, fleet=110), algorithm=algorithm, stop=MaxIterations(6), workers=1
    )
    for point in result.front:
        plain.confirm(mandl, point)
    assert (
        result.best.passenger_cost == min(point.passenger_cost for point in result.front) < 215_000
    )


def test_a_range_gives_a_network_for_each_fleet(mandl):
    result = solve(mandl, Rules(lines=6, fleet=(85, 92)), stop=MaxIterations(20_000), workers=2)
    assert [point.fleet for point in result.front] == list(range(85, 93))
    costs = [point.passenger_cost for point in result.front]
    assert costs == sorted(costs, reverse=True)
    assert result.best in result.front


def test_shortest_front_runs_down_to_the_least_route_minutes(mandl):
    result = solve(
        mandl, Rules(lines=6), model="shortest", front=True, stop=MaxIterations(60_000), workers=2
    )
    # The least spanning tree of Mandl's links takes 63 minutes.
    assert result.front[0].route_minutes == 63
    assert len(result.front) > 15


def test_shortest_keeps_a_fleet_limit(mandl):
    assert solve(mandl, Rules(lines=6, fleet=80), model="shortest", **QUICK).best.fleet <= 80


def test_under_shortest_a_range_of_fleets_gives_a_front_by_buses_and_one_fleet_by_minutes(mandl):
    by_buses, by_minutes = (
        solve(mandl, Rules(lines=6, fleet=fleet), model="shortest", front=True, **QUICK)
        for fleet in ((66, 95), 90)
    )
    for result, key in ((by_buses, "fleet"), (by_minutes, "route_minutes")):
        costs = [getattr(point, key) for point in result.front]
        assert len(costs) > 1 and costs == sorted(set(costs))
    assert (by_buses.operator_cost_name, by_minutes.operator_cost_name) == (
        "Buses",
        "Route minutes",
    )
    assert max(point.fleet for point in by_minutes.front) <= 90


@pytest.mark.slow
def test_a_seed_repeats_a_run(mandl):
    runs = [
        solve(mandl, Rules(lines=7, fleet=90), stop=MaxIterations(1500), workers=2, seed=seed)
        for seed in (4, 4, 5)
    ]
    assert runs[0].best.network == runs[1].best.network != runs[2].best.network


def test_a_start_is_never_made_worse(mandl):
    first = solve(mandl, Rules(lines=6, fleet=95), **QUICK)
    again = solve(mandl, Rules(lines=6, fleet=95), stop=MaxIterations(5), start=first, seed=9)
    assert again.best.passenger_cost <= first.best.passenger_cost


def test_ctrl_c_returns_the_best_so_far(mandl):
    def interrupt(share):
        if share > 0:
            signal.raise_signal(signal.SIGINT)

    result = solve(mandl, Rules(lines=8, fleet=120), stop=MaxRuntime(600), progress=interrupt)
    assert result.interrupted and result.best.feasible


@pytest.mark.slow
def test_an_interrupted_range_of_coverage_names_its_missing_levels(town, caplog):
    def interrupt(share):
        signal.raise_signal(signal.SIGINT)

    rules = Rules(keep_coverage_percent=(60, 100))
    result = solve(town.instance, rules, stop=MaxRuntime(600), progress=interrupt)
    assert result.interrupted and len(result.coverage_curve) == 1
    assert "interrupted before coverage of 90%, 80%, 70%" in caplog.text


def test_terminals_and_listed_headways_are_kept(mandl):
    rules = Rules(
        lines=6,
        fleet=110,
        terminals=("1", "5", "7", "9", "12", "13"),
        headways_minutes=(2, 3, 4, 5, 10),
    )
    lines = solve(mandl, rules, **QUICK).best.to_dict()["lines"]
    assert {line["nodes"][end] for line in lines for end in (0, -1)} <= set(rules.terminals)
    assert {round(line["headway"], 9) for line in lines} <= {2, 3, 4, 5, 10}


@pytest.mark.parametrize(
    ("rules", "rule"),
    [
        (Rules(lines=1), "coverage"),
        (Rules(lines=6, fleet=5), "fleet: 6 lines"),
        (Rules(fleet=50), "fleet: passengers"),
        (Rules(nodes=(16, 20)), "nodes"),
    ],
)
def test_impossible_limits_are_refused_before_any_search(mandl, rules, rule):
    with pytest.raises(InfeasibleError, match=f"^{rule}"):
        solve(mandl, rules, progress=lambda share: pytest.fail("It searched."))


def test_a_search_that_fails_names_the_rule(mandl):
    with pytest.raises(InfeasibleError, match="capacity"):
        solve(mandl, Rules(lines=6, fleet=53), **QUICK)


@pytest.mark.parametrize(
    "make",
    [
        lambda mandl: Rules(lines=(5, 4)),
        lambda mandl: Rules(max_detour=0.5),
        lambda mandl: Model(bus_capacity=0),
        lambda mandl: MaxRuntime(float("nan")),
        lambda mandl: solve(mandl, algorithm="ga"),
        lambda mandl: solve(mandl, Rules(fleet="today")),
        lambda mandl: evaluate(mandl),
        lambda mandl: mandl.network([[1, 9]]),
        lambda mandl: replace(mandl, link_minutes={(0, 1): -1}),
    ],
)
def test_bad_arguments_are_refused(mandl, make):
    with pytest.raises(InputError):
        make(mandl)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_lost(mandl):
    from distributed import Client, LocalCluster

    job = {"rules": Rules(lines=6, fleet=95), "stop": MaxIterations(60_000), "workers": 2}
    expected = solve(mandl, **job).best.network
    lost = threading.Event()
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):

        def lose_a_worker(share):
            if not lost.is_set() and (
                busy := [address for address, tasks in client.processing().items() if tasks]
            ):
                next(
                    nanny for nanny in cluster.workers.values() if nanny.worker_address == busy[0]
                ).process.process._process.kill()
                lost.set()

        result = solve(
            mandl, **job, executor=client.get_executor(pure=False), progress=lose_a_worker
        )
    assert lost.is_set()
    assert result.best.network == expected
