"""Moves that change one end of a line."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ....arrays import Floats
from ....problem.round_trips import Nodes
from ..candidate import Change
from ..lines import PlannedLine
from ..paths import Section
from .neighbourhood import Neighbourhood, move


def _at_either_end(
    near: Neighbourhood, line: PlannedLine, edit: Callable[[Section], Section | None]
) -> Change | None:
    """Apply an edit of a section's far end to one end of a line."""
    if (section := near.editable_section(line)) is None:
        return None
    is_flipped = near.chance(0.5)
    edited = edit(section.flipped_if(is_flipped))
    if edited is None:
        return None
    edited = near.paths.closed(edited)
    return near.redrawing(line, edited.flipped_if(is_flipped))


def _some_head(near: Neighbourhood, section: Section) -> Section | None:
    """Cut a section back to a terminal, most often one near its end."""
    if not (places := near.turning_places(section.out)):
        return None
    wanted = len(section.out) - 1 - near.rng.exponential(near.params.usual_stretch_nodes)
    return near.paths.cut(section, min(places, key=lambda place: abs(place - wanted)))[0]


def _perhaps_trimmed(near: Neighbourhood, section: Section) -> Section:
    """Keep a section whole, or trim a few nodes so that it can head for another end."""
    place = len(section.out) - 1 - int(near.rng.exponential(near.params.usual_stretch_nodes))
    return section if near.chance(0.5) else near.paths.cut(section, max(place, 1))[0]


def some_terminal_ahead(
    near: Neighbourhood, node: int, heading_m: Floats, usual_metres: float
) -> int:
    """Choose a terminal ahead of a node, favouring those that are near and busy."""
    terminals = near.problem.terminals
    offsets_m = near.paths.positions_m[terminals] - near.paths.positions_m[node]
    nearness = np.exp(-np.hypot(*offsets_m.T) / (1 + usual_metres)) * (offsets_m @ heading_m > 0)
    odds = np.cumsum(near.problem.terminal_appeal * nearness + 1e-300)
    return int(terminals[np.searchsorted(odds, near.rng.random() * odds[-1])])


@move("routes", odds=2)
def trim(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """End a line sooner."""
    return _at_either_end(near, line, lambda section: _some_head(near, section))


def _cycle_and_some_headway(near: Neighbourhood, line: PlannedLine) -> tuple[float, float]:
    """Give the minutes of a line's cycle, and of its headway in one of its periods."""
    service = line.services[near.pick(line.running)]
    assert service is not None
    return line.route.line.evened().cycle_minutes(near.problem.model), service.headway_minutes


@move("routes", odds=0.5)
def trim_to_fit_cycle(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Trim a line just enough for its cycle to need one bus fewer at its headway."""
    problem = near.problem
    cycle_minutes, headway_minutes = _cycle_and_some_headway(near, line)
    excess_minutes = cycle_minutes % headway_minutes

    def fitted(section: Section) -> Section | None:
        for place in near.turning_places(section.out):
            tail = near.paths.cut(section, place)[1]
            hops = [hop for way in tail for hop in pairwise(way)]
            if sum(problem.instance.link_minutes.get(hop, 0.0) for hop in hops) >= excess_minutes:
                return near.paths.cut(section, place)[0]
        return None

    return _at_either_end(near, line, fitted)


@move("routes", odds=1)
def use_standing_time(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Take a line on to a terminal that its buses can reach in the time that they now stand."""
    cycle_minutes, headway_minutes = _cycle_and_some_headway(near, line)
    spare_minutes = -cycle_minutes % headway_minutes
    terminals = near.problem.terminals
    quickest = near.problem.instance.quickest_one_way_minutes

    def extended(section: Section) -> Section | None:
        end = section.out[-1]
        minutes = quickest[end, terminals] + quickest[terminals, end]
        in_reach = set(terminals[minutes <= spare_minutes].tolist()) - line.route.nodes
        if not in_reach:
            return None
        terminal = near.pick(sorted(in_reach))
        return near.paths.join(section, Section((terminal,), (terminal,)))

    return _at_either_end(near, line, extended)


@move("routes", odds=3)
def extend_to_terminal(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Take a line on to a terminal nearby, or through a node that must be served."""
    missed = near.problem.limits.required.difference(
        *(one.route.nodes for one in near.candidate.running_lines)
    )

    def extended(section: Section) -> Section:
        section = _perhaps_trimmed(near, section)
        if missed:
            node = near.pick(sorted(missed))
            section = near.paths.join(section, Section((node,), (node,)))
            if node in near.problem.limits.terminals or not section.out:
                return section
        heading_m = near.paths.heading_m(section.out, len(section.out) - 1)
        usual_metres = near.rng.exponential(near.params.usual_extension_metres)
        terminal = some_terminal_ahead(near, section.out[-1], heading_m, usual_metres)
        return near.paths.join(section, Section((terminal,), (terminal,)))

    return _at_either_end(near, line, extended)


def section_onward(
    near: Neighbourhood, other: PlannedLine, way: Nodes, place: int
) -> Section | None:
    """Take the part of another line that leads on from a node, in about the same direction."""
    if (section := near.section(other)) is None:
        return None
    if not near.paths.facing_like(section, way[place], near.paths.heading_m(way, place)):
        section = section.flipped()
    tail = near.paths.cut(section, near.paths.nearest_place(section.out, way[place]))[1]
    return tail if len(tail.out) > 1 else None


@move("routes", odds=2)
def extend_along_line(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Take a line on along the streets of another that it meets at or near its end."""

    def extended(section: Section) -> Section | None:
        section = _perhaps_trimmed(near, section)
        if not (others := near.others_at(section.out[-1], line)):
            return None
        if (
            tail := section_onward(near, near.pick(others), section.out, len(section.out) - 1)
        ) is None:
            return None
        wanted = 1 + near.rng.exponential(2 * near.params.usual_stretch_nodes)
        possible_ends = [*near.turning_places(tail.out), len(tail.out) - 1]
        place = min(possible_ends, key=lambda end: abs(end - wanted))
        return near.paths.join(section, near.paths.cut(tail, place)[0])

    return _at_either_end(near, line, extended)
