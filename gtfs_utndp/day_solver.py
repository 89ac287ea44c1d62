"""`solve` for a whole day: its routes, then each period's service, then its timetable."""

from __future__ import annotations

import logging
from collections.abc import Callable
from math import inf
from time import perf_counter

import numpy as np

from .errors import InfeasibleError
from .evaluation.day import DayEvaluator
from .evaluation.measures import Evaluation
from .problem.network import Network
from .result import Result
from .search.day.descent import Descent
from .search.day.menu import Menu, State
from .search.day.period_scorer import COST
from .search.day.rounds import Timetabled, timetabled, with_chosen_minutes, with_minutes_of
from .search.day.routes import Wanted, in_main_period, rules_for_routes, spread_over_day
from .search.params import SearchParams
from .search.scheduler import halting_on_interrupt
from .search.stopping import MaxRuntime

# The shares of the budget by which the routes, new frequencies alone, and the first service are found.
ROUTES_SHARE, RETIMED_SHARE, SERVICE_SHARE = 0.3, 0.36, 0.48
FIRST_STEPS, LATER_STEPS, MOST_ROUNDS = 15, 3, 8
logger = logging.getLogger(__name__)


class _DaySolver:
    """One run."""

    def __init__(self, evaluator: DayEvaluator, params: SearchParams, progress: Callable[[float], None] | None) -> None:
        assert evaluator.today is not None
        self.evaluator, self.params, self.today, self.report = (
            evaluator,
            params,
            evaluator.today,
            progress or (lambda share: None),
        )
        self.began, self.halt, self.rng = (
            perf_counter(),
            np.zeros(1, np.int32),
            np.random.default_rng(params.seed % 2**63),
        )
        self.may_lose, self.candidates = not self.today.feasible, 0
        self.found: list[Timetabled] = []

    def until(self, share: float, least_seconds: float = 0.0) -> Callable[[], float]:
        """The seconds left until a share of the budget is gone."""
        stop = self.params.stop
        total = stop.seconds if isinstance(stop, MaxRuntime) else inf
        soonest = perf_counter() + min(least_seconds, 10.0)
        end = max(self.began + (share and share * total), perf_counter() + least_seconds)

        def seconds_left() -> float:
            self.report(min((perf_counter() - self.began) / total, 1.0) if total < inf else min(share, 0.9))
            return min(end, soonest if self.halt[0] else inf) - perf_counter()

        return seconds_left

    def design_routes(self, solve: Callable[..., Result], start: Network | None) -> Wanted | None:
        evaluator, stop, design = self.evaluator, self.params.stop, self.evaluator.periods.for_routes()
        if evaluator.limits.max_changes == 0 or not design.changeable_today:
            return None
        try:
            result = solve(
                design,
                rules_for_routes(evaluator, design),
                stop=MaxRuntime(ROUTES_SHARE * stop.seconds) if isinstance(stop, MaxRuntime) else stop,
                start=start and in_main_period(evaluator, design, start),
                progress=lambda share: self.report(ROUTES_SHARE * share),
            )
        except InfeasibleError as error:
            logger.info("No new routes were found: %s", error)
            return None
        self.halt[0], self.candidates = result.interrupted, result.candidates
        self.began = perf_counter() - result.seconds
        return spread_over_day(evaluator, design, result.best.network)

    def rank(self, found: Timetabled) -> tuple[float, ...]:
        return found.rank(may_lose=self.may_lose)

    def timetable(self, descent: Descent, state: State) -> None:
        """Each timetable corrects the search's figures, and says which periods need more. Then it searches again."""
        ledger, network, caution, seconds = descent.ledger, descent.menu.network(state), 0.0, 0.0
        for done in range(MOST_ROUNDS):
            began, is_late = perf_counter(), self.until(1.0)() <= 0
            now = with_chosen_minutes(self.evaluator, network, self.rng, is_first=not done, in_haste=is_late)
            self.found.append(now)
            seconds = perf_counter() - began if done else (perf_counter() - began) / 2
            best = min(self.found, key=self.rank)
            # A plan that is only just over its budget is worth a round beyond the time limit.
            is_unfinished = (
                (best.scored.violations or best.scored.network is self.today.network) and done < 2 and not self.halt[0]
            )
            if self.until(1.0)() < 1.5 * seconds and not is_unfinished:
                return
            caution += not now.scored.feasible
            ledger.calibrate(state, now.scored, caution)
            lacking = 1.5 * now.routed.error_percent - now.routed.gain_percent
            gains = 100 - descent.figures(state)[ledger.of_period[:, COST]]
            ledger.least_gain_percent = np.where(lacking > 0, gains + 0.6 * lacking + 0.05, ledger.least_gain_percent)
            left = max(self.until(1.0)() - seconds, seconds)
            if (better := descent.improve(state, LATER_STEPS, self.until(0.0, left))) == state and now.scored.feasible:
                return
            state, network = better, with_minutes_of(descent.menu.network(better), now.scored.network)

    def plan(self, wanted: Wanted | None, start: Evaluation | None) -> Evaluation | None:
        """Fill `found`. Return today's lines at their best frequencies, if a timetable for those keeps the rules."""
        evaluator, today = self.evaluator, self.today
        given = start.network if start else today.network
        wanted = wanted or {
            line.name: (line, [one and one.headway_minutes for one in line.services]) for line in given.changeable
        }
        designed = [line for line, _ in wanted.values() if not line.on_todays_streets]
        menu = Menu(evaluator, designed, [line for line in given.lines if line.fixed])
        descent = Descent(menu, self.params.workers)
        as_today = menu.state_like(
            {
                line.name: (line, [one and one.headway_minutes for one in line.services])
                for line in today.network.changeable
            }
        )
        if not evaluator.limits.locked:
            descent.ledger.calibrate(as_today, today, 0.0)
        states, limits = [menu.state_like(wanted)], descent.ledger.limits()
        retimed = (
            None
            if evaluator.limits.locked
            else descent.improve(
                as_today, FIRST_STEPS // 2, self.until(RETIMED_SHARE, least_seconds=5.0), retime_only=True
            )
        )
        if evaluator.limits.max_changes != 0 or retimed is None:
            states[0] = descent.improve(states[0], FIRST_STEPS, self.until(SERVICE_SHARE, least_seconds=10.0))
        state = min([*states, *filter(None, [retimed])], key=lambda one: descent.rank(descent.figures(one), limits))
        self.timetable(descent, state)
        alone = None
        if retimed and evaluator.limits.max_changes != 0 and self.until(1.0)() > 0:
            self.found.append(alone := with_chosen_minutes(evaluator, menu.network(retimed), self.rng, is_first=False))
        self.candidates += descent.candidates
        return alone.scored if alone and alone.scored.feasible else None


