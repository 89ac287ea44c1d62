"""A run of the planner, from the rules and a starting network to a checked result."""

from __future__ import annotations

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from time import perf_counter

from ...errors import InfeasibleError, InputError
from ...evaluation.day import DayEvaluator, WindowAsDay
from ...evaluation.evaluator import Evaluator
from ...evaluation.measures import Evaluation
from ...problem.network import Line, Network
from ...problem.rules import CHANGE_LEVELS, ChangeLevel
from ..result import Result
from ..shared.params import SearchParams
from ..shared.scheduler import Scheduler
from .candidate import Candidate
from .lines import Route
from .problem import PlanningProblem
from .retiming import even_service, nearest_headway
from .search import Search

Proposer = Callable[[Scheduler, float], Network | None]
"""Runs the headway search until a share of the budget is gone, and gives its best network."""
# Where a later stage follows: the shares of the budget by which those of times, and of headways,
# end.
STAGE_ENDS = {"times": 0.05, "headways": 0.15}
# The shares of the budget for the headway model's proposal. With many lines, routing each change is
# too slow.
MANY_LINES = 40
LARGE_PROPOSAL_SHARE = 0.45
SMALL_PROPOSAL_SHARE = 0.15
# Of what is then left: for mending a proposal that breaks a rule.
MENDING_SHARE = 0.6
# So many of the best candidates are put before the plain checker, at most.
MOST_CHECKED = 8
logger = logging.getLogger(__name__)


def can_plan(evaluator: Evaluator, params: SearchParams) -> bool:
    """Say whether a run is the planner's.

    It takes every whole day, and a window with one budget in a city with a timetable.
    """
    if isinstance(evaluator, DayEvaluator):
        return True
    is_one_plan = not (
        evaluator.limits.spans_fleets or params.follows_paper or evaluator.model.bus_types
    )
    has_riders = evaluator.model.name == "door-to-door" and bool(
        evaluator.instance.changeable_today
    )
    return is_one_plan and has_riders and evaluator.instance.as_day is not None


