"""Scoring networks on one instance, under one model and one set of rules."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from types import NoneType
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError, some
from ..problem.day import Trips
from ..problem.instance import Instance
from ..problem.limits import CHANGE_COST_SHARE, Limits, Rejection, fill_limits
from ..problem.market import USUAL_SENSITIVITY, appeal, base_odds, riders
from ..problem.model import Model, choose_model, demand_under
from ..problem.network import Line, Network
from ..problem.rules import Rules
from ..riders.assignment import interface
from ..riders.assignment.door_to_door import labels as door_to_door
from ..riders.assignment.door_to_door.labels import Today
from ..riders.assignment.pattern_table import PatternTable, crowded_minutes, make_table
from .changes import kind_of_change
from .frequencies import MAX_ROUNDS, apply_max_load_rule
from .measures import Evaluation
from .protections import Baseline, baseline_of, furthest_stop_metres
from .violations import broken_rules, shortfalls

# Coverage is infinite against a today that has none, and JSON cannot hold that.
MOST_PERCENT = 1e6


class Evaluator:
    """The one way from a `Network` to the kernels.

    It times each network by its own instance, and checks it.
    """

    def __init__(
        self, instance: Instance, rules: Rules | None = None, model: Model | str | None = None
    ) -> None:
        self._set_up(instance, rules, model)
        self._score_today()

    def _set_up(self, instance: Instance, rules: Rules | None, model: Model | str | None) -> None:
        for value, kinds in (
            (instance, (Instance,)),
            (rules, (Rules, NoneType)),
            (model, (Model, str, NoneType)),
        ):
            if not isinstance(value, kinds):
                raise InputError(
                    f"A value of type {kinds[0].__name__} is needed, not {type(value).__name__}."
                )
        self.instance = instance
        self.rules = rules or Rules()
        self.model = choose_model(instance, model)
        self.limits = fill_limits(instance, self.rules, self.model)
        self.today: Evaluation | None = None
        self.baseline: Baseline | None = None
        self.costs_today: Today | None = None

    def _score_today(self) -> None:
        """Score today's network, and set the limits that follow from its figures."""
        instance = self.instance
        if instance.today is None:
            self.limits = replace(self.limits, max_unserved_trips=inf if instance.is_city else 0.0)
            return
        today = self.measure(instance.today)
        is_door_to_door = self.model.name == "door-to-door"
        if instance.catchments and self.limits.protections:
            self.baseline = baseline_of(instance.catchments, today)
        if is_door_to_door:
            self.costs_today = self._costs_today(today)
        if self.baseline or self.costs_today:
            today = self.measure(instance.today)
        change_share = 0.0
        if instance.keeps_timetables and self.model.name != "shortest":
            change_share = CHANGE_COST_SHARE / max(len(instance.changeable_today), 1)
        # A plan must overload its buses no more than today, and serve as many trips. The
        # door-to-door model has no sharp line between served and unserved, so there `max-losers`
        # does that job.
        self.limits = replace(
            self.limits,
            max_unserved_trips=inf if is_door_to_door else today.dun / 100 * instance.total_trips,
            max_overload_minutes=today.overload,
            change_minutes=change_share * today.passenger_cost,
        )
        self.today = replace(today, violations=broken_rules(today, self.limits))

    def lock(self, network: Network) -> None:
        """Require from now on that plans keep what is settled in a network.

        Its locked lines keep their streets. The lines of its accepted changes, and any others with
        listed trips, stay exactly as they are, and its rejected changes are not made.
        """
        accepted = {line.name for line in network.lines if line.lists_trips}
        accepted |= network.decisions.accepted_lines if network.decisions else set()
        rejected = network.decisions.rejected_lines if network.decisions else ()
        lines = [line for line in network.changeable if line.locked and line.name not in accepted]
        limits = self.limits
        if not (lines or accepted or rejected):
            return
        if thawed := accepted & limits.frozen:
            raise InputError(
                f"--freeze names line {some(sorted(thawed))}, which the start changes."
            )
        own = {
            line.name: line.streets
            for line in self.instance.bind(replace(network, lines=tuple(lines))).lines
            if not line.on_todays_streets
        }
        most_lines = limits.lines[1]
        if self.rules.lines is None:
            names_today = {line.name for line in self.instance.lines_today}
            most_lines += len(own) + len(accepted - names_today)
        self.limits = replace(
            limits,
            keep=limits.keep | {line.name for line in lines},
            locked=own,
            accepted=frozenset(accepted),
            rejected=tuple(self._rejection(*one) for one in rejected if one[0] not in accepted),
            lines=(limits.lines[0], most_lines),
        )
        if self.today:
            self.today = replace(self.today, violations=broken_rules(self.today, self.limits))

    def _rejection(self, name: str, line: Line | None) -> Rejection:
        if line is None:
            return Rejection(name, "dropped", None)
        [line] = self.instance.bind(Network((line,))).lines
        return Rejection(name, kind_of_change(self.instance, line, self.trips_of(line)), line)

    def trips_of(self, line: Line) -> Trips | None:
        """Make a bound line's trips. A window is scored by frequencies alone, and gives None."""
        return None

    def evaluate(self, network: Network, limits: Limits | None = None) -> Evaluation:
        """Score a network, and list the limits that it breaks."""
        scored = self.measure(self.instance.bind(network))
        return replace(scored, violations=broken_rules(scored, limits or self.limits))

    def evaluate_plan(self, network: Network) -> Evaluation:
        """Score what a search found.

        A default protection that it misses has given way, and is no violation.
        """
        scored = self.measure(self.instance.bind(network))
        missed = shortfalls(scored, self.limits)
        scored = replace(
            scored,
            conceded={name: missed[name] for name in missed if name in self.limits.may_give_way},
        )
        return replace(scored, violations=broken_rules(scored, self.limits))

    def _costs_today(self, today: Evaluation) -> Today:
        """Give each trip's cost today and, in a city of all modes, its odds of going by bus."""
        places = self.instance.places
        costs = score_trips(self.instance, today.network, self.model)[1]
        if places is None or places.market is None:
            return Today(costs)
        appeal_today = appeal(bus_costs_of(today), USUAL_SENSITIVITY, self.model.unserved_minutes)
        odds = base_odds(places.market, places.trips_per_hour, appeal_today)
        return Today(
            costs,
            odds,
            today.passenger_cost * float(riders(places.market, odds * appeal_today).sum()),
        )

    def _protections(self, network: Network, losing_percent: float) -> dict[str, float]:
        """Give the figure of each protection that applies."""
        if self.baseline is None:
            return {}
        boardings, *people = self.baseline.kept_percent(network)
        figures = {
            "keep-riders": boardings,
            "keep-coverage": min(*people, MOST_PERCENT),
            "max-losers": losing_percent,
        }
        if "max-stop-distance" in self.limits.protections and self.instance.today:
            figures["max-stop-distance"] = furthest_stop_metres(
                self.baseline.catchments, self.instance.today, network
            )
        return {name: figures[name] for name in self.limits.protections}

    def measure(self, network: Network) -> Evaluation:
        """Score a network that is already bound to this instance, and check no rule."""
        instance = self.instance
        model = self.model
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
        objective = cost
        expected = None
        if today and today.odds is not None:
            table.stale.fill(True)
            # The costs above are those of today's riders. For the most riders, loads follow those
            # who would come.
            seeks_riders = model.objective == "riders"
            elastic = interface.prepare(instance, model, table, today)
            score, elastic_overload = interface.assign(
                elastic, table, seeks_riders, model.bus_capacity
            )
            expected = today.cost_times_riders / score
            if seeks_riders:
                objective = score + crowding_cost(table, model)
                overload = elastic_overload
        return Evaluation(
            riders=expected,
            objective_value=objective,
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
            instance=instance,
            protections=self._protections(network, losing),
        )

    def _at_max_load(self, network: Network) -> Network:
        """Give each line that has no frequency the one that just carries its busiest hop."""
        lines = network.lines
        table = make_table(network.lines, self.model)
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
    """Give the cost of going by bus between analysis zones, even where walking is better."""
    table = make_table(scored.network.lines, shares_buses=scored.network.interlined)
    work = interface.prepare(scored.instance, scored.model, table)
    interface.assign(work, table, False, scored.model.bus_capacity)
    return door_to_door.bus_costs(work.arrays)


