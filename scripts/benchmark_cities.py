"""Build and plan one real city, into out/NAME. `judge_cities.py` then checks the plans from
outside.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from time import perf_counter
from typing import Any

from gtfs_utndp import MaxRuntime, Rules, solve
from gtfs_utndp.adapters import (
    FeedSettings,
    build_city,
    load_city,
    write_city,
)
from gtfs_utndp.adapters.analysis.findings import summary_of
from gtfs_utndp.adapters.analysis.mapped_plan import MappedPlan
from gtfs_utndp.adapters.outputs.output_folder import write_plan
from gtfs_utndp.search.shared.params import default_stop
from harness import ROOT, peak_megabytes, row, shared


def _files(city: str, more: dict[str, Any], **names: str) -> Callable[[], dict[str, Any]]:
    return lambda: {key: shared("cities", city, name) for key, name in names.items()} | more


_LODES = {"zones": "zones_tracts.geojson", "od": "od_lodes2018.csv"}
CITIES = {
    "northern_kentucky": _files(
        "northern_kentucky",
        {"od_scale": 0.05, "date": "2019-11-05"},
        osm="streets.osm.pbf",
        gtfs="gtfs_tank.zip",
        **_LODES,
    ),
    "addison_county": _files(
        "addison_county",
        {"od_scale": 0.05, "date": "2016-03-03"},
        osm="addison.osm.gz",
        gtfs="gtfs_actr.zip",
        **_LODES,
    ),
    "porto_alegre": _files(
        "porto_alegre",
        {"gravity": ("population", "jobs"), "trips": 60_000, "date": "2019-05-07"},
        osm="poa_osm.pbf",
        gtfs="gtfs_eptc_larger.zip",
        zones="zones_hex.geojson",
    ),
    "sacramento": _files(
        "sacramento",
        {
            "od_scale": 0.01,
            "date": "2024-06-25",
            "groups": ["low_income", "pct_workers_no_vehicle"],
        },
        gtfs="gtfs_sacrt.zip",
        **_LODES,
    ),
    "sacramento_counts": _files(
        "sacramento",
        {"date": "2024-06-25", "groups": ["low_income", "pct_workers_no_vehicle"]},
        gtfs="gtfs_sacrt.zip",
        counts="counts_as_published.csv",
        **_LODES,
    ),
    "madison": _files(
        "madison",
        {"date": "2014-10-07"},
        osm="streets_from_centerlines.osm.pbf",
        gtfs="gtfs_metro.zip",
        counts="counts_stop_line.csv",
        **_LODES,
    ),
    "anchorage": _files(
        "anchorage", {"od_scale": 0.015, "date": "2017-01-10"}, gtfs="gtfs_before.zip", **_LODES
    ),
    "singapore": _files(
        "singapore",
        {
            "od_scale": 0.6,
            "date": "2023-10-10",
            "od_columns": ("origin", "destination", "trips"),
            "groups": ["age_65_plus"],
        },
        gtfs="gtfs_derived_lta_20230118.zip",
        zones="zones_subzones.geojson",
        od="od_bus_weekday_0600_1000_202310.csv",
    ),
    "chattanooga": _files(
        "chattanooga",
        {"od_scale": 0.1, "date": "2021-05-11"},
        gtfs="gtfs_carta.zip",
        zones="taz909.zip",
        od="OD_person.od",
    ),
}


def main(name: str, seconds: float | None, seeds: list[int], any_headways: bool) -> None:
    started_at = perf_counter()
    folder = ROOT / "out" / name
    write_city(built := build_city(**CITIES[name]()), folder / "city.gpkg")
    row(
        "build",
        f"{perf_counter() - started_at:.0f} s",
        f"{peak_megabytes():.0f} MB",
        built.figures(),
    )
    city = load_city(folder / "city.gpkg")
    for seed in seeds:
        rules = Rules(headways_minutes="any" if any_headways else ())
        result = solve(
            city.instance, rules, stop=MaxRuntime(seconds) if seconds else None, seed=seed
        )
        row("searched", f"{peak_megabytes():.0f} MB so far")
        plan = MappedPlan(city, result, FeedSettings(periods="today"))
        started_at = perf_counter()
        check = plan.check
        row(
            "seed",
            seed,
            "check",
            f"{perf_counter() - started_at:.0f} s",
            f"default search {default_stop(city.instance, 'hybrid')}",
        )
        target = folder / f"seed{seed}"
        write_plan(plan, target, {})
        (target / "check.json").write_text(json.dumps(check))
        print(summary_of(plan), flush=True)
    if name == "chattanooga":
        # No line can be this short, so today's can only be retimed or dropped.
        for rules in (Rules(), Rules(min_run_minutes=0.01, max_run_minutes=0.02)):
            for model in ("door-to-door", "strategies"):
                result = solve(
                    city.instance, rules, model=model, stop=MaxRuntime(seconds) if seconds else None
                )
                designed = sum(line.is_designed for line in result.best.network.lines)
                row(
                    model,
                    f"{designed} designed lines",
                    f"{1 - result.best.passenger_cost / result.today.passenger_cost:.2%}",
                )
    row("peak memory", f"{peak_megabytes():.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--seconds", type=float, help="Default: the product's own.")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--any-headways", action="store_true")
    arguments = parser.parse_args()
    main(arguments.city, arguments.seconds, arguments.seeds, arguments.any_headways)
