"""Layers of lines as networks. The town's streets are a grid, of 200 m blocks.

Those at y = 1000 and 1200 are one-way, and a river runs between 1800 and 2000, with bridges at x =
800 and 2400.
"""

import json
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import partridge
import pytest
import shapely
from shapely import LineString, MultiLineString, Point

from gtfs_utndp import InputError, MaxIterations, Rules, evaluate, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    Plan,
    build_city,
    load_city,
    read_network,
    read_result,
    write_city,
    write_geopackage,
    write_gtfs,
)
from gtfs_utndp.adapters.scenarios.layer_network import LayerReader
from judges import bus_blocks, notices
from samples import small_feed, write_feed

CRS = "EPSG:32631"
CORNER = np.array([500_000, 6_094_791])
ELBOW = [(30, 1380), (2380, 1430), (2430, 3170)]
MARKUP = '<b>O\'Brien</b> "=1+1"'


def sketch(clicks):
    return LineString(np.add(clicks, CORNER))


@pytest.fixture
def layer(tmp_path):
    def write(*shapes, name="lines.gpkg", crs=CRS, **fields):
        fields = {"line": ["X"] * len(shapes), "headway_min": [15] * len(shapes)} | fields
        gpd.GeoDataFrame(fields, geometry=list(shapes), crs=crs).to_file(tmp_path / name)
        return tmp_path / name

    return write


def drawn(city, network, name="X"):
    return next(one for one in Plan(city, network)._mapped.drawn if one.line.name == name)


def near(run, shape, metres):
    return LineString(run.path.points).hausdorff_distance(shape) < metres


@pytest.mark.slow
@pytest.mark.parametrize("outputs", ["town_outputs", "rivera_outputs", "day_outputs"])
def test_an_untouched_layer_scores_exactly_as_its_plan(outputs, request):
    city, result = read_result(folder := request.getfixturevalue(outputs))
    scored = evaluate(
        city.instance, read_network(city, folder / "network.gpkg"), model=result.best.model
    )
    # The layer is scored without the rules that the plan was made under.
    rules_aside = {"violations": [], "feasible": True}
    assert scored.to_dict() | rules_aside == result.best.to_dict() | rules_aside


@pytest.mark.parametrize(
    ("name", "crs"), [("a.shp", "EPSG:3857"), ("a.geojson", "EPSG:4326"), ("a.fgb", CRS)]
)
def test_todays_lines_stay_as_they_are_in_any_format(town, tmp_path, name, crs):
    lines = Plan(town, town.instance.today).lines[["line", "headway_min", "geometry"]].to_crs(crs)
    lines.rename(columns={"headway_min": "headway_mi"} if name == "a.shp" else {}).to_file(
        tmp_path / name
    )
    assert read_network(town, tmp_path / name) == town.instance.today


@pytest.mark.slow
def test_a_few_clicks_become_a_line_on_streets_with_stops(town, layer, tmp_path):
    network = read_network(town, layer(sketch(ELBOW)), add=True)
    assert [line.name for line in network.lines] == ["1", "2", "3", "4", "X"]
    streets = shapely.union_all(town.streets.geometry).buffer(8)
    for run in drawn(town, network).patterns:
        assert near(run, sketch([(0, 1400), (2400, 1400), (2400, 3200)]), 60)
        assert LineString(run.path.points).difference(streets).length < 50
        assert (
            np.diff(run.metres).max() < 720 and 15 < run.path.length / run.minutes[-1] * 0.06 < 30
        )
    write_gtfs(town, network, tmp_path / "plan.zip")
    assert notices(tmp_path / "plan.zip") == set()
    assert evaluate(town.instance, network).mean_cost < evaluate(town.instance).mean_cost


@pytest.mark.slow
def test_a_side_street_gets_stops_of_its_own(town, layer, tmp_path):
    network = read_network(town, layer(sketch([(400, 600), (3600, 600)])), add=True)
    out, back = drawn(town, network).patterns
    own = [stop_id for stop_id in out.stop_ids if stop_id.startswith("drawn-")]
    assert (
        near(out, sketch([(400, 600), (3600, 600)]), 220)
        and len(own) > 3
        and set(own) & set(back.stop_ids)
    )
    write_gtfs(town, network, tmp_path / "plan.zip")
    assert set(own) <= set(partridge.load_feed(str(tmp_path / "plan.zip")).stops.stop_id)
    assert notices(tmp_path / "plan.zip") == set() and set(own) <= set(
        Plan(town, network).stops.stop_id
    )


