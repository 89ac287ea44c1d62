"""A network as a list of changes, each with its effect alone and within the whole."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from gtfs_utndp.problem.network import Network
from gtfs_utndp.search.shared.params import usable_cores

from ...city.city import City
from ...scenarios.changes.change_list import ChangedLines, ChangeList
from ...scenarios.changes.planned_lines import Table
from ...scenarios.changes.reading import PACKAGE, Change
from .reasons import ReasonWriter, of_saving_shift
from .tight_turns import SavingShift, saving_shift
from .year import Effect, Year, YearCounter
from .year_text import ESTIMATE_FIGURES, YearTable, effect_text, rounded, wrapped


@dataclass(frozen=True, eq=False, kw_only=True)
class ListedChange:
    """One change of a list, with its words and its figures."""

    change: Change
    lines: ChangedLines
    title: str
    reason: str
    alone: Effect
    """Of making it, and no other change, to today's network."""
    in_plan: Effect
    """Of making it after all the other accepted changes."""

    def to_dict(self) -> dict[str, Any]:
        words = {"title": self.title, "accept": self.change.is_accepted, "reason": self.reason}
        figures = {"alone": self.alone.to_dict(), "in_plan": self.in_plan.to_dict()}
        return words | {"lines": list(self.lines)} | figures

    @property
    def table(self) -> Table:
        """What `changes.toml` holds. A reason that a planner wrote stays."""
        written = self.change.table
        is_own_reason = "reason" in written and "alone" not in written
        first = {"accept": self.change.is_accepted, "kind": written.get("kind", PACKAGE)}
        last = {
            "reason": written["reason"] if is_own_reason else self.reason,
            "alone": _as_written(self.alone),
            "in_plan": _as_written(self.in_plan),
            **({"exact": written["exact"]} if "exact" in written else {}),
        }
        return first | {key: written[key] for key in written if key not in first | last} | last


def _as_written(effect: Effect) -> dict[str, Any]:
    """Round an effect's known figures to what they are good for."""
    figures: dict[str, Any] = {}
    for name, value in effect.to_dict().items():
        if isinstance(value, tuple):
            figures[name] = [round(rounded(end, ESTIMATE_FIGURES)) for end in value]
        elif value is not None:
            is_small = name == "drivers" or name.endswith("percent")
            figures[name] = round(value, 2) + 0.0 if is_small else round(value)
    return figures


