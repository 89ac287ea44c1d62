"""A whole day's budget, from the rules and from what today's timetable takes."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, inf

from ..errors import InputError
from ..problem.budgets import MOST_PERCENT, Amount, read_allowance
from ..problem.limits import Budget
from ..problem.rules import ALLOWANCES, Rules, as_range
from ..timetabling.operation import Operation

# Under this per cent of today's, a budget is taken for a slip, such as 0.85 for 85%.
LEAST_PERCENT = 2.0


def amount_of(name: str, operation: Operation) -> float:
    """Give what a timetable takes of one of the `ALLOWANCES`."""
    if name == "platform_hours":
        return operation.platform_hours
    return operation.vehicle_hours if name == "hours" else operation.cost


def _most_allowed(name: str, rules: Rules, today: Operation) -> Amount | None:
    """Read the upper end of one allowance, and refuse one that is out of all proportion."""
    if (given := getattr(rules, name)) is None:
        return None
    least, most = read_allowance(name, given)
    amount_today = amount_of(name, today)
    for amount in (least, most) if today.model.counts_platform_hours else ():
        percent = 100 * amount.given(amount_today) / amount_today
        if not LEAST_PERCENT <= percent <= MOST_PERCENT:
            raise InputError(
                f"--{name.replace('_', '-')} {given} is {percent:,.2f}% of today's "
                f"{amount_today:,.1f} a {today.day.total_name}. Give an amount for one "
                f"{today.day.total_name}, or a share of today's such as 85%."
            )
    return most


def budget_for(rules: Rules, today: Operation, fleet_today: int) -> tuple[int | None, Budget]:
    """Give the fleet and the budget, which are today's unless hours or money are given.

    A fleet alone brings its share of today's hours. A share of today's hours or money brings no
    more buses than that share or, for a cut, than today's. Of a range, the upper end holds.
    """
    hours, platform_hours, money = (_most_allowed(name, rules, today) for name in ALLOWANCES)
    given = [one for one in (hours, platform_hours, money) if one]
    shares = [one.figure / 100 for one in given if one.is_percent]
    fleet: int | None = fleet_today
    if rules.fleet not in (None, "today"):
        fleet = as_range("fleet", rules.fleet)[1]
    elif rules.fleet is None and given:
        fleet = ceil(fleet_today * max(1, min(shares))) if shares else None

    vehicle_hours = hours.given(today.vehicle_hours) if hours else inf
    running_share = hours.figure / 100 if hours and hours.is_percent else inf
    if fleet and not given:
        vehicle_hours = today.vehicle_hours * fleet / fleet_today
        running_share = 1.0 if fleet == fleet_today else inf
    budget = Budget(
        vehicle_hours=vehicle_hours,
        money=money.given(today.cost) if money else inf,
        earlier_seconds=round(60 * (rules.earlier_last_trips_minutes or 0)),
        total_name=today.day.total_name,
    )
    if platform_hours:
        budget = replace(budget, platform_hours=platform_hours.given(today.platform_hours))
    elif today.model.counts_platform_hours:
        share = vehicle_hours / today.vehicle_hours
        budget = replace(budget, platform_hours=share * today.platform_hours)
    if today.model.bus_types:
        # Small buses may well run for longer, at the same cost.
        return fleet, budget
    budget = replace(budget, running_hours=running_share * today.running_hours)
    if today.day.is_week:
        weekly_hours = today.day.weekly_running_hours(today.trips)
        budget = replace(budget, weekly_running_hours=running_share * weekly_hours)
    if fleet == fleet_today and (shares or not given):
        budget = replace(budget, on_road=max(today.on_road_by_period))
    return fleet, budget


def share_of_today(budget: Budget, today: Operation) -> float:
    """Give the share of today's hours or money that a budget allows, whichever is least."""
    return min(
        budget.vehicle_hours / today.vehicle_hours,
        budget.platform_hours / today.platform_hours,
        budget.money / today.cost,
    )
