"""From a day's service to a timetable within its budget, in which no period loses."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...evaluation.day import DayEvaluator
from ...evaluation.measures import Evaluation
from ...problem.day import Meeting, Routed
from ...problem.network import Line, Network, Service
from ...timetabling.minutes import Allowance, choose_minutes

# Choices of minutes for one service, while it is over its budget.
MOST_PASSES = 4
FIRST_SWEEPS, LATER_SWEEPS = 10, 4
logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Timetabled:
    """A plan with its minutes, and what a sample of trips makes of it."""

    scored: Evaluation
    routed: Routed

    @property
    def gain_percent(self) -> float:
        return float(np.average(self.routed.gain_percent, weights=self.routed.minutes_today))

    def rank(self, *, may_lose: bool) -> tuple[float, ...]:
        """Lower is better. A gain within the sample's error may be a loss at other doors."""
        gains, errors = self.routed.gain_percent, self.routed.error_percent
        losses = (False, False) if may_lose else ((gains < 0).any(), (gains <= errors).any())
        return len(self.scored.violations), sum(self.scored._conceded.values()), *map(float, losses), -self.gain_percent


def timetabled(evaluator: DayEvaluator, network: Network) -> Timetabled:
    scored = evaluator.evaluate_plan(network)
    assert scored._operation is not None
    return Timetabled(scored, evaluator.periods.day.route(scored.network, scored._operation.line_runs))


def _allowance(evaluator: DayEvaluator, scored: Evaluation) -> Allowance:
    limits, model, operation = evaluator.limits, evaluator.model, scored._operation
    assert operation is not None
    budget, spare_buses = limits.budget, limits.fleet[1] - scored.fleet if limits.fleet else inf
    shares = (budget.vehicle_hours / operation.vehicle_hours, budget.running_hours / operation.running_hours)
    spare_share = min(*shares, budget.money / operation.cost) - 1
    if budget.money < inf and model.cost_per_bus:
        spare_buses = min(spare_buses, 0)
    for kind in model.bus_types:
        spare_buses = min(spare_buses, inf if kind.owned is None else kind.owned - operation.buses[kind.name])
    by_period = np.array(
        [sum(count * model.bus_type(name).cost for name, count in own.items()) for own in operation.buses_by_period]
    )
    return Allowance(
        buses_by_period=spare_buses + by_period.max() - by_period,
        on_road=budget.on_road - max(operation.on_road_by_period),
        vehicle_hours=spare_share * operation.vehicle_hours - 0.02,
    )


def with_minutes_of(network: Network, earlier: Network) -> Network:
    """Wherever a line has the headway that it had."""
    before = {line.name: line.services for line in earlier.lines}

    def kept(service: Service | None, old: Service | None) -> Service | None:
        if not (service and old and service.headway_minutes == old.headway_minutes):
            return service
        phases = {way.direction: way.phase for way in old.ways}
        return service._replace(ways=tuple(way._replace(phase=phases.get(way.direction)) for way in service.ways))

    def moved(line: Line) -> Line:
        return replace(line, services=tuple(map(kept, line.services, before.get(line.name, line.services))))

    return replace(network, lines=tuple(map(moved, network.lines)))


def with_chosen_minutes(
    evaluator: DayEvaluator,
    network: Network,
    rng: np.random.Generator,
    *,
    is_first: bool = True,
    in_haste: bool = False,
) -> Timetabled:
    """Riders follow the connections that a timetable gives them, so minutes are chosen and riders routed in turn."""
    now, meetings, may_lose = (
        timetabled(evaluator, network),
        list[Meeting](),
        not (evaluator.today and evaluator.today.feasible),
    )
    best = now
    for done in range(MOST_PASSES if any(one and one.ways for line in network.lines for one in line.services) else 0):
        if done and (best.scored.feasible or in_haste):
            break
        scored, sweeps = now.scored, FIRST_SWEEPS if is_first and not (done or in_haste) else LATER_SWEEPS
        assert scored._operation is not None
        meetings += now.routed.meetings
        allowance = _allowance(evaluator, scored)
        now = timetabled(
            evaluator,
            choose_minutes(evaluator.periods, scored.network, scored._operation, meetings, allowance, sweeps, rng),
        )
        best = min(best, now, key=lambda one: one.rank(may_lose=may_lose))
        logger.info(
            "Chose minutes: the periods gain %s%%. %s",
            now.routed.gain_percent.round(2),
            " ".join(now.scored.violations),
        )
    return best
