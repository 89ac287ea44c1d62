"""From the tables of a list of changes to `Change`s, with every mistake in them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from gtfs_utndp.errors import InputError, suggest
from gtfs_utndp.problem.network import Line

from .context import EditContext
from .edit import Edit, KnownNames
from .growth import Growth
from .planned_lines import Table, unpacked
from .route_edits import CutBack, Extend, NewLine, Redraw, Reroute
from .speed import Speed
from .stop_edits import AddStops, MoveStop, RemoveStops
from .timetable_edits import Drop, Headway, Shift, Span

_EDITS: tuple[type[Edit], ...] = (
    *(Headway, Span, Shift, Drop, CutBack, Extend, Reroute, Redraw, NewLine),
    *(RemoveStops, AddStops, MoveStop, Speed, Growth),
)
KINDS = {edit.kind: edit for edit in _EDITS}
PACKAGE = "package"
"""The kind of a change that has several edits."""
RESULT_KEYS = ("alone", "in_plan")
"""A plan's figures for a change. They are written for the reader, and are worked out afresh."""
CHANGE_KEYS = ("accept", "title", "reason", "edits", "exact", *RESULT_KEYS)
_FLAG = TypeAdapter(bool)


@dataclass(eq=False, kw_only=True)
class Change:
    """Some edits that are accepted or rejected together."""

    table: Table
    """As it was written."""
    is_accepted: bool = True
    planned: dict[str, Line] = field(default_factory=dict)
    """Lines just as a search planned them, by name."""
    edits: list[Edit] = field(default_factory=list)
    """Those that are still to be made, to today's lines or to the planned ones."""
    mistakes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """What tells it from others in a message: its title, or else its kind and its line."""
        line = f"line {self.table['line']}" if "line" in self.table else ""
        return str(self.table.get("title") or f"{self.table.get('kind', '')} {line}".strip())


def edit_tables(table: Table) -> list[Table]:
    """List a change's edits, as they were written."""
    if "edits" not in table:
        return [{key: value for key, value in table.items() if key not in CHANGE_KEYS}]
    return (
        [one for one in table["edits"] if isinstance(one, Mapping)]
        if isinstance(table["edits"], list)
        else []
    )


def kind_of(table: Table) -> str:
    """Give a table's kind, however it is spelled: "Cut back" and "cut_back" are "cut-back"."""
    written = re.sub(r"[\s_-]+", "", str(table.get("kind", "")).casefold())
    spellings = {kind.replace("-", "").removesuffix("s"): kind for kind in KINDS}
    return spellings.get(written.removesuffix("s"), written)


def read_changes(
    context: EditContext, tables: Sequence[Table], other_lines: Sequence[str] = ()
) -> list[Change]:
    """Read each table. Nothing is raised: a change holds its own mistakes.

    An edit may name one of today's lines, one that the tables add, or one of `other_lines`.
    """
    edits = (edit for table in tables for edit in edit_tables(table))
    new_lines = [str(one.get("line")).strip() for one in edits if kind_of(one) == NewLine.kind]
    return [_change(table, KnownNames(context, [*new_lines, *other_lines])) for table in tables]


def _change(table: Table, known: KnownNames) -> Change:
    change = Change(table=table)
    try:
        change.is_accepted = _FLAG.validate_python(table.get("accept", True))
    except ValidationError:
        change.mistakes.append(f"accept is {table['accept']!r}, and should be true or false.")
    edits = edit_tables(table)
    if "edits" in table:
        change.mistakes += _package_mistakes(table, edits)
    if "exact" in table:
        try:
            change.planned, edits, change.notes = unpacked(
                known.context.city, str(table["exact"]), edits
            )
        except InputError as error:
            change.mistakes.append(str(error))
    for edit in edits:
        kind = kind_of(edit)
        if kind not in KINDS:
            wrong = f"there is no kind '{edit['kind']}'" if "kind" in edit else "it needs a kind"
            change.mistakes.append(f"{wrong}. {suggest(kind, KINDS)}")
            continue
        keys = {key: value for key, value in edit.items() if key != "kind"}
        try:
            change.edits.append(KINDS[kind].model_validate(keys, context=known))
        except ValidationError as error:
            known_keys = [*KINDS[kind].model_fields, "accept", "title", "reason"]
            change.mistakes += mistakes_in(error, f"the kind {kind}", known_keys)
    return change


def _package_mistakes(table: Table, edits: Sequence[Table]) -> Iterator[str]:
    if not (edits or "exact" in table) or edits != table["edits"]:
        yield 'edits should be a list of tables, such as [{ kind = "drop", line = "4" }].'
    if kind_of(table) not in ("", PACKAGE):
        yield f"a change with `edits` is of the kind '{PACKAGE}', and not '{table['kind']}'."
    for key in table:
        if key not in (*CHANGE_KEYS, "kind"):
            yield f"a package has no key '{key}'. {suggest(key, CHANGE_KEYS)}"


def mistakes_in(error: ValidationError, subject: str, keys: Sequence[str]) -> list[str]:
    """Put pydantic's errors for one table in words. `keys` are those that its subject takes."""
    causes = (one for one in error.errors() if not _follows_from_others(one, error))
    return list(dict.fromkeys(_in_words(one, subject, keys) for one in causes))


def refuse_mistakes(title: str, mistakes: Sequence[str]) -> None:
    """Raise one `InputError` for all the mistakes of a file, if it has any."""
    if mistakes:
        count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
        raise InputError(f"{title} has {count}." + "".join(f"\n- {one}" for one in mistakes))


def _follows_from_others(one: ErrorDetails, error: ValidationError) -> bool:
    """Say whether a list is too short only because its items have mistakes of their own."""
    others = (other["loc"] for other in error.errors() if len(other["loc"]) > 1)
    return one["type"] == "too_short" and any(place[0] == one["loc"][0] for place in others)


def _in_words(error: ErrorDetails, subject: str, keys: Sequence[str]) -> str:
    """Turn one of pydantic's errors into a sentence."""
    key = str(error["loc"][0]) if error["loc"] else ""
    details: Mapping[str, Any] = error.get("ctx", {})
    if error["type"] == "extra_forbidden":
        return f"{subject} has no key '{key}'. {suggest(key, keys)}"
    if error["type"] == "missing":
        return f"it needs the key '{key}'."
    if error["type"] == "too_short":
        return f"{key} needs at least {details['min_length']}."
    if "error" in details:
        return f"{key}: {details['error']}" if key else str(details["error"])
    return f"{key} is {error['input']!r}, but{error['msg'].removeprefix('Input')}."