class TripCosts(NamedTuple):
    """A network's passenger cost, and what each trip has of it."""

    passenger_cost: float
    costs: Floats
    """By origin and destination."""
    unserved: Floats
    """By origin and destination: 1 where the trip cannot be made."""


def score_trips(instance: Instance, bound: Network, model: Model) -> TripCosts:
    """Cost each trip on a network that is bound to the instance, and has its frequencies."""
    table = make_table(bound.lines, model, shares_buses=bound.interlined)
    work = interface.prepare(instance, model, table)
    needs_loads = model.name != "door-to-door" or model.crowding_weight > 0
    cost, _ = interface.assign(work, table, needs_loads, model.bus_capacity)
    return TripCosts(cost + crowding_cost(table, model), *interface.trip_costs(model, work))


def crowding_cost(table: PatternTable, model: Model) -> float:
    """Give what crowded buses add to the passenger cost, from a table that has been loaded."""
    if not model.crowding_weight:
        return 0.0
    return model.crowding_weight * crowded_minutes(table, model.bus_capacity)


def _by_pattern(
    network: Network, table: PatternTable, values: Floats, *, drop: int
) -> list[list[Floats]]:
    """Split a table's figures by line and pattern. Those for hops `drop` the last node."""
    rows = (values[row, : max(size - drop, 0)].copy() for row, size in enumerate(table.size))
    return [[next(rows) for _ in line.patterns] for line in network.lines]
