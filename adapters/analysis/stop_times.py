"""The stop times of a trip that copies none of today's, and what they keep of today's."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.problem.network import ALIGHT, BOARD

from ..city.timetable import NOT_AT_ALL, Timetable, TripTimes

TOP_METRES_PER_SECOND = 27.0
# A stop is a timepoint if this share of its visits have an exact time, on a whole minute.
TIMEPOINT_SHARE = 0.8


class StopHabits(NamedTuple):
    """How today's trips serve one stop."""

    is_timepoint: bool = False
    pickup: int = 0
    """The usual pickup_type of the trips that can be boarded there."""
    drop_off: int = 0


def stop_habits(today: Timetable, route_ids: Iterable[str]) -> dict[str, StopHabits]:
    """Find, by stop_id, how the trips of some routes usually serve each of their stops."""
    timepoints: dict[str, list[bool]] = defaultdict(list)
    kinds: dict[tuple[str, int], Counter[int]] = defaultdict(Counter)
    for number in set(today.trips.timing[np.isin(today.trips.route_id, list(route_ids))].tolist()):
        timing = today.timings[number]
        on_minute = np.asarray(timing.exact, bool) & (timing.departures % 60 == 0)
        for index, stop_id in enumerate(timing.stop_ids):
            timepoints[stop_id].append(bool(on_minute[index]))
            for column, kind in enumerate((timing.pickup[index], timing.drop_off[index])):
                kinds[stop_id, column][kind] += kind != NOT_AT_ALL

    def usual_kind(stop_id: str, column: int) -> int:
        kind, count = kinds[stop_id, column].most_common(1)[0]
        return kind if count else 0

    return {
        stop_id: StopHabits(
            sum(own) >= TIMEPOINT_SHARE * len(own), usual_kind(stop_id, 0), usual_kind(stop_id, 1)
        )
        for stop_id, own in timepoints.items()
    }


def _without_sprints(seconds: Floats, points_m: Floats) -> Floats:
    """Round times to the second, so that no two close stops look like a sprint."""
    seconds = np.rint(seconds)
    hop_metres = np.hypot(*np.diff(points_m, axis=0).T)
    earliest = np.append(0, np.cumsum(np.ceil(hop_metres / TOP_METRES_PER_SECOND)))
    if earliest[-1] > seconds[-1]:
        return np.asarray(seconds)
    slack = np.maximum.accumulate(seconds - earliest)
    return np.asarray(earliest + np.clip(slack, 0, seconds[-1] - earliest[-1]))


def on_whole_minutes(arrivals: Floats, departures: Floats, is_timepoint: Flags) -> Floats:
    """Round the times at timepoints to the minute, and stretch the times between them to fit.

    Returns:
        Two rows, by stop: the arrivals and the departures.
    """
    in_turn = np.column_stack([arrivals, departures]).ravel() + 1e-6 * np.arange(2 * len(arrivals))
    anchors = in_turn[np.repeat(is_timepoint, 2)]
    stretched = np.interp(in_turn, anchors, 60 * np.rint(anchors / 60))
    return np.asarray(np.rint(stretched).reshape(-1, 2).T)


def new_stop_times(
    stop_ids: Sequence[str],
    access: Sequence[int],
    habits: Sequence[StopHabits],
    seconds: Floats,
    points_m: Floats,
) -> TripTimes:
    """Make a trip's stop times. Every argument is by stop.

    Args:
        stop_ids: The stops.
        access: BOARD, ALIGHT or BOTH.
        habits: How today's trips serve each stop. A stop that must be booked stays so.
        seconds: Two rows: the arrivals and the departures, from the first departure.
        points_m: Where the stops are.
    """
    waits = seconds[1] - seconds[0]
    driving = _without_sprints(seconds[1] - np.cumsum(waits), points_m)
    departures = driving + np.rint(np.cumsum(waits))
    arrivals = departures - np.diff(np.rint(np.cumsum(waits)), prepend=0)
    if departures[-1] % 60 == 0:
        arrivals, departures = on_whole_minutes(arrivals, departures, _timepoints(habits))
    else:
        # A line that was costed to the second has no timepoints on the way.
        habits = [one._replace(is_timepoint=False) for one in habits]
    return stop_times_at(stop_ids, access, habits, np.array([arrivals, departures]))


def _timepoints(habits: Sequence[StopHabits]) -> Flags:
    """Flag a trip's timepoints, among which are both its ends."""
    is_timepoint = np.array([one.is_timepoint for one in habits])
    is_timepoint[[0, -1]] = True
    return is_timepoint


def stop_times_at(
    stop_ids: Sequence[str], access: Sequence[int], habits: Sequence[StopHabits], seconds: Floats
) -> TripTimes:
    """Make a trip's stop times as `new_stop_times` does, but with no rounding."""
    arrivals, departures = seconds
    by_stop = list(zip(access, habits, strict=True))
    return TripTimes(
        stop_ids=stop_ids,
        sequence=range(1, len(stop_ids) + 1),
        arrivals=arrivals,
        departures=departures,
        pickup=[own.pickup if allowed & BOARD else NOT_AT_ALL for allowed, own in by_stop],
        drop_off=[own.drop_off if allowed & ALIGHT else NOT_AT_ALL for allowed, own in by_stop],
        exact=_timepoints(habits).tolist(),
    )
