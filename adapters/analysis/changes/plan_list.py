"""Turning a scored network into a list of changes, best first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gtfs_utndp.evaluation.measures import Evaluation
from gtfs_utndp.problem.network import Line
from gtfs_utndp.search.timetable.objective import WEIGHTS

from ...scenarios.changes.change_list import ChangedLines, ChangeList
from ...scenarios.changes.context import EditContext
from ...scenarios.changes.edit import SharedEdit, as_list
from ...scenarios.changes.planned_lines import Table, packed
from ...scenarios.changes.reading import KINDS, PACKAGE, Change, edit_tables, kind_of, read_changes
from .edit_words import edits_for
from .effects import ChangeEffects
from .packages import packages_of
from .year import Effect, YearCounter


def changes_of(scored: Evaluation, counter: YearCounter) -> ChangeEffects:
    """List how a network differs from today's.

    If it was made or planned from a list, that list's changes come first, as they were written. The
    network's other changes follow, best first.
    """
    context = counter.context
    decisions = scored.network.decisions
    decided = decisions.accepted_lines if decisions else frozenset()
    lines = {line.name: line for line in scored.network.lines}
    names = [
        name for name, kind in scored.changes.items() if kind != "unchanged" and name not in decided
    ]
    changed: ChangedLines = {name: lines.get(name) for name in names}
    timed = {
        line.name: line for line in context.with_services(list(filter(None, changed.values())))
    }
    packages = packages_of(counter, {name: timed.get(name) for name in changed})
    tables = [_table(context, {name: changed[name] for name in own}, timed) for own in packages]
    given = list(decisions.tables if decisions else ())
    changes = read_changes(context, [*given, *tables])
    if given and tables:
        changes = _sparing_planned_lines(context, changes, len(given))
    listed = ChangeList(context, changes, "changes.toml")
    effects = ChangeEffects(listed, counter)
    listed.changes = [*changes[: len(given)], *_best_first(effects, changes[len(given) :])]
    return effects


def _table(context: EditContext, lines: ChangedLines, timed: Mapping[str, Line]) -> Table:
    """Write one change, with its lines in words and as they are. `timed` have their services."""
    edits = [edit for name in lines for edit in edits_for(context, name, timed.get(name))]
    table = edits[0] if len(edits) == 1 else {"kind": PACKAGE, "edits": edits}
    running = list(filter(None, lines.values()))
    return {**table, "exact": packed(context.city, running, edits)} if running else table


def _sparing_planned_lines(
    context: EditContext, changes: Sequence[Change], given_count: int
) -> list[Change]:
    """Keep a planner's changes to stops and speeds off the lines that a search drew without them.

    Otherwise the list would not give the plan's own trips.
    """
    listed = ChangeList(context, changes, "")
    planned = {name: line for one in changes[given_count:] for name, line in one.planned.items()}
    made = listed.lines_of(listed.accepted)
    if not (altered := [name for name, line in planned.items() if made.get(name) is not line]):
        return list(changes)

    def sparing(edit: Table) -> Table:
        if not issubclass(KINDS.get(kind_of(edit), object), SharedEdit):
            return edit
        return {**edit, "except_lines": [*as_list(edit.get("except_lines", [])), *altered]}

    tables = [
        {**one.table, "edits": list(map(sparing, edit_tables(one.table)))}
        if "edits" in one.table
        else sparing(one.table)
        for one in changes
    ]
    return read_changes(context, tables)


def _best_first(effects: ChangeEffects, changes: Sequence[Change]) -> list[Change]:
    """Order some changes by what each gains alone, less what its hours would gain elsewhere.

    An hour is taken to be worth what the changes that save hours lose for it, on average.
    """
    weights = WEIGHTS[effects.counter.model.objective]

    def points(effect: Effect) -> float:
        time_points = weights.time * (effect.time_saved_percent or 0.0)
        return time_points + weights.access * (effect.access_percent or 0.0)

    alone = dict(zip(changes, effects.effects_alone(changes), strict=True))
    cuts = [effect for effect in alone.values() if effect.platform_hours < 0 and points(effect) < 0]
    hours_saved = sum(effect.platform_hours for effect in cuts)
    points_per_hour = sum(map(points, cuts)) / hours_saved if cuts else 0.0
    return sorted(
        changes, key=lambda one: points_per_hour * alone[one].platform_hours - points(alone[one])
    )
