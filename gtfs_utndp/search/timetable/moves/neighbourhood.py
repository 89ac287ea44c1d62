"""What a move is, and what it can ask of the candidate that it changes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ....errors import InputError
from ....evaluation.violations import are_twins
from ....problem.network import LOOP, Service
from ....problem.round_trips import Nodes, RoundTrip
from ....problem.rules import ChangeLevel
from ..candidate import Candidate, Change
from ..lines import PlannedLine, Route
from ..paths import Section
from ..retiming import nearest_headway_step, times_of

T = TypeVar("T")
Operator = Callable[["Neighbourhood", PlannedLine], Change | None]
"""Proposes a change to a line, and perhaps to others; or gives None if it has nothing to propose.
"""


class Move(NamedTuple):
    """An operator, the least `--change` that allows it, and how often it is tried at first."""

    operator: Operator
    level: ChangeLevel
    odds: float


MOVES: list[Move] = []


def move(level: ChangeLevel, odds: float) -> Callable[[Operator], Operator]:
    """List a function among the timetable search's moves."""

    def listed(operator: Operator) -> Operator:
        MOVES.append(Move(operator, level, odds))
        return operator

    return listed


class Neighbourhood:
    """A candidate, today's network, the slots that may be changed, and a source of chance.

    No move gives a route whose key is in `tried_routes`, and each route that is given is added.
    """

    def __init__(
        self,
        candidate: Candidate,
        today: Candidate,
        slots: Collection[int],
        rng: np.random.Generator,
        tried_routes: set[int] | None = None,
    ) -> None:
        self.tried_routes = tried_routes
        self.params = candidate.problem.params
        self.candidate = candidate
        self.today = today
        self.problem = candidate.problem
        self.paths = candidate.problem.paths
        self.slots = slots
        self.rng = rng

    def pick(self, choices: Sequence[T]) -> T:
        """Choose one of some, evenly."""
        return choices[int(self.rng.random() * len(choices))]

    def chance(self, odds: float) -> bool:
        """Say yes so often."""
        return self.rng.random() < odds

    def some_periods(self, line: PlannedLine) -> list[int]:
        """Choose some of a line's periods, on one type of day.

        That is one, or all, or all that are as busy as one, or as quiet.
        """
        number = self.pick(line.running)
        running = line.running_on_day_of(number)
        trips = self.problem.trips_per_hour
        choices = (
            [number],
            [number],
            running,
            [other for other in running if trips[other] >= trips[number]],
            [other for other in running if trips[other] <= trips[number]],
        )
        return self.pick(choices)

    def others_at(self, node: int, line: PlannedLine) -> list[PlannedLine]:
        """List the other lines that serve a node."""
        return [
            other
            for other in self.candidate.lines
            if other and other is not line and node in other.route.nodes
        ]

    def may_retime(self, line: PlannedLine) -> bool:
        return line.slot in self.slots and not line.is_fixed

    def may_redraw(self, line: PlannedLine) -> bool:
        return self.may_retime(line) and line.route.line.name not in self.problem.limits.keep

    def section(self, line: PlannedLine) -> Section | None:
        """Give the two ways of a bus line's main patterns.

        None if it does not come back, or was sketched.
        """
        round_trip = line.route.round_trip
        if round_trip is None or line.route.line.is_sketched or not line.is_bus:
            return None
        return Section(round_trip.out, round_trip.back)

    def editable_section(self, line: PlannedLine) -> Section | None:
        """Give a line's section if its streets may change."""
        return self.section(line) if self.may_redraw(line) else None

    def turning_places(self, way: Nodes) -> list[int]:
        """List the places between a way's ends at which a bus could turn, from the far end back."""
        return [
            place
            for place in range(len(way) - 2, 0, -1)
            if way[place] in self.problem.limits.terminals
        ]

    def free_slot(self) -> int | None:
        """Find a slot for a new line."""
        slots = range(self.problem.first_free_slot, len(self.candidate.lines))
        return next(
            (slot for slot in slots if slot in self.slots and self.candidate.lines[slot] is None),
            None,
        )

    def route(
        self, slot: int, section: Section, like: PlannedLine, *, as_loop: bool = False
    ) -> Route | None:
        """Make a route along a section, based on the same line of today's as `like`.

        None if it breaks a rule.
        """
        problem = self.problem
        based_on = (
            like.route.line.name if like.route.line.on_todays_streets else like.route.line.based_on
        )
        key = (section, based_on, as_loop)
        if key in problem.refused_routes or min(map(len, section)) < 2:
            return None
        if self.tried_routes is not None:
            if (tried_key := hash((like.slot, section))) in self.tried_routes:
                return None
            self.tried_routes.add(tried_key)
        terminals = problem.limits.terminals
        if section.back[-1] not in terminals or not (as_loop or section.out[-1] in terminals):
            return None
        if _doubles_back(section, problem.instance.round_trips_today.get(based_on)):
            return None
        out, back = (section.out + section.back[1:], ()) if as_loop else section
        try:
            line = problem.instance.line(
                problem.slot_names[slot], out, 1.0, back=back, based_on=based_on
            )
        except InputError:  # one of today's hops that is no link
            return None
        if problem.breaks_shape_rules(line):
            problem.refused_routes.add(key)
            return None
        return Route(problem, slot, line, is_drawn=False)

    def redrawn(
        self,
        line: PlannedLine,
        section: Section,
        *,
        slot: int | None = None,
        as_loop: bool = False,
        steps: int = 0,
    ) -> PlannedLine | None:
        """Run a line along another section, at its present headways or some steps from them.

        Its buses pass a pulse, or else the middle of what it keeps, at the same times as now, so
        that its connections there survive. Given a slot, the result is a new line that runs like
        this one.
        """
        route = self.route(line.slot if slot is None else slot, section, line, as_loop=as_loop)
        if route is None:
            return None
        allowed = self.problem.headways
        model = self.pick(line.running)
        services: list[Service | None] = []
        for number, service in enumerate(line.services):
            if service is None:
                services.append(None)
                continue
            step = nearest_headway_step(route, service.headway_minutes) + steps
            headway = allowed[min(max(step, 0), len(allowed) - 1)]
            starts_run = (
                number == 0
                or not services[-1]
                or number - 1 not in self.problem.day.same_day(number)
            )
            phases = _kept_phases(line, route, number) if starts_run or number == model else {}
            services.append(route.layout.service(number, headway, phases, service))
        return PlannedLine(route, route.layout.laid_out(tuple(services), [model]), line.bus_type)

    def redrawing(
        self, line: PlannedLine, section: Section, *, as_loop: bool = False
    ) -> Change | None:
        """Propose one line along another section."""
        if not as_loop and section == self.section(line) and len(line.route.line.patterns) == 2:
            return None
        new = self.redrawn(line, section, as_loop=as_loop)
        return {line.slot: new} if new else None


