"""Reading bytes as text, however they were saved."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from gtfs_utndp.errors import InputError

from .build_log import BuildLog
from .size_limits import check_size

GZIP_MARK = b"\x1f\x8b"
DOS_END_OF_FILE = b"\x1a"

StrPath = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def readable(name: str) -> str:
    """Give a name that is all in one case the mixed case that GTFS asks for."""
    if not (name.isupper() or name.islower()):
        return name
    # The mark of a stop's side, such as (WB), is no word.
    return re.sub(r"\([NSEW]b\)", lambda mark: mark[0].upper(), name.title())


def unused_id(wanted: str, taken: set[str], prefix: str) -> str:
    """Put a prefix on an id until it is free, and mark it as taken."""
    while wanted in taken:
        wanted = prefix + wanted
    taken.add(wanted)
    return wanted


def ids_apart(own: Iterable[str], others: set[str], prefix: str) -> dict[str, str]:
    """Give a new id to each of some ids that is among the others too."""
    own = set(own)
    taken = own | others
    return {old: unused_id(old, taken, prefix) for old in sorted(own & others)}


def existing(path: StrPath, what: str) -> Path:
    """Give a path, or say that there is no such thing."""
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"{found}: there is no such {what}.")
    return found


def read_utf8(
    path: Path, label: str | None = None, log: BuildLog | None = None, limit: str = "unpacked bytes"
) -> bytes:
    """Give a text file's content as UTF-8, with no byte-order mark and with Unix line ends."""
    label = label or str(path)
    return plain_utf8(read_bytes(path, label, limit), label, log)


def read_bytes(path: Path, label: str, limit: str = "unpacked bytes") -> bytes:
    """Give a file's content, unpacked if it is gzipped."""
    try:
        check_size(label, path.stat().st_size, limit)
        data = path.read_bytes()
        return _gunzip(data, label, limit) if data.startswith(GZIP_MARK) else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{label} cannot be read: {getattr(error, 'strerror', None) or error}."
        ) from error


def plain_utf8(data: bytes, label: str, log: BuildLog | None = None) -> bytes:
    """Convert text to UTF-8, with no byte-order mark and with Unix line ends."""
    try:
        data = _as_utf8(data, label, log or BuildLog())
    except UnicodeDecodeError as error:
        raise InputError(
            f"{label} is not valid {error.encoding} text. Save it as UTF-8."
        ) from error
    if b"\0" in data:
        raise InputError(f"{label} is not a text file.")
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(DOS_END_OF_FILE)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    check_size(label, data.count(b"\n"), "rows")
    return data


def _gunzip(packed: bytes, label: str, limit: str) -> bytes:
    """Unpack gzip within the size limit.

    Its stated size is only that of its last part, so the bytes are counted too.
    """
    check_size(label, int.from_bytes(packed[-4:], "little"), limit)
    data = bytearray()
    with gzip.open(io.BytesIO(packed)) as file:
        while chunk := file.read(1 << 24):
            data += chunk
            check_size(label, len(data), limit)
    return bytes(data)


def read_text(path: Path, log: BuildLog | None = None) -> str:
    return read_utf8(path, log=log).decode()


def _as_utf8(data: bytes, label: str, log: BuildLog) -> bytes:
    """Work out an encoding from the bytes, and convert from it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding).encode()
    # UTF-16 with no mark has a zero in every other byte of plain text.
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        is_little_endian = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if is_little_endian else "utf-16-be").encode()
    if data.isascii():
        return data
    text = data.decode(errors="replace")
    if not (damaged := text.count("\ufffd") - data.count("\ufffd".encode())):
        return data
    if len(re.findall(r"[^\0-\x7f\ufffd]", text)) >= damaged:
        log.note("warning", f"{label} is UTF-8 but for {damaged} bytes, which are shown as \ufffd.")
        return text.encode()
    # Western text has no long run of accented letters. Any other code page would be a guess.
    if (run := re.search(rb"[\x80-\xff]{4}", data)) and b"\0" not in data:
        row = data.count(b"\n", 0, run.start()) + 1
        raise InputError(
            f"{label}, row {row}: the text is neither UTF-8 nor Western European. Save it as UTF-8."
        )
    encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    log.note("repaired", f"{label} is not UTF-8, and was read as {encoding}.")
    return data.decode(encoding).encode()


def one_line(value: object) -> str:
    return " ".join(str(value).replace("\t", " ").splitlines())


def points_in(text: str) -> list[tuple[float, float]]:
    """Read pairs of coordinates, such as "-89.4,43.1; -89.3,43.0". Any other text has none."""
    try:
        numbers = [float(part) for part in re.split(r"[\s,;]+", text.strip())]
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    except ValueError:
        return []


def listed(parts: Sequence[str]) -> str:
    """Join some parts as in "a, b and c"."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)
