"""How well today's lines are matched back from rough sketches of them."""

from __future__ import annotations

import argparse

from benchmark_cities import CITIES
from harness import ROOT, row

# isort: split
from time import perf_counter

import geopandas as gpd
import numpy as np
import shapely

from gtfs_utndp import InputError
from gtfs_utndp.adapters import City, build_city, load_city, write_city
from gtfs_utndp.adapters.scenarios.layer_network import LayerReader

TOLERANCE_METRES = 100.0
SAME_STREET_METRES = 15.0


def city_file(name: str) -> str:
    if not (path := ROOT / "out" / name / "city.gpkg").exists():
        write_city(build_city(**CITIES[name]()), path)
    return str(path)


def _shared_metres(one: shapely.LineString, other: shapely.LineString) -> float:
    points = shapely.line_interpolate_point(one, np.arange(0, one.length, 10))
    shapely.prepare(other)
    return float(one.length * shapely.dwithin(other, points, SAME_STREET_METRES).mean())


def match_back(city: City, *, prefers_bus_streets: bool) -> None:
    """Each line's main pattern, simplified, under a name that says nothing of it."""
    reader = LayerReader(city)
    path = ROOT / "out" / "sketch.geojson"
    started_at = perf_counter()
    if not prefers_bus_streets:
        # Today's hops are then a last resort, for where the map has no roads.
        bus_map = reader.sketcher.bus_map
        bus_map.weight = np.where(bus_map.is_road, bus_map.weight, 2.0)
    rows = []
    refused = []
    for own in (own for own in city.lines_today if own.line.mode == "bus"):
        timed = own.timed[own.line.patterns.index(own.line.main_pattern)]
        real = shapely.LineString(timed.path.points)
        rough = {
            "line": ["sketch"],
            "headway_min": [20],
            "geometry": [real.simplify(TOLERANCE_METRES)],
        }
        gpd.GeoDataFrame(rough, crs=city.about.crs).to_crs("EPSG:4326").to_file(path)
        try:
            run = city.street_router.patterns_of(reader.read(path).lines[0])[0]
        except InputError as error:
            refused.append(f"{own.line.name}: {error}")
            rows.append((real.length, 0, 0, 0, 0, 0, len(timed.stop_ids), 0))
            continue
        found = shapely.LineString(run.path.points)
        stops = set(timed.stop_ids)
        lengths = (
            real.length,
            _shared_metres(real, found),
            found.length,
            _shared_metres(found, real),
        )
        rows.append(
            (
                *lengths,
                timed.minutes[-1],
                run.minutes[-1],
                len(stops),
                len(stops & set(run.stop_ids)),
            )
        )
    table = np.array(rows)
    shares = table[:, 1::2].sum(axis=0) / table[:, ::2].sum(axis=0)
    labels = (
        "own streets found {:.1%}; found streets that are its own {:.1%}; running time {:.1%}; "
        "own stops {:.1%}"
    )
    each = f"{(table[:, 1] >= 0.95 * table[:, 0]).sum()} of {len(table)} lines reach 95%"
    row(
        f"prefers bus streets: {prefers_bus_streets}",
        labels.format(*shares),
        each,
        f"{perf_counter() - started_at:.0f} s",
    )
    print(*refused, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", choices=CITIES)
    loaded = load_city(city_file(parser.parse_args().city))
    for prefers in (True, False):
        match_back(loaded, prefers_bus_streets=prefers)
