"""The planner's search, round by round.

In each round the lines are dealt out among the workers, and each anneals its own on a fresh sample.
Their changes are then put together, new routes are drawn on the streets, and the result is measured
on a sample that no worker sees. That sets the next round's prices.

The search allows departure times alone at first, then headways too, and then routes. Each of these
stages ends with firm bounds, so that it leaves a plan that keeps the rules, and says what that
level of change can gain.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...problem.network import Line, Network
from ...problem.rules import CHANGE_LEVELS, ChangeLevel
from ...riders.routing.sampled_scan import Batches
from ...timetabling.all_alike import all_alike
from ..shared.scheduler import Scheduler
from ..shared.stopping import MaxRuntime
from .annealing import GAIN, TRIES, WORK, AnnealingTask, RoundSettings
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .cuts import ProtectionWeight, thinned_alike, thinned_networks
from .headway_model import HeadwayModel
from .lines import VEHICLE_HOURS, PlannedLine, Route
from .moves import MOVES
from .moves.neighbourhood import makes_twins
from .penalties import ConstraintViolations
from .problem import PlanningProblem
from .router import CityWalks, Router
from .sampling import Sampler

# The last part of each stage has firm bounds, which go from the first of these firmnesses to the
# second. A short stage needs more of its rounds to come back within them.
FIRM_SHARE = 0.25
SHORT_STAGE_FIRM_SHARE = 0.7
FIRMNESS = (0.5, 100.0)
# How many tolerances the search strays from the budget, at a stage's start and at its end.
BANDS = (3.0, 0.3)
# In units of the cost of change, at a stage's start and at its end.
TEMPERATURES = (0.15, 0.01)
# The workers' batches for each hour of the day, at the search's start and at its end; and those
# kept for measuring.
BATCHES_PER_HOUR = (5, 20)
MEASURING_BATCHES_PER_HOUR = 20
FEWEST_HOURS = 6
# A search has about this many rounds. In a large city each lasts at least so many times as long as
# measuring does.
ROUNDS = 120
MEASURINGS_PER_ROUND = 10
FEWEST_STAGE_ROUNDS = 10
# Where the budget is a count of moves, a round has at least so many, unless that would leave too
# few rounds.
TRIES_PER_ROUND = 60
FEWEST_ROUNDS = 24
# If no plan has kept the rules by the end, so many more rounds try to mend it.
MENDING_ROUNDS = 30
# What is left of a move's record after a round, and the share of the tries that goes by that
# record.
MEMORY = 0.9
ADAPTIVE_SHARE = 0.6
# In batches routed.
USUAL_WORK_PER_TRY = 30
logger = logging.getLogger(__name__)


class Found(NamedTuple):
    """A measured candidate, with its value and its excess over the rules and the defaults."""

    candidate: Candidate
    shortfall: ConstraintViolations
    value: float
    seconds: float

    @property
    def rank(self) -> tuple[float, ...]:
        """What is better sorts first."""
        return (*self.shortfall, -self.value)


class Search:
    """One run of the planner."""

    def __init__(self, problem: PlanningProblem, seed: int, earlier: Search | None = None) -> None:
        """Prepare a search.

        Given an `earlier` one at another budget, it measures on the same sample, so that the two
        can be compared, and it starts with what that one has learnt of its moves and prices.
        """
        self.problem = problem
        self.rng = np.random.default_rng(seed % 2**63)
        day = problem.day
        self.hours = max(float(day.hours @ np.sqrt(day.relative_weights)), FEWEST_HOURS)
        self.model = HeadwayModel(problem)
        self.walks: CityWalks = earlier.walks if earlier else CityWalks(problem)
        sampler: Sampler = earlier.appraisal.sampler if earlier else Sampler(problem)
        batch_count = round(MEASURING_BATCHES_PER_HOUR * self.hours)
        self.sample: Batches = earlier.sample if earlier else sampler.draw(self.rng, batch_count)
        self.today = self._laid_out(problem.today.network)
        self.appraisal: Appraisal = Appraisal(self.today, sampler, self.walks, self._plain_cut())
        self.prices: Floats = self.appraisal.penalties.first_prices()
        self.move_figures: Floats = np.zeros((len(MOVES), WORK + 1))
        if earlier:
            self.prices = self.appraisal.penalties.prices_like(
                earlier.appraisal.penalties, earlier.prices
            )
            self.move_figures = earlier.move_figures
        weight = earlier.protection_weight.value if earlier else 1.0
        self.protection_weight: ProtectionWeight = ProtectionWeight(self.appraisal, weight)
        self.cheapest: Candidate | None = None
        """The one with the fewest hours, of those that kept all the user's rules but the budget."""
        self.started_at = perf_counter()
        self.measuring_seconds = 0.0
        self.found: list[Found] = []
        """Each candidate that was the best so far."""
        self.least_gains: Floats = np.full(2, -inf)
        self.current = self.today
        self._note(self.today)
        if self.protection_weight.is_cut and (thinned := thinned_alike(self.appraisal, self.rng)):
            self._note(self._measured(thinned, range(len(problem.periods))))
        self._warm_up()

    def _plain_cut(self) -> Floats | None:
        """Under a cut in a day's hours or money, route every headway lengthened alike."""
        problem = self.problem
        operation = problem.today.operation
        if operation is None or problem.limits.change == "times":
            return None
        budget = problem.limits.budget
        share = min(budget.vehicle_hours / operation.vehicle_hours, budget.money / operation.cost)
        if share >= 1 - ROUNDING:
            return None
        candidate = Candidate.of(problem, all_alike(problem.periods, share))
        return Router(self.walks, self.sample, candidate).totals()

    def _warm_up(self) -> None:
        """Compile or load the one kernel that measuring has not called, before the clock starts."""
        Router(self.walks, self.sample, self.today).try_change(
            {}, np.zeros(self.today.routed.shape), 0.0, self.rng
        )

    def _measured(self, candidate: Candidate, periods: Sequence[int]) -> Candidate:
        """Bring the headway model's figures for some periods, and the routed sums, up to date."""
        candidate = self.model.scored(candidate, periods)
        return replace(candidate, routed=Router(self.walks, self.sample, candidate).totals())

    def _laid_out(self, network: Network) -> Candidate:
        candidate = Candidate.of(self.problem, network).with_buses_counted()
        return self._measured(candidate, range(len(self.problem.periods)))

    def _note(self, candidate: Candidate) -> Found:
        penalties = self.appraisal.penalties
        excess = penalties.excess(candidate)
        shortfall = penalties.shortfall(excess)
        hours = candidate.amounts[VEHICLE_HOURS]
        is_cheaper = self.cheapest is None or hours < self.cheapest.amounts[VEHICLE_HOURS]
        if is_cheaper and not penalties.shortfall_apart_from_cost(excess).rules:
            self.cheapest = candidate
        found = Found(
            candidate, shortfall, self.appraisal.value(candidate), perf_counter() - self.started_at
        )
        is_ahead = (self._gains(candidate) >= self.least_gains).all()
        if not self.found or (is_ahead and found.rank < self.found[-1].rank):
            self.found.append(found)
        return found

    def note_thinned_networks(self) -> None:
        """Look for the `cheapest` among plain cuts, which a search for far less rushes past."""
        for candidate in thinned_networks(self.today, self.rng):
            counted = candidate.with_buses_counted()
            self._note(self._measured(counted, range(len(self.problem.periods))))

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
        """Make a network the current candidate, whatever rules it breaks."""
        self.current = self._laid_out(network)
        self._note(self.current)

    def try_proposal(
        self, scheduler: Scheduler, network: Network, level: ChangeLevel, until: float
    ) -> None:
        """Go on from a proposed network if it is better than the best, or nearer the rules.

        One that breaks a rule is searched from until a share of the budget is gone, and is given up
        if that has not mended it.
        """
        best = self.found[-1]
        proposed = self._note(self._laid_out(self._with_stops_in_reach(network)))
        logger.info(
            "The proposal has %.2f points, and the excess %s", proposed.value, proposed.shortfall
        )
        if proposed.value <= best.value and proposed.shortfall >= best.shortfall:
            return
        self.current = proposed.candidate
        if any(proposed.shortfall):
            self.run_stage(scheduler, level, until)
            self.current = self.found[-1].candidate

    def _with_stops_in_reach(self, network: Network) -> Network:
        """Restore the lines of any stops that a proposal leaves too far from a bus.

        The headway search does not steer by that limit.
        """
        limits = self.problem.limits
        if "max-stop-distance" not in limits.protections:
            return network
        candidate = Candidate.of(self.problem, network)
        for today in self.today.running_lines:
            is_locked = today.route.line.name in limits.locked
            if (
                candidate.stranded_stops
                and not is_locked
                and today.serves_any(candidate.stranded())
            ):
                candidate = candidate.changed({today.slot: today})
        return candidate.network()

    def mend(self, scheduler: Scheduler, level: ChangeLevel) -> None:
        """Go on a little beyond the budget, if no candidate has kept the user's rules."""
        for _ in range(MENDING_ROUNDS):
            if scheduler.interrupted or not self.found[-1].shortfall.rules:
                return
            self._run_round(scheduler, level, 1.0, scheduler.spent + 1 / ROUNDS)

    def run_stage(self, scheduler: Scheduler, level: ChangeLevel, until: float) -> None:
        """Search with the moves of one level of change, until a share of the budget is gone."""
        start = scheduler.spent
        while (left := until - scheduler.spent) > 1e-9 and not scheduler.interrupted:
            share = 1 / ROUNDS
            if isinstance(scheduler.stop, MaxRuntime):
                measuring_share = self.measuring_seconds / scheduler.stop.seconds
                if left < 2 * measuring_share:
                    return
                left -= measuring_share
                share = max(
                    share,
                    min(
                        MEASURINGS_PER_ROUND * measuring_share,
                        (until - start) / FEWEST_STAGE_ROUNDS,
                    ),
                )
            else:
                share = max(
                    share, min(TRIES_PER_ROUND / scheduler.stop.iterations, 1 / FEWEST_ROUNDS)
                )
            end = scheduler.spent + min(share, left)
            self._run_round(scheduler, level, (end - start) / (until - start), end)

    def _move_odds(self, level: ChangeLevel) -> Floats:
        """Give each allowed move's odds, from its usual odds and from what it has gained."""
        allowed = CHANGE_LEVELS[: CHANGE_LEVELS.index(level) + 1]
        usual = np.array([move.odds if move.level in allowed else 0.0 for move in MOVES])
        gains = self.move_figures[:, GAIN]
        work = self.move_figures[:, WORK]
        mean_rate = (gains.sum() + 1e-9) / (work.sum() + 1)
        prior_work = work.mean() / 4 + 1
        earned = usual * (gains + mean_rate * prior_work) / (work + prior_work)
        shares = (1 - ADAPTIVE_SHARE) * usual / usual.sum() + ADAPTIVE_SHARE * earned / earned.sum()
        # A move that seldom has anything to propose is cheap, and gets more tries for its share of
        # the work.
        work_per_try = (work + prior_work) / (
            self.move_figures[:, TRIES] + prior_work / USUAL_WORK_PER_TRY
        )
        return np.asarray(shares / work_per_try)

    def _round_settings(
        self, level: ChangeLevel, stage_done: float, search_done: float
    ) -> RoundSettings:
        firm_share = FIRM_SHARE if level == self.problem.limits.change else SHORT_STAGE_FIRM_SHARE
        firm_done = (stage_done - 1 + firm_share) / firm_share
        return RoundSettings(
            prices=self.prices,
            firmness=_between(FIRMNESS, firm_done) if firm_done > 0 else 0.0,
            band=_between(BANDS, stage_done**2),
            default_weight=self.protection_weight.value,
            temperature=self.appraisal.change_unit * _between(TEMPERATURES, stage_done),
            move_odds=self._move_odds(level),
            batch_count=round(self.hours * _between(BATCHES_PER_HOUR, search_done)),
        )

    def _deal_slots(self, workers: int) -> list[frozenset[int]]:
        """Give each worker as many of the running lines, and of the empty slots, at random."""
        lines = self.current.lines
        slots = self.rng.permutation(len(lines)).tolist()
        slots = [slot for slot in slots if not ((line := lines[slot]) and line.route.line.fixed)]
        slots.sort(key=lambda slot: lines[slot] is None)
        return [frozenset(slots[worker::workers]) for worker in range(workers)]

    def _run_round(
        self, scheduler: Scheduler, level: ChangeLevel, stage_done: float, until: float
    ) -> None:
        settings = self._round_settings(level, stage_done, min(until, 1.0))
        round_share = until - scheduler.spent
        stop = scheduler.allot(until)
        tasks = [
            AnnealingTask(
                self.appraisal,
                self.current,
                slots,
                worker == 0,
                settings,
                stop,
                scheduler.seed(),
                scheduler.halt,
            )
            for worker, slots in enumerate(self._deal_slots(scheduler.workers))
        ]
        results = scheduler.run(tasks)
        measuring_from = perf_counter()
        figures = sum(
            (result.move_figures for result in results), np.zeros(self.move_figures.shape)
        )
        scheduler.candidates += int(figures[:, TRIES].sum())
        self.move_figures = MEMORY * self.move_figures + figures
        in_turn = zip_longest(*(result.changes for result in results))
        changes = [change for turn in in_turn for change in turn if change]
        if changes:
            self._put_together(changes, is_firm=settings.firmness > 0)
        found = self._note(self.current)
        excess = self.appraisal.penalties.excess(self.current)
        self.prices = self.appraisal.penalties.next_prices(excess, self.prices, settings.band)
        self.prices = self.protection_weight.after_round(excess, self.prices, settings, round_share)
        if changes:
            # A round that had to compile, or to draw many lines, says little of the next.
            self.measuring_seconds = min(
                perf_counter() - measuring_from, 1.5 * self.measuring_seconds or inf
            )
        logger.info(
            "%5.1f s, %s: %d changes give %.2f points; time saved %.2f%%, access %+.2f%%; "
            "beyond: %s",
            found.seconds,
            level,
            len(changes),
            found.value,
            *self.appraisal.gains_percent(self.current),
            ", ".join(dict.fromkeys(self.appraisal.penalties.names[excess > ROUNDING]))
            or "nothing",
        )

    def _put_together(self, changes: list[dict[int, Line | None]], *, is_firm: bool) -> None:
        """Make the workers' changes, but for any that clash or cannot be driven."""
        penalties = self.appraisal.penalties
        guarded = penalties.is_wall | (is_firm & (penalties.sources == "lines"))

        def breach(candidate: Candidate) -> float:
            return float(np.maximum(penalties.excess(candidate)[guarded], 0).sum())

        def replayed(*, counts_each: bool) -> Candidate:
            candidate = self.current
            for lines in changes:
                change = self.on_streets(candidate, lines)
                if change is None or makes_twins(candidate, change):
                    continue
                changed = candidate.changed(change)
                changed = changed.with_buses_counted() if counts_each else changed
                if breach(changed) <= breach(candidate) + ROUNDING:
                    candidate = changed
            return candidate if counts_each else candidate.with_buses_counted()

        merged = replayed(counts_each=False)
        if breach(merged) > breach(replace(merged, buses=self.current.buses)) + ROUNDING:
            merged = replayed(counts_each=True)
        periods = self.current.periods_changed(dict(enumerate(merged.lines)))
        self.current = self._measured(merged, periods)

    def on_streets(self, candidate: Candidate, lines: dict[int, Line | None]) -> Change | None:
        """Give a worker's lines their real stops.

        None if the map has no way to drive one of them.
        """
        change: Change = dict.fromkeys(lines)
        for slot, line in lines.items():
            if line is None:
                continue
            old = candidate.lines[slot]
            if old and old.route.line.patterns == line.patterns:
                route = old.route
            else:
                route = Route(self.problem, slot, line, is_drawn=True)
                if not line.from_feed and any(
                    geometry.has_gap for geometry in route.maker.geometry
                ):
                    return None
            change[slot] = PlannedLine(route, line.services, line.bus_type)
        return change


def _between(ends: tuple[float, float], share: float) -> float:
    """Go from one figure to another by equal ratios."""
    return float(ends[0] * (ends[1] / ends[0]) ** min(share, 1.0))
