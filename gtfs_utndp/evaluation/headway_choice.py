"""A headway for a line that was drawn without one."""

from __future__ import annotations

from dataclasses import replace

from ..problem.limits import CLOCK_FACE_MINUTES
from ..problem.network import Network
from ..timetabling.services import nearest_headway, through_the_day
from .day import DayEvaluator
from .evaluator import Evaluator

FIRST_HEADWAY_MINUTES = 20.0
MORE_BUSES_SHARE = 0.05
# For each passenger-minute beyond capacity.
OVERLOAD_MINUTES = 20.0


def choose_headways(evaluator: Evaluator, network: Network) -> Network:
    """Give each line that has no frequency a round headway.

    It is the one at which the line's last bus does as much for passengers as one more would on
    today's lines. In a whole day, it is the headway of the busiest period.
    """
    shortest, longest = evaluator.limits.headway_minutes
    allowed = [
        one
        for one in evaluator.limits.listed_headways or CLOCK_FACE_MINUTES
        if shortest <= one <= longest
    ]
    allowed = sorted(allowed) or [longest]
    blank = [line for line in network.lines if line.buses_per_hour is None]
    given = [line for line in network.lines if line.buses_per_hour is not None]
    if isinstance(evaluator, DayEvaluator):
        periods = evaluator.periods
        main = evaluator.periods.main
        lines = tuple(through_the_day(periods, line, evaluator.model) for line in given)
        whole = replace(network, lines=lines)
        given = list(periods.network_during(whole, main).lines)
        blank = [periods.timed(line, main) for line in blank]
        evaluator = evaluator.by_period[main]
    model = evaluator.model
    first = allowed.index(nearest_headway(FIRST_HEADWAY_MINUTES, allowed))

    def at(steps: list[int]) -> Network:
        own = (
            replace(line, buses_per_hour=60 / allowed[step])
            for line, step in zip(blank, steps, strict=True)
        )
        return replace(network, lines=(*given, *own))

    def hours(candidate: Network) -> float:
        return sum(
            line.vehicle_hours(model) * model.bus_type(line.bus_type).cost
            for line in candidate.lines
        )

    steps = [first] * len(blank)
    usual = evaluator.instance.today if evaluator.instance.changeable_today else None
    usual = usual or at(steps)
    fuller = usual.with_more_buses(MORE_BUSES_SHARE)
    saved = evaluator.measure(usual).passenger_cost - evaluator.measure(fuller).passenger_cost
    minutes_per_bus_hour = saved / max(hours(fuller) - hours(usual), 1e-9)

    def cost(candidate: list[int]) -> float:
        scored = evaluator.measure(at(candidate))
        return (
            scored.passenger_cost
            + OVERLOAD_MINUTES * scored.overload
            + minutes_per_bus_hour * hours(scored.network)
        )

    best = cost(steps)
    for index in range(len(blank)):
        for direction in (1, -1):
            while 0 <= steps[index] + direction < len(allowed):
                trial = [*steps[:index], steps[index] + direction, *steps[index + 1 :]]
                if (found := cost(trial)) >= best:
                    break
                best = found
                steps = trial
            if steps[index] != first:
                break
    chosen = {line.name: 60 / allowed[step] for line, step in zip(blank, steps, strict=True)}
    return network.at([line.buses_per_hour or chosen[line.name] for line in network.lines])
