"""The operators of Buba and Lee (2019), section 3.

An individual is a tuple of routes, one a slot.
"""

from __future__ import annotations

from collections import defaultdict
from random import Random

from ..encoded.encoding import Route
from ..search_problem import SearchProblem

Individual = tuple[Route, ...]
TRIES = 20
MOST_CACHED_ROUTES = 100_000


class Operators:
    """Construction, repair, mutation, crossover and the splice, on one problem."""

    def __init__(self, problem: SearchProblem, seed: int) -> None:
        self.problem = problem
        self.random = Random(seed)
        graph = problem.graph
        self.neighbours: list[list[int]] = [
            row[:degree].tolist()
            for row, degree in zip(graph.neighbours, graph.degree, strict=True)
        ]
        self._legal_parts: dict[Route, Route] = {}

    def _legal_part(self, route: Route) -> Route:
        if route not in self._legal_parts:
            if len(self._legal_parts) > MOST_CACHED_ROUTES:
                self._legal_parts.clear()
            self._legal_parts[route] = self.problem.legal_part(route)
        return self._legal_parts[route]

    def construct(self) -> Individual:
        """Build a first individual, and start again a few times while repair leaves a node out."""
        for _ in range(TRIES // 4):
            individual = self.repair(self._lay_routes())
            if not self.problem.limits.required.difference(*individual):
                break
        return individual

    def _lay_routes(self) -> Individual:
        """Build routes as Mumford does: each but the first starts on a covered node."""
        problem = self.problem
        routes: list[Route] = []
        covered: dict[int, None] = {}
        for _ in range(
            self.random.randint(
                problem.limits.lines[0], min(problem.limits.lines[1], problem.slots)
            )
        ):
            for _ in range(TRIES):
                start = self.random.choice(list(covered) or range(problem.instance.size))
                route = self._legal_part(self._grow(start))
                if route and route not in routes and route[::-1] not in routes:
                    routes.append(route)
                    covered.update(dict.fromkeys(route))
                    break
        return (*routes, *[()] * (problem.slots - len(routes)))

    def _grow(self, start: int) -> Route:
        """Walk at random from a node, at one end and then the other, to a random length."""
        length = self.random.randint(self.problem.graph.min_nodes, self.problem.graph.max_nodes)
        route = [start]
        turned = False
        while len(route) < length:
            if free := [node for node in self.neighbours[route[-1]] if node not in route]:
                route.append(self.random.choice(free))
            elif turned:
                break
            else:
                route.reverse()
                turned = True
        return tuple(route)

    def repair(self, individual: Individual) -> Individual:
        """Repair by sub-route reversal: bring in each missing node, while one fits."""
        routes = list(individual)
        missing = sorted(self.problem.limits.required.difference(*routes))
        self.random.shuffle(missing)
        while missing:
            left = [node for node in missing if not self._attach(routes, node)]
            if len(left) == len(missing):
                break
            missing = left
        return tuple(routes)

    def _attach(self, routes: list[Route], node: int) -> bool:
        """Join a node to some route by reversing a part of it. Say whether that could be done."""
        for slot in self.random.sample(range(len(routes)), len(routes)):
            route = routes[slot]
            if len(route) >= self.problem.graph.max_nodes:
                continue
            for neighbour in self.neighbours[node]:
                if neighbour in route:
                    for option in reversals(route, route.index(neighbour), node):
                        if self._legal_part(option) == option:
                            routes[slot] = option
                            return True
        return False

    def mutate(self, individual: Individual) -> Individual:
        """Identical-point mutation: two routes swap what comes before a node that they share."""
        slots_at = defaultdict(list)
        for slot, route in enumerate(individual):
            for node in route:
                slots_at[node].append(slot)
        shared = [node for node, slots in slots_at.items() if len(slots) > 1]
        for _ in range(TRIES if shared else 0):
            node = self.random.choice(shared)
            slot, other_slot = self.random.sample(slots_at[node], 2)
            one = individual[slot]
            other = self._either_way(individual[other_slot])
            cut = one.index(node)
            other_cut = other.index(node)
            new = (
                self._mend(other[:other_cut] + one[cut:]),
                self._mend(one[:cut] + other[other_cut:]),
            )
            if all(new):
                routes = list(individual)
                routes[slot], routes[other_slot] = new
                return self.repair(tuple(routes))
        return individual

    def cross(self, target: Individual, noisy: Individual) -> tuple[Individual, Individual]:
        """Uniform route crossover: a random mask gives each slot's two routes to the two trials."""
        pairs = [
            pair if self.random.random() < 0.5 else pair[::-1]
            for pair in zip(target, noisy, strict=True)
        ]
        return self.repair(tuple(one for one, _ in pairs)), self.repair(
            tuple(other for _, other in pairs)
        )

    def splice(self, particle: Individual, best: Individual) -> Individual:
        """Make the PSO move: from a common node on, a route follows one of the best's."""
        for _ in range(TRIES):
            slot = self.random.randrange(len(particle))
            route = self._either_way(particle[slot])
            donor = self._either_way(self.random.choice(best))
            if common := [node for node in route if node in donor]:
                node = self.random.choice(common)
                new = self._mend(route[: route.index(node)] + donor[donor.index(node) :])
                if new and new not in particle and new[::-1] not in particle:
                    return self.repair((*particle[:slot], new, *particle[slot + 1 :]))
        return particle

    def _either_way(self, route: Route) -> Route:
        return route if self.random.random() < 0.5 else route[::-1]

    def _mend(self, route: Route) -> Route:
        """Cut out cycles, then keep the longest part that is legal."""
        simple: list[int] = []
        for node in route:
            if node in simple:
                del simple[simple.index(node) :]
            simple.append(node)
        return self._legal_part(tuple(simple))


def reversals(route: Route, index: int, node: int) -> list[Route]:
    """List the ways to join `node` to the route A x B at x = route[index].

    The caller checks the new link.
    """
    before = route[:index]
    joint = route[index]
    after = route[index + 1 :]
    if not before:
        return [(node, *route)]
    if not after:
        return [(*route, node)]
    return [(node, joint, *before[::-1], *after), (*before, *after[::-1], joint, node)]
