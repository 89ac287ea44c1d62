"""What the planner seeks: time saved and jobs within reach, less the cost of change.

Every term is in *points*, of which one is worth as much as saving riders 1% of their time.
"""

from __future__ import annotations

from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...problem.network import Line, Service
from ...riders.routing.sampled_scan import FIRST_GROUP_SUM, SUMS_PER_GROUP
from .problem import PlanningProblem

Services = tuple[Service | None, ...]


class Weights(NamedTuple):
    """The points for each per cent of gain on today."""

    time: float
    access: float
    riders: float


# A redesign moves access about four times as far as it moves riders' time, so `balanced` gives them
# an equal say.
WEIGHTS = {
    "minutes": Weights(time=1.0, access=0.0, riders=0.0),
    "balanced": Weights(time=1.0, access=0.25, riders=0.0),
    "access": Weights(time=0.1, access=1.0, riders=0.0),
    "riders": Weights(time=0.5, access=0.0, riders=1.0),
}

# A protected group should gain these per cents of time and of access, so that it is clear of a loss
# on another sample of riders too. Each per cent by which it falls short costs these points.
GROUP_MARGINS_PERCENT = (0.5, 2.0)
GROUP_SHORTFALL_POINTS = (2.0, 0.5)

# What a change to one line must gain, in units of `Limits.change_minutes`. A line that has more
# riders than the mean line costs that much more.
SHIFTED = 0.1
NEW_HEADWAYS = 0.3
EACH_PERIOD_CHANGED = 0.02
REDRAWN = 1.5
DROPPED = 2.5
NEW_LINE = 3.0
# Taking a line away from all its riders costs as much as slowing them by this many per cent. The
# cost goes by the square of the share who lose it, so trimming a quiet end stays cheap.
LINE_LOST_PERCENT = 15.0
# Riders learn a timetable more easily the less its headway changes, and expect no fewer buses at a
# busier time.
EACH_CHANGE_OF_HEADWAY = 0.3
FEWER_BUSES_WHEN_BUSIER = 2.0
# A headway that grows by more than MOST_THINNING costs this much, and steeply more, until it costs
# as much as to drop the line: a frequent line that becomes hourly is as good as lost.
LESS_THAN_HALF = 2.0
MOST_THINNING = 2.2
THINNING_POWER = 4
# Headways are the same if they differ by no more than this share, or are both an hour or more.
SAME_HEADWAY = 0.15
HOUR_MINUTES = 60.0


def group_gains_percent(totals: Floats, totals_today: Floats) -> Floats:
    """Give, by protected group, its time saved and its access gained, from the routed sums."""
    changes = (totals - totals_today) / np.maximum(totals_today, 1e-12)
    return np.asarray(100 * changes[FIRST_GROUP_SUM:].reshape(-1, SUMS_PER_GROUP) * (-1, 1))


def group_cost(totals: Floats, totals_today: Floats) -> float:
    """Charge for the groups that gain too little, in points above today's charge.

    This holds under a cut too, when no bound on a group could be kept. It does not depend on what
    others gain, since a search would then level everyone down.
    """
    gains = group_gains_percent(totals, totals_today)
    return float((-np.minimum(gains, GROUP_MARGINS_PERCENT) @ GROUP_SHORTFALL_POINTS).sum())


def change_unit(problem: PlanningProblem) -> float:
    """Give the unit of the cost of change, in points."""
    return 100 * problem.limits.change_minutes / problem.today.passenger_cost


def _unevenness(problem: PlanningProblem, services: Services) -> float:
    """Charge for the steps in a line's headway from one period to the next.

    A step between two periods that both run today's trips is free.
    """
    cost = 0.0
    for number, (before, after) in enumerate(pairwise(services)):
        if not (before and after and (before.is_even or after.is_even)):
            continue
        if number + 1 not in problem.day.same_day(number):
            continue
        headway_before = min(before.headway_minutes, HOUR_MINUTES)
        headway_after = min(after.headway_minutes, HOUR_MINUTES)
        if abs(log(headway_after / headway_before)) <= SAME_HEADWAY:
            continue
        gets_busier = problem.trips_per_hour[number + 1] > problem.trips_per_hour[number]
        gets_fewer_buses = headway_after > headway_before
        is_backwards = gets_fewer_buses == gets_busier
        step_cost = FEWER_BUSES_WHEN_BUSIER if is_backwards else EACH_CHANGE_OF_HEADWAY
        cost += problem.day.relative_weights[number] * step_cost
    return cost


def _thinning(
    problem: PlanningProblem, services: Services, today: Services, cost_to_drop: float
) -> float:
    """Charge for the periods in which a line's riders would wait over twice as long as today.

    A type of day on which it no longer runs costs its share of dropping it.
    """
    weights = problem.day.relative_weights
    cost = 0.0
    for planned, before, weight in zip(services, today, weights, strict=True):
        if planned and before:
            excess = planned.headway_minutes / before.headway_minutes / MOST_THINNING
            if excess > 1:
                cost += weight * min(LESS_THAN_HALF * excess**THINNING_POWER, cost_to_drop)
    for numbers in problem.day.periods_by_day:
        own = slice(numbers.start, numbers.stop)
        if any(today[own]) and not any(services[own]):
            cost += weights[numbers.start] * cost_to_drop
    return float(cost)


def _share_who_lose_line(line: Line, dependent_riders: dict[int, float]) -> float:
    """Give the share of a line's riders who depend on it where it would no longer go."""
    if line.on_todays_streets:
        return 0.0
    nodes = {node for pattern in line.patterns for node in pattern.nodes}
    return sum(share for node, share in dependent_riders.items() if node not in nodes)


def change_cost(problem: PlanningProblem, line: Line, services: Services, bus_type: str) -> float:
    """Say what a line's difference from today costs, in units.

    A line of today's is credited with what dropping it would cost, so that an empty slot can count
    for nothing.
    """
    today = problem.services_today.get(line.name)
    if today is None:
        return NEW_LINE + _unevenness(problem, services)
    numbers = [number for number, service in enumerate(services) if service != today[number]]
    changed = [services[number] for number in numbers]
    period_costs = EACH_PERIOD_CHANGED * float(problem.day.relative_weights[numbers].sum())
    dependent_riders = problem.dependent_riders[line.name]
    cost_if_all_lose = LINE_LOST_PERCENT * sum(dependent_riders.values()) ** 2
    cost = _unevenness(problem, services) + _thinning(
        problem, services, today, DROPPED + cost_if_all_lose
    )
    if not line.on_todays_streets:
        cost += REDRAWN
    elif bus_type or any(service is None or service.is_even for service in changed):
        cost += NEW_HEADWAYS + period_costs
    elif changed:
        cost += SHIFTED + period_costs
    relative_boardings = problem.relative_boardings.get(line.name, 1.0)
    cost_for_riders = LINE_LOST_PERCENT * _share_who_lose_line(line, dependent_riders) ** 2
    credit_for_riders = cost_if_all_lose - cost_for_riders
    return max(relative_boardings, 1.0) * (cost - DROPPED) - relative_boardings * credit_for_riders
