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
from .dimensions import RowChoice, is_dimension, parse_selection, refuse_split_columns, refuse_split_rows, select_rows
from .grid import WORKBOOKS, Grid, is_number, plain, read_grid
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
        "(total|num|n|od|bus)?(trips?|demand|flows?|volume|count|value|weight|passengers|pax|commuters|journeys|"
        "viajes|viagens|fahrten|s000|total)"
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
    """`zone_ids` are the values of each column that could be the zones' id. A day's `table` may name one a period."""
    chosen = parse_selection(where)
    if periods and len(periods) > 1 and len(tables := (table or "").split(",")) == len(periods):
        options: dict[str, Any] = {"columns": columns, "decimal": decimal, "where": where, "zone_ids": zone_ids}
        return _one_a_period([read_matrix(path, log, table=name.strip(), **options) for name in tables])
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
    ends = (
        [one.labels[place] for one in parts for place in getattr(one, end).tolist()]
        for end in ("origins", "destinations")
    )
    whole = labelled(parts[0].path, next(ends), next(ends), np.concatenate([one.trips for one in parts]))
    return replace(whole, period_shares=np.repeat(np.eye(len(parts)), [len(one.trips) for one in parts], axis=1))


def _whole(matrix: Matrix, chosen: RowChoice) -> Matrix:
    if chosen:
        raise InputError(
            f"--od-where chooses among the rows of a list of pairs, and {matrix.path} has no such columns."
        )
    return matrix


def looks_like_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(plain(label)) or re.fullmatch(r".+\s(sub)?total", label, re.IGNORECASE))


def _read_long(
    grid: Grid,
    wanted: Sequence[str] | None,
    chosen: RowChoice,
    is_total: Callable[[str], bool],
    log: BuildLog,
    periods: Mapping[str, Window] | None,
) -> Matrix | None:
    """None if the grid is not a list of pairs."""
    found = _long_header(grid, wanted, log)
    if found is None:
        return None
    header, places = found
    body = grid.cells.iloc[header + 1 :]
    if header >= 0:
        names = grid.cells.iloc[header]
        # Files that were pasted together repeat their header.
        body = body[(body[places] != names[places]).any(axis=1)]
        beyond = body.loc[:, names == ""].loc[:, max(places) + 1 :]
        if grid.separator == "," and beyond.map(is_number).any(axis=None):
            row = beyond.index[beyond.map(is_number).any(axis=1)][0]
            raise InputError(
                f"{grid.path}, row {row} has more cells than the header. Put quotes round a number with a comma in it."
            )
    origins, destinations = body[places[0]], body[places[1]]
    totals = {label for label in pd.unique(pd.concat([origins, destinations])) if is_total(label)}
    summary = origins.isin(totals) | destinations.isin(totals)
    # A footnote has text in the first cell alone.
    summary |= ((body != "").sum(axis=1) == 1) & (body[0].str.contains(" ") | body[0].str.startswith("#"))
    _note_totals(grid, int(summary.sum()), log)
    titles = grid.cells.iloc[header].tolist() if header >= 0 else [""] * 3
    body = select_rows(grid.path, body[~summary], titles, chosen, log)
    when = time_column(titles, places, chosen) if periods else None
    refuse_split_rows(grid.path, body, titles, places, chosen, log, when)
    if wanted is None:
        refuse_split_columns(grid, body, titles, places)
    if len(blank := body.index[(body[places[:2]] == "").any(axis=1)]):
        raise InputError(
            f"{grid.path}, row {blank[0]}: the origin or the destination is blank. Fill it in, or delete the row."
        )
    if blanks := int((body[places[2]] == "").sum()):
        log.note("repaired", f"{grid.path.name}: {blanks:,} rows with no number count as no trips.")
    matrix = labelled(
        grid.path, body[places[0]].tolist(), body[places[1]].tolist(), trips_in(grid, body[[places[2]]])[:, 0]
    )
    return (
        replace(matrix, period_shares=period_shares(grid.path, body[when], periods))
        if periods and when is not None
        else matrix
    )


def _long_header(grid: Grid, wanted: Sequence[str] | None, log: BuildLog) -> tuple[int, list[int]] | None:
    """The header's place (-1 for none), and those of the origin, destination and trips columns."""
    top = [[plain(cell) for cell in row] for row in grid.cells.head(30).to_numpy().tolist()]
    if wanted is not None:
        if len(wanted) != 3:
            raise InputError("--od-columns takes three names: ORIGIN,DESTINATION,TRIPS.")
        keys = [plain(name) for name in wanted]
        header = max(range(len(top)), key=lambda row: len(set(keys) & set(top[row])))
        for name, key in zip(wanted, keys, strict=True):
            if key not in top[header]:
                raise InputError(f"{grid.path} has no column '{name}'. {suggest(name, grid.cells.iloc[header])}")
        return header, [top[header].index(key) for key in keys]
    for header, names in enumerate(top):
        roles = [[place for place, name in enumerate(names) if role.fullmatch(name)] for role in _ROLES.values()]
        # A square matrix may have zones that are called O and D.
        if roles[0] and roles[1] and not {"o", "d"} <= {row[0] for row in top}:
            others = [p for p, name in enumerate(names) if name and p not in roles[0] + roles[1]]
            roles[2] = roles[2] or [p for p in others if len(others) > 1 or not is_dimension(names[p])]
            if any(len(places) != 1 for places in roles):
                raise InputError(_ask_for_columns(grid, header))
            return header, [places[0] for places in roles]
    first = grid.cells.iloc[0].tolist()
    if len(first) == 3 and all(first) and is_number(first[2]) and len(grid.cells) > 3:
        log.note("warning", f"{grid.path.name} has no header, and was read as origin, destination, trips.")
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
        log.note("repaired", f"{grid.path.name}: {count} rows or columns of totals or notes are not counted.")


def _read_square(grid: Grid, is_total: Callable[[str], bool], log: BuildLog) -> Matrix:
    cells = grid.cells
    widths = (cells != "").sum(axis=1).to_numpy()
    header = int(np.argmax(widths >= max(2, widths.max() - 1)))
    names, body = cells.iloc[header].tolist(), cells.iloc[header + 1 :]
    notes = (widths[header + 1 :] == 1) & ~body[0].isin(names).to_numpy()
    # R writes no cell above the row names.
    if names[-1] == "" and names[0] in set(body[0]) and (body[len(names) - 1] != "").any():
        names = ["", *names[:-1]]
    rows = ~notes & ~body[0].map(is_total).to_numpy(bool)
    columns = [place for place in range(1, len(names)) if not is_total(names[place])]
    _note_totals(grid, int((~rows).sum()) + len(names) - 1 - len(columns), log)
    origins, destinations = body[0][rows].tolist(), [names[place] for place in columns]
    if not {loose(label) for label in origins} & {loose(label) for label in destinations}:
        raise InputError(f"{_ask_for_columns(grid, header)} A square matrix needs zone ids on both its edges.")
    if "" in origins or "" in destinations:
        where = f"row {body.index[rows][origins.index('')]}" if "" in origins else "a column"
        raise InputError(f"{grid.path}: {where} has trips but no zone id. Give it one, or delete it.")
    for edge, labels in (("row", origins), ("column", destinations)):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(
                f"{grid.path} has more than one {edge} for zone {repeated[0]}, as if it held several matrices. "
                "Keep one in the file, or list the pairs with a column to choose from by --od-where."
            )
    return from_square(grid.path, origins, destinations, trips_in(grid, body.loc[rows, columns]))
