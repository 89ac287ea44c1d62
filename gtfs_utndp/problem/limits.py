"""The limits on a plan: the user's `Rules`, with every default filled in from the instance.

In a city most defaults come from today's network, so that a designed line is no longer, and no less
direct, than the lines that the agency already runs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from math import ceil, floor, inf, isfinite
from typing import NamedTuple

import numpy as np

from ..errors import InputError, suggest
from .instance import Instance
from .model import Model
from .network import Line, Pattern
from .rules import ALLOWANCES, ChangeLevel, CountRange, Rules, as_range

# What makes a city's line look like a bus line. A right angle has a zigzag of 1.41; a U has 3.
ZIGZAG_LINKS = 5
MAX_ZIGZAG = 1.6
MAX_OVERLAP = 0.75
# Riders must find their way home: from the other side, or by riding on round a short loop.
MAX_APART_METRES = 600.0
SHORT_LOOP_MINUTES = 30.0
# The most over the least, in a range of which the user gave one end.
NARROWEST_RANGE = 1.5
# By default a designed line takes at least this long, or less where today's short lines do.
SHORTEST_RUN_MINUTES = 15
SHARE_OF_TODAYS_SHORT_RUNS = 0.75
# The default limits on a line's shape in a city with no feed; and the range that today's median
# detour is kept within.
USUAL_LONGEST_RUN_MINUTES = 90.0
USUAL_DETOUR = 1.5
DETOUR_RANGE = (1.4, 1.8)
# A line may have this many nodes for each node across a square city, and a plan this many lines for
# each of today's.
NODES_PER_SIDE = 2.5
MORE_LINES_THAN_TODAY = 1.25
CLOCK_FACE_MINUTES = (3.0, 4.0, 5.0, 6.0, 7.5, 10.0, 12.0, 15.0, 20.0, 30.0, 40.0, 60.0)
LOSS_MINUTES = 10.0
USUAL_PROTECTIONS = {
    "keep-riders": 98.0,
    "keep-coverage": 95.0,
    "max-losers": 5.0,
    "max-stop-distance": 1200.0,
}
# The per cent of its connections that each pulse keeps at today's budget. It falls with a cut.
KEPT_PULSE_PERCENT = 90.0
# What changing every one of today's lines would have to gain, as a share of today's passenger cost.
CHANGE_COST_SHARE = 0.01


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What all the bus lines may take in a day or, in a week's plan, in a year.

    Vehicle-hours and platform hours count for the cost of their type of bus.
    """

    vehicle_hours: float = inf
    platform_hours: float = inf
    running_hours: float = inf
    weekly_running_hours: float = inf
    """In a week with no holiday."""
    money: float = inf
    on_road: float = inf
    """Buses under way at one moment."""
    window_buses: float = inf
    """For one window: the vehicle-hours an hour of the lines that a plan may change."""
    earlier_seconds: int = 0
    """By which last trips may be earlier than today's."""
    total_name: str = "day"


