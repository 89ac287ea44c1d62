"""What a timetable changes: its lines, who has service near them, and a feed written up in full."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from gtfs_utndp import InputError, evaluate
from gtfs_utndp.adapters import build_city, read_result, write_city
from gtfs_utndp.adapters.analysis.check import CheckSettings
from gtfs_utndp.adapters.analysis.check_text import group_warnings
from gtfs_utndp.adapters.analysis.comparison import Comparison
from gtfs_utndp.adapters.analysis.headways import FREQUENCY_CLASSES
from gtfs_utndp.adapters.build.networks import read_timetable
from samples import TOWN_FILES, town_feed, town_zones_with, week_feed, write_feed

PERIODS = ["06:00-09:00", "09:00-16:00", "16:00-20:00"]
ZONES_IN_A_ROW = 5


@pytest.fixture(scope="module")
def zones(tmp_path_factory):
    return town_zones_with(
        tmp_path_factory.mktemp("zones") / "zones.geojson",
        pct_west=lambda number: 0 if number % ZONES_IN_A_ROW else 80,
        nobody=lambda number: None,
        colour=lambda number: "red",
        pct_people=lambda number: 500,
    )


@pytest.fixture(scope="module")
def city(zones):
    return build_city(**TOWN_FILES | {"zones": zones}, day=PERIODS, places=30, groups=["pct_west"])


def redesigned():
    """Line 1 runs half as often, line 2 stops short, line 3 is called 30, and line 4 is later."""
    feed = town_feed()
    for row in feed["frequencies"][1:]:
        if row[0].startswith("1-"):
            row[3] = 1800
        if row[0].startswith("4-"):
            row[1:3] = "06:05:00", "20:05:00"
    out, back = ([row for row in feed["stop_times"] if row[0] == one] for one in ("2-0", "2-1"))
    left = len(out) // 3
    feed["stop_times"] = [row for row in feed["stop_times"] if row not in out[-left:] + back[:left]]
    feed["routes"][3][1] = "30"
    return feed


def beside(city, folder, feed, **settings):
    timetable = read_timetable(city, write_feed(folder / "feed", feed), None).timetable
    return Comparison(city, city.timetable, [timetable], CheckSettings(**settings))


@pytest.fixture(scope="module")
def comparison(city, tmp_path_factory):
    return beside(city, tmp_path_factory.mktemp("redesigned"), redesigned())


def test_each_kind_of_change_is_told_apart_and_measured(comparison):
    changes = {change.name: change for change in comparison.line_changes(1)}
    assert {name: (change.kind, change.is_major) for name, change in changes.items()} == {
        "1": ("new headways", True),
        "2": ("rerouted", True),
        "3": ("dropped", True),
        "4": ("new times", False),
        "30": ("new", True),
    }
    assert (changes["1"].hours_change_percent, changes["1"].length_change_percent) == (-50, 0)
    before, after = (
        one.main_pattern.path.length for one in (changes["2"].today, changes["2"].plan)
    )
    assert changes["2"].length_change_percent == pytest.approx(100 * (1 - after / before), abs=2)
    assert changes["2"].stops.unserved > 0 == changes["3"].stops.unserved
    assert [one.headway_minutes for one in changes["1"].plan.directions["0"].frequencies] == [
        30
    ] * 3


def test_the_threshold_of_a_major_change_is_the_agencys(city, tmp_path):
    changes = beside(city, tmp_path, redesigned(), major_change_percent=60).line_changes(1)
    assert [change.name for change in changes if change.is_major] == ["3", "30"]


def test_a_branch_is_drawn_at_its_own_frequency(city, tmp_path):
    feed = town_feed()
    feed["trips"].append(["r3", "week", "short", 0, "3-0"])
    feed["stop_times"] += [["short", *row[1:]] for row in feed["stop_times"] if row[0] == "3-0"][:8]
    feed["frequencies"].append(["short", "06:10:00", "09:00:00", 1200])
    line = beside(city, tmp_path, feed).networks[1].lines["3"]
    assert [one.headway_minutes for one in line.directions["0"].frequencies] == [10, 20, 20]
    assert [
        (one.first, one.last, FREQUENCY_CLASSES[one.frequency.class_number].longest_minutes)
        for one in line.directions["0"].stretches[0]
    ] == [(0, 7, 10), (7, 14, 20)]


def plain_trips_near(city, timetable):
    stops = timetable.stops
    positions = dict(
        zip(stops.stop_id, city.plane.metres(np.c_[stops.lon, stops.lat]), strict=True)
    )
    counts = np.zeros(len(city.doors))
    for trip in timetable.departures.trip:
        is_near = np.zeros(len(counts), bool)
        for stop_id in timetable.timings[timetable.trips.timing[trip]].stop_ids[:-1]:
            x, y = positions[stop_id]
            is_near |= np.hypot(city.doors.x - x, city.doors.y - y) <= 400
        counts += is_near
    return counts


def test_people_trips_are_those_counted_trip_by_trip(city, comparison):
    figures = comparison.check.figures(comparison.timetables[1])
    everyone, west = comparison.equity(1, figures).to_dict("records")
    people = city.people[city.doors.zone] * city.doors.share
    members = people * city.zone_columns["pct_west"][city.doors.zone] / 100
    today, plan = (plain_trips_near(city, one) for one in comparison.timetables)
    assert [everyone["people_trips_today"], west["people_trips_plan"]] == pytest.approx(
        [people @ today, members @ plan]
    )
    own, others = (100 * (one @ plan / (one @ today) - 1) for one in (members, people - members))
    assert west["difference_points"] == pytest.approx(own - others) != 0
    assert west["time_saved_percent"] == figures["groups"]["pct_west"]["gain_percent"]


def test_a_group_is_marked_only_if_it_falls_behind_by_the_threshold(city, tmp_path):
    feed = town_feed()
    for row in feed["frequencies"][1:]:
        row[3] = 600 if row[0].startswith("4-") else row[3]

    def west(threshold):
        own = beside(city, tmp_path / str(threshold), feed, equity_threshold_points=threshold)
        return own.equity(1, own.check.figures(own.timetables[1])).iloc[1]

    gap = -west(10).difference_points
    assert gap > 0.5
    assert (west(gap - 0.1).beyond_threshold, west(gap + 0.1).beyond_threshold) == (True, False)


def test_those_who_leave_the_paratransit_area_are_too_far_from_every_line(city, tmp_path):
    feed = town_feed()
    for table, column in (("trips", 2), ("stop_times", 0), ("frequencies", 0)):
        feed[table] = [feed[table][0], *(row for row in feed[table] if row[column][:2] == "3-")]
    own = beside(city, tmp_path, feed)
    homes = shapely.points(own.homes.points_m)
    is_near = []
    for network in own.networks:
        paths = [one.path.points for line in network.lines.values() for one in line.patterns]
        is_near.append(shapely.distance(homes, shapely.MultiLineString(paths)) <= 1207)
    people = own.paratransit_area(1).set_index("status").people
    leaving = own.homes.people @ (is_near[0] & ~is_near[1])
    assert people["lost"] == pytest.approx(leaving, rel=0.02) and leaving > 1000
    assert people["gained"] == 0


def test_the_grid_counts_as_the_evaluation_does(comparison):
    check = comparison.check
    figures = check.figures(comparison.timetables[1])
    expected = [one["plan"] for one in figures["reach"]]
    assert check.residents_reach(comparison.timetables[1]) == pytest.approx(expected, rel=1e-4)
    grid = comparison.grid
    assert grid.people.sum() == pytest.approx(comparison.city.people.sum(), rel=0.01)
    assert np.average(grid.reach[1], 0, grid.people) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ("absent", "no column of numbers called 'absent'"),
        ("colour", "no column of numbers called 'colour'"),
        ("nobody", "'nobody' has nobody in any zone"),
        ("pct_people", "goes up to 500"),
    ],
)
def test_a_bad_group_is_refused_before_the_search(city, run, group, message):
    write_city(city, "city.gpkg")
    assert message in run(f"solve city.gpkg --groups {group} --time-limit 9999 -o out", 2)
    assert not Path("out").exists()


def test_a_bad_group_or_threshold_is_refused_by_the_other_commands(zones, run):
    with pytest.raises(InputError, match="has nobody"):
        build_city(**TOWN_FILES | {"zones": zones}, groups=["nobody"], places=10)
    assert "--major-change must be over 0" in run("solve mandl --major-change 0 -o out", 2)


def with_new_stop_ids(feed):
    """Give each stop the id that today's next one has, and move the first a little."""
    ids = [row[0] for row in feed["stops"][1:]]
    new_ids = dict(zip(ids, [*ids[1:], ids[0]], strict=True))
    for table, column in (("stops", 0), ("stop_times", 3)):
        for row in feed[table][1:]:
            row[column] = new_ids[row[column]]
    feed["stops"][1][3] = float(feed["stops"][1][3]) + 0.0005
    return feed


