"""What in a feed is passenger service, and counting it once."""

import csv
import re
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtfs_utndp import InputError, evaluate
from gtfs_utndp.adapters import build_city
from gtfs_utndp.adapters.analysis.check import CheckSettings, TimetableCheck
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.clock import format_seconds, parse_seconds
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from gtfs_utndp.adapters.readers.gtfs.through_runs import through_runs
from samples import TOWN_FILES, small_feed, town_feed, write_feed

TUESDAY = date(2026, 1, 13)


def read(tmp_path, *feeds, day=TUESDAY):
    log = BuildLog()
    paths = [write_feed(tmp_path / str(number), feed) for number, feed in enumerate(feeds)]
    return read_service(paths, day, (7 * 3600, 9 * 3600), log), " ".join(log.lines())


def with_a_second_service(late_minutes):
    feed = small_feed()
    feed["calendar"].append(["new", 1, 1, 1, 1, 1, 0, 0, 20260112, 20260227])
    feed["trips"] += [["null", "new", f"{trip}2"] for trip in "abc"]
    for trip, time, _, *rest in feed["stop_times"][1:10]:
        feed["stop_times"].append(
            [f"{trip}2", *[format_seconds(parse_seconds(time) + 60 * late_minutes)] * 2, *rest]
        )
    return feed


def test_identical_trips_of_overlapping_calendars_count_once(tmp_path):
    service, log = read(tmp_path, with_a_second_service(0))
    assert (service.bus_departures, len(service.timetable.trips)) == (
        2,
        3,
    ) and "identical trips count once" in log


def test_an_old_and_a_new_timetable_that_overlap_are_refused_and_never_chosen(tmp_path):
    with pytest.raises(InputError, match=r"both 'NA' and 'new'.*--date"):
        read(tmp_path, with_a_second_service(2))
    service, _ = read(tmp_path, with_a_second_service(2), day=None)
    assert (service.date, service.bus_departures) == (date(2026, 1, 5), 2)


def test_two_buses_at_one_time_in_one_service_are_two(tmp_path):
    feed = with_a_second_service(0)
    feed["trips"] = [
        [route, "NA" if service == "new" else service, trip]
        for route, service, trip in feed["trips"]
    ]
    assert read(tmp_path, feed)[0].bus_departures == 4


def test_one_line_in_two_feeds_counts_once(tmp_path):
    other = {
        name: [[f"x{cell}" if cell in ("007", "null") else cell for cell in row] for row in rows]
        for name, rows in small_feed().items()
    }
    other["stops"][1][2] += 0.0001
    service, log = read(tmp_path, small_feed(), other)
    assert (service.bus_departures, len(service.timetable.trips)) == (
        2,
        3,
    ) and "in another feed too" in log


def with_columns(feed, *names):
    header, *rows = feed["stop_times"]
    return feed | {"stop_times": [[*header, *names], *([*row, *[""] * len(names)] for row in rows)]}


@pytest.mark.parametrize("by_headway", [False, True])
def test_deadheads_and_layover_points_are_not_service(by_headway, tmp_path):
    feed = with_columns(small_feed(), "pickup_type", "drop_off_type")
    feed["stops"].append(["stand", "Stand", 55.0003, 3])
    feed["trips"].append(["null", "NA", "empty"])
    calls = [
        ("a", "06:52", "stand", 0),
        ("b", "08:30", "stand", 99),
        ("empty", "07:20", "7", 1),
        ("empty", "07:30", "NA", 2),
    ]
    feed["stop_times"] += [
        [trip, time, time, stop, place, 1, 1] for trip, time, stop, place in calls
    ]
    if by_headway:
        feed["frequencies"] = [
            ["trip_id", "start_time", "end_time", "headway_secs"],
            ["a", "06:52:00", "07:00:00", 3600],
        ]
    service, log = read(tmp_path, feed)
    (pattern,) = service.patterns
    assert (pattern.departure_seconds, pattern.minutes[-1]) == ((7 * 3600, 8 * 3600), 9)
    assert "deadheads" in log and "layover" in log


def test_flex_rows_are_left_out_by_name(tmp_path):
    feed = with_columns(small_feed(), "location_id", "start_pickup_drop_off_window")
    feed["trips"].append(["null", "NA", "flex"])
    feed["stop_times"] += [
        [trip, "", "", "", place, "north", "06:00:00"]
        for trip, place in (("flex", 1), ("flex", 2), ("a", 3))
    ]
    service, log = read(tmp_path, feed)
    assert [len(pattern.departure_seconds) for pattern in service.patterns] == [
        2
    ] and "GTFS-Flex" in log


