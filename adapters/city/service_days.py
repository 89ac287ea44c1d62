"""The types of day in a week, and their places on its one clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gtfs_utndp.problem.day import SERVICE_DAY_SECONDS

from ..common.clock import Window
from .timetable import Timetable

_DAY_CODES = ("mo", "tu", "we", "th", "fr", "sa", "su")
# The kinds of id that one day's trips must not share with another's.
_OWN_IDS = ("trip_id", "block_id")


class ServiceDay(NamedTuple):
    """One type of day. Number 0 is that of the planned date."""

    number: int
    name: str
    date: str
    """A date on which it runs, and from which its timetable was read."""
    window: Window
    """What is planned of it, on its own clock."""
    weekdays: tuple[int, ...]
    """From 0 for Monday."""
    days_a_year: float

    @property
    def midnight(self) -> int:
        """Its start on the week's clock."""
        return self.number * SERVICE_DAY_SECONDS

    @property
    def code(self) -> str:
        """Two letters that mark its fields in a layer. The first day's have none."""
        return _DAY_CODES[self.weekdays[0]] if self.number else ""

    @property
    def id_prefix(self) -> str:
        """What marks its trips and blocks in the week's timetable."""
        return f"{self.code}:" if self.number else ""

    def on_week_clock(self, window: Window) -> Window:
        return window[0] + self.midnight, window[1] + self.midnight

    def joining_week(self, timetable: Timetable) -> Timetable:
        """Put its own timetable on the week's clock, with ids that no other day has."""
        ids = {
            kind: {one: self.id_prefix + one for one in timetable.ids(kind)} for kind in _OWN_IDS
        }
        return _later(timetable.renamed(ids), self.midnight)

    def taken_from(self, week: Timetable) -> Timetable:
        """Take its trips out of a week's timetable, with their own times and ids."""
        is_own = week.departures.seconds // SERVICE_DAY_SECONDS == self.number
        own = week.only(week.departures[is_own])
        ids: dict[str, dict[str, str]] = {}
        for kind in _OWN_IDS:
            ids[kind] = {one: one.removeprefix(self.id_prefix) for one in own.ids(kind)}
        return _later(own.renamed(ids), -self.midnight)


def hours_in_all(days: Sequence[ServiceDay], window: Window) -> float:
    """Add up the planned hours of a year's days or, with no days, give those of one window."""
    windows = [(day.window, day.days_a_year) for day in days] or [(window, 1)]
    return sum(count * (end - start) for (start, end), count in windows) / 3600


def _later(timetable: Timetable, seconds: int) -> Timetable:
    departures = timetable.departures
    until = departures.until + np.where(departures.headway > 0, seconds, 0)
    moved = departures.with_(seconds=departures.seconds + seconds, until=until)
    return replace(timetable, departures=moved)
