"""A line is what riders call it, and some buses are not the plan's."""

import copy
from datetime import date

import pytest

from feed_text import differences, write_tables
from gtfs_utndp import InputError, MaxIterations, Rules, solve
from gtfs_utndp.adapters import FeedSettings, load_city, write_city, write_gtfs
from gtfs_utndp.adapters.build.networks import read_timetable
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.readers.counts.matching import MatchedCounts
from gtfs_utndp.adapters.readers.counts.table import read_count_rows
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from town_tables import (
    HALF_HOURLY,
    MORE_OFTEN,
    TUESDAY,
    built,
    exported,
    line_trips,
    log_of,
    service,
    town_running,
    weekday_town,
)

MORNING = (6 * 3600, 12 * 3600)
APRIL = "2026-04-14"
CUT_BACK = {"kind": "cut-back", "line": "1", "to_stop": "4_12N"}


def with_routes_by(feed, suffix_of):
    """Give each line a route for each suffix that its trips have."""
    for trip in feed["trips"]:
        trip["route_id"] += f"-{suffix_of(trip)}"
    routes = {row["route_id"]: row for row in feed["routes"]}
    route_ids = dict.fromkeys(trip["route_id"] for trip in feed["trips"])
    feed["routes"] = [routes[one.partition("-")[0]] | {"route_id": one} for one in route_ids]
    return feed


def by_direction():
    return with_routes_by(weekday_town(), lambda trip: trip["direction_id"])


def by_period():
    feed = town_running(
        (service("old", "mon-fri", end="20260328"), HALF_HOURLY),
        (service("new", "mon-fri", start="20260329"), HALF_HOURLY),
    )
    return with_routes_by(feed, lambda trip: trip["service_id"])


def line_names(city):
    return sorted(line.name for line in city.instance.lines_today)


@pytest.mark.parametrize("has_directions", [True, False])
def test_a_route_for_each_direction_is_one_line(has_directions, tmp_path):
    feed = by_direction()
    if not has_directions:
        feed["trips"] = [trip | {"direction_id": "0"} for trip in feed["trips"]]
    write_city(built(tmp_path, feed), tmp_path / "city.gpkg")
    city = load_city(tmp_path / "city.gpkg")
    assert line_names(city) == ["1", "2", "3", "4"] and "1 (r1-0+r1-1)" in log_of(city)
    settings = {"other_days": [tmp_path / "feed"]}
    write_gtfs(city, city.instance.today, tmp_path / "same.zip", FeedSettings(**settings))
    assert differences(tmp_path / "feed", tmp_path / "same.zip") == []
    # Either route_id names the line.
    dropped = exported(city, tmp_path, {"kind": "drop", "line": "r1-1"}, **settings)
    assert not [row for row in dropped["routes"] if row["route_short_name"] == "1"]
    trips = line_trips(exported(city, tmp_path, MORE_OFTEN, **settings), APRIL, "1")
    assert {(trip["route_id"], trip["shape_id"]) for trip in trips} == {
        ("r1-0", "1-0"),
        ("r1-1", "1-1"),
    }


def test_a_redrawn_line_replaces_both_its_routes_and_keeps_one_for_each_direction(tmp_path):
    city = built(tmp_path, by_direction())
    tables = exported(city, tmp_path, CUT_BACK, other_days=[tmp_path / "feed"])
    trips = line_trips(tables, APRIL, "1")
    assert len(trips) == 2 * len(HALF_HOURLY)
    assert {(trip["route_id"], trip["direction_id"]) for trip in trips} == {
        ("r1-0", "0"),
        ("r1-1", "1"),
    }
    assert {trip["shape_id"] for trip in trips}.isdisjoint({"1-0", "1-1"})


@pytest.mark.parametrize("change", [MORE_OFTEN, CUT_BACK, {"kind": "drop", "line": "1"}])
def test_a_change_holds_after_the_routes_get_new_ids(change, tmp_path):
    city = built(tmp_path, by_period())
    tables = exported(city, tmp_path, change, other_days=[tmp_path / "feed"])
    march, april = (
        [(trip["start"], trip["shape_id"]) for trip in line_trips(tables, day, "1")]
        for day in (TUESDAY, APRIL)
    )
    assert sorted(april) == sorted(march)
    assert len(march) != 2 * len(HALF_HOURLY) or "1-0" not in dict(march).values()
    assert {trip["route_id"] for trip in line_trips(tables, APRIL, "2")} == {"r2-new"}


def test_the_plan_does_not_run_on_top_of_the_next_feeds_line(tmp_path):
    city = built(tmp_path, weekday_town())
    later = write_tables(tmp_path / "later", with_routes_by(weekday_town(), lambda trip: "next"))
    tables = exported(city, tmp_path, {"kind": "drop", "line": "1"}, other_days=[later])
    assert [len(line_trips(tables, APRIL, name)) for name in "12"] == [0, 2 * len(HALF_HOURLY)]


