"""A whole day's blocks as a table: each bus's pull-outs, trips, deadheads and pull-ins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.timetabling.operation import Operation

from ..city.timetable import Timetable
from ..common.clock import format_seconds
from ..common.text import readable

BLOCK_COLUMNS = (
    *("block_id", "day", "kind", "line", "trip_id", "from", "to", "start_time", "end_time"),
    *("minutes", "layover_after_minutes", "garage"),
)


def block_ids_of(operation: Operation) -> list[str]:
    """Give the block_id that each bus trip has in an exported feed."""
    return [f"plan:bus{number + 1}" for number in operation.published_blocks.number.tolist()]


class _Trip(NamedTuple):
    """What the exported feed calls a trip, and the stops at its ends."""

    trip_id: str
    route_id: str
    first_stop: str
    last_stop: str


def _listed_trips(timetable: Timetable) -> dict[tuple[str, int], _Trip]:
    """Find a timetable's trips by their block and their departure."""
    names = dict(zip(timetable.stops.stop_id, map(readable, timetable.stops.name), strict=True))
    trips = timetable.trips[timetable.departures.trip].frame()
    found = {}
    for trip, start in zip(trips.itertuples(), timetable.departures.seconds.tolist(), strict=True):
        stop_ids = timetable.timings[trip.timing].stop_ids
        ends = (names[stop_ids[end]] or stop_ids[end] for end in (0, -1))
        found[trip.block_id, start] = _Trip(trip.trip_id, trip.route_id, *ends)
    return found


def _rows(operation: Operation, timetable: Timetable) -> Iterator[dict[str, object]]:
    blocks = operation.published_blocks
    day = operation.day
    block_ids = block_ids_of(operation)
    listed = _listed_trips(timetable)
    starts = operation.trips.start.tolist()
    trips = [listed[key] for key in zip(block_ids, starts, strict=True)]
    for row in np.lexsort((starts, blocks.number)).tolist():
        trip = trips[row]
        start, end = starts[row], blocks.trips.end[row]
        pull_out, layover, deadhead, pull_in = blocks.paid_seconds[:, row].tolist()
        garage = day.deadheads.garages[blocks.garage[row]].name
        line = operation.line_of_trip[row]
        name = operation.lines[line].name if line >= 0 else trip.route_id
        next_stop = trips[blocks.following[row]].first_stop
        legs = [("trip", trip.first_stop, trip.last_stop, start, end)]
        if blocks.leaves_garage[row]:
            legs.insert(0, ("pull-out", garage, trip.first_stop, start - pull_out, start))
        if deadhead:
            legs.append(("deadhead", trip.last_stop, next_stop, end, end + deadhead))
        if not blocks.stays_out[row]:
            legs.append(("pull-in", trip.last_stop, garage, end, end + pull_in))
        day_number = int(day.day_of(operation.trips.start[row]))
        midnight = day_number * SERVICE_DAY_SECONDS
        for place, (kind, origin, destination, leaves, arrives) in enumerate(legs, start=1):
            yield {
                "block_id": block_ids[row],
                "day": day.day_types[day_number].name,
                "kind": kind,
                "line": name if kind == "trip" else "",
                "trip_id": trip.trip_id if kind == "trip" else "",
                "from": origin,
                "to": destination,
                "start_seconds": round(leaves - midnight),
                "end_seconds": round(arrives - midnight),
                "layover_after_minutes": round(layover / 60, 1) if place == len(legs) else 0.0,
                "garage": garage,
            }


def block_table(operation: Operation, timetable: Timetable) -> pd.DataFrame:
    """List what each bus does, in order. `timetable` has the same trips, with their block ids.

    Besides `BLOCK_COLUMNS`, it has each row's `start_seconds` and `end_seconds`.
    """
    table = pd.DataFrame(_rows(operation, timetable))
    return table.assign(
        start_time=table.start_seconds.clip(lower=0).map(format_seconds),
        end_time=table.end_seconds.clip(lower=0).map(format_seconds),
        minutes=((table.end_seconds - table.start_seconds) / 60).round(1),
    )
