"""Scoring networks on one instance, under one model and one set of rules."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from types import NoneType

import numpy as np

from ..arrays import Floats
from ..assignment import interface
from ..assignment.door_to_door import labels as door_to_door
from ..assignment.door_to_door.labels import Today
from ..assignment.pattern_table import PatternTable, crowded_minutes, make_table
from ..errors import InputError
from ..problem.instance import Instance
from ..problem.limits import UPHEAVAL_SHARE, Limits, fill_limits
from ..problem.market import SENSITIVITIES, appeal, base_odds, riders
from ..problem.model import Model, choose_model, demand_under
from ..problem.network import Network
from ..problem.rules import Rules
from .frequencies import MAX_ROUNDS, apply_max_load_rule
from .measures import Evaluation
from .protections import Baseline, baseline_of, furthest_stop_metres
from .violations import broken_rules, shortfalls


class Evaluator:
    """The one way from a `Network` to the kernels. It times each network by its own instance, and checks it."""

    def __init__(self, instance: Instance, rules: Rules | None = None, model: Model | str | None = None) -> None:
        self._take(instance, rules, model)
        self._score_today()

    def _take(self, instance: Instance, rules: Rules | None, model: Model | str | None) -> None:
        for value, kinds in ((instance, (Instance,)), (rules, (Rules, NoneType)), (model, (Model, str, NoneType))):
            if not isinstance(value, kinds):
                raise InputError(f"A value of type {kinds[0].__name__} is needed, not {type(value).__name__}.")
        self.instance, self.rules, self.model = instance, rules or Rules(), choose_model(instance, model)
        self.limits = fill_limits(instance, self.rules, self.model)
        self.today: Evaluation | None = None
        self.baseline: Baseline | None = None
        self.costs_today: Today | None = None

    def _score_today(self) -> None:
        instance = self.instance
        if instance.today is None:
            self.limits = replace(self.limits, max_unserved_trips=inf if instance.is_city else 0.0)
            return
        today, from_doors = self._measure(instance.today), self.model.name == "door-to-door"
        if instance.catchments and self.limits.protections:
            self.baseline = baseline_of(instance.catchments, today)
        if from_doors:
            self.costs_today = self._costs_today(today)
        if self.baseline or self.costs_today:
            today = self._measure(instance.today)
        # A plan must overload its buses no more than today, and serve as many trips.
        # From door to door no trip falls off a step, and `max-losers` does that job.
        share_of_a_change = UPHEAVAL_SHARE * instance.keeps_timetables / max(len(instance.changeable_today), 1)
        self.limits = replace(
            self.limits,
            max_unserved_trips=inf if from_doors else today.dun / 100 * instance.total_trips,
            max_overload_minutes=today.overload,
            change_minutes=share_of_a_change * today.passenger_cost * (self.model.name != "shortest"),
        )
        self.today = replace(today, violations=broken_rules(today, self.limits))

    def lock(self, network: Network) -> None:
        """From now on, a network's locked lines must keep their streets."""
        lines, limits = [line for line in network.changeable if line.locked], self.limits
        if not lines:
            return
        own = {
            line.name: line.streets
            for line in self.instance.bind(replace(network, lines=tuple(lines))).lines
            if not line.on_todays_streets
        }
        most_lines = limits.lines[1] + len(own) * (self.rules.lines is None)
        self.limits = replace(
            limits, keep=limits.keep | {line.name for line in lines}, locked=own, lines=(limits.lines[0], most_lines)
        )
        if self.today:
            self.today = replace(self.today, violations=broken_rules(self.today, self.limits))

    def evaluate(self, network: Network, limits: Limits | None = None) -> Evaluation:
        scored = self._measure(self.instance.bind(network))
        return replace(scored, violations=broken_rules(scored, limits or self.limits))

    def evaluate_plan(self, network: Network) -> Evaluation:
        """For what a search found: a default protection that it misses has given way, and is no violation."""
        scored = self._measure(self.instance.bind(network))
        missed = shortfalls(scored, self.limits)
        scored = replace(scored, _conceded={name: missed[name] for name in missed if name in self.limits.may_give_way})
        return replace(scored, violations=broken_rules(scored, self.limits))

    def _costs_today(self, today: Evaluation) -> Today:
        places, costs = self.instance.places, score_trips(self.instance, today.network, self.model)[1]
        if places is None or places.market is None:
            return Today(costs)
        drawn = appeal(bus_costs_of(today), SENSITIVITIES[1], self.model.unserved_minutes)
        odds = base_odds(places.market, places.trips_per_hour, drawn)
        return Today(costs, odds, today.passenger_cost * float(riders(places.market, odds * drawn).sum()))

    def _protected(self, network: Network, losing_percent: float) -> dict[str, float]:
        if self.baseline is None:
            return {}
        boardings, *people = self.baseline.kept_percent(network)
        figures = {"keep-riders": boardings, "keep-coverage": min(*people, 1e6), "max-losers": losing_percent}
        if "max-stop-distance" in self.limits.protections and self.instance.today:
            figures["max-stop-distance"] = furthest_stop_metres(self.baseline.catchments, self.instance.today, network)
        return {name: figures[name] for name in self.limits.protections}

    def _measure(self, network: Network) -> Evaluation:
        instance, model = self.instance, self.model
        if any(line.buses_per_hour is None for line in network.lines):
            network = self._at_max_load(network)
        table = make_table(network.lines, model, shares_buses=network.interlined)
        today = self.costs_today
        work = interface.prepare(instance, model, table, today and Today(today.costs))
        cost, overload = interface.assign(work, table, True, model.bus_capacity)
        crowding = crowding_cost(table, model)
        cost += crowding
        riding, waiting, walking, penalties, *trips = map(float, table.totals)
        all_trips = float(demand_under(instance, model).sum()) or 1.0
        d0, d1, d2, dun, on_foot, losing = (100 * count / all_trips for count in trips)
        objective, expected = cost, None
        if today and today.odds is not None:
            table.stale.fill(True)
            # The costs above are those of today's riders. For the most riders, loads follow those who would come.
            responds = model.objective == "riders"
            score, beyond = interface.assign(
                interface.prepare(instance, model, table, today), table, responds, model.bus_capacity
            )
            expected = today.cost_times_riders / score
            objective, overload = (score + crowding_cost(table, model), beyond) if responds else (cost, overload)
        return Evaluation(
            riders=expected,
            _objective=objective,
            network=network,
            model=model,
            passenger_cost=cost,
            mean_cost=cost / all_trips,
            in_vehicle=riding,
            waiting=waiting,
            walking=walking,
            transfer_penalty=penalties,
            d0=d0,
            d1=d1,
            d2=d2,
            dun=dun,
            on_foot=on_foot,
            overload=overload,
            crowding=crowding,
            violations=(),
            loads=_by_pattern(network, table, table.load, drop=1),
            boardings=_by_pattern(network, table, table.boardings, drop=0),
            _instance=instance,
            _protected=self._protected(network, losing),
        )

    def _at_max_load(self, network: Network) -> Network:
        lines, table = network.lines, make_table(network.lines, self.model)
        buses_per_hour = np.array([line.buses_per_hour or 0.0 for line in lines])
        apply_max_load_rule(
            interface.prepare(self.instance, self.model, table),
            table,
            np.array([index for index, line in enumerate(lines) for _ in line.patterns], np.int32),
            np.array([pattern.share for line in lines for pattern in line.patterns], float),
            buses_per_hour,
            buses_per_hour == 0,
            60 / self.limits.headway_minutes[1],
            self.model.bus_capacity,
            MAX_ROUNDS,
            inf,
        )
        return network.at(buses_per_hour.tolist())


