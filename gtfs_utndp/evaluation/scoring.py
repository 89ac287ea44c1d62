"""`evaluate`, and the figures that mean the same for a window and for a whole day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..problem.instance import Instance
from ..problem.limits import Budget
from ..problem.market import SENSITIVITIES, appeal, base_odds, riders
from ..problem.model import Model, demand_under
from ..problem.network import Network
from ..problem.rules import ALLOWANCES, Rules
from .day import DayEvaluator
from .evaluator import Evaluator, bus_costs_of, score_trips
from .measures import Evaluation


def evaluator_for(
    instance: Instance, rules: Rules | None = None, model: Model | str | None = None
) -> Evaluator:
    """Make the evaluator that suits an instance: for a whole day, or for one window."""
    # It may be no instance at all, which the evaluator then explains.
    if getattr(instance, "day", None):
        return DayEvaluator(instance, rules, model)
    return Evaluator(instance, rules, model)


def evaluate(
    instance: Instance,
    network: Network | Evaluation | None = None,
    rules: Rules | None = None,
    *,
    model: Model | str | None = None,
) -> Evaluation:
    """Score a network on an instance.

    Args:
        instance: The nodes, links and demand.
        network: Timed by this instance's links, whichever instance it was made on. By default,
            today's.
        rules: Broken rules are listed in the result, and raise nothing. The number of lines, the
            budget and the list of headways are checked only if they are given.
        model: A model or its name. By default that of an `Evaluation`, else the instance's usual
            one.

    Returns:
        The network's measures.

    Raises:
        InputError: A line uses a node or link that the instance lacks, or there is no network to
            score.
    """
    if isinstance(network, Evaluation):
        model = model or network.model
        network = network.network
    return evaluate_given(evaluator_for(instance, rules, model), network)


def evaluate_given(evaluator: Evaluator, network: Network | None) -> Evaluation:
    """Score a network that no search made.

    Only those limits on size and cost that the user gave apply.
    """
    instance = evaluator.instance
    network = instance.today if network is None else instance.renumbered(network)
    if network is None:
        raise InputError(
            f"{instance.name} has no network today: name a line layer, a route set or a feed to "
            "score."
        )
    limits = replace(
        evaluator.limits,
        lines=evaluator.limits.lines if evaluator.rules.lines else (0, len(network.lines)),
        fleet=evaluator.limits.fleet if evaluator.rules.fleet else None,
        listed_headways=() if evaluator.limits.clock_face else evaluator.limits.listed_headways,
    )
    if not any(getattr(evaluator.rules, name) for name in ("fleet", *ALLOWANCES)):
        limits = replace(limits, budget=Budget(earlier_seconds=limits.budget.earlier_seconds))
    return evaluator.evaluate(network, limits)


def riders_gain_range(today: Evaluation, plan: Evaluation) -> tuple[float, float]:
    """Give the least and the most per cent gain in riders, over the usual sensitivities to cost."""
    sums = np.zeros((2, len(SENSITIVITIES)))
    for (share, before), (_, after) in zip(_parts(today), _parts(plan), strict=True):
        places = before.instance.places
        costs = (bus_costs_of(before), bus_costs_of(after))
        assert places is not None and places.market is not None
        for index, sensitivity in enumerate(SENSITIVITIES):
            appeals = [appeal(own, sensitivity, plan.model.unserved_minutes) for own in costs]
            odds = base_odds(places.market, places.trips_per_hour, appeals[0])
            sums[:, index] += [share * riders(places.market, odds * own).sum() for own in appeals]
    gains = 100 * (sums[1] / sums[0] - 1)
    return float(gains.min()), float(gains.max())


def _parts(scored: Evaluation) -> list[tuple[float, Evaluation]]:
    """List each period's share of the hours, with its evaluation. A window is one period."""
    if not (day := scored.instance.day):
        return [(1.0, scored)]
    return list(
        zip((day.counted_hours / day.counted_hours.sum()).tolist(), scored.periods, strict=True)
    )


def mean_over_trips(scored: Evaluation, by_period: Sequence[Floats]) -> Floats:
    """Average the periods' figures for each origin and destination, weighted by their trips."""
    if len(by_period) == 1:
        return by_period[0]
    weights = [
        share * demand_under(one.instance, one.model) + 1e-12 for share, one in _parts(scored)
    ]
    return np.asarray(np.average(by_period, axis=0, weights=weights))


def trip_costs(scored: Evaluation) -> tuple[Floats, Floats]:
    """Give, by origin and destination, each trip's cost, and 1 where it is unserved.

    Pairs with no trips are undefined.
    """
    by_period = [score_trips(one.instance, one.network, one.model) for _, one in _parts(scored)]
    costs = mean_over_trips(scored, [period.costs for period in by_period])
    return costs, mean_over_trips(scored, [period.unserved for period in by_period])
