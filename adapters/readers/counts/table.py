"""A file of counts as rows of one day's passengers, by the file's own names for stops and lines."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...common.archives import files_in
from ...common.build_log import BuildLog
from ...common.clock import parse_seconds
from ..demand.grid import HEADER_ROWS, Grid, plain, read_grid
from ..demand.labelled import trips_in
from ..demand.matrix import looks_like_total
from ..gtfs.tables import WEEKDAYS

ROLES = {
    "stop": "(bus|gtfs)?(stop|station|parada|haltestelle)(id|code|no|num|number|abbr)?",
    "line": "(bus|gtfs)?(route|line|linea|linha|linie|ligne)(id|no|num|number|shortname|abbr)?",
    "boardings": "(average|avg|mean|total|sum|daily)*"
    "(boardings?|boards?|ons?|entries|ridership(count)?|passengers|einsteiger|embarques)",
    "alightings": (
        "(average|avg|mean|total|sum|daily)*(alightings?|alights?|offs?|exits|aussteiger|desembarques)"
    ),
    "trip": "tripid",
    "day": "(day|daytype|dayofweek|servicetype|serviceday|schedule|scheduletype|dow)",
    "date": "(service|survey)?(date|month|signup|year)",
    "start": "(service|ridership)?(starttime|departuretime|time|hour)",
    "end": "(service|ridership)?endtime",
}
_DAY_WORDS = {
    "wk|weekday|monfri|mf$|workday": range(5),
    "weekend": range(5, 7),
    "daily|all": range(7),
} | {name[:3]: range(number, number + 1) for number, name in enumerate(WEEKDAYS)}
_ANY_DAY = re.compile("weekdays?|weekends?|" + "|".join(WEEKDAYS))
_RIDE_FILES = ("board_alight.txt", "ridership.txt")


def read_count_rows(
    path: Path, day: datetime.date, columns: Sequence[str], decimal: str | None, log: BuildLog
) -> pd.DataFrame:
    """Read a file of counts as rows for one day.

    The columns are stop, line, trip, boardings, alightings, and the seconds from `start` to `end`
    that a row covers.
    """
    if path.is_dir() or path.suffix.lower() == ".zip":
        with files_in(path) as files:
            found = [
                file
                for wanted in _RIDE_FILES
                for name, file in files.items()
                if name.name.lower() == wanted
            ]
            if not found:
                raise InputError(
                    f"{path} is no GTFS-ride feed: it has neither {' nor '.join(_RIDE_FILES)}."
                )
            grid = replace(read_grid(found[0], log, decimal=decimal), path=path)
    else:
        grid = read_grid(
            path,
            log,
            decimal=decimal,
            sheet=_named(columns).get("sheet"),
            least_columns=2,
            flag="--counts-columns sheet=NAME",
        )
    header, names, column_of = _header(grid, day, columns)
    body = grid.cells.iloc[header + 1 :].set_axis(range(len(names)), axis=1)
    keys = body[[column_of[role] for role in ("stop", "line", "trip") if role in column_of]]
    # Totals, footnotes, and the header again where files were pasted together.
    has_no_id = (keys == "").all(axis=1)
    is_total = keys.map(looks_like_total).any(axis=1)
    is_one_cell = (body != "").sum(axis=1) == 1
    is_note = has_no_id | is_total | is_one_cell
    is_note |= body[column_of["boardings"]] == grid.cells.iloc[header, column_of["boardings"]]
    if is_note.any():
        log.note(
            "repaired", f"{path.name}: {is_note.sum():,} rows of totals or notes are not counted."
        )
    body, weights = _of_the_day(grid, body[~is_note], names, column_of, day, log)
    rows = pd.DataFrame(
        {
            role: body[column_of[role]] if role in column_of else ""
            for role in ("stop", "line", "trip")
        }
    )
    for role in ("boardings", "alightings"):
        rows[role] = (
            weights * trips_in(grid, body[[column_of[role]]])[:, 0] if role in column_of else np.nan
        )
    return rows.assign(**_times(grid, body, names, column_of))


def _named(columns: Sequence[str]) -> dict[str, str]:
    named = {
        role.strip().lower(): name.strip()
        for role, _, name in (term.partition("=") for term in columns)
    }
    if wrong := [role for role, name in named.items() if role not in (*ROLES, "sheet") or not name]:
        raise InputError(
            f"--counts-columns takes ROLE=COLUMN, not '{wrong[0]}'. The roles are: "
            f"{', '.join(ROLES)} and sheet."
        )
    return named


def _header(
    grid: Grid, day: datetime.date, columns: Sequence[str]
) -> tuple[int, list[str], dict[str, int]]:
    """Find the header's last row, each column's name, and the column of each role.

    A heading may span several columns.
    """
    named = {role: plain(name) for role, name in _named(columns).items() if role != "sheet"}
    top = grid.cells.head(HEADER_ROWS)
    doubt = ""
    for header in range(len(top)):
        own = top.iloc[header].tolist()
        above = top.iloc[header - 1] if header else pd.Series("", top.columns)
        spanning = above.where(above != "").ffill().fillna("").tolist()
        # A title in the first cell heads nothing.
        spanning = [""] * len(own) if (above != "").sum() == 1 and above.iloc[0] else spanning
        joined = [f"{over} {name}".strip() for over, name in zip(spanning, own, strict=True)]
        options = {role: _columns_for(role, named.get(role), own, joined, day) for role in ROLES}
        if (
            options["boardings"]
            and (options["stop"] or options["line"] or options["trip"])
            and all(options[role] for role in named)
        ):
            if len(options["boardings"]) > 1:
                doubt = (
                    "several could be the boardings "
                    f"({some(joined[index] for index in options['boardings'])})"
                )
                break
            return (
                header,
                [name or over for name, over in zip(own, spanning, strict=True)],
                {role: found[0] for role, found in options.items() if found},
            )
    seen = some((cell for cell in top.iloc[int((top != "").sum(axis=1).argmax())] if cell), 20)
    raise InputError(
        f"{grid.path}: "
        f"{doubt or f'cannot find the boardings and the stop or line among the columns {seen}'}. "
        "Name them, as in --counts-columns stop=STOP_NO,line=ROUTE,boardings=ONS."
    )


def _columns_for(
    role: str, wanted: str | None, own: Sequence[str], joined: Sequence[str], day: datetime.date
) -> list[int]:
    """List the columns that could have a role: the one named, or those with a usual heading."""
    found = []
    for index, names in enumerate(zip(map(plain, own), map(plain, joined), strict=True)):
        day_words = _ANY_DAY.findall(names[1]) if role in ("boardings", "alightings") else []
        if wanted:
            fits = wanted in names
        else:
            fits = any(
                re.fullmatch(ROLES[role], _ANY_DAY.sub("", name) if day_words else name)
                for name in names
            )
            fits = fits and all(_is_of(word, day) for word in day_words)
        if fits:
            found.append(index)
    # GTFS-ride may give both a mean and a total.
    means = [index for index in found if plain(own[index]).startswith(("average", "avg"))]
    if len(means) == 1:
        return means
    return sorted(found, key=lambda index: not plain(joined[index]).endswith("id"))


def _is_of(text: str, day: datetime.date) -> bool | None:
    """Say whether a word such as Weekday or Sat takes in the day.

    Give None if it is no such word.
    """
    for start, days in _DAY_WORDS.items():
        if re.match(start, plain(text)):
            return day.weekday() in days
    return None


def _of_the_day(
    grid: Grid,
    body: pd.DataFrame,
    names: Sequence[str],
    column_of: Mapping[str, int],
    day: datetime.date,
    log: BuildLog,
) -> tuple[pd.DataFrame, Floats]:
    """Keep the rows for days like the planned one.

    Also give the weight that turns each into a figure for one day.
    """
    column_named = {plain(name): index for index, name in enumerate(names)}
    kept = np.ones(len(body), bool)
    if WEEKDAYS[day.weekday()] in column_named:
        kept &= body[column_named[WEEKDAYS[day.weekday()]]] != "0"
    if "day" in column_of:
        verdicts = {
            text: _is_of(text, day)
            for text in body[column_of["day"]].unique()
            if not looks_like_total(text)
        }
        unknown = [
            text for text, verdict in verdicts.items() if verdict is None and len(verdicts) > 1
        ]
        if unknown:
            raise InputError(
                f"{grid.path}: cannot tell which days {names[column_of['day']]} '{unknown[0]}' "
                f"means. Keep only the rows for {day:%A}s."
            )
        kept &= body[column_of["day"]].isin(
            [text for text, verdict in verdicts.items() if verdict is not False]
        )
    dates = _dates(body[column_of["date"]]) if "date" in column_of else None
    if dates is not None:
        kept &= dates.isna() | (np.maximum(dates.dt.day_of_week, 4) == max(day.weekday(), 4))
    if not kept.any():
        raise InputError(f"{grid.path} has no counts for a {day:%A}, which is the day planned.")
    if not kept.all():
        log.note(
            "left out", f"{grid.path.name}: {(~kept).sum():,} rows for other days than {day:%A}s."
        )
    body = body[kept]
    weights = np.ones(kept.sum())
    if "date" in column_of:
        # A trip is counted on some days only, and a stop or a line on all.
        unit = body[column_of["trip"]] if "trip" in column_of else np.zeros(len(body))
        weights = 1 / body[column_of["date"]].groupby(unit).transform("nunique").to_numpy()
        if weights.min() < 1:
            log.note(
                "read",
                f"{grid.path.name}: the counts are averaged over each {names[column_of['date']]}.",
            )
    elif {"ridershipstartdate", "ridershipenddate"} <= column_named.keys() and "av" not in plain(
        names[column_of["boardings"]]
    ):
        weights = 1 / _days_covered(grid, body, column_named)
    return body, weights


def _dates(cells: pd.Series) -> pd.Series:
    """Read the cells that name a day, with the year first."""
    return pd.to_datetime(
        cells.str.replace("-", "").str[:8].where(lambda text: text.str.len() == 8),
        format="%Y%m%d",
        errors="coerce",
    )


def _days_covered(grid: Grid, body: pd.DataFrame, column_named: Mapping[str, int]) -> Floats:
    """Count the service days that each row of GTFS-ride's totals covers."""
    starts, ends = (_dates(body[column_named[f"ridership{end}date"]]) for end in ("start", "end"))
    if len(bad := body.index[~(starts <= ends)]):
        raise InputError(
            f"{grid.path}, row {bad[0]}: the dates must be such as 20240305, with the start first."
        )
    first = starts.to_numpy("datetime64[D]")
    after = ends.to_numpy("datetime64[D]") + 1
    days = [
        np.busday_count(first, after, name[:3].title())
        * (body[column_named[name]] != "0" if name in column_named else 1)
        for name in WEEKDAYS
    ]
    return np.asarray(np.maximum(np.sum(days, axis=0), 1), float)


def _times(
    grid: Grid, body: pd.DataFrame, names: Sequence[str], column_of: Mapping[str, int]
) -> dict[str, Any]:
    """Read when each row starts and ends, in seconds. They are NaN where a row does not say."""

    def seconds(role: str) -> pd.Series:
        cells = body[column_of[role]] if role in column_of else pd.Series("", body.index)
        values = {
            text: 3600 * int(text) if text.isdecimal() and int(text) < 48 else parse_seconds(text)
            for text in cells.unique()
        }
        if unread := [text for text, value in values.items() if text and value is None]:
            raise InputError(
                f"{grid.path}: {names[column_of[role]]} '{unread[0]}' is not a time such as "
                "07:30, or an hour."
            )
        return cells.map(values).astype(float)

    start = seconds("start")
    is_hour = "start" in column_of and (
        plain(names[column_of["start"]]) == "hour" or bool((start % 3600 == 0).all())
    )
    return {"start": start, "end": seconds("end").fillna(start + (3600 if is_hour else 1))}
