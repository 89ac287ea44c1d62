"""What routing over a timetable needs from the map: stops, sample points and walks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Flags, Floats, Ints


class StopTimes(NamedTuple):
    """The stops that a trip visits, in order."""

    stops: Ints
    time_shares: Floats
    """The part of the trip's running time that is over at each."""
    boards: Flags
    alights: Flags


class StopWalks(NamedTuple):
    """Walks to stops, from other stops or from sample points."""

    start: Ints
    stop: Ints
    seconds: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplePoints:
    """Points that each stand for some of the people, opportunities and trips round them."""

    positions_m: Floats
    people: Floats
    opportunities: Floats
    group_shares: Floats
    """By protected group and point: the group's share of the point's people."""
    activity_by_hour: Floats
    """What reaching the opportunities is worth at each hour of the day, from 0 to 1."""
    trips: Floats
    """By period, origin zone and destination zone."""
    zone: Ints
    """The row and column of `trips` that each point belongs to."""
    zone_share: Floats
    """Its part of that zone's trip ends."""
    walk_seconds: Ints
    """Between each two points; very large where that is too far to walk."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyArea:
    """The city's own stops come first, numbered as its catchments number them."""

    stop_numbers: Mapping[str, int]
    stop_positions_m: Floats
    stop_nodes: Ints
    """-1 for a stop outside the zones."""
    stop_times: Sequence[StopTimes]
    """Each way in which today's trips run."""
    stop_times_of_trip: Ints
    """By today's trips: an index into `stop_times`."""
    other_trips: Ints
    """Those of today's trips, by any mode, whose routes are no line of the day."""
    run_seconds: Floats
    """By today's trips."""
    transfers: StopWalks
    access: StopWalks
    points: SamplePoints
