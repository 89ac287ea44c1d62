"""Moves that change only when the trips leave."""

from __future__ import annotations

from itertools import pairwise
from math import ceil

import numpy as np

from ....arrays import Floats
from ....problem.network import Service
from ..candidate import Change
from ..lines import PlannedLine
from ..retiming import cycle_seconds, shifted
from ..sampling import ON_TIME_MINUTES
from .neighbourhood import Neighbourhood, move

SHORTEST_CORRIDOR_NODES = 3


def _some_shift_seconds(near: Neighbourhood, line: PlannedLine, number: int) -> int:
    service = line.services[number]
    assert service is not None
    # Shifts of 1 to 2 minutes are as likely as those of 2 to 4, or of 8 to 16.
    minutes = max(cycle_seconds(service) / 60, 2) ** near.rng.random()
    return 60 * int(minutes) * near.pick([-1, 1])


def _some_slack_seconds(near: Neighbourhood) -> int:
    """Choose the time to spare in a connection, which covers most of a bus's lateness."""
    return 60 * ceil(near.rng.uniform(ON_TIME_MINUTES / 2, ON_TIME_MINUTES))


def _shift_to(wanted_seconds: float, passing_seconds: Floats) -> int:
    """Give the shift, in seconds and to the minute, that takes the nearest bus to a wanted time."""
    nearest = passing_seconds[np.abs(passing_seconds - wanted_seconds).argmin()]
    return 60 * round(float(wanted_seconds - nearest) / 60)


def _shifting(line: PlannedLine, periods: list[int], seconds: dict[int, int]) -> PlannedLine:
    return line.with_services(
        {number: shifted(line, number, seconds) for number in periods if line.services[number]}
    )


