"""The parts of a city that nobody edits, each as one compressed value of JSON."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats

from ..city.city import City
from ..city.city_tables import CityPeriod
from ..city.tables import Columns, Counts, Landmarks, ZonePoints
from ..city.timetable import (
    Departures,
    FeedStops,
    Routes,
    Timetable,
    TransferRules,
    TripRows,
    TripTimes,
)
from ..city.walking import Footways

_TABLES: dict[str, type[Columns]] = {
    "routes": Routes,
    "stops": FeedStops,
    "trips": TripRows,
    "departures": Departures,
    "transfers": TransferRules,
}


_MATRICES = ("zone_trips", "place_trips", "market")


def pack(city: City) -> dict[str, bytes]:
    """Compress each part, by its name."""
    parts = {
        "footways": {"corners": city.footways.corners.round(2), "segments": city.footways.segments},
        "zone_points": _columns(city.zone_points),
        "doors": _columns(city.doors),
        "landmarks": list(
            zip(city.landmarks.name, shapely.to_wkt(city.landmarks.geometry, 0), strict=True)
        ),
        "place_trips": city.place_trips.round(6),
        "market": None if city.market is None else city.market.round(6),
        "periods": [_packed_period(period) for period in city.periods],
        "zone_columns": dict(city.zone_columns),
        "timetable": city.timetable
        and {
            **{name: _columns(getattr(city.timetable, name)) for name in _TABLES},
            "timings": [vars(timing) for timing in city.timetable.timings],
            "shapes": dict(city.timetable.shapes),
        },
    }
    return {
        name: zlib.compress(json.dumps(part, default=np.ndarray.tolist).encode(), 3)
        for name, part in parts.items()
    }


def _packed_matrix(values: Floats) -> dict[str, Any]:
    """Store a matrix as bytes. Each period has several, which would be slow to read as decimals."""
    return {
        "shape": values.shape,
        "float32": base64.b64encode(values.astype("<f4").tobytes()).decode(),
    }


def _matrix(stored: dict[str, Any]) -> Floats:
    return (
        np.frombuffer(base64.b64decode(stored["float32"]), "<f4")
        .reshape(stored["shape"])
        .astype(float)
    )


def _packed_period(period: CityPeriod) -> dict[str, Any]:
    matrices = {
        name: _packed_matrix(values)
        for name in _MATRICES
        if (values := getattr(period, name)) is not None
    }
    return {"window": period.window, "counts": _columns(period.counts), **matrices}


def _period(stored: dict[str, Any]) -> CityPeriod:
    matrices: dict[str, Any] = {name: _matrix(stored[name]) for name in _MATRICES if name in stored}
    return CityPeriod(
        window=tuple(stored["window"]), counts=Counts.of(stored["counts"]), **matrices
    )


def _columns(table: Columns) -> dict[str, Any]:
    return {name: getattr(table, name) for name in table.names()}


def unpack(values: Mapping[str, bytes]) -> dict[str, Any]:
    """Read the parts back, as fields of a `City`."""
    parts = {name: json.loads(zlib.decompress(value)) for name, value in values.items()}
    footways = parts["footways"]
    return {
        "footways": Footways(
            np.reshape(footways["corners"], (-1, 2)),
            np.array(footways["segments"], int).reshape(-1, 2),
        ),
        "zone_points": ZonePoints.of(parts["zone_points"]),
        "doors": ZonePoints.of(parts["doors"]),
        "landmarks": Landmarks.of(
            [(name, shapely.from_wkt(text)) for name, text in parts.get("landmarks", ())]
        ),
        "place_trips": np.array(parts["place_trips"], float)
        if parts["place_trips"]
        else np.zeros((0, 0, 0)),
        "market": parts["market"] and np.array(parts["market"], float),
        "periods": tuple(map(_period, parts.get("periods", ()))),
        "zone_columns": {
            name: np.array(values, float) for name, values in parts["zone_columns"].items()
        },
        "timetable": parts["timetable"] and _timetable(parts["timetable"]),
    }


def _timetable(stored: dict[str, Any]) -> Timetable:
    tables: dict[str, Any] = {name: kind.of(stored[name]) for name, kind in _TABLES.items()}
    timings = [
        TripTimes(**one | {end: np.array(one[end], float) for end in ("arrivals", "departures")})
        for one in stored["timings"]
    ]
    return Timetable(
        timings=timings,
        shapes={name: np.array(points) for name, points in stored["shapes"].items()},
        **tables,
    )
