"""A search is never lost, and a folder holds one plan."""

import errno
import json
import os
import shlex
import shutil
import signal
from pathlib import Path

import pytest

import gtfs_utndp
from feed_text import files_of
from gtfs_utndp.adapters import read_result, write_city, write_gtfs
from gtfs_utndp.adapters.cli import delivery
from gtfs_utndp.adapters.common.staging import staged
from gtfs_utndp.adapters.outputs import output_folder

SOLVE = "solve mandl --lines 6 --fleet 95 --iterations 2000 --workers 1 -o out"
RANGE = "solve city.gpkg --hours 90%-100% --iterations 150 --workers 1 -o out"
INTERRUPTED = 130


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def fill_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("mishap", "code", "cause"),
    [
        (fill_disk, 2, os.strerror(errno.ENOSPC)),
        (lambda *_: signal.raise_signal(signal.SIGINT), INTERRUPTED, "interrupted"),
        (lambda *_: signal.raise_signal(signal.SIGTERM), INTERRUPTED, "interrupted"),
    ],
    ids=["full disk", "ctrl-c", "sigterm"],
)
def test_export_finishes_what_writing_could_not(mishap, code, cause, run, monkeypatch):
    run(f"{SOLVE} --seed 2")
    expected = {name: Path("out", name).read_bytes() for name in names_in("out")}
    run(SOLVE)
    with monkeypatch.context() as patch:
        patch.setattr(output_folder, "draft_geopackage", mishap)
        message = run(f"{SOLVE} --seed 2", code)
    assert cause in message and "run: gtfs-utndp export out -o out" in message
    assert names_in("out") == {"result.json", "plan.toml"}
    run("export out -o out")
    assert names_in("out") == expected.keys()
    for name in ("routes.txt", "lines.csv", "plan.toml"):
        assert Path("out", name).read_bytes() == expected[name]


def test_a_disk_with_no_room_for_the_result_sends_it_elsewhere(run, tmp_path, monkeypatch):
    monkeypatch.setattr(delivery.platformdirs, "user_data_path", lambda _: tmp_path / "my data")
    make_folder = Path.mkdir
    with monkeypatch.context() as patch:
        patch.setattr(
            Path,
            "mkdir",
            lambda path, *more, **flags: (
                fill_disk() if "out" in path.parts else make_folder(path, *more, **flags)
            ),
        )
        message = run(SOLVE, 2)
    program, *words = shlex.split(message.rpartition("run: ")[2], posix=os.name != "nt")
    assert program == "gtfs-utndp" and "my data" in words[1]
    run(shlex.join(word.strip('"') for word in words))
    assert read_result("out")[1].candidates and "report.html" in names_in("out")


def test_sigterm_ends_a_search_with_its_best_plan(run, monkeypatch):
    solve = gtfs_utndp.solve

    def terminate(share):
        if share > 0:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(
        gtfs_utndp, "solve", lambda *a, **k: solve(*a, **k | {"progress": terminate})
    )
    before = signal.getsignal(signal.SIGTERM)
    assert run("solve mandl --lines 8 --fleet 120 --time-limit 600 -o out --json")["interrupted"]
    assert signal.getsignal(signal.SIGTERM) is before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            "--other-days data/town/gtfs --end-date 2025-12-01",
            "ends on 2025-12-01, before it starts",
        ),
        ("--start-date 2027-03-01 --end-date 2027-02-01", "ends on 2027-02-01, before it starts"),
        ("--end-date 9999-12-31", "200 years"),
        ("--other-days data/town/od.csv", "od.csv"),
        ("--other-days data/town/gtfs --weekdays sat", "--weekdays"),
        ("--periods 02:00-03:00=0", "factor"),
        ("--opportunities shops", "no column"),
        ("--tiles osm", "{z}"),
    ],
)
def test_every_setting_is_checked_before_the_search(flags, message, town, run, monkeypatch):
    write_city(town, "city.gpkg")
    monkeypatch.setattr(gtfs_utndp, "solve", lambda *_, **__: pytest.fail("The search began."))
    assert message in run(f"solve city.gpkg {flags} -o out", 2)


def test_an_interrupted_range_names_its_missing_levels(day_town, run, monkeypatch):
    write_city(day_town, "city.gpkg")
    solve = gtfs_utndp.solve

    def interrupt(share):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(
        gtfs_utndp, "solve", lambda *a, **k: solve(*a, **k | {"progress": interrupt})
    )
    summary = " ".join(run("solve city.gpkg --hours 80%-100% --time-limit 600 -o out").split())
    curve = read_result("out")[1].budget_curve
    assert [level.percent for level in curve.levels] == [100] and 80 in curve.missing_percents
    assert "no plan for 80%. The search was interrupted" in summary
    for text in (summary, Path("out/report.html").read_text("utf-8")):
        assert "No plan in this range" not in text and "No plan was found" not in text


@pytest.mark.slow
def test_a_folder_holds_one_plan(day_town, run):
    write_city(day_town, "city.gpkg")
    run(RANGE)
    front = json.loads(Path("out/result.json").read_text("utf-8"))["front"]
    picked = run("export out --hours 90% -o out --json")["plan"]
    city, result = read_result("out")
    assert result.best.to_dict()["day"] == picked["day"] != front[-1]["day"]
    assert len(result.front) == len(front)
    write_gtfs(city, result, "again.zip")
    assert files_of("again.zip") == files_of("out/gtfs.zip")

    Path("out/additions.csv").write_text("My own notes")
    run("evaluate city.gpkg -o out")
    assert names_in("out").isdisjoint({"budget_curve.csv", "cuts.csv", "plan.toml"})
    assert Path("out/additions.csv").read_text() == "My own notes"


@pytest.mark.parametrize("edit", ["", "# Try 100 buses next.\n"])
def test_an_earlier_plans_settings_go_unless_they_were_edited(edit, run):
    run(SOLVE)
    settings = Path("out/plan.toml")
    settings.write_text(settings.read_text("utf-8") + edit, "utf-8")
    shutil.copy("out/routes.txt", "routes.txt")
    run("evaluate mandl routes.txt -o out")
    assert settings.exists() == bool(edit)


def test_a_killed_runs_drafts_are_cleared_and_a_live_runs_are_not(tmp_path):
    (killed := tmp_path / ".writing-0badf00d" / "new").mkdir(parents=True)
    (killed / "gtfs.zip").touch()
    (tmp_path / ".writing-0badf00d.lock").touch()
    (not_put_back := tmp_path / ".writing-00000001" / "swapping").mkdir(parents=True)
    with staged([tmp_path / "first.txt"]) as (first,):
        first.write_text("first")
        with staged([tmp_path / "second.txt"]) as (second,):
            second.write_text("second")
    assert names_in(tmp_path) == {"first.txt", "second.txt", not_put_back.parent.name}
