"""The annealer's inner loop: make a move, check it, judge it, and take it back if it fails.

This is simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) over routes and whole buses
together. Hard violations never rise. The rules in `penalties` are priced instead, at weights that
the caller adapts, so that the search can cross a limit and come back.
"""

from __future__ import annotations

from math import inf, log

from ...._jit.bound import Bound, call
from ...._jit.decorators import helper, kernel
from ..encoded.encoding import (
    AS_TODAY,
    BUS_TYPE,
    BUSES,
    CYCLE,
    TIMETABLED,
    buses_for,
    frequency_for,
    is_open,
    write_frequencies,
    write_line,
)
from ..encoded.graph import Graph
from ..encoded.hard_violations import has_twin
from ..encoded.rng import uniform, weighted
from ..encoded.route_moves import copy_nodes
from .buses import balance, change_bus_type, give_own_buses, move_buses, retime_one
from .judging import CANDIDATE, CURRENT, HARD_VIOLATIONS, AnnealingRun, count_violations, value_of
from .moves import Moves, change_routes
from .state import GAINED, MOVE_BUSES, OPEN, TRIED

# How often a move of buses draws in a line that has kept its timetable, as giver and as taker.
RETIMING_ODDS = 0.3
# How often a line also changes its type of bus: in a move of buses, and in a move of routes.
RETYPING_ODDS_WITH_BUSES = 0.4
RETYPING_ODDS_WITH_ROUTES = 0.1
# How often a move of routes also moves buses to or from the edited line.
BUS_MOVE_ODDS = 0.12
# Where the rules leave few moves, the loop must still end.
MOST_TRIES_PER_CANDIDATE = 30


@kernel
def prepare_candidate(chain: AnnealingRun) -> None:
    """Get ready to judge a working solution that no move made. Its lines must be in the table."""
    write_frequencies(chain.encoding, chain.working, chain.table)
    count_violations(chain)


@helper
def _settle_buses(chain: AnnealingRun, kind: int) -> bool:
    """Settle the buses after a move. False if the move then changes nothing."""
    encoding = chain.encoding
    working = chain.working
    mover = chain.mover
    fleet = chain.goal.fleet
    if kind == OPEN:
        working.genes[mover.edited[0], BUSES] = int(uniform(mover.rng) * fleet / len(working.genes))
    if kind == MOVE_BUSES and encoding.keeps_timetables:
        for gains in range(2):
            if uniform(mover.rng) < RETIMING_ODDS:
                retime_one(encoding, mover, working.genes, gains > 0)
    retyping_odds = RETYPING_ODDS_WITH_BUSES if kind == MOVE_BUSES else RETYPING_ODDS_WITH_ROUTES
    retypes = len(encoding.bus_types) > 1 and uniform(mover.rng) < retyping_odds
    retypes = retypes and change_bus_type(encoding, mover, working)
    spare = balance(encoding, mover, working, fleet)
    if (
        spare
        and encoding.keeps_timetables
        and retime_one(encoding, mover, working.genes, spare > 0)
    ):
        balance(encoding, mover, working, fleet)
    if not retypes and (
        kind == MOVE_BUSES
        or (is_open(working.genes, mover.edited[0]) and uniform(mover.rng) < BUS_MOVE_ODDS)
    ):
        if not move_buses(encoding, mover, working) and kind == MOVE_BUSES and mover.edited[0] < 0:
            return False
        balance(encoding, mover, working, fleet)
    write_frequencies(encoding, working, chain.table)
    return True


@kernel
def anneal(
    chain: AnnealingRun,
    graph: Graph,
    moves: Moves,
    judge: Bound,
    temperature: float,
    candidates: int,
    most_accepted: int,
) -> tuple[int, int]:
    """Try up to `candidates` at one temperature.

    Return how many were judged, and how many accepted.

    Before and after, the working solution and the table hold the current network.
    """
    encoding = chain.encoding
    working = chain.working
    mover = chain.mover
    scores = chain.scores
    genes = working.genes
    judged = 0
    accepted = 0
    for _ in range(MOST_TRIES_PER_CANDIDATE * candidates):
        if judged == candidates or accepted == most_accepted or chain.halt[0]:
            break
        mover.edited[0] = mover.edited[1] = -1
        kind = weighted(mover.rng, mover.odds)
        written = kind == MOVE_BUSES or change_routes(moves, encoding, mover, working, kind)
        viable = written
        # A line that gets longer keeps its buses, or else its frequency and so its capacity.
        keeps_frequency = uniform(mover.rng) < 0.5
        for slot in mover.edited:
            if written and slot >= 0:
                cycle = working.figures[slot, CYCLE]
                if genes[slot, TIMETABLED] and not genes[slot, AS_TODAY]:
                    give_own_buses(encoding, mover.rng, genes, slot)
                write_line(graph, encoding, working, chain.table, slot)
                if keeps_frequency and cycle > 0 and len(encoding.listed_frequencies):
                    genes[slot, BUSES] = buses_for(
                        working, slot, frequency_for(encoding, genes[slot, BUSES], cycle)
                    )
                elif keeps_frequency and cycle > 0:
                    genes[slot, BUSES] = genes[slot, BUSES] * working.figures[
                        slot, CYCLE
                    ] / cycle + uniform(mover.rng)
                viable = viable and not has_twin(encoding, genes, slot, working.marks)
        if viable and chain.goal.shares_buses:
            viable = _settle_buses(chain, kind)
        if viable:
            count_violations(chain)
            viable = scores[CANDIDATE, HARD_VIOLATIONS] <= scores[CURRENT, HARD_VIOLATIONS]
        if viable:
            before = value_of(chain, CURRENT)
            allowed = before - temperature * log(1.0 - uniform(mover.rng))
            if scores[CANDIDATE, HARD_VIOLATIONS] < scores[CURRENT, HARD_VIOLATIONS]:
                allowed = inf
            judged += 1
            mover.tally[TRIED, kind] += 1
            if call(judge, (allowed, kind != MOVE_BUSES)):
                accepted += 1
                mover.tally[GAINED, kind] += before - value_of(chain, CURRENT)
                continue
        for slot in mover.edited:
            if slot >= 0:
                copy_nodes(chain.current[slot], genes[slot], genes.shape[1])
                if written:
                    write_line(graph, encoding, working, chain.table, slot)
        if written:
            for slot in range(len(genes)):
                genes[slot, BUSES] = chain.current[slot, BUSES]
                genes[slot, BUS_TYPE] = chain.current[slot, BUS_TYPE]
    return judged, accepted
