"""What the planner does when today's network is over its budget.

A deep cut cannot keep every default. If the price of an hour simply rose until the budget was met,
the search would cut whatever no default guards, however much that cost riders. So that price has a
ceiling, which is a few times what an hour is usually worth. Where the budget cannot be met beneath
it, the defaults lose weight instead. They regain it for as long as the plan stays within its
budget, and ahead of lengthening every headway alike.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...problem.network import Service
from .annealing import RoundSettings
from .appraisal import Appraisal
from .candidate import Candidate
from .constraints import ROUNDING
from .lines import PlannedLine
from .penalties import FAR_WIDTHS
from .retiming import at_headway, nearest_headway

# The ceiling on the budget's price. It is this many times the usual price or, if that is more, what
# lengthening every headway alike loses for the same saving.
MOST_PRICE_RATIO = 3.0
LEAST_WEIGHT = 0.005
# The shares of a search in which the weight can fall from 1 to its least, and rise back again.
FALLING_SHARE = 0.3
RISING_SHARE = 0.5
THINNING_RATIOS = np.geomspace(1.1, 8, 20).tolist()


class ProtectionWeight:
    """The weight of the default protections, from round to round."""

    def __init__(self, appraisal: Appraisal, weight: float) -> None:
        """Start from a weight, which is 1 unless a search at another budget has lowered it."""
        penalties = appraisal.penalties
        today = appraisal.today
        tolerances_to_save = np.maximum(penalties.excess(today)[penalties.is_budget], 0).sum()
        self.penalties = penalties
        self.is_cut = bool(tolerances_to_save > ROUNDING)
        self.value = weight if self.is_cut else 1.0
        prices = penalties.usual_prices
        if self.is_cut and appraisal.plain_cut is not None:
            points_lost = -appraisal.value(replace(today, routed=appraisal.plain_cut))
            prices = np.maximum(prices, points_lost / tolerances_to_save)
        self.ceilings = MOST_PRICE_RATIO * prices

    def after_round(
        self, excess: Floats, prices: Floats, settings: RoundSettings, round_share: float
    ) -> Floats:
        """Move the weight after a round that took a share of the search, and cap the prices."""
        if not self.is_cut:
            return prices
        penalties = self.penalties
        is_over = penalties.is_budget & (excess > FAR_WIDTHS * min(settings.band, 1))
        is_stuck = (is_over & (prices >= self.ceilings)).any()
        shortfall = penalties.shortfall_apart_from_cost(excess)
        breaks_firm_rule = settings.firmness > 0 and shortfall.rules > 0
        if is_stuck or shortfall.plain_cut > 0 or breaks_firm_rule:
            self.value *= LEAST_WEIGHT ** (round_share / FALLING_SHARE)
        elif not is_over.any():
            self.value /= LEAST_WEIGHT ** (round_share / RISING_SHARE)
        self.value = min(max(self.value, LEAST_WEIGHT), 1.0)
        if self.value == LEAST_WEIGHT:
            # The defaults have nothing left to give, so only the price can meet the budget.
            return prices
        return np.where(is_over, np.minimum(prices, self.ceilings), prices)


def thinned_networks(today: Candidate, rng: np.random.Generator) -> Iterator[Candidate]:
    """Yield today's network with all its headways lengthened by more and more.

    Unlike `all_alike`, these keep to the allowed headways. They leave every stop served, so they
    are plans to fall back on where the user's own protections are tight.
    """
    if today.problem.limits.change == "times":
        return
    lines = [line for line in today.running_lines if not line.route.line.fixed]
    for ratio in THINNING_RATIOS:
        yield today.changed({line.slot: _thinned(line, ratio, rng) for line in lines})


def thinned_alike(appraisal: Appraisal, rng: np.random.Generator) -> Candidate | None:
    """Find the least thinned network that meets the budget, if any does."""
    penalties = appraisal.penalties
    for candidate in thinned_networks(appraisal.today, rng):
        # The blocks are slow to count, so the hours are checked first.
        if (penalties.excess(candidate)[penalties.is_budget] > ROUNDING).any():
            continue
        candidate = candidate.with_buses_counted()
        if (penalties.excess(candidate)[penalties.is_on_cost] <= ROUNDING).all():
            return candidate
    return None


def _thinned(line: PlannedLine, ratio: float, rng: np.random.Generator) -> PlannedLine:
    """Give each period the allowed headway nearest to so many times its own, if that is longer."""
    services: dict[int, Service | None] = {}
    for number, service in enumerate(line.services):
        if service is None:
            continue
        headway_minutes = nearest_headway(line.route, ratio * service.headway_minutes)
        if headway_minutes > service.headway_minutes:
            services[number] = at_headway(line, number, headway_minutes, rng)
    return line.with_services(services)