class Rejection(NamedTuple):
    """A change to one line that a planner has rejected, and that no plan may make."""

    name: str
    kind: str
    """One of `evaluation.changes.KINDS_OF_CHANGE`."""
    line: Line | None
    """As the change would have left it."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The rules as numbers, with none left open."""

    lines: CountRange
    nodes: CountRange
    fleet: CountRange | None
    keep: frozenset[str]
    max_changes: int | None
    frozen: frozenset[str] = frozenset()
    max_lines_changed: int | None = None
    change: ChangeLevel = "routes"
    headway_minutes: tuple[float, float]
    longest_gap_minutes: float | None = None
    """The user's longest headway, which also holds for the real gaps in each direction."""
    listed_headways: tuple[float, ...]
    clock_face: bool = False
    """The list is the default one, which binds only the lines that a plan changes."""
    run_minutes: tuple[float, float]
    max_detour: float
    keeps_detours: bool = False
    """Whether a line that mostly follows one of today's may be as indirect as that one is."""
    max_zigzag: float
    """Over any few links: the distance from node to node, over the distance from first to last."""
    max_overlap: float
    """Nodes that two lines share, over nodes on either.

    At 1, only the same route twice is barred.
    """
    terminals: frozenset[int]
    required: frozenset[int]
    connected: bool
    max_unserved_trips: float = 0.0
    max_overload_minutes: float = 0.0
    protections: Mapping[str, float] = field(default_factory=dict)
    """Per cent or metres, by the names of those in `USUAL_PROTECTIONS` that apply, and "pulses"."""
    may_give_way: frozenset[str] = frozenset()
    """The protections that the user did not ask for."""
    change_minutes: float = 0.0
    """The passenger cost that a change to one line must save."""
    locked: Mapping[str, tuple[Pattern, ...]] = field(default_factory=dict)
    """The streets of the lines in `keep` that are not today's."""
    accepted: frozenset[str] = frozenset()
    """The lines that stay as the start has them, or dropped, since a planner has decided so.

    The rules on a single line's shape, headways and span do not apply to them.
    """
    rejected: tuple[Rejection, ...] = ()
    budget: Budget = field(default_factory=Budget)
    periods: tuple[Limits, ...] = ()
    """In a whole day: each period's limits on overload and on unserved trips."""

    @property
    def spans_fleets(self) -> bool:
        """Whether a range of fleets is asked for."""
        return self.fleet is not None and self.fleet[0] < self.fleet[1]

    @property
    def needs_timetable_search(self) -> bool:
        """Whether it says which lines may differ from today, which the network search ignores."""
        has_decisions = bool(self.accepted or self.rejected)
        return has_decisions or bool(self.frozen) or self.max_lines_changed is not None

    @property
    def changed_headways(self) -> tuple[float, float]:
        """The shortest and the longest that a changed line may have."""
        if self.listed_headways:
            return (self.listed_headways[0], self.listed_headways[-1])
        return self.headway_minutes

    def governs_shape_of(self, line: Line) -> bool:
        """Say whether the rules on shape apply to a line: it is designed, and is a search's own."""
        return line.is_designed and line.name not in self.locked and line.name not in self.accepted

    def describe(self) -> str:
        """Put the limits in one line, for a summary."""

        def span(low: float, high: float) -> str:
            if low == high:
                return f"{low:.4g}"
            return f"{low:.4g}–{high:.4g}" if low else f"at most {high:.4g}"

        parts = [f"{span(*self.lines)} lines", f"{span(*self.nodes)} nodes a line"]
        if self.fleet:
            parts.append("–".join(str(size) for size in sorted(set(self.fleet))) + " buses")
        for most, unit in (
            (self.budget.platform_hours, "platform hours"),
            (self.budget.vehicle_hours, "vehicle-hours"),
            (self.budget.money, "in money"),
        ):
            if isfinite(most):
                parts.append(f"{most:,.0f} {unit} a {self.budget.total_name}")
        listed = ", ".join(
            f"{headway:.4g}"
            for headway in self.listed_headways
            if not self.clock_face or headway <= 60
        )
        parts.append(f"headways of {listed or span(*self.headway_minutes)} min")
        if isfinite(self.run_minutes[1]):
            parts.append(f"{span(*self.run_minutes)} min one way")
        if isfinite(self.max_detour):
            parts.append(f"detours up to {self.max_detour:.2f} × the quickest path")
        if self.keep:
            parts.append(f"keep {', '.join(sorted(self.keep))}")
        if self.frozen:
            parts.append(f"freeze {', '.join(sorted(self.frozen))}")
        if self.accepted:
            parts.append(f"the accepted changes to {', '.join(sorted(self.accepted))}")
        if self.max_lines_changed is not None:
            parts.append(f"at most {self.max_lines_changed} lines changed in any way")
        if self.change == "times":
            parts.append("only departure times change")
        elif self.max_changes is not None:
            parts.append(f"at most {self.max_changes} lines redrawn, dropped or added")
        return "; ".join(parts)


def _refuse_rules_that_do_not_apply(instance: Instance, rules: Rules) -> None:
    today = instance.changeable_today
    for rule, name in (*product(["keep"], rules.keep), *product(["freeze"], rules.freeze)):
        known = [line.name for line in instance.lines_today]
        if name not in known:
            hint = suggest(name, known) if known else f"{instance.name} has no lines today."
            raise InputError(f"{rule}: no line '{name}' runs in the window today. {hint}")
    for name in (*ALLOWANCES, "earlier_last_trips_minutes", "free_pulses"):
        if getattr(rules, name) is not getattr(Rules, name) and not instance.day:
            raise InputError(
                f"{name.removesuffix('_minutes')} is for a whole day. Build the city with --day."
            )
    for name in ("max_changes", "max_lines_changed"):
        if getattr(rules, name) is not None and not today:
            raise InputError(
                f"{name} needs lines today that a plan may change, and {instance.name} has none."
            )
    if rules.change != "routes" and not today:
        raise InputError(
            f"--change {rules.change} needs lines today, and {instance.name} has none that may "
            "change."
        )


