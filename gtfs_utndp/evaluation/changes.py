"""How each line of a network differs from today's."""

from __future__ import annotations

from math import isclose

import numpy as np

from ..problem.day import Trips
from ..problem.instance import Instance
from ..problem.network import Line, Network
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
    kinds = {line.name: "dropped" for line in instance.lines_today}
    for index, line in enumerate(network.lines):
        trips = operation.line_trips[index] if operation else None
        kinds[line.name] = kind_of_change(instance, line, trips)
    return kinds


def kind_of_change(instance: Instance, line: Line, trips: Trips | None) -> str:
    """Name the change to one line that still runs. In a whole day, its `trips` are needed."""
    old = next((one for one in instance.lines_today if one.name == line.name), None)
    if old is None:
        return "new"
    if not (line.streets == old.streets or _keeps_stops(line, old)):
        return "rerouted"
    before, after = old.buses_per_hour or 0.0, line.buses_per_hour or 0.0
    is_same = line.is_unchanged
    if trips is not None and instance.day:
        trips_today = instance.day.trips_today[line.name]
        before, after = (instance.day.times_run(own).sum() for own in (trips_today, trips))
        is_same = _times_of(trips_today) == _times_of(trips)
    if not isclose(before, after, rel_tol=1e-6):
        return "more frequent" if after > before else "less frequent"
    if line.bus_type != old.bus_type:
        return "other buses"
    return "unchanged" if is_same else "retimed"


def _keeps_stops(line: Line, old: Line) -> bool:
    """Say whether a line with listed trips has all today's patterns, as after a change of speed."""
    now, today = (
        {tuple(visit.stop_id for visit in pattern.stops) for pattern in one.patterns}
        for one in (line, old)
    )
    return line.lists_trips and now >= today


def repeats_rejected(kind: str, rejected_kind: str) -> bool:
    """Say whether a change to a line is one that was rejected, or goes further the same way."""
    return kind == rejected_kind or (kind, rejected_kind) == ("dropped", "less frequent")


def _times_of(trips: Trips) -> list[list[float]]:
    return sorted(np.column_stack([trips.start, trips.seconds, trips.direction]).tolist())
