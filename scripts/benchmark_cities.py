"""Build, solve and export one real city, and check the plan from outside. Outputs go to out/NAME."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from gtfs_utndp import MaxRuntime, Network, evaluate, solve
from gtfs_utndp.adapters import City, FeedSettings, Plan, build_city, read_network, write_gtfs, write_outputs
from harness import ROOT, peak_megabytes, row, shared

# isort: split
from judges import bus_hours, notices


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
        "addison_county", {"od_scale": 0.05, "date": "2016-03-03"}, osm="addison.osm.gz", gtfs="gtfs_actr.zip", **_LODES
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
        {"od_scale": 0.01, "date": "2024-06-25", "groups": ["low_income", "pct_workers_no_vehicle"]},
        gtfs="gtfs_sacrt.zip",
        **_LODES,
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


def street_time_ratio(city: City, network: Network) -> float:
    """The designed lines' time on the streets that they are drawn on, over the time that the search gave them."""
    graph, router, sums = city.street_graph, city.street_router, np.zeros(2)
    for line in (line for line in network.lines if not line.from_feed):
        for pattern in line.patterns:
            arcs = [arc for states in router.best_legs(pattern.nodes) for arc in graph.arcs(states)]
            sums += (line.buses_per_hour or 0) * np.array([graph.minutes[arcs].sum(), pattern.run_minutes])
    return float(sums[0] / sums[1]) if sums.any() else np.nan


def main(name: str, seconds: float) -> None:
    began = perf_counter()
    city = build_city(**CITIES[name]())
    row("build", f"{perf_counter() - began:.0f} s", f"{peak_megabytes():.0f} MB", city.figures())
    result, folder = solve(city.instance, stop=MaxRuntime(seconds)), ROOT / "out" / name
    write_outputs(city, result, folder)
    print(Plan(city, result).summary())
    row(
        "peak memory", f"{peak_megabytes():.0f} MB", "report", f"{(folder / 'report.html').stat().st_size / 1e6:.1f} MB"
    )
    row("street time over link time", f"{street_time_ratio(city, result.best.network):.3f}")
    write_gtfs(city, result, folder / "timetable.zip", FeedSettings(timetable=True))
    for feed in (folder / "gtfs.zip", folder / "timetable.zip"):
        again = evaluate(city.instance, read_network(city, feed)).passenger_cost / result.best.passenger_cost
        hours = bus_hours(feed) / city.about.hours / city.about.feed_running_hours
        row(
            feed.name,
            f"read back {100 * (again - 1):+.2f}%",
            f"bus-hours {100 * (hours - 1):+.1f}%",
            f"notices {sorted(notices(feed))}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument("--seconds", type=float, default=180)
    arguments = parser.parse_args()
    main(arguments.city, arguments.seconds)
