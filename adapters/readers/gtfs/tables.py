"""A feed's files as clean tables of text. Every mend to how a file is saved is here."""

from __future__ import annotations

import io
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats
from gtfs_utndp.errors import InputError, some

from ...city.kept_feed import COMPRESSION_LEVEL, KeptFeed
from ...common.archives import files_in
from ...common.build_log import BuildLog
from ...common.clock import WEEKDAYS
from ...common.text import one_line, read_bytes, read_utf8

FLEX_COLUMNS = (
    "location_id",
    "location_group_id",
    "start_pickup_drop_off_window",
    "end_pickup_drop_off_window",
)
# Required columns, then optional ones.
_COLUMNS = {
    "agency": ("", "agency_id agency_name agency_url agency_timezone agency_lang"),
    "stops": ("stop_id stop_lat stop_lon", "stop_name stop_code parent_station"),
    "routes": ("route_id route_type", "agency_id route_short_name route_long_name route_color"),
    "trips": ("route_id service_id trip_id", "direction_id shape_id trip_headsign block_id"),
    "stop_times": (
        "trip_id stop_id stop_sequence",
        f"arrival_time departure_time pickup_type drop_off_type timepoint {' '.join(FLEX_COLUMNS)}",
    ),
    "calendar": (f"service_id start_date end_date {' '.join(WEEKDAYS)}", ""),
    "calendar_dates": ("service_id date exception_type", ""),
    "frequencies": ("trip_id start_time end_time headway_secs", "exact_times"),
    "shapes": ("shape_id shape_pt_lat shape_pt_lon shape_pt_sequence", ""),
    "transfers": (
        "",
        "from_stop_id to_stop_id from_route_id to_route_id from_trip_id to_trip_id transfer_type "
        "min_transfer_time",
    ),
}
USED_COLUMNS = {name: " ".join(columns).split() for name, columns in _COLUMNS.items()}
_NEEDED = ("stops", "routes", "trips", "stop_times")
_KEYS = {"stops": "stop_id", "routes": "route_id", "trips": "trip_id"}


@dataclass(frozen=True)
class Feed:
    """A feed's tables.

    Columns are categorical, so that each value is parsed once. The index is the row's number.
    """

    path: Path
    tables: dict[str, pd.DataFrame]

    def parse(
        self,
        name: str,
        rows: pd.DataFrame,
        column: str,
        read: Callable[[str], float | None],
        kind: str,
    ) -> Floats:
        """Read a column's values, with NaN for blanks.

        `read` returns None, or raises ValueError, for a bad one.
        """
        cells = rows[column].cat.remove_unused_categories()
        values = []
        for text in cells.cat.categories.tolist():
            try:
                value = read(text) if text else np.nan
            except ValueError:
                value = None
            if value is None or (text and not np.isfinite(value)):
                row = cells.index[cells == text][0]
                raise InputError(
                    f"{self.path}: {name}.txt, row {row}: {column} is '{text}', which is not "
                    f"{kind}."
                )
            values.append(value)
        return np.asarray(np.array(values, float)[cells.cat.codes.to_numpy()])

    def numbers(self, name: str, rows: pd.DataFrame, column: str) -> Floats:
        return self.parse(name, rows, column, _number, "a number")

    def complete(self, name: str, rows: pd.DataFrame, column: str) -> None:
        """Refuse a column that has a blank."""
        if len(blank := rows.index[rows[column] == ""]):
            raise InputError(f"{self.path}: {name}.txt, row {blank[0]}: {column} is blank.")


def _number(text: str) -> float:
    """Read a number.

    None in a feed has a thousands mark, so a comma is a spreadsheet's decimal mark.
    """
    return float(text.replace("−", "-").replace(",", "."))


@contextmanager
def _feed_files(path: Path) -> Iterator[dict[PurePosixPath, Path]]:
    """Find the files of a feed, in a zip or a folder at any depth."""
    with files_in(path) as files:
        homes = sorted(name.parent for name in files if name.name.lower() == "stop_times.txt")
        if not homes:
            raise InputError(f"{path} is not a GTFS feed: there is no stop_times.txt in it.")
        if len(homes) > 1:
            raise InputError(
                f"{path} holds {len(homes)} feeds ({some(homes)}). Unpack it, and name each one "
                "wanted."
            )
        yield {name: file for name, file in files.items() if name.parent == homes[0]}


def keep_feed(path: Path) -> KeptFeed:
    """Take a copy of every file of a feed.

    A folder may hold the user's other work too, so only the kinds of file that GTFS has are taken
    from one.
    """
    kept = {}
    with _feed_files(path) as files:
        for name, file in files.items():
            is_gtfs = name.suffix.lower() == ".txt" or name.name.lower() == "locations.geojson"
            is_attachment = not path.is_dir() and name.suffix.lower() != ".zip"
            if is_gtfs or is_attachment:
                content = read_bytes(file, f"{path.name}: {name.name}")
                kept[name.name] = zlib.compress(content, COMPRESSION_LEVEL)
    return KeptFeed(name=path.name, files=kept)


