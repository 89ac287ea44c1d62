"""Counts on a feed's own stops and routes, and in the planned window.

Every boarding is accounted for.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError, some

from ...city.tables import Counts, Texts
from ...city.timetable import Timetable
from ...common.build_log import BuildLog
from ...common.clock import DAY_SECONDS, Window, format_window
from ..demand.join import match_ids

MOST_LISTED = 200
# Of the boardings: with fewer matched the file is refused, and with more unmatched there is a
# warning.
LEAST_MATCHED_SHARE = 0.1
NOTABLE_UNMATCHED_SHARE = 0.05


def match_counts(
    rows: pd.DataFrame,
    path: Path,
    day: Timetable,
    window: Window,
    scale: float | None,
    log: BuildLog,
) -> Counts:
    """Match the rows of counts to the feed's stops and routes, and scale them to the window."""
    stops = day.stops
    routes = day.routes
    total = float(rows.boardings.sum())
    by_trip = dict(zip(day.trips.trip_id, day.trips.route_id, strict=True))
    rows = rows.assign(
        stop_id=_match(rows.stop, rows.boardings, stops.stop_id, stops.stop_id, stops.code),
        route_id=_match(
            rows.line,
            rows.boardings,
            routes.route_id,
            routes.route_id,
            routes.short_name,
            routes.long_name,
        ),
    )
    rows["route_id"] = rows.route_id.where(
        (rows.line != "") | (rows.trip == ""), rows.trip.map(by_trip)
    )
    # Beside a line's stops, a row for the whole line is their total.
    for whole, parts in (("stop", "line"), ("line", "stop")):
        is_total = (
            (rows[whole] == "")
            & (rows.trip == "")
            & rows[parts].isin(rows[parts][rows[whole] != ""])
        )
        total -= float(rows.boardings[is_total].sum())
        rows = rows[~is_total]
    lacking = rows.stop_id.isna() | rows.route_id.isna()
    matched = float(rows.boardings[~lacking].sum())
    if not total > 0:
        raise InputError(f"{path} has no boardings.")
    if not matched > LEAST_MATCHED_SHARE * total:
        examples = some((rows.stop + " " + rows.line + rows.trip).str.strip().unique(), 4)
        raise InputError(
            f"{path}: only {matched:,.0f} of {total:,.0f} boardings are at the feed's stops and "
            f"lines. It names {examples}; see --counts-columns."
        )
    log.note(
        "read",
        f"{path.name}: {total:,.0f} boardings, of which {matched:,.0f} are at the feed's stops "
        "and on its lines.",
    )
    for kind, own in (
        ("stops", rows[rows.stop_id.isna()]),
        ("lines", rows[rows.route_id.isna() & rows.stop_id.notna()]),
    ):
        if len(own):
            unmatched_ids = (
                own.stop if kind == "stops" else own.line.where(own.line != "", own.trip)
            )
            sums = own.boardings.groupby(unmatched_ids).sum().sort_values(ascending=False)
            listed = some((f"{name} ({count:,.0f})" for name, count in sums.items()), MOST_LISTED)
            log.note(
                "warning" if sums.sum() > NOTABLE_UNMATCHED_SHARE * total else "left out",
                f"{path.name}: {sums.sum():,.0f} boardings are unmatched, "
                f"at {kind} that do not run that day or could be several: {listed}.",
            )
    rows = rows[~lacking]
    shares = _window_shares(rows, day, window) if scale is None else scale
    rows = rows.assign(
        as_read=rows.boardings,
        boardings=rows.boardings * shares,
        alightings=rows.alightings * shares,
    )
    if not rows.boardings.sum() > 0:
        raise InputError(f"{path}: no counted boarding falls in {format_window(window)}.")
    if scale is None:
        how = "shared out by the window's part of each line's or stop's service"
    else:
        how = f"multiplied by {scale:g}"
    log.note(
        "read",
        f"{path.name}: the counts are {how}, which gives {rows.boardings.sum():,.0f} in "
        f"{format_window(window)}.",
    )
    sums = (
        rows.groupby(["stop_id", "route_id"])[["as_read", "boardings", "alightings"]]
        .sum(min_count=1)
        .reset_index()
    )
    unmatched = [("", "", total - matched, 0.0, np.nan)] if total > matched else []
    return Counts.of(sums) + Counts.of(unmatched)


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


def _window_shares(rows: pd.DataFrame, day: Timetable, window: Window) -> Floats:
    """Give, for each row, the share of the departures that it covers which leave in the window."""
    starts = day.departures.seconds
    starts_of = defaultdict[tuple[str, str], list[Ints]](list)
    departures = pd.DataFrame(
        {"route": day.route_of_departure, "timing": day.trips.timing[day.departures.trip]}
    )
    for (route_id, timing), indexes in departures.groupby(["route", "timing"]).indices.items():
        for key in (
            ("route", route_id),
            *(("stop", stop_id) for stop_id in set(day.timings[timing].stop_ids)),
        ):
            starts_of[key].append(starts[indexes])
    trip_start = pd.Series(starts).groupby(day.trips.trip_id[day.departures.trip]).min()
    begin = rows.start.fillna(rows.trip.map(trip_start))
    end = rows.end.fillna(begin + 1)

    @cache
    def share(route_id: str, stop_id: str, first: float, last: float) -> float:
        if last - first < DAY_SECONDS and not (first < window[1] and window[0] < last):
            return 0.0
        if window[0] <= first and last <= window[1]:
            return 1.0
        own = np.concatenate(
            starts_of["route", route_id] if route_id else starts_of["stop", stop_id]
        )
        own = own if last - first >= DAY_SECONDS else own[(own >= first) & (own < last)]
        return float(np.mean((own >= window[0]) & (own < window[1]))) if len(own) else 0.0

    spans = zip(rows.route_id, rows.stop_id, begin.fillna(0), end.fillna(DAY_SECONDS), strict=True)
    return np.array(
        [
            share(route_id, "" if route_id else stop_id, first, last)
            for route_id, stop_id, first, last in spans
        ]
    )
