"""The table of constraints.

Each has a name, a measure of a candidate, and a bound. `bounds` lays them out as arrays.
`evaluation.violations` is the plain statement of the same rules, and has the last word on every
plan.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...arrays import Floats
from ...evaluation.violations import rejections_repeated
from ...problem.network import whole_buses
from ...riders.routing.sampled_scan import ACCESS, FIRST_GROUP_SUM, MINUTES
from .candidate import PEOPLE_NEAR_FREQUENT_STOP, PEOPLE_NEAR_STOP, RIDERS_KEPT, Candidate
from .headway_model import LOSING_PERCENT, OVERLOAD, UNSERVED_TRIPS
from .lines import (
    FAULTS,
    LINES,
    LINES_CHANGED,
    LINES_KEPT,
    PAID_KM,
    RUNNING_HOURS,
    VEHICLE_HOURS,
    WEEKLY_RUNNING_HOURS,
    WINDOW_BUSES,
)
from .objective import WEIGHTS, group_gains_percent

Measure = Callable[[Candidate], float | Floats]
Source = Literal["lines", "blocks", "model", "router"]
# An excess of less than this many units is rounding.
ROUNDING = 1e-6
PLAIN_CUT = "a plain cut"
QUARTER_HOUR_MINUTES = 15


@dataclass(frozen=True)
class Constraint:
    """A figure that a plan must keep at or under a bound."""

    name: str
    measure: Measure
    """It gives one figure, or one for each period, type of bus, pulse or the like."""
    bound: float | Floats
    source: Source = "lines"
    """What must be worked out to know the measure."""
    unit: float = 1.0
    """What an excess is counted in. It is one of the things measured, or 1% of a total."""
    is_wall: bool = False
    """A change that crosses it can seldom be made good by a change to another line."""
    gives_way: bool = False
    """It is a default, which a plan may miss if none is found that keeps it."""
    is_budget: bool = False
    """It is meant to be used up, so it has a price from the start."""


def constraints_for(today: Candidate, plain_cut: Floats | None = None) -> list[Constraint]:
    """List the constraints that apply, given today's network with all its figures measured.

    Under a cut, `plain_cut` has the routed sums of lengthening every headway alike.
    """
    table = [*_on_cost(today), *_on_fleet(today), *_on_lines(today), *_on_riders(today)]
    table = [constraint for constraint in table if np.isfinite(constraint.bound).any()]
    if all(
        np.all(constraint.measure(today) <= constraint.bound + ROUNDING) for constraint in table
    ):
        table += [_no_slower_than(today), *_fair_to_each_day(today), *_no_group_worse(today)]
    if plain_cut is not None:
        table.append(_better_than(plain_cut, today))
    return table


def _fleet_cost(candidate: Candidate) -> float:
    """Count the buses, each for the cost of its type."""
    return float(candidate.buses @ [kind.cost for kind in candidate.problem.model.types_to_choose])


def _money(candidate: Candidate) -> float:
    problem = candidate.problem
    model = problem.model
    bus_days = _fleet_cost(candidate) * problem.day.days_a_year.sum()
    money = model.cost_per_hour * candidate.platform_hours + model.cost_per_bus * bus_days
    return float(money + model.cost_per_km * candidate.amounts[PAID_KM])


def _most_running_hours(today: Candidate) -> float:
    """Give the limit on running hours.

    The rest of the day follows a window, and its hours may not grow by more than the window's do.
    """
    budget = today.problem.limits.budget
    if not today.problem.day.is_window:
        return budget.running_hours
    fixed_hours = today.fixed_lines_alone().amounts[RUNNING_HOURS]
    growth = max(budget.window_buses / today.amounts[WINDOW_BUSES], 1)
    return float(fixed_hours + growth * (today.amounts[RUNNING_HOURS] - fixed_hours))


def _on_cost(today: Candidate) -> list[Constraint]:
    """List the budgets that apply: of hours, of money, and of a window's buses."""
    budget = today.problem.limits.budget
    limits: list[tuple[str, Measure, float]] = [
        ("hours", lambda one: one.amounts[VEHICLE_HOURS], budget.vehicle_hours),
        ("platform hours", lambda one: one.platform_hours, budget.platform_hours),
        ("running hours", lambda one: one.amounts[RUNNING_HOURS], _most_running_hours(today)),
        (
            "weekly hours",
            lambda one: one.amounts[WEEKLY_RUNNING_HOURS],
            budget.weekly_running_hours,
        ),
        ("budget", _money, budget.money),
        ("fleet", lambda one: one.amounts[WINDOW_BUSES], budget.window_buses),
    ]
    return [
        Constraint(name, measure, bound, unit=bound / 100, is_budget=True)
        for name, measure, bound in limits
    ]


