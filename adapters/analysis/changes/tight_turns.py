"""Finding a small shift of times that would save a bus.

A change leaves alone the times that it does not name. So after a longer trip, a bus may just miss
its trip back, and stand for a whole headway. A scheduler would move that trip by a minute or two.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Flags
from gtfs_utndp.problem.network import INBOUND
from gtfs_utndp.timetabling.blocks import BlockTrips
from gtfs_utndp.timetabling.fleet_size import fewest_buses
from gtfs_utndp.timetabling.operation import Operation

SHIFT_MINUTES = (1, -1, 2, -2, 3, -3, 4, -4, 5, -5)


class SavingShift(NamedTuple):
    """A shift of a line's inbound trips, and the buses that it would save."""

    minutes: int
    buses: int


def saving_shift(operation: Operation, line_name: str) -> SavingShift | None:
    """Find the smallest shift of a line's inbound trips that saves the most buses, if any does."""
    trips = operation.block_trips
    own = [index for index, line in enumerate(operation.lines) if line.name == line_name]
    is_shifted = np.isin(operation.line_of_trip, own) & (operation.trips.direction == INBOUND)
    is_linked = (trips.known_next >= 0) & (is_shifted != is_shifted[trips.known_next])
    if not is_shifted.any() or trips.must_follow[is_linked].any():
        return None
    # Today's blocks no longer show that a bus can make these links.
    unlinked = replace(trips, known_next=np.where(is_linked, -1, trips.known_next))
    buses = {
        minutes: fewest_buses(_shifted(unlinked, is_shifted, minutes)) for minutes in SHIFT_MINUTES
    }
    best = min(buses, key=buses.__getitem__)
    saved = fewest_buses(trips) - buses[best]
    return SavingShift(best, saved) if saved > 0 else None


def _shifted(trips: BlockTrips, is_shifted: Flags, minutes: int) -> BlockTrips:
    seconds = 60 * minutes * is_shifted
    return replace(trips, start=trips.start + seconds, end=trips.end + seconds)
