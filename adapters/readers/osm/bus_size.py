"""Whether a standard bus is within a road's limits on size and weight."""

from __future__ import annotations

import re
from collections.abc import Mapping

# A two-axle city bus, in metres and in tonnes when full.
STANDARD_BUS = {"height": 3.2, "width": 2.55, "length": 12.0, "weight": 18.0}
# By the key of a limit that a sign sets: what it limits.
LEGAL_LIMITS = {f"max{measure}": measure for measure in STANDARD_BUS}
LEGAL_LIMITS["maxweightrating"] = "weight"
PHYSICAL_LIMITS = {"maxheight:physical": "height", "maxwidth:physical": "width"}
METRES_PER_FOOT = 0.3048
# Metres or tonnes in each unit that OpenStreetMap allows. `st` is the short ton.
_UNITS = {"": 1.0, "m": 1.0, "ft": METRES_PER_FOOT, "t": 1.0, "kg": 1e-3, "st": 0.9072}
_UNITS |= {"lt": 1.016, "lbs": 4.536e-4}
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]*)")
_FEET_AND_INCHES = re.compile(r"(\d+) ?' ?(?:(\d+(?:\.\d+)?) ?(?:\"|''))?")


def read_amount(text: str) -> float | None:
    """Read a size in metres or a weight in tonnes. Give None for a word such as none or default."""
    text = text.strip().lower()
    if feet := _FEET_AND_INCHES.fullmatch(text):
        return METRES_PER_FOOT * (int(feet[1]) + float(feet[2] or 0) / 12)
    if (amount := _AMOUNT.fullmatch(text)) and amount[2] in _UNITS:
        return float(amount[1].replace(",", ".")) * _UNITS[amount[2]]
    return None


def limit_keys(key: str, direction: str) -> list[str]:
    """List the keys that may set one legal limit for a bus, from the most specific."""
    return [f"{key}:bus", f"{key}:psv", f"{key}:{direction}", key]


def bus_fits(tags: Mapping[str, str], direction: str = "", *, is_for_buses: bool = False) -> bool:
    """Say whether a standard bus is within the limits of a way or of a node.

    On a road that `is_for_buses`, a limit on weight or length is meant for lorries.
    """
    limits = [(measure, tags.get(key, "")) for key, measure in PHYSICAL_LIMITS.items()]
    for key, measure in LEGAL_LIMITS.items():
        if not (is_for_buses and measure in ("weight", "length")):
            texts = (tags[own] for own in limit_keys(key, direction) if own in tags)
            limits.append((measure, next(texts, "")))
    amounts = ((measure, read_amount(text)) for measure, text in limits if text)
    return all(most is None or STANDARD_BUS[measure] <= most for measure, most in amounts)
