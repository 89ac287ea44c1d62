"""What people see: QGIS, the report in a browser, plots and the CSVs."""

import csv
import json
import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from itertools import combinations

import geopandas as gpd
import partridge
import pyogrio
import pytest

from gtfs_utndp import MaxIterations, Rules, solve
from gtfs_utndp.adapters import Plan, build_city, write_outputs
from judges import day_counts, departures_of
from samples import ROOT, TOWN_FILES, town_feed, write_feed

SYSTEM_PYTHON = "/usr/bin/python3"
AWKWARD = [
    "<script>window.ran=1</script><img src=x onerror='window.ran=1'>",
    "=SUM(A1)",
    'O\'Brien, "Main"',
    "北京站",
]


@pytest.fixture(scope="module")
def awkward_outputs(tmp_path_factory):
    """Every line, and every stop, has an awkward name."""
    folder = tmp_path_factory.mktemp("awkward")
    feed = town_feed()
    for number, row in [*enumerate(feed["stops"][1:]), *enumerate(feed["routes"][1:])]:
        row[1] = AWKWARD[number % 4]
    city = build_city(**TOWN_FILES | {"gtfs": write_feed(folder / "feed", feed)})
    write_outputs(
        city,
        solve(city.instance, Rules(max_changes=2, fleet=12), stop=MaxIterations(2000), workers=1),
        folder / "out",
    )
    return folder / "out"


def in_qgis(path, picture):
    found = (
        os.path.exists(SYSTEM_PYTHON)
        and subprocess.run([SYSTEM_PYTHON, "-c", "import qgis"], capture_output=True).returncode
        == 0
    )
    if not found:
        pytest.skip("QGIS is not installed for the system's Python (Debian: python3-qgis)")
    names = [name for name, kind in pyogrio.list_layers(path) if kind]
    command = [
        SYSTEM_PYTHON,
        ROOT / "tests" / "qgis_render.py",
        shutil.copy(path, picture.parent),
        picture,
        *names,
    ]
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(picture.parent), "LANG": "C.UTF-8"}
    return json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )


@pytest.mark.parametrize(
    ("outputs", "name"),
    [("rivera_outputs", "network"), ("awkward_outputs", "network"), ("awkward_outputs", "city")],
)
@pytest.mark.slow
def test_every_layer_is_valid_styled_and_drawn_in_qgis(outputs, name, request, tmp_path):
    path = request.getfixturevalue(outputs) / f"{name}.gpkg"
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
    layers = in_qgis(path, tmp_path / "map.png")
    assert all(
        layer["valid"] and (layer["colours"] > 1 or not layer["features"])
        for layer in layers.values()
    )
    for layer in layers.keys() & {"lines", "lines_today"}:
        lines = gpd.read_file(path, layer=layer)
        assert layers[layer]["legend"][: len(lines)] == [
            [row.line, row.colour.lower()] for row in lines.itertuples()
        ]
        # A line that the planner adds must show too.
        assert layers[layer]["legend"][-1][0] == "other" or layer == "lines_today"
        assert layers[layer]["labelled"]
        # The town's plan need not have two lines on one street.
        assert lines.lane.nunique() > 1 or (outputs, layer) == ("awkward_outputs", "lines")
    graded = {
        "link_loads",
        "desire_lines",
        "zones",
        "unserved_demand",
        *(["stops"] * (name == "network")),
    }
    assert {layers[layer]["renderer"] for layer in graded & layers.keys()} == {"graduatedSymbol"}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def open_report(browser):
    page = browser.new_page(offline=True)
    trouble = []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request", lambda request: request.url.startswith("http") and trouble.append(request.url)
    )
    yield lambda folder: page.goto((folder / "report.html").as_uri()) and page
    page.close()
    assert trouble == []


@pytest.mark.slow
def test_a_days_report_charts_its_buses_and_prints_the_feeds_timetables(day_outputs, open_report):
    page = open_report(day_outputs)
    feed = partridge.load_feed(str(day_outputs / "gtfs.zip"))
    assert (
        page.locator("#periods tbody tr").count() == 3
        and page.locator("#in-service canvas").count() == 1
    )
    assert (
        page.evaluate("Math.max(...data.inService[''][2])") == day_counts(day_outputs / "gtfs.zip")[1]
    )
    route = feed.routes.set_index("route_short_name").route_id[page.input_value("#timetable-line")]
    runs = departures_of(day_outputs / "gtfs.zip").sort_values(["direction_id", "start"])
    times = [
        f"{start // 3600:02}:{start // 60 % 60:02}"
        for start in runs.start[runs.route_id == route].tolist()
    ]
    assert page.locator("#sheets td:first-child").all_inner_texts() == times
    page.evaluate("window.print = () => {}")
    page.click("#print-timetables")
    page.emulate_media(media="print")
    assert page.locator("#sheets tbody tr").count() == len(feed.trips)
    assert page.is_visible("#sheets") and not page.is_visible("#map")