@pytest.mark.parametrize("kind", ["day", "window"])
@pytest.mark.slow
def test_a_feed_gets_every_output_and_the_figures_of_compare(kind, city, town, run):
    write_city(city if kind == "day" else town, "city.gpkg")
    write_feed(Path("feed"), with_new_stop_ids(redesigned()))
    printed = run("evaluate city.gpkg feed -o out --json")
    assert printed["check"] == run("compare city.gpkg feed --json")
    assert printed["plan"]["passenger_cost"] > printed["today"]["passenger_cost"]
    assert {path.name for path in Path("out").iterdir()} == {
        *("result.json", "routes.txt", "front.csv", "lines.csv", "zones.csv", "stops_lost.csv"),
        *("equity.csv", "gtfs.zip", "network.gpkg", "report.html"),
    }
    with zipfile.ZipFile("out/gtfs.zip") as copy:
        assert copy.read("stop_times.txt") == Path("feed/stop_times.txt").read_bytes()
    lines = pd.read_csv("out/lines.csv").set_index("line")
    assert lines.status.to_dict() == {
        1: "changed",
        2: "changed",
        30: "new",
        4: "kept",
        3: "dropped",
    }
    assert lines.major_change.to_dict() == {1: True, 2: True, 30: True, 4: False, 3: True}
    lost = pd.read_csv("out/stops_lost.csv")
    assert lost.nearest_served_stop_m.min() < 60 and 3 < len(lost) < 20
    assert {"accessibility", "paratransit_area"} <= set(
        pyogrio.list_layers("out/network.gpkg")[:, 0]
    )

    # It can be written again, opened, compared and exported.
    run("evaluate city.gpkg feed -o out")
    assert read_result("out")[1].best.passenger_cost == printed["plan"]["passenger_cost"]
    assert run("compare city.gpkg out --json") == printed["check"]
    assert run("export out --major-change 60 -o again --json")["check"] == printed["check"]
    assert pd.read_csv("again/lines.csv").major_change.sum() == 2


