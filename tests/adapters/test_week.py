"""A whole week: its types of day, their demand, one set of routes, and the feed that runs them."""

import datetime
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest

from feed_text import differences, tables_of, trips_on
from gtfs_utndp import InputError, MaxIterations, Network, evaluate, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    Plan,
    build_city,
    read_network,
    read_result,
    write_city,
    write_geopackage,
    write_gtfs,
    write_outputs,
)
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.search.timetable.candidate import Candidate
from gtfs_utndp.search.timetable.lines import RUNNING_HOURS, VEHICLE_HOURS
from gtfs_utndp.search.timetable.run import TimetableRun
from judges import bus_blocks, day_counts, notices
from samples import TOWN, TOWN_FILES, week_feed, write_feed

TUESDAY, SATURDAY, SUNDAY, HOLIDAY = "2026-03-03", "2026-03-07", "2026-03-08", "2026-05-25"


@pytest.fixture(scope="module")
def source(week_source):
    return week_source


@pytest.fixture(scope="module")
def city(week_town):
    return week_town


@pytest.fixture(scope="module")
def result(city):
    return solve(city.instance, stop=MaxIterations(5000), workers=2)


@pytest.fixture(scope="module")
def outputs(city, result, source):
    write_outputs(city, result, folder := source.parent / "plan")
    return folder


def running_hours(feed, day):
    return day_counts(feed, datetime.date.fromisoformat(day))[0]


def patterns_on(tables, day, route_id):
    trip_ids = {trip["trip_id"] for trip in trips_on(tables, day, route_id)}
    stops = {trip_id: [] for trip_id in trip_ids}
    for row in tables["stop_times"]:
        stops.get(row["trip_id"], []).append(row["stop_id"])
    return {tuple(own) for own in stops.values()}


def test_the_types_of_day_count_as_often_as_the_calendar_has_them(city):
    days = city.about.days
    assert [(day.name, day.weekdays) for day in days] == [
        ("Weekday", (0, 1, 2, 3, 4)),
        ("Saturday", (5,)),
        ("Sunday", (6,)),
    ]
    assert [day.window for day in days] == [
        (h * 3600, k * 3600) for h, k in ((6, 20), (8, 19), (10, 17))
    ]
    # The feed's year has one holiday, and its late trips on Fridays add a little to the weekdays.
    assert [day.days_a_year for day in days] == pytest.approx([259.9, 52.1, 53.1], abs=0.11)


def test_todays_year_is_the_sum_of_its_days(city, source):
    figures = evaluate(city.instance).to_dict()["day"]
    by_day = [running_hours(source, day) for day in (TUESDAY, SATURDAY, SUNDAY)]
    assert [day["running_hours"] for day in figures["days"]] == pytest.approx(by_day)
    days_a_year = [day.days_a_year for day in city.about.days]
    assert figures["running_hours"] == pytest.approx(np.dot(by_day, days_a_year))
    assert evaluate(city.instance).feasible


def test_a_day_with_no_counts_has_as_many_riders_for_each_bus_hour(city, source):
    periods = city.figures()["periods"]
    trips = [
        sum(one["trips"] for one in periods if one["day"] == name) for name in ("Weekday", "Sunday")
    ]
    hours = [running_hours(source, day) for day in (TUESDAY, SUNDAY)]
    assert trips[1] / trips[0] == pytest.approx(hours[1] / hours[0], rel=0.01)
    assert "Warning: Sunday's riders are assumed" in city.summary()


@pytest.mark.slow
def test_a_day_with_counts_of_its_own_is_fitted_to_them(source, tmp_path):
    header, *rows = (TOWN / "counts.csv").read_text().splitlines()
    lines = [f"{header},day_type", *(f"{row},weekday" for row in rows)]
    for row in rows:
        *names, boardings = row.split(",")[: header.split(",").index("boardings") + 1]
        blanks = [""] * (len(header.split(",")) - len(names) - 1)
        lines.append(",".join([*names, str(0.1 * float(boardings)), *blanks, "saturday"]))
    (counts := tmp_path / "counts.csv").write_text("\n".join(lines))
    files = {"gtfs": source, "zones": TOWN_FILES["zones"], "osm": TOWN_FILES["osm"]}
    city = build_city(**files, counts=counts, week=True, date=TUESDAY, places=40)
    trips = {
        day.name: sum(one["trips"] for one in city.figures()["periods"] if one["day"] == day.name)
        for day in city.about.days
    }
    assert trips["Saturday"] / trips["Weekday"] == pytest.approx(0.1, rel=0.15)
    ratio = running_hours(source, SUNDAY) / running_hours(source, TUESDAY)
    assert trips["Sunday"] / trips["Weekday"] == pytest.approx(ratio, rel=0.01)
    assert "Sunday's riders are assumed" in city.summary()
    assert "Saturday's riders are assumed" not in city.summary()


def test_an_unchanged_week_is_exported_as_it_was_published(city, source, tmp_path):
    write_gtfs(city, city.instance.today, path := tmp_path / "same.zip")
    assert differences(source, path) == []
    with pytest.raises(InputError, match="takes no --weekdays"):
        write_gtfs(city, city.instance.today, path, FeedSettings(weekdays=["sat"]))


