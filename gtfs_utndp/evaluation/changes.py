"""How each line of a network differs from today's."""

from __future__ import annotations

from math import isclose

import numpy as np

from ..problem.day import Trips
from ..problem.instance import Instance
from ..problem.network import Network
from ..timetabling.operation import Operation

KINDS_OF_CHANGE = (
    *("unchanged", "retimed", "more frequent", "less frequent"),
    *("other buses", "rerouted", "new", "dropped"),
)


def kinds_of_change(
    instance: Instance, network: Network, operation: Operation | None
) -> dict[str, str]:
    """Name the change to each line of a network, and to each of today's that the network lacks.

    In a whole day, which has an `operation`, lines are compared by their trips. In a window they
    are compared by their frequencies.
    """
    today = {line.name: line for line in instance.lines_today}
    kinds = dict.fromkeys(today, "dropped")
    for index, line in enumerate(network.lines):
        old = today.get(line.name)
        if old is None or line.streets != old.streets:
            kinds[line.name] = "rerouted" if old else "new"
            continue
        before, after = old.buses_per_hour or 0.0, line.buses_per_hour or 0.0
        is_same = line.is_unchanged
        if operation and instance.day:
            trips_today, trips = instance.day.trips_today[line.name], operation.line_trips[index]
            before, after = (operation.day.times_run(own).sum() for own in (trips_today, trips))
            is_same = _times_of(trips_today) == _times_of(trips)
        if not isclose(before, after, rel_tol=1e-6):
            kinds[line.name] = "more frequent" if after > before else "less frequent"
        elif line.bus_type != old.bus_type:
            kinds[line.name] = "other buses"
        else:
            kinds[line.name] = "unchanged" if is_same else "retimed"
    return kinds


def _times_of(trips: Trips) -> list[list[float]]:
    return sorted(np.column_stack([trips.start, trips.seconds, trips.direction]).tolist())
