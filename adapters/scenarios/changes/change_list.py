"""A list of changes, and the network that any choice among them makes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import combinations

from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.network import Decisions, Line, Network

from ...city.city import City
from .context import EditContext
from .conversion import line_of
from .edit import Claim, Edit, LineEdit, SharedEdit, Stage
from .growth import Growth
from .planned_lines import Table
from .reading import Change, edit_tables, kind_of, read_changes, refuse_mistakes
from .trips import Trip

ChangedLines = dict[str, Line | None]
"""By name: each line that differs from today's. None for one that is dropped."""
_OF_ROUTES = (Stage.WHOLE_ROUTE, Stage.ROUTE)


def growth_tables(tables: Sequence[Table]) -> list[Table]:
    """Pick the changes that have growth among their edits."""
    return [one for one in tables if Growth.kind in map(kind_of, edit_tables(one))]


def with_growth(city: City, tables: Sequence[Table]) -> City:
    """Give a city the people, jobs and trips of a list's accepted growth, and no other growth.

    Mistakes are left for `ChangeList.read` to report with all the others.
    """
    city = city.before_growth or city
    growing = growth_tables(tables)
    for change in read_changes(EditContext(city), growing) if growing else ():
        for edit in change.edits:
            if change.is_accepted and isinstance(edit, Growth):
                with suppress(InputError):
                    city = edit.grown(city)
    return city


