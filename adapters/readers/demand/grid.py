"""A CSV, TSV or spreadsheet as a grid of text, and the numbers in it."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some, suggest

from ...common.build_log import BuildLog
from ...common.size_limits import check_size
from ...common.text import read_utf8

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# The separator is judged from so much of a file.
HEAD_BYTES = 2_000_000
CHUNK_ROWS = 20_000
HEADER_ROWS = 30
"""A table's header is sought among so many of its first rows."""
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Grid:
    """A table's cells, as stripped text.

    Empty rows and columns are gone, and the index is the row's number in the file.
    """

    path: Path
    cells: pd.DataFrame
    decimal: str | None
    """The decimal mark, if it was given or the format settles it."""
    separator: str = ""

    def numbers(self, cells: pd.DataFrame, what: str) -> Floats:
        """Read cells as numbers, with NaN for blanks.

        One decimal mark must fit them all, and if both do, it must not matter.
        """
        codes, texts = pd.factorize(cells.to_numpy().ravel())
        texts = [_SPACES.sub("", narrow(text)).replace("−", "-") for text in texts]

        def where(index: int) -> str:
            row = cells.index[int(np.argmax(codes == index)) // cells.shape[1]]
            return f"{self.path}, row {row}: {what} is '{texts[index]}'"

        readings = {
            mark: [read_number(text, mark) for text in texts] for mark in self.decimal or ".,"
        }
        mark = min(readings, key=lambda mark: readings[mark].count(None))
        if None in readings[mark]:
            raise InputError(
                f"{where(readings[mark].index(None))}, which is not a number like the others. "
                "Mend that cell."
            )
        values = np.array(readings[mark], float)
        if mark == "." and None not in readings.get(",", [None]):
            differ = np.flatnonzero(
                np.nan_to_num(values) != np.nan_to_num(np.array(readings[","], float))
            )
            # Commas between the cells go with a decimal point.
            if len(differ) and self.separator != ",":
                raise InputError(
                    f"{where(differ[0])}, and nothing shows whether that mark is for decimals or "
                    "thousands. Give --decimal point or --decimal comma."
                )
        return np.asarray(values[codes].reshape(cells.shape))


def read_number(text: str, mark: str) -> float | None:
    """Read a number with a given decimal mark.

    Give NaN for a blank, and None for what is no number.
    """
    if not text:
        return np.nan
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def narrow(text: str) -> str:
    """Turn full-width digits and letters, as East Asian keyboards type, into the usual ones."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def is_number(text: str) -> bool:
    if not text:
        return False
    compact = _SPACES.sub("", narrow(text))
    return any(read_number(compact, mark) is not None for mark in ".,")


def plain(name: str) -> str:
    """Take the case, spaces and punctuation out of a column's name."""
    return re.sub(r"[\W_]+", "", name.casefold())


def read_table_text(path: Path, log: BuildLog) -> str:
    return read_utf8(path, log=log, limit="bytes of matrix text").decode()


def read_grid(
    path: Path,
    log: BuildLog,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    least_columns: int = 3,
    flag: str = "--od-table",
) -> Grid:
    """Read a CSV, a TSV or a workbook's sheet. `flag` is how the user can name a sheet."""
    if path.suffix.lower() in WORKBOOKS:
        return _grid(
            path, _sheet_rows(path, sheet, decimal or ".", least_columns, flag), decimal or ".", ""
        )
    data = read_utf8(path, log=log, limit="bytes of matrix text")
    head = data[:HEAD_BYTES].decode(errors="ignore")
    if hint := re.match(r'"?sep=(.)"?[;,]*\n', head):
        separator = hint[1]
        data = data[data.index(b"\n") :]
    else:
        separator = _separator(head)
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    rows: Iterable[list[str]] = map(str.split, lines)
    if separator != " ":
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return _grid(path, rows, decimal, separator)
    except csv.Error as error:
        raise InputError(
            f"{path} is not valid CSV: {error}. Look for a quote that is not closed."
        ) from error


def _grid(path: Path, rows: Iterable[list[str]], decimal: str | None, separator: str) -> Grid:
    """Clean the cells a chunk of rows at a time, so that equal cells soon share one string."""
    rows = iter(rows)
    chunks = []
    row_count = 0
    width = 0
    while chunk := list(islice(rows, CHUNK_ROWS)):
        row_count += len(chunk)
        width = max(width, *map(len, chunk))
        check_size(path, width * row_count / 4, "rows", "Is it a table?")
        padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in chunk]
        codes, texts = pd.factorize(np.array(padded, object).ravel())
        cleaned = np.array([_unwrap(text) for text in texts], object)
        chunks.append(cleaned[codes].reshape(len(chunk), width))
    clean = np.full((row_count, width), "", object)
    for number, own in enumerate(chunks):
        clean[number * CHUNK_ROWS :][: len(own), : own.shape[1]] = own
    chunks.clear()
    is_filled = clean != ""
    if not is_filled.any():
        raise InputError(f"{path} is empty.")
    filled_rows = np.flatnonzero(is_filled.any(axis=1))
    clean = clean[np.ix_(filled_rows, is_filled.any(axis=0))]
    cells = pd.DataFrame(clean, index=filled_rows + 1, dtype=object, copy=False)
    return Grid(path, cells, decimal, separator)


def _unwrap(text: str) -> str:
    """Strip a cell, and take off the ="…" that tells a spreadsheet to keep leading zeros."""
    text = text.strip().strip("\u200b\ufeff")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _separator(text: str) -> str:
    """Find the mark that splits most lines into as many cells.

    A comma may be a decimal mark, so it comes last.
    """
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]

    def evenness(separator: str) -> float:
        try:
            trimmed = (line.rstrip(separator) for line in lines)
            widths = Counter(
                len(row) for row in csv.reader(trimmed, delimiter=separator) if len(row) > 1
            )
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max(("\t", ";", "|", ","), key=evenness)
    return best if evenness(best) > len(lines) / 4 else " "


def _sheet_rows(
    path: Path, name: str | None, decimal: str, least_columns: int, flag: str
) -> list[list[str]]:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as opened:
                size = sum(member.file_size for member in opened.infolist())
            check_size(path, size, "bytes of matrix text", "Save it as OMX or CSV.")
        with CalamineWorkbook.from_path(str(path)) as book:
            sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
            tables = [
                title
                for title, sheet in sheets.items()
                if sheet.height > 1 and sheet.width >= least_columns
            ]
            chosen = choose_one(path, "sheet", list(sheets), tables, name, flag)
            rows = sheets[chosen].to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path} cannot be read as a workbook: {error}.") from error
    return [[cell_text(cell, decimal) for cell in row] for row in rows]


def cell_text(cell: object, decimal: str = ".") -> str:
    """Write a cell as text. A whole number that is stored as a float loses its '.0'."""
    if isinstance(cell, float):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0").replace(".", decimal)
    return "" if cell is None else str(cell).strip()


def choose_one(
    path: Path,
    kind: str,
    names: list[str],
    fitting: list[str],
    wanted: str | None,
    flag: str = "--od-table",
) -> str:
    """Choose the part of a file that was asked for, or else the only one that fits."""
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"{path} has no {kind} '{wanted}'. {suggest(wanted, names)}")
        return wanted
    if not fitting:
        raise InputError(f"{path} has no {kind} that can be used.")
    if len(fitting) > 1:
        raise InputError(
            f"{path} has more than one {kind} that fits ({some(fitting)}). Name one with {flag}."
        )
    return fitting[0]
