"""This release beside an earlier one, whose environment's Python `--python` names.

`cities` has the earlier release build Singapore and Porto Alegre, plans them with both, and draws
docs/search.png. `demo` times a first run of each, with nothing compiled.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from matplotlib.figure import Figure

from benchmark_cities import CITIES
from harness import ROOT, row

FOLDER = ROOT / "out" / "release"
# Seconds for the earlier release, and for this one.
RUNS = {"singapore": ([480], [24, 90]), "porto_alegre": ([300], [60])}
BUILD = """
import json, sys
from gtfs_utndp.adapters import build_city, write_city
write_city(build_city(**json.loads(sys.argv[2])), sys.argv[1])
"""
SOLVE = """
import json, resource, sys
from gtfs_utndp import MaxRuntime, solve
from gtfs_utndp.adapters import load_city
result = solve(load_city(sys.argv[1]).instance, stop=MaxRuntime(float(sys.argv[2])), workers=2)
assert result.best.feasible
points = [*result.convergence, (result.seconds, result.best.passenger_cost)]
curve = [(seconds, 100 * (1 - cost / result.today.passenger_cost)) for seconds, cost in points]
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps({"curve": curve, "candidates": result.candidates, "megabytes": megabytes}))
"""


def run(python: str, program: str, *arguments: object) -> Any:
    # From the project's folder, either Python would import this release.
    command = [python, "-c", program, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=FOLDER) or "null")


def cities(earlier: str) -> None:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (name, limits) in zip(figure.subplots(1, len(RUNS)), RUNS.items(), strict=True):
        if not (city := FOLDER / f"{name}.gpkg").exists():
            files = {key: value for key, value in CITIES[name]().items() if key != "groups"}
            run(earlier, BUILD, city, json.dumps(files, default=str))
        for title, python, seconds in zip(
            ("earlier", "this"), (earlier, sys.executable), limits, strict=True
        ):
            for limit in seconds:
                found = run(python, SOLVE, city, limit)
                took, gain = found["curve"][-1]
                row(
                    name,
                    title,
                    f"{took:.0f} s",
                    f"{gain:.2f}%",
                    f"{found['candidates']:,}",
                    f"{found['megabytes']:.0f} MB",
                )
                axes.step(
                    *zip(*found["curve"], strict=True),
                    where="post",
                    label=f"{title} release, {limit} s",
                )
        axes.set(
            title=name.replace("_", " ").title(),
            xscale="log",
            xlabel="Seconds",
            ylabel="Fall in passenger cost, %",
        )
        axes.set_xlim(left=1)
        axes.legend()
    figure.savefig(ROOT / "docs" / "search.png", dpi=90)


def demo(earlier: str) -> None:
    seconds = []
    for python in (earlier, sys.executable):
        with TemporaryDirectory() as scratch:
            started_at, command = perf_counter(), [Path(python).with_name("gtfs-utndp"), "demo"]
            subprocess.run(
                command,
                cwd=scratch,
                env=os.environ | {"NUMBA_CACHE_DIR": scratch},
                capture_output=True,
                check=True,
            )
            seconds.append(perf_counter() - started_at)
    row("first demo", *(f"{own:.1f} s" for own in seconds), f"{seconds[1] / seconds[0]:.0%}")


if __name__ == "__main__":
    parts = {"cities": cities, "demo": demo}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--python", required=True)
    arguments = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts[arguments.part](str(Path(arguments.python).absolute()))
