"""An export is today's feed with the plan applied: nothing else changes, on any date."""

import copy
import shutil
import zipfile
from dataclasses import replace
from datetime import date, timedelta

import pytest

from feed_text import WEEK, differences, files_of, tables_of, trips_on
from gtfs_utndp import InputError, Network, evaluate
from gtfs_utndp.adapters import FeedSettings, build_city, load_city, write_city, write_gtfs
from gtfs_utndp.adapters.analysis.drawn_plan import DrawnPlan
from gtfs_utndp.adapters.common.clock import format_seconds, parse_seconds
from gtfs_utndp.adapters.outputs.gtfs.exported_feed import export_feed
from judges import notices
from samples import TOWN_FILES, small_feed, write_feed

TUESDAY, FRIDAY, SATURDAY, SUNDAY = "2026-03-03", "2026-03-06", "2026-03-07", "2026-03-08"
HOLIDAY, OUT_OF_TERM = "2026-05-25", "2026-04-07"
SPRING = {"start_date": "2026-03-02", "end_date": "2026-06-28"}
TOWN = tables_of(TOWN_FILES["gtfs"])


def add_service(feed, service_id, days):
    flags = {day: str(int(day[:3] in days)) for day in WEEK}
    dates = {"start_date": "20260302", "end_date": "20260628"}
    feed["calendar"].append({"service_id": service_id} | flags | dates | {"service_name": days})


def add_trips(feed, route_id, service_id, hours, along=None):
    """List a trip each way at some hours, on the stops of one of the town's lines."""
    line = along or route_id[1:]
    for hour in hours:
        for way in "01":
            trip_id = f"{route_id}-{service_id}-{way}-{hour}"
            feed["trips"].append(
                {"route_id": route_id, "service_id": service_id, "trip_id": trip_id}
                | {"direction_id": way, "shape_id": f"{line}-{way}", "wheelchair_accessible": "1"}
                | {"trip_short_name": trip_id, "Crew_Note": f"depot {route_id}"}
            )
            model = [row for row in TOWN["stop_times"] if row["trip_id"] == f"{line}-{way}"]
            shift = round(3600 * hour) + 1500 * int(way) - parse_seconds(model[0]["arrival_time"])
            for row in model:
                time = format_seconds(parse_seconds(row["arrival_time"]) + shift)
                feed["stop_times"].append(
                    row
                    | {"trip_id": trip_id, "arrival_time": time, "departure_time": time}
                    | {"stop_headsign": f"Via {route_id}", "continuous_pickup": "3"}
                )


