"""The protections for today's riders, and the timetable-based evaluation."""

import zipfile

import geopandas as gpd
import numpy as np
import pytest
from scipy.spatial import cKDTree

from gtfs_utndp import InfeasibleError, MaxIterations, Rules, evaluate, solve
from gtfs_utndp.adapters import Plan, build_city, load_city, write_city, write_gtfs
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.scoring import trip_costs
from gtfs_utndp.evaluation.violations import shortfalls
from judges import stops_of
from samples import ROOT, TOWN_FILES, town_feed, write_feed

QUICK = {"stop": MaxIterations(2000), "workers": 2}
OPEN = {"keep_riders_percent": 0, "keep_coverage_percent": 0, "max_losers_percent": 100}


def near(stops, points):
    return cKDTree(stops).query(points)[0] <= 400


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_exported_stops_keep_the_rules(town, seed, tmp_path):
    # One more line than today's, so that the feed has stops that the search chose.
    rules = Rules(fleet=12, lines=len(town.instance.changeable_today) + 1, keep_coverage_percent=99)
    result = solve(town.instance, rules, seed=seed, stop=MaxIterations(4000), workers=2)
    assert any(line.is_designed for line in result.best.network.lines)
    write_gtfs(town, result, path := tmp_path / "plan.zip")
    plan = stops_of(path, town.plane)
    today = stops_of(TOWN_FILES["gtfs"], town.plane)
    homes = np.column_stack([town.residents.x, town.residents.y])
    for ours, theirs in zip(plan, today, strict=True):
        assert town.residents.people @ near(ours, homes) >= 0.99 * (
            town.residents.people @ near(theirs, homes)
        )
    kept = Evaluator(town.instance).baseline.boardings @ near(
        plan[0], town.stop_points(town.stops.stop_id)
    )
    assert (
        100 * kept == pytest.approx(result.best.to_dict()["protections"]["keep-riders"])
        and kept >= 0.98
    )
    losing = trip_costs(result.best)[0] > trip_costs(result.today)[0] + 10
    assert np.average(losing, weights=town.instance.places.trips_per_hour) <= 0.05


@pytest.mark.slow
def test_the_rules_bind(town):
    free = solve(town.instance, Rules(fleet=7, **OPEN), **QUICK).best
    assert free.feasible and any(
        rule.startswith(("keep-", "max-losers"))
        for rule in evaluate(town.instance, free).violations
    )
    kept = solve(town.instance, Rules(fleet=7, keep_riders_percent=100), **QUICK).best
    assert kept.protections["keep-riders"] == pytest.approx(100)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["de-pso", "anneal"])
def test_every_algorithm_plans_from_door_to_door(town, algorithm):
    stop = MaxIterations(2 if algorithm == "de-pso" else 500)
    result = solve(town.instance, Rules(fleet=13), algorithm=algorithm, stop=stop, workers=1)
    assert (
        result.best.model.name == "door-to-door"
        and result.best.passenger_cost < 0.99 * result.today.passenger_cost
    )
    assert evaluate(town.instance, result.best).feasible


@pytest.mark.slow
def test_with_too_few_buses_the_defaults_give_way_as_little_as_they_can_and_say_so(town):
    search = QUICK | {"stop": MaxIterations(8000)}
    result = solve(town.instance, Rules(fleet=5), **search)
    assert (
        result.best.feasible
        and "gave way" in result.summary()
        and "gave way" in Plan(town, result).summary()
    )
    careless = evaluate(town.instance, solve(town.instance, Rules(fleet=5, **OPEN), **search).best)
    limits = result.limits
    assert sum(shortfalls(result.best, limits).values()) < sum(
        shortfalls(careless, limits).values()
    )


@pytest.mark.slow
def test_a_rule_that_was_asked_for_never_gives_way(town):
    best = solve(town.instance, Rules(fleet=5, keep_riders_percent=100), **QUICK).best
    assert best.to_dict()["protections"]["keep-riders"] == pytest.approx(100)
    with pytest.raises(InfeasibleError, match="max-losers"):
        solve(town.instance, Rules(fleet=2, max_losers_percent=0), **QUICK)


