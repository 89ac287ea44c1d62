"""Conditional tags, such as `no @ (Mo-Fr 07:00-19:00)`, in the hours that are planned."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta

import numpy as np
import opening_hours

from gtfs_utndp.arrays import Flags
from gtfs_utndp.errors import some

from ...common.build_log import BuildLog
from ...common.clock import Window
from .bus_size import STANDARD_BUS, read_amount
from .tags import BUS_KEYS, CONDITIONAL, Tags, bus_directions, road_class

STEP_SECONDS = 300
# A condition's own semicolons stand within brackets.
_RULE = re.compile(r"\s*([^@;]+?)\s*@\s*(?:\((.*?)\)\s*(?=;|$)|([^;]*))")
_COMPARISON = re.compile(r"([a-z]+?)(?:rating)?\s*([<>]=?)\s*(.+)")
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class SpanOfService:
    """The moments at which buses are to run, and what a map's tags come to at those moments.

    A line has one route all day and all week, so a street must be open at every one of them.
    """

    def __init__(self, windows: Iterable[tuple[date, Window]]) -> None:
        self._moments = [
            datetime.combine(day, time()) + timedelta(seconds=seconds)
            for day, (start, end) in windows
            for seconds in range(start, end, STEP_SECONDS)
        ]
        self._known: dict[str, Flags] = {}
        self._unread: set[str] = set()

    def states(self, tags: Tags) -> list[dict[str, str]]:
        """List each different set of plain tags that is in force at some moment."""
        plain = {key: value for key, value in tags.items() if not key.endswith(CONDITIONAL)}
        if len(plain) == len(tags):
            return [plain]
        rules = [
            (key.removesuffix(CONDITIONAL), value, bracketed or bare)
            for key in tags
            if key not in plain
            for value, bracketed, bare in _RULE.findall(tags[key])
        ]
        if not rules:
            return [plain]
        holding = np.column_stack([self._holds(condition) for _, _, condition in rules])
        states = []
        for flags in np.unique(holding, axis=0):
            # Of the rules that hold for one key, the last counts.
            in_force = (rule for rule, holds in zip(rules, flags, strict=True) if holds)
            states.append(plain | {key: value for key, value, _ in in_force})
        return states

    def strictest(self, tags: Tags) -> dict[str, str]:
        """Give plain tags for a way, which let a bus do only what it may do at every moment."""
        states = self.states(tags)
        if len(states) == 1:
            return states[0]
        open_ways = np.array([bus_directions(one) if road_class(one) else (0, 0) for one in states])
        always = open_ways.all(axis=0)
        fitting = (one for one, own in zip(states, open_ways, strict=True) if (own == always).all())
        # With none, the way runs one way at some times and the other way at others.
        return next(fitting, states[0] | {"oneway": "reversible"})

    def _holds(self, condition: str) -> Flags:
        """Flag the moments at which a condition holds for a bus."""
        if condition not in self._known:
            parts = re.split(r"\s+AND\s+", condition, flags=re.IGNORECASE)
            holds = np.ones(len(self._moments), bool)
            for part in parts:
                holds &= self._part_holds(part.strip("() "))
            self._known[condition] = holds
        return self._known[condition]

    def _part_holds(self, part: str) -> Flags | bool:
        comparison = _COMPARISON.fullmatch(part)
        if comparison and comparison[1] in STANDARD_BUS and (amount := read_amount(comparison[3])):
            return bool(_OPERATORS[comparison[2]](STANDARD_BUS[comparison[1]], amount))
        if opening_hours.validate(part):
            hours = opening_hours.OpeningHours(part)
            return np.array([hours.is_open(moment) for moment in self._moments])
        if part not in BUS_KEYS:
            self._unread.add(part)
        return part in BUS_KEYS

    def note_unread(self, name: str, log: BuildLog) -> None:
        """Name the map's conditions that are neither hours nor sizes, such as wet or delivery."""
        if self._unread:
            log.note(
                "left out",
                f"{name}: rules under these conditions are taken not to apply to a bus: "
                f"{some(sorted(self._unread))}.",
            )
