"""The command line and the plugin's set-up, on a Windows Python. `.ci/windows-python` makes one."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from feed_text import tables_of
from gtfs_utndp.adapters import read_result
from samples import ROOT, TOWN

HOME = Path(os.environ.get("GTFS_UTNDP_WINE", ""))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not HOME.name, reason="$GTFS_UTNDP_WINE names no Windows Python"),
]


def on_windows(folder, *arguments):
    """Call a function of `windows_user.py`, and give what it returns."""
    environment = os.environ | {
        "WINEPREFIX": str(HOME / "prefix"),
        # Wine's own C runtime lacks functions that numpy needs.
        "WINEDLLOVERRIDES": "mscoree,mshtml=;winedbg.exe=d;ucrtbase=n,b",
        "WINEDEBUG": "-all",
        "LANG": "C.UTF-8",
    }
    command = ["wine", HOME / "python/python.exe", ROOT / "tests/windows_user.py", *arguments]
    ended = subprocess.run(
        command, cwd=folder, env=environment, input="", capture_output=True, text=True, timeout=1500
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return json.loads((folder / "seen.json").read_text())


def test_the_town_is_planned_cancelled_and_written_to_an_accented_path(tmp_path):
    settings = shutil.copytree(TOWN, tmp_path / "São João") / "plan.toml"
    settings.write_text(settings.read_text().replace("iterations = 7000", "time-limit = 600"))
    seen = on_windows(tmp_path, "plan", "São João\\plan.toml", "São João\\Łódź plan")
    assert seen["is_cancelled"] and seen["is_done"], seen["log"]
    assert not any("Traceback" in line or "Error" in line for line in seen["log"])
    folder = settings.with_name("Łódź plan")
    _, result = read_result(folder)
    assert result.interrupted and result.best.feasible and result.candidates > 0
    assert len(tables_of(folder / "gtfs.zip")["routes"]) == len(result.best.network.lines)


def test_an_environment_is_shown_the_libraries_that_osgeo4w_keeps_apart(tmp_path):
    """The Python is laid out as OSGeo4W's is: only its sitecustomize leads to SSL and SQLite."""
    python = tmp_path / "apps" / "Python311"
    shutil.copytree(HOME / "python", python, ignore=shutil.ignore_patterns("site-packages"))
    (tmp_path / "bin").mkdir()
    for pattern in ("libssl*.dll", "libcrypto*.dll", "sqlite3.dll"):
        for library in python.glob(f"Library/bin/{pattern}"):
            library.rename(tmp_path / "bin" / library.name)
    (python / "Lib/site-packages").mkdir()
    (python / "Lib/site-packages/sitecustomize.py").write_text(
        "import os, sys\nos.add_dll_directory(os.path.abspath(sys.base_prefix + '/../../bin'))\n"
    )
    # On a busy machine, Wine now and then fails to start a process at all.
    for folder in ("own", "again", "last"):
        before, after = on_windows(
            tmp_path, "make_environment", "apps\\Python311\\python.exe", folder
        )
        if "Unable to create process" not in before:
            break
    assert "DLL load failed" in before and after == "found"
