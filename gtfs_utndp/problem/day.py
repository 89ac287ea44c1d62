"""A service day: its periods, today's trips, and what only the map can say of a line."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .network import INBOUND, LOOP, OUTBOUND, Hop, Line, Pattern, Service
from .study_area import StudyArea

Window = tuple[int, int]
"""Seconds after the service day's midnight."""
OUTSIDE = -1
"""The period of a trip that leaves before the first or after the last."""
USUAL_WINDING = 1.1
"""A street's length over that of the straight lines between its stops, where no shape gives it."""


def clock_text(seconds: float) -> str:
    return f"{int(seconds) // 3600:02}:{int(seconds) // 60 % 60:02}"


def window_text(window: Window) -> str:
    return "-".join(map(clock_text, window))


@dataclass(frozen=True, eq=False, kw_only=True)
class Trips:
    """Trips, each from its first stop to its last."""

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

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Flags | Ints) -> Trips:
        return Trips(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @staticmethod
    def joined(parts: Sequence[Trips]) -> Trips:
        return Trips(**{one.name: np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(Trips)})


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
    """The map gives a bus no way to drive some part of it."""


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
    """The periods follow each other with no gap."""

    periods: tuple[Period, ...]
    trips_today: Mapping[str, Trips]
    """By line, over the whole service day."""
    buses_per_hour_today: Mapping[str, float | None]
    """By line, as the city was built."""
    other_trips: Trips
    """Of bus routes that never run in a period."""
    next_in_block: Ints
    """By today's trips: the one that its bus runs next, or -1."""
    stays_aboard: Flags
    """Likewise: passengers may ride on into that trip."""
    start_seconds: Ints
    """Likewise: when it leaves."""
    geometry: Callable[[Line], Sequence[PatternGeometry]]
    """Puts each of a line's patterns on the streets."""
    study_area: Callable[[frozenset[str]], StudyArea]
    """Measures the walks, to the city's stops and to those of the given ids that a sketch has added."""
    is_window: bool = False
    """Its one period stands for the whole day, so a change to a line carries on before and after it."""

    def __getstate__(self) -> dict[str, Any]:
        """The map stays behind when a day is sent to another machine."""
        return vars(self) | {"geometry": None, "study_area": None}

    @cached_property
    def hours(self) -> Floats:
        return np.array([period.hours for period in self.periods])

    def fitted(self, line: Line) -> tuple[Service | None, ...]:
        """Give a line's services, but for shifts that were made for other trips, as on an earlier build of the city."""
        today = self.trips_today.get(line.name)
        counts = [0 if today is None else np.count_nonzero(today.period == at) for at in range(len(self.periods))]
        return tuple(
            service._replace(shifts_seconds=()) if service and len(service.shifts_seconds) != count else service
            for service, count in zip(line.services, counts, strict=True)
        )

    def is_window_of(self, line: Line) -> bool:
        """Say whether a line's one service was made for these hours."""
        start, end = self.periods[0].window
        service = line.services[0]
        return service is not None and all(way.start < end and way.end > start for way in service.ways)

    def services_today(self, name: str) -> tuple[Service | None, ...]:
        if self.is_window:
            return (Service(60 / (self.buses_per_hour_today[name] or 1.0)),)
        runs = self.trips_today[name]
        return tuple(
            Service(_usual_headway(own, period.window)) if len(own := runs[runs.period == number]) else None
            for number, period in enumerate(self.periods)
        )


def _usual_headway(runs: Trips, window: Window) -> float:
    """The median gap in the busiest direction. A lone trip stands for its whole period."""
    gaps = np.diff(np.sort(runs.start[runs.direction == np.bincount(runs.direction).argmax()]))
    minutes = max(float(np.median(gaps)) if len(gaps) else window[1] - window[0], 60) / 60
    return 5.0 * round(minutes / 5) if minutes > 60 else round(2 * minutes) / 2


class PeriodToday(NamedTuple):
    """Today's service in one period."""

    lines: dict[str, Line]
    patterns: dict[str, list[int]]
    """By line: the places of its patterns among those of the whole day."""
    link_ratios: dict[Hop, float]
    """Each link's time over its mean for the day."""


def today_during(
    today: Sequence[Line], trips_today: Mapping[str, Trips], links: Iterable[Hop], number: int, hours: float
) -> PeriodToday:
    """The patterns that run in a period, at its frequencies and its running times."""
    found: dict[str, dict[int, tuple[int, float]]] = defaultdict(dict)
    sums: dict[Hop, Floats] = defaultdict(lambda: np.zeros(2))
    for line in today:
        runs = trips_today[line.name]
        for place in np.unique(runs.pattern[runs.period == number]).tolist():
            own = runs[(runs.pattern == place) & (runs.period != OUTSIDE)]
            now = own.seconds[own.period == number]
            found[line.name][place] = len(now), (ratio := float((now.mean() + 1) / (own.seconds.mean() + 1)))
            for hop in pairwise(line.patterns[place].nodes if line.mode == "bus" else ()):
                sums[hop] += len(now) * np.array([ratio, 1])
    usual = sum(sums.values(), np.full(2, 1e-9))
    ratios = {hop: float(np.divide(*sums.get(hop, usual))) for hop in links}

    def timed(pattern: Pattern, ratio: float, share: float) -> Pattern:
        joined, hops = pattern.runs_on, zip(pairwise(pattern.nodes), pattern.link_ratios, strict=False)
        onward = list(found.get(joined.line, ())) if joined else []
        return replace(
            pattern,
            share=share,
            hop_minutes=tuple(ratio * minutes for minutes in pattern.hop_minutes),
            beyond_minutes=ratio * pattern.beyond_minutes,
            outside_minutes=ratio * pattern.outside_minutes,
            link_ratios=tuple(own * ratio / ratios.get(hop, 1.0) for hop, own in hops),
            runs_on=joined._replace(pattern=onward.index(joined.pattern))
            if joined and joined.pattern in onward
            else None,
        )

    lines = {}
    for line in (line for line in today if line.name in found):
        trips = [0, 0, 0]
        for place, (count, _) in found[line.name].items():
            trips[line.patterns[place].direction] += count
        most = max(trips[OUTBOUND], trips[INBOUND]) + trips[LOOP]
        patterns = (
            timed(line.patterns[place], ratio, count / most) for place, (count, ratio) in found[line.name].items()
        )
        lines[line.name] = replace(line, patterns=tuple(patterns), buses_per_hour=most / hours, services=())
    return PeriodToday(lines, {name: list(own) for name, own in found.items()}, ratios)
