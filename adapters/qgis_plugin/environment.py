"""The virtual environment that holds the toolkit's dependencies.

The toolkit itself is the plugin's copy, and is updated with it. Nothing here imports QGIS.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .processes import ProgramError, follow, is_stopped, printed_by

SOURCE = Path(__file__).parent / "toolkit"
# Those whose wheels are most surely there come first.
_VERSIONS = ("3.13", "3.12", "3.11")
_FIT_TO_USE = (
    "import sys, ensurepip\n"
    "assert sys.version_info >= (3, 11) and sys.maxsize > 2**32, 'Too old, or not 64-bit.'"
)
# OSGeo4W keeps the libraries behind these outside its Python's own folder.
_STANDARD_MODULES = "import ssl, sqlite3"
_LIBRARIES = ("libssl*.dll", "sqlite3.dll")
_DEPENDENCIES = "import gtfs_utndp.adapters.cli.main, numba, osmium, pyogrio, pyproj, scipy.sparse"


def python_in(folder: Path) -> Path:
    """Give an environment's own Python."""
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def _requirements() -> str:
    return (SOURCE / "requirements.txt").read_text("utf-8")


def _record(folder: Path) -> dict[str, str]:
    """Read what an environment was made for. The first release of the plugin noted nothing."""
    try:
        return dict(json.loads((folder / "ready").read_text("utf-8")))
    except (OSError, ValueError):
        return {}


def was_set_up(folder: Path) -> bool:
    """Say whether a set-up was ever finished in a folder."""
    return (folder / "ready").exists()


def is_up_to_date(folder: Path) -> bool:
    """Say whether an environment has this plugin's requirements, and still has its Python."""
    record = _record(folder)
    return record.get("requirements") == _requirements() and Path(record["python"]).exists()


def likely_pythons() -> Iterator[list[str]]:
    """Yield the commands that may start a Python. A desktop program's path lacks most of them."""
    for version in _VERSIONS:
        yield ["py", f"-{version}"] if os.name == "nt" else [f"python{version}"]
        if os.name == "nt":
            name = f"Python{version.replace('.', '')}/python.exe"
            places = [
                Path(os.environ.get("LOCALAPPDATA", ""), "Programs/Python", name),
                Path(os.environ.get("PROGRAMFILES", ""), name),
            ]
        else:
            framework = f"/Library/Frameworks/Python.framework/Versions/{version}/bin"
            folders = (framework, "/opt/homebrew/bin", "/usr/local/bin", "/opt/local/bin")
            places = [Path(folder, f"python{version}") for folder in folders]
        yield from ([str(place)] for place in places if place.is_absolute() and place.exists())
    yield from (["python3"], ["python"], ["py", "-3"])
    # QGIS's own comes last. Inside QGIS, sys.executable may be QGIS itself.
    for home in (Path(sys.prefix), Path(sys.executable).parent):
        places = [home / name for name in ("python.exe", "bin/python3", "python")]
        yield from ([str(place)] for place in places if place.is_file())


def _add_at_startup(folder: Path, name: str, code: str) -> None:
    """Have an environment's Python run a line of code whenever it starts."""
    packages = printed_by(
        [str(python_in(folder))], "import sysconfig; print(sysconfig.get_path('purelib'))"
    )
    Path(packages, f"{name}.pth").write_text(f"{code}\n", "ascii")


def make_bare(python: list[str], folder: Path, feedback: Any) -> None:
    """Make an environment that can download, and can open a GeoPackage.

    OSGeo4W's Python finds its SSL and SQLite libraries through a `sitecustomize` of its own, which
    an environment does not see. So the environment is told of their folders.
    """
    printed_by(python, _FIT_TO_USE)
    if not follow([*python, "-m", "venv", "--clear", str(folder)], feedback, {}):
        return
    own = [str(python_in(folder))]
    try:
        printed_by(own, _STANDARD_MODULES)
    except ProgramError:
        if os.name != "nt":
            raise
        base = Path(printed_by(python, "import sys; print(sys.base_prefix)"))
        places = [base.parent.parent / "bin", *map(Path, os.environ["PATH"].split(os.pathsep))]
        found = (
            next((one for one in places if one.is_absolute() and any(one.glob(library))), None)
            for library in _LIBRARIES
        )
        folders = sorted({str(one) for one in found if one})
        code = (
            f"import os; [os.add_dll_directory(one) for one in {folders!a} if os.path.isdir(one)]"
        )
        _add_at_startup(folder, "gtfs_utndp_libraries", code)
        printed_by(own, _STANDARD_MODULES)


def set_up(folder: Path, given_python: str, feedback: Any) -> bool:
    """Make the environment, from the given Python or the first that will do.

    Give False if that was cancelled.
    """
    earlier = _record(folder).get("python")
    (folder / "ready").unlink(missing_ok=True)
    pythons = [*([[earlier]] if earlier else []), *likely_pythons()]
    for python in [[given_python]] if given_python else pythons:
        try:
            make_bare(python, folder, feedback)
            break
        except ProgramError as error:
            if given_python:
                raise ProgramError(f"{given_python} cannot be used. {error}") from error
            feedback.pushDebugInfo(f"{' '.join(python)} is passed over: {error}")
    else:
        raise ProgramError(
            "No Python 3.11 or later with pip and SSL was found. Install one, and name it in "
            "“Set up the toolkit”."
        )
    own = [str(python_in(folder))]
    # An older release with a wheel is taken before a newer one that would need a compiler.
    pip = [*own, "-m", "pip", "install", "--progress-bar=off", "--prefer-binary"]
    if is_stopped(feedback) or not follow(
        [*pip, "-r", str(SOURCE / "requirements.txt")], feedback, {}
    ):
        return False
    _add_at_startup(folder, "gtfs_utndp", f"import sys; sys.path.append({str(SOURCE)!a})")
    try:
        printed_by([*own, "-P"], _DEPENDENCIES)
    except ProgramError as error:
        raise ProgramError(f"The toolkit was installed, but does not load. {error}") from error
    base_python = printed_by(python, "import sys; print(sys.executable)")
    record = {"python": base_python, "requirements": _requirements()}
    (folder / "ready").write_text(json.dumps(record), "utf-8")
    return True