def fill_limits(instance: Instance, rules: Rules, model: Model) -> Limits:
    """Fill in the limits.

    Those on unserved trips and overload must wait until today's network has been scored.
    """
    _refuse_rules_that_do_not_apply(instance, rules)
    today = instance.changeable_today
    lines, nodes = _default_sizes(instance, model, today)
    shortest_run, longest_run, detour = _default_shape(instance, today)
    if rules.nodes is not None and instance.link_minutes:
        # Lines of a few nodes cannot be as long as today's.
        most_links = as_range("nodes", rules.nodes)[1] - 1
        typical_run = most_links * float(np.median(list(instance.link_minutes.values())))
        shortest_run = _between(None, typical_run, shortest_run, inf)[0]
    headways, listed = _headways(rules, instance, today)
    clock_face = (
        instance.clock_face and not (listed or rules.frees_headways) and model.name != "shortest"
    )
    if clock_face:
        listed = _round_headways(headways, today)
    if rules.terminals is None:
        allowed = instance.terminals
    else:
        allowed = frozenset(instance.numbers(rules.terminals))
    everywhere = frozenset(range(instance.size))
    protections, may_give_way = _protections(instance, rules, model)
    return Limits(
        protections=protections,
        may_give_way=may_give_way,
        lines=lines if rules.lines is None else as_range("lines", rules.lines),
        nodes=nodes if rules.nodes is None else as_range("nodes", rules.nodes),
        fleet=_fleet(instance, rules, model, today),
        keep=frozenset(rules.keep) & {line.name for line in today},
        max_changes=rules.max_changes if rules.change == "routes" else 0,
        frozen=frozenset(rules.freeze) & {line.name for line in today},
        max_lines_changed=rules.max_lines_changed,
        change="headways" if rules.change == "routes" and rules.max_changes == 0 else rules.change,
        headway_minutes=headways,
        longest_gap_minutes=rules.max_headway_minutes,
        listed_headways=listed,
        clock_face=clock_face,
        run_minutes=_between(
            rules.min_run_minutes, rules.max_run_minutes, shortest_run, longest_run
        ),
        max_detour=rules.max_detour or detour,
        keeps_detours=rules.max_detour is None,
        max_zigzag=MAX_ZIGZAG if instance.is_city and instance.positions_m is not None else inf,
        max_overlap=MAX_OVERLAP if instance.is_city else 1.0,
        terminals=everywhere if allowed is None else allowed,
        required=frozenset(instance.numbers(rules.must_serve))
        | (frozenset() if instance.is_city else everywhere),
        connected=not instance.is_city,
    )


def _protections(
    instance: Instance, rules: Rules, model: Model
) -> tuple[dict[str, float], frozenset[str]]:
    """Give the level of each protection that applies, and the names of those that are defaults."""
    coverage = rules.keep_coverage_percent
    asked = (
        rules.keep_riders_percent,
        coverage[0] if isinstance(coverage, tuple) else coverage,
        rules.max_losers_percent,
        rules.max_stop_distance_metres,
    )
    limits = {}
    defaults = set()
    for (name, usual), given in zip(USUAL_PROTECTIONS.items(), asked, strict=True):
        lacking = _lacking_for(name, instance, model)
        if given is not None:
            if lacking:
                raise InputError(f"{name} needs {lacking}.")
            limits[name] = float(given)
        elif not lacking and (name != "max-stop-distance" or instance.guards_stops_and_spans):
            limits[name] = usual
            defaults.add(name)
    return limits, frozenset(defaults)


def _lacking_for(protection: str, instance: Instance, model: Model) -> str | None:
    """Say what a protection needs that this instance or model lacks."""
    if not (instance.today and instance.catchments):
        return f"a city with a feed and demand, built by this release, which {instance.name} is not"
    if protection == "max-losers" and model.name != "door-to-door":
        return "the door-to-door model"
    if model.name == "shortest":
        return "a model with frequencies, which `shortest` is not"
    return None


def _between(
    low: float | None, high: float | None, usual_low: float, usual_high: float
) -> tuple[float, float]:
    """Fill in a range.

    A default end gives way to the end that was asked for, far enough to leave a choice.
    """
    if high and not low and NARROWEST_RANGE * usual_low > high:
        usual_low = high / 2
    if low and not high and NARROWEST_RANGE * low > usual_high:
        usual_high = 2 * low
    return float(low or usual_low), float(high or usual_high)


