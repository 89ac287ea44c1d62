"""Moves that recombine two lines, or make two of one."""

from __future__ import annotations

from ..candidate import Change
from ..lines import PlannedLine
from .headways import at_other_headways
from .neighbourhood import Neighbourhood, move


def _partner_at(near: Neighbourhood, line: PlannedLine, node: int) -> PlannedLine | None:
    """Choose another line at a node, whose streets may change too."""
    others = [other for other in near.others_at(node, line) if near.editable_section(other)]
    return near.pick(others) if others else None


@move("routes", odds=2)
def swap_tails(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Have two lines exchange what lies beyond a shared node.

    This is Buba and Lee's identical-point mutation.
    """
    if (section := near.editable_section(line)) is None:
        return None
    is_flipped = near.chance(0.5)
    section = section.flipped_if(is_flipped)
    place = near.pick(range(len(section.out)))
    other = _partner_at(near, line, section.out[place])
    if other is None or (theirs := near.section(other)) is None:
        return None
    other_is_flipped = not near.paths.facing_like(
        theirs, section.out[place], near.paths.heading_m(section.out, place)
    )
    theirs = theirs.flipped_if(other_is_flipped)
    head, tail = near.paths.cut(section, place)
    other_head, other_tail = near.paths.cut(
        theirs, near.paths.nearest_place(theirs.out, section.out[place])
    )
    if head.out == other_head.out or tail.out == other_tail.out:
        return None
    first = near.redrawn(
        line, near.paths.closed(near.paths.join(head, other_tail)).flipped_if(is_flipped)
    )
    if first is None:
        return None
    second = near.redrawn(
        other, near.paths.closed(near.paths.join(other_head, tail)).flipped_if(other_is_flipped)
    )
    return {line.slot: first, other.slot: second} if second else None


@move("routes", odds=1)
def through_route(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Join a line to another that ends where it does, so that riders need not change there."""
    if (section := near.editable_section(line)) is None:
        return None
    is_flipped = near.chance(0.5)
    section = section.flipped_if(is_flipped)
    other = _partner_at(near, line, section.out[-1])
    if other is None or (theirs := near.section(other)) is None:
        return None
    theirs = theirs.flipped_if(
        2 * near.paths.nearest_place(theirs.out, section.out[-1]) >= len(theirs.out)
    )
    tail = near.paths.cut(theirs, near.paths.nearest_place(theirs.out, section.out[-1]))[1]
    joined = near.redrawn(line, near.paths.join(section, tail).flipped_if(is_flipped))
    return {line.slot: joined, other.slot: None} if joined else None


@move("routes", odds=1)
def merge(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Drop a line, and run the one that shares most of its streets more often."""
    others = [
        other
        for other in near.others_at(near.pick(line.route.line.route), line)
        if near.may_retime(other)
    ]
    if not (others and near.may_redraw(line)):
        return None
    other = max(others, key=lambda other: len(other.route.nodes & line.route.nodes))
    return {
        line.slot: None,
        other.slot: at_other_headways(near, other, line.running, near.pick([-1, -2])),
    }


@move("routes", odds=0.5)
def split(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Cut a line in two at a terminal, so that each part can have the headway that it needs."""
    section = near.editable_section(line)
    slot = near.free_slot()
    if section is None or slot is None:
        return None
    if not (places := near.turning_places(section.out)):
        return None
    head, tail = near.paths.cut(section, near.pick(places))
    parts = [near.paths.closed(head), near.paths.closed(tail.flipped()).flipped()]
    shorter, longer = sorted(parts, key=lambda part: len(part.out))
    steps = near.pick([-1, 1])
    kept = near.redrawn(line, longer, steps=near.pick([0, steps]))
    added = None
    if kept:
        added = near.redrawn(line, shorter, slot=slot, steps=near.pick([-steps, -2 * steps]))
    return {line.slot: kept, slot: added} if added else None
