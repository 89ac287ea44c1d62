"""Drawing the riders and residents on whom candidates are judged.

The day is cut into slices of up to an hour, and each gets batches by its share of the trips and of
the residents' hours. Origins and destinations are drawn at even steps through the sample points,
each with a weight that makes the sums unbiased. So the sums of a whole sample are the mean minutes
of a trip, and the share of the opportunities within reach of the mean resident.
"""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np

from ..._jit.lanes import BYTE_LANES, ROWS, byte_rows
from ..._jit.simd import WIDTH
from ...arrays import Floats, Ints
from ...riders.routing.sampled_scan import (
    BATCH_MINUTES,
    HIGHEST_COST_MINUTES,
    LATENESS_ROWS,
    LONGEST_TRIP_MINUTES,
    NEVER,
    Batches,
)
from .objective import WEIGHTS
from .problem import TimetableProblem

# The Transit Capacity and Quality of Service Manual counts a bus as on time if it is up to 5
# minutes late. Buses are taken to be spread evenly over that range.
ON_TIME_MINUTES = 5.0
MOST_DESTINATIONS = 256


class TimeSlice(NamedTuple):
    """A part of a period, with its shares of the day's trips and of the residents' hours."""

    period: int
    start_minute: int
    minutes: int
    trip_share: float
    hour_share: float


def _shares(values: Floats) -> Floats:
    return np.asarray(values / (values.sum() or 1.0))


