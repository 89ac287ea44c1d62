"""Plane geometry on arrays of points, in metres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError

WGS84 = "EPSG:4326"
METRES_PER_DEGREE = 111_200.0
FIRST_NORTHERN_UTM, FIRST_SOUTHERN_UTM = 32601, 32701
# Many feeds' shapes jump aside to touch each stop, so a bearing is taken over this far each way.
BEARING_METRES = 40.0
Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""


class Plane:
    """Converts between degrees and one projected CRS."""

    def __init__(self, crs: Any) -> None:
        self.crs = pyproj.CRS(crs)
        self._transformer = pyproj.Transformer.from_crs(WGS84, self.crs, always_xy=True)

    @classmethod
    def around(cls, longitude: float, latitude: float) -> Plane:
        """Take the UTM zone of a point."""
        first_code = FIRST_NORTHERN_UTM if latitude >= 0 else FIRST_SOUTHERN_UTM
        zone = int((longitude + 180) // 6) % 60
        return cls(f"EPSG:{first_code + zone}")

    def metres(self, degrees: Floats) -> Floats:
        longitudes, latitudes = np.reshape(degrees, (-1, 2)).T.tolist()
        return np.column_stack(self._transformer.transform(longitudes, latitudes))

    def degrees(self, metres: Floats) -> Floats:
        east, north = np.reshape(metres, (-1, 2)).T.tolist()
        return np.column_stack(self._transformer.transform(east, north, direction="INVERSE"))


def rough_metres(start: Floats, end: Floats) -> Floats:
    """Measure between points in degrees, well enough for weights and for finding a stray."""
    step = np.asarray(end - start)
    east = (step[..., 0] + 180) % 360 - 180
    return np.asarray(
        METRES_PER_DEGREE * np.hypot(east * np.cos(np.radians(start[..., 1])), step[..., 1])
    )


def box_of(degrees: Floats) -> Box:
    west, south = degrees.min(axis=0)
    east, north = degrees.max(axis=0)
    return float(west), float(south), float(east), float(north)


def widen(box: Box, metres: float) -> Box:
    """Grow a box by a distance on every side."""
    west, south, east, north = box
    up = metres / METRES_PER_DEGREE
    across = up / max(float(np.cos(np.radians((south + north) / 2))), 0.05)
    return west - across, south - up, east + across, north + up


def overlap(one: Box, other: Box) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def describe_box(box: Box) -> str:
    return f"longitude {box[0]:.3f} to {box[2]:.3f}, latitude {box[1]:.3f} to {box[3]:.3f}"


def not_one_place(extents: dict[str, Box]) -> InputError:
    """Make the error for inputs that do not overlap."""
    listed = "; ".join(f"{name}: {describe_box(box)}" for name, box in extents.items())
    return InputError(
        f"The inputs do not overlap. {listed}. Is one of another city, or are its latitude and "
        "longitude swapped?"
    )


def bearing(step: Floats) -> Floats:
    """Give the direction of each step, in radians, anticlockwise from east."""
    return np.asarray(np.arctan2(step[..., 1], step[..., 0]))


def turn(before: Any, after: Any) -> Any:
    """Give the change from one bearing to another, within ±π."""
    return (after - before + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True, eq=False)
class Polyline:
    """A line through points, measured along its length."""

    points: Floats

    @classmethod
    def through(cls, points: Floats) -> Polyline:
        """Make a line of some points. Repeated ones are dropped, but two always remain."""
        kept = points[np.append(True, np.hypot(*np.diff(points, axis=0).T) > 1e-3)]
        return cls(kept if len(kept) > 1 else points[[0, -1]])

    @classmethod
    def of(cls, line: Any) -> Polyline:
        return cls.through(shapely.get_coordinates(line))

    @cached_property
    def along(self) -> Floats:
        """The metres from the start to each point."""
        return np.append(0.0, np.cumsum(np.hypot(*np.diff(self.points, axis=0).T)))

    @property
    def length(self) -> float:
        return float(self.along[-1])

    def at(self, metres: Any) -> Floats:
        """Give the points at some distances along it."""
        return np.stack(
            [np.interp(metres, self.along, self.points[:, axis]) for axis in (0, 1)], axis=-1
        )

    def bearing_at(self, metres: Any) -> Floats:
        """Give its direction at some distances along it."""
        return bearing(self.at(metres + BEARING_METRES) - self.at(metres - BEARING_METRES))

    def between(self, start: float, end: float) -> Floats:
        """Give its points from one distance to another."""
        inner = self.points[(self.along > start) & (self.along < end)]
        return np.vstack([self.at(start), inner, self.at(end)])

    def _projections(self, points: Floats) -> tuple[Floats, Floats]:
        """Project points onto each segment.

        Give, by point and segment, the distance off it and the distance along.
        """
        starts = self.points[:-1]
        steps = np.diff(self.points, axis=0)
        lengths = np.diff(self.along)
        east = points[:, :1] - starts[:, 0]
        north = points[:, 1:] - starts[:, 1]
        dot_products = east * steps[:, 0] + north * steps[:, 1]
        share = np.clip(dot_products / np.maximum(lengths**2, 1e-9), 0, 1)
        return np.hypot(east - share * steps[:, 0], north - share * steps[:, 1]), self.along[
            :-1
        ] + share * lengths

    def nearest(self, point: Floats, start: float, end: float) -> float:
        """Find the distance along it, between `start` and `end`, that is closest to a point."""
        distances, along = Polyline(self.between(start, end))._projections(point[None])
        return start + float(along[0, distances[0].argmin()])

    def locate_in_order(self, points: Floats) -> tuple[Floats, Floats]:
        """Place points that are passed in this order, even on a loop.

        Give their distances along the line, and off it.

        Dynamic programming over the segments finds the least total distance, with a charge for
        going backwards.
        """
        distances, along = self._projections(points)
        totals = distances.copy()
        for index in range(1, len(points)):
            stay = totals[index - 1] + np.maximum(along[index - 1] - along[index], 0)
            totals[index] += np.minimum(
                stay, np.append(np.inf, np.minimum.accumulate(totals[index - 1])[:-1])
            )
        # On a tie the last point takes the later segment, so that a closed loop ends at its end.
        segments = [len(self.points) - 2 - int(totals[-1, ::-1].argmin())]
        for index in range(len(points) - 2, -1, -1):
            segment = segments[-1]
            options = totals[index, : segment + 1].copy()
            options[segment] += max(along[index, segment] - along[index + 1, segment], 0)
            segments.append(int(options.argmin()))
        chosen = np.arange(len(points)), segments[::-1]
        return np.maximum.accumulate(along[chosen]), distances[chosen]


def as_layer(table: pd.DataFrame, crs: Any) -> gpd.GeoDataFrame:
    """Make a layer of a table with a `geometry` column, which may have no rows."""
    shapes = gpd.GeoSeries(table.geometry.to_numpy(object), index=table.index, crs=crs)
    return gpd.GeoDataFrame(table.drop(columns="geometry"), geometry=shapes)