def test_the_search_counts_a_week_as_the_plain_evaluation_does(city):
    instance = city.instance
    today = instance.today
    first, second, *others = today.lines
    redrawn = instance.line(first.name, first.route[:-2], 3, based_on=first.name)
    weekday_only = [
        one if at in instance.day.periods_by_day[0] else None
        for at, one in enumerate(second.services)
    ]
    scored = evaluate(
        instance, Network((redrawn, replace(second, services=tuple(weekday_only)), *others))
    )
    problem = TimetableRun(evaluator_for(instance), None, 1).problem
    candidate = Candidate.of(problem, scored.network).with_buses_counted()
    assert candidate.amounts[VEHICLE_HOURS] == pytest.approx(scored.operation.vehicle_hours)
    assert candidate.amounts[RUNNING_HOURS] == pytest.approx(scored.operation.running_hours)
    assert candidate.buses.sum() == scored.fleet
    # Line 2's stops keep their weekday buses, and are left without any at the weekend.
    assert candidate.stranded_stops > 0
    assert scored.protections["max-stop-distance"] > 1200
    assert not any(rule.startswith(("first trips", "last trips")) for rule in scored.violations)


@pytest.mark.slow
def test_a_week_is_planned_within_the_years_hours_and_no_day_loses(city, result, outputs, source):
    assert result.best.feasible and result.best.network != city.instance.today
    feed = outputs / "gtfs.zip"
    hours = [
        [running_hours(own, day) for day in (TUESDAY, SATURDAY, SUNDAY)] for own in (feed, source)
    ]
    for days in ([5, 1, 1], [day.days_a_year for day in city.about.days]):
        assert np.dot(hours[0], days) <= np.dot(hours[1], days) + 1e-6
    check = Plan(city, result).check
    assert [day["day"] for day in check["days"]] == ["Weekday", "Saturday", "Sunday"]
    assert all(day["gain_percent"] > 0 for day in check["days"])
    assert notices(feed, errors_only=True) == set()
    for day in city.about.days:
        assert bus_blocks(feed, datetime.date.fromisoformat(day.date))[1] == []
    tables = tables_of(feed)
    assert trips_on(tables, HOLIDAY) == trips_on(tables, SUNDAY)
    assert read_result(outputs)[1].best.to_dict() == result.best.to_dict()
    report = (outputs / "report.html").read_text("utf-8")
    assert all(name in report for name in ("Weekday", "Saturday", "Sunday"))


def test_a_redrawn_line_has_the_same_streets_on_every_date(city, tmp_path):
    """That takes in the late trips that it has only on Fridays."""
    instance = city.instance
    first, *others = instance.today.lines
    redrawn = instance.line(first.name, first.route[:-2], 4, based_on=first.name)
    write_gtfs(city, Network((redrawn, *others)), path := tmp_path / "redrawn.zip")
    tables = tables_of(path)
    patterns = [
        patterns_on(tables, day, "r1") for day in (TUESDAY, "2026-03-06", SATURDAY, SUNDAY, HOLIDAY)
    ]
    assert all(own == patterns[0] for own in patterns) and len(patterns[0]) == 2
    assert patterns[0].isdisjoint(patterns_on(tables_of(TOWN_FILES["gtfs"]), TUESDAY, "r1"))
    assert [trip["start"] for trip in trips_on(tables, "2026-03-06", "r1")][-1] == "22:00:00"


def test_a_layer_has_each_days_headways_and_comes_back_exactly(city, tmp_path):
    write_geopackage(city, city.instance.today, path := tmp_path / "network.gpkg")
    assert read_network(city, path) == city.instance.today
    lines = gpd.read_file(path, layer="lines")
    saturday = [name for name in lines if name.startswith("hw_sa")]
    assert lines.loc[0, saturday].tolist() == [30] * len(saturday) != []
    lines.loc[0, saturday] = 20
    lines.to_file(edited := tmp_path / "edited.gpkg", layer="lines")
    before, after = (
        evaluate(city.instance, network).to_dict()["day"]["days"]
        for network in (None, read_network(city, edited))
    )
    assert after[1]["running_hours"] > before[1]["running_hours"]
    assert (after[0], after[2]) == (pytest.approx(before[0]), pytest.approx(before[2]))


@pytest.mark.slow
def test_a_drawn_line_with_weekday_headways_alone_follows_todays_week(city, run, tmp_path):
    write_city(city, tmp_path / "week.gpkg")
    write_geopackage(city, city.instance.today, path := tmp_path / "network.gpkg")
    lines = gpd.read_file(path, layer="lines")
    weekday = [name for name in lines if name.startswith("hw_") and name[3].isdigit()]
    drawn = lines.loc[[0], ["line", "geometry"]].assign(line="X", **dict.fromkeys(weekday, 10))
    drawn.to_file(tmp_path / "drawn.geojson")
    scored = run("evaluate week.gpkg drawn.geojson --add --json")
    [headways] = (line["headways"] for line in scored["lines"] if line["name"] == "X")
    assert headways[: len(weekday)] == [10] * len(weekday)
    assert min(headways[len(weekday) :]) > 10
    assert "has no headways for Saturday or Sunday" in run("evaluate week.gpkg drawn.geojson --add")


@pytest.mark.slow
def test_another_feed_is_compared_on_each_type_of_day(city, run, tmp_path):
    write_city(city, tmp_path / "week.gpkg")
    tables = week_feed()
    tables["frequencies"] = [
        [*row[:3], 2 * int(row[3])] if row[0].startswith("sun") else row
        for row in tables["frequencies"]
    ]
    write_feed(tmp_path / "thinner", tables)
    days = run("compare week.gpkg thinner --json")["days"]
    assert [day["gain_percent"] for day in days[:2]] == [0, 0] and days[2]["gain_percent"] < -5
    assert "runs no buses on a saturday" in run("compare week.gpkg data/town/gtfs")
