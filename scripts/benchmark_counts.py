"""How far counts can stand in for a matrix: lines held out in Sacramento, and the regret of
planning from counts.
"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from time import perf_counter
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from benchmark_cities import CITIES
from gtfs_utndp import MaxIterations, evaluate, solve
from gtfs_utndp.adapters import City, FeedSettings, build_city, read_network, write_city, write_gtfs
from gtfs_utndp.adapters.analysis.check import CheckSettings, TimetableCheck
from gtfs_utndp.adapters.build.networks import read_timetable
from harness import ROOT, peak_megabytes, row, shared

FOLDS = 5


def weighted_error(lines: pd.DataFrame, column: str) -> str:
    return (
        f"{column} {100 * (lines[column] - lines.counted).abs().sum() / lines.counted.sum():.1f}%"
    )


def held_out(folder: Path) -> None:
    """Each fold is built afresh from a file that lacks its lines, so neither places nor prior know
    of them.
    """
    files = CITIES["sacramento_counts"]()
    city = timed_build(files)
    today = {own.line.name: own for own in city.lines_today}
    lines = city.line_fit.frame().dropna().sort_values("counted").set_index("line")
    lines["route_id"] = [today[name].route_id for name in lines.index]
    lines["hours"] = [
        today[name].line.shared_hours(evaluate(city.instance).model) for name in lines.index
    ]
    counts = pd.read_csv(shared("cities", "sacramento", "counts_stop_line.csv"), dtype=str)
    counts = counts.merge(city.counts.frame()[["stop_id", "route_id"]])
    for fold in range(FOLDS):
        hidden = lines.index[fold::FOLDS]
        known = lines.drop(hidden)
        counts[~counts.route_id.isin(lines.route_id[hidden])].to_csv(
            path := folder / "fold.csv", index=False
        )
        fitted = build_city(**files | {"counts": path}).line_fit.frame().set_index("line")
        assert fitted.counted[hidden].isna().all()
        lines.loc[hidden, "predicted"] = fitted.modelled[hidden]
        lines.loc[hidden, "by bus-hours"] = (
            lines.hours[hidden] * known.counted.sum() / known.hours.sum()
        )
    lines.to_csv(folder / "held_out.csv")
    row(
        f"{len(lines)} lines held out",
        *(weighted_error(lines, column) for column in ("predicted", "by bus-hours")),
    )


def timed_build(files: dict[str, Any]) -> City:
    """The log gives the part of the time that fitting took."""
    started_at = perf_counter()
    city = build_city(**files)
    row(
        "build",
        f"{perf_counter() - started_at:.0f} s",
        f"peak so far {peak_megabytes():.0f} MB",
        city.fit,
    )
    return city


def assigned_counts(city: City) -> pd.DataFrame:
    """Today's modelled boardings and alightings in the window, shared evenly among the stops of
    each call.
    """
    scored = evaluate(city.instance)
    rows = []
    for own, loads, boardings in zip(city.lines_today, scored.loads, scored.boardings, strict=True):
        for pattern, load, boarding in zip(own.line.patterns, loads, boardings, strict=True):
            aboard = np.pad(load, (1, 1))
            on = np.pad(boarding, (0, len(pattern.nodes) - len(boarding)))
            off = np.maximum(aboard[:-1] + on - aboard[1:], 0) * (np.arange(len(on)) > 0)
            calls = [call for call in pattern.stops if call.node_call >= 0]
            shares = city.about.hours / np.bincount(
                [call.node_call for call in calls], minlength=len(on)
            ).clip(1)
            rows += [
                (
                    own.route_id,
                    call.stop_id,
                    (on * shares)[call.node_call],
                    (off * shares)[call.node_call],
                )
                for call in calls
            ]
    table = pd.DataFrame(rows, columns=["route_id", "stop_id", "boardings", "alightings"])
    return table.groupby(["route_id", "stop_id"], as_index=False).sum().round(2)


def regret(name: str, iterations: int, folder: Path) -> None:
    """The zones are given as bare shapes, since their columns may be what the hidden matrix was
    made from.
    """
    files = CITIES[name]()
    known = timed_build(files)
    assigned_counts(known).to_csv(counts := folder / "counts.csv", index=False)
    gpd.read_file(files["zones"])[["geometry"]].to_file(zones := folder / "zones.geojson")
    kept = {key: files[key] for key in ("osm", "gtfs", "date") if key in files}
    blind = timed_build(kept | {"zones": zones, "counts": counts, "counts_scale": 1.0})
    today = evaluate(known.instance).passenger_cost
    for label, city in (("known", known), ("counts", blind)):
        write_city(city, folder / f"{label}.gpkg")
        result = solve(city.instance, stop=MaxIterations(iterations), workers=2)
        write_gtfs(city, result, feed := folder / f"{label}.zip", FeedSettings(periods="today"))
        cost = evaluate(known.instance, read_network(known, feed)).passenger_cost
        check = TimetableCheck(
            known, [other := read_timetable(known, feed, None)[0]], CheckSettings()
        ).figures(other)
        row(
            f"planned from {label}",
            f"{result.candidates:,} candidates in {result.seconds:.0f} s",
            f"on the hidden matrix: model {100 * (1 - cost / today):+.2f}%",
            "check {gain_percent:+.2f}% ± {gain_error_percent:.2f}".format(**check),
            f"peak so far {peak_megabytes():.0f} MB",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=["held_out", "porto_alegre", "singapore"])
    parser.add_argument(
        "--iterations",
        type=int,
        default=30_000,
        help="For each worker of a regret test's searches.",
    )
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("gtfs_utndp.adapters.build.fitting").setLevel(logging.INFO)
    (out := ROOT / "out" / "counts" / arguments.test).mkdir(parents=True, exist_ok=True)
    held_out(out) if arguments.test == "held_out" else regret(
        arguments.test, arguments.iterations, out
    )