def rich_feed():
    """The town's lines, with a calendar and tables of the kinds that agencies publish."""
    feed = copy.deepcopy(TOWN) | {"trips": [], "stop_times": [], "calendar": []}
    del feed["frequencies"]
    weekdays = "mon tue wed thu fri"
    for service_id, days in (
        *(("week", weekdays), ("term", weekdays), ("early", "mon tue wed thu")),
        *(("fri", "fri"), ("sun", "sun"), ("recess", ""), ("daily", f"{weekdays} sat sun")),
    ):
        add_service(feed, service_id, days)
    recess = [f"{date(2026, 4, 6) + timedelta(day):%Y%m%d}" for day in range(5)]
    exceptions = [(one, "20260525", "2") for one in ("week", "term", "early")]
    exceptions += [("sun", "20260525", "1")]
    exceptions += [
        (one, day, kind) for day in recess for one, kind in (("term", "2"), ("recess", "1"))
    ]
    feed["calendar_dates"] = [
        dict(zip(("service_id", "date", "exception_type"), row, strict=True)) for row in exceptions
    ]
    feed["routes"] += [
        {"route_id": route_id, "route_short_name": name, "route_type": "3"}
        for route_id, name in (("late", "Late"), ("N1", "Sunday"), ("owl", "Owl"))
    ]
    half_hours = [6 + half / 2 for half in range(12)]
    add_trips(feed, "r1", "week", half_hours)
    add_trips(feed, "r1", "fri", [22, 23])
    add_trips(feed, "r1", "sun", [10, 14])
    add_trips(feed, "r2", "early", half_hours)
    add_trips(feed, "r2", "fri", half_hours)
    add_trips(feed, "r3", "term", half_hours)
    add_trips(feed, "r3", "recess", half_hours[::3])
    add_trips(feed, "r4", "daily", half_hours)
    add_trips(feed, "late", "fri", [21], along="1")
    add_trips(feed, "N1", "sun", [9, 11, 13], along="2")
    add_trips(feed, "owl", "week", [30.25], along="1")
    feed["agency"][0] |= {"agency_id": "bus", "agency_phone": "0100"}
    for route in feed["routes"]:
        route |= {"agency_id": "bus", "route_color": "FFFFFF", "network_id": "town"}
    for stop in feed["stops"]:
        stop |= {"wheelchair_boarding": "1", "zone_id": "centre"}
    first_of_3 = next(row for row in TOWN["stop_times"] if row["trip_id"] == "3-0")["stop_id"]
    platform = next(stop for stop in feed["stops"] if stop["stop_id"] == first_of_3)
    platform |= {"parent_station": "hub", "platform_code": "A", "zone_id": "edge"}
    place = {key: platform[key] for key in ("stop_lon", "stop_lat")}
    feed["stops"] += [
        place | {"stop_id": "hub", "stop_name": "Hub", "location_type": "1"},
        place
        | {"stop_id": "door", "stop_name": "Door", "location_type": "2", "parent_station": "hub"},
    ]
    feed["pathways"] = [
        {"pathway_id": "way", "from_stop_id": "door", "to_stop_id": first_of_3}
        | {"pathway_mode": "1", "is_bidirectional": "1"}
    ]
    fare = {"currency_type": "GBP", "payment_method": "0", "transfers": "", "agency_id": "bus"}
    feed["fare_attributes"] = [
        fare | {"fare_id": "flat", "price": "2.00"},
        fare | {"fare_id": "far", "price": "3.50"},
    ]
    feed["fare_rules"] = [
        {"fare_id": "flat", "route_id": one["route_id"]} for one in feed["routes"]
    ]
    feed["fare_rules"].append({"fare_id": "far", "origin_id": "edge"})
    feed["feed_info"] = [
        {"feed_publisher_name": "Buses", "feed_publisher_url": "https://example.org"}
        | {"feed_lang": "en", "default_lang": "en"}
    ]
    feed["translations"] = [
        {"table_name": table, "field_name": field, "language": "cy", "translation": "Cymraeg"}
        | {"record_id": record_id}
        for table, field, record_id in (
            ("routes", "route_long_name", "r3"),
            ("trips", "trip_short_name", "r2-early-0-7.0"),
        )
    ]
    feed["transfers"] = [
        {"from_trip_id": "r1-week-0-7.0", "to_trip_id": "r2-early-1-8.0", "transfer_type": "5"}
    ]
    feed["run_notes"] = [{"trip_id": trip["trip_id"], "Note": "a, b"} for trip in feed["trips"]]
    return feed


def written(folder, feed):
    tables = {}
    for name, rows in feed.items():
        columns = list(dict.fromkeys(key for row in rows for key in row))
        tables[name] = [columns, *([row.get(key, "") for key in columns] for row in rows)]
    return write_feed(folder, tables)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = written(tmp_path_factory.mktemp("whole") / "feed", rich_feed())
    (folder / "terms.txt").write_bytes(b'Use it "freely",\r\nbut give credit \xa9')
    return folder


@pytest.fixture(scope="module")
def city(source):
    """Planned from 06:00 to 12:00, and opened from its file with the feed out of the way."""
    moved = shutil.copytree(source, source.with_name("copy"))
    built = build_city(**TOWN_FILES | {"gtfs": moved}, day=["06:00-12:00"], date=TUESDAY, places=30)
    write_city(built, path := source.parent / "city.gpkg")
    shutil.rmtree(moved)
    return load_city(path)


