"""Moves that change how often, and for how long, a line runs on its present streets."""

from __future__ import annotations

from dataclasses import replace

from ....problem.network import Service
from ....timetabling.services import nearest_headway
from ..candidate import Change
from ..lines import PlannedLine
from ..retiming import at_headway, stepped
from .neighbourhood import Neighbourhood, move


def at_other_headways(
    near: Neighbourhood, line: PlannedLine, periods: list[int], steps: int
) -> PlannedLine:
    """Lengthen or shorten some periods' headways by so many steps, where that is possible."""
    services = {
        number: stepped(line, number, steps, near.rng)
        for number in periods
        if line.services[number]
    }
    return line.with_services({number: service for number, service in services.items() if service})


def _some_steps(near: Neighbourhood) -> int:
    """Choose one step or, since it takes two to halve or double most headways, two."""
    return 1 if near.chance(0.55) else 2


@move("headways", odds=3)
def run_more_often(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Shorten the headway, in one period or all."""
    return {line.slot: at_other_headways(near, line, near.some_periods(line), -_some_steps(near))}


@move("headways", odds=3)
def run_less_often(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Lengthen the headway, in one period or all."""
    return {line.slot: at_other_headways(near, line, near.some_periods(line), _some_steps(near))}


@move("headways", odds=1)
def even_out(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Replace uneven trips by the nearest even headway."""
    return {line.slot: at_other_headways(near, line, near.some_periods(line), 0)}


@move("headways", odds=1)
def move_hours(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run a line more often in some periods, and less often in another."""
    periods = near.some_periods(line)
    if not (others := [number for number in line.running if number not in periods]):
        return None
    fuller = at_other_headways(near, line, periods, -_some_steps(near))
    return {line.slot: at_other_headways(near, fuller, [near.pick(others)], _some_steps(near))}


@move("headways", odds=0.7)
def lengthen_span(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Start earlier or end later.

    The line runs on to the edge of a period, or through one in which it does not yet run.
    """
    number = near.pick(range(len(line.services)))
    neighbours = (other for other in line.running_on_day_of(number) if abs(other - number) <= 1)
    beside = [one for other in neighbours if (one := line.services[other])]
    if not beside:
        return None
    service = line.services[number]
    longest = max(one.headway_minutes for one in ([service] if service else beside))
    headway = nearest_headway(longest, line.route.problem.headways)
    if service is None:
        return {
            line.slot: line.with_services({number: at_headway(line, number, headway, near.rng)})
        }
    even = service if service.is_even else stepped(line, number, 0, near.rng)
    assert even is not None
    start, end = near.problem.day.periods[number].window
    if near.chance(0.5):
        ways = tuple(way._replace(start=min(way.start, start)) for way in even.directions)
    else:
        ways = tuple(way._replace(end=max(way.end, end)) for way in even.directions)
    if ways == even.directions:
        return None
    return {line.slot: line.with_services({number: Service(even.headway_minutes, ways)})}


@move("headways", odds=0.4)
def shorten_span(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Stop running in a line's first or last period, where today's span allows that."""
    today = near.problem.services_today.get(line.route.line.name)
    running = line.running_on_day_of(near.pick(line.running))
    ends = [number for number in (running[0], running[-1]) if not (today and today[number])]
    if near.problem.limits.budget.earlier_seconds:
        ends.append(running[-1])
    if ends and len(running) > 1:
        return {line.slot: line.with_services({near.pick(ends): None})}
    return None


@move("headways", odds=1)
def change_bus_type(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run a line with another size of bus, perhaps at another headway."""
    if not near.problem.model.bus_types:
        return None
    resized = replace(line, bus_type=near.pick(near.problem.model.bus_types).name)
    steps = near.pick([-1, 0, 1])
    return {line.slot: at_other_headways(near, resized, line.running, steps) if steps else resized}
