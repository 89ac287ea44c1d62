"""The timetable check: the same trips, routed from door to door over today's timetable and over another.

The passenger model guides the search, and is no evidence. Minutes here are on the clock, and at most 120.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.errors import InputError

from ..city.city import City
from ..city.timetable import Timetable
from ..common.clock import Window, format_window
from ..timetables.door_times import DoorRouter, DoorTimes, gain_and_error
from ..timetables.doors import Doors, opportunities_of

REACH_MINUTES = (30, 45, 60)
_SHARE = re.compile(r"(^|_)(pct|percent|share)($|_)|%", re.IGNORECASE)
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CheckSettings:
    """Zone columns. By default those named when the city was built."""

    opportunities: str | None = None
    groups: Sequence[str] = ()


def can_check(city: City) -> bool:
    return bool(city.timetable and city.places)


def refuse_uncheckable(city: City) -> None:
    if not can_check(city):
        raise InputError(
            f"{city.about.name} has no timetable or no demand to compare by. Build it again, with a feed and zones."
        )


def zone_counts(city: City, settings: CheckSettings) -> tuple[str, Floats, Floats, dict[str, Floats]]:
    """By zone: what is to be reached, after its name; the people; and each group."""
    people = city.people
    groups = {}
    for group in settings.groups or city.about.groups:
        values = city.zone_column(group)
        groups[group] = people * values / (100 if values.max() > 1 else 1) if _SHARE.search(group) else values
        if not groups[group].any():
            raise InputError(f"The group '{group}' has nobody in any zone.")
    return *opportunities_of(city, settings.opportunities), people, groups


def _spans(city: City, doors: Doors, window: Window | None) -> tuple[list[Window], Floats]:
    """When the trips leave; and the trips, by matrix, span, origin and destination."""
    if not city.periods:
        # Who leaves in the first hour rides the window's buses. Who leaves later is often carried by those after it.
        start, end = city.about.window
        spans = (
            [window]
            if window
            else [(start, start + 3600), (start + 3600, end)]
            if end - start >= 5400
            else [(start, end)]
        )
        return spans, np.repeat(doors.matrices(city)[:, None], len(spans), axis=1)
    start, end = window or city.about.window
    parts = [(one, (max(start, one.window[0]), min(end, one.window[1]))) for one in city.periods]
    if not (parts := [(one, span) for one, span in parts if span[0] < span[1]]):
        raise InputError(f"--window: {city.about.name} has trips only in {format_window(city.about.window)}.")
    trips = [doors.matrices(one) * ((span[1] - span[0]) / 3600 / one.hours) for one, span in parts]
    return [span for _, span in parts], np.stack(trips, axis=1)


def check_timetable(
    city: City, other: Timetable, settings: CheckSettings, *, seed: int = 0, window: Window | None = None
) -> dict[str, Any]:
    """What `compare --json` prints."""
    refuse_uncheckable(city)
    assert city.timetable is not None
    name, opportunities, people, groups = zone_counts(city, settings)
    # The doors must not depend on what is asked, or the headline would.
    doors = Doors(city, [people, zone_counts(city, CheckSettings())[1]], seed)
    logger.info("Routing between %d doors over two timetables", len(doors.points))
    (spans, matrices), router = _spans(city, doors, window), DoorRouter(doors, [city.timetable.stops, other.stops])
    trips = matrices.mean(axis=0)
    today, waits_today = router.route(city.timetable, spans, trips)
    plan, waits = router.route(other, spans, trips)

    def over(part: slice, weights: Floats = trips) -> dict[str, Any]:
        leaving = format_window((spans[part][0][0], spans[part][-1][1]))
        return _gains(today[part], plan[part], weights[part]) | {"leaving": leaving}

    def figures(count: Floats, trip_share: Floats) -> dict[str, Any]:
        reach = _reach(today[main], plan[main], spans[main], doors.weights(count), doors.weights(opportunities))
        return over(main, trips * trip_share[doors.zone, None]) | {"reach": reach}

    main = slice(None if city.periods else 1)
    everyone = figures(people, np.ones(len(people)))
    shares = {group: np.minimum(count / np.where(people > 0, people, np.inf), 1) for group, count in groups.items()}
    by_group = {group: figures(count, shares[group]) for group, count in groups.items()}
    return everyone | {
        "later": over(slice(1, None)) if len(spans) > 1 and not city.periods else None,
        "periods": [over(slice(place, place + 1)) for place in range(len(spans) if city.periods else 0)],
        **{
            f"transfer_wait_minutes_{side}": float(own[main].sum() / (trips[main].sum() or 1))
            for side, own in (("today", waits_today), ("plan", waits))
        },
        "gain_by_matrix_percent": [_gain_percent(today.mean[main], plan.mean[main], own[main]) for own in matrices],
        "opportunities": name,
        "groups": {group: own | {"fares_worse": _fares_worse(own, everyone)} for group, own in by_group.items()},
        "doors": len(doors.points),
        "unroutable_percent": doors.left_out_percent,
    }


def _mean(values: Floats | Flags, weights: Floats) -> float:
    return float((values * weights).sum(dtype=float) / (weights.sum(dtype=float) or 1.0))


def _gain_percent(before: Floats, after: Floats, weights: Floats) -> float:
    return 100 * _mean(before - after, weights) / (_mean(before, weights) or 1.0)


def _gains(today: DoorTimes, plan: DoorTimes, trips: Floats) -> dict[str, float]:
    (gain, error), change = gain_and_error(today.mean, plan.mean, trips), plan.mean - today.mean
    return {
        "minutes_today": _mean(today.mean, trips),
        "minutes_plan": _mean(plan.mean, trips),
        "gain_percent": gain,
        "gain_error_percent": error,
        "gain_timed_percent": _gain_percent(today.timed, plan.timed, trips),
        "gain_within_hour_percent": _gain_percent(today.mean, plan.mean, trips * (today.median <= 60)),
        "gaining_10_percent": 100 * _mean(change < -10, trips),
        "losing_10_percent": 100 * _mean(change > 10, trips),
    }


def _reach(
    today: DoorTimes, plan: DoorTimes, spans: Sequence[Window], people: Floats, opportunities: Floats
) -> list[dict[str, float]]:
    """What the mean person can reach in the mean hour, leaving at half of the minutes or more."""
    weights = np.diff(spans) * people
    return [
        {"minutes": minutes}
        | {
            name: _mean((times.median <= minutes) @ opportunities, weights)
            for name, times in (("today", today), ("plan", plan))
        }
        for minutes in REACH_MINUTES
    ]


def _fares_worse(group: Mapping[str, Any], everyone: Mapping[str, Any]) -> bool:
    """By over a tenth of a point in time saved, or over a point in what can be reached in 45 minutes."""
    own, usual = (one["reach"][1]["plan"] / (one["reach"][1]["today"] or 1.0) for one in (group, everyone))
    return bool(group["gain_percent"] < everyone["gain_percent"] - 0.1 or own < usual - 0.01)
