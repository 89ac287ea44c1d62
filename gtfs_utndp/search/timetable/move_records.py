"""What each move has gained for its work, and the odds that it gets from that record.

Records are arrays by FIRST or REFINING, by move, and by DRAWS, GAIN or WORK. Work is counted in
batches of riders routed, and not in seconds, so that a seed repeats a run.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...problem.rules import CHANGE_LEVELS, ChangeLevel
from .moves import MOVES

FIRST, REFINING = range(2)
"""A move is made on the plan itself, or on a change that is being refined."""
DRAWS, GAIN, WORK = range(3)


def no_records() -> Floats:
    """Give the records of a search that has made no move."""
    return np.zeros((REFINING + 1, len(MOVES), WORK + 1))


def move_odds(records: Floats, level: ChangeLevel, earned_share: float) -> Floats:
    """Give the odds of the moves that a level allows, by FIRST or REFINING and move.

    A share of the work goes by the moves' gains for their work, and the rest by their usual odds.
    """
    allowed = CHANGE_LEVELS[: CHANGE_LEVELS.index(level) + 1]
    usual = np.array([move.odds if move.level in allowed else 0.0 for move in MOVES])
    # Each record starts with a part of the mean, so that one lucky try counts for little.
    starts = (1 - earned_share) * records.mean(axis=1, keepdims=True) + 1e-9
    draws, gains, work = np.moveaxis(records + starts, -1, 0)
    earned = usual * gains / work
    earned /= earned.sum(axis=1, keepdims=True)
    shares = earned_share * earned + (1 - earned_share) * usual / usual.sum()
    # A move that seldom has anything to propose is cheap, and so is drawn more often.
    return np.asarray(shares * draws / work)
