"""A list of trips whose rows say when they are made."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...common.clock import DAY_SECONDS, Window, parse_seconds, parse_window
from .dimensions import RowChoice
from .grid import plain

_TIME = re.compile(
    "(travel|trip|time|dep|departure|start)?(hour|hr|time|period|peak|hora|stunde)(ofday|oftravel|id|code|name|band)?"
)


def time_column(names: Sequence[str], used: Sequence[int], chosen: RowChoice) -> int | None:
    """Find a column of times of day that `--od-where` has not settled.

    `travel_time` is a duration.
    """
    settled = {"traveltime", "triptime", *map(plain, chosen)}
    found = (
        index
        for index, name in enumerate(map(plain, names))
        if _TIME.fullmatch(name) and name not in settled
    )
    return next((index for index in found if index not in used), None)


def period_shares(path: Path, cells: pd.Series, periods: Mapping[str, Window]) -> Floats:
    """Give, by period and row, the share of the row's trips that fall in the period.

    A cell is a period's name, a window, or an hour or a time, which lasts until the next one.
    """
    codes, values = pd.factorize(cells)
    named = {plain(name): window for name, window in periods.items()}
    moments = {
        text: parse_seconds(re.sub(r"^(\d+)(?:[.,]0+)?$", r"\1:00", text)) for text in values
    }
    distinct = sorted({moment for moment in moments.values() if moment is not None})
    step = min([3600, *np.diff(distinct).tolist()])

    def window(text: str) -> Window:
        if plain(text) in named:
            return named[plain(text)]
        if (start := moments[text]) is not None and start < 2 * DAY_SECONDS:
            return start, start + step
        with suppress(InputError):
            return parse_window(re.sub(r"(?<![\d:])(\d\d?)(?![\d:])", r"\1:00", text))
        raise InputError(
            f"{path}, row {cells.index[cells == text][0]}: '{text}' is no hour, time or window, "
            f"nor one of the periods ({some(periods)}). Name them, as with --day "
            f"{text or 'am'}=07:00-09:00, or choose rows with --od-where."
        )

    starts, ends = np.array([window(text) for text in values], float).reshape(-1, 2).T
    shares = [
        sum(
            np.maximum(np.minimum(ends + shift, end) - np.maximum(starts + shift, start), 0)
            for shift in (0, DAY_SECONDS)
        )
        for start, end in periods.values()
    ]
    return np.asarray((np.array(shares) / (ends - starts))[:, codes])
