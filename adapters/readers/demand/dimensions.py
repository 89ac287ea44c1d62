"""Tables of trips that are split by hour, period, mode or purpose. None is summed in silence."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError, some, suggest

from ...common.build_log import BuildLog
from .grid import Grid, is_number, plain
from .labelled import loose

ALL = "*"
MOST_VALUES = 100
_DIMENSION = re.compile(
    "(travel|trip|main|time|dep|departure|start)?(hour|hr|time|period|peak|day|daytype|weekday|date|month|year|mode|purpose|activity|hora|modo|motivo|stunde|zweck)(ofday|oftravel|id|code|name|type|band)?"
)
_PART = re.compile(
    "(trips?|by)?(car|cars|auto|drive|driver|cardriver|carpassenger|taxi|bus|train|rail|metro|transit|pt|publictransport|"
    r"walk|foot|bike|bicycle|cycle|am|pm|ampeak|pmpeak|offpeak|interpeak|midday|night|hbw|hbo|nhb|(h|hr|hour)\d\d?)(trips?)?"
)
RowChoice = Mapping[str, Sequence[str]]


def is_dimension(name: str) -> bool:
    return bool(_DIMENSION.fullmatch(plain(name)))


def parse_selection(terms: Sequence[str]) -> dict[str, list[str]]:
    """Read terms of the form COLUMN=VALUE. A term with no column is one more value for the last."""
    chosen: dict[str, list[str]] = {}
    values = None
    for term in terms:
        column, has_column, value = term.partition("=")
        values = chosen.setdefault(column.strip(), []) if has_column else values
        if values is None:
            raise InputError(f"--od-where takes COLUMN=VALUE, not '{term}'.")
        values.append((value if has_column else term).strip())
    return chosen


def select_rows(
    path: Path, body: pd.DataFrame, names: Sequence[str], chosen: RowChoice, log: BuildLog
) -> pd.DataFrame:
    """Keep the rows that `--od-where` chooses."""
    for name, values in chosen.items():
        indexes = [index for index, own in enumerate(names) if plain(own) == plain(name)]
        if not indexes:
            raise InputError(
                f"--od-where: {path} has no column '{name}'. {suggest(name, filter(None, names))}"
            )
        found = {text: loose(text) for text in body[indexes[0]].unique()}
        missing = [value for value in values if value != ALL and loose(value) not in found.values()]
        if missing:
            raise InputError(
                f"--od-where: no row of {path} has {name} = '{missing[0]}'. "
                f"{suggest(missing[0], found)}"
            )
        if ALL not in values:
            body = body[body[indexes[0]].map(found).isin([loose(value) for value in values])]
        log.note(
            "read",
            f"{path.name}: only the rows with {name} = {some(values)} count."
            if ALL not in values
            else f"{path.name}: every {name} is added up.",
        )
    return body


def refuse_split_rows(
    path: Path,
    body: pd.DataFrame,
    names: Sequence[str],
    used: Sequence[int],
    chosen: RowChoice,
    log: BuildLog,
    when: int | None = None,
) -> None:
    """Refuse a table whose trips are split by a column that `--od-where` has not settled.

    `used` are the columns of the origin, the destination and the trips, and `when` that of a time
    that is read.
    """
    key = [*used[:2], *([] if when is None else [when])]
    repeats = int(body.duplicated(key).sum())
    settled = set(map(plain, chosen))
    for index, name in enumerate(names):
        if index not in (*used, when) and plain(name) not in settled:
            values = body[index].unique()
        else:
            values = np.zeros(0)
        if not 1 < len(values) <= MOST_VALUES:
            continue
        # A column that differs in every row only numbers the records.
        has_few_values = len(values) < len(body)
        parts_pairs = repeats and has_few_values and body.duplicated([*key, index]).sum() < repeats
        if parts_pairs or is_dimension(name):
            raise InputError(
                f"{path}: the trips are split by the column {name or index + 1} "
                f"({some(values, 6)}). Choose with --od-where {name}={values[0]}, or add them all "
                f"up with --od-where '{name}={ALL}'."
            )
    if repeats:
        log.note(
            "read", f"{path.name}: {repeats:,} rows repeat a pair of zones, and are added to it."
        )


def refuse_split_columns(
    grid: Grid, body: pd.DataFrame, names: Sequence[str], used: Sequence[int]
) -> None:
    """Refuse a column of all trips if other columns share it out by mode or by time."""
    head = body.head(200)
    others = [
        index
        for index, name in enumerate(names)
        if name
        and index not in used
        and head[index].map(lambda text: is_number(text) or not text).all()
    ]
    parts = [index for index in others if _PART.fullmatch(plain(names[index]))]
    # LODES shares its total out by age, pay and industry, and the total is what is wanted.
    if not parts and len(others) > 1 and plain(names[used[2]]) != "s000":
        with suppress(InputError):
            figures = np.nan_to_num(grid.numbers(head[[used[2], *others]], "trips"))
            parts = (
                others if np.allclose(figures[:, 0], figures[:, 1:].sum(axis=1), rtol=0.01) else []
            )
    if parts and "bus" not in plain(names[used[2]]):
        offer = next(
            (names[index] for index in parts if "bus" in plain(names[index])), names[parts[0]]
        )
        raise InputError(
            f"{grid.path} has trips in several columns: "
            f"{some(names[index] for index in (used[2], *parts))}. Name the one to plan for, as "
            f"with --od-columns {names[used[0]]},{names[used[1]]},{offer}."
        )
