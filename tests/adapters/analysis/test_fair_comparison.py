"""The rules that keep a comparison with today fair, and what a planner can ask for."""

from dataclasses import replace
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pytest
import shapely

import plain
from gtfs_utndp import InfeasibleError, InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import FeedSettings, Plan, build_city, read_network, write_gtfs
from gtfs_utndp.evaluation.scoring import trip_costs
from judges import bus_hours
from samples import TOWN_FILES, town_feed, write_feed

QUICK = {"stop": MaxIterations(600), "workers": 2}


@pytest.fixture(scope="module")
def clipped(tmp_path_factory):
    """The zones stop short of the town's north-west, and line 3 is a tram."""
    folder = tmp_path_factory.mktemp("clipped")
    feed = town_feed()
    feed["routes"][3][3] = 0
    zones = gpd.read_file(TOWN_FILES["zones"])
    zones[~zones.zone_id.isin(["116"])].assign(
        geometry=zones.geometry.difference(shapely.box(3.03, 55.0265, 3.052, 56))
    ).to_file(folder / "zones.gpkg")
    return build_city(
        **TOWN_FILES | {"zones": folder / "zones.gpkg", "gtfs": write_feed(folder / "feed", feed)}
    )


def test_todays_feed_scores_the_same_as_any_other_feed(town):
    other = evaluate(town.instance, read_network(town, TOWN_FILES["gtfs"]))
    assert other.to_dict() == evaluate(town.instance).to_dict()


def test_todays_fleet_is_summed_and_then_rounded_down(town_result):
    today = town_result.today
    assert (
        today.fleet
        == int(today.vehicle_hours)
        < sum(line["buses"] for line in today.to_dict()["lines"])
    )


def test_lines_mostly_outside_stay_and_only_time_inside_is_spent(clipped):
    today = {line.name: line for line in clipped.instance.today.lines}
    model = Model.default(clipped.instance)
    assert [name for name, line in today.items() if line.fixed] == ["3", "4"]
    assert 0 < today["1"].outside_share < 0.2 < today["4"].outside_share
    result = solve(clipped.instance, **QUICK)
    inside = sum(
        today[name].vehicle_hours(model) * (1 - today[name].outside_share) for name in "12"
    )
    assert result.limits.fleet == (int(inside),) * 2
    assert {today["3"], today["4"]} <= set(result.best.network.lines)
    plan = Plan(clipped, result)
    assert plan.lines.set_index("line").boardings_per_hour["3"] > 0
    without_line_1 = replace(
        clipped.instance.today, lines=tuple(line for line in today.values() if line.name != "1")
    )
    assert Plan(clipped, without_line_1).stops_lost.outside_zones.sum() >= 2


def test_a_plan_serves_as_many_and_overloads_no_more(town):
    model = Model.default(town.instance, name="strategies", unserved_minutes=45, bus_capacity=5)
    result = solve(town.instance, model=model, **QUICK)
    assert result.best.dun <= result.today.dun > 0
    assert result.best.overload <= result.today.overload > 0
    worse = town.instance.today.at([1.0] * 4)
    assert {"unserved"} <= {
        rule.split(":")[0] for rule in evaluate(town.instance, worse, model=model).violations
    }


@pytest.mark.slow
def test_a_window_gains_and_says_what_frequencies_alone_would(town):
    result = solve(town.instance, stop=MaxIterations(4000), workers=2)
    plain.confirm(town.instance, result.best)
    assert all(line.on_todays_streets for line in result.frequencies_alone.network.lines)
    assert result.best.fleet <= result.today.fleet
    assert result.gains_by_change["routes"][0] > 0


def test_losers_are_shown(town, town_result):
    plan = Plan(town, town_result)
    today = town_result.today
    plain.confirm(town.instance, town_result.best)
    gained = (plan.zones.gain_min * plan.zones.trips_per_hour).sum()
    saved = trip_costs(today)[0] - trip_costs(town_result.best)[0]
    assert gained == pytest.approx((saved * town.instance.places.trips_per_hour).sum(), rel=1e-4)
    figures = plan._mapped.impact_figures["plan"]
    trips = town.instance.places.trips_per_hour
    for name, moved in (("trips_gaining", saved > 5), ("trips_losing", saved < -5)):
        assert moved.any()
        assert figures[name] == pytest.approx(100 * trips[moved].sum() / trips.sum(), rel=1e-4)
    assert set(plan.stops_lost.stop_id) == set(Plan(town, today).stops.stop_id) - set(
        plan.stops.stop_id
    )


