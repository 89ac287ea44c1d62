"""A line's trips through the day."""

from __future__ import annotations

from dataclasses import replace
from math import ceil

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import OUTSIDE, Runs
from ..problem.network import Layover, Line, Service, Way
from .periods import Periods


def departures(way: Way, headway_minutes: float, phase: int) -> Ints:
    """On whole minutes, so that a headway of 7.5 is 7 and 8 in turn."""
    headway = round(60 * headway_minutes)
    starts = np.arange(way.start + (phase - way.start) % headway, way.end, headway)
    return starts // 60 * 60 if headway >= 120 else starts


def rest_seconds(line: Line, run_seconds: Floats, model: Layover) -> Floats:
    """After each trip: its layover, and the loop that turns the bus."""
    fixed = model.layover_after(0.0)
    turning = line.empty_minutes / sum(pattern.share for pattern in line.patterns)
    return np.asarray(60 * (fixed + turning) + run_seconds * (model.layover_after(1.0) - fixed))


def in_turn(shares: list[float], count: int) -> Ints:
    """Which pattern runs each departure. They take turns by their shares, and the main one runs the last."""
    owed, chosen = np.zeros(len(shares)), np.zeros(count, int)
    for place in range(count if len(shares) > 1 else 0):
        owed += np.divide(shares, sum(shares))
        chosen[place] = owed.argmax()
        owed[chosen[place]] -= 1
    return chosen[::-1]


class LineRuns:
    """Makes the trips of one line."""

    def __init__(self, periods: Periods, line: Line) -> None:
        self.periods, self.line, self.today = periods, line, periods.day.runs_today.get(line.name)
        self.surveys = periods.day.survey(line)
        self._timed: dict[int, Line] = {}

    def timed(self, number: int) -> Line:
        if number not in self._timed:
            self._timed[number] = self.periods.timed(self.line, number)
        return self._timed[number]

    def at(self, number: int, direction: int, starts: Ints) -> Runs:
        """At a period's running times, in whole seconds."""
        pairs = zip(self.periods.patterns_of(self.line, number), self.timed(number).patterns, strict=True)
        own = [(place, pattern) for place, pattern in pairs if pattern.direction == direction]
        turns = in_turn([pattern.share for _, pattern in own], len(starts))
        return Runs(
            start=starts,
            seconds=np.array([max(int(60 * pattern.run_minutes + 1e-6), 1) for _, pattern in own], float)[turns],
            km=np.array([self.surveys[place].km for place, _ in own])[turns],
            ends_m=np.array([self.surveys[place].ends_m for place, _ in own])[turns],
            pattern=np.array([place for place, _ in own])[turns],
            direction=np.full(len(starts), direction),
            period=np.full(len(starts), number),
            source=np.full(len(starts), -1),
        )

    def during(self, number: int, service: Service) -> list[Runs]:
        if self.today is not None and not service.ways:
            return [self.today[self.today.period == number]]
        return [
            self.at(number, way.direction, departures(way, service.headway_minutes, way.phase or 0))
            for way in service.ways
        ]

    def outside(self, running: tuple[bool, ...]) -> list[Runs]:
        """Before and after the periods, a line leaves when its namesake does today."""
        if self.today is None:
            return []
        runs, parts = self.today[self.today.period == OUTSIDE], []
        is_early = runs.start < self.periods.day.periods[0].window[0]
        ends_early = not running[-1] and self.line.name in self.periods.lines_today[-1]
        if self.line.on_todays_streets:
            return [runs[is_early] if ends_early else runs]
        directions = sorted({pattern.direction for pattern in self.line.patterns})
        for number, own in ((0, runs[is_early]), (len(running) - 1, runs[~is_early & (not ends_early)])):
            ways = np.where(np.isin(own.direction, directions), own.direction, directions[0])
            for direction in directions:
                new = self.at(number, direction, np.unique(own.start[ways == direction]))
                parts.append(replace(new, period=np.full(len(new), OUTSIDE)))
        return parts

    def all_day(self) -> Runs:
        services = self.line.services
        parts = [runs for number, one in enumerate(services) if one for runs in self.during(number, one)]
        return Runs.joined([*parts, *self.outside(tuple(map(bool, services)))])

    def with_phases(self, model: Layover) -> Line:
        """Where none are chosen: a line's periods join with no odd gap, and a bus goes back as soon as it is ready."""
        services, due = list(self.line.services), None
        for number, service in enumerate(services):
            if not (service and service.ways):
                due = None
                continue
            headway, first = round(60 * service.headway_minutes), service.ways[0]
            phase = (
                first.phase if first.phase is not None else ((first.end if due is None else due) // 60 * 60) % headway
            )
            due = first.end + (phase - first.end) % headway
            run = self.at(number, first.direction, np.zeros(1, int)).seconds
            back = (phase + 60 * ceil((run + rest_seconds(self.line, run, model))[0] / 60)) % headway // 60 * 60
            ways = (
                way if way.phase is not None else way._replace(phase=phase if way is first else back)
                for way in service.ways
            )
            services[number] = service._replace(ways=tuple(ways))
        return replace(self.line, services=tuple(services))

    def last_calls(self) -> dict[str, float]:
        """By stop: how late it can be boarded, whatever the departure minutes."""
        parts = self.outside(tuple(map(bool, self.line.services)))
        for number, service in enumerate(self.line.services):
            if service and service.ways:
                headway = round(60 * service.headway_minutes)
                for way in service.ways:
                    starts = np.arange(way.end - headway, way.start - 1, -headway)[::-1]
                    parts.append(self.at(number, way.direction, starts))
            elif service:
                parts += self.during(number, service)
        runs, latest = Runs.joined(parts), dict[str, float]()
        for place in np.unique(runs.pattern).tolist():
            own, survey = runs[runs.pattern == place], self.surveys[place]
            times = own.start.max() + survey.time_shares * own.seconds[own.start.argmax()]
            for stop_id, time in zip(survey.stop_ids, times.tolist(), strict=True):
                latest[stop_id] = max(latest.get(stop_id, 0.0), time)
        return latest
