"""A file of counts as columns with known meanings, and without its totals and notes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gtfs_utndp.arrays import Flags, Floats, Ints
from gtfs_utndp.errors import InputError, some, suggest

from ...common.build_log import BuildLog
from ..demand.grid import Grid, plain
from ..demand.labelled import loose
from ..demand.matrix import looks_like_total
from ..gtfs.line_routes import line_route_ids
from ..gtfs.service import FeedService
from .choices import FLAG, CountsSettings
from .columns import NOT_GIVEN, Column, number_groups
from .dimensions import ColumnKind, kind_of
from .header import FIGURES, Header, find_header

IDS = ("stop", "line", "trip")
# By heading: the values by which GTFS-ride and TIDES mark a row that holds no count.
NO_COUNT = {"recorduse": ("1",), "schedulerelationship": ("missing data", "missing", "canceled")}


@dataclass(frozen=True, eq=False)
class CountTable:
    """The rows of a file of counts."""

    path: Path
    figures_heading: str
    """That of the boardings, which may say that they are means or totals."""
    row_numbers: Ints
    boardings: Floats
    """NaN where a row was not counted, as in `alightings`."""
    alightings: Floats
    roles: dict[str, Column]
    """The columns of the ids and of the times, of those that the file has."""
    others: dict[Column, ColumnKind]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def only(self, rows: Flags) -> CountTable:
        if rows.all():
            return self
        return replace(
            self,
            row_numbers=self.row_numbers[rows],
            boardings=self.boardings[rows],
            alightings=self.alightings[rows],
            roles={role: column.only(rows) for role, column in self.roles.items()},
            others={column.only(rows): kind for column, kind in self.others.items()},
        )

    def columns(self, *kinds: ColumnKind) -> list[Column]:
        return [column for column, kind in self.others.items() if kind in kinds]

    def codes(self, *wanted: str | ColumnKind) -> list[Ints]:
        """List the codes of the columns that have some roles, or are of some kinds."""
        meanings = [*self.roles.items(), *((kind, column) for column, kind in self.others.items())]
        return [column.codes for meaning, column in meanings if meaning in wanted]

    def groups(self, *wanted: str | ColumnKind, also: Iterable[NDArray[Any]] = ()) -> Ints:
        """Number the groups of rows that agree in some roles and kinds, and in some more arrays."""
        return number_groups(len(self), [*self.codes(*wanted), *also])


def read_count_table(
    grid: Grid, service: FeedService, choices: CountsSettings, log: BuildLog
) -> CountTable:
    """Find the header and the rows that count, and say what each column means."""
    header = find_header(grid, service, choices.roles)
    body = grid.cells.iloc[header.row + 1 :]
    columns = [Column.of(name, body[index]) for index, name in enumerate(header.names)]
    columns = _with_missing_values_settled(grid.path, columns, header, service, log)
    is_note = _is_note(columns, header, grid.cells.iloc[header.row].tolist())
    if is_note.any():
        log.note(
            "repaired",
            f"{grid.path.name}: {is_note.sum():,} rows of totals or notes are not counted.",
        )
    is_kept = ~is_note & _is_chosen(grid.path, columns, choices)
    for column in columns:
        if marks := NO_COUNT.get(column.heading):
            is_kept &= ~_holds(column, marks)
    if not is_kept.any():
        raise InputError(f"{grid.path} has no boardings.")
    columns = [column.only(is_kept) for column in columns]
    row_numbers = body.index.to_numpy()[is_kept]
    boardings, alightings = (
        _passengers(grid, [columns[index] for index in header.columns.get(role, ())], row_numbers)
        for role in FIGURES
    )
    roles = {
        role: columns[header.columns[role][0]]
        for role in (*IDS, "start", "end")
        if role in header.columns
    }
    heading = columns[header.columns["boardings"][0]].heading
    table = CountTable(grid.path, heading, row_numbers, boardings, alightings, roles, {})
    return _by_line(_with_kinds(table, columns, header, choices, service.date.year), service)


def _with_missing_values_settled(
    path: Path, columns: list[Column], header: Header, service: FeedService, log: BuildLog
) -> list[Column]:
    """Blank the lines, trips and times that say NA or the like, and fill them from any stand-ins.

    Such a word is an id like any other if the feed has it.
    """
    timetable = service.timetable
    names_in_feed = {
        "line": {*service.ids("route_id"), *timetable.routes.short_name},
        "trip": timetable.ids("trip_id"),
        "start": set(),
    }
    columns = list(columns)
    for role in (one for one in names_in_feed if one in header.columns):
        best, *stand_ins = (
            _without_missing_values(columns[index], names_in_feed[role])
            for index in header.columns[role]
        )
        for stand_in in stand_ins:
            is_filled = ~best.map(bool, bool) & stand_in.map(bool, bool)
            if is_filled.any():
                log.note(
                    "repaired",
                    f"{path.name}: {is_filled.sum():,} rows have no {best.name}, and go by their "
                    f"{stand_in.name}.",
                )
                best = best.filled_from(stand_in)
        columns[header.columns[role][0]] = best
    return columns


def _without_missing_values(column: Column, real_names: set[str]) -> Column:
    return column.renamed(
        lambda text: "" if text.lower() in NOT_GIVEN and text not in real_names else text
    )


def _by_line(table: CountTable, service: FeedService) -> CountTable:
    """Put the counts of a line's several routes under the route_id that the line goes by.

    On one occasion the routes add up, as two directions do. Across occasions they are averaged.
    """
    others = line_route_ids(service.line_routes)
    routes = table.roles.get("line")
    if routes is None or others.keys().isdisjoint(routes.texts):
        return table
    # Short names such as 1 and 2 may also be route_ids, of quite other routes.
    short_names = service.timetable.routes.short_name
    if len(set(short_names) & set(routes.texts)) >= len(
        service.ids("route_id") & set(routes.texts)
    ):
        return table
    lines = routes.renamed(lambda text: others.get(text, text))
    return replace(
        table, roles=table.roles | {"line": lines}, others=table.others | {routes: ColumnKind.PART}
    )


def _holds(column: Column, texts: Iterable[str]) -> Flags:
    """Flag the rows that have one of some texts, in any case and with any leading zeros."""
    wanted = set(map(loose, texts))
    return column.map(lambda text: loose(text) in wanted, bool)


def _is_note(columns: list[Column], header: Header, headings: list[str]) -> Flags:
    """Flag the totals, the footnotes, and the header again where files were pasted together."""
    ids = [columns[header.columns[role][0]] for role in IDS if role in header.columns]

    def in_ids(test: Callable[[str], object]) -> Flags:
        return np.asarray(np.any([column.map(test, bool) for column in ids], axis=0))

    is_one_cell = (
        sum((column.texts != "")[column.codes].astype(np.int16) for column in columns) == 1
    )
    is_sentence = is_one_cell & in_ids(lambda text: " " in text)
    first = header.columns["boardings"][0]
    is_header = columns[first].map(lambda text: text == headings[first], bool)
    return np.asarray(~in_ids(bool) | in_ids(looks_like_total) | is_sentence | is_header)


def _column_named(path: Path, columns: list[Column], name: str) -> Column:
    for column in columns:
        if column.heading == plain(name):
            return column
    names = [column.name for column in columns]
    raise InputError(f"{FLAG}: {path} has no column '{name}'. {suggest(name, names)}")


def _is_chosen(path: Path, columns: list[Column], choices: CountsSettings) -> Flags:
    """Flag the rows that `keep=COLUMN:VALUE` leaves. A column may be given several values."""
    values_of: dict[Column, list[str]] = {}
    for name, value in choices.kept:
        column = _column_named(path, columns, name)
        if not _holds(column, [value]).any():
            raise InputError(
                f"{FLAG}: no row of {path} has {column.name} = '{value}'. It has "
                f"{some(column.sample)}."
            )
        values_of.setdefault(column, []).append(value)
    is_chosen = np.ones(len(columns[0].codes), bool)
    for column, values in values_of.items():
        is_chosen &= _holds(column, values)
    return is_chosen


def _passengers(grid: Grid, doors: list[Column], row_numbers: Ints) -> Floats:
    """Add up the passengers of some columns. A row with a figure in none of them is NaN."""
    total = np.full(len(row_numbers), np.nan)
    for column in doors:
        texts = ["" if text.lower() in NOT_GIVEN else text for text in column.texts]
        first_rows = row_numbers[np.unique(column.codes, return_index=True)[1]]
        figures = grid.numbers(pd.DataFrame(texts, index=first_rows), column.name)[:, 0]
        if len(wrong := np.flatnonzero((figures < 0) | np.isinf(figures))):
            raise InputError(
                f"{grid.path}, row {first_rows[wrong[0]]}: {column.name} cannot be "
                f"{texts[wrong[0]]}."
            )
        own = figures[column.codes]
        total = np.where(np.isnan(total), own, total + np.nan_to_num(own))
    return total


def _with_kinds(
    table: CountTable, columns: list[Column], header: Header, choices: CountsSettings, year: int
) -> CountTable:
    """Give each of the other columns its kind: the one that the user named, or the one it shows."""
    told = {_column_named(table.path, columns, name): ColumnKind.PART for name in choices.added}
    told |= {
        _column_named(table.path, columns, name): ColumnKind.OCCASION for name in choices.averaged
    }
    if "date" in header.columns:
        told.setdefault(columns[header.columns["date"][0]], ColumnKind.DATE)
    if "day" in choices.roles:
        told[columns[header.columns["day"][0]]] = ColumnKind.DAY_TYPE
    roles = {role: column for role, column in table.roles.items() if column not in told}
    figures = [columns[index] for role in FIGURES for index in header.columns.get(role, ())]
    stops_and_lines = table.groups("stop", "line")
    others = {}
    for column in columns:
        if column not in figures and column not in roles.values():
            varies = column.varies_within(stops_and_lines)
            kind = told.get(column) or kind_of(column, varies, year)
            is_in_words = kind in (ColumnKind.DAY_TYPE, ColumnKind.OCCASION)
            others[column.folded() if is_in_words else column] = kind
    return replace(table, roles=roles, others=others)
