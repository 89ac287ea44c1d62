"""How buses follow a move."""

from __future__ import annotations

from ..._jit.decorators import helper, inline
from ...arrays import Ints
from ...assignment.pattern_table import PatternTable
from ...problem.network import WHOLE_TOLERANCE
from ..encoding import (
    BUS_TYPE,
    BUSES,
    CYCLE,
    FREQUENCY,
    OWNED,
    PRICE,
    SHARED_HOURS,
    SIZE,
    TIMETABLED,
    Encoding,
    WorkingSolution,
    buses_for,
    frequency_for,
    has_own_buses,
)
from ..fleet import bus_price, count_buses
from ..hard_violations import buses_to_carry
from ..rng import below, few, uniform
from .state import MoveState

# Short of this share of the fleet, no way of sharing it out will do.
HOPELESS_SHORTAGE = 0.05


@inline
def _buses_unused(encoding: Encoding, working: WorkingSolution, slot: int) -> float:
    """Of the line's type."""
    kind = working.genes[slot, BUS_TYPE]
    return float(encoding.bus_types[kind, OWNED] - working.buses_of_type[kind])


@helper
def _trim(encoding: Encoding, working: WorkingSolution, slot: int) -> None:
    """Take away the buses that are too few to reach the next listed headway."""
    if len(encoding.listed_frequencies):
        frequency = frequency_for(encoding, working.genes[slot, BUSES], working.figures[slot, CYCLE])
        working.genes[slot, BUSES] = buses_for(working, slot, frequency)


@helper
def _buses_for_next_headway(encoding: Encoding, working: WorkingSolution, slot: int) -> int:
    wanted = buses = working.genes[slot, BUSES]
    for listed in encoding.listed_frequencies:
        if buses_for(working, slot, listed) > buses:
            wanted = buses_for(working, slot, listed)
    return int(wanted)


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
            if (buses < most and _buses_unused(encoding, working, slot) >= 1) if gains else buses > least:
                merit = mover.worth[slot] / (buses + 1) if gains else -mover.worth[slot] / max(buses - 1, 0.5)
                if chosen < 0 or merit > best:
                    chosen, best = slot, merit
                break
    return chosen


@helper
def balance(encoding: Encoding, mover: MoveState, working: WorkingSolution, fleet: int) -> float:
    """Give each line buses within its headway limits, and bring their cost to the fleet.

    Return what is left over because no line can take it, or spare it.
    """
    genes = working.genes
    for slot in range(len(genes)):
        if has_own_buses(genes, slot):
            most = buses_for(working, slot, encoding.max_frequency)
            genes[slot, BUSES] = max(buses_for(working, slot, encoding.min_frequency), min(genes[slot, BUSES], most))
            _trim(encoding, working, slot)
        else:
            genes[slot, BUSES] = 0
    # A line that gains may leave its pool, so that it must give the bus back. That ends the giving.
    may_give = True
    while True:
        spare = fleet - count_buses(encoding, working)
        if spare > -WHOLE_TOLERANCE and (spare < WHOLE_TOLERANCE or not may_give):
            break
        slot = _pick_line(encoding, mover, working, spare > 0)
        if slot < 0:
            return spare
        price, buses = bus_price(encoding, genes, slot), genes[slot, BUSES]
        step = 1 + int(abs(spare) / price) // 4
        if spare < 0:
            genes[slot, BUSES] = max(buses - step, buses_for(working, slot, encoding.min_frequency))
            _trim(encoding, working, slot)
            may_give = not encoding.shares_terminals
            continue
        step = min(step, buses_for(working, slot, encoding.max_frequency) - buses)
        if len(encoding.listed_frequencies):
            step = _buses_for_next_headway(encoding, working, slot) - buses
        if step < 1 or step * price > spare + WHOLE_TOLERANCE:
            break
        genes[slot, BUSES] += int(min(float(step), _buses_unused(encoding, working, slot)))
    return 0.0


@helper
def move_buses(encoding: Encoding, mover: MoveState, working: WorkingSolution) -> bool:
    """Move buses between two lines, one of them the edited line if there is one."""
    donor, taker = _pick_line(encoding, mover, working, False), _pick_line(encoding, mover, working, True)
    if mover.edited[0] >= 0 and not working.genes[mover.edited[0], TIMETABLED]:
        donor, taker = (donor, mover.edited[0]) if uniform(mover.rng) < 0.5 else (mover.edited[0], taker)
    if donor < 0 or taker < 0 or donor == taker:
        return False
    spare = working.genes[donor, BUSES] - buses_for(working, donor, encoding.min_frequency)
    given = taken = min(few(mover.rng, max(spare // 4, 1)), spare)
    if len(encoding.listed_frequencies):
        taken = _buses_for_next_headway(encoding, working, taker) - working.genes[taker, BUSES]
        given = min(taken, spare)
    working.genes[donor, BUSES] -= given
    working.genes[taker, BUSES] += taken
    return bool(taken > 0)


@helper
def change_bus_type(encoding: Encoding, mover: MoveState, working: WorkingSolution) -> bool:
    """Give the edited line, or any, another type: at the same cost, the same capacity or the same frequency."""
    genes, types = working.genes, encoding.bus_types
    slot = mover.edited[0] if mover.edited[0] >= 0 else below(mover.rng, len(genes))
    if not (has_own_buses(genes, slot) and mover.in_district[slot]):
        return False
    old, kept = genes[slot, BUS_TYPE], below(mover.rng, 3)
    new = (old + 1 + below(mover.rng, len(types) - 1)) % len(types)
    ratio = types[old, kept] / types[new, kept] if kept in (SIZE, PRICE) else 1.0
    genes[slot, BUS_TYPE], genes[slot, BUSES] = new, genes[slot, BUSES] * ratio + uniform(mover.rng)
    return True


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
            taker = slot if spare[slot] < spare[taker] else taker
        donor = donor if genes[donor, BUS_TYPE] == genes[taker, BUS_TYPE] else taker
        for slot in range(len(genes)):
            donor = slot if spare[slot] > spare[donor] and genes[slot, BUS_TYPE] == genes[taker, BUS_TYPE] else donor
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
