"""`changes.toml`: reading its tables, writing a plan's, and turning one change on or off."""

from __future__ import annotations

import datetime
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from gtfs_utndp.errors import InputError, some

from ..analysis.changes.year_text import wrapped
from ..common.own_files import with_checksum
from ..common.text import read_text
from ..scenarios.changes.planned_lines import Table
from .versions import check_version

FORMAT_VERSION = 1
_INTRODUCTION = """\
# A list of changes to today's network. Turn a change off with `accept`, or edit its words.
#   To score the list:      gtfs-utndp evaluate CITY changes.toml
#   To plan the rest again: gtfs-utndp solve CITY --start changes.toml -o DIR
"""
_OF_A_PLAN = """\
# `alone` and `in_plan` give a change's effect in a year, by itself and with all the other changes.
# `exact` holds its trips as they were planned. Leave that key as it is.
"""


def _key(written: str) -> str:
    """Even out "Last trip", "last-trip" and "last_trip"."""
    return re.sub(r"[\s-]+", "_", written.strip().casefold())


def _plain(value: Any, path: Path) -> Any:
    """Even out the keys of a TOML value, and turn its times into text, which JSON can hold."""
    if isinstance(value, dict):
        keys = list(map(_key, value))
        if twice := {key for key in keys if keys.count(key) > 1}:
            raise InputError(f"{path} has the key {some(sorted(twice))} in two spellings. Use one.")
        return {key: _plain(own, path) for key, own in zip(keys, value.values(), strict=True)}
    if isinstance(value, list):
        return [_plain(own, path) for own in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


def read_tables(path: Path, name: str = "change") -> list[Table]:
    """Read a file's changes, or its tables of another name, with their keys spelled alike.

    Raises:
        InputError: It is not TOML, or has something else than those tables.
    """
    try:
        content = _plain(tomllib.loads(read_text(path)), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Each {name} starts with [[{name}]], text and "
            'times go in straight quotes, such as "23:00", and true and false are in lower case.'
        ) from error
    check_version(path, content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    tables = content.pop(name, [])
    if content:
        raise InputError(
            f"{path} has {some(map(repr, content))} outside any {name}. Start each {name} with a "
            f"line that says [[{name}]]."
        )
    tables = tables if isinstance(tables, list) else [tables]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: start each {name} with a line that says [[{name}]].")
    return list(tables)


def _item(key: str, value: Any) -> Any:
    """Lay a value out for a reader: prose wrapped, a table on one line, and an edit on each."""
    if key == "reason":
        return tomlkit.string(wrapped(str(value)), multiline=True)
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if key == "edits" and isinstance(value, list):
        edits = tomlkit.array()
        edits.extend(_item("", edit) for edit in value)
        return edits.multiline(True)
    return value


def changes_text(titles: Sequence[str], tables: Sequence[Table], comments: str = _OF_A_PLAN) -> str:
    """Write some changes, each under a comment with its number and its title."""
    parts = [f"{_INTRODUCTION}{comments}format_version = {FORMAT_VERSION}\n"]
    for number, (title, table) in enumerate(zip(titles, tables, strict=True), start=1):
        comment = "".join(letter if letter.isprintable() else " " for letter in title)
        keys = tomlkit.dumps({key: _item(key, value) for key, value in table.items()})
        parts.append(f"# {number}. {comment}\n[[change]]\n{keys}")
    return with_checksum("\n".join(parts))


def set_accepted(path: Path, index: int, *, is_accepted: bool) -> None:
    """Turn one of a file's changes on or off, and leave the rest of it as it is written."""
    if index >= len(read_tables(path)):
        raise InputError(f"{path} no longer has a change {index + 1}.")
    document = tomlkit.parse(read_text(path))
    changes: Any = next(document[key] for key in document if _key(key) == "change")
    table = changes[index] if isinstance(changes, list) else changes
    table[next((key for key in table if _key(key) == "accept"), "accept")] = is_accepted
    draft = path.with_name(f".{path.name}.writing")
    try:
        draft.write_text(tomlkit.dumps(document), "utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from error
