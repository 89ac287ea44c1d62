"""`changes.toml` as people write it, and as each command takes it."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from change_files import EVERY_KIND, answer, changes_in, junction, written
from timetables import trips_of

from gtfs_utndp import InputError, MaxIterations, evaluate, solve
from gtfs_utndp.adapters import (
    build_city,
    evaluate_changes,
    load_city,
    read_network,
    read_result,
    write_city,
    write_geopackage,
)
from gtfs_utndp.adapters.scenarios.changes.names import Names
from gtfs_utndp.adapters.storage.changes_file import set_accepted
from gtfs_utndp.problem.day import usual_headway
from samples import TOWN, TOWN_FILES, town_feed, week_feed, write_feed

TEXT = """\
# Für die Sitzung
[[change]]
kind = "headway"
line = "1"
minutes = 10
during = "07:00-19:00"

[[change]]
kind = "remove-stops"
stops = ["Cedar Road & Ivy Street", "6_0E"]

[[change]]
kind = "drop"
line = "4"
accept = false
"""
SAVED_AS = {
    "marked": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "western": TEXT.encode("cp1252"),
    "windows": TEXT.replace("\n", "\r\n").encode(),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "upper case": TEXT.upper().replace("FALSE", "false").encode(),
    "lower case": TEXT.lower().encode(),
    "loosely": TEXT.replace('"1"', "1")
    .replace('"4"', '"Route 04"')
    .replace("remove-stops", "Remove stop")
    .replace("Cedar Road & Ivy Street", "ivy st at cedar rd")
    .replace("false", '"no"')
    .replace("07:00-19:00", "7:00 – 19:00")
    .encode(),
}


def refusal(city, folder, *changes):
    with pytest.raises(InputError) as error:
        answer(city, folder, *changes)
    return str(error.value)


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_same_network(way, day_town, tmp_path):
    (clean := tmp_path / "clean.toml").write_text(TEXT, "utf-8")
    (saved := tmp_path / "Saved.TOML").write_bytes(SAVED_AS[way])
    lines = read_network(day_town, saved).lines
    assert lines == read_network(day_town, clean).lines != day_town.instance.lines_today


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("false", "False"), "true and false are in lower case"),
        (TEXT.replace('"1"', "“1”"), "straight quotes"),
        (TEXT.replace("[[change]]", "[[changes]]"), "'changes' outside any change"),
        (TEXT.replace("minutes = 10", "minutes = 10\nMinutes = 5"), "minutes in two spellings"),
        ("format_version = 9\n" + TEXT, "format version 9"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(text, cause, day_town, tmp_path):
    (path := tmp_path / "changes.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        read_network(day_town, path)


def test_all_mistakes_are_reported_together(day_town, tmp_path):
    changes = [
        {"kind": "headway", "line": "11", "minuets": 10},
        {"kind": "spam", "line": "1"},
        {"kind": "remove-stops", "stops": ["Elm Road & Ivvy Street", "Elm & Ivy", "2_0E"]},
        {"kind": "cut-back", "line": "3", "to_stop": junction(4, 16), "title": "The short 3"},
        {"kind": "speed", "street": "Ivy", "percent_quicker": 120},
        {"kind": "span", "line": "2", "last_trip": "11 pm", "days": "saturday"},
        {"kind": "growth", "at": "10.5, 50", "people": 100, "accept": "perhaps"},
        {"kind": "new-line", "line": "2", "stops": ["2_0E", "4_16W"], "minutes": 20},
    ]
    first, *mistakes = refusal(day_town, tmp_path, *changes).split("\n- ")
    expected = [
        ("Change 1 (headway line 11)", "no line '11'", "nearest names are '1'"),
        ("Change 1", "needs the key 'minutes'"),
        ("Change 1", "no key 'minuets'", "Did you mean 'minutes'?"),
        ("Change 2", "no kind 'spam'", "Did you mean 'span'?"),
        ("Change 3", "no stop 'Elm Road & Ivvy Street'", "'Elm Road & Ivy Street'"),
        ("Change 3", "'Elm & Ivy' may be any of several stops", "(id 4_8N)", "(id 8_4W)"),
        ("Change 4 (The short 3)", "line 3 does not stop at", "'Elm Road & Ivy Street'"),
        ("Change 5", "percent_quicker is 120", "less than or equal to 90"),
        ("Change 5", "'Ivy Road', 'Ivy Street'"),
        ("Change 6", "days:", "Build it with --week"),
        ("Change 6", "'11 pm' is not a time of day"),
        ("Change 7", "should be true or false"),
        ("Change 7", "Give the longitude first"),
        ("Change 8", "a name that no line has"),
    ]
    assert first == f"changes.toml has {len(expected)} mistakes."
    for parts in expected:
        assert any(all(part in mistake for part in parts) for mistake in mistakes), parts


@pytest.mark.parametrize(
    ("one", "other", "subject"),
    [
        (EVERY_KIND[0], {"kind": "drop", "line": "1"}, "line 1"),
        (EVERY_KIND[0], EVERY_KIND[0] | {"during": "18:00-20:00"}, "the headway of line 1"),
        (EVERY_KIND[0], {"kind": "span", "line": "1", "last_trip": "18:00"}, "the hours of line 1"),
        (EVERY_KIND[1], EVERY_KIND[1] | {"last_trip": "22:00"}, "the hours of line 3"),
        (EVERY_KIND[2], EVERY_KIND[2] | {"direction": "inbound"}, "the times of line 2"),
        (
            EVERY_KIND[5],
            {"kind": "cut-back", "line": "1", "to_stop": "4_16W"},
            "the route of line 1",
        ),
        (EVERY_KIND[4], {"kind": "remove-stops", "stops": junction(12, 16)}, "stop 12_16"),
        (EVERY_KIND[10], {"kind": "remove-stops", "stops": "2_12E"}, "stop 2_12E"),
        (
            EVERY_KIND[11],
            {"kind": "speed", "street": "Elm Road", "percent_quicker": 5},
            "the speed",
        ),
        (EVERY_KIND[7], EVERY_KIND[7] | {"minutes": 20}, "the route of line X"),
    ],
)
def test_two_changes_that_conflict_are_refused_unless_one_is_off(
    one, other, subject, day_town, tmp_path
):
    message = refusal(day_town, tmp_path, one, other)
    assert "Change 1" in message and "change 2" in message and f"conflict over {subject}" in message
    assert answer(day_town, tmp_path, one, other | {"accept": False})


@pytest.mark.slow
def test_the_order_of_the_changes_does_not_matter(week_town, tmp_path):
    changes = [*EVERY_KIND[:-1], EVERY_KIND[0] | {"during": "19:00-21:00", "minutes": 30}]
    changes.append({"kind": "headway", "line": "X", "minutes": 15, "days": ["sat", "sun"]})
    forwards, backwards = (
        answer(week_town, tmp_path, *own).network for own in (changes, changes[::-1])
    )
    assert trips_of(week_town, forwards) == trips_of(week_town, backwards)


def test_nothing_is_passed_over_in_silence(day_town, tmp_path, caplog):
    same = {"kind": "headway", "line": "1", "minutes": 15}
    broken = {"kind": "drop", "line": "9", "accept": False}
    network = read_network(day_town, written(tmp_path, same, broken, EVERY_KIND[-1]))
    assert network == day_town.instance.today
    for words in ("alters no trip", "is rejected, and has a mistake", "growth is left out"):
        assert words in caplog.text


def test_stops_are_found_by_the_names_that_people_use(tmp_path):
    feed = town_feed()
    names = {"2_0E": "UNIVERSITY AVE & N PARK (EB)", "2_0W": "UNIVERSITY AVE & N PARK (WB)"}
    feed["stops"] = [
        [*feed["stops"][0], "stop_code"],
        *(
            [row[0], names.get(row[0], row[1]), *row[2:], "0" + str(at)]
            for at, row in enumerate(feed["stops"][1:])
        ),
    ]
    found = Names(build_city(**TOWN_FILES | {"gtfs": write_feed(tmp_path, feed)}, places=20))
    for name in ("University Avenue and North Park", "park at university"):
        assert found.stop(name).stop_ids == ("2_0E", "2_0W")
    assert found.stop("University Ave & N Park (WB)").stop_ids == ("2_0W",)
    assert found.stop("00").stop_ids == (feed["stops"][1][0],)
    with pytest.raises(InputError, match="no stop 'University Ave & S Park'"):
        found.stop("University Ave & S Park")
    # The stop at Elm Road & Alder Street is not the junction of Alder Road and Elm Street.
    assert found.place("Alder Road & Elm Street").stop_ids == ()


@pytest.mark.slow
def test_every_command_takes_a_list(run, day_town):
    write_city(day_town, "city.gpkg")
    written(Path(), *EVERY_KIND)
    printed = run("evaluate city.gpkg changes.toml --cost-per-hour 90 --fare 2")
    for words in ("1. Run line 1 every 10 minutes", "Drivers", "Fare revenue", "not been tested"):
        assert words in " ".join(printed.split())
    scored = run("evaluate city.gpkg changes.toml --fare 2 --json")
    riders, revenue = (scored["year"]["difference"][name] for name in ("riders", "fare_revenue"))
    assert revenue == pytest.approx([2 * one for one in riders]) and riders[0] < riders[1]
    assert len(scored["changes"]) == len(EVERY_KIND)
    exported = run("export changes.toml --city city.gpkg -o out --json")
    assert exported["year"]["plan"]["riders"] == pytest.approx(scored["year"]["plan"]["riders"])
    assert run("compare city.gpkg changes.toml --json")["gain_percent"] == pytest.approx(
        exported["check"]["gain_percent"]
    )
    # The result keeps the list, and so its growth.
    city, result = read_result("out")
    assert result.best.passenger_cost == pytest.approx(scored["passenger_cost"])
    assert city.people.sum() == pytest.approx(day_town.people.sum() + 2000)
    run("export out -o again")
    assert Path("again/changes.toml").read_text("utf-8") == Path("out/changes.toml").read_text(
        "utf-8"
    )
    from_layer = read_network(city, "out/network.gpkg")
    assert trips_of(city, from_layer) == trips_of(city, result)


@pytest.mark.slow
def test_a_list_that_is_the_users_is_never_replaced(run, day_town):
    write_city(day_town, "city.gpkg")
    text = written(Path(), EVERY_KIND[0]).read_text("utf-8")
    assert "This plan's list is in changes-2.toml" in run("evaluate city.gpkg changes.toml -o .")
    assert Path("changes.toml").read_text("utf-8") == text
    set_accepted(Path("changes-2.toml"), 0, is_accepted=False)
    assert "changes-3.toml" in run("evaluate city.gpkg changes.toml -o .")
    assert "changes-3.toml" in run("evaluate city.gpkg changes.toml -o .")
    assert [one["accept"] for one in changes_in(Path("changes-2.toml"))] == [False]


def test_a_tick_changes_one_key_and_keeps_the_comments(tmp_path):
    (path := tmp_path / "changes.toml").write_text(TEXT.replace("accept", "Accept"), "utf-8")
    set_accepted(path, 2, is_accepted=True)
    assert path.read_text("utf-8") == TEXT.replace("accept = false", "Accept = true")


def test_a_city_with_a_feed_alone_has_costs_and_no_riders(tmp_path):
    city = build_city(gtfs=TOWN_FILES["gtfs"])
    year = answer(city, tmp_path, EVERY_KIND[0], EVERY_KIND[8]).to_dict()["year"]
    assert year["difference"]["peak_buses"] == 2 and year["difference"]["riders"] is None
    with pytest.raises(InputError, match="no timetable to change"):
        evaluate_changes(load_city("mandl"), tmp_path / "changes.toml")


@pytest.fixture
def layers(day_town, tmp_path):
    write_geopackage(day_town, day_town.instance.today, path := tmp_path / "network.gpkg")
    return path


def test_a_layers_last_trip_is_applied_and_its_running_time_is_not(
    day_town, layers, tmp_path, caplog
):
    lines = gpd.read_file(layers, layer="lines").set_index("line")
    lines.loc["3", "last_trip"] = "23:00"
    lines.loc["2", "one_way_min"] = 15
    lines.to_file(layers, layer="lines")
    by_list = read_network(day_town, written(tmp_path, EVERY_KIND[1]))
    assert trips_of(day_town, read_network(day_town, layers)) == trips_of(day_town, by_list)
    [warning] = caplog.messages
    assert warning.startswith("Line 2: one_way_min was not applied") and "`speed`" in warning


def test_edits_to_the_stops_layer_are_reported(day_town, layers, caplog):
    assert read_network(day_town, layers) == day_town.instance.today and not caplog.messages
    stops = gpd.read_file(layers, layer="stops").set_index("stop_id")
    stops.loc["4_4N", "geometry"] = shapely.affinity.translate(stops.geometry["4_4N"], 0.001)
    stops.loc["mine", "geometry"] = stops.geometry["2_0E"]
    stops.drop("2_0E").to_file(layers, layer="stops")
    assert read_network(day_town, layers) == day_town.instance.today
    edits = [("2_0E", "`remove-stops`"), ("mine", "`add-stops`"), ("4_4N", "`move-stop`")]
    for (stop_id, kind), warning in zip(edits, caplog.messages, strict=True):
        assert stop_id in warning and kind in warning


def outline(trip):
    """Each build numbers the stops that it adds afresh, so only today's can be compared."""
    return trip.line, trip.start, tuple(one for one in trip.stop_ids if not one.startswith("new"))


