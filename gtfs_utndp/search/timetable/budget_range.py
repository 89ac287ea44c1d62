"""Planning a range of budgets.

The level nearest to today's budget is planned first, and for longest. Each of the others starts
from its neighbour on that side, so that it has only a step to make, and so that the plans are
alike. With workers to spare, several levels run side by side, each from the nearest that is
finished. Last, a level that a cheaper one has overtaken is planned again from that one.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from ...errors import InfeasibleError
from ...evaluation.budget_curve import INTERRUPTED, BudgetCurve, BudgetLevel, rules_by_level
from ...evaluation.day import DayEvaluator
from ...problem.network import Network
from ..result import Result
from ..shared.params import SearchParams
from ..shared.scheduler import Scheduler, scheduling
from ..shared.stopping import scaled
from .params import TimetableParams
from .run import TimetableRun
from .search import Search
from .steps import StepList

T = TypeVar("T")
POLL_SECONDS = 0.2
logger = logging.getLogger(__name__)


class PlannedLevel(NamedTuple):
    """A level's search, once it has run."""

    run: TimetableRun
    result: Result

    def is_overtaken_by(self, cheaper: PlannedLevel) -> bool:
        """Say whether a cheaper plan saves riders more time, or gains more in all."""
        appraisal = self.run.search.appraisal
        own, other = self.run.best, cheaper.run.best
        is_slower = appraisal.gains_percent(own)[0] < appraisal.gains_percent(other)[0]
        return is_slower or appraisal.points(own) < appraisal.points(other)


