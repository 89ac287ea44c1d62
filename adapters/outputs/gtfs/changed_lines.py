"""The dates on which a line's change holds, and which of today's trips it then replaces.

A plan is made for one date, and other dates differ from it. A Friday may have later trips, or the
same ones under other ids. Out of term, a line may run less often, or not at all. So each of a
date's departures is matched to the nearest on the planned date, and goes only if that one does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags

from .departures import nearest_rows

# A trip that is further than this beyond the planned date's first or last is an extra one.
SPAN_MARGIN_SECONDS = 600
# A line has another timetable on a date with fewer departures than this share, or as many more.
LEAST_SHARE = 0.75


class LineChange(NamedTuple):
    """How one line's change carries over to each kind of date."""

    holds: Flags
    """By kind of date."""
    has_other_timetable: Flags
    """By kind of date: the line runs, but so unlike the planned date that it stays as it is."""
    replaced: pd.DataFrame
    """By today's trip_id and kind of date: the trip makes way for the plan's."""
    stands_for: pd.DataFrame
    """By the planned date's trip_id and kind of date: it runs, or one like it does."""


def line_change(
    today: pd.DataFrame, in_feed: pd.DataFrame, runs: Flags, is_planned_date: Flags
) -> LineChange:
    """Carry one line's change over to the other dates.

    `today` has the line's departures on the planned date, with `is_changed`. `in_feed` has those of
    every date, and `runs` says on which kinds each of them runs. Both are on the feed's clock.
    """
    today = today.reset_index(drop=True)
    in_feed = in_feed.reset_index(drop=True)
    nearest = np.full(len(in_feed), -1)
    for key in ("trip_id", "direction", "route_id"):
        nearest = np.where(nearest >= 0, nearest, nearest_rows(in_feed, today, [key]))
    matched = today.iloc[nearest].reset_index(drop=True)
    is_itself = (matched.trip_id == in_feed.trip_id).to_numpy()[:, None]
    is_same_time = (matched.seconds == in_feed.seconds).to_numpy()[:, None]
    earliest = today.seconds.min() - SPAN_MARGIN_SECONDS
    latest = today.seconds.max() + SPAN_MARGIN_SECONDS
    is_in_span = in_feed.seconds.between(earliest, latest).to_numpy()[:, None]

    def by_todays_departure(flags: Flags) -> pd.DataFrame:
        return pd.DataFrame(flags).groupby(nearest).sum().reindex(today.index, fill_value=0)

    itself_runs = by_todays_departure(runs & is_itself).to_numpy() > 0
    # Where the planned date's own trip runs, another near it is an extra one, or else a duplicate.
    takes_its_place = runs & is_in_span & ~itself_runs[nearest]
    is_matched = takes_its_place | (runs & (is_itself | is_same_time))
    counts = itself_runs + by_todays_departure(takes_its_place).to_numpy()
    compared = today.is_changed.to_numpy() if today.is_changed.any() else slice(None)
    share = counts[compared].mean(axis=0)
    holds = is_planned_date | ((share >= LEAST_SHARE) & (share <= 1 / LEAST_SHARE))
    makes_way = is_matched & matched.is_changed.to_numpy()[:, None] & holds
    return LineChange(
        holds=holds,
        has_other_timetable=~holds & runs.any(axis=0),
        replaced=pd.DataFrame(makes_way).groupby(in_feed.trip_id).mean() >= 0.5,
        stands_for=pd.DataFrame(counts > 0).groupby(today.trip_id).any(),
    )
