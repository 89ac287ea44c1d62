"""The timetable search on the sample town: its figures, and what its plans keep."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest

from gtfs_utndp import InputError, MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    Plan,
    build_city,
    load_city,
    read_result,
    write_gtfs,
    write_outputs,
)
from gtfs_utndp.adapters.analysis.check import CheckSettings, TimetableCheck
from gtfs_utndp.adapters.analysis.check_text import is_worse_off
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.evaluation.day import DayEvaluator
from gtfs_utndp.riders.routing.sampled_scan import FIRST_GROUP_SUM, MINUTES
from gtfs_utndp.search.timetable.headway_model import LOSING_PERCENT, PASSENGER_COST
from gtfs_utndp.search.timetable.lines import RUNNING_HOURS, VEHICLE_HOURS
from gtfs_utndp.search.timetable.moves import MOVES, Neighbourhood
from gtfs_utndp.search.timetable.params import TimetableParams
from gtfs_utndp.search.timetable.problem import TimetableProblem
from gtfs_utndp.search.timetable.router import Router
from gtfs_utndp.search.timetable.search import Search
from judges import bus_blocks, day_counts, departures_of, notices
from samples import MONDAY, TOWN, TOWN_FILES, town_feed, town_zones_with, write_feed

QUICK = {"stop": MaxIterations(1200), "workers": 2}


@pytest.fixture(scope="module")
def search(day_town):
    return Search(TimetableProblem(DayEvaluator(day_town.instance), None, TimetableParams()), 1)


@pytest.fixture(scope="module")
def default_result(day_town):
    return solve(day_town.instance, stop=MaxIterations(4000), workers=2)


def random_change(search, candidate, rng):
    """A change by any move, with its lines on their real streets."""
    near = Neighbourhood(candidate, search.today, range(len(candidate.lines)), rng)
    while True:
        change = near.pick(MOVES).operator(near, near.pick(candidate.running_lines))
        if change and all(change.values()):
            lines = {slot: line.to_line() for slot, line in change.items()}
            if change := search.measurer.on_streets(candidate, lines):
                return change


@pytest.mark.parametrize("seed", range(3))
def test_a_candidates_figures_are_those_of_the_plain_evaluation(search, seed):
    rng = np.random.default_rng(seed)
    candidate = search.today
    for _ in range(12):
        change = random_change(search, candidate, rng)
        candidate = search.measurer.model.scored(
            candidate.changed(change), candidate.periods_changed(change)
        )
    candidate = candidate.with_buses_counted()
    scored = search.problem.evaluator.evaluate(candidate.network())
    day = scored.to_dict()["day"]
    protections = scored.to_dict()["protections"]
    assert candidate.amounts[[VEHICLE_HOURS, RUNNING_HOURS]] == pytest.approx(
        [day["vehicle_hours"], day["running_hours"]]
    )
    assert (candidate.buses.sum(), candidate.under_way.max()) == (scored.fleet, day["on_road"])
    assert np.average(
        candidate.modelled[:, PASSENGER_COST], weights=search.problem.day.hours
    ) == pytest.approx(scored.passenger_cost, rel=1e-5)
    kept = min(candidate.coverage_percent[:, 0].min(), candidate.last_buses_kept_percent)
    figures = [
        kept,
        candidate.coverage_percent[:, 1:].min(),
        candidate.modelled[:, LOSING_PERCENT].max(),
    ]
    assert figures == pytest.approx(
        [protections[name] for name in ("keep-riders", "keep-coverage", "max-losers")], abs=1e-3
    )
    assert (candidate.stranded_stops > 0) == (protections["max-stop-distance"] > 1200)


def test_routing_only_what_a_change_affects_gives_the_sums_of_routing_it_all(search):
    rng = np.random.default_rng(0)
    candidate = search.today
    router = Router(search.measurer.walks, search.measurer.sample, candidate.lines)
    for is_accepted in [True, False, True] * 5:
        change = random_change(search, candidate, rng)
        router.try_change(change, np.zeros((3, 3)), -np.inf, rng)
        candidate = candidate.changed(change) if is_accepted else candidate
        router.settle(candidate if is_accepted else None)
    assert router.totals() == pytest.approx(
        Router(search.measurer.walks, search.measurer.sample, candidate.lines).totals(), rel=1e-4
    )
    assert router.totals() != pytest.approx(search.today.routed, rel=1e-3)


def test_the_router_goes_back_to_the_candidate_that_it_remembered(search):
    rng = np.random.default_rng(0)
    candidate = search.today
    router = Router(search.measurer.walks, search.measurer.sample, candidate.lines)
    router.remember()
    for _ in range(8):
        change = random_change(search, candidate, rng)
        router.try_change(change, np.zeros((3, 3)), -np.inf, rng)
        router.settle(candidate := candidate.changed(change))
    router.go_back()
    assert router.totals() == pytest.approx(search.today.routed)
    router.try_change({0: None}, np.zeros((3, 3)), -np.inf, rng)
    without = search.measurer.routed(search.today.changed({0: None})).routed
    assert router.totals() + router.change_in_totals() == pytest.approx(without, rel=1e-4)


def test_a_change_that_is_plainly_worse_is_given_up_early(search):
    router = Router(search.measurer.walks, search.measurer.sample, search.today.lines)
    routed_before = router.batches_routed
    worth = np.tile([-1.0, 0, 0], (3, 1))
    assert router.try_change({0: None}, worth, 0.0, np.random.default_rng(0)) == -np.inf
    assert router.batches_routed - routed_before < len(search.measurer.sample.period) / 10


def test_the_samples_mean_trip_is_near_that_of_the_timetable_based_evaluation(search, day_town):
    check = TimetableCheck(day_town, [other := day_town.timetable], CheckSettings()).figures(other)
    by_the_clock = Model.default(day_town.instance, walk_weight=1, transfer_minutes=0)
    problem = TimetableProblem(
        DayEvaluator(day_town.instance, model=by_the_clock), None, TimetableParams()
    )
    minutes = Search(problem, seed=1).today.routed[:, MINUTES].sum()
    assert minutes == pytest.approx(check["minutes_today"], rel=0.15)
    assert search.today.routed[:, MINUTES].sum() > 1.2 * minutes


@pytest.mark.slow
def test_the_zone_that_a_cut_hurts_most_is_spared_once_it_is_a_group(tmp_path):
    columns = {f"zone_{own}": lambda number, own=own: 100 * (number == own) for own in range(20)}
    files = TOWN_FILES | {"zones": town_zones_with(tmp_path / "zones.geojson", **columns)}
    city = build_city(**files, day=["06:00-09:00", "09:00-16:00", "16:00-20:00"], places=40)

    def check_of(planned_for):
        own = replace(city, about=replace(city.about, groups=planned_for))
        result = solve(own.instance, Rules(hours="85%"), stop=MaxIterations(5000), workers=2)
        return MappedPlan(own, result, check=CheckSettings(groups=list(columns))).check

    groups = check_of([])["groups"]
    worst = min(groups, key=lambda name: groups[name]["gain_percent"])
    assert groups[worst]["gain_percent"] < -0.5
    protected = check_of([worst])
    assert not is_worse_off(protected["groups"][worst])
    # The cut is shared out, and is not just moved on to everyone else.
    assert protected["gain_percent"] > groups[worst]["gain_percent"] / 2


def test_a_change_that_slows_a_group_is_beyond_a_bound_and_costs_more(tmp_path):
    zones = town_zones_with(tmp_path / "zones.geojson", west=lambda number: 100 * (number == 10))
    city = build_city(
        **TOWN_FILES | {"zones": zones}, day=["06:00-09:00"], places=20, groups=["west"]
    )
    search = Search(TimetableProblem(DayEvaluator(city.instance), None, TimetableParams()), 1)
    appraisal = search.appraisal
    bounds = appraisal.bounds
    slower = search.today.routed.copy()
    slower[:, FIRST_GROUP_SUM] *= 1.01
    candidate = replace(search.today, routed=slower)
    assert bounds.names[bounds.excess(candidate) > 1e-6].tolist() == ["a group"]
    assert (appraisal.value(search.today), appraisal.value(candidate)) == pytest.approx((0, -2))


@pytest.mark.slow
def test_a_day_that_can_gain_does_gain(day_town, default_result):
    check = Plan(day_town, default_result).check
    assert check["gain_percent"] > 3 and check["gain_percent"] > check["gain_error_percent"]
    assert (
        default_result.best.operation.platform_hours
        <= default_result.today.operation.platform_hours
    )


@pytest.mark.slow
def test_a_days_plan_keeps_todays_cost_and_span(day_town, default_result, tmp_path):
    write_gtfs(day_town, default_result, feed := tmp_path / "plan.zip")
    assert np.all(np.less_equal(day_counts(feed), np.add(day_counts(TOWN / "gtfs", MONDAY), 1e-6)))
    assert notices(feed) == set() and bus_blocks(feed) == (default_result.best.fleet, [])
    plan, today = (
        departures_of(*source).groupby(["route_id", "direction_id"]).start
        for source in ([feed], [TOWN / "gtfs", MONDAY])
    )
    assert (
        (plan.min() - today.min()).dropna().max() <= 0 <= (plan.max() - today.max()).dropna().min()
    )


@pytest.mark.slow
def test_the_summary_says_what_each_level_of_change_gains_and_it_is_stored(
    day_town, default_result, tmp_path
):
    assert list(default_result.gains_by_change) == ["times", "headways", "routes"]
    assert "new departure times alone" in default_result.summary()
    write_outputs(day_town, default_result, tmp_path)
    assert read_result(tmp_path)[1].gains_by_change == default_result.gains_by_change


@pytest.mark.slow
@pytest.mark.parametrize("day", [["06:00-09:00", "09:00-20:00"], []])
def test_changing_only_times_keeps_every_trip(day, tmp_path):
    """Every line is hourly, so that a connection is worth timing."""
    hourly = town_feed()
    hourly["frequencies"][1:] = [[*row[:3], 3600] for row in hourly["frequencies"][1:]]
    source = write_feed(tmp_path / "hourly", hourly)
    city = build_city(**TOWN_FILES | {"gtfs": source}, day=day, places=40)
    result = solve(city.instance, Rules(change="times"), **QUICK)
    write_gtfs(city, result, feed := tmp_path / "plan.zip", FeedSettings(periods="today"))
    plan = departures_of(feed)
    today = departures_of(source, MONDAY)
    assert sorted(zip(plan.route_id, plan.end - plan.start, strict=True)) == sorted(
        zip(today.route_id, today.end - today.start, strict=True)
    )
    assert sorted(plan.start) != sorted(today.start) and notices(feed) == set()
    assert result.gains_by_change["times"][0] > 0


@pytest.mark.slow
def test_changing_headways_keeps_every_street(day_town):
    best = solve(day_town.instance, Rules(change="headways", hours=150), **QUICK).best
    assert [line.streets for line in best.network.lines] == [
        line.streets for line in day_town.instance.today.lines
    ]
    assert any(service.directions for line in best.network.lines for service in line.services)
    assert "change: only departure times" in " ".join(
        evaluate(day_town.instance, best, Rules(change="times")).violations
    )


def test_a_line_that_starts_late_or_a_stop_left_far_from_a_bus_breaks_a_rule(day_town):
    today = day_town.instance.today
    first, *others = today.lines
    late = first.changed(services=(None, *first.services[1:]))
    assert "first trips: line 1 " in " ".join(
        evaluate(day_town.instance, replace(today, lines=(late, *others))).violations
    )
    without = replace(today, lines=tuple(others))
    metres = Plan(day_town, without).stops_lost.nearest_served_stop_m.max()
    scored = evaluate(day_town.instance, without)
    assert (
        scored.to_dict()["protections"]["max-stop-distance"] == pytest.approx(metres, abs=1)
        and metres > 1200
    )
    assert "max-stop-distance" in " ".join(scored.violations)
    allowed = evaluate(day_town.instance, without, Rules(max_stop_distance_metres=metres + 1))
    assert "max-stop-distance" not in " ".join(allowed.violations)


@pytest.mark.slow
def test_the_distance_to_a_stop_binds(day_town, default_result):
    assert Plan(day_town, default_result).stops_lost.nearest_served_stop_m.max() > 100
    best = solve(day_town.instance, Rules(max_stop_distance_metres=100), **QUICK).best
    assert not (Plan(day_town, best).stops_lost.nearest_served_stop_m > 100).any()


@pytest.mark.slow
def test_a_start_that_is_just_over_the_budget_is_repaired_and_not_discarded(
    day_town, default_result
):
    hours = default_result.best.to_dict()["day"]["platform_hours"] - 1
    job = {"start": default_result, "stop": MaxIterations(400), "workers": 2}
    rules = Rules(platform_hours=hours, fleet="today")
    results = [solve(day_town.instance, rules, **job, seed=seed) for seed in (1, 2, 3)]
    assert all(one.best.to_dict()["day"]["platform_hours"] <= hours for one in results)
    # So short a search may have found only a crude cut by the time that it must make one.
    gains = [one.gains_by_change["routes"][0] for one in results]
    assert min(gains) > 0 and np.median(gains) > default_result.gains_by_change["routes"][0] / 2


@pytest.mark.slow
def test_each_objective_gains_most_by_its_own_measure(tmp_path):
    # The town's own jobs are nearly all within reach already, so the opportunity is a college in
    # its far corner.
    zones = gpd.read_file(TOWN_FILES["zones"])
    zones["college"] = 1000 * (zones.zone_id.astype(int) == 120)
    zones.to_file(tmp_path / "zones.geojson")
    files = TOWN_FILES | {"zones": tmp_path / "zones.geojson"}
    instance = build_city(
        **files, day=["06:00-09:00", "09:00-16:00"], opportunities="college", places=80
    ).instance

    # At today's cost, the town has too few good changes for the objectives to differ on.
    more_hours = Rules(hours="125%")

    def gains(objective):
        """Riders' time and access, as the mean of three seeds, since one short run can settle on a
        poor plan.
        """
        job = {
            "model": Model.default(instance, objective=objective),
            "stop": MaxIterations(1500),
            "workers": 2,
        }
        results = [solve(instance, more_hours, **job, seed=seed) for seed in (1, 2, 3)]
        return np.mean([result.gains_by_change["routes"] for result in results], axis=0)

    (time, access), (time_for_access, most_access) = gains("minutes"), gains("access")
    assert time > time_for_access >= 0 and most_access > access


def test_the_objective_is_balanced_only_where_there_are_people_and_a_timetable(
    day_town, town, counted_town, mandl
):
    objectives = [
        Model.default(one).objective
        for one in (day_town.instance, town.instance, counted_town.instance, mandl)
    ]
    assert objectives == ["balanced", "balanced", "riders", "minutes"]
    with pytest.raises(InputError, match="needs a city with today's timetable"):
        solve(mandl, model=Model(objective="access"))
    with pytest.raises(InputError, match="one fleet"):
        solve(town.instance, Rules(change="times", fleet=(9, 12)))
    with pytest.raises(InputError, match="Did you mean 'times'"):
        Rules(change="time")


def test_a_start_from_another_window_keeps_its_lines_and_not_its_times(town, town_result):
    evening = build_city(**TOWN_FILES, window="16:00-19:00", places=20).instance
    lines = evaluate(evening, town_result.best.network).network.lines
    assert [line.route for line in lines] == [line.route for line in town_result.best.network.lines]
    assert not any(line.services for line in lines)
    assert solve(evening, start=town_result, stop=MaxIterations(100), workers=1).best.feasible


@pytest.mark.parametrize("model", ["strategies", "baaj"])
def test_a_day_can_be_planned_under_a_model_between_nodes(day_town, model):
    result = solve(
        day_town.instance, Rules(hours=150), model=model, stop=MaxIterations(300), workers=1
    )
    assert result.best.feasible and result.best.passenger_cost < result.today.passenger_cost


def test_a_matrix_that_disagrees_with_todays_service_is_warned_of(town, tmp_path):
    """Everyone travels between two neighbouring zones in one corner."""
    (tmp_path / "od.csv").write_text("origin,destination,trips\n101,103,500\n103,101,500\n")
    lopsided = build_city(**TOWN_FILES | {"od": tmp_path / "od.csv"}, places=40)
    summaries = [Plan(city, city.instance.today).summary() for city in (lopsided, town)]
    assert ["The matrix disagrees" in summary for summary in summaries] == [True, False]


@pytest.mark.slow
def test_a_seed_repeats_a_run(day_town):
    first, again, other = (
        solve(day_town.instance, stop=MaxIterations(300), workers=2, seed=seed).best.network
        for seed in (4, 4, 5)
    )
    assert first == again != other


@pytest.mark.slow
def test_the_flags_reach_the_search_and_its_plan_file(day_outputs, run):
    flags = (
        "--objective access --change headways --max-stop-distance 900 --opportunities population"
    )
    solved = run(f"solve {day_outputs}/city.gpkg {flags} --iterations 200 --workers 2 -o a --json")
    assert (
        list(solved["gains_by_change"]) == ["times", "headways"]
        and solved["check"]["opportunities"] == "population"
    )
    result = read_result("a")[1]
    assert (result.best.model.objective, result.limits.protections["max-stop-distance"]) == (
        "access",
        900,
    )
    assert run("plan a/plan.toml -o b --json")["gains_by_change"] == solved["gains_by_change"]


@pytest.mark.slow
def test_a_whole_day_on_a_dask_cluster_is_the_same_as_on_threads(day_outputs):
    from distributed import Client, LocalCluster

    instance = load_city(day_outputs / "city.gpkg").instance
    job = {"stop": MaxIterations(1000), "workers": 2}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        network = solve(instance, **job, executor=client.get_executor(pure=False)).best.network
    assert network != instance.today
    assert network == solve(instance, **job).best.network