class Planner:
    """Prepares a search, runs its stages, and has the plain checker pass what it found."""

    def __init__(self, evaluator: Evaluator, start: Network | None, seed: int) -> None:
        self.evaluator = evaluator
        self.start = start and evaluator.evaluate(_lines_that_fit(evaluator, start)).network
        day = evaluator if isinstance(evaluator, DayEvaluator) else WindowAsDay(evaluator)
        self.problem = PlanningProblem(day, self.start)
        self.search = Search(self.problem, seed)
        self.best_by_level: dict[ChangeLevel, Candidate] = {}
        self._refuse_impossible()

    def under(self, evaluator: DayEvaluator, start: Network, seed: int) -> Planner:
        """Prepare a search at another budget, that goes on from a network."""
        other = copy(self)
        other.evaluator = evaluator
        other.start = start
        other.problem = self.problem.under(evaluator)
        other.search = Search(other.problem, seed, self.search)
        other.best_by_level = {}
        other._refuse_impossible()
        return other

    @property
    def best(self) -> Candidate:
        """The candidate that `run` delivered."""
        return self.best_by_level[self.problem.limits.change]

    def _refuse_impossible(self) -> None:
        """The lines that no plan changes must fit the budget by themselves."""
        fixed = self.search.today.fixed_lines_alone()
        for constraint in self.search.appraisal.penalties.table:
            least = constraint.measure(fixed)
            if constraint.name in ("hours", "budget") and least > constraint.bound:
                unit = "vehicle-hours" if constraint.name == "hours" else "in money"
                percent = 100 * least / constraint.measure(self.search.today)
                raise InfeasibleError(
                    f"{constraint.name}: the fixed lines alone take {least:,.1f} {unit} a "
                    f"{self.problem.day.total_name}, which is {percent:.0f}% of today's, and "
                    f"{constraint.bound:,.1f} are allowed."
                )

    def run(self, scheduler: Scheduler, propose: Proposer | None) -> Result:
        """Search with departure times alone, then with headways, then with all allowed."""
        search = self.search
        search.started_at = scheduler.started_at
        highest = self.problem.limits.change
        if self.start:
            search.go_on_from(self._with_services(self.start))
        elif not search.found[0].shortfall.rules:
            for level in CHANGE_LEVELS[: CHANGE_LEVELS.index(highest)]:
                search.run_stage(scheduler, level, STAGE_ENDS[level])
                self.best_by_level[level] = search.found[-1].candidate
        is_large = len(self.problem.instance.changeable_today) >= MANY_LINES
        until = scheduler.spent + (LARGE_PROPOSAL_SHARE if is_large else SMALL_PROPOSAL_SHARE)
        if propose and not scheduler.interrupted and (proposal := propose(scheduler, until)):
            until = scheduler.spent + MENDING_SHARE * (1 - scheduler.spent)
            search.try_proposal(scheduler, self._with_services(proposal), highest, until)
        search.run_stage(scheduler, highest, 1.0)
        search.mend(scheduler, highest)
        self.best_by_level[highest], best = self._best_checked()
        return self._result(best, scheduler)

    def _with_services(self, network: Network) -> Network:
        """Give each line of a window today's trips, or those of the nearest allowed headway."""
        problem = self.problem
        spare_names = iter(name for name in problem.slot_names[problem.first_free_slot :])
        lines = []
        for line in network.lines:
            if line.name not in problem.slot_names[: problem.first_free_slot]:
                if (name := next(spare_names, None)) is None:
                    continue
                line = replace(line, name=name)
            if line.timetabled:
                line = replace(line, services=problem.services_today[line.name])
            elif not line.services:
                route = Route(problem, 0, line, is_drawn=True)
                headway = nearest_headway(route, line.headway_minutes)
                service = even_service(
                    route, 0, line.headway_minutes if line.fixed else headway, {}
                )
                line = replace(line, services=(service,))
            lines.append(line)
        return replace(network, lines=tuple(lines))

    def _checked(self, candidate: Candidate) -> Evaluation:
        network = candidate.network()
        if network is self.problem.instance.today:
            assert self.evaluator.instance.today is not None
            network = self.evaluator.instance.today
        return self.evaluator.evaluate_plan(network)

    def _best_checked(self) -> tuple[Candidate, Evaluation]:
        """Take the best candidate that passes the plain checks.

        It must concede no more than the search believed.
        """
        found = self.search.found
        checked = []
        for one in [*reversed(found[1:][-MOST_CHECKED:]), found[0]]:
            scored = self._checked(one.candidate)
            if scored.feasible and (one.shortfall.defaults or not scored.conceded):
                return one.candidate, scored
            logger.info(
                "A candidate fails the plain check: %s", scored.violations or scored.conceded
            )
            checked.append((one.candidate, scored))
        if feasible := [pair for pair in checked if pair[1].feasible]:
            return min(feasible, key=lambda pair: sum(pair[1].conceded.values()))
        broken = "; ".join(checked[0][1].violations[:3])
        raise InfeasibleError(
            f"No network was found that keeps the rules. The nearest breaks {broken}."
            + self._what_it_would_take()
        )

    def _what_it_would_take(self) -> str:
        """Say what the cheapest plan takes that keeps every rule but a whole day's budget."""
        if self.problem.day.is_window:
            return ""
        self.search.note_thinned_networks()
        cheapest = self.search.cheapest
        if cheapest is None:
            return ""
        scored = self._checked(cheapest)
        today = self.problem.today.operation
        assert scored.operation is not None and today is not None
        hours = scored.operation.vehicle_hours
        takes = f"{hours:,.1f} vehicle-hours ({100 * hours / today.vehicle_hours:.0f}% of today's)"
        if scored.model.has_money:
            takes += f", {scored.operation.cost:,.0f} in money"
        return (
            f" The cheapest that was found within the other rules takes {takes} and "
            f"{scored.fleet} buses."
        )

    def _result(self, best: Evaluation, scheduler: Scheduler) -> Result:
        evaluator = self.evaluator
        alone = None
        if evaluator.limits.change != "routes":
            alone = best
        elif "headways" in self.best_by_level:
            alone = self._checked(self.best_by_level["headways"])
        return Result(
            best=best,
            front=(best,),
            today=evaluator.today,
            frequencies_alone=alone if alone and alone.feasible else None,
            gains_by_change={
                level: self.search.appraisal.gains_percent(one)
                for level, one in self.best_by_level.items()
            },
            rules=evaluator.rules,
            seconds=perf_counter() - scheduler.started_at,
            candidates=scheduler.candidates,
            interrupted=scheduler.interrupted,
            convergence=(),
            limits=evaluator.limits,
            by_minutes=False,
            params=scheduler.params,
        )


def _lines_that_fit(evaluator: Evaluator, network: Network) -> Network:
    """Leave out the lines that use links which the city lacks.

    Another feed's lines are designed afresh.
    """
    instance = evaluator.instance
    streets_today = {line.name: line.streets for line in instance.lines_today}
    lines: list[Line] = []
    for line in network.lines:
        try:
            line = instance.bind(replace(network, lines=(line,))).lines[0]
            if line.on_todays_streets and line.streets != streets_today.get(line.name):
                line = instance.line(
                    line.name,
                    line.route,
                    line.buses_per_hour,
                    back=line.way_back,
                    based_on=line.name,
                )
        except InputError as error:
            logger.info("Only a part of the start fits: %s", error)
        else:
            lines.append(line)
    names = {line.name for line in lines}
    lines += [
        line for line in instance.lines_today if line.mode != "bus" and line.name not in names
    ]
    return replace(network, lines=tuple(lines))
