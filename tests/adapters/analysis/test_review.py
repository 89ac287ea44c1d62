"""The review of today's network: its tables against plain arithmetic, and its folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from change_files import changes_in

from gtfs_utndp import InputError, Model
from gtfs_utndp.adapters import (
    Plan,
    build_city,
    evaluate_changes,
    load_city,
    write_city,
    write_review,
)
from gtfs_utndp.adapters.analysis.headways import frequency_of
from samples import (
    TOWN,
    TOWN_FILES,
    branching_feed,
    roads_with_a_lake,
    scheduled_feed,
    town_feed,
    write_feed,
)

COUNTS = pd.read_csv(TOWN / "counts.csv", dtype={"route": str})
DAY = ["06:00-09:00", "09:00-15:00", "15:00-20:00"]


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", dtype={"line": str, "other_line": str})


def standards_in(folder, text):
    (path := folder / "standards.toml").write_text(text, "utf-8")
    return path


@pytest.fixture(scope="module")
def southern_zones(tmp_path_factory):
    """The zones without their northern half, where much of line 4 runs."""
    zones = json.loads(TOWN_FILES["zones"].read_text())
    zones["features"] = zones["features"][:10]
    (path := tmp_path_factory.mktemp("south") / "zones.geojson").write_text(json.dumps(zones))
    return path


@pytest.fixture(scope="module")
def counted(southern_zones):
    return build_city(
        gtfs=TOWN / "gtfs", zones=southern_zones, counts=TOWN / "counts.csv", day=DAY, places=20
    )


@pytest.fixture(scope="module")
def branching(tmp_path_factory):
    feed = branching_feed()
    # A stop 100 m beyond line 1's second stop.
    second = next(row for row in feed["stops"] if row[0] == "2_0E")
    feed["stops"].append(["extra", "Extra", float(second[2]) + 0.0016, second[3], ""])
    feed["stops"].append(["other", "Other", float(second[2]) + 0.0040, second[3], ""])
    for row in [row for row in feed["stop_times"] if row[3] == "2_0E"]:
        feed["stop_times"] += [
            [row[0], "", "", stop_id, row[4] + step]
            for stop_id, step in (("extra", 0.1), ("other", 0.2))
        ]
    for row in feed["stop_times"][1:]:
        row[4] = round(10 * row[4])
    return build_city(gtfs=write_feed(tmp_path_factory.mktemp("branching"), feed))


@pytest.mark.parametrize(
    ("minutes", "headway"),
    [
        (range(0, 180, 15), 15),
        ([0, 10, 30, 40, 60, 70, 90, 100, 120, 130, 150, 160], 15),
        ([0, 5, 30, 60, 90, 120, 150], 30),
        ([0, 10, 20, 30, 40, 50, 90, 130, 170], 40),
        ([0, 15, 30, 45, 135, 150, 165], 15),
        ([0, 15, 165], None),
        ([20], None),
    ],
)
def test_a_headway_is_the_gap_that_holds_for_most_of_the_time(minutes, headway):
    found = frequency_of(60.0 * np.array(minutes), 180)
    assert (found.headway_minutes if found.fills_period else None) == headway


def test_a_lines_figures_are_its_counts_and_its_trips_outside_the_zones_too(counted, tmp_path):
    model = Model.default(counted.instance, cost_per_hour=100)
    totals = write_review(counted, tmp_path, model=model)["totals"]
    lines = table(tmp_path, "lines").set_index("line")
    assert (counted.stops.node_id == "").sum() > 20
    assert lines.boardings.to_dict() == COUNTS.groupby("route").boardings.sum().to_dict()
    assert set(lines.boardings_source) == {"counted"} and lines.trips.tolist() == [112, 112, 84, 84]
    assert lines.platform_hours.sum() == pytest.approx(
        counted.figures()["platform_hours_today"], abs=0.05
    )
    assert (lines.platform_hours > lines.running_hours).all()
    rates = lines.boardings / lines.platform_hours
    assert list(lines.boardings_per_platform_hour) == pytest.approx(list(rates), rel=1e-3)
    assert list(lines.cost_per_boarding) == pytest.approx(list(100 / rates), abs=0.01)
    # The town's stops are 400 m apart, and its buses take 72 seconds between them.
    assert list(lines.stop_spacing_m) == pytest.approx([400] * 4, rel=0.02)
    assert list(lines.speed_kmh) == pytest.approx([20] * 4, rel=0.02)
    assert totals["cost_a_year"] == pytest.approx(
        100 * totals["platform_hours"] * counted.about.times_a_year
    )
    periods = table(tmp_path, "line_periods")
    assert list(periods.groupby("line").boardings.sum()) == pytest.approx(
        list(lines.boardings), abs=0.1
    )
    assert set(periods.boardings_source) == {"shared out by trips"}
    stops = table(tmp_path, "stops").set_index("stop_id").boardings.dropna()
    assert stops.to_dict() == COUNTS.groupby("stop_id").boardings.sum().to_dict()


def test_a_plans_cost_of_a_boarding_has_the_riders_outside_the_zones(counted):
    lines = Plan(counted, counted.instance.today).lines.set_index("line")
    by_counts = lines.cost / COUNTS.groupby("route").boardings.sum()
    assert list(lines.cost_per_boarding) == pytest.approx(list(by_counts))
    assert (
        lines.boardings_per_hour["4"] * counted.about.hours
        < 0.7 * COUNTS.boardings[COUNTS.route == "4"].sum()
    )


def test_counts_with_times_stay_in_their_periods(tmp_path):
    timed = pd.concat(
        [COUNTS.assign(hour=7), COUNTS.assign(hour=12, boardings=1), COUNTS.assign(hour=16)]
    )
    timed.to_csv(path := tmp_path / "counts.csv", index=False)
    write_review(build_city(gtfs=TOWN / "gtfs", counts=path, day=DAY, places=20), tmp_path / "out")
    midday = table(tmp_path / "out", "line_periods").query("period == '09:00-15:00'")
    assert set(midday.boardings_source) == {"counted"}
    assert midday.boardings.tolist() == COUNTS.groupby("route").size().tolist()


@pytest.mark.parametrize(("scale", "times"), [(None, 1), (0.2, 1), (1 / 7 / 22, 22)])
def test_a_city_of_one_window_is_reviewed_for_its_whole_day(scale, times, tmp_path):
    """The last file holds a month's totals, which only its scale brings down to a window's."""
    COUNTS.assign(boardings=times * COUNTS.boardings).drop(columns="alightings").to_csv(
        path := tmp_path / "counts.csv", index=False
    )
    city = build_city(gtfs=TOWN / "gtfs", counts=path, counts_scale=scale, places=20)
    lines = write_review(city, tmp_path / "out")["lines"]
    assert [line["boardings"] for line in lines] == pytest.approx(
        list(COUNTS.groupby("route").boardings.sum())
    )
    assert sum(line["trips"] for line in lines) == 392


def test_a_week_has_each_type_of_day_and_marks_what_is_modelled(week_town, tmp_path):
    write_review(week_town, tmp_path)
    lines = table(tmp_path, "lines")
    assert lines.groupby("day").line.count().to_dict() == {
        day.name: 4 - (day.name == "Sunday") for day in week_town.about.days
    }
    assert set(lines.boardings_source) == {"modelled"}
    days_a_year = lines.day.map({day.name: day.days_a_year for day in week_town.about.days})
    assert lines.platform_hours @ days_a_year == pytest.approx(
        week_town.figures()["platform_hours_today"], rel=1e-3
    )


def test_a_feed_alone_says_what_counts_would_add(run):
    printed = " ".join(run("review data/town/gtfs -o out").split())
    assert "392 trips on 4 bus lines" in printed and "Boarding counts would give" in printed
    lines = table(Path("out"), "lines")
    assert lines.boardings.isna().all() and (lines.platform_hours > 0).all()
    assert (
        run("review data/town/gtfs --date 2026-03-03 -o out --json")["totals"]["boardings"] is None
    )
    assert "no timetable to review" in run("review mandl -o out", 2)


def test_slow_stretches_and_close_stops_become_changes_that_can_be_scored(branching, tmp_path):
    found = write_review(branching, tmp_path)
    slowest = found["slow_stretches"][0]
    assert "1" in slowest["lines"].split(", ") and slowest["speed_kmh"] < 8
    # Line 1 crawls both ways, and line 20 has a short hop that takes as long as the others.
    assert [one["lines"] for one in found["slow_stretches"]][2:] == ["20"]
    [close] = found["close_stops"]
    assert close["stop_id"] == "extra" and close["gap_before_m"] == pytest.approx(102, abs=3)
    assert 0 < close["seconds_saved"] < 14
    kinds = [change["kind"] for change in changes_in(tmp_path / "changes.toml")]
    assert kinds == ["speed"] * 3 + ["remove-stops"]
    assert all(one.lines for one in evaluate_changes(branching, tmp_path / "changes.toml").listed)


def test_a_line_that_runs_beside_another_is_a_duplicate_only_at_the_same_time(tmp_path):
    feed = town_feed()
    first_half = [row for row in feed["stop_times"] if row[0] == "1-0"][:9]
    for name, hours in (("day", ("06:05:00", "20:00:00")), ("night", ("22:00:00", "23:00:00"))):
        feed["routes"].append([name, name, *feed["routes"][1][2:]])
        feed["trips"].append([name, "week", name, 0, ""])
        feed["stop_times"] += [[name, *row[1:]] for row in first_half]
        feed["frequencies"].append([name, *hours, 1800])
    found = write_review(build_city(gtfs=write_feed(tmp_path / "feed", feed)), tmp_path / "out")
    assert [
        (row["line"], row["other_line"], row["shared_percent"]) for row in found["duplicates"]
    ] == [("day", "1", 100)]


def test_a_pulse_is_shown_with_the_line_that_just_misses_it(tmp_path):
    feed = scheduled_feed()
    for row in feed["stop_times"][1:]:
        if row[0].startswith("C1-"):
            late = [
                3600 * int(one[:2]) + 60 * int(one[3:5]) + int(one[6:]) + 600 for one in row[1:3]
            ]
            row[1:3] = [f"{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}" for at in late]
    feed["trips"] = [row[:4] for row in feed["trips"]]
    found = write_review(build_city(gtfs=write_feed(tmp_path / "feed", feed)), tmp_path / "out")
    missed = {(row["from_line"], row["to_line"]): row for row in found["missed_connections"]}
    assert set(missed) == {("C", "A"), ("C", "B")}
    assert (missed["C", "A"]["missed_by_min"], missed["C", "A"]["wait_min"]) == (2, 28)
    centres = pyogrio.read_dataframe(tmp_path / "out" / "review.gpkg", layer="transfer_centres")
    assert (centres.centre[0], centres.minutes[0]) == ("Station", ":00, :30")


def test_the_lines_that_miss_a_standard_are_listed_with_what_they_have(branching, tmp_path):
    path = standards_in(
        tmp_path,
        """
        [[standard]]
        title = "Base"
        max_headway_min = 30
        during = "07:00-19:00"
        except_lines = "L"
        [[standard]]
        lines = [1, "L"]
        "First trip" = "06:30"
        min_speed_kmh = 17
        min_boardings_per_platform_hour = 10
        """,
    )
    found = write_review(branching, tmp_path / "out", standards=path)["standards_missed"]
    assert [(row["standard"], row["line"], row["has"][:34]) for row in found] == [
        ("Base", "10", "a bus every 60 minutes in 07:00-09"),
        ("Base", "P", "no trips in 08:45-16:00"),
        ("Standard 2", "L", "a first trip at 07:00"),
        ("Standard 2", "1", "a speed of 15.2 km/h"),
    ]
    assert "The figure is not known for 2 lines" in (tmp_path / "out" / "review.html").read_text(
        "utf-8"
    )


def test_a_line_with_one_trip_in_each_period_misses_a_headway(tmp_path):
    feed = town_feed()
    for row in feed["frequencies"][1:]:
        row[3] = 7200 if row[0].startswith("4-") else row[3]
    city = build_city(gtfs=write_feed(tmp_path / "feed", feed))
    path = standards_in(tmp_path, '[[standard]]\nmax_headway_min = 30\nduring = "07:00-09:00"')
    [missed] = write_review(city, tmp_path / "out", standards=path)["standards_missed"]
    assert (missed["line"], missed["has"]) == ("4", "no trips in 07:00-08:00")


def test_all_the_mistakes_in_the_standards_are_reported_together(branching, tmp_path):
    tables = ("max_headway = 5", 'lines = ["77"]\nmin_speed_kmh = -1', "")
    text = "".join(f"[[standard]]\n{keys}\n" for keys in tables)
    with pytest.raises(InputError) as refusal:
        write_review(branching, tmp_path / "out", standards=standards_in(tmp_path, text))
    expected = (
        "4 mistakes",
        "Did you mean 'max_headway_min'",
        "no line '77'",
        "min_speed_kmh is -1",
        "sets no limit",
    )
    assert all(part in str(refusal.value) for part in expected) and not (tmp_path / "out").exists()


def test_a_review_replaces_its_own_files_but_no_plan_and_no_edited_list(
    counted, town_outputs, tmp_path
):
    for _ in range(2):
        found = write_review(counted, tmp_path, standards=TOWN / "standards.toml")
    assert {row["line"] for row in found["standards_missed"]} == {"1", "3", "4"}
    (tmp_path / "changes.toml").write_text("# mine", "utf-8")
    write_review(counted, tmp_path)
    assert (tmp_path / "changes.toml").read_text("utf-8") == "# mine" and (
        tmp_path / "changes-2.toml"
    ).exists()
    layers = set(pyogrio.list_layers(tmp_path / "review.gpkg")[:, 0]) - {"notes", "layer_styles"}
    assert layers == set(
        pyogrio.read_dataframe(tmp_path / "review.gpkg", layer="layer_styles").f_table_name
    )
    with pytest.raises(InputError, match="holds a plan"):
        write_review(counted, town_outputs)


def test_a_city_keeps_the_water_and_the_districts_of_its_map(tmp_path):
    write_city(
        build_city(gtfs=TOWN / "gtfs", osm=roads_with_a_lake(tmp_path / "roads.osm")),
        tmp_path / "city.gpkg",
    )
    landmarks = load_city(tmp_path / "city.gpkg").landmarks
    assert list(landmarks.name) == ["Upper Doggerton", "", ""]
    assert sorted(round(shape.area, -4) for shape in landmarks.geometry) == [0, 0, 360_000]
