"""Reading bytes as text, however they were saved."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from gtfs_utndp.errors import InputError

from .account import Account
from .size_limits import check_size

StrPath = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing(path: StrPath, what: str) -> Path:
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"{found}: there is no such {what}.")
    return found


def read_utf8(path: Path, label: str | None = None, account: Account | None = None) -> bytes:
    """A text file's content as UTF-8, with no byte-order mark and with Unix line ends."""
    label = label or str(path)
    try:
        check_size(label, path.stat().st_size, "unpacked bytes")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror}.") from error
    encoding = _encoding(data)
    if encoding != "utf-8":
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            raise InputError(f"{label} is not valid {encoding} text. Save it as UTF-8.") from error
        if account and not encoding.startswith("utf"):
            account.note("repaired", f"{label} is not UTF-8, and was read as {encoding}.")
    if b"\0" in data:
        raise InputError(f"{label} is not a text file.")
    while data.startswith(codecs.BOM_UTF8):
        data = data[3:]
    data = data.rstrip(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    check_size(label, data.count(b"\n"), "rows")
    return data


def read_text(path: Path, account: Account | None = None) -> str:
    return read_utf8(path, account=account).decode()


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"
