"""The timetable search: its stages, and the best candidates that it has found.

The search allows departure times alone at first, then headways too, and then routes. The plan at
the end of each stage says what that level of change can gain. `rounds` has the method itself.
"""

from __future__ import annotations

import logging
from collections.abc import Sized
from dataclasses import replace
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...evaluation.day_budget import share_of_today
from ...problem.network import Network
from ...problem.rules import ChangeLevel
from ...timetabling.all_alike import all_alike
from ..shared.scheduler import Scheduler
from ..shared.stopping import MaxRuntime
from .appraisal import Appraisal
from .bounds import ConstraintViolations
from .candidate import Candidate
from .constraints import ROUNDING
from .cuts import thinned_alike, thinned_networks
from .lines import VEHICLE_HOURS
from .measuring import Measurer
from .problem import TimetableProblem
from .pruning import without_weak_changes
from .rounds import Rounds

logger = logging.getLogger(__name__)


class Found(NamedTuple):
    """A measured candidate, with its value and its excess over the rules and the defaults."""

    candidate: Candidate
    shortfall: ConstraintViolations
    value: float
    rank: tuple[float, ...]
    """What is better sorts first."""


class Search:
    """One run of the timetable search."""

    def __init__(
        self,
        problem: TimetableProblem,
        seed: int,
        earlier: Search | None = None,
        start: Network | None = None,
    ) -> None:
        """Prepare a search, and measure today's network.

        Args:
            problem: The city, the limits and the parameters.
            seed: For the samples, and for dealing out the lines.
            earlier: A search at another budget. This search then measures on the same sample, and
                starts from its prices.
            start: Has the lines of any accepted changes, with their services.
        """
        self.params = problem.params
        self.problem = problem
        self.rng = np.random.default_rng(seed % 2**63)
        measurer = Measurer(problem, self.rng, earlier.measurer if earlier else None)
        self.measurer: Measurer = measurer
        self.today = measurer.today
        self.appraisal = Appraisal(self.today, measurer.sampler, measurer.walks, self._plain_cut())
        self.bounds = self.appraisal.bounds
        self.cheapest: Candidate | None = None
        """The one with the fewest hours, of those that kept all the user's rules but the budget."""
        self.found: list[Found] = []
        """Each candidate that was the best so far."""
        self.least_gains: Floats = np.full(2, -inf)
        self.base = self._with_accepted(start)
        """Today's network, with the changes that a planner has accepted."""
        self.rounds: Rounds = Rounds(self.appraisal, measurer, self.base, self.rng)
        if earlier:
            self.rounds.take_prices_from(earlier.rounds)
        self._note(self.base)
        is_cut = (self.bounds.excess(self.base)[self.bounds.is_budget] > ROUNDING).any()
        if is_cut and (thinned := thinned_alike(self.appraisal, self.base, self.rng)):
            self._note(measurer.measured(thinned))

    def _with_accepted(self, start: Network | None) -> Candidate:
        accepted = self.problem.limits.accepted
        if not (start and accepted):
            return self.today
        lines = [line for line in self.problem.instance.lines_today if line.name not in accepted]
        lines += [line for line in start.lines if line.name in accepted]
        return self.measurer.laid_out(replace(start, lines=tuple(lines)))

    def _plain_cut(self) -> Floats | None:
        """Under a cut in a day's hours or money, route every headway lengthened alike."""
        problem = self.problem
        operation = problem.today.operation
        if operation is None or problem.limits.change == "times":
            return None
        share = share_of_today(problem.limits.budget, operation)
        if share >= 1 - ROUNDING:
            return None
        candidate = Candidate.of(problem, all_alike(problem.periods, problem.model, share))
        return self.measurer.routed(candidate).routed

    def _go_to(self, candidate: Candidate) -> None:
        """Make a candidate the plan that the rounds improve."""
        rounds = Rounds(self.appraisal, self.measurer, candidate, self.rng)
        rounds.take_prices_from(self.rounds)
        self.rounds = rounds

    def _found(self, candidate: Candidate) -> Found:
        excess = self.bounds.excess(candidate)
        value = self.appraisal.value(candidate)
        rank = self.bounds.rank(excess, value)
        return Found(candidate, self.bounds.shortfall(excess), value, rank)

    def _note(self, candidate: Candidate) -> Found:
        excess = self.bounds.excess(candidate)
        hours = candidate.amounts[VEHICLE_HOURS]
        is_cheaper = self.cheapest is None or hours < self.cheapest.amounts[VEHICLE_HOURS]
        if is_cheaper and not self.bounds.shortfall_apart_from_cost(excess).rules:
            self.cheapest = candidate
        found = self._found(candidate)
        is_ahead = (self._gains(candidate) >= self.least_gains).all()
        if not self.found or (is_ahead and found.rank < self.found[-1].rank):
            self.found.append(found)
        return found

    def note_thinned_networks(self) -> None:
        """Look for the `cheapest` among plain cuts, which a search for far less rushes past."""
        for candidate in thinned_networks(self.base, self.rng):
            self._note(self.measurer.measured(candidate.with_buses_counted()))

    def keep_ahead_of(self, other: Candidate) -> None:
        """Count no candidate as the best unless it gains at least as much as another.

        The other must have been measured on the same sample.
        """
        self.least_gains = self._gains(other)
        self.found = []

    def _gains(self, candidate: Candidate) -> Floats:
        """Give the per cent of riders' time that a candidate saves, and its points."""
        return np.array(
            [self.appraisal.gains_percent(candidate)[0], self.appraisal.points(candidate)]
        )

    def go_on_from(self, network: Network) -> None:
        """Make a network the plan, whatever rules it breaks."""
        self._go_to(self.measurer.laid_out(network))
        self._note(self.rounds.plan)

    def try_proposal(self, scheduler: Scheduler, network: Network, level: ChangeLevel) -> None:
        """Go on from a proposed network if it is better than the best, or nearer the rules.

        One that breaks a rule gets half of the time that is left, and is given up if that has not
        mended it.
        """
        best = self.found[-1]
        proposed = self._note(self.measurer.laid_out(self._with_stops_in_reach(network)))
        logger.info(
            "The proposal has %.2f points, and the excess %s", proposed.value, proposed.shortfall
        )
        if proposed.value <= best.value and proposed.shortfall >= best.shortfall:
            return
        self._go_to(proposed.candidate)
        if any(proposed.shortfall):
            self.run_stage(scheduler, level, (scheduler.spent + 1) / 2)
            if self.found[-1].candidate is not self.rounds.plan:
                self._go_to(self.found[-1].candidate)

    def _with_stops_in_reach(self, network: Network) -> Network:
        """Restore the lines of any stops that a proposal leaves too far from a bus.

        The network search does not steer by that limit.
        """
        limits = self.problem.limits
        if "max-stop-distance" not in limits.protections:
            return network
        candidate = Candidate.of(self.problem, network)
        for today in self.today.running_lines:
            is_locked = today.route.line.name in limits.locked
            is_missed = candidate.stranded_stops and today.serves_any(candidate.stranded())
            if is_missed and not is_locked:
                candidate = candidate.changed({today.slot: today})
        return candidate.network()

    def prune(self, best: Candidate) -> None:
        """Note the best candidate again, without the changes that do not earn their price."""
        batches = self.appraisal.draw(self.rng, len(self.measurer.sample.period))
        pruned = without_weak_changes(self.appraisal, best, batches, self.rng)
        if pruned is best:
            return
        pruned = self.measurer.routed(pruned)
        if (self._gains(pruned) >= self.least_gains).all():
            self.found.append(self._found(pruned))

    def mend(self, scheduler: Scheduler, level: ChangeLevel) -> None:
        """Go on a little beyond the budget, if no candidate has kept the user's rules."""
        for _ in range(self.params.fewest_rounds):
            if scheduler.interrupted or not self.found[-1].shortfall.rules:
                return
            until = scheduler.spent + self._round_share(scheduler)
            self._note_round(scheduler, level, self.rounds.run(scheduler, level, until))

    def _measuring_share(self, scheduler: Scheduler) -> float:
        """Give the share of the scheduler's budget that it takes to measure a candidate."""
        stop = scheduler.stop
        return self.measurer.seconds / stop.seconds if isinstance(stop, MaxRuntime) else 0.0

    def _round_share(self, scheduler: Scheduler) -> float:
        """Give the share of the scheduler's budget that a round takes."""
        params = self.params
        if isinstance(scheduler.stop, MaxRuntime):
            least_share = params.measurings_per_round * self._measuring_share(scheduler)
        else:
            least_share = params.tries_per_round / scheduler.stop.iterations
        return min(max(1 / params.rounds, least_share), 1 / params.fewest_rounds)

    def run_stage(self, scheduler: Scheduler, level: ChangeLevel, until: float) -> None:
        """Run rounds that allow one level of change.

        Args:
            scheduler: Has the workers, and the budget of time or of moves.
            level: The largest kind of move allowed.
            until: The share of the scheduler's budget at which the stage ends.
        """
        rounds = self.rounds
        to_cut = self.bounds.is_on_cost * np.maximum(self.bounds.excess(rounds.plan), 0)
        start = scheduler.spent
        # The last round's result is measured, and so is the closing one's.
        last = until - min(2 * self._measuring_share(scheduler), (until - start) / 2)
        while last - scheduler.spent > ROUNDING and not scheduler.interrupted:
            end = min(scheduler.spent + self._round_share(scheduler), last)
            cut_share = (end - start) / (last - start) / self.params.cutting_share
            # The last unit waits too, or a small cut would be made with the first option found.
            rounds.put_off = np.clip((to_cut + 1) * (1 - cut_share), 0, to_cut)
            self._note_round(scheduler, level, rounds.run(scheduler, level, end))
        rounds.put_off = np.zeros(len(to_cut))
        if not scheduler.interrupted:
            self._note_round(scheduler, level, rounds.close(scheduler, level))

    def _note_round(self, scheduler: Scheduler, level: ChangeLevel, taken: Sized) -> None:
        plan = self.rounds.plan
        found = self._note(plan)
        broken = ", ".join(dict.fromkeys(self.bounds.names[self.bounds.excess(plan) > ROUNDING]))
        logger.info(
            "%5.1f s, %s: %d changes give %.2f points; time %+.2f%%, access %+.2f%%; beyond: %s",
            *(perf_counter() - scheduler.started_at, level, len(taken), found.value),
            *self.appraisal.gains_percent(plan),
            broken or "nothing",
        )
