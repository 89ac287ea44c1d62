"""What the timetable search seeks: time saved and jobs within reach, less a price for each change.

Every term is in *points*, of which one is worth as much as saving riders 1% of their time.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...problem.network import Line
from ...riders.routing.sampled_scan import FIRST_GROUP_SUM, SUMS_PER_GROUP
from ...timetabling.even_headways import Services
from .params import TimetableParams
from .problem import TimetableProblem


class Weights(NamedTuple):
    """The points for each per cent of gain on today."""

    time: float
    access: float
    riders: float


# A redesign moves access about four times as far as it moves riders' time, so `balanced` gives them
# an equal say.
WEIGHTS = {
    "minutes": Weights(time=1.0, access=0.0, riders=0.0),
    "balanced": Weights(time=1.0, access=0.25, riders=0.0),
    "access": Weights(time=0.1, access=1.0, riders=0.0),
    "riders": Weights(time=0.5, access=0.0, riders=1.0),
}


def group_gains_percent(totals: Floats, totals_today: Floats) -> Floats:
    """Give, by protected group, its time saved and its access gained, from the routed sums."""
    changes = (totals - totals_today) / np.maximum(totals_today, 1e-12)
    return np.asarray(100 * changes[FIRST_GROUP_SUM:].reshape(-1, SUMS_PER_GROUP) * (-1, 1))


def group_cost(totals: Floats, totals_today: Floats, params: TimetableParams) -> float:
    """Charge for the groups that gain too little, in points above today's charge.

    This holds under a cut too, when no bound on a group could be kept. It does not depend on what
    others gain, since a search would then level everyone down.
    """
    gains = group_gains_percent(totals, totals_today)
    counted_gains = np.minimum(gains, params.group_margins_percent)
    return -float((counted_gains @ params.group_shortfall_points).sum())


def line_price(problem: TimetableProblem) -> float:
    """Give the points that a change to one line must gain.

    Changing every line costs one point, and each line has an equal share of that.
    """
    share = 100 * problem.limits.change_minutes / problem.today.passenger_cost
    return min(share, problem.params.highest_line_price)


def _headway_steps(problem: TimetableProblem, services: Services) -> float:
    """Count the changes of headway from one period to the next, each by how often its day runs."""
    day = problem.day
    return sum(
        day.relative_weights[number]
        for number, (before, after) in enumerate(pairwise(services))
        if before and after and number + 1 in day.same_day(number)
        if before.headway_minutes != after.headway_minutes
    )


def change_cost(problem: TimetableProblem, line: Line, services: Services) -> float:
    """Give what it costs to run a line that differs from today's, in line prices.

    It costs one price, and another for new streets. Each step in its headway through the day,
    beyond those that it has today, costs a little more, since riders must learn it.
    """
    today = problem.services_today.get(line.name, ())
    new_steps = max(_headway_steps(problem, services) - _headway_steps(problem, today), 0)
    return 1 + (not line.on_todays_streets) + problem.params.headway_step_price * new_steps
