"""Scoring one period again and again, as single lines change."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats
from ...assignment import interface
from ...assignment.door_to_door.labels import Today
from ...assignment.pattern_table import LOSING, UNSERVED, make_table
from ...evaluation.day import DayEvaluator
from ...evaluation.evaluator import crowding_cost
from ...problem.catchments import FREQUENT_BUSES_PER_HOUR
from ...problem.model import demand_under
from ...problem.network import Line, Service

# A period's figures. The cost is a percentage of today's, as is the overload; the others are per cent too.
COST, OVERLOAD, UNSERVED_TRIPS, RIDERS, NEAR_STOP, NEAR_FREQUENT, LOSERS = range(FIGURES := 7)
# Until a bus is this full, one step in a headway is taken to overload none.
SAFE_LOAD_SHARE = 0.45


def streets_key(line: Line) -> str:
    """A name has at most two sets of streets: today's, and a designed line's."""
    return line.name if line.on_todays_streets else f"{line.name}\n"


class PeriodScorer:
    """Its table has rows for every line that may run, and those that do not are out of service."""

    def __init__(self, evaluator: DayEvaluator, number: int, lines: Iterable[Line]) -> None:
        self.periods, self.number, self.model, own = (
            evaluator.periods,
            number,
            evaluator.model,
            evaluator.by_period[number],
        )
        assert own.today is not None
        timed = [
            replace(self.periods.timed(line, number), name=key)
            for key, line in {streets_key(one): one for one in lines}.items()
        ]
        self.table, self.baseline = make_table(timed), own.baseline
        self.calls, firsts = self.table.size.copy(), np.cumsum([0, *(len(line.patterns) for line in timed)]).tolist()
        self.rows = {line.name: slice(*firsts[place : place + 2]) for place, line in enumerate(timed)}
        today = own.costs_today
        today = Today(today.costs) if today and self.model.objective != "riders" else today
        self.work = interface.prepare(own.instance, self.model, self.table, today)
        self.cost_today, self.trips = (
            own.today._objective or 1.0,
            float(demand_under(own.instance, self.model).sum()) or 1.0,
        )
        if self.baseline:
            catchments = self.baseline.catchments
            calls = [catchments.calls(line, pattern) for line in timed for pattern in line.patterns]
            stops = np.zeros((2, len(catchments.stop_numbers), len(calls)))
            for row, own_calls in enumerate(calls):
                stops[0, catchments.numbers(call.stop_id for call in own_calls), row] = 1
                stops[1, catchments.numbers(call.stop_id for call in own_calls if call.boards), row] = (
                    self.table.is_bus[row]
                )
            self.calls_at, self.boards_at = map(csr_array, stops)
        self.is_tight = self.is_overloaded = False
        self._kept: dict[bytes, Floats] = {}

    def put(self, line: Line, service: Service | None) -> None:
        table, rows = self.table, self.rows[streets_key(line)]
        table.size[rows], table.stale[rows], table.frequency[rows] = self.calls[rows] * (service is not None), True, 0.0
        if service:
            own = self.periods.line_during(line, self.number, service)
            table.frequency[rows] = [(own.buses_per_hour or 0) * pattern.share for pattern in own.patterns]
            table.timetabled[rows], table.bus_size[rows] = own.timetabled, self.model.bus_size(line.bus_type)

    def run_only(self, lines: Iterable[tuple[Line, Service | None]]) -> Floats:
        """Score a network in full, and make it the one that single changes are made to."""
        table = self.table
        table.size[:], table.frequency[:], table.stale[:] = 0, 0.0, True
        for line, service in lines:
            self.put(line, service)
        figures = self.figures(with_loads=True)
        hops = (np.arange(table.load.shape[1]) < table.size[:, None] - 1) & table.is_bus[:, None]
        room = self.model.bus_capacity * table.bus_size * table.frequency
        self.is_tight = bool((hops & (table.load > SAFE_LOAD_SHARE * room[:, None])).any())
        self.is_overloaded = bool(figures[OVERLOAD] > 0)
        return figures

    def with_change(self, old: tuple[Line, Service | None] | None, new: tuple[Line, Service | None]) -> Floats:
        room = self.table.frequency * self.table.bus_size
        self.put(*(old[0], None) if old else (new[0], None))
        self.put(*new)
        has_less_room = (self.table.frequency * self.table.bus_size < room).any()
        figures = self.figures(
            with_loads=bool(self.model.crowding_weight or self.is_overloaded or (self.is_tight and has_less_room))
        )
        self.put(new[0], None)
        self.put(*old or (new[0], None))
        return figures

    def figures(self, *, with_loads: bool) -> Floats:
        table, model, figures = self.table, self.model, np.full(FIGURES, 100.0)
        cost, overload = interface.assign(self.work, table, with_loads, model.bus_capacity)
        figures[[COST, OVERLOAD]] = 100 * np.array([cost + crowding_cost(table, model), overload]) / self.cost_today
        figures[[UNSERVED_TRIPS, LOSERS]] = 100 * table.totals[[UNSERVED, LOSING]] / self.trips
        if self.baseline:
            stops = np.array(
                [self.calls_at @ table.frequency > 0, self.boards_at @ table.frequency > FREQUENT_BUSES_PER_HOUR]
            )
            # Most changes of headway leave both sets of stops as they are.
            if (key := np.packbits(stops).tobytes()) not in self._kept:
                self._kept[key] = np.minimum(self.baseline.kept_by(*stops.astype(float)), 1e4)
            figures[RIDERS : NEAR_FREQUENT + 1] = self._kept[key]
        return figures
