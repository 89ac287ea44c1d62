"""Counts read alike however they were published, and every boarding is accounted for."""

import openpyxl
import pytest

from gtfs_utndp import InputError
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.clock import parse_date, parse_window
from gtfs_utndp.adapters.readers.counts.matching import MatchedCounts
from gtfs_utndp.adapters.readers.counts.plausibility import check_plausible
from gtfs_utndp.adapters.readers.counts.table import read_count_rows
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from samples import SHARED, needs_shared, small_feed, write_feed

WINDOW = parse_window("07:00-09:00")
BY_STOP = {("0563", ""): 30, ("77", ""): 1200}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A Tuesday. Two of route 030's three trips are in the window, and route 30's one trip is."""
    feed = small_feed()
    ids = {"NA": "0563", "007": "77", "7": "9"}
    header, *stops = feed["stops"]
    feed["stops"] = [
        [*header, "stop_code"],
        *([ids[row[0]], *row[1:], 5000 + n] for n, row in enumerate(stops)),
    ]
    feed["routes"][1:] = [["030", "J", 3], ["30", "K", 3]]
    feed["trips"][1:] = [*(["030", "NA", trip] for trip in "abc"), ["30", "NA", "d"]]
    feed["stop_times"][1:] = [[*row[:3], ids[row[3]], row[4]] for row in feed["stop_times"][1:]]
    feed["stop_times"] += [
        ["d", "07:30:00", "07:30:00", "9", 1],
        ["d", "07:40:00", "07:40:00", "77", 2],
    ]
    folder = write_feed(tmp_path_factory.mktemp("feed"), feed)
    return read_service([folder], parse_date("2026-01-06"), WINDOW, BuildLog())


def counts_in(path, service, columns=(), scale=None):
    log = BuildLog()
    rows = read_count_rows(path, service, columns, None, log, is_scaled=scale is not None)
    counts = MatchedCounts(rows, path, service.timetable, log).in_window(WINDOW, scale, log)
    check_plausible(counts, path, service.timetable, WINDOW, log)
    return counts, "\n".join(log.lines())


@pytest.fixture
def read(service, tmp_path):
    def figures(text, column="as_read", **options):
        (path := tmp_path / "counts.csv").write_text(text, "utf-8")
        counts, figures.log = counts_in(path, service, **options)
        return dict(
            zip(
                zip(counts.stop_id, counts.route_id, strict=True),
                getattr(counts, column),
                strict=True,
            )
        )

    return figures


@pytest.mark.parametrize(
    "text",
    [
        "stop_id,boardings\n0563,30\n77,1200",
        "Stop ID;Ons;Offs\n563;30;1\n00077;1200;2\nTotal;1230;3",
        "stop,boardings\n5000,30\n5001,1200",
        'Ridership, autumn\n\nStop,Total Boardings\n563.0,30\n77,"1,200"\nSource: the counters',
        ",Weekday,,Saturday,\nStop,Ons,Offs,Ons,Offs\n563,30,1,5,5\n77,1200,1,5,5",
        "stop,day,boardings\n563,Weekday,30\n563,Sat,9\n77,Weekday,1200\n77,Sunday,1",
        "stop,monday,tuesday,boardings\n563,1,1,30\n563,1,0,9\n77,1,,1200",
        "stop,date,boardings\n563,2026-01-06,20\n563,2026-01-07,40\n77,2026-01-06,1200\n"
        "77,2026-01-10,99",
        "stop,direction,boardings\n563,0,10\nstop,direction,boardings\n563,1,20\n77,0,1200",
    ],
    ids=[
        "plain",
        "padded",
        "codes",
        "title",
        "two headers",
        "days",
        "day flags",
        "dates",
        "pasted",
    ],
)
def test_forms_read_alike(text, read):
    assert read(text) == BY_STOP


def test_a_workbook(service, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Stop counts"], ["Stop", "Boardings"], [563, 30], [77, 1200]):
        book.active.append(row)
    book.save(path := tmp_path / "counts.xlsx")
    assert counts_in(path, service)[0].as_read.tolist() == [30, 1200]


def test_a_sample_of_trips_is_averaged_over_its_days_and_scaled_up(service, tmp_path):
    """Trip a stands for the window's two trips, and c is outside it."""
    rows = [["a", "0563", 4, 20260106], ["a", "0563", 8, 20260107], ["c", "0563", 50, 20260106]]
    header = ["trip_id", "stop_id", "boardings", "service_date"]
    counts, log = counts_in(write_feed(tmp_path, {"board_alight": [header, *rows]}), service)
    assert counts.route_id.tolist() == ["030"]
    assert counts.as_read.tolist() == [56]
    assert counts.boardings.tolist() == [12]
    assert "Warning" in log and "of 2 trips, where their lines run 3" in log


