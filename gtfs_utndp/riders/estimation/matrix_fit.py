"""Fitting trips between analysis zones to counts, while staying near a prior matrix.

This is maximum-entropy estimation (Van Zuylen and Willumsen 1980), with counts that may err. Of all
matrices it finds the one that departs least from the prior, in entropy, and from the counts, in
squares over their variances. That matrix is the prior times e to the power of one Lagrange
multiplier for each count that a trip adds to. So the search is over the multipliers, and is convex.

Matrices are by origin and destination. Arrays of events have the shape (2, patterns, nodes of the
longest pattern).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from ...arrays import Floats
from ...errors import InputError
from ...problem.instance import Instance
from ...problem.model import Model
from ..assignment import interface
from ..assignment.door_to_door import labels as door_to_door
from ..assignment.door_to_door.adjoint import sum_over_journeys
from ..assignment.door_to_door.loads import load
from ..assignment.pattern_table import make_table
from ..assignment.sampling import by_origin

BOARDING, ALIGHTING = range(2)
MOST_ITERATIONS = 25
# A count of nought is no certainty, so each count's variance is that of this much of a median count
# more.
VARIANCE_FLOOR_SHARE = 0.2
# No trip's prior is raised by more than e to this power, which also keeps a wild step from
# overflowing.
MOST_LOG_FACTOR = 6.0
Event = tuple[int, int, int]
"""BOARDING or ALIGHTING, a pattern's index among today's, and a node's index on it."""


@dataclass(frozen=True)
class Count:
    """The passengers an hour over some events.

    `variance_ratio` is its variance for each passenger.
    """

    events: Sequence[Event]
    passengers: float
    variance_ratio: float


class TodaysLoads:
    """Today's network, scored once.

    Riders' choices do not depend on the demand, so loads are linear in it.
    """

    def __init__(self, instance: Instance, model: Model) -> None:
        assert instance.places is not None and instance.today is not None
        everywhere = replace(
            instance.places, trips_per_hour=np.ones_like(instance.places.walk_minutes), market=None
        )
        self.table = make_table(instance.today.lines, shares_buses=True)
        work = interface.prepare(replace(instance, places=everywhere), model, self.table)
        interface.assign(work, self.table, False, model.bus_capacity)
        self.work: door_to_door.DoorToDoor = work.arrays
        self.bus_costs = door_to_door.bus_costs(self.work)
        self._sums = np.zeros_like(self.work.costs)

    def events(self, trips: Floats) -> Floats:
        """Assign a matrix, and give the passengers of each `Event`.

        Nobody alights at a pattern's first node.
        """
        self.work.pairs[door_to_door.TRIPS] = trips.T
        load(self.work, self.table)
        boardings = self.table.boardings
        aboard = self.table.load
        alightings = np.zeros_like(boardings)
        alightings[:, 1:] = aboard[:, :-1] + boardings[:, 1:] - aboard[:, 1:]
        # Whoever is aboard after the last node rides on as another pattern.
        alightings[np.arange(aboard.shape[1]) >= self.table.size[:, None]] = 0
        return np.array([boardings, alightings])

    def sum_along_trips(self, multipliers: Floats) -> Floats:
        """Add up, by origin and destination, the multipliers of the events on its journeys."""
        sum_over_journeys(
            self.work, self.table, np.ascontiguousarray(multipliers, float), self._sums
        )
        return by_origin(self.work.sample, self._sums)


def fit_matrix(loads: TodaysLoads, prior: Floats, counts: Sequence[Count]) -> Floats:
    """Fit a matrix to the counts.

    The prior gives only its pattern, and the counts give its scale.
    """
    shape = (2, *loads.table.stops.shape)
    rows = np.repeat(np.arange(len(counts)), [len(count.events) for count in counts])
    columns = np.ravel_multi_index(
        tuple(np.array([event for count in counts for event in count.events]).T), shape
    )
    events_of_count = csr_array(
        (np.ones(len(rows)), (rows, columns)), (len(counts), int(np.prod(shape)))
    )
    counted, variance_ratio = np.array(
        [(count.passengers, count.variance_ratio) for count in counts]
    ).T
    if not (modelled := float((events_of_count @ loads.events(prior).ravel()).sum())):
        raise InputError("No trip between the zones would board where the counts were taken.")
    prior = prior * counted.sum() / modelled
    sizes = counted + VARIANCE_FLOOR_SHARE * np.median(counted[counted > 0])
    variances = variance_ratio * sizes
    # The optimiser works on multipliers over these steps, which makes its problem about as curved
    # in every direction.
    steps = 1 / np.sqrt((1 + variance_ratio) * sizes)

    def matrix(multipliers: Floats) -> tuple[Floats, float]:
        log_factors = loads.sum_along_trips((multipliers @ events_of_count).reshape(shape))
        trips = prior * np.exp(np.minimum(log_factors, MOST_LOG_FACTOR))
        return trips, float((trips * (1 + np.maximum(log_factors - MOST_LOG_FACTOR, 0))).sum())

    def dual(scaled: Floats) -> tuple[float, Floats]:
        """Give the dual objective and its gradient."""
        multipliers = steps * scaled
        trips, total = matrix(multipliers)
        misses = events_of_count @ loads.events(trips).ravel() - counted
        value = total - multipliers @ counted + variances @ multipliers**2 / 2
        return value, steps * (misses + variances * multipliers)

    options = {"maxiter": MOST_ITERATIONS, "maxfun": MOST_ITERATIONS + 10, "ftol": 1e-6}
    solution = minimize(dual, np.zeros(len(counts)), jac=True, method="L-BFGS-B", options=options)
    trips, _ = matrix(steps * solution.x)
    return trips