def solve_day(
    evaluator: DayEvaluator,
    params: SearchParams,
    solve_routes: Callable[..., Result],
    start: Network | None,
    progress: Callable[[float], None] | None,
) -> Result:
    solver = _DaySolver(evaluator, params, progress)
    _refuse_impossible(evaluator)
    given = [timetabled(evaluator, network) for network in (start, solver.today.network) if network]
    wanted = solver.design_routes(solve_routes, given[0].scored.network if start else None)
    with halting_on_interrupt(solver.halt):
        solver.found += given
        alone = solver.plan(wanted, given[0].scored if start else None)
    best = min(solver.found, key=solver.rank).scored
    if not best.feasible:
        raise InfeasibleError(
            f"No network was found that keeps the rules. The nearest breaks {'; '.join(best.violations[:3])}."
        )
    return Result(
        best=best,
        front=(best,),
        today=solver.today,
        frequencies_alone=best if evaluator.limits.max_changes == 0 else alone,
        rules=evaluator.rules,
        seconds=perf_counter() - solver.began,
        candidates=solver.candidates,
        interrupted=bool(solver.halt[0]),
        convergence=(),
        limits=evaluator.limits,
        by_minutes=False,
        params=params,
    )


def _refuse_impossible(evaluator: DayEvaluator) -> None:
    """The lines that no plan changes must fit the budget by themselves."""
    assert evaluator.today is not None and evaluator.today._operation is not None
    operation, budget = evaluator.today._operation, evaluator.limits.budget
    fixed = [
        work._replace(buses=0) for place, work in operation.work.items() if place < 0 or operation.lines[place].fixed
    ]
    for rule, least, most, unit in (
        ("hours", sum(work.vehicle_hours for work in fixed), budget.vehicle_hours, "vehicle-hours"),
        ("budget", sum(work.cost(evaluator.model) for work in fixed), budget.money, "in money"),
    ):
        if least > most:
            raise InfeasibleError(
                f"{rule}: the fixed lines alone take {least:,.1f} {unit} a day, and {most:,.1f} are allowed."
            )
