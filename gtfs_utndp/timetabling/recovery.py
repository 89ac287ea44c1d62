"""What a bus needs between two trips: recovery time, and the links that today's blocks allow."""

from __future__ import annotations

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..problem.day import SAME_STOP_METRES, Day, TodaysTrips, Trips
from ..problem.garages import SAME_TERMINAL_METRES
from ..problem.model import Model
from ..problem.network import LOOP, Layover, Line
from .blocks import BlockTrips, Terminals

# A line's usual recovery is what three quarters of its trips have today. The median would take in
# standing time that only makes the cycle fit the headway.
USUAL_QUANTILE = 0.25
# With fewer links than this, today's blocks say too little of what is usual.
FEWEST_LINKS = 4
# A timetable is made in whole minutes, so a layover can take up a smaller loss of running time.
ABSORBED_SECONDS = 59
# Room for a trip's start in one sort key, beside its route and direction.
KEY_SECONDS = 2**32


def rest_seconds(line: Line, run_seconds: Floats, model: Layover) -> Floats:
    """Give the time that vehicle-hours count after each trip: layover, and any turning loop."""
    fixed = model.layover_after(0.0)
    turning = line.empty_minutes / sum(pattern.share for pattern in line.patterns)
    return np.asarray(60 * (fixed + turning) + run_seconds * (model.layover_after(1.0) - fixed))


def plain_rest_seconds(run_seconds: Floats, model: Model) -> Floats:
    """Give the layover after each trip of a route that has no turning loop."""
    return 60 * model.layover_minutes + model.layover_share * run_seconds


def usual_recovery_shares(day: Day, model: Model, name: str) -> Floats:
    """Give, by direction, the recovery that is usual after one of today's lines' trips.

    It is a share of the running time, and at least the model's. Links that leave less than the
    model's layover are through-running, and are not counted.
    """
    shares = np.full(LOOP + 1, model.layover_share)
    if not model.usual_recovery or (trips := day.trips_today.get(name)) is None:
        return shares
    gaps = day.today.gap_seconds[trips.source]
    stays = day.today.gap_metres[trips.source] <= SAME_TERMINAL_METRES
    is_recovery = stays & (gaps >= plain_rest_seconds(trips.seconds, model))
    for direction in range(len(shares)):
        own = is_recovery & (trips.direction == direction)
        if np.count_nonzero(own) >= FEWEST_LINKS:
            seconds = gaps[own] - 60 * model.layover_minutes
            shares[direction] = np.quantile(seconds / trips.seconds[own], USUAL_QUANTILE)
    return shares


def recovery_seconds(line: Line, trips: Trips, model: Model, usual_shares: Floats) -> Floats:
    """Give the least time that a block leaves after each of a changed line's trips."""
    more_share = usual_shares[trips.direction] - model.layover_share
    if line.lists_trips:
        # A planner's edit leaves the rest of the line as it is, and so its recovery too.
        more_share = np.where(trips.source < 0, more_share, 0.0)
    return np.asarray(rest_seconds(line, trips.seconds, model) + more_share * trips.seconds)


def through_run_gaps(today: TodaysTrips, trips: Trips, rests: Floats) -> Floats:
    """Give the time after which each trip's bus may go on as its template's does today.

    It is NaN unless the trip ends where its template does, and the template's bus goes on from
    that terminal with less than the trip's rest.
    """
    if not len(today.trips):
        return np.full(len(trips), np.nan)
    templates = trips.template
    gaps = today.gap_seconds[templates]
    metres = np.hypot(*(trips.ends_m[:, 1] - today.trips.ends_m[templates, 1]).T)
    stays = (metres <= SAME_STOP_METRES) & (today.gap_metres[templates] <= SAME_TERMINAL_METRES)
    return np.where((templates >= 0) & stays & (gaps >= 0) & (gaps < rests), gaps, np.nan)


