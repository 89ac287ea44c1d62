"""Judging a candidate by its price, with no assignment. What passes joins a batch, which is then judged in full."""

from __future__ import annotations

from math import sqrt

from ..._jit.bundle import Bundle
from ..._jit.decorators import bindable, helper, inline
from ...arrays import Flags, Floats
from ...assignment.pricing.prices import Prices, price
from ..encoding import AS_TODAY, BACK, BUSES, FREQUENCY, LENGTH, ROUTE, TIMETABLED, is_open
from ..penalties import add_excess_after_scoring, add_excess_before_scoring
from .judging import (
    CANDIDATE,
    COST,
    CURRENT,
    FIRST_EXCESS,
    MISSING_BUSES,
    Chain,
    keep_candidate,
    open_standing,
    value_of,
)

# Rows of `Estimate.lines`. Each line has a WORTH at a KNOWN frequency, and another frequency NOW.
KNOWN, WORTH, NOW = range(3)
# Beyond this ratio a new frequency is priced as a new route is.
SMALL_STEP = 1.3


class Estimate(Bundle):
    """A chain whose current network is a batch ahead of its last assignment."""

    chain: Chain
    prices: Prices
    lines: Floats
    is_priced: Flags
    """By slot: its change is committed, so it cannot be priced again."""
    is_pending: Flags
    """By slot: the candidate's change to it needs a price."""
    unbearable: int
    """Which of the table's totals the prices keep."""
    worth_per_bus: Floats
    """One number: the mean, which stands in for the worth of a line that has just been drawn."""


@inline
def _retiming_cost(lines: Floats, slot: int, frequency: float) -> float:
    """Waiting goes as 1 / f on a line that has its stops to itself, and far more evenly where it shares them."""
    return float(2 * lines[WORTH, slot] * (sqrt(lines[KNOWN, slot] / frequency) - 1)) if lines[KNOWN, slot] else 0.0


@helper
def _is_rerouted(chain: Chain, slot: int) -> bool:
    new, old = chain.working.genes[slot], chain.current[slot]
    differs = False
    for place in range(ROUTE + new[LENGTH] + new[BACK]):
        if place >= BACK or place <= AS_TODAY:
            differs |= new[place] != old[place]
    return differs


@helper
def _list_rows(estimate: Estimate, slot: int) -> bool:
    """False if there are too many to price."""
    encoding, rows = estimate.chain.encoding, estimate.prices.rows
    first, stop = 0, 0
    if slot < len(encoding.today_genes):
        first, stop = encoding.today_rows[slot], encoding.today_rows[slot + 1]
    if rows[0] + stop - first + 2 >= len(rows):
        return False
    for row in range(first, stop + 2):
        rows[0] += 1
        rows[rows[0]] = row if row < stop else encoding.first_designed_row + 2 * slot + row - stop
    return True


@helper
def _commit(estimate: Estimate) -> None:
    chain, lines = estimate.chain, estimate.lines
    if estimate.prices.rows[0]:
        price(estimate.prices, chain.table, True)
    for slot in range(len(chain.current)):
        lines[NOW, slot] = chain.working.figures[slot, FREQUENCY] * is_open(chain.working.genes, slot)
        if estimate.is_pending[slot]:
            chain.mover.focus[1] *= slot != chain.mover.focus[0]
            estimate.is_priced[slot], lines[KNOWN, slot] = True, lines[NOW, slot]
            lines[WORTH, slot] = estimate.worth_per_bus[0] * max(chain.working.genes[slot, BUSES], 1)
        if lines[NOW, slot]:
            chain.mover.worth[slot] = lines[WORTH, slot] * sqrt(lines[KNOWN, slot] / lines[NOW, slot])
    keep_candidate(chain, chain.current, CURRENT)


@bindable
def estimate_and_judge(estimate: Estimate, allowed: float, rerouted: bool) -> bool:
    """Make the candidate current, if its estimated value is no more than `allowed`. Overload is taken not to change."""
    chain, lines, rise, unbearable = estimate.chain, estimate.lines, 0.0, 0.0
    table, encoding, working, standing = chain.table, chain.encoding, chain.working, chain.standing[CANDIDATE]
    estimate.prices.rows[0], changed = 0, False
    for slot in range(len(working.genes)):
        frequency = working.figures[slot, FREQUENCY] * is_open(working.genes, slot)
        pending = (slot == chain.mover.edited[0] or slot == chain.mover.edited[1]) and _is_rerouted(chain, slot)
        if pending or frequency != lines[NOW, slot]:
            pending |= not lines[KNOWN, slot] / SMALL_STEP < frequency < lines[KNOWN, slot] * SMALL_STEP
            if pending and (estimate.is_priced[slot] or not _list_rows(estimate, slot)):
                return False
            rise += 0.0 if pending else _retiming_cost(lines, slot, frequency)
            rise -= _retiming_cost(lines, slot, lines[NOW, slot])
            changed = True
        estimate.is_pending[slot] = pending
        changed |= working.genes[slot, TIMETABLED] != chain.current[slot, TIMETABLED]
    if not changed:
        return False
    if estimate.prices.rows[0]:
        own, unbearable = price(estimate.prices, table, False)
        rise += own
    open_standing(chain)
    standing[COST] = chain.standing[CURRENT, COST] + rise
    standing[MISSING_BUSES] = chain.standing[CURRENT, MISSING_BUSES]
    table.totals[estimate.unbearable] += unbearable
    add_excess_after_scoring(table, encoding, working, chain.goal, standing[FIRST_EXCESS:COST])
    if value_of(chain, CANDIDATE) <= allowed:
        add_excess_before_scoring(table, encoding, working, chain.goal, standing[FIRST_EXCESS:COST])
    if value_of(chain, CANDIDATE) > allowed:
        table.totals[estimate.unbearable] -= unbearable
        return False
    _commit(estimate)
    return True
