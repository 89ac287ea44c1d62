"""Writing outputs whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import BaseFileLock, FileLock

from gtfs_utndp.errors import InputError

from .own_files import may_replace
from .text import StrPath

SCRATCH_PREFIX = ".writing-"
FULL_DISK_BYTES = 100_000
# filelock's Timeout is an OSError.
_CANNOT_LOCK = (OSError, NotImplementedError)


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
def staged(
    targets: Sequence[Path],
    inputs: Iterable[StrPath] = (),
    *,
    outdated: Sequence[Path] = (),
    keeps_drafts: bool = True,
) -> Iterator[list[Path]]:
    """Give a path beside each target. All are moved into place once all are written, or none is.

    Args:
        targets: Files of one folder.
        inputs: Files that must not be replaced.
        outdated: Other files of that folder, which are deleted as the targets come into place.
        keeps_drafts: If an earlier file is in use, keep the drafts in a folder beside it.
    """
    check_targets(targets, inputs)
    folder = targets[0].parent
    try:
        with _scratch_in(folder) as scratch:
            drafts = [scratch / "new" / target.name for target in targets]
            yield drafts
            for draft in drafts:
                with draft.open("r+b") as written:
                    os.fsync(written.fileno())
            _swap_in(drafts, targets, outdated, scratch, keeps_drafts=keeps_drafts)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"Cannot write to {folder}: {getattr(error, 'strerror', None) or error}."
        ) from error


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Make a folder for drafts, under a lock that shows other runs that it is in use."""
    folder.mkdir(parents=True, exist_ok=True)
    for abandoned in {path.with_suffix("") for path in folder.glob(f"{SCRATCH_PREFIX}*")}:
        with suppress(*_CANNOT_LOCK):
            # A run that is still writing holds its lock, which a killed run has lost.
            with _lock(abandoned):
                pass
            _remove(abandoned)
    # Not by tempfile, whose folders are private: on Windows the files would stay so once moved.
    scratch = folder / f"{SCRATCH_PREFIX}{secrets.token_hex(4)}"
    lock = _lock(scratch)
    # On a drive that has no locks, no other run can get one either, and so none clears this.
    with suppress(*_CANNOT_LOCK):
        lock.acquire()
    try:
        (scratch / "new").mkdir(parents=True)
        yield scratch
    except Exception as error:
        # GDAL and SQLite report a full disk as one of many other errors.
        if shutil.disk_usage(folder).free < FULL_DISK_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise
    finally:
        lock.release()
        _remove(scratch)


def _lock(scratch: Path) -> BaseFileLock:
    return FileLock(scratch.with_suffix(".lock"), blocking=False)


def _remove(scratch: Path) -> None:
    """Delete a folder of drafts, unless it holds earlier files that could not be put back."""
    if not (scratch / "swapping").exists():
        shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        scratch.with_suffix(".lock").unlink()


def _swap_in(
    drafts: Sequence[Path],
    targets: Sequence[Path],
    outdated: Sequence[Path],
    scratch: Path,
    *,
    keeps_drafts: bool,
) -> None:
    """Move the earlier files aside, and the drafts into place.

    If one cannot be moved, everything is undone.
    """
    aside = scratch / "swapping"
    aside.mkdir()
    # A journal left by QGIS would be replayed into the new file.
    earlier = [
        target.with_name(target.name + ending)
        for target in (*targets, *outdated)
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
        if not (keeps_drafts and isinstance(error, OSError)):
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