def changed(city, headways=(), shifts=(), dropped=(), added=()):
    """Today's network, with some lines at new headways, shifted, dropped or added."""
    lines = []
    for line in city.instance.today.lines:
        if line.name in headways:
            line = line.changed(services=(), buses_per_hour=60 / headways[line.name])
        elif line.name in shifts:
            trips = city.instance.day.trips_today[line.name]
            shifted = (shifts[line.name],) * int((trips.period == 0).sum())
            line = replace(line, services=(line.services[0]._replace(shifts_seconds=shifted),))
        if line.name not in dropped:
            lines.append(line)
    return evaluate(city.instance, Network((*lines, *added)))


@pytest.fixture(scope="module")
def plan(city):
    """Lines 1 and 3 run more often, lines 2 and 4 leave four minutes later, and N1 is new."""
    instance = city.instance
    new = instance.line("N1", instance.today.lines[0].route[:6], 2)
    return changed(city, {"1": 15, "3": 20}, {"2": 240, "4": 240}, added=[new])


@pytest.fixture(scope="module")
def week(city, plan, source):
    settings = FeedSettings(other_days=[source], **SPRING)
    write_gtfs(city, plan, path := source.parent / "week.zip", settings)
    return path


def starts(tables, day, route_id):
    return [trip["start"] for trip in trips_on(tables, day, route_id)]


def test_with_no_change_every_table_column_and_value_survives(city, source, tmp_path):
    write_gtfs(
        city, city.instance.today, path := tmp_path / "same.zip", FeedSettings(other_days=[source])
    )
    assert differences(source, path) == []
    assert files_of(path)["terms.txt"] == files_of(source)["terms.txt"]


def test_the_planned_day_alone_keeps_all_that_it_uses(city, source, tmp_path):
    write_gtfs(city, city.instance.today, path := tmp_path / "day.zip")
    assert differences(source, path) == [
        *("calendar", "calendar_dates", "fare_rules", "routes", "run_notes", "stop_times", "trips")
    ]
    today, exported = tables_of(source), tables_of(path)
    anywhere = {"service_id": "", "block_id": ""}
    assert [trip | anywhere for trip in trips_on(exported, str(date.today()))] == [
        trip | anywhere for trip in trips_on(today, TUESDAY)
    ]


@pytest.mark.parametrize("day", [SATURDAY, SUNDAY, HOLIDAY])
def test_weekends_and_holidays_run_as_today(week, source, day):
    def as_riders_see_it(tables):
        return [(one["route_id"], one["start"]) for one in trips_on(tables, day)]

    assert as_riders_see_it(tables_of(week)) == as_riders_see_it(tables_of(source)) != []


def test_a_friday_has_the_plan_and_its_own_extra_trips(week, source):
    today, exported = tables_of(source), tables_of(week)
    late = [start for start in starts(today, FRIDAY, "r1") if start >= "22"]
    assert len(starts(exported, TUESDAY, "r1")) > 1.8 * len(starts(today, TUESDAY, "r1"))
    assert starts(exported, FRIDAY, "r1") == starts(exported, TUESDAY, "r1") + late
    assert starts(exported, FRIDAY, "late") == starts(today, FRIDAY, "late") != []
    assert starts(exported, TUESDAY, "late") == []


def test_a_change_holds_where_the_same_trips_have_other_ids(week, source):
    later = [
        format_seconds(parse_seconds(one) + 240) for one in starts(tables_of(source), TUESDAY, "r2")
    ]
    exported = tables_of(week)
    assert starts(exported, FRIDAY, "r2") == starts(exported, TUESDAY, "r2") == later


