"""A mixed-integer programme, built a row at a time and solved by HiGHS."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

import highspy
import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints

# Limits of work and not of time, so that a seed repeats a run.
MOST_NODES, GAP_SHARE = 30, 0.01


class Programme:
    """Columns are known by their numbers. The cost is minimised."""

    def __init__(self) -> None:
        self._columns: list[tuple[float, float, float, bool]] = []
        self._entries: list[tuple[int, int, float]] = []
        self._bounds: list[tuple[float, float]] = []

    def amount(self, cost: float, least: float = 0.0) -> int:
        self._columns.append((cost, least, inf, False))
        return len(self._columns) - 1

    def add_constant(self, cost: float) -> None:
        """The gap is a share of the cost, so it matters where that is 0."""
        self._columns.append((cost, 1.0, 1.0, False))

    def switch(self, cost: float) -> int:
        self._columns.append((cost, 0.0, 1.0, True))
        return len(self._columns) - 1

    def choice(self, costs: Floats) -> Ints:
        """Switches of which just one is on. The cheapest costs nothing, so that the gap is a share of what can vary."""
        columns = [self.switch(cost) for cost in (costs - costs.min()).tolist()]
        self.row([(column, 1.0) for column in columns], least=1.0, most=1.0)
        return np.array(columns)

    def between(self, one: Ints, other: Ints, costs: Floats) -> None:
        """A cost for each pair of two choices' switches."""
        both = np.array([[self.amount(cost) for cost in row] for row in (costs - costs.min()).tolist()])
        for switches, sums in ((one, both), (other, both.T)):
            for switch, columns in zip(switches.tolist(), sums.tolist(), strict=True):
                self.row([(switch, -1.0), *((column, 1.0) for column in columns)], least=0.0, most=0.0)

    def row(self, terms: Iterable[tuple[int, float]], *, least: float = -inf, most: float = inf) -> None:
        self._entries += [(len(self._bounds), column, value) for column, value in terms]
        self._bounds.append((least, most))

    def rows(self, columns: Ints, matrix: Floats, most: Floats, excess: int) -> None:
        """The column `excess` is at least what each row passes its limit by. Of equal rows, the tightest is kept."""
        seen = set()
        for place in np.argsort(most, kind="stable").tolist():
            if (key := matrix[place].tobytes()) not in seen and most[place] < inf:
                seen.add(key)
                used = np.flatnonzero(np.abs(matrix[place]) > 1e-9)
                terms = zip(columns[used].tolist(), matrix[place, used].tolist(), strict=True)
                self.row([*terms, (excess, -1.0)], most=float(most[place]))

    def solve(self, seconds: float = inf) -> Floats | None:
        """Each column's value in the best solution found, if any was."""
        costs, least, most, is_whole = np.array(self._columns).T
        rows, columns, values = np.array(self._entries).T
        matrix = csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (len(self._bounds), len(costs)))
        # Not scipy's copy of HiGHS, which prints on standard output.
        solver = highspy.Highs()
        options = {
            "output_flag": False,
            "mip_max_nodes": MOST_NODES,
            "mip_rel_gap": GAP_SHARE,
            "time_limit": max(seconds, 0.0),
        }
        for name, value in options.items():
            solver.setOptionValue(name, value)
        none, (lower, upper) = np.zeros(0, np.int32), np.array(self._bounds).T
        solver.addCols(len(costs), costs, least, most, 0, none, none, np.zeros(0))
        solver.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        solver.changeColsIntegrality(len(costs), np.arange(len(costs), dtype=np.int32), is_whole.astype(np.uint8))
        solver.run()
        is_found = solver.getInfo().primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        return np.array(solver.getSolution().col_value) if is_found else None
