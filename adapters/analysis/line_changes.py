"""How each line differs from today's line of the same name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats

from .lines import ScheduledLine
from .scheduled_network import in_natural_order
from .stop_changes import StopChanges

Kind = Literal["new", "dropped", "rerouted", "new stops", "new headways", "new times", "unchanged"]
# A path is probed at steps of this length, and has moved where it is this far from the other.
PROBE_METRES = 25.0
SAME_STREET_METRES = 60.0
# Less of a line's length than this is a difference in how two feeds draw it.
LEAST_REROUTED_PERCENT = 2.0


class StopCounts(NamedTuple):
    """What becomes of a line's stops."""

    today: int
    kept: int
    added: int
    unserved: int
    """Those of today's that no line serves any more."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LineChange:
    """One line, today and in another network.

    Its per cents are of today's, and NaN if it is new.
    """

    name: str
    kind: Kind
    today: ScheduledLine | None
    plan: ScheduledLine | None
    hours_change_percent: float
    """Of its running hours. In a week, on the type of day on which they change most."""
    length_change_percent: float
    """The length of street that it leaves or, if that is more, the length that it joins."""
    stops: StopCounts
    is_major: bool

    @property
    def line(self) -> ScheduledLine:
        """The plan's line, or today's if it is dropped."""
        either = self.plan or self.today
        assert either is not None
        return either


def line_changes(stop_changes: StopChanges, major_percent: float) -> list[LineChange]:
    """Compare every line of either network, in the order of their names."""
    today, plan = stop_changes.today, stop_changes.plan
    changes = []
    for name in sorted(today.lines | plan.lines, key=in_natural_order):
        old = today.lines.get(name)
        new = plan.lines.get(name)
        stops = _stop_counts(old, new, stop_changes.kept)
        kind: Kind = "dropped" if old else "new"
        hours_percent = -100.0 if old else np.nan
        length_percent = 100.0 if old else np.nan
        if old and new:
            hours_percent = _hours_change_percent(old, new)
            length_percent = _length_change_percent(old, new)
            if length_percent >= LEAST_REROUTED_PERCENT:
                kind = "rerouted"
            elif stops.kept < stops.today or stops.added:
                kind = "new stops"
            else:
                kind = _change_in_trips(old, new)
        changes.append(
            LineChange(
                name=name,
                kind=kind,
                today=old,
                plan=new,
                hours_change_percent=hours_percent,
                length_change_percent=length_percent,
                stops=stops,
                is_major=old is None or max(abs(hours_percent), length_percent) >= major_percent,
            )
        )
    return changes


def _change_in_trips(old: ScheduledLine, new: ScheduledLine) -> Kind:
    """Say how a line that keeps its streets and stops has changed."""
    before, after = (
        sorted(zip(line.trips.start, line.trips.seconds.round(), strict=True))
        for line in (old, new)
    )
    if before == after:
        return "unchanged"
    runs_same_trips = sorted(seconds for _, seconds in before) == sorted(
        seconds for _, seconds in after
    )
    return "new times" if runs_same_trips else "new headways"


def _hours_change_percent(old: ScheduledLine, new: ScheduledLine) -> float:
    before, after = (line.trips.groupby("day").seconds.sum().clip(lower=1) for line in (old, new))
    # A type of day on which the line is new counts as a doubling.
    percents = (100 * after.sub(before, fill_value=0) / before).fillna(100.0)
    return float(percents[percents.abs().idxmax()])


def _probes(line: ScheduledLine) -> tuple[Floats, Floats]:
    """Give points along a line, and the metres that each stands for. A hop counts once."""
    seen = set()
    points = []
    lengths = []
    for pattern in line.patterns:
        is_first = []
        for hop in pattern.hops:
            is_first.append(hop not in seen)
            seen.add(hop)
        count = max(ceil(pattern.path.length / PROBE_METRES), 1)
        step_metres = pattern.path.length / count
        along = (np.arange(count) + 0.5) * step_metres
        hops = np.clip(np.searchsorted(pattern.metres, along) - 1, 0, len(is_first) - 1)
        points.append(pattern.path.at(along))
        lengths.append(step_metres * np.array(is_first)[hops])
    return np.vstack(points), np.concatenate(lengths)


def _length_change_percent(old: ScheduledLine, new: ScheduledLine) -> float:
    if set(old.patterns) == set(new.patterns):
        return 0.0
    old_points, old_metres = _probes(old)
    new_points, new_metres = _probes(new)
    left = old_metres[cKDTree(new_points).query(old_points)[0] > SAME_STREET_METRES].sum()
    joined = new_metres[cKDTree(old_points).query(new_points)[0] > SAME_STREET_METRES].sum()
    return float(100 * max(left, joined) / max(old_metres.sum(), 1.0))


def _stop_counts(
    old: ScheduledLine | None, new: ScheduledLine | None, still_served: Mapping[str, str]
) -> StopCounts:
    before, after = (line.stop_ids if line else set() for line in (old, new))
    kept = sum(still_served.get(stop_id) in after for stop_id in before)
    return StopCounts(
        today=len(before),
        kept=kept,
        added=len(after) - kept,
        unserved=len(before.difference(still_served)),
    )
