"""Scoring a candidate in full, and accepting it or not."""

from __future__ import annotations

from math import inf

from ...._jit.bundle import Bundle
from ...._jit.decorators import bindable, helper, kernel
from ....arrays import Floats, Ints
from ....riders.assignment.interface import Workspace, load, score, settle
from ....riders.assignment.pattern_table import PatternTable, crowded_minutes
from ..encoded.encoding import (
    ONE_WAY,
    Encoding,
    WorkingSolution,
    count_changes,
    marginal_minutes_of,
    write_frequencies,
)
from ..encoded.goal import NO_FLEET_LIMIT, Goal
from ..encoded.hard_violations import count_hard_violations
from ..encoded.penalties import (
    PENALTIES,
    PENALTY_NAMES,
    add_excess_after_loading,
    add_excess_after_scoring,
    add_excess_before_scoring,
    with_penalties,
)
from ..encoded.route_moves import copy_nodes
from .buses import follow_loads
from .state import MoveState

# The columns of `AnnealingRun.scores`: hard violations, the excess over each priced rule, and the
# objective's parts.
HARD_VIOLATIONS, FIRST_EXCESS = range(2)
COST = FIRST_EXCESS + len(PENALTIES)
ROUTE_MINUTES = COST + 1
CHANGE_COST = COST + 2
MISSING_BUSES = FIRST_EXCESS + PENALTY_NAMES.index("capacity")
# Its rows. The last holds the price of each excess.
CANDIDATE, CURRENT, BEST, WEIGHTS = range(4)


class AnnealingRun(Bundle):
    """One run of the annealer: its candidate, its current and best genes, and their scores."""

    work: Workspace
    table: PatternTable
    encoding: Encoding
    working: WorkingSolution
    goal: Goal
    mover: MoveState
    current: Ints
    best: Ints
    scores: Floats
    samples: bool
    """A sample of the destinations may reject a candidate."""
    halt: Ints
    """Another thread sets this to end the run."""


@helper
def value_of(chain: AnnealingRun, which: int) -> float:
    """Give what the annealer minimises: the objective, plus each excess at its price."""
    scores = chain.scores[which]
    objective = scores[COST] + scores[CHANGE_COST] + chain.goal.price * scores[ROUTE_MINUTES]
    return with_penalties(
        objective, scores[FIRST_EXCESS:COST], chain.scores[WEIGHTS, FIRST_EXCESS:COST]
    )


@helper
def count_violations(chain: AnnealingRun) -> None:
    fleet = chain.goal.fleet if chain.goal.shares_buses else NO_FLEET_LIMIT
    chain.scores[CANDIDATE, HARD_VIOLATIONS] = count_hard_violations(
        chain.encoding, chain.working, fleet
    )


@helper
def start_figures(chain: AnnealingRun) -> None:
    """Clear the candidate's scores, and fill in those that its genes alone give."""
    scores = chain.scores[CANDIDATE]
    working = chain.working
    for measure in range(FIRST_EXCESS, len(scores)):
        scores[measure] = 0.0
    for slot in range(len(working.genes)):
        scores[ROUTE_MINUTES] += working.figures[slot, ONE_WAY]
    scores[CHANGE_COST] = chain.goal.change_minutes * count_changes(chain.encoding, working.genes)


@helper
def measure(chain: AnnealingRun, allowed: float) -> bool:
    """Fill in the candidate's scores, cheap parts first.

    Give up once its value exceeds `allowed`.
    """
    table = chain.table
    encoding = chain.encoding
    working = chain.working
    goal = chain.goal
    excess = chain.scores[CANDIDATE, FIRST_EXCESS:COST]
    start_figures(chain)
    add_excess_before_scoring(table, encoding, working, goal, excess)
    cutoff = allowed - value_of(chain, CANDIDATE) if chain.samples else inf
    chain.scores[CANDIDATE, COST] = score(chain.work, table, cutoff)
    add_excess_after_scoring(table, encoding, working, goal, excess)
    if value_of(chain, CANDIDATE) > allowed:
        return False
    if goal.shares_buses or goal.fleet < NO_FLEET_LIMIT:
        load(chain.work, table)
    if goal.crowding_weight:
        chain.scores[CANDIDATE, COST] += goal.crowding_weight * crowded_minutes(
            table, goal.bus_capacity
        )
    add_excess_after_loading(table, encoding, working, goal, excess)
    return value_of(chain, CANDIDATE) <= allowed


@helper
def _beats_best(chain: AnnealingRun) -> bool:
    """Say whether the current network is the best so far, by the rules and then by cost."""
    now = chain.scores[CURRENT]
    best = chain.scores[BEST]
    goal = chain.goal
    conceded = 0.0
    for measure in range(COST):
        if measure >= FIRST_EXCESS and goal.gives_way[measure - FIRST_EXCESS]:
            conceded += now[measure] - best[measure]
        elif now[measure] != best[measure]:
            return bool(now[measure] < best[measure])
    if conceded:
        return conceded < 0
    dearer_by = now[COST] - best[COST] + (now[CHANGE_COST] - best[CHANGE_COST])
    return bool(dearer_by < goal.price * (best[ROUTE_MINUTES] - now[ROUTE_MINUTES]))


@helper
def keep_candidate(chain: AnnealingRun, genes: Ints, which: int) -> None:
    """Copy the candidate's genes and scores, as the current network or as the best."""
    for slot in range(len(genes)):
        copy_nodes(chain.working.genes[slot], genes[slot], genes.shape[1])
    for measure in range(chain.scores.shape[1]):
        chain.scores[which, measure] = chain.scores[CANDIDATE, measure]


@kernel
def note_marginal_minutes(chain: AnnealingRun) -> None:
    for slot in range(len(chain.current)):
        chain.mover.marginal_minutes[slot] = marginal_minutes_of(
            chain.encoding, chain.working, chain.table, slot
        )


@bindable
def judge(chain: AnnealingRun, allowed: float, rerouted: bool) -> bool:
    """Make the candidate current, if its value is no more than `allowed`.

    A route change upsets the loads, so it gets a second try with buses that follow them.
    """
    encoding = chain.encoding
    working = chain.working
    table = chain.table
    accepted = False
    for attempt in range(2 if rerouted else 1):
        if attempt:
            overloaded = chain.goal.shares_buses and chain.scores[CANDIDATE, MISSING_BUSES] > 0
            if accepted or not (
                overloaded
                and follow_loads(encoding, chain.mover, working, table, chain.goal.bus_capacity)
            ):
                break
            write_frequencies(encoding, working, table)
            if encoding.shares_terminals:
                count_violations(chain)
                if (
                    chain.scores[CANDIDATE, HARD_VIOLATIONS]
                    > chain.scores[CURRENT, HARD_VIOLATIONS]
                ):
                    break
        accepted = measure(chain, allowed)
        settle(chain.work, table, accepted)
    if accepted:
        keep_candidate(chain, chain.current, CURRENT)
        note_marginal_minutes(chain)
        if _beats_best(chain):
            keep_candidate(chain, chain.best, BEST)
    return accepted
