"""The bus's share of all trips, as a logit of its cost from door to door."""

from __future__ import annotations

from math import exp

import numpy as np
from scipy.optimize import brentq

from ..arrays import Floats
from ..errors import InputError

# The fall in the log of the odds for each minute of cost: the least, the usual and the most.
SENSITIVITIES = (0.02, 0.025, 0.03)
# Where the bus's appeal is under this share of its mean, today's riders say little of what better service would draw.
TRUSTED_APPEAL_SHARE = 0.1


def appeal(bus_minutes: Floats, sensitivity: float, hopeless_minutes: float) -> Floats:
    """What the odds are multiplied by. It falls to nothing at a hopeless cost."""
    return np.asarray(np.maximum(np.exp(-sensitivity * bus_minutes) - np.exp(-sensitivity * hopeless_minutes), 0))


def riders(market: Floats, odds: Floats) -> Floats:
    return np.asarray(market * odds / (1 + odds))


def scale_of_odds(market: Floats, odds: Floats, total: float) -> float:
    """The constant at which there are so many riders."""
    if total >= 0.999 * market[odds > 0].sum():
        raise InputError(
            f"The bus is to carry {total:,.0f} trips an hour, but only {market[odds > 0].sum():,.0f} trips by all "
            "modes could use it. Is the matrix of everyone's trips in the window? See --od-scale."
        )
    return exp(brentq(lambda constant: riders(market, odds * exp(constant)).sum() - total, -40, 40))


def base_odds(market: Floats, by_bus: Floats, appeal_today: Floats) -> Floats:
    """By pair: the odds for each unit of appeal, near those that give today's riders, and giving their total."""
    total = float(by_bus[appeal_today > 0].sum())
    usual = scale_of_odds(market, appeal_today, total)
    doubt = TRUSTED_APPEAL_SHARE * float(np.average(appeal_today, weights=by_bus)) * market + 1e-12
    odds = (by_bus * (appeal_today > 0) + doubt * usual) / (np.maximum(market - by_bus, 0) * appeal_today + doubt)
    return np.asarray(odds * scale_of_odds(market, odds * appeal_today, total))
