"""Lines, their patterns and services, and the network that they make up.

A *line* is what riders know by one name: a route, in GTFS. It has one or more *patterns*, each a
sequence of nodes in one direction. Its *service* says how it runs in one period of the day, and
gives its *trips*. A *hop* is the step from one node of a pattern to the next.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import pairwise
from math import ceil, floor, inf
from typing import Any, NamedTuple, Protocol

BOARD = 1
ALIGHT = 2
BOTH = BOARD | ALIGHT
OUTBOUND = 0
INBOUND = 1
LOOP = 2
Hop = tuple[int, int]
Timing = tuple[tuple[int, ...], tuple[int, ...]]
"""A trip's arrivals and its departures by stop, in seconds from its start."""
COPIED = -1
"""The `timing` of a trip that has the stop times of the trip of today's that it is modelled on."""
BY_PATTERN = -2
"""The `timing` of a new trip whose stop times follow from its pattern and its time of day."""
# Every pattern needs a share above 0, even one whose trips all leave outside the planned hours.
LEAST_SHARE = 1e-6

# A frequency made from whole buses must give those buses back, despite rounding.
WHOLE_TOLERANCE = 1e-6


class Layover(Protocol):
    """The part of the model that says how long a bus rests after a trip."""

    def layover_after(self, run_minutes: float) -> float: ...


def whole_buses(vehicle_hours: float) -> int:
    """Round vehicle-hours an hour up, to the buses that a line needs by itself."""
    return ceil(vehicle_hours - WHOLE_TOLERANCE)


def pooled_buses(vehicle_hours: float) -> int:
    """Round vehicle-hours an hour down, to the buses that interlined lines surely have."""
    return floor(vehicle_hours + WHOLE_TOLERANCE)


class StopVisit(NamedTuple):
    """A pattern's visit to one of the feed's stops."""

    stop_id: str
    boards: bool
    """A ride can start here."""
    node_call: int
    """The index of its node in the pattern, or -1 if it has none there."""


class ThroughRun(NamedTuple):
    """The pattern that a bus goes on to run at the end of a trip, with its riders still aboard."""

    line: str
    pattern: int
    dwell_minutes: float


@dataclass(frozen=True, repr=False)
class SketchedPath:
    """The streets and stops of a pattern that was sketched on a map. The core only carries it."""

    points_m: tuple[tuple[float, float], ...]
    stop_ids: tuple[str, ...]
    minutes: tuple[float, ...]
    """By stop, as are `metres` and `access`."""
    metres: tuple[float, ...]
    access: tuple[int, ...]
    timings: tuple[Timing, ...] = ()


class ListedTrip(NamedTuple):
    """One trip of a line that a planner has edited trip by trip."""

    start: int
    pattern: int
    timing: int
    """An index into its pattern's `timings`, or COPIED."""
    template: int
    """The row, among the line's trips today, of the trip that it is modelled on; or -1."""
    is_template: bool
    """It is that trip itself, though perhaps at another time or with other stops."""
    lead: int
    """Its reference time less its start. See `timetabling.reference_stops`."""


class DirectionTimes(NamedTuple):
    """One direction of a line in one period.

    The buses keep to `phase` plus whole headways, from `start` up to `end`. All times are in
    seconds after midnight.
    """

    direction: int
    start: int
    end: int
    phase: int | None = None
    """None where only a headway was planned, and not the minutes."""
    departures: tuple[int, ...] = ()
    """When each trip leaves its first stop. If there are none, they follow from the phase."""
    patterns: tuple[int, ...] = ()
    """By departure: the index of its pattern. Its running time is then that of its time of day.

    With none, the patterns take turns, and each trip takes the period's mean running time.
    """
    kept_departures: tuple[int, ...] = ()
    """The departures of today's special trips, such as a school's, which run on as they are."""