def todays_links(today: TodaysTrips, trips: Trips) -> tuple[Ints, Flags]:
    """Find the links of today's blocks that still hold, and those that must stay on one vehicle.

    A link holds while both trips keep the ends at which they meet, and the bus has as long between
    them as it has today. A trip that has become slower may take up to a minute of that time. Two
    trips must stay on one vehicle unless a shift has put more time between them.

    Returns:
        By trip: the row of the trip that follows it, or -1, and whether that trip must.
    """
    following = np.full(len(trips), -1)
    must_follow = np.zeros(len(trips), bool)
    rows = np.flatnonzero(trips.source >= 0)
    # The last entry answers for a trip that has no next.
    row_of = np.full(len(today.trips) + 1, -1)
    row_of[trips.source[rows]] = rows
    rows = rows[row_of[today.possible_next[trips.source[rows]]] >= 0]
    sources = trips.source[rows]
    next_sources = today.possible_next[sources]
    next_rows = row_of[next_sources]

    def keeps_end(own_rows: Ints, own_sources: Ints, end: int) -> Flags:
        moves_m = trips.ends_m[own_rows, end] - today.trips.ends_m[own_sources, end]
        return np.asarray(np.hypot(*moves_m.T) <= SAME_STOP_METRES)

    gaps_today = today.gap_seconds[sources]
    added_seconds = trips.start[next_rows] - trips.start[rows] - trips.seconds[rows] - gaps_today
    slower_seconds = trips.seconds[rows] - today.trips.seconds[sources]
    allowed_loss = np.minimum(np.clip(slower_seconds, 0, ABSORBED_SECONDS), gaps_today)
    holds = keeps_end(rows, sources, 1) & keeps_end(next_rows, next_sources, 0)
    holds &= added_seconds >= -allowed_loss
    following[rows[holds]] = next_rows[holds]
    is_unshifted = added_seconds <= np.maximum(-slower_seconds, 0)
    must_follow[rows] = holds & today.is_linked[sources] & is_unshifted
    return following, must_follow


def _through_runs(today: TodaysTrips, trips: Trips, rests: Floats, rows: Ints) -> Ints:
    """Find the trip that each of some trips can run through as, in the way that today's do; or -1.

    It is the next departure of the route and direction that follow the trip's template today.
    """
    gaps = through_run_gaps(today, trips, rests)[rows]
    onward = today.next_in_block[trips.template[rows]]
    ways = today.route * (LOOP + 1) + today.trips.direction
    keys = np.where(trips.template >= 0, ways[trips.template], -1) * KEY_SECONDS + trips.start
    order = np.argsort(keys, kind="stable")
    earliest = trips.start[rows] + trips.seconds[rows] + np.nan_to_num(gaps)
    wanted = ways[onward] * KEY_SECONDS + earliest
    found = order[np.minimum(keys[order].searchsorted(wanted), len(order) - 1)]
    metres = np.hypot(*(trips.ends_m[found, 0] - today.trips.ends_m[onward, 0]).T)
    is_soon = (wanted <= keys[found]) & (keys[found] < wanted + rests[rows] - gaps)
    return np.where(is_soon & (metres <= SAME_STOP_METRES), found, -1)


def block_trips_of(day: Day, model: Model, trips: Trips, rests: Floats, lines: Ints) -> BlockTrips:
    """Gather what blocking must know of some bus trips.

    Args:
        day: Has today's blocks, and the garages.
        model: Says whether new trips may run through as today's do.
        trips: The trips.
        rests: By trip, the least time that its bus needs before another trip.
        lines: By trip, a number for its line.
    """
    today = day.today
    known_next, must_follow = todays_links(today, trips)
    if model.counts_platform_hours and today.has_block.any():
        rows = np.flatnonzero(known_next < 0)
        known_next[rows] = _through_runs(today, trips, rests, rows)
    points = trips.ends_m[..., 0] + 1j * trips.ends_m[..., 1]
    positions, terminals = np.unique(points.ravel(), return_inverse=True)
    return BlockTrips(
        terminals=Terminals(np.column_stack([positions.real, positions.imag]), day.deadheads),
        start=trips.start,
        end=trips.start + trips.seconds,
        rest=rests,
        first_terminal=terminals[0::2],
        last_terminal=terminals[1::2],
        line=lines,
        known_next=known_next,
        must_follow=must_follow,
    )
