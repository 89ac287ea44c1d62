"""A city to draw a benchmark on.

It is at the benchmark's own coordinates if they are real, and else laid out from its link times.
"""

from __future__ import annotations

import networkx as nx
import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.instance import Instance

from ..city.city import City
from ..city.city_tables import About
from ..city.tables import Links, Nodes, Stops
from ..common.build_log import BuildLog
from ..common.geometry import Plane, rough_metres

# A schematic layout is put in mid-ocean, where nobody can take it for a real place.
SCHEMATIC_ORIGIN = (-33.0, 30.0)
SCHEMATIC_METRES_PER_MINUTE = 300.0
PLAUSIBLE_METRES_PER_MINUTE = (15, 1500)


def _are_real(instance: Instance, degrees: Floats) -> bool:
    """Say whether coordinates give every link a bus's speed.

    Those of many benchmarks are only a drawing.
    """
    ends = np.array(list(instance.link_minutes), int).reshape(-1, 2)
    speeds = rough_metres(degrees[ends[:, 0]], degrees[ends[:, 1]]) / list(
        instance.link_minutes.values()
    )
    slowest, fastest = PLAUSIBLE_METRES_PER_MINUTE
    are_degrees = (np.abs(degrees) <= (180, 85)).all()
    return bool(are_degrees and ((slowest <= speeds) & (speeds <= fastest)).all())


def _schematic(instance: Instance) -> Floats:
    """Lay the nodes out, in metres from the origin, so that distances follow the quickest times."""
    minutes = instance.quickest_minutes
    longest = minutes[np.isfinite(minutes)].max() or 1.0
    capped = np.minimum(minutes, 1.5 * longest).tolist()
    distances = {node: dict(enumerate(row)) for node, row in enumerate(capped)}
    layout = nx.kamada_kawai_layout(nx.empty_graph(instance.size), dist=distances)
    points = np.array([layout[node] for node in range(instance.size)])
    paces = [
        np.hypot(*(points[start] - points[end])) / time
        for (start, end), time in instance.link_minutes.items()
    ]
    return np.asarray(points * SCHEMATIC_METRES_PER_MINUTE / np.median(paces or [1 / longest]))


def benchmark_city(
    instance: Instance, degrees: Floats | None, timezone: str, credit: str, inputs: tuple[str, ...]
) -> City:
    """Wrap a benchmark in a city with a stop at each node, so that its plans can be drawn."""
    log = BuildLog()
    ids = np.array(instance.node_ids, object)
    real = degrees is not None and _are_real(instance, degrees)
    if degrees is not None and real:
        plane = Plane.around(*degrees.mean(axis=0))
        points = plane.metres(degrees)
    else:
        plane = Plane.around(*SCHEMATIC_ORIGIN)
        points = plane.metres(np.array(SCHEMATIC_ORIGIN)) + _schematic(instance)
        log.note(
            "warning",
            "The map is schematic: it is laid out from the link times, and shows no real place.",
        )
    lon, lat = plane.degrees(points).round(6).T
    names = [f"Node {node_id}{'' if real else ' (schematic)'}" for node_id in ids]
    nodes = {
        "node_id": ids,
        "stop_id": ids,
        "name": names,
        "lon": lon,
        "lat": lat,
        "is_new": False,
        "geometry": shapely.points(points),
    }
    nodes["terminal"] = [
        instance.terminals is None or node in instance.terminals for node in range(instance.size)
    ]
    lines = {hop: shapely.LineString(points[list(hop)]) for hop in instance.link_minutes}
    links = [
        (*ids[list(hop)], instance.link_minutes[hop], line.length, "benchmark", 0.0, "", line)
        for hop, line in lines.items()
    ]
    about = About(
        name=instance.name,
        crs=plane.crs.to_string(),
        timezone=timezone,
        credits=[credit],
        schematic=not real,
    )
    return City(
        about=about,
        nodes=Nodes.of(nodes),
        links=Links.of(links),
        stops=Stops.of(nodes),
        log=log,
        inputs=inputs,
        benchmark=instance,
    )
