"""The rules that the search may break for a while, at a price.

A rule is one entry in `PENALTIES` and a function that says how far a candidate is beyond its limit.
The annealer, the ranking of solutions and the adapting of prices all follow from that list.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from ...._jit.decorators import helper, inline
from ....arrays import Floats
from ....evaluation.violations import PERCENT_SLACK
from ....problem.limits import Limits
from ....riders.assignment.pattern_table import (
    LOSING,
    UNSERVED,
    PatternTable,
    missing_buses,
    overload_minutes,
)
from .coverage import NEAR_FREQUENT, NEAR_STOP, RIDERS, kept_percent, sum_stop_service
from .encoding import Encoding, WorkingSolution
from .goal import NO_FLEET_LIMIT, Goal
from .hard_violations import buses_to_carry, count_parts
from .solution import FrontTarget

# In a city, any excess of unserved trips counts as this share of one node's trips more.
LEAST_UNSERVED_SHARE = 0.1
# A protection that the user asked for starts at this many times the price of a default.
ASKED_FOR_FACTOR = 4

Excess = Callable[[PatternTable, Encoding, WorkingSolution, Goal, float], float]
"""From a candidate, the goal and the rule's limit: the excess, which is 0 if the rule is kept."""


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """A priced rule.

    Its excess is measured as early as it can be, so that a candidate is dropped cheaply.
    """

    name: str
    limit: Callable[[Limits], float]
    least_price: Callable[[float, FrontTarget], float]
    """Of a unit of excess, from the passenger cost and the target."""
    stiffening: float
    """The price can rise by this power of the fall in temperature."""
    slight: float = 0.0
    """An excess below this is priced by its root.

    Else it costs next to nothing, and the search settles on one.
    """
    before_scoring: Excess | None = None
    after_scoring: Excess | None = None
    after_loading: Excess | None = None


@inline
def _unserved_trips(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, limit: float
) -> float:
    beyond = float(table.totals[UNSERVED]) - limit
    if beyond <= 0:
        return 0.0
    # A city's matrix holds thousandths of a trip. Priced by their size, the search would settle on
    # losing one.
    return beyond + (0.0 if goal.connected else LEAST_UNSERVED_SHARE * goal.trips_per_node)


@inline
def _separate_parts(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, limit: float
) -> float:
    """Count each extra part of the network as one node's share of the trips, unserved."""
    return goal.trips_per_node * max(0, count_parts(working, table) - 1) if goal.connected else 0.0


@helper
def _missing_buses(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, limit: float
) -> float:
    """Give the buses that it would take to cure the overload."""
    if goal.shares_buses:
        # Priced by its own size, overload would gather on short hops, where it is no cheaper to
        # cure.
        overload = overload_minutes(table, goal.bus_capacity)
        if overload > limit:
            return (1 - limit / overload) * missing_buses(table, goal.bus_capacity)
        return 0.0
    if goal.fleet == NO_FLEET_LIMIT:
        return 0.0
    missing = -goal.fleet
    for slot in range(len(working.genes)):
        missing += buses_to_carry(encoding, working, table, slot, goal.bus_capacity)
    return float(max(0, missing))


@helper
def _riders_lost(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, limit: float
) -> float:
    if limit <= 0:
        return 0.0
    sum_stop_service(goal.coverage, table, encoding.first_designed_row, working.stop_service)
    return max(
        0.0, limit - kept_percent(goal.coverage, working.stop_service, working.reached, RIDERS)
    )


@helper
def _coverage_lost(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, limit: float
) -> float:
    lost = 0.0
    if limit > 0:
        sum_stop_service(goal.coverage, table, encoding.first_designed_row, working.stop_service)
        for measure in (NEAR_STOP, NEAR_FREQUENT):
            lost += max(
                0.0,
                limit - kept_percent(goal.coverage, working.stop_service, working.reached, measure),
            )
    return lost


@inline
def _losers(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, limit: float
) -> float:
    return max(0.0, 100 * float(table.totals[LOSING]) / goal.all_trips - limit)


def _protection(name: str, loosest: float, **measure: Any) -> Penalty:
    """Define a protection, whose excess is in percentage points.

    `loosest` is the limit that binds nothing.
    """
    slack = PERCENT_SLACK / 2 if loosest else -PERCENT_SLACK / 2
    return Penalty(
        name=name,
        limit=lambda limits: limits.protections.get(name, loosest) + slack,
        least_price=lambda cost, target: 0.003 * cost,
        stiffening=0.7,
        slight=0.1,
        **measure,
    )


PENALTIES = (
    Penalty(
        name="unserved",
        # Half of the slack that the plain check allows, since sums taken in another order differ.
        limit=lambda limits: limits.max_unserved_trips * (1 + 5e-7),
        least_price=lambda cost, target: 50.0,
        stiffening=0.7,
        after_scoring=_unserved_trips,
        after_loading=_separate_parts,
    ),
    Penalty(
        name="capacity",
        limit=lambda limits: limits.max_overload_minutes,
        least_price=lambda cost, target: 0.3 * cost / (target.fleet or 1),
        stiffening=0.3,
        slight=0.1,
        after_loading=_missing_buses,
    ),
    _protection("keep-riders", 0.0, before_scoring=_riders_lost),
    _protection("keep-coverage", 0.0, before_scoring=_coverage_lost),
    _protection("max-losers", 100.0, after_scoring=_losers),
)
PENALTY_NAMES = tuple(penalty.name for penalty in PENALTIES)
STIFFENING = np.array([penalty.stiffening for penalty in PENALTIES])
_SLIGHT = np.array([penalty.slight for penalty in PENALTIES])


def least_prices(cost: float, target: FrontTarget, limits: Limits) -> Floats:
    """Give the price at which each rule starts."""
    is_asked_for = np.isin(PENALTY_NAMES, list(limits.protections.keys() - limits.may_give_way))
    prices = np.array([penalty.least_price(cost, target) for penalty in PENALTIES])
    return np.where(is_asked_for, ASKED_FOR_FACTOR * prices, prices)


@inline
def with_penalties(value: float, excess: Floats, prices: Floats) -> float:
    """Add to a value the price of each excess."""
    for rule in range(len(_SLIGHT)):
        if excess[rule] > 0:
            value += prices[rule] * (excess[rule] + sqrt(excess[rule] * _SLIGHT[rule]))
    return value


AddExcess = Callable[[PatternTable, Encoding, WorkingSolution, Goal, Floats], None]


@inline
def _add_nothing(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, excess: Floats
) -> None:
    pass


def _followed_by(earlier: AddExcess, measure: Excess, rule: int) -> AddExcess:
    def add(
        table: PatternTable,
        encoding: Encoding,
        working: WorkingSolution,
        goal: Goal,
        excess: Floats,
    ) -> None:
        earlier(table, encoding, working, goal, excess)
        excess[rule] += measure(table, encoding, working, goal, goal.limits[rule])

    # Compiled functions are linked by name.
    add.__qualname__ = f"add_{rule}{measure.__name__}"
    return inline(add)


def _in_turn(measures: Iterable[Excess | None]) -> AddExcess:
    """Make one compiled function that calls them all, since a kernel cannot loop over functions."""
    add: AddExcess = _add_nothing
    for rule, measure in enumerate(measures):
        add = _followed_by(add, measure, rule) if measure else add
    return add


add_excess_before_scoring = _in_turn(penalty.before_scoring for penalty in PENALTIES)
add_excess_after_scoring = _in_turn(penalty.after_scoring for penalty in PENALTIES)
add_excess_after_loading = _in_turn(penalty.after_loading for penalty in PENALTIES)
