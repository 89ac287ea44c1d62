"""Platform hours, pulses, bays and the trips of a changed line, in the town with its schedule."""

import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from feed_text import tables_of, trips_on
from gtfs_utndp import InputError, MaxIterations, Model, Result, Rules, evaluate, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    build_city,
    load_city,
    read_result,
    write_city,
    write_gtfs,
    write_outputs,
)
from gtfs_utndp.adapters.cli.plan_file import read_plan
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.network import Service
from gtfs_utndp.timetabling.reference_stops import odd_gaps
from gtfs_utndp.timetabling.services import with_headways
from samples import nodes_along, scheduled_feed, write_feed

TUESDAY = "2026-01-06"
DATES = FeedSettings(start_date="2026-01-05")
NORTH_EAST = (3.07, 55.035)


def seconds_of(text):
    hours, minutes, seconds = map(int, text.split(":"))
    return 3600 * hours + 60 * minutes + seconds


def with_line(city, line):
    today = city.instance.today
    lines = tuple(line if one.name == line.name else one for one in today.lines)
    return replace(today, lines=lines, interlined=False)


def line_called(city, name):
    return next(line for line in city.instance.lines_today if line.name == name)


def at_headways(city, name, headways, *, cut_nodes=0):
    """Today's network with one line at other headways, and perhaps cut short at its far end."""
    instance = city.instance
    line = line_called(city, name)
    if cut_nodes:
        line = instance.line(name, line.route[:-cut_nodes], based_on=name)
    return with_line(city, with_headways(city.day_periods, line, headways, Model.default(instance)))


def shifted(city, name, seconds):
    line = line_called(city, name)
    periods = city.instance.day.trips_today[name].period
    services = tuple(
        Service(one.headway_minutes, shifts_seconds=(seconds,) * int((periods == number).sum()))
        for number, one in enumerate(line.services)
    )
    return with_line(city, line.changed(services=services))


def exported(city, network, folder):
    write_gtfs(city, network, folder / "gtfs.zip", DATES)
    return tables_of(folder / "gtfs.zip")


def trips_of(tables, route_id, direction):
    """Each trip's row, with its `visits`."""
    visits = pd.DataFrame(tables["stop_times"]).astype({"stop_sequence": int})
    by_trip = visits.sort_values("stop_sequence").groupby("trip_id")
    return [
        trip | {"visits": by_trip.get_group(trip["trip_id"]).to_dict("records")}
        for trip in trips_on(tables, TUESDAY, route_id)
        if trip["direction_id"] == str(direction)
    ]


def run_minutes(trip):
    return (seconds_of(trip["visits"][-1]["arrival_time"]) - seconds_of(trip["start"])) / 60


def test_build_names_the_pulse_and_sets_its_hours_beside_the_feeds(scheduled_town):
    figures = scheduled_town.figures()
    assert figures["pulses"] == ["Station"]
    assert figures["fleet_today"] == 4
    # Four buses are out from 06:00 until nearly 20:00.
    assert 4 * 13.8 < figures["platform_hours_today"] <= figures["platform_hours_feed"] < 4 * 14.3
    summary = scheduled_town.summary()
    assert "pulses, whose timed transfers a plan keeps: Station" in summary
    assert "One garage is assumed" in summary and "Check --garage" not in summary


def test_a_feed_whose_blocks_cost_much_more_gets_a_warning(scheduled_files, tmp_path):
    feed = scheduled_feed()
    for trip in feed["trips"][1:]:
        trip[4] = trip[2]
    files = scheduled_files | {"gtfs": write_feed(tmp_path, feed), "osm": None}
    assert (
        "Warning: Today's platform hours are" in build_city(**files, garage=(3.2, 55.1)).summary()
    )


def test_platform_hours_are_the_sum_of_their_parts_and_set_the_money(scheduled_town):
    model = Model.default(scheduled_town.instance, cost_per_hour=100)
    day = evaluate(scheduled_town.instance, model=model).to_dict()["day"]
    parts = [day[f"{kind}_hours"] for kind in ("running", "layover", "deadhead", "garage")]
    assert day["platform_hours"] == pytest.approx(sum(parts)) == pytest.approx(day["cost"] / 100)
    assert day["platform_hours"] > 1.2 * day["vehicle_hours"]


