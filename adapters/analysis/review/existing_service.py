"""Today's buses, trip by trip and hop by hop, with their costs and their riders."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError
from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.evaluation.scoring import evaluate
from gtfs_utndp.problem.day import OUTSIDE
from gtfs_utndp.problem.model import Model
from gtfs_utndp.timetabling.operation import Operation

from ...build.day_periods import periods_from_service
from ...city.city import City
from ...scenarios.changes.context import EditContext, has_trips_to_change
from ..check import CheckSettings
from ..comparison import Comparison
from ..lines import ScheduledLine, StopPair, StopPattern
from ..mapped_plan import MappedPlan

FIRST_DAY = 0
"""The type of day that the maps and the rankings are for."""


class ExistingService:
    """Today's whole service day, or each type of day of a week, whatever hours the city plans.

    Raises:
        InputError: The city has no timetable.
    """

    def __init__(self, city: City, model: Model) -> None:
        if not (city.timetable and has_trips_to_change(city)):
            raise InputError(
                f"{city.about.name} has no timetable to review. Build a city with today's feed."
            )
        self.city = city
        self.model = model
        self.context = EditContext(city)
        self.day = city.day_periods.day
        periods = [] if city.periods else list(periods_from_service(city.timetable).values())
        self.comparison = Comparison(city, None, [city.timetable], CheckSettings(), periods=periods)
        [self.network] = self.comparison.networks
        self.lines: dict[str, ScheduledLine] = {
            name: line for name, line in self.network.lines.items() if line.mode == "bus"
        }
        self.day_names = [day.name for day in city.about.days] or [""]

    @cached_property
    def scored(self) -> Evaluation | None:
        """Today's network under the headway model, in a city with demand."""
        instance = self.city.instance
        return evaluate(instance, model=self.model) if instance.total_trips else None

    @cached_property
    def mapped(self) -> MappedPlan | None:
        return MappedPlan(self.city, self.scored) if self.scored else None

    @cached_property
    def operation(self) -> Operation:
        if self.scored and self.scored.operation:
            return self.scored.operation
        lines = self.city.day_periods.instance.lines_today
        return Operation(
            self.day, self.model, lines, [self.day.trips_today[one.name] for one in lines]
        )

    @cached_property
    def trips(self) -> pd.DataFrame:
        """A row for each bus trip, with its line, its kilometres, and what it takes when it runs.

        Layover is that of the feed's own blocks, where it has them.
        """
        operation = self.operation
        hours = operation.platform_hours_of_trip
        costs = np.full(len(hours), np.nan)
        for index, work in operation.work.items() if self.model.has_money else ():
            own = operation.line_of_trip == index
            costs[own] = work.cost(self.model) * hours[own] / (hours[own].sum() or 1.0)
        blocks = operation.feeds_own_blocks or operation.least_cost_blocks
        taken = {
            "platform_hours": hours / operation.times_run,
            "cost": costs / operation.times_run,
            "layover_seconds": blocks.paid_seconds[1],
            "is_planned": operation.trips.period != OUTSIDE,
        }
        by_line = []
        for line in self.lines.values():
            hop_counts = np.array([len(pattern.hops) for pattern in line.patterns])
            trips = line.trips.assign(
                line=line.name, km=line.km, hops=hop_counts[line.trips.pattern]
            )
            for direction_id, direction in line.directions.items():
                trips.loc[direction.trips.index, "direction_id"] = direction_id
            by_line.append(trips)
        return pd.concat(by_line).join(pd.DataFrame(taken, operation.trips.source))

    def planned_share(self, day: int) -> float:
        """Give the share of a type of day's bus trips that start in the planned hours."""
        return float(self.trips.is_planned[self.trips.day == day].mean())

    @cached_property
    def first_day_trips(self) -> pd.DataFrame:
        """The rows of `trips` that run on the first type of day."""
        return self.trips[self.trips.day == FIRST_DAY]

    @cached_property
    def patterns(self) -> list[StopPattern]:
        """Those that run on the first type of day, each once."""
        own = self.first_day_trips
        pairs = dict.fromkeys(zip(own.line, own.pattern, strict=True))
        return list(dict.fromkeys(self.lines[name].patterns[number] for name, number in pairs))

    @cached_property
    def hops(self) -> pd.DataFrame:
        """By pair of neighbouring stops, on the first type of day.

        The columns are the `buses`, their mean driving `seconds`, the `metres`, the names of their
        `lines`, and the `riders` on board, which are modelled or else NaN.
        """
        rows = []
        own = self.first_day_trips
        for (name, number), trips in own.groupby(["line", "pattern"], sort=False):
            pattern = self.lines[name].patterns[number]
            timings = (self.day.today.timings[index] for index in trips.timing)
            seconds = sum(timing.arrivals[1:] - timing.departures[:-1] for timing in timings)
            columns = (pattern.hops, np.asarray(seconds), np.diff(pattern.metres))
            rows += [
                (*hop, name, len(trips), *figures) for hop, *figures in zip(*columns, strict=True)
            ]
        table = pd.DataFrame(rows, columns=["start", "end", "line", "buses", "seconds", "metres"])
        hops = table.groupby(["start", "end"], sort=False).agg(
            buses=("buses", "sum"),
            seconds=("seconds", "sum"),
            metres=("metres", "max"),
            lines=("line", set),
        )
        riders = self._riders_by_hop()
        on_board = [riders[hop] for hop in hops.index] if riders else np.nan
        return hops.assign(seconds=hops.seconds / hops.buses, riders=on_board)

    @cached_property
    def modelled_hours(self) -> float:
        """What turns the model's riders in its mean hour into those of the first type of day."""
        assert self.scored is not None

        def boardings(part: Evaluation) -> float:
            return float(sum(own.sum() for by_pattern in part.boardings for own in by_pattern))

        parts = self.scored.periods or [self.scored]
        numbers = self.day.periods_by_day[FIRST_DAY]
        planned = sum(boardings(parts[number]) * self.day.hours[number] for number in numbers)
        return float(planned / self.planned_share(FIRST_DAY) / (boardings(self.scored) or 1.0))

    def _riders_by_hop(self) -> dict[StopPair, float]:
        """Give each hop the load of the link between nodes on which its middle lies."""
        riders = defaultdict[StopPair, float](float)
        if self.mapped is None:
            return riders
        for drawn, by_pattern in zip(self.mapped.drawn, self.mapped.scored.loads, strict=True):
            for own, loads in zip(drawn.patterns, by_pattern, strict=True):
                middles_m = (own.metres[:-1] + own.metres[1:]) / 2
                on_board = np.pad(loads, 1)[np.searchsorted(own.node_metres, middles_m)]
                for hop, load in zip(pairwise(own.stop_ids), on_board.tolist(), strict=True):
                    riders[hop] += self.modelled_hours * load
        return riders
