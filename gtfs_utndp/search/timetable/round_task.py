"""One worker's part of a round: measuring some of the options, and looking for new ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...problem.network import Line
from ...riders.routing.sampled_scan import Batches
from ..shared.stopping import StoppingCriterion
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .exploring import Explorer, RoundSettings
from .headway_model import HeadwayModel
from .move_records import no_records
from .router import Router
from .selection import Effect


class RoundResult(NamedTuple):
    """What a worker hands back."""

    effects: list[Effect]
    """Of the first of the changes that it was to measure, as far as there was time."""
    proposals: list[dict[int, Line | None]]
    tries: int
    records: Floats
    tried_routes: set[int]
    """The keys of the routes that its first moves tried."""


@dataclass(frozen=True, kw_only=True)
class RoundTask:
    """A worker's round. It can be sent to another machine."""

    appraisal: Appraisal
    plan: Candidate
    sample: Batches
    """The one on which the plan and all its options are measured."""
    settings: RoundSettings
    stop: StoppingCriterion
    halt: Ints
    """One flag, which is set to end the round at once."""
    to_measure: list[Change]
    to_refine: list[Change]
    """Options to refine further, as far as there is time."""
    slots: frozenset[int]
    """The slots whose lines this worker makes first moves on. With none, it only measures."""
    seed: int

    def __call__(self) -> RoundResult:
        started_at = perf_counter()

        def share_done(tries: int) -> float:
            return 1.0 if self.halt[0] else self.stop(perf_counter() - started_at, tries)

        rng = np.random.default_rng(self.seed)
        effects = []
        if self.to_measure:
            router = Router(self.appraisal.walks, self.sample, self.plan.lines)
            model = HeadwayModel(self.plan.problem)
            for change in self.to_measure:
                effects.append(self._effect(change, router, model, rng))
                if share_done(0) >= 1:
                    break
        if not self.slots or share_done(0) >= 1:
            return RoundResult(effects, [], 0, no_records(), set())
        explorer = Explorer(self.appraisal, self.plan, self.settings, share_done, rng)
        explorer.explore(self.slots, until=self.plan.problem.params.first_move_share)
        for change in self.to_refine:
            explorer.refine(change)
        explorer.explore(self.slots, until=1.0)
        proposals = [
            {slot: line.to_line() if line else None for slot, line in change.items()}
            for change in explorer.proposals
        ]
        tried_routes = explorer.tried_routes - self.settings.tried_routes
        return RoundResult(effects, proposals, explorer.tries, explorer.records, tried_routes)

    def _effect(
        self, change: Change, router: Router, model: HeadwayModel, rng: np.random.Generator
    ) -> Effect:
        """Measure one change to the plan. Its platform hours are only estimated."""
        plan = self.plan
        router.try_change(change, np.zeros(plan.routed.shape), -inf, rng)
        routed = plan.routed + router.change_in_totals()
        router.settle(None)
        changed = replace(model.changed(plan, change), routed=routed)
        return self.appraisal.effect(plan, changed)
