"""What a plan does not change is exported as it is, and costs what it costs today."""

import zipfile
from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd
import pytest

from gtfs_utndp import MaxIterations, Model, Rules, evaluate, solve
from gtfs_utndp.adapters import FeedSettings, Plan, build_city, load_city, write_city, write_gtfs
from gtfs_utndp.adapters.common.clock import format_seconds, parse_seconds
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.search.network.encoded.encoding import TIMETABLED
from gtfs_utndp.search.network.encoded.solution import FrontTarget
from gtfs_utndp.search.network.search_problem import SearchProblem
from gtfs_utndp.search.network.worker import Worker
from gtfs_utndp.search.timetable import appraisal
from judges import bus_hours, departures_of, notices
from samples import TOWN_FILES, town_feed, write_feed

WHOLE_DAY = FeedSettings(periods="today")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Line 1 is a trolleybus with uneven listed trips, blank times and a booked stop.

    Line 9 runs only at night.
    """
    feed = town_feed()
    feed["routes"][1][3] = 11
    feed["routes"].append(["r9", "9", "Owl", 3])
    feed["trips"] = [
        [*row, "block_id" if row[0] == "route_id" else ""]
        for row in feed["trips"]
        if row[0] != "r1"
    ]
    feed["frequencies"] = [row for row in feed["frequencies"] if row[0][:2] != "1-"] + [
        ["2-0", "20:00:00", "22:00:00", 3600]
    ]
    header, *calls = feed["stop_times"]
    feed["stop_times"] = [
        [*header, "pickup_type"],
        *([*row, 0] for row in calls if row[0][:2] != "1-"),
    ]
    runs = [("r1", f"1-{n % 2}", 600 * n + 7 * n * n) for n in range(30)] + [
        ("r9", "1-0", 19 * 3600)
    ]
    for route, shape, late in runs:
        feed["trips"].append([route, "week", f"t{late}", shape[-1], shape, f"b{late}"])
        for _, time, _, stop, place in (row for row in calls if row[0] == shape):
            time = "" if place == "4" else format_seconds(parse_seconds(time) + late)
            feed["stop_times"].append([f"t{late}", time, time, stop, place, 2 * (place == "6")])
    feed["transfers"] = [
        ["from_stop_id", "to_stop_id", "transfer_type", "min_transfer_time"],
        ["4_8N", "4_8E", 2, 120],
    ]
    return write_feed(tmp_path_factory.mktemp("listed") / "feed", feed)


@pytest.fixture(scope="module")
def city(source):
    write_city(build_city(**TOWN_FILES | {"gtfs": source}), path := source.parent / "city.gpkg")
    return load_city(path)


def table(feed, name, columns):
    with (
        (feed / f"{name}.txt").open("rb")
        if feed.is_dir()
        else zipfile.ZipFile(feed).open(f"{name}.txt") as file
    ):
        return set(
            pd.read_csv(file, dtype=str, na_filter=False)[columns.split()].itertuples(index=False)
        )


@pytest.mark.slow
def test_todays_network_is_exported_trip_for_trip(city, source, tmp_path):
    write_gtfs(city, city.instance.today, path := tmp_path / "day.zip", WHOLE_DAY)
    for name, columns in {
        "stop_times": "trip_id arrival_time departure_time stop_id stop_sequence pickup_type",
        "trips": "route_id trip_id direction_id shape_id block_id",
        "routes": "route_id route_short_name route_type",
        "frequencies": "trip_id start_time end_time headway_secs",
        "transfers": "from_stop_id to_stop_id transfer_type min_transfer_time",
    }.items():
        assert table(path, name, columns) == table(source, name, columns)
    # The source has no agency_id, and an export with no change adds no column.
    assert notices(path) == {"missing_recommended_field"} <= notices(source)
    check = Plan(city, city.instance.today).check
    assert (
        check["minutes_today"] == check["minutes_plan"]
        and check["gain_percent"] == check["losing_10_percent"] == 0
    )


@pytest.mark.parametrize("timetable", [False, True])
def test_only_the_trips_of_the_exported_periods_are_kept(city, source, timetable, tmp_path):
    write_gtfs(
        city,
        city.instance.today,
        path := tmp_path / "window.zip",
        FeedSettings(timetable=timetable),
    )
    ours, theirs = (
        sorted(zip(runs.route_id, runs.start, strict=True))
        for runs in map(departures_of, (path, source))
    )
    assert ours == [run for run in theirs if 7 * 3600 <= run[1] < 9 * 3600]


def with_line_2_at(city, buses_per_hour):
    today = city.instance.today
    return replace(today, interlined=False).at(
        [buses_per_hour if line.name == "2" else line.buses_per_hour for line in today.lines]
    )


@pytest.mark.slow
def test_a_changed_line_follows_todays_bus_hours_and_leaves_the_rest_alone(city, source, tmp_path):
    write_gtfs(city, with_line_2_at(city, 8), path := tmp_path / "day.zip", WHOLE_DAY)
    ours, theirs = map(departures_of, (path, source))
    columns = ["trip_id", "start", "end"]
    assert sorted(ours[ours.route_id != "r2"][columns].values.tolist()) == sorted(
        theirs[theirs.route_id != "r2"][columns].values.tolist()
    )
    by_hour = [
        (runs.start[runs.route_id == "r2"] // 3600).value_counts().sort_index()
        for runs in (ours, theirs)
    ]
    # A trip is added in each gap, and none after a direction's last, at 19:45 and at 21:00.
    assert by_hour[0].to_dict() == (2 * by_hour[1] - by_hour[1].index.isin([19, 21])).to_dict()
    assert notices(path) == set()


def test_a_retimed_line_keeps_its_booked_stop_and_its_type(city, tmp_path):
    write_gtfs(
        city,
        replace(city.instance.today, interlined=False).at([5.0] * 4),
        path := tmp_path / "plan.zip",
    )
    assert ("6_0E", "2") in table(path, "stop_times", "stop_id pickup_type")
    assert ("r1", "11") in table(path, "routes", "route_id route_type")


def test_unchanged_lines_cost_what_they_cost_today(city):
    today = evaluate(city.instance)
    as_a_plan = evaluate(city.instance, with_line_2_at(city, 4))
    assert (as_a_plan.fleet, as_a_plan.passenger_cost) == (today.fleet, today.passenger_cost)
    assert today.fleet < sum(ceil(line.vehicle_hours(today.model)) for line in today.network.lines)


@pytest.mark.parametrize("headways", ["any", ()])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_a_plan_runs_no_more_hours_than_today(town, headways, seed, tmp_path):
    rules = Rules(headways_minutes=headways)
    result = solve(town.instance, rules, stop=MaxIterations(4000), workers=2, seed=seed)
    assert (
        result.best.network != town.instance.today
        and result.best.vehicle_hours <= result.today.vehicle_hours
    )
    write_gtfs(town, result, path := tmp_path / "day.zip", WHOLE_DAY)
    assert bus_hours(path, (0, 86_400)) <= 1.01 * bus_hours(TOWN_FILES["gtfs"], (0, 86_400))


@pytest.mark.slow
def test_a_change_must_earn_its_cost(town, monkeypatch):
    def changes(points):
        monkeypatch.setattr(appraisal, "line_price", lambda problem: points)
        best = solve(town.instance, stop=MaxIterations(1000), workers=2).best
        return sum(not line.is_unchanged for line in best.network.lines)

    assert changes(0.1) > changes(50) == 0


def test_a_change_that_gains_next_to_nothing_is_put_back(town):
    problem = SearchProblem(Evaluator(town.instance, Rules(fleet=12, min_headway_minutes=15)))
    worker = Worker(problem, 1, np.zeros(1, np.int32))
    target = FrontTarget(12)
    genes = problem.genes(problem.today_routes)
    genes[:2, TIMETABLED] = (
        0  # already at the shortest headway, so buses of their own can add nothing
    )
    start = worker.at_target(genes, target, 0)
    assert worker.put_back(start, target, lambda: False).change_cost < start.change_cost


def test_a_designed_line_pays_for_its_turning_loops(town):
    instance = town.instance
    line = instance.line("x", instance.today.lines[2].route[:6], 4)
    model = Model.default(instance)
    assert 2 < line.cycle_minutes(model) - 1.1 * 2 * line.one_way_minutes < 15
