"""How buses follow a move.

The fleet is shared out again, so that each candidate spends it and no more.
"""

from __future__ import annotations

from ...._jit.decorators import helper, inline
from ....arrays import Ints
from ....problem.network import WHOLE_TOLERANCE
from ....riders.assignment.pattern_table import PatternTable
from ..encoded.encoding import (
    BUS_COST,
    BUS_TYPE,
    BUSES,
    CYCLE,
    FREQUENCY,
    OWNED,
    SHARED_HOURS,
    SIZE,
    TIMETABLED,
    Encoding,
    WorkingSolution,
    buses_for,
    frequency_for,
    has_own_buses,
)
from ..encoded.fleet import bus_cost, count_buses
from ..encoded.hard_violations import buses_to_carry
from ..encoded.rng import below, few, uniform
from .state import MoveState, note_edited

# Short of this share of the fleet, no way of sharing it out will do.
LARGEST_SHORTAGE_SHARE = 0.05


@inline
def _buses_unused(encoding: Encoding, working: WorkingSolution, slot: int) -> float:
    """Give how many buses of a line's type are owned and not in use."""
    kind = working.genes[slot, BUS_TYPE]
    return float(encoding.bus_types[kind, OWNED] - working.buses_of_type[kind])


@helper
def _trim(encoding: Encoding, working: WorkingSolution, slot: int) -> None:
    """Take away the buses that are too few to reach the next listed headway."""
    if len(encoding.listed_frequencies):
        frequency = frequency_for(
            encoding, working.genes[slot, BUSES], working.figures[slot, CYCLE]
        )
        working.genes[slot, BUSES] = buses_for(working, slot, frequency)


@helper
def _buses_for_next_headway(encoding: Encoding, working: WorkingSolution, slot: int) -> int:
    """Give the buses that a line needs for the next shorter listed headway."""
    wanted = buses = working.genes[slot, BUSES]
    for listed in encoding.listed_frequencies:
        if buses_for(working, slot, listed) > buses:
            wanted = buses_for(working, slot, listed)
    return int(wanted)


