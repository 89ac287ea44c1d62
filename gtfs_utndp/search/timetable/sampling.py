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
from scipy.stats import gamma

from ..._jit.lanes import BYTE_LANES, ROWS, byte_rows
from ..._jit.simd import WIDTH
from ...arrays import Floats, Ints
from ...evaluation.protections import matrix_disagreement
from ...problem.study_area import SamplePoints
from ...riders.routing.sampled_scan import (
    BATCH_MINUTES,
    LATENESS_ROWS,
    LONGEST_TRIP_MINUTES,
    Batches,
)
from .objective import WEIGHTS
from .params import TimetableParams
from .problem import TimetableProblem

BALANCING_ROUNDS = 10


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


def _deterrence(
    positions_m: Floats, origins: Ints, destinations: Ints, params: TimetableParams
) -> Floats:
    """Give the relative odds of a trip between some points, which fall with its length."""
    east, north = positions_m.astype(np.float32).T
    metres = np.hypot(east[origins] - east[destinations], north[origins] - north[destinations])
    return np.asarray(
        np.exp(-metres / params.service_trip_metres) * (metres > params.walked_metres)
    )


def _service_factors(points: SamplePoints, params: TimetableParams) -> Floats:
    """Balance a gravity model whose trip ends lie round today's stops.

    A pair's trips are its factors' product.
    """
    ends = points.service_share
    everyone = np.arange(len(ends))
    deterrence = _deterrence(points.positions_m, everyone[:, None], everyone, params)
    factors = np.sqrt(ends)
    for _ in range(BALANCING_ROUNDS):
        factors = np.sqrt(factors * ends / np.maximum((deterrence * factors).sum(axis=1), 1e-12))
    return np.asarray(factors / np.sqrt((np.outer(factors, factors) * deterrence).sum() or 1.0))


class Sampler:
    """Draws samples of a city's riders and residents."""

    def __init__(self, problem: TimetableProblem) -> None:
        params = self.params = problem.params
        points = self.points = problem.area.points
        self.slices = _slices(problem)
        # A rare type of day gets more of the batches than its share, since it has bounds of its
        # own.
        emphasis = 1 / np.sqrt(problem.day.relative_weights)
        shares = [(own.trip_share + own.hour_share) * emphasis[own.period] for own in self.slices]
        self.batch_shares = _shares(np.array(shares))
        """By slice."""
        quantiles = gamma.ppf(
            (np.arange(BYTE_LANES) + 0.5) / BYTE_LANES,
            params.lateness_shape,
            scale=params.mean_lateness_minutes / params.lateness_shape,
        )
        self.lateness = np.tile(np.rint(quantiles).astype(np.uint8), (LATENESS_ROWS, 1))
        self.people = _shares(points.people)
        self.opportunities = _shares(points.opportunities)
        self.on_foot = np.minimum(np.rint(points.walk_seconds / 60), LONGEST_TRIP_MINUTES).astype(
            np.uint8
        )
        self.service_factors = _service_factors(points, params).astype(np.float32)
        self.service_share = 0.0
        if self.service_factors.any():
            self.service_share = min(matrix_disagreement(problem.today), params.most_service_share)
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
        ends = (1 - self.service_share) * ends + self.service_share * self.points.service_share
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
        served = self.service_factors[origins] * self.service_factors[destinations]
        served = served * _deterrence(points.positions_m, origins, destinations, self.params)
        return np.asarray((1 - self.service_share) * trips + self.service_share * served)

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
        return Batches(**arrays, lateness=lateness)

    def _draw_slice(
        self, rng: np.random.Generator, own: TimeSlice, origins: Ints
    ) -> dict[str, Ints | Floats]:
        count = len(origins)
        destination_count = min(self.params.most_destinations, len(self.people) // 2)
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