def test_a_train_counts_when_it_passes_through(tmp_path):
    feed = small_feed()
    feed["routes"].append(["rail", "R", 2])
    feed["stops"].append(["far", "Far", 55, 1.5])
    for trip, hour in (("early", 5), ("late", 8)):
        feed["trips"].append(["rail", "NA", trip])
        times = (f"{hour}:30", f"{hour + 2}:00", f"{hour + 2}:03")
        feed["stop_times"] += [
            [trip, time, time, stop, n]
            for n, (time, stop) in enumerate(zip(times, ("far", "NA", "7"), strict=True))
        ]
    service, _ = read(tmp_path, feed)
    assert [one.departure_seconds for one in service.patterns if one.route_id == "rail"] == [
        (5.5 * 3600,)
    ]


@pytest.mark.parametrize(
    ("block", "transfer_type", "joined"),
    [("bus", None, True), ("", 4, True), ("bus", 5, False), ("", None, False)],
)
def test_through_running_by_block_or_by_transfers(block, transfer_type, joined, tmp_path):
    feed = small_feed()
    feed["routes"].append(["on", "2", 3])
    feed["stops"].append(["end", "End", 55, 3.05])
    feed["trips"] = [["route_id", "service_id", "trip_id", "block_id"]]
    feed["transfers"] = [["from_trip_id", "to_trip_id", "transfer_type"]]
    for trip, hour in (("a", 7), ("b", 8)):
        feed["trips"] += [
            ["null", "NA", trip, block and block + trip],
            ["on", "NA", f"{trip}+", block and block + trip],
        ]
        feed["stop_times"] += [
            [f"{trip}+", *[f"{hour}:{minute}"] * 2, stop, minute]
            for stop, minute in (("7", 11), ("end", 16))
        ]
        feed["transfers"] += [[trip, f"{trip}+", transfer_type]] * bool(transfer_type)
    service, _ = read(tmp_path, feed)
    assert through_runs(service.timetable, service.patterns) == ({0: (1, 2.0)} if joined else {})


def test_the_check_obeys_a_ban_on_changing(town, tmp_path):
    feed = town_feed()
    stops = [row[0] for row in feed["stops"][1:]]
    feed["transfers"] = [
        ["from_stop_id", "to_stop_id", "transfer_type"],
        *([a, b, 3] for a in stops for b in stops),
    ]
    other = read(tmp_path, feed)[0].timetable
    assert TimetableCheck(town, [other], CheckSettings()).figures(other)["gain_percent"] < -1


def test_service_ids_that_match_no_calendar_are_named(tmp_path):
    feed = small_feed()
    feed["trips"][1][1] = "WK"
    assert (
        "1 trips whose service ids in trips.txt (WK) match no calendar" in read(tmp_path, feed)[1]
    )
    feed["calendar"][1][0] = "weekday"
    with pytest.raises(
        InputError,
        match=r"service ids in trips.txt \(WK, NA\) match no calendar. The calendars have: weekday",
    ):
        read(tmp_path, feed)


def test_no_tab_or_line_break_reaches_a_name(tmp_path):
    feed = small_feed()
    feed["stops"][2][1] = "Old\tMill\r\nLane"
    assert read(tmp_path, feed)[0].stops.at["007", "name"] == "Old Mill Lane"


@settings(max_examples=4)
@given(st.sampled_from(",;\t"), st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]), st.randoms())
@pytest.mark.slow
def test_tables_saved_again_by_a_spreadsheet_give_the_same_city(
    town, tmp_path_factory, separator, encoding, rng
):
    def again(cell):
        if re.fullmatch(r"2026\d{4}", cell):
            return f"{cell}.0"
        return (
            cell.replace(".", ",") if separator == ";" and re.fullmatch(r"\d+\.\d+", cell) else cell
        )

    folder = tmp_path_factory.mktemp("saved")
    od = list(csv.reader(TOWN_FILES["od"].read_text().splitlines()))
    for name, (header, *rows) in (town_feed() | {"od": od}).items():
        rows = [
            [*map(again, row), *[""] * rng.choice([0, 0, 1, 2])]
            for row in rng.sample(rows, len(rows))
        ]
        with (folder / f"{name}.txt").open("w", newline="", encoding=encoding) as file:
            csv.writer(file, delimiter=separator).writerows([header, *rows])
    city = build_city(**TOWN_FILES | {"gtfs": folder, "od": folder / "od.txt"})
    assert city.figures() == pytest.approx(town.figures())
    assert evaluate(city.instance).passenger_cost == pytest.approx(
        evaluate(town.instance).passenger_cost
    )
