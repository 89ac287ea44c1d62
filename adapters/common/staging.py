"""Writing outputs whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from gtfs_utndp.errors import InputError

from .own_files import may_replace
from .text import StrPath


def check_targets(targets: Sequence[Path], inputs: Iterable[StrPath]) -> None:
    """Refuse early a target that is one of the user's files, or that cannot be written."""
    sources = [Path(source) for source in inputs if Path(source).exists()]
    for target in targets:
        if target.is_dir():
            raise InputError(f"{target} is a folder, and the output needs that name for a file.")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(
                f"{target} is an input, and the output would overwrite it. Choose another place."
            )
        if target.exists() and not may_replace(target):
            raise InputError(
                f"{target} was not written by gtfs-utndp, and the output would overwrite it. Move "
                "it, or choose another place."
            )
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(
                f"{target} cannot be written: {folder} is not a folder that can be written to."
            )


@contextmanager
def staged(targets: Sequence[Path], inputs: Iterable[StrPath] = ()) -> Iterator[list[Path]]:
    """Give a path beside each target.

    All are renamed into place once all are written, or else none is.
    """
    check_targets(targets, inputs)
    folder = targets[0].parent
    # Not by tempfile, whose folders are private: on Windows the files would stay so once moved.
    scratch = folder / f".writing-{secrets.token_hex(4)}"
    try:
        (scratch / "new").mkdir(parents=True)
        drafts = [scratch / "new" / target.name for target in targets]
        yield drafts
        for draft in drafts:
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
        _swap_in(drafts, targets, scratch)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"Cannot write to {folder}: {getattr(error, 'strerror', None) or error}."
        ) from error
    finally:
        # If the earlier files could not be put back, they must not go with it.
        if not (scratch / "swapping").exists():
            shutil.rmtree(scratch, ignore_errors=True)


def _swap_in(drafts: Sequence[Path], targets: Sequence[Path], scratch: Path) -> None:
    """Move the earlier files aside, and the drafts into place.

    If one cannot be moved, everything is undone.
    """
    aside = scratch / "swapping"
    aside.mkdir()
    # A journal left by QGIS would be replayed into the new file.
    earlier = [
        target.with_name(target.name + ending)
        for target in targets
        for ending in ("", "-wal", "-shm")
    ]
    moves = [
        *((path, aside / path.name) for path in earlier if path.exists()),
        *zip(drafts, targets, strict=True),
    ]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        for source, target in reversed(done):
            target.replace(source)
        aside.rmdir()
        if not isinstance(error, OSError):
            raise
        folder = targets[0].parent
        numbered = (folder / f"not-yet-saved-{number}" for number in count(1))
        kept = next(path for path in numbered if not path.exists())
        drafts[0].parent.replace(kept)
        raise InputError(
            f"{folder / moves[len(done)][0].name} cannot be replaced ({error.strerror}). Is it "
            f"open in QGIS or Excel? Nothing in {folder} was changed. The finished files are in "
            f"{kept}: close that one, and move them up."
        ) from error
    aside.rename(scratch / "replaced")
