"""How buses follow a move."""

from __future__ import annotations

from ..._jit.decorators import helper
from ...arrays import Ints
from ...assignment.pattern_table import PatternTable
from ..encoding import (
    BUSES,
    CYCLE,
    FREQUENCY,
    SHARED_HOURS,
    TIMETABLED,
    Encoding,
    WorkingSolution,
    buses_for,
    has_own_buses,
    shared_buses,
)
from ..hard_violations import buses_to_carry
from ..rng import below, few, uniform
from .state import MoveState

# Short of this share of the fleet, no way of sharing it out will do.
HOPELESS_SHORTAGE = 0.05


@helper
def _pick_line(encoding: Encoding, mover: MoveState, working: WorkingSolution, gains: bool) -> int:
    """A line that can gain a bus, or spare one; of a few drawn, the one where that helps passengers most."""
    slots, chosen, best = len(working.genes), -1, 0.0
    for _ in range(few(mover.rng, 1 + slots // 3)):
        first = below(mover.rng, slots)
        for step in range(slots):
            slot = (first + step) % slots
            if not (has_own_buses(working.genes, slot) and mover.in_district[slot]):
                continue
            buses = working.genes[slot, BUSES]
            most, least = (
                buses_for(working, slot, encoding.max_frequency),
                buses_for(working, slot, encoding.min_frequency),
            )
            if buses < most if gains else buses > least:
                merit = mover.worth[slot] / (buses + 1) if gains else -mover.worth[slot] / max(buses - 1, 0.5)
                if chosen < 0 or merit > best:
                    chosen, best = slot, merit
                break
    return chosen


@helper
def balance(encoding: Encoding, mover: MoveState, working: WorkingSolution, fleet: int) -> int:
    """Give each line buses within its headway limits, and bring the total to the fleet. Return what is left over."""
    genes, spare = working.genes, fleet - shared_buses(encoding, working.genes)
    for slot in range(len(genes)):
        most, least = buses_for(working, slot, encoding.max_frequency), buses_for(working, slot, encoding.min_frequency)
        genes[slot, BUSES] = max(least, min(genes[slot, BUSES], most)) if has_own_buses(genes, slot) else 0
        spare -= genes[slot, BUSES]
    while spare:
        slot = _pick_line(encoding, mover, working, spare > 0)
        if slot < 0:
            break
        bound = buses_for(working, slot, encoding.max_frequency if spare > 0 else encoding.min_frequency)
        step = min(abs(bound - genes[slot, BUSES]), 1 + abs(spare) // 4) * (1 if spare > 0 else -1)
        genes[slot, BUSES] += step
        spare -= step
    return spare


@helper
def move_buses(encoding: Encoding, mover: MoveState, working: WorkingSolution) -> bool:
    """Move buses between two lines, one of them the edited line if there is one."""
    donor, taker = _pick_line(encoding, mover, working, False), _pick_line(encoding, mover, working, True)
    if mover.edited[0] >= 0 and not working.genes[mover.edited[0], TIMETABLED]:
        donor, taker = (donor, mover.edited[0]) if uniform(mover.rng) < 0.5 else (mover.edited[0], taker)
    if donor < 0 or taker < 0 or donor == taker:
        return False
    spare = working.genes[donor, BUSES] - buses_for(working, donor, encoding.min_frequency)
    # A listed headway may be several buses away from the next.
    reach = spare if len(encoding.listed_frequencies) else spare // 4
    buses = min(few(mover.rng, max(reach, 1)), spare)
    working.genes[donor, BUSES] -= buses
    working.genes[taker, BUSES] += buses
    return bool(buses > 0)


@helper
def follow_loads(
    encoding: Encoding, mover: MoveState, working: WorkingSolution, table: PatternTable, bus_capacity: float
) -> bool:
    """Move buses to overloaded lines, from those with most to spare. Say whether any moved."""
    genes, spare, moved = working.genes, mover.spare_buses, False
    margin = 0.0
    for slot in range(len(genes)):
        needed = min(
            buses_to_carry(encoding, working, table, slot, bus_capacity),
            buses_for(working, slot, encoding.max_frequency),
        )
        spare[slot] = 0 if genes[slot, TIMETABLED] or not mover.in_district[slot] else genes[slot, BUSES] - needed
        margin += spare[slot] + HOPELESS_SHORTAGE * genes[slot, BUSES]
    while margin >= 0:
        donor = taker = below(mover.rng, len(genes))
        for slot in range(len(genes)):
            donor = slot if spare[slot] > spare[donor] else donor
            taker = slot if spare[slot] < spare[taker] else taker
        buses = min(spare[donor], -spare[taker])
        if buses <= 0:
            return moved
        genes[donor, BUSES], spare[donor] = genes[donor, BUSES] - buses, spare[donor] - buses
        genes[taker, BUSES], spare[taker] = genes[taker, BUSES] + buses, spare[taker] + buses
        moved = True
    return False


@helper
def give_own_buses(encoding: Encoding, rng: Ints, genes: Ints, slot: int) -> None:
    """Take a line out of today's timetable, with about the buses that it had there."""
    hours = encoding.today_figures[slot, CYCLE] * encoding.today_figures[slot, FREQUENCY] / 60
    genes[slot, TIMETABLED], genes[slot, BUSES] = 0, hours + uniform(rng)


@helper
def retime_one(encoding: Encoding, mover: MoveState, genes: Ints, gains: bool) -> bool:
    """Free a line that keeps its timetable to gain buses, or to spare them. Say whether there was one."""
    slots, chosen, best = len(encoding.today_genes), -1, 0.0
    for _ in range(2 * few(mover.rng, 1 + slots // 3) if mover.edited[1] < 0 else 0):
        slot = below(mover.rng, slots)
        merit = mover.worth[slot] / encoding.today_figures[slot, SHARED_HOURS] * (1 if gains else -1)
        free = genes[slot, TIMETABLED] and mover.in_district[slot] and slot != mover.edited[0]
        if free and (chosen < 0 or merit > best):
            chosen, best = slot, merit
    if chosen >= 0:
        give_own_buses(encoding, mover.rng, genes, chosen)
        mover.edited[int(mover.edited[0] >= 0)] = chosen
    return chosen >= 0