def _on_fleet(today: Candidate) -> list[Constraint]:
    """List the constraints on the blocks, and on the buses on the road at once."""
    problem = today.problem
    limits = problem.limits
    owned = np.array(
        [np.inf if kind.owned is None else kind.owned for kind in problem.model.types_to_choose]
    )
    fleet_today = whole_buses(_fleet_cost(today))
    fleet = np.inf
    if limits.fleet:
        # A window's fleet is counted in hours, and a very large day's blocks are not quite the
        # fewest. So the limit is moved by as much as today's count differs here.
        fleet = limits.fleet[1] + fleet_today - problem.today.fleet
    # An agency may be able to share the buses that today's blocks keep apart, so a plan must not
    # count the saving from that as its own.
    shared_fleet = np.inf
    if problem.day.own_fleet_lines and not problem.model.bus_types:
        shared_fleet = fleet - fleet_today + today.buses_if_shared
    # A trip that starts between whole minutes counts here from the minute before.
    on_road = np.maximum(today.under_way, limits.budget.on_road)
    if fleet < fleet_today and not problem.model.bus_types:
        # A count of blocks falls only in steps. Fewer buses on the road at the peak show the way to
        # the next one.
        on_road = np.ceil(today.under_way.max() * fleet / fleet_today)

    quarter_hours = np.arange(0, problem.clock_minutes, QUARTER_HOUR_MINUTES)

    def buses_over_peak(candidate: Candidate) -> Floats:
        return np.asarray(np.maximum.reduceat(candidate.under_way - on_road, quarter_hours))

    return [
        Constraint("blocks", _fleet_cost, fleet, "blocks"),
        Constraint("shared blocks", lambda one: one.buses_if_shared, shared_fleet, "blocks"),
        Constraint("bus-types", lambda one: one.buses.astype(float), owned, "blocks"),
        Constraint(
            "buses on the road", buses_over_peak, 0.0 if np.isfinite(on_road).all() else np.inf
        ),
    ]


def _on_lines(today: Candidate) -> list[Constraint]:
    """List the constraints on which lines run, and on their shapes."""
    limits = today.problem.limits
    names_today = {line.name for line in today.problem.instance.changeable_today}
    lines_before = len(names_today | set(limits.locked))
    most_changes = np.inf if limits.max_changes is None else limits.max_changes

    def changes(candidate: Candidate) -> float:
        return float(max(lines_before, candidate.amounts[LINES]) - candidate.amounts[LINES_KEPT])

    def nodes_missed(candidate: Candidate) -> float:
        served = (line.route.nodes for line in candidate.running_lines)
        return len(limits.required.difference(*served))

    def kept_lines_lost(candidate: Candidate) -> float:
        lines = (line.route.line for line in candidate.running_lines)
        # A locked line keeps the streets that it was drawn on, and any other keeps today's.
        kept = (
            line.name for line in lines if line.on_todays_streets != (line.name in limits.locked)
        )
        return len(limits.keep.difference(kept))

    def rejected_changes(candidate: Candidate) -> float:
        def kind_of(name: str) -> str:
            line = candidate.lines[candidate.problem.slot_names.index(name)]
            return line.kind_of_change if line else "dropped"

        lines = [line.route.line for line in candidate.running_lines]
        return len(list(rejections_repeated(limits, kind_of, lines)))

    return [
        Constraint("rejected", rejected_changes, 0.0 if limits.rejected else np.inf, is_wall=True),
        Constraint("keep", kept_lines_lost, 0.0 if limits.keep else np.inf, is_wall=True),
        Constraint("most lines", lambda one: one.amounts[LINES], limits.lines[1]),
        Constraint("fewest lines", lambda one: -one.amounts[LINES], -limits.lines[0]),
        Constraint("max-changes", changes, most_changes),
        Constraint(
            "max-lines-changed",
            lambda one: one.amounts[LINES_CHANGED] + len(names_today),
            np.inf if limits.max_lines_changed is None else limits.max_lines_changed,
        ),
        Constraint(
            "shapes, headways, spans and loads", lambda one: one.amounts[FAULTS], 0.0, is_wall=True
        ),
        Constraint("must-serve", nodes_missed, 0.0 if limits.required else np.inf, is_wall=True),
    ]