class ChangeList:
    """Changes to today's network, each of which can be accepted or rejected."""

    def __init__(self, context: EditContext, changes: Sequence[Change], title: str) -> None:
        self.context = context
        self.changes = changes
        self.title = title
        self._trips: dict[tuple[object, ...], list[Trip]] = {}
        self._lines: dict[tuple[object, ...], Line | None] = {}
        self._failures: dict[int, str] = {}
        """By the id of an edit: why it could not be made."""
        self._effective: set[int] = set()
        """The ids of the edits that have altered some trip."""

    @classmethod
    def read(cls, context: EditContext, tables: Sequence[Table], title: str) -> ChangeList:
        """Read some tables, and check that the accepted changes can all be made.

        Raises:
            InputError: It lists every mistake in them.
        """
        listed = cls(context, read_changes(context, tables), title)
        listed.try_out()
        mistakes = [
            f"{listed._called(change)}: {mistake}"
            for change in listed.accepted
            for mistake in change.mistakes
        ]
        refuse_mistakes(title, [*mistakes, *listed._conflicts()])
        return listed

    def _called(self, change: Change) -> str:
        label = f" ({change.label})" if change.label else ""
        return f"Change {self.changes.index(change) + 1}{label}"

    @property
    def accepted(self) -> list[Change]:
        return [change for change in self.changes if change.is_accepted]

    def try_out(self) -> None:
        """Make the accepted changes together and each rejected one alone, and note what fails."""
        self.lines_of(self.accepted)
        for change in self.changes:
            if not change.is_accepted:
                self.lines_of([change])
            for edit in change.edits:
                try:
                    self.added_trips_of(edit)
                except InputError as error:
                    self._failures[id(edit)] = str(error)
                if failure := self._failures.get(id(edit)):
                    change.mistakes.append(failure)
                elif id(edit) not in self._effective and not isinstance(edit, Growth):
                    change.notes.append(f"'{edit.title(self.context)}' alters no trip.")

    def _conflicts(self) -> Iterator[str]:
        """Yield a message for each two accepted changes that alter the same thing."""
        claims: list[tuple[Change, Edit | None, Claim]] = []
        for change in self.accepted:
            claims += [(change, None, Claim(f"line {name}")) for name in change.planned]
            sound = (edit for edit in change.edits if id(edit) not in self._failures)
            claims += [(change, edit, one) for edit in sound for one in edit.claims(self.context)]
        subjects: dict[tuple[Change, Change], dict[str, None]] = {}
        for (change, edit, claim), (other_change, other_edit, other) in combinations(claims, 2):
            if claim.conflicts_with(other) and not (
                change is other_change and _in_turn(edit, other_edit)
            ):
                subjects.setdefault((change, other_change), {})[claim.subject] = None
        for (change, other_change), own in subjects.items():
            if change is other_change:
                yield f"{self._called(change)}: two of its edits disagree about {some(own, 3)}."
            else:
                yield (
                    f"{self._called(change)} and c{self._called(other_change)[1:]} conflict over "
                    f"{some(own, 3)}. Make them one change, or set accept = false on one."
                )

    @property
    def warnings(self) -> list[str]:
        """What a planner should know of the changes, with any mistakes in the rejected ones."""
        warnings = []
        for change in self.changes:
            called = self._called(change)
            warnings += [f"{called}: {note}" for note in change.notes if change.is_accepted]
            warnings += [
                f"{called} is rejected, and has a mistake: {one}" for one in change.mistakes
            ]
        edits = [edit for change in self.accepted for edit in change.edits]
        is_for_all = any(isinstance(edit, SharedEdit) and not edit.lines for edit in edits)
        if is_for_all and (others := len(self.context.periods.day.other_trips)):
            warnings.append(
                f"{others:,} trips are of routes that do not run in the city's hours. Their stops "
                "and speeds stay as they are."
            )
        if any(isinstance(edit, Growth) for edit in edits) and not self.context.city.before_growth:
            warnings.append(
                "Its growth is left out, since growth changes the city and not the network. To "
                "count it, score this list by itself, or use `evaluate_changes` in Python."
            )
        if not self.changes:
            warnings.append(f"{self.title} has no [[change]], so it is today's network.")
        return warnings

    def added_trips_of(self, edit: Edit) -> float:
        """Count the trips that an edit's growth adds to the city's demand."""
        if not isinstance(edit, Growth):
            return 0.0
        city = self.context.city.before_growth or self.context.city
        grown = edit.grown(city)
        return float(
            grown.trips_between_places(grown).sum() - city.trips_between_places(city).sum()
        )

    def lines_of(self, changes: Sequence[Change]) -> ChangedLines:
        """Make some of the changes, and give the lines that they alter.

        An edit that cannot be made without one of the other changes is left out.
        """
        today = self.context.lines_today
        planned = {name: line for change in changes for name, line in change.planned.items()}
        edits = sorted((edit for one in changes for edit in one.edits), key=self._turn_of)
        named = (edit.line for edit in edits if isinstance(edit, LineEdit))
        names = list(dict.fromkeys([*today, *planned, *named]))
        edits_by_line: dict[str, list[Edit]] = {name: [] for name in names}
        for edit in edits:
            for name in edit.line_names(names):
                edits_by_line.setdefault(name, []).append(edit)
        lines = {
            name: self._edited(name, planned.get(name) or today.get(name), own)
            for name, own in edits_by_line.items()
        }
        return {name: line for name, line in lines.items() if line is not today.get(name)}

    def _turn_of(self, edit: Edit) -> tuple[Stage, str]:
        """Give an edit its place in an order that is not the file's, but for edits to a route."""
        return edit.stage, "" if edit.stage in _OF_ROUTES else edit.title(self.context)

    def _edited(self, name: str, line: Line | None, edits: Sequence[Edit]) -> Line | None:
        """Make some edits to one line. Each step is remembered, for other choices of changes."""
        if not edits:
            return line
        context = self.context
        key: tuple[object, ...] = (name, id(line))
        timed = context.with_services([line])[0] if line else None
        if key not in self._trips:
            self._trips[key] = context.trips_of(timed) if timed else []
        last_edit = None
        for edit in edits:
            trips = self._trips[key]
            if (after := (*key, id(edit))) not in self._trips:
                self._trips[after] = self._applied(edit, name, trips)
            if set(self._trips[after]) != set(trips):
                self._effective.add(id(edit))
                key, last_edit = after, edit
        if last_edit is None:
            return line
        if key not in self._lines:
            try:
                trips = self._trips[key]
                self._lines[key] = line_of(context.sketcher, name, trips, timed) if trips else None
            except InputError as error:
                self._failures[id(last_edit)] = str(error)
                return line
        return self._lines[key]

    def _applied(self, edit: Edit, name: str, trips: list[Trip]) -> list[Trip]:
        try:
            if not trips and edit.stage is not Stage.WHOLE_ROUTE:
                if isinstance(edit, LineEdit):
                    raise InputError(f"line {name} does not run, since no accepted change adds it.")
                return trips
            return edit.applied(name, trips, self.context)
        except InputError as error:
            self._failures[id(edit)] = str(error)
            return trips

    def network_of(self, changes: Sequence[Change]) -> Network:
        """Make some of the changes to today's network."""
        instance = self.context.city.instance
        assert instance.today is not None
        if not (changed := self.lines_of(changes)):
            return instance.today
        lines = {line.name: line for line in instance.lines_today} | changed
        return Network(tuple(filter(None, lines.values())), self.title, node_ids=instance.node_ids)

    @cached_property
    def network(self) -> Network:
        """Today's network with the accepted changes, and what a search must know of the list."""
        accepted_lines = self.lines_of(self.accepted)
        if not (network := self.network_of(self.accepted)).lines:
            raise InputError(f"{self.title} drops every line.")
        rejected_lines: list[tuple[str, Line | None]] = []
        for change in self.changes:
            if not change.is_accepted:
                # A search changes no speed and no single stop, so it cannot propose those again.
                edits = [edit for edit in change.edits if isinstance(edit, LineEdit)]
                rejected_lines += self.lines_of([replace(change, edits=list(edits))]).items()
        tables = tuple(change.table for change in self.changes)
        decisions = Decisions(frozenset(accepted_lines), tuple(rejected_lines), tables)
        return replace(network, decisions=decisions)


def with_edit(
    context: EditContext, line: Line, table: Table, called: str
) -> tuple[Line, list[str]]:
    """Make one edit to any line that has its services. Give the line, and any warnings.

    Raises:
        InputError: The edit has a mistake, or leaves the line no trip.
    """
    [change] = read_changes(context, [table], [line.name])
    change.planned[line.name] = line
    listed = ChangeList(context, [change], called)
    listed.try_out()
    edited = listed.lines_of([change]).get(line.name, line)
    if change.mistakes or edited is None:
        raise InputError(f"{called}: {' '.join(change.mistakes) or 'it would have no trip left.'}")
    return edited, [f"{called}: {note}" for note in change.notes]


def _in_turn(edit: Edit | None, other: Edit | None) -> bool:
    """Say whether two parts of one change are simply made one after the other.

    None stands for a planned line, which the change's other edits are made to.
    """
    if edit is None or other is None or edit is other:
        return True
    return edit.stage in _OF_ROUTES and other.stage in _OF_ROUTES