def test_a_garage_is_a_point_a_layer_or_a_table(scheduled_files, scheduled_town, tmp_path):
    files = scheduled_files | {"osm": None}
    site = gpd.GeoDataFrame({"Name": ["North"]}, geometry=[shapely.Point(NORTH_EAST)], crs=4326)
    site.to_crs(3857).to_file(tmp_path / "garages.gpkg")
    (tmp_path / "garages.csv").write_text("name;lat;lon\nNorth;55,035;3,07\n")
    given = (NORTH_EAST, "55.035, 3.07", tmp_path / "garages.gpkg", [tmp_path / "garages.csv"])
    cities = [build_city(**files, garage=garage) for garage in given]
    assert [city.garages[0].name for city in cities] == ["Garage", "Garage", "North", "North"]
    hours = [city.figures()["platform_hours_today"] for city in cities]
    assert hours == pytest.approx([hours[0]] * 4, abs=0.01)
    assert hours[0] > scheduled_town.figures()["platform_hours_today"] + 0.5
    assert "read as latitude, then longitude" in cities[1].summary()
    write_city(cities[2], tmp_path / "city.gpkg")
    assert load_city(tmp_path / "city.gpkg").garages == cities[2].garages


@pytest.mark.parametrize(
    ("garage", "cause"),
    [((13.4, 52.5), "far from the city"), ("3.07", "LONGITUDE,LATITUDE"), ("nan,55", "far from")],
)
def test_a_garage_that_makes_no_sense_is_refused(scheduled_files, garage, cause):
    with pytest.raises(InputError, match=cause):
        build_city(**scheduled_files, garage=garage)


def test_a_settings_file_takes_points_and_files_as_garages(tmp_path):
    for value, garages in (
        ("[3.07, 55.035]", ["3.07,55.035"]),
        ('[[3.07, 55.035], "north.gpkg"]', ["3.07,55.035", str(tmp_path / "north.gpkg")]),
    ):
        (tmp_path / "plan.toml").write_text(f"garage = {value}")
        assert read_plan(tmp_path / "plan.toml")[0].garage == garages


def test_each_budget_limits_what_it_says(scheduled_town):
    def budget(**rules):
        return evaluator_for(scheduled_town.instance, Rules(**rules)).limits.budget

    today = scheduled_town.operation_today
    assert budget().platform_hours == pytest.approx(today.platform_hours)
    for hours in ("85%", 0.85 * today.vehicle_hours):
        assert budget(hours=hours).platform_hours == pytest.approx(0.85 * today.platform_hours)
    free = budget(platform_hours="90%")
    assert free.platform_hours == pytest.approx(0.9 * today.platform_hours)
    assert free.running_hours == free.vehicle_hours == np.inf
    for slip in (0.85, 20_000):
        with pytest.raises(InputError, match=r"--platform-hours .* a share of today's such as 85%"):
            budget(platform_hours=slip)


def test_a_changed_line_gets_its_usual_recovery_unless_a_layover_is_given(scheduled_town):
    network = shifted(scheduled_town, "X", -60)
    for changes, least_share in (({}, 1.0), ({"layover_share": 0.1}, 0.1)):
        model = Model.default(scheduled_town.instance, **changes)
        operation = evaluate(scheduled_town.instance, network, model=model).operation
        shares = (operation.block_trips.rest / operation.trips.seconds)[operation.line_of_trip == 3]
        assert least_share - 1e-9 <= shares.min() < 2 * least_share + 0.5


def test_a_broken_pulse_is_measured_and_is_a_fault_unless_pulses_are_free(scheduled_town):
    network = shifted(scheduled_town, "A", -12 * 60)
    scored = evaluate(scheduled_town.instance, network)
    [pulse] = scored.to_dict()["day"]["pulses"]
    assert pulse["name"] == "Station" and 25 < pulse["kept_percent"] < 40
    assert any(one.startswith("pulses:") for one in scored.violations)
    freed = evaluate(scheduled_town.instance, network, Rules(free_pulses=True))
    assert freed.pulses == scored.pulses
    assert not any(one.startswith("pulses:") for one in freed.violations)