class ChangeEffects:
    """A list of changes, with what the accepted ones do in a year, and what each does.

    Make one with `evaluate_changes`.
    """

    def __init__(self, changes: ChangeList, counter: YearCounter) -> None:
        self.changes = changes
        self.counter = counter
        self.reason_writer = ReasonWriter(changes.context)
        self._years: dict[bool, dict[frozenset[Change], Year]] = {False: {}, True: {}}
        """By whether they are exact, and then by the changes made."""

    @property
    def city(self) -> City:
        """The city, with any growth that the accepted changes have."""
        return self.changes.context.city

    @property
    def network(self) -> Network:
        """Today's network with the accepted changes, to score, to export or to start from."""
        return self.changes.network

    def _count(self, choices: Iterable[Iterable[Change]], *, is_whole: bool = False) -> list[Year]:
        """Count the year of each of some choices of changes, side by side.

        In a large city, only the year of a whole list is blocked, unless the list has one change.
        """
        listed = self.changes
        is_exact = is_whole or len(listed.changes) == 1 or not self.counter.is_large
        known = self._years[is_exact]
        keys = [frozenset(choice) for choice in choices]
        new = [key for key in dict.fromkeys(keys) if key not in known]
        in_order = [[change for change in listed.changes if change in key] for key in new]
        networks = [listed.context.with_services(listed.network_of(own).lines) for own in in_order]
        edits = ([edit for change in own for edit in change.edits] for own in in_order)
        added_trips = [sum(map(listed.added_trips_of, own)) for own in edits]
        self.counter.prepare([line for lines in networks for line in lines])
        with ThreadPoolExecutor(usable_cores()) as pool:
            years = pool.map(partial(self.counter.year, is_exact=is_exact), networks, added_trips)
            known |= zip(new, years, strict=True)
        return [known[key] for key in keys]

    @cached_property
    def year(self) -> YearTable:
        """The year with the accepted changes, beside today's."""
        today, plan = self._count([(), self.changes.accepted], is_whole=True)
        return YearTable(self.city, self.counter.model, today, plan)

    def effects_alone(self, changes: Sequence[Change]) -> list[Effect]:
        """Give what each of some changes would do if no other were made."""
        today, *years = self._count([(), *([change] for change in changes)])
        return [self.counter.effect(today, year) for year in years]

    def effects_in_plan(self, changes: Sequence[Change]) -> list[Effect]:
        """Give what each of some changes does once the other accepted changes are made."""
        accepted = set(self.changes.accepted)
        years = self._count(own for one in changes for own in (accepted - {one}, accepted | {one}))
        return list(map(self.counter.effect, years[0::2], years[1::2]))

    def title_of(self, change: Change) -> str:
        return self.reason_writer.title(change, self.changes.lines_of([change]))

    def _saving_shift(self, change: Change) -> SavingShift | None:
        """Look for a shift that would save a bus, if a planner has changed one line."""
        names = list(self.changes.lines_of([change]))
        if change.planned or len(names) != 1 or self.counter.is_large:
            return None
        chosen = [one for one in self.changes.changes if one.is_accepted or one is change]
        lines = self.changes.context.with_services(self.changes.network_of(chosen).lines)
        return saving_shift(self.counter.operation(lines), names[0])

    def described(self, changes: Sequence[Change]) -> list[ListedChange]:
        """Work out the words and the figures of some of the list's changes."""
        in_plan = self.effects_in_plan(changes)
        pairs = zip(changes, in_plan, strict=True)
        hours_added = sum(max(own.platform_hours, 0) for one, own in pairs if one.is_accepted)
        is_whole_list = len(changes) == len(self.changes.changes)
        described = []
        for change, alone, effect in zip(
            changes, self.effects_alone(changes), in_plan, strict=True
        ):
            lines = self.changes.lines_of([change])
            reason = self.reason_writer.reason(
                change, lines, effect, hours_added * (is_whole_list and change.is_accepted)
            )
            if effect.peak_buses > 0 and (shift := self._saving_shift(change)):
                reason = f"{reason} {of_saving_shift(shift)}"
            described.append(
                ListedChange(
                    change=change,
                    lines=lines,
                    title=self.title_of(change),
                    reason=reason,
                    alone=alone,
                    in_plan=effect,
                )
            )
        return described

    @cached_property
    def listed(self) -> list[ListedChange]:
        return self.described(self.changes.changes)

    @cached_property
    def running_totals(self) -> list[Effect]:
        """By accepted change: the effect of it and of all the accepted changes before it."""
        accepted = self.changes.accepted
        today, *years = self._count(accepted[:count] for count in range(len(accepted) + 1))
        return [self.counter.effect(today, year) for year in years]

    def to_dict(self) -> dict[str, Any]:
        """Give the figures that `evaluate --json` prints for a list of changes.

        Returns:
            `year` has today's figures, the network's and the difference. `changes` has each
                change's title and reason, and its effects `alone` and `in_plan`.
        """
        return {"year": self.year.to_dict(), "changes": [one.to_dict() for one in self.listed]}

    def summary(self) -> str:
        """Say what each change does, and what the accepted ones do together.

        Returns:
            What `evaluate` prints, as plain text.
        """
        paragraphs = []
        for number, one in enumerate(self.listed, start=1):
            state = "" if one.change.is_accepted else "Rejected. "
            title = "" if one.reason.startswith(one.title) else f"{one.title}. "
            parts = [f"{number}. {state}{title}{one.reason}"]
            if len(self.listed) > 1 or state:
                parts.append(f"   Alone, in a year: {effect_text(one.alone)}.")
            paragraphs.append("\n".join(wrapped(part, indent="   ") for part in parts))
        return "\n\n".join([*paragraphs, self.year.text("changed")])

    def __repr__(self) -> str:
        return (
            f"<ChangeEffects: {len(self.changes.accepted)} of {len(self.changes.changes)} accepted>"
        )
