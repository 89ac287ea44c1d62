"""The hot loop: move, check, score, accept or take back.

Hard violations never rise. The rules in `penalties` are priced instead, at weights that the
caller adapts, so that the search can cross a limit and come back.
"""

from __future__ import annotations

from math import inf, log

from ..._jit.bundle import Bundle
from ..._jit.decorators import helper, kernel
from ...arrays import Floats, Ints
from ...assignment.interface import Workspace, load, score, settle
from ...assignment.pattern_table import PatternTable
from ..encoding import (
    AS_TODAY,
    BUSES,
    CYCLE,
    ONE_WAY,
    TIMETABLED,
    Encoding,
    WorkingSolution,
    count_changes,
    is_open,
    line_worth,
    write_frequencies,
    write_line,
)
from ..goal import NO_FLEET_LIMIT, Goal
from ..graph import Graph
from ..hard_violations import count_hard_violations, has_twin
from ..penalties import (
    PENALTIES,
    PENALTY_NAMES,
    add_excess_after_loading,
    add_excess_after_scoring,
    add_excess_before_scoring,
    with_penalties,
)
from ..rng import uniform, weighted
from ..route_moves import copy_nodes
from .buses import balance, follow_loads, give_own_buses, move_buses, retime_one
from .moves import MOVE_BUSES, OPEN, MoveState, change_routes

# A candidate's standing, and the rows of `Chain.standing`.
HARD_VIOLATIONS, FIRST_EXCESS = range(2)
COST, ROUTE_MINUTES, UPHEAVAL = (FIRST_EXCESS + len(PENALTIES) + place for place in range(3))
MISSING_BUSES = FIRST_EXCESS + PENALTY_NAMES.index("capacity")
CANDIDATE, CURRENT, BEST, WEIGHTS = range(4)
# How often a move of buses draws in a line that has kept its timetable, as giver and as taker.
RETIMING_ODDS = 0.3


class Chain(Bundle):
    """One run of the annealer: its current and best genes, and how they stand."""

    current: Ints
    best: Ints
    standing: Floats
    halt: Ints
    """Another thread sets this to end the run."""


@helper
def _value(goal: Goal, chain: Chain, standing: Floats) -> float:
    objective = standing[COST] + standing[UPHEAVAL] + goal.price * standing[ROUTE_MINUTES]
    return with_penalties(objective, standing[FIRST_EXCESS:COST], chain.standing[WEIGHTS, FIRST_EXCESS:COST])


@helper
def _measure(
    work: Workspace,
    table: PatternTable,
    encoding: Encoding,
    working: WorkingSolution,
    goal: Goal,
    chain: Chain,
    allowed: float,
) -> bool:
    """Fill in the candidate's standing, cheap parts first. Give up once its value passes `allowed`."""
    standing, excess = chain.standing[CANDIDATE], chain.standing[CANDIDATE, FIRST_EXCESS:COST]
    standing[FIRST_EXCESS:].fill(0.0)
    for slot in range(len(working.genes)):
        standing[ROUTE_MINUTES] += working.figures[slot, ONE_WAY]
    standing[UPHEAVAL] = goal.change_minutes * count_changes(encoding, working.genes)
    add_excess_before_scoring(table, encoding, working, goal, excess)
    standing[COST] = score(work, table, allowed - _value(goal, chain, standing))
    add_excess_after_scoring(table, encoding, working, goal, excess)
    if _value(goal, chain, standing) > allowed:
        return False
    if goal.shares_buses or goal.fleet < NO_FLEET_LIMIT:
        load(work, table)
    add_excess_after_loading(table, encoding, working, goal, excess)
    return _value(goal, chain, standing) <= allowed


@helper
def _copy_genes(source: Ints, target: Ints) -> None:
    for slot in range(len(source)):
        copy_nodes(source[slot], target[slot], source.shape[1])


@helper
def _beats_best(goal: Goal, chain: Chain) -> bool:
    """The rules come first, then the objective."""
    now, best = chain.standing[CURRENT], chain.standing[BEST]
    conceded = 0.0
    for measure in range(COST):
        if measure >= FIRST_EXCESS and goal.gives_way[measure - FIRST_EXCESS]:
            conceded += now[measure] - best[measure]
        elif now[measure] != best[measure]:
            return bool(now[measure] < best[measure])
    if conceded:
        return conceded < 0
    return bool(
        now[COST] - best[COST] + (now[UPHEAVAL] - best[UPHEAVAL])
        < goal.price * (best[ROUTE_MINUTES] - now[ROUTE_MINUTES])
    )


@helper
def _accept(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, chain: Chain, worth: Floats
) -> None:
    _copy_genes(working.genes, chain.current)
    for measure in range(chain.standing.shape[1]):
        chain.standing[CURRENT, measure] = chain.standing[CANDIDATE, measure]
    for slot in range(len(working.genes)):
        worth[slot] = line_worth(encoding, working, table, slot)
    if _beats_best(goal, chain):
        _copy_genes(working.genes, chain.best)
        for measure in range(chain.standing.shape[1]):
            chain.standing[BEST, measure] = chain.standing[CURRENT, measure]


