"""What a folder of outputs holds, what it may replace, and when it no longer fits its city."""

import json
import sqlite3
import zipfile
from contextlib import closing

import pytest

from gtfs_utndp import InputError, MaxIterations, Model, Rules, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    build_city,
    load_city,
    read_result,
    write_city,
    write_gtfs,
    write_outputs,
)
from gtfs_utndp.adapters.build import sources
from gtfs_utndp.adapters.readers.osm.ways import read_osm
from samples import ROOT, TOWN_FILES

QUICK = "--iterations 300 --workers 1"


@pytest.mark.parametrize(
    "name", ["zones.csv", "lines.csv", "routes.txt", "gtfs.zip", "report.html", "network.gpkg"]
)
def test_a_users_file_with_an_outputs_name_is_never_replaced(name, run, town, tmp_path):
    write_city(town, tmp_path / "study" / "city.gpkg")
    mine = tmp_path / "study" / name
    if name == "gtfs.zip":
        with zipfile.ZipFile(mine, "w") as feed:
            feed.writestr("feed_info.txt", "feed_version\n2026 plan\n")
    elif name == "network.gpkg":
        town.nodes.frame("node_id").to_sql("lines", database := sqlite3.connect(mine))
        database.close()
    else:
        mine.write_text("zone_id,population,lon,lat\n1,20,3,55\n")
    before = mine.read_bytes()
    assert f"{name} was not written by gtfs-utndp" in run(
        f"solve study/city.gpkg {QUICK} -o study", 2
    )
    assert mine.read_bytes() == before and not (tmp_path / "study" / "result.json").exists()


def test_a_single_output_replaces_only_its_own_kind_or_an_empty_file(town, tmp_path):
    (path := tmp_path / "feed.zip").touch()
    for _ in range(2):
        write_gtfs(town, town.instance.today, path)
    path.write_text("mine")
    with pytest.raises(InputError, match="was not written by"):
        write_gtfs(town, town.instance.today, path)


def test_a_folder_that_the_first_release_wrote_can_be_solved_into_again(run, tmp_path):
    with zipfile.ZipFile(ROOT / "tests" / "stored" / "outputs" / "version1.zip") as stored:
        stored.extractall(tmp_path / "out")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    run(f"solve out/city.gpkg {QUICK} --fleet 13 -o out")
    assert [
        name
        for name, content in before.items()
        if (tmp_path / "out" / name).read_bytes() == content
    ] == ["city.gpkg"]


def test_a_city_built_from_one_file_is_saved_with_its_plan(town, monkeypatch, tmp_path):
    """The roads come from a download, so the zones are the only file."""
    roads = lambda place, *others: read_osm(TOWN_FILES["osm"], *others)  # noqa: E731
    monkeypatch.setattr(sources, "download_place", roads)
    city = build_city(
        place="Doggerton", zones=TOWN_FILES["zones"], gravity=["population", "jobs"], trips=900
    )
    write_outputs(
        city, solve(city.instance, Rules(fleet=14), stop=MaxIterations(300), workers=1), tmp_path
    )
    assert (
        read_result(tmp_path)[0].instance.node_ids
        == load_city(tmp_path / "city.gpkg").instance.node_ids
    )


@pytest.mark.parametrize("from_first_release", [False, True])
def test_export_refuses_a_city_whose_turns_were_edited(
    from_first_release, run, town, town_result, tmp_path
):
    write_outputs(town, town_result, folder := tmp_path / "out")
    content = json.loads((folder / "result.json").read_text("utf-8"))
    if from_first_release:
        content["instance"].pop("rules_fingerprint", None)
        (folder / "result.json").write_text(json.dumps(content))
    turn = next(line["nodes"][:3] for line in content["plan"]["lines"] if not line["as_today"])
    with closing(sqlite3.connect(folder / "city.gpkg")) as database, database:
        database.execute(
            "INSERT INTO banned_turns (from_node, via_node, to_node) VALUES (?, ?, ?)", turn
        )
    assert "banned turns" in run("export out -o again", 2)


def test_export_can_turn_the_timetable_off(run, tmp_path):
    run("solve mandl --lines 6 --fleet 95 --iterations 2000 --workers 1 --timetable -o a")
    run("export a -o b")
    run("export a --no-timetable -o c")
    with_headways = [
        "frequencies.txt" in zipfile.ZipFile(tmp_path / name / "gtfs.zip").namelist()
        for name in "abc"
    ]
    assert with_headways == [False, False, True]


@pytest.mark.slow
def test_write_outputs_leaves_a_plan_file_that_repeats_the_run(run, town, tmp_path):
    rules = Rules(
        fleet=(11, 12),
        keep=("2",),
        must_serve=("7",),
        headways_minutes=(7.5, 10, 15, 20, 30),
        max_run_minutes=25,
    )
    model = Model.default(town.instance, layover_minutes=1.5, transfer_minutes=4)
    result = solve(town.instance, rules, model=model, stop=MaxIterations(400), seed=3, workers=2)
    write_outputs(
        town,
        result,
        tmp_path / "a",
        feed=FeedSettings(timetable=True, periods=[("06:00-10:00", 1)]),
    )
    assert run("plan a/plan.toml -o b --json")["plan"]["lines"] == result.best.to_dict()["lines"]
    assert "frequencies.txt" not in zipfile.ZipFile(tmp_path / "b" / "gtfs.zip").namelist()
