"""The constraints of a search, laid out as arrays.

Every array has one entry for each figure of each constraint, in the table's order. A candidate's
*excess* is how far it is beyond each bound, in that constraint's unit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .candidate import Candidate
from .constraints import PLAIN_CUT, ROUNDING, constraints_for

# In units: what stands for the room under no bound at all.
MOST_ROOM = 1e4
# By the places of `ConstraintViolations`. Each outweighs the next, and the last outweighs any gain.
RANK_WEIGHTS = np.array([1e5, 1e4, 1e3])


class ConstraintViolations(NamedTuple):
    """The total excess over each kind of bound. What matters more comes first."""

    rules: float
    """What the user asked for."""
    plain_cut: float
    """Staying ahead of lengthening every headway alike."""
    defaults: float


class ConstraintTable:
    """The constraints that apply, given today's network and, under a cut, its plain cut."""

    def __init__(self, today: Candidate, plain_cut: Floats | None = None) -> None:
        self.table = constraints_for(today, plain_cut)
        sizes = [np.size(one.measure(today)) for one in self.table]
        entries = [one for one, size in zip(self.table, sizes, strict=True) for _ in range(size)]
        self.names = np.array([one.name for one in entries])
        self.sources = np.array([one.source for one in entries])
        self.is_wall = np.array([one.is_wall for one in entries])
        self.gives_way = np.array([one.gives_way for one in entries])
        self.is_budget = np.array([one.is_budget for one in entries])
        self.is_on_cost = self.is_budget | np.isin(
            self.names, ("blocks", "shared blocks", "buses on the road")
        )
        self.ranks = self.gives_way * np.where(self.names == PLAIN_CUT, 1, 2)
        """The place in `ConstraintViolations` at which each entry counts."""
        self.units = np.array([one.unit for one in entries])
        self.limits = np.hstack(
            [np.broadcast_to(one.bound, size) for one, size in zip(self.table, sizes, strict=True)]
        )
        self.ends = np.cumsum(sizes).tolist()
        is_cut = (self.excess(today)[self.is_on_cost] > ROUNDING).any()
        self.has_price = is_cut & self.gives_way & ~self.is_wall & (self.names != PLAIN_CUT)
        """Under a cut, a default protection may be missed at a price."""
        default_price = today.problem.params.default_price
        self.weights = np.where(self.has_price, default_price, RANK_WEIGHTS[self.ranks])
        """The points that each unit beyond a bound costs, when options are chosen."""

    def excess(self, candidate: Candidate) -> Floats:
        """Say how far a candidate is beyond each bound. Room to spare is negative."""
        figures = np.empty(len(self.limits))
        start = 0
        for constraint, end in zip(self.table, self.ends, strict=True):
            figures[start:end] = constraint.measure(candidate)
            start = end
        return np.asarray(np.maximum((figures - self.limits) / self.units, -MOST_ROOM))

    def shortfall(self, excess: Floats) -> ConstraintViolations:
        """Add up the excess over each kind of bound."""
        beyond = np.where(excess > ROUNDING, excess, 0.0)
        totals = np.bincount(self.ranks, beyond, len(ConstraintViolations._fields))
        # Rounded, so that the order of a sum does not decide between two candidates.
        return ConstraintViolations._make(totals.round(7).tolist())

    def rank(self, excess: Floats, value: float) -> tuple[float, ...]:
        """Give a key by which better candidates sort first, from their excess and their value."""
        price = self.weights[self.has_price] @ np.maximum(excess[self.has_price], 0)
        return (*self.shortfall(np.where(self.has_price, 0.0, excess)), float(price) - value)

    def shortfall_apart_from_cost(self, excess: Floats) -> ConstraintViolations:
        """Add up the excess as if hours, money and buses had no limit."""
        return self.shortfall(np.where(self.is_on_cost, 0.0, excess))
