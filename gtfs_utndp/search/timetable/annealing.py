"""One worker's part of a round: simulated annealing on some of the lines, judged on a fresh sample.

A change is judged in order of what that costs. First come the figures that add up over lines, then
the router, which gives up early on most changes, and only then the blocks and the headway model. A
figure that is beyond its bound is worked out before the router, so that a change which mends it is
not turned away.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, log
from operator import attrgetter
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...problem.network import Line
from ..shared.stopping import StoppingCriterion
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .headway_model import HeadwayModel
from .lines import FAULTS, RUNNING_HOURS, PlannedLine
from .moves import MOVES, Neighbourhood
from .moves.neighbourhood import makes_twins
from .moves.whole_lines import restore
from .penalties import WHOLE_DAY
from .router import Router

RESTORE = [move.operator for move in MOVES].index(restore)
TRIES, ACCEPTED, GAIN, WORK = range(4)


class RoundSettings(NamedTuple):
    """What is held fixed through a round."""

    prices: Floats
    firmness: float
    band: float
    default_weight: float
    """What is left of the default protections' penalties, where they are giving way."""
    price_share: float
    """The share of the price of changing a line that is charged."""
    temperature: float
    """In points."""
    move_odds: Floats
    batch_count: int


class AcceptedChanges(NamedTuple):
    """What a worker hands back."""

    changes: list[dict[int, Line | None]]
    """In the order in which they were accepted."""
    move_figures: Floats
    """By move: TRIES, ACCEPTED, GAIN and WORK."""


@dataclass(frozen=True)
class AnnealingTask:
    """A worker's round. It can be sent to another machine."""

    appraisal: Appraisal
    start: Candidate
    settings: RoundSettings
    stop: StoppingCriterion
    halt: Ints
    """One flag, which is set to end the round at once."""
    slots: frozenset[int]
    """The slots whose lines this worker may change."""
    balances_budget: bool
    """Only one worker spends what is left of the budget, or saves what is over.

    The other workers just trade hours at the budget's price.
    """
    seed: int

    def __call__(self) -> AcceptedChanges:
        started_at = perf_counter()
        annealer = Annealer(self)
        tries = 0
        while not self.halt[0] and self.stop(perf_counter() - started_at, tries) < 1:
            if not annealer.try_move():
                break
            tries += 1
        return AcceptedChanges(annealer.changes, annealer.move_figures)


