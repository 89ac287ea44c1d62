"""What a search aims at, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass

from ....arrays import Floats, Ints


@dataclass(frozen=True)
class FrontTarget:
    """One point on the trade-off: a fleet to spend, or a price on route minutes."""

    fleet: int | None = None
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class Experience:
    """What annealing on estimates has learnt, for it to go on with."""

    batch_size: float
    tally: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """A scored candidate."""

    genes: Ints
    buses_per_hour: tuple[float, ...]
    hard_violations: float
    excess: dict[str, float]
    """How far it is beyond each priced rule, by the names and in the order of `PENALTIES`."""
    conceded: float
    """The same, summed, for the rules that may give way. Those have 0 in `excess`."""
    penalty: float
    """All its excess, at the annealer's prices."""
    cost: float
    change_cost: float
    """What its changes to today's lines have to earn."""
    route_minutes: float
    fleet: int
    weights: Floats
    """The annealer's price on each excess, for it to go on with."""
    experience: Experience | None = None

    @property
    def feasible(self) -> bool:
        return not (self.hard_violations or any(self.excess.values()))

    def keeps(self, target: FrontTarget) -> bool:
        """Say whether it keeps the target's fleet, and every rule that may not give way."""
        return not any(self.rank(target)[:-2])

    def rank(self, target: FrontTarget) -> tuple[float, ...]:
        """Give a key by which better solutions sort first: by broken rules, then by cost."""
        over = 0 if target.fleet is None else max(0, self.fleet - target.fleet)
        return (
            max(self.hard_violations, over),
            *self.excess.values(),
            self.conceded,
            self.cost + self.change_cost + target.price * self.route_minutes,
        )

    def value(self, target: FrontTarget) -> tuple[float, float]:
        """Give what the annealer minimises, without its surcharge on a slight excess."""
        return self.hard_violations, self.rank(target)[-1] + self.penalty
