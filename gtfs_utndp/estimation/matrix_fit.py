"""Fitting trips between places to counts, while staying near a prior.

Of all matrices it finds the one that least departs from the prior, in entropy, and from the counts, in squares over
their variances. That one is the prior times e to the power of a toll for each count that a trip adds to, so the
search is over the tolls, and is convex.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from ..arrays import Floats
from ..assignment import interface
from ..assignment.door_to_door import labels as door_to_door
from ..assignment.door_to_door.loads import load
from ..assignment.door_to_door.tolls import trip_tolls
from ..assignment.pattern_table import make_table
from ..assignment.sampling import by_origin
from ..errors import InputError
from ..problem.instance import Instance
from ..problem.model import Model

BOARDING, ALIGHTING = range(2)
MOST_ITERATIONS = 25
# No trip's prior is raised by more than e to this power, which also keeps a wild step from overflowing.
MOST_TOLL = 6.0
Event = tuple[int, int, int]
"""BOARDING or ALIGHTING, a pattern's place among all today's, and a call."""


@dataclass(frozen=True)
class Count:
    """The passengers an hour over some events. `looseness` is its variance for each passenger."""

    events: Sequence[Event]
    passengers: float
    looseness: float


class TodaysLoads:
    """Today's network, scored once. Riders' choices do not depend on the demand, so loads are linear in it."""

    def __init__(self, instance: Instance, model: Model) -> None:
        assert instance.places is not None and instance.today is not None
        everywhere = replace(instance.places, trips_per_hour=np.ones_like(instance.places.walk_minutes), market=None)
        self.table = make_table(instance.today.lines, shares_buses=True)
        work = interface.prepare(replace(instance, places=everywhere), model, self.table)
        interface.assign(work, self.table, False, model.bus_capacity)
        self.work: door_to_door.DoorToDoor = work.arrays
        self.bus_costs = door_to_door.bus_costs(self.work)
        self._paid = np.zeros_like(self.work.costs)

    def events(self, trips: Floats) -> Floats:
        """Passengers, by the three parts of an `Event`. Nobody is counted as alighting at a first call."""
        self.work.pairs[door_to_door.TRIPS] = trips.T
        load(self.work, self.table)
        boardings, aboard = self.table.boardings, self.table.load
        alightings = np.zeros_like(boardings)
        alightings[:, 1:] = aboard[:, :-1] + boardings[:, 1:] - aboard[:, 1:]
        # Whoever is aboard after the last call rides on as another pattern.
        alightings[np.arange(aboard.shape[1]) >= self.table.size[:, None]] = 0
        return np.array([boardings, alightings])

    def tolls_paid(self, tolls: Floats) -> Floats:
        trip_tolls(self.work, self.table, np.ascontiguousarray(tolls, float), self._paid)
        return by_origin(self.work.sample, self._paid)


def fit_matrix(loads: TodaysLoads, prior: Floats, counts: Sequence[Count]) -> Floats:
    """The prior gives the pattern alone: its scale comes from the counts."""
    shape = (2, *loads.table.stops.shape)
    rows = np.repeat(np.arange(len(counts)), [len(count.events) for count in counts])
    columns = np.ravel_multi_index(tuple(np.array([event for count in counts for event in count.events]).T), shape)
    adding = csr_array((np.ones(len(rows)), (rows, columns)), (len(counts), int(np.prod(shape))))
    counted, looseness = np.array([(count.passengers, count.looseness) for count in counts]).T
    if not (modelled := float((adding @ loads.events(prior).ravel()).sum())):
        raise InputError("No trip between the zones would board where the counts were taken.")
    prior = prior * counted.sum() / modelled
    # A count of nought is no certainty.
    sizes = counted + 0.2 * np.median(counted[counted > 0])
    variances, steps = looseness * sizes, 1 / np.sqrt((1 + looseness) * sizes)

    def matrix(tolls: Floats) -> tuple[Floats, float]:
        paid = loads.tolls_paid((tolls @ adding).reshape(shape))
        trips = prior * np.exp(np.minimum(paid, MOST_TOLL))
        return trips, float((trips * (1 + np.maximum(paid - MOST_TOLL, 0))).sum())

    def dual(scaled: Floats) -> tuple[float, Floats]:
        trips, total = matrix(tolls := steps * scaled)
        misses = adding @ loads.events(trips).ravel() - counted
        return total - tolls @ counted + variances @ tolls**2 / 2, steps * (misses + variances * tolls)

    options = {"maxiter": MOST_ITERATIONS, "maxfun": MOST_ITERATIONS + 10, "ftol": 1e-6}
    return matrix(steps * minimize(dual, np.zeros(len(counts)), jac=True, method="L-BFGS-B", options=options).x)[0]
