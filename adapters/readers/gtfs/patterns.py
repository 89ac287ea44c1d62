"""A feed's trips grouped by the stops that they serve, with every time filled in."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import some
from gtfs_utndp.problem.network import ALIGHT, BOARD

from ...city.timetable import NOT_AT_ALL
from ...common.build_log import BuildLog
from ...common.clock import DAY_SECONDS
from ...common.geometry import rough_metres
from .departures import Schedule
from .tables import Feed

# In a straight line, for a trip whose first or last stops have no times.
USUAL_METRES_PER_SECOND = 5.0
STRAY_METRES = 30_000
TOP_METRES_PER_MINUTE = {"bus": 2_000, "other": 6_000}


@dataclass(frozen=True, eq=False)
class FeedPattern:
    """The trips of a route that serve the same stops in the same order."""

    route_id: str
    direction_id: str
    headsign: str
    stop_ids: tuple[str, ...]
    access: tuple[int, ...]
    minutes: Floats
    """From the first stop: the mean over the trips."""
    wait_minutes: tuple[float, ...]
    """Likewise, between the arrival and the departure at each stop. Empty if no trip waits."""
    departure_seconds: tuple[float, ...]
    headway_seconds: float
    """If frequencies.txt gives all the trips one headway; else 0."""
    shape: Floats | None
    """Longitude and latitude."""


def group_trips(
    schedule: Schedule,
    starts: pd.DataFrame,
    stop_times: pd.DataFrame,
    stops: pd.DataFrame,
    log: BuildLog,
) -> list[FeedPattern]:
    """Group the trips that start in the window into patterns, each with its trips' mean times."""
    trips, bounds = np.unique(stop_times.trip.to_numpy(), return_index=True)
    stop_numbers = stops.index.get_indexer(stop_times.stop_id.astype(str))
    boards = np.where(stop_times.pickup.to_numpy() != NOT_AT_ALL, BOARD, 0)
    alights = np.where(stop_times.drop_off.to_numpy() != NOT_AT_ALL, ALIGHT, 0)
    access = boards | alights
    departures = stop_times.departure.to_numpy()
    arrivals = stop_times.arrival.to_numpy()
    route_ids = schedule.trips.route_id.to_numpy()
    positions = stops[["lon", "lat"]].to_numpy()
    groups: dict[Any, dict[int, Floats]] = defaultdict(dict)
    all_waits = np.nan_to_num(np.maximum(departures - arrivals, 0))
    waits_of = {}
    for trip, first, stop in zip(
        trips.tolist(), bounds, [*bounds[1:], len(stop_times)], strict=False
    ):
        key = (
            route_ids[trip],
            tuple(stop_numbers[first:stop].tolist()),
            tuple(access[first:stop].tolist()),
        )
        groups[key][trip] = np.append(departures[first : stop - 1], arrivals[stop - 1])
        waits_of[trip] = all_waits[first:stop]
    shapes = read_shapes(schedule.feed, set(schedule.trips.shape_id.iloc[trips]))
    starts_of = starts.reset_index(drop=True).groupby("trip").indices
    centre = np.median(positions, axis=0) if len(positions) else np.zeros(2)
    name = schedule.feed.path.name
    patterns = []
    strays = set()
    for (route_id, numbers, accesses), timings in groups.items():
        departing = starts.iloc[np.concatenate([starts_of[trip] for trip in timings])]
        stop_at = np.array(numbers)
        known = np.flatnonzero(stop_at >= 0)
        seconds_taken = [np.nanmax(rising(times)) - np.nanmin(times) for times in timings.values()]
        duration = float(max(seconds_taken)) / 60
        speed = TOP_METRES_PER_MINUTE[
            "bus" if schedule.routes.at[route_id, "mode"] == "bus" else "other"
        ]
        kept = known[
            _within_reach(positions[stop_at[known]], centre, max(STRAY_METRES, speed * duration))
        ]
        strays.update(stops.index[stop_at[np.setdiff1d(known, kept)]])
        if len(kept) < 2:
            log.note(
                "left out", f"{name}: trips of route {route_id} that have under two usable stops."
            )
            continue
        if any(np.isnan(times[[0, -1]]).any() for times in timings.values()):
            log.note(
                "warning",
                f"{name}: some trips have no time at their first or last stop; 18 km/h is assumed.",
            )
        points = positions[stop_at[kept]]
        along = np.append(0, np.cumsum(rough_metres(points[:-1], points[1:]) + 1.0))
        along = np.interp(np.arange(len(stop_at)), kept, along) + np.arange(len(stop_at)) * 1e-3
        weights = [len(starts_of[trip]) for trip in timings]
        seconds = np.average(
            [fill_times(times, along) for times in timings.values()], axis=0, weights=weights
        )
        waits = np.average([waits_of[trip] for trip in timings], axis=0, weights=weights)[kept]
        # A wait is a part of the time since the stop before. The waits at the ends are layover.
        waits = np.minimum(waits, np.diff(seconds[kept], prepend=seconds[kept[0]]))
        waits[-1] = 0
        details = schedule.trips.iloc[list(timings)]
        patterns.append(
            FeedPattern(
                route_id=route_id,
                direction_id=_commonest(details.direction_id).removesuffix(".0"),
                headsign=_commonest(details.trip_headsign),
                stop_ids=tuple(stops.index[stop_at[kept]]),
                access=tuple(accesses[visit] for visit in kept),
                minutes=(seconds[kept] - seconds[kept[0]]) / 60,
                wait_minutes=tuple((waits / 60).tolist()) if waits.any() else (),
                departure_seconds=tuple(sorted(departing.seconds)),
                headway_seconds=float(departing.headway.iloc[0])
                if departing.headway.nunique() == 1
                else 0.0,
                shape=shapes.get(_commonest(details.shape_id)),
            )
        )
    if strays:
        log.note(
            "warning",
            f"{name}: stops too far off to be reached in time are left out: "
            f"{some(sorted(strays))}.",
        )
    return sorted(
        patterns,
        key=lambda pattern: (
            pattern.route_id,
            -len(pattern.departure_seconds),
            pattern.departure_seconds,
            pattern.stop_ids,
        ),
    )


