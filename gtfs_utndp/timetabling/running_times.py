"""How long a new trip takes: as long as today's buses take on the same stretches at that time.

Times are kept at *knots*, every half hour through the day or the week, and are interpolated
between them. A *hop* here is the drive from one stop to the next, without any wait at either.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array

from ..arrays import Floats, Ints
from ..problem.day import SERVICE_DAY_SECONDS, Day, PatternGeometry, TodaysTrips

KNOT_SECONDS = 1800


def _filled(sums: Floats, weights: Floats) -> Floats:
    """Give each row's mean at each knot, interpolated where no bus passes near that time."""
    knots = np.arange(sums.shape[1])
    means = np.zeros(sums.shape, np.float32)
    for row, (own_sums, own_weights) in enumerate(zip(sums, weights, strict=True)):
        known = np.flatnonzero(own_weights > 0)
        means[row] = np.interp(knots, known, own_sums[known] / own_weights[known])
    return means


class HopTimes:
    """The mean seconds that some of today's trips take on each hop, by knot.

    Args:
        today: Today's trips.
        rows: The numbers of the trips to average.
        knot_count: How many knots the day or the week has.
    """

    def __init__(self, today: TodaysTrips, rows: Ints, knot_count: int) -> None:
        self.numbers: dict[tuple[str, str], int] = {}
        """By the ids of a hop's two stops."""
        observed = [np.zeros((4, 0))]
        for index in np.unique(today.timing[rows]).tolist():
            timing = today.timings[index]
            pairs = pairwise(timing.stop_ids)
            hops = [self.numbers.setdefault(pair, len(self.numbers)) for pair in pairs]
            starts = today.trips.start[rows[today.timing[rows] == index]]
            passing = starts[:, None] + timing.departures[:-1]
            drives = timing.arrivals[1:] - timing.departures[:-1]
            waits = np.append((timing.departures - timing.arrivals)[1:-1], 0)
            observed.append(np.reshape(np.broadcast_arrays(hops, passing, drives, waits), (4, -1)))
        hop, passing, drives, waits = np.hstack(observed)
        # Each observation is shared between the knots on either side, by its nearness to them.
        place = np.clip(passing / KNOT_SECONDS, 0, knot_count - 2)
        cells = np.tile(hop.astype(int), 2), np.concatenate([place, place + 1]).astype(int)
        nearness = np.concatenate([1 - place % 1, place % 1])

        def summed(values: Floats | float) -> Floats:
            shape = len(self.numbers), knot_count
            return np.asarray(coo_array((nearness * values, cells), shape).toarray())

        weights = summed(1.0)
        drive_sums = summed(np.tile(drives, 2))
        self.drives = _filled(drive_sums, weights)
        """By hop and knot."""
        self.waits = _filled(summed(np.tile(waits, 2)), weights) if waits.any() else None
        """Likewise, at the hop's second stop. None if no trip waits anywhere."""
        usual_sums = weights * (drive_sums.sum(axis=1) / weights.sum(axis=1))[:, None]
        self.slowness = np.ones(knot_count, np.float32)
        """By knot: how long all the hops take then, over their means for the whole day."""
        if usual_sums.any():
            self.slowness = _filled(drive_sums.sum(axis=0)[None], usual_sums.sum(axis=0)[None])[0]


class PatternTimes:
    """The seconds from a pattern's first departure to each of its stops, at any time of day."""

    def __init__(self, drives: Floats, waits: Floats) -> None:
        """Both arguments are by hop, and by the knot at which a bus starts on that hop."""
        knot_count = drives.shape[1]
        self.knots = KNOT_SECONDS * np.arange(knot_count)
        # A trip that leaves at one knot reaches each hop about this many knots later.
        usual = (drives + waits).mean(axis=1)
        place = np.arange(knot_count) + (np.cumsum(usual) - usual)[:, None] / KNOT_SECONDS
        before = np.minimum(place.astype(int), knot_count - 2)
        share = np.minimum(place - before, 1)
        hops = np.arange(len(drives))[:, None]

        def when_reached(by_knot: Floats) -> Floats:
            seconds = (1 - share) * by_knot[hops, before] + share * by_knot[hops, before + 1]
            return np.vstack([np.zeros(knot_count), seconds])

        waits = when_reached(waits) if waits.any() else np.zeros((len(drives) + 1, 1))
        self.departures = np.cumsum(when_reached(drives) + waits, axis=0)
        """By stop, and by the knot at which the trip leaves its first stop."""
        self.arrivals = self.departures - waits

    def run_seconds(self, starts: Ints) -> Floats:
        """Give the running time of trips that leave at some times, in whole minutes."""
        return np.maximum(self.seconds_to(-1, starts), 60.0)

    def seconds_to(self, stop: int, starts: Ints, *, leaving: bool = False) -> Floats:
        """Give the time from some departures to the arrival at a stop, in whole minutes."""
        by_knot = (self.departures if leaving else self.arrivals)[stop]
        return np.asarray(60 * np.rint(np.interp(starts, self.knots, by_knot) / 60))

    def at(self, start: int) -> tuple[Floats, Floats]:
        """Give one trip's arrivals and departures by stop, with no rounding."""
        place = min(start / KNOT_SECONDS, len(self.knots) - 2)
        columns = slice(int(place), int(place) + 2)
        shares = np.array([1 - place % 1, place % 1])
        return self.arrivals[:, columns] @ shares, self.departures[:, columns] @ shares


class RunningTimes:
    """Times any pattern from today's trips."""

    def __init__(self, day: Day) -> None:
        self.day = day
        self.knot_count = len(day.day_types) * SERVICE_DAY_SECONDS // KNOT_SECONDS
        self.all_buses = HopTimes(day.today, np.flatnonzero(day.today.is_bus), self.knot_count)
        self._by_line: dict[str, HopTimes] = {}

    def _of_line(self, name: str) -> HopTimes | None:
        if name not in self._by_line and name in self.day.trips_today:
            rows = self.day.trips_today[name].source
            self._by_line[name] = HopTimes(self.day.today, rows, self.knot_count)
        return self._by_line.get(name)

    def of(self, geometry: PatternGeometry, run_seconds: float, based_on: str) -> PatternTimes:
        """Time a pattern, hop by hop.

        A hop of the line that the pattern is `based_on` takes that line's own time, with its wait.
        Any other hop that buses run today takes the mean of those buses, with no wait. A hop that
        no bus runs takes its share of `run_seconds`, and is slower when all the buses are slower.
        """
        pairs = list(pairwise(geometry.stop_ids))
        drives = np.outer(run_seconds * np.diff(geometry.time_shares), self.all_buses.slowness)
        waits = np.zeros(drives.shape)
        own_line = self._of_line(based_on)
        for table in filter(None, (self.all_buses, own_line)):
            numbers = _numbers_of(pairs, table)
            is_known = numbers >= 0
            drives[is_known] = table.drives[numbers[is_known]]
            if table is own_line and table.waits is not None:
                waits[is_known] = table.waits[numbers[is_known]]
        waits[-1] = 0
        return PatternTimes(drives, waits)


def _numbers_of(pairs: Sequence[tuple[str, str]], table: HopTimes) -> Ints:
    return np.array([table.numbers.get(pair, -1) for pair in pairs])
