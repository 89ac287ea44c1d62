"""A network's year in a board's units: hours, money, buses, drivers, riders and fares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.evaluation.day import as_whole_day
from gtfs_utndp.evaluation.evaluator import Evaluator
from gtfs_utndp.evaluation.scoring import evaluator_for
from gtfs_utndp.problem.day import Trips
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.network import Line
from gtfs_utndp.search.timetable.rider_response import Affected, RiderSample, Routed
from gtfs_utndp.search.timetable.trip_ends import TripEnds
from gtfs_utndp.timetabling.fleet_size import fewest_buses
from gtfs_utndp.timetabling.operation import Operation, Resources
from gtfs_utndp.timetabling.trips import TripMaker

from ...city.city import City
from ...common.text import readable
from ...scenarios.changes.context import EditContext
from ...scenarios.changes.names import without_side
from ..check import can_check

# Blocking 2,000 trips takes a third of a second, and 50,000 take 20 seconds.
MOST_TRIPS_TO_BLOCK_OFTEN = 6000
Range = tuple[float, float]
"""The least and the most."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Year:
    """What a network takes and carries in a year. A figure that cannot be known is None."""

    platform_hours: float
    cost: float | None
    peak_buses: int
    drivers: float
    riders: Floats | None = None
    """Trips from door to door, at each of the sensitivities to generalised time."""
    fare: float = 0.0
    routed: Routed | None = None

    def to_dict(self) -> dict[str, Any]:
        names = ("platform_hours", "cost", "peak_buses", "drivers")
        return {name: getattr(self, name) for name in names} | _riders_and_fares(
            self.riders, self.fare
        )


def _riders_and_fares(riders: Floats | None, fare: float) -> dict[str, Any]:
    ends = None if riders is None else (float(riders.min()), float(riders.max()))
    revenue = (fare * ends[0], fare * ends[1]) if ends and fare else None
    return {"riders": ends, "fare_revenue": revenue}


class Riders(NamedTuple):
    """The riders who gain noticeably from a change, or those who lose."""

    trips: float
    """In the city's day, its mean day of the year, or its window."""
    mean_minutes: float
    near: str
    """Where most of them start."""


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One network's year less another's."""

    platform_hours: float
    cost: float | None
    peak_buses: int
    drivers: float
    riders: Range | None
    fare_revenue: Range | None
    time_saved_percent: float | None = None
    """Of the generalised time of today's riders."""
    access_percent: float | None = None
    """Of what the mean resident has within reach today."""
    hours_saved: float = 0.0
    """By today's riders, for the same time as `Riders.trips`."""
    gaining: Riders | None = None
    losing: Riders | None = None

    def to_dict(self) -> dict[str, Any]:
        details = ("hours_saved", "gaining", "losing")
        return {name: value for name, value in vars(self).items() if name not in details}


