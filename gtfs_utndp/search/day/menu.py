"""What each line may do in a day."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from ...evaluation.day import DayEvaluator
from ...evaluation.violations import headway_fault
from ...problem.limits import CLOCK_FACE_MINUTES
from ...problem.network import Line, Network, Service
from ...timetabling.services import Span, nearest_headway, usual_headways

# With any headway allowed: the whole minutes that are tried lie about this ratio apart.
FREE_STEP = 1.15
# A line is offered the rest of its last period if it stops this much sooner today.
LATE_SECONDS = 1800


@dataclass(frozen=True, eq=False)
class Variant:
    """A line's streets, its type of bus and its span. Only its headways are left open."""

    span: Span
    is_unchanged: bool = False

    @property
    def line(self) -> Line:
        return self.span.line


class Choice(NamedTuple):
    """What a line does."""

    variant: Variant
    services: tuple[Service | None, ...]


State = Mapping[str, Choice]
"""By name, for the lines that a plan may change and that run."""


class Menu:
    """Each name's variants: today's line, and any designed line that has its name."""

    def __init__(self, evaluator: DayEvaluator, designed: Sequence[Line], fixed: Sequence[Line]) -> None:
        self.evaluator, self.periods, self.limits, self.fixed = evaluator, evaluator.periods, evaluator.limits, fixed
        self.today = {line.name: line for line in evaluator.instance.changeable_today}
        self.variants: dict[str, list[Variant]] = {}
        for line in (*self.today.values(), *designed):
            if self.limits.locked.get(line.name, line.streets) == line.streets:
                self.variants.setdefault(line.name, []).extend(self._variants(line))

    def _variants(self, line: Line) -> Iterator[Variant]:
        periods, earlier = self.periods, self.limits.budget.earlier_seconds
        running = tuple(map(bool, usual_headways(periods, line.name)))
        if line.on_todays_streets and all(self._as_today(line, number) for number in np.flatnonzero(running).tolist()):
            yield Variant(Span(periods, line, running), is_unchanged=True)
        for kind in self.evaluator.model.types_to_choose:
            for own, runs_late in dict.fromkeys(self._spans(line, running)):
                yield Variant(Span(periods, replace(line, bus_type=kind.name), own, runs_late, earlier))

    def _spans(self, line: Line, running: tuple[bool, ...]) -> Iterator[tuple[tuple[bool, ...], bool]]:
        """The periods in which it may run, and whether to the end of the last."""
        periods, main, count = self.periods, self.periods.main, len(running)
        if line.name not in self.today:
            for first in (0, min(1, main), main):
                for last in (count - 1, max(count - 2, main), main):
                    yield tuple(first <= number <= last for number in range(count)), False
            return
        yield running, False
        last_trip = int(periods.day.runs_today[line.name].start.max())
        last = max(np.flatnonzero(running).tolist())
        if last_trip + LATE_SECONDS < min(periods.day.periods[last].window[1], periods.service_span()[1]):
            yield running, True
        if running[main] and last < count - 1:
            yield (*running[:last], *[True] * (count - last)), False
        may_end = [one.window[0] > last_trip - self.limits.budget.earlier_seconds for one in periods.day.periods]
        if any(shorter := tuple(runs and not ends for runs, ends in zip(running, may_end, strict=True))):
            yield shorter, False

    def _as_today(self, line: Line, number: int) -> Service | None:
        service = self.today[line.name].services[number] if line.on_todays_streets else None
        return (
            None if service is None or headway_fault(service.headway_minutes, self.limits, as_today=True) else service
        )

    def headways(self, name: str) -> list[float]:
        """One of today's longer headways is open only to the line that has it."""
        limits, (shortest, longest) = self.limits, self.limits.headway_minutes
        own = [one.headway_minutes for one in self.today[name].services if one] if name in self.today else []
        if limits.listed_headways:
            usual = [one for one in limits.listed_headways if one <= CLOCK_FACE_MINUTES[-1] or one in own]
            return (usual if limits.clock_face else []) or list(limits.listed_headways)
        longest = longest if self.evaluator.rules.max_headway_minutes else min(longest, max([60.0, shortest, *own]))
        steps = np.geomspace(shortest, longest, 2 + int(np.log(longest / shortest) / np.log(FREE_STEP))).round()
        return (
            np.unique(steps.clip(ceil(shortest), floor(longest))).tolist() if ceil(shortest) <= longest else [shortest]
        )

    def _usual(self, name: str, number: int, now: Choice | None) -> float:
        """Its headway now or else today, in the period or in the nearest in which it runs."""
        own = [one and one.headway_minutes for one in now.services] if now else []
        if not own and name in self.today:
            own = usual_headways(self.periods, name)
        running = [(abs(place - number), headway) for place, headway in enumerate(own) if headway]
        return min(running)[1] if running else 30.0

    def services(self, variant: Variant, number: int, now: Choice | None) -> list[Service]:
        """Today's trips, and the headways next to the present one."""
        as_today = self._as_today(variant.line, number)
        if variant.is_unchanged:
            return [as_today] if as_today else []
        allowed = self.headways(variant.line.name)
        usual = self._usual(variant.line.name, number, now)
        place = allowed.index(nearest_headway(usual, allowed))
        near = [variant.span.service(number, headway) for headway in allowed[max(place - 1, 0) : place + 2]]
        return near + ([as_today] if as_today else [])

    def _choice(self, variant: Variant, wanted: Sequence[float | None]) -> Choice:
        allowed, mean = self.headways(variant.line.name), float(np.mean([one for one in wanted if one]))

        def service(number: int) -> Service:
            as_today, headway = self._as_today(variant.line, number), wanted[number] or mean
            if as_today and (variant.is_unchanged or abs(headway / as_today.headway_minutes - 1) < 0.1):
                return as_today
            return variant.span.service(number, nearest_headway(headway, allowed))

        return Choice(variant, tuple(service(at) if runs else None for at, runs in enumerate(variant.span.running)))

    def state_like(self, lines: Mapping[str, tuple[Line, Sequence[float | None]]]) -> State:
        """By name: a line, and the headways that are wanted for it."""
        state = {}
        for name, variants in self.variants.items():
            if name in lines or name in self.limits.keep:
                line, wanted = lines.get(name) or (variants[0].line, usual_headways(self.periods, name))
                stays = line.timetabled and not line.bus_type
                variant = min(
                    variants,
                    key=lambda one: (
                        one.line.streets != line.streets,
                        one.is_unchanged != stays,
                        one.line.bus_type != line.bus_type,
                    ),
                )
                state[name] = self._choice(variant, wanted)
        return state

    def network(self, state: State) -> Network:
        instance = self.evaluator.instance
        lines = (*(self.periods.with_services(one.variant.line, one.services) for one in state.values()), *self.fixed)
        if (
            instance.today
            and len(lines) == len(instance.lines_today)
            and all(one in instance.lines_today for one in lines)
        ):
            return instance.today
        return Network(lines, "plan", node_ids=instance.node_ids)