@pytest.mark.parametrize("timetable", [False, True])
def test_the_exported_feed_scores_as_the_plan_and_runs_no_more_hours(
    town, town_result, timetable, tmp_path
):
    write_gtfs(town, town_result, path := tmp_path / "plan.zip", FeedSettings(timetable=timetable))
    assert evaluate(town.instance, read_network(town, path)).passenger_cost == pytest.approx(
        town_result.best.passenger_cost, rel=0.02
    )
    assert bus_hours(path) <= 1.05 * bus_hours(TOWN_FILES["gtfs"])


def test_lines_can_be_driven(town, town_result):
    streets = shapely.union_all(town.streets.geometry).buffer(1)
    for run in (run for line in Plan(town, town_result)._mapped.drawn for run in line.patterns):
        path = shapely.LineString(run.path.points)
        assert path.is_simple and streets.contains(path) and not run.breaks
        # Every stop stands to the right of the way that the bus goes.
        stops = town.stop_points(run.stop_ids)
        east, north = (run.path.at(run.metres + 3) - run.path.at(run.metres - 3)).T
        aside_east, aside_north = (stops - run.path.at(run.metres)).T
        assert (east * aside_north - north * aside_east < 0).all()
        for start, end in pairwise(town.plane.degrees(run.path.points)):
            row = (start[1] + end[1] - 110) / 2 * 111_320 / 200
            assert not (abs(row - 5) < 0.01 and end[0] < start[0]) and not (
                abs(row - 6) < 0.01 and end[0] > start[0]
            )


@pytest.mark.slow
@pytest.mark.parametrize("changes", [0, 1, 2])
def test_max_changes(town, changes):
    result = solve(town.instance, Rules(max_changes=changes, fleet=12), **QUICK)
    kept = sum(not line.is_designed for line in result.best.network.lines)
    assert kept >= 4 - changes and len(result.best.network.lines) - kept <= changes
    assert result.best.passenger_cost < result.today.passenger_cost


@pytest.mark.slow
def test_a_planners_limits_all_at_once(town):
    instance = town.instance
    remote = instance.node_ids[
        min(set(range(instance.size)).difference(*(line.route for line in instance.today.lines)))
    ]
    rules = Rules(
        fleet=16,
        keep=("2",),
        headways_minutes=(10, 15, 20, 30),
        min_run_minutes=9,
        max_run_minutes=16,
        max_detour=1.2,
        must_serve=(remote,),
    )
    best = solve(instance, rules, stop=MaxIterations(1500), workers=2).best
    assert next(line for line in best.network.lines if line.name == "2").on_todays_streets
    assert {round(60 / line.buses_per_hour, 9) for line in best.network.lines} <= {10, 15, 20, 30}
    designed = [line for line in best.network.lines if line.is_designed]
    assert all(
        9
        <= line.one_way_minutes
        <= min(16, 1.2001 * instance.quickest_minutes[line.route[0], line.route[-1]])
        for line in designed
    )
    assert any(instance.node_numbers[remote] in line.route for line in designed)


@pytest.mark.parametrize("algorithm", ["hybrid", "de-pso", "pso"])
def test_no_algorithm_returns_worse_than_today(town, algorithm):
    result = solve(town.instance, algorithm=algorithm, stop=MaxIterations(1), workers=1)
    assert result.best.passenger_cost <= result.today.passenger_cost


def test_a_line_that_runs_one_way_pays_for_coming_back(town):
    line = town.instance.today.lines[0]
    one_way = replace(line, patterns=line.patterns[:1])
    assert one_way.with_own_buses().cycle_minutes(Model()) == pytest.approx(
        2 * one_way.one_way_minutes
    )
    assert np.isclose(line.with_own_buses().empty_minutes, 0)


def test_today_is_returned_where_whole_buses_cannot_match_it(town):
    thin = replace(town.instance, today=town.instance.today.at([1.0] * 4))
    result = solve(thin, Rules(max_changes=0), **QUICK)
    assert result.today.fleet < 4 and result.best.network == thin.today


def test_limits_that_cannot_be_met_are_named(town):
    with pytest.raises(InfeasibleError, match=r"^fleet: 4 lines"):
        solve(town.instance, Rules(max_changes=0, fleet=1))
    with pytest.raises(InputError, match="no line '77'"):
        solve(town.instance, Rules(keep=("77",)))
