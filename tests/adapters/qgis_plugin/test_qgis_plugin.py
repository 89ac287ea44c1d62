"""The plugin's zip, and the plugin in real QGIS."""

import ast
import configparser
import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile
from io import StringIO
from pathlib import Path
from types import ModuleType

import numpy as np
import partridge
import pytest

from gtfs_utndp.adapters import Plan, load_city, write_city
from judges import notices
from qgis_launch import CAN_RUN_QGIS, QGIS, desktop_environment, in_qgis
from samples import TOWN, TOWN_FILES

CORNER = np.array([500_000, 6_094_791])
MARKUP = '<b>O\'Brien</b> "x"'


def test_the_zip_has_the_repositorys_layout_and_every_flag(run):
    run("qgis-plugin -o plugin.zip")
    with zipfile.ZipFile("plugin.zip") as archive:
        (folder,) = {name.split("/")[0] for name in archive.namelist()}
        files = {name.removeprefix(f"{folder}/"): archive.read(name) for name in archive.namelist()}
    assert folder.isidentifier() and {"__init__.py", "LICENSE", "icon.svg"} <= files.keys()
    assert [
        name for name in files if "metadata.txt" in name or "__pycache__" in name or "/." in name
    ] == ["metadata.txt"]
    (metadata := configparser.ConfigParser()).read_string(files["metadata.txt"].decode())
    needed = "name qgisMinimumVersion description about version author email repository"
    assert all(metadata["general"][key] for key in needed.split())
    for name in (name for name in files if name.endswith(".py") and "/" not in name):
        ast.parse(files[name], feature_version=(3, 9))
    for command, options in json.loads(files["forms.json"]).items():
        shown = run(f"{command} --help")
        assert options and all(
            "--" + option["name"].replace("_", "-") in shown for option in options
        )
    assert "must end in .zip" in run("qgis-plugin -o plugin", 2)


@pytest.mark.slow
def test_bandit_finds_only_what_the_plugin_repository_lets_an_author_waive(run):
    run("qgis-plugin -o plugin.zip")
    shutil.unpack_archive("plugin.zip", "unpacked")
    scan = [
        sys.executable,
        "-m",
        "bandit",
        "--quiet",
        "--recursive",
        "--format",
        "json",
        "unpacked",
    ]
    report = json.loads(subprocess.run(scan, capture_output=True, text=True).stdout)
    # The repository does not check B404 at all. docs/qgis.md lists the others.
    waived = {"B101", "B311", "B403", "B404", "B405", "B603"}
    assert {finding["test_id"] for finding in report["results"]} == waived


@pytest.mark.parametrize(
    ("module", "name"),
    [("AlgorithmDialog", "AlgorithmDialog"), ("algorithm_widget", "AlgorithmWidget")],
)
def test_the_form_builds_on_processings_own_under_either_name(module, name, monkeypatch):
    form = type(name, (), {})
    for module_name in ("processing", "processing.gui", f"processing.gui.{module}"):
        monkeypatch.setitem(sys.modules, module_name, stand_in := ModuleType(module_name))
    setattr(stand_in, name, form)
    names = runpy.run_module("gtfs_utndp.adapters.qgis_plugin.stoppable_form")
    assert issubclass(names["StoppableForm"], form)


def test_the_panels_process_answers_each_line(run, town, monkeypatch):
    write_city(town, "city.gpkg")
    asked = [
        {"copy": {"layer": None, "to": "s.gpkg"}},
        *({"score": {"layer": one, "scenario": "s"}} for one in ("s.gpkg", "no.gpkg")),
        {"reach": {"scenario": "s"}},
    ]
    monkeypatch.setattr("sys.stdin", StringIO("\n".join(map(json.dumps, asked))))
    copied, scored, refused, reach = map(json.loads, run("serve-panel city.gpkg").splitlines())
    assert copied == {"copied": "s.gpkg"} and "no.gpkg" in refused["error"]
    assert scored["rows"] and all(today == first == now for _, today, first, now in scored["rows"])
    city = load_city("city.gpkg")
    assert reach["rows"] == [
        [f"Jobs within {one['minutes']} min", *[round(one["today"])] * 3]
        for one in Plan(city, city.instance.today).check["reach"]
    ]


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    if not CAN_RUN_QGIS:
        pytest.skip("QGIS or Xvfb is not installed (Debian: qgis, python3-qgis, xvfb and xauth)")
    folder = tmp_path_factory.mktemp("São João's")
    shutil.make_archive(shutil.copytree(TOWN, folder / "town") / "gtfs", "zip", TOWN / "gtfs")
    seen = in_qgis(
        "walk_through",
        folder,
        town={key: f"town/{path.name}" for key, path in TOWN_FILES.items()}
        | {"gtfs": "town/gtfs.zip"},
        crs="EPSG:32631",
        clicks=np.add(CORNER, [(30, 580), (2380, 630), (2430, 2780), (3970, 2830)]).tolist(),
        far_away=np.add(CORNER, [(30, 580), (2380, 630), (2400, -600)]).tolist(),
        awkward_name=MARKUP,
    )
    assert seen["python"].startswith(os.environ.get("QGIS_PYTHON", "3."))
    return folder, seen


