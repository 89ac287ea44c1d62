"""Designing a day's routes: the usual search, in the period with the most service."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ...evaluation.day import OF_A_DAY, DayEvaluator
from ...problem.instance import Instance
from ...problem.naming import name_lines
from ...problem.network import OUTBOUND, Line, Network
from ...problem.rules import Rules
from ...timetabling.services import usual_headways

Wanted = dict[str, tuple[Line, Sequence[float | None]]]
"""By name: a line, and its headway in each period."""


def _share_to_spend(evaluator: DayEvaluator) -> float:
    """What the lines that a plan may change can have, over what they take today."""
    today, limits, model = evaluator.today, evaluator.limits, evaluator.model
    assert today is not None and today._operation is not None
    operation = today._operation
    own = [work for place, work in operation.work.items() if place >= 0 and not operation.lines[place].fixed]
    return min(
        1 + (most - used) / max(sum(parts), 1e-9)
        for most, used, parts in (
            (limits.budget.vehicle_hours, operation.vehicle_hours, (work.vehicle_hours for work in own)),
            (limits.budget.money, operation.cost, (work.cost(model) for work in own)),
            (limits.fleet[1] if limits.fleet else inf, today.fleet, (work.buses for work in own)),
        )
    )


def rules_for_routes(evaluator: DayEvaluator, design: Instance) -> Rules:
    """Headways are left free, since each period's are chosen afterwards."""
    rules, limits, names = evaluator.rules, evaluator.limits, {line.name for line in design.lines_today}
    assert design.today is not None
    absent = len(evaluator.instance.changeable_today) - len(design.changeable_today)
    return replace(
        rules,
        **OF_A_DAY,
        fleet=max(int(design.fleet(design.today, evaluator.model) * _share_to_spend(evaluator) + 1e-6), 1),
        lines=rules.lines and (max(limits.lines[0] - absent, 1), max(limits.lines[1] - absent, 1)),
        keep=tuple(name for name in rules.keep if name in names),
        headways_minutes="any",
        min_headway_minutes=rules.min_headway_minutes or min(rules.listed_headways, default=None),
        max_headway_minutes=rules.max_headway_minutes or max(rules.listed_headways, default=None),
    )


def _facing_as_today(instance: Instance, line: Line) -> Line:
    """So that direction 0 of a redrawn line is direction 0 of today's."""
    today, points = instance.tours_today.get(line.name), instance.positions_m
    if line.from_feed or today is None or today.is_loop or points is None or line.main_pattern.direction != OUTBOUND:
        return line
    if np.dot(*(points[way[-1]] - points[way[0]] for way in (line.route, today.out))) >= 0:
        return line
    turned = instance.line(line.name, line.patterns[-1].nodes, back=line.route, based_on=line.based_on)
    return replace(line, patterns=turned.patterns)


def spread_over_day(evaluator: DayEvaluator, design: Instance, plan: Network) -> Wanted:
    """Each line's headways change through the day as they do in the main period. Lines of other periods stay."""
    instance, periods = evaluator.instance, evaluator.periods
    before, today = {line.name: line for line in design.lines_today}, {line.name: line for line in instance.lines_today}
    wanted: Wanted = {name: (line, usual_headways(periods, name)) for name, line in today.items() if name not in before}
    lines = [replace(line, name="") if line.name in wanted else line for line in plan.changeable]
    for line in name_lines([*lines, *(line for line, _ in wanted.values())], instance.today)[: len(lines)]:
        usual = usual_headways(periods, line.name)
        now = before[line.name].headway_minutes if line.name in before else usual[periods.main] or 1.0
        if line.on_todays_streets:
            own = replace(today[line.name], timetabled=line.timetabled, bus_type=line.bus_type)
        else:
            own = _facing_as_today(instance, line)
        wanted[line.name] = own, [one and one * line.headway_minutes / now for one in usual]
    return wanted


def in_main_period(evaluator: DayEvaluator, design: Instance, start: Network) -> Network:
    """A day's network, for the search of routes to start from."""
    main, before = evaluator.periods.main, {line.name: line for line in design.lines_today}

    def during(line: Line) -> Line | None:
        service, own = line.services[main], before.get(line.name)
        if line.on_todays_streets and own and service:
            return replace(design.retimed(own), buses_per_hour=60 / service.headway_minutes) if service.ways else own
        if line.on_todays_streets or not (service or line.locked):
            return None
        return replace(line, services=(), buses_per_hour=60 / (service.headway_minutes if service else 60))

    return replace(start, lines=tuple(filter(None, map(during, start.lines))), interlined=False)
