"""A service day's trips, as a feed has them: today's, another feed's, or a plan's."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.problem.day import time_of_day

from ..common.clock import format_seconds
from ..common.geometry import Polyline
from ..common.text import ids_apart
from .tables import Columns, Table, Texts

NOT_AT_ALL = 1
"""GTFS's pickup_type and drop_off_type for no service."""
# GTFS's transfer_type for two trips of one vehicle, where riders may stay aboard and may not.
IN_SEAT = 4
NOT_IN_SEAT = 5
# Riders are taken to stay aboard a bus that goes on from the same place within this time.
LONGEST_DWELL_SECONDS = 600
SAME_PLACE_METRES = 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TripTimes:
    """The stop times that some trips share.

    They are in seconds from the first departure, and NaN where none is given.
    """

    stop_ids: Sequence[str]
    sequence: Sequence[int]
    arrivals: Floats
    departures: Floats
    pickup: Sequence[int]
    drop_off: Sequence[int]
    exact: Sequence[bool]
    shape_metres: Sequence[float] = ()

    @property
    def run_seconds(self) -> float:
        return float(self.arrivals[-1])

    def filled_in(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Give the arrivals and departures, with blank times filled in by distance."""
        along = Polyline(points_m).along + 1e-3 * np.arange(len(points_m))
        is_given = ~np.isnan(self.departures)
        guessed = np.interp(along, along[is_given], self.departures[is_given])
        return np.where(is_given, self.arrivals, guessed), np.where(
            is_given, self.departures, guessed
        )


class Routes(Columns):
    """As in routes.txt."""

    route_id: Texts
    short_name: Texts
    long_name: Texts
    colour: Texts
    route_type: Ints
    mode: Texts


class FeedStops(Columns):
    """As in stops.txt."""

    stop_id: Texts
    code: Texts
    name: Texts
    lon: Floats
    lat: Floats


class TripRows(Columns):
    """As in trips.txt. `timing` is an index into the timetable's timings."""

    trip_id: Texts
    route_id: Texts
    direction_id: Texts
    headsign: Texts
    block_id: Texts
    shape_id: Texts
    timing: Ints


class Departures(Columns):
    """Every start of every trip.

    `trip` is a row of the trips. `headway`, `until` and `exact_times` are those of its row in
    frequencies.txt, or 0.
    """

    trip: Ints
    seconds: Ints
    headway: Ints
    until: Ints
    exact_times: Ints
    approach: Ints
    """For a train: the seconds until it reaches the buses' area."""


class TransferRules(Columns):
    """As in transfers.txt, with each station replaced by its stops."""

    from_stop_id: Texts
    to_stop_id: Texts
    from_route_id: Texts
    to_route_id: Texts
    from_trip_id: Texts
    to_trip_id: Texts
    transfer_type: Ints
    min_transfer_time: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Timetable:
    """One day, or a week's types of day in turn.

    Times count from its start, and may pass 24 hours.
    """

    routes: Routes
    stops: FeedStops
    trips: TripRows
    timings: Sequence[TripTimes]
    departures: Departures
    shapes: Mapping[str, Floats]
    """Longitude and latitude."""
    transfers: TransferRules = field(default_factory=TransferRules.of)

    @cached_property
    def route_of_departure(self) -> Texts:
        return self.trips.route_id[self.departures.trip]

    @cached_property
    def run_seconds(self) -> Floats:
        """By departure."""
        return np.array([timing.run_seconds for timing in self.timings])[
            self.trips.timing[self.departures.trip]
        ]

    @cached_property
    def next_in_block(self) -> Ints:
        """By departure: the departure that follows it in its block, or -1."""
        # The trips of frequencies.txt share one block_id among many buses.
        blocks = np.where(
            self.departures.headway == 0, self.trips.block_id[self.departures.trip], ""
        )
        table = pd.DataFrame({"block": blocks, "start": self.departures.seconds})
        following = np.full(len(table), -1)
        for rows in table[table.block != ""].sort_values("start").groupby("block").groups.values():
            following[rows[:-1]] = rows[1:]
        return following

    @property
    def bus_route_ids(self) -> list[str]:
        return list(self.routes.route_id[self.routes.mode == "bus"])

    def runs_on(self, route_ids: Iterable[str]) -> Flags:
        """Flag the departures that belong to some routes."""
        return np.asarray(pd.Index(self.route_of_departure).isin(list(route_ids)))

    def only(self, departures: Departures) -> Timetable:
        """Keep some of the departures, and nothing that they do not use."""
        rows, trip = np.unique(departures.trip, return_inverse=True)
        trips = self.trips[rows]
        used, timing = np.unique(trips.timing, return_inverse=True)
        timings = [self.timings[number] for number in used.tolist()]
        stop_ids = {stop_id for one in timings for stop_id in one.stop_ids}
        known = {
            "stop_id": stop_ids,
            "route_id": set(trips.route_id),
            "trip_id": set(trips.trip_id),
        }
        rules = self.transfers.frame()
        fits = [
            rules[f"{end}_{key}"].isin({"", *ids})
            for key, ids in known.items()
            for end in ("from", "to")
        ]
        return Timetable(
            routes=self.routes[pd.Index(self.routes.route_id).isin(known["route_id"])],
            stops=self.stops[pd.Index(self.stops.stop_id).isin(stop_ids)],
            trips=trips.with_(timing=timing),
            timings=timings,
            departures=departures.with_(trip=trip),
            shapes={
                shape_id: self.shapes[shape_id]
                for shape_id in dict.fromkeys(trips.shape_id)
                if shape_id
            },
            transfers=self.transfers[np.all(fits, axis=0)],
        )

    def __add__(self, other: Timetable) -> Timetable:
        """Join two timetables.

        A stop or route that both have is taken to be the same. Trips' and shapes' ids must differ.
        """
        return Timetable(
            routes=self.routes
            + other.routes[~pd.Index(other.routes.route_id).isin(self.routes.route_id)],
            stops=self.stops + other.stops[~pd.Index(other.stops.stop_id).isin(self.stops.stop_id)],
            trips=self.trips + other.trips.with_(timing=other.trips.timing + len(self.timings)),
            timings=[*self.timings, *other.timings],
            departures=self.departures
            + other.departures.with_(trip=other.departures.trip + len(self.trips)),
            shapes={**self.shapes, **other.shapes},
            transfers=self.transfers + other.transfers,
        )

    def listed(self) -> Timetable:
        """Make each departure a trip of its own, in their order.

        One from frequencies.txt gets its time in its id.
        """
        departures = self.departures
        trips = self.trips[departures.trip]
        repeats = departures.headway > 0
        ids = [
            f"{trip_id}@{format_seconds(time_of_day(seconds))}" if repeat else trip_id
            for trip_id, seconds, repeat in zip(
                trips.trip_id, departures.seconds.tolist(), repeats, strict=True
            )
        ]
        listed = replace(
            self, trips=trips.with_(trip_id=ids, block_id=np.where(repeats, "", trips.block_id))
        )
        return listed.only(departures.with_(trip=np.arange(len(trips)), headway=0))

    def ids(self, key: str) -> set[str]:
        """Give the ids of one kind: stop_id, route_id, trip_id, block_id or shape_id."""
        return set(self.stops.stop_id if key == "stop_id" else getattr(self.trips, key)) - {""}

    def apart_from(self, other: Timetable, prefix: str, kinds: Iterable[str]) -> Timetable:
        """Put a prefix on each id of some kinds that another timetable has too."""
        return self.renamed(
            {kind: ids_apart(self.ids(kind), other.ids(kind), prefix) for kind in kinds}
        )

    def renamed(self, new_ids: Mapping[str, Mapping[str, str]]) -> Timetable:
        """Change some ids, which are given by their kind and then by the old id."""

        def renamed(table: Table) -> Table:
            kinds = {
                name: new_ids.get(name.removeprefix("from_").removeprefix("to_"))
                for name in table.names()
            }
            return table.with_(
                **{
                    name: [new.get(old, old) for old in getattr(table, name)]
                    for name, new in kinds.items()
                    if new
                }
            )

        stops = new_ids.get("stop_id", {})
        shapes = new_ids.get("shape_id", {})
        return replace(
            self,
            routes=renamed(self.routes),
            stops=renamed(self.stops),
            trips=renamed(self.trips),
            transfers=renamed(self.transfers),
            timings=[
                replace(one, stop_ids=[stops.get(old, old) for old in one.stop_ids])
                for one in self.timings
            ],
            shapes={shapes.get(old, old): points for old, points in self.shapes.items()},
        )
