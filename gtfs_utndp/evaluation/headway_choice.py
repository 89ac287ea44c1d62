"""A headway for a line that was drawn without one."""

from __future__ import annotations

from dataclasses import replace

from ..problem.limits import CLOCK_FACE_MINUTES
from ..problem.network import Network
from ..timetabling.services import nearest_headway, through_the_day
from .day import DayEvaluator
from .evaluator import Evaluator

FIRST_HEADWAY_MINUTES, MORE_BUSES_SHARE = 20.0, 0.05
# For each passenger-minute beyond capacity.
OVERLOAD_MINUTES = 20.0


def choose_headways(evaluator: Evaluator, network: Network) -> Network:
    """The round headway at which the line's last bus does as much for passengers as one more would on today's lines.

    In a whole day that is the headway of the busiest period.
    """
    shortest, longest = evaluator.limits.headway_minutes
    allowed = [one for one in evaluator.limits.listed_headways or CLOCK_FACE_MINUTES if shortest <= one <= longest]
    allowed = sorted(allowed) or [longest]
    blank = [line for line in network.lines if line.buses_per_hour is None]
    given = [line for line in network.lines if line.buses_per_hour is not None]
    if isinstance(evaluator, DayEvaluator):
        periods, main = evaluator.periods, evaluator.periods.main
        whole = replace(network, lines=tuple(through_the_day(periods, line) for line in given))
        given, blank = list(periods.network_during(whole, main).lines), [periods.timed(line, main) for line in blank]
        evaluator = evaluator.by_period[main]
    model, first = evaluator.model, allowed.index(nearest_headway(FIRST_HEADWAY_MINUTES, allowed))

    def at(steps: list[int]) -> Network:
        own = (replace(line, buses_per_hour=60 / allowed[step]) for line, step in zip(blank, steps, strict=True))
        return replace(network, lines=(*given, *own))

    def hours(candidate: Network) -> float:
        return sum(line.vehicle_hours(model) * model.bus_type(line.bus_type).cost for line in candidate.lines)

    steps = [first] * len(blank)
    usual = evaluator.instance.today if evaluator.instance.changeable_today else None
    usual = usual or at(steps)
    fuller = usual.at([(one.buses_per_hour or 0) * (1 + MORE_BUSES_SHARE * (not one.fixed)) for one in usual.lines])
    saved = evaluator._measure(usual).passenger_cost - evaluator._measure(fuller).passenger_cost
    price = saved / max(hours(fuller) - hours(usual), 1e-9)

    def cost(candidate: list[int]) -> float:
        scored = evaluator._measure(at(candidate))
        return scored.passenger_cost + OVERLOAD_MINUTES * scored.overload + price * hours(scored.network)

    best = cost(steps)
    for place in range(len(blank)):
        for way in (1, -1):
            while 0 <= steps[place] + way < len(allowed):
                trial = [*steps[:place], steps[place] + way, *steps[place + 1 :]]
                if (found := cost(trial)) >= best:
                    break
                best, steps = found, trial
            if steps[place] != first:
                break
    chosen = {line.name: 60 / allowed[step] for line, step in zip(blank, steps, strict=True)}
    return network.at([line.buses_per_hour or chosen[line.name] for line in network.lines])
