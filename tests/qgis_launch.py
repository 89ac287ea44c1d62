"""Starts real QGIS under Xvfb, in a new profile, on a function of `qgis_user.py`. $QGIS names
another QGIS.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from gtfs_utndp.adapters.cli.plugin_zip import write_plugin

QGIS = shutil.which(os.environ.get("QGIS", "qgis"))
CAN_RUN_QGIS = bool(QGIS and shutil.which("xvfb-run"))


def desktop_environment(folder):
    """The toolkit is on the path.

    GDAL's and PROJ's variables are as an installer might leave them.
    """
    prefix = Path(QGIS).parent.parent
    return {
        "PATH": os.pathsep.join(
            [str(prefix / "bin"), "/usr/bin", "/bin", str(Path(sys.executable).parent)]
        ),
        "HOME": str(folder),
        "LANG": "C.UTF-8",
        "QGIS_CUSTOM_CONFIG_PATH": str(folder / "profile"),
        "PYTHONPATH": os.pathsep.join([str(folder / "of QGIS"), str(prefix / "share/qgis/python")]),
        "PROJ_LIB": str(prefix / "share/proj"),
        "GDAL_DATA": str(prefix / "share/gdal"),
    }


def in_qgis(function, folder, **arguments):
    """What the function returns. Its screenshots are left in the folder."""
    write_plugin(folder / "plugin.zip")
    # The toolkit would fail if it were given QGIS's modules.
    (folder / "of QGIS").mkdir(exist_ok=True)
    (folder / "of QGIS" / "typer.py").write_text(
        "raise SystemExit('PYTHONPATH reached the toolkit')"
    )
    (folder / "task.json").write_text(
        json.dumps({"function": function, "arguments": arguments}, default=str)
    )
    script = Path(__file__).with_name("qgis_user.py")
    command = [
        "xvfb-run",
        "-a",
        "-s",
        "-screen 0 1400x900x24",
        QGIS,
        "--nologo",
        "--noversioncheck",
        "--code",
        script,
    ]
    ended = subprocess.run(
        ["timeout", "900", *command],
        env=desktop_environment(folder),
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert (folder / "seen.json").exists(), ended.stderr
    seen = json.loads((folder / "seen.json").read_text())
    assert not seen["errors"], "\n".join(seen["errors"])
    return seen["returned"]