def _slices(problem: TimetableProblem) -> list[TimeSlice]:
    """Within a period, trips follow today's departures.

    For access, an hour counts by how many people are about.
    """
    day = problem.day
    periods: list[int] = []
    starts: list[int] = []
    minutes: list[int] = []
    departures: list[int] = []
    for number, period in enumerate(day.periods):
        start, end = (seconds // 60 for seconds in period.window)
        count = ceil((end - start) / BATCH_MINUTES)
        edges = np.linspace(start, end, count + 1).astype(int)
        periods += [number] * count
        starts += edges[:-1].tolist()
        minutes += np.diff(edges).tolist()
        departures += (problem.departures_in(60.0 * edges) + 1).tolist()
    period_trips = _shares(problem.area.points.trips.sum(axis=(1, 2)) * day.times_counted)
    trip_shares = period_trips[periods] * departures / np.bincount(periods, departures)[periods]
    activity = problem.area.points.activity_by_hour[np.array(starts) // 60 % 24]
    hour_shares = _shares(minutes * activity * day.times_counted[periods])
    rows = zip(periods, starts, minutes, trip_shares, hour_shares, strict=True)
    return [TimeSlice(*row) for row in rows]


class Sampler:
    """Draws samples of a city's riders and residents."""

    def __init__(self, problem: TimetableProblem) -> None:
        points = self.points = problem.area.points
        self.slices = _slices(problem)
        # A rare type of day gets more of the batches than its share, since it has bounds of its
        # own.
        emphasis = 1 / np.sqrt(problem.day.relative_weights)
        shares = [(own.trip_share + own.hour_share) * emphasis[own.period] for own in self.slices]
        self.batch_shares = _shares(np.array(shares))
        """By slice."""
        quantiles = ON_TIME_MINUTES * (np.arange(BYTE_LANES) + 0.5) / BYTE_LANES
        self.lateness = np.tile(np.rint(quantiles).astype(np.uint8), (LATENESS_ROWS, 1))
        self.people = _shares(points.people)
        self.opportunities = _shares(points.opportunities)
        self.on_foot = np.minimum(np.rint(points.walk_seconds / 60), LONGEST_TRIP_MINUTES).astype(
            np.uint8
        )
        model = problem.model
        walk_costs = np.rint(max(model.walk_weight, 1) * np.arange(NEVER + 1))
        self.walk_costs = np.minimum(walk_costs, HIGHEST_COST_MINUTES).astype(np.uint8)
        self.walk_costs[LONGEST_TRIP_MINUTES:] = HIGHEST_COST_MINUTES
        self.transfer_minutes = round(min(model.transfer_minutes, HIGHEST_COST_MINUTES))
        zone_shares = np.bincount(points.zone, points.zone_share, points.trips.shape[1])
        totals = (points.trips * np.outer(zone_shares, zone_shares)).sum(axis=(1, 2), keepdims=True)
        self.trips = (points.trips / np.maximum(totals, 1e-12)).astype(np.float32)
        # Residents need fewer of the draws where they have no say in the objective.
        counts_access = WEIGHTS[problem.model.objective].access or len(points.group_shares)
        residents = 0.5 if counts_access else 0.1
        # A small group would else have too few origins for its bounds.
        groups = [_shares(points.people * shares) for shares in points.group_shares]
        homes = np.mean([self.people, *groups], axis=0)
        self.origin_odds = []
        self.destination_odds = []
        for trips in self.trips:
            self.origin_odds.append(self._odds((trips * zone_shares).sum(axis=1), homes, residents))
            self.destination_odds.append(
                self._odds((trips.T * zone_shares).sum(axis=1), self.opportunities, residents)
            )

    def _odds(self, zone_trips: Floats, others: Floats, others_share: float) -> Floats:
        """Give each point's chance of being drawn, from its trips and its people or jobs."""
        ends = _shares(zone_trips[self.points.zone] * self.points.zone_share)
        return _shares((1 - others_share) * ends + others_share * others + 1e-12)

    def _pair_trips(self, period: int, origins: Ints, destinations: Ints) -> Floats:
        """Give the share of a period's trips that each pair of points stands for."""
        points = self.points
        trips = self.trips[period][points.zone[origins], points.zone[destinations]]
        trips = (
            trips
            * points.zone_share[origins]
            * points.zone_share[destinations]
            * (origins != destinations)
        )
        return np.asarray(trips)

    def draw(self, rng: np.random.Generator, batch_count: int) -> Batches:
        """Draw a sample of riders and residents.

        Args:
            rng: The source of chance.
            batch_count: About how many batches to draw. Each slice of the day gets at least one.

        Returns:
            The batches. Each has 128 riders, who leave its origins in the same hour.
        """
        parts = []
        for period in range(len(self.trips)):
            slices = [own for own in self.slices if own.period == period]
            is_own = [own.period == period for own in self.slices]
            count = ceil(batch_count * self.batch_shares[is_own].mean())
            # The slices take the period's origins in turn, so that together they cover the city
            # evenly.
            offsets = (rng.permutation(len(slices)) + rng.random()) / len(slices)
            origins = _at_even_steps(self.origin_odds[period], count * WIDTH, offsets)
            # Each batch takes its origins from all over the city, so that batches differ little
            # from each other.
            for own, drawn in zip(slices, origins, strict=True):
                parts.append(self._draw_slice(rng, own, drawn.reshape(WIDTH, count).T))
        arrays = {
            name: np.ascontiguousarray(np.concatenate([part[name] for part in parts]))
            for name in parts[0]
        }
        lateness = byte_rows(LATENESS_ROWS)
        lateness[:] = rng.permuted(self.lateness, axis=1)
        return Batches(
            **arrays,
            cost_on_foot=self.walk_costs[arrays["on_foot"]],
            costs_today=np.zeros(arrays["trips"].shape, np.float32),
            least_costs_today=np.zeros(arrays["trips"].shape, np.float32),
            lateness=lateness,
            walk_costs=self.walk_costs,
            transfer_minutes=self.transfer_minutes,
        )

    def _draw_slice(
        self, rng: np.random.Generator, own: TimeSlice, origins: Ints
    ) -> dict[str, Ints | Floats]:
        count = len(origins)
        destination_count = min(MOST_DESTINATIONS, len(self.people) // 2)
        origin_odds = self.origin_odds[own.period]
        destination_odds = self.destination_odds[own.period]
        destinations = _at_even_steps(destination_odds, destination_count, rng.random(count))
        origin_weights = 1 / (origin_odds[origins] * count * BYTE_LANES)
        destination_weights = 1 / (destination_odds[destinations] * destination_count)
        trips = self._pair_trips(own.period, origins[:, None], destinations[:, :, None])
        trips = own.trip_share * trips * origin_weights[:, None] * destination_weights[:, :, None]
        leaving = (np.arange(ROWS)[:, None] + rng.random((count, 1, WIDTH))) * own.minutes / ROWS
        group_shares = self.points.group_shares[:, origins].swapaxes(0, 1)
        return {
            "group_shares": group_shares.astype(np.float32).reshape(-1, WIDTH),
            "period": np.full(count, own.period, np.uint32),
            "start_minute": np.full(count, own.start_minute, np.int64),
            "origins": origins.astype(np.uint32),
            "leaving": leaving.reshape(count, BYTE_LANES).astype(np.uint8),
            "destinations": destinations.astype(np.uint32),
            "on_foot": self.on_foot[origins[:, None], destinations[:, :, None]].reshape(-1, WIDTH),
            "trips": trips.astype(np.float32).reshape(-1, WIDTH),
            "people": (own.hour_share * self.people[origins] * origin_weights).astype(np.float32),
            "opportunities": (self.opportunities[destinations] * destination_weights).astype(
                np.float32
            ),
        }


def _at_even_steps(odds: Floats, count: int, offsets: Floats) -> Ints:
    """Draw points at even steps through their summed odds, once for each offset from 0 to 1."""
    steps = (np.arange(count) + offsets[:, None]) / count
    return np.minimum(np.searchsorted(np.cumsum(odds), steps), len(odds) - 1)
