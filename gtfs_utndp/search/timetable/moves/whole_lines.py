"""Moves that drop a line, draw a new one, or bring one of today's back."""

from __future__ import annotations

from math import ceil

from ....timetabling.services import nearest_headway
from ..candidate import Change
from ..lines import FAULTS, PlannedLine
from ..paths import Section
from .ends import some_terminal_ahead
from .neighbourhood import Neighbourhood, move


@move("routes", odds=0.7)
def drop(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Stop running a line."""
    return {line.slot: None} if near.may_redraw(line) else None


@move("routes", odds=0.3)
def drop_day(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Stop running a line on one of its types of day."""
    running = line.running_on_day_of(near.pick(line.running))
    if running == line.running or not near.may_redraw(line):
        return None
    return {line.slot: line.with_services(dict.fromkeys(running))}


@move("routes", odds=1)
def draw(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Add a line between two terminals, near this one, and with about its length and headways."""
    if (slot := near.free_slot()) is None:
        return None
    node = near.pick(line.route.line.route)
    heading_m = near.rng.normal(size=2)
    half_metres = 1000 * float(line.trips.km.mean()) / 2
    start = some_terminal_ahead(near, node, -heading_m, half_metres)
    end = some_terminal_ahead(near, node, heading_m, half_metres)
    nodes = (start, node, end) if near.chance(0.5) else (start, end)
    route = near.route(
        slot, Section(near.paths.through(nodes), near.paths.through(nodes[::-1])), line
    )
    if route is None:
        return None
    allowed = near.problem.headways
    out, back = route.line.patterns
    leaving_minute = int(near.rng.integers(60))
    turning_minutes = ceil(out.run_minutes + near.problem.model.layover_after(out.run_minutes))
    phases = {
        out.direction: 60 * leaving_minute,
        back.direction: 60 * (leaving_minute + turning_minutes),
    }
    services = tuple(
        one and route.layout.service(at, nearest_headway(one.headway_minutes, allowed), phases)
        for at, one in enumerate(line.services)
    )
    return {slot: PlannedLine(route, route.layout.laid_out(services), line.bus_type)}


@move("routes", odds=1)
def restore(near: Neighbourhood, line: PlannedLine) -> Change | None:
    """Run one of today's lines, which has been changed or dropped, as it runs today.

    It prefers a line that now breaks a rule, or one whose stops have been left far from a bus.
    """
    slots = [slot for slot in sorted(near.slots) if _is_restorable(near, slot)]
    if line.slot in slots and line.amounts[FAULTS]:
        slots = [line.slot]
    elif near.candidate.stranded_stops and "max-stop-distance" in near.problem.limits.protections:
        stranded = near.candidate.stranded()
        helpful = {today.slot for today in near.today.running_lines if today.serves_any(stranded)}
        slots = [slot for slot in slots if slot in helpful] or slots
    if not slots:
        return None
    slot = near.pick(slots)
    return {slot: near.today.lines[slot]}


def _is_restorable(near: Neighbourhood, slot: int) -> bool:
    today = near.today.lines[slot]
    now = near.candidate.lines[slot]
    if today is None or today.is_fixed or today.route.line.name in near.problem.limits.locked:
        return False
    return now is None or now.is_changed
