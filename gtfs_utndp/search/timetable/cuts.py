"""What the timetable search does when today's network is over its budget.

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
from ...timetabling.all_alike import scaled_alike
from ...timetabling.services import nearest_headway
from .annealing import RoundSettings
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .retiming import at_headway


class ProtectionWeight:
    """The weight of the default protections, from round to round."""

    def __init__(self, appraisal: Appraisal, weight: float) -> None:
        """Start from a weight, which is 1 unless a search at another budget has lowered it."""
        params = appraisal.penalties.params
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
        self.ceilings = params.most_price_ratio * prices

    def after_round(
        self, excess: Floats, prices: Floats, settings: RoundSettings, round_share: float
    ) -> Floats:
        """Move the weight after a round that took a share of the search, and cap the prices."""
        params = self.penalties.params
        if not self.is_cut:
            return prices
        penalties = self.penalties
        is_over = penalties.is_budget & (excess > params.far_widths * min(settings.band, 1))
        is_stuck = (is_over & (prices >= self.ceilings)).any()
        shortfall = penalties.shortfall_apart_from_cost(excess)
        breaks_firm_rule = settings.firmness > 0 and shortfall.rules > 0
        if is_stuck or shortfall.plain_cut > 0 or breaks_firm_rule:
            self.value *= params.least_weight ** (round_share / params.falling_share)
        elif not is_over.any():
            self.value /= params.least_weight ** (round_share / params.rising_share)
        self.value = min(max(self.value, params.least_weight), 1.0)
        if self.value == params.least_weight:
            # The defaults have nothing left to give, so only the price can meet the budget.
            return prices
        return np.where(is_over, np.minimum(prices, self.ceilings), prices)


def thinned_networks(today: Candidate, rng: np.random.Generator) -> Iterator[Candidate]:
    """Yield today's network with every headway lengthened alike, by more and more.

    Each headway is then rounded to an allowed headway, so that the network could be a plan. These
    networks leave every stop served, so the search can fall back on them under tight protections.
    """
    problem = today.problem
    for ratio in problem.params.thinning_ratios if problem.limits.change != "times" else ():
        change: Change = {}
        thinned = scaled_alike(problem.periods, 1 / ratio).lines
        for line, scaled in zip(today.running_lines, thinned, strict=True):
            services = {}
            for number, (own, wanted) in enumerate(
                zip(line.services, scaled.services, strict=True)
            ):
                headway = wanted and nearest_headway(wanted.headway_minutes, problem.headways)
                if own and wanted != own and headway and headway > own.headway_minutes:
                    services[number] = at_headway(line, number, headway, rng)
            change[line.slot] = line if line.is_fixed else line.with_services(services)
        yield today.changed(change)


def thinned_alike(appraisal: Appraisal, rng: np.random.Generator) -> Candidate | None:
    """Find the least thinned network that meets the budget, if any does."""
    penalties = appraisal.penalties
    for candidate in thinned_networks(appraisal.today, rng):
        # The blocks are slow to count, so the hours are checked first.
        if (penalties.excess(candidate)[penalties.is_budget] > ROUNDING).any():
            continue
        candidate = candidate.with_buses_counted().with_exact_blocks()
        if (penalties.excess(candidate)[penalties.is_on_cost] <= ROUNDING).all():
            return candidate
    return None
