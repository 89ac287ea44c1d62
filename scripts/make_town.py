"""Write the made-up town in data/town: roads, a feed, zones, trips, counts and a plan.toml.

    python scripts/make_town.py [FOLDER]

The town is a grid with a river across it, two bridges and a pair of one-way streets. It lies in the
North Sea, so that nobody takes it for a real place. `write_town` also makes larger grids, for
benchmarks.
"""

from __future__ import annotations

import csv
import gzip
import json
import math
import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from gtfs_utndp.adapters.common.clock import format_seconds

PLAN = """\
# The sample town's weekday, at today's cost. Each key is a flag of `build` or `solve`.
osm = "roads.osm.gz"
gtfs = "gtfs"
zones = "zones.geojson"
counts = "counts.csv"
day = "auto"

# A count of moves, in place of a time limit, gives the same plan on any machine.
iterations = 7000
workers = 2
"""

Junction = tuple[int, int]
# The junctions at which the drawn line turns.
CLICKS = ((0, 4), (12, 4), (12, 12), (20, 12))
BLOCK_METRES = 200
ZONE_BLOCKS = 4
WEST = 3.0
SOUTH = 55.0
METRES_PER_MINUTE = 330
COMPASS = {(0, 1): "N", (1, 0): "E", (0, -1): "S", (-1, 0): "W"}
TREES = (
    "Alder Birch Cedar Damson Elm Fir Gorse Hazel Ivy Juniper Kapok Larch Maple Nutmeg Oak Pine "
    "Quince Rowan Sloe Teak Yew"
)


@dataclass(frozen=True)
class Route:
    """One of today's lines, by the junctions where it turns."""

    name: str
    corners: Sequence[Junction]
    headway_minutes: int


@dataclass(frozen=True)
class Town:
    """A grid of streets, and its lines."""

    columns: int
    rows: int
    routes: Sequence[Route]
    river_row: int = -1
    """The river runs between this row and the next."""
    bridges: Sequence[int] = ()


SAMPLE = Town(
    columns=21,
    rows=17,
    river_row=9,
    bridges=(4, 12),
    routes=(
        Route("1", [(0, 0), (8, 0), (8, 4), (4, 4), (4, 16), (0, 16)], 15),
        Route("2", [(20, 0), (16, 0), (16, 8), (12, 8), (12, 16), (20, 16)], 15),
        Route("3", [(0, 8), (12, 8), (12, 4), (20, 4), (20, 8)], 20),
        Route("4", [(0, 12), (8, 12), (8, 16), (16, 16), (16, 12), (20, 12)], 20),
    ),
)


def degrees(column: float, row: float) -> tuple[float, float]:
    """Give a junction's longitude and latitude."""
    north = row * BLOCK_METRES / 111_320
    east = column * BLOCK_METRES / 111_320 / math.cos(math.radians(SOUTH))
    return round(WEST + east, 6), round(SOUTH + north, 6)


def street_name(number: int, kind: str) -> str:
    trees = TREES.split()
    return (
        f"{trees[number % len(trees)]} "
        f"{kind}{f' {number // len(trees) + 1}' if number >= len(trees) else ''}"
    )


def _osm(town: Town) -> Iterator[str]:
    def node_id(column: int, row: int) -> int:
        return 1 + row * town.columns + column

    def way(way_id: int, junctions: list[Junction], number: int, kind: str, one_way: str) -> str:
        tags = {
            "highway": "residential" if number % 4 else "secondary",
            "name": street_name(number, kind),
            "oneway": one_way,
        }
        nodes = "".join(f'<nd ref="{node_id(*junction)}"/>' for junction in junctions)
        return (
            f'<way id="{way_id}">{nodes}'
            + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
            + "</way>"
        )

    yield '<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6" generator="make_town.py">'
    for row in range(town.rows):
        for column in range(town.columns):
            lon, lat = degrees(column, row)
            yield f'<node id="{node_id(column, row)}" lat="{lat}" lon="{lon}"/>'
    for row in range(town.rows):
        junctions = [(column, row) for column in range(town.columns)]
        yield way(1 + row, junctions, row, "Street", {5: "yes", 6: "-1"}.get(row, "no"))
    for column in range(town.columns):
        junctions = [(column, row) for row in range(town.rows)]
        cut = town.river_row + 1 if column not in town.bridges else 0
        for side, part in enumerate(part for part in (junctions[:cut], junctions[cut:]) if part):
            yield way(1000 + 2 * column + side, part, column, "Road", "no")
    yield "</osm>"