def test_a_line_with_another_timetable_out_of_term_keeps_it(city, plan, week, source):
    today, exported = tables_of(source), tables_of(week)
    assert starts(exported, OUT_OF_TERM, "r3") == starts(today, OUT_OF_TERM, "r3") != []
    assert starts(exported, OUT_OF_TERM, "r1") == starts(exported, TUESDAY, "r1")
    notes = export_feed(DrawnPlan(city, plan), FeedSettings(other_days=[source], **SPRING)).notes
    assert "has the plan on 84 of those dates" in notes[0]
    assert notes[1].endswith(": 3 (5).")


def test_a_trip_after_midnight_stays_on_its_service_day(week, source):
    for day in (FRIDAY, SUNDAY):
        assert starts(tables_of(week), day, "owl") == starts(tables_of(source), day, "owl")


def test_new_trips_after_midnight_take_the_service_day_of_those_they_replace(
    city, source, tmp_path
):
    instance = city.instance
    owl = next(line for line in instance.today.lines if line.name == "Owl")
    shifted = changed(city, shifts={owl.name: 60})
    write_gtfs(city, shifted, path := tmp_path / "owl.zip", FeedSettings(other_days=[source]))
    assert starts(tables_of(path), FRIDAY, "owl") == ["30:16:00", "30:41:00"]
    assert starts(tables_of(path), SUNDAY, "owl") == []


def test_a_shifted_trip_keeps_its_id_its_columns_and_the_rows_that_name_it(week):
    exported = tables_of(week)
    [trip] = (one for one in trips_on(exported, TUESDAY) if one["trip_id"] == "r2-early-0-7.0")
    assert (trip["start"], trip["trip_short_name"]) == ("07:04:00", "r2-early-0-7.0")
    assert "r2-early-0-7.0" in [row["record_id"] for row in exported["translations"]]
    # Line 4 runs every day, so its weekday trips are copies.
    notes = {row["trip_id"] for row in exported["run_notes"]}
    assert {"r4-daily-0-7.0", "plan:r4-daily-0-7.0"} <= notes
    assert notes <= {row["trip_id"] for row in exported["trips"]}
    assert "transfers" not in exported


def test_new_trips_routes_and_stops_inherit(week):
    exported = tables_of(week)
    trips = trips_on(exported, TUESDAY, "r1")
    columns = ("wheelchair_accessible", "Crew_Note", "trip_short_name")
    assert {tuple(trip[name] for name in columns[:2]) for trip in trips} == {("1", "depot r1")}
    numbers = [trip["trip_short_name"] for trip in trips if trip["trip_short_name"]]
    assert len(set(numbers)) == len(numbers) < len(trips)
    # Sunday's line has the id N1 already.
    new_trips = trips_on(exported, TUESDAY, "plan:N1")
    assert {tuple(trip[name] for name in columns) for trip in new_trips} == {("1", "", "")}
    for own, headsign in ((trips, "Via r1"), (new_trips, "")):
        rows = [row for row in exported["stop_times"] if row["trip_id"] == own[0]["trip_id"]]
        assert {(row["stop_headsign"], row["continuous_pickup"]) for row in rows} == {
            (headsign, "3")
        }
    [route] = (row for row in exported["routes"] if row["route_id"] == "plan:N1")
    assert (route["agency_id"], route["network_id"]) == ("bus", "town")
    assert {"fare_id": "flat", "route_id": "plan:N1", "origin_id": ""} in exported["fare_rules"]
    assert all(stop["zone_id"] for stop in exported["stops"] if not stop["location_type"])
    assert exported["agency"][0]["agency_name"] == "Doggerton Buses (proposed network)"


def test_references_to_a_dropped_line_are_cleaned_up_and_counted(city, source):
    settings = FeedSettings(other_days=[source], **SPRING)
    feed = export_feed(DrawnPlan(city, changed(city, dropped=["3"])), settings)
    assert "r3" not in set(feed.tables["routes"].route_id)
    assert not {"hub", "door"} & set(feed.tables["stops"].stop_id)
    assert "pathways" not in feed.tables
    # With its only rule gone, the dearer fare would apply everywhere.
    assert feed.tables["fare_attributes"].fare_id.tolist() == ["flat"]
    for loss in ("1 of pathways", "2 of fare_rules", "1 of translations", "32 of run_notes"):
        assert loss in feed.notes[-1]


