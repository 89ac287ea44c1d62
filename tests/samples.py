"""Small instances and files that the tests make."""

import csv
import datetime
import gzip
import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from gtfs_utndp import Instance, Network
from gtfs_utndp.problem.network import Difference, Line, Pattern, ThroughRun
from gtfs_utndp.problem.places import AnalysisZones

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
TOWN = ROOT / "data" / "town"
TOWN_FILES = {
    "osm": TOWN / "roads.osm.gz",
    "gtfs": TOWN / "gtfs",
    "zones": TOWN / "zones.geojson",
    "od": TOWN / "od.csv",
}
AWKWARD = [
    "<script>window.ran=1</script><img src=x onerror='window.ran=1'>",
    "=SUM(A1)",
    'O\'Brien, "Main"',
    "北京站",
]
MONDAY = datetime.date(2026, 1, 5)
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the shared data folder is not beside the project"
)


def instance_of(links, trips, **more):
    """From {"AB": minutes}, both ways, and {"AB": trips}, one way."""
    ids = tuple(sorted({node for pair in links for node in pair}))
    demand = np.zeros((len(ids), len(ids)))
    for (origin, destination), count in trips.items():
        demand[ids.index(origin), ids.index(destination)] = count
    minutes = {
        (ids.index(a), ids.index(b)): time
        for pair, time in links.items()
        for a, b in (pair, pair[::-1])
    }
    return Instance(
        name="sample", node_ids=ids, link_minutes=minutes, trips_per_hour=demand, **more
    )


