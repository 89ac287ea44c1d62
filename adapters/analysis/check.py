"""The timetable-based evaluation.

The same trips are routed from door to door over today's timetable and over another.

A search's own model is no evidence of what it gains, so the headline comes from here. Minutes are
on the clock, and at most 120. Stored files and `--json` call its figures the `check`. Arrays are by
span of departure times, origin and destination.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.errors import InputError
from gtfs_utndp.riders.routing.useful_walks import WalkLists

from ..city.city import City
from ..city.sample_points import PointSample, evaluation_points
from ..city.timetable import Timetable
from ..city.zone_counts import opportunities_of, people_in_group, share_of_people
from ..common.clock import Window, format_window
from .travel_times import REACH_MINUTES, TimetableRouter, TravelTimes, gain_and_error

HOUR_SECONDS = 3600
# A window that is at least this long has figures for its first hour, and for the rest.
LONG_WINDOW_SECONDS = 5400
NOTABLE_MINUTES = 10
# A group fares worse if it saves this many points less time than everyone, or gains this share less
# in 45 minutes.
WORSE_TIME_POINTS, WORSE_ACCESS_SHARE = 0.1, 0.01

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CheckSettings:
    """The zone columns that the evaluation counts, and the agency's thresholds.

    By default the columns are those named when the city was built.
    """

    opportunities: str | None = None
    groups: Sequence[str] = ()
    equity_threshold_points: float = 10.0
    major_change_percent: float = 25.0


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
    groups = {name: people_in_group(city, name) for name in settings.groups or city.about.groups}
    return *opportunities_of(city, settings.opportunities), city.people, groups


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
    parts = []
    for one in city.periods:
        day = city.about.day_of(one.window)
        start, end = (day.on_week_clock(window) if day else window) if window else one.window
        span = max(start, one.window[0]), min(end, one.window[1])
        if span[0] < span[1]:
            parts.append((one, span))
    if not parts:
        raise InputError(
            f"--window: {city.about.name} has trips only in {format_window(city.about.window)}."
        )
    trips = []
    for one, span in parts:
        share = (span[1] - span[0]) / 3600 / one.hours
        trips.append(points.matrices(one) * (share * city.about.times_counted(span)))
    return [span for _, span in parts], np.stack(trips, axis=1)


class TimetableCheck:
    """Routes today's timetable once, to set any of some others beside it."""

    def __init__(
        self,
        city: City,
        others: Sequence[Timetable],
        settings: CheckSettings,
        *,
        seed: int = 0,
        window: Window | None = None,
    ) -> None:
        refuse_uncheckable(city)
        assert city.timetable is not None
        self.city = city
        self.name, by_zone, self.people, self.groups = zone_counts(city, settings)
        # The points must not depend on what is asked, or the headline would.
        usual_opportunities = zone_counts(city, CheckSettings())[1]
        self.points = evaluation_points(city, [self.people, usual_opportunities], seed)

        self.opportunities = self.points.weights(by_zone)
        """By sample point."""
        self.spans, self.matrices = _spans(city, self.points, window)
        self.trips = self.matrices.mean(axis=0)
        self.main = slice(None if city.periods else 1)
        """The spans that the headline is for."""
        self.timetables = [city.timetable, *others]

    @cached_property
    def router(self) -> TimetableRouter:
        return TimetableRouter(self.points, [one.stops for one in self.timetables])

    @cached_property
    def _routed_today(self) -> tuple[TravelTimes, Floats]:
        logger.info("Routing between %d points over today's timetable", len(self.points.points))
        return self.router.route(self.timetables[0], self.spans, self.trips, self.opportunities)

    @property
    def today(self) -> TravelTimes:
        return self._routed_today[0]

    def counted_seconds(self, part: slice) -> Floats:
        """Give the seconds for which each of some spans counts in a mean over time."""
        times_counted = self.city.about.times_counted
        return np.array([(span[1] - span[0]) * times_counted(span) for span in self.spans[part]])

    def mean_reach(
        self, router: TimetableRouter, timetable: Timetable, walks: WalkLists, origins: Ints
    ) -> Floats:
        """Count, by origin and limit of time, the opportunities within reach in the mean hour."""
        counts = router.opportunities_within(
            timetable, walks, self.spans[self.main], self.opportunities, origins
        )
        return np.asarray(np.average(counts, axis=0, weights=self.counted_seconds(self.main)))

    def residents_reach(self, timetable: Timetable) -> Floats:
        """Give any timetable's `reach` alone, which is several times quicker than `figures`."""
        router = TimetableRouter(self.points, [timetable.stops])
        origins = np.arange(len(self.points.points))
        reach = self.mean_reach(router, timetable, router.useful_walks(timetable), origins)
        return np.asarray(np.average(reach, axis=0, weights=self.points.weights(self.people)))

    def figures(self, other: Timetable) -> dict[str, Any]:
        """Route one of the other timetables, and give the figures that `compare --json` prints."""
        city = self.city
        main = self.main
        plan, waits = self.router.route(other, self.spans, self.trips, self.opportunities)
        everyone = self._of_people(plan, main)
        by_group = {group: self._of_people(plan, main, group) for group in self.groups}
        has_later = len(self.spans) > 1 and not city.periods
        periods = [
            slice(index, index + 1) for index in range(len(self.spans) if city.periods else 0)
        ]
        trip_count = self.trips[main].sum() or 1
        waits_today = self._routed_today[1]
        days = [self._of_people(plan, part) | {"day": name} for name, part in self._days().items()]
        return everyone | {
            "later": self._gains(plan, slice(1, None), self.trips) if has_later else None,
            "periods": [self._gains(plan, part, self.trips) for part in periods],
            **({"days": days} if city.about.days else {}),
            "transfer_wait_minutes_today": float(waits_today[main].sum() / trip_count),
            "transfer_wait_minutes_plan": float(waits[main].sum() / trip_count),
            "gain_by_matrix_percent": [
                _gain_percent(self.today.mean[main], plan.mean[main], own[main])
                for own in self.matrices
            ],
            "opportunities": self.name,
            "groups": {
                group: own | {"fares_worse": _fares_worse(own, everyone)}
                for group, own in by_group.items()
            },
            "doors": len(self.points.points),
            "unroutable_percent": self.points.left_out_percent,
        }

    def _days(self) -> dict[str, slice]:
        """Give the spans of each type of day, by its name."""
        days = [self.city.about.day_of(span) for span in self.spans]
        return {
            day.name: slice(days.index(day), days.index(day) + days.count(day))
            for day in days
            if day
        }

    def _gains(self, plan: TravelTimes, part: slice, trips: Floats) -> dict[str, Any]:
        about = self.city.about
        first, last = self.spans[part][0], self.spans[part][-1]
        leaving = "at any time of the week"
        if about.day_of(first) == about.day_of(last):
            leaving = about.period_name((first[0], last[1]))
        return _gains(self.today[part], plan[part], trips[part]) | {"leaving": leaving}

    def _of_people(
        self, plan: TravelTimes, part: slice, group: str | None = None
    ) -> dict[str, Any]:
        """Give the gains and the accessibility of everyone, or of one group, in some spans."""
        points = self.points
        count = self.groups[group] if group else self.people
        trips = self.trips
        if group:
            trips = trips * share_of_people(self.city, count)[points.zone, None]
        weights = np.outer(self.counted_seconds(part), points.weights(count))
        reach = _accessibility(self.today[part], plan[part], weights)
        return self._gains(plan, part, trips) | {"reach": reach}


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
    today: TravelTimes, plan: TravelTimes, weights: Floats
) -> list[dict[str, float]]:
    """Count what the average resident can reach. The weights are by span and origin."""
    return [
        {
            "minutes": minutes,
            "today": _mean(today.reach[..., place], weights),
            "plan": _mean(plan.reach[..., place], weights),
        }
        for place, minutes in enumerate(REACH_MINUTES)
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
