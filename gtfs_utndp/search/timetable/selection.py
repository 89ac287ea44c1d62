"""Choosing, among some options, the set that gains most within the bounds.

Each option's effect is taken to add to the others'. That makes the choice an integer programme:

    maximise    Σ gain[i] × x[i]  −  Σ weight[k] × over[k]
    subject to  excess[k] + Σ added_excess[i, k] × x[i]  ≤  over[k]    for each bound k
                Σ x[i]  ≤  1    over the options i that change the same line

where x[i] is 1 if option i is taken, and over[k] ≥ 0. For most bounds the weight is so large that
no gain pays for crossing them.

The dual values of the same programme, with x between 0 and 1, say what a unit of each bound is
worth. The search looks for further options at those prices, as in column generation (Dantzig and
Wolfe 1960).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from ortools.linear_solver.pywraplp import Constraint, Solver, Variable

from ...arrays import Floats
from .constraints import ROUNDING

# The solver stops after so many branches, and not after a time, so that a seed repeats a run. It
# must leave Ctrl-C to the search.
SCIP_SETTINGS = """
limits/totalnodes = 200
misc/catchctrlc = FALSE
separating/maxroundsroot = 2
presolving/maxrestarts = 0
"""


class Effect(NamedTuple):
    """What a change does to a plan."""

    gain: float
    """In points."""
    added_excess: Floats

    def undone(self) -> Effect:
        """Give the effect of changing back."""
        return Effect(-self.gain, -self.added_excess)


def total(effects: Sequence[Effect]) -> Effect:
    """Add up some effects."""
    gains, added_excesses = zip(*effects, strict=True)
    return Effect(sum(gains), np.sum(added_excesses, axis=0))


class Selection(NamedTuple):
    """The programme for one plan and its options."""

    excess: Floats
    """The plan's, by bound."""
    weights: Floats
    """By bound: the points that each unit beyond it costs."""
    effects: Sequence[Effect]
    """By option."""
    slots: Sequence[Collection[int]]
    """By option: the lines that it changes."""
    least_gain: float
    """The points that each option must gain, since its effect is not known exactly."""

    def best(self, refused: Sequence[Sequence[int]] = ()) -> list[int]:
        """List the options to take, which may be none. No `refused` set is taken in full."""
        solver = Solver.CreateSolver("SCIP")
        solver.SetSolverSpecificParametersAsString(SCIP_SETTINGS)
        taken = [solver.BoolVar("") for _ in self.effects]
        self._state(solver, taken)
        for numbers in refused:
            solver.Add(solver.Sum([taken[number] for number in numbers]) <= len(numbers) - 1)
        if solver.Solve() not in (Solver.OPTIMAL, Solver.FEASIBLE):
            return []
        return [number for number, own in enumerate(taken) if round(own.solution_value())]

    def prices(self) -> Floats:
        """Give, by bound, the points that one more unit of room would gain."""
        solver = Solver.CreateSolver("GLOP")
        rows = self._state(solver, [solver.NumVar(0, 1, "") for _ in self.effects])
        prices = np.zeros(len(self.excess))
        if solver.Solve() == Solver.OPTIMAL:
            prices[list(rows)] = [row.dual_value() for row in rows.values()]
        return prices

    def _state(self, solver: Solver, taken: Sequence[Variable]) -> dict[int, Constraint]:
        """Give a solver the programme, and return the row of each bound that could be crossed."""
        objective = solver.Objective()
        objective.SetMaximization()
        by_slot: dict[int, Constraint] = defaultdict(lambda: solver.Constraint(0, 1))
        for variable, effect, slots in zip(taken, self.effects, self.slots, strict=True):
            objective.SetCoefficient(variable, effect.gain - self.least_gain)
            for slot in slots:
                by_slot[slot].SetCoefficient(variable, 1)
        added = np.array([effect.added_excess for effect in self.effects]).T
        # An excess that is only rounding need not be mended.
        room = np.where(np.abs(self.excess) > ROUNDING, -self.excess, 0.0)
        rows = {}
        for bound in np.flatnonzero(np.maximum(added, 0).sum(axis=1) > room + ROUNDING).tolist():
            row = rows[bound] = solver.Constraint(-inf, room[bound])
            over = solver.NumVar(0, inf, "")
            row.SetCoefficient(over, -1)
            objective.SetCoefficient(over, -self.weights[bound])
            for number in np.flatnonzero(np.abs(added[bound]) > ROUNDING / 10).tolist():
                row.SetCoefficient(taken[number], added[bound, number])
        return rows
