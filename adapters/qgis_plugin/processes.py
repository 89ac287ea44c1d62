"""Running a program apart from QGIS's own Python, and following what it prints.

Nothing here imports QGIS, so that it can be tested on a Windows Python too.
"""

from __future__ import annotations

import os
import queue
import subprocess
import threading
from collections.abc import Mapping, Sequence
from typing import IO, Any

DRIVEN = "GTFS_UTNDP_DRIVEN"
# A property of the feedback, by which a form asks for a stop that is no failure.
STOP_ASKED = "gtfs_utndp_stop_asked"
POLL_SECONDS = 0.1
PROBE_SECONDS = 120
# Each would lead the child to QGIS's own Python, PROJ or GDAL.
_CLEARED = (
    *("PYTHON", "VIRTUAL_ENV", "LD_LIBRARY_PATH", "DYLD_"),
    *("PROJ_", "GDAL_", "OGR_", "CPL_", "GEOTIFF_", "QT_"),
)
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class ProgramError(Exception):
    """A program failed. The message is for the user."""


def child_environment() -> dict[str, str]:
    """Give the environment variables for the toolkit."""
    kept = {
        name: value for name, value in os.environ.items() if not name.upper().startswith(_CLEARED)
    }
    return {**kept, "PYTHONUTF8": "1"}


def is_stopped(feedback: Any) -> bool:
    """Say whether the user has pressed Cancel."""
    return bool(feedback.isCanceled() or feedback.property(STOP_ASKED))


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
        raise ProgramError(f"{command[0]} cannot be run: {error}") from error


def printed_by(python: Sequence[str], code: str) -> str:
    """Run some Python, and give what it prints. If it fails, raise the last line of its error."""
    with _start([*python, "-c", code], {}) as child:
        try:
            printed, complaint = child.communicate(timeout=PROBE_SECONDS)
        except subprocess.TimeoutExpired:
            child.kill()
            raise ProgramError(f"{python[0]} does not answer.") from None
    if child.returncode:
        last_lines = complaint.strip().splitlines()[-1:]
        raise ProgramError("".join(last_lines) or f"{python[0]} ended with {child.returncode}.")
    return printed.strip()


def _show(line: str, feedback: Any, *, is_toolkit: bool) -> bool:
    """Pass a line on to QGIS. Give False if it only told of progress."""
    if is_toolkit and line.startswith("progress "):
        feedback.setProgress(100 * float(line.split()[1]))
        return False
    if is_toolkit and line.endswith("..."):
        feedback.setProgressText(line)
        return False
    if line.startswith("Warning: "):
        feedback.pushWarning(line)
    elif not line.startswith("Error: "):
        feedback.pushConsoleInfo(line)
    return True


def follow(command: Sequence[str], feedback: Any, environment: Mapping[str, str]) -> bool:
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
            if is_stopped(feedback) and not child.stdin.closed:
                child.stdin.close()
                if not is_toolkit:
                    child.terminate()
            try:
                line = lines.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if line is None:
                open_streams -= 1
            elif line and _show(line, feedback, is_toolkit=is_toolkit):
                printed.append(line)
    if child.returncode and not is_stopped(feedback):
        own = [line.removeprefix("Error: ") for line in printed if line.startswith("Error: ")]
        message = " ".join(own or printed[-3:])
        raise ProgramError(message or f"{command[0]} ended with {child.returncode}.")
    return not child.returncode
