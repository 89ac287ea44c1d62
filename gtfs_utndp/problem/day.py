"""A service day: its periods, and the trips that each of today's lines runs in them.
A week is held in the same way. Its types of day follow each other on one clock, 48 hours apart, so
that a line has one set of streets, and a service in each period of each day. Every trip then counts
as often as its day occurs, and all totals are a year's.

The core knows no streets. So a `Day` also carries two functions from the city, which put a line on
the map and measure the walks to its stops.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import InputError
from .garages import Deadheads
from .network import (
    COPIED,
    INBOUND,
    LOOP,
    OUTBOUND,
    Hop,
    Line,
    ListedTrip,
    Pattern,
    Service,
    ThroughRun,
)
from .study_area import StudyArea

Window = tuple[int, int]
"""Seconds after the service day's midnight."""
SERVICE_DAY_SECONDS = 48 * 3600
"""The room that each type of day has on a week's clock."""
OUTSIDE = -1
"""The period of a trip that leaves before the first or after the last."""
USUAL_WINDING = 1.1
"""A street's length over that of the straight lines between its stops, where no shape gives it."""
# A link in a feed's blocks is believed if the bus need go no faster than this in a straight line,
# or if it stays at one stop.
TOP_METRES_PER_SECOND = 20.0
SAME_STOP_METRES = 100.0
# On a line that is not frequent, trips that leave this close together are one departure to a rider.
# They may be two branches, or a bus and its relief.
BUNCHED_SECONDS = 180
BUNCHED_SHARE_OF_MEAN_GAP = 0.25


class DayType(NamedTuple):
    """Days that run one timetable. A lone day or window has no name, and counts once."""

    name: str = ""
    days_a_week: int = 1
    days_a_year: float = 1.0


def time_of_day(seconds: float) -> int:
    """Turn a time on a week's clock into seconds after its own service day's midnight."""
    return int(seconds) % SERVICE_DAY_SECONDS


def clock_text(seconds: float) -> str:
    """Write a time of day as HH:MM. Hours may pass 24, as in GTFS."""
    seconds = time_of_day(seconds)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"


def window_text(window: Window) -> str:
    return "-".join(map(clock_text, window))