def test_the_way_back_goes_round_a_one_way_street(town, layer):
    out, back = drawn(town, read_network(town, layer(sketch([(400, 1000), (3600, 1000)])))).patterns
    assert [
        run.path.at(1600)[1] - CORNER[1] == pytest.approx(1000, abs=20) for run in (out, back)
    ] == [True, False]


def test_an_edited_line_keeps_its_stops_and_times_where_it_keeps_its_streets(town, layer):
    before = drawn(town, town.instance.today, "3").patterns
    start, end = before[0].path.at([0, 2400])
    network = read_network(
        town, layer(LineString([start, end, end + np.array([0, 1200])]), line=["3"]), add=True
    )
    assert [line.name for line in network.lines] == ["1", "2", "3", "4"]
    after = drawn(town, network, "3").patterns[0]
    shared = int(np.searchsorted(before[0].metres, 2300))
    assert (
        list(after.stop_ids[:shared]) == list(before[0].stop_ids[:shared])
        and after.path.length > 3400
    )
    assert after.minutes[:shared] == pytest.approx(before[0].minutes[:shared], abs=0.02)


def test_one_way_of_a_line_can_be_moved_alone(town, layer):
    out, back = (run.layer_points for run in drawn(town, town.instance.today, "3").patterns)
    bent = [
        back[0],
        back[0] + (1200, 0),
        back[0] + (1200, -1000),
        back[0] + (4000, -1000),
        back[-1],
    ]
    runs = drawn(
        town, read_network(town, layer(MultiLineString([out, bent]), line=["3"])), "3"
    ).patterns
    assert near(runs[0], LineString(out), 0.1) and near(runs[1], LineString(bent), 60)
    assert np.hypot(*(runs[1].path.points[0] - out[-1])) < 100


@pytest.mark.parametrize(
    ("shape", "directions", "km"),
    [
        (MultiLineString([sketch(ELBOW[1:][::-1]), sketch(ELBOW[:2])]), [0, 1], 4.2),
        (sketch([(0, 600), (2400, 600), (2400, 1400), (1600, 1400), (1600, 0)]), [0, 1], 5.4),
        (sketch([(800, 800), (2400, 800), (2400, 2400), (800, 2400), (800, 810)]), [2], 6.4),
        (MultiLineString([sketch(ELBOW), sketch([(30, 1380), (4000, 1400)])]), [0, 1, 0, 1], 4.2),
    ],
    ids=["pieces", "self-crossing", "loop", "branches"],
)
def test_odd_shapes_are_driven_as_drawn(town, layer, shape, directions, km):
    runs = drawn(town, read_network(town, layer(shape))).patterns
    assert [run.pattern.direction for run in runs] == directions
    assert runs[0].path.length == pytest.approx(1000 * km, rel=0.05)


@pytest.mark.parametrize(
    ("shape", "fields", "message"),
    [
        (None, {}, r"line X \(row 1\) has no shape"),
        (LineString(), {}, "has no shape"),
        (Point(CORNER), {}, "no layer of lines"),
        (
            sketch([(0, 0), (0, 90_000)]),
            {},
            "Line X cannot be driven at latitude 55.8.* 87 km from any street",
        ),
        (
            MultiLineString([sketch([(0, 0), (800, 0)]), sketch([(3000, 3200), (4000, 3200)])]),
            {},
            "parts neither join",
        ),
        (sketch(ELBOW), {"headway_min": ["often"]}, "headway_min is 'often'"),
        (sketch(ELBOW), {"headway_min": [0]}, "headway_min is '0'"),
        (sketch(ELBOW), {"locked": ["maybe"]}, "should be true or false"),
    ],
)
def test_a_row_that_cannot_be_used_is_named(town, layer, shape, fields, message):
    with pytest.raises(InputError, match=message):
        read_network(town, layer(shape, **fields))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_with_no_crs_the_lines_must_lie_on_the_city(town, layer):
    expected = read_network(town, layer(sketch(ELBOW))).lines[0].route
    for shape in (sketch(ELBOW), LineString(town.plane.degrees(np.add(ELBOW, CORNER)))):
        assert read_network(town, layer(shape, name="a.gpkg", crs=None)).lines[0].route == expected
    with pytest.raises(InputError, match="names no coordinate system"):
        read_network(town, layer(LineString(ELBOW), name="b.gpkg", crs=None))


