"""Lines and networks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil, floor, inf
from typing import NamedTuple, Protocol

BOARD = 1
ALIGHT = 2
BOTH = BOARD | ALIGHT
OUTBOUND, INBOUND, LOOP = 0, 1, 2
Hop = tuple[int, int]

# A frequency made from whole buses must give those buses back, despite rounding.
WHOLE_TOLERANCE = 1e-6


class Layover(Protocol):
    """What a line needs to know of the model."""

    def layover_after(self, run_minutes: float) -> float: ...


def whole_buses(vehicle_hours: float) -> int:
    """The buses that one line needs."""
    return ceil(vehicle_hours - WHOLE_TOLERANCE)


def pooled_buses(vehicle_hours: float) -> int:
    """The buses that lines with shared vehicles are sure to have between them."""
    return floor(vehicle_hours + WHOLE_TOLERANCE)


class StopCall(NamedTuple):
    """A pattern's call at a real stop."""

    stop_id: str
    boards: bool
    """A ride can start here."""
    node_call: int
    """The place of its node in the pattern, or -1 if it has none there."""


class ThroughRun(NamedTuple):
    """The pattern as which a bus goes on, with its passengers."""

    line: str
    pattern: int
    dwell_minutes: float


@dataclass(frozen=True, repr=False)
class Course:
    """The streets and stops of a pattern that was sketched on a map. The core only carries it."""

    points_m: tuple[tuple[float, float], ...]
    stop_ids: tuple[str, ...]
    minutes: tuple[float, ...]
    """By stop, as are `metres` and `access`."""
    metres: tuple[float, ...]
    access: tuple[int, ...]


class Way(NamedTuple):
    """One direction of a line in one period. Buses leave from `start` up to `end`, at `phase` plus whole headways."""

    direction: int
    start: int
    end: int
    phase: int | None = None
    """In seconds after midnight, as are the others. None until the departure minutes are chosen."""
    departures: tuple[int, ...] = ()
    """Where the planner has chosen them. They follow the phase, except for the day's first and last trips."""


class Service(NamedTuple):
    """How a line runs in one period of a day."""

    headway_minutes: float
    ways: tuple[Way, ...] = ()
    """With none, it runs today's own trips."""
    shifts_seconds: tuple[int, ...] = ()
    """For each of today's trips in the period: how much later it leaves. Empty if none has moved."""

    def buses_per_hour(self, period_hours: float) -> float:
        """Spread an even headway over all of its period, though its ways may start or end within it."""
        hours = sum(way.end - way.start for way in self.ways) / len(self.ways) / 3600
        return 60 / self.headway_minutes * min(float(hours / period_hours), 1.0)