def bus_costs_of(scored: Evaluation) -> Floats:
    """Between places: the cost of going by bus, even where walking is better."""
    table = make_table(scored.network.lines, shares_buses=scored.network.interlined)
    work = interface.prepare(scored._instance, scored.model, table)
    interface.assign(work, table, False, scored.model.bus_capacity)
    return door_to_door.bus_costs(work.arrays)


def score_trips(instance: Instance, bound: Network, model: Model) -> tuple[float, Floats, Floats]:
    """The passenger cost of a network that is bound and has its frequencies. Then, by origin and destination, a
    trip's cost, and 1 where it is unserved.
    """
    table = make_table(bound.lines, model, shares_buses=bound.interlined)
    work = interface.prepare(instance, model, table)
    cost, _ = interface.assign(
        work, table, model.name != "door-to-door" or model.crowding_weight > 0, model.bus_capacity
    )
    return cost + crowding_cost(table, model), *interface.trip_costs(model, work)


def crowding_cost(table: PatternTable, model: Model) -> float:
    """Of a loaded table."""
    return model.crowding_weight and model.crowding_weight * crowded_minutes(table, model.bus_capacity)


def _by_pattern(network: Network, table: PatternTable, values: Floats, *, drop: int) -> list[list[Floats]]:
    rows = (values[row, : max(size - drop, 0)].copy() for row, size in enumerate(table.size))
    return [[next(rows) for _ in line.patterns] for line in network.lines]
