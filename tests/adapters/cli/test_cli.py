import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest

from gtfs_utndp.adapters.cli import commands, numba_version
from gtfs_utndp.adapters.cli.main import main
from gtfs_utndp.adapters.outputs import output_folder
from samples import ROOT

MEASURES = (
    "passenger_cost mean_cost in_vehicle waiting walking d0 d1 d2 dun fleet vehicle_hours "
    "route_minutes mean_headway max_headway feasible violations lines"
)
SOLVE_MANDL = "solve mandl --lines 6 --fleet 90-93 --iterations 6000 --workers 2"


def test_solve_evaluate_export_and_repeat(run, tmp_path):
    solved = run(f"{SOLVE_MANDL} -o a --json")
    assert set(MEASURES.split()) <= solved["plan"].keys() and solved["today"] is None
    assert {path.name for path in (tmp_path / "a").iterdir()} == {
        *output_folder.OUTPUT_NAMES,
        "plan.toml",
    }
    assert (tmp_path / "a" / "front.csv").read_text().startswith("fleet,passenger_cost,")
    assert run("evaluate mandl a/routes.txt --json")["passenger_cost"] == pytest.approx(
        solved["plan"]["passenger_cost"]
    )
    assert run("export a --fleet 90 --timetable -o b --json")["plan"]["fleet"] == 90
    assert run("plan a/plan.toml -o c --json")["plan"] == solved["plan"]
    assert (
        run("solve mandl --lines 6 --fleet 93 --start a --iterations 1 -o d --json")["plan"][
            "passenger_cost"
        ]
        <= solved["plan"]["passenger_cost"]
    )
    assert "the least is 90" in run("export a --fleet 80 -o e", 2)


@pytest.mark.slow
def test_a_city_from_one_file_with_paths_from_its_own_folder(run, tmp_path):
    settings = (
        "\ufeffosm = 'roads.osm.gz'\ngtfs = 'gtfs'\nzones = 'zones.geojson'\nod = 'od.csv'\n"
        "fleet = 'today'\niterations = 300\nkeep = ['r1', 2]\nmust_serve = ['4_8N']\ndate = "
        "2026-01-07\n"
    )
    (tmp_path / "data" / "town" / "plan.toml").write_text(settings, "utf-8")
    planned = run("plan data/town/plan.toml -o 'my plan' --json")
    assert planned["plan"]["lines_kept"] >= 2
    assert run("evaluate 'my plan/city.gpkg' --json")["passenger_cost"] == pytest.approx(
        planned["today"]["passenger_cost"]
    )
    assert run("evaluate 'my plan/city.gpkg' 'my plan/routes.txt' --json")[
        "passenger_cost"
    ] == pytest.approx(planned["plan"]["passenger_cost"])
    shutil.move("my plan", "moved")
    assert run("export moved -o again --json")["plan"] == planned["plan"]


def test_a_network_that_breaks_rules_is_scored_all_the_same(run, tmp_path):
    (tmp_path / "sets.txt").write_text("One\n1\n1-2-3\n\nTwo\n2\n1-2-3-2\n5-4\n6\n6\n")
    assert "--name" in run("evaluate mandl sets.txt", 2)
    scored = run("evaluate mandl sets.txt --name Two --json")
    assert {rule.split(":")[0] for rule in scored["violations"]} >= {
        "coverage",
        "connected",
        "nodes",
        "repeated node",
        "unserved",
    }


