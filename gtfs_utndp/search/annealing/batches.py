"""Many moves for one assignment: anneal on prices for a while, then score the whole batch."""

from __future__ import annotations

from dataclasses import replace
from math import inf, log, sqrt
from random import Random

import numpy as np

from ..._jit.bound import Bound
from ...assignment.pricing.flows import READERS, make_prices, read_flows
from ...assignment.pricing.prices import reset
from ..encoding import AS_TODAY, BUSES, FREQUENCY, LENGTH, write_frequencies, write_lines
from ..graph import Graph
from ..solution import Experience
from .estimating import KNOWN, NOW, WORTH, Estimate, estimate_and_judge
from .judging import CANDIDATE, CURRENT, HARD_VIOLATIONS, Chain, judge, note_worth, value_of
from .loop import anneal, prepare_candidate
from .moves import Moves
from .state import GAINED, TRIED

GROWTH, SHRINKAGE = 1.4, 0.6
# After a batch that changes n lines, this over (1 + n)² moves are scored with no price: prices miss some good ones.
UNPRICED_MOVES = 300
MEMORY = 0.9


class Batches:
    """A batch grows while its prices hold, and shrinks when they do not."""

    def __init__(
        self, chain: Chain, graph: Graph, moves: Moves, model_name: str, known: Experience | None, seed: int
    ) -> None:
        slots = len(chain.current)
        self.chain, self.graph, self.moves, self.random = chain, graph, moves, Random(seed)
        self.size = known.batch_size if known else slots / 10
        self.usual_odds = np.diff(chain.mover.odds, prepend=0) / (chain.mover.odds[-1] or 1)
        chain.mover.tally[:] = known.tally if known else 0
        self.estimate = Estimate(
            chain=chain,
            prices=make_prices(chain.work.arrays, chain.table),
            lines=np.zeros((NOW + 1, slots)),
            is_priced=np.zeros(slots, np.bool_),
            is_pending=np.zeros(slots, np.bool_),
            unbearable=READERS[model_name][1],
            worth_per_bus=np.zeros(1),
        )
        self.by_price = Bound(estimate_and_judge, self.estimate, (inf, True))
        self.by_score = Bound(judge, chain, (inf, True))
        # In their own order, near destinations share a block, and most blocks can be passed over.
        self.unsampled = replace(chain, samples=False)

    @property
    def experience(self) -> Experience:
        return Experience(self.size, self.chain.mover.tally.copy())

    def _adapt_odds(self) -> None:
        """Half of the tries go to the kinds of move that have lately gained most for each."""
        tally = self.chain.mover.tally
        rates = np.maximum(tally[GAINED], 0) / (tally[TRIED] + 20) * (self.usual_odds > 0)
        self.chain.mover.odds[:] = np.cumsum(self.usual_odds + rates / (rates.sum() or 1))
        tally *= MEMORY

    def begin(self) -> None:
        """The chain's current network must be the one that was last scored and loaded."""
        read_flows(self.chain.work.arrays, self.chain.table, self.estimate.prices)
        note_worth(self.chain)
        self.estimate.lines[WORTH] = self.chain.mover.worth
        self._reset()

    def _reset(self) -> None:
        chain, lines = self.chain, self.estimate.lines
        reset(self.estimate.prices, chain.table)
        self.estimate.is_priced.fill(False)
        is_open = chain.current[:, [LENGTH, AS_TODAY]].any(axis=1)
        lines[KNOWN] = lines[NOW] = chain.working.figures[:, FREQUENCY] * is_open
        buses = chain.current[:, BUSES]
        self.estimate.worth_per_bus[0] = lines[WORTH, buses > 0].sum() / max(buses.sum(), 1)

    def step(self, temperature: float, candidates: int) -> int:
        """Try a batch from up to `candidates`, and then a few moves alone. Return how many were judged."""
        self._adapt_odds()
        chain, (priced, lines) = self.chain, self._try_batch(temperature, candidates)
        totals, unpriced = chain.table.totals.copy(), min(UNPRICED_MOVES // (1 + lines) ** 2, priced // 10 + 2)
        scored, accepted = anneal(chain, self.graph, self.moves, self.by_score, temperature, unpriced, -1)
        chain.table.totals[:] = totals
        if accepted:
            self._judge_in_full(inf)
            self.begin()
        return priced + scored

    def _judge_in_full(self, allowed: float) -> bool:
        standing = self.chain.standing
        prepare_candidate(self.chain)
        mends = standing[CANDIDATE, HARD_VIOLATIONS] < standing[CURRENT, HARD_VIOLATIONS]
        return judge(self.unsampled, inf if mends else allowed, False)

    def _try_batch(self, temperature: float, candidates: int) -> tuple[int, int]:
        """How many moves were priced, and how many lines the batch would change."""
        chain, most = self.chain, max(round(self.size), 1)
        gains = chain.mover.tally[GAINED].copy()
        state = (chain.current, chain.standing[CURRENT], chain.mover.worth, self.estimate.lines, chain.table.totals)
        copies, before = [array.copy() for array in state], value_of(chain, CURRENT)
        priced, gathered = anneal(chain, self.graph, self.moves, self.by_price, temperature, candidates, most)
        if not gathered:
            return priced, 0
        lines, expected = int(self.estimate.is_priced.sum()), value_of(chain, CURRENT)
        for array, copy in zip(state, copies, strict=True):
            array[:] = copy
        # What the moves were allowed one by one, and one more draw for the errors in their prices.
        leeway = -temperature * sqrt(1 + lines) * log(1 - self.random.random())
        if self._judge_in_full(max(before, expected) + leeway):
            self.size = max(self.size, (gathered + 0.5) * GROWTH)
            self.begin()
        else:
            self.size, chain.mover.tally[GAINED] = max(gathered * SHRINKAGE, 1.0), gains
            chain.working.genes[:], chain.table.totals[:] = chain.current, copies[-1]
            write_lines(self.graph, chain.encoding, chain.working, chain.table)
            write_frequencies(chain.encoding, chain.working, chain.table)
            self._reset()
        return priced, lines