def test_trips_linked_by_transfer_type_5_stay_on_one_vehicle(city):
    feed = export_feed(DrawnPlan(city, changed(city, {"3": 20})), FeedSettings())
    blocks = feed.tables["trips"].set_index("trip_id").block_id
    assert blocks["r1-week-0-7.0"] == blocks["r2-early-1-8.0"]
    between = feed.tables["trips"].query("block_id == @blocks['r1-week-0-7.0']").trip_id
    assert not between.str.endswith(("-1-7.0", "-7.5")).any()
    assert len(feed.tables["transfers"]) == 1


def test_beyond_todays_feed_its_usual_week_is_repeated(city, plan, week, source, tmp_path):
    settings = FeedSettings(other_days=[source], start_date="2031-03-01", end_date="2031-05-31")
    write_gtfs(city, plan, path := tmp_path / "later.zip", settings)
    now, later = tables_of(week), tables_of(path)
    for day, like in (("2031-05-26", TUESDAY), ("2031-04-11", FRIDAY), ("2031-03-02", SUNDAY)):
        assert starts(later, day, None) == starts(now, like, None)
    assert starts(later, TUESDAY, None) == []


def test_a_weekend_day_that_is_asked_for_runs_the_plans_day(city, plan, source, tmp_path):
    settings = FeedSettings(other_days=[source], weekdays=["mon-sat"], **SPRING)
    write_gtfs(city, plan, path := tmp_path / "six.zip", settings)
    assert starts(tables_of(path), SATURDAY, None) == starts(tables_of(path), TUESDAY, None)


@pytest.mark.parametrize("has_own_feed", [True, False])
def test_another_feed_can_give_the_other_days(city, plan, week, source, has_own_feed, tmp_path):
    """So it does for a city of an earlier format, which lacks its own feed."""
    newer = rich_feed()
    add_trips(newer, "r2", "sun", [12])
    other = written(tmp_path / "newer", newer)
    city = city if has_own_feed else replace(city, feeds=())
    settings = FeedSettings(other_days=[other], **SPRING)
    write_gtfs(city, plan.network, path := tmp_path / "both.zip", settings)
    exported = tables_of(path)
    assert len(starts(exported, TUESDAY, None)) == len(starts(tables_of(week), TUESDAY, None))
    assert starts(exported, TUESDAY, "r1") == starts(tables_of(week), TUESDAY, "r1")
    for day in (SUNDAY, HOLIDAY):
        assert starts(exported, day, None) == starts(tables_of(other), day, None)


def test_a_city_without_its_feed_exports_what_it_has_with_a_note(city):
    earlier = replace(city, feeds=())
    feed = export_feed(DrawnPlan(earlier, earlier.instance.today), FeedSettings())
    assert sorted(feed.tables) == [
        *("agency", "calendar", "feed_info", "routes", "shapes", "stop_times", "stops"),
        *("transfers", "trips"),
    ]
    assert "Building it again would keep fares" in feed.notes[-1]


def test_two_feeds_are_joined_with_their_ids_apart(tmp_path):
    buses = small_feed() | {
        "fare_attributes": [["fare_id", "price"], ["one", "1.00"]],
        "fare_rules": [["fare_id", "route_id"], ["one", "null"]],
    }
    trams = copy.deepcopy(buses)
    trams["agency"][1][0] = "Trams"
    trams["routes"][1][2] = 0
    trams["fare_attributes"][1][1] = "2.00"
    feeds = [write_feed(tmp_path / name, one) for name, one in (("bus", buses), ("tram", trams))]
    city = build_city(gtfs=feeds)
    tables = export_feed(
        DrawnPlan(city, city.instance.today), FeedSettings(other_days=feeds)
    ).tables
    fares = tables["fare_rules"].merge(tables["fare_attributes"]).merge(tables["routes"])
    fares = fares.merge(tables["agency"])[["agency_name", "route_type", "price"]]
    assert fares.to_numpy().tolist() == [["Ônibus", "3", "1.00"], ["Trams", "0", "2.00"]]
    assert tables["trips"].trip_id.tolist() == ["a", "b", "c", "2:a", "2:b", "2:c"]
    assert set(tables["stop_times"].stop_id) == set(tables["stops"].stop_id)


