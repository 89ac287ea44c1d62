"""An OD matrix from a file: telling its format, and reading long and square tables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError, some, suggest

from ...common.build_log import BuildLog
from ...common.clock import Window
from .dimensions import (
    RowChoice,
    is_dimension,
    parse_selection,
    refuse_split_columns,
    refuse_split_rows,
    select_rows,
)
from .grid import HEADER_ROWS, WORKBOOKS, Grid, is_number, plain, read_grid
from .labelled import Matrix, from_square, labelled, loose, trips_in
from .model_formats import read_omx, read_visum
from .times_of_day import period_shares, time_column

_PLACE = "(zone|taz|zona|node|tract|geocode|geoid)?(id|no|nr|code|number)?"
_ROLES = {
    "origin": re.compile(
        f"(zone|taz)?(o|i|h|from|orig|origin|origins|origen|origem|origine|source|start|home|von|quelle){_PLACE}"
    ),
    "destination": re.compile(
        f"(zone|taz)?(d|j|w|to|dest|destination|destinations|destino|target|end|work|nach|ziel){_PLACE}"
    ),
    "trips": re.compile(
        "(total|num|n|od|bus)?(trips?|demand|flows?|volume|count|value|weight|passengers|pax|commuters|journeys|viajes|viagens|fahrten|s000|total)"
    ),
}
_TOTAL = re.compile(
    "(grand|row|col|column)?(totals?|sums?|summe|gesamt|gesamtergebnis|totale|totaal|soma|suma|all)(general|geral)?"
)


def read_matrix(
    path: Path,
    log: BuildLog,
    *,
    columns: Sequence[str] | None = None,
    table: str | None = None,
    decimal: str | None = None,
    where: Sequence[str] = (),
    zone_ids: Sequence[Collection[str]] = (),
    periods: Mapping[str, Window] | None = None,
) -> Matrix:
    """Read a matrix in any format that is known.

    `zone_ids` are the values of each column that could be the zones' id. For a whole day, `table`
    may name a table for each period.
    """
    chosen = parse_selection(where)
    if periods and len(periods) > 1 and len(tables := (table or "").split(",")) == len(periods):
        options: dict[str, Any] = {
            "columns": columns,
            "decimal": decimal,
            "where": where,
            "zone_ids": zone_ids,
        }
        return _one_a_period(
            [read_matrix(path, log, table=name.strip(), **options) for name in tables]
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder, and the OD matrix must be a file.")
    if path.suffix.lower() == ".omx" or h5py.is_hdf5(path):
        return _whole(read_omx(path, table, columns, zone_ids, log), chosen)
    if path.suffix.lower() not in WORKBOOKS:
        with path.open("rb") as opened:
            if opened.read(64).translate(None, b"\0\xef\xbb\xbf\xff\xfe").lstrip().startswith(b"$"):
                return _whole(read_visum(path, log, decimal), chosen)
    grid = read_grid(path, log, decimal=decimal, sheet=table)
    zones = {loose(zone_id) for column in zone_ids for zone_id in column}

    def is_total(label: str) -> bool:
        return looks_like_total(label) and loose(label) not in zones

    return _read_long(grid, columns, chosen, is_total, log, periods) or _whole(
        _read_square(grid, is_total, log), chosen
    )


def _one_a_period(parts: Sequence[Matrix]) -> Matrix:
    """Join the periods' matrices into one, whose rows each belong to their own period."""
    origins = [part.labels[index] for part in parts for index in part.origins.tolist()]
    destinations = [part.labels[index] for part in parts for index in part.destinations.tolist()]
    whole = labelled(
        parts[0].path, origins, destinations, np.concatenate([part.trips for part in parts])
    )
    return replace(
        whole,
        period_shares=np.repeat(np.eye(len(parts)), [len(part.trips) for part in parts], axis=1),
    )


def _whole(matrix: Matrix, chosen: RowChoice) -> Matrix:
    """Refuse `--od-where` for a matrix that has no columns to choose by."""
    if chosen:
        raise InputError(
            f"--od-where chooses among the rows of a list of pairs, and {matrix.path} has no such "
            "columns."
        )
    return matrix


def looks_like_total(label: str) -> bool:
    return bool(
        _TOTAL.fullmatch(plain(label)) or re.fullmatch(r".+\s(sub)?total", label, re.IGNORECASE)
    )