@pytest.mark.slow
def test_a_days_layer_is_read_in_the_same_citys_week(tmp_path, caplog):
    """The day's layer lacks line 5 and line 1's short trips, which run only on Sundays."""
    feed = week_feed()
    feed["routes"].append(["r5", "5", *feed["routes"][1][2:]])
    for route_id in ("r5", "r1"):
        feed["trips"].append([route_id, "sun", route_id, 0, ""][: len(feed["trips"][0])])
        visits = [row[1:] for row in feed["stop_times"] if row[0] == "1-0"][:6]
        feed["stop_times"] += [[route_id, *row] for row in visits]
        feed["frequencies"].append([route_id, "10:00:00", "17:00:00", 3600])
    files = TOWN_FILES | {
        "gtfs": write_feed(tmp_path / "feed", feed),
        "date": "2026-03-03",
        "places": 30,
    }
    day, week_town = build_city(**files, day="auto"), build_city(**files, week=True)
    plan = solve(day.instance, stop=MaxIterations(600), workers=2)
    write_geopackage(day, plan, path := tmp_path / "network.gpkg")
    in_week = trips_of(week_town, read_network(week_town, path))
    weekday = {outline(trip) for trip in in_week if trip.start < 48 * 3600}
    assert weekday == set(map(outline, trips_of(day, plan))) and len(in_week) > len(weekday)
    redrawn = {line.name for line in plan.best.network.lines if not line.on_todays_streets}
    weekend_today = {
        one for one in trips_of(week_town, week_town.instance.today) if one.start > 48 * 3600
    }
    assert {one for one in weekend_today if one.line not in redrawn} < in_week
    assert plan.best.network != day.instance.today and "not applied" not in caplog.text


def test_two_trips_that_leave_together_are_no_headway(tmp_path):
    """A relief bus late on a Saturday must not make every other period hourly."""
    assert (
        usual_headway(np.array([0, 60, 1800, 1860, 3600, 3660]), np.zeros(6, int), (0, 7200)) == 30
    )
    assert usual_headway(np.arange(0, 7200, 120), np.zeros(60, int), (0, 7200)) == 2
    feed = week_feed()
    feed["frequencies"] = [row for row in feed["frequencies"] if not row[0].startswith("sat-3")]
    feed["frequencies"] += [[f"sat-3-{way}", "18:00:00", "18:01:30", 60] for way in (0, 1)]
    city = build_city(
        **TOWN_FILES | {"gtfs": write_feed(tmp_path / "feed", feed)},
        week=True,
        date="2026-03-03",
        places=20,
    )
    line = gpd.read_file(TOWN / "new-line.geojson").assign(line="3", headway_min=10)
    line.to_file(path := tmp_path / "line.geojson")
    scored = evaluate(city.instance, read_network(city, path, add=True))
    headways = next(one for one in scored.to_dict()["lines"] if one["name"] == "3")["headways"]
    assert {headways[number] for number in city.instance.day.periods_by_day[0]} == {10}