class Service(NamedTuple):
    """How a line runs in one period of a day."""

    headway_minutes: float
    directions: tuple[DirectionTimes, ...] = ()
    """With none, it runs its listed `trips` or, with none of those, today's own trips."""
    shifts_seconds: tuple[int, ...] = ()
    """For each of today's trips in the period: how much later it leaves.

    Empty if none has moved.
    """
    trips: tuple[ListedTrip, ...] = ()
    """If one service of a line lists its trips, all do. Trips outside the periods are listed too,
    each in the nearest service.
    """

    @property
    def is_todays(self) -> bool:
        """Whether it runs today's own trips, though perhaps at other times."""
        return not (self.directions or self.trips)

    @property
    def is_even(self) -> bool:
        """Whether it runs at an even headway, and not as today's own trips or as listed ones."""
        return bool(self.directions)

    @property
    def follows_time_of_day(self) -> bool:
        """Whether each of its new trips takes the running time of its own time of day."""
        return any(way.patterns for way in self.directions)

    def buses_per_hour(self, period_hours: float) -> float:
        """Spread an even headway over all of its period, whenever its directions start."""
        hours = sum(way.end - way.start for way in self.directions) / len(self.directions) / 3600
        return 60 / self.headway_minutes * min(float(hours / period_hours), 1.0)


@dataclass(frozen=True)
class Pattern:
    """A sequence of nodes that a line runs in one direction. It may visit a node twice."""

    nodes: tuple[int, ...]
    hop_minutes: tuple[float, ...]
    direction: int = OUTBOUND
    share: float = 1.0
    """Departures for each unit of the line's frequency."""
    access: tuple[int, ...] = ()
    """BOARD, ALIGHT or BOTH at each node; empty where all are BOTH."""
    beyond_minutes: float = 0.0
    """Running time before the first node and after the last."""
    outside_minutes: float = 0.0
    """The part of the running time that is spent outside the zones."""
    link_ratios: tuple[float, ...] = ()
    """For a feed's pattern: each hop's time over its link's.

    A hop with 0, or with no link, keeps its own time.
    """
    stops: tuple[StopVisit, ...] = field(default=(), repr=False)
    """For a feed's pattern, where they are known.

    A designed one has those of the line that it is based on.
    """
    runs_on: ThroughRun | None = None
    course: SketchedPath | None = None

    @property
    def is_loop(self) -> bool:
        return self.direction == LOOP

    @property
    def timings(self) -> tuple[Timing, ...]:
        """The stop times of its listed trips, where they are not today's."""
        return self.course.timings if self.course else ()

    @property
    def run_minutes(self) -> float:
        return sum(self.hop_minutes) + self.beyond_minutes


class Difference(Enum):
    """How a line differs from the lines of a feed, which is usually today's."""

    NONE = auto()
    """It runs the feed's timetable, trip for trip, on the buses that the feed's lines share."""
    SERVICE = auto()
    """It has the feed's streets and stops, with its own headways, times or buses."""
    SKETCHED = auto()
    """A planner drew it on a map, so its patterns carry their own streets and stops."""
    DESIGNED = auto()
    """It is a list of nodes, and must keep the rules on a line's shape."""


