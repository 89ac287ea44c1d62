"""Looking for changes that would be worth making to a plan, on a fresh sample of riders.

A change's *merit* is its gain, less the price of the hours and of whatever else it uses up. The
prices are only estimates, so a change is given the benefit of some doubt about them. A *first move*
that has any merit is *refined* by more moves on the same lines, until they stop gaining: a longer
line, say, has yet to get departure times that suit its buses and its connections. The result is
proposed. The plan itself is not changed here.

A move is judged in order of what that costs. First come the figures that add up over lines, then
the router, which gives up early on most moves, and only then the blocks and the headway model.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .appraisal import Appraisal
from .candidate import Candidate, Change, key_of, without_repeats
from .constraints import ROUNDING
from .headway_model import HeadwayModel
from .lines import FAULTS, PlannedLine
from .move_records import DRAWS, FIRST, GAIN, REFINING, WORK, no_records
from .moves import MOVES, Neighbourhood
from .moves.neighbourhood import makes_twins
from .router import Router


class RoundSettings(NamedTuple):
    """What is held fixed through a round."""

    prices: Floats
    """By bound, in points for one unit."""
    least_gain: float
    """The points that a move must gain. Smaller gains are left until the larger are found."""
    move_odds: Floats
    """By FIRST or REFINING, and move."""
    batch_count: int
    known: frozenset[Hashable]
    """The keys of the changes that are among the options already."""
    tried_routes: frozenset[int]
    """The keys of the routes that first moves have tried in recent rounds."""


class Explorer:
    """One worker's search for changes to one plan.

    Args:
        appraisal: The objective and the constraints.
        plan: With all its figures measured.
        settings: The round's.
        share_done: Is given the count of moves so far, and says how much of the round is gone.
        rng: For the sample and the moves.
    """

    def __init__(
        self,
        appraisal: Appraisal,
        plan: Candidate,
        settings: RoundSettings,
        share_done: Callable[[int], float],
        rng: np.random.Generator,
    ) -> None:
        self.params = plan.problem.params
        self.appraisal = appraisal
        self.settings = settings
        self.share_done = share_done
        self.rng = rng
        self.router = Router(appraisal.walks, appraisal.draw(rng, settings.batch_count), plan.lines)
        self.router.remember()
        self.model = HeadwayModel(plan.problem)
        self.summed_odds = np.cumsum(settings.move_odds, axis=1)
        self.records = no_records()
        self.tries = 0
        self.tried = set(settings.known)
        self.tried_routes = set(settings.tried_routes)
        self.proposals: list[Change] = []
        bounds = appraisal.bounds
        crossing = np.where(bounds.is_wall, self.params.wall_price, self.params.crossing_price)
        self.crossing_prices = np.where(bounds.is_budget, 0.0, crossing)
        self.plan = plan
        self.plan_costs = self._costs(plan)
        self._make_current(plan)
        self.plan_merit = self.merit
        self.worth = appraisal.worth_of_routed_sums(self._exact_merit, plan)

    def _costs(self, candidate: Candidate) -> Floats:
        """Give the points that a candidate pays for each bound."""
        excess = self.appraisal.bounds.excess(candidate)
        # A change to one other line may make good a large breach as easily as a small one.
        crossing = self.crossing_prices * np.log1p(np.maximum(excess, 0))
        return np.asarray(self.settings.prices * excess + crossing)

    def _exact_merit(self, candidate: Candidate) -> float:
        return self.appraisal.value(candidate) - float(self._costs(candidate).sum())

    def _merit(self, candidate: Candidate) -> float:
        """Give a candidate's merit, with what it uses a little cheaper and what it saves dearer."""
        costs = self._costs(candidate)
        doubt = self.params.price_doubt * np.abs(costs - self.plan_costs).sum()
        return self.appraisal.value(candidate) - float(costs.sum() - doubt)

    def _make_current(self, candidate: Candidate) -> None:
        self.current = candidate
        self.merit = self._merit(candidate)
        bounds = self.appraisal.bounds
        # A move that mends a figure must not be turned away before that figure is known.
        self.early_sources = set(bounds.sources[bounds.excess(candidate) > ROUNDING])
        if self.appraisal.weights.riders:
            self.early_sources.add("model")

    def explore(self, slots: Collection[int], until: float) -> None:
        """Make first moves on the lines in some slots, until a share of the round is gone."""
        every_slot = range(len(self.plan.lines))
        today = self.appraisal.today
        near = Neighbourhood(self.plan, today, every_slot, self.rng, self.tried_routes)
        lines = [one for one in self.plan.running_lines if one.slot in slots and not one.is_fixed]
        faulty_lines = [line for line in lines if line.amounts[FAULTS]]
        # Few lines are worth changing, so those that have proved it get more of the moves.
        sizes = np.cumsum([len(line.trips) ** 0.5 * (1 + line.is_changed) for line in lines])
        while lines and self.share_done(self.tries) < until:
            line = lines[sizes.searchsorted(self.rng.random() * sizes[-1])]
            if faulty_lines and near.chance(0.5):
                line = near.pick(faulty_lines)
            number, change = self._try_move(FIRST, near, line)
            if change:
                self.records[FIRST, number, GAIN] += max(self._refine_current(change), 0.0)

    def refine(self, change: Change) -> None:
        """Look for a better form of a change that was found before."""
        if self.share_done(self.tries) < 1 and self._try_change(change, -inf):
            self._refine_current(change)

    def _refine_current(self, change: Change) -> float:
        """Refine the change that has been made, propose it, and go back to the plan.

        Return what the change gains in the end.
        """
        idle_work = 0.0
        while idle_work < self.params.most_idle_work and self.share_done(self.tries) < 1:
            if not (lines := [line for line in change.values() if line]):
                break
            near = Neighbourhood(self.current, self.appraisal.today, change.keys(), self.rng)
            merit_before = self.merit
            work_before = self.records[REFINING, :, WORK].sum()
            number, further = self._try_move(REFINING, near, near.pick(lines))
            self.records[REFINING, number, GAIN] += self.merit - merit_before
            idle_work += self.records[REFINING, :, WORK].sum() - work_before
            if further:
                change = change | further
                idle_work = 0.0
        self.proposals.append(without_repeats(self.plan, change))
        gain = self._exact_merit(self.current) - self.plan_merit
        self.router.go_back()
        self._make_current(self.plan)
        return gain

    def _try_move(self, kind: int, near: Neighbourhood, line: PlannedLine) -> tuple[int, Change]:
        """Try one move. Give its number, and its change if that is now current, or else nothing.

        Most moves have nothing new to propose, so several may be drawn before one is judged.
        """
        self.tries += 1
        odds = self.summed_odds[kind]
        for _ in range(self.params.most_draws[kind]):
            number = int(odds.searchsorted(self.rng.random() * odds[-1], "right"))
            change = without_repeats(self.current, MOVES[number].operator(near, line) or {})
            record = self.records[kind, number]
            record[DRAWS] += 1
            record[WORK] += 1 + self.params.laying_out_work * len(change)
            if change and self._is_open(change):
                routed_before = self.router.batches_routed
                is_made = self._try_change(change, self.settings.least_gain)
                record[WORK] += self.router.batches_routed - routed_before
                return number, change if is_made else {}
        return number, {}

    def _is_open(self, change: Change) -> bool:
        """Say whether a change is new, leads away from the plan, and keeps each line sound."""
        key = key_of(change)
        if key in self.tried or not without_repeats(self.plan, change):
            return False
        self.tried.add(key)
        new_lines = [line for line in change.values() if line]
        if not all(line.running for line in new_lines) or makes_twins(self.current, change):
            return False
        return not self.current.gets_faults_from(change)

    def _try_change(self, change: Change, needed: float) -> bool:
        """Make a change current if it gains more points than are needed, and say whether it did.

        A first move need not keep to the blocks or the headway model, as refining may mend that.
        """
        periods = self.current.periods_changed(change)
        stages: dict[str, Callable[[Candidate], Candidate]] = {
            "blocks": Candidate.with_buses_counted,
            "model": lambda candidate: self.model.scored(candidate, periods),
        }
        candidate = self.current.changed(change)
        for source in sorted(self.early_sources.intersection(stages)):
            candidate = stages.pop(source)(candidate)
        routed_need = self.merit + needed - self._merit(candidate)
        is_better = self.router.try_change(change, self.worth, routed_need, self.rng) > routed_need
        if is_better:
            candidate = replace(candidate, routed=candidate.routed + self.router.change_in_totals())
            for stage in stages.values():
                candidate = stage(candidate)
            is_better = self.current is self.plan or self._merit(candidate) > self.merit + needed
        self.router.settle(candidate if is_better else None)
        if is_better:
            self._make_current(candidate)
        return is_better
