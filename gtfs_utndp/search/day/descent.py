"""Improving a day's service by successive programmes.

Each step scores every change to one line in one period. HiGHS picks the best set of them within the rules, as if their
effects added up. A full score then accepts the set, or a smaller one is sought.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats
from ...evaluation.violations import twins
from ...problem.network import Line, Service
from ...timetabling.programme import Programme
from .ledger import FAIRNESS_PRICE, YIELDING_PRICE, Ledger, Limit
from .menu import Choice, Menu, State, Variant
from .period_scorer import PeriodScorer, streets_key

MOST_TRIES, LEAST_GAIN_PERCENT, SLACK = 5, 0.002, 1e-5
# A slight breach counts as this much more, or the search would settle on one.
SLIGHT = 0.03
logger = logging.getLogger(__name__)


@dataclass(eq=False)
class _Option:
    """A variant, or one of its services, and what it adds to the figures of a plan without the line."""

    figures: Floats
    is_now: bool
    column: int = -1


@dataclass(eq=False)
class _Offers:
    """Every choice that is next to a state."""

    bare: Floats
    """The figures that the options add to."""
    variants: dict[Variant, _Option] = field(default_factory=dict)
    services: dict[tuple[Variant, int], dict[Service, _Option]] = field(default_factory=dict)


@dataclass(eq=False)
class _Trust:
    """How far effects are taken to add up."""

    most_changes: float
    failed: list[State] = field(default_factory=list)
    wary: set[int] = field(default_factory=set)
    """Periods in which changes together broke a rule. They get one change, whose effect is known exactly."""


def _running(choice: Choice | None, number: int) -> tuple[Line, Service | None] | None:
    return (choice.variant.line, choice.services[number]) if choice and choice.services[number] else None


def _key(line: Line, service: Service | None) -> tuple[str, str, Service | None]:
    return streets_key(line), line.bus_type, service


class Descent:
    """Holds a scorer for each period, which threads work side by side."""

    def __init__(self, menu: Menu, workers: int) -> None:
        self.menu, self.ledger, self.workers, self.candidates = menu, Ledger(menu), workers, 0
        lines = {streets_key(one.line): one.line for variants in menu.variants.values() for one in variants}
        self.scorers = [
            PeriodScorer(menu.evaluator, at, [*menu.fixed, *lines.values()]) for at in range(len(menu.periods))
        ]
        keys, self.must_run = list(lines), menu.limits.keep
        self.twins = [{keys[one], keys[other]} for one, other in twins(list(lines.values()), menu.limits)]

    def figures(self, state: State) -> Floats:
        ledger = self.ledger
        figures = ledger.of_work(state) + ledger.of_lines(state)
        for number, scorer in enumerate(self.scorers):
            lines = [(line, line.services[number]) for line in self.menu.fixed]
            lines += filter(None, (_running(choice, number) for choice in state.values()))
            figures[ledger.of_period[number]] = scorer.run_only(lines)
        self.candidates += len(self.scorers)
        return figures

    def rank(self, figures: Floats, limits: Sequence[Limit]) -> tuple[float, float, float]:
        """What is broken, what is conceded, and the merit. Lower is better."""
        costs = [
            (one.price, one.price * (excess + SLIGHT)) for one in limits if (excess := one.excess(figures)) > SLACK
        ]
        broken = sum(cost for price, cost in costs if price not in (YIELDING_PRICE, FAIRNESS_PRICE))
        conceded = sum(cost for price, cost in costs if price == YIELDING_PRICE)
        return broken, conceded, float(self.ledger.costs @ figures) + sum(cost for _, cost in costs)

    def _offers(
        self, state: State, figures: Floats, variants: Sequence[Variant], seconds_left: Callable[[], float]
    ) -> _Offers:
        """The scorers must hold the state."""
        ledger, menu = self.ledger, self.menu
        offers = _Offers(figures - ledger.of_work(state) + ledger.standing)
        wanted = {
            (variant, number): menu.services(variant, number, state.get(variant.line.name))
            for variant in variants
            for number in np.flatnonzero(variant.span.running).tolist()
        }
        for variant, services in state.values():
            for number, service in enumerate(services):
                wanted.get((variant, number), []).extend(filter(None, [service]))

        def score_period(number: int) -> dict[tuple[str, str, Service | None], Floats]:
            """Against the line's absence."""
            scorer, places, without = self.scorers[number], ledger.of_period[number], {}
            found: dict[tuple[str, str, Service | None], Floats] = {}
            for variant in variants:
                line, old = variant.line, _running(state.get(variant.line.name), number)
                if line.name not in without:
                    without[line.name] = scorer.with_change(old, (old[0], None)) if old else figures[places]
                    offers.bare[places] += without[line.name] - figures[places]
                    found |= {_key(*old): figures[places] - without[line.name]} if old else {}
                for service in wanted.get((variant, number), ()):
                    if _key(line, service) not in found and seconds_left() > 0:
                        found[_key(line, service)] = scorer.with_change(old, (line, service)) - without[line.name]
            return found

        with ThreadPoolExecutor(self.workers) as pool:
            scored = list(pool.map(score_period, range(len(self.scorers))))
        self.candidates += sum(map(len, scored))
        for (variant, number), offered in wanted.items():
            old, own = _running(state.get(variant.line.name), number), offers.services.setdefault((variant, number), {})
            for service in offered:
                if (key := _key(variant.line, service)) in scored[number]:
                    own[service] = _Option(
                        ledger.of_service(variant, number, service).copy(), key == (old and _key(*old))
                    )
                    own[service].figures[ledger.of_period[number]] = scored[number][key]
        self._offer_variants(offers, state, variants)
        return offers

    def _offer_variants(self, offers: _Offers, state: State, variants: Sequence[Variant]) -> None:
        ledger, without = self.ledger, {}
        now = ledger.of_lines(state)
        for variant in variants:
            name = variant.line.name
            others = {other: choice for other, choice in state.items() if other != name}
            if name not in without:
                without[name] = ledger.of_lines(others) if name in state else now
                offers.bare += without[name] - now
            if is_now := name in state and state[name].variant is variant:
                own = now
            else:
                services = (next(iter(offers.services.get((variant, at), ())), None) for at in range(len(self.scorers)))
                choice = Choice(variant, tuple(services))
                own = ledger.of_lines(others | {name: choice}) if any(choice.services) else now
            offers.variants[variant] = _Option(ledger.of_variant(variant) + own - without[name], is_now)

    def _propose(self, offers: _Offers, limits: Sequence[Limit], trust: _Trust, seconds: float) -> State | None:
        programme, costs = Programme(), self.ledger.costs
        cells = [option for own in offers.services.values() for option in own.values()]
        options = [*offers.variants.values(), *cells]
        for option in options:
            option.column = programme.switch(float(costs @ option.figures))
        now = [option for option in offers.variants.values() if option.is_now]
        now += [
            one
            for (variant, _), own in offers.services.items()
            for one in own.values()
            if one.is_now and offers.variants[variant].is_now
        ]
        programme.add_constant(-sum(float(costs @ option.figures) for option in now))
        self._add_choices(programme, offers)
        columns, matrix = np.array([one.column for one in options]), np.array([one.figures for one in options]).T
        for limit in limits:
            programme.rows(
                columns, limit.rows @ matrix, limit.most - limit.rows @ offers.bare, programme.amount(limit.price)
            )
        # A service that ends and one that starts count for one each.
        reaches = [(range(len(self.scorers)), trust.most_changes), *(([number], 2) for number in trust.wary)]
        for periods, most in reaches:
            within = [
                (one, offers.variants[variant].is_now)
                for (variant, number), own in offers.services.items()
                for one in own.values()
                if number in periods
            ]
            running = sum(one.is_now and is_chosen for one, is_chosen in within)
            programme.row([(one.column, -1.0 if one.is_now else 1.0) for one, _ in within], most=most - running)
        for state in trust.failed:
            taken = {
                id(offers.services[variant, at][one])
                for variant, services in state.values()
                for at, one in enumerate(services)
                if one
            }
            programme.row([(one.column, 1.0 if id(one) in taken else -1.0) for one in cells], most=len(taken) - 1)
        if (values := programme.solve(seconds)) is None:
            return None

        def chosen(variant: Variant, number: int) -> Service | None:
            own = offers.services.get((variant, number), {})
            return next((service for service, option in own.items() if values[option.column] > 0.5), None)

        return {
            variant.line.name: Choice(variant, tuple(chosen(variant, number) for number in range(len(self.scorers))))
            for variant, option in offers.variants.items()
            if values[option.column] > 0.5
        }

    def _add_choices(self, programme: Programme, offers: _Offers) -> None:
        """A name has one variant at most, and a variant one service in each of its periods. Twins do not both run."""

        def columns(keys: Collection[str], key_of: Callable[[Line], str]) -> list[tuple[int, float]]:
            return [(option.column, 1.0) for variant, option in offers.variants.items() if key_of(variant.line) in keys]

        for name in dict.fromkeys(variant.line.name for variant in offers.variants):
            programme.row(columns({name}, lambda line: line.name), least=float(name in self.must_run), most=1.0)
        for (variant, _), own in offers.services.items():
            terms = [(offers.variants[variant].column, -1.0), *((option.column, 1.0) for option in own.values())]
            programme.row(terms, least=0.0, most=0.0)
        programme.row(columns({variant.line.name for variant in offers.variants}, lambda line: line.name), least=1.0)
        for pair in self.twins:
            programme.row(columns(pair, streets_key), most=1.0)

    def improve(
        self, state: State, steps: int, seconds_left: Callable[[], float], *, retime_only: bool = False
    ) -> State:
        """The best state that is passed, within so many steps."""
        variants = [
            one for own in self.menu.variants.values() for one in own if one.line.on_todays_streets or not retime_only
        ]
        self.must_run = frozenset(state) if retime_only else self.menu.limits.keep
        limits, figures = self.ledger.limits(), self.figures(state)
        best, trust, fewest = (self.rank(figures, limits), state), _Trust(len(variants)), 2 * len(self.scorers) + 2
        for _ in range(steps if variants else 0):
            offers, merit = self._offers(state, figures, variants, seconds_left), self.rank(figures, limits)[2]
            while len(trust.failed) < MOST_TRIES and seconds_left() > 0:
                proposal = self._propose(offers, limits, trust, seconds_left())
                if proposal is None or not (changes := _changes(state, proposal)):
                    return best[1]
                rank = self.rank(found := self.figures(proposal), limits)
                best = min(best, (rank, proposal), key=lambda entry: entry[0])
                logger.debug("%d changes to the day's service give %s, against %.3f", changes, rank, merit)
                if rank[2] < merit - LEAST_GAIN_PERCENT:
                    state, figures, trust = proposal, found, _Trust(trust.most_changes * (1 if trust.failed else 1.5))
                    break
                trust.failed.append(proposal)
                if broken := self._periods_made_worse(limits, figures, found) - trust.wary:
                    trust.wary |= broken
                elif rank[2] < merit + LEAST_GAIN_PERCENT:
                    return best[1]
                else:
                    trust.most_changes = max(changes / 2, fewest)
            else:
                break
        return best[1]

    def _periods_made_worse(self, limits: Sequence[Limit], before: Floats, after: Floats) -> set[int]:
        rules = (
            one for one in limits if one.price != FAIRNESS_PRICE and one.excess(after) > one.excess(before) + SLACK
        )
        return {at for one in rules for at, places in enumerate(self.ledger.of_period) if one.rows[:, places].any()}


def _changes(one: State, other: State) -> int:
    cells = [
        {
            (number, *_key(variant.line, service))
            for variant, services in state.values()
            for number, service in enumerate(services)
            if service
        }
        for state in (one, other)
    ]
    return len(cells[0] ^ cells[1])
