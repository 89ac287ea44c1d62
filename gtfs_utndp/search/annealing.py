"""The hot loop: move, check, score, accept or take back.

Faults never rise. Unserved trips and overload beyond their limits are priced instead, at weights that the
caller adapts, so that the search can cross a limit and come back.
"""

from __future__ import annotations

from math import inf, log, sqrt

from ..arrays import Floats, Ints
from ..assignment.interface import Workspace, load, score, settle
from ..assignment.table import UNSERVED, Table, missing_buses, overload_minutes
from ..bundle import Bundle
from ..compiled import helper, kernel
from .chance import uniform, weighted
from .faults import buses_to_carry, count_faults, count_parts, has_twin
from .graph import Graph
from .layout import BUSES, CYCLE, ONE_WAY, Draft, Layout, is_open, line_worth, write_frequencies, write_line
from .moves import MOVE_BUSES, OPEN, Mover, balance, change_routes, follow_loads, move_buses
from .reshape import copy_nodes

# A candidate's standing, and the rows of `Chain.standing`.
FAULTS, EXTRA_UNSERVED, MISSING_BUSES, COST, ROUTE_MINUTES = range(5)
CANDIDATE, CURRENT, BEST, WEIGHTS = range(4)
NO_FLEET_LIMIT = 1 << 60
SLIGHT_BUSES = 0.1


class Goal(Bundle):
    fleet: int
    price: float
    """Passenger-minutes that one route minute is worth."""
    shares_buses: bool
    """Buses are searched. If not, they follow the loads, and matter only under a fleet limit."""
    connected: bool
    max_unserved: float
    max_overload: float
    bus_capacity: float
    trips_per_node: float


class Chain(Bundle):
    current: Ints
    best: Ints
    standing: Floats
    marks: Ints
    halt: Ints
    """Another thread sets this to end the run."""


@helper
def _value(goal: Goal, chain: Chain, standing: Floats) -> float:
    weights = chain.standing[WEIGHTS]
    value = standing[COST] + goal.price * standing[ROUTE_MINUTES]
    value += weights[EXTRA_UNSERVED] * standing[EXTRA_UNSERVED]
    missing = standing[MISSING_BUSES]
    # Concave, or a slight overload would cost next to nothing, and the search would settle on one.
    return float(value + weights[MISSING_BUSES] * (missing + sqrt(missing * SLIGHT_BUSES)))


@helper
def _measure(
    work: Workspace, table: Table, layout: Layout, draft: Draft, goal: Goal, chain: Chain, allowed: float
) -> bool:
    """Fill in the candidate's standing, cheap parts first. Give up once its value passes `allowed`."""
    standing = chain.standing[CANDIDATE]
    standing[ROUTE_MINUTES] = standing[EXTRA_UNSERVED] = standing[MISSING_BUSES] = 0.0
    for slot in range(len(draft.genes)):
        standing[ROUTE_MINUTES] += draft.figures[slot, ONE_WAY]
    standing[COST] = score(work, table, allowed - goal.price * standing[ROUTE_MINUTES])
    standing[EXTRA_UNSERVED] = max(0.0, table.totals[UNSERVED] - goal.max_unserved)
    if _value(goal, chain, standing) > allowed:
        return False
    if goal.connected:
        standing[EXTRA_UNSERVED] += goal.trips_per_node * max(0, count_parts(draft, table, chain.marks) - 1)
    if goal.shares_buses or goal.fleet < NO_FLEET_LIMIT:
        load(work, table)
    if goal.shares_buses:
        overload = overload_minutes(table, goal.bus_capacity)
        if overload > goal.max_overload:
            # Priced by its own size, overload would gather on short hops, where it is no cheaper to cure.
            excess_share = 1 - goal.max_overload / overload
            standing[MISSING_BUSES] = excess_share * missing_buses(table, goal.bus_capacity)
    elif goal.fleet < NO_FLEET_LIMIT:
        missing = -goal.fleet
        for slot in range(len(draft.genes)):
            missing += buses_to_carry(layout, draft, table, slot, goal.bus_capacity)
        standing[MISSING_BUSES] = max(0, missing)
    return _value(goal, chain, standing) <= allowed


@helper
def _copy_genes(source: Ints, target: Ints) -> None:
    for slot in range(len(source)):
        copy_nodes(source[slot], target[slot], source.shape[1])


@helper
def _beats_best(goal: Goal, chain: Chain) -> bool:
    """The rules come first, then the objective."""
    now, best = chain.standing[CURRENT], chain.standing[BEST]
    for measure in range(COST):
        if now[measure] != best[measure]:
            return bool(now[measure] < best[measure])
    return bool(now[COST] - best[COST] < goal.price * (best[ROUTE_MINUTES] - now[ROUTE_MINUTES]))


