import io
import random
import shutil
import zipfile
from datetime import date

import pytest

from gtfs_utndp import InputError
from gtfs_utndp.adapters.common import size_limits
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.clock import parse_window
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from gtfs_utndp.problem.network import ALIGHT, BOARD, BOTH
from samples import SHARED, needs_shared, small_feed, write_feed

TUESDAY = date(2026, 1, 6)


def read(*paths, day=TUESDAY, window="07:00-09:00", log=None):
    return read_service(paths, day, parse_window(window), log or BuildLog())


def assert_is_the_small_feed(service):
    (pattern,) = service.patterns
    assert (service.bus_departures, pattern.route_id, pattern.stop_ids) == (
        2,
        "null",
        ("NA", "007", "7"),
    )
    assert pattern.minutes == pytest.approx([0, 3, 9], abs=0.01)
    assert (service.stops.at["NA", "name"], service.agency["agency_timezone"]) == (
        "São João",
        "Europe/Lisbon",
    )


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def each_cell(tables, name, change, columns=None):
    header, *rows = tables[name]
    tables[name] = [
        header,
        *(
            [
                change(cell) if not columns or column in columns else cell
                for column, cell in zip(header, row, strict=True)
            ]
            for row in rows
        ),
    ]


TIMES = ("arrival_time", "departure_time")
SAME_FEED = {
    "spaces": lambda t: t.update(
        {name: [[f" {cell} " for cell in row] for row in rows] for name, rows in t.items()}
    ),
    "upper-case headers": lambda t: t.update(
        {name: [[c.upper() for c in rows[0]], *rows[1:]] for name, rows in t.items()}
    ),
    "H:MM:SS": lambda t: each_cell(t, "stop_times", lambda time: time[1:], TIMES),
    "HH:MM": lambda t: each_cell(t, "stop_times", lambda time: time[:5], TIMES),
    "blank times": lambda t: each_cell(
        t, "stop_times", lambda time: "" if ":03:" in time else time, TIMES
    ),
    "no arrivals": lambda t: each_cell(t, "stop_times", lambda time: "", TIMES[:1]),
    "unsorted": lambda t: t.update(
        stop_times=[t["stop_times"][0], *random.Random(1).sample(t["stop_times"][1:], 9)]
    ),
    "repeated and empty rows": lambda t: t["stop_times"].extend([t["stop_times"][1], [""] * 5, []]),
    "calendar_dates alone": lambda t: (
        t.pop("calendar"),
        t.update(calendar_dates=[["service_id", "date", "exception_type"], ["NA", 20260106, 1]]),
    ),
    "endless calendar": lambda t: each_cell(t, "calendar", lambda day: 99991231, ["end_date"]),
    "extended type": lambda t: each_cell(t, "routes", lambda kind: 704, ["route_type"]),
    "missing parent": lambda t: t.update(
        stops=[[*row, "gone" if n else "parent_station"] for n, row in enumerate(t["stops"])]
    ),
    "position from parent": lambda t: t.update(
        stops=[
            [*t["stops"][0], "parent_station"],
            ["NA", "", "", "", "P"],
            ["P", "São João", 55, 3, ""],
            *t["stops"][2:],
        ]
    ),
    "blank agency_id": lambda t: t.update(
        routes=[[*t["routes"][0], "agency_id"], [*t["routes"][1], ""]]
    ),
    "frequencies": lambda t: t.update(
        trips=t["trips"][:2],
        frequencies=[
            ["trip_id", "start_time", "end_time", "headway_secs", "exact_times"],
            ["a", "6:00:00", "10:00:00", 3600, ""],
        ],
    ),
    "yesterday's trips": lambda t: (
        each_cell(t, "stop_times", lambda time: f"{int(time[:2]) + 24}{time[2:]}", TIMES),
        each_cell(t, "calendar", lambda flag: 0, ["tuesday"]),
    ),
}


@pytest.mark.parametrize("form", SAME_FEED)
def test_forms_of_one_feed_read_alike(form, tmp_path):
    tables = small_feed()
    SAME_FEED[form](tables)
    assert_is_the_small_feed(read(write_feed(tmp_path / "café feed", tables)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "cp1252", "utf-16", "utf-16-le"])
