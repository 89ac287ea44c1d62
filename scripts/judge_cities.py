"""Check from outside the plans that `benchmark_cities.py` wrote.

The door-to-door judge needs cafein, in the Python that `--python` names.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from gtfs_utndp.adapters.analysis.feed_settings import service_dates
from harness import ROOT, row, shared

# isort: split
import datetime
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from gtfs_utndp import Network, evaluate
from gtfs_utndp.adapters import City, FeedSettings, load_city, read_network, read_result, write_gtfs
from judges import bus_hours, notices, stops_of

FIGURES = {
    "gain": "gain_percent",
    "gain_of_trips_within_an_hour_today": "gain_within_hour_percent",
    "timed_gain": "gain_timed_percent",
    "losing_10": "losing_10_percent",
}


def street_time_ratio(city: City, network: Network) -> float:
    """The designed lines' time on the streets that they are drawn on, over the time that the search
    gave them.
    """
    graph = city.street_graph
    router = city.street_router
    sums = np.zeros(2)
    for line in (line for line in network.lines if line.is_designed):
        for pattern in line.patterns:
            arcs = [arc for states in router.best_legs(pattern) for arc in graph.arcs(states)]
            sums += (line.buses_per_hour or 0) * np.array(
                [graph.minutes[arcs].sum(), pattern.run_minutes]
            )
    return float(sums[0] / sums[1]) if sums.any() else np.nan


def replaced_pace(city: City, network: Network) -> float:
    """The time that the redrawn and dropped lines take today, over that of their links, which
    designed lines get.
    """
    kept = {line.name for line in network.lines if not line.is_designed}
    sums = np.zeros(2)
    for line in (line for line in city.instance.changeable_today if line.name not in kept):
        for pattern in line.patterns:
            for minutes, ratio in zip(pattern.hop_minutes, pattern.link_ratios, strict=True):
                sums += (
                    (line.buses_per_hour or 0)
                    * pattern.share
                    * np.array([minutes, minutes / ratio])
                    if ratio
                    else 0
                )
    return float(sums[0] / sums[1]) if sums.any() else np.nan


def counted_boardings_lost(city: City, feed: Path) -> float:
    """Per cent of Sacramento's counts, at stops that run today, that are over 400 m from the feed's
    stops.
    """
    assert city.timetable is not None
    counts = pd.read_csv(
        shared("cities", "sacramento", "counts_stop_line.csv"), dtype={"stop_id": str}
    )
    counts = counts.merge(city.timetable.stops.frame(), on="stop_id")
    gaps = cKDTree(stops_of(feed, city.plane)[0]).query(
        city.plane.metres(counts[["lon", "lat"]].to_numpy())
    )[0]
    return float(100 * counts.boardings[gaps > 400].sum() / counts.boardings.sum())


def from_door_to_door(
    name: str, python: str, city_file: Path, feed: Path, seed: int
) -> dict[str, float]:
    files = CITIES[name]()
    day = service_dates(FeedSettings())[0] + datetime.timedelta(7)
    arguments = [city_file, files["osm"], files["gtfs"], files["date"], feed, day, seed]
    printed = subprocess.run(
        [python, shared("judges", "door_to_door.py"), *map(str, arguments)],
        capture_output=True,
        check=True,
    )
    return {key: 100 * json.loads(printed.stdout)[key] for key in FIGURES}


def main(name: str, python: str | None) -> None:
    folder = ROOT / "out" / name
    city = load_city(folder / "city.gpkg")
    plans = sorted(folder.glob("seed*"))
    assert city.instance.today is not None
    write_gtfs(
        city, city.instance.today, today := folder / "today.zip", FeedSettings(periods="today")
    )
    for plan in plans if python else ():
        judged = from_door_to_door(
            name,
            python or "",
            folder / "city.gpkg",
            plan / "gtfs.zip",
            int(plan.name.removeprefix("seed")),
        )
        own = json.loads((plan / "check.json").read_text())
        row(
            plan.name,
            *(f"{key} {judged[key]:.2f} (ours {own[ours]:.2f})" for key, ours in FIGURES.items()),
        )
    if python:
        row(
            "today, exported unchanged",
            from_door_to_door(name, python, folder / "city.gpkg", today, 1),
        )
    for plan in plans:
        best = read_result(plan, city)[1].best
        feed = plan / "gtfs.zip"
        again = (
            evaluate(city.instance, read_network(city, feed)).passenger_cost / best.passenger_cost
        )
        hours = [
            bus_hours(feed, span) / bus_hours(today, span)
            for span in (city.about.window, (0, 10**6))
        ]
        row(
            plan.name,
            f"read back {100 * (again - 1):+.2f}%",
            "bus-hours in the window {:+.1%}, and in the day {:+.1%}".format(
                *np.subtract(hours, 1)
            ),
            f"street time over link time {street_time_ratio(city, best.network):.3f}",
            f"replaced lines' time over link time {replaced_pace(city, best.network):.3f}",
        )
        if name.startswith("sacramento"):
            row(
                plan.name,
                "counted boardings over 400 m from service: "
                f"{counted_boardings_lost(city, feed):.2f}%",
            )
    row("validators' notices", sorted(notices(plans[0] / "gtfs.zip")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    parser.add_argument(
        "--python", help="With this, the outside router judges each plan too. The city needs roads."
    )
    arguments = parser.parse_args()
    main(arguments.city, arguments.python)
