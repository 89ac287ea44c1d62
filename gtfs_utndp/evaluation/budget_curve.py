"""The plans for a range of budgets, and the steps by which today's service could shrink or grow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..problem.budgets import Amount, levels_percent, read_allowance
from ..problem.network import Network
from ..problem.rules import Rules, as_range
from ..timetabling.all_alike import all_alike
from .day import DayEvaluator
from .day_budget import amount_of
from .evaluator import Evaluator
from .measures import Evaluation

# Why a level has no plan, if that is no fault of the level's.
INTERRUPTED = "The search was interrupted before it had planned this level."


class Step(NamedTuple):
    """One change to today's service, made after all those before it in its list.

    Its figures are for the day or, in a week's plan, for the year.
    """

    line: str
    period: int | None
    """None where the whole line is dropped."""
    headway_before_minutes: float
    headway_after_minutes: float | None
    vehicle_hours: float
    """Added, so that a cut's are negative."""
    boardings: float
    """Today's modelled boardings on the line, in that period."""
    rider_hours: float
    """Added to all riders' time."""
    access_percent: float
    """Added to the opportunities within reach."""
    buses_on_road: int
    """At the peak, once it is made."""
    gives_way: tuple[str, ...]
    """The default protections that no longer hold, once it is made."""
    platform_hours: float | None = None
    """Added. None in a result of format 5 or earlier."""


@dataclass(frozen=True, eq=False)
class BudgetLevel:
    """One budget, and what it buys."""

    percent: float
    """Of today's hours, money or buses."""
    evaluator: DayEvaluator
    """It has the level's own rules and limits."""
    plan: Evaluation

    @cached_property
    def all_alike(self) -> Evaluation:
        """Today's network with every headway scaled alike, to the same share of today's hours."""
        evaluator = self.evaluator
        return evaluator.evaluate(all_alike(evaluator.periods, evaluator.model, self.percent / 100))


@dataclass(frozen=True, eq=False, kw_only=True)
class BudgetCurve:
    """What a range of budgets buys."""

    levels: tuple[BudgetLevel, ...]
    """From the least up."""
    unmet: tuple[tuple[float, str], ...]
    """The per cent of each level for which no plan was found, and why."""
    cuts: tuple[Step, ...]
    """From the least harm for each hour saved to the most."""
    additions: tuple[Step, ...]
    """From the most gain for each hour spent to the least."""

    @property
    def missing_percents(self) -> list[float]:
        """The levels that have no plan only because the search was interrupted."""
        return [percent for percent, why in self.unmet if why == INTERRUPTED]

    def on(self, evaluator: Evaluator) -> BudgetCurve:
        """Score the same plans afresh, under an evaluator that has the whole range."""
        networks = {level.percent: level.plan.network for level in self.levels}
        return replace(self, levels=scored_levels(evaluator, networks))


def scored_levels(
    evaluator: Evaluator, networks: Mapping[float, Network]
) -> tuple[BudgetLevel, ...]:
    """Score each level's plan under that level's own budget, given by its per cent of today's."""
    assert isinstance(evaluator, DayEvaluator) and evaluator.today is not None
    rules = rules_by_level(evaluator.rules, evaluator.today)
    levels = []
    for percent, network in networks.items():
        own = evaluator.at_budget(rules[min(rules, key=lambda other: abs(other - percent))])
        levels.append(BudgetLevel(percent, own, own.evaluate_plan(network)))
    return tuple(levels)


def amount_used(name: str, scored: Evaluation) -> float:
    """Give what a whole day's plan takes of the `fleet`, or of one of the `ALLOWANCES`."""
    assert scored.operation is not None
    return scored.fleet if name == "fleet" else amount_of(name, scored.operation)


def rules_by_level(rules: Rules, today: Evaluation) -> dict[float, Rules]:
    """Split rules with a range into those of each level, by its per cent of today's."""
    [name] = rules.ranges
    amount_today = amount_used(name, today)
    if name == "fleet":
        ends = [100 * size / amount_today for size in as_range(name, rules.fleet)]
        sizes = {round(percent * amount_today / 100) for percent in levels_percent(*ends)}
        return {100 * size / amount_today: replace(rules, fleet=size) for size in sorted(sizes)}
    least, most = read_allowance(name, getattr(rules, name))
    if least.is_percent:
        ends = [least.figure, most.figure]
    else:
        ends = [100 * one.figure / amount_today for one in (least, most)]
    amounts = {percent: Amount(percent, is_percent=True) for percent in levels_percent(*ends)}
    amounts |= dict(zip(ends, (least, most), strict=True))
    levels: dict[float, dict[str, Any]] = {at: {name: one.as_rule()} for at, one in amounts.items()}
    return {percent: replace(rules, **own) for percent, own in levels.items()}
