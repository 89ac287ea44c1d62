"""Finding, installing and running the command line."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingException, QgsSettings

from . import environment
from .processes import DRIVEN, ProgramError, follow

SETTING = "gtfs_utndp_qgis/program"
MODEL_OF = "GTFS_UTNDP_MODEL_OF"
NOT_FOUND = (
    "The gtfs-utndp toolkit was not found, or is out of date. Run “Set up the toolkit” in the "
    "Processing Toolbox."
)


def _own_folder() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath(), "gtfs-utndp")


@contextmanager
def _as_processing_error() -> Iterator[None]:
    try:
        yield
    except ProgramError as error:
        raise QgsProcessingException(str(error)) from None


def find_command() -> list[str] | None:
    """Find the toolkit's program.

    It is the one that the user named, or else the plugin's own install, or else one on the path.
    An install that is out of date gives None.
    """
    if (named := QgsSettings().value(SETTING, "")) and Path(named).is_file():
        return [named]
    folder = _own_folder()
    if environment.was_set_up(folder):
        # -P keeps the current folder's files from standing in for modules.
        command = [str(environment.python_in(folder)), "-P", "-m", "gtfs_utndp.adapters.cli"]
        return command if environment.is_up_to_date(folder) else None
    user_programs = str(Path.home() / ".local" / "bin")
    found = shutil.which("gtfs-utndp") or shutil.which("gtfs-utndp", path=user_programs)
    return [found] if found else None


def run_toolkit(arguments: Sequence[str], feedback: Any, result: str = "") -> bool:
    """Run one of the toolkit's commands. Give False if it was cut off.

    `result` is the plan under whose model a layer is scored.
    """
    if find_command() is None and environment.was_set_up(_own_folder()):
        feedback.pushInfo("This release of the plugin needs other packages, so it is set up again.")
        if not install("", feedback):
            return False
    if (command := find_command()) is None:
        raise QgsProcessingException(NOT_FOUND)
    feedback.pushCommandInfo(subprocess.list2cmdline(["gtfs-utndp", *arguments]))
    variables = {DRIVEN: "1", **({MODEL_OF: result} if result else {})}
    with _as_processing_error():
        return follow([*command, *arguments], feedback, variables)


def install(python: str, feedback: Any) -> bool:
    """Install the toolkit in the user's QGIS profile. Give False if that was cancelled."""
    with _as_processing_error():
        is_done = environment.set_up(_own_folder(), python, feedback)
    if is_done:
        QgsSettings().remove(SETTING)
    return is_done
