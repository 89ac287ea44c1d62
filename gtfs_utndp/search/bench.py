"""One worker's arrays, and the things that it can do with a candidate."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from math import inf
from time import perf_counter

import numpy as np

from ..arrays import Floats, Ints
from ..assignment import interface
from ..frequencies import MAX_ROUNDS, apply_max_load_rule, share_fleet
from ..network import WHOLE_TOLERANCE
from ..stopping import MaxIterations, Stop
from .annealing import BEST, COST, CURRENT, EXTRA_UNSERVED, WEIGHTS, Chain, anneal, begin
from .chance import make_dice
from .faults import find_twin, list_buses_to_carry
from .layout import AS_TODAY, BUSES, CYCLE, FREQUENCY, LENGTH, ROUTE, Draft, write_frequencies, write_lines
from .moves import Mover, move_odds
from .problem import Level, Particle, Problem
from .reshape import draw_legal

UNSERVED_TRIP_MINUTES = 50.0
# A missing bus is priced at this share of the passenger cost for each bus.
MISSING_BUS_SHARE = 0.3
# Those two prices can rise by these powers of the fall in temperature.
STIFFENING = np.array([0.7, 0.3])
CHUNK_SECONDS = 0.01
TEMPERATURE_STEPS = 50


def least_weights(cost: float, level: Level) -> Floats:
    """The lowest prices of an unserved trip and of a missing bus."""
    return np.array([UNSERVED_TRIP_MINUTES, MISSING_BUS_SHARE * cost / (level.fleet or 1)])


class Bench:
    def __init__(self, problem: Problem, seed: int, halt: Ints) -> None:
        self.problem, self.table = problem, problem.make_table()
        size, slots, table = problem.instance.size, problem.slots, self.table
        self.work = interface.prepare(problem.instance, problem.model, table)
        calls = table.stops[np.arange(table.stops.shape[1]) < table.size[:, None]]
        self.draft = Draft(problem.genes([]), np.zeros((slots, 3)), np.bincount(calls, minlength=size))
        standing = np.zeros((4, 5))
        self.chain = Chain(problem.genes([]), problem.genes([]), standing, np.zeros(size, np.int32), halt)
        self.weights = standing[WEIGHTS, EXTRA_UNSERVED:COST]
        self.goal = cache(problem.goal)
        # Fixed lines' rows point at one more line, which is never free.
        today = np.repeat([slots, *range(len(problem.today))], np.diff(problem.layout.today_rows, prepend=0))
        self.slot_of_row = np.concatenate([today, np.arange(2 * slots) // 2]).astype(np.int32)
        self.mover = Mover(
            dice=make_dice(seed),
            odds=move_odds(problem.layout, moves_buses=problem.model.name != "shortest"),
            edited=np.zeros(2, np.int64),
            routes=np.zeros((3, size + 1), np.int32),
            spare_buses=np.zeros(slots, np.int64),
            fills_routes=False,
            worth=np.zeros(slots),
        )

    def lay_out(self, genes: Ints) -> None:
        """Make the genes the draft. A twin, or a slot needed to reach the fewest lines, gets a new route."""
        problem, draft, route = self.problem, self.draft.genes, self.mover.routes[0]
        draft[:] = genes
        for tries_left in range(10 * problem.slots, -problem.slots - 1, -1):
            slot = find_twin(problem.layout, draft, self.chain.marks)
            closed = np.flatnonzero((draft[:, LENGTH] == 0) & (draft[:, AS_TODAY] == 0))
            if slot < 0 and (len(draft) - len(closed) >= problem.layout.min_lines or tries_left <= 0):
                break
            length = draw_legal(problem.graph, self.mover.dice, route, 100) if tries_left > 0 else 0
            slot = closed[-1] if slot < 0 else slot
            draft[slot, LENGTH], draft[slot, ROUTE : ROUTE + length] = length, route[:length]
        write_lines(problem.graph, problem.layout, self.draft, self.table)

    def _buses_for(self, buses_per_hour: Floats | float) -> Ints:
        hours = np.minimum(buses_per_hour * self.draft.figures[:, CYCLE] / 60, 1e9)
        return np.ceil(hours - WHOLE_TOLERANCE).astype(np.int64)

    def _begin(self, level: Level) -> Particle:
        goal = self.goal(level)
        begin(self.work, self.table, self.problem.layout, self.draft, goal, self.chain, self.mover.worth)
        return self._particle(CURRENT)

    def _particle(self, which: int) -> Particle:
        """Of the genes in the draft."""
        write_frequencies(self.problem.layout, self.draft, self.table)
        faults, unserved, missing_buses, cost, route_minutes = self.chain.standing[which].tolist()
        frequencies = self.draft.figures[:, FREQUENCY]
        searched = self.problem.model.name != "shortest" or self.draft.genes[:, BUSES].any()
        return Particle(
            genes=self.draft.genes.copy(),
            buses_per_hour=tuple(frequencies.tolist()),
            shortfall=(faults, unserved, missing_buses),
            cost=cost,
            route_minutes=route_minutes,
            fleet=int(self._buses_for(frequencies).sum()) if searched else 0,
            weights=self.weights.copy(),
        )

    def _buses_to_carry(self) -> Ints:
        buses = np.zeros(self.problem.slots, np.int64)
        list_buses_to_carry(self.problem.layout, self.draft, self.table, self.problem.model.bus_capacity, buses)
        return buses

    def at_max_load(self, genes: Ints, rounds: int = MAX_ROUNDS) -> Particle:
        """The paper's frequencies, in whole buses, with more wherever those then leave a line overloaded."""
        problem, layout = self.problem, self.problem.layout
        self.lay_out(genes)
        frequencies = np.zeros(problem.slots + 1)
        apply_max_load_rule(
            self.work,
            self.table,
            self.slot_of_row,
            layout.share_of_row,
            frequencies,
            np.append(self.draft.figures[:, CYCLE] > 0, False),
            layout.min_frequency,
            problem.model.bus_capacity,
            rounds,
            inf if problem.instance.is_city else problem.limits.max_unserved_trips,
        )
        buses = self.draft.genes[:, BUSES]
        buses[:] = self._buses_to_carry()
        for _ in range(20):
            particle = self._begin(Level())
            if not particle.shortfall[2]:
                break
            needed = np.maximum(buses, self._buses_to_carry())
            if (needed == buses).all():
                break
            buses[:] = needed
        return particle

    def at_level(self, genes: Ints, level: Level, rounds: int) -> Particle:
        """Scale the genes' buses to the level's fleet, then refine the shares for some rounds.

        A line's waiting falls about as 1 / buses, so the best shares go as the root of worth × buses.
        """
        self.lay_out(genes)
        layout, buses = self.problem.layout, self.draft.genes[:, BUSES]
        if self.problem.model.name == "shortest" or level.fleet is None:
            buses[:] = 0
            particle = self._begin(level)
            return replace(particle, fleet=int(self._buses_to_carry().sum())) if level.fleet else particle
        least, most = self._buses_for(layout.min_frequency), self._buses_for(layout.max_frequency)
        shares = buses.astype(float) if buses.any() else self.draft.figures[:, CYCLE]
        buses[:] = share_fleet(level.fleet, shares, least, most)
        found = [self._begin(level)]
        for _ in range(rounds):
            carrying = np.minimum(self._buses_to_carry(), most)
            floor = carrying if found[-1].shortfall[2] and carrying.sum() <= level.fleet else least
            shares = share_fleet(level.fleet, np.sqrt(np.maximum(self.mover.worth, 0) * buses), floor, most)
            if (shares == buses).all() or self.chain.halt[0]:
                break
            buses[:] = shares
            found.append(self._begin(level))
        return min(found, key=lambda particle: particle.rank(level))

    def _reweigh(self, factors: Floats, least: Floats) -> None:
        """Raise the price of a limit while it is broken, and lower it while it is kept.

        A price that rose fast would freeze the search at the first network that nearly keeps the limit.
        """
        broken = self.chain.standing[CURRENT, EXTRA_UNSERVED:COST] > 0
        np.maximum(self.weights * np.where(broken, factors, factors**-0.5), least, out=self.weights)

    def anneal(
        self, start: Particle, level: Level, temperatures: tuple[float, float], stop: Stop, began: float
    ) -> tuple[Particle, Particle, int]:
        """Cool geometrically. Return the last network, the best, and the number of candidates scored."""
        problem, (hot, cold) = self.problem, temperatures
        least = least_weights(self.at_level(start.genes, level, 0).cost, level)
        self.weights[:] = np.maximum(start.weights, least)
        state = (self.work, self.table, problem.graph, problem.layout, self.draft, self.goal(level))
        free_to_grow = level == Level() and problem.limits.run_minutes[1] == problem.limits.max_detour == inf
        mover = replace(self.mover, fills_routes=problem.model.name == "shortest" and free_to_grow)
        asked = scored = 0
        chunk = 1
        while (done := stop(perf_counter() - began, asked)) < 1 and not self.chain.halt[0]:
            if isinstance(stop, MaxIterations):
                chunk = min(-(-stop.iterations // TEMPERATURE_STEPS), stop.iterations - asked)
            chunk_began = perf_counter()
            scored += anneal(*state, self.chain, mover, hot * (cold / hot) ** done, chunk)
            asked += chunk
            step = min(stop(perf_counter() - began, asked), 1) - done
            self._reweigh(max(hot / cold, 1.0) ** (STIFFENING * step), least)
            if not isinstance(stop, MaxIterations):
                wanted = min(CHUNK_SECONDS, stop.seconds / TEMPERATURE_STEPS)
                chunk = max(1, min(4 * chunk, int(chunk * wanted / (perf_counter() - chunk_began))))
        last = self._particle(CURRENT)
        self.lay_out(self.chain.best)
        best = self._particle(BEST)
        if problem.model.name == "shortest" and level.fleet:
            # Their buses follow from their loads, which the loop does not keep.
            last, best = (self.at_level(found.genes, level, 0) for found in (last, best))
        return last, best, scored