@helper
def _pick_line(encoding: Encoding, mover: MoveState, working: WorkingSolution, gains: bool) -> int:
    """Choose a line to gain a bus, or to spare one.

    Of a few that can, it is the one where that is best for passengers.
    """
    slots = len(working.genes)
    chosen = -1
    best = 0.0
    for _ in range(few(mover.rng, 1 + slots // 3)):
        first = below(mover.rng, slots)
        for step in range(slots):
            slot = (first + step) % slots
            if not (has_own_buses(working.genes, slot) and mover.in_district[slot]):
                continue
            buses = working.genes[slot, BUSES]
            most = buses_for(working, slot, encoding.max_frequency)
            least = buses_for(working, slot, encoding.min_frequency)
            if gains:
                is_able = buses < most and _buses_unused(encoding, working, slot) >= 1
                merit = mover.marginal_minutes[slot] / (buses + 1)
            else:
                is_able = buses > least
                merit = -mover.marginal_minutes[slot] / max(buses - 1, 0.5)
            if is_able:
                if chosen < 0 or merit > best:
                    chosen = slot
                    best = merit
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
            genes[slot, BUSES] = max(
                buses_for(working, slot, encoding.min_frequency), min(genes[slot, BUSES], most)
            )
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
        cost = bus_cost(encoding, genes, slot)
        buses = genes[slot, BUSES]
        step = 1 + int(abs(spare) / cost) // 4
        if spare < 0:
            genes[slot, BUSES] = max(buses - step, buses_for(working, slot, encoding.min_frequency))
            _trim(encoding, working, slot)
            may_give = not encoding.shares_terminals
            continue
        step = min(step, buses_for(working, slot, encoding.max_frequency) - buses)
        if len(encoding.listed_frequencies):
            step = _buses_for_next_headway(encoding, working, slot) - buses
        if step < 1 or step * cost > spare + WHOLE_TOLERANCE:
            break
        genes[slot, BUSES] += int(min(float(step), _buses_unused(encoding, working, slot)))
    return 0.0


@helper
def move_buses(encoding: Encoding, mover: MoveState, working: WorkingSolution) -> bool:
    """Move buses between two lines, one of them the edited line if there is one."""
    donor = _pick_line(encoding, mover, working, False)
    taker = _pick_line(encoding, mover, working, True)
    if mover.edited[0] >= 0 and not working.genes[mover.edited[0], TIMETABLED]:
        donor, taker = (
            (donor, mover.edited[0]) if uniform(mover.rng) < 0.5 else (mover.edited[0], taker)
        )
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
    """Give the edited line, or any, another type of bus.

    The line keeps its cost, its capacity or its frequency.
    """
    genes = working.genes
    types = encoding.bus_types
    slot = mover.edited[0] if mover.edited[0] >= 0 else below(mover.rng, len(genes))
    if not (has_own_buses(genes, slot) and mover.in_district[slot]):
        return False
    old = genes[slot, BUS_TYPE]
    kept = below(mover.rng, 3)
    new = (old + 1 + below(mover.rng, len(types) - 1)) % len(types)
    ratio = types[old, kept] / types[new, kept] if kept in (SIZE, BUS_COST) else 1.0
    genes[slot, BUS_TYPE] = new
    # The random fraction rounds up or down without bias.
    genes[slot, BUSES] = genes[slot, BUSES] * ratio + uniform(mover.rng)
    return True


@helper
def follow_loads(
    encoding: Encoding,
    mover: MoveState,
    working: WorkingSolution,
    table: PatternTable,
    bus_capacity: float,
) -> bool:
    """Move buses to overloaded lines, from those with most to spare. Say whether any moved."""
    genes = working.genes
    spare = mover.spare_buses
    moved = False
    margin = 0.0
    for slot in range(len(genes)):
        needed = min(
            buses_to_carry(encoding, working, table, slot, bus_capacity),
            buses_for(working, slot, encoding.max_frequency),
        )
        if genes[slot, TIMETABLED] or not mover.in_district[slot]:
            spare[slot] = 0
        else:
            spare[slot] = genes[slot, BUSES] - needed
        margin += spare[slot] + LARGEST_SHORTAGE_SHARE * genes[slot, BUSES]
    while margin >= 0:
        donor = taker = below(mover.rng, len(genes))
        for slot in range(len(genes)):
            taker = slot if spare[slot] < spare[taker] else taker
        donor = donor if genes[donor, BUS_TYPE] == genes[taker, BUS_TYPE] else taker
        for slot in range(len(genes)):
            if spare[slot] > spare[donor] and genes[slot, BUS_TYPE] == genes[taker, BUS_TYPE]:
                donor = slot
        buses = min(spare[donor], -spare[taker])
        if buses <= 0:
            return moved
        genes[donor, BUSES] -= buses
        spare[donor] -= buses
        genes[taker, BUSES] += buses
        spare[taker] += buses
        moved = True
    return False


@helper
def give_own_buses(encoding: Encoding, rng: Ints, genes: Ints, slot: int) -> None:
    """Take a line out of today's timetable, with about the buses that it had there."""
    hours = encoding.today_figures[slot, CYCLE] * encoding.today_figures[slot, FREQUENCY] / 60
    genes[slot, TIMETABLED] = 0
    genes[slot, BUSES] = hours + uniform(rng)


@helper
def retime_one(encoding: Encoding, mover: MoveState, genes: Ints, gains: bool) -> bool:
    """Free a line that keeps its timetable to gain buses, or to spare them.

    Say whether there was one.
    """
    if mover.edited[1] >= 0:
        return False
    slots = len(encoding.today_genes)
    chosen = -1
    best = 0.0
    for _ in range(2 * few(mover.rng, 1 + slots // 3)):
        slot = below(mover.rng, slots)
        merit = (
            mover.marginal_minutes[slot]
            / encoding.today_figures[slot, SHARED_HOURS]
            * (1 if gains else -1)
        )
        free = genes[slot, TIMETABLED] and mover.in_district[slot] and slot != mover.edited[0]
        if free and (chosen < 0 or merit > best):
            chosen = slot
            best = merit
    if chosen >= 0:
        give_own_buses(encoding, mover.rng, genes, chosen)
        note_edited(mover, chosen)
    return chosen >= 0