@pytest.mark.slow
def test_results_load_styled_and_cancel_keeps_the_plan(walked):
    folder, seen = walked
    plans = ["Plan: scored", "Plan: plan", "Plan: cancelled"]
    assert list(seen["groups"]) == [*plans, "Review: review", "City: town"]
    review = seen["groups"]["Review: review"]
    assert len(review) == 9 and review["Frequency"] == review["Line figures"] == "graduatedSymbol"
    assert "Service standards" in Path(seen["review"][0]["REPORT"]).read_text("utf-8")
    assert seen["groups"]["Plan: plan"]["Lines of plan"] == "categorizedSymbol"
    assert seen["groups"]["Plan: plan"]["Accessibility"] == "graduatedSymbol"
    assert seen["groups"]["Plan: plan"]["Paratransit area"] == "categorizedSymbol"
    assert seen["by_frequency"][:2] == ["Every 10 minutes or better", "Every 15 minutes"]
    assert json.loads((folder / "cancelled" / "result.json").read_text("utf-8"))["interrupted"]
    results, log = seen["cancelled"]
    assert "Execution completed" in log and "failed" not in log and Path(results["FEED"]).exists()
    assert (
        Path(seen["plan"][0]["REPORT"]).exists() and seen["report"] == seen["compare"][0]["REPORT"]
    )


@pytest.mark.slow
def test_a_saved_edit_is_scored_and_exported(walked):
    folder, seen = walked
    plan, scored = (
        json.loads((folder / one / "result.json").read_text("utf-8"))["plan"]
        for one in ("plan", "scored")
    )
    for shown, figures in ((seen["copied"], plan), (seen["edited"], scored)):
        assert next(iter(shown["rows"].values()))[1] == f"{figures['mean_cost']:.2f}"
    assert {cells[3] for cells in seen["copied"]["rows"].values()} == {"0"} and plan[
        "mean_cost"
    ] != scored["mean_cost"]
    assert all(
        word in " ".join(seen["edited"]["rows"]).lower()
        for word in ("minutes", "ride", "buses", "cost", "jobs within 45 min")
    )
    assert notices(folder / "feed.zip") == set()
    assert len(partridge.load_feed(str(folder / "feed.zip")).routes) == len(plan["lines"])


@pytest.mark.slow
def test_a_plans_changes_are_ticked_shown_and_scored(walked):
    folder, seen = walked
    ticks = [is_ticked for _, is_ticked in seen["part"]["changes"]]
    saved = tomllib.loads((folder / "plan" / "changes.toml").read_text("utf-8"))["change"]
    assert all(is_ticked for _, is_ticked in seen["all"]["changes"])
    assert ticks == [one["accept"] for one in saved] == [False] + [True] * (len(saved) - 1)
    assert seen["part"]["rows"]["Riders"] != seen["all"]["rows"]["Riders"]
    reason, vertices = seen["chosen"]
    assert "platform hour" in reason and vertices > 0
    assert "Rejected" in (folder / "part" / "report.html").read_text("utf-8")
    assert seen["both"] == "Choose either lines or a list of changes."


@pytest.mark.slow
def test_a_saved_question_is_answered(walked):
    _, seen = walked
    assert seen["empty"]["changes"] == [] and seen["empty"]["rows"]["Peak buses"][2] == "0"
    assert seen["question"]["changes"] == [["1. Drop line 4", True]]
    assert seen["question"]["rows"]["Peak buses"][2] == "-2"


@pytest.mark.slow
def test_errors_are_our_own_messages(walked):
    _, seen = walked
    assert seen["undrivable"]["places"] == 1 and not seen["undrivable"]["rows"]
    assert seen["refused"].startswith("Scenario 1: Line ") and "cannot be driven" in seen["refused"]
    assert seen["awkward"]["notes"].startswith(f"Line {MARKUP} cannot be driven")


@pytest.mark.slow
def test_it_runs_in_a_model_and_from_qgis_process(walked):
    folder, seen = walked
    assert notices(seen["model"]) == set()
    environment = desktop_environment(folder) | {"QT_QPA_PLATFORM": "offscreen"}
    lines = [
        f"--LAYER={folder}/scenario-1.gpkg|layername=lines",
        f"--CITY={folder}/town.gpkg",
        "--TIMETABLE=true",
    ]
    # Debian's wrapper passes the program a flag that it refuses.
    program = shutil.which(f"{QGIS}_process.bin") or f"{QGIS}_process"
    for arguments in (
        ["plugins", "enable", "gtfs_utndp_qgis"],
        ["run", "gtfs_utndp:export", *lines, f"--OUTPUT={folder}/batch.zip"],
    ):
        ended = subprocess.run(
            [program, *arguments], env=environment, capture_output=True, text=True
        )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert (
        notices(folder / "batch.zip") == set()
        and partridge.load_feed(str(folder / "batch.zip")).frequencies.empty
    )