def test_routes_of_one_name_on_other_streets_are_separate_lines_unless_joined(tmp_path):
    feed = weekday_town()
    feed["routes"][3]["route_short_name"] = "1"
    city = built(tmp_path, feed, day=())
    assert line_names(city) == ["1 (r1)", "1 (r4)", "2", "3"] and "--line-routes" in log_of(city)
    assert line_names(built(tmp_path, feed, day=(), line_routes="r1+r4")) == ["1", "2", "3"]
    for routes, message in ((["r1+r9"], "no one feed has"), (["r1+r4", "r4"], "'r4' twice")):
        with pytest.raises(InputError, match=message):
            built(tmp_path, feed, line_routes=routes)


def test_routes_that_are_kept_apart_stay_apart_in_a_scenario(tmp_path):
    city = built(tmp_path, by_direction(), day=(), line_routes=["r1-0", "r1-1"])
    assert line_names(city) == ["1 (r1-0)", "1 (r1-1)", "2", "3", "4"]
    scenario = read_timetable(city, tmp_path / "feed", None)
    assert scenario.timetable.ids("route_id") == city.timetable.ids("route_id")


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (by_direction, [(TUESDAY, "r1-0", 60), (TUESDAY, "r1-1", 40)]),
        (by_period, [(TUESDAY, "r1-old", 90), (APRIL, "r1-new", 110)]),
    ],
)
def test_counts_on_a_lines_routes_add_up_by_direction_and_average_by_period(make, rows, tmp_path):
    log = BuildLog()
    today = read_service([write_tables(tmp_path, make())], date(2026, 3, 3), MORNING, log)
    lines = ["date,route_id,boardings", *(",".join(map(str, row)) for row in rows)]
    (path := tmp_path / "counts.csv").write_text("\n".join(lines))
    matched = MatchedCounts(read_count_rows(path, today, (), None, log), path, today.timetable, log)
    assert matched.rows.boardings.sum() == pytest.approx(100)


@pytest.mark.parametrize(("route_type", "kind"), [(712, "school"), (715, "demand-responsive")])
def test_a_special_service_is_not_the_plans_to_change(route_type, kind, tmp_path):
    feed = weekday_town()
    feed["routes"][3]["route_type"] = route_type
    city = built(tmp_path, feed)
    assert f"The {kind} lines, of route_type {route_type}, stay as they are: 4." in log_of(city)
    assert [line.name for line in city.instance.lines_today if line.fixed] == ["4"]
    plan = solve(city.instance, Rules(hours="95%"), stop=MaxIterations(100), workers=1).best
    assert [line.is_unchanged for line in plan.network.lines if line.name == "4"] == [True]


def only_routes(feed, route_ids):
    feed = copy.deepcopy(feed)
    feed["routes"] = [row for row in feed["routes"] if row["route_id"] in route_ids]
    feed["trips"] = [row for row in feed["trips"] if row["route_id"] in route_ids]
    trip_ids = {row["trip_id"] for row in feed["trips"]}
    feed["stop_times"] = [row for row in feed["stop_times"] if row["trip_id"] in trip_ids]
    return feed


def test_another_operators_buses_stay_when_a_scenario_leaves_them_out(run, tmp_path):
    town = only_routes(weekday_town(), {"r1", "r2", "r4"})
    county = only_routes(weekday_town(), {"r3"})
    county["agency"][0]["agency_name"] = "County Buses"
    feeds = [write_tables(tmp_path / name, one) for name, one in (("a", town), ("b", county))]
    write_city(city := built(tmp_path, town, gtfs=feeds), "city.gpkg")
    assert run("compare city.gpkg a --json")["gain_percent"] == pytest.approx(0, abs=0.01)
    scored = run("evaluate city.gpkg a --json")
    assert sorted(line["name"] for line in scored["lines"]) == ["1", "2", "3", "4"]

    def staying(scenario):
        found = read_timetable(city, write_tables(tmp_path / "scenario", scenario), None)
        assert any("County Buses" in text for text in found.warnings) == ("r3" in found.staying)
        return found.staying

    # Another tool's redesign has its own ids and agency, and replaces the main operator.
    redesign = with_routes_by(copy.deepcopy(town), lambda trip: "new")
    redesign["agency"][0]["agency_name"] = "Option B"
    assert staying(redesign) == ["r3"]
    assert staying(county) == ["r1", "r2", "r4"]
    agencies = [*town["agency"], *county["agency"]]
    agencies = [row | {"agency_id": number} for number, row in enumerate(agencies)]
    assert staying(town | {"agency": agencies}) == []