def _doubles_back(section: Section, base: RoundTrip | None) -> bool:
    """Say whether a section repeats more nodes than today's line does.

    Most wrong joins do, and this test is quick.
    """

    def repeats(out: Nodes, back: Nodes) -> int:
        return len(out) + len(back) - len(set(out)) - len(set(back))

    return repeats(*section) > (repeats(base.out, base.back) if base else 0)


def _kept_phases(old: PlannedLine, route: Route, number: int) -> dict[int, int]:
    """By direction: the reference time of a bus that passes a kept node when the old line does."""
    phases = {}
    is_loop = old.route.line.main_pattern.direction == LOOP
    for index, pattern in enumerate(route.line.patterns):
        direction = LOOP if is_loop else pattern.direction
        shared = [node for node in pattern.nodes if node in old.route.nodes] or pattern.nodes
        node = next(
            filter(route.problem.pulse_nodes.__contains__, shared), shared[len(shared) // 2]
        )
        if len(passing := old.passing_seconds(number, direction, node)):
            middle = passing[len(passing) // 2, None].astype(int)
            run_seconds = route.maker.pattern_times[index].run_seconds(middle)
            starts = (middle - run_seconds * route.node_time_shares[index][node]).astype(int)
            times = starts + route.layout.reference.leads(index, starts)
            phases[pattern.direction] = 60 * round(times[0] / 60)
        elif len(times := times_of(old, number, direction)):
            phases[pattern.direction] = int(times[len(times) // 2])
    return phases


def makes_twins(candidate: Candidate, change: Change) -> bool:
    """Say whether a change would leave two lines that are all but the same."""
    lines = [change.get(slot, line) for slot, line in enumerate(candidate.lines)]
    for slot, new in change.items():
        old = candidate.lines[slot]
        if new is None or (old and old.route is new.route):
            continue
        others = (one.route for one in lines if one and one is not new and not one.route.line.fixed)
        half_of_nodes = len(new.route.line.route) / 2
        near = (one for one in others if len(one.nodes & new.route.nodes) > half_of_nodes)
        if any(are_twins(new.route.line, one.line, candidate.problem.limits) for one in near):
            return True
    return False
