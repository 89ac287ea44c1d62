"""Setting frequencies: the max-load rule, and sharing out a fleet."""

from __future__ import annotations

from math import inf

import numpy as np

from .._jit.decorators import kernel
from ..arrays import Flags, Floats, Ints
from ..riders.assignment.interface import Workspace, load, score, settle
from ..riders.assignment.pattern_table import UNSERVED, PatternTable, peak_load

FIRST_BUSES_PER_HOUR = 10.0
MAX_ROUNDS = 200
SETTLED_SHARE = 1e-6
MOST_BISECTIONS = 80


@kernel
def apply_max_load_rule(
    work: Workspace,
    table: PatternTable,
    line_of_row: Ints,
    share_of_row: Floats,
    buses_per_hour: Floats,
    free: Flags,
    least_buses_per_hour: float,
    bus_capacity: float,
    rounds: int,
    max_unserved: float,
) -> None:
    """Give each free line the frequency that just carries its busiest link, until the loads settle.

    A network that leaves more than `max_unserved` trips is of no use, and gets one round.
    """
    for line in range(len(free)):
        if free[line]:
            buses_per_hour[line] = FIRST_BUSES_PER_HOUR
    for _ in range(rounds):
        for row in range(len(line_of_row)):
            if free[line_of_row[row]]:
                table.frequency[row] = buses_per_hour[line_of_row[row]] * share_of_row[row]
        score(work, table, inf)
        settle(work, table, True)
        load(work, table)
        moved = False
        for line in range(len(free)):
            if free[line]:
                needed = least_buses_per_hour
                for row in range(len(line_of_row)):
                    if line_of_row[row] == line:
                        to_carry_peak = peak_load(table, row) / (bus_capacity * table.bus_size[row])
                        needed = max(needed, to_carry_peak / share_of_row[row])
                moved |= abs(needed - buses_per_hour[line]) > SETTLED_SHARE * buses_per_hour[line]
                buses_per_hour[line] = needed
        if not moved or table.totals[UNSERVED] > max_unserved:
            return


def share_fleet(
    fleet: int, weights: Floats, least: Ints, most: Ints, costs: Floats | float = 1.0
) -> Ints:
    """Share out whole buses in proportion to the weights, and keep each line within its bounds.

    Their cost passes `fleet` only if that of `least` does, and falls a bus short only if that of
    `most` does.
    """
    weights = np.maximum(weights, 1e-9 * weights.max(initial=0) + 1e-12)
    most_buses = int(fleet / np.min(costs))
    most = np.maximum(least, np.minimum(most, most_buses))
    # Bisect, by ratios, for the largest scale on the weights whose rounded buses the fleet can pay
    # for.
    low = 0.0
    high = most_buses / weights.min(initial=1) + 1
    for _ in range(MOST_BISECTIONS):
        scale = np.sqrt(low * high) if low else high / 1e6
        if (np.clip(np.rint(scale * weights), least, most) * costs).sum() <= fleet:
            low = scale
        else:
            high = scale
        if high < low * (1 + 1e-6):
            break
    buses: Ints = np.clip(np.rint(low * weights), least, most).astype(np.int64)
    # Lines of equal weight all round up at once, which leaves a few buses over.
    while (room := (buses < most) & ((buses * costs).sum() + costs <= fleet)).any():
        buses[np.argmax(np.where(room, weights / (buses + 0.5), -1))] += 1
    return buses