class BudgetRange:
    """One run over a range of hours, money or buses.

    Levels are known by their per cent of today's.
    """

    def __init__(self, evaluator: DayEvaluator, params: SearchParams, *, is_total: bool) -> None:
        """With `is_total`, the stopping rule is shared among the levels. Else it is one plan's."""
        self.tuning = TimetableParams()
        assert evaluator.today is not None
        self.evaluator = evaluator
        rules = rules_by_level(evaluator.rules, evaluator.today)
        self.evaluators = {percent: evaluator.at_budget(own) for percent, own in rules.items()}
        self.total_share = self.tuning.first_level_share + self.tuning.next_level_share * (
            len(rules) - 1
        )
        self.stop = scaled(params.stop, 1 / self.total_share) if is_total else params.stop
        self.params = replace(
            params, stop=params.stop if is_total else scaled(params.stop, self.total_share)
        )
        self.planned: dict[float, PlannedLevel] = {}
        self.unmet: dict[float, str] = {}
        self.shares_done: dict[float, float] = {}
        self.candidates: list[int] = []
        self.progress: Callable[[float], None] | None = None

    def run(
        self,
        start: Network | None,
        executor: Executor | None,
        progress: Callable[[float], None] | None,
    ) -> Result:
        """Plan every level, and give the result of the one nearest to today's, with the curve."""
        self.start = start
        self.progress = progress
        # A cluster's workers share no interpreter, so one is of full use to a level.
        per_level = 1 if executor else self.tuning.workers_per_level
        side_by_side = max(self.params.workers // per_level, 1)
        waiting = sorted(self.evaluators, key=lambda percent: (abs(percent - 100), percent))
        with scheduling(executor, self.params, None) as whole:
            self.executor = whole.executor
            self.halt = whole.halt
            while waiting and not (self.halt[0] and (self.planned or self.unmet)):
                wave = waiting[: side_by_side if self.planned else 1]
                del waiting[: len(wave)]
                workers = self.params.workers // len(wave)
                self._all_at_once(
                    [partial(self._plan, one, self._nearest_planned(one), workers) for one in wave]
                )
            self._mend_overtaken()
            self.unmet |= dict.fromkeys(waiting, INTERRUPTED)
            chosen = self._nearest_planned(100)
            if chosen is None:
                raise InfeasibleError(self.unmet[max(self.unmet)])
            curve = self._curve(chosen.run.search)
        whole.candidates = sum(self.candidates)
        return replace(
            chosen.result,
            front=tuple(level.plan for level in curve.levels),
            budget_curve=curve,
            rules=self.evaluator.rules,
            **whole.record(),
        )

    def _all_at_once(self, tasks: list[Callable[[], T]]) -> list[T]:
        """Run each task in a thread, while this one reports progress and hears Ctrl-C."""
        with ThreadPoolExecutor(len(tasks)) as threads:
            futures = [threads.submit(task) for task in tasks]
            while wait(futures, timeout=POLL_SECONDS).not_done:
                if self.progress:
                    self.progress(min(sum([*self.shares_done.values()]) / self.total_share, 1.0))
            return [future.result() for future in futures]

    def _nearest_planned(self, percent: float) -> PlannedLevel | None:
        """Find the finished level that is nearest to a per cent of today's, or the lower of two."""
        nearest = min(self.planned, key=lambda other: (abs(other - percent), other), default=None)
        return None if nearest is None else self.planned[nearest]

    def _search(
        self, percent: float, run: TimetableRun, share: float, workers: int
    ) -> PlannedLevel:
        """Run one level's search, for a share of a single plan's time."""

        def report(done: float) -> None:
            self.shares_done[percent] = max(self.shares_done.get(percent, 0.0), share * done)

        longer = max(min(self.tuning.workers_per_level, self.params.workers) / workers, 1)
        params = replace(self.params, stop=scaled(self.stop, share * longer), workers=workers)
        scheduler = Scheduler(self.executor, params, report)
        scheduler.halt = self.halt
        logger.info("Planning for %.4g%% of today's budget", percent)
        try:
            return PlannedLevel(run, run.run(scheduler, None))
        finally:
            self.candidates.append(scheduler.candidates)

    def _plan(self, percent: float, neighbour: PlannedLevel | None, workers: int) -> None:
        """Plan one level, from a neighbour's plan or, if it is the first, from the start."""
        try:
            if neighbour:
                run = self._from_neighbour(percent, neighbour)
            else:
                run = TimetableRun(
                    self.evaluators[percent], self.start, self.params.seed, self.tuning
                )
            share = self.tuning.next_level_share if neighbour else self.tuning.first_level_share
            self.planned[percent] = self._search(percent, run, share, workers)
        except InfeasibleError as error:
            self.unmet[percent] = INTERRUPTED if self.halt[0] else str(error)

    def _from_neighbour(self, percent: float, neighbour: PlannedLevel) -> TimetableRun:
        network = neighbour.result.best.network
        return neighbour.run.under(
            self.evaluators[percent], network, self.params.seed + round(percent)
        )

    def _mend_overtaken(self) -> None:
        """See that no level has a worse plan than a cheaper one, or none at all."""
        cheaper = None
        for percent in sorted({*self.planned, *self.unmet}):
            level = self.planned.get(percent)
            if cheaper and (level is None or level.is_overtaken_by(cheaper)):
                self._all_at_once([partial(self._plan_again, percent, cheaper)])
            cheaper = self.planned.get(percent, cheaper)

    def _plan_again(self, percent: float, cheaper: PlannedLevel) -> None:
        # A cheaper plan may yet have too many buses on the road for this level. What it has stands.
        with suppress(InfeasibleError):
            run = self._from_neighbour(percent, cheaper)
            run.search.keep_ahead_of(cheaper.run.best)
            workers = self.params.workers
            self.planned[percent] = self._search(
                percent, run, self.tuning.next_level_share, workers
            )
            self.unmet.pop(percent, None)

    def _curve(self, search: Search) -> BudgetCurve:
        ends = {True: min(self.evaluators), False: max(self.evaluators)}
        cuts, additions = self._all_at_once(
            [
                partial(
                    StepList(search, is_cut=is_cut, seed=self.params.seed).up_to, end, self.halt
                )
                for is_cut, end in ends.items()
            ]
        )
        levels = tuple(
            BudgetLevel(percent, self.evaluators[percent], self.planned[percent].result.best)
            for percent in sorted(self.planned)
        )
        unmet = tuple(sorted(self.unmet.items()))
        return BudgetCurve(levels=levels, unmet=unmet, cuts=cuts, additions=additions)
