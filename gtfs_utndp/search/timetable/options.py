"""The changes that the search has found and not yet made, each with its effect on the plan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from ...arrays import Floats
from .appraisal import Appraisal
from .candidate import Candidate, Change, key_of, without_repeats
from .selection import Effect, Selection, total


@dataclass(eq=False)
class Option:
    """A change that could be made to the plan."""

    change: Change
    effect: Effect | None = None
    """What it does by itself, as last measured or estimated. None if it is new."""
    expected: Effect | None = None
    """What the choice of options counts on. None if it must be measured first."""
    is_current: bool = False
    """Nothing has happened since it was measured that calls for measuring it again."""

    def note_measured(self, effect: Effect) -> None:
        """Record what it does to the present plan."""
        self.effect = self.expected = effect
        self.is_current = True

    def merit(self, prices: Floats, doubt: float) -> float:
        """Give its gain less what it uses, at prices that may be wrong by some share.

        A new option may be worth anything.
        """
        if self.effect is None:
            return inf
        costs = prices * self.effect.added_excess
        return self.effect.gain - float(costs.sum() - doubt * np.abs(costs).sum())


class Options:
    """The options of one plan. The plan's earlier states are among them, so any step can be undone.

    Args:
        most_per_line: How many of those that change one line are kept from round to round.
    """

    def __init__(self, most_per_line: int) -> None:
        self.most_per_line = most_per_line
        self.by_key: dict[Hashable, Option] = {}

    def add(self, option: Option) -> None:
        """Add an option, unless its change is empty or is here already."""
        if option.change:
            self.by_key.setdefault(key_of(option.change), option)

    def best_first(self, prices: Floats, doubt: float) -> list[Option]:
        """List the options by their merit, and forget the worst for each line."""
        ranked = sorted(self.by_key.items(), key=lambda item: -item[1].merit(prices, doubt))
        self.by_key = {}
        counts = Counter[int]()
        for key, option in ranked:
            if min(counts[slot] for slot in option.change) < self.most_per_line:
                self.by_key[key] = option
                counts.update(option.change.keys())
        return list(self.by_key.values())

    def measured(self) -> list[Option]:
        """List those that can be chosen."""
        return [one for one in self.by_key.values() if one.expected]

    def after_taking(self, taken: Sequence[Option], before: Candidate, after: Candidate) -> None:
        """Make these the options of the plan that results from taking some of them."""
        others = [option for option in self.by_key.values() if option not in taken]
        self.by_key = {}
        for made, effect in zip(taken, _effects(taken), strict=True):
            undoing = {slot: before.lines[slot] for slot in made.change}
            self.add(Option(undoing, effect.undone(), effect.undone()))
            for option in others:
                if option.effect and not made.change.keys().isdisjoint(option.change):
                    option.effect = total([option.effect, effect.undone()])
                    is_exact = option.expected and made.change.keys() == option.change.keys()
                    option.expected = option.effect if is_exact else None
        for option in others:
            option.is_current = False
            option.change = without_repeats(after, option.change)
            self.add(option)


def _effects(options: Sequence[Option]) -> list[Effect]:
    return [option.expected for option in options if option.expected]


def selection_among(options: Sequence[Option], excess: Floats, appraisal: Appraisal) -> Selection:
    """Set up the choice among some measured options, for a plan with some excess."""
    slots = [option.change for option in options]
    least_gain = appraisal.today.problem.params.least_move_gains[-1] * appraisal.line_price
    return Selection(excess, appraisal.bounds.weights, _effects(options), slots, least_gain)


def total_effect(options: Sequence[Option]) -> Effect:
    """Add up the effects of some measured options."""
    return total(_effects(options))


def correct(options: Sequence[Option], together: Effect) -> None:
    """Change what is expected of some options, so that it adds up to what they do together.

    Each figure's error is shared among the options by the size of their effects on that figure.
    """
    figures = np.array([(gain, *added_excess) for gain, added_excess in _effects(options)])
    errors = np.append(together.gain, together.added_excess) - figures.sum(axis=0)
    sizes = np.abs(figures) + np.finfo(np.float32).eps
    figures += errors * sizes / sizes.sum(axis=0)
    for option, own in zip(options, figures, strict=True):
        option.expected = Effect(float(own[0]), own[1:])
        option.is_current = False
