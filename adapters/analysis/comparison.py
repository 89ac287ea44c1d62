"""`Comparison`: today's timetable beside one or more others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats

from ..city.city import City
from ..city.timetable import Timetable
from ..common.clock import Window
from .check import CheckSettings, TimetableCheck, can_check
from .grid import AccessibilityGrid
from .line_changes import LineChange, line_changes
from .paratransit import AreaPart, area_parts, area_table, corridors
from .residents import Homes, equity_table
from .scheduled_network import ScheduledNetwork
from .stop_changes import StopChanges


class Comparison:
    """What some timetables change. It needs no model, so a plan and any feed are treated alike.

    A timetable's `number` is its place in `timetables`, where today's, if there is one, is first.
    Everything is worked out when it is first asked for. `window` limits the routing to some hours,
    and `periods` show the lines of a whole day in a city that is one window.
    """

    def __init__(
        self,
        city: City,
        today: Timetable | None,
        others: Sequence[Timetable],
        settings: CheckSettings,
        window: Window | None = None,
        periods: Sequence[Window] = (),
    ) -> None:
        self.city = city
        self.has_today = today is not None
        self.timetables = [today, *others] if today else list(others)
        self.settings = settings
        self.window = window
        self.periods = periods
        self.can_route = can_check(city)
        """Whether the city has what `check`, `grid` and the figures on residents need."""
        self.stop_changes = cache(self._stop_changes)
        self.line_changes = cache(self._line_changes)
        self._area_parts = cache(self._split_area)

    @cached_property
    def networks(self) -> list[ScheduledNetwork]:
        networks: list[ScheduledNetwork] = []
        for timetable in self.timetables:
            networks.append(ScheduledNetwork(self.city, timetable, networks, self.periods))
        return networks

    @cached_property
    def bus_stops_m(self) -> Floats:
        """The positions of the stops of every network's bus lines."""
        lines = (line for network in self.networks for line in network.lines.values())
        return np.vstack([line.stops_m for line in lines if line.mode == "bus"])

    @cached_property
    def check(self) -> TimetableCheck:
        return TimetableCheck(self.city, self.timetables[1:], self.settings, window=self.window)

    @cached_property
    def homes(self) -> Homes:
        return Homes(self.city)

    @cached_property
    def grid(self) -> AccessibilityGrid:
        return AccessibilityGrid(self.check, self.homes)

    def _line_changes(self, number: int) -> list[LineChange]:
        """Compare each of a timetable's lines with today's."""
        if not self.has_today:
            return []
        return line_changes(self.stop_changes(number), self.settings.major_change_percent)

    def _stop_changes(self, number: int) -> StopChanges:
        return StopChanges(self.networks[0], self.networks[number])

    @cached_property
    def _corridors(self) -> list[Any]:
        return corridors(self.networks)

    def _split_area(self, number: int) -> list[AreaPart]:
        return area_parts(self._corridors[0], self._corridors[number], self.homes)

    def paratransit_area(self, number: int) -> pd.DataFrame:
        """List the area that a timetable keeps, loses and gains, with its shapes in metres."""
        return area_table(self._area_parts(number), self.homes)

    def equity(self, number: int, figures: Mapping[str, Any]) -> pd.DataFrame:
        """Make a timetable's equity table, given the `figures` of its evaluation."""
        homes = self.homes
        lost = next(part for part in self._area_parts(number) if part.status == "lost")
        return equity_table(
            homes,
            self.check.groups,
            (homes.trips_near(self.networks[0]), homes.trips_near(self.networks[number])),
            lost.has_home.astype(float),
            figures,
            self.settings.equity_threshold_points,
        )
