"""Time this code beside another release: building a weekday, searching, and writing the plan.

`--python` names a Python that has the other release installed. Each side runs the command line in
a process of its own, once to compile and once to be timed.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from harness import row

# isort: split
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

# Counts the moves whose riders are routed. Others propose nothing, or break a rule outright.
COUNTING_SEARCH = """
import importlib, importlib.util, sys
from gtfs_utndp import MaxRuntime, solve
from gtfs_utndp.adapters import load_city, write_outputs
from time import perf_counter
package = "planner" if importlib.util.find_spec("gtfs_utndp.planner") else "search.timetable"
router = importlib.import_module(f"gtfs_utndp.{package}.router").Router
routed, try_change = [], router.try_change
router.try_change = lambda *arguments: routed.append(1) or try_change(*arguments)
city = load_city("city.gpkg")
result = solve(city.instance, stop=MaxRuntime(float(sys.argv[1])))
started_at = perf_counter()
write_outputs(city, result, "plan")
writing_seconds = perf_counter() - started_at
print([result.candidates / result.seconds, len(routed) / result.seconds, writing_seconds])
"""
FIGURES = ("seconds to build", "moves tried a second", "moves routed a second", "seconds to write")


def figures_of(python: str, name: str, seconds: float) -> list[float]:
    """Measure the FIGURES with one Python."""
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in CITIES[name]().items()]
    with TemporaryDirectory() as folder:

        def run(*arguments: str) -> str:
            done = subprocess.run([python, *arguments], cwd=folder, capture_output=True, check=True)
            return done.stdout.decode()

        run("-m", "gtfs_utndp.adapters.cli", "example", "-o", "town")
        started_at = perf_counter()
        run("-m", "gtfs_utndp.adapters.cli", "build", *flags, "--day=auto", "-o", "city.gpkg")
        building_seconds = perf_counter() - started_at
        return [building_seconds, *json.loads(run("-c", COUNTING_SEARCH, str(seconds)))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=["madison", "anchorage"])
    parser.add_argument("--python", type=Path, required=True)
    parser.add_argument("--seconds", type=float, default=60, help="Of each search.")
    given = parser.parse_args()
    theirs, ours = (
        figures_of(str(python), given.city, given.seconds)
        for python in (given.python.absolute(), sys.executable)
    )
    for label, before, now in zip(FIGURES, theirs, ours, strict=True):
        row(label, f"{before:.1f}", f"{now:.1f}", f"ratio {now / before:.2f}")