def _default_sizes(
    instance: Instance, model: Model, today: list[Line]
) -> tuple[CountRange, CountRange]:
    """Give the default number of lines, and of nodes on a line."""
    if usual := instance.conventions:
        return usual.lines, usual.nodes_under_shortest if model.name == "shortest" else usual.nodes
    most_nodes = min(instance.size, max(8, ceil(NODES_PER_SIDE * instance.size**0.5)))
    if today:
        most_nodes = max(most_nodes, *(len(set(line.route)) for line in today))
        most_lines = ceil(MORE_LINES_THAN_TODAY * len(today)) + 1
    else:
        lines_at_each_node = 1.5 if instance.is_city else 4
        most_lines = max(4, ceil(lines_at_each_node * instance.size / most_nodes))
    return (1, most_lines), (2, most_nodes)


def _default_shape(instance: Instance, today: list[Line]) -> tuple[float, float, float]:
    """Give a designed line's default least and most running time, and its most detour."""
    if not instance.is_city:
        return 0.0, inf, inf
    if not today:
        across = float(np.nan_to_num(instance.quickest_minutes, posinf=0).max())
        return floor(min(across / 3, SHORTEST_RUN_MINUTES)), USUAL_LONGEST_RUN_MINUTES, USUAL_DETOUR
    runs = [line.one_way_minutes for line in today]
    ends = [(line, line.route[0], line.route[-1]) for line in today if line.route]
    detours = [
        sum(line.main_pattern.hop_minutes) / instance.quickest_minutes[start, end]
        for line, start, end in ends
        if start != end
    ]
    # Today's odd shuttle or tour is no licence to draw more of them.
    shortest = min(
        SHARE_OF_TODAYS_SHORT_RUNS * float(np.quantile(runs, 0.25)), SHORTEST_RUN_MINUTES
    )
    median_detour = float(np.median(detours)) if detours else USUAL_DETOUR
    return floor(shortest), ceil(max(runs)), round(float(np.clip(median_detour, *DETOUR_RANGE)), 2)


def _headways(
    rules: Rules, instance: Instance, today: list[Line]
) -> tuple[tuple[float, float], tuple[float, ...]]:
    """Give the range of headways, and those of the user's list that lie within it."""
    usual = [0.0, 60.0]
    if instance.is_city:
        usual = [
            10.0 if today else 3.0,
            60.0,
            *(headway for line in today for headway in _headways_of(line)),
        ]
    low, high = _between(
        rules.min_headway_minutes,
        rules.max_headway_minutes,
        min(rules.listed_headways or usual),
        max(rules.listed_headways or usual),
    )
    listed = tuple(
        sorted({float(headway) for headway in rules.listed_headways if low <= headway <= high})
    )
    if rules.listed_headways and not listed:
        raise InputError(f"None of the listed headways lies between {low:g} and {high:g} minutes.")
    return (listed[0], listed[-1]) if listed else (low, high), listed


def _headways_of(line: Line) -> list[float]:
    return [service.headway_minutes for service in line.services if service] or [
        60 / (line.buses_per_hour or 1.0)
    ]


def _round_headways(span: tuple[float, float], today: list[Line]) -> tuple[float, ...]:
    """List the clock-face headways within a range, and today's that are over an hour.

    The list may be empty.
    """
    longer = {
        round(headway, 6)
        for line in today
        for headway in _headways_of(line)
        if headway > CLOCK_FACE_MINUTES[-1]
    }
    return tuple(
        sorted(
            one for one in {*CLOCK_FACE_MINUTES, *longer} if span[0] - 1e-6 <= one <= span[1] + 1e-6
        )
    )


def _fleet(instance: Instance, rules: Rules, model: Model, today: list[Line]) -> CountRange | None:
    """Give the fleet that was asked for.

    A city with lines to change has today's by default, and others have none.
    """
    if rules.fleet not in (None, "today"):
        return as_range("fleet", rules.fleet)
    if rules.fleet is None and not (today and instance.is_city):
        return None
    if not today or instance.today is None:
        raise InputError(
            f"{instance.name} has no bus lines today that a plan may change: give a number of "
            "buses."
        )
    buses = instance.fleet(instance.today, model)
    return buses, buses


def trades_route_minutes(model: Model, limits: Limits) -> bool:
    """Say whether the operator's cost on a front is route minutes, and not buses."""
    return model.name == "shortest" and not limits.spans_fleets
