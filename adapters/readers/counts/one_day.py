"""From counts on many occasions to the riders of one day like the planned one."""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.errors import InputError

from ...common.build_log import BuildLog
from ..gtfs.service import FeedService
from .choices import DAILY, FLAG, TOTALS
from .columns import is_repeat, number_groups
from .count_table import IDS, CountTable
from .day_types import EVERY_DAY, days_like, days_of
from .dimensions import ColumnKind
from .when import MEANS, NO_DATE, CountedPeriods

OCCASIONS = (
    ColumnKind.OCCASION,
    ColumnKind.DATE,
    ColumnKind.FIRST_DATE,
    ColumnKind.LAST_DATE,
    ColumnKind.DAY_TYPE,
)
USUAL_BOARDINGS_PER_HOUR = 25
# A stop that averages this many boardings did not have none on a day when it is not listed.
NEVER_EMPTY_BOARDINGS = 10
# A time that this many rows share, on average, is that of a trip or of an hour.
ROWS_OF_SHARED_TIME = 3
_TOTALS = re.compile("weekly|monthly|annual|yearly")
_DAY_COUNTS = np.array([days.bit_count() for days in range(EVERY_DAY + 1)])


def rows_for_day(
    table: CountTable, when: CountedPeriods, service: FeedService, log: BuildLog
) -> Flags:
    """Flag the rows that stand for the planned day.

    Any weekday's date stands for a weekday. Of a stop's types of day, the narrowest that takes in
    the planned day is chosen, so that Weekday beats Daily. Failing that, other weekdays will do.
    """
    day = service.date
    like = days_like(day, service.working_days)
    weekday_bits = 1 << ((when.first_date - 1) % 7)
    is_like = (when.days & like > 0) & (~when.is_one_date | (weekday_bits & like > 0))
    if not is_like.any():
        raise InputError(f"{table.path} has no counts for a {day:%A}, which is a day planned.")
    takes_in_day = when.days >> day.weekday() & 1 > 0
    rank = np.where(takes_in_day, _DAY_COUNTS[when.days], _DAY_COUNTS.max() + 1)
    rank = np.where(when.is_one_date, 0, rank)
    rank = np.where(is_like, rank, np.inf)
    best = (
        pd.Series(rank)
        .groupby(table.groups(*IDS, ColumnKind.DIRECTION, ColumnKind.SERVICE_ID))
        .transform("min")
    )
    is_kept = is_like & (rank == best.to_numpy())
    if not is_kept.all():
        log.note(
            "left out",
            f"{table.path.name}: {(~is_kept).sum():,} rows for other days than {day:%A}s.",
        )
    return np.asarray(is_kept)


def number_occasions(table: CountTable, when: CountedPeriods) -> Ints:
    """Number the separate occasions on which the rows were counted."""
    if when.is_one_date.all():
        # Their own columns would tell a night's trips from the rest of their service day.
        return table.groups(ColumnKind.OCCASION, also=[when.first_date])
    return table.groups(*OCCASIONS, also=[when.first_date, when.last_date, when.days])


def number_trips(table: CountTable) -> Ints:
    """Number the trips that were counted, or else the directions of each line."""
    return table.groups("line", "trip", ColumnKind.DIRECTION)


def with_blanks_filled(table: CountTable, when: CountedPeriods) -> CountTable:
    """Give a row that was not counted the mean of the same row on any other occasions."""
    if not np.isnan(table.boardings).any():
        return table
    groups = table.groups(
        *IDS, ColumnKind.DIRECTION, ColumnKind.PART, ColumnKind.TRIP, also=[when.start]
    )
    figures = pd.DataFrame({"boardings": table.boardings, "alightings": table.alightings})
    filled = figures.fillna(figures.groupby(groups).transform("mean"))
    return replace(
        table, boardings=filled.boardings.to_numpy(), alightings=filled.alightings.to_numpy()
    )


def daily_weights(
    table: CountTable,
    when: CountedPeriods,
    service: FeedService,
    figures: str | None,
    is_scaled: bool,
    log: BuildLog,
) -> Floats:
    """Give the weight by which each row's figures add to one mean day's.

    `figures` is TOTALS or DAILY if it is known what the figure for a month or a year is. If the
    user gave a scale, that is taken to allow for it.
    """
    occasions = number_occasions(table, when)
    as_daily = 1 / _days_counted(table, when, occasions, np.ones(len(table)))
    if as_daily.min() < 1:
        names = [column.name for column in table.columns(*OCCASIONS) if len(column.texts) > 1]
        log.note(
            "read",
            f"{table.path.name}: the counts are averaged over each "
            f"{' and '.join(names) or 'date'}.",
        )
    figures = figures or _figures_by_heading(table)
    if figures == DAILY or (is_scaled and not figures):
        return as_daily
    service_days = _service_days(table, when, service)
    if service_days.max() == 1:
        return as_daily
    as_totals = 1 / _days_counted(table, when, occasions, service_days)
    period = f"periods of {np.median(service_days):.0f} service days"
    if figures == TOTALS:
        log.note("read", f"{table.path.name}: the totals for {period} are divided by their days.")
        return as_totals
    usual = USUAL_BOARDINGS_PER_HOUR * service.timetable.run_seconds.sum() / 3600

    def strangeness(weights: Floats) -> float:
        return abs(math.log(max(np.nansum(table.boardings * weights), 1e-9) / usual))

    are_totals = strangeness(as_totals) < strangeness(as_daily)
    taken = "totals, and are divided by their days" if are_totals else "one day's means"
    log.note(
        "warning",
        f"{table.path.name}: the counts are for {period}. By their size they are taken to be "
        f"{taken}. Give {FLAG} figures={TOTALS} or figures={DAILY} to settle that.",
    )
    return as_totals if are_totals else as_daily


