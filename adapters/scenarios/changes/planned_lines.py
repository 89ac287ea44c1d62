"""The key `exact`: the lines of a change just as a search planned them.

Words such as "every 15 minutes" do not fix each trip's minute and pattern, or each kerb. So a
plan's change also holds its lines, packed, with the edits that were written for them. A line is
taken from there for as long as its edits are those.
"""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gtfs_utndp.errors import InputError
from gtfs_utndp.problem.network import Line, Network

from ...city.city import City
from ...readers.line_records import line_from, line_record

Table = Mapping[str, Any]
MOST_UNPACKED_BYTES = 50_000_000


class PlannedLines(NamedTuple):
    """What is taken from a change's `exact`, and what is left to be made from its words."""

    lines: dict[str, Line]
    edits_left: list[Table]
    notes: list[str]


def _made_for(city: City) -> list[Any]:
    """Give what must be the same in a city, for a planned line to be the same line there."""
    windows = [list(period.window) for period in city.planned_periods]
    return [city.about.date, windows, len(city.nodes), len(city.stops)]


def packed(city: City, lines: Sequence[Line], edits: Sequence[Table]) -> str:
    """Pack some lines, with the edits that describe them, as text that any letter case keeps."""
    records = [line_record(city.instance, line) for line in lines]
    text = json.dumps({"made_for": _made_for(city), "edits": edits, "lines": records})
    return base64.b32encode(zlib.compress(text.encode(), 9)).decode().lower()


def _as_compared(value: Any) -> Any:
    """Even out what an editor may change in a table without changing its meaning."""
    if isinstance(value, Mapping):
        return {key: _as_compared(own) for key, own in value.items()}
    if isinstance(value, list):
        return list(map(_as_compared, value))
    return f"{value:g}" if isinstance(value, int | float) else str(value).strip().casefold()


def _is_overridden(written: Table, edits: Sequence[Table]) -> bool:
    """Say whether an edit that was written is still there, or only has another headway now."""
    ignored = {"minutes": ""} if written["kind"] == "headway" else {}
    return _as_compared({**written, **ignored}) in (
        _as_compared({**one, **ignored}) for one in edits
    )


def unpacked(city: City, text: str, edits: Sequence[Table]) -> PlannedLines:
    """Take from an `exact` the lines that still fit a change's edits.

    A new or altered headway, and any edit that was added, is then made to the planned line.

    Raises:
        InputError: The text is damaged.
    """
    try:
        data = base64.b32decode("".join(text.split()), casefold=True)
        content = json.loads(zlib.decompressobj().decompress(data, MOST_UNPACKED_BYTES))
        if content["made_for"] != _made_for(city):
            note = "It was planned on another build of the city, so it is laid out from its words."
            return PlannedLines({}, list(edits), [note])
        planned = PlannedLines({}, list(edits), [])
        for record in content["lines"]:
            name = record["name"]
            written = [one for one in content["edits"] if one["line"] == name]
            if all(_is_overridden(one, edits) for one in written):
                line = line_from(city.instance, record)
                [planned.lines[name]] = city.instance.bind(Network((line,))).lines
                made = list(map(_as_compared, written))
                planned.edits_left[:] = (
                    e for e in planned.edits_left if _as_compared(e) not in made
                )
            else:
                planned.notes.append(
                    f"Its edits to line {name} are not as they were planned, so the line is laid "
                    "out from its words, and may lose connections that the search had timed."
                )
    except (ValueError, LookupError, TypeError, zlib.error) as error:
        raise InputError(
            "its `exact` is damaged, or does not fit this city. Delete that key, and the change is "
            "laid out from its words."
        ) from error
    return planned
