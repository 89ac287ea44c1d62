"""The headway model's figures for a candidate: those that routing by the clock does not give."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...evaluation.evaluator import crowding_cost
from ...problem.model import demand_under
from ...riders.assignment import interface
from ...riders.assignment.door_to_door.labels import Today
from ...riders.assignment.pattern_table import LOSING, UNSERVED, PatternTable, make_table
from .candidate import Candidate, Change
from .problem import TimetableProblem

PASSENGER_COST, OVERLOAD, LOSING_PERCENT, UNSERVED_TRIPS, RIDERS = range(5)
# Tables are padded to multiples of these, so that most candidates can use the same working space.
ROW_STEP = 32
CALL_STEP = 32


class HeadwayModel:
    """Scores periods as the `Evaluator` does, reusing one thread's working space."""

    def __init__(self, problem: TimetableProblem) -> None:
        self.problem = problem
        self.workspaces: dict[tuple[int, bool], tuple[tuple[int, ...], interface.Workspace]] = {}

    def scored(self, candidate: Candidate, periods: Iterable[int]) -> Candidate:
        """Measure some periods afresh."""
        figures = np.zeros((len(self.problem.periods), RIDERS + 1))
        if len(candidate.modelled):
            figures[:] = candidate.modelled
        for number in periods:
            figures[number] = self._figures(candidate, number)
        return replace(candidate, modelled=figures)

    def changed(self, candidate: Candidate, change: Change) -> Candidate:
        """Make a change, and update all but the routed sums and the exact blocks."""
        counted = candidate.changed(change).with_buses_counted()
        return self.scored(counted, candidate.periods_changed(change))

    def _assign(
        self, number: int, table: PatternTable, *, riders_respond: bool
    ) -> tuple[float, float]:
        evaluator = self.problem.evaluator.by_period[number]
        known = self.workspaces.get((number, riders_respond))
        if known is None or known[0] != table.stops.shape:
            today = evaluator.costs_today
            if today and not riders_respond:
                today = Today(today.costs)
            work = interface.prepare(evaluator.instance, evaluator.model, table, today)
            known = table.stops.shape, work
            self.workspaces[number, riders_respond] = known
        table.stale.fill(True)
        return interface.assign(known[1], table, True, evaluator.model.bus_capacity)

    def _figures(self, candidate: Candidate, number: int) -> Floats:
        model = self.problem.model
        evaluator = self.problem.evaluator.by_period[number]
        lines = [own for line in candidate.running_lines if (own := line.period_lines[number])]
        sizes = [len(pattern.nodes) for line in lines for pattern in line.patterns]
        table = make_table(
            lines,
            model,
            shares_buses=self.problem.day.is_window,
            spare_rows=ROW_STEP - len(sizes) % ROW_STEP,
            spare_visits=CALL_STEP * (max(sizes, default=0) // CALL_STEP + 1),
        )
        figures = np.zeros(RIDERS + 1)
        figures[PASSENGER_COST], figures[OVERLOAD] = self._assign(
            number, table, riders_respond=False
        )
        figures[PASSENGER_COST] += crowding_cost(table, model)
        figures[LOSING_PERCENT] = (
            100 * table.totals[LOSING] / (demand_under(evaluator.instance, model).sum() or 1.0)
        )
        figures[UNSERVED_TRIPS] = table.totals[UNSERVED]
        if model.objective == "riders" and evaluator.costs_today:
            score, figures[OVERLOAD] = self._assign(number, table, riders_respond=True)
            figures[RIDERS] = evaluator.costs_today.cost_times_riders / (
                score + crowding_cost(table, model)
            )
        return figures
