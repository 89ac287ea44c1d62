"""Scoring a whole day: each period by itself, and the timetable that runs them all."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..problem.day import Trips
from ..problem.instance import Instance
from ..problem.limits import CHANGE_COST_SHARE, KEPT_PULSE_PERCENT, Budget, Limits, fill_limits
from ..problem.model import demand_under
from ..problem.network import Line, Network
from ..problem.rules import ALLOWANCES, Rules
from ..timetabling.operation import Operation
from ..timetabling.periods import Periods
from ..timetabling.pulses import Pulses
from ..timetabling.reference_stops import reference_stops_of
from ..timetabling.services import through_the_day
from ..timetabling.trips import TripMaker
from .day_budget import budget_for, share_of_today
from .evaluator import Evaluator
from .measures import Evaluation, TimetableFigures
from .protections import furthest_stop_metres
from .trip_loads import TodaysLoads, largest_shares, peak_riders
from .violations import broken_rules

# A line that is straightened reaches its stops a little sooner.
LAST_BUS_GRACE_SECONDS = 600
# A day's measure is the mean of its periods', weighted either by their hours or by their trips.
_BY_HOURS = (
    *("passenger_cost", "in_vehicle", "waiting", "walking", "transfer_penalty"),
    *("overload", "crowding", "objective_value"),
)
_BY_TRIPS = ("mean_cost", "d0", "d1", "d2", "dun", "on_foot")
DAY_RULES_UNSET: dict[str, Any] = dict.fromkeys((*ALLOWANCES, "earlier_last_trips_minutes")) | {
    "free_pulses": False
}


class DayEvaluator(Evaluator):
    """Scores a whole day.

    Its measures are those of the mean hour, and a protection's is that of its worst period.
    """

    def _score_today(self) -> None:
        instance = self.instance
        rules = self.rules
        model = self.model
        assert instance.today is not None
        if model.name == "shortest":
            raise InputError("A whole day needs a model with frequencies, which `shortest` is not.")
        if isinstance(rules.keep_coverage_percent, tuple):
            raise InputError("A whole day takes one --keep-coverage, not a range.")
        if rules.budget is not None and not model.has_money:
            raise InputError("--budget needs --cost-per-hour, --cost-per-km or --cost-per-bus.")
        self.periods = Periods(instance)
        protections = {
            name: getattr(rules, name)
            for name in ("keep_riders_percent", "keep_coverage_percent", "max_losers_percent")
        }
        self.by_period = [
            Evaluator(one, Rules(**protections), model) for one in self.periods.instances
        ]
        self.earlier_seconds = round(60 * (rules.earlier_last_trips_minutes or 0))
        self.last_visits_today = self.latest_buses(
            self.last_visits_of(maker, maker.all_day(maker.line.services))
            for maker in (TripMaker(self.periods, line) for line in instance.lines_today)
        )
        self.today_by_day = [
            self._as_run(instance.today, own) for own in self.periods.day.periods_by_day
        ]
        today = self.measure(instance.today)
        shape_rules = replace(
            rules,
            **DAY_RULES_UNSET,
            keep=(),
            freeze=(),
            max_changes=None,
            max_lines_changed=None,
            change="routes",
            fleet=None,
        )
        shape = fill_limits(self.periods.for_routes(), shape_rules, model)

        self.limits = replace(
            self.limits,
            **{name: getattr(shape, name) for name in ("nodes", "run_minutes", "max_detour")},
            periods=tuple(one.limits for one in self.by_period),
            max_unserved_trips=inf,
            max_overload_minutes=inf,
            change_minutes=CHANGE_COST_SHARE
            * today.passenger_cost
            / max(len(instance.changeable_today), 1),
        )
        self._set_budget(today)

    def _set_budget(self, today: Evaluation) -> None:
        """Set the fleet and the budget, and the protection of the pulses that goes with them."""
        assert today.operation is not None
        fleet, budget = budget_for(self.rules, today.operation, today.fleet)
        fleets = None if fleet is None else (fleet, fleet)
        self.limits = replace(self.limits, fleet=fleets, budget=budget)
        if today.pulses and self.model.counts_platform_hours and not self.rules.free_pulses:
            kept_percent = KEPT_PULSE_PERCENT * min(share_of_today(budget, today.operation), 1)
            self.limits = replace(
                self.limits,
                protections={**self.limits.protections, "pulses": kept_percent},
                may_give_way=self.limits.may_give_way | {"pulses"},
            )
        self.today = replace(today, violations=broken_rules(today, self.limits))

    def at_budget(self, rules: Rules) -> DayEvaluator:
        """Copy the evaluator, for rules that differ only in their hours, money or fleet."""
        assert self.today is not None
        other = copy(self)
        other.rules = rules
        other._set_budget(self.today)
        return other

    def with_trips_of(self, other: Instance) -> DayEvaluator:
        """Copy the evaluator, to score the network that another instance has as its today.

        That one must have the same nodes and periods. Its lines then run their own trips.
        """
        evaluator = copy(self)
        evaluator.periods = Periods(other)
        evaluator.periods.pulses = Pulses(evaluator.periods.day, self.periods.pulses.all)
        return evaluator

    def evaluate(self, network: Network, limits: Limits | None = None) -> Evaluation:
        """Score a network, whose trips are those of the periods' own instance."""
        scored = self.measure(self.periods.instance.bind(network))
        return replace(scored, violations=broken_rules(scored, limits or self.limits))

    def last_visits_of(self, maker: TripMaker, trips: Trips) -> tuple[Ints, Floats]:
        """List the numbers of the city's stops at which a line can be boarded, and how late."""
        numbers = self.instance.catchments.stop_numbers if self.instance.catchments else {}
        stop_ids, times = maker.last_visits(trips)
        stops = np.array([numbers.get(stop_id, -1) for stop_id in stop_ids], int)
        return stops[stops >= 0], times[stops >= 0]

    def latest_buses(self, by_line: Iterable[tuple[Ints, Floats]]) -> Floats:
        """Find when the last bus leaves, by type of day and stop, from each line's last visits."""
        day = self.periods.day
        stop_count = len(self.instance.catchments.stop_numbers) if self.instance.catchments else 0
        latest = np.full((len(day.day_types), stop_count), -inf)
        stops, times = map(np.concatenate, zip((np.zeros(0, int),) * 2, *by_line, strict=True))
        np.maximum.at(latest, (day.day_of(times.astype(int)), stops), times)
        return latest

    def last_buses_kept_percent(self, last_visits: Floats) -> float:
        """Give the per cent of boardings that keep as late a last bus within 400 m.

        In a week, it is that of the worst type of day.
        """
        if not (self.instance.catchments and self.limits.protections):
            return 100.0
        day = self.periods.day
        near = self.instance.catchments.stops_near
        latest = np.maximum.reduceat(last_visits[:, near.indices], near.indptr[:-1], axis=1)
        kept = latest >= self.last_visits_today - self.earlier_seconds - LAST_BUS_GRACE_SECONDS
        shares = np.array(
            [
                one.baseline.boardings @ kept[day_number] if one.baseline else 1.0
                for one, day_number in zip(self.by_period, day.day_of_period, strict=True)
            ]
        )
        trips = self.trips_by_period
        return 100 * min(
            float(np.average(shares[own], weights=trips[own])) for own in day.periods_by_day
        )

    @cached_property
    def trips_by_period(self) -> Floats:
        """The trips that each period adds to the totals."""
        rates = [demand_under(one, self.model).sum() + 1e-12 for one in self.periods.instances]
        return np.asarray(rates * self.periods.day.counted_hours)

    def _whole(self, line: Line) -> Line:
        """Give a line a service in every period that it runs in, with departure times."""
        if line.buses_per_hour is None:
            raise InputError(
                f"Line {line.name} needs a frequency, since the max-load rule is not for a whole "
                "day."
            )
        line = through_the_day(self.periods, line, self.model)
        return self.periods.with_services(line, line.services)

    def trips_of(self, line: Line) -> Trips:
        line = self._whole(line)
        return TripMaker(self.periods, line).all_day(line.services)

    def measure(self, network: Network) -> Evaluation:
        periods = self.periods
        hours = self.periods.day.counted_hours
        network = replace(network, lines=tuple(map(self._whole, network.lines)))
        makers = [TripMaker(periods, line) for line in network.lines]
        line_trips = [maker.all_day(maker.line.services) for maker in makers]
        parts = tuple(
            one.measure(periods.network_during(network, at))
            for at, one in enumerate(self.by_period)
        )

        def mean(name: str, weights: Floats) -> float:
            return float(np.average([getattr(part, name) for part in parts], weights=weights))

        protected = {
            name: (max if name == "max-losers" else min)(part.protections[name] for part in parts)
            for name in self.limits.protections
            if name in parts[0].protections
        }
        if "max-stop-distance" in self.limits.protections and self.instance.catchments:
            days = zip(self.today_by_day, periods.day.periods_by_day, strict=True)
            protected["max-stop-distance"] = max(
                furthest_stop_metres(self.instance.catchments, today, self._as_run(network, own))
                for today, own in days
            )
        if "keep-riders" in protected:
            latest = self.latest_buses(map(self.last_visits_of, makers, line_trips))
            last_buses = self.last_buses_kept_percent(latest)
            protected["keep-riders"] = min(protected["keep-riders"], last_buses)
        kept_percent = periods.pulses.kept_by(
            maker.pulse_visits(trips, index)
            for index, (maker, trips) in enumerate(zip(makers, line_trips, strict=True))
            if maker.line.mode == "bus"
        )
        pulses = dict(zip(periods.pulses.all, kept_percent.tolist(), strict=True))
        if pulses:
            protected["pulses"] = min(pulses.values())
        means: dict[str, Any] = {name: mean(name, hours) for name in _BY_HOURS}
        means |= {name: mean(name, self.trips_by_period) for name in _BY_TRIPS}
        return replace(
            parts[0],
            **means,
            riders=None if parts[0].riders is None else mean("riders", hours),
            network=network,
            loads=self._by_pattern(network, parts, "loads", drop=1),
            boardings=self._by_pattern(network, parts, "boardings", drop=0),
            instance=self.instance,
            protections=protected,
            periods=parts,
            pulses=pulses,
            timetables=self._timetable_checks(makers, line_trips, parts),
            operation=Operation(periods.day, self.model, network.lines, line_trips),
        )

    @cached_property
    def todays_loads(self) -> TodaysLoads:
        return TodaysLoads(self.periods, [one.today for one in self.by_period if one.today])

    def _timetable_checks(
        self, makers: list[TripMaker], line_trips: list[Trips], parts: tuple[Evaluation, ...]
    ) -> dict[str, TimetableFigures]:
        """Measure the real gaps and the loads of each bus line's trips."""
        modelled = peak_riders(self.periods.day, parts)
        longest_seconds = 60 * (self.limits.longest_gap_minutes or inf)
        checks = {}
        for maker, trips in zip(makers, line_trips, strict=True):
            line = maker.line
            if line.mode != "bus":
                continue
            reference = reference_stops_of(maker)
            times = reference.times(trips)
            shares = largest_shares(len(parts), trips, times)
            with_todays_riders = self.todays_loads.fullest(line.name, shares)
            checks[line.name] = TimetableFigures(
                fullest=np.maximum(with_todays_riders, (modelled[line.name] * shares).max(axis=1)),
                overload=self.todays_loads.overload(line.name, line.bus_type, shares),
                long_gaps=reference.long_gaps(
                    reference.by_direction(trips, times), longest_seconds
                ),
            )
        return checks

    def _as_run(self, network: Network, numbers: range) -> Network:
        """Leave out the patterns that run in none of some periods."""
        lines = []
        for line in network.lines:
            running = [number for number in numbers if line.services[number]]
            places = {
                index for number in running for index in self.periods.patterns_of(line, number)
            }
            lines.append(
                replace(line, patterns=tuple(line.patterns[index] for index in sorted(places)))
            )
        return replace(network, lines=tuple(lines))

    def _by_pattern(
        self, network: Network, parts: tuple[Evaluation, ...], name: str, *, drop: int
    ) -> list[list[Floats]]:
        """Average the periods' loads or boardings over the day, by line and pattern."""
        sums: list[list[Floats]] = [
            [np.zeros(max(len(one.nodes) - drop, 0)) for one in line.patterns]
            for line in network.lines
        ]
        hours = self.periods.day.counted_hours
        for number, (part, share) in enumerate(zip(parts, hours / hours.sum(), strict=True)):
            running = [
                (line, own)
                for line, own in zip(network.lines, sums, strict=True)
                if line.services[number]
            ]
            for (line, own), values in zip(running, getattr(part, name), strict=True):
                for index, one in zip(self.periods.patterns_of(line, number), values, strict=True):
                    own[index] += share * one
        return sums


class WindowAsDay(DayEvaluator):
    """A window's evaluator, as the timetable search takes it.

    It is a day of one period, whose fleet is counted in vehicle-hours an hour.
    """

    def __init__(self, window: Evaluator) -> None:
        instance = window.instance.as_day
        assert instance is not None and instance.today is not None
        assert window.today is not None
        self.instance = instance
        self.rules = window.rules
        self.model = window.model
        self.periods = Periods(instance)
        self.by_period = [window]
        self.today = replace(window.today, network=instance.today)
        buses = float(window.limits.fleet[1]) if window.limits.fleet else inf
        if buses == window.today.fleet:
            buses += window.instance.spare_hours(window.model)
        self.limits = replace(
            window.limits, budget=Budget(window_buses=buses), periods=(window.limits,)
        )


def as_whole_day(evaluator: Evaluator) -> DayEvaluator:
    """Give a day's evaluator as it is, and a window's as that of a day of one period."""
    return evaluator if isinstance(evaluator, DayEvaluator) else WindowAsDay(evaluator)
