"""A candidate's worth against today's network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...riders.routing.sampled_scan import ACCESS, FIRST_GROUP_SUM, LOSS, MINUTES, Batches
from .bounds import ConstraintTable
from .candidate import Candidate
from .headway_model import RIDERS
from .lines import CHANGE_COST
from .objective import WEIGHTS, group_cost, line_price
from .router import CityWalks, Router
from .sampling import Sampler
from .selection import Effect

SMALL_STEP_SHARE = 1e-5


class Appraisal:
    """The objective and the constraints, against today's figures."""

    def __init__(
        self, today: Candidate, sampler: Sampler, walks: CityWalks, plain_cut: Floats | None
    ) -> None:
        self.today = today
        self.sampler = sampler
        self.walks = walks
        self.plain_cut = plain_cut
        self.bounds = ConstraintTable(today, plain_cut)
        self.weights = WEIGHTS[today.problem.model.objective]
        self.line_price = line_price(today.problem)
        self.totals_today = np.maximum(today.routed.sum(axis=0), 1e-12)
        self.riders_today = (
            float(today.problem.day.counted_hours @ today.modelled[:, RIDERS]) or 1.0
        )

    def __reduce__(
        self,
    ) -> tuple[type[Appraisal], tuple[Candidate, Sampler, CityWalks, Floats | None]]:
        """The constraints hold functions, so another machine lists them again."""
        return Appraisal, (self.today, self.sampler, self.walks, self.plain_cut)

    def draw(self, rng: np.random.Generator, batch_count: int) -> Batches:
        """Draw a sample of riders and residents, and route it over today's timetable."""
        batches = self.sampler.draw(rng, batch_count)
        Router(self.walks, batches, self.today.lines, is_today=True)
        return batches

    def worth_of_routed_sums(self, score: Callable[[Candidate], float], near: Candidate) -> Floats:
        """Find, by period, what a unit of each routed sum adds to some score of a candidate."""
        units = self.totals_today.copy()
        units[LOSS] = units[MINUTES]
        worth = np.zeros(near.routed.shape)
        base = score(near)
        for place in np.ndindex(worth.shape):
            step = SMALL_STEP_SHARE * units[place[1]]
            moved = near.routed.copy()
            moved[place] += step
            worth[place] = (score(replace(near, routed=moved)) - base) / step
        return worth

    def gains_percent(self, candidate: Candidate) -> tuple[float, float]:
        """Give the riders' time saved, and the gain in opportunities within reach."""
        ratios = candidate.routed.sum(axis=0) / self.totals_today
        return 100 * float(1 - ratios[MINUTES]), 100 * float(ratios[ACCESS] - 1)

    def points(self, candidate: Candidate) -> float:
        """Give what a candidate gains on today, before the cost of its changes."""
        time, access = self.gains_percent(candidate)
        loss = 100 * float(candidate.routed[:, LOSS].sum() / self.totals_today[MINUTES])
        points = (
            self.weights.time * (time - candidate.problem.params.extra_loss_weight * loss)
            + self.weights.access * access
        )
        if self.weights.riders:
            riders = float(candidate.problem.day.counted_hours @ candidate.modelled[:, RIDERS])
            points += self.weights.riders * 100 * (riders / self.riders_today - 1)
        return points

    def value(self, candidate: Candidate) -> float:
        """Give the objective, in points above today's."""
        change_cost = candidate.amounts[CHANGE_COST] - self.today.amounts[CHANGE_COST]
        value = self.points(candidate) - self.line_price * float(change_cost)
        if len(self.totals_today) > FIRST_GROUP_SUM:
            value -= group_cost(
                candidate.routed.sum(axis=0), self.totals_today, candidate.problem.params
            )
        return value

    def effect(self, plan: Candidate, changed: Candidate) -> Effect:
        """Give what a change to a plan gains, and what it uses of each bound."""
        added_excess = self.bounds.excess(changed) - self.bounds.excess(plan)
        return Effect(self.value(changed) - self.value(plan), added_excess)