@dataclass(frozen=True)
class Pattern:
    """One directed sequence of calls. It may call at a node twice."""

    nodes: tuple[int, ...]
    hop_minutes: tuple[float, ...]
    direction: int = OUTBOUND
    share: float = 1.0
    """Departures for each unit of the line's frequency."""
    access: tuple[int, ...] = ()
    """BOARD, ALIGHT or BOTH at each call; empty where all are BOTH."""
    beyond_minutes: float = 0.0
    """Running time before the first node and after the last."""
    outside_minutes: float = 0.0
    """The part of the running time that is spent outside the zones."""
    link_ratios: tuple[float, ...] = ()
    """For a feed's pattern: each hop's time over its link's. A hop with 0, or with no link, keeps its own time."""
    stops: tuple[StopCall, ...] = field(default=(), repr=False)
    """For a feed's pattern, where they are known. A designed one has those of the line that it is based on."""
    runs_on: ThroughRun | None = None
    course: Course | None = None

    @property
    def is_loop(self) -> bool:
        return self.direction == LOOP

    @property
    def run_minutes(self) -> float:
        return sum(self.hop_minutes) + self.beyond_minutes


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
    from_feed: bool = False
    """It runs as a feed or a sketch has it, so the rules on a designed line's shape do not apply."""
    empty_minutes: float = 0.0
    """Running without passengers in each cycle: deadheads, and the loops that turn a designed line round."""
    timetabled: bool = False
    """It runs today's timetable, trip for trip, on the buses that today's lines share."""
    based_on: str = ""
    """For a designed line: one of today's, whose stops it keeps where it follows that line, and its slowness too."""
    bus_type: str = ""
    """One of the model's. Blank for today's kind of bus."""
    services: tuple[Service | None, ...] = ()
    """In a day: one for each period, or None where it does not run. `buses_per_hour` is then the day's mean."""
    locked: bool = False
    """A search that starts from it keeps its streets."""

    @property
    def is_sketched(self) -> bool:
        return self.patterns[0].course is not None

    @property
    def on_todays_streets(self) -> bool:
        return self.from_feed and not self.is_sketched

    @property
    def streets(self) -> tuple[Pattern, ...]:
        """What stays the same when a line is retimed."""
        return tuple(replace(pattern, share=1.0) for pattern in self.patterns)

    @property
    def headway_minutes(self) -> float:
        """In a day, its shortest."""
        listed = [service.headway_minutes for service in self.services if service]
        return min(listed) if listed else 60 / (self.buses_per_hour or inf)

    @property
    def route(self) -> tuple[int, ...]:
        """The nodes of the most frequent pattern."""
        return self.main_pattern.nodes

    @property
    def way_back(self) -> tuple[int, ...] | None:
        """Of a designed line: None if it mirrors the route, and empty for a loop."""
        if self.main_pattern.direction == LOOP:
            return ()
        back = self.patterns[-1].nodes
        return None if len(self.patterns) != 2 or self.route in (back, back[::-1]) else back

    @property
    def main_pattern(self) -> Pattern:
        return max(self.patterns, key=lambda pattern: pattern.share)

    @property
    def one_way_minutes(self) -> float:
        departures = sum(pattern.share for pattern in self.patterns)
        return sum(pattern.share * pattern.run_minutes for pattern in self.patterns) / departures

    @property
    def outside_share(self) -> float:
        running = sum(pattern.share * pattern.run_minutes for pattern in self.patterns)
        return sum(pattern.share * pattern.outside_minutes for pattern in self.patterns) / max(running, 1e-9)

    def cycle_minutes(self, model: Layover) -> float:
        """Bus time for each unit of frequency: running both ways, layover and empty running."""
        return self.empty_minutes + sum(
            pattern.share * (pattern.run_minutes + model.layover_after(pattern.run_minutes))
            for pattern in self.patterns
        )

    def vehicle_hours(self, model: Layover) -> float:
        return (self.buses_per_hour or 0.0) * self.cycle_minutes(model) / 60

    def shared_hours(self, model: Layover) -> float:
        """What it takes from a timetable's buses. Time outside the zones is not the plan's to spend."""
        return self.vehicle_hours(model) * (1 - self.outside_share)

    def evened(self, least_share: float = 0.0) -> Line:
        """With as many departures in each direction that has at least this share of them."""
        sums = [sum(one.share for one in self.patterns if one.direction == side) for side in (OUTBOUND, INBOUND, LOOP)]
        if sums[LOOP] and least_share:
            return self
        patterns = (
            replace(one, share=one.share / sums[one.direction]) if sums[one.direction] >= least_share else one
            for one in self.patterns
        )
        return replace(self, patterns=tuple(patterns))

    def with_own_buses(self) -> Line:
        """Charge a line that runs more one way than the other for bringing its buses back."""
        if not self.on_todays_streets:
            return replace(self, timetabled=False)
        sides = [[p for p in self.patterns if p.direction == side] for side in (OUTBOUND, INBOUND)]
        light, heavy = sorted(sides, key=lambda side: sum(pattern.share for pattern in side))
        if not heavy:
            return replace(self, timetabled=False)
        surplus = sum(pattern.share for pattern in heavy) - sum(pattern.share for pattern in light)
        return replace(
            self, timetabled=False, empty_minutes=surplus * replace(self, patterns=tuple(heavy)).one_way_minutes
        )


@dataclass(frozen=True)
class Network:
    """A set of lines. Make one with `Instance.network`, or read one with `adapters.read_network`."""

    lines: tuple[Line, ...]
    title: str = ""
    interlined: bool = False
    """Its lines share buses, as in a timetable, so that its fleet is not rounded line by line."""
    node_ids: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What its node numbers stand for. Empty means those of whichever instance scores it."""

    def at(self, buses_per_hour: list[float]) -> Network:
        """The same lines at other frequencies."""
        pairs = zip(self.lines, buses_per_hour, strict=True)
        return replace(self, lines=tuple(replace(line, buses_per_hour=f) for line, f in pairs))

    @property
    def sketched_stop_ids(self) -> frozenset[str]:
        courses = (pattern.course for line in self.lines for pattern in line.patterns)
        return frozenset(stop_id for course in courses if course for stop_id in course.stop_ids)

    @property
    def changeable(self) -> list[Line]:
        return [line for line in self.lines if not line.fixed]


def on_link_times(pattern: Pattern, link_minutes: Mapping[Hop, float]) -> Pattern:
    """A feed's pattern, following any change to the links' times."""
    if not pattern.link_ratios:
        return pattern
    hops = zip(pairwise(pattern.nodes), pattern.hop_minutes, pattern.link_ratios, strict=True)
    minutes = (ratio * link_minutes[hop] if ratio and hop in link_minutes else own for hop, own, ratio in hops)
    return replace(pattern, hop_minutes=tuple(minutes))


def runs_todays_trips(line: Line) -> bool:
    """Say whether a line runs today's own trips wherever it runs, though perhaps at other times."""
    return line.timetabled or bool(line.services and not any(service.ways for service in line.services if service))