@dataclass(frozen=True, eq=False, kw_only=True)
class Trips:
    """Some trips, as arrays with one entry for each. `start` is in seconds after midnight."""

    start: Ints
    seconds: Floats
    km: Floats
    ends_m: Floats
    """By trip: where it starts and where it ends, east and north."""
    pattern: Ints
    direction: Ints
    period: Ints
    source: Ints
    """Its number among today's trips, or -1 for a new one."""
    template: Ints
    """The number of today's trip that it is modelled on, or -1. Today's trips are their own."""
    timing: Ints
    """COPIED, BY_PATTERN or, for a listed trip, an index into its pattern's own timings."""

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Flags | Ints) -> Trips:
        return Trips(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def is_copy(self) -> Flags:
        """It has the stop times of its template."""
        return np.asarray(self.timing == COPIED)

    @staticmethod
    def joined(parts: Sequence[Trips]) -> Trips:
        """Put any number of sets of trips end to end."""
        if not parts:
            columns = {one.name: np.zeros(0, int) for one in fields(Trips)}
            return Trips(**columns | {"ends_m": np.zeros((0, 2, 2), int)})
        by_name = {name: [vars(part)[name] for part in parts] for name in vars(parts[0])}
        return Trips(**{name: np.concatenate(own) for name, own in by_name.items()})


class StopTiming(NamedTuple):
    """The stops of a trip, and its seconds at each stop from its first departure."""

    stop_ids: Sequence[str]
    arrivals: Floats
    departures: Floats
    boards: Flags
    alights: Flags


class Stop(NamedTuple):
    """One of today's stops."""

    name: str
    east_m: float
    north_m: float


@dataclass(frozen=True, eq=False, kw_only=True)
class TodaysTrips:
    """Today's trips by every mode. Arrays are by a trip's number, which `Trips.source` gives."""

    trips: Trips
    route: Ints
    """A number for each route_id."""
    is_bus: Flags
    timing: Ints
    """An index into `timings`."""
    timings: Sequence[StopTiming]
    stops: Mapping[str, Stop]
    next_in_block: Ints
    """The trip that its bus runs next, or -1."""
    is_linked: Flags
    """One vehicle must run both it and that trip, as where passengers ride on."""
    has_block: Flags

    @staticmethod
    def empty() -> TodaysTrips:
        """Make the trips of a city that has no timetable."""
        numbers = dict.fromkeys(("route", "timing", "next_in_block"), np.zeros(0, int))
        flags = dict.fromkeys(("is_bus", "is_linked", "has_block"), np.zeros(0, bool))
        columns: dict[str, Any] = numbers | flags
        return TodaysTrips(trips=Trips.joined([]), timings=(), stops={}, **columns)

    @cached_property
    def gap_seconds(self) -> Floats:
        """The time from the end of each trip to the next in its block. NaN if there is none."""
        trips = self.trips
        gaps = trips.start[self.next_in_block] - trips.start - trips.seconds
        return np.where(self.next_in_block >= 0, gaps, np.nan)

    @cached_property
    def gap_metres(self) -> Floats:
        """The straight distance from the end of each trip to the start of that next trip."""
        ends_m = self.trips.ends_m
        return np.asarray(np.hypot(*(ends_m[self.next_in_block, 0] - ends_m[:, 1]).T))

    @cached_property
    def possible_next(self) -> Ints:
        """`next_in_block`, without the links that no bus could drive.

        A feed may link two trips to one, and only the first of those links is kept.
        """
        is_possible = self.gap_metres <= SAME_STOP_METRES + TOP_METRES_PER_SECOND * self.gap_seconds
        following = np.where(is_possible & (self.gap_seconds >= 0), self.next_in_block, -1)
        rows = np.lexsort((~self.is_linked, following))
        following[rows[1:][np.diff(following[rows]) == 0]] = -1
        return following

    @cached_property
    def arrival_only_stop_ids(self) -> frozenset[str]:
        """The stops at which nobody can board any of today's trips."""
        boarded = {
            stop_id
            for timing in self.timings
            for stop_id, boards in zip(timing.stop_ids[:-1], timing.boards.tolist(), strict=False)
            if boards
        }
        return frozenset(self.stops.keys() - boarded)

    def positions_m(self, stop_ids: Iterable[str]) -> Floats:
        """Give the positions of some of today's stops, in an array of shape (stops, 2)."""
        return np.array([self.stops[stop_id][1:] for stop_id in stop_ids]).reshape(-1, 2)


class PatternGeometry(NamedTuple):
    """A pattern on its streets."""

    km: float
    ends_m: Floats
    stop_ids: Sequence[str]
    access: Sequence[int]
    """By stop: BOARD, ALIGHT or BOTH."""
    time_shares: Floats
    """By stop: the part of the run that is over."""
    has_gap: bool = False
    """The map gives a bus no way to drive some part of it, or to reach a stop to start from."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Period:
    """A part of the day, and its demand."""

    window: Window
    trips_per_hour: Floats
    """Between nodes."""
    place_trips_per_hour: Floats
    market: Floats | None
    counted_boardings: Floats | None

    @property
    def hours(self) -> float:
        return (self.window[1] - self.window[0]) / 3600


@dataclass(frozen=True, eq=False, kw_only=True)
class Day:
    """The periods of a service day, which have no gap between them, and today's trips.

    In a week they are those of each type of day in turn.
    """

    periods: tuple[Period, ...]
    trips_today: Mapping[str, Trips]
    """By line, over the whole service day."""
    buses_per_hour_today: Mapping[str, float | None]
    """By line, as the city was built."""
    other_trips: Trips
    """Of bus routes that never run in a period."""
    today: TodaysTrips
    deadheads: Deadheads
    own_fleet_lines: frozenset[str]
    """The lines that share no block with any other line today, and so keep their own buses."""
    geometry: Callable[[Line], Sequence[PatternGeometry]]
    """Puts each of a line's patterns on the streets."""
    study_area: Callable[[frozenset[str]], StudyArea]
    """Measures the walks to the city's stops, and to the given stops of drawn lines."""
    is_window: bool = False
    """Its one period stands for the whole day, so a change carries on before and after it."""
    day_types: tuple[DayType, ...] = (DayType(),)

    def __getstate__(self) -> dict[str, Any]:
        """The map stays behind when a day is sent to another machine."""
        return vars(self) | {"geometry": None, "study_area": None}

    @cached_property
    def hours(self) -> Floats:
        """The length of each period."""
        return np.array([period.hours for period in self.periods])

    @property
    def is_week(self) -> bool:
        return bool(self.day_types[0].name)

    @property
    def total_name(self) -> str:
        """What its totals of hours and money are for."""
        return "year" if self.is_week else "day"

    def day_of(self, seconds: Ints) -> Ints:
        """Give the number of the type of day in which each of some times falls."""
        return np.clip(seconds // SERVICE_DAY_SECONDS, 0, len(self.day_types) - 1)

    @cached_property
    def day_of_period(self) -> list[int]:
        return list(self.day_of(np.array([one.window[0] for one in self.periods])).tolist())

    @cached_property
    def periods_by_day(self) -> list[range]:
        """The numbers of each type of day's periods."""
        firsts = np.searchsorted(self.day_of_period, range(len(self.day_types) + 1))
        return [range(first, end) for first, end in pairwise(firsts.tolist())]

    def same_day(self, number: int) -> range:
        """Give the periods of the type of day that one period belongs to."""
        return self.periods_by_day[self.day_of_period[number]]

    def midnight_before(self, number: int) -> int:
        """Give the start of a period's service day."""
        return self.day_of_period[number] * SERVICE_DAY_SECONDS

    @cached_property
    def days_a_year(self) -> Floats:
        """By type of day."""
        return np.array([one.days_a_year for one in self.day_types])

    @cached_property
    def times_counted(self) -> Floats:
        """By period: how often it counts in the totals."""
        return self.days_a_year[self.day_of_period]

    @cached_property
    def relative_weights(self) -> Floats:
        """By period: how often it counts, against one of the commonest type of day."""
        return np.asarray(self.times_counted / self.times_counted.max())

    @cached_property
    def counted_hours(self) -> Floats:
        """By period: its length, times how often it counts."""
        return self.hours * self.times_counted

    def times_run(self, trips: Trips) -> Floats:
        """Give how often each of some trips counts in the totals."""
        return self.days_a_year[self.day_of(trips.start)]

    def weekly_running_hours(self, trips: Trips) -> float:
        """Add up the time that some trips take in a week with no holiday."""
        days_a_week = np.array([one.days_a_week for one in self.day_types])
        return float(days_a_week[self.day_of(trips.start)] @ trips.seconds / 3600)

    def trips_on(self, day_number: int, trips: Trips) -> Trips:
        """Pick the trips of one type of day."""
        return trips[self.day_of(trips.start) == day_number] if len(self.day_types) > 1 else trips

    def period_name(self, number: int) -> str:
        """Write a period's hours, after its type of day if it has one."""
        day_name = self.day_types[self.day_of_period[number]].name
        return f"{day_name} {window_text(self.periods[number].window)}".strip()

    def fitted(self, line: Line) -> tuple[Service | None, ...]:
        """Give a line's services, without any shifts that were made for other trips.

        That happens with a plan from an earlier build of the city.

        Raises:
            InputError: The line's listed trips are modelled on trips that it does not have today.
        """
        if line.lists_trips:
            self._check_listed(line)
            return line.services
        today = self.trips_today.get(line.name)
        if today is None:
            return line.services
        services = []
        pairs = zip(line.services, self.services_today(line.name), strict=True)
        for number, (service, service_today) in enumerate(pairs):
            if service and service.is_todays and service_today:
                fits = len(service.shifts_seconds) == np.count_nonzero(today.period == number)
                service = service_today._replace(
                    shifts_seconds=service.shifts_seconds if fits else ()
                )
            services.append(service)
        return tuple(services)

    def _check_listed(self, line: Line) -> None:
        today = self.trips_today.get(line.name, Trips.joined([]))

        def has_template(trip: ListedTrip) -> bool:
            if trip.template >= len(today):
                return False
            return not line.on_todays_streets or today.pattern[trip.template] == trip.pattern

        for service, period in zip(line.services, self.periods, strict=True):
            if service and not (
                all(map(has_template, service.trips)) and line.listed_during([period.window])[0]
            ):
                raise InputError(
                    f"Line {line.name}'s trips were made for another timetable, or for other "
                    "periods. Give the changes.toml that they came from."
                )

    def is_window_of(self, line: Line) -> bool:
        """Say whether a line's one service was made for these hours."""
        start, end = self.periods[0].window
        service = line.services[0]
        if service is None:
            return False
        return all(way.start < end and way.end > start for way in service.directions)

    def services_today(self, name: str) -> tuple[Service | None, ...]:
        """Give, for each period, the service with which one of today's lines runs its own trips."""
        if self.is_window:
            return (Service(60 / (self.buses_per_hour_today[name] or 1.0)),)
        trips = self.trips_today[name]
        services: list[Service | None] = []
        for number, period in enumerate(self.periods):
            in_period = trips[trips.period == number]
            if len(in_period):
                headway = usual_headway(in_period.start, in_period.direction, period.window)
                services.append(Service(headway))
            else:
                services.append(None)
        return tuple(services)


def usual_headway(starts: Ints, directions: Ints, window: Window) -> float:
    """Give the median gap between some trips of one period, in their busiest direction.

    It is rounded to half a minute or, over an hour, to five minutes. A lone departure stands for
    its whole period.
    """
    starts = np.sort(starts[directions == np.bincount(directions).argmax()])
    period_seconds = window[1] - window[0]
    bunched_seconds = min(BUNCHED_SECONDS, BUNCHED_SHARE_OF_MEAN_GAP * period_seconds / len(starts))
    departures = starts[np.diff(starts, prepend=-np.inf) > bunched_seconds]
    seconds = float(np.median(np.diff(departures))) if len(departures) > 1 else period_seconds
    minutes = max(seconds, 60) / 60
    step_minutes = 5.0 if minutes > 60 else 0.5
    return step_minutes * round(minutes / step_minutes)


class PeriodToday(NamedTuple):
    """Today's service in one period."""

    lines: dict[str, Line]
    patterns: dict[str, list[int]]
    """By line: the indexes of its patterns among those of the whole day."""
    link_ratios: dict[Hop, float]
    """Each link's time over its mean for the day."""


class _PatternInPeriod(NamedTuple):
    """How one of today's patterns runs in one period."""

    trip_count: int
    time_ratio: float
    """Its running time then, over its mean for the day."""


def _patterns_in_period(trips: Trips, number: int) -> dict[int, _PatternInPeriod]:
    """Find which of a line's patterns run in a period, by their indexes."""
    running = {}
    for index in np.unique(trips.pattern[trips.period == number]).tolist():
        all_day = trips[(trips.pattern == index) & (trips.period != OUTSIDE)]
        seconds = all_day.seconds[all_day.period == number]
        # The added second keeps the ratio defined for a trip that takes no time.
        time_ratio = float((seconds.mean() + 1) / (all_day.seconds.mean() + 1))
        running[index] = _PatternInPeriod(len(seconds), time_ratio)
    return running


def _link_ratios(
    lines: Sequence[Line], running: Mapping[str, dict[int, _PatternInPeriod]], links: Iterable[Hop]
) -> dict[Hop, float]:
    """Give each link the mean time ratio of the buses on it or, if it has none, of all buses."""
    sums: dict[Hop, Floats] = defaultdict(lambda: np.zeros(2))
    for line in (line for line in lines if line.mode == "bus"):
        for index, (trip_count, time_ratio) in running[line.name].items():
            for hop in pairwise(line.patterns[index].nodes):
                sums[hop] += trip_count * np.array([time_ratio, 1])
    of_all_links = sum(sums.values(), np.full(2, 1e-9))
    return {hop: float(np.divide(*sums.get(hop, of_all_links))) for hop in links}


def today_during(
    today: Sequence[Line],
    trips_today: Mapping[str, Trips],
    links: Iterable[Hop],
    number: int,
    hours: float,
) -> PeriodToday:
    """Give today's lines with one period's patterns, frequencies and running times."""
    running = {
        line.name: own
        for line in today
        if (own := _patterns_in_period(trips_today[line.name], number))
    }
    today = [line for line in today if line.name in running]
    link_ratios = _link_ratios(today, running, links)

    def renumbered(runs_on: ThroughRun | None) -> ThroughRun | None:
        onward = list(running.get(runs_on.line, ())) if runs_on else []
        if runs_on is None or runs_on.pattern not in onward:
            return None
        return runs_on._replace(pattern=onward.index(runs_on.pattern))

    def timed(pattern: Pattern, ratio: float, share: float) -> Pattern:
        hops = zip(pairwise(pattern.nodes), pattern.link_ratios, strict=False)
        return replace(
            pattern,
            share=share,
            hop_minutes=tuple(ratio * minutes for minutes in pattern.hop_minutes),
            beyond_minutes=ratio * pattern.beyond_minutes,
            outside_minutes=ratio * pattern.outside_minutes,
            link_ratios=tuple(own * ratio / link_ratios.get(hop, 1.0) for hop, own in hops),
            runs_on=renumbered(pattern.runs_on),
        )

    lines = {}
    for line in today:
        trips = {OUTBOUND: 0, INBOUND: 0, LOOP: 0}
        for index, pattern in running[line.name].items():
            trips[line.patterns[index].direction] += pattern.trip_count
        cycles = max(trips[OUTBOUND], trips[INBOUND]) + trips[LOOP]
        patterns = tuple(
            timed(line.patterns[index], time_ratio, trip_count / cycles)
            for index, (trip_count, time_ratio) in running[line.name].items()
        )
        lines[line.name] = replace(
            line, patterns=patterns, buses_per_hour=cycles / hours, services=()
        )
    return PeriodToday(lines, {name: list(own) for name, own in running.items()}, link_ratios)
