"""Writing outputs whole or not at all."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gtfs_utndp.errors import InputError

from .own_files import may_replace
from .text import StrPath


def check_targets(targets: Sequence[Path], inputs: Iterable[StrPath]) -> None:
    """Refuse early a target that is an input or another of the user's files, or that cannot be written."""
    sources = [Path(source) for source in inputs if Path(source).exists()]
    for target in targets:
        if target.is_dir():
            raise InputError(f"{target} is a folder, and the output needs that name for a file.")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"{target} is an input, and the output would overwrite it. Choose another place.")
        if target.exists() and not may_replace(target):
            raise InputError(
                f"{target} was not written by gtfs-utndp, and the output would overwrite it. Move it, or choose "
                "another place."
            )
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{target} cannot be written: {folder} is not a folder that can be written to.")


@contextmanager
def staged(targets: Sequence[Path], inputs: Iterable[StrPath] = ()) -> Iterator[list[Path]]:
    """Give a path beside each target. All are renamed into place once all are written."""
    check_targets(targets, inputs)
    folder = targets[0].parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
            drafts = [Path(scratch, target.name) for target in targets]
            yield drafts
            for draft in drafts:
                with draft.open("r+b") as written:
                    os.fsync(written.fileno())
            for draft, target in zip(drafts, targets, strict=True):
                draft.replace(target)
                # A journal left by QGIS would be replayed into the new file.
                for ending in ("-wal", "-shm"):
                    target.with_name(target.name + ending).unlink(missing_ok=True)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"Cannot write to {folder}: {getattr(error, 'strerror', None) or error}.") from error
