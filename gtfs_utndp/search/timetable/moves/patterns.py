"""Moves that change the middle of a line, or the patterns that it runs."""

from __future__ import annotations

from ..candidate import Change
from ..lines import PlannedLine
from ..paths import Section
from .ends import section_onward
from .headways import at_other_headways
from .neighbourhood import Neighbourhood, move
from .times import between_others


def _is_loop(line: PlannedLine) -> bool:
    return bool(line.route.round_trip and line.route.round_trip.is_loop)


def _rerouting(
    near: Neighbourhood, line: PlannedLine, head: Section, rest: Section
) -> Change | None:
    return near.redrawing(line, near.paths.join(head, rest), as_loop=_is_loop(line))


@move("routes", odds=3)
def straighten(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Replace a stretch by the quickest path, which may go through a node beside it."""
    if (section := near.editable_section(line)) is None or len(section.out) < 3:
        return None
    first = near.pick(range(len(section.out) - 2))
    last = min(
        first + 2 + int(near.rng.exponential(near.params.usual_stretch_nodes)), len(section.out) - 1
    )
    head = near.paths.cut(section, first)[0]
    if near.chance(0.25) and (beside := near.paths.onward[section.out[(first + last) // 2]]):
        node = near.pick(beside)
        head = near.paths.join(head, Section((node,), (node,)))
    return _rerouting(near, line, head, near.paths.cut(section, last)[1])


@move("routes", odds=1.5)
def borrow_path(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Take another line's path between two nodes that both serve."""
    if (section := near.editable_section(line)) is None:
        return None
    first = near.pick(range(len(section.out) - 1))
    if not (others := near.others_at(section.out[first], line)):
        return None
    if (theirs := section_onward(near, near.pick(others), section.out, first)) is None:
        return None
    ahead = section.out[first + 1 :]
    places = range(2, len(theirs.out))
    rejoining = [
        place
        for place in places
        if theirs.out[place] in ahead and theirs.out[place - 1] not in ahead
    ]
    if not rejoining:
        return None
    place = near.pick(rejoining)
    head = near.paths.join(near.paths.cut(section, first)[0], near.paths.cut(theirs, place)[0])
    return _rerouting(
        near, line, head, near.paths.cut(section, first + 1 + ahead.index(theirs.out[place]))[1]
    )


@move("routes", odds=0.4)
def drop_branches(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run every trip on the line's main pattern."""
    if (section := near.editable_section(line)) is None or len(line.route.line.patterns) <= 2:
        return None
    return near.redrawing(line, section, as_loop=_is_loop(line))


@move("routes", odds=0.5)
def open_loop(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Turn a one-way loop into a line that runs both ways along one of its sides.

    The other way is the quickest path. Without roads, that is along the streets of other lines.
    """
    if (section := near.editable_section(line)) is None or not _is_loop(line):
        return None
    circuit = section.out + section.back[1:]
    if not (places := near.turning_places(circuit)):
        return None
    place = near.pick(places)
    side = circuit[: place + 1] if near.chance(0.5) else circuit[place:]
    opened = Section(side, near.paths.through((side[-1], side[0])))
    return near.redrawing(line, opened.flipped_if(side[0] != circuit[0]))


@move("routes", odds=0.4)
def serve_deadhead(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run a line both ways in the periods in which its buses now go back empty."""
    is_one_way = any(len(line.route.maker.directions(number)) == 1 for number in line.running)
    if (section := near.editable_section(line)) is None or _is_loop(line) or not is_one_way:
        return None
    both_ways = near.redrawn(line, section)
    return {line.slot: both_ways} if both_ways else None


@move("routes", odds=1)
def add_short_turn(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Add a line along part of this one, midway between its buses.

    The full line may then run less often.
    """
    section = near.section(line)
    slot = near.free_slot()
    if section is None or slot is None:
        return None
    is_flipped = near.chance(0.5)
    section = section.flipped_if(is_flipped)
    if not (places := near.turning_places(section.out)):
        return None
    part = near.paths.closed(near.paths.cut(section, near.pick(places))[0])
    full = line if near.chance(0.5) else at_other_headways(near, line, line.running, 2)
    if (short := near.redrawn(full, part.flipped_if(is_flipped), slot=slot)) is None:
        return None
    services = {
        number: between_others(short, full, number) or short.services[number]
        for number in short.running
    }
    return {line.slot: full, slot: short.with_services(services)}
