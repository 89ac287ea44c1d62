"""Reading `plan.toml`: the flags of `build` and `solve` as keys."""

from __future__ import annotations

import csv
import datetime
import io
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

from gtfs_utndp.errors import InputError, suggest

from ..common.text import existing, points_in, read_text
from ..readers.benchmarks import BUILT_IN
from ..storage.settings_file import SETTINGS_VERSION
from ..storage.versions import check_version
from .options import BuildOptions, FeedOptions, SolveOptions

Options = TypeVar("Options", BuildOptions, SolveOptions, FeedOptions)


def read_plan(source: Path) -> tuple[BuildOptions | str, SolveOptions]:
    """Read what to build, or else the instance to load; and how to solve it."""
    path = existing(source, "settings file")
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text goes in straight quotes, and a Windows path "
            "in single ones."
        ) from error
    values: dict[str, Any] = {}
    # Headings such as [build] may group the keys, and mean nothing.
    for table in [content, *(value for value in content.values() if isinstance(value, dict))]:
        for key, value in table.items():
            name = key.strip("-").lower().replace("_", "-")
            if not isinstance(value, dict):
                if name in values:
                    raise InputError(f"{path} sets '{name}' twice.")
                values[name] = value
    check_version(path, values.pop("format-version", SETTINGS_VERSION), SETTINGS_VERSION)
    known = [
        "instance",
        *(
            field.name.replace("_", "-")
            for group in (BuildOptions, SolveOptions)
            for field in fields(group)
        ),
    ]
    if unknown := [key for key in values if key not in known]:
        raise InputError(
            f"{path}: there is no setting '{unknown[0]}'. {suggest(unknown[0], known)}"
        )
    build = options_from(BuildOptions, values, path)
    solve = options_from(SolveOptions, values, path)
    if "instance" not in values:
        return build, solve
    if build != BuildOptions(opportunities=build.opportunities, groups=build.groups):
        raise InputError(
            f"{path} has both an instance and settings for building one. Keep one or the other."
        )
    instance = str(values["instance"])
    return instance if instance.lower() in BUILT_IN else str(_resolve(path, instance)), solve


def _resolve(path: Path, text: str) -> Path:
    return path.parent / Path(text.replace("\\", "/")).expanduser()


def options_from(group: type[Options], values: Mapping[str, Any], path: Path) -> Options:
    """Fill in one group of options from a file's keys."""
    chosen = {}
    for name, hint in get_type_hints(group).items():
        key = name.replace("_", "-")
        if key in values:
            try:
                chosen[name] = _convert(values[key], (get_args(hint) or (hint,))[0], path)
            except ValueError as error:
                raise InputError(
                    f"{path}: {key} is {values[key]!r}, and should be {error}."
                ) from None
    return group(**chosen)


def _convert(value: Any, kind: Any, path: Path) -> Any:
    """Turn a TOML value into what its flag would give.

    A ValueError says what it should have been.
    """
    if kind is bool or isinstance(value, bool):
        if kind is not bool or not isinstance(value, bool):
            raise ValueError("true or false" if kind is bool else "text or a number")
        return value
    if kind in (int, float):
        try:
            if float(value) == kind(float(value)):
                return value if isinstance(value, kind) else kind(float(value))
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError("a whole number" if kind is int else "a number")
    listed = value if isinstance(value, list) else [value]
    if kind == list[str]:
        return _places(listed, path)
    parts = [part.isoformat() if isinstance(part, datetime.date) else str(part) for part in listed]
    if kind is not str:
        if kind is Path and len(parts) != 1:
            raise ValueError("one path")
        paths = [_resolve(path, part) for part in parts]
        return paths[0] if kind is Path else paths
    if not isinstance(value, list):
        return parts[0]
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(parts)
    return text.getvalue()


def _places(listed: list[Any], path: Path) -> list[str]:
    """Read points and files. A point is text or a pair of numbers, and a file may be relative."""
    if all(isinstance(part, int | float) for part in listed):
        listed = [listed]
    texts = [",".join(map(str, part)) if isinstance(part, list) else str(part) for part in listed]
    return [text if points_in(text) else str(_resolve(path, text)) for text in texts]
