"""The timetable-based evaluation.

The same trips are routed from door to door over today's timetable and over another.

A search's own model is no evidence of what it gains, so the headline comes from here. Minutes are
on the clock, and at most 120. Stored files and `--json` call its figures the `check`. Arrays are by
span of departure times, origin and destination.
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
from ..timetables.sample_points import PointSample, evaluation_points, opportunities_of
from ..timetables.travel_times import TimetableRouter, TravelTimes, gain_and_error

REACH_MINUTES = (30, 45, 60)
HOUR_SECONDS = 3600
# A window that is at least this long has figures for its first hour, and for the rest.
LONG_WINDOW_SECONDS = 5400
NOTABLE_MINUTES = 10
# A group fares worse if it saves this many points less time than everyone, or gains this share less
# in 45 minutes.
WORSE_TIME_POINTS, WORSE_ACCESS_SHARE = 0.1, 0.01
_SHARE = re.compile(r"(^|_)(pct|percent|share)($|_)|%", re.IGNORECASE)
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CheckSettings:
    """The zone columns that the evaluation counts.

    By default they are those named when the city was built.
    """

    opportunities: str | None = None
    groups: Sequence[str] = ()


def can_check(city: City) -> bool:
    return bool(city.timetable and city.places)


def refuse_uncheckable(city: City) -> None:
    if not can_check(city):
        raise InputError(
            f"{city.about.name} has no timetable or no demand to compare by. Build it again, with "
            "a feed and zones."
        )


def zone_counts(
    city: City, settings: CheckSettings
) -> tuple[str, Floats, Floats, dict[str, Floats]]:
    """Name the opportunities, and count them, the people and each group by zone."""
    people = city.people
    groups: dict[str, Floats] = {}
    for group in settings.groups or city.about.groups:
        values = city.zone_column(group)
        if _SHARE.search(group):
            whole = 100 if values.max() > 1 else 1
            groups[group] = people * values / whole
        else:
            groups[group] = values
        if not groups[group].any():
            raise InputError(f"The group '{group}' has nobody in any zone.")
    return *opportunities_of(city, settings.opportunities), people, groups


def _spans(city: City, points: PointSample, window: Window | None) -> tuple[list[Window], Floats]:
    """Choose the spans in which trips leave, and give those trips.

    They are by matrix, span, origin and destination.
    """
    if not city.periods:
        # Who leaves in the first hour rides the window's buses. Who leaves later is often carried
        # by those after it.
        start, end = city.about.window
        spans = [window or (start, end)]
        if not window and end - start >= LONG_WINDOW_SECONDS:
            spans = [(start, start + HOUR_SECONDS), (start + HOUR_SECONDS, end)]
        return spans, np.repeat(points.matrices(city)[:, None], len(spans), axis=1)
    start, end = window or city.about.window
    parts = [(one, (max(start, one.window[0]), min(end, one.window[1]))) for one in city.periods]
    if not (parts := [(one, span) for one, span in parts if span[0] < span[1]]):
        raise InputError(
            f"--window: {city.about.name} has trips only in {format_window(city.about.window)}."
        )
    trips = [points.matrices(one) * ((span[1] - span[0]) / 3600 / one.hours) for one, span in parts]
    return [span for _, span in parts], np.stack(trips, axis=1)


def check_timetable(
    city: City,
    other: Timetable,
    settings: CheckSettings,
    *,
    seed: int = 0,
    window: Window | None = None,
) -> dict[str, Any]:
    """Route today's timetable and another, and give the figures that `compare --json` prints."""
    refuse_uncheckable(city)
    assert city.timetable is not None
    name, opportunities, people, groups = zone_counts(city, settings)
    # The points must not depend on what is asked, or the headline would.
    points = evaluation_points(city, [people, zone_counts(city, CheckSettings())[1]], seed)
    logger.info("Routing between %d points over two timetables", len(points.points))
    spans, matrices = _spans(city, points, window)
    router = TimetableRouter(points, [city.timetable.stops, other.stops])
    trips = matrices.mean(axis=0)
    today, waits_today = router.route(city.timetable, spans, trips)
    plan, waits = router.route(other, spans, trips)

    def over(part: slice, weights: Floats = trips) -> dict[str, Any]:
        leaving = format_window((spans[part][0][0], spans[part][-1][1]))
        return _gains(today[part], plan[part], weights[part]) | {"leaving": leaving}

    def figures(count: Floats, trip_share: Floats) -> dict[str, Any]:
        reach = _accessibility(
            today[main],
            plan[main],
            spans[main],
            points.weights(count),
            points.weights(opportunities),
        )
        return over(main, trips * trip_share[points.zone, None]) | {"reach": reach}

    main = slice(None if city.periods else 1)
    everyone = figures(people, np.ones(len(people)))
    shares = {
        group: np.minimum(count / np.where(people > 0, people, np.inf), 1)
        for group, count in groups.items()
    }
    by_group = {group: figures(count, shares[group]) for group, count in groups.items()}
    has_later = len(spans) > 1 and not city.periods
    period_count = len(spans) if city.periods else 0
    trip_count = trips[main].sum() or 1
    return everyone | {
        "later": over(slice(1, None)) if has_later else None,
        "periods": [over(slice(index, index + 1)) for index in range(period_count)],
        "transfer_wait_minutes_today": float(waits_today[main].sum() / trip_count),
        "transfer_wait_minutes_plan": float(waits[main].sum() / trip_count),
        "gain_by_matrix_percent": [
            _gain_percent(today.mean[main], plan.mean[main], own[main]) for own in matrices
        ],
        "opportunities": name,
        "groups": {
            group: own | {"fares_worse": _fares_worse(own, everyone)}
            for group, own in by_group.items()
        },
        "doors": len(points.points),
        "unroutable_percent": points.left_out_percent,
    }


def _mean(values: Floats | Flags, weights: Floats) -> float:
    return float((values * weights).sum(dtype=float) / (weights.sum(dtype=float) or 1.0))


def _gain_percent(before: Floats, after: Floats, weights: Floats) -> float:
    return 100 * _mean(before - after, weights) / (_mean(before, weights) or 1.0)


def _gains(today: TravelTimes, plan: TravelTimes, trips: Floats) -> dict[str, float]:
    gain, error = gain_and_error(today.mean, plan.mean, trips)
    change = plan.mean - today.mean
    return {
        "minutes_today": _mean(today.mean, trips),
        "minutes_plan": _mean(plan.mean, trips),
        "gain_percent": gain,
        "gain_error_percent": error,
        "gain_timed_percent": _gain_percent(today.timed, plan.timed, trips),
        "gain_within_hour_percent": _gain_percent(
            today.mean, plan.mean, np.where(today.median <= 60, trips, 0)
        ),
        "gaining_10_percent": 100 * _mean(change < -NOTABLE_MINUTES, trips),
        "losing_10_percent": 100 * _mean(change > NOTABLE_MINUTES, trips),
    }


def _accessibility(
    today: TravelTimes,
    plan: TravelTimes,
    spans: Sequence[Window],
    people: Floats,
    opportunities: Floats,
) -> list[dict[str, float]]:
    """Count what the average resident can reach in the mean hour.

    A destination counts if it is reached from at least half of the departure times.
    """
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
    """Say whether a group gains less than everyone, in time or in jobs within 45 minutes."""
    own, usual = (
        one["reach"][1]["plan"] / (one["reach"][1]["today"] or 1.0) for one in (group, everyone)
    )
    return bool(
        group["gain_percent"] < everyone["gain_percent"] - WORSE_TIME_POINTS
        or own < usual - WORSE_ACCESS_SHARE
    )
