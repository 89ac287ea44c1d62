"""A file of counts as rows of one day's passengers, by the file's own names for stops and lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags, Floats, Ints

from ...common.build_log import BuildLog
from ..demand.matrix import looks_like_total
from ..gtfs.service import FeedService
from .choices import parse_choices
from .columns import is_blank_or_total, number_groups
from .count_table import IDS, CountTable, read_count_table
from .day_types import EVERY_DAY
from .dimensions import ColumnKind, check_repeats
from .files import open_counts
from .one_day import (
    OCCASIONS,
    daily_weights,
    number_occasions,
    number_trips,
    rows_for_day,
    with_blanks_filled,
)
from .when import CountedPeriods, read_when, services_run_together

NO_TRIP = -1
PARTS = (ColumnKind.DIRECTION, ColumnKind.PART, ColumnKind.TRIP, ColumnKind.SERVICE_ID)
# A row is the total of some others if it has at least this share of their boardings, and they are
# all of its parts if they have this share of its own.
TOTAL_SHARE = 0.9


def read_count_rows(
    path: Path,
    service: FeedService,
    terms: Sequence[str],
    decimal: str | None,
    log: BuildLog,
    *,
    is_scaled: bool = False,
    needs_own_rows: bool = False,
) -> pd.DataFrame:
    """Read a file of counts as rows that add up to one day like the planned one.

    Args:
        path: A table, or a GTFS-ride or TIDES data set.
        service: Today's service on the planned day.
        terms: Those of `--counts-columns`.
        decimal: The decimal mark, if the user gave it.
        log: Where to note what was done.
        is_scaled: The user gave a scale, so nothing that it may allow for is guessed at.
        needs_own_rows: Rows that name no date and no type of day are another day's, and do not
            count.

    Returns:
        The columns stop, line, trip, boardings and alightings; the seconds from `start` to `end`
        that a row covers; and `trip_number`, which is NO_TRIP unless the counts are by trip.
    """
    choices = parse_choices(terms)
    table = read_count_table(open_counts(path, choices.sheet, decimal, log), service, choices, log)
    table = _with_trips_settled(_without_totals_of_occasions(table), service)
    when = read_when(table, service, choices)
    if needs_own_rows:
        says_when = when.is_one_date | (when.days != EVERY_DAY)
        table = table.only(says_when)
        when = when.only(says_when)
    is_kept = rows_for_day(table, when, service, log)
    table = _with_services_settled(table.only(is_kept), service)
    when = when.only(is_kept)
    is_kept = _without_totals_of_parts(table, when, log)
    table = table.only(is_kept)
    when = when.only(is_kept)
    known = [number_occasions(table, when), when.start, when.end]
    groups = table.groups(*IDS, *PARTS, ColumnKind.TIME, also=known)
    check_repeats(path, groups, table.boardings, table.columns(ColumnKind.UNKNOWN), log)
    _note_parts_and_blanks(table, log)
    table = with_blanks_filled(table, when)
    weights = daily_weights(table, when, service, choices.figures, is_scaled, log)
    is_by_trip = "trip" in table.roles and not is_scaled
    rows = pd.DataFrame(
        {
            **{role: _texts(table, role) for role in IDS},
            "trip_number": number_trips(table) if is_by_trip else NO_TRIP,
            # A minute is fine enough, and far fewer rows differ by it.
            "start": when.start // 60 * 60,
            "end": np.ceil(when.end / 60) * 60,
            "boardings": table.boardings * weights,
            "alightings": table.alightings * weights,
        }
    )
    rows = rows[rows.boardings.notna()]
    keys = [*IDS, "trip_number", "start", "end"]
    sums = rows.groupby(keys, dropna=False, observed=True, sort=False).sum(min_count=1)
    return sums.reset_index().astype(dict.fromkeys(IDS, object))


def _texts(table: CountTable, role: str) -> pd.Categorical | str:
    column = table.roles.get(role)
    return pd.Categorical.from_codes(column.codes, column.texts) if column else ""


def _without_totals_of_occasions(table: CountTable) -> CountTable:
    """Leave out the rows that say Total in place of a date or a season."""
    is_total = np.zeros(len(table), bool)
    for column in table.columns(*OCCASIONS):
        # "All" is also a type of day, which gives way to a narrower one where there is one.
        if column.sample and table.others[column] != ColumnKind.DAY_TYPE:
            is_total |= column.map(looks_like_total, bool)
    return table.only(~is_total)


def _with_trips_settled(table: CountTable, service: FeedService) -> CountTable:
    """Decide whether the counts are by trip, so that a sample of trips can be scaled up.

    That needs each trip's line, from the file or from the feed. An agency's own numbers for its
    trips matter only where there are dates, on which different trips may have been counted.
    """
    roles = dict(table.roles)
    others = dict(table.others)
    if "trip" in roles and "line" not in roles and "stop" in roles:
        is_in_feed = pd.Index(roles["trip"].texts).isin(service.timetable.trips.trip_id)
        if not is_in_feed.any():
            others[roles.pop("trip")] = ColumnKind.PART
    elif "trip" not in roles and "line" in roles and table.columns(ColumnKind.DATE):
        for column in table.columns(ColumnKind.TRIP)[:1]:
            roles["trip"] = column
            del others[column]
    return replace(table, roles=roles, others=others)


def _with_services_settled(table: CountTable, service: FeedService) -> CountTable:
    """Average over service_ids that follow each other, and add up those that run together."""
    others = dict(table.others)
    for column in table.columns(ColumnKind.SERVICE_ID):
        if not services_run_together(column, service):
            others[column] = ColumnKind.OCCASION
    return replace(table, others=others)


def _without_totals_of_parts(table: CountTable, when: CountedPeriods, log: BuildLog) -> Flags:
    """Flag the rows to keep, where a stop has both a total and its parts, such as its hours."""
    occasions = number_occasions(table, when)
    parts = [
        *table.columns(*PARTS),
        *(table.roles[role] for role in ["trip"] if role in table.roles),
    ]
    dimensions = [(column.codes, column.map(is_blank_or_total, bool)) for column in parts]
    dimensions.append((number_groups(len(table), [when.start, when.end]), np.isnan(when.start)))
    boardings = np.nan_to_num(table.boardings)
    for own_codes, is_whole in dimensions:
        if is_whole.any() and not is_whole.all():
            rest = [codes for codes, _ in dimensions if codes is not own_codes]
            groups = table.groups("stop", "line", also=[occasions, *rest])
            boardings = np.where(_is_counted_twice(groups, is_whole, boardings), np.nan, boardings)
    is_kept = ~np.isnan(boardings)
    if not is_kept.all():
        log.note(
            "repaired",
            f"{table.path.name}: {(~is_kept).sum():,} rows are left out, since other rows hold the "
            "same passengers in more or less detail.",
        )
    return is_kept


def _is_counted_twice(groups: Ints, is_whole: Flags, boardings: Floats) -> Flags:
    """Flag the total of each group of rows or, if its parts fall short of it, those parts.

    A row with a blank that is too small to be a total is one more part.
    """
    boardings = np.nan_to_num(boardings)
    has_parts = np.bincount(groups, ~is_whole)[groups] > 0
    whole = np.bincount(groups, boardings * is_whole)[groups]
    parts = np.bincount(groups, boardings * ~is_whole)[groups]
    has_total = has_parts & (whole > 0) & (whole >= TOTAL_SHARE * parts)
    are_parts_complete = parts >= TOTAL_SHARE * whole
    return np.asarray(has_total & (is_whole == are_parts_complete))


def _note_parts_and_blanks(table: CountTable, log: BuildLog) -> None:
    name = table.path.name
    if parts := [column.name for column in table.columns(*PARTS) if len(column.texts) > 1]:
        log.note("read", f"{name}: the counts are added up across each {' and '.join(parts)}.")
    blank_rows = table.row_numbers[np.isnan(table.boardings)]
    if len(blank_rows):
        log.note(
            "warning",
            f"{name}: {len(blank_rows):,} rows, such as row {blank_rows[0]}, have a blank or a "
            "spreadsheet's error for their boardings. They are taken as not counted, and not as 0.",
        )