def test_encodings(encoding, tmp_path):
    assert_is_the_small_feed(read(write_feed(tmp_path, small_feed(), encoding)))


def test_another_code_page_is_refused_and_a_stray_byte_spoils_nothing_else(tmp_path):
    stops = write_feed(tmp_path, small_feed()) / "stops.txt"
    clean = stops.read_bytes()
    stops.write_bytes(clean.replace(b"Quay", b"Qu\xe9y"))
    assert_is_the_small_feed(read(tmp_path))
    stops.write_bytes(clean.replace("São João".encode(), "Вокзал".encode("cp1251")))
    with pytest.raises(InputError, match=r"stops\.txt, row 2: .* Save it as UTF-8"):
        read(tmp_path)


def test_a_trip_with_no_last_time_counts_and_is_warned_of(tmp_path):
    tables = small_feed()
    log = BuildLog()
    each_cell(tables, "stop_times", lambda time: time * time.endswith(":00:00"), TIMES)
    service = read(write_feed(tmp_path, tables), log=log)
    assert (service.bus_departures, service.patterns[0].minutes[-1]) == (
        2,
        pytest.approx(1913 / 300, abs=0.05),
    )
    assert "18 km/h" in log.lines()[-1]


def test_archives_however_packed(tmp_path):
    files = {
        path.name: path.read_bytes()
        for path in write_feed(tmp_path / "feed", small_feed()).iterdir()
    }
    nested = {f"a/b/{name}": data for name, data in files.items()} | {
        "__MACOSX/a/b/stop_times.txt": b"\0\5"
    }
    inner = zipped(io.BytesIO(), files).getvalue()
    for path in (
        zipped(tmp_path / "FEED.ZIP", nested),
        zipped(tmp_path / "outer.zip", {"inner.zip": inner}),
    ):
        assert_is_the_small_feed(read(path))


def test_nothing_is_unpacked_outside_the_scratch_folder(tmp_path, monkeypatch):
    files = {
        path.name: path.read_bytes()
        for path in write_feed(tmp_path / "feed", small_feed()).iterdir()
    }
    (scratch := tmp_path / "one" / "two").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    assert_is_the_small_feed(
        read(
            zipped(
                tmp_path / "feed.zip",
                files | {"../../loose.txt": "x", str(tmp_path / "loose.txt"): "x"},
            )
        )
    )
    assert list(tmp_path.rglob("loose.txt")) == []


@pytest.mark.parametrize(
    ("limit", "size"), [("unpacked bytes", 300), ("rows", 5), ("files in an archive", 2)]
)
def test_size_limits(limit, size, tmp_path, monkeypatch):
    feed = shutil.make_archive(
        tmp_path / "feed", "zip", write_feed(tmp_path / "feed", small_feed())
    )
    monkeypatch.setitem(size_limits.LIMITS, limit, size)
    with pytest.raises(InputError, match=f"feed.zip.* over {size} {limit}"):
        read(feed)


@pytest.mark.parametrize("position", [(0, 0), (54, 1), ("", "")])
def test_a_misplaced_stop_is_left_out_with_a_warning(position, tmp_path):
    tables = small_feed()
    log = BuildLog()
    tables["stops"][2][2:] = position
    service = read(write_feed(tmp_path, tables), log=log)
    assert (service.patterns[0].stop_ids, service.patterns[0].minutes[-1]) == (
        ("NA", "7"),
        pytest.approx(9),
    )
    assert any(kind == "warning" and "007" in text for kind, text in log.entries)


def test_loops_and_one_way_calls_are_kept(tmp_path):
    tables = small_feed()
    tables["stop_times"] = [
        [*tables["stop_times"][0], "pickup_type", "drop_off_type"],
        *(
            ["a", f"7:0{n}", f"7:0{n}", stop, n, *ways]
            for n, (stop, *ways) in enumerate([("NA", 0, 1), ("7", "", ""), ("NA", 1, 0)])
        ),
    ]
    (pattern,) = read(write_feed(tmp_path, tables)).patterns
    assert (pattern.stop_ids, pattern.access) == (("NA", "7", "NA"), (BOARD, BOTH, ALIGHT))