def _read_long(
    grid: Grid,
    wanted: Sequence[str] | None,
    chosen: RowChoice,
    is_total: Callable[[str], bool],
    log: BuildLog,
    periods: Mapping[str, Window] | None,
) -> Matrix | None:
    """Read a list of pairs, or give None if the grid is no such list."""
    found = _long_header(grid, wanted, log)
    if found is None:
        return None
    header, indexes = found
    body = grid.cells.iloc[header + 1 :]
    if header >= 0:
        names = grid.cells.iloc[header]
        # Files that were pasted together repeat their header.
        body = body[(body[indexes] != names[indexes]).any(axis=1)]
        beyond = body.loc[:, names == ""].loc[:, max(indexes) + 1 :]
        if grid.separator == "," and beyond.map(is_number).any(axis=None):
            row = beyond.index[beyond.map(is_number).any(axis=1)][0]
            raise InputError(
                f"{grid.path}, row {row} has more cells than the header. Put quotes round a "
                "number with a comma in it."
            )
    origins = body[indexes[0]]
    destinations = body[indexes[1]]
    totals = {label for label in pd.unique(pd.concat([origins, destinations])) if is_total(label)}
    summary = origins.isin(totals) | destinations.isin(totals)
    # A footnote has text in the first cell alone.
    is_one_cell = (body != "").sum(axis=1) == 1
    is_remark = body[0].str.contains(" ") | body[0].str.startswith("#")
    summary |= is_one_cell & is_remark
    _note_totals(grid, int(summary.sum()), log)
    titles = grid.cells.iloc[header].tolist() if header >= 0 else [""] * 3
    body = select_rows(grid.path, body[~summary], titles, chosen, log)
    when = time_column(titles, indexes, chosen) if periods else None
    refuse_split_rows(grid.path, body, titles, indexes, chosen, log, when)
    if wanted is None:
        refuse_split_columns(grid, body, titles, indexes)
    if len(blank := body.index[(body[indexes[:2]] == "").any(axis=1)]):
        raise InputError(
            f"{grid.path}, row {blank[0]}: the origin or the destination is blank. Fill it in, or "
            "delete the row."
        )
    if blanks := int((body[indexes[2]] == "").sum()):
        log.note("repaired", f"{grid.path.name}: {blanks:,} rows with no number count as no trips.")
    matrix = labelled(
        grid.path,
        body[indexes[0]].tolist(),
        body[indexes[1]].tolist(),
        trips_in(grid, body[[indexes[2]]])[:, 0],
    )
    if periods and when is not None:
        return replace(matrix, period_shares=period_shares(grid.path, body[when], periods))
    return matrix


def _long_header(
    grid: Grid, wanted: Sequence[str] | None, log: BuildLog
) -> tuple[int, list[int]] | None:
    """Find the header's row, or -1, and the columns of origin, destination and trips."""
    top = [
        [plain(cell) for cell in row] for row in grid.cells.head(HEADER_ROWS).to_numpy().tolist()
    ]
    if wanted is not None:
        if len(wanted) != 3:
            raise InputError("--od-columns takes three names: ORIGIN,DESTINATION,TRIPS.")
        keys = [plain(name) for name in wanted]
        header = max(range(len(top)), key=lambda row: len(set(keys) & set(top[row])))
        for name, key in zip(wanted, keys, strict=True):
            if key not in top[header]:
                raise InputError(
                    f"{grid.path} has no column '{name}'. {suggest(name, grid.cells.iloc[header])}"
                )
        return header, [top[header].index(key) for key in keys]
    for header, names in enumerate(top):
        roles = [
            [index for index, name in enumerate(names) if role.fullmatch(name)]
            for role in _ROLES.values()
        ]
        # A square matrix may have zones that are called O and D.
        if roles[0] and roles[1] and not {"o", "d"} <= {row[0] for row in top}:
            others = [
                index
                for index, name in enumerate(names)
                if name and index not in roles[0] + roles[1]
            ]
            roles[2] = roles[2] or [
                index for index in others if len(others) > 1 or not is_dimension(names[index])
            ]
            if any(len(indexes) != 1 for indexes in roles):
                raise InputError(_ask_for_columns(grid, header))
            return header, [indexes[0] for indexes in roles]
    first = grid.cells.iloc[0].tolist()
    if len(first) == 3 and all(first) and is_number(first[2]) and len(grid.cells) > 3:
        log.note(
            "warning",
            f"{grid.path.name} has no header, and was read as origin, destination, trips.",
        )
        return -1, [0, 1, 2]
    return None


def _ask_for_columns(grid: Grid, header: int) -> str:
    return (
        f"{grid.path}: cannot tell the origin, destination and trips among the columns "
        f"{some(cell for cell in grid.cells.iloc[header] if cell)}. Name them with --od-columns "
        "ORIGIN,DESTINATION,TRIPS."
    )


def _note_totals(grid: Grid, count: int, log: BuildLog) -> None:
    if count:
        log.note(
            "repaired",
            f"{grid.path.name}: {count} rows or columns of totals or notes are not counted.",
        )


def _read_square(grid: Grid, is_total: Callable[[str], bool], log: BuildLog) -> Matrix:
    """Read a square table, with zone ids along its top and down its side."""
    cells = grid.cells
    widths = (cells != "").sum(axis=1).to_numpy()
    header = int(np.argmax(widths >= max(2, widths.max() - 1)))
    names = cells.iloc[header].tolist()
    body = cells.iloc[header + 1 :]
    notes = (widths[header + 1 :] == 1) & ~body[0].isin(names).to_numpy()
    # R writes no cell above the row names.
    if names[-1] == "" and names[0] in set(body[0]) and (body[len(names) - 1] != "").any():
        names = ["", *names[:-1]]
    rows = ~notes & ~body[0].map(is_total).to_numpy(bool)
    columns = [index for index in range(1, len(names)) if not is_total(names[index])]
    _note_totals(grid, int((~rows).sum()) + len(names) - 1 - len(columns), log)
    origins = body[0][rows].tolist()
    destinations = [names[index] for index in columns]
    if not {loose(label) for label in origins} & {loose(label) for label in destinations}:
        raise InputError(
            f"{_ask_for_columns(grid, header)} A square matrix needs zone ids on both its edges."
        )
    if "" in origins or "" in destinations:
        where = f"row {body.index[rows][origins.index('')]}" if "" in origins else "a column"
        raise InputError(
            f"{grid.path}: {where} has trips but no zone id. Give it one, or delete it."
        )
    for edge, labels in (("row", origins), ("column", destinations)):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(
                f"{grid.path} has more than one {edge} for zone {repeated[0]}, as if it held "
                "several matrices. Keep one in the file, or list the pairs with a column to "
                "choose from by --od-where."
            )
    return from_square(grid.path, origins, destinations, trips_in(grid, body.loc[rows, columns]))
