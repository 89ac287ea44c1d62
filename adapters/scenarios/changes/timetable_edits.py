"""The edits to when a line runs: headway, span, shift and drop."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS, clock_text, time_of_day
from gtfs_utndp.timetabling.trips import shortest_break_seconds

from ...common.clock import DAY_SECONDS
from .context import EditContext
from .edit import (
    DIRECTION_NAMES,
    Claim,
    ClockTime,
    Direction,
    HeadwayMinutes,
    LineEdit,
    Stage,
    When,
    is_within,
)
from .even_times import even_times, through_span
from .names import Place
from .trips import Trip, by_course

# A new trip is modelled on the nearest trip whose stops are usual at that time of day: at least
# this share of the trips within this time have them.
USUAL_COURSE_SHARE = 0.2
NEARBY_SECONDS = 5400
# A longer span goes on at the median of this many gaps at its edge, or hourly after a lone trip.
EDGE_GAPS = 3
LONE_TRIP_HEADWAY_SECONDS = 3600
# A last trip that is given before this time is meant to be after midnight.
NIGHT_ENDS_SECONDS = 4 * 3600
LONGEST_SHIFT_MINUTES = 180


def _new_trip(models: Sequence[Trip], time: int) -> Trip:
    """Make a trip at a reference time, like the usual trip nearest to it.

    On a type of day on which the line does not run, it is like one at that time on another day.
    """
    same_day = [one for one in models if one.day_number == time // SERVICE_DAY_SECONDS] or models

    def seconds_away(trip: Trip) -> int:
        return abs(time_of_day(trip.reference_time) - time_of_day(time))

    nearest_seconds = min(map(seconds_away, same_day))
    nearby = [one for one in same_day if seconds_away(one) <= nearest_seconds + NEARBY_SECONDS]
    counts = Counter(trip.course for trip in nearby)
    least_count = min(USUAL_COURSE_SHARE * len(nearby), max(counts.values()))
    usual = (trip for trip in nearby if counts[trip.course] >= least_count)
    return min(usual, key=seconds_away).repeated_at(time)


def _usual(trips: Sequence[Trip], direction: int) -> list[Trip]:
    """List one direction's trips in order, but for the special ones unless it has no others."""
    own = [trip for trip in trips if trip.direction == direction]
    usual = [trip for trip in own if not trip.is_special] or own
    return sorted(usual, key=lambda trip: trip.reference_time)


class _TimetableEdit(LineEdit, When):
    """An edit to some of a line's trips: by default those of both directions, on all its days."""

    direction: Direction | None = None

    def directions(self, trips: Sequence[Trip], context: EditContext) -> list[int]:
        """List the directions that it is for. A stop stands for the direction that ends nearest."""
        ends = {trip.direction: trip.course.stop_ids[-1] for trip in reversed(by_course(trips))}
        if isinstance(self.direction, Place):
            gaps = context.city.stop_points(ends.values()) - self.direction.point_m
            return [list(ends)[np.hypot(*gaps.T).argmin()]]
        if self.direction is not None and self.direction not in ends:
            names = some(DIRECTION_NAMES[direction] for direction in sorted(ends))
            raise InputError(f"line {self.line} has no such direction. It runs {names}.")
        return sorted(ends) if self.direction is None else [self.direction]

    def chosen(self, trips: Sequence[Trip], context: EditContext) -> set[Trip]:
        """Pick the trips in its hours, days and direction."""
        directions = self.directions(trips, context)
        windows = self.windows(context)
        own = (trip for trip in trips if trip.direction in directions)
        return {
            trip
            for trip in own
            if is_within(max(trip.reference_time - trip.shift_seconds, 0), windows)
        }

    def claim(
        self, aspect: str, context: EditContext, hours: tuple[int, int] | None = None
    ) -> Claim:
        """Claim one aspect of the line, in its own hours or in others."""
        trips = context.trips_today(self.line)
        parts = None
        if self.direction is not None and trips:
            parts = frozenset(self.directions(trips, context))
        return Claim(
            f"the {aspect} of line {self.line}", False, self.windows(context, hours), parts
        )

    def when_text(self, context: EditContext) -> str:
        text = super().when_text(context)
        if isinstance(self.direction, Place):
            return f"{text}, towards {self.direction.name}"
        return text if self.direction is None else f"{text}, {DIRECTION_NAMES[self.direction]}"


class Headway(_TimetableEdit):
    """Run every so many minutes. Without `during`, the line keeps its span and any break in it."""

    kind = "headway"
    stage = Stage.HEADWAY
    minutes: HeadwayMinutes

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        chosen = self.chosen(trips, context)
        edited = list(trips)
        for direction in self.directions(trips, context):
            usual = _usual(trips, direction)
            present = {trip.reference_time: trip for trip in usual}
            times = [time for own in self._times(usual, context) for time in own]
            replaced = chosen.intersection(usual).difference(map(present.get, times))
            edited = [trip for trip in edited if trip not in replaced]
            edited += [_new_trip(usual, time) for time in times if time not in present]
        return edited

    def _times(self, usual: Sequence[Trip], context: EditContext) -> Iterator[list[int]]:
        """Yield the new reference times of one direction, for each spell of service."""
        headway = 60 * self.minutes
        for day_number, window in zip(
            self.day_numbers(context), self.windows(context), strict=True
        ):
            present = np.unique(
                [one.reference_time for one in usual if one.day_number == day_number]
            )
            if self.during:
                yield even_times(present.astype(int), window, headway).tolist()
            elif len(present):
                breaks = np.flatnonzero(np.diff(present) > shortest_break_seconds(present)) + 1
                yield from (
                    through_span(own, headway).tolist() for own in np.split(present, breaks)
                )

    def claims(self, context: EditContext) -> list[Claim]:
        claims = [*super().claims(context), self.claim("headway", context)]
        if self.during:
            claims.append(self.claim("hours", context)._replace(is_shared=True))
        return claims

    def title(self, context: EditContext) -> str:
        return f"Run line {self.line} every {self.minutes:g} minutes{self.when_text(context)}"


