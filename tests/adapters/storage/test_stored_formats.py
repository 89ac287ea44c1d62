"""Files as each format version stored them must keep opening.

Never remake one: add a zip for a new version.
"""

import json
import zipfile

import pytest
from timetables import trips_of

from gtfs_utndp import evaluate
from gtfs_utndp.adapters import Plan, load_city, read_network, read_result, write_city
from gtfs_utndp.adapters.cli.plan_file import read_plan
from samples import ROOT


@pytest.mark.parametrize(
    "archive", sorted((ROOT / "tests" / "stored").glob("*.zip")), ids=lambda path: path.stem
)
def test_stored_files_open_whole(archive, tmp_path):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text("utf-8"))
    city, result = read_result(tmp_path)
    assert [point.passenger_cost for point in result.front] == pytest.approx(
        [point["passenger_cost"] for point in stored["front"]], rel=1e-5
    )
    assert Plan(city, result).lines.buses.tolist() == [
        line["buses"] for line in stored["plan"]["lines"]
    ]
    assert [line.get("headways") for line in result.best.to_dict()["lines"]] == [
        line.get("headways") for line in stored["plan"]["lines"]
    ]
    write_city(city, again := tmp_path / "again.gpkg")
    assert evaluate(load_city(again).instance).to_dict() == evaluate(city.instance).to_dict()
    instance, options = read_plan(tmp_path / "plan.toml")
    assert (instance, options.keep) == (str(tmp_path / "city.gpkg"), "1")


def test_a_stored_list_of_changes_gives_its_plans_trips(tmp_path):
    stored = ROOT / "tests" / "stored"
    with zipfile.ZipFile(stored / "version6.zip") as opened:
        opened.extractall(tmp_path)
    city, result = read_result(tmp_path)
    listed = read_network(city, stored / "version6_changes.toml")
    assert trips_of(city, listed) == trips_of(city, result) != trips_of(city, city.instance.today)


@pytest.mark.parametrize("version", [1, 3, 5])
@pytest.mark.slow
def test_an_export_stores_an_older_result_with_its_own_figures(version, run):
    with zipfile.ZipFile(ROOT / "tests" / "stored" / f"version{version}.zip") as opened:
        opened.extractall("old")
    run("export old -o new")
    old, new = (read_result(folder)[1] for folder in ("old", "new"))
    assert [one.to_dict() for one in new.front] == [one.to_dict() for one in old.front]
    assert (new.best.to_dict(), new.best.model) == (old.best.to_dict(), old.best.model)
