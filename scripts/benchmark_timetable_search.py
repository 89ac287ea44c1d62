"""The timetable search's speed and steadiness.

`town` plans the sample town's day on ten seeds. `workers` sets two workers beside one, on a city
file of a whole day. `cafein` sets the timetable-based evaluation beside that router, for the same
points and departure times, on a city file of Porto Alegre. It needs cafein to be installed.
"""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from harness import row, shared

# isort: split
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import geopandas as gpd
import numpy as np

from gtfs_utndp import MaxIterations, MaxRuntime, solve
from gtfs_utndp.adapters import Plan, build_city, load_city
from gtfs_utndp.adapters.analysis.travel_times import TimetableRouter
from gtfs_utndp.adapters.city.sample_points import evaluation_points
from samples import TOWN_FILES

TOWN_PERIODS = ["06:00-09:00", "09:00-16:00", "16:00-20:00"]
TOWN_SECONDS = 15
MOVES_PER_WORKER = 6000
MORNING = (7 * 3600, 8 * 3600)


def town() -> None:
    city = build_city(**TOWN_FILES, day=TOWN_PERIODS)
    for seed in range(1, 11):
        check = Plan(city, solve(city.instance, stop=MaxRuntime(TOWN_SECONDS), seed=seed)).check
        row("seed", seed, f"{check['gain_percent']:.1f}% quicker")


def workers(city_file: Path) -> None:
    instance = load_city(city_file).instance
    rates = []
    for count in (1, 2):
        result = solve(instance, stop=MaxIterations(MOVES_PER_WORKER), workers=count)
        rates.append(result.candidates / result.seconds)
        row(f"{count} workers", f"{rates[-1]:.0f} moves a second")
    row("two over one", f"{rates[1] / rates[0]:.2f}")


def beside_cafein(city_file: Path) -> None:
    """Each side is timed from its timetable and streets in memory to its matrices.

    Ours includes its walks.
    """
    sys.path.insert(0, str(shared("judges")))
    import cafein
    from door_to_door import PERCENTILES, timed_by_distance

    city = load_city(city_file)
    files = CITIES["porto_alegre"]()
    doors = evaluation_points(city, [])
    no_trips = np.zeros((1, len(doors.points), len(doors.points)))
    for _ in range(2):  # the first pass may compile
        started_at = perf_counter()
        ours = TimetableRouter(doors, [city.timetable.stops]).route(
            city.timetable, [MORNING], no_trips, np.ones(len(doors.points))
        )[0]
        our_seconds = perf_counter() - started_at

    points = gpd.GeoSeries.from_xy(*doors.points.T, crs=city.about.crs).to_crs(4326)
    with TemporaryDirectory() as folder:
        network = cafein.TransportNetwork.from_gtfs(
            timed_by_distance(files["gtfs"], f"{folder}/feed.zip"),
            osm_pbf=str(files["osm"]),
            walking_speed_kmph=4.8,
            max_walking_time=10,
            snap_distance=300,
            trip_distances=False,
            street_modes=(),
        )
    started_at = perf_counter()
    theirs = cafein.TravelTimeMatrix(
        network,
        gpd.GeoDataFrame({"id": range(len(points))}, geometry=points),
        departure=f"{files['date']} 07:00",
        departure_time_window=60,
        percentiles=PERCENTILES,
        walking_speed_kmph=4.8,
        max_walking_time=30,
        output_time_units="seconds",
    )
    their_seconds = perf_counter() - started_at
    medians = (
        ours.median[0][theirs.from_id, theirs.to_id],
        np.fmin(theirs.travel_time_p50 / 60, 120),
    )
    row(f"{len(points)} points", f"ours {our_seconds:.2f} s", f"cafein {their_seconds:.0f} s")
    row(
        f"{their_seconds / our_seconds:.0f} times as quick",
        *(f"median trip {own.mean():.1f} min" for own in medians),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=["town", "workers", "cafein"])
    parser.add_argument("city_file", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.benchmark == "town":
        town()
    else:
        (workers if arguments.benchmark == "workers" else beside_cafein)(arguments.city_file)
