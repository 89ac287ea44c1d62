"""The garages that `build --garage` names: points, or a file of points or sites."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.garages import Garage

from ..common.build_log import BuildLog
from ..common.geometry import WGS84, Plane, rough_metres
from ..common.size_limits import check_size
from ..common.text import existing, points_in
from .demand.zones import read_places
from .vector_files import Wanted

GaragePlace = str | Path | Sequence[float]
"""A longitude and a latitude, as a pair or as text; or a file."""
FURTHEST_METRES = 50_000.0


def read_garages(
    places: Sequence[GaragePlace], stops: Floats, plane: Plane, log: BuildLog
) -> tuple[Garage, ...]:
    """Read the garages, and refuse any that is far from all of some stops, given in degrees."""
    named = [one for place in places for one in _named_points(place, log)]
    check_size("--garage", len(named), "garages")
    garages = []
    for number, (name, degrees) in enumerate(named, start=1):
        name = name or (f"Garage {number}" if len(named) > 1 else "Garage")
        east_m, north_m = plane.metres(_near(name, degrees, stops, log))[0].tolist()
        garages.append(Garage(name, east_m, north_m))
    return tuple(garages)


def _named_points(place: GaragePlace, log: BuildLog) -> list[tuple[str, Floats]]:
    """Give the name, which may be blank, and the degrees of each garage in one argument."""
    text = str(place) if isinstance(place, str | Path) else ",".join(map(str, place))
    if points := points_in(text):
        return [("", np.array(point)) for point in points]
    path = existing(text, "file, and --garage takes a file or LONGITUDE,LATITUDE")
    wanted = Wanted("garages", "points or polygons", "--garage", list, 1)
    rows = read_places(path, log, wanted)
    if rows.empty or (rows.geometry.isna() | rows.geometry.is_empty).any():
        raise InputError(f"{path} must have one row for each garage, each with its position.")
    sites = (rows.to_crs(WGS84) if rows.crs else rows).geometry.to_numpy()
    column = next((column for column in rows if column.casefold() == "name"), None)
    names = rows[column].tolist() if column else [""] * len(rows)
    return list(zip(names, shapely.get_coordinates(shapely.centroid(sites)), strict=True))


def _near(name: str, degrees: Floats, stops: Floats, log: BuildLog) -> Floats:
    """Give a garage's longitude and latitude, in whichever order puts it near the stops."""
    metres = rough_metres(stops, degrees).min()
    if metres <= FURTHEST_METRES:
        return degrees
    where = "{:g},{:g}".format(*degrees)
    if rough_metres(stops, degrees[::-1]).min() <= FURTHEST_METRES:
        log.note("repaired", f"The garage at {where} was read as latitude, then longitude.")
        return degrees[::-1]
    raise InputError(
        f"--garage: {name}, at {where}, is far from the city: {metres / 1000:,.0f} km from the "
        "nearest stop. Give its longitude and latitude, or a layer with a coordinate system."
    )
