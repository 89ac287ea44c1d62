"""Locally improved networks, recombined by the paper's crossover and splice."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np
from scipy.optimize import linear_sum_assignment

from ....arrays import Ints
from ..de_pso.operators import Operators
from ..encoded.encoding import LENGTH, ROUTE, route_in
from ..encoded.solution import FrontTarget, Solution
from ..search_problem import SearchProblem


def _links(slot_genes: Ints) -> set[frozenset[int]]:
    return set(map(frozenset, pairwise(route_in(slot_genes))))


def difference(one: Ints, other: Ints) -> float:
    """Give the share of two networks' turns that only one of them has.

    Their links would tell little, as most are shared.
    """
    turns = [
        Counter(
            min(route[index : index + 3], route[index : index + 3][::-1])
            for route in map(route_in, genes)
            for index in range(len(route) - 1)
        )
        for genes in (one, other)
    ]
    return 1 - (turns[0] & turns[1]).total() / max((turns[0] | turns[1]).total(), 1)


class Population:
    """Keeps the best solutions, but only one of any that are alike.

    That leaves something to recombine.
    """

    def __init__(
        self, problem: SearchProblem, target: FrontTarget, size: int, near_share: float, seed: int
    ) -> None:
        self.problem = problem
        self.target = target
        self.size = size
        self.near_share = near_share
        self.operators = Operators(problem, seed)
        self.members: list[Solution] = []

    def admit(self, solution: Solution) -> None:
        """Let a network in, in place of any worse ones that are near it."""
        near = [
            one for one in self.members if difference(one.genes, solution.genes) < self.near_share
        ]
        kept = [one for one in self.members if one not in near] + [
            min([solution, *near], key=self._rank)
        ]
        self.members = sorted(kept, key=self._rank)[: self.size]

    def _rank(self, solution: Solution) -> tuple[float, ...]:
        return solution.rank(self.target)

    def _tournament(self, members: list[Solution]) -> Solution:
        return min(self.operators.random.choices(members, k=2), key=self._rank)

    def child(self) -> Solution:
        """Breed two members.

        The child borrows a parent's figures, and counts as illegal until it is scored.
        """
        parent = self._tournament(self.members)
        donor = self._tournament([one for one in self.members if one is not parent] or self.members)
        genes = parent.genes.copy()
        taken = [self.operators.random.random() < 0.5 for _ in parent.genes]
        genes[taken] = self._aligned(donor.genes, genes)[taken]
        if not self.problem.today and not self.problem.draws_round_trips:
            leader = tuple(map(route_in, self.members[0].genes))
            routes = self.operators.splice(
                self.operators.repair(tuple(map(route_in, genes))), leader
            )
            for own, route in zip(genes, routes, strict=True):
                own[LENGTH] = len(route)
                own[ROUTE : ROUTE + len(route)] = route
        return replace(parent, genes=genes, hard_violations=inf)

    def _aligned(self, donor: Ints, genes: Ints) -> Ints:
        """Move the donor's lines to the slots of those most like them.

        A child then does not get one line twice.
        """
        fixed = len(self.problem.today)
        ours, theirs = ([_links(slot) for slot in own[fixed:]] for own in (genes, donor))
        likeness = np.array([[len(a & b) / max(len(a | b), 1) for b in theirs] for a in ours])
        order = linear_sum_assignment(likeness.reshape(len(ours), len(ours)), maximize=True)[1]
        return np.vstack([donor[:fixed], donor[fixed:][order]])
