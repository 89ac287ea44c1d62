"""A line as plain values, from which it comes back exactly.

They are stored in `result.json`, and in a field of the lines layer.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gtfs_utndp.problem.instance import Instance
from gtfs_utndp.problem.network import (
    INBOUND,
    LOOP,
    OUTBOUND,
    Difference,
    DirectionTimes,
    Line,
    ListedTrip,
    Pattern,
    Service,
    SketchedPath,
    StopVisit,
)

from .route_sets import todays_line


def line_record(instance: Instance, line: Line) -> dict[str, Any]:
    """Write a line as plain values, leaving out whatever is usual."""
    record: dict[str, Any] = {
        "name": line.name,
        "as_today": line.on_todays_streets,
        "frequency": line.buses_per_hour,
    }
    if line.is_sketched:
        patterns = [
            asdict(one) | {"nodes": [instance.node_ids[node] for node in one.nodes]}
            for one in line.patterns
        ]
        record |= {"sketch": patterns, "empty_minutes": line.empty_minutes, "fixed": line.fixed}
    elif line.is_designed:
        ways = {"nodes": line.route} | ({} if line.way_back is None else {"back": line.way_back})
        record |= {key: [instance.node_ids[node] for node in way] for key, way in ways.items()}
    return record | {
        name: value
        for name in ("based_on", "bus_type", "services", "locked")
        if (value := getattr(line, name))
    }


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value


def _sketched(instance: Instance, stored: Mapping[str, Any]) -> Pattern:
    own = {name: _tuples(value) for name, value in stored.items()}
    own["course"] = SketchedPath(
        **{name: _tuples(value) for name, value in stored["course"].items()}
    )
    own["nodes"] = instance.numbers(own["nodes"])
    own["stops"] = tuple(StopVisit(*visit) for visit in own["stops"])
    return Pattern(**own)


def _service(
    headway_minutes: float,
    ways: tuple[Any, ...],
    shifts_seconds: tuple[int, ...] = (),
    trips: tuple[Any, ...] = (),
) -> Service:
    directions = tuple(DirectionTimes(*way) for way in ways)
    listed = tuple(ListedTrip(*trip) for trip in trips)
    return Service(headway_minutes, directions, shifts_seconds, listed)


def services_in(record: Mapping[str, Any]) -> tuple[Service | None, ...]:
    return tuple(one and _service(*_tuples(one)) for one in record.get("services", ()))


def ways_in(record: Mapping[str, Any]) -> list[tuple[int, float]]:
    """List the direction and the share of each pattern of a line that is not on today's streets."""
    if "sketch" in record:
        return [(pattern["direction"], pattern["share"]) for pattern in record["sketch"]]
    if "nodes" not in record:
        return []
    return [(LOOP, 1.0)] if record.get("back") == [] else [(OUTBOUND, 1.0), (INBOUND, 1.0)]


def nodes_checksum(instance: Instance) -> int:
    """Tell one build's nodes from another's, in which the same ids may lie elsewhere."""
    positions_m = np.zeros(0) if instance.positions_m is None else instance.positions_m
    return zlib.crc32(np.rint(positions_m).astype("<i8").tobytes())


def line_from(instance: Instance, record: Mapping[str, Any]) -> Line:
    """Read a line back from its record."""
    name = record["name"]
    frequency = record["frequency"]
    services = services_in(record)
    if "sketch" in record:
        patterns = tuple(_sketched(instance, one) for one in record["sketch"])
        line = Line(
            name,
            patterns,
            frequency,
            fixed=record["fixed"],
            difference=Difference.SKETCHED,
            empty_minutes=record["empty_minutes"],
        )
    elif record["as_today"]:
        line = todays_line(instance, name, frequency, as_it_is=bool(services), may_be_fixed=True)
    else:
        back = instance.numbers(record["back"]) if "back" in record else None
        line = instance.line(
            name,
            instance.numbers(record["nodes"]),
            frequency,
            back=back,
            based_on=record.get("based_on", ""),
        )
    return replace(
        line,
        services=services,
        bus_type=record.get("bus_type", ""),
        locked=record.get("locked", False),
    )