def test_gtfs_ride_totals_are_divided_by_their_days(read):
    text = "total_boardings,ridership_start_date,ridership_end_date,saturday,sunday,stop_id\n"
    assert read(text + "300,20260105,20260118,0,0,563\n12000,20260105,20260118,0,0,77") == BY_STOP


def test_lines_that_differ_by_a_zero_stay_apart_and_one_that_could_be_either_is_listed(read):
    assert read("route,boardings\n030,90\n30,7\n0030,2") == {
        ("", "030"): 90,
        ("", "30"): 7,
        ("", ""): 2,
    }
    assert "0030 (2)" in read.log
    assert read("line,boardings\nJ,90\nK,7") == {("", "030"): 90, ("", "30"): 7}


def test_stops_that_the_feed_lacks_are_listed_and_a_lines_total_is_not_counted_twice(read):
    assert read("route,stop,ons\n030,563,30\n030,404,5\n030,,35") == {
        ("0563", "030"): 30,
        ("", ""): 5,
    }
    assert "404 (5)" in read.log


def test_a_day_is_shared_out_by_service_unless_it_has_hours_or_a_scale(read):
    text = "route,boardings\n030,90\n30,7"
    assert list(read(text, "boardings").values()) == [60, 7]
    assert "shared out" in read.log
    assert list(read(text, "boardings", scale=0.5).values()) == [45, 3.5]
    assert list(
        read("route,hour,boardings\n030,7,10\n030,8,20\n030,9,40", "boardings").values()
    ) == [30]


def test_columns_settle_doubt(read):
    text = "Halt,Boardings,Ons\n563,1,30\n77,2,1200"
    with pytest.raises(InputError, match="--counts-columns"):
        read(text)
    assert read(text, columns=["stop=halt", "boardings=Ons"]) == BY_STOP


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stop,boardings\n563,many\n77,2", "row 2"),
        ("stop,boardings\n563,-3\n77,2", "row 2"),
        ("stop,boardings\nx,3\ny,2", "only 0 of 5"),
        ("stop,day,boardings\n563,Sat,3\n77,Sun,2", "no counts for a Tuesday"),
        ("stop,day,boardings\n563,A,3\n563,B,2", "which days"),
        ("stop,ons,boardings\n563,1,3\n77,1,2", "several could be"),
        ("stop,boardings\n563,0\n77,0", "no boardings"),
    ],
)
def test_bad_counts_name_the_cause(text, cause, read):
    with pytest.raises(InputError, match=cause):
        read(text)


@needs_shared
@pytest.mark.slow
def test_sacramentos_counts_as_published():
    folder = SHARED / "cities" / "sacramento"
    day = read_service([folder / "gtfs_sacrt.zip"], parse_date("2024-06-25"), WINDOW, BuildLog())
    counts = counts_in(folder / "counts_as_published.csv", day)[0]
    assert counts.as_read.sum() == 26_516
    assert counts.as_read[counts.stop_id == ""].sum() < 100