@move("times", odds=3)
def shift_direction(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Move the trips of one direction by the same time."""
    periods = near.some_periods(line)
    number = near.pick(periods)
    direction = near.pick(line.route.maker.directions(number))
    return {
        line.slot: _shifting(line, periods, {direction: _some_shift_seconds(near, line, number)})
    }


@move("times", odds=3)
def shift_line(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Move the trips of every direction by the same time, which keeps the buses' layovers."""
    periods = near.some_periods(line)
    seconds = _some_shift_seconds(near, line, near.pick(periods))
    return {
        line.slot: _shifting(
            line, periods, {pattern.direction: seconds for pattern in line.route.line.patterns}
        )
    }


@move("times", odds=2)
def shorten_layover(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Have buses start back as soon as they have had their recovery time, which may save a bus."""
    periods = near.some_periods(line)
    trips = line.trips
    rows = np.flatnonzero(trips.period == near.pick(periods))
    if len(set(trips.direction[rows].tolist())) < 2:
        return None
    arriving = near.pick(rows.tolist())
    ready = trips.start[arriving] + trips.seconds[arriving] + line.recovery_seconds[arriving]
    returning = rows[trips.direction[rows] != trips.direction[arriving]]
    leaving = returning[np.abs(trips.start[returning] - ready).argmin()]
    seconds = 60 * ceil((ready - trips.start[leaving]) / 60)
    moved, sign = near.pick([(leaving, 1), (arriving, -1)])
    return {line.slot: _shifting(line, periods, {int(trips.direction[moved]): sign * seconds})}


@move("times", odds=0.7)
def shift_together(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Move a line all day with the lines that share its buses, or with those at a pulse."""
    problem = near.problem
    if (pulses := sorted(problem.pulse_nodes & line.route.nodes)) and near.chance(0.5):
        others = near.others_at(near.pick(pulses), line)
    else:
        interlined = problem.interlined.get(line.route.line.name, ())
        others = [one for one in near.candidate.running_lines if one.route.line.name in interlined]
    if not (others := [other for other in others if near.may_retime(other)]):
        return None
    number = near.pick(line.running)
    seconds = _some_shift_seconds(near, line, number)
    periods = list(problem.day.same_day(number))
    return {
        one.slot: _shifting(one, periods, dict.fromkeys(one.route.line.directions, seconds))
        for one in (line, *others)
    }


@move("times", odds=0.5)
def restore_times(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run today's own trips again."""
    if not line.route.line.on_todays_streets:
        return None
    today = near.problem.services_today[line.route.line.name]
    number = near.pick(range(len(today)))
    periods = near.problem.day.same_day(number) if near.chance(0.4) else [number]
    return {line.slot: line.with_services({number: today[number] for number in periods})}


def _meeting_shifts(
    line: PlannedLine, number: int, node: int, seconds: float, slack_seconds: int
) -> dict[int, int]:
    """By direction: the shift that has a line arrive at a node before a time, or leave it after."""
    shifts = {}
    for pattern in line.route.maker.timed(number).patterns:
        if node in pattern.nodes and len(
            passing := line.passing_seconds(number, pattern.direction, node)
        ):
            is_arriving = 2 * pattern.nodes.index(node) >= len(pattern.nodes)
            wanted = seconds - slack_seconds / 2 if is_arriving else seconds + slack_seconds / 2
            shifts[pattern.direction] = _shift_to(wanted, passing)
    return shifts


@move("times", odds=2)
def time_connection(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Time one direction to meet another line at a shared node.

    It arrives just before the other leaves, or leaves just after the other arrives.
    """
    periods = near.some_periods(line)
    number = near.pick(periods)
    pattern = near.pick(line.route.maker.timed(number).patterns)
    if not pattern.nodes:
        return None
    node = near.pick(pattern.nodes[:1] + pattern.nodes[-1:] if near.chance(0.5) else pattern.nodes)
    if not (others := near.others_at(node, line)):
        return None
    theirs = near.pick(others).passing_seconds(number, None, node)
    ours = line.passing_seconds(number, pattern.direction, node)
    if not (len(theirs) and len(ours)):
        return None
    arrives_first = node == pattern.nodes[-1] or (node != pattern.nodes[0] and near.chance(0.5))
    slack_seconds = _some_slack_seconds(near)
    wanted = near.pick(theirs.tolist()) + (-slack_seconds if arrives_first else slack_seconds)
    seconds = _shift_to(wanted, ours)
    directions = [pattern.direction] if near.chance(0.6) else line.route.maker.directions(number)
    return {line.slot: _shifting(line, periods, dict.fromkeys(directions, seconds))}


@move("times", odds=0.7)
def pulse(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Bring several lines to one of this line's terminals together, and send them off together."""
    periods = near.some_periods(line)
    number = near.pick(periods)
    route = line.route.line.route
    hub = near.pick([route[0], route[-1]])
    others = [
        other
        for other in near.others_at(hub, line)
        if near.may_retime(other) and other.services[number]
    ]
    if not others or not len(passing := line.passing_seconds(number, None, hub)):
        return None
    seconds = near.pick(passing.tolist())
    slack_seconds = _some_slack_seconds(near)
    count = near.rng.geometric(0.5)
    lines = [line, *(others[place] for place in near.rng.permutation(len(others))[:count])]
    return {
        one.slot: _shifting(one, periods, _meeting_shifts(one, number, hub, seconds, slack_seconds))
        for one in lines
    }


def between_others(line: PlannedLine, other: PlannedLine, number: int) -> Service | None:
    """Shift a line to run midway between another's buses, in each direction that they share."""
    shifts = {}
    for pattern in line.route.maker.timed(number).patterns:
        hops = set(pairwise(pattern.nodes))
        for theirs in other.route.line.patterns:
            shared = [hop[0] for hop in pairwise(theirs.nodes) if hop in hops]
            if len(shared) < SHORTEST_CORRIDOR_NODES - 1:
                continue
            node = shared[len(shared) // 2]
            ours = line.passing_seconds(number, pattern.direction, node)
            passing = other.passing_seconds(number, theirs.direction, node)
            if len(ours) and len(passing) > 1:
                middle = passing[len(passing) // 2 - 1 :][:2].mean()
                shifts[pattern.direction] = _shift_to(middle, ours)
    return shifted(line, number, shifts) if shifts else None


@move("times", odds=1)
def interleave(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run a line midway between the buses of another that shares a corridor with it."""
    if not (others := near.others_at(near.pick(line.route.line.route), line)):
        return None
    other = near.pick(others)
    services = {number: between_others(line, other, number) for number in near.some_periods(line)}
    return {
        line.slot: line.with_services(
            {number: service for number, service in services.items() if service}
        )
    }
