"""Finding the files in a folder or a zip, however deep."""

from __future__ import annotations

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from gtfs_utndp.errors import InputError

from .size_limits import check_size

MAX_DEPTH = 3


@contextmanager
def files_in(source: Path) -> Iterator[dict[PurePosixPath, Path]]:
    """Map each file's name within `source` to where it can be read. Zips within are opened too."""
    with TemporaryDirectory(prefix="gtfs-utndp-") as scratch:
        unpacker = _Unpacker(source, Path(scratch))
        if source.is_dir():
            found = (path for path in source.rglob("*") if path.is_file())
            files = {
                PurePosixPath(path.relative_to(source).as_posix()): path for path in sorted(found)
            }
            unpacker.add(files, 0)
        else:
            unpacker.unpack(source, PurePosixPath(), 0)
        yield unpacker.files


class _Unpacker:
    """Unpacks within the size limits, counted over all the zips."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source = source
        self.scratch = scratch
        self.files: dict[PurePosixPath, Path] = {}
        self.bytes = 0
        self.count = 0
        self.folders: dict[PurePosixPath, Path] = {}

    def add(self, files: dict[PurePosixPath, Path], depth: int) -> None:
        """Take in some files, and unpack the zips among them unless the data is already there."""
        files = {name: path for name, path in files.items() if not _is_litter(name)}
        self.files |= files
        # A zip beside the data is a spare copy or an attachment.
        if not any(
            name.name.lower() == "stop_times.txt" or name.suffix.lower() == ".shp" for name in files
        ):
            for name, path in files.items():
                if name.suffix.lower() == ".zip" and depth < MAX_DEPTH:
                    self.unpack(path, name, depth + 1)

    def unpack(self, archive: Path, prefix: PurePosixPath, depth: int) -> None:
        files = {}
        try:
            with zipfile.ZipFile(archive) as opened:
                members = [member for member in opened.infolist() if not member.is_dir()]
                self.count += len(members)
                # zipfile never reads past a member's stated size, so the stated sizes can be
                # trusted.
                self.bytes += sum(member.file_size for member in members)
                check_size(self.source, self.count, "files in an archive")
                check_size(self.source, self.bytes, "unpacked bytes")
                for member in members:
                    name = prefix / member.filename.replace("\\", "/").lstrip("/")
                    if name.name not in ("", ".."):
                        files[name] = (
                            self._folder(name.parent) / name.name.replace(":", "_").lower()
                        )
                        with opened.open(member) as packed, files[name].open("wb") as unpacked:
                            shutil.copyfileobj(packed, unpacked)
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            NotImplementedError,
            RuntimeError,
        ) as error:
            raise InputError(f"{self.source} cannot be opened as a zip: {error}.") from error
        self.add(files, depth)

    def _folder(self, name: PurePosixPath) -> Path:
        """Give a folder a numbered place in the scratch folder.

        No name in an archive can then lead outside it.
        """
        if name not in self.folders:
            self.folders[name] = self.scratch / str(len(self.folders))
            self.folders[name].mkdir()
        return self.folders[name]


def _is_litter(name: PurePosixPath) -> bool:
    return "__MACOSX" in name.parts or name.name.startswith(".")
