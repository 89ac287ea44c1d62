"""The timetable check: the same trips, routed from door to door over today's timetable and over another.

The passenger model guides the search, and is no evidence. Minutes here are on the clock, and at most 120.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from gtfs_utndp.arrays import Flags, Floats
from gtfs_utndp.errors import InputError

from ..city.city import City
from ..city.timetable import Timetable
from ..common.clock import format_window
from ..readers.demand.join import JOBS_COLUMN
from .door_times import DoorTimes, door_times
from .doors import Doors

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


def zone_counts(city: City, settings: CheckSettings) -> tuple[str, Floats, Floats, dict[str, Floats]]:
    """By zone: what is to be reached, after its name; the people; and each group."""
    name = (
        settings.opportunities
        or city.about.opportunities
        or next(filter(JOBS_COLUMN.fullmatch, city.zone_columns), None)
    )
    people = np.nan_to_num(city.zones.population) if city.residents else city.zones.trips_from
    groups = {}
    for group in settings.groups or city.about.groups:
        values = city.zone_column(group)
        groups[group] = people * values / (100 if values.max() > 1 else 1) if _SHARE.search(group) else values
        if not groups[group].any():
            raise InputError(f"The group '{group}' has nobody in any zone.")
    return name or "trip destinations", city.zone_column(name) if name else city.zones.trips_to, people, groups


def check_timetable(city: City, other: Timetable, settings: CheckSettings, *, seed: int = 0) -> dict[str, Any]:
    """What `compare --json` prints."""
    if not (city.timetable and city.places):
        raise InputError(
            f"{city.about.name} has no timetable or no demand to compare by. Build it again, with a feed and zones."
        )
    name, opportunities, people, groups = zone_counts(city, settings)
    # The doors must not depend on what is asked, or the headline would.
    doors = Doors(city, [people, zone_counts(city, CheckSettings())[1]], seed)
    logger.info("Routing between %d doors over two timetables", len(doors.points))
    # Who leaves in the first hour rides the window's buses. Who leaves later is often carried by those after it.
    start, end = city.about.window
    spans = [(start, start + 3600), (start + 3600, end)] if end - start >= 5400 else [(start, end)]
    (today, *today_later), (plan, *plan_later) = door_times(doors, [city.timetable, other], spans)
    later = (
        _gains(today_later[0], plan_later[0], doors.trips) | {"leaving": format_window(spans[1])}
        if plan_later
        else None
    )

    def figures(count: Floats, trip_share: Floats) -> dict[str, Any]:
        reach = _reach(today, plan, doors.weights(count), doors.weights(opportunities))
        return _gains(today, plan, doors.trips * trip_share[doors.zone, None]) | {"reach": reach}

    everyone = figures(people, np.ones(len(people)))
    shares = {group: np.minimum(count / np.where(people > 0, people, np.inf), 1) for group, count in groups.items()}
    by_group = {group: figures(count, shares[group]) for group, count in groups.items()}
    return everyone | {
        "leaving": format_window(spans[0]),
        "later": later,
        "gain_by_matrix_percent": [_gain_percent(today.mean, plan.mean, trips) for trips in doors.matrices],
        "opportunities": name,
        "groups": {group: own | {"fares_worse": _fares_worse(own, everyone)} for group, own in by_group.items()},
        "doors": len(doors.points),
        "unroutable_percent": doors.left_out_percent,
    }


def _mean(values: Floats | Flags, weights: Floats) -> float:
    return float((values * weights).sum() / (weights.sum() or 1.0))


def _gain_percent(before: Floats, after: Floats, weights: Floats) -> float:
    return 100 * _mean(before - after, weights) / (_mean(before, weights) or 1.0)


def _gains(today: DoorTimes, plan: DoorTimes, trips: Floats) -> dict[str, float]:
    gain, change = _gain_percent(today.mean, plan.mean, trips), plan.mean - today.mean
    # Each door's pull on the ratio. Doors are drawn evenly, so neighbours' differences give the variance.
    pull = trips * (-100 * change - gain * today.mean) / ((trips * today.mean).sum() or 1.0)
    variance = (np.diff(pull.sum(axis=0) + pull.sum(axis=1)) ** 2).sum() / 2
    return {
        "minutes_today": _mean(today.mean, trips),
        "minutes_plan": _mean(plan.mean, trips),
        "gain_percent": gain,
        "gain_error_percent": 1.96 * sqrt(variance),
        "gain_timed_percent": _gain_percent(today.timed, plan.timed, trips),
        "gain_within_hour_percent": _gain_percent(today.mean, plan.mean, trips * (today.median <= 60)),
        "gaining_10_percent": 100 * _mean(change < -10, trips),
        "losing_10_percent": 100 * _mean(change > 10, trips),
    }


def _reach(today: DoorTimes, plan: DoorTimes, people: Floats, opportunities: Floats) -> list[dict[str, float]]:
    """What the mean person can reach, leaving at half of the minutes or more."""
    return [
        {"minutes": minutes}
        | {
            name: _mean((times.median <= minutes) @ opportunities, people)
            for name, times in (("today", today), ("plan", plan))
        }
        for minutes in REACH_MINUTES
    ]


def _fares_worse(group: Mapping[str, Any], everyone: Mapping[str, Any]) -> bool:
    """By over a tenth of a point in time saved, or over a point in what can be reached in 45 minutes."""
    own, usual = (one["reach"][1]["plan"] / (one["reach"][1]["today"] or 1.0) for one in (group, everyone))
    return bool(group["gain_percent"] < everyone["gain_percent"] - 0.1 or own < usual - 0.01)