def test_a_blank_headway_is_chosen_by_the_riders_that_it_would_serve(town, layer):
    lines = Plan(town, town.instance.today).lines.geometry.to_crs(CRS)
    path = layer(
        *lines[1:],
        lines[0],
        sketch([(0, 0), (0, 800)]),
        line=[*"2341X"],
        headway_min=[15, 20, 20, None, None],
    )
    busy, idle = (line.headway_minutes for line in read_network(town, path).lines[-2:])
    assert 10 <= busy <= 30 and idle == 60


def test_on_a_benchmark_a_sketch_follows_the_links(layer):
    city = load_city("mandl")
    path = layer(LineString(city.centres[list(city.instance.numbers([1, 6]))]), crs=city.about.crs)
    assert city.instance.label(read_network(city, path).lines[0].route) == "1-2-3-6"


@pytest.mark.slow
def test_a_planned_windows_layer_can_have_one_headway_edited(town, town_result, tmp_path):
    write_geopackage(town, town_result, tmp_path / "plan.gpkg")
    lines = gpd.read_file(tmp_path / "plan.gpkg", layer="lines")
    place = next(
        place for place, line in enumerate(town_result.best.network.lines) if line.services
    )
    lines.loc[place, "headway_min"] = 7.5
    lines.to_file(tmp_path / "edited.gpkg")
    edited = evaluate(town.instance, read_network(town, tmp_path / "edited.gpkg"))
    before, after = (list(scored.network.lines) for scored in (town_result.best, edited))
    assert after.pop(place).headway_minutes == 7.5 != before.pop(place).headway_minutes
    assert [line.services for line in after] == [line.services for line in before]
    write_gtfs(town, edited, tmp_path / "plan.zip", FeedSettings(timetable=True, periods="today"))
    assert notices(tmp_path / "plan.zip") == set()


@pytest.mark.slow
def test_a_locked_line_keeps_its_streets_while_the_rest_is_planned(town, layer):
    poor = sketch([(0, 0), (0, 1600), (400, 1600), (400, 0)])
    for locked in (True, False):
        start = read_network(town, layer(poor, locked=[locked]), add=True)
        best = solve(
            town.instance, Rules(fleet=14), start=start, stop=MaxIterations(1500), workers=1
        ).best
        kept = [line for line in best.network.lines if line.is_sketched]
        assert [line.streets for line in kept] == [
            town.instance.bind(start).lines[-1].streets
        ] * locked
        assert best.feasible


@pytest.mark.slow
def test_a_days_layer_is_edited_period_by_period(day_town, layer, tmp_path):
    write_geopackage(day_town, day_town.instance.today, tmp_path / "today.gpkg")
    lines = gpd.read_file(tmp_path / "today.gpkg", layer="lines").to_crs(CRS)
    lines.loc[0, "hw_0900"] = 30
    lines.loc[1, "headway_min"] = 10
    lines.loc[2, "geometry"] = sketch([(400, 1000), (3600, 1000)])
    lines.loc[2, "locked"] = True
    lines.to_file(tmp_path / "edited.geojson")
    network = read_network(day_town, tmp_path / "edited.geojson")
    figures = evaluate(day_town.instance, network).to_dict()["lines"]
    assert [line["headways"] for line in figures] == [[15, 30, 15], [10] * 3, [20] * 3, [20] * 3]
    assert [line["unchanged"] for line in figures] == [False, False, False, True]
    best = solve(
        day_town.instance, Rules(hours=150), start=network, stop=MaxIterations(500), workers=2
    ).best
    write_gtfs(day_town, best, tmp_path / "plan.zip")
    assert [line.name for line in best.network.lines if line.is_sketched] == ["3"]
    assert bus_blocks(tmp_path / "plan.zip") == (best.fleet, [])


