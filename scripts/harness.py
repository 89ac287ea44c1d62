"""What the benchmark scripts share.

Importing this puts the tests' plain scorers and peers on the path.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

from gtfs_utndp import Instance, Network, Result, Rules, solve
from gtfs_utndp.adapters import load_city, read_network
from gtfs_utndp.adapters.readers.route_sets import read_route_sets

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("GTFS_UTNDP_DATA", ROOT.parent / "shared"))
sys.path.insert(0, str(ROOT / "tests"))


def shared(*parts: str) -> Path:
    """Other people's data, from $GTFS_UTNDP_DATA or a folder called shared beside the project."""
    path = Path(DATA, *parts)
    if not path.exists():
        print(f"Skipped: {path} is not there. docs/benchmarks.md says where the data comes from.")
        sys.exit()
    return path


@cache
def benchmark(name: str) -> Instance:
    return load_city(name if name in ("mandl", "rivera") else shared("benchmarks", name)).instance


def published_sets() -> dict[str, Network]:
    path = shared("benchmarks", "mandl_published_route_sets.txt")
    city = load_city("mandl")
    return {title: read_network(city, path, name=title) for title in read_route_sets(path)}


def checked(instance: Instance, rules: Rules, **options: Any) -> Result:
    """Solve, and have the plain scorer confirm every network on the front."""
    import plain

    result = solve(instance, rules, **options)
    for point in result.front:
        plain.confirm(instance, point)
    return result


def seconds_each(work: Callable[[], object], at_least: float = 2.0) -> float:
    """The quickest of many runs, which a busy machine disturbs least."""
    started_at = perf_counter()
    times = []
    while perf_counter() - started_at < at_least or len(times) < 5:
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return min(times)


def peak_megabytes() -> float:
    """Of this process so far, on Linux."""
    line = next(
        line
        for line in Path("/proc/self/status").read_text().splitlines()
        if line.startswith("VmHWM")
    )
    return int(line.split()[1]) / 1024


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
