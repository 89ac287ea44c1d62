"""Stops that a sketch was given where the city has none.

Each one's id holds its position, so no file has to.
"""

from __future__ import annotations

import re

import numpy as np

from gtfs_utndp.arrays import Floats

_ID = re.compile(r"drawn-(-?\d+)-(-?\d+)")


def drawn_stop_id(point_m: Floats) -> str:
    return f"drawn-{point_m[0]:.0f}-{point_m[1]:.0f}"


def drawn_stop_point(stop_id: str) -> Floats:
    if not (match := _ID.fullmatch(stop_id)):
        raise KeyError(stop_id)
    return np.array(match.groups(), float)
