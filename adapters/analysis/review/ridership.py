"""A day's boardings by line, by period and by stop, as counted or else as modelled."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from ..boardings import counted_boardings, modelled_boardings
from .existing_service import FIRST_DAY, ExistingService

COUNTED = "counted"
MODELLED = "modelled"
SHARED_OUT = "shared out by trips"
# A file's own figures are a whole day's, if those of the planned hours imply as many within this
# factor. A window needs more room, since riders peak more than buses do.
DAY_FACTOR = 1.1
WINDOW_FACTOR = 2.5
LEAST_MODELLED_BOARDINGS = 0.5
# Counts that follow the trips as closely as this had no times of their own.
SAME_SHARE = 0.01


class Ridership:
    """Today's boardings. Each table has the columns `boardings` and `boardings_source`."""

    def __init__(self, service: ExistingService) -> None:
        self.service = service
        self.city = service.city
        self._names = {line.route_id: name for name, line in service.lines.items()}

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The matched counts of the first type of day, with the whole day's `boardings`."""
        counts = self.city.counts.frame()
        counts = counts[(counts.stop_id != "") | (counts.route_id != "")]
        implied = counts.boardings / self.service.planned_share(FIRST_DAY)
        factor = DAY_FACTOR if self.city.periods else WINDOW_FACTOR
        is_whole_day = implied.sum() / factor <= counts.as_read.sum() <= implied.sum() * factor
        return counts.assign(boardings=counts.as_read if is_whole_day else implied)

    @cached_property
    def _by_planned_period(self) -> dict[str, pd.DataFrame]:
        """By source, and then by line and by period of the city's own."""
        scored = self.service.scored
        tables = {COUNTED: counted_boardings(self.city)}
        if scored:
            tables[MODELLED] = modelled_boardings(self.city, scored)
        return {
            source: table[table.index.isin(self._names)].rename(self._names)
            for source, table in tables.items()
        }

    def _of_day(self, source: str, day: int) -> pd.Series:
        """Give one type of day's boardings, for the lines of which a source knows."""
        if (source, day) == (COUNTED, FIRST_DAY):
            totals = self.counts.groupby(self.counts.route_id.map(self._names)).boardings.sum()
            return totals.astype(float)
        numbers = list(self.service.day.periods_by_day[day])
        planned = self._by_planned_period[source][numbers].sum(axis=1, min_count=1)
        trips = self.service.trips[self.service.trips.day == day]
        totals = planned / trips.groupby("line").is_planned.mean().replace(0, np.nan)
        return totals[totals >= (LEAST_MODELLED_BOARDINGS if source == MODELLED else 0)]

    @cached_property
    def by_line(self) -> pd.DataFrame:
        """By type of day and line."""
        rows = [
            (day, name, boardings, source)
            for source in self._by_planned_period
            for day in range(len(self.service.day_names))
            for name, boardings in self._of_day(source, day).items()
        ]
        table = pd.DataFrame(rows, columns=["day", "line", "boardings", "boardings_source"])
        table = table.astype({"day": int, "boardings": float})
        return table.drop_duplicates(["day", "line"]).set_index(["day", "line"])

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """By type of day, line and period.

        Where the counts have no times of day, a line's boardings are shared out by its trips.
        """
        trips = self.service.trips.groupby(["day", "line", "period"]).size()
        shares = (trips / trips.groupby(["day", "line"]).transform("sum")).rename("share")
        table = (
            shares.reset_index("period")
            .join(self.by_line, how="inner")
            .set_index("period", append=True)
        )
        shared = table.assign(boardings=table.boardings * table.pop("share"))
        is_counted = shared.boardings_source == COUNTED
        if not self.city.periods:
            return shared.assign(boardings_source=np.where(is_counted, SHARED_OUT, MODELLED))
        own = [
            self._by_planned_period[source].get(period, {}).get(name, np.nan)
            for (_, name, period), source in shared.boardings_source.items()
        ]
        timed = shared.assign(boardings=np.array(own, float))
        gaps = (timed.boardings / shared.boardings - 1).abs()[is_counted]
        if gaps.median() < SAME_SHARE:
            timed.loc[is_counted, "boardings_source"] = SHARED_OUT
        return timed

    @cached_property
    def by_stop(self) -> pd.DataFrame:
        """By stop_id, on the first type of day."""
        at_stops = self.counts[self.counts.stop_id != ""]
        mapped = self.service.mapped
        if len(at_stops) or mapped is None:
            return at_stops.groupby("stop_id")[["boardings"]].sum().assign(boardings_source=COUNTED)
        per_hour = mapped.stops.set_index("stop_id").boardings_per_hour
        boardings = per_hour * self.service.modelled_hours
        return pd.DataFrame({"boardings": boardings, "boardings_source": MODELLED})
