"""Finding, installing and running the command line, apart from QGIS's own Python."""

from __future__ import annotations

import os
import queue
import shutil
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsApplication, QgsProcessingException, QgsSettings

SETTING = "gtfs_utndp_qgis/program"
DRIVEN = "GTFS_UTNDP_DRIVEN"
MODEL_OF = "GTFS_UTNDP_MODEL_OF"
SOURCE = Path(__file__).parent / "toolkit"
NOT_FOUND = (
    "The gtfs-utndp toolkit was not found. Run “Set up the toolkit” in the Processing Toolbox."
)
# Each would lead the child to QGIS's own Python, PROJ or GDAL.
_CLEARED = (
    "PYTHON",
    "PROJ_",
    "GDAL_",
    "OGR_",
    "CPL_",
    "GEOTIFF_",
    "QT_",
    "LD_LIBRARY_PATH",
    "DYLD_",
    "VIRTUAL_ENV",
)
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


def child_environment() -> dict[str, str]:
    kept = {
        name: value for name, value in os.environ.items() if not name.upper().startswith(_CLEARED)
    }
    return {**kept, "PYTHONUTF8": "1"}


def _own_folder() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath(), "gtfs-utndp")


def _python_in(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def find_command() -> list[str] | None:
    """Find the toolkit's program.

    It is the one that the user named, or else the plugin's own install, or else one on the path.
    """
    if (named := QgsSettings().value(SETTING, "")) and Path(named).is_file():
        return [named]
    if (_own_folder() / "ready").exists():
        # -P keeps the current folder's files from standing in for modules.
        return [str(_python_in(_own_folder())), "-P", "-m", "gtfs_utndp.adapters.cli"]
    user_programs = str(Path.home() / ".local" / "bin")
    found = shutil.which("gtfs-utndp") or shutil.which("gtfs-utndp", path=user_programs)
    return [found] if found else None


def _start(command: Sequence[str], more_environment: Mapping[str, str]) -> subprocess.Popen[str]:
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**child_environment(), **more_environment},
            encoding="utf-8",
            errors="replace",
            creationflags=_NO_WINDOW,
        )
    except OSError as error:
        raise QgsProcessingException(f"{command[0]} cannot be run: {error}") from error


def _follow(command: Sequence[str], feedback: Any, environment: Mapping[str, str]) -> bool:
    """Run a program, and show what it prints. Give False if it was cut off.

    On Cancel the toolkit is asked to stop, and not killed, so that it can keep its best plan.
    """
    is_toolkit = DRIVEN in environment
    child = _start(command, environment)
    lines = queue.Queue[Any]()
    assert child.stdin and child.stdout and child.stderr

    def pass_on(stream: IO[str]) -> None:
        for line in stream:
            lines.put(line.rstrip())
        lines.put(None)

    for stream in (child.stdout, child.stderr):
        threading.Thread(target=pass_on, args=(stream,), daemon=True).start()
    printed = []
    open_streams = 2
    with child:
        while open_streams:
            if feedback.isCanceled() and not child.stdin.closed:
                child.stdin.close()
                if not is_toolkit:
                    child.terminate()
            try:
                line = lines.get(timeout=0.1)
            except queue.Empty:
                continue
            if line is None:
                open_streams -= 1
            elif line.startswith("progress "):
                feedback.setProgress(100 * float(line.split()[1]))
            elif line.endswith("...") and is_toolkit:
                feedback.setProgressText(line)
            elif line:
                printed.append(line)
                if not line.startswith("Error: "):
                    (
                        feedback.pushWarning
                        if line.startswith("Warning: ")
                        else feedback.pushConsoleInfo
                    )(line)
    if child.returncode and not feedback.isCanceled():
        own = [line.removeprefix("Error: ") for line in printed if line.startswith("Error: ")]
        raise QgsProcessingException(
            " ".join(own or printed[-3:]) or f"{command[0]} ended with {child.returncode}."
        )
    return not child.returncode


def run_toolkit(arguments: Sequence[str], feedback: Any, result: str = "") -> bool:
    """Run one of the toolkit's commands.

    `result` is the plan under whose model a layer is scored.
    """
    if (command := find_command()) is None:
        raise QgsProcessingException(NOT_FOUND)
    feedback.pushCommandInfo(subprocess.list2cmdline(["gtfs-utndp", *arguments]))
    return _follow(
        [*command, *arguments], feedback, {DRIVEN: "1", **({MODEL_OF: result} if result else {})}
    )


def _printed(python: Sequence[str], code: str) -> str:
    try:
        return _start([*python, "-c", code], {}).communicate(timeout=30)[0].strip()
    except (QgsProcessingException, subprocess.TimeoutExpired):
        return ""


def _new_enough_python(given: str) -> list[str]:
    names = [[name] for name in ("python3.13", "python3.12", "python3.11", "python3", "python")]
    # Inside QGIS, sys.executable may be QGIS itself.
    beside = [[str(Path(sys.prefix, name))] for name in ("python.exe", "bin/python3")]
    for python in [[given]] if given else [*names, ["py", "-3"], *beside]:
        if _printed(python, "import sys, ensurepip; print(sys.version_info >= (3, 11))") == "True":
            return python
    raise QgsProcessingException(
        "No Python 3.11 or later with pip was found. Install one, and name it in this form."
    )


def install(python: str, feedback: Any) -> None:
    """Make an environment that holds the dependencies.

    The toolkit itself is the plugin's copy, and is updated with it.
    """
    folder = _own_folder()
    (folder / "ready").unlink(missing_ok=True)
    own = [str(_python_in(folder))]
    steps = (
        [*_new_enough_python(python), "-m", "venv", "--clear", str(folder)],
        [
            *own,
            "-m",
            "pip",
            "install",
            "--progress-bar=off",
            "-r",
            str(SOURCE / "requirements.txt"),
        ],
    )
    if not all(_follow(step, feedback, {}) for step in steps):
        return
    packages = _printed(own, "import sysconfig; print(sysconfig.get_path('purelib'))")
    Path(packages, "gtfs_utndp.pth").write_text(
        f"import sys; sys.path.append({str(SOURCE)!a})\n", "ascii"
    )
    (folder / "ready").touch()
    QgsSettings().remove(SETTING)