@kernel
def begin(
    work: Workspace,
    table: PatternTable,
    encoding: Encoding,
    working: WorkingSolution,
    goal: Goal,
    chain: Chain,
    worth: Floats,
) -> None:
    """Score the working solution, whose lines are in the table, and make it both current and best."""
    write_frequencies(encoding, working, table)
    violations = count_hard_violations(encoding, working, goal.fleet if goal.shares_buses else NO_FLEET_LIMIT)
    chain.standing[CANDIDATE, HARD_VIOLATIONS], chain.standing[BEST, HARD_VIOLATIONS] = violations, inf
    settle(work, table, _measure(work, table, encoding, working, goal, chain, inf))
    _accept(table, encoding, working, goal, chain, worth)


@helper
def _fund(
    table: PatternTable, encoding: Encoding, working: WorkingSolution, goal: Goal, mover: MoveState, kind: int
) -> bool:
    """Settle the buses after a move. False if the move then changes nothing."""
    if kind == OPEN:
        working.genes[mover.edited[0], BUSES] = int(uniform(mover.rng) * goal.fleet / len(working.genes))
    if kind == MOVE_BUSES and encoding.keeps_timetables:
        for gains in (False, True):
            if uniform(mover.rng) < RETIMING_ODDS:
                retime_one(encoding, mover, working.genes, gains)
    spare = balance(encoding, mover, working, goal.fleet)
    if spare and encoding.keeps_timetables and retime_one(encoding, mover, working.genes, spare > 0):
        balance(encoding, mover, working, goal.fleet)
    if kind == MOVE_BUSES or (is_open(working.genes, mover.edited[0]) and uniform(mover.rng) < 0.12):
        if not move_buses(encoding, mover, working) and kind == MOVE_BUSES and mover.edited[0] < 0:
            return False
        balance(encoding, mover, working, goal.fleet)
    write_frequencies(encoding, working, table)
    return True


@kernel
def anneal(
    work: Workspace,
    table: PatternTable,
    graph: Graph,
    encoding: Encoding,
    working: WorkingSolution,
    goal: Goal,
    chain: Chain,
    mover: MoveState,
    temperature: float,
    candidates: int,
) -> int:
    """Try up to `candidates` at one temperature, and return how many were scored.

    Before and after, the working solution and the table hold the current network.
    """
    genes, scored = working.genes, 0
    # Where the rules leave no move, the loop must still end.
    for _ in range(30 * candidates):
        if scored == candidates or chain.halt[0]:
            break
        mover.edited.fill(-1)
        kind = weighted(mover.rng, mover.odds)
        viable = written = kind == MOVE_BUSES or change_routes(graph, encoding, mover, genes, kind)
        # A line that gets longer keeps its buses, or else its frequency and so its capacity.
        keeps_frequency = uniform(mover.rng) < 0.5
        for slot in mover.edited:
            if written and slot >= 0:
                cycle = working.figures[slot, CYCLE]
                if genes[slot, TIMETABLED] and not genes[slot, AS_TODAY]:
                    give_own_buses(encoding, mover.rng, genes, slot)
                write_line(graph, encoding, working, table, slot)
                if keeps_frequency and cycle > 0:
                    genes[slot, BUSES] = genes[slot, BUSES] * working.figures[slot, CYCLE] / cycle + uniform(mover.rng)
                viable = viable and not has_twin(encoding, genes, slot, working.marks)
        if viable and goal.shares_buses:
            viable = _fund(table, encoding, working, goal, mover, kind)
        if viable:
            violations = count_hard_violations(encoding, working, goal.fleet if goal.shares_buses else NO_FLEET_LIMIT)
            chain.standing[CANDIDATE, HARD_VIOLATIONS] = violations
            viable = violations <= chain.standing[CURRENT, HARD_VIOLATIONS]
        if viable:
            allowed = _value(goal, chain, chain.standing[CURRENT]) - temperature * log(1.0 - uniform(mover.rng))
            if chain.standing[CANDIDATE, HARD_VIOLATIONS] < chain.standing[CURRENT, HARD_VIOLATIONS]:
                allowed = inf
            for attempt in range(2):
                viable = _measure(work, table, encoding, working, goal, chain, allowed)
                settle(work, table, viable)
                # A route change upsets the loads, so it gets a second try with buses that follow them.
                overloaded = goal.shares_buses and chain.standing[CANDIDATE, MISSING_BUSES] > 0
                if viable or attempt or kind == MOVE_BUSES or not overloaded:
                    break
                if not follow_loads(encoding, mover, working, table, goal.bus_capacity):
                    break
                write_frequencies(encoding, working, table)
            scored += 1
        if viable:
            _accept(table, encoding, working, goal, chain, mover.worth)
            continue
        for slot in mover.edited:
            if slot >= 0:
                copy_nodes(chain.current[slot], genes[slot], genes.shape[1])
                if written:
                    write_line(graph, encoding, working, table, slot)
        for slot in range(len(genes)):
            genes[slot, BUSES] = chain.current[slot, BUSES]
    return scored
