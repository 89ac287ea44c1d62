"""Today's transfer centres: their pulses, and the connections that are just missed there."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.timetabling.pulses import (
    NO_WAIT_SECONDS,
    find_pulses,
    offsets_at_centres,
    transfer_centres,
)

from ..scheduled_network import line_list
from .existing_service import FIRST_DAY, ExistingService

# A bus is just missed if it left at most this long before a rider's arrived.
JUST_MISSED_SECONDS = 180
FEWEST_MISSES = 3
# A pulse's minutes past the hour are those with this share of the commonest minute's departures.
PULSE_MINUTE_SHARE = 0.5
MISSED_COLUMNS = (
    "centre",
    "from_line",
    "to_line",
    "towards",
    "times",
    "arrivals",
    "missed_by_min",
    "wait_min",
)


class Connections:
    """The buses that meet at each transfer centre, on the first type of day."""

    def __init__(self, service: ExistingService) -> None:
        self.service = service
        self._centres = transfer_centres(service.day.today)

    @cached_property
    def _visits(self) -> list[pd.DataFrame]:
        """By centre: each trip's `line` and `direction_id`, and when it `arrives` and `leaves`."""
        trips = self.service.first_day_trips
        timings, timing_of_trip = np.unique(trips.timing, return_inverse=True)
        offsets = offsets_at_centres(self.service.day.today, timings, self._centres)
        visits = []
        for column in range(len(self._centres)):
            arrives, leaves = trips.start.to_numpy() + offsets[timing_of_trip, column].T
            table = trips[["line", "direction_id"]].assign(arrives=arrives, leaves=leaves)
            visits.append(table.dropna(subset=["arrives", "leaves"], how="all"))
        return visits

    @cached_property
    def centres(self) -> pd.DataFrame:
        """A row for each centre. One with no pulse has no `connections` and no `minutes`."""
        pulses = {
            one.centre: one for one in find_pulses(self.service.day) if one.day_number == FIRST_DAY
        }
        rows = []
        for centre, visits in zip(self._centres, self._visits, strict=True):
            pulse = pulses.get(centre)
            counts = (visits.leaves.dropna() // 60 % 60).value_counts().sort_index()
            minutes = counts.index[counts >= PULSE_MINUTE_SHARE * counts.max()] if pulse else []
            rows.append(
                (
                    centre.name,
                    line_list(visits.line),
                    pulse.connections if pulse else np.nan,
                    ", ".join(f":{minute:02.0f}" for minute in minutes),
                    shapely.Point(centre.position_m),
                )
            )
        table = pd.DataFrame(
            rows, columns=["centre", "lines", "connections", "minutes", "geometry"]
        )
        return table[table.lines != ""].astype({"connections": float})

    @cached_property
    def missed(self) -> pd.DataFrame:
        """A row for each two lines between which riders often just miss a bus, the worst first."""
        pairs = zip(self._centres, self._visits, strict=True)
        rows = [(centre.name, *row) for centre, visits in pairs for row in self._misses(visits)]
        table = pd.DataFrame(rows, columns=MISSED_COLUMNS)
        return table.iloc[np.argsort(-table.times * table.wait_min, kind="stable")].reset_index(
            drop=True
        )

    def _misses(self, visits: pd.DataFrame) -> Iterator[tuple[object, ...]]:
        """Yield a centre's misses. A miss counts if the next bus is too late to be a connection."""
        arriving = visits.dropna(subset="arrives").groupby("line").arrives
        arrivals_by_line = {name: times.to_numpy() for name, times in arriving}
        for (name, direction_id), own in visits.dropna(subset="leaves").groupby(
            ["line", "direction_id"]
        ):
            main_pattern = self.service.lines[name].directions[direction_id].main_pattern
            towards = self.service.network.stop_names[main_pattern.stop_ids[-1]]
            departures = np.concatenate([[np.nan], np.sort(own.leaves), [np.nan]])
            for from_line, arrivals in arrivals_by_line.items():
                last = np.searchsorted(departures[1:-1], arrivals)
                missed_by, waits = arrivals - departures[last], departures[last + 1] - arrivals
                is_missed = (missed_by <= JUST_MISSED_SECONDS) & (waits > NO_WAIT_SECONDS)
                if from_line != name and (times := int(is_missed.sum())) >= FEWEST_MISSES:
                    minutes = (float(np.median(one[is_missed])) / 60 for one in (missed_by, waits))
                    yield from_line, name, towards, times, len(arrivals), *minutes