@pytest.mark.parametrize("cut_nodes", [0, 2])
def test_a_changed_line_keeps_what_todays_trips_have(scheduled_town, tmp_path, cut_nodes):
    network = at_headways(scheduled_town, "A", [15, 60, 20], cut_nodes=cut_nodes)
    tables = exported(scheduled_town, network, tmp_path)
    out, back = (trips_of(tables, "A", direction) for direction in (0, 1))
    for trip in out:
        visits = {visit["stop_id"]: visit for visit in trip["visits"]}
        wait = [seconds_of(visits["4_4E"][name]) for name in ("arrival_time", "departure_time")]
        assert wait[1] - wait[0] == 120
        assert visits["6_4E"]["pickup_type"] == "2"
        assert trip["visits"][0]["stop_id"] == "bay"
        timepoints = [one["departure_time"] for one in trip["visits"] if one["timepoint"] == "1"]
        assert len(timepoints) > 2 and all(time.endswith(":00") for time in timepoints)
    translated = {row["record_id"]: row["translation"] for row in tables["translations"]}
    for trip in back:
        assert trip["visits"][-1]["stop_id"] == "arrivals"
        assert (trip["trip_headsign"], translated[trip["trip_id"]]) == ("Station", "I Station")
    assert {trip["visits"][-2]["stop_headsign"] for trip in back} == {"Station by A"}
    assert {trip["visits"][1]["stop_headsign"] for trip in out} == {
        "" if cut_nodes else "End of A by A"
    }
    morning, evening = ({run_minutes(trip) for trip in own} for own in (out[:8], out[-8:]))
    assert min(evening) > max(morning)


@pytest.mark.parametrize("headways", [[15, 30, 60], [60, 15, 60], [20, 30, 12], [30, 40, 15]])
def test_headways_join_smoothly_and_keep_one_clock_face(scheduled_town, tmp_path, headways):
    tables = exported(scheduled_town, at_headways(scheduled_town, "C", headways), tmp_path)
    # The headway is kept at the pulse, where the way out starts and the way back ends.
    for direction, end in ((0, 0), (1, -1)):
        visits = (trip["visits"][end] for trip in trips_of(tables, "C", direction))
        starts = np.array([seconds_of(visit["arrival_time"]) for visit in visits])
        gaps = np.diff(starts)[1:-1] / 60
        assert min(headways) <= gaps.min() and gaps.max() <= max(headways)
        assert not len(odd_gaps(starts))
        if set(headways) <= {15, 30, 60}:
            assert len(set(starts[1:-1] % 900)) == 1


@pytest.mark.parametrize("cut_nodes", [0, 2])
def test_a_school_trip_outlives_a_change(scheduled_town, tmp_path, cut_nodes):
    network = at_headways(scheduled_town, "B", [60, 60, 60], cut_nodes=cut_nodes)
    trips = trips_of(exported(scheduled_town, network, tmp_path), "B", 0)
    assert [one["start"] for one in trips if one["visits"][-1]["stop_id"] == "school"] == [
        "08:00:00"
    ]
    assert len(trips) < 18


def test_a_flex_window_moves_with_its_trip(scheduled_files, tmp_path):
    feed = scheduled_feed()
    window = ["start_pickup_drop_off_window", "end_pickup_drop_off_window"]
    header, *rows = feed["stop_times"]
    feed["location_groups"] = [["location_group_id"], ["estate"]]
    feed["stop_times"] = [
        [*header, "location_group_id", *window],
        *([*row, "", "", ""] for row in rows),
    ]
    for trip_id, time, *_ in (row for row in rows if row[3] == "16_2N"):
        feed["stop_times"].append([trip_id, "", "", "", 99, "", 2, "", "estate", time, "23:00:00"])
    city = build_city(
        **scheduled_files | {"gtfs": write_feed(tmp_path / "feed", feed), "osm": None}
    )
    for network in (shifted(city, "X", -120), at_headways(city, "X", [20, 20, 20])):
        trips = trips_of(exported(city, network, tmp_path), "X", 0)
        assert all(trip["visits"][-1][window[0]] == trip["start"] for trip in trips)


def test_a_new_line_boards_at_the_bay_and_never_where_buses_only_arrive(scheduled_town, tmp_path):
    instance = scheduled_town.instance
    route = nodes_along(instance, [(800, 800), (800, 1600), (2400, 1600)])
    today = instance.today
    added = (instance.line("T", route, 2), instance.line("S", route[2:], 2))
    tables = exported(scheduled_town, replace(today, lines=(*today.lines, *added)), tmp_path)
    assert {trip["visits"][0]["stop_id"] for trip in trips_of(tables, "S", 0)} == {"bay"}
    for trip in (*trips_of(tables, "T", 0), *trips_of(tables, "T", 1)):
        boarded = {one["stop_id"] for one in trip["visits"][:-1] if one["pickup_type"] != "1"}
        assert "bay" in boarded and "arrivals" not in boarded


