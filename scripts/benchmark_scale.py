"""How time and memory grow: with made-up cities' nodes, a feed's rows, and rows of counts.

`blocks` chains Singapore's whole day of trips into blocks.

Each size has a fresh process.
"""

from __future__ import annotations

import argparse
import csv
import io
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from itertools import count, islice
from multiprocessing import get_context
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmark_cities import CITIES
from benchmark_speed import scoring
from gtfs_utndp import Instance, MaxRuntime, Model, solve
from gtfs_utndp.adapters import build_city
from gtfs_utndp.adapters.city.timetable import Timetable
from gtfs_utndp.adapters.common.build_log import BuildLog
from gtfs_utndp.adapters.common.clock import format_seconds
from gtfs_utndp.adapters.readers.counts.matching import MatchedCounts
from gtfs_utndp.adapters.readers.counts.table import read_count_rows
from gtfs_utndp.adapters.readers.gtfs.service import read_service
from gtfs_utndp.timetabling.blocks import next_trips
from gtfs_utndp.timetabling.fleet_size import fewest_buses
from harness import peak_megabytes, row, seconds_each, shared
from make_town import Route, Town, write_town

ID_COLUMNS = {"stop_id", "route_id", "trip_id", "shape_id"}
COUNT_COLUMNS = (
    "service_date route_id trip_id vehicle_id stop_id stop_sequence departure_time boardings "
    "alightings load"
)
SEARCH_SECONDS = (2, 6, 18, 54)


def grid_city(blocks: int, folder: Path) -> Instance:
    """A line along every main street, each way."""
    corners = [
        ends
        for at in range(0, blocks + 1, 4)
        for ends in ([(0, at), (blocks, at)], [(at, 0), (at, blocks)])
    ]
    write_town(
        folder,
        Town(
            blocks + 1,
            blocks + 1,
            [Route(str(number), ends, 15) for number, ends in enumerate(corners)],
        ),
    )
    files = {
        "osm": folder / "roads.osm.gz",
        "gtfs": folder / "gtfs",
        "zones": folder / "zones.geojson",
    }
    return build_city(**files, gravity=("population", "jobs"), trips=blocks**2).instance


def measure_search(blocks: int, folder: Path) -> None:
    """Runs of a length of their own, since a cooling's early part says little of what a short one
    would find.
    """
    instance = grid_city(blocks, folder)
    gains = {}
    for seconds in SEARCH_SECONDS:
        result = solve(instance, stop=MaxRuntime(seconds))
        gains[result.seconds] = 100 * (1 - result.best.passenger_cost / result.today.passenger_cost)
    rising = np.maximum.accumulate(list(gains.values()))
    to_most = np.exp(np.interp(0.9 * rising[-1], rising, np.log(list(gains))))
    row(
        instance.size,
        *(f"{gain:.2f}% in {seconds:.1f} s" for seconds, gain in gains.items()),
        f"{to_most:.1f} s",
    )


def measure_city(blocks: int, folder: Path) -> None:
    before = peak_megabytes()
    started_at = perf_counter()
    instance = grid_city(blocks, folder)
    built = perf_counter() - started_at
    work = instance.size * sum(
        len(pattern.nodes) for line in instance.today.lines for pattern in line.patterns
    )
    seconds = seconds_each(
        scoring(
            instance, instance.today, Model.default(instance, name="strategies"), with_loads=True
        )
    )
    solve(instance, stop=MaxRuntime(5))
    megabytes = peak_megabytes() - before
    row(
        instance.size,
        f"{work:,}",
        f"{built:.0f}",
        f"{seconds * 1e3:.1f}",
        f"{seconds / work * 1e9:.1f}",
        f"{megabytes:.0f}",
        f"{megabytes * 2**20 / work:.0f}",
    )