@helper
def _accept(table: Table, layout: Layout, draft: Draft, goal: Goal, chain: Chain, worth: Floats) -> None:
    _copy_genes(draft.genes, chain.current)
    for measure in range(chain.standing.shape[1]):
        chain.standing[CURRENT, measure] = chain.standing[CANDIDATE, measure]
    for slot in range(len(draft.genes)):
        worth[slot] = line_worth(layout, draft, table, slot)
    if _beats_best(goal, chain):
        _copy_genes(draft.genes, chain.best)
        for measure in range(chain.standing.shape[1]):
            chain.standing[BEST, measure] = chain.standing[CURRENT, measure]


@kernel
def begin(work: Workspace, table: Table, layout: Layout, draft: Draft, goal: Goal, chain: Chain, worth: Floats) -> None:
    """Score the draft, whose lines are in the table, and make it both current and best."""
    write_frequencies(layout, draft, table)
    faults = count_faults(layout, draft, goal.fleet if goal.shares_buses else NO_FLEET_LIMIT)
    chain.standing[CANDIDATE, FAULTS], chain.standing[BEST, FAULTS] = faults, inf
    settle(work, table, _measure(work, table, layout, draft, goal, chain, inf))
    _accept(table, layout, draft, goal, chain, worth)


@helper
def _fund(table: Table, layout: Layout, draft: Draft, goal: Goal, mover: Mover, kind: int) -> bool:
    """Settle the buses after a move. False if the move then changes nothing."""
    if kind == OPEN:
        draft.genes[mover.edited[0], BUSES] = int(uniform(mover.dice) * goal.fleet / len(draft.genes))
    balance(layout, mover, draft, goal.fleet)
    if kind == MOVE_BUSES or (is_open(draft.genes, mover.edited[0]) and uniform(mover.dice) < 0.12):
        if not move_buses(layout, mover, draft) and kind == MOVE_BUSES:
            return False
        balance(layout, mover, draft, goal.fleet)
    write_frequencies(layout, draft, table)
    return True


@kernel
def anneal(
    work: Workspace,
    table: Table,
    graph: Graph,
    layout: Layout,
    draft: Draft,
    goal: Goal,
    chain: Chain,
    mover: Mover,
    temperature: float,
    candidates: int,
) -> int:
    """Try up to `candidates` at one temperature, and return how many were scored.

    Before and after, the draft and the table hold the current network.
    """
    genes, scored = draft.genes, 0
    # Where the rules leave no move, the loop must still end.
    for _ in range(30 * candidates):
        if scored == candidates or chain.halt[0]:
            break
        mover.edited.fill(-1)
        kind = weighted(mover.dice, mover.odds)
        viable = written = kind == MOVE_BUSES or change_routes(graph, layout, mover, genes, kind)
        # A line that gets longer keeps its buses, or else its frequency and so its capacity.
        keeps_frequency = uniform(mover.dice) < 0.5
        for slot in mover.edited:
            if written and slot >= 0:
                cycle = draft.figures[slot, CYCLE]
                write_line(graph, layout, draft, table, slot)
                if keeps_frequency and cycle > 0:
                    genes[slot, BUSES] = genes[slot, BUSES] * draft.figures[slot, CYCLE] / cycle + uniform(mover.dice)
                viable = viable and not has_twin(layout, genes, slot, chain.marks)
        if viable and goal.shares_buses:
            viable = _fund(table, layout, draft, goal, mover, kind)
        if viable:
            faults = count_faults(layout, draft, goal.fleet if goal.shares_buses else NO_FLEET_LIMIT)
            chain.standing[CANDIDATE, FAULTS] = faults
            viable = faults <= chain.standing[CURRENT, FAULTS]
        if viable:
            allowed = _value(goal, chain, chain.standing[CURRENT]) - temperature * log(1.0 - uniform(mover.dice))
            if chain.standing[CANDIDATE, FAULTS] < chain.standing[CURRENT, FAULTS]:
                allowed = inf
            for attempt in range(2):
                viable = _measure(work, table, layout, draft, goal, chain, allowed)
                settle(work, table, viable)
                # A route change upsets the loads, so it gets a second try with buses that follow them.
                overloaded = goal.shares_buses and chain.standing[CANDIDATE, MISSING_BUSES] > 0
                if viable or attempt or kind == MOVE_BUSES or not overloaded:
                    break
                if not follow_loads(layout, mover, draft, table, goal.bus_capacity):
                    break
                write_frequencies(layout, draft, table)
            scored += 1
        if viable:
            _accept(table, layout, draft, goal, chain, mover.worth)
            continue
        for slot in mover.edited:
            if slot >= 0:
                copy_nodes(chain.current[slot], genes[slot], genes.shape[1])
                if written:
                    write_line(graph, layout, draft, table, slot)
        for slot in range(len(genes)):
            genes[slot, BUSES] = chain.current[slot, BUSES]
    return scored
