"""Improving a plan, round by round.

The search keeps one plan, and a list of *options*: changes that could be made to it, each with what
it would gain, and what it would use of the budget and of every other bound. In each round the
workers look for more options at the bounds' present prices. The set of options that gains most
within the bounds is then made, if it still does so when it is measured as a whole. So a cut is made
together with what it pays for, and the plan gets better in every round in which it changes.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import chain
from math import ceil

import numpy as np

from ...arrays import Floats
from ...problem.rules import ChangeLevel
from ..shared.scheduler import Scheduler
from ..shared.stopping import MaxIterations, StoppingCriterion
from .appraisal import Appraisal
from .candidate import Candidate
from .exploring import RoundSettings
from .measuring import Measurer
from .move_records import move_odds, no_records
from .moves.neighbourhood import makes_twins
from .options import Option, Options, correct, selection_among, total_effect
from .round_task import RoundResult, RoundTask
from .selection import Effect

# Where the budget and another bound are both used up, either could bear the whole price. With this
# much room, in units, the other does not. Every move knows its hours, but not what else it uses.
TIE_BREAKING_ROOM = 0.01


class Rounds:
    """A plan, its options, and what has been learnt in looking for them.

    Args:
        appraisal: The objective and the constraints.
        measurer: Has the sample on which the plan and its options are measured.
        plan: With all its figures measured.
        rng: For dealing out the work.
    """

    def __init__(
        self, appraisal: Appraisal, measurer: Measurer, plan: Candidate, rng: np.random.Generator
    ) -> None:
        self.params = plan.problem.params
        self.appraisal = appraisal
        self.bounds = appraisal.bounds
        self.measurer = measurer
        self.plan = plan
        self.rng = rng
        self.options = Options(ceil(self.params.most_options / max(len(plan.running_lines), 1)))
        is_budget = self.bounds.is_budget
        self.prices: Floats = self.params.first_budget_price * is_budget / max(is_budget.sum(), 1)
        """By bound: the points that one unit is worth."""
        self.put_off: Floats = np.zeros(len(self.prices))
        """By bound: the part of a cut that the plan need not have made yet."""
        self.recent_records: deque[list[Floats]] = deque(maxlen=self.params.fewest_rounds)
        """By round and worker: what each move has gained for its work."""
        self.tried_routes: dict[int, float] = {}
        """By the key of a route: the share of the search that was done when it was last tried."""

    def take_prices_from(self, other: Rounds) -> None:
        """Start from the prices of another plan's rounds, for the constraints that both have."""
        for name in set(self.bounds.names).intersection(other.bounds.names):
            self.prices[self.bounds.names == name] = other.prices[other.bounds.names == name]

    def run(self, scheduler: Scheduler, level: ChangeLevel, until: float) -> list[Option]:
        """Run a round until a share of the budget is gone, and list the options that it took."""
        slots = [line.slot for line in self.plan.running_lines if not line.is_fixed]
        settings = self._settings(level, scheduler.spent)
        stop = scheduler.allot(until)
        return self._run(scheduler, settings, stop, self.rng.permutation(slots).tolist())

    def close(self, scheduler: Scheduler, level: ChangeLevel) -> list[Option]:
        """Measure the options that the last round found, and list those that are then taken."""
        return self._run(scheduler, self._settings(level, scheduler.spent), MaxIterations(1), [])

    def _settings(self, level: ChangeLevel, share_done: float) -> RoundSettings:
        params = self.params
        records = sum(chain.from_iterable(self.recent_records), no_records())
        # A route gets another chance, since the plan, the prices and the sample will have changed.
        since = share_done - params.fewest_rounds / params.rounds
        self.tried_routes = {key: when for key, when in self.tried_routes.items() if when > since}
        first_gain, last_gain = params.least_move_gains
        least_gain = first_gain * (last_gain / first_gain) ** min(share_done, 1)
        return RoundSettings(
            prices=self.prices,
            least_gain=least_gain * self.appraisal.line_price,
            move_odds=move_odds(records, level, params.earned_share),
            batch_count=round(self.measurer.hours * params.batches_per_hour[0]),
            known=frozenset(self.options.by_key),
            tried_routes=frozenset(self.tried_routes),
        )

    def _run(
        self,
        scheduler: Scheduler,
        settings: RoundSettings,
        stop: StoppingCriterion,
        slots: list[int],
    ) -> list[Option]:
        workers = scheduler.workers
        to_measure, to_refine = self._options_to_revisit(workers)
        task = partial(
            RoundTask,
            appraisal=self.appraisal,
            plan=self.plan,
            sample=self.measurer.sample,
            settings=settings,
            stop=stop,
            halt=scheduler.halt,
        )
        tasks = [
            task(
                to_measure=[option.change for option in to_measure[worker::workers]],
                to_refine=[option.change for option in to_refine[worker::workers]],
                slots=frozenset(slots[worker::workers] or slots),
                seed=scheduler.seed(),
            )
            for worker in range(workers)
        ]
        results = scheduler.run(tasks)
        scheduler.candidates += sum(result.tries for result in results)
        if scheduler.interrupted:
            return []
        for worker, result in enumerate(results):
            self.tried_routes |= dict.fromkeys(result.tried_routes, scheduler.spent)
            for option, effect in zip(to_measure[worker::workers], result.effects, strict=False):
                option.note_measured(effect)
        taken = self._take_best_options(scheduler)
        self._update_prices()
        self._add_proposals(results)
        self.recent_records.append([result.records for result in results])
        return taken

    def _options_to_revisit(self, workers: int) -> tuple[list[Option], list[Option]]:
        """Choose the options that a round measures, and those that it refines further."""
        count = self.params.options_revisited * workers
        ranked = self.options.best_first(self.prices, self.params.price_doubt)
        new = [option for option in ranked if not option.effect]
        known = ranked[len(new) :]
        outdated = [option for option in known if not option.is_current]
        # The second best is half as likely to be drawn as the best, and the third a third.
        draws = self.rng.exponential(np.arange(1, len(known) + 1))
        return new + outdated[:count], [known[place] for place in np.argsort(draws)[:count]]

    def _add_proposals(self, results: Sequence[RoundResult]) -> None:
        for lines in (lines for result in results for lines in result.proposals):
            change = self.measurer.on_streets(self.plan, lines)
            if change and not self.plan.gets_faults_from(change):
                self.options.add(Option(change))

    def _excess(self) -> Floats:
        """Give the plan's excess over the bounds that hold in this round."""
        return self.bounds.excess(self.plan) - self.put_off

    def _update_prices(self) -> None:
        """Move each bound's price towards what the options show one more unit to be worth."""
        if not (options := self.options.measured()):
            return
        excess = self._excess() - TIE_BREAKING_ROOM * ~self.bounds.is_budget
        worth = selection_among(options, excess, self.appraisal).prices()
        ratio = self.params.price_ratio
        highest = ratio * self.prices + self.params.crossing_price
        self.prices = np.clip(worth, self.prices / ratio, highest)

    def _take_best_options(self, scheduler: Scheduler) -> list[Option]:
        """Make the best set of options that proves better than the plan, and list them.

        Options affect each other, so a set may do less than their sum. What is expected of them is
        then corrected, and the choice is made again.
        """
        options = self.options.measured()
        refused: list[list[int]] = []
        while options and len(refused) < self.params.most_selections:
            numbers = selection_among(options, self._excess(), self.appraisal).best(refused)
            chosen = [options[number] for number in numbers]
            if not (chosen and self._is_better(total_effect(chosen))):
                break
            if changed := self._made_together(chosen):
                self.options.after_taking(chosen, self.plan, changed)
                self.plan = changed
                return chosen
            if scheduler.interrupted or scheduler.is_late():
                break
            refused.append(numbers)
        return []

    def _is_better(self, effect: Effect) -> bool:
        """Say whether an effect brings the plan nearer to its bounds or, as near, gains."""
        excess = self._excess()
        rank = self.bounds.rank(excess + effect.added_excess, effect.gain)
        return rank < self.bounds.rank(excess, 0.0)

    def _made_together(self, options: Sequence[Option]) -> Candidate | None:
        """Give the plan with some options made, or None if that is no better.

        The routed sums and the exact blocks are measured only while it still looks better.
        """
        plan = self.plan
        change = {slot: line for option in options for slot, line in option.change.items()}
        if makes_twins(plan, change):
            return None
        changed = self.measurer.model.changed(plan, change)
        expected = total_effect(options)
        added_excess = self.appraisal.effect(plan, changed).added_excess
        is_routed = self.bounds.sources == "router"
        effect = Effect(expected.gain, np.where(is_routed, expected.added_excess, added_excess))
        for measured in (self.measurer.routed, Candidate.with_exact_blocks):
            if self._is_better(effect):
                changed = measured(changed)
                effect = self.appraisal.effect(plan, changed)
        correct(options, effect)
        return changed if self._is_better(effect) else None
