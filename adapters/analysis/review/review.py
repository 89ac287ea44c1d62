"""`Review`: all that is found of today's network, and the changes that it suggests."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.day import OUTSIDE

from ...scenarios.changes.edit import Claim
from ...scenarios.changes.planned_lines import Table
from ...scenarios.changes.reading import read_changes
from ..scheduled_network import line_list
from .close_stops import close_stops
from .connections import Connections
from .coverage import Coverage
from .duplication import Duplication
from .existing_service import FIRST_DAY, ExistingService
from .line_figures import line_figures, period_figures
from .ridership import COUNTED, Ridership
from .slow_running import slow_stretches
from .standards import Standard, StandardCheck, verdicts

PROPOSED_STRETCHES = 5
PROPOSED_STOPS = 20
LEAST_RIDER_MINUTES = 1
# What a bus lane or signal priority is assumed to save. The planner is told to replace it.
ASSUMED_PERCENT_QUICKER = 15


class Review:
    """Today's network in figures. Everything is worked out when it is first asked for."""

    def __init__(self, service: ExistingService, standards: Sequence[Standard] = ()) -> None:
        self.service = service
        self.city = service.city
        self.standards = standards
        self.ridership = Ridership(service)
        self.connections = Connections(service)
        self.duplication = Duplication(service)

    @cached_property
    def lines(self) -> pd.DataFrame:
        return line_figures(self.service, self.ridership)

    @cached_property
    def periods(self) -> pd.DataFrame:
        return period_figures(self.service, self.ridership)

    @cached_property
    def stops(self) -> pd.DataFrame:
        """The stops that are served on the first type of day, with the busiest first."""
        network = self.service.network
        visits = network.visits[network.visits.day == FIRST_DAY].groupby("stop_id")
        lines = visits.line.agg(line_list)
        stops = network.stops.loc[lines.index]
        table = pd.DataFrame({"stop": stops.name, "lines": lines, "trips": visits.trips.sum()})
        table = table.join(self.ridership.by_stop).assign(geometry=shapely.points(stops.x, stops.y))
        table = table.fillna({"boardings_source": ""}).rename_axis("stop_id").reset_index()
        return table.sort_values(["boardings", "trips"], ascending=False, ignore_index=True)

    @cached_property
    def slow_stretches(self) -> pd.DataFrame:
        return slow_stretches(self.service)

    @cached_property
    def close_stops(self) -> pd.DataFrame:
        return close_stops(self.service)

    @cached_property
    def coverage(self) -> Coverage | None:
        return Coverage(self.service) if self.service.comparison.can_route else None

    @cached_property
    def verdicts(self) -> list[StandardCheck]:
        return [one for own in self.standards for one in verdicts(self.service, self.lines, own)]

    @cached_property
    def totals(self) -> dict[str, Any]:
        """The first type of day's figures, and a year's. A figure that is not known is None."""
        lines = self.lines[self.lines.day == FIRST_DAY]
        known = lines.dropna(subset="boardings")
        operation = self.service.operation
        times = self.city.about.times_a_year
        boardings = float(known.boardings.sum())
        has_boardings = boardings > 0
        counted = float(known.boardings[known.boardings_source == COUNTED].sum())
        return {
            "lines": len(lines),
            "stops": len(self.stops),
            "trips": int(lines.trips.sum()),
            "platform_hours": float(lines.platform_hours.sum()),
            "speed_kmh": float(lines.km.sum() / lines.running_hours.sum()),
            "peak_buses": operation.buses.total(),
            "boardings": boardings if has_boardings else None,
            "counted_percent": 100 * counted / boardings if has_boardings else None,
            "boardings_per_platform_hour": boardings / float(known.platform_hours.sum())
            if has_boardings
            else None,
            "platform_hours_a_year": times * float(operation.platform_hours_of_trip.sum()),
            "cost_a_year": times * operation.cost if self.service.model.has_money else None,
        }

    @cached_property
    def trips_outside_periods(self) -> int:
        return int(np.count_nonzero(self.service.trips.period == OUTSIDE))

    @cached_property
    def proposals(self) -> list[Table]:
        """Changes that speed up the slowest stretches and remove the best of the close stops.

        Any that could not be scored beside those before it is left out.
        """
        tables = [
            _speed_change(row) for row in self.slow_stretches.head(PROPOSED_STRETCHES).itertuples()
        ]
        worth_it = self.close_stops[~(self.close_stops.rider_minutes_saved < LEAST_RIDER_MINUTES)]
        if len(stops := worth_it.head(PROPOSED_STOPS)):
            title = f"Remove {len(stops)} of the stops that stand too close together"
            tables.append({"title": title, "kind": "remove-stops", "stops": stops.stop_id.tolist()})
        context = self.service.context
        sound = []
        taken: list[Claim] = []
        for change in read_changes(context, tables):
            try:
                claims = [claim for edit in change.edits for claim in edit.claims(context)]
            except InputError:
                continue
            if claims and not any(one.conflicts_with(other) for one in claims for other in taken):
                taken += claims
                sound.append(change.table)
        return sound


def _speed_change(stretch: Any) -> Table:
    return {
        "title": f"Speed up the buses from {stretch.from_stop} to {stretch.to_stop}",
        "kind": "speed",
        "from_stop": stretch.from_stop_id,
        "to_stop": stretch.to_stop_id,
        "one_way": True,
        "percent_quicker": ASSUMED_PERCENT_QUICKER,
    }
