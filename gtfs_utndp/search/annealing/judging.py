"""Scoring a candidate in full, and accepting it or not."""

from __future__ import annotations

from math import inf

from ..._jit.bundle import Bundle
from ..._jit.decorators import bindable, helper, kernel
from ...arrays import Floats, Ints
from ...assignment.interface import Workspace, load, score, settle
from ...assignment.pattern_table import PatternTable, crowded_minutes
from ..encoding import ONE_WAY, Encoding, WorkingSolution, count_changes, line_worth, write_frequencies
from ..goal import NO_FLEET_LIMIT, Goal
from ..hard_violations import count_hard_violations
from ..penalties import (
    PENALTIES,
    PENALTY_NAMES,
    add_excess_after_loading,
    add_excess_after_scoring,
    add_excess_before_scoring,
    with_penalties,
)
from ..route_moves import copy_nodes
from .buses import follow_loads
from .state import MoveState

# A candidate's standing, and the rows of `Chain.standing`.
HARD_VIOLATIONS, FIRST_EXCESS = range(2)
COST, ROUTE_MINUTES, UPHEAVAL = (FIRST_EXCESS + len(PENALTIES) + place for place in range(3))
MISSING_BUSES = FIRST_EXCESS + PENALTY_NAMES.index("capacity")
CANDIDATE, CURRENT, BEST, WEIGHTS = range(4)


class Chain(Bundle):
    """One run of the annealer towards one goal: its candidate, its current and best genes, and how they stand."""

    work: Workspace
    table: PatternTable
    encoding: Encoding
    working: WorkingSolution
    goal: Goal
    mover: MoveState
    current: Ints
    best: Ints
    standing: Floats
    samples: bool
    """A sample of the destinations may reject a candidate."""
    halt: Ints
    """Another thread sets this to end the run."""


@helper
def value_of(chain: Chain, which: int) -> float:
    standing = chain.standing[which]
    objective = standing[COST] + standing[UPHEAVAL] + chain.goal.price * standing[ROUTE_MINUTES]
    return with_penalties(objective, standing[FIRST_EXCESS:COST], chain.standing[WEIGHTS, FIRST_EXCESS:COST])


@helper
def count_violations(chain: Chain) -> None:
    fleet = chain.goal.fleet if chain.goal.shares_buses else NO_FLEET_LIMIT
    chain.standing[CANDIDATE, HARD_VIOLATIONS] = count_hard_violations(chain.encoding, chain.working, fleet)


@helper
def open_standing(chain: Chain) -> None:
    """Clear the candidate's standing, and fill in what its genes alone give."""
    standing, working = chain.standing[CANDIDATE], chain.working
    for measure in range(FIRST_EXCESS, len(standing)):
        standing[measure] = 0.0
    for slot in range(len(working.genes)):
        standing[ROUTE_MINUTES] += working.figures[slot, ONE_WAY]
    standing[UPHEAVAL] = chain.goal.change_minutes * count_changes(chain.encoding, working.genes)


@helper
def _measure(chain: Chain, allowed: float) -> bool:
    """Fill in the candidate's standing, cheap parts first. Give up once its value passes `allowed`."""
    table, encoding, working, goal = chain.table, chain.encoding, chain.working, chain.goal
    excess = chain.standing[CANDIDATE, FIRST_EXCESS:COST]
    open_standing(chain)
    add_excess_before_scoring(table, encoding, working, goal, excess)
    cutoff = allowed - value_of(chain, CANDIDATE) if chain.samples else inf
    chain.standing[CANDIDATE, COST] = score(chain.work, table, cutoff)
    add_excess_after_scoring(table, encoding, working, goal, excess)
    if value_of(chain, CANDIDATE) > allowed:
        return False
    if goal.shares_buses or goal.fleet < NO_FLEET_LIMIT:
        load(chain.work, table)
    if goal.crowding_weight:
        chain.standing[CANDIDATE, COST] += goal.crowding_weight * crowded_minutes(table, goal.bus_capacity)
    add_excess_after_loading(table, encoding, working, goal, excess)
    return value_of(chain, CANDIDATE) <= allowed


@helper
def _beats_best(chain: Chain) -> bool:
    """The rules come first, then the objective."""
    now, best, goal = chain.standing[CURRENT], chain.standing[BEST], chain.goal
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
def keep_candidate(chain: Chain, genes: Ints, which: int) -> None:
    for slot in range(len(genes)):
        copy_nodes(chain.working.genes[slot], genes[slot], genes.shape[1])
    for measure in range(chain.standing.shape[1]):
        chain.standing[which, measure] = chain.standing[CANDIDATE, measure]


@kernel
def note_worth(chain: Chain) -> None:
    for slot in range(len(chain.current)):
        chain.mover.worth[slot] = line_worth(chain.encoding, chain.working, chain.table, slot)


@bindable
def judge(chain: Chain, allowed: float, rerouted: bool) -> bool:
    """Make the candidate current, if its value is no more than `allowed`.

    A route change upsets the loads, so it gets a second try with buses that follow them.
    """
    encoding, working, table, accepted = chain.encoding, chain.working, chain.table, False
    for attempt in range(1 + rerouted):
        if attempt:
            overloaded = chain.goal.shares_buses and chain.standing[CANDIDATE, MISSING_BUSES] > 0
            if accepted or not (
                overloaded and follow_loads(encoding, chain.mover, working, table, chain.goal.bus_capacity)
            ):
                break
            write_frequencies(encoding, working, table)
            if encoding.shares_terminals:
                count_violations(chain)
                if chain.standing[CANDIDATE, HARD_VIOLATIONS] > chain.standing[CURRENT, HARD_VIOLATIONS]:
                    break
        accepted = _measure(chain, allowed)
        settle(chain.work, table, accepted)
    if accepted:
        keep_candidate(chain, chain.current, CURRENT)
        note_worth(chain)
        if _beats_best(chain):
            keep_candidate(chain, chain.best, BEST)
    return accepted