def read_feed(path: Path, log: BuildLog) -> Feed:
    """Read the tables of a feed that the model uses."""
    tables = {}
    with _feed_files(path) as files:
        found = {name.name.lower(): file for name, file in files.items()}
        for name in _COLUMNS:
            file = found.get(f"{name}.txt")
            data = read_utf8(file, f"{path.name}: {name}.txt", log) if file else b""
            table = parse_table(f"{path}: {name}.txt", data).rename(columns=str.lower)
            tables[name] = _used_columns(path, name, table, log)
    if tables["calendar"].empty and tables["calendar_dates"].empty:
        raise InputError(
            f"{path} has no service dates: it needs calendar.txt or calendar_dates.txt."
        )
    return Feed(path, tables)


def feed_of(path: Path, tables: Mapping[str, pd.DataFrame]) -> Feed:
    """Make a feed of tables that are already split into cells."""
    used = {}
    for name in _COLUMNS:
        table = tables.get(name, pd.DataFrame()).reset_index(drop=True)
        used[name] = _used_columns(path, name, table, BuildLog())
    return Feed(path, used)


def missing_columns_error(label: str, table: pd.DataFrame, missing: Sequence[str]) -> InputError:
    """Say which columns a table lacks, and what its first row holds instead."""
    return InputError(
        f"{label} has no column {some(missing)}. Its first row must be the names; it is: "
        f"{some(table.columns, 4)}."
    )


def _used_columns(feed: Path, name: str, table: pd.DataFrame, log: BuildLog) -> pd.DataFrame:
    """Give a table every column that is used and no other, without blank or repeated rows."""
    label = f"{feed}: {name}.txt"
    required, optional = (columns.split() for columns in _COLUMNS[name])
    if table.empty and name in _NEEDED:
        raise InputError(f"{label} is missing or empty.")
    missing = [column for column in required if column not in table]
    if missing and not table.empty:
        raise missing_columns_error(label, table, missing)
    blank = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [""])
    table = pd.DataFrame(
        {
            column: stripped_cells(table[column]) if column in table else blank
            for column in required + optional
        },
        index=table.index + 2,
    )
    table = table[(table != "").any(axis=1)]
    if (
        name in ("stops", "routes", "trips", "stop_times", "frequencies")
        and (repeated := table.duplicated()).any()
    ):
        log.note(
            "repaired", f"{feed.name}: {repeated.sum()} repeated rows of {name}.txt count once."
        )
        table = table[~repeated]
    if name in _KEYS and len(clashes := table[table.duplicated(_KEYS[name])]):
        key = _KEYS[name]
        raise InputError(
            f"{label}, row {clashes.index[0]}: {key} '{clashes[key].iloc[0]}' is already in use."
        )
    return table


def parse_table(label: str, data: bytes) -> pd.DataFrame:
    """Split a table's text into cells, by whichever separator its header has."""
    data = data.lstrip()
    if not data:
        return pd.DataFrame()
    data = re.sub(rb'\A"?sep=."?[;,]*\n', b"", data)
    header = data[: data.find(b"\n")]
    separator = max(",;\t", key=lambda mark: header.count(mark.encode()))
    read = partial(
        pd.read_csv,
        sep=separator,
        dtype=object,
        na_filter=False,
        index_col=False,
        skipinitialspace=True,
    )
    try:
        with warnings.catch_warnings():
            # Raised where rows are longer than the header, and would otherwise be cut in silence.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            try:
                table = read(io.BytesIO(data))
            except (pd.errors.ParserError, pd.errors.ParserWarning):
                # Empty cells beyond the header's last do no harm.
                table = read(io.BytesIO(re.sub(rb"(?m)%b+$" % separator.encode(), b"", data)))
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"{label} is not valid CSV ({str(error).strip()}). Put quotes round any value with a "
            "comma in it."
        ) from error
    table.columns = [str(column).strip() for column in table.columns]
    return table.loc[:, ~table.columns.str.lower().duplicated()]


def stripped_cells(column: pd.Series, *, keeps_tabs: bool = False) -> pd.Categorical:
    """Strip a column's cells. A row that stops short gives missing values, which are blanks too."""
    indexes, texts = pd.factorize(column.to_numpy())
    in_one_line = (lambda text: " ".join(text.splitlines())) if keeps_tabs else one_line
    stripped = [(text if text.isprintable() else in_one_line(text)).strip() for text in texts]
    codes, values = pd.factorize(np.array([*stripped, ""], object))
    return pd.Categorical.from_codes(codes[indexes], values)
