"""A line as a plain list of trips, each with its own stops and times. Every edit works on these."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS
from gtfs_utndp.problem.network import ALIGHT, BOARD

from ...city.timed_pattern import TimedPattern
from ...common.geometry import Polyline

# Where two parts of a trip meet at different stops, the bus crosses between them at this speed.
CROSSING_METRES_PER_SECOND = 5.0


class Run(NamedTuple):
    """Some stops on a path, with a bus's seconds at each from its departure from the first."""

    course: TimedPattern
    """Its own minutes are not used."""
    arrivals: Floats
    departures: Floats

    @property
    def seconds(self) -> float:
        return float(self.arrivals[-1])

    def part(self, first: int, last: int) -> Run:
        """Keep the stops from one index to another."""
        course = self.course
        kept = slice(first, last + 1)
        metres = course.metres[kept]
        access = list(course.access[kept])
        access[0] |= BOARD
        access[-1] |= ALIGHT
        path = Polyline.through(course.path.between(metres[0], metres[-1]))
        arrivals = np.maximum(self.arrivals[kept] - self.departures[first], 0)
        departures = np.append(self.departures[first:last] - self.departures[first], arrivals[-1])
        own = course_of(path, course.stop_ids[kept], metres - metres[0], access)
        return Run(own, arrivals, departures)

    def then(self, other: Run) -> Run:
        """Go on along another run, which starts at this one's last stop or close to it."""
        one, next_one = self.course, other.course
        gap_m = float(np.hypot(*(next_one.path.points[0] - one.path.points[-1])))
        shared = int(one.stop_ids[-1] == next_one.stop_ids[0])
        later_seconds = self.seconds + (0 if shared else round(gap_m / CROSSING_METRES_PER_SECOND))
        access = [*one.access, *next_one.access[shared:]]
        access[len(one.access) - 1] |= next_one.access[0] * shared
        joined = course_of(
            Polyline.through(np.vstack([one.path.points, next_one.path.points])),
            [*one.stop_ids, *next_one.stop_ids[shared:]],
            np.append(one.metres, one.path.length + gap_m + next_one.metres[shared:]),
            access,
        )
        return Run(
            joined,
            np.append(self.arrivals, later_seconds + other.arrivals[shared:]),
            np.append(self.departures, later_seconds + other.departures[shared:]),
        )

    def lasting(self, seconds: float) -> Run:
        """Stretch its times evenly, so that it takes some time in all."""
        ratio = seconds / max(self.seconds, 1e-9)
        return Run(self.course, np.rint(ratio * self.arrivals), np.rint(ratio * self.departures))


def course_of(
    path: Polyline, stop_ids: Sequence[str], metres: Floats, access: Sequence[int]
) -> TimedPattern:
    """Make a path with stops, and no times."""
    no_times = np.zeros(len(metres))
    return TimedPattern(
        path=path, stop_ids=stop_ids, minutes=no_times, metres=metres, access=access
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Trip:
    """One trip. Times are in seconds, on the week's clock if the city has one."""

    start: int
    run: Run
    direction: int
    lead: int = 0
    """Its reference time less its start. See `timetabling.reference_stops`."""
    shift_seconds: int = 0
    """How far a shift has moved it. Other edits pick it by its time before that."""
    template: int = -1
    """The row, among the line's trips today, of the trip that it is modelled on; or -1."""
    is_template: bool = False
    """It is that trip itself."""
    is_copy: bool = False
    """It has that trip's stops and stop times."""
    is_special: bool = False
    """It serves a place, such as a school, that the line's usual trips do not."""

    @property
    def course(self) -> TimedPattern:
        return self.run.course

    @property
    def reference_time(self) -> int:
        return self.start + self.lead

    @property
    def day_number(self) -> int:
        return self.start // SERVICE_DAY_SECONDS

    def repeated_at(self, reference_time: int) -> Trip:
        """Make a new trip like this one."""
        start = reference_time - self.lead
        return replace(self, start=start, is_template=False, is_special=False)

    def along(self, run: Run, later_seconds: float = 0.0) -> Trip:
        """Give it other stops or stop times, and perhaps another start."""
        later = round(later_seconds)
        return replace(
            self, start=self.start + later, lead=self.lead - later, run=run, is_copy=False
        )

    def part(self, first: int, last: int) -> Trip:
        """Keep its stops from one index to another, at the times at which it serves them now."""
        if (first, last) == (0, len(self.course.stop_ids) - 1):
            return self
        return self.along(self.run.part(first, last), self.run.departures[first])


def by_course(trips: Sequence[Trip]) -> list[Trip]:
    """Give one trip for each sequence of stops in each direction, the commonest first."""
    keys = [(tuple(trip.course.stop_ids), trip.direction) for trip in trips]
    examples = dict(zip(keys, trips, strict=True))
    return [examples[key] for key, _ in Counter(keys).most_common()]
