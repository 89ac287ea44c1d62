"""One search problem in the kernels' terms, and the way between networks and genes."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..assignment.door_to_door.labels import Today
from ..assignment.pattern_table import PatternTable, make_table
from ..assignment.pricing.flows import READERS
from ..evaluation.evaluator import Evaluator
from ..evaluation.violations import headway_faults
from ..problem.fleet import ends_to_share
from ..problem.limits import trades_route_minutes
from ..problem.model import demand_under
from ..problem.network import Line, Network, whole_buses
from ..problem.tours import tour_of
from .coverage import make_coverage
from .encoding import (
    AS_TODAY,
    BACK,
    BUS_TYPE,
    BUSES,
    IS_LOOP,
    LENGTH,
    ROUTE,
    TIMETABLED,
    Encoding,
    Route,
    put_tour,
    route_in,
    way_back_in,
)
from .goal import NO_FLEET_LIMIT, Goal
from .graph import longest_legal_part, make_graph, with_one_way_links
from .penalties import PENALTIES, PENALTY_NAMES
from .rng import make_rng
from .route_moves import shadow
from .solution import FrontTarget, Solution
from .tours.shape import is_legal_tour
from .tours.streets import make_streets

# With fewer, a price is hardly cheaper than a score, and does no better.
FEWEST_LINES_TO_PRICE = 32


class SearchProblem:
    """Immutable once made, so that workers can share it."""

    def __init__(self, evaluator: Evaluator, start: Network | None = None) -> None:
        """A start's sketched and locked lines take slots as today's do, in place of any of the same name."""
        self.instance, self.model, self.limits = instance, model, limits = (
            evaluator.instance,
            evaluator.model,
            evaluator.limits,
        )
        self.costs_today = evaluator.costs_today
        if self.costs_today and model.objective != "riders":
            self.costs_today = Today(self.costs_today.costs)
        self.graph = make_graph(instance, limits)
        # The other two models take a line's two ways to be the same, as their benchmarks do.
        self.draws_tours = instance.is_city and instance.positions_m is not None and model.name in READERS
        self.draws_tours &= limits.max_changes != 0
        self.links = with_one_way_links(self.graph, instance) if self.draws_tours else self.graph
        self.by_minutes = trades_route_minutes(model, limits)
        given = [line for line in (start.lines if start else ()) if line.is_sketched or line.name in limits.locked]
        lines = {line.name: line for line in (*instance.lines_today, *instance.bind(Network(tuple(given))).lines)}
        self.fixed = [line for line in lines.values() if line.fixed]
        self.timetabled = [line for line in lines.values() if not line.fixed]
        self.today = [instance.retimed(line) for line in self.timetabled]
        self.slots = max(limits.lines[1] if limits.max_changes != 0 else 0, len(self.today))
        self.prices_moves = instance.is_city and model.name in READERS and model.objective != "riders"
        self.prices_moves &= not (model.bus_types or model.crowding_weight)
        self.prices_moves &= self.slots + len(self.fixed) >= FEWEST_LINES_TO_PRICE
        self.today_routes = [self._nearest_legal(line.route) if limits.max_changes != 0 else () for line in self.today]
        # Under `shortest` all frequencies follow from the loads.
        self.keeps_timetables = instance.keeps_timetables and model.name != "shortest"
        self.may_stay = [
            self.keeps_timetables and line.timetabled and not any(headway_faults(line, limits))
            for line in self.timetabled
        ]
        self.tours = [instance.tours_today.get(line.name) for line in self.today] if self.draws_tours else []
        self.encoding = self._make_encoding()
        self.streets = make_streets(self.links, instance, limits, self.tours) if self.draws_tours else None
        self.coverage = make_coverage(evaluator.baseline, self.links, self.fixed + self.today)

    def with_bias(self, bias: Floats) -> SearchProblem:
        """The same problem, allowing for how much the likely stops flatter a plan's coverage."""
        problem = copy(self)
        problem.coverage = replace(self.coverage, bias=np.array(bias, float))
        return problem

    def costs(self, solution: Solution) -> tuple[float, float]:
        """The operator's, then the passengers'."""
        return solution.route_minutes if self.by_minutes else solution.fleet, solution.cost

    def legal_part(self, route: Sequence[int]) -> Route:
        start, length = longest_legal_part(self.graph, np.array(route, np.int32))
        return tuple(route[start : start + length])

    def _nearest_legal(self, wanted: Route) -> Route:
        route, best = np.zeros(self.instance.size + 1, np.int32), self.legal_part(wanted)
        for way in (wanted, wanted[::-1]):
            for start in range(0, len(way) // 2, 2):
                length = shadow(self.graph, make_rng(start), np.array(way[start:], np.int32), route)
                part = self.legal_part(route[:length].tolist())
                best = max(best, part, key=lambda nodes: len(set(nodes) & set(wanted)))
        return best

    def _make_encoding(self) -> Encoding:
        limits, model, today = self.limits, self.model, self.today
        patterns = [pattern for line in self.fixed + today for pattern in line.patterns]
        routes = np.zeros((len(today), ROUTE + max((len(line.route) for line in today), default=0)), np.int32)
        for slot, line in enumerate(today):
            nodes = list(dict.fromkeys(line.route))
            routes[slot, LENGTH], routes[slot, ROUTE : ROUTE + len(nodes)] = len(nodes), nodes
        counts = [sum(len(line.patterns) for line in self.fixed), *(len(line.patterns) for line in today)]
        figures = [
            (line.cycle_minutes(model), line.one_way_minutes, line.buses_per_hour or 0, own.shared_hours(model))
            for line, own in zip(today, self.timetabled, strict=True)
        ]
        shortest, longest = limits.changed_headways
        timetabled = [pattern.share for line in self.fixed + self.timetabled for pattern in line.patterns]
        types = [
            (model.bus_size(kind.name), kind.cost, inf if kind.owned is None else kind.owned)
            for kind in model.types_to_choose
        ]
        return Encoding(
            today_genes=self.genes(self.today_routes)[: len(today)],
            today_rows=np.cumsum(counts).astype(np.int32),
            today_figures=np.array(figures, float).reshape(-1, 4),
            today_routes=routes,
            **self._today_tours(),
            calls_in_row=np.array([len(pattern.nodes) for pattern in patterns], np.int32),
            share_of_row=np.array([pattern.share for pattern in patterns] + [1.0] * 2 * self.slots),
            timetabled_share_of_row=np.array(timetabled, float),
            today_ends=np.array([ends_to_share(line) for line in today], np.int32).reshape(-1, 2),
            shares_terminals=self.instance.clock_face,
            bus_types=np.array(types, float),
            locked=np.array([slot < len(today) and today[slot].name in limits.keep for slot in range(self.slots)]),
            required=np.array(sorted(limits.required), np.int32),
            listed_frequencies=60 / np.array(limits.listed_headways, float),
            first_designed_row=len(patterns),
            min_frequency=60 / longest,
            max_frequency=60 / shortest if shortest else 1e12,
            min_run_minutes=float(limits.run_minutes[0]),
            max_run_minutes=float(limits.run_minutes[1]),
            layover_share=model.layover_share,
            layover_minutes=model.layover_minutes,
            min_lines=limits.lines[0],
            max_lines=limits.lines[1],
            max_changes=self.slots if limits.max_changes is None else limits.max_changes,
            max_overlap=limits.max_overlap,
            keeps_timetables=self.keeps_timetables,
            spare_hours=float(self.instance.spare_hours(model)),
        )

    def _today_tours(self) -> dict[str, Any]:
        calls = max((len(tour.out + tour.back) for tour in self.tours if tour), default=0)
        genes = np.zeros((len(self.tours), ROUTE + calls), np.int32)
        paths, slowness = np.full((len(self.tours), calls + 2), -1, np.int32), np.ones(len(self.tours))
        for slot, tour in enumerate(self.tours):
            if tour:
                put_tour(genes[slot], tour)
                path = [node for pattern in tour.patterns for node in (*pattern.nodes, -1)]
                paths[slot, : len(path)] = path
                slowness[slot] = tour.slowness(self.instance.link_minutes)
        return {"today_tours": genes, "today_paths": paths, "today_slowness": slowness}

    @property
    def most_calls(self) -> int:
        """On a designed line's two ways, or on the one that stands for both."""
        return self.graph.max_nodes * (1 + self.draws_tours)

    def make_table(self) -> PatternTable:
        return make_table(self.fixed + self.today, spare_rows=2 * self.slots, spare_calls=self.most_calls)

    def goal(self, target: FrontTarget) -> Goal:
        return Goal(
            fleet=NO_FLEET_LIMIT if target.fleet is None else target.fleet,
            price=float(target.price),
            shares_buses=self.model.name != "shortest",
            connected=self.limits.connected,
            limits=np.array([penalty.limit(self.limits) for penalty in PENALTIES], float),
            gives_way=np.isin(PENALTY_NAMES, list(self.limits.may_give_way)),
            change_minutes=float(self.limits.change_minutes),
            coverage=self.coverage,
            all_trips=float(demand_under(self.instance, self.model).sum()) or 1.0,
            bus_capacity=self.model.bus_capacity,
            crowding_weight=self.model.crowding_weight,
            trips_per_node=self.instance.total_trips / self.instance.size,
        )

    def genes(self, routes: Sequence[Route]) -> Ints:
        """With no buses yet. A slot that holds the route nearest to today's line runs as today."""
        genes = np.zeros((self.slots, ROUTE + self.most_calls), np.int32)
        for slot, route in enumerate(routes):
            genes[slot, LENGTH], genes[slot, ROUTE : ROUTE + len(route)] = len(route), route
            genes[slot, AS_TODAY] = slot < len(self.today) and route == self.today_routes[slot]
            genes[slot, TIMETABLED] = genes[slot, AS_TODAY] and self.may_stay[slot]
        return genes

    def genes_from(self, network: Network) -> Ints:
        """As much of a network as these limits allow."""
        slot_of = {(line.name, line.streets): slot for slot, line in enumerate(self.today)}
        genes, types = self.genes([]), [kind.name for kind in self.model.types_to_choose]
        kept = {slot_of.get((line.name, line.streets)): line for line in network.changeable}
        free = [slot for slot in range(self.slots) if slot not in kept and not self.encoding.locked[slot]]
        genes[self.encoding.locked] = self.encoding.today_genes[self.encoding.locked[: len(self.today)]]
        bases = {line.name: slot for slot, line in enumerate(self.today)}
        for line in sorted(network.changeable, key=lambda line: not line.based_on):
            slot = slot_of.get((line.name, line.streets))
            if slot is not None:
                genes[slot] = self.encoding.today_genes[slot]
                genes[slot, TIMETABLED] &= line.timetabled
            elif free:
                slot = bases[line.based_on] if bases.get(line.based_on) in free else free[-1]
                if not self._put_line(genes[slot], slot, line):
                    continue
                free.remove(slot)
            else:
                continue
            genes[slot, BUSES] = 0 if genes[slot, TIMETABLED] else whole_buses(line.vehicle_hours(self.model))
            genes[slot, BUS_TYPE] = types.index(line.bus_type) if line.bus_type in types else 0
        return genes

    def _put_line(self, genes: Ints, slot: int, line: Line) -> bool:
        """The line as it is, else the nearest route that is legal. False if there is none."""
        tour = tour_of(line, self.instance.positions_m)
        if self.streets and tour and len(tour.out + tour.back) <= self.most_calls:
            put_tour(genes, tour)
            if is_legal_tour(self.streets, self.encoding, genes, slot):
                genes[BACK] *= tour.is_loop or not tour.is_mirrored
                return True
        route = self._nearest_legal(line.route)
        genes[[LENGTH, BACK, IS_LOOP]], genes[ROUTE : ROUTE + len(route)] = (len(route), 0, 0), route
        return bool(route)

    def network(self, solution: Solution) -> Network:
        lines: list[Line] = []
        for slot, (genes, frequency) in enumerate(zip(solution.genes, solution.buses_per_hour, strict=True)):
            bus_type = self.model.types_to_choose[genes[BUS_TYPE]].name
            if genes[TIMETABLED]:
                lines.append(self.timetabled[slot])
            elif genes[AS_TODAY]:
                lines.append(replace(self.today[slot], buses_per_hour=frequency, bus_type=bus_type))
            elif genes[LENGTH]:
                out, back = route_in(genes), way_back_in(genes) or None
                if back and genes[IS_LOOP]:
                    out, back = out + back[1:], ()
                base = self.today[slot].name if slot < len(self.tours) else ""
                lines.append(
                    replace(self.instance.line("", out, frequency, back=back, based_on=base), bus_type=bus_type)
                )
        if self.instance.today and self.keeps_timetables and lines == self.instance.changeable_today:
            return self.instance.today
        return self.instance.with_fixed_lines(lines, "plan", self.fixed)
