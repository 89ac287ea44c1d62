"""Trips between labels, as every OD reader gives them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.errors import InputError

from ...common.size_limits import check_size
from .grid import Grid, narrow

# A column or lookup that matches this share of what the best one does could as well be the zones'
# id.
RIVAL_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Matrix:
    """Trips between zones, by the file's own labels."""

    path: Path
    labels: list[str]
    origins: Ints
    """Indexes into `labels`, as are the destinations. A pair may come more than once."""
    destinations: Ints
    trips: Floats
    period_shares: Floats | None = None
    """By period and row, where the file says when its trips are made."""


def labelled(
    path: Path, origins: Sequence[str], destinations: Sequence[str], trips: Floats
) -> Matrix:
    """Make a matrix from a list of pairs."""
    codes, labels = pd.factorize(np.array([*origins, *destinations], object))
    return Matrix(path, labels.tolist(), codes[: len(origins)], codes[len(origins) :], trips)


def from_square(
    path: Path, origins: Sequence[str], destinations: Sequence[str], trips: Floats
) -> Matrix:
    """Make a matrix from a square table and the labels on its edges."""
    axes = labelled(path, origins, destinations, trips)
    check_size(path, len(axes.labels), "zones")
    rows, columns = np.nonzero(trips)
    return Matrix(
        path, axes.labels, axes.origins[rows], axes.destinations[columns], trips[rows, columns]
    )


def trips_in(grid: Grid, cells: pd.DataFrame) -> Floats:
    """Read cells as numbers of trips, with blanks as none."""
    trips = np.nan_to_num(grid.numbers(cells, "the number of trips"), posinf=-1)
    if (trips < 0).any():
        row, column = np.argwhere(trips < 0)[0]
        raise InputError(
            f"{grid.path}, row {cells.index[row]}: trips cannot be negative, as "
            f"{cells.iat[row, column]} is."
        )
    return trips


def loose(label: str) -> str:
    """Give what would be left of an id after a spreadsheet had taken it for a number."""
    label = narrow(label)
    match = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", label)
    return match[1] if match else label.casefold()