def random_case(seed, *, walking=False, places=False, most_nodes=40):
    """Asymmetric demand and times; lines that differ each way, loop, repeat nodes and restrict
    boarding.
    """
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, most_nodes))
    hops = [(a, b) for a in range(size) for b in range(size) if a != b]
    walks = {hops[i]: float(rng.uniform(2, 15)) for i in rng.choice(len(hops), 2 * size * walking)}
    instance = Instance(
        name="random",
        node_ids=tuple(map(str, range(size))),
        link_minutes={},
        trips_per_hour=rng.uniform(0, 20, (size, size)) * (rng.random((size, size)) < 0.5),
        walk_minutes=walks,
    )

    count = 2 + seed % 37

    def some_walks(shape, most):
        return np.where(rng.random(shape) < 0.25, rng.uniform(1, most, shape), np.inf)

    if places:
        trips = rng.uniform(0, 20, (count, count)) * (rng.random(count) < 0.8)
        instance = replace(
            instance,
            places=AnalysisZones(
                trips_per_hour=trips,
                access_minutes=some_walks((count, size), 20),
                walk_minutes=some_walks((count, count), 30),
            ),
        )

    def pattern():
        nodes = np.cumsum(rng.integers(1, size, rng.integers(2, 12))) % size
        access = rng.choice([1, 2, 3, 3, 3, 3], len(nodes)).tolist() if rng.random() < 0.3 else []
        times = [float(rng.uniform(1, 9)) for _ in pairwise(nodes)]
        return Pattern(
            tuple(nodes.tolist()),
            tuple(times),
            share=float(rng.choice([1, 1, 0.5])),
            access=tuple(access),
        )

    lines = [
        Line(
            str(number),
            tuple(pattern() for _ in range(rng.integers(1, 4))),
            float(rng.uniform(1, 12)),
            difference=Difference.SERVICE,
        )
        for number in range(rng.integers(1, size))
    ]
    if places:
        # Circles, and buses that go on as another line.
        for number in rng.choice(len(lines), len(lines) // 2).tolist():
            joined = ThroughRun(
                str(rng.choice([number, rng.integers(len(lines))])), 0, float(rng.uniform(0, 5))
            )
            first, *rest = lines[number].patterns
            lines[number] = replace(lines[number], patterns=(replace(first, runs_on=joined), *rest))
    return instance, Network(tuple(lines), interlined=bool(places and seed % 2))


def small_feed():
    """One bus route over three stops, with two trips in the window and one after it.

    Tables are lists of rows.
    """
    days = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
    return {
        "agency": [
            ["agency_name", "agency_url", "agency_timezone"],
            ["Ônibus", "https://example.org", "Europe/Lisbon"],
        ],
        "stops": [
            ["stop_id", "stop_name", "stop_lat", "stop_lon"],
            ["NA", "São João", 55, 3],
            ["007", "Mill", 55, 3.01],
            ["7", "Quay", 55, 3.03],
        ],
        "routes": [["route_id", "route_short_name", "route_type"], ["null", "1", 3]],
        "calendar": [
            ["service_id", *days, "start_date", "end_date"],
            ["NA", 1, 1, 1, 1, 1, 0, 0, 20260105, 20260130],
        ],
        "trips": [
            ["route_id", "service_id", "trip_id"],
            *(["null", "NA", trip] for trip in ("a", "b", "c")),
        ],
        "stop_times": [
            ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"],
            *(
                [trip, f"{hour:02}:{minute:02}:00", f"{hour:02}:{minute:02}:00", stop, sequence]
                for trip, hour in (("a", 7), ("b", 8), ("c", 9))
                for stop, minute, sequence in (("NA", 0, 1), ("007", 3, 2), ("7", 9, 10))
            ),
        ],
    }


def write_feed(folder, tables, encoding="utf-8"):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.txt").open("w", newline="", encoding=encoding) as file:
            csv.writer(file).writerows(rows)
    return folder


def week_feed():
    """The town, with less service at weekends, a holiday, and one late trip on Fridays.

    Line 4 does not run on Sundays.
    """
    feed = town_feed()
    models = {row[2]: row for row in feed["trips"][1:]}
    visits = feed["stop_times"][1:]

    def add_trip(service_id, model_id, later_hours=0):
        trip_id = f"{service_id}-{model_id}"
        feed["trips"].append([models[model_id][0], service_id, trip_id, *models[model_id][3:]])
        for own_id, time, _, *rest in visits:
            if own_id == model_id:
                time = f"{int(time[:2]) + later_hours:02}{time[2:]}"
                feed["stop_times"].append([trip_id, time, time, *rest])
        return trip_id

    for service_id, weekday in (("fri", 4), ("sat", 5), ("sun", 6)):
        feed["calendar"].append(
            [service_id, *(int(day == weekday) for day in range(7)), 20260105, 20261231]
        )
    for model_id in models:
        feed["frequencies"].append([add_trip("sat", model_id), "08:00:00", "19:00:00", 1800])
        if not model_id.startswith("4"):
            feed["frequencies"].append([add_trip("sun", model_id), "10:00:00", "17:00:00", 2400])
    add_trip("fri", "1-0", later_hours=16)
    feed["calendar_dates"] = [
        ["service_id", "date", "exception_type"],
        ["week", 20260525, 2],
        ["sun", 20260525, 1],
    ]
    return feed


def town_zones_with(path, **columns):
    """Write the town's zones with more columns, each a function of a zone's number from 0."""
    zones = json.loads(TOWN_FILES["zones"].read_text())
    for number, zone in enumerate(zones["features"]):
        zone["properties"] |= {name: value_of(number) for name, value_of in columns.items()}
    path.write_text(json.dumps(zones))
    return path


def town_feed():
    return {
        path.stem: list(csv.reader(path.read_text().splitlines()))
        for path in (TOWN / "gtfs").iterdir()
    }


def nodes_along(instance, corners):
    """List the town's nodes along some corners, in metres from its south-west corner."""
    grid = instance.positions_m - instance.positions_m.min(axis=0)
    steps = [
        np.linspace(a, b, np.abs(np.subtract(a, b)).sum() // 400, endpoint=False)
        for a, b in pairwise(corners)
    ]
    return [int(np.hypot(*(grid - point).T).argmin()) for point in [*np.vstack(steps), corners[-1]]]


def scheduled_feed():
    """The town as an agency would schedule it, with listed trips, blocks and a pulse.

    Lines A, B and C leave the station's `bay` on the hour and the half hour, and come back to its
    `arrivals` stop. Their buses take each other's trips. Line X has its own bus. Trips take a
    quarter longer from 15:00, and every third stop is a timepoint. On its way out, A waits for 2
    minutes at 4_4E, and must be booked at 6_4E. One trip of B goes on to a school.
    """
    town = town_feed()
    position = {row[0]: row[2:] for row in town["stops"][1:]}
    feed = {name: town[name] for name in ("agency", "calendar", "stops")}
    feed["stops"] += [
        ["bay", "Station", *position["4_8E"]],
        ["arrivals", "Station arrivals", *position["4_8W"]],
        ["school", "School", *position["16_4E"]],
    ]
    streets = {
        "A": ("4_6S 4_4E 6_4E 8_4S 8_2S 8_0W 6_0W 4_0W", "4_0E 6_0E 8_0N 8_2N 8_4W 6_4W 4_4N 4_6N"),
        "B": ("6_8E 8_8E 10_8E 12_8S 12_6S 12_4E 14_4E", "14_4W 12_4N 12_6N 12_8W 10_8W 8_8W 6_8W"),
        "C": ("4_10N 4_12N 4_14N 4_16W 2_16W 0_16Wx", "0_16E 2_16E 4_16S 4_14S 4_12S 4_10S"),
        "X": ("16_2N 16_4N 16_6N 16_8W 14_8W", "14_8E 16_8S 16_6S 16_4S 16_2S"),
    }
    feed["routes"] = [["route_id", "route_short_name", "route_type"], *([n, n, 3] for n in streets)]
    feed["trips"] = [
        ["route_id", "service_id", "trip_id", "direction_id", "block_id", "trip_headsign"]
    ]
    times = ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]
    feed["stop_times"] = [[*times, "timepoint", "pickup_type", "stop_headsign"]]
    feed["translations"] = [["table_name", "field_name", "language", "translation", "record_id"]]

    def add_trip(line, direction, start, stop_ids, block):
        trip_id = f"{line}{direction}-{start // 60}"
        sign = "Station" if direction else f"End of {line}"
        feed["trips"].append([line, "week", trip_id, direction, block, sign])
        feed["translations"].append(["trips", "trip_headsign", "cy", f"I {sign}", trip_id])
        seconds = start
        for number, stop_id in enumerate(stop_ids):
            is_timepoint = number % 3 == 0 or stop_id in ("4_4E", stop_ids[-1])
            arrives = 60 * round(seconds / 60) if is_timepoint else seconds
            leaves = arrives + 120 * (stop_id == "4_4E")
            clock = [f"{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}" for at in (arrives, leaves)]
            kinds = [int(is_timepoint), 2 * (stop_id == "6_4E"), f"{sign} by {line}"]
            feed["stop_times"].append([trip_id, *clock, stop_id, number, *kinds])
            seconds += leaves - arrives + (65 if start >= 15 * 3600 else 52)

    for turn, start in enumerate(range(6 * 3600, 20 * 3600, 1800)):
        for number, (line, ways) in enumerate(streets.items()):
            out, back = (way.split() for way in ways)
            block = "x" if line == "X" else f"b{(number + turn) % 3}"
            if line != "X":
                out, back = ["bay", *out], [*back, "arrivals"]
            if (line, start) == ("B", 8 * 3600):
                out.append("school")
            add_trip(line, 0, start, out, block)
            add_trip(line, 1, start + 17 * 60, back, block)
    return feed


def branching_feed():
    """The town, with lines whose headways are easily miscounted.

    Line 1 is plain. Line 2 has a short turn that runs more often than its two full patterns do.
    Line 10 has two hourly branches, with a short trunk. Both directions of line 20 run one hop the
    same way. L is a loop with no direction_id. P runs out in the two peaks, and back in only one.
    """
    town = town_feed()
    feed = {name: town[name] for name in ("agency", "calendar", "stops")}
    feed["stops"] = [
        [*row, f"9{number:03}" if number else "stop_code"]
        for number, row in enumerate(feed["stops"])
    ]
    visits = {}
    for trip_id, _, _, stop_id, _ in town["stop_times"][1:]:
        visits.setdefault(trip_id, []).append(stop_id)
    second = visits["2-0"]

    def every(minutes, first_hour, last_hour, past=0):
        return range(60 * first_hour + past, 60 * last_hour, minutes)

    patterns = [
        ("1", 0, visits["1-0"], every(15, 6, 20)),
        ("1", 1, visits["1-1"], every(15, 6, 20, 7)),
        ("2", 0, second, every(60, 6, 20)),
        ("2", 0, [one for one in second if one != "16_4N"], every(60, 6, 20, 30)),
        ("2", 0, second[:4], every(30, 6, 15, 15)),
        ("2", 1, visits["2-1"], every(30, 6, 20)),
        (
            "10",
            0,
            ["0_8E", "2_8E", "4_8E", "6_8E", "8_8E", "10_8E", "12_8S", "12_6S", "12_4E", "14_4E"],
            every(60, 6, 20),
        ),
        (
            "10",
            0,
            ["0_8E", "2_8E", "4_8S", "4_6S", "4_4E", "6_4E", "8_4S", "8_2S", "8_0W", "6_0W"],
            every(60, 6, 20, 30),
        ),
        (
            "10",
            1,
            ["14_4W", "12_4N", "12_6N", "12_8W", "10_8W", "8_8W", "6_8W", "4_8W", "2_8W", "0_8Wx"],
            every(60, 6, 20, 25),
        ),
        ("20", 0, ["16_4E", "18_4E", "20_4N", "20_6N", "20_8Nx"], every(30, 6, 20)),
        (
            "20",
            1,
            ["20_8S", "20_4N", "20_6N", "20_6S", "20_4W", "18_4W", "16_4W"],
            every(30, 6, 20, 13),
        ),
        (
            "L",
            "",
            ["4_12E", "6_12E", "8_12N", "8_14N", "8_16S", "8_14S", "8_12W", "6_12W", "4_12E"],
            every(20, 7, 19),
        ),
        ("P", 0, ["0_12E", "2_12E", "4_12N", "4_14N"], [*every(15, 6, 9), *every(15, 16, 18)]),
        ("P", 1, ["4_14S", "4_12W", "2_12W", "0_12Wx"], every(15, 16, 19, 8)),
    ]
    names = dict.fromkeys(name for name, *_ in patterns)
    feed["routes"] = [["route_id", "route_short_name", "route_type"], *([n, n, 3] for n in names)]
    feed["trips"] = [["route_id", "service_id", "trip_id", "direction_id", "trip_headsign"]]
    feed["stop_times"] = [town["stop_times"][0]]
    for number, (name, direction, stop_ids, starts) in enumerate(patterns):
        for start in starts:
            trip_id = f"{number}-{start}"
            feed["trips"].append([name, "week", trip_id, direction, f"Sign {number}"])
            for place, stop_id in enumerate(stop_ids):
                # Line 1 crawls between its fifth stop and its eighth.
                at = 60 * start + 70 * place + 120 * (name == "1") * min(max(place - 4, 0), 3)
                time = f"{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}"
                feed["stop_times"].append([trip_id, time, time, stop_id, place])
    return feed


def roads_with_a_lake(path):
    """Write the town's roads, with a lake, a river, a pond and a named district."""
    corners = [(55.012, 3.035), (55.012, 3.045), (55.017, 3.045), (55.017, 3.035)]
    corners += [(55.001, 3.001), (55.001, 3.0012), (55.0011, 3.0012)]
    nodes = "".join(
        f'<node id="{9000 + n}" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in enumerate(corners)
    )
    nodes += '<node id="9100" lat="55.026" lon="3.05">'
    nodes += '<tag k="place" v="suburb"/><tag k="name" v="Upper Doggerton"/></node>'
    shapes = [
        ((0, 1, 2, 3, 0), "natural", "water"),
        ((4, 5, 6, 4), "natural", "water"),
        ((0, 4), "waterway", "river"),
    ]
    ways = ""
    for number, (members, key, value) in enumerate(shapes):
        refs = "".join(f'<nd ref="{9000 + member}"/>' for member in members)
        ways += f'<way id="{9000 + number}">{refs}<tag k="{key}" v="{value}"/></way>'
    text = gzip.decompress(TOWN_FILES["osm"].read_bytes()).decode()
    path.write_text(
        text.replace("<way ", f"{nodes}<way ", 1).replace("</osm>", f"{ways}</osm>"), "utf-8"
    )
    return path