class YearCounter:
    """Counts the year of any lines of one city. It keeps their trips, and its sample of riders.

    Costs are for the whole service day, blocked at least cost. Riders are for the planned hours.
    """

    def __init__(self, context: EditContext, evaluator: Evaluator) -> None:
        self.context = context
        self.city = context.city
        self.evaluator = evaluator
        self.model = evaluator.model
        self._trips: dict[int, tuple[Line, Trips]] = {}
        self._sample: RiderSample | None = None

    def prepare(self, lines: Sequence[Line]) -> None:
        """Get ready for some lines, which must be done before threads count years with them."""
        if can_check(self.city) and not (self._sample and self._sample.can_route(lines)):
            self._sample = RiderSample(as_whole_day(self.evaluator), lines)

    @cached_property
    def riding_share(self) -> float:
        """The share of the city's trips that go by bus today, and not on foot or not at all."""
        evaluator = self.evaluator
        if before := self.city.before_growth:
            evaluator = evaluator_for(before.instance, model=self.model)
        today = evaluator.today
        assert today is not None
        return (100 - today.dun - today.on_foot) / 100

    @cached_property
    def _riders_today(self) -> float:
        """In the city's own total, and before any growth."""
        city = self.city.before_growth or self.city
        return self.riding_share * float(city.trips_between_places(city).sum())

    def trips_of(self, line: Line) -> Trips:
        if id(line) not in self._trips:
            self._trips[id(line)] = (
                line,
                TripMaker(self.context.periods, line).all_day(line.services),
            )
        return self._trips[id(line)][1]

    def operation(self, lines: Sequence[Line]) -> Operation:
        trips = list(map(self.trips_of, lines))
        return Operation(self.context.periods.day, self.model, lines, trips)

    def year(
        self, lines: Sequence[Line], added_trips: float = 0.0, *, is_exact: bool = True
    ) -> Year:
        """Count the year of a network's lines, which have their services.

        `added_trips` are those that growth brings, in the city's own total. Unless it `is_exact`,
        the trips are not blocked, and the year is good only for comparing with another like it.
        """
        self.prepare(lines)
        operation = self.operation(lines)
        costs = operation_year(operation, self.city) if is_exact else self._estimated(operation)
        if self._sample is None:
            return costs
        routed = self._sample.routed(lines)
        riders = (
            self._riders_today + self.riding_share * added_trips
        ) * self.city.about.times_a_year
        ratios = self._sample.rider_ratios(routed)
        return replace(costs, riders=riders * ratios, fare=self.model.fare, routed=routed)

    @cached_property
    def is_large(self) -> bool:
        """Whether blocking the city's trips takes too long to do for each of many changes."""
        day = self.context.periods.day
        return bool(np.count_nonzero(day.today.is_bus) > MOST_TRIPS_TO_BLOCK_OFTEN)

    @cached_property
    def _trip_ends(self) -> TripEnds:
        return TripEnds(self.context.periods.day, self.city.stop_points(self.city.stops.stop_id))

    def _estimated(self, operation: Operation) -> Year:
        """Count what a timetable takes by the search's estimate, as if all buses were alike."""
        ends = self._trip_ends.table(operation.trips, operation.block_trips.rest, 0, 0, 1.0)
        hours = operation.running_hours + self._trip_ends.hours_between_trips(ends)
        buses = fewest_buses(operation.block_trips)
        days = float(operation.day.days_a_year.sum())
        used = Resources(
            operation.vehicle_hours, operation.running_hours, operation.km, buses, "", days, hours
        )
        return _year_of(self.city, self.model, hours, used.cost(self.model), buses)

    def effect(self, before: Year, after: Year) -> Effect:
        """Take one year from another, and find who gains and who loses."""
        effect = difference(before, after)
        sample = self._sample
        if not (sample and before.routed and after.routed):
            return effect
        minutes_saved = sample.mean_minutes(before.routed) - sample.mean_minutes(after.routed)
        added_access = after.routed.access - before.routed.access
        return replace(
            effect,
            time_saved_percent=100 * minutes_saved / (sample.mean_minutes(sample.today) or 1.0),
            access_percent=100 * added_access / (sample.today.access or 1.0),
            hours_saved=minutes_saved * self._riders_a_day / 60,
            gaining=self._riders(sample.gaining(before.routed, after.routed)),
            losing=self._riders(sample.gaining(after.routed, before.routed)),
        )

    @property
    def _riders_a_day(self) -> float:
        days = self.city.about.days_in_totals
        return self._riders_today / days

    def _riders(self, affected: Affected) -> Riders | None:
        if not affected.share:
            return None
        nodes = cKDTree(self.city.centres).query(affected.origins_m)[1]
        name = pd.Series(affected.origin_shares).groupby(self.city.nodes.name[nodes]).sum().idxmax()
        trips = affected.share * self._riders_a_day
        return Riders(trips, affected.mean_minutes, readable(without_side(str(name))))


def operation_year(operation: Operation, city: City) -> Year:
    """Count what a timetable takes in a year, in blocks of least cost."""
    hours = float(operation.platform_hours_of_trip.sum())
    return _year_of(city, operation.model, hours, operation.cost, operation.buses.total())


def _year_of(city: City, model: Model, platform_hours: float, cost: float, buses: int) -> Year:
    """Turn a city's own totals into a year's.

    drivers = platform hours a year ÷ the platform hours that one driver works in a year.
    """
    times = city.about.times_a_year
    return Year(
        platform_hours=times * platform_hours,
        cost=times * cost if model.has_money else None,
        peak_buses=buses,
        drivers=times * platform_hours / model.driver_hours,
    )


def difference(before: Year, after: Year) -> Effect:
    """Take one year's figures from another's."""
    riders = None if after.riders is None or before.riders is None else after.riders - before.riders
    return Effect(
        platform_hours=after.platform_hours - before.platform_hours,
        cost=None if after.cost is None or before.cost is None else after.cost - before.cost,
        peak_buses=after.peak_buses - before.peak_buses,
        drivers=after.drivers - before.drivers,
        **_riders_and_fares(riders, after.fare),
    )