def measure_feed(copies: int, folder: Path) -> None:
    """Porto Alegre's feed, repeated under new ids."""
    with zipfile.ZipFile(shared("cities", "porto_alegre", "gtfs_eptc_larger.zip")) as archive:
        for name in archive.namelist():
            with (folder / name).open("w", newline="", encoding="utf-8") as file:
                for copy in range(copies):
                    rows = csv.reader(io.TextIOWrapper(archive.open(name), "utf-8-sig"))
                    header = next(rows)
                    writer = csv.writer(file)
                    writer.writerows([header] * (copy == 0))
                    if copy == 0 or ID_COLUMNS & set(header):
                        writer.writerows(
                            [
                                f"{copy}:{cell}" if key in ID_COLUMNS else cell
                                for key, cell in zip(header, cells, strict=False)
                            ]
                            for cells in rows
                        )
    before = peak_megabytes()
    started_at = perf_counter()
    service = read_service([folder], date(2019, 5, 7), (7 * 3600, 9 * 3600), BuildLog())
    row(
        copies,
        f"{service.bus_departures:,}",
        f"{perf_counter() - started_at:.1f}",
        f"{peak_megabytes() - before:.0f}",
    )


def measure_counts(row_count: int, folder: Path) -> None:
    """Made-up raw counts on Sacramento's feed, with a row for each stop visit of each day."""
    window = (5 * 3600, 24 * 3600)
    feed = shared("cities", "sacramento", "gtfs_sacrt.zip")
    service = read_service([feed], date(2024, 6, 25), window, BuildLog())
    with (path := folder / "counts.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(COUNT_COLUMNS.split())
        writer.writerows(islice(_raw_counts(service.timetable), row_count))
    started_at = perf_counter()
    rows = read_count_rows(path, service, (), None, BuildLog())
    MatchedCounts(rows, path, service.timetable, BuildLog()).in_window(window, None, BuildLog())
    row(f"{row_count:,}", f"{perf_counter() - started_at:.1f}", f"{peak_megabytes():.0f}")


def measure_blocks(name: str, _: Path) -> None:
    city = build_city(**CITIES[name](), day="auto")
    trips = city.operation_today.block_trips
    started_at = perf_counter()
    buses = np.count_nonzero(next_trips(trips) < 0)
    seconds = perf_counter() - started_at
    row(
        name,
        f"{len(trips):,}",
        buses,
        fewest_buses(trips),
        f"{seconds:.1f}",
        f"{peak_megabytes():.0f}",
    )


def _raw_counts(day: Timetable) -> Iterator[tuple[object, ...]]:
    rng = Random(1)
    for days in count():
        when = date(2024, 3, 4) + timedelta(days)
        for trip, start in zip(day.departures.trip, day.departures.seconds, strict=True):
            ids = (when, day.trips.route_id[trip], day.trips.trip_id[trip], rng.randrange(200))
            for sequence, stop_id in enumerate(day.timings[day.trips.timing[trip]].stop_ids):
                time = format_seconds(int(start) + 50 * sequence + rng.randrange(200))
                yield (*ids, stop_id, sequence, time, *(rng.randrange(3) for _ in range(3)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("nodes", "search", "feed", "counts", "blocks"))
    if (part := parser.parse_args().part) == "search":
        row("Nodes", *(f"Gain, {seconds} s" for seconds in SEARCH_SECONDS), "To 90% of the most")
        measure = measure_search
        sizes = (36, 72, 124)
    elif part == "nodes":
        row(
            "Nodes",
            "Pattern stops × destinations",
            "Build, s",
            "Score, ms",
            "ns each",
            "Memory, MB",
            "Bytes each",
        )
        measure = measure_city
        sizes = (36, 72, 124)
    elif part == "blocks":
        row(
            "City",
            "Trips",
            "Blocks",
            "Fewest possible",
            "Seconds",
            "Peak memory with the build, MB",
        )
        measure = measure_blocks
        sizes = ("sacramento_counts", "singapore")
    elif part == "counts":
        row("Rows", "Seconds", "Peak memory, MB")
        measure = measure_counts
        sizes = (200_000, 2_000_000)
    else:
        row("Copies", "Departures", "Seconds", "Memory, MB")
        measure = measure_feed
        sizes = (1, 3, 10)
    for size in sizes:
        with TemporaryDirectory() as scratch, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(measure, size, Path(scratch)).result()
