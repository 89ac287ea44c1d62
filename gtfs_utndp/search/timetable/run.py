"""A run of the timetable search, from the rules and a starting network to a checked result."""

from __future__ import annotations

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

from ...errors import InfeasibleError, InputError
from ...evaluation.day import DayEvaluator, as_whole_day
from ...evaluation.evaluator import Evaluator
from ...evaluation.measures import Evaluation
from ...problem.network import Line, Network, Service
from ...problem.rules import CHANGE_LEVELS, ChangeLevel
from ...timetabling.even_headways import HeadwayLayout
from ...timetabling.services import nearest_headway
from ...timetabling.trips import TripMaker
from ..result import Result
from ..shared.params import SearchParams
from ..shared.scheduler import Scheduler
from .candidate import Candidate
from .params import TimetableParams
from .problem import TimetableProblem
from .search import Search

Proposer = Callable[[Scheduler, float], Network | None]
"""Runs the network search until a share of the budget is gone, and gives its best network."""
BUDGET_UNITS = {"hours": "vehicle-hours", "platform hours": "platform hours", "budget": "in money"}
logger = logging.getLogger(__name__)


def can_plan(evaluator: Evaluator, params: SearchParams) -> bool:
    """Say whether a run is the timetable search's.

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


class TimetableRun:
    """Prepares a search, runs its stages, and has the plain check pass what it found.

    Args:
        evaluator: Has the instance, the rules and the model, for a whole day or for one window.
        start: A network to go on from. By default the search starts from today's trips.
        seed: With a count of moves and the same workers, a seed repeats a run.
        params: The tuning. By default the usual values.

    Raises:
        InfeasibleError: The lines that no plan changes are over the budget by themselves.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        start: Network | None,
        seed: int,
        params: TimetableParams | None = None,
    ) -> None:
        self.evaluator = evaluator
        start = start and evaluator.evaluate(_lines_that_fit(evaluator, start)).network
        self.problem = TimetableProblem(as_whole_day(evaluator), start, params or TimetableParams())
        self.start = start and self._with_services(start)
        self.search = Search(self.problem, seed, start=self.start)
        self.best_by_level: dict[ChangeLevel, Candidate] = {}
        self._refuse_impossible()

    def under(self, evaluator: DayEvaluator, start: Network, seed: int) -> TimetableRun:
        """Prepare a search at another budget, that goes on from a network."""
        other = copy(self)
        other.evaluator = evaluator
        other.problem = self.problem.under(evaluator)
        other.start = other._with_services(start)
        other.search = Search(other.problem, seed, self.search, other.start)
        other.best_by_level = {}
        other._refuse_impossible()
        return other

    @property
    def best(self) -> Candidate:
        """The candidate that `run` delivered."""
        return self.best_by_level[self.problem.limits.change]

    def _refuse_impossible(self) -> None:
        """The lines that no plan changes must fit the budget by themselves."""
        fixed = self.search.base.fixed_lines_alone()
        called = (
            "fixed lines and accepted changes" if self.problem.limits.accepted else "fixed lines"
        )
        for constraint in self.search.appraisal.bounds.table:
            least = constraint.measure(fixed)
            if (unit := BUDGET_UNITS.get(constraint.name)) and least > constraint.bound:
                percent = 100 * least / constraint.measure(self.search.today)
                raise InfeasibleError(
                    f"{constraint.name}: the {called} alone take {least:,.1f} {unit} a "
                    f"{self.problem.day.total_name}, which is {percent:.0f}% of today's, and "
                    f"{constraint.bound:,.1f} are allowed."
                )

    def run(self, scheduler: Scheduler, propose: Proposer | None) -> Result:
        """Search with departure times alone, then with headways, then with all allowed moves.

        Args:
            scheduler: Has the workers, and the budget of time or of moves.
            propose: In one window, gives a network to go on from after the first two stages.

        Raises:
            InfeasibleError: No candidate passed the plain check.
        """
        search = self.search
        params = self.problem.params
        highest = self.problem.limits.change
        if self.start:
            search.go_on_from(self.start)
        elif not search.found[0].shortfall.rules:
            for level, until in zip(CHANGE_LEVELS, params.stage_ends, strict=False):
                if level == highest:
                    break
                search.run_stage(scheduler, level, until)
                self.best_by_level[level] = search.found[-1].candidate
        is_large = len(self.problem.instance.changeable_today) >= params.many_lines
        until = scheduler.spent + params.proposal_shares[is_large]
        # The network search knows nothing of the lines that must stay as they are.
        limits = self.problem.limits
        may_propose = not (scheduler.interrupted or limits.needs_timetable_search)
        if propose and may_propose and (proposal := propose(scheduler, until)):
            search.try_proposal(scheduler, self._with_services(proposal), highest)
        search.run_stage(scheduler, highest, 1.0)
        search.mend(scheduler, highest)
        if not scheduler.interrupted:
            search.prune(search.found[-1].candidate)
        self.best_by_level[highest], best = self._best_checked()
        return self._result(best, scheduler)

    def _with_services(self, network: Network) -> Network:
        """Give each line of a window today's trips, or those of the nearest allowed headway."""
        problem = self.problem
        earlier_seconds = problem.limits.budget.earlier_seconds
        spare_names = iter(name for name in problem.slot_names[problem.first_free_slot :])
        lines = []
        for line in network.lines:
            if line.name not in problem.slot_names[: problem.first_free_slot]:
                if (name := next(spare_names, None)) is None:
                    continue
                line = replace(line, name=name)
            layout = HeadwayLayout(TripMaker(problem.periods, line), earlier_seconds)
            if line.is_unchanged:
                line = replace(line, services=problem.services_today[line.name])
            elif not line.services:
                is_settled = line.fixed or line.name in problem.limits.accepted
                allowed = [line.headway_minutes] if is_settled else problem.headways
                headway = nearest_headway(line.headway_minutes, allowed)
                line = replace(line, services=(layout.service(0, headway, {}),))
            if not all(map(_is_laid_out, line.services)):
                line = replace(line, services=layout.laid_out(line.services))
            lines.append(line)
        frozen = [
            line for line in problem.instance.lines_today if line.name in problem.limits.frozen
        ]
        lines = [line for line in lines if line.name not in problem.limits.frozen]
        return replace(network, lines=(*lines, *frozen))

    def _checked(self, candidate: Candidate) -> Evaluation:
        network = candidate.network()
        if network is self.problem.instance.today:
            assert self.evaluator.instance.today is not None
            network = self.evaluator.instance.today
        if self.start and self.start.decisions:
            network = replace(network, decisions=self.start.decisions)
        return self.evaluator.evaluate_plan(network)

    def _best_checked(self) -> tuple[Candidate, Evaluation]:
        """Take the best candidate that passes the plain checks.

        It must concede no more than the search believed.
        """
        checked = []
        for one in reversed(self.search.found):
            scored = self._checked(one.candidate)
            if scored.feasible and (one.shortfall.defaults or not scored.conceded):
                return one.candidate, scored
            logger.info(
                "A candidate fails the plain check: %s", scored.violations or scored.conceded
            )
            checked.append((one.candidate, scored))
        if feasible := [pair for pair in checked if pair[1].feasible]:
            return min(feasible, key=lambda pair: sum(pair[1].conceded.values()))
        cheapest = self._cheapest()
        broken = "; ".join((cheapest or checked[0][1]).violations[:3])
        raise InfeasibleError(
            f"No network was found that keeps the rules. The nearest breaks {broken}."
            + (self._what_it_takes(cheapest) if cheapest else "")
        )

    def _cheapest(self) -> Evaluation | None:
        """Check the cheapest plan that keeps every rule but a whole day's budget, if any does."""
        if self.problem.day.is_window:
            return None
        self.search.note_thinned_networks()
        cheapest = self.search.cheapest
        return self._checked(cheapest) if cheapest else None

    def _what_it_takes(self, scored: Evaluation) -> str:
        """Say what the cheapest plan takes."""
        today = self.problem.today.operation
        assert scored.operation is not None and today is not None
        hours = scored.operation.vehicle_hours
        takes = f"{hours:,.1f} vehicle-hours ({100 * hours / today.vehicle_hours:.0f}% of today's)"
        platform_hours = scored.operation.platform_hours
        platform_percent = 100 * platform_hours / today.platform_hours
        if scored.model.has_money:
            takes += f", {scored.operation.cost:,.0f} in money"
        return (
            f" The cheapest that was found within the other rules takes {takes} and "
            f"{scored.fleet} buses. It takes {platform_hours:,.1f} platform hours "
            f"({platform_percent:.0f}% of today's)."
        )

    def _result(self, best: Evaluation, scheduler: Scheduler) -> Result:
        evaluator = self.evaluator
        alone = None
        if evaluator.limits.change != "routes":
            alone = best
        elif "headways" in self.best_by_level:
            alone = self._checked(self.best_by_level["headways"])
        gains_percent = self.search.appraisal.gains_percent
        return replace(
            Result.given(best, evaluator),
            frequencies_alone=alone if alone and alone.feasible else None,
            gains_by_change={
                level: gains_percent(one) for level, one in self.best_by_level.items()
            },
            **scheduler.record(),
        )


def _is_laid_out(service: Service | None) -> bool:
    """Say whether a service needs no departures, or has them with their patterns."""
    return not (service and service.is_even) or service.follows_time_of_day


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
                design = partial(instance.line, back=line.way_back, based_on=line.name)
                line = design(line.name, line.route, line.buses_per_hour)
        except InputError as error:
            logger.info("Only a part of the start fits: %s", error)
        else:
            lines.append(line)
    names = {line.name for line in lines}
    lines += [
        line for line in instance.lines_today if line.mode != "bus" and line.name not in names
    ]
    return replace(network, lines=tuple(lines))