def _on_riders(today: Candidate) -> list[Constraint]:
    """List the protections for today's riders, and the limits on overload and unserved trips."""
    limits = today.problem.limits
    trips_per_hour = float(np.mean(today.problem.trips_per_hour))

    def protection(name: str, measure: Measure, source: Source = "lines") -> Constraint:
        """The measure is the per cent lost."""
        percent = limits.protections.get(name, np.inf if name == "max-losers" else -np.inf)
        bound = percent if name == "max-losers" else 100 - percent
        return Constraint(name, measure, bound, source, gives_way=name in limits.may_give_way)

    def in_each_period(name: str, figure: int, bounds: list[float]) -> Constraint:
        """Bound one of the headway model's figures."""
        return Constraint(
            name,
            lambda one: one.modelled[:, figure],
            np.array(bounds) * (1 + ROUNDING / 2),
            "model",
            unit=trips_per_hour / 100,
        )

    return [
        protection("keep-riders", lambda one: 100 - one.coverage_percent[:, RIDERS_KEPT]),
        protection("keep-riders", lambda one: 100 - one.last_buses_kept_percent, "blocks"),
        protection("keep-coverage", lambda one: 100 - one.coverage_percent[:, PEOPLE_NEAR_STOP]),
        protection(
            "keep-coverage", lambda one: 100 - one.coverage_percent[:, PEOPLE_NEAR_FREQUENT_STOP]
        ),
        protection("max-losers", lambda one: one.modelled[:, LOSING_PERCENT], "model"),
        protection("pulses", lambda one: 100 - one.pulses_kept_percent),
        Constraint(
            "max-stop-distance",
            lambda one: one.stranded_stops,
            0.0 if "max-stop-distance" in limits.protections else np.inf,
            is_wall=True,
            gives_way="max-stop-distance" in limits.may_give_way,
        ),
        in_each_period("capacity", OVERLOAD, [own.max_overload_minutes for own in limits.periods]),
        in_each_period(
            "unserved", UNSERVED_TRIPS, [own.max_unserved_trips for own in limits.periods]
        ),
    ]


def _no_slower_than(today: Candidate) -> Constraint:
    """Keep a plan from buying access with the time of today's riders."""
    minutes_today = max(today.routed[:, MINUTES].sum(), 1e-12)

    def slower_percent(candidate: Candidate) -> float:
        return float(100 * (candidate.routed[:, MINUTES].sum() / minutes_today - 1))

    return _routed_default("riders' time", slower_percent)


def _better_than(plain_cut: Floats, today: Candidate) -> Constraint:
    """Keep a deep cut from holding on to its protections at any price to the average rider."""
    params = today.problem.params
    figures = [MINUTES, ACCESS] if WEIGHTS[today.problem.model.objective].access else [MINUTES]
    totals_today = np.maximum(today.routed.sum(axis=0)[figures], 1e-12)
    signs = np.where(np.array(figures) == MINUTES, 1, -1)

    def losses_percent(routed: Floats) -> Floats:
        return np.asarray(100 * signs * (routed.sum(axis=0)[figures] / totals_today - 1))

    most = params.most_share_of_plain_loss * np.maximum(losses_percent(plain_cut), 0)
    return _routed_default(PLAIN_CUT, lambda one: losses_percent(one.routed) - most)


def _routed_default(name: str, shortfall_percent: Measure) -> Constraint:
    """Make a default that a routed figure should not fall short."""
    return Constraint(name, shortfall_percent, 0.0, "router", gives_way=True)


def _no_group_worse(today: Candidate) -> list[Constraint]:
    """Keep each protected group's trips as quick as today, and as much within its reach."""
    totals_today = today.routed.sum(axis=0)
    if len(totals_today) == FIRST_GROUP_SUM:
        return []

    def losses_percent(candidate: Candidate) -> Floats:
        return -group_gains_percent(candidate.routed.sum(axis=0), totals_today).ravel()

    return [_routed_default("a group", losses_percent)]


def _fair_to_each_day(today: Candidate) -> list[Constraint]:
    """In a week, keep one type of day from paying for the gains of another."""
    params = today.problem.params
    firsts = [numbers.start for numbers in today.problem.day.periods_by_day]
    if len(firsts) == 1:
        return []

    def fair_share(name: str, figure: int, sign: int) -> Constraint:
        """`sign` is 1 for a figure that should rise, and -1 for one that should fall."""
        level = np.maximum(np.add.reduceat(today.routed[:, figure], firsts), 1e-12)

        def shortfall_percent(candidate: Candidate) -> Floats:
            gains = sign * (np.add.reduceat(candidate.routed[:, figure], firsts) - level)
            due = params.least_share_of_gain * gains.sum() / level.sum()
            # Each day must have its share of a gain, and no part of a loss.
            return np.asarray(100 * np.concatenate([due - gains / level, -gains / level]))

        return _routed_default(name, shortfall_percent)

    table = [fair_share("a day's time", MINUTES, -1)]
    if WEIGHTS[today.problem.model.objective].access:
        table.append(fair_share("a day's access", ACCESS, 1))
    return table
