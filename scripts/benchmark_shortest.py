"""The route-only benchmarks. A network that beats a record is written to docs/records."""

from __future__ import annotations

import argparse
import sys

import moocore
import numpy as np

from gtfs_utndp import MaxRuntime, Rules
from gtfs_utndp.adapters.outputs.tables import route_set_text
from harness import ROOT, benchmark, checked, row, shared

MANDL_OPTIMA = {4: 10.4823, 6: 10.1798, 7: 10.1002, 8: 10.0674}
# Jiao (2026), doi:10.5281/zenodo.23759374.
RECORDS = {"mumford0": 13.8018, "mumford1": 21.2057, "mumford2": 23.9997, "mumford3": 26.7372}


def mandl(options: argparse.Namespace) -> None:
    for lines, optimum in MANDL_OPTIMA.items():
        result = checked(
            benchmark("mandl"),
            Rules(lines=lines),
            model="shortest",
            stop=MaxRuntime(options.seconds or 5),
            seed=options.seed,
        )
        row(lines, f"{result.best.mean_cost:.4f}", optimum, f"{result.seconds:.2f} s")


def mumford(options: argparse.Namespace) -> None:
    for name in options.instances:
        instance = benchmark(name)
        result = checked(
            instance,
            Rules(),
            model="shortest",
            stop=MaxRuntime(options.seconds or 300),
            seed=options.seed,
        )
        mean = result.best.mean_cost
        record = RECORDS[name]
        row(
            name,
            f"{mean:.4f}",
            record,
            f"{100 * (mean / record - 1):+.2f}%",
            f"{result.candidates:,} candidates",
            f"{result.seconds:.1f} s",
        )
        path = ROOT / "docs" / "records" / f"{name}.txt"
        if round(mean, 4) < (float(path.read_text().split()[1]) if path.exists() else record):
            title = (
                f"{name} {mean:.4f} by python scripts/benchmark_shortest.py "
                f"{' '.join(sys.argv[1:])}"
            )
            path.parent.mkdir(exist_ok=True)
            path.write_text(route_set_text(instance, result.best.network, title))


def fronts(options: argparse.Namespace) -> None:
    """Both fronts are scaled to the published one's extremes; the reference point is 1.1 on each
    axis.
    """
    for name in options.instances:
        theirs = np.loadtxt(
            shared("benchmarks", "fronts", f"husselmann2024_{name}.csv"), delimiter=",", skiprows=1
        )
        result = checked(
            benchmark(name),
            Rules(),
            model="shortest",
            front=True,
            stop=MaxRuntime(options.seconds or 60),
            seed=options.seed,
        )
        ours = np.array([(point.mean_cost, point.route_minutes) for point in result.front])
        volumes = [
            moocore.hypervolume(
                (front - theirs.min(axis=0)) / np.ptp(theirs, axis=0), ref=[1.1, 1.1]
            )
            for front in (ours, theirs)
        ]
        row(
            name,
            *(f"{volume:.4f}" for volume in volumes),
            f"{len(ours)} and {len(theirs)} points",
            f"least {ours.min(axis=0).round(2)} and {theirs.min(axis=0).round(2)}",
            f"{result.seconds:.1f} s",
        )


if __name__ == "__main__":
    parts = {"mandl": mandl, "mumford": mumford, "fronts": fronts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--instances", nargs="+", default=list(RECORDS))
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
