"""Counts on a feed's own stops and routes, and in the planned window.

Every boarding is accounted for.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError, some

from ...city.tables import Counts, Texts
from ...city.timetable import Timetable
from ...common.build_log import BuildLog
from ...common.clock import Window, format_window
from ..demand.join import match_ids
from .choices import FLAG
from .window_shares import for_all_trips, window_shares

MOST_LISTED = 200
# Of the boardings: with fewer matched the file is refused, and with more unmatched there is a
# warning.
LEAST_MATCHED_SHARE = 0.1
NOTABLE_UNMATCHED_SHARE = 0.05


class MatchedCounts:
    """One day's rows of counts, each with the feed's own stop_id and route_id."""

    def __init__(self, rows: pd.DataFrame, path: Path, day: Timetable, log: BuildLog) -> None:
        self.path = path
        self.day = day
        rows = _without_totals(_with_feed_ids(rows, day))
        is_matched = rows.stop_id.notna() & rows.route_id.notna()
        self.rows = rows[is_matched]
        self.unmatched_boardings = float(rows.boardings[~is_matched].sum())
        self._account_for(rows, log)

    def _account_for(self, rows: pd.DataFrame, log: BuildLog) -> None:
        """Say how many boardings were matched, and list the rest. Refuse if few were."""
        name = self.path.name
        total = float(rows.boardings.sum())
        matched = total - self.unmatched_boardings
        if not total > 0:
            raise InputError(f"{self.path} has no boardings.")
        at_stops = rows[rows.stop_id.isna()]
        on_lines = rows[rows.route_id.isna() & rows.stop_id.notna()]
        unmatched = {
            "stops": at_stops.boardings.groupby(at_stops.stop).sum(),
            "lines": on_lines.boardings.groupby(
                on_lines.line.where(on_lines.line != "", on_lines.trip)
            ).sum(),
        }
        if not matched > LEAST_MATCHED_SHARE * total:
            kind = max(unmatched, key=lambda kind: unmatched[kind].sum())
            raise InputError(
                f"{self.path}: only {matched:,.0f} of {total:,.0f} boardings are at the feed's "
                f"stops and lines. The feed lacks its {kind} {some(unmatched[kind].index, 4)}; "
                f"see {FLAG}."
            )
        log.note(
            "read",
            f"{name}: {total:,.0f} boardings, of which {matched:,.0f} are at the feed's stops "
            "and on its lines.",
        )
        for kind, sums in unmatched.items():
            if len(sums):
                largest_first = sums.sort_values(ascending=False).items()
                listed = some(
                    (f"{label} ({count:,.0f})" for label, count in largest_first), MOST_LISTED
                )
                log.note(
                    "warning" if sums.sum() > NOTABLE_UNMATCHED_SHARE * total else "left out",
                    f"{name}: {sums.sum():,.0f} boardings are unmatched, "
                    f"at {kind} that do not run that day or could be several: {listed}.",
                )

    def in_window(self, window: Window, scale: float | None, log: BuildLog) -> Counts:
        """Give the passengers in a window, by the user's scale or else by the window's service."""
        rows = self.rows
        if scale is None:
            shares = window_shares(rows, self.day, window)
            shares = for_all_trips(rows, shares, self.path, self.day, window, log)
            how = "shared out by the window's part of each line's or stop's service"
        else:
            shares = np.full(len(rows), scale)
            how = f"multiplied by {scale:g}"
        rows = rows.assign(
            as_read=rows.boardings,
            boardings=rows.boardings * shares,
            alightings=rows.alightings * shares,
        )
        if not rows.boardings.sum() > 0:
            raise InputError(f"{self.path}: no counted boarding falls in {format_window(window)}.")
        log.note(
            "read",
            f"{self.path.name}: the counts are {how}, which gives {rows.boardings.sum():,.0f} in "
            f"{format_window(window)}.",
        )
        figures = rows.groupby(["stop_id", "route_id"])[["as_read", "boardings", "alightings"]]
        counts = Counts.of(figures.sum(min_count=1).reset_index())
        if self.unmatched_boardings > 0:
            counts += Counts.of([("", "", self.unmatched_boardings, 0.0, np.nan)])
        return counts


def _with_feed_ids(rows: pd.DataFrame, day: Timetable) -> pd.DataFrame:
    """Add each row's stop_id and route_id. They are blank if it names none, and NaN if unknown."""
    stops = day.stops
    routes = day.routes
    stop_ids = _match(rows.stop, rows.boardings, stops.stop_id, stops.stop_id, stops.code)
    route_names = (routes.route_id, routes.short_name, routes.long_name)
    route_ids = _match(rows.line, rows.boardings, routes.route_id, *route_names)
    if route_ids.isna().mean() > 1 - LEAST_MATCHED_SHARE:
        # A line is often written as its number and then its name, as in "1-Alder Street".
        numbers = {label: re.split(r"\s*[-–:]\s*|\s+", label)[0] for label in rows.line.unique()}
        route_ids = _match(rows.line.map(numbers), rows.boardings, routes.route_id, *route_names)
    route_of_trip = dict(zip(day.trips.trip_id, day.trips.route_id, strict=True))
    is_by_trip_alone = (rows.line == "") & (rows.trip != "")
    route_ids = route_ids.where(~is_by_trip_alone, rows.trip.map(route_of_trip))
    return rows.assign(stop_id=stop_ids, route_id=route_ids)


def _without_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out a whole line's row where its stops have rows too, and likewise a whole stop's."""
    for blank, named in (("stop", "line"), ("line", "stop")):
        has_parts = rows[named].isin(rows[named][rows[blank] != ""])
        rows = rows[~((rows[blank] == "") & (rows.trip == "") & has_parts)]
    return rows


def _match(labels: pd.Series, weights: pd.Series, ids: Texts, *names: Texts) -> pd.Series:
    """Turn labels into ids, by the kind of name that fits most boardings.

    Give NaN where none matches, or several do.
    """
    found = []
    for own in names:
        owners = pd.Series(ids).groupby(own).agg(list).to_dict()
        matches = match_ids(labels.unique().tolist(), own)
        exact = float(weights[labels.isin(own) & (labels != "")].sum())
        column = labels.map(
            {
                label: owners[hits[0]][0]
                for label, hits in matches.items()
                if len(hits) == 1 == len(owners[hits[0]])
            }
        )
        unclear = [
            label
            for label, hits in matches.items()
            if len(hits) > 1 or (hits and len(owners[hits[0]]) > 1)
        ]
        several = labels.isin(unclear)
        found.append((float(weights[column.notna() | several].sum()), exact, column.astype(object)))
    best = max(found, key=lambda option: option[:2])[2]
    return best.where(labels != "", "")