def test_todays_own_feed_scores_as_today_in_a_whole_day(city, run):
    write_city(city, "city.gpkg")
    scored = run("evaluate city.gpkg data/town/gtfs --json")
    today = evaluate(city.instance).to_dict()
    assert scored["passenger_cost"] == pytest.approx(today["passenger_cost"], rel=1e-6)
    assert (scored["day"]["vehicle_hours"], scored["fleet"]) == (
        pytest.approx(today["day"]["vehicle_hours"]),
        today["fleet"],
    )
    assert scored["protections"] == pytest.approx(today["protections"])


@pytest.mark.slow
def test_a_feed_with_no_weekend_is_written_up_for_a_week(run):
    write_feed(Path("week"), week_feed())
    run(
        "build --gtfs week --zones data/town/zones.geojson --od data/town/od.csv --week "
        "--date 2026-03-03 --places 30 -o city.gpkg"
    )
    printed = run("evaluate city.gpkg data/town/gtfs -o out --json")
    assert [day["vehicle_hours"] > 0 for day in printed["plan"]["day"]["days"]] == [
        True,
        False,
        False,
    ]
    assert [day["gain_percent"] < -1 for day in printed["check"]["days"]] == [False, True, True]
    assert "runs no buses on a sunday" in Path("out/report.html").read_text("utf-8")


def test_a_group_that_gains_less_than_everyone_is_told_from_one_that_loses():
    def figures(gain_percent, jobs):
        reach = [{"minutes": minutes, "today": 100, "plan": jobs} for minutes in (30, 45, 60)]
        return {"gain_percent": gain_percent, "reach": reach, "fares_worse": gain_percent < 5}

    groups = {"ahead": figures(6, 112), "behind": figures(1, 102), "losing": figures(1, 97)}
    behind, losing = group_warnings(figures(5, 110) | {"groups": groups})
    assert behind.startswith("The group behind fares worse than everyone")
    assert losing.startswith("The group losing is worse off than today") and "-3.0%" in losing