@dataclass(frozen=True)
class Line:
    """One or more patterns that share buses."""

    name: str
    patterns: tuple[Pattern, ...]
    buses_per_hour: float | None = None
    """None leaves the frequency to the max-load rule."""
    mode: str = "bus"
    fixed: bool = False
    """Passengers ride it, but a plan neither changes it nor pays for it."""
    difference: Difference = Difference.DESIGNED
    empty_minutes: float = 0.0
    """Empty running in each cycle: deadheads, and the loops that turn a designed line."""
    based_on: str = ""
    """The line of today's that a designed line is based on.

    Where it follows that line, it keeps its stops, and is as slow.
    """
    bus_type: str = ""
    """One of the model's. Blank for today's kind of bus."""
    services: tuple[Service | None, ...] = ()
    """In a day: one for each period, or None where it does not run.

    `buses_per_hour` is then the day's mean.
    """
    locked: bool = False
    """A search that starts from it keeps its streets."""

    @property
    def is_unchanged(self) -> bool:
        return self.difference is Difference.NONE

    @property
    def is_sketched(self) -> bool:
        return self.difference is Difference.SKETCHED

    @property
    def is_designed(self) -> bool:
        return self.difference is Difference.DESIGNED

    @property
    def on_todays_streets(self) -> bool:
        """Whether it has a feed's own patterns, at whatever frequency."""
        return self.difference in (Difference.NONE, Difference.SERVICE)

    @property
    def lists_trips(self) -> bool:
        """Whether its services list their trips one by one."""
        return any(service.trips for service in self.services if service)

    def listed_during(self, windows: Sequence[tuple[int, int]]) -> tuple[dict[int, float], int]:
        """Count its listed trips that leave in some windows of time.

        Returns:
            The share of each pattern that has such a trip, by its index, and the cycles. A cycle is
            one trip each way.
        """
        trips = (trip for service in self.services if service for trip in service.trips)
        counts = Counter(
            trip.pattern
            for trip in trips
            if any(start <= trip.start < end for start, end in windows)
        )
        each_way = Counter[int]()
        for index, count in counts.items():
            each_way[self.patterns[index].direction] += count
        cycles = max(each_way[OUTBOUND], each_way[INBOUND]) + each_way[LOOP]
        return {index: counts[index] / cycles for index in sorted(counts)}, cycles

    def with_listed_shares(self, windows: Sequence[tuple[int, int]]) -> Line:
        """Give its patterns the shares that its listed trips have in some windows of time."""
        shares, _ = self.listed_during(windows)
        patterns = (
            replace(pattern, share=shares.get(index, LEAST_SHARE))
            for index, pattern in enumerate(self.patterns)
        )
        return self.changed(patterns=tuple(patterns))

    def changed(self, **fields: Any) -> Line:
        """Replace some fields. An unchanged line then no longer counts as unchanged."""
        difference = Difference.SERVICE if self.is_unchanged else self.difference
        return replace(self, difference=difference, **fields)

    @property
    def streets(self) -> tuple[Pattern, ...]:
        """Its patterns without their shares, which is what stays the same when it is retimed."""
        return tuple(replace(pattern, share=1.0) for pattern in self.patterns)

    @property
    def headway_minutes(self) -> float:
        """Its headway. For a whole day, the shortest of its periods."""
        listed = [service.headway_minutes for service in self.services if service]
        return min(listed) if listed else 60 / (self.buses_per_hour or inf)

    @property
    def route(self) -> tuple[int, ...]:
        """The nodes of the most frequent pattern."""
        return self.main_pattern.nodes

    @property
    def way_back(self) -> tuple[int, ...] | None:
        """The nodes of a designed line's way back.

        They are None if they mirror the route, and empty for a loop.
        """
        if self.main_pattern.direction == LOOP:
            return ()
        back = self.patterns[-1].nodes
        return None if len(self.patterns) != 2 or self.route in (back, back[::-1]) else back

    @property
    def main_pattern(self) -> Pattern:
        return max(self.patterns, key=lambda pattern: pattern.share)

    @property
    def one_way_minutes(self) -> float:
        """The mean running time of its trips."""
        departures = sum(pattern.share for pattern in self.patterns)
        return sum(pattern.share * pattern.run_minutes for pattern in self.patterns) / departures

    @property
    def outside_share(self) -> float:
        """The share of its running time that it spends outside the zones."""
        running = sum(pattern.share * pattern.run_minutes for pattern in self.patterns)
        return sum(pattern.share * pattern.outside_minutes for pattern in self.patterns) / max(
            running, 1e-9
        )

    def cycle_minutes(self, model: Layover) -> float:
        """Give the cycle: the running time both ways, the layover and any empty running."""
        return self.empty_minutes + sum(
            pattern.share * (pattern.run_minutes + model.layover_after(pattern.run_minutes))
            for pattern in self.patterns
        )

    def vehicle_hours(self, model: Layover) -> float:
        """Give the vehicle-hours that it takes in an hour, which is its buses before rounding."""
        return (self.buses_per_hour or 0.0) * self.cycle_minutes(model) / 60

    def shared_hours(self, model: Layover) -> float:
        """Give its vehicle-hours an hour inside the zones.

        Time outside them is not the plan's to spend.
        """
        return self.vehicle_hours(model) * (1 - self.outside_share)

    @property
    def directions(self) -> list[int]:
        """The directions of its patterns, in the order in which they first appear."""
        return list(dict.fromkeys(pattern.direction for pattern in self.patterns))

    def departures_towards(self, direction: int) -> float:
        """Count one direction's departures for each unit of the line's frequency."""
        return sum(pattern.share for pattern in self.patterns if pattern.direction == direction)

    def evened(self, least_share: float = 0.0) -> Line:
        """Run each direction at the line's full frequency.

        One that now has under `least_share` of that is left as it is.
        """
        if self.departures_towards(LOOP) and least_share:
            return self
        patterns = []
        for pattern in self.patterns:
            departures = self.departures_towards(pattern.direction)
            is_rare = departures < least_share
            patterns.append(
                pattern if is_rare else replace(pattern, share=pattern.share / departures)
            )
        return replace(self, patterns=tuple(patterns))

    def with_own_buses(self) -> Line:
        """Take it out of today's blocks.

        If it runs more one way than the other, its spare buses come back empty.
        """
        alone = self.changed()
        quieter, busier = sorted((OUTBOUND, INBOUND), key=self.departures_towards)
        busier_patterns = tuple(pattern for pattern in self.patterns if pattern.direction == busier)
        if not (self.on_todays_streets and busier_patterns):
            return alone
        surplus = self.departures_towards(busier) - self.departures_towards(quieter)
        deadhead_minutes = replace(self, patterns=busier_patterns).one_way_minutes
        return replace(alone, empty_minutes=surplus * deadhead_minutes)


