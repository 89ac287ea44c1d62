"""Working weeks, holidays and seasons, as a feed's own calendar has them."""

from datetime import date, timedelta

import pytest

from feed_text import services_by_date, tables_of, write_tables
from gtfs_utndp import evaluate
from gtfs_utndp.adapters import FeedSettings, load_city, write_city
from gtfs_utndp.adapters.analysis.drawn_plan import DrawnPlan
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.clock import parse_seconds
from gtfs_utndp.adapters.outputs.gtfs.exported_feed import export_feed
from gtfs_utndp.adapters.readers.counts.table import read_count_rows
from gtfs_utndp.adapters.readers.gtfs.schedules import TodaysFeedSettings
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from town_tables import (
    HALF_HOURLY,
    HOURLY,
    MORE_OFTEN,
    TUESDAY,
    built,
    exported,
    line_trips,
    log_of,
    service,
    town_running,
)

MORNING = (6 * 3600, 12 * 3600)
YEAR = {"start": "20250901", "end": "20260831"}


def sunday_to_thursday():
    return town_running(
        (service("week", "sun-thu"), HALF_HOURLY), (service("end", "fri-sat"), HOURLY)
    )


@pytest.mark.parametrize(
    ("busy", "quiet", "expected"),
    [
        ("mon-fri", "sat-sun", {0, 1, 2, 3, 4}),
        ("sun-thu", "fri-sat", {6, 0, 1, 2, 3}),
        ("sat-wed", "thu-fri", {5, 6, 0, 1, 2}),
        # A resort, and a town with no buses early in the week.
        ("sat-sun", "mon-fri", {0, 1, 2, 3, 4}),
        ("tue-sat", "sun", {0, 1, 2, 3, 4}),
        ("sun-fri", "sat", {0, 1, 2, 3, 4}),
    ],
)
def test_the_working_week_is_found_from_the_feed(busy, quiet, expected, tmp_path):
    feed = town_running((service("a", busy), HALF_HOURLY), (service("b", quiet), HOURLY))
    found = read_service([write_tables(tmp_path, feed)], None, MORNING, log := BuildLog())
    assert set(found.working_days) == expected and found.date.weekday() in expected
    assert ("--working-days" in " ".join(log.lines())) == (4 not in expected)


def test_a_working_sunday_has_the_plan(tmp_path):
    write_city(built(tmp_path, sunday_to_thursday()), tmp_path / "city.gpkg")
    city = load_city(tmp_path / "city.gpkg")
    tables = exported(city, tmp_path, MORE_OFTEN, other_days=[tmp_path / "feed"])
    tuesday, friday, sunday = (
        len(line_trips(tables, f"2026-03-{day}", "1")) for day in (10, 13, 15)
    )
    assert sunday == tuesday > 2 * len(HALF_HOURLY) and friday == 2 * len(HOURLY)


def test_a_day_with_the_planned_trips_that_is_left_out_is_named(tmp_path):
    feed = town_running((service("week", "sun-fri"), HALF_HOURLY))
    settings = FeedSettings(other_days=[tmp_path / "feed"])
    for working_days, is_named in (((), True), ("sun-fri", False)):
        city = built(tmp_path, feed, working_days=working_days)
        notes = export_feed(DrawnPlan(city, city.instance.today), settings).notes
        assert ("trips on Sunday too" in " ".join(notes)) == is_named


def test_a_weeks_days_are_named_by_its_working_days(tmp_path):
    city = built(tmp_path, sunday_to_thursday(), week=True)
    assert [(day.name, day.weekdays) for day in city.about.days] == [
        ("Weekday", (0, 1, 2, 3, 6)),
        ("Weekend", (4, 5)),
    ]
    tables = exported(city, tmp_path, MORE_OFTEN | {"days": "weekend"})
    counts = [len(line_trips(tables, f"2026-03-{day}", "1")) for day in (13, 15)]
    assert counts[0] > counts[1] == 2 * len(HALF_HOURLY)


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("date", [(date(2026, 2, day), 30 if day % 7 in (6, 0) else 100) for day in range(1, 15)]),
        ("day_type", [("Weekday", 100), ("Weekend", 30)]),
        ("day_type", [("Sun-Thu", 100), ("Fri", 30), ("Sat", 10)]),
    ],
)
@pytest.mark.parametrize("planned", [date(2026, 3, 1), date(2026, 3, 3)], ids=["sun", "tue"])
def test_counts_are_those_of_the_feeds_working_days(heading, rows, planned, tmp_path):
    feed = write_tables(tmp_path / "feed", sunday_to_thursday())
    today = read_service([feed], planned, MORNING, BuildLog())
    lines = [f"{heading},route,boardings", *(f"{when},1,{count}" for when, count in rows)]
    (path := tmp_path / "counts.csv").write_text("\n".join(lines))
    assert read_count_rows(path, today, (), None, BuildLog()).boardings.sum() == pytest.approx(100)