def _commonest(values: pd.Series) -> str:
    counts = Counter(value for value in values.tolist() if value)
    return str(min(counts, key=lambda value: (-counts[value], value), default=""))


def _within_reach(points: Floats, centre: Floats, metres: float) -> Any:
    """Flag the stops of a pattern that are not strays.

    They lie near enough to its stop that is nearest to the feed's centre.
    """
    if not len(points):
        return np.zeros(0, bool)
    return rough_metres(points[rough_metres(centre, points).argmin()], points) <= metres


def rising(seconds: Floats) -> Floats:
    """Mend a clock that starts again at midnight, or steps back."""
    timed = ~np.isnan(seconds)
    times = seconds[timed]
    times = times + DAY_SECONDS * np.append(0, np.cumsum(np.diff(times) < -DAY_SECONDS / 2))
    mended = seconds.copy()
    mended[timed] = np.maximum.accumulate(times)
    return mended


def fill_times(seconds: Floats, along: Floats) -> Floats:
    """Fill blanks by distance.

    A time that repeats the last, as whole minutes do, counts as a blank.
    """
    seconds = rising(seconds)
    timed = np.flatnonzero(~np.isnan(seconds))
    anchors = timed[np.append(True, np.diff(seconds[timed]) > 0)]
    anchors = np.append(anchors[: max(len(anchors) - 1, 1)], timed[-1])
    untimed_metres = along - np.clip(along, along[timed[0]], along[timed[-1]])
    filled = (
        np.interp(along, along[anchors], seconds[anchors])
        + untimed_metres / USUAL_METRES_PER_SECOND
    )
    return np.asarray(filled - filled[0])


def read_shapes(feed: Feed, wanted: set[str]) -> dict[str, Floats]:
    """Read some shapes, in degrees, without the points that lie nowhere."""
    rows = feed.tables["shapes"]
    rows = rows[rows.shape_id.isin(wanted)]
    points = np.column_stack(
        [feed.numbers("shapes", rows, f"shape_pt_{part}") for part in ("lon", "lat", "sequence")]
    )
    shapes = {}
    for shape_id, indexes in rows.groupby("shape_id", observed=True).indices.items():
        ordered = points[indexes][np.argsort(points[indexes, 2], kind="stable"), :2]
        ordered = ordered[(np.abs(ordered) <= (180, 90)).all(axis=1) & ordered.any(axis=1)]
        if len(ordered) > 1:
            shapes[shape_id] = ordered
    return shapes
