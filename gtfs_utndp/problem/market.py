"""The bus's share of all trips, as a binary logit of its cost from door to door.

For each pair of analysis zones, the odds of going by bus are a base figure times the bus's
*appeal*, which falls exponentially with its cost. The base odds are fitted to today's riders, so
the model only says how a change in cost moves them: it is an incremental logit. All arrays are by
origin and destination.
"""

from __future__ import annotations

from math import exp

import numpy as np
from scipy.optimize import brentq

from ..arrays import Floats
from ..errors import InputError

# The fall in the log of the odds for each minute of cost: the least, the usual and the most.
USUAL_SENSITIVITY = 0.025
SENSITIVITIES = (0.02, USUAL_SENSITIVITY, 0.03)
# Where the bus's appeal is under this share of its mean, today's riders say little of what better
# service would draw.
TRUSTED_APPEAL_SHARE = 0.1
MOST_BUS_SHARE = 0.999
LARGEST_LOG_FACTOR = 40


def appeal(bus_minutes: Floats, sensitivity: float, ceiling_minutes: float) -> Floats:
    """Give the factor by which the bus's cost multiplies the odds.

    It falls to nothing at the cost ceiling.
    """
    at_ceiling = np.exp(-sensitivity * ceiling_minutes)
    return np.asarray(np.maximum(np.exp(-sensitivity * bus_minutes) - at_ceiling, 0))


def riders(market: Floats, odds: Floats) -> Floats:
    """Give the trips that go by bus at these odds."""
    return np.asarray(market * odds / (1 + odds))


def scale_of_odds(market: Floats, odds: Floats, total: float) -> float:
    """Find the factor on all the odds that gives this total of riders."""
    possible_riders = market[odds > 0].sum()
    if total >= MOST_BUS_SHARE * possible_riders:
        raise InputError(
            f"The bus is to carry {total:,.0f} trips an hour, but only {possible_riders:,.0f} "
            "trips by all modes could use it. Is the matrix of everyone's trips in the window? "
            "See --od-scale."
        )

    def surplus_riders(log_factor: float) -> float:
        return float(riders(market, odds * exp(log_factor)).sum() - total)

    return exp(brentq(surplus_riders, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR))


def base_odds(market: Floats, by_bus: Floats, appeal_today: Floats) -> Floats:
    """Fit each pair's odds for one unit of appeal, so that today's service gives today's riders.

    A pair's own riders decide where its service is good. Where it is poor, the odds lean towards
    the city's mean.
    """
    has_service = appeal_today > 0
    total = float(by_bus[has_service].sum())
    city_odds = scale_of_odds(market, appeal_today, total)
    mean_appeal = float(np.average(appeal_today, weights=by_bus))
    prior_weight = TRUSTED_APPEAL_SHARE * mean_appeal * market + 1e-12
    by_other_modes = np.maximum(market - by_bus, 0)
    served_riders = np.where(has_service, by_bus, 0)
    odds = (served_riders + prior_weight * city_odds) / (
        by_other_modes * appeal_today + prior_weight
    )
    return np.asarray(odds * scale_of_odds(market, odds * appeal_today, total))
