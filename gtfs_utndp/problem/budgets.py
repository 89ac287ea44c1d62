"""A budget as a planner writes it: an amount, a share of today's, or a range of either."""

from __future__ import annotations

import re
from math import ceil, floor, isfinite
from numbers import Real
from typing import NamedTuple

from ..errors import InputError

Allowance = float | str | tuple[float, float] | tuple[str, str]
"""Such as 1200, "85%", (1000, 1400) or "70%-120%"."""
MOST_PERCENT = 1000.0
# A range has at most so many steps, of the least of these sizes that will do.
MOST_STEPS = 6
STEPS_PERCENT = (1, 2, 5, 10, 20, 25, 50, 100, 200)
# A round level is left out if it is within this many steps of an end of the range.
NEAR_END_STEPS = 0.4


class Amount(NamedTuple):
    """So many hours or so much money, or else so many per cent of today's."""

    figure: float
    is_percent: bool

    def given(self, today: float) -> float:
        """Give the amount itself, from today's."""
        return self.figure * today / 100 if self.is_percent else self.figure

    def as_rule(self) -> float | str:
        """Write it as `Rules` takes it."""
        return f"{self.figure:.12g}%" if self.is_percent else self.figure


def read_allowance(name: str, value: object) -> tuple[Amount, Amount]:
    """Read the least and the most of a budget. They are the same unless it is a range."""
    if isinstance(value, str):
        parts: list[object] = [*re.split(r"(?<=[\d%.\s])[-–]", value.strip())]
    else:
        parts = list(value) if isinstance(value, tuple | list) else [value]
    amounts = [_amount(part) for part in parts]
    if not 1 <= len(amounts) <= 2 or None in amounts:
        raise InputError(
            f"{name} must be a number, a share of today's such as 85%, or a range such as "
            f"70%-120%, not {value!r}."
        )
    least, most = (one for one in (amounts[0], amounts[-1]) if one)
    if least.is_percent and not most.is_percent:
        raise InputError(f"{name}: both ends of {value!r} must be shares, or neither.")
    # As in 70-120%.
    least = least._replace(is_percent=most.is_percent)
    if not all(isfinite(one.figure) and one.figure > 0 for one in (least, most)):
        raise InputError(f"{name} must be above 0, not {value}.")
    if least.figure > most.figure:
        raise InputError(f"{name}: the smaller end of a range comes first, not {value!r}.")
    if most.is_percent and most.figure > MOST_PERCENT:
        raise InputError(f"{name} can be at most {MOST_PERCENT:g}% of today's, not {value}.")
    return least, most


def _amount(value: object) -> Amount | None:
    if isinstance(value, Real):
        return Amount(float(value), False)
    text = str(value).strip()
    try:
        return Amount(float(text.removesuffix("%")), text.endswith("%"))
    except ValueError:
        return None


def levels_percent(least: float, most: float) -> list[float]:
    """Choose the levels of a range, in per cent of today's: its ends, and round ones between.

    Today's is among them wherever it is in the range.
    """
    fitting = (step for step in STEPS_PERCENT if (most - least) / step <= MOST_STEPS)
    step = next(fitting, (most - least) / MOST_STEPS)
    steps_from_today = range(ceil((least - 100) / step), floor((most - 100) / step) + 1)
    margin = NEAR_END_STEPS * step
    between = [
        100.0 + count * step
        for count in steps_from_today
        if count == 0 or least + margin < 100 + count * step < most - margin
    ]
    return sorted({least, *between, most})
