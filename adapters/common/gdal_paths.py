"""Paths that pyogrio takes for what they are.

It reads `!` as a way into an archive, and cuts a name at `;`.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def _is_plain(path: Path) -> bool:
    return not any(mark in str(path) for mark in "!;") and not str(path).startswith("//")


@contextmanager
def plain_copy(path: Path) -> Iterator[Path]:
    """Give the file itself or, if need be, a copy.

    The files that go with it, such as a shapefile's parts, are copied too.
    """
    if _is_plain(path):
        yield path
        return
    with TemporaryDirectory(prefix="gtfs-utndp-") as scratch:
        for part in path.parent.iterdir():
            if part.stem == path.stem:
                copy = shutil.copytree if part.is_dir() else shutil.copyfile
                copy(part, Path(scratch, f"copy{part.suffix}"))
        yield Path(scratch, f"copy{path.suffix}")


@contextmanager
def plain_target(path: Path) -> Iterator[Path]:
    """Give a place at which to write what should end up at `path`."""
    if _is_plain(path):
        yield path
        return
    with TemporaryDirectory(prefix="gtfs-utndp-") as scratch:
        draft = Path(scratch, "draft.gpkg")
        yield draft
        shutil.copyfile(draft, path)
