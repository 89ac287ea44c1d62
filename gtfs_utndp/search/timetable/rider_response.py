"""What any network does for today's riders, and how many riders it would have.

One sample of riders is routed over today's trips and over the network's, so that chance cancels
out. Riders pivot on today's: between two points, in one hour,

    riders = riders today × exp(−sensitivity × (generalised minutes − generalised minutes today)).

That is the incremental logit of `problem.market`, for a bus that has a small share of all trips.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.constants import golden_ratio

from ..._jit.lanes import ROWS
from ..._jit.simd import WIDTH
from ...arrays import Floats, Ints
from ...evaluation.day import DayEvaluator
from ...problem.market import SENSITIVITIES
from ...problem.network import Line, Network
from ...riders.assignment.door_to_door.labels import (
    TIMED_HEADWAY_SHARE,
    TIMING_MINUTES,
    UNTIMED_HEADWAY_SHARE,
)
from ...riders.routing.sampled_scan import ACCESS, UNNOTICED_LOSS_MINUTES, Batches
from .lines import PlannedLine, Route
from .measuring import sampled_hours
from .params import TimetableParams
from .problem import TimetableProblem
from .router import CityWalks, Router
from .sampling import Sampler

# No search draws this sample, so a plan cannot have been fitted to it.
SEED = (0, 1)


class Routed(NamedTuple):
    """A network's figures on the sample."""

    minutes: Floats
    """By batch, destination and origin: the mean generalised minutes of a trip."""
    access: float
    """The share of the opportunities that the mean resident has within reach."""


class Affected(NamedTuple):
    """The trips that gain more than a few minutes from a change, or those that lose as much."""

    share: float
    """Of all today's trips."""
    mean_minutes: float
    origins_m: Floats
    """Shape (points, 2): where such trips start."""
    origin_shares: Floats


class _DitheredLine(PlannedLine):
    """A line whose trips each round their times to the minute at another second.

    The router counts whole minutes. If all trips rounded alike, a saving of 20 seconds would show
    as nothing at some stops and as a minute at others, all day long.
    """

    @cached_property
    def connections(self) -> Ints:
        offsets = np.asarray(self.trips.start // 60 * golden_ratio % 1 * 60, int) - 30
        return self.route.connections_of(replace(self.trips, start=self.trips.start + offsets))


class RiderSample:
    """A sample of today's riders, to route over networks.

    Args:
        evaluator: Has the day, and the weights of walking and of transfers.
        lines: The lines that are to be routed, with their services. Today's need not be among them.
    """

    def __init__(self, evaluator: DayEvaluator, lines: Sequence[Line]) -> None:
        params = TimetableParams()
        self.problem = problem = TimetableProblem(evaluator, Network(tuple(lines)), params)
        self.walks = CityWalks(problem)
        batch_count = round(params.batches_per_hour[-1] * sampled_hours(problem))
        self.batches = Sampler(problem).draw(np.random.default_rng(SEED), batch_count)
        self._planned: dict[int, PlannedLine] = {}
        self.today = self._route(problem.instance.lines_today, self.batches)
        # Routing today's trips has taken out the riders who cannot travel.
        goes_by_bus = self.today.minutes < self._by_pair(self.batches.cost_on_foot)
        weights = self._by_pair(self.batches.trips) * goes_by_bus
        self.weights = weights / max(weights.sum(dtype=float), 1e-12)
        """By batch, destination and origin: the share of today's riders."""

    def _by_pair(self, values: Floats | Ints) -> Floats:
        return np.asarray(values.reshape(len(self.batches.period), -1, WIDTH))

    def can_route(self, lines: Sequence[Line]) -> bool:
        """Say whether it was prepared for all the names and stops of some lines."""
        stop_ids = Network(tuple(lines)).sketched_stop_ids
        has_slots = {line.name for line in lines}.issubset(self.problem.slot_names)
        return has_slots and stop_ids.issubset(self.problem.area.stop_numbers)

    def routed(self, lines: Sequence[Line]) -> Routed:
        """Route the sample over all the lines of a network."""
        written = ("trips", "costs_today", "least_costs_today")
        copies = {name: getattr(self.batches, name).copy() for name in written}
        return self._route(lines, replace(self.batches, **copies))

    def _route(self, lines: Sequence[Line], batches: Batches) -> Routed:
        """Route as if the lines were today's, which makes the router note each trip's cost."""
        slots: list[PlannedLine | None] = [None] * len(self.problem.slot_names)
        for line in lines:
            slot = self.problem.slot_names.index(line.name)
            # The route holds on to the line, so no other line can come to have its id.
            if id(line) not in self._planned:
                route = Route(self.problem, slot, line, is_drawn=True)
                self._planned[id(line)] = _DitheredLine(route, line.services, line.bus_type)
            slots[slot] = self._planned[id(line)]
        totals = Router(self.walks, batches, slots, is_today=True).totals()
        return Routed(self._generalised_minutes(batches), float(totals[:, ACCESS].sum()))

    def _generalised_minutes(self, batches: Batches) -> Floats:
        """Add the model's weight on waiting to the router's costs, which count a wait once.

        A trip's mean wait is what it takes beyond its best time of leaving. Only the part that is
        spent at the stop has the weight, and riders who face a long wait time their trips.
        """
        means = self._by_pair(batches.costs_today) / ROWS
        waits = means - self._by_pair(batches.least_costs_today)
        headways = waits / UNTIMED_HEADWAY_SHARE
        at_stop = np.minimum(waits, TIMING_MINUTES + TIMED_HEADWAY_SHARE * headways)
        minutes = means + max(self.problem.model.wait_weight - 1, 0) * at_stop
        return np.asarray(np.minimum(minutes, self._by_pair(batches.cost_on_foot)), np.float32)

    def mean_minutes(self, routed: Routed) -> float:
        """Give the generalised minutes of the mean trip of today's riders."""
        return float((self.weights * routed.minutes).sum(dtype=float))

    def rider_ratios(self, routed: Routed) -> Floats:
        """Give a network's riders over today's, at each of `SENSITIVITIES`."""
        added = routed.minutes - self.today.minutes
        weights, added = self.weights[added != 0], added[added != 0]
        return np.array([1 + weights @ np.expm1(-one * added) for one in SENSITIVITIES], float)

    def gaining(self, before: Routed, after: Routed) -> Affected:
        """Find the trips that are noticeably quicker after. Swap the two to find the slower."""
        saved = before.minutes - after.minutes
        weights = self.weights * (saved > UNNOTICED_LOSS_MINUTES)
        share = float(weights.sum(dtype=float))
        mean_minutes = float((weights * saved).sum(dtype=float)) / (share or 1.0)
        positions_m = self.problem.area.points.positions_m
        origins = self.batches.origins.ravel()
        by_point = np.bincount(origins, weights.sum(axis=1).ravel(), len(positions_m)).astype(float)
        return Affected(share, mean_minutes, positions_m[by_point > 0], by_point[by_point > 0])