def test_what_a_spreadsheet_did_to_a_feed_is_undone(tmp_path):
    folder = write_feed(tmp_path / "feed", small_feed())
    (folder / "stops.txt").write_text(
        "STOP_ID;STOP_NAME;STOP_LAT;STOP_LON;\nNA;A;55;3;\n007;B;55;3,01;\n7;C;55;3,03;\n;;;;\n"
    )
    times = (folder / "stop_times.txt").read_text().replace("07:03:00", "7:03")
    (folder / "stop_times.txt").write_text(times)
    (folder / "notes.docx").write_text("The user's own, and no part of the feed.")
    city = build_city(gtfs=folder)
    write_gtfs(city, city.instance.today, path := tmp_path / "plan.zip")
    with zipfile.ZipFile(path) as archive:
        assert archive.read("stops.txt").splitlines()[::2] == [
            b"stop_id,stop_name,stop_lat,stop_lon",
            b"007,B,55,3.01",
        ]
        assert b"a,07:03:00,07:03:00" in archive.read("stop_times.txt")
        assert "notes.docx" not in archive.namelist()


def test_on_demand_trips_survive(tmp_path):
    tables = small_feed()
    header, *rows = tables["stop_times"]
    windows = ["start_pickup_drop_off_window", "end_pickup_drop_off_window"]
    tables["stop_times"] = [[*header, *windows], *([*row, "", ""] for row in rows)]
    tables["stop_times"] += [["flex", "", "", "7", one, "06:00:00", "18:00:00"] for one in (1, 2)]
    tables["trips"].append(["null", "NA", "flex"])
    city = build_city(gtfs=write_feed(tmp_path / "feed", tables))
    feed = export_feed(DrawnPlan(city, city.instance.today), FeedSettings())
    assert feed.tables["trips"].trip_id.tolist() == ["a", "b", "flex"]


def test_with_no_date_a_typical_weekday_is_planned(tmp_path):
    """One date has a festival's extra buses, and a lone trip's calendar goes on for years."""
    tables = small_feed()
    tables["calendar"].append(["long", 1, 1, 1, 1, 1, 0, 0, 20260202, 20260320])
    tables["calendar_dates"] = [["service_id", "date", "exception_type"], ["extra", 20260105, 1]]
    model = [row for row in tables["stop_times"] if row[0] == "a"]
    for service_id, trip_id in (("long", "lone"), ("extra", "x"), ("extra", "y")):
        tables["trips"].append(["null", service_id, trip_id])
        tables["stop_times"] += [[trip_id, *row[1:]] for row in model[:2]]
    assert build_city(gtfs=write_feed(tmp_path / "feed", tables)).about.date == "2026-01-06"


def test_dates_that_make_no_sense_beside_todays_feed_are_refused(city, source):
    settings = FeedSettings(other_days=[source], end_date="2020-01-01")
    with pytest.raises(InputError, match="ends on 2020-01-01, before it starts on 2026-03-02"):
        export_feed(DrawnPlan(city, city.instance.today), settings)


@pytest.mark.slow
def test_a_changed_feed_has_no_error_that_the_original_lacks(week, source, tmp_path):
    original = shutil.make_archive(str(tmp_path / "original"), "zip", source)
    assert notices(week, errors_only=True) == notices(original, errors_only=True) == set()
