"""The parts of a city that nobody edits, each as one compressed value of JSON."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..city.city import City
from ..city.tables import Columns, ZonePoints
from ..city.timetable import Departures, FeedStops, Routes, Timetable, Timing, TransferRules, Trips
from ..city.walking import Footways

_TABLES: dict[str, type[Columns]] = {
    "routes": Routes,
    "stops": FeedStops,
    "trips": Trips,
    "departures": Departures,
    "transfers": TransferRules,
}


def pack(city: City) -> dict[str, bytes]:
    parts = {
        "footways": {"corners": city.footways.corners.round(2), "segments": city.footways.segments},
        "zone_points": _columns(city.zone_points),
        "doors": _columns(city.doors),
        "place_trips": city.place_trips.round(6),
        "market": None if city.market is None else city.market.round(6),
        "zone_columns": dict(city.zone_columns),
        "timetable": city.timetable
        and {
            **{name: _columns(getattr(city.timetable, name)) for name in _TABLES},
            "timings": [vars(timing) for timing in city.timetable.timings],
            "shapes": dict(city.timetable.shapes),
        },
    }
    return {
        name: zlib.compress(json.dumps(part, default=np.ndarray.tolist).encode(), 3) for name, part in parts.items()
    }


def _columns(table: Columns) -> dict[str, Any]:
    return {name: getattr(table, name) for name in table.names()}


def unpack(values: Mapping[str, bytes]) -> dict[str, Any]:
    """As fields of a `City`."""
    parts = {name: json.loads(zlib.decompress(value)) for name, value in values.items()}
    footways = parts["footways"]
    return {
        "footways": Footways(
            np.reshape(footways["corners"], (-1, 2)), np.array(footways["segments"], int).reshape(-1, 2)
        ),
        "zone_points": ZonePoints.of(parts["zone_points"]),
        "doors": ZonePoints.of(parts["doors"]),
        "place_trips": np.array(parts["place_trips"], float) if parts["place_trips"] else np.zeros((0, 0, 0)),
        "market": parts["market"] and np.array(parts["market"], float),
        "zone_columns": {name: np.array(values, float) for name, values in parts["zone_columns"].items()},
        "timetable": parts["timetable"] and _timetable(parts["timetable"]),
    }


def _timetable(stored: dict[str, Any]) -> Timetable:
    tables: dict[str, Any] = {name: kind.of(stored[name]) for name, kind in _TABLES.items()}
    timings = [
        Timing(**one | {end: np.array(one[end], float) for end in ("arrivals", "departures")})
        for one in stored["timings"]
    ]
    return Timetable(
        timings=timings, shapes={name: np.array(points) for name, points in stored["shapes"].items()}, **tables
    )