def test_the_user_may_settle_the_working_days(tmp_path):
    feed = write_tables(tmp_path, sunday_to_thursday())
    today = read_service([feed], None, MORNING, BuildLog(), TodaysFeedSettings(working_days=(4, 5)))
    assert today.working_days == (4, 5) and today.date.weekday() in (4, 5)


def hours_in_calendar(folder):
    """Add up a feed's running hours, date by date."""
    tables = tables_of(folder)
    times = {}
    for row in tables["stop_times"]:
        times.setdefault(row["trip_id"], []).append(parse_seconds(row["departure_time"]))
    return sum(
        (max(times[trip["trip_id"]]) - min(times[trip["trip_id"]])) / 3600
        for running in services_by_date(tables).values()
        for trip in tables["trips"]
        if trip["service_id"] in running
    )


def college_town():
    return town_running(
        (service("term", "mon-fri", "20250901", "20260531"), HALF_HOURLY),
        (service("summer", "mon-fri", "20260601", "20260831"), HOURLY[:2]),
        (service("sat", "sat", **YEAR), HOURLY),
    )


@pytest.mark.parametrize("planned", [TUESDAY, "2026-07-07"], ids=["term", "summer"])
def test_a_years_hours_are_the_calendars_own(planned, tmp_path):
    city = built(tmp_path, college_town(), week=True, date=planned)
    hours = evaluate(city.instance).to_dict()["day"]["running_hours"]
    assert hours == pytest.approx(hours_in_calendar(tmp_path / "feed"), rel=0.002)
    assert "in proportion to its running hours" in log_of(city)


def test_a_holiday_does_not_stand_for_its_day_of_the_week(tmp_path):
    feed = town_running((service("week", "mon-fri"), HALF_HOURLY), (service("sun", "sun"), HOURLY))
    feed["calendar_dates"] = [
        {"service_id": service_id, "date": "20260303", "exception_type": kind}
        for service_id, kind in (("week", 2), ("sun", 1))
    ]
    week = built(tmp_path, feed, week=True)
    assert [(day.name, round(day.days_a_year)) for day in week.about.days] == [
        ("Weekday", 260),
        ("Sunday", 53),
    ]
    assert week.about.date == "2026-02-24" and f"{TUESDAY} lacks" in " ".join(week.log.warnings())
    day = built(tmp_path, feed)
    assert (day.about.date, round(day.about.days_a_year)) == (TUESDAY, 53)
    assert "give --date 2026-02-24" in " ".join(day.log.warnings())


def test_a_ski_shuttle_is_no_type_of_day_and_keeps_to_its_season(tmp_path):
    feed = town_running(
        (service("week", "mon-fri", **YEAR), HALF_HOURLY),
        (service("ski", "sun", "20251220", "20260329"), HOURLY[:1]),
    )
    city = built(tmp_path, feed, week=True, date="2025-12-23")
    assert [day.name for day in city.about.days] == ["Weekday"]
    assert "only 15 Sundays" in log_of(city)
    tables = exported(city, tmp_path, MORE_OFTEN, start_date="2026-09-01", end_date="2027-08-31")
    sundays = [date(2026, 9, 6) + timedelta(weeks=week) for week in range(52)]
    with_shuttle = [day for day in sundays if services_by_date(tables)[day]]
    assert len(with_shuttle) == 15 and {day.month for day in with_shuttle} == {12, 1, 2, 3}
    assert len(line_trips(tables, "2027-07-06", "1")) > 2 * len(HALF_HOURLY)


def test_the_other_days_are_those_of_the_planned_dates_timetable(tmp_path):
    feed = town_running(
        (service("old", "mon-fri", end="20260303"), HOURLY),
        (service("new", "mon-fri", start="20260304"), HALF_HOURLY),
    )
    city = built(tmp_path, feed, week=True, date="2026-03-04")
    assert [(day.name, day.date) for day in city.about.days] == [("Weekday", "2026-03-04")]


def test_a_plan_is_exported_beside_the_feed_of_a_later_year(tmp_path):
    city = built(tmp_path, town_running((service("week", "mon-fri"), HALF_HOURLY)))
    dates = {"start": "20300107", "end": "20300630"}
    later = town_running(
        (service("a", "mon-fri", **dates), HOURLY), (service("b", "sat", **dates), HOURLY)
    )
    tables = exported(
        city, tmp_path, MORE_OFTEN, other_days=[write_tables(tmp_path / "later", later)]
    )
    tuesday, saturday = (len(line_trips(tables, day, "1")) for day in ("2030-03-05", "2030-03-09"))
    assert tuesday > 2 * len(HALF_HOURLY) and saturday == 2 * len(HOURLY)