class Annealer:
    """The current candidate, and what is needed to judge changes to it."""

    def __init__(self, task: AnnealingTask) -> None:
        self.params = task.start.problem.params
        self.appraisal = task.appraisal
        self.settings = task.settings
        self.slots = task.slots
        self.rng = np.random.default_rng(task.seed)
        batches = task.appraisal.draw(self.rng, task.settings.batch_count)
        self.router = Router(task.appraisal.walks, batches, task.start)
        self.model = HeadwayModel(task.start.problem)
        self.summed_odds = np.cumsum(task.settings.move_odds)
        self.changes: list[dict[int, Line | None]] = []
        self.move_figures = np.zeros((len(MOVES), WORK + 1))
        self.periods_modelled = 0
        penalties = task.appraisal.penalties
        is_left_to_others = penalties.is_budget & (not task.balances_budget)
        self.ignored_excess = np.where(is_left_to_others, penalties.excess(task.start), 0.0)
        self.weights = np.where(penalties.loses_weight, task.settings.default_weight, 1.0)
        self._make_current(task.start)

    def _merit(self, candidate: Candidate) -> float:
        penalties = self.appraisal.penalties
        excess = penalties.excess(candidate) - self.ignored_excess
        settings = self.settings
        points = penalties.points_lost(excess, settings.prices, settings.firmness, settings.band)
        return self.appraisal.value(candidate, settings.price_share) - float(self.weights @ points)

    def _make_current(self, candidate: Candidate) -> None:
        self.current = candidate
        self.merit = self._merit(candidate)
        self.worth = self.appraisal.worth_of_routed_sums(self._merit, candidate)
        self.near = Neighbourhood(candidate, self.appraisal.today, self.slots, self.rng)
        self.own_lines = [line for line in candidate.running_lines if self.near.may_retime(line)]
        # Few lines are worth changing, so those that have proved it get more of the moves.
        sizes = [len(one.trips) ** 0.5 * (1 + one.is_changed) for one in self.own_lines]
        self.summed_sizes = np.cumsum(sizes)
        penalties = self.appraisal.penalties
        excess = penalties.excess(candidate)
        excess = np.where(self.weights < self.params.least_mended_weight, 0.0, excess)
        is_broken = excess > ROUNDING
        is_well_broken = penalties.gives_way & ~penalties.is_plain_cut & (excess > 1)
        self.needs_mending = bool(is_broken[penalties.is_wall].any() or is_well_broken.any())
        self.blocks_are_broken = bool(is_broken[penalties.sources == "blocks"].any())
        self.broken_periods = set(
            penalties.periods[is_broken & (penalties.sources == "model")].tolist()
        )

    def _work(self) -> int:
        return self.router.batches_routed + self.params.modelling_work * self.periods_modelled

    def _choose(self) -> tuple[int, PlannedLine]:
        """Choose a move by its odds, and a line by its size.

        Some choices aim to mend a rule that is well broken.
        """
        drawn_odds = self.rng.random() * self.summed_odds[-1]
        number = int(self.summed_odds.searchsorted(drawn_odds, "right"))
        place = self.summed_sizes.searchsorted(self.rng.random() * self.summed_sizes[-1])
        line = self.own_lines[place]
        if self.needs_mending and self.near.chance(self.params.mending_share):
            line = self.near.pick([one for one in self.own_lines if one.amounts[FAULTS]] or [line])
            if self.settings.move_odds[RESTORE] and self.near.chance(self.params.restoring_share):
                number = RESTORE
        return number, line

    def try_move(self) -> bool:
        """Propose one move, and accept it or not. Give False if there is no line to move."""
        if not self.own_lines:
            return False
        number, line = self._choose()
        work_before = self._work()
        change = _without_repeats(self.current, MOVES[number].operator(self.near, line) or {})
        all_run = all(new is None or new.running for new in change.values())
        is_sound = all_run and not (makes_twins(self.current, change) or self._adds_faults(change))
        gain = self.try_change(change) if change and is_sound else None
        self.move_figures[number, TRIES] += 1
        self.move_figures[number, WORK] += self.params.proposing_work + self._work() - work_before
        if gain is not None:
            self.move_figures[number, ACCEPTED] += 1
            self.move_figures[number, GAIN] += min(
                max(gain, 0.0), self.params.most_credit * self.appraisal.change_unit
            )
        return True

    def _adds_faults(self, change: Change) -> bool:
        """Say whether a change would break more of the rules that each line must keep by itself."""
        before, after = (
            sum(line.amounts[FAULTS] for line in lines if line)
            for lines in ([self.current.lines[slot] for slot in change], change.values())
        )
        return bool(after > before)

    def _may_mend_model(self, candidate: Candidate, periods: list[int]) -> bool:
        """Say whether a change adds service where a modelled figure is beyond its bound."""
        is_broken = not self.broken_periods.isdisjoint(periods) or (
            WHOLE_DAY in self.broken_periods and self.settings.firmness
        )
        return bool(
            is_broken and candidate.amounts[RUNNING_HOURS] >= self.current.amounts[RUNNING_HOURS]
        )

    def try_change(self, change: Change) -> float | None:
        """Judge a change by the Metropolis rule, and make it current if it is accepted.

        Args:
            change: By slot, the line that the slot is to hold.

        Returns:
            The points gained, which may be a little below zero, or None if it is rejected.
        """
        needed = self.settings.temperature * log(1 - self.rng.random())
        periods = self.current.periods_changed(change)

        def modelled(candidate: Candidate) -> Candidate:
            self.periods_modelled += len(periods)
            return self.model.scored(candidate, periods)

        stages: dict[str, Callable[[Candidate], Candidate]] = {
            "blocks": Candidate.with_buses_counted,
            "model": modelled,
        }
        candidate = self.current.changed(change)
        if self.blocks_are_broken:
            candidate = stages.pop("blocks")(candidate)
        if self.appraisal.weights.riders or self._may_mend_model(candidate, periods):
            candidate = stages.pop("model")(candidate)
        known_gain = self._merit(candidate) - self.merit
        if needed - known_gain > self.params.wall_points / 2:
            return None
        routed_gain = self.router.try_change(change, self.worth, needed - known_gain, self.rng)
        gain = -inf
        if known_gain + routed_gain > needed:
            candidate = replace(candidate, routed=candidate.routed + self.router.change_in_totals())
            gain = self._merit(candidate) - self.merit
        for stage in stages.values():
            if gain > needed:
                candidate = stage(candidate)
                gain = self._merit(candidate) - self.merit
        if not gain > needed:
            self.router.settle(None)
            return None
        self.router.settle(candidate)
        self.changes.append(
            {slot: line.to_line() if line else None for slot, line in change.items()}
        )
        self._make_current(candidate)
        return gain


def _without_repeats(candidate: Candidate, change: Change) -> Change:
    """Leave out of a change the lines that would stay exactly as they are."""
    parts = attrgetter("route", "services", "bus_type")
    return {
        slot: new
        for slot, new in change.items()
        if not (new and (old := candidate.lines[slot]) and parts(old) == parts(new))
    }