def test_the_longest_headway_holds_for_real_gaps(scheduled_files, tmp_path):
    feed = scheduled_feed()
    for name, column in (("trips", 2), ("stop_times", 0), ("translations", 4)):
        feed[name] = [row for row in feed[name] if row[column] != "C0-720"]
    city = build_city(**scheduled_files | {"gtfs": write_feed(tmp_path, feed), "osm": None})
    assert evaluate(city.instance, rules=Rules(max_headway_minutes=30)).violations == (
        "headway: line C has a gap from 11:30 to 12:30, which is over 30 min",
    )


def test_a_line_must_have_room_for_all_its_riders_today(scheduled_town):
    instance = scheduled_town.instance
    fullest = evaluate(instance).timetables["B"].fullest
    model = Model.default(instance, bus_capacity=1.2 * fullest[1])
    scored = evaluate(instance, at_headways(scheduled_town, "B", [30, 60, 30]), model=model)
    assert scored.timetables["B"].fullest[1] == pytest.approx(2 * fullest[1], rel=0.1)
    assert any("line B's fullest trip has no room" in one for one in scored.violations)
    midday = scored.to_dict()["day"]["periods"][1]["fullest_trip"]
    assert midday["riders"] >= scored.timetables["B"].fullest[1]


def test_blocks_csv_follows_each_bus_from_pull_out_to_pull_in(scheduled_town, tmp_path):
    scored = evaluate(scheduled_town.instance, at_headways(scheduled_town, "A", [15, 30, 30]))
    result = Result.given(scored, evaluator_for(scheduled_town.instance))
    write_outputs(scheduled_town, result, tmp_path, feed=DATES)
    table = pd.read_csv(tmp_path / "blocks.csv", keep_default_na=False)
    trips = trips_on(tables_of(tmp_path / "gtfs.zip"), TUESDAY)
    listed = table[table.kind == "trip"]
    assert {(one["block_id"], one["trip_id"], one["start"]) for one in trips} == set(
        zip(listed.block_id, listed.trip_id, listed.start_time, strict=True)
    )
    for _, rows in table.groupby("block_id"):
        assert (rows.kind.iloc[0], rows.kind.iloc[-1]) == ("pull-out", "pull-in")
        ready = rows.end_time.map(seconds_of) + 60 * rows.layover_after_minutes
        idle = rows.start_time.map(seconds_of).to_numpy()[1:] - ready.to_numpy()[:-1]
        assert np.where(rows.kind[:-1] == "pull-in", idle >= 1800, np.abs(idle) <= 4).all()
    hours = (table.minutes.sum() + table.layover_after_minutes.sum()) / 60
    assert hours == pytest.approx(scored.operation.own_hours, rel=0.002)
    # Line X keeps its own bus, and the buses of B and C still take each other's trips.
    assert listed[listed.line == "X"].block_id.nunique() == 1
    assert set(listed[listed.block_id.isin(listed[listed.line == "X"].block_id)].line) == {"X"}
    after_c = listed.line.shift(-1)[(listed.line == "C") & (listed.to == "Station arrivals")]
    assert (after_c == "B").sum() == 27
    report = (tmp_path / "report.html").read_text("utf-8")
    assert report.count("<g transform=") == table.block_id.nunique() and 'id="pulses"' in report


@pytest.mark.slow
def test_a_range_of_platform_hours_keeps_each_level_and_its_pulse(scheduled_town, tmp_path):
    rules = Rules(platform_hours="100%-130%")
    result = solve(scheduled_town.instance, rules, stop=MaxIterations(2500), workers=2)
    hours_today = result.today.operation.platform_hours
    for level in result.budget_curve.levels:
        assert level.plan.operation.platform_hours <= level.percent / 100 * hours_today + 1e-6
        assert level.plan.feasible and level.plan.protections["pulses"] >= 90
    assert result.front[-1].operation.platform_hours > 1.1 * hours_today
    write_outputs(scheduled_town, result, tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text("utf-8"))
    again = read_result(tmp_path)[1]
    assert again.best.operation.platform_hours == pytest.approx(
        stored["plan"]["day"]["platform_hours"]
    )
    assert again.at_level("platform_hours", "100%").best.operation.platform_hours <= hours_today
    assert read_plan(tmp_path / "plan.toml")[1].platform_hours == "100%-130%"
