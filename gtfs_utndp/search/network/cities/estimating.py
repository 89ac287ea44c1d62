"""Judging a candidate by an estimate, with no assignment.

What passes joins a batch, which is then judged in full.

A small change of frequency is estimated by its gradient (Constantin and Florian 1995), and any
other change by `assignment.change_estimate`.
"""

from __future__ import annotations

from math import sqrt

from ...._jit.bundle import Bundle
from ...._jit.decorators import bindable, helper, inline
from ....arrays import Flags, Floats
from ....riders.assignment.change_estimate.estimator import ChangeEstimator, estimate_change
from ..annealing.judging import (
    CANDIDATE,
    COST,
    CURRENT,
    FIRST_EXCESS,
    MISSING_BUSES,
    AnnealingRun,
    keep_candidate,
    start_figures,
    value_of,
)
from ..annealing.state import FOCUS_SLOT, MOVES_LEFT
from ..encoded.encoding import AS_TODAY, BACK, BUSES, FREQUENCY, LENGTH, ROUTE, TIMETABLED, is_open
from ..encoded.penalties import add_excess_after_scoring, add_excess_before_scoring

# Rows of `Estimate.lines`. Each line has MARGINAL_MINUTES at a KNOWN frequency, and another
# frequency NOW.
KNOWN, MARGINAL_MINUTES, NOW = range(3)
# Beyond this ratio a new frequency is estimated as a new route is.
SMALL_STEP = 1.3


class Estimate(Bundle):
    """An annealing run whose current network is a batch ahead of its last assignment."""

    chain: AnnealingRun
    estimator: ChangeEstimator
    lines: Floats
    is_committed: Flags
    """By slot: its change is committed, so it cannot be estimated again."""
    is_pending: Flags
    """By slot: the candidate's change to it needs an estimate."""
    counted_total: int
    """Which of the table's totals the estimator keeps up."""
    marginal_minutes_per_bus: Floats
    """One number: the mean, which stands in for that of a line that has just been drawn."""


@inline
def _frequency(chain: AnnealingRun, slot: int) -> float:
    return (
        float(chain.working.figures[slot, FREQUENCY]) if is_open(chain.working.genes, slot) else 0.0
    )


@inline
def _retiming_cost(lines: Floats, slot: int, frequency: float) -> float:
    """Estimate the rise in passenger cost from a line's new frequency.

    Waiting goes as 1 / f on a line that has its stops to itself, and changes far less where it
    shares them. The root of that is a mean between the two.
    """
    if not lines[KNOWN, slot]:
        return 0.0
    return float(2 * lines[MARGINAL_MINUTES, slot] * (sqrt(lines[KNOWN, slot] / frequency) - 1))


@helper
def _is_rerouted(chain: AnnealingRun, slot: int) -> bool:
    """Say whether a slot's genes differ from the current ones in anything but their buses."""
    new = chain.working.genes[slot]
    old = chain.current[slot]
    differs = False
    for index in range(ROUTE + new[LENGTH] + new[BACK]):
        if index >= BACK or index <= AS_TODAY:
            differs |= new[index] != old[index]
    return differs


@helper
def _queue_rows(estimate: Estimate, slot: int) -> bool:
    """Add a slot's rows to those that are to be estimated.

    Give False if there would be too many.
    """
    encoding = estimate.chain.encoding
    rows = estimate.estimator.rows
    first = 0
    stop = 0
    if slot < len(encoding.today_genes):
        first = encoding.today_rows[slot]
        stop = encoding.today_rows[slot + 1]
    if rows[0] + stop - first + 2 >= len(rows):
        return False
    for row in range(first, stop + 2):
        rows[0] += 1
        rows[rows[0]] = row if row < stop else encoding.first_designed_row + 2 * slot + row - stop
    return True


@helper
def _commit(estimate: Estimate) -> None:
    """Enter the candidate in the estimator, and make it current."""
    chain = estimate.chain
    lines = estimate.lines
    if estimate.estimator.rows[0]:
        estimate_change(estimate.estimator, chain.table, True)
    for slot in range(len(chain.current)):
        lines[NOW, slot] = _frequency(chain, slot)
        if estimate.is_pending[slot]:
            if slot == chain.mover.focus[FOCUS_SLOT]:
                chain.mover.focus[MOVES_LEFT] = 0
            estimate.is_committed[slot] = True
            lines[KNOWN, slot] = lines[NOW, slot]
            lines[MARGINAL_MINUTES, slot] = estimate.marginal_minutes_per_bus[0] * max(
                chain.working.genes[slot, BUSES], 1
            )
        if lines[NOW, slot]:
            chain.mover.marginal_minutes[slot] = lines[MARGINAL_MINUTES, slot] * sqrt(
                lines[KNOWN, slot] / lines[NOW, slot]
            )
    keep_candidate(chain, chain.current, CURRENT)


@bindable
def estimate_and_judge(estimate: Estimate, allowed: float, rerouted: bool) -> bool:
    """Make the candidate current, if its estimated value is no more than `allowed`.

    Overload is taken not to change.
    """
    chain = estimate.chain
    lines = estimate.lines
    rise = 0.0
    counted_total = 0.0
    table = chain.table
    encoding = chain.encoding
    working = chain.working
    scores = chain.scores[CANDIDATE]
    estimate.estimator.rows[0] = 0
    changed = False
    for slot in range(len(working.genes)):
        frequency = _frequency(chain, slot)
        pending = (slot == chain.mover.edited[0] or slot == chain.mover.edited[1]) and _is_rerouted(
            chain, slot
        )
        if pending or frequency != lines[NOW, slot]:
            pending |= (
                not lines[KNOWN, slot] / SMALL_STEP < frequency < lines[KNOWN, slot] * SMALL_STEP
            )
            if pending and (estimate.is_committed[slot] or not _queue_rows(estimate, slot)):
                return False
            rise += 0.0 if pending else _retiming_cost(lines, slot, frequency)
            rise -= _retiming_cost(lines, slot, lines[NOW, slot])
            changed = True
        estimate.is_pending[slot] = pending
        changed |= working.genes[slot, TIMETABLED] != chain.current[slot, TIMETABLED]
    if not changed:
        return False
    if estimate.estimator.rows[0]:
        own, counted_total = estimate_change(estimate.estimator, table, False)
        rise += own
    start_figures(chain)
    scores[COST] = chain.scores[CURRENT, COST] + rise
    scores[MISSING_BUSES] = chain.scores[CURRENT, MISSING_BUSES]
    table.totals[estimate.counted_total] += counted_total
    add_excess_after_scoring(table, encoding, working, chain.goal, scores[FIRST_EXCESS:COST])
    if value_of(chain, CANDIDATE) <= allowed:
        add_excess_before_scoring(table, encoding, working, chain.goal, scores[FIRST_EXCESS:COST])
    if value_of(chain, CANDIDATE) > allowed:
        table.totals[estimate.counted_total] -= counted_total
        return False
    _commit(estimate)
    return True
