"""What a candidate pays for being beyond its constraints.

The search may cross a bound, and pays for that by the method of multipliers (Hestenes 1969): each
constraint has a price, which rises while the candidate is beyond the bound and falls while it has
room. So an hour of service costs what it would gain elsewhere, and a near miss is repaired by the
moves that mend it most cheaply. Late in a search the bounds become firm.

Every array has one entry for each figure of each constraint, in the table's order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .candidate import Candidate
from .constraints import PLAIN_CUT, ROUNDING, constraints_for

# In tolerances: what stands for the room under no bound at all.
MOST_ROOM = 1e4
WHOLE_DAY = -1


class ConstraintViolations(NamedTuple):
    """How far a candidate is beyond its bounds, in tolerances. What matters more comes first."""

    rules: float
    """What the user asked for."""
    plain_cut: float
    """Staying ahead of lengthening every headway alike."""
    defaults: float


class Penalties:
    """The constraints, laid out with one entry for each figure of each."""

    def __init__(self, today: Candidate, plain_cut: Floats | None = None) -> None:
        self.params = today.problem.params
        self.table = constraints_for(today, plain_cut)
        sizes = [np.size(one.measure(today)) for one in self.table]
        entries = [one for one, size in zip(self.table, sizes, strict=True) for _ in range(size)]
        self.periods = np.hstack([np.arange(size) if size > 1 else WHOLE_DAY for size in sizes])
        self.names = np.array([one.name for one in entries])
        self.sources = np.array([one.source for one in entries])
        self.is_wall = np.array([one.usual_price is None for one in entries])
        self.gives_way = np.array([one.gives_way for one in entries])
        self.is_plain_cut = self.names == PLAIN_CUT
        self.loses_weight = self.gives_way & ~self.is_wall & ~self.is_plain_cut
        self.usual_prices = np.array([one.usual_price or 0.0 for one in entries])
        self.least_firmness = np.array([one.least_firmness for one in entries])
        self.is_budget = np.array([one.is_budget for one in entries])
        self.is_on_cost = self.is_budget | np.isin(
            self.names, ("blocks", "shared blocks", "buses on the road")
        )
        self.most_firmness = np.where(self.sources == "router", self.params.firmest_routed, np.inf)
        self.tolerances = np.array([one.tolerance for one in entries])
        self.bounds = np.hstack(
            [np.broadcast_to(one.bound, size) for one, size in zip(self.table, sizes, strict=True)]
        )
        self.ends = np.cumsum(sizes).tolist()

    def first_prices(self) -> Floats:
        """Price the budget from the start. The other constraints cost nothing until they bind."""
        return np.where(self.is_budget, self.usual_prices, 0.0)

    def prices_like(self, other: Penalties, prices: Floats) -> Floats:
        """Take over another search's prices, for the constraints that both have."""
        own = self.first_prices()
        for name in set(self.names[~self.is_budget]).intersection(other.names):
            own[self.names == name] = prices[other.names == name]
        own = np.minimum(own, self.params.highest_default_price * self.usual_prices)
        return np.asarray(own)

    def excess(self, candidate: Candidate) -> Floats:
        """Say how far a candidate is beyond each bound, in tolerances.

        Room to spare is negative.
        """
        figures = np.empty(len(self.bounds))
        start = 0
        for constraint, end in zip(self.table, self.ends, strict=True):
            figures[start:end] = constraint.measure(candidate)
            start = end
        return np.asarray(np.maximum((figures - self.bounds) / self.tolerances, -MOST_ROOM))

    def _aimed(self, excess: Floats, band: float) -> tuple[Floats, Floats]:
        """Give the excess over the search's aim, in widths; and each width, in tolerances."""
        widths = np.where(self.is_budget, band, 1.0)
        margins = np.where(self.is_budget, self.params.budget_margin, self.params.margin)
        return excess / widths + margins, widths

    def points_lost(self, excess: Floats, prices: Floats, firmness: float, band: float) -> Floats:
        """Give the points that a candidate loses for each entry.

        With x as the excess over the search's aim, in widths, and k as the stiffness, the loss for
        each width is price × x + k × x² / 2. It is level below x = -price / k, and straight above
        x = 1. Each tolerance beyond the bound itself costs `firmness` usual prices more.

        Args:
            excess: By entry, from `excess`.
            prices: By entry, in points for one tolerance.
            firmness: 0 early in a stage. A user's rule gets it twice over, and a default once.
            band: The budget's width, in tolerances. Every other width is one tolerance.
        """
        aimed, widths = self._aimed(excess, band)
        stiffness = self.params.stiffness * (self.usual_prices + prices) + 1e-12
        near = np.clip(aimed, -prices / stiffness, 1.0)
        within_band = prices * near + stiffness * near**2 / 2
        beyond_band = (prices + stiffness) * np.maximum(aimed - 1, 0)
        priced = within_band + beyond_band
        beyond = np.clip(firmness, self.least_firmness, self.most_firmness) * self.usual_prices
        beyond = np.where(self.is_wall, self.params.wall_points, beyond)
        beyond = np.where(self.gives_way, beyond, beyond * (1 + firmness))
        return np.asarray(priced * widths + beyond * np.maximum(excess, 0))

    def next_prices(self, excess: Floats, prices: Floats, band: float) -> Floats:
        """Raise each broken constraint's price, and lower that of each with room to spare."""
        params = self.params
        aimed = self._aimed(excess, band)[0]
        steps = np.clip(aimed, -1, 1) * params.price_step * (self.usual_prices + prices)
        # With no room at all, as when today has no overload, the margin cannot be reached.
        steps = np.where(np.abs(excess) <= ROUNDING, 0.0, steps)
        growth = np.where(aimed > params.far_widths, params.price_growth, 1)
        highest = np.where(self.gives_way, params.highest_default_price, params.highest_price)
        return np.asarray(np.clip((prices + steps) * growth, 0, highest * self.usual_prices))

    def shortfall(self, excess: Floats) -> ConstraintViolations:
        """Add up the excess over each kind of bound."""
        beyond = np.where(excess > ROUNDING, excess, 0.0)
        return ConstraintViolations(
            rules=float(beyond[~self.gives_way].sum()),
            plain_cut=float(beyond[self.is_plain_cut].sum()),
            defaults=float(beyond[self.gives_way & ~self.is_plain_cut].sum()),
        )

    def shortfall_apart_from_cost(self, excess: Floats) -> ConstraintViolations:
        """Add up the excess as if hours, money and buses had no limit."""
        return self.shortfall(np.where(self.is_on_cost, 0.0, excess))
