"""Where riders change between two lines, and where either of two would do for them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Ints
from gtfs_utndp.problem.day import Calls, Meeting

from .door_times import Rides

# In each period: the meetings of each kind that count, and the stops at which one pair of lines is timed.
MOST_MEETINGS, MOST_STOPS, MOST_RIDES = 500, 3, 20_000
# Another line would do as well if it takes no longer than this.
AS_QUICK_RATIO, AS_QUICK_SECONDS = 1.2, 180


class Meetings:
    """A way is one direction of a line. `way_of` and `starts` are by the timetable's departures."""

    def __init__(
        self, rides: Rides, period: int, ways: Sequence[tuple[str, int]], way_of: Ints, starts: Ints, can_move: Flags
    ) -> None:
        self.rides, self.period, self.ways, self.can_move = rides, period, ways, can_move
        self.way, self.start = way_of[rides.hops.trip], starts[rides.hops.trip]
        self.leaving, self.arriving = (
            pd.Series(self.way).groupby([self.way, stops]).indices for stops in (rides.hops.start, rides.hops.end)
        )

    def _calls(self, way: int, stop: int, *, walk_seconds: int | None = None) -> Calls:
        """Departures or, given a walk, the moments at which those who alight have made it."""
        hops = self.rides.hops
        rows = (self.leaving if walk_seconds is None else self.arriving)[way, stop]
        seconds = hops.departure[rows] if walk_seconds is None else hops.arrival[rows] + walk_seconds
        return Calls(*self.ways[way], np.sort(seconds), int(np.median(seconds - self.start[rows])))

    def _heaviest(self, table: pd.DataFrame) -> pd.DataFrame:
        """A pair's riders are shared among the few stops that have most of them."""
        table = table[(table.one != table.other) & (self.can_move[table.one] | self.can_move[table.other])]
        table = table.groupby([name for name in table if name != "riders"], as_index=False).riders.sum()
        table = table.assign(of_pair=table.groupby(["one", "other"]).riders.transform("sum"))
        table = table.sort_values("riders", ascending=False, kind="stable").groupby(["one", "other"]).head(MOST_STOPS)
        riders = table.riders * table.of_pair / table.groupby(["one", "other"]).riders.transform("sum")
        return table.assign(riders=riders).nlargest(MOST_MEETINGS, "riders")

    def transfers(self) -> list[Meeting]:
        rides, hops, changing = self.rides, self.rides.hops, self.rides.before >= 0
        before, boarded = rides.before[changing], rides.boarded[changing]
        table = pd.DataFrame(
            {
                "one": self.way[before],
                "other": self.way[boarded],
                "alights": hops.end[before],
                "boards": hops.start[boarded],
                "walk": rides.ready[changing] - hops.arrival[before],
                "riders": rides.trips[changing],
            }
        )
        return [
            Meeting(
                self.period,
                row.riders,
                True,
                self._calls(row.one, row.alights, walk_seconds=row.walk),
                self._calls(row.other, row.boards),
            )
            for row in self._heaviest(table).itertuples()
        ]

    def shared_streets(self) -> list[Meeting]:
        rides, hops = self.rides, self.rides.hops
        legs = pd.DataFrame(
            {"one": self.way[rides.boarded], "boards": hops.start[rides.boarded], "alights": hops.end[rides.alighted]}
        )
        legs = (
            legs.assign(riders=rides.trips)
            .groupby(list(legs), as_index=False)
            .riders.sum()
            .nlargest(MOST_RIDES, "riders")
        )
        stops = max(hops.start.max(initial=0), hops.end.max(initial=0)) + 1
        leaves, reaches = np.full((2, stops, len(self.ways)), np.nan, np.float32)
        leaves[hops.start[hops.boards], self.way[hops.boards]] = (hops.departure - self.start)[hops.boards]
        reaches[hops.end[hops.alights], self.way[hops.alights]] = (hops.arrival - self.start)[hops.alights]
        seconds = reaches[legs.alights] - leaves[legs.boards]
        own = seconds[np.arange(len(legs)), legs.one, None]
        would_do = (seconds > 0) & (seconds <= AS_QUICK_RATIO * own + AS_QUICK_SECONDS)
        rows, other = np.nonzero(would_do)
        table = legs.iloc[rows].drop(columns="alights")
        table = table.assign(other=other, riders=table.riders / np.maximum(would_do.sum(axis=1) - 1, 1)[rows])
        return [
            Meeting(
                self.period, row.riders, False, self._calls(row.one, row.boards), self._calls(row.other, row.boards)
            )
            for row in self._heaviest(table).itertuples()
        ]
