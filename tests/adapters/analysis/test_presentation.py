"""What people see in QGIS, in plots and in the CSVs."""

import csv
import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import geopandas as gpd
import partridge
import pyogrio
import pytest

from gtfs_utndp.adapters import Plan
from samples import AWKWARD, ROOT

SYSTEM_PYTHON = "/usr/bin/python3"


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
    assert all(layer["valid"] for layer in layers.values())
    assert all(layer["colours"] > 1 for layer in layers.values() if layer["features"])
    for layer in layers.keys() & {"lines", "lines_today"}:
        lines = gpd.read_file(path, layer=layer)
        legend = [[row.line, row.colour.lower()] for row in lines.itertuples()]
        assert layers[layer]["legend"][: len(lines)] == legend
        # A line that a planner adds to a plan's layers must show too.
        more = [label for label, _ in layers[layer]["legend"][len(lines) :]]
        assert more == (["other"] if name == "network" else [])
        assert layers[layer]["labelled"]
        assert lines.lane.nunique() > 1
    graded = {
        "link_loads",
        "desire_lines",
        "zones",
        "unserved_demand",
        "accessibility",
        *(["stops"] * (name == "network")),
    }
    assert {layers[layer]["renderer"] for layer in graded & layers.keys()} == {"graduatedSymbol"}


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