@pytest.mark.slow
@pytest.mark.parametrize("outputs", ["town_outputs", "rivera_outputs"])
def test_the_report_works_offline(outputs, request, open_report):
    page = open_report(request.getfixturevalue(outputs))
    assert "buses" in page.inner_text(".answer")
    assert page.locator("#front canvas").count() == (outputs == "rivera_outputs")
    zoom = page.evaluate("map.getZoom()")
    centre = page.evaluate("map.getCenter().lng")
    page.click("#map .leaflet-control-zoom-in")
    page.locator("#map").drag_to(
        page.locator("#map"),
        source_position={"x": 300, "y": 300},
        target_position={"x": 450, "y": 300},
    )
    assert page.evaluate("map.getZoom()") > zoom and page.evaluate("map.getCenter().lng") != centre
    page.select_option("#line", index=1)
    assert page.locator("#profile canvas").count() == 2
    page.locator("#lines button").nth(1).click()
    assert page.input_value("#line") == page.locator("#lines button").nth(1).inner_text()
    before = page.evaluate("Object.keys(map._layers).length")
    page.check("#show-stops")
    assert page.evaluate("Object.keys(map._layers).length") > before + 20


@pytest.mark.slow
def test_the_report_shows_names_as_typed(awkward_outputs, open_report):
    page = open_report(awkward_outputs)
    page.check("#show-zones")
    page.check("#show-lost")
    page.check("#show-stops")
    page.evaluate(
        "map.eachLayer((layer) => layer.getTooltip() && layer.openTooltip(map.getCenter()))"
    )
    for name in AWKWARD:
        page.select_option("#line", value=name)
        assert page.text_content("#profile-title").startswith(name)
        assert name in page.text_content("#lines") and name in page.text_content(
            "#map .leaflet-tooltip-pane"
        )
    assert page.evaluate("window.ran") is None


def test_names_reach_the_feed_and_the_map_unchanged_and_are_no_formulas_in_csv(awkward_outputs):
    assert set(partridge.load_feed(str(awkward_outputs / "gtfs.zip")).stops.stop_name) >= set(
        AWKWARD
    )
    assert set(gpd.read_file(awkward_outputs / "network.gpkg", layer="stops")["name"]) >= set(
        AWKWARD
    )
    with (awkward_outputs / "lines.csv").open(encoding="utf-8-sig") as file:
        assert {row["line"] for row in csv.DictReader(file)} >= {"'=SUM(A1)", *AWKWARD} - {
            "=SUM(A1)"
        }


def test_layers_plots_and_notebook_summary(town, town_result):
    plan = Plan(town, town_result)
    best = town_result.best
    assert plan.lines.crs == "EPSG:4326" and plan.lines.buses.sum() == pytest.approx(
        best.fleet, abs=1
    )
    assert plan.stops.boardings_per_hour.sum() == pytest.approx(best.transfer_penalty / 5, rel=1e-4)
    minutes = [
        town.instance.link_minutes[town.instance.numbers(hop)]
        for hop in zip(plan.link_loads.from_node, plan.link_loads.to_node, strict=True)
    ]
    assert plan.link_loads.passengers_per_hour @ minutes == pytest.approx(best.in_vehicle, rel=0.02)
    assert len(plan.plot().lines) == 2 * len(best.network.lines)
    assert [line.get_label() for line in plan.plot("front").lines] == ["front", "plan", "today"]
    assert (
        f"{best.passenger_cost:,.0f}" in town_result._repr_html_()
        and "stops lose" in plan._repr_html_()
    )


@pytest.mark.slow
def test_the_report_opens_with_three_sentences_two_maps_and_the_changes(
    town, town_result, town_outputs, open_report
):
    page = open_report(town_outputs)
    assert page.locator(".answer p").count() == 3 and "From door to door" in page.inner_text(
        ".answer p"
    )
    assert not re.search(r"\d\.\d{3}", page.inner_text("main"))
    page.evaluate("views[1].map.setView([55.01, 3.02], 15, { animate: false })")
    assert page.evaluate("[map.getZoom(), map.getCenter().lng.toFixed(3)]") == [15, "3.020"]
    lines = town_result.best.network.lines
    names = {line.name for line in town.instance.today.lines}
    changed = {line.name for line in lines if not line.timetabled} | names - {
        line.name for line in lines
    }
    assert {
        button.get_attribute("data-line") for button in page.locator("#changes button").all()
    } == changed
    drawn = page.evaluate("data.plan.map((line) => line.colour)")
    for (one, colour), (other, other_colour) in combinations(zip(lines, drawn, strict=True), 2):
        assert colour != other_colour or not set(one.route) & set(other.route)
    weights = page.evaluate("views[0].layer.getLayers().map((line) => line.options.weight)")
    assert weights == sorted(weights, reverse=True) and weights[0] > weights[-1]


@pytest.mark.slow
def test_the_report_shows_the_fit_the_riders_and_what_holds(
    counted_town, counted_result, tmp_path, open_report
):
    write_outputs(counted_town, counted_result, tmp_path)
    page = open_report(tmp_path)
    assert page.locator(".fit circle").count() == len(counted_town.line_fit) + len(
        counted_town.node_fit
    )
    assert (
        page.locator("#misses.leaflet-container").count()
        == page.locator("#coverage canvas").count()
        == 1
    )
    assert all(
        "every matrix" in kind for kind in page.locator("#changes .kind").all_inner_texts() or [""]
    )
    assert "Riders change by +" in page.inner_text("main")
