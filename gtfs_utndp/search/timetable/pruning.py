"""Undoing the changes that do not earn their price on riders whom the search has not seen.

A search that tries thousands of changes keeps some that only suit its samples. So each changed line
is put back as it is today, and the plan is routed on a fresh sample. The line stays put back if the
score is no lower and no rule suffers. A cut that pays for another change therefore stays for as
long as that change does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...riders.routing.sampled_scan import Batches
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .headway_model import HeadwayModel
from .router import Router


def _restorations(candidate: Candidate, today: Candidate) -> list[Change]:
    """List, for each line that differs from today, the change that puts it back."""
    limits = today.problem.limits
    staying = {*limits.locked, *limits.accepted}
    lines = zip(today.problem.slot_names, today.lines, candidate.lines, strict=True)
    return [
        {slot: old}
        for slot, (name, old, new) in enumerate(lines)
        if name not in staying and (new.is_changed if new else old)
    ]


class _Pruning:
    """Judges restorations one after another, on one sample."""

    def __init__(
        self, appraisal: Appraisal, start: Candidate, batches: Batches, rng: np.random.Generator
    ) -> None:
        self.appraisal = appraisal
        self.router = Router(appraisal.walks, batches, start.lines)
        self.model = HeadwayModel(start.problem)
        self.worth = appraisal.worth_of_routed_sums(appraisal.value, start)
        self.rng = rng

    def keeps_rules(self, changed: Candidate, before: Candidate) -> bool:
        """Say whether a candidate is no further beyond any bound than another."""
        excess = self.appraisal.bounds.excess
        return bool((excess(changed) <= np.maximum(excess(before), 0) + ROUNDING).all())

    def restored(self, candidate: Candidate, change: Change) -> Candidate | None:
        """Give the candidate with one line put back, if that is no worse."""
        value = self.appraisal.value
        changed = candidate.changed(change)
        if not self.keeps_rules(changed, candidate):
            return None
        needed = value(candidate) - value(changed)
        if self.router.try_change(change, self.worth, needed, self.rng) >= needed:
            changed = replace(changed, routed=candidate.routed + self.router.change_in_totals())
            changed = self.model.scored(
                changed.with_buses_counted(), candidate.periods_changed(change)
            )
            if value(changed) >= value(candidate) and self.keeps_rules(changed, candidate):
                self.router.settle(changed)
                return changed
        self.router.settle(None)
        return None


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
    pruning = _Pruning(appraisal, candidate, batches, rng)
    stages = [candidate]
    before = None
    while stages[-1] is not before:
        before = stages[-1]
        for change in _restorations(before, appraisal.today):
            if restored := pruning.restored(stages[-1], change):
                stages.append(restored)
    # The platform hours have only been estimated. If the blocks break a rule, less is undone.
    count = len(stages) - 1
    while count:
        blocked = stages[count].with_exact_blocks()
        if pruning.keeps_rules(blocked, candidate):
            return blocked
        count //= 2
    return candidate
