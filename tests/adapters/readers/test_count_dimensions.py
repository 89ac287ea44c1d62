"""Every column of a file of counts is accounted for, on the sample town's weekday feed."""

import csv
from contextlib import suppress
from datetime import date, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtfs_utndp import InputError
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.clock import parse_window
from gtfs_utndp.adapters.readers.counts.matching import MatchedCounts
from gtfs_utndp.adapters.readers.counts.plausibility import check_plausible
from gtfs_utndp.adapters.readers.counts.table import read_count_rows
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from samples import town_feed, write_feed

DAY = parse_window("06:00-26:00")
RIDERS = {"1": 1200, "2": 1800, "3": 600, "4": 900}
ALL_RIDERS = sum(RIDERS.values())
FORTNIGHT = [date(2026, 2, 2) + timedelta(days) for days in range(14)]
DAY_TYPES = {"Weekday": 1, "Saturday": 0.5, "Sunday": 0.25}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A Tuesday, on which the buses run until 02:00. Monday 16 February is a holiday."""
    feed = town_feed()
    for row in feed["frequencies"][1:]:
        row[2] = "26:00:00"
    feed["calendar_dates"] = [["service_id", "date", "exception_type"], ["week", 20260216, 2]]
    folder = write_feed(tmp_path_factory.mktemp("feed"), feed)
    return read_service([folder], date(2026, 1, 6), DAY, BuildLog())


def write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


@pytest.fixture(scope="module")
def riders(service, tmp_path_factory):
    """Read rows, or a file, and give the boardings. Its `warnings` are those of the last call."""
    scratch = tmp_path_factory.mktemp("counts") / "counts.csv"

    def read(rows, *terms, window=DAY):
        path = write(scratch, rows) if isinstance(rows, list) else rows
        log = BuildLog()
        day_rows = read_count_rows(path, service, terms, None, log)
        counts = MatchedCounts(day_rows, path, service.timetable, log).in_window(window, None, log)
        check_plausible(counts, path, service.timetable, window, log)
        read.warnings = " ".join(text for kind, text in log.entries if kind == "warning")
        return pytest.approx(counts.boardings.sum())

    return read


def by_line(factor=1, heading="boardings", **columns):
    return [{"route": line, **columns, heading: ons * factor} for line, ons in RIDERS.items()]


def across(heading, factors, **columns):
    """Repeat the lines' rows for each value of a column, times that value's factor."""
    return [
        row
        for value, factor in factors.items()
        for row in by_line(factor, **{heading: value}, **columns)
    ]


def weekend_share(day):
    return list(DAY_TYPES.values())[max(day.weekday() - 4, 0)]


def fortnight(form):
    return {day.strftime(form): weekend_share(day) for day in FORTNIGHT}


def equal_parts(*values):
    return dict.fromkeys(values, 1 / len(values))


def repeats(*values):
    return dict.fromkeys(values, 1)


HEADINGS = [
    "period",
    "season",
    "year",
    "month",
    "day",
    "schedule",
    "type",
    "load",
    "source",
    "date",
    "service_id",
]
# Each of these shows by its values what it is.
TELLING = [
    DAY_TYPES,
    {"1-Weekday": 1, "2-Saturday": 0.5, "3-Sunday/Holiday": 0.25},
    {"Mon-Thu": 1, "Fri": 1.2, "Sat": 0.5},
    {"Daily": 0.8, "Weekday": 1},
    {"Fall weekday": 0.9, "Spring weekday": 1.1, "Fall Saturday": 0.5},
    {"Fall 2024": 0.9, "Spring 2025": 1.1},
    repeats("Q1", "Q2", "Q3"),
    fortnight("%Y-%m-%d"),
    fortnight("%m/%d/%Y"),
    fortnight("%d/%m/%y"),
    fortnight("%d.%m.%Y"),
    fortnight("%Y%m%d"),
    fortnight("%d-%b-%y"),
    fortnight("%A, %B %d, %Y"),
    fortnight("%Y-%m-%d 00:00:00"),
    equal_parts("Inbound", "Outbound"),
    equal_parts("NB", "SB") | {"Total": 1},
    equal_parts("AM_PEAK", "MIDDAY", "PM_PEAK", "EVENING"),
    equal_parts("06:00-12:00", "12:00-20:00"),
    equal_parts("7:46 AM", "3:10 PM"),
    equal_parts("1899-12-31 07:46:00", "1899-12-31 15:10:00"),
]
# These could be parts of a day or repeats of it, or could be totals or means.
SILENT = [
    repeats("A", "B", "C"),
    repeats("1", "2", "3"),
    repeats("2024", "2025"),
    repeats("Jan 2026", "Feb 2026"),
    repeats("2025-04-01", "2025-08-01", "2025-12-01"),
    repeats("before", "after"),
    repeats("0.5", "1.5"),
    equal_parts("red", "green"),
]


@pytest.mark.parametrize("factors", TELLING, ids=lambda factors: next(iter(factors)))
def test_a_dimension_is_known_by_its_values(factors, riders):
    assert riders(across("x17", factors)) == ALL_RIDERS
    assert riders.warnings == ""


@settings(max_examples=150)
@given(
    heading=st.one_of(
        st.from_regex("[A-Za-z][a-z_ ]{0,10}[a-z]", fullmatch=True),
        st.sampled_from(HEADINGS),
    ),
    factors=st.sampled_from(TELLING + SILENT[:-1]),
    by_direction=st.booleans(),
)
@pytest.mark.slow
def test_a_dimension_under_any_heading_is_never_a_silent_multiple(
    riders, heading, factors, by_direction
):
    rows = across(heading, factors)
    if by_direction:
        rows = [
            row | {"direction_id": way, "boardings": row["boardings"] / 2}
            for row in rows
            for way in "01"
        ]
    with suppress(InputError):
        assert riders(rows) == ALL_RIDERS or riders.warnings


@pytest.mark.parametrize(
    ("factors", "term"),
    [
        (repeats("A", "B"), "average=x17"),
        (equal_parts("red", "green"), "add=x17"),
        ({"1": 1, "2": 5}, "keep=x17:1"),
    ],
)
def test_an_unclear_dimension_is_refused_with_the_flag_that_settles_it(factors, term, riders):
    with pytest.raises(InputError, match=f"differ in x17.*--counts-columns.*'{term}'"):
        riders(across("x17", factors))
    assert riders(across("x17", factors), term) == ALL_RIDERS


def test_rows_that_nothing_tells_apart_are_added_with_a_warning(riders):
    assert riders(by_line() + by_line()) == 2 * ALL_RIDERS
    assert "nothing known to tell them apart" in riders.warnings


def test_a_column_that_only_describes_a_line_is_no_dimension(riders):
    rows = [row | {"opened": str(day)} for row, day in zip(by_line(), FORTNIGHT[3:], strict=False)]
    assert riders(rows) == ALL_RIDERS


def test_an_ambiguous_date_is_refused_until_its_order_is_given(riders):
    rows = across("date", {"02/03/2026": 1, "07/03/2026": 3})
    with pytest.raises(InputError, match="'02/03/2026' has its day or its month first"):
        riders(rows)
    assert riders(rows, "dates=dmy") == ALL_RIDERS
    assert riders(rows, "dates=mdy") == 2 * ALL_RIDERS


def test_a_total_under_the_dates_is_no_day(riders):
    rows = across("date", repeats("2026-02-02", "2026-02-03"))
    rows.append({"route": 20, "date": "Total", "boardings": 2 * ALL_RIDERS})
    assert riders(rows) == ALL_RIDERS


def test_months_that_start_on_a_sunday_are_still_months(riders):
    rows = [
        row
        for month in ("2026-02-01", "2026-03-01")
        for row in by_line(heading="avg_boardings", month=month, day_type="Weekday")
    ]
    assert riders(rows) == ALL_RIDERS


@pytest.mark.parametrize(
    ("column", "value", "days"), [("Month", "Feb 2026", 20), ("FiscalYear", 2025, 261)]
)
def test_a_periods_total_is_divided_by_its_service_days(column, value, days, riders):
    totals = by_line(days, **{column: value})
    assert riders(totals) == ALL_RIDERS
    assert "taken to be totals" in riders.warnings
    assert riders(totals, "figures=total") == ALL_RIDERS
    assert riders.warnings == ""
    assert riders(by_line(**{column: value})) == ALL_RIDERS
    assert riders(totals, "figures=daily") == days * ALL_RIDERS
    assert "too many for a bus" in riders.warnings


def test_too_few_riders_for_a_real_service_are_warned_of(riders):
    riders(by_line(0.001))
    assert "0.0 boardings for each vehicle-hour" in riders.warnings


def test_lines_that_were_counted_on_different_days_keep_their_whole_day(riders):
    rows = [row | {"date": day} for row, day in zip(by_line(), FORTNIGHT, strict=False)]
    assert riders(rows) == ALL_RIDERS


def stop_days(*rows):
    return [
        {"route": 1, "stop_id": stop, "date": FORTNIGHT[day], "boardings": ons}
        for stop, day, ons in [("0_0E", 0, 900), ("0_0E", 1, 900), *rows]
    ]


def test_a_missing_row_is_a_zero_only_at_a_quiet_stop_in_a_file_with_no_zeros(riders):
    assert riders(stop_days(("2_0E", 0, 2))) == 901
    assert riders(stop_days(("2_0E", 0, 200))) == 1100
    assert riders(stop_days(("2_0E", 0, 2), ("4_0E", 0, 0))) == 902


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_blank_is_not_counted(blank, riders):
    assert riders(stop_days(("2_0E", 0, 2), ("2_0E", 1, blank))) == 902
    assert "such as row 5" in riders.warnings


def test_a_blank_for_one_time_of_a_day_is_no_zero(riders):
    rows = [
        row
        for day in FORTNIGHT[:2]
        for row in across("time", equal_parts("07:30", "16:45"), date=day)
    ]
    rows[0]["boardings"] = ""
    assert riders(rows) == ALL_RIDERS


def test_a_slip_in_spelling_makes_no_second_occasion(riders):
    rows = across("season", repeats("Fall", "Spring"), direction="in")
    rows += across("season", repeats("fall.", "Spring"), direction="out")
    assert riders(rows) == 2 * ALL_RIDERS
    rows = across("date", repeats(*FORTNIGHT[:3]), day_type="Weekday")
    rows[0]["day_type"] = "<b>Weekday</b>"
    assert riders(rows) == ALL_RIDERS


def test_a_spreadsheets_error_is_no_zero(riders, tmp_path):
    book = openpyxl.Workbook()
    for row in [("route", "date", "ons"), (1, "2026-02-02", "#DIV/0!"), (1, "2026-02-03", 800)]:
        book.active.append(row)
    book.save(path := tmp_path / "counts.xlsx")
    assert riders(path) == 800
    assert "such as row 2" in riders.warnings


def test_hours_after_midnight_belong_to_the_service_day(riders):
    rows = across("hour", equal_parts(22, 23, 0, 1))
    assert riders(rows, window=parse_window("23:00-02:00")) == 0.75 * ALL_RIDERS


def test_a_timestamp_after_midnight_on_saturday_is_fridays(riders):
    rows = across("time", equal_parts("2026-02-06 12:10:00", "2026-02-07 00:40:00"))
    assert riders(rows + by_line(time="2026-02-07 12:10:00")) == ALL_RIDERS


def test_a_line_may_be_written_as_its_number_and_its_name(riders):
    assert riders([row | {"route": f"{row['route']}-Main St"} for row in by_line()]) == ALL_RIDERS


def test_trip_ids_that_change_from_day_to_day_do_not_multiply_the_riders(riders):
    """Line 1 has 160 departures."""
    rows = [
        {"route": 1, "date": day, "trip_id": f"{day}-{trip}", "boardings": 10}
        for day in FORTNIGHT[:3]
        for trip in range(160)
    ]
    assert riders(rows) == 1600


def ride_rows(factor, first, last, **columns):
    dates = {"ridership_start_date": first, "ridership_end_date": last}
    return by_line(factor, "total_boardings", **dates, **columns)


def test_gtfs_rides_periods_are_averaged_by_their_days(riders):
    rows = ride_rows(5 * 2, 20260202, 20260206) + ride_rows(10 * 0.5, 20260302, 20260313)
    assert riders(rows) == ALL_RIDERS


def test_gtfs_rides_service_id_knows_the_holidays(riders):
    assert riders(ride_rows(19, 20260202, 20260301, service_id="week")) == ALL_RIDERS


def test_gtfs_rides_blank_flags_are_a_no_in_a_file_with_no_zeros(riders):
    names = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday")
    weekdays = dict(zip(names, [1, 1, 1, 1, 1, ""], strict=True))
    saturdays = dict(zip(names, ["", "", "", "", "", 1], strict=True))
    rows = ride_rows(10, 20260302, 20260315, **weekdays) + ride_rows(
        1, 20260302, 20260315, **saturdays
    )
    assert riders(rows) == ALL_RIDERS


def test_gtfs_rides_period_across_midnight_is_one_day(riders):
    times = {"ridership_start_time": "22:00:00", "ridership_end_time": "02:00:00"}
    rows = ride_rows(1, 20260202, 20260203, **times)
    assert riders(rows, window=parse_window("22:00-02:00")) == ALL_RIDERS


def test_gtfs_ride_obeys_record_use_and_ride_files(riders, tmp_path):
    visits = [
        {
            "trip_id": trip,
            "stop_id": "4_4N",
            "record_use": use,
            "boardings": ons,
            "service_date": day,
        }
        for trip in ("1-0", "1-1")
        for use, ons, day in ((0, 300, 20260202), (1, 0, 20260203))
    ]
    write(tmp_path / "board_alight.txt", visits)
    write(tmp_path / "ridership.txt", ride_rows(1, 20260202, 20260202))
    write(tmp_path / "ride_feed_info.txt", [{"ride_files": 4}])
    assert riders(tmp_path) == 600
    write(tmp_path / "ride_feed_info.txt", [{"ride_files": 2}])
    assert riders(tmp_path) == ALL_RIDERS


def test_tides_stop_visits_count_every_door(riders, tmp_path):
    trips = [
        {
            "service_date": day,
            "trip_id_performed": f"{day}/{way}",
            "trip_id_scheduled": f"1-{way}",
            "route_id": "r1",
        }
        for day in FORTNIGHT[:2]
        for way in "01"
    ]
    doors = {"boarding_1": 300, "alighting_1": 1, "boarding_2": 100, "alighting_2": "NA"}
    visits = [
        {
            "service_date": trip["service_date"],
            "trip_id_performed": trip["trip_id_performed"],
            "stop_id": "4_4N",
            **doors,
        }
        for trip in trips
    ]
    assert riders(write(tmp_path / "stop_visits.csv", visits)) == 800
    write(tmp_path / "trips_performed.csv", trips)
    assert riders(tmp_path) == 800
    saved_again = [trip | {"service_date": f"{trip['service_date']:%d.%m.%Y}"} for trip in trips]
    write(tmp_path / "trips_performed.csv", saved_again)
    with pytest.raises(InputError, match="must write service_date and trip_id_performed alike"):
        riders(tmp_path)


@pytest.mark.parametrize("missing", ["", "NA"])
@pytest.mark.parametrize("share_missing", [0, 0.25, 1])
def test_tides_actual_times_and_trips_stand_in_for_scheduled_ones(
    missing, share_missing, riders, tmp_path
):
    """Line 1 leaves every 15 minutes. Its trips in the peak have 30 riders, and the others 5."""
    trips = []
    visits = []
    for day in FORTNIGHT[:3]:
        for number, minute in enumerate(2 * list(range(6 * 60, 24 * 60, 15))):
            is_missing = number % 4 < 4 * share_missing
            time = f"{day}T{minute // 60:02}:{minute % 60:02}:00"
            keys = {"service_date": day, "trip_id_performed": f"run {number}"}
            scheduled_id = missing if is_missing else f"planned {number}"
            trips.append(keys | {"trip_id_scheduled": scheduled_id, "route_id": "r1"})
            visits.append(
                keys
                | {"stop_id": "4_4N", "schedule_departure_time": missing if is_missing else time}
                | {"actual_departure_time": time, "boarding_2": missing}
                | {"boarding_1": 30 if 7 * 60 <= minute < 9 * 60 else 5}
            )
    write(tmp_path / "trips_performed.csv", trips)
    write(tmp_path / "stop_visits.csv", visits)
    assert riders(tmp_path, window=parse_window("07:00-09:00")) == 2 * 8 * 30


def test_tides_station_activities_do_not_count_a_day_and_its_hours_twice(riders, tmp_path):
    spans = [("02T06", "02T12", 300), ("02T12", "02T20", 500), ("02T03", "03T03", 800)]
    rows = [
        {
            "service_date": "2026-02-02",
            "stop_id": "4_4N",
            "time_period_start": f"2026-02-{start}:00:00",
            "time_period_end": f"2026-02-{end}:00:00",
            "total_entries": entries,
            "bike_entries": 3,
        }
        for start, end, entries in spans
    ]
    write(tmp_path / "station_activities.csv", rows)
    assert riders(tmp_path) == 800
    assert riders(tmp_path, window=parse_window("06:00-12:00")) == 300
