"""What goes wrong on Windows, as far as it can be made to happen anywhere."""

import os
import stat
from pathlib import Path

import geopandas as gpd
import pytest

from gtfs_utndp.adapters import build_city, load_city, write_city
from gtfs_utndp.adapters.common.staging import staged
from samples import TOWN_FILES

SOLVE = "solve mandl --lines 6 --fleet 95 --iterations 2000 --workers 1 -o out"


@pytest.mark.parametrize("name", ["Plans!/city.gpkg", "city;2.gpkg", "50% #1/city.gpkg"])
def test_marks_in_a_geopackages_path(town, name, tmp_path):
    write_city(town, tmp_path / name)
    assert load_city(tmp_path / name).figures() == town.figures()
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / name]


def test_marks_in_a_shapefiles_path(town, tmp_path):
    gpd.read_file(TOWN_FILES["zones"]).to_file(tmp_path / "zones.shp")
    (folder := tmp_path / "new!").mkdir()
    for part in list(tmp_path.glob("zones.*")):
        part.rename(folder / f"a;b{part.suffix}")
    assert build_city(**TOWN_FILES | {"zones": folder / "a;b.shp"}).figures() == pytest.approx(
        town.figures()
    )


@pytest.mark.skipif(os.name == "nt", reason="on Windows this path would name a server")
def test_a_path_that_starts_as_a_network_shares_does(town, tmp_path):
    write_city(town, path := f"/{tmp_path}/city.gpkg")
    assert load_city(path).figures() == town.figures()


def test_an_output_that_is_open_elsewhere_leaves_the_folder_whole_and_the_plan_safe(
    run, tmp_path, monkeypatch
):
    run(SOLVE)
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    rename = Path.replace

    def as_on_windows(source, target):
        if Path("out/network.gpkg") in (source, target):
            raise PermissionError(13, "The file is in use")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("platformdirs.user_data_path", lambda _: tmp_path / "user")
    message = run(f"{SOLVE} --seed 2", 2)
    assert "network.gpkg cannot be replaced" in message and "not-yet-saved-1" in message
    kept = tmp_path / "out" / "not-yet-saved-1"
    assert {
        path.name: path.read_bytes() for path in (tmp_path / "out").iterdir() if path != kept
    } == before
    assert {path.name for path in kept.iterdir()} == before.keys() and b"seed = 2" in (
        kept / "plan.toml"
    ).read_bytes()


def test_outputs_are_not_drafted_in_a_private_folder(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with staged([tmp_path / "routes.txt"]) as (draft,):
        draft.touch()
        assert {stat.S_IMODE(folder.stat().st_mode) for folder in draft.parents[:2]} == {
            stat.S_IMODE(usual.stat().st_mode)
        }


def test_the_report_asks_for_tiles_only_from_a_server_that_the_user_names(
    run, town, town_outputs, tmp_path
):
    assert "tile.openstreetmap" not in (report := (town_outputs / "report.html").read_text("utf-8"))
    assert 'id="show-basemap"' not in report
    run(
        f"export {town_outputs.as_posix()} --tiles "
        f"'https://tiles.example.org/{{z}}/{{x}}/{{y}}.png' -o out"
    )
    assert "tiles.example.org" in (report := (tmp_path / "out" / "report.html").read_text("utf-8"))
    assert 'id="show-basemap"' in report and "{z}" in run(
        f"export {town_outputs.as_posix()} --tiles osm -o out", 2
    )
