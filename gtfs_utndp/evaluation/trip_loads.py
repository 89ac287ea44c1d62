"""The load on a line's fullest trip.

The headway model spreads riders evenly over a period, and sends them to other lines when a line
runs less often. A scheduler cannot count on that. So a line's trips must also have room for all
the riders that the line has today. Each trip takes a share of them by the gap before it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints
from ..problem.day import OUTSIDE, Day, Trips
from ..problem.network import LOOP, Hop
from ..timetabling.periods import Periods
from ..timetabling.reference_stops import reference_stops_of
from ..timetabling.trips import LONGEST_GAP_SECONDS, TripMaker
from .measures import Evaluation

DIRECTIONS = LOOP + 1


def peak_riders(day: Day, parts: Sequence[Evaluation]) -> dict[str, Floats]:
    """Give, by line, the riders on its busiest hop, in an array of shape (periods, directions)."""
    riders: dict[str, Floats] = defaultdict(lambda: np.zeros((len(parts), DIRECTIONS)))
    for number, part in enumerate(parts):
        for line, by_pattern in zip(part.network.lines, part.loads, strict=True):
            on_hop: dict[int, Counter[Hop]] = defaultdict(Counter)
            for pattern, loads in zip(line.patterns, by_pattern, strict=True):
                on_hop[pattern.direction].update(
                    dict(zip(pairwise(pattern.nodes), loads, strict=True))
                )
            for direction, own in on_hop.items():
                per_hour = max(own.values(), default=0.0)
                riders[line.name][number, direction] = per_hour * day.hours[number]
    return riders


def largest_shares(period_count: int, trips: Trips, times: Ints) -> Floats:
    """Give, by period and direction, the largest share of the riders that one trip takes.

    Args:
        period_count: How many periods the day has.
        trips: One line's trips.
        times: Their reference times.
    """
    order = np.lexsort((times, trips.direction))
    directions = trips.direction[order]
    gaps = np.diff(times[order], prepend=-np.inf, append=np.inf)
    gaps[1:-1][np.diff(directions) != 0] = np.inf
    # The first trip after a break is taken to be as full as the next.
    gaps = np.where(gaps[:-1] <= LONGEST_GAP_SECONDS, gaps[:-1], gaps[1:])
    is_planned = trips.period[order] != OUTSIDE
    gaps = np.clip(gaps[is_planned], 1, LONGEST_GAP_SECONDS)
    cells = (trips.period[order] * DIRECTIONS + directions)[is_planned]
    shares = np.zeros(period_count * DIRECTIONS)
    np.maximum.at(shares, cells, gaps / np.bincount(cells, gaps)[cells])
    return shares.reshape(period_count, DIRECTIONS)


class TodaysLoads:
    """Each of today's lines' riders, and the load on its fullest trip.

    Args:
        periods: The day, with today's trips.
        parts: By period, today's network as scored.
    """

    def __init__(self, periods: Periods, parts: Sequence[Evaluation]) -> None:
        self.model = parts[0].model
        self.riders = dict(peak_riders(periods.day, parts))
        self.fullest_today = {}
        for line in periods.instance.lines_today:
            trips = periods.day.trips_today[line.name]
            times = reference_stops_of(TripMaker(periods, line)).times(trips)
            shares = largest_shares(len(periods), trips, times)
            self.fullest_today[line.name] = self.fullest(line.name, shares)

    def fullest(self, name: str, shares: Floats) -> Floats:
        """Give, by period, the load on a line's fullest trip if all its riders today stay."""
        return np.asarray((self.riders.get(name, 0.0) * shares).max(axis=1))

    def overload(self, name: str, bus_type: str, shares: Floats) -> Floats:
        """Give, by period, the riders by whom that load is over a full bus, and over today's.

        A line that is overloaded today may stay as overloaded, for the size of its buses.
        """
        if not self.model.counts_platform_hours:
            return np.zeros(len(shares))
        most = np.maximum(self.fullest_today.get(name, 0.0), self.model.bus_capacity)
        return np.maximum(self.fullest(name, shares) - self.model.bus_size(bus_type) * most, 0)
