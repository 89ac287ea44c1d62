"""A city's data, as named and typed columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar, dataclass_transform

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.errors import InputError, some

Texts = NDArray[np.object_]
Shapes = NDArray[np.object_]
"""shapely geometries, in the city's metric CRS."""
_DTYPES = {"Texts": object, "Shapes": object, "Floats": float, "Ints": np.int64, "Flags": bool}


@dataclass_transform(frozen_default=True)
class Columns:
    """A table. Subclasses are frozen dataclasses of arrays of one length."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    @classmethod
    def names(cls) -> list[str]:
        return list(cls.__annotations__)

    @classmethod
    def of(cls, data: Any = None) -> Self:
        """Make a table of whatever makes a DataFrame.

        Other columns are dropped, and missing text is blank.
        """
        table = pd.DataFrame(data, columns=cls.names())
        columns = {}
        for name, kind in cls.__annotations__.items():
            if kind == "Texts":
                cells = table[name].astype(object).fillna("").astype(str)
            else:
                cells = table[name]
            columns[name] = cells.to_numpy(_DTYPES[kind])
        return cls(**columns)

    def __len__(self) -> int:
        return len(getattr(self, self.names()[0]))

    def __getitem__(self, rows: Flags | Ints) -> Self:
        return type(self)(**{name: getattr(self, name)[rows] for name in self.names()})

    def with_(self, **columns: Any) -> Self:
        """Copy the table, with some columns replaced."""
        return self.of({name: getattr(self, name) for name in self.names()} | columns)

    def __add__(self, other: Self) -> Self:
        joined = {
            name: np.append(getattr(self, name), getattr(other, name)) for name in self.names()
        }
        return type(self)(**joined)

    def frame(self, *names: str) -> pd.DataFrame:
        """Give the named columns, or all of them, as a DataFrame."""
        table = pd.DataFrame({name: getattr(self, name) for name in names or self.names()})
        return table.astype(
            {name: str for name in table if type(self).__annotations__[name] == "Texts"}
        )


Table = TypeVar("Table", bound=Columns)


class Nodes(Columns):
    """Groups of stops, between which lines are designed."""

    node_id: Texts
    name: Texts
    terminal: Flags
    geometry: Shapes

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {node_id: number for number, node_id in enumerate(self.node_id)}

    def numbers(self, table: str, ids: Iterable[str]) -> list[int]:
        """Give the rows of the nodes that another table names."""
        ids = list(ids)
        if unknown := sorted(set(ids) - self._numbers.keys()):
            raise InputError(
                f"The city's table {table} names nodes that the nodes layer lacks: "
                f"{some(map(repr, unknown))}. To close a node, delete its links and keep the node."
            )
        return [self._numbers[node_id] for node_id in ids]


class Links(Columns):
    """Directed drives between neighbouring nodes."""

    from_node: Texts
    to_node: Texts
    minutes: Floats
    length_m: Floats
    source: Texts
    turn_minutes: Floats
    """For a line that ends with this link: the loop that brings its bus back."""
    stops: Texts
    """A JSON list of the stops at which a designed line is likely to stop."""
    geometry: Shapes


class BannedTurns(Columns):
    """Pairs of links that a bus cannot drive one after the other."""

    from_node: Texts
    via_node: Texts
    to_node: Texts


class Walks(Columns):
    """Directed walks between nodes."""

    from_node: Texts
    to_node: Texts
    minutes: Floats


class Stops(Columns):
    """Today's stops, and the new ones that a designed line may need.

    `node_id` is blank outside the zones.
    """

    stop_id: Texts
    name: Texts
    node_id: Texts
    is_new: Flags
    lon: Floats
    lat: Floats
    geometry: Shapes


class Streets(Columns):
    """Directed streets.

    The kerbs are -1, unless a street comes from a feed's shape and runs from kerb to kerb.
    """

    street: Ints
    name: Texts
    minutes: Floats
    deadhead_minutes: Floats
    """For a bus that makes no stops. NaN where the street is no road."""
    reluctance: Floats
    from_kerb: Ints
    to_kerb: Ints
    geometry: Shapes


class StreetTurns(Columns):
    """The turns that a bus may make."""

    from_street: Ints
    to_street: Ints


class Kerbs(Columns):
    """Each stop's place on a directed street, which is -1 if it is on no road."""

    kerb: Ints
    stop_id: Texts
    street: Ints
    offset_m: Floats


class Zones(Columns):
    """The study area. Trips are those in the window."""

    zone_id: Texts
    population: Floats
    trips_from: Floats
    trips_to: Floats
    geometry: Shapes


class ZoneNodes(Columns):
    """The share of a zone's trip ends that each node takes."""

    zone_id: Texts
    node_id: Texts
    share: Floats


class Landmarks(Columns):
    """Water, and the points of named places, by which a reader finds their way on a map.

    Water has no name. Places are in order, with the largest kinds first.
    """

    name: Texts
    geometry: Shapes


class Residents(Columns):
    """Where the zones' people are taken to live."""

    x: Floats
    y: Floats
    people: Floats


class ZonePoints(Columns):
    """Points on the ground that a zone's trips start and end on.

    `zone` is a row of the zones, and `place` an analysis zone.
    """

    zone: Ints
    x: Floats
    y: Floats
    share: Floats
    """Of the zone's people."""
    trip_share: Floats
    """Of its bus trips, which counts may show to lie nearer to the stops."""
    on_street: Flags
    place: Ints


class PlaceCentres(Columns):
    """The analysis zones of the door-to-door model, which stored files call places.

    Trips are those in the window.
    """

    place: Ints
    trips_from: Floats
    trips_to: Floats
    geometry: Shapes


class PlaceAccess(Columns):
    """The mean walk between an analysis zone's people and a node."""

    place: Ints
    node_id: Texts
    minutes: Floats


class PlaceWalks(Columns):
    """The mean walk between the people of two analysis zones, or within one."""

    from_place: Ints
    to_place: Ints
    minutes: Floats


class Counts(Columns):
    """Passengers who were counted.

    The stop is blank for a whole line, and the route for all the lines at a stop.

    A row with both blank holds what could not be matched.
    """

    stop_id: Texts
    route_id: Texts
    as_read: Floats
    """Boardings, in the file's own figures."""
    boardings: Floats
    """In the window, as are `alightings`, which may be NaN."""
    alightings: Floats


class LineFit(Columns):
    """Boardings in the window and within the zones, for each line.

    `counted` is NaN for one with no count.
    """

    line: Texts
    counted: Floats
    modelled: Floats


class NodeFit(Columns):
    """Boardings in the window at the counted stops of each node."""

    node_id: Texts
    counted: Floats
    modelled: Floats
    geometry: Shapes