class Decisions(NamedTuple):
    """What a planner has decided in a list of changes. A search that starts from it keeps to it."""

    accepted_lines: frozenset[str]
    """The lines that the accepted changes add, alter or drop."""
    rejected_lines: tuple[tuple[str, Line | None], ...]
    """Each line as a rejected change would have left it, with its name. None if it is dropped."""
    tables: tuple[Mapping[str, Any], ...]
    """The changes as they were written. The core only carries them."""


@dataclass(frozen=True)
class Network:
    """A set of lines.

    Make one with `Instance.network`, or read one with `adapters.read_network`.
    """

    lines: tuple[Line, ...]
    title: str = ""
    interlined: bool = False
    """Its lines share buses, as in a timetable, so that its fleet is not rounded line by line."""
    node_ids: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What its node numbers stand for. Empty means those of whichever instance scores it."""
    decisions: Decisions | None = field(default=None, compare=False, repr=False)
    """If it was made from a list of changes, or planned from one."""

    def at(self, buses_per_hour: list[float]) -> Network:
        """Give the same lines at other frequencies."""
        pairs = zip(self.lines, buses_per_hour, strict=True)
        return replace(
            self, lines=tuple(replace(line, buses_per_hour=frequency) for line, frequency in pairs)
        )

    def with_more_buses(self, share: float) -> Network:
        """Run every line that a plan may change more often, by a share of its frequency."""
        factors = [1 if line.fixed else 1 + share for line in self.lines]
        pairs = zip(self.lines, factors, strict=True)
        return self.at([(line.buses_per_hour or 0) * factor for line, factor in pairs])

    @property
    def sketched_stop_ids(self) -> frozenset[str]:
        courses = (pattern.course for line in self.lines for pattern in line.patterns)
        return frozenset(stop_id for course in courses if course for stop_id in course.stop_ids)

    @property
    def changeable(self) -> list[Line]:
        """The lines that a plan may change."""
        return [line for line in self.lines if not line.fixed]


def on_link_times(pattern: Pattern, link_minutes: Mapping[Hop, float]) -> Pattern:
    """Time a feed's pattern by the given links, so that it follows any change to their times."""
    if not pattern.link_ratios:
        return pattern
    hop_minutes = []
    for hop, own_minutes, ratio in zip(
        pairwise(pattern.nodes), pattern.hop_minutes, pattern.link_ratios, strict=True
    ):
        follows_link = ratio and hop in link_minutes
        hop_minutes.append(ratio * link_minutes[hop] if follows_link else own_minutes)
    return replace(pattern, hop_minutes=tuple(hop_minutes))


def runs_todays_trips(line: Line) -> bool:
    """Say whether a line runs today's own trips wherever it runs, though perhaps at other times."""
    return line.is_unchanged or bool(
        line.services and all(service.is_todays for service in line.services if service)
    )
