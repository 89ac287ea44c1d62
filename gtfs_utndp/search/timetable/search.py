"""The timetable search, round by round.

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
from functools import partial
from itertools import zip_longest
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...evaluation.day_budget import share_of_today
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
from .problem import TimetableProblem
from .pruning import without_weak_changes
from .router import CityWalks, Router
from .sampling import Sampler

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
    """One run of the timetable search."""

    def __init__(self, problem: TimetableProblem, seed: int, earlier: Search | None = None) -> None:
        """Prepare a search, and measure today's network.

        Args:
            problem: The city, the limits and the parameters.
            seed: For the samples, and for dealing out the lines.
            earlier: A search at another budget. This search then measures on the same sample, so
                that the two can be compared, and starts with that search's prices and move records.
        """
        self.params = problem.params
        self.problem = problem
        self.rng = np.random.default_rng(seed % 2**63)
        day = problem.day
        self.hours = max(float(day.hours @ np.sqrt(day.relative_weights)), self.params.fewest_hours)
        self.model = HeadwayModel(problem)
        self.walks: CityWalks = earlier.walks if earlier else CityWalks(problem)
        sampler: Sampler = earlier.appraisal.sampler if earlier else Sampler(problem)
        batch_count = round(self.params.measuring_batches_per_hour * self.hours)
        self.sample: Batches = earlier.sample if earlier else sampler.draw(self.rng, batch_count)
        today = Candidate.of(problem, problem.today.network).with_buses_counted()
        if not earlier:
            Router(self.walks, self.sample, today, is_today=True)
        self.today = self._measured(today, range(len(problem.periods)))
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
        share = share_of_today(problem.limits.budget, operation)
        if share >= 1 - ROUNDING:
            return None
        candidate = Candidate.of(problem, all_alike(problem.periods, problem.model, share))
        return Router(self.walks, self.sample, candidate).totals()

    def _warm_up(self) -> None:
        """Compile or load the one kernel that measuring has not called, before the clock starts."""
        Router(self.walks, self.sample, self.today).try_change(
            {}, np.zeros(self.today.routed.shape), 0.0, self.rng
        )

    def _measured(self, candidate: Candidate, periods: Sequence[int]) -> Candidate:
        """Update the blocks, the routed sums, and the headway model's figures for some periods."""
        candidate = self.model.scored(candidate.with_exact_blocks(), periods)
        return replace(candidate, routed=Router(self.walks, self.sample, candidate).totals())

    def _laid_out(self, network: Network) -> Candidate:
        candidate = Candidate.of(self.problem, network).with_buses_counted()
        return self._measured(candidate, range(len(self.problem.periods)))

    def _found(self, candidate: Candidate) -> Found:
        penalties = self.appraisal.penalties
        shortfall = penalties.shortfall(penalties.excess(candidate))
        seconds = perf_counter() - self.started_at
        return Found(candidate, shortfall, self.appraisal.value(candidate), seconds)

    def _note(self, candidate: Candidate) -> Found:
        penalties = self.appraisal.penalties
        excess = penalties.excess(candidate)
        hours = candidate.amounts[VEHICLE_HOURS]
        is_cheaper = self.cheapest is None or hours < self.cheapest.amounts[VEHICLE_HOURS]
        if is_cheaper and not penalties.shortfall_apart_from_cost(excess).rules:
            self.cheapest = candidate
        found = self._found(candidate)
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
        batches = self.appraisal.draw(self.rng, len(self.sample.period))
        pruned = without_weak_changes(self.appraisal, best, batches, self.rng)
        if pruned is best:
            return
        self.current = replace(pruned, routed=Router(self.walks, self.sample, pruned).totals())
        if (self._gains(self.current) >= self.least_gains).all():
            self.found.append(self._found(self.current))

    def mend(self, scheduler: Scheduler, level: ChangeLevel) -> None:
        """Go on a little beyond the budget, if no candidate has kept the user's rules."""
        for _ in range(self.params.mending_rounds):
            if scheduler.interrupted or not self.found[-1].shortfall.rules:
                return
            self._run_round(scheduler, level, 1.0, scheduler.spent + 1 / self.params.rounds)

    def run_stage(self, scheduler: Scheduler, level: ChangeLevel, until: float) -> None:
        """Run rounds that allow one level of change, and end with firm bounds.

        Args:
            scheduler: Has the workers, and the budget of time or of moves.
            level: The largest kind of move allowed.
            until: The share of the scheduler's budget at which the stage ends.
        """
        params = self.params
        stop = scheduler.stop
        start = scheduler.spent
        while (left := until - scheduler.spent) > 1e-9 and not scheduler.interrupted:
            if isinstance(stop, MaxRuntime):
                measuring_share = self.measuring_seconds / stop.seconds
                if left < 2 * measuring_share:
                    return
                left -= measuring_share
                longest_share = (until - start) / params.fewest_stage_rounds
                least_share = min(params.measurings_per_round * measuring_share, longest_share)
            else:
                least_share = min(
                    params.tries_per_round / stop.iterations, 1 / params.fewest_rounds
                )
            end = scheduler.spent + min(max(1 / params.rounds, least_share), left)
            self._run_round(scheduler, level, (end - start) / (until - start), end)

    def _move_odds(self, level: ChangeLevel) -> Floats:
        """Give each allowed move's odds, from its usual odds and from its gain for its work."""
        allowed = CHANGE_LEVELS[: CHANGE_LEVELS.index(level) + 1]
        usual = np.array([move.odds if move.level in allowed else 0.0 for move in MOVES])
        tries = self.move_figures[:, TRIES]
        gains = self.move_figures[:, GAIN]
        work = self.move_figures[:, WORK]
        # Each record starts with some work at the mean rate, so that one lucky try counts little.
        mean_rate = (gains.sum() + 1e-9) / (work.sum() + 1)
        prior_work = work.mean() / 4 + 1
        earned = usual * (gains + mean_rate * prior_work) / (work + prior_work)
        adaptive = self.params.adaptive_share
        shares = (1 - adaptive) * usual / usual.sum() + adaptive * earned / earned.sum()
        # A move that seldom has anything to propose is cheap, and so gets more tries.
        work_per_try = (work + prior_work) / (tries + prior_work / self.params.usual_work_per_try)
        return np.asarray(shares / work_per_try)

    def _round_settings(
        self, level: ChangeLevel, stage_done: float, search_done: float
    ) -> RoundSettings:
        """Choose a round's settings, from the shares of the stage and the search that are done."""
        params = self.params
        is_last_stage = level == self.problem.limits.change
        firm_share = params.firm_share if is_last_stage else params.short_stage_firm_share
        firm_done = (stage_done - 1 + firm_share) / firm_share
        return RoundSettings(
            prices=self.prices,
            firmness=_between(params.firmness, firm_done) if firm_done > 0 else 0.0,
            band=_between(params.bands, stage_done**2),
            default_weight=self.protection_weight.value,
            price_share=min(params.first_price_share + search_done, 1.0),
            temperature=self.appraisal.change_unit * _between(params.temperatures, stage_done),
            move_odds=self._move_odds(level),
            batch_count=round(self.hours * _between(params.batches_per_hour, search_done)),
        )

    def _deal_slots(self, workers: int) -> list[frozenset[int]]:
        """Give each worker as many of the running lines, and of the empty slots, at random."""
        lines = self.current.lines
        slots = self.rng.permutation(len(lines)).tolist()
        slots = [slot for slot in slots if not ((line := lines[slot]) and line.is_fixed)]
        slots.sort(key=lambda slot: lines[slot] is None)
        return [frozenset(slots[worker::workers]) for worker in range(workers)]

    def _run_round(
        self, scheduler: Scheduler, level: ChangeLevel, stage_done: float, until: float
    ) -> None:
        settings = self._round_settings(level, stage_done, min(until, 1.0))
        round_share = until - scheduler.spent
        stop = scheduler.allot(until)
        task = partial(AnnealingTask, self.appraisal, self.current, settings, stop, scheduler.halt)
        dealt = enumerate(self._deal_slots(scheduler.workers))
        results = scheduler.run([task(slots, at == 0, scheduler.seed()) for at, slots in dealt])
        measuring_from = perf_counter()
        figures = sum((one.move_figures for one in results), np.zeros(self.move_figures.shape))
        scheduler.candidates += int(figures[:, TRIES].sum())
        self.move_figures = self.params.memory * self.move_figures + figures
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
        broken = ", ".join(dict.fromkeys(self.appraisal.penalties.names[excess > ROUNDING]))
        logger.info(
            "%5.1f s, %s: %d changes give %.2f points; time %+.2f%%, access %+.2f%%; beyond: %s",
            *(found.seconds, level, len(changes), found.value),
            *self.appraisal.gains_percent(self.current),
            broken or "nothing",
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
        fleet = {name: getattr(self.current, name) for name in ("buses", "buses_if_shared")}
        if breach(merged) > breach(replace(merged, **fleet)) + ROUNDING:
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
                if line.is_designed and any(geometry.has_gap for geometry in route.maker.geometry):
                    return None
            change[slot] = PlannedLine(route, route.layout.laid_out(line.services), line.bus_type)
        return change


def _between(ends: tuple[float, float], share: float) -> float:
    """Interpolate by equal ratios: first × (last / first) ** share."""
    return float(ends[0] * (ends[1] / ends[0]) ** min(share, 1.0))
