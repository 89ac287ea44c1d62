"""Scoring one network, with every measure."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from .arrays import Floats
from .assignment import interface
from .assignment.table import Table, make_table
from .errors import InputError
from .frequencies import MAX_ROUNDS, apply_max_load_rule
from .instance import Instance
from .limits import Limits, fill_limits
from .model import Model, choose_model
from .network import Network, whole_buses
from .rules import Rules
from .violations import broken_rules


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evaluation:
    """A network and its measures. Times are minutes an hour over all passengers; shares are per cent."""

    network: Network
    model: Model
    passenger_cost: float
    mean_cost: float
    in_vehicle: float
    waiting: float
    """Unweighted, as is `walking`."""
    walking: float
    transfer_penalty: float
    d0: float
    """Trips with no transfer, those made wholly on foot (`on_foot`) among them."""
    d1: float
    d2: float
    """Trips with two transfers or more."""
    dun: float
    on_foot: float
    overload: float
    """Passenger-minutes ridden beyond the buses' capacity."""
    violations: tuple[str, ...]
    loads: list[list[Floats]]
    """By line and pattern: passengers an hour on each hop."""
    boardings: list[list[Floats]]
    _instance: Instance = field(repr=False)

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def fleet(self) -> int:
        """Buses on the lines that a plan may change."""
        return self.network.fleet(self.model)

    @property
    def vehicle_hours(self) -> float:
        """Of all bus lines, fixed ones too."""
        return sum(line.vehicle_hours(self.model) for line in self.network.lines if line.mode == "bus")

    @property
    def route_minutes(self) -> float:
        return sum(line.one_way_minutes for line in self.network.changeable)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        lines = self.network.lines
        headways = [60 / (line.buses_per_hour or inf) for line in self.network.changeable] or [0.0]
        measures = "passenger_cost mean_cost in_vehicle waiting walking transfer_penalty d0 d1 d2 dun on_foot"
        operations = "overload fleet vehicle_hours route_minutes feasible"
        return {
            **{name: getattr(self, name) for name in f"{measures} {operations}".split()},
            "fixed_vehicle_hours": sum(
                line.vehicle_hours(self.model) for line in lines if line.fixed and line.mode == "bus"
            ),
            "mean_headway": sum(headways) / len(headways),
            "max_headway": max(headways),
            "violations": list(self.violations),
            "lines": [
                {
                    "name": line.name,
                    "mode": line.mode,
                    "fixed": line.fixed,
                    "nodes": [self._instance.node_ids[node] for node in line.route],
                    "frequency": line.buses_per_hour,
                    "headway": 60 / (line.buses_per_hour or inf),
                    "buses": 0 if line.fixed else whole_buses(line.vehicle_hours(self.model)),
                    "cycle_minutes": line.cycle_minutes(self.model),
                    "peak_load": max(float(hops.max(initial=0)) for hops in loads),
                }
                for line, loads in zip(lines, self.loads, strict=True)
            ],
        }

    def __repr__(self) -> str:
        return f"<Evaluation: cost {self.passenger_cost:,.0f}, {self.fleet} buses, {len(self.violations)} violations>"


def evaluate(
    instance: Instance,
    network: Network | Evaluation | None = None,
    rules: Rules | None = None,
    *,
    model: Model | str | None = None,
) -> Evaluation:
    """Score a network, by default today's, and list the rules that it breaks.

    The number of lines and the fleet are checked only if `rules` gives them.
    """
    if isinstance(network, Evaluation):
        model, network = model or network.model, network.network
    network = network or instance.today
    if network is None:
        raise InputError(f"{instance.name} has no network today: name a route-set file or a GTFS feed to score.")
    rules, model = rules or Rules(), choose_model(instance, model)
    limits = limits_from_today(instance, rules, model)
    limits = replace(
        limits,
        lines=limits.lines if rules.lines else (0, len(network.lines)),
        fleet=limits.fleet if rules.fleet else None,
    )
    return evaluate_within(instance, network, model, limits)


def limits_from_today(instance: Instance, rules: Rules, model: Model) -> Limits:
    """The limits, with a plan bound to serve as many trips as today, and to overload its buses no more."""
    limits = fill_limits(instance, rules, model)
    if instance.today is None:
        return replace(limits, max_unserved_trips=inf if instance.is_city else 0.0)
    today = evaluate_within(instance, instance.today, model, limits)
    return replace(
        limits, max_unserved_trips=today.dun / 100 * instance.total_trips, max_overload_minutes=today.overload
    )


def evaluate_within(instance: Instance, network: Network, model: Model, limits: Limits) -> Evaluation:
    if any(line.buses_per_hour is None for line in network.lines):
        network = _at_max_load(instance, network, model, 60 / limits.headway_minutes[1])
    table = make_table(network.lines)
    cost, overload = interface.assign(interface.prepare(instance, model, table), table, True, model.bus_capacity)
    riding, waiting, walking, penalties, *trips = map(float, table.totals)
    d0, d1, d2, dun, on_foot = (100 * count / (instance.total_trips or 1.0) for count in trips)
    return Evaluation(
        network=network,
        model=model,
        passenger_cost=cost,
        mean_cost=cost / (instance.total_trips or 1.0),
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
        violations=broken_rules(
            instance, network, limits, fleet=network.fleet(model), unserved=trips[3], overload=overload
        ),
        loads=_by_pattern(network, table, table.load, drop=1),
        boardings=_by_pattern(network, table, table.boardings, drop=0),
        _instance=instance,
    )


def trip_costs(instance: Instance, scored: Evaluation) -> tuple[Floats, Floats]:
    """By origin and destination: a trip's cost, and 1 where it is unserved. Valid where there are trips."""
    table = make_table(scored.network.lines)
    work = interface.prepare(instance, scored.model, table)
    interface.assign(work, table, True, scored.model.bus_capacity)
    return interface.trip_costs(scored.model, work)


def _at_max_load(instance: Instance, network: Network, model: Model, least_buses_per_hour: float) -> Network:
    lines, table = network.lines, make_table(network.lines)
    buses_per_hour = np.array([line.buses_per_hour or 0.0 for line in lines])
    apply_max_load_rule(
        interface.prepare(instance, model, table),
        table,
        np.array([index for index, line in enumerate(lines) for _ in line.patterns], np.int32),
        np.array([pattern.share for line in lines for pattern in line.patterns], float),
        buses_per_hour,
        buses_per_hour == 0,
        least_buses_per_hour,
        model.bus_capacity,
        MAX_ROUNDS,
        inf,
    )
    return network.at(buses_per_hour.tolist())


def _by_pattern(network: Network, table: Table, values: Floats, *, drop: int) -> list[list[Floats]]:
    rows = (values[row, : max(size - drop, 0)].copy() for row, size in enumerate(table.size))
    return [[next(rows) for _ in line.patterns] for line in network.lines]