def _figures_by_heading(table: CountTable) -> str | None:
    """Say whether the headings show the figures to be totals, or one day's."""
    if MEANS.search(table.figures_heading):
        return DAILY
    is_ride = any(
        own.heading == "ridershipstartdate" for own in table.columns(ColumnKind.FIRST_DATE)
    )
    return TOTALS if is_ride or _TOTALS.search(table.figures_heading) else None


def _service_days(table: CountTable, when: CountedPeriods, service: FeedService) -> Floats:
    """Count the days with service in each row's period. A row with no dates has one."""
    all_dates = {date for dates in service.dates_by_service.values() for date in dates}
    service_ids = [column for column in table.others if column.heading == "serviceid"]
    periods = number_groups(
        len(table),
        [when.first_date, when.last_date, when.days, *(own.codes for own in service_ids)],
    )
    counts = []
    for row in np.flatnonzero(~is_repeat(periods)):
        if when.first_date[row] == NO_DATE:
            counts.append(1)
            continue
        ordinals = range(when.first_date[row], when.last_date[row] + 1)
        dates = list(map(datetime.date.fromordinal, ordinals))
        days = when.days[row]
        if days == EVERY_DAY and not table.columns(ColumnKind.DAY_FLAG):
            days = days_of(all_dates)
        count = sum(days >> date.weekday() & 1 for date in dates)
        for column in service_ids:
            own = service.dates_by_service.get(column.texts[column.codes[row]], ())
            # The calendar knows the holidays too, if it covers the period.
            if own and min(all_dates) <= dates[0] and dates[-1] <= max(all_dates):
                count = len(set(own).intersection(dates))
        counts.append(max(count, 1))
    return np.array(counts, float)[periods]


def _days_counted(table: CountTable, when: CountedPeriods, occasions: Ints, days: Floats) -> Floats:
    """Give the number of days on which each row's stop was counted, on its line or trip.

    A stop that is missing on some occasion was not counted then, with one exception. Many files
    leave out the rows with no passengers. In those, a quiet stop had none whenever it is missing
    and its line or trip is not.

    Args:
        table: The rows for days like the planned one.
        when: What each row covers.
        occasions: The number of each row's occasion.
        days: The days that each row's figures stand for.
    """
    is_counted = ~np.isnan(table.boardings)
    if occasions.max() == 0:
        return days

    def days_of_groups(groups: Ints, rows: Flags) -> Floats:
        """Add up the days of the occasions on which each row's group has any of some rows."""
        pairs = number_groups(int(rows.sum()), [groups[rows], occasions[rows]])
        firsts = np.flatnonzero(rows)[~is_repeat(pairs)]
        return np.asarray(np.bincount(groups[firsts], days[firsts], len(groups))[groups], float)

    trips = number_trips(table)
    if "trip" not in table.roles:
        at_one_time = number_groups(len(table), [trips, when.start, occasions])
        if len(table) >= ROWS_OF_SHARED_TIME * (at_one_time.max() + 1):
            trips = number_groups(len(table), [trips, when.start])
    is_binned = when.end - when.start > 1
    stops = table.groups("stop", also=[trips, np.where(is_binned, when.start, np.nan)])
    counted_days = days_of_groups(stops, is_counted)
    own_days = np.maximum(counted_days, 1)
    leaves_out_zeros = not ((table.boardings == 0) & ~(table.alightings > 0)).any()
    # A survey that visits each stop once has no day on which a stop was found empty.
    stops_recur = (own_days > days).any()
    if not (leaves_out_zeros and stops_recur and when.is_one_date.all()):
        return own_days
    listed_days = days_of_groups(stops, np.ones(len(table), bool))
    blank_days = listed_days - counted_days
    trip_days = np.maximum(days_of_groups(trips, is_counted) - blank_days, own_days)
    mean_boardings = np.bincount(stops, np.nan_to_num(table.boardings))[stops] / trip_days
    return np.where(mean_boardings >= NEVER_EMPTY_BOARDINGS, own_days, trip_days)