def test_feeds_with_clashing_ids_stay_apart(tmp_path):
    other = small_feed()
    each_cell(other, "stops", lambda lat: 55.01, ["stop_lat"])
    each_cell(other, "routes", lambda kind: 1700, ["route_type"])
    service = read(
        write_feed(tmp_path / "bus", small_feed()), write_feed(tmp_path / "other", other)
    )
    assert (service.bus_departures, service.routes["mode"].tolist()) == (2, ["bus", "other"])
    assert [set(service.stops.lat[list(pattern.stop_ids)]) for pattern in service.patterns] == [
        {55},
        {55.01},
    ]


def test_the_choice_of_a_weekday_counts_expanded_frequencies(tmp_path):
    """Wednesdays have one trip, but it repeats so often that most buses run on them."""
    tables = small_feed()
    tables["trips"][3][1] = "extra"
    tables["calendar"][1][3] = 0
    tables["calendar"].append(["extra", 0, 0, 1, 0, 0, 0, 0, 20260105, 20260130])
    tables["frequencies"] = [
        ["trip_id", "start_time", "end_time", "headway_secs"],
        ["c", "07:00:00", "08:00:00", 300],
    ]
    service = read(write_feed(tmp_path, tables), day=None)
    assert (service.date, service.bus_departures) == (date(2026, 1, 7), 12)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.pop("stops"), "stops.txt is missing"),
        (
            lambda t: t["stop_times"][2].__setitem__(1, "7.03"),
            "stop_times.txt, row 3: arrival_time is '7.03'",
        ),
        (lambda t: t["stops"][1].__setitem__(2, "north"), "stops.txt, row 2: stop_lat is 'north'"),
        (
            lambda t: t["stops"].append(["7", "Elsewhere", 56, 3]),
            "row 5: stop_id '7' is already in use",
        ),
        (lambda t: t["stops"][2].insert(2, "Old"), "stops.txt is not valid CSV"),
        (lambda t: t["stop_times"][1].__setitem__(4, "NaN"), "row 2: stop_sequence is 'NaN'"),
        (lambda t: t["trips"][0].__setitem__(2, "id"), "trips.txt has no column trip_id"),
        (
            lambda t: t["calendar"][1].__setitem__(2, 0),
            "no bus leaves in 07:00-09:00 on 2026-01-06.*try --date 2026-01-05",
        ),
        (lambda t: t["routes"][1].__setitem__(2, 2), "rail only"),
    ],
)
def test_faults_are_named(spoil, message, tmp_path):
    tables = small_feed()
    spoil(tables)
    with pytest.raises(InputError, match=message):
        read(write_feed(tmp_path, tables))


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "day", "departures"),
    [
        ("feeds/cdmx_frequencies_bom", "2018-06-05", 3364),
        ("feeds/atb_latin1_calendar_dates_only", "2019-01-15", 286),
        ("feeds/samtrans_nested_folder", "2017-12-05", 314),
        ("feeds/island_transit_blank_times_loops", "2009-03-17", 42),
        ("feeds/amazon_shuttle_type700_loops", "2017-08-02", 99),
        ("feeds/berlin_mixed_types_dangling_parents", "2020-12-01", 20),
        ("feeds/zug_extended_route_types", "2021-03-02", 193),
        ("cities/northern_kentucky/gtfs_tank", "2019-11-05", 147),
        ("cities/addison_county/gtfs_actr", "2016-03-03", 28),
        ("cities/porto_alegre/gtfs_eptc_larger", "2019-05-07", 1534),
        ("cities/chattanooga/gtfs_carta", "2021-05-11", 110),
    ],
)
def test_real_feeds(name, day, departures):
    assert read(SHARED / f"{name}.zip", day=date.fromisoformat(day)).bus_departures == departures


@needs_shared
def test_a_real_rail_only_day():
    with pytest.raises(InputError, match="rail only"):
        read(SHARED / "feeds" / "caltrain_deep_nested_bom.zip", day=date(2017, 8, 1))
