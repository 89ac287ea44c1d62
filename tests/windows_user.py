"""What the QGIS plugin does on Windows. It runs there, or under Wine, and prints what it saw."""

import json
import sys
from pathlib import Path

from gtfs_utndp.adapters.qgis_plugin import environment, processes


class Feedback:
    """Stands in for Processing's. It cancels once the search has made some progress."""

    def __init__(self):
        self.log = []
        self.is_cancelled = False

    def isCanceled(self):
        return self.is_cancelled

    def property(self, name):
        return None

    def setProgress(self, percent):
        self.is_cancelled |= self.log[-1:] == ["Searching..."] and percent >= 2

    def pushConsoleInfo(self, line):
        self.log.append(line)

    pushWarning = pushDebugInfo = setProgressText = pushConsoleInfo


def plan(settings, output):
    feedback = Feedback()
    command = [sys.executable, "-P", "-m", "gtfs_utndp.adapters.cli", "plan", settings]
    is_done = processes.follow([*command, f"--output={output}"], feedback, {processes.DRIVEN: "1"})
    return {"is_done": is_done, "is_cancelled": feedback.is_cancelled, "log": feedback.log}


def make_environment(python, folder):
    """Say what an environment's `import ssl` gives, as venv makes it and as the plugin does."""
    own = [str(environment.python_in(Path(folder)))]
    processes.follow([python, "-m", "venv", "--without-pip", folder], Feedback(), {})
    try:
        before = processes.printed_by(own, "import ssl, sqlite3; print('found')")
    except processes.ProgramError as error:
        before = str(error)
    environment.make_bare([python], Path(folder), Feedback())
    return [before, processes.printed_by(own, "import ssl, sqlite3; print('found')")]


if __name__ == "__main__":
    Path("seen.json").write_text(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