@pytest.mark.slow
def test_a_front_concedes_less_as_it_gains_buses(town):
    front = solve(town.instance, Rules(fleet=(6, 11)), stop=MaxIterations(4000), workers=2).front
    conceded = [sum(point.conceded.values()) for point in front]
    assert (
        len(front) >= 4
        and conceded == sorted(conceded, reverse=True)
        and conceded[0] > conceded[-1] == 0
    )


def test_a_first_format_city_keeps_its_model_and_rules_and_says_what_a_rebuild_adds(run, tmp_path):
    zipfile.ZipFile(ROOT / "tests" / "stored" / "version1.zip").extractall(tmp_path)
    city = load_city(tmp_path / "city.gpkg")
    scored = evaluate(city.instance)
    assert (scored.model.name, scored.to_dict()["protections"]) == ("strategies", {})
    assert "Building it again would add" in run(
        "solve city.gpkg --iterations 50 --workers 1 -o out"
    )
    for flags in ("--model door-to-door", "--keep-riders 90", "--periods today"):
        assert "uil" in run(f"solve city.gpkg {flags} -o out", 2)


@pytest.mark.slow
def test_compare_gives_what_solve_gave_and_knows_a_worse_feed(run, town, tmp_path):
    write_city(town, tmp_path / "city.gpkg")
    check = run("solve city.gpkg --iterations 3000 --workers 2 --periods today -o a --json")[
        "check"
    ]
    again = run("compare city.gpkg a/gtfs.zip --json")
    keys = [
        "minutes_today",
        "minutes_plan",
        "gain_percent",
        "gain_timed_percent",
        "gain_within_hour_percent",
        "losing_10_percent",
    ]
    assert [again[key] for key in keys] == pytest.approx([check[key] for key in keys], abs=0.02)
    feed = town_feed()
    for row in feed["frequencies"][1:]:
        row[3] = 3600
    write_feed(tmp_path / "hourly", feed)
    assert run("compare city.gpkg hourly").startswith(
        "Routing over the two timetables finds no gain in time."
    )
    worse = run("compare city.gpkg hourly --json")
    assert (
        worse["gain_percent"] < -10
        and worse["gain_percent"] < worse["gain_timed_percent"]
        and worse["losing_10_percent"] > 20
    )
    assert (
        all(reach["plan"] <= reach["today"] for reach in worse["reach"])
        and worse["opportunities"] == "jobs"
    )
    run("export a --periods 07:00-09:00 -o b")
    assert "favours today" in run("compare city.gpkg b/gtfs.zip")


@pytest.mark.slow
def test_a_group_that_fares_worse_is_warned_of(run, tmp_path):
    """The line that is cut serves the north."""
    zones = gpd.read_file(TOWN_FILES["zones"])
    north = zones.zone_id.astype(int) > 115
    zones.assign(north=zones.population * north, pct_south=100 * ~north).to_file(
        tmp_path / "zones.gpkg"
    )
    write_city(
        build_city(**TOWN_FILES | {"zones": tmp_path / "zones.gpkg"}), tmp_path / "city.gpkg"
    )
    feed = town_feed()
    write_feed(
        tmp_path / "cut",
        feed | {"trips": [row for row in feed["trips"] if row[0] not in ("r2", "r4")]},
    )
    command = "compare city.gpkg cut --groups north,pct_south --opportunities population"
    groups = run(f"{command} --json")["groups"]
    assert (groups["north"]["fares_worse"], groups["pct_south"]["fares_worse"]) == (True, False)
    printed = run(command)
    assert "The group north is worse off than today" in printed
    assert "Population within 45 min, north" in printed
    assert "Did you mean 'north'" in run("compare city.gpkg cut --groups nort", 2)


def test_places_follow_their_setting_and_hold_every_trip(town):
    coarse = build_city(**TOWN_FILES, places=30)
    assert 25 <= len(coarse.places) <= 30 < len(town.places) and len(coarse.nodes) == len(
        town.nodes
    )
    for city in (town, coarse):
        assert city.instance.places.trips_per_hour.sum() * 2 == pytest.approx(
            city.figures()["trips_read"]
        )
    # A coarse place's people are further from any one node, however near its centre is.
    nearest = [city.instance.places.access_minutes.min(axis=1).min() for city in (town, coarse)]
    assert nearest[1] > 2 * nearest[0]
