"""Cuts and additions to today's service, one at a time, in the order in which to make them.

Each step is the one that does least harm for each platform hour that it saves, or most good for
each that it spends, once those before it are made. Routing every option again after each step would
be slow. So only the option that was best when it was last routed is routed again, and it is taken
if it is still the best. That is the lazy greedy method of Minoux (1978).
"""

from __future__ import annotations

import heapq
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...evaluation.budget_curve import Step
from ...riders.routing.sampled_scan import ACCESS, MINUTES
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .lines import VEHICLE_HOURS, PlannedLine
from .retiming import at_headway
from .router import Router
from .search import Search

MOST_STEPS = 200
WHOLE_LINE = -1
# An addition that standing buses can run costs next to nothing, and is ranked as if it cost this.
LEAST_HOURS = 0.1


class NextStep(NamedTuple):
    """A step that could be next. The best sorts first."""

    loss_per_hour: float
    """In points, and negative for a gain."""
    slot: int
    period: int
    steps_before: int
    """How many had been made when it was routed."""
    change: Change


class StepList:
    """Lists the cuts or, with `is_cut` false, the additions."""

    def __init__(self, search: Search, *, is_cut: bool, seed: int) -> None:
        self.problem = search.problem
        self.appraisal = search.appraisal
        self.is_cut = is_cut
        self.rng = np.random.default_rng(seed % 2**63)
        self.current = search.today
        self.router = Router(search.measurer.walks, search.measurer.sample, search.today.lines)
        self.steps: list[Step] = []
        self.worth = self.appraisal.worth_of_routed_sums(self.appraisal.points, self.current)

    def up_to(self, percent: float, halt: Ints) -> tuple[Step, ...]:
        """Make steps until the hours reach a per cent of today's, or no step is left."""
        hours_today = self.current.platform_hours
        wanted_hours = (100 - percent if self.is_cut else percent - 100) / 100 * hours_today
        if wanted_hours <= 0 or self.problem.limits.change == "times":
            return ()
        options: list[NextStep] = []
        for line in self.current.running_lines:
            for period in () if line.is_fixed or halt[0] else (*line.running, WHOLE_LINE):
                self._offer(options, line.slot, period)
        while options and len(self.steps) < MOST_STEPS and not halt[0]:
            option = heapq.heappop(options)
            if option.steps_before == len(self.steps):
                self._make(option)
                if abs(self.current.platform_hours - hours_today) >= wanted_hours:
                    break
            self._offer(options, option.slot, option.period)
        return tuple(self.steps)

    def _change(self, line: PlannedLine, period: int) -> Change | None:
        """Give one period the next headway, or drop the whole line, if that is possible."""
        limits = self.problem.limits
        if period == WHOLE_LINE:
            may_drop = limits.change == "routes" and line.route.line.name not in limits.keep
            return {line.slot: None} if self.is_cut and may_drop else None
        service = line.services[period]
        assert service is not None
        allowed = self.problem.headways
        if self.is_cut:
            beyond = [one for one in allowed if one > service.headway_minutes]
        else:
            beyond = [one for one in allowed[::-1] if one < service.headway_minutes]
        # The next headway may need just as many trips or buses, and then the one after is tried.
        for headway_minutes in beyond:
            new = line.with_services({period: at_headway(line, period, headway_minutes, self.rng)})
            if self._is_a_step(line, new, period):
                return {line.slot: new}
        return None

    def _is_a_step(self, old: PlannedLine, new: PlannedLine, period: int) -> bool:
        """Say whether a change saves enough hours to be worth a vote, or adds enough."""
        changed = self.current.changed({old.slot: new})
        if self.is_cut and changed.platform_hours >= self.current.platform_hours:
            return False
        added_hours = new.amounts[VEHICLE_HOURS] - old.amounts[VEHICLE_HOURS]
        trip_hours = old.trips.seconds.mean() / 3600 * self.problem.day.times_counted[period]
        return bool(
            (-added_hours if self.is_cut else added_hours)
            >= self.problem.params.least_trips * trip_hours
        )

    def _excess(self, candidate: Candidate) -> Floats:
        """Give the excess over those rules, apart from the budget, that need no routing to know."""
        bounds = self.appraisal.bounds
        is_known = (bounds.sources == "lines") & ~bounds.is_on_cost
        return np.where(is_known, np.maximum(bounds.excess(candidate), 0), 0.0)

    def _offer(self, options: list[NextStep], slot: int, period: int) -> None:
        """Route an option afresh, and put it among the others if it is still open."""
        line = self.current.lines[slot]
        if not (line and (change := self._change(line, period))):
            return
        changed = self.current.changed(change)
        hours = changed.platform_hours - self.current.platform_hours
        is_worse = self._excess(changed) > self._excess(self.current) + ROUNDING
        if (self.is_cut and hours >= 0) or is_worse[~self.appraisal.bounds.gives_way].any():
            return
        gain = self.router.try_change(change, self.worth, -inf, self.rng)
        self.router.settle(None)
        if self.is_cut or gain > 0:
            loss_per_hour = -gain / max(abs(hours), LEAST_HOURS)
            heapq.heappush(options, NextStep(loss_per_hour, slot, period, len(self.steps), change))

    def _make(self, option: NextStep) -> None:
        before = self.current
        old = before.lines[option.slot]
        new = option.change[option.slot]
        assert old is not None
        self.router.try_change(option.change, self.worth, -inf, self.rng)
        added = self.router.change_in_totals()
        changed = before.changed(option.change).with_exact_blocks()
        self.current = replace(changed, routed=before.routed + added)
        self.router.settle(self.current)
        periods = old.running if new is None else [option.period]
        after = new and new.services[option.period]
        is_broken = self._excess(self.current) > ROUNDING
        bounds = self.appraisal.bounds
        name = old.route.line.name
        # The router's minutes are those of the mean trip.
        trips = float(self.problem.evaluator.trips_by_period.sum())
        headways_before = [one.headway_minutes for at in periods if (one := old.services[at])]
        access_share = added[:, ACCESS].sum() / self.appraisal.totals_today[ACCESS]
        given_way = bounds.names[is_broken & bounds.gives_way].tolist()
        step = Step(
            line=name,
            period=None if new is None else option.period,
            headway_before_minutes=min(headways_before),
            headway_after_minutes=after.headway_minutes if after else None,
            vehicle_hours=float((self.current.amounts - before.amounts)[VEHICLE_HOURS]),
            platform_hours=self.current.platform_hours - before.platform_hours,
            boardings=sum(self._boardings(name, number) for number in periods),
            rider_hours=float(added[:, MINUTES].sum()) * trips / 60,
            access_percent=float(100 * access_share),
            buses_on_road=int(self.current.under_way.max()),
            gives_way=tuple(dict.fromkeys(given_way)),
        )
        self.steps.append(step)

    def _boardings(self, name: str, number: int) -> float:
        """Give today's modelled boardings on a line in one period."""
        part = self.problem.today.periods[number]
        index = [line.name for line in part.network.lines].index(name)
        per_hour = sum(float(by_node.sum()) for by_node in part.boardings[index])
        return per_hour * float(self.problem.day.counted_hours[number])
