"""OD matrices in the formats of transport models: Visum's O-format, and OMX."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError, some

from ...common.build_log import BuildLog
from ...common.size_limits import check_size
from .grid import Grid, cell_text, choose_one, is_number, read_table_text
from .labelled import RIVAL_SHARE, Matrix, from_square, labelled, loose, trips_in


def read_visum(path: Path, log: BuildLog, decimal: str | None) -> Matrix:
    """Read a matrix in Visum's O-format."""
    lines = [
        (number, line.strip())
        for number, line in enumerate(read_table_text(path, log).split("\n"), start=1)
    ]
    (_, kind), *rows = [
        (number, line) for number, line in lines if line and not line.startswith("*")
    ]
    letters = kind.split(";")[0].upper()
    if not letters.startswith("$O"):
        raise InputError(
            f"{path} is in Visum's {letters} format. Export it in O-format ($O), or as OMX."
        )
    rows = rows[
        : next((index for index, (_, line) in enumerate(rows) if line.startswith("$")), None)
    ]
    # M adds a line for the mode; N leaves out the times and the factor.
    if "M" in letters:
        rows = rows[1:]
    preamble = [] if "N" in letters else [line.split() for _, line in rows[:2]]
    rows = rows[len(preamble) :]
    if [len(words) for words in preamble] not in ([], [2, 1]) or not all(
        is_number(word) or (word == "-" and len(words) == 2) for words in preamble for word in words
    ):
        raise InputError(
            f"{path}: after {kind} must come a line with two times, then a line with the factor."
        )
    for number, line in rows:
        if len(line.split()) != 3:
            raise InputError(
                f"{path}, row {number}: expected an origin, a destination and trips, not '{line}'."
            )
    cells = pd.DataFrame(
        [line.split() for _, line in rows],
        index=[n for n, _ in rows],
        columns=range(3),
        dtype=object,
    )
    trips = trips_in(Grid(path, cells, decimal, ","), cells[[2]])[:, 0]
    if preamble:
        trips *= float(preamble[1][0].replace(",", "."))
    if preamble and "-" not in preamble[0]:
        log.note(
            "warning",
            f"{path.name} covers the hours {' to '.join(preamble[0])}. All its trips are taken to "
            "be in the window: use --od-scale for the share that are.",
        )
    if (trips < 0).any():
        raise InputError(f"{path}: the factor cannot be negative.")
    return labelled(path, cells[0].tolist(), cells[1].tolist(), trips)


def read_omx(
    path: Path,
    name: str | None,
    lookup: Sequence[str] | None,
    zone_ids: Sequence[Collection[str]],
    log: BuildLog,
) -> Matrix:
    """Read one matrix of an OMX file, labelled by one of its lookups."""
    try:
        with h5py.File(path, "r") as opened:
            tables = opened["data"]
            lookups = opened.get("lookup", {})
            data = tables[choose_one(path, "matrix", list(tables), list(tables), name)]
            check_size(path, max(data.shape), "zones")
            fitting = {
                key: lookups[key][:] for key in lookups if lookups[key].shape * 2 == data.shape
            }
            trips = np.asarray(data[:], float)
            marks = np.ravel(data.attrs.get("NA", [])).astype(data.dtype).astype(float)
    except (OSError, KeyError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} cannot be read as OMX: {error}.") from error
    labels = _choose_lookup(
        path,
        {key: list(map(_label, values.tolist())) for key, values in fitting.items()},
        lookup,
        zone_ids,
    )
    if (blank := np.isin(trips, marks) | (np.isnan(trips) & np.isnan(marks).any())).any():
        log.note(
            "repaired",
            f"{path.name}: {blank.sum():,} cells have the NA value {marks[0]:g}, and count as no "
            "trips.",
        )
        trips[blank] = 0
    if len(bad := np.argwhere(~(np.isfinite(trips) & (trips >= 0)))):
        row, column = bad[0]
        raise InputError(
            f"{path}: trips from {labels[row]} to {labels[column]} are {trips[row, column]}; they "
            "must be 0 or more."
        )
    return from_square(path, labels, labels, trips)


def _label(value: object) -> str:
    if not isinstance(value, bytes):
        return cell_text(value)
    try:
        return value.decode().strip()
    except UnicodeDecodeError:
        return value.decode("latin-1").strip()


def _choose_lookup(
    path: Path,
    lookups: dict[str, list[str]],
    wanted: Sequence[str] | None,
    zone_ids: Sequence[Collection[str]],
) -> list[str]:
    """Choose the lookup that was asked for, or else the one that names most zones."""
    usable = {key: labels for key, labels in lookups.items() if len(set(labels)) == len(labels)}
    if not usable:
        raise InputError(
            f"{path} needs a lookup with a zone id for each row, since zones are never matched by "
            f"position. It has: {some(lookups) or 'none'}."
        )
    columns = [set(map(loose, column)) for column in zone_ids]
    named = {
        key: max((len(column.intersection(map(loose, labels))) for column in columns), default=0)
        for key, labels in usable.items()
    }
    least_matches = RIVAL_SHARE * max(named.values(), default=0)
    fitting = {tuple(usable[key]): key for key, count in named.items() if count >= least_matches}
    return usable[
        choose_one(
            path,
            "lookup",
            list(usable),
            list(fitting.values()),
            wanted[0] if wanted else None,
            "--od-columns",
        )
    ]
