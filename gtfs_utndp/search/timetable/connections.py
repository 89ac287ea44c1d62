"""From trips to the connections that the router scans: one for each hop between two stops."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._jit.decorators import kernel
from ...arrays import Floats, Ints
from ...problem.study_area import StopTimes
from ...riders.routing.sampled_scan import (
    ARRIVAL,
    DEPARTURE,
    FROM_STOP,
    LINE_DIRECTION,
    TO_STOP,
    TRIP,
)
from .problem import TimetableProblem


class StopTimesTable:
    """Several `StopTimes` end to end, from which trips are turned into connections."""

    def __init__(self, problem: TimetableProblem, rows: Sequence[StopTimes]) -> None:
        no_stop = len(problem.area.stop_positions_m)
        self.routed_minutes = problem.routed_minutes
        self.first = np.cumsum([0, *(len(row.stops) for row in rows)])
        self.time_shares = np.concatenate([np.zeros(0), *(row.time_shares for row in rows)])
        self.stops = np.zeros((2, self.first[-1]), np.int64)
        for row, (start, end) in zip(rows, pairwise(self.first), strict=True):
            self.stops[0, start:end] = np.where(row.boards, row.stops, no_stop)
            self.stops[1, start:end] = np.where(row.alights, row.stops, no_stop)

    def connections(
        self, rows: Ints, starts: Ints, run_seconds: Floats, line_directions: Ints
    ) -> Ints:
        """List the connections that riders may use, in order of departure.

        The arguments are by trip.
        """
        trips = np.array([rows, starts, run_seconds, line_directions], np.int64)
        found = np.empty((np.diff(self.first)[rows].sum(), 6), np.uint16)
        count = write_connections(
            self.first, self.stops, self.time_shares, trips, *self.routed_minutes, found
        )
        return in_order_of_departure(found[:count])


def in_order_of_departure(connections: Ints) -> Ints:
    """Sort connections, keeping those of one trip in their order."""
    return connections.take(np.argsort(connections[:, DEPARTURE], kind="stable"), axis=0)


@kernel
def write_connections(
    first: Ints,
    stops: Ints,
    time_shares: Floats,
    trips: Ints,
    start_minute: int,
    end_minute: int,
    found: Ints,
) -> int:
    """Write each hop that leaves between two times, to the nearest minute.

    Return how many there are.
    """
    count = 0
    for trip in range(trips.shape[1]):
        row = trips[0, trip]
        for visit in range(first[row], first[row + 1] - 1):
            departure = int(trips[1, trip] + time_shares[visit] * trips[2, trip] + 30) // 60
            if start_minute <= departure < end_minute:
                found[count, DEPARTURE] = departure
                found[count, ARRIVAL] = (
                    int(trips[1, trip] + time_shares[visit + 1] * trips[2, trip] + 30) // 60
                )
                found[count, FROM_STOP] = stops[0, visit]
                found[count, TO_STOP] = stops[1, visit + 1]
                found[count, TRIP] = trip
                found[count, LINE_DIRECTION] = trips[3, trip]
                count += 1
    return count


def other_connections(problem: TimetableProblem, slot: int) -> Ints:
    """List the connections of the routes that have no line, since they never leave in a period."""
    area = problem.area
    used, rows = np.unique(area.stop_times_of_trip[area.other_trips], return_inverse=True)
    table = StopTimesTable(problem, [area.stop_times[row] for row in used])
    starts = problem.day.today.trips.start[area.other_trips]
    return table.connections(
        rows, starts, area.run_seconds[area.other_trips], np.full(len(rows), 2 * slot)
    )