class Span(_TimetableEdit):
    """Start or end at another time. A longer span goes on at the headway that the line has then."""

    kind = "span"
    stage = Stage.SPAN
    first_trip: ClockTime | None = None
    last_trip: ClockTime | None = None
    minutes: HeadwayMinutes | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.during or (self.first_trip is None and self.last_trip is None):
            raise InputError("a span takes first_trip, last_trip or both, and no `during`.")
        return self

    @property
    def _limits(self) -> tuple[int, int]:
        """The earliest and the latest departure, in seconds after midnight."""
        first = self.first_trip or 0
        if self.last_trip is None:
            return first, SERVICE_DAY_SECONDS - 1
        is_after_midnight = self.last_trip < max(first, NIGHT_ENDS_SECONDS)
        return first, self.last_trip + DAY_SECONDS * is_after_midnight

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        first, last = self._limits
        chosen = self.chosen(trips, context)
        added: list[Trip] = []
        for direction in self.directions(trips, context):
            usual = [trip for trip in _usual(trips, direction) if trip in chosen]
            for day_number in {trip.day_number for trip in usual}:
                own = [trip for trip in usual if trip.day_number == day_number]
                if self.first_trip is not None:
                    added += self._beyond(own[::-1], day_number * SERVICE_DAY_SECONDS + first, -1)
                if self.last_trip is not None:
                    added += self._beyond(own, day_number * SERVICE_DAY_SECONDS + last, 1)
        chosen.update(added)
        both = (*trips, *added)
        return [one for one in both if one not in chosen or first <= time_of_day(one.start) <= last]

    def _beyond(self, trips: Sequence[Trip], limit: int, sign: int) -> Iterator[Trip]:
        """Go on from the last of some trips as far as a time. A sign of -1 goes earlier."""
        gaps = np.abs(np.diff([trip.reference_time for trip in trips[-EDGE_GAPS - 1 :]]))
        headway = float(np.median(gaps)) if len(gaps) else LONE_TRIP_HEADWAY_SECONDS
        headway_minutes = self.minutes or max(round(headway / 60), 1)
        for step in count(1):
            time = trips[-1].reference_time + sign * 60 * int(step * headway_minutes)
            trip = _new_trip(trips, time)
            if sign * (trip.start - limit) > 0:
                return
            yield trip

    def claims(self, context: EditContext) -> list[Claim]:
        first, last = self._limits
        ends = {(-1, first): self.first_trip, (last + 1, SERVICE_DAY_SECONDS - 1): self.last_trip}
        own = [self.claim("hours", context, hours) for hours in ends if ends[hours] is not None]
        return [*super().claims(context), *own]

    def title(self, context: EditContext) -> str:
        ends = (("from", self.first_trip), ("until", self.last_trip))
        times = " ".join(f"{word} {clock_text(time)}" for word, time in ends if time is not None)
        return f"Run line {self.line} {times}{self.when_text(context)}"


class Shift(_TimetableEdit):
    """Leave so many minutes later or, for a negative number, earlier."""

    kind = "shift"
    stage = Stage.SHIFT
    minutes: Annotated[float, Field(ge=-LONGEST_SHIFT_MINUTES, le=LONGEST_SHIFT_MINUTES)]

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        seconds = round(60 * self.minutes)
        chosen = self.chosen(trips, context) if seconds else set()
        if any(time_of_day(trip.start) + seconds < 0 for trip in chosen):
            raise InputError(f"a trip of line {name} would leave before its service day starts.")
        return [
            replace(one, start=one.start + seconds, shift_seconds=seconds) if one in chosen else one
            for one in trips
        ]

    def claims(self, context: EditContext) -> list[Claim]:
        return [*super().claims(context), self.claim("times", context)]

    def title(self, context: EditContext) -> str:
        way = "later" if self.minutes > 0 else "earlier"
        unit = "minute" if abs(self.minutes) == 1 else "minutes"
        return (
            f"Shift line {self.line} {way} by {abs(self.minutes):g} {unit}{self.when_text(context)}"
        )


class Drop(_TimetableEdit):
    """Stop running a line, or only its trips in some hours, on some days or in one direction."""

    kind = "drop"
    stage = Stage.DROP

    def applied(self, name: str, trips: Sequence[Trip], context: EditContext) -> list[Trip]:
        chosen = self.chosen(trips, context)
        return [trip for trip in trips if trip not in chosen]

    def claims(self, context: EditContext) -> list[Claim]:
        if self.during or self.days or self.direction is not None:
            return [*super().claims(context), self.claim("hours", context)]
        return [Claim(f"line {self.line}")]

    def title(self, context: EditContext) -> str:
        return f"Drop line {self.line}{self.when_text(context)}"
