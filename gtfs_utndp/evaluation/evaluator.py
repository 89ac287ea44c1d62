"""Scoring networks on one instance, under one model and one set of rules."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from types import NoneType

import numpy as np

from ..arrays import Floats
from ..assignment import interface
from ..assignment.pattern_table import PatternTable, make_table
from ..errors import InputError
from ..problem.instance import Instance
from ..problem.limits import Limits, fill_limits
from ..problem.model import Model, choose_model
from ..problem.network import Network
from ..problem.rules import Rules
from .frequencies import MAX_ROUNDS, apply_max_load_rule
from .measures import Evaluation
from .violations import broken_rules


class Evaluator:
    """The one way from a `Network` to the kernels. It times each network by its own instance, and checks it."""

    def __init__(self, instance: Instance, rules: Rules | None = None, model: Model | str | None = None) -> None:
        for value, kinds in ((instance, (Instance,)), (rules, (Rules, NoneType)), (model, (Model, str, NoneType))):
            if not isinstance(value, kinds):
                raise InputError(f"A value of type {kinds[0].__name__} is needed, not {type(value).__name__}.")
        self.instance, self.rules, self.model = instance, rules or Rules(), choose_model(instance, model)
        self.limits = fill_limits(instance, self.rules, self.model)
        self.today: Evaluation | None = None
        if instance.today is None:
            self.limits = replace(self.limits, max_unserved_trips=inf if instance.is_city else 0.0)
            return
        # A plan must serve as many trips as today, and overload its buses no more.
        today = self._measure(instance.today)
        unserved = today.dun / 100 * instance.total_trips
        self.limits = replace(self.limits, max_unserved_trips=unserved, max_overload_minutes=today.overload)
        self.today = replace(today, violations=broken_rules(today, self.limits))

    def evaluate(self, network: Network, limits: Limits | None = None) -> Evaluation:
        scored = self._measure(self.instance.bind(network))
        return replace(scored, violations=broken_rules(scored, limits or self.limits))

    def _measure(self, network: Network) -> Evaluation:
        instance, model = self.instance, self.model
        if any(line.buses_per_hour is None for line in network.lines):
            network = self._at_max_load(network)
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
            violations=(),
            loads=_by_pattern(network, table, table.load, drop=1),
            boardings=_by_pattern(network, table, table.boardings, drop=0),
            _instance=instance,
        )

    def _at_max_load(self, network: Network) -> Network:
        lines, table = network.lines, make_table(network.lines)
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


def evaluate(
    instance: Instance,
    network: Network | Evaluation | None = None,
    rules: Rules | None = None,
    *,
    model: Model | str | None = None,
) -> Evaluation:
    """Score a network on an instance.

    Args:
        instance: The nodes, links and demand.
        network: Timed by this instance's links, whichever instance it was made on. By default, today's.
        rules: Broken rules are listed in the result, and raise nothing. The number of lines and the fleet are
            checked only if they are given.
        model: A model or its name. By default that of an `Evaluation`, else the instance's usual one.

    Returns:
        The network's measures.

    Raises:
        InputError: A line uses a node or link that the instance lacks, or there is no network to score.
    """
    if isinstance(network, Evaluation):
        model, network = model or network.model, network.network
    evaluator = Evaluator(instance, rules, model)
    if (network := instance.today if network is None else instance.renumbered(network)) is None:
        raise InputError(f"{instance.name} has no network today: name a route-set file or a GTFS feed to score.")
    limits = replace(
        evaluator.limits,
        lines=evaluator.limits.lines if evaluator.rules.lines else (0, len(network.lines)),
        fleet=evaluator.limits.fleet if evaluator.rules.fleet else None,
    )
    return evaluator.evaluate(network, limits)


def trip_costs(scored: Evaluation) -> tuple[Floats, Floats]:
    """By origin and destination: a trip's cost, and 1 where it is unserved. Valid where there are trips."""
    table = make_table(scored.network.lines)
    work = interface.prepare(scored._instance, scored.model, table)
    interface.assign(work, table, True, scored.model.bus_capacity)
    return interface.trip_costs(scored.model, work)


def _by_pattern(network: Network, table: PatternTable, values: Floats, *, drop: int) -> list[list[Floats]]:
    rows = (values[row, : max(size - drop, 0)].copy() for row, size in enumerate(table.size))
    return [[next(rows) for _ in line.patterns] for line in network.lines]
