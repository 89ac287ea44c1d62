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
from ..problem.rules import Rules
from .day import DayEvaluator
from .evaluator import Evaluator, bus_costs_of, score_trips
from .measures import Evaluation


def evaluator_for(instance: Instance, rules: Rules | None = None, model: Model | str | None = None) -> Evaluator:
    return (DayEvaluator if getattr(instance, "day", None) else Evaluator)(instance, rules, model)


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
        network: Timed by this instance's links, whichever instance it was made on. By default, today's.
        rules: Broken rules are listed in the result, and raise nothing. The number of lines, the budget and the
            list of headways are checked only if they are given.
        model: A model or its name. By default that of an `Evaluation`, else the instance's usual one.

    Returns:
        The network's measures.

    Raises:
        InputError: A line uses a node or link that the instance lacks, or there is no network to score.
    """
    if isinstance(network, Evaluation):
        model, network = model or network.model, network.network
    return evaluate_given(evaluator_for(instance, rules, model), network)


def evaluate_given(evaluator: Evaluator, network: Network | None) -> Evaluation:
    instance = evaluator.instance
    if (network := instance.today if network is None else instance.renumbered(network)) is None:
        raise InputError(f"{instance.name} has no network today: name a line layer, a route set or a feed to score.")
    limits = replace(
        evaluator.limits,
        lines=evaluator.limits.lines if evaluator.rules.lines else (0, len(network.lines)),
        fleet=evaluator.limits.fleet if evaluator.rules.fleet else None,
        listed_headways=() if evaluator.limits.clock_face else evaluator.limits.listed_headways,
    )
    if not (evaluator.rules.fleet or evaluator.rules.hours or evaluator.rules.budget):
        limits = replace(limits, budget=Budget(earlier_seconds=limits.budget.earlier_seconds))
    return evaluator.evaluate(network, limits)


def riders_gain_range(today: Evaluation, plan: Evaluation) -> tuple[float, float]:
    """Per cent, at the least and the most of the usual sensitivities."""
    sums = np.zeros((2, len(SENSITIVITIES)))
    for (share, before), (_, after) in zip(_parts(today), _parts(plan), strict=True):
        places, costs = before._instance.places, (bus_costs_of(before), bus_costs_of(after))
        assert places is not None and places.market is not None
        for place, sensitivity in enumerate(SENSITIVITIES):
            drawn = [appeal(own, sensitivity, plan.model.unserved_minutes) for own in costs]
            odds = base_odds(places.market, places.trips_per_hour, drawn[0])
            sums[:, place] += [share * riders(places.market, odds * own).sum() for own in drawn]
    gains = 100 * (sums[1] / sums[0] - 1)
    return float(gains.min()), float(gains.max())


def _parts(scored: Evaluation) -> list[tuple[float, Evaluation]]:
    """Each period, after its share of the hours."""
    if not (day := scored._instance.day):
        return [(1.0, scored)]
    return list(zip((day.hours / day.hours.sum()).tolist(), scored._periods, strict=True))


def mean_over_trips(scored: Evaluation, by_period: Sequence[Floats]) -> Floats:
    """By origin and destination."""
    if len(by_period) == 1:
        return by_period[0]
    weights = [share * demand_under(one._instance, one.model) + 1e-12 for share, one in _parts(scored)]
    return np.asarray(np.average(by_period, axis=0, weights=weights))


def trip_costs(scored: Evaluation) -> tuple[Floats, Floats]:
    """By origin and destination: a trip's cost, and 1 where it is unserved. Valid where there are trips."""
    found = [score_trips(one._instance, one.network, one.model) for _, one in _parts(scored)]
    return mean_over_trips(scored, [own[1] for own in found]), mean_over_trips(scored, [own[2] for own in found])


def score_with_line_as_today(scored: Evaluation, today: Evaluation, name: str) -> tuple[float, Floats]:
    """The passenger cost and the trips' costs, with one line's change undone."""
    cost, costs = 0.0, []
    for (share, one), (_, before) in zip(_parts(scored), _parts(today), strict=True):
        lines = [line for line in one.network.lines if line.name != name]
        lines += [line for line in before.network.lines if line.name == name]
        own = score_trips(one._instance, replace(one.network, lines=tuple(lines)), one.model)
        cost += share * own[0]
        costs.append(own[1])
    return cost, mean_over_trips(scored, costs)


def costs_with_more_buses(scored: Evaluation, more_share: float) -> Floats:
    """The trips' costs, if every line that a plan may change ran more often."""
    costs = []
    for _, one in _parts(scored):
        fuller = one.network.at(
            [(line.buses_per_hour or 0) * (1 + more_share * (not line.fixed)) for line in one.network.lines]
        )
        costs.append(score_trips(one._instance, fuller, one.model)[1])
    return mean_over_trips(scored, costs)