@pytest.mark.slow
def test_the_commands_take_a_layer_and_leave_it_alone(town, run, layer, tmp_path):
    write_city(town, "city.gpkg")
    content = (path := layer(sketch(ELBOW), line=[MARKUP], name="my lines.geojson")).read_bytes()
    scored = run(f"evaluate city.gpkg '{path}' --add -o scored --json")
    assert scored["check"]["gain_percent"] > 0 and scored["plan"]["lines_new"] == 1
    assert MARKUP in partridge.load_feed("scored/gtfs.zip").routes.route_short_name.tolist()
    assert "<b>O" not in Path("scored/report.html").read_text("utf-8")
    assert (
        run("evaluate city.gpkg scored/network.gpkg --json")["passenger_cost"]
        == scored["plan"]["passenger_cost"]
    )
    assert run("export scored -o again --json")["plan"] == scored["plan"]
    assert run(f"export '{path}' --add --city city.gpkg -o feed --json")["plan"] == scored["plan"]
    assert "is an input" in run("evaluate city.gpkg scored/network.gpkg -o scored", 2)
    assert "Wrote" in run(f"solve city.gpkg --start '{path}' --add --iterations 300 -o plan")

    compared = run(
        f"compare city.gpkg '{path}' 'scored/network.gpkg|layername=lines_today' data/town/gtfs "
        "--add -o all --json"
    )
    assert [one["name"] for one in compared["scenarios"]] == [
        "today",
        "my lines",
        "lines_today",
        "gtfs",
    ]
    gains = [one["check"]["gain_percent"] for one in compared["scenarios"]]
    assert gains == pytest.approx([0, scored["check"]["gain_percent"], 0, 0], abs=0.01)
    page = Path("all/comparison.html").read_text("utf-8")
    assert len(re.findall("<svg [^>]*the lines, coloured by how often", page)) == 4
    assert path.read_bytes() == content


def test_where_a_sketch_cannot_be_driven_is_written_as_a_point(town, run, layer):
    write_city(town, "city.gpkg")
    path = layer(sketch(ELBOW), sketch([(0, 0), (-1500, 0)]), line=["good", "bad"])
    assert re.search(
        "Line bad cannot be driven .* near Alder", run(f"evaluate city.gpkg {path} -o out", 2)
    )
    (place,) = json.loads(Path("out/undrivable.geojson").read_text())["features"]
    assert town.plane.metres(np.array(place["geometry"]["coordinates"]))[
        0
    ] - CORNER == pytest.approx([-1500, 0], abs=1)


def test_a_line_with_no_way_back_runs_one_way(tmp_path, layer):
    """With no roads, the feed's one line is the only street.

    Two of its stops are abreast of each other.
    """
    feed = small_feed()
    feed["stops"].append(["twin", "Mill yard", 55, 3.01])
    feed["stop_times"] += [
        [trip, f"0{hour}:04:00", f"0{hour}:04:00", "twin", 3]
        for trip, hour in zip("abc", "789", strict=True)
    ]
    city = build_city(gtfs=write_feed(tmp_path / "feed", feed))
    reader = LayerReader(city)
    (line,) = reader.read(layer(LineString([(3, 55), (3.03, 55)]), crs="EPSG:4326")).lines
    assert [run.stop_ids[-1] for run in city.street_router.patterns_of(line)] == ["7"]
    assert reader.warnings[0].startswith(
        "Line X runs one way only. It cannot be driven back at latitude 55.0"
    )


def test_a_table_of_wkt_may_have_empty_rows(town, tmp_path):
    text = f'line,headway_min,WKT\n007,7.5,"{sketch(ELBOW)}"\n,,\n  \n'
    (path := tmp_path / "lines.csv").write_text(text)
    assert [(line.name, line.headway_minutes) for line in read_network(town, path).lines] == [
        ("007", 7.5)
    ]
    path.write_text(text.replace(",,", "\0"))
    with pytest.raises(InputError, match="not a text file"):
        read_network(town, path)
