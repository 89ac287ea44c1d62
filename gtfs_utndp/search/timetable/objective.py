"""What the timetable search seeks: time saved and jobs within reach, less the cost of change.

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
from .params import TimetableParams
from .problem import TimetableProblem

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


# Headways of an hour or more all count as the same.
HOUR_MINUTES = 60.0


def group_gains_percent(totals: Floats, totals_today: Floats) -> Floats:
    """Give, by protected group, its time saved and its access gained, from the routed sums."""
    changes = (totals - totals_today) / np.maximum(totals_today, 1e-12)
    return np.asarray(100 * changes[FIRST_GROUP_SUM:].reshape(-1, SUMS_PER_GROUP) * (-1, 1))


def group_cost(totals: Floats, totals_today: Floats, params: TimetableParams) -> float:
    """Charge for the groups that gain too little, in points above today's charge.

    This holds under a cut too, when no bound on a group could be kept. It does not depend on what
    others gain, since a search would then level everyone down.
    """
    gains = group_gains_percent(totals, totals_today)
    counted_gains = np.minimum(gains, params.group_margins_percent)
    return -float((counted_gains @ params.group_shortfall_points).sum())


def change_unit(problem: TimetableProblem) -> float:
    """Give the unit of the cost of change, in points."""
    return 100 * problem.limits.change_minutes / problem.today.passenger_cost


def _unevenness(problem: TimetableProblem, services: Services) -> float:
    """Charge for the steps in a line's headway from one period to the next.

    A step between two periods that both run today's trips is free.
    """
    params = problem.params
    cost = 0.0
    for number, (before, after) in enumerate(pairwise(services)):
        if not (before and after and (before.is_even or after.is_even)):
            continue
        if number + 1 not in problem.day.same_day(number):
            continue
        headway_before = min(before.headway_minutes, HOUR_MINUTES)
        headway_after = min(after.headway_minutes, HOUR_MINUTES)
        if abs(log(headway_after / headway_before)) <= params.same_headway_share:
            continue
        gets_busier = problem.trips_per_hour[number + 1] > problem.trips_per_hour[number]
        gets_fewer_buses = headway_after > headway_before
        is_backwards = gets_fewer_buses == gets_busier
        step_cost = params.backward_step_cost if is_backwards else params.headway_step_cost
        cost += problem.day.relative_weights[number] * step_cost
    return cost


def _thinning(
    problem: TimetableProblem, services: Services, today: Services, cost_to_drop: float
) -> float:
    """Charge for the periods in which a line's riders would wait over twice as long as today.

    A type of day on which it no longer runs costs its share of dropping it.
    """
    params = problem.params
    weights = problem.day.relative_weights
    cost = 0.0
    for planned, before, weight in zip(services, today, weights, strict=True):
        if planned and before:
            excess = planned.headway_minutes / before.headway_minutes / params.most_thinning
            if excess > 1:
                cost += weight * min(
                    params.thinning_cost * excess**params.thinning_power, cost_to_drop
                )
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


def change_cost(problem: TimetableProblem, line: Line, services: Services, bus_type: str) -> float:
    """Give what a line's difference from today costs, less what dropping the line would cost.

    The cost of dropping it is taken off so that an empty slot counts for nothing. Only differences
    between candidates matter, so today's lines simply have a negative cost.

    Args:
        problem: Has today's services, and who rides each line.
        line: The line's streets.
        services: By period, how the line runs.
        bus_type: Blank for today's kind of bus.

    Returns:
        The cost, in the units of `change_unit`.
    """
    params = problem.params
    today = problem.services_today.get(line.name)
    if today is None:
        return params.new_line_cost + _unevenness(problem, services)
    numbers = [number for number, service in enumerate(services) if service != today[number]]
    changed = [services[number] for number in numbers]
    period_costs = params.period_cost * float(problem.day.relative_weights[numbers].sum())
    dependent_riders = problem.dependent_riders[line.name]
    cost_if_all_lose = params.line_lost_cost * sum(dependent_riders.values()) ** 2
    cost = _unevenness(problem, services)
    cost += _thinning(problem, services, today, params.dropped_cost + cost_if_all_lose)
    if not line.on_todays_streets:
        cost += params.redrawn_cost
    elif bus_type or any(service is None or service.is_even for service in changed):
        cost += params.new_headways_cost + period_costs
    elif changed:
        cost += params.shifted_cost + period_costs
    cost_for_losers = params.line_lost_cost * _share_who_lose_line(line, dependent_riders) ** 2

    # A busy line costs more to change, but a quiet line costs no less than the average line.
    relative_boardings = problem.relative_boardings.get(line.name, 1.0)
    saved_on_learning = max(relative_boardings, 1.0) * (params.dropped_cost - cost)
    saved_on_losers = relative_boardings * (cost_if_all_lose - cost_for_losers)
    return -saved_on_learning - saved_on_losers
