"""Annealing a large city, with one assignment for many moves.

The annealer accepts moves for a while on their estimated gains. One full score then accepts or
rejects the whole batch, and the next batch is larger or smaller for it.
"""

from __future__ import annotations

from dataclasses import replace
from math import inf, log, sqrt
from random import Random

import numpy as np

from ...._jit.bound import Bound
from ....riders.assignment.change_estimate.estimator import reset
from ....riders.assignment.change_estimate.flows import READERS, make_estimator, read_flows
from ..annealing.judging import (
    CANDIDATE,
    CURRENT,
    HARD_VIOLATIONS,
    AnnealingRun,
    judge,
    note_marginal_minutes,
    value_of,
)
from ..annealing.loop import anneal, prepare_candidate
from ..annealing.moves import Moves
from ..annealing.state import GAINED, TRIED
from ..encoded.encoding import AS_TODAY, BUSES, FREQUENCY, LENGTH, write_frequencies, write_lines
from ..encoded.graph import Graph
from ..encoded.solution import Experience
from .estimating import KNOWN, MARGINAL_MINUTES, NOW, Estimate, estimate_and_judge

GROWTH = 1.4
SHRINKAGE = 0.6
# After a batch that changes n lines, this over (1 + n)² moves are scored in full, since estimates
# miss some good ones.
FULLY_SCORED_MOVES = 300
# What is left of each kind of move's record after a batch, and the tries that count as its prior.
MEMORY = 0.9
PRIOR_TRIES = 20


class EstimatedBatches:
    """Runs the batches. A batch grows while its estimates hold, and shrinks when they do not."""

    def __init__(
        self,
        chain: AnnealingRun,
        graph: Graph,
        moves: Moves,
        model_name: str,
        known: Experience | None,
        seed: int,
    ) -> None:
        slots = len(chain.current)
        self.chain = chain
        self.graph = graph
        self.moves = moves
        self.random = Random(seed)
        self.size = known.batch_size if known else slots / 10
        self.usual_odds = np.diff(chain.mover.odds, prepend=0) / (chain.mover.odds[-1] or 1)
        chain.mover.tally[:] = known.tally if known else 0
        self.estimate = Estimate(
            chain=chain,
            estimator=make_estimator(chain.work.arrays, chain.table),
            lines=np.zeros((NOW + 1, slots)),
            is_committed=np.zeros(slots, np.bool_),
            is_pending=np.zeros(slots, np.bool_),
            counted_total=READERS[model_name][1],
            marginal_minutes_per_bus=np.zeros(1),
        )
        self.by_estimate = Bound(estimate_and_judge, self.estimate, (inf, True))
        self.by_score = Bound(judge, chain, (inf, True))
        # In their own order, near destinations share a block, and most blocks can be passed over.
        self.unsampled = replace(chain, samples=False)

    @property
    def experience(self) -> Experience:
        return Experience(self.size, self.chain.mover.tally.copy())

    def _adapt_odds(self) -> None:
        """Give half of the tries to the kinds of move that have lately gained most for each try."""
        tally = self.chain.mover.tally
        rates = np.maximum(tally[GAINED], 0) / (tally[TRIED] + PRIOR_TRIES)
        rates[self.usual_odds <= 0] = 0.0
        self.chain.mover.odds[:] = np.cumsum(self.usual_odds + rates / (rates.sum() or 1))
        tally *= MEMORY

    def begin(self) -> None:
        """Read the flows for a new batch.

        The current network must be the one that was last scored and loaded.
        """
        read_flows(self.chain.work.arrays, self.chain.table, self.estimate.estimator)
        note_marginal_minutes(self.chain)
        self.estimate.lines[MARGINAL_MINUTES] = self.chain.mover.marginal_minutes
        self._reset()

    def _reset(self) -> None:
        chain = self.chain
        lines = self.estimate.lines
        reset(self.estimate.estimator, chain.table)
        self.estimate.is_committed.fill(False)
        is_open = chain.current[:, [LENGTH, AS_TODAY]].any(axis=1)
        lines[KNOWN] = lines[NOW] = chain.working.figures[:, FREQUENCY] * is_open
        buses = chain.current[:, BUSES]
        self.estimate.marginal_minutes_per_bus[0] = lines[MARGINAL_MINUTES, buses > 0].sum() / max(
            buses.sum(), 1
        )

    def step(self, temperature: float, candidates: int) -> int:
        """Try a batch from up to `candidates`, and then a few moves alone.

        Return how many were judged.
        """
        self._adapt_odds()
        chain = self.chain
        estimated, lines = self._try_batch(temperature, candidates)
        totals = chain.table.totals.copy()
        fully_scored = min(FULLY_SCORED_MOVES // (1 + lines) ** 2, estimated // 10 + 2)
        scored, accepted = anneal(
            chain, self.graph, self.moves, self.by_score, temperature, fully_scored, -1
        )
        chain.table.totals[:] = totals
        if accepted:
            self._judge_in_full(inf)
            self.begin()
        return estimated + scored

    def _judge_in_full(self, allowed: float) -> bool:
        scores = self.chain.scores
        prepare_candidate(self.chain)
        mends = scores[CANDIDATE, HARD_VIOLATIONS] < scores[CURRENT, HARD_VIOLATIONS]
        return judge(self.unsampled, inf if mends else allowed, False)

    def _try_batch(self, temperature: float, candidates: int) -> tuple[int, int]:
        """Gather a batch and confirm it.

        Say how many moves were estimated, and how many lines it would change.
        """
        chain = self.chain
        most = max(round(self.size), 1)
        gains = chain.mover.tally[GAINED].copy()
        state = (
            chain.current,
            chain.scores[CURRENT],
            chain.mover.marginal_minutes,
            self.estimate.lines,
            chain.table.totals,
        )
        copies = [array.copy() for array in state]
        before = value_of(chain, CURRENT)
        estimated, gathered = anneal(
            chain, self.graph, self.moves, self.by_estimate, temperature, candidates, most
        )
        if not gathered:
            return estimated, 0
        lines = int(self.estimate.is_committed.sum())
        expected = value_of(chain, CURRENT)
        for array, copy in zip(state, copies, strict=True):
            array[:] = copy
        # What the moves were allowed one by one, and one more draw for the errors in their
        # estimates.
        leeway = -temperature * sqrt(1 + lines) * log(1 - self.random.random())
        if self._judge_in_full(max(before, expected) + leeway):
            self.size = max(self.size, (gathered + 0.5) * GROWTH)
            self.begin()
        else:
            self.size = max(gathered * SHRINKAGE, 1.0)
            chain.mover.tally[GAINED] = gains
            chain.working.genes[:] = chain.current
            chain.table.totals[:] = copies[-1]
            write_lines(self.graph, chain.encoding, chain.working, chain.table)
            write_frequencies(chain.encoding, chain.working, chain.table)
            self._reset()
        return estimated, lines