def test_a_benchmark_folder_keeps_its_terminals(run, tmp_path):
    files = {
        "nodes": "id,lat,lon,terminal\n1,0,0,1\n2,0,1,0\n3,0,2,1",
        "links": "from,to,travel_time\n1,2,3\n2,1,3\n2,3,4\n3,2,4",
        "demand": "from,to,demand\n1,2,9",
    }
    for name, text in files.items():
        (tmp_path / f"tiny_{name}.txt").write_text(text)
    (line,) = run("solve . --lines 1 --fleet 2 --iterations 50 -o out --json")["plan"]["lines"]
    assert sorted(line["nodes"][::2]) == ["1", "3"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve nowhere.gpkg -o out", 2, "nowhere.gpkg: there is no such"),
        ("solve mandl --fleet many -o out", 2, "--fleet: 'many'"),
        ("solve mandl --model bajj -o out", 2, "Did you mean 'baaj'"),
        ("solve mandl -o data/town/od.csv", 2, "is not a folder"),
        ("solve mandl --lines 1 -o out", 3, "coverage"),
        ("build --gtfs data/town/od.csv -o out/city.gpkg", 2, "od.csv cannot be opened as a zip"),
        ("build --osm data/town/roads.osm.gz -o out/city.gpkg", 2, "A city needs"),
        ("build --gtfs data/town/gtfs --date 2026-01-04 -o out/city.gpkg", 2, "try --date"),
        ("export data -o out", 2, "no such result"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(run, line, code, message, tmp_path):
    assert message in run(line, code).splitlines()[-1]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_limt = 5", "Did you mean 'time-limit'"),
        ("seed = 'one'", "should be a whole number"),
        ("osm = roads", "not valid TOML"),
        ("format-version = 7", "format version 7"),
    ],
)
def test_faults_in_a_plan_file_are_named(run, text, message, tmp_path):
    (tmp_path / "plan.toml").write_text(text)
    assert message in run("plan plan.toml -o out", 2)


def test_an_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "zones.gpkg").write_text("mine")
    assert "is an input" in run(
        "build --gtfs data/town/gtfs --zones zones.gpkg --od data/town/od.csv -o ./zones.gpkg", 2
    )
    (tmp_path / "plan.toml").write_text("seed = 3")
    run(f"{SOLVE_MANDL} -o .")
    assert ((tmp_path / "zones.gpkg").read_text(), (tmp_path / "plan.toml").read_text()) == (
        "mine",
        "seed = 3",
    )


def test_an_export_onto_a_full_disk_leaves_the_previous_outputs_whole(run, tmp_path, monkeypatch):
    def full(*args):
        raise OSError(28, "No space left on device")

    run(f"{SOLVE_MANDL} -o out")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr(output_folder, "report_html", full)
    assert "No space left" in run("export out --agency-name Other -o out", 2)
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_a_result_from_a_later_format_or_another_city_is_refused(run, tmp_path, rivera_outputs):
    assert "differ from those" in run(f"export {rivera_outputs} --city mandl -o out", 2)
    (tmp_path / "result.json").write_text('{"format_version": 9}')
    assert "result.json has format version 9" in run("export . -o out", 2)


def test_a_failure_under_an_untested_numba_says_what_to_install(monkeypatch):
    def broken(*arguments):
        raise AttributeError("no such private name")

    monkeypatch.setattr(commands, "solve", broken)
    monkeypatch.setattr(sys, "argv", ["gtfs-utndp", "demo"])
    with pytest.raises(AttributeError):
        main()
    monkeypatch.setattr(numba_version, "version", lambda name: "0.99.0")
    with pytest.raises(SystemExit, match=r'numba 0\.99\.0 .* pip install "numba>='):
        main()
    assert f'"{numba_version.REQUIREMENT}"' in (ROOT / "pyproject.toml").read_text("utf-8")


def test_help_has_examples_and_loads_nothing_heavy(run):
    for name in ("example", "demo", "build", "solve", "evaluate", "export", "plan", "compare"):
        assert f"Example: gtfs-utndp {name}" in run(f"{name} --help")
    probe = (
        "import sys, gtfs_utndp.adapters.cli.main; print({'numpy', 'numba', 'pandas'} & "
        "sys.modules.keys())"
    )
    assert (
        subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout
        == "set()\n"
    )


@pytest.mark.slow
def test_version_and_verbose(run):
    assert run("--version") == f"gtfs-utndp {version('gtfs-utndp')}\n"
    build = [
        sys.executable,
        "-c",
        "from gtfs_utndp.adapters.cli.main import main; main()",
        "build",
        "--gtfs",
        "data/town/gtfs",
        "-o",
        "c.gpkg",
    ]
    quiet, verbose = (
        subprocess.run(build + more, capture_output=True, text=True).stderr for more in ([], ["-v"])
    )
    assert "link nodes" in verbose and "link nodes" not in quiet