def _junctions(corners: Sequence[Junction]) -> list[Junction]:
    passed = [corners[0]]
    for (column, row), (next_column, next_row) in pairwise(corners):
        steps = abs(next_column - column) + abs(next_row - row)
        passed += [
            (column + (next_column - column) * n // steps, row + (next_row - row) * n // steps)
            for n in range(1, steps + 1)
        ]
    return passed


def _feed(town: Town) -> dict[str, list[Sequence[object]]]:
    days = "monday tuesday wednesday thursday friday saturday sunday"
    feed: dict[str, list[Sequence[object]]] = {
        "agency": [
            ("agency_name", "agency_url", "agency_timezone"),
            ("Doggerton Buses", "https://example.org", "Europe/London"),
        ],
        "calendar": [
            ("service_id", *days.split(), "start_date", "end_date"),
            ("week", 1, 1, 1, 1, 1, 0, 0, 20260105, 20261231),
        ],
        "routes": [("route_id", "route_short_name", "route_long_name", "route_type")],
        "trips": [("route_id", "service_id", "trip_id", "direction_id", "shape_id")],
        "stop_times": [("trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence")],
        "frequencies": [("trip_id", "start_time", "end_time", "headway_secs")],
        "shapes": [("shape_id", "shape_pt_lon", "shape_pt_lat", "shape_pt_sequence")],
    }
    stops: dict[str, Sequence[object]] = {}
    for route in town.routes:
        ends = [street_name(route.corners[end][1], "Street") for end in (0, -1)]
        feed["routes"].append((f"r{route.name}", route.name, " to ".join(ends), 3))
        for direction, passed in enumerate(
            (_junctions(route.corners), _junctions(route.corners)[::-1])
        ):
            trip = f"{route.name}-{direction}"
            feed["trips"].append((f"r{route.name}", "week", trip, direction, trip))
            feed["frequencies"].append((trip, "06:00:00", "20:00:00", 60 * route.headway_minutes))
            feed["shapes"] += [
                (trip, *degrees(*junction), place) for place, junction in enumerate(passed)
            ]
            for place in range(0, len(passed), 2):
                (column, row), before, after = (
                    passed[place],
                    *passed[min(place, len(passed) - 2) :][:2],
                )
                east = after[0] - before[0]
                north = after[1] - before[1]
                # Just past the junction (at the end, just before it), on the right-hand kerb.
                along = 0.12 if place < len(passed) - 1 else -0.12
                stop = f"{column}_{row}{COMPASS[east, north]}{'' if along > 0 else 'x'}"
                name = f"{street_name(column, 'Road')} & {street_name(row, 'Street')}"
                stops[stop] = (
                    stop,
                    name,
                    *degrees(
                        column + along * east + 0.03 * north, row + along * north - 0.03 * east
                    ),
                )
                time = format_seconds(
                    round(60 * (360 + (place + along - 0.12) * BLOCK_METRES / METRES_PER_MINUTE))
                )
                feed["stop_times"].append((trip, time, time, stop, place))
    return feed | {"stops": [("stop_id", "stop_name", "stop_lon", "stop_lat"), *stops.values()]}


def _zones(town: Town) -> list[dict[str, Any]]:
    """Jobs gather in the middle, homes further out, and low incomes in the west."""
    rng = random.Random(1)
    zones = []
    for row in range(0, town.rows - 1, ZONE_BLOCKS):
        for column in range(0, town.columns - 1, ZONE_BLOCKS):
            out = math.hypot(
                (column + 2) / (town.columns - 1) - 0.5, (row + 2) / (town.rows - 1) - 0.45
            )
            figures = {
                "zone_id": str(101 + len(zones)),
                "population": round(rng.uniform(1500, 3500) * (0.6 + out)),
                "jobs": round(rng.uniform(3000, 5000) * math.exp(-5 * out)),
            }
            westness = 1 - column / (town.columns - 1)
            figures["low_income"] = round(figures["population"] * (0.05 + 0.4 * westness**3))
            steps = ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
            ring = [
                degrees(
                    column
                    - 0.1
                    + east * ZONE_BLOCKS
                    + 0.2 * (east and column + ZONE_BLOCKS >= town.columns - 1),
                    row
                    - 0.1
                    + north * ZONE_BLOCKS
                    + 0.2 * (north and row + ZONE_BLOCKS >= town.rows - 1),
                )
                for east, north in steps
            ]
            zones.append(
                {
                    "type": "Feature",
                    "properties": figures,
                    "geometry": {"type": "Polygon", "coordinates": [ring]},
                }
            )
    return zones


def _counts(town: Town) -> Iterator[Sequence[object]]:
    """A weekday's.

    Riders go between any two stops of a line, most of all to and from the middle of the town.
    """
    rng = random.Random(2)
    calls = _feed(town)["stop_times"][1:]
    for route in town.routes:
        for direction in (0, 1):
            stops = [str(call[3]) for call in calls if call[0] == f"{route.name}-{direction}"]
            junctions = [tuple(map(int, stop.rstrip("NESWx").split("_"))) for stop in stops]
            pulls = [
                rng.uniform(0.6, 1.4)
                * math.exp(-math.hypot(column / town.columns - 0.5, row / town.rows - 0.45) * 3)
                for column, row in junctions
            ]
            rides = [
                [
                    pulls[a] * pulls[b] * 1500 / route.headway_minutes * (2 < b - a < 11)
                    for b in range(len(stops))
                ]
                for a in range(len(stops))
            ]
            for place, stop in enumerate(stops):
                yield (
                    route.name,
                    stop,
                    round(sum(rides[place])),
                    round(sum(row[place] for row in rides)),
                )


def _drawn_line() -> dict[str, object]:
    """Make a layer with one new line, as a planner would draw it in a few clicks."""
    line = {
        "type": "Feature",
        "properties": {"line": "X", "headway_min": 20, "locked": True},
        "geometry": {"type": "LineString", "coordinates": [degrees(*click) for click in CLICKS]},
    }
    return {"type": "FeatureCollection", "features": [line]}


def _write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def write_town(folder: Path, town: Town = SAMPLE) -> None:
    (folder / "gtfs").mkdir(parents=True, exist_ok=True)
    (folder / "roads.osm.gz").write_bytes(gzip.compress("\n".join(_osm(town)).encode(), mtime=0))
    for name, rows in _feed(town).items():
        _write_csv(folder / "gtfs" / f"{name}.txt", rows)
    zones = _zones(town)
    features = ",\n".join(json.dumps(zone) for zone in zones)
    (folder / "zones.geojson").write_text(
        f'{{"type": "FeatureCollection", "features": [\n{features}\n]}}\n', "utf-8"
    )
    figures = [zone["properties"] for zone in zones]
    jobs = sum(zone["jobs"] for zone in figures)
    trips = [
        (
            home["zone_id"],
            work["zone_id"],
            round(0.03 * home["population"] * work["jobs"] / jobs, 1),
        )
        for home in figures
        for work in figures
    ]
    _write_csv(folder / "od.csv", [("origin", "destination", "trips"), *trips])
    _write_csv(
        folder / "counts.csv", [("route", "stop_id", "boardings", "alightings"), *_counts(town)]
    )
    (folder / "plan.toml").write_text(PLAN, "utf-8")
    (folder / "new-line.geojson").write_text(json.dumps(_drawn_line()) + "\n", "utf-8")


if __name__ == "__main__":
    write_town(
        Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "data" / "town"
    )
