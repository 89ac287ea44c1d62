"""Undoing the changes that do not earn their price on riders whom the search has not seen.

A search that tries thousands of changes keeps some that only suit its samples. So each changed line
is put back as it is today, and the plan is routed on a fresh sample. The line stays put back if the
score is no lower and no rule suffers. A cut that pays for another change therefore stays for as
long as that change does.
"""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from ...riders.routing.sampled_scan import Batches
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .headway_model import HeadwayModel
from .router import Router


def _restorations(candidate: Candidate, today: Candidate) -> list[Change]:
    """List, for each line that differs from today, the change that puts it back."""
    locked = today.problem.limits.locked
    return [
        {slot: old}
        for slot, (old, new) in enumerate(zip(today.lines, candidate.lines, strict=True))
        if (new.is_changed and new.route.line.name not in locked if new else old)
    ]


def without_weak_changes(
    appraisal: Appraisal, candidate: Candidate, batches: Batches, rng: np.random.Generator
) -> Candidate:
    """Put back each line whose change is not worth its price, until none is left.

    Args:
        appraisal: The objective and the constraints.
        candidate: The plan, with all its figures measured.
        batches: A sample that played no part in choosing the plan.
        rng: For the router.

    Returns:
        The candidate itself if every change stays. Otherwise its routed sums are only an estimate.
    """
    router = Router(appraisal.walks, batches, candidate)
    model = HeadwayModel(candidate.problem)
    penalties = appraisal.penalties
    no_worth = np.zeros(candidate.routed.shape)

    def keeps_rules(changed: Candidate) -> bool:
        most = np.maximum(penalties.excess(candidate), 0) + ROUNDING
        return bool((penalties.excess(changed) <= most).all())

    def restored(change: Change) -> Candidate | None:
        """Give the candidate with one line put back, if that is better. Slow checks are last."""
        changed = candidate.changed(change)
        if not keeps_rules(changed):
            return None
        router.try_change(change, no_worth, -inf, rng)
        changed = replace(changed, routed=candidate.routed + router.change_in_totals())
        for measure in (
            lambda one: one,
            Candidate.with_buses_counted,
            lambda one: model.scored(one, candidate.periods_changed(change)),
            Candidate.with_exact_blocks,
        ):
            changed = measure(changed)
            if appraisal.value(changed) < appraisal.value(candidate) or not keeps_rules(changed):
                router.settle(None)
                return None
        router.settle(changed)
        return changed

    before = None
    while candidate is not before:
        before = candidate
        for change in _restorations(candidate, appraisal.today):
            candidate = restored(change) or candidate
    return candidate
