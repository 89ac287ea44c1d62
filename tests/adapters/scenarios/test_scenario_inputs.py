"""Nothing in a scenario's feed or layer is passed over in silence."""

import csv
import json

import geopandas as gpd
import pytest
from shapely import LineString

from gtfs_utndp import InputError
from gtfs_utndp.adapters import build_city, read_network
from gtfs_utndp.adapters.build.networks import read_timetable
from gtfs_utndp.adapters.scenarios.layer_network import LayerReader
from make_town import degrees
from samples import town_feed, write_feed

ELM_STREET = LineString([degrees(column, 4) for column in (0, 8, 16)])
RAILWAYS = {"R": ((0, 8), (20, 8)), "S": ((10, 0), (10, 16))}


def with_railways(feed, names):
    for name in names:
        feed["routes"].append(feed["routes"][1][:])
        row = dict(zip(feed["routes"][0], feed["routes"][-1], strict=True))
        feed["routes"][-1] = list(
            (row | {"route_id": name, "route_short_name": name, "route_type": 2}).values()
        )
        feed["trips"].append([name, "week", name, 0, ""])
        for number, place in enumerate(RAILWAYS[name]):
            lon, lat = degrees(*place)
            stop = {
                "stop_id": f"{name}{number}",
                "stop_name": name,
                "stop_lon": lon,
                "stop_lat": lat,
            }
            feed["stops"].append([stop.get(column, "") for column in feed["stops"][0]])
            feed["stop_times"].append(
                [name, f"07:{number}5:00", f"07:{number}5:00", f"{name}{number}", number]
            )
    return feed


@pytest.fixture(scope="module")
def railway_town(tmp_path_factory):
    return build_city(
        gtfs=write_feed(tmp_path_factory.mktemp("rail"), with_railways(town_feed(), "RS"))
    )


def trains_in(timetable):
    return sorted(timetable.routes.short_name[timetable.routes.mode == "rail"])


def test_a_bus_line_typed_as_a_tram_takes_no_railway_away(railway_town, tmp_path):
    feed = town_feed()
    feed["routes"][1][feed["routes"][0].index("route_type")] = 0
    scenario = read_timetable(railway_town, path := write_feed(tmp_path, feed), None)
    assert trains_in(scenario.timetable) == ["R", "S"]
    assert scenario.warnings == []
    assert {"R", "S"} < {line.name for line in read_network(railway_town, path).lines}


def test_a_scenario_with_one_of_the_railways_closes_the_other_with_a_warning(
    railway_town, tmp_path
):
    scenario = read_timetable(
        railway_town, write_feed(tmp_path, with_railways(town_feed(), "R")), None
    )
    assert trains_in(scenario.timetable) == ["R"]
    assert "but not S" in scenario.warnings[0]


def test_a_scenario_is_read_on_a_date_when_it_runs(town, tmp_path):
    feed = town_feed()
    header, week = feed["calendar"]
    later = dict(zip(header, week, strict=True)) | {"service_id": "later", "start_date": 20260907}
    feed["calendar"].append(list(later.values()))
    for trip in feed["trips"][1:]:
        trip[1] = "week" if trip[0] == "r4" else "later"
    path = write_feed(tmp_path, feed)
    moved = read_timetable(town, path, None)
    assert moved.date == "2026-09-07"
    assert len(moved.timetable.routes) == 4
    assert "2026-09-07" in read_network(town, path).title
    asked = read_timetable(town, path, "2026-01-05")
    assert len(asked.timetable.routes) == 1
    assert "try --date 2026-09-07" in asked.warnings[0]


def read_drawn(city, path):
    reader = LayerReader(city)
    line = next(line for line in reader.read(path, add=True).lines if line.name == "A")
    return line, " ".join(reader.warnings)


def layer_with(path, **fields):
    columns = {name: [value] for name, value in ({"line": "A"} | fields).items()}
    gpd.GeoDataFrame(columns, geometry=[ELM_STREET], crs="EPSG:4326").to_file(path)
    return path


@pytest.mark.parametrize(
    ("fields", "headways", "warning"),
    [
        ({"hw_0600": 10, "hw_1600": 12}, [10, None, 12], "no field hw_0900"),
        (
            {"headway_min": 10, "hw_0700": 10, "hw_0900": 30, "hw_1600": 15},
            [10, 30, 15],
            "hw_0700 for 06:00-09:00",
        ),
    ],
)
def test_headways_for_some_or_other_periods_are_used(day_town, tmp_path, fields, headways, warning):
    line, warnings = read_drawn(day_town, layer_with(tmp_path / "a.geojson", **fields))
    assert [service and service.headway_minutes for service in line.services] == headways
    assert warning in warnings


def test_a_window_takes_the_headway_of_its_own_hours(town, tmp_path):
    line, warnings = read_drawn(
        town, layer_with(tmp_path / "a.geojson", headway_min=10, hw_0600=20, hw_1600=10)
    )
    assert line.headway_minutes == 20
    assert "hw_0600" in warnings


def test_a_field_that_may_hold_headways_is_named(town, tmp_path):
    _, warnings = read_drawn(town, layer_with(tmp_path / "a.geojson", frequency=12))
    assert "frequency is not read" in warnings


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "suffix", ["gpkg", "shp", "geojson", "geojsonl", "fgb", "gml", "sqlite", "tab", "gdb"]
)
def test_each_format_that_the_manual_names_opens(town, tmp_path, suffix):
    assert (
        read_drawn(town, layer_with(tmp_path / f"a.{suffix}", headway_min=12))[0].headway_minutes
        == 12
    )


@pytest.mark.parametrize(
    ("separator", "encoding", "headway"), [(";", "cp1252", "7,5"), ("\t", "utf-16", "7.5")]
)
def test_a_table_of_lines_is_read_in_any_locale(town, tmp_path, separator, encoding, headway):
    long_shape = ELM_STREET.segmentize(0.00001).wkt
    rows = [
        ["Scénario"],
        [],
        ["Line", "Géométrie", "Headway (min)"],
        ["A", long_shape, headway],
        ["Source: our own"],
    ]
    with (path := tmp_path / "lines.csv").open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    assert len(long_shape) > csv.field_size_limit()
    assert read_drawn(town, path)[0].headway_minutes == 7.5


@pytest.mark.parametrize(
    "text", ['{"type": "FeatureCollection", "features": [', json.dumps({"features": 3})]
)
def test_a_broken_layer_is_named_by_its_own_path(town, tmp_path, text):
    (path := tmp_path / "broken.geojson").write_text(text)
    with pytest.raises(InputError, match=r"broken\.geojson") as refusal:
        read_network(town, path)
    assert "vsimem" not in str(refusal.value)
    assert "pyogrio_" not in str(refusal.value)
