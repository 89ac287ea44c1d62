"""Kinds of bus, and how many a network's changed lines need."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from math import isclose, isfinite
from typing import Any, NamedTuple, Protocol

from ..errors import InputError
from .network import Layover, Line, whole_buses


class BusType(NamedTuple):
    """A size of bus."""

    name: str
    capacity: float
    cost: float
    """Against one of today's buses."""
    owned: int | None = None


class Buses(Layover, Protocol):
    """What counting a fleet needs to know of the model."""

    def bus_type(self, name: str) -> BusType: ...


def checked_types(given: Sequence[Sequence[Any]]) -> tuple[BusType, ...]:
    types = []
    for one in given:
        try:
            name, capacity, cost, owned = BusType(*one)
            kind = BusType(str(name).strip(), float(capacity), float(cost), None if owned is None else int(owned))
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"A bus type is a name, a capacity, a cost and perhaps a number owned, not {one}."
            ) from None
        if not (kind.name and all(isfinite(value) and value > 0 for value in kind[1:3]) and (kind.owned or 0) >= 0):
            raise InputError(f"The bus type {one} needs a name, a capacity and a cost above 0, and 0 or more owned.")
        types.append(kind)
    if len({kind.name for kind in types}) < len(types):
        raise InputError("Two bus types have one name.")
    return tuple(types)


def ends_to_share(line: Line) -> tuple[int, int]:
    """The nodes at which a line's bus could go on as another line's, or -1. A line with branches has none."""
    ways = line.patterns
    if len(ways) != (1 if ways[0].is_loop else 2) or len({(way.direction, way.share) for way in ways}) < len(ways):
        return -1, -1
    if any(way.share != 1 or not way.nodes for way in ways):
        return -1, -1
    first = ways[0]
    # A feed's line may run on beyond its last node.
    inside = [not line.from_feed or (bool(first.stops) and first.stops[end].node_call >= 0) for end in (0, -1)]
    meets = [ways[-1].nodes[-1 - end] == first.nodes[end] for end in (0, -1)]
    start, end = (first.nodes[end] if inside[end] and meets[end] else -1 for end in (0, -1))
    return start, -1 if first.is_loop else end


def bus_pools(lines: Sequence[Line], *, shares_terminals: bool) -> list[list[Line]]:
    """Lines with one headway and one type of bus, joined by their terminals, can be run as one long cycle."""
    pools: list[list[Line]] = []
    for line in lines:
        ends = set(ends_to_share(line)) - {-1} if shares_terminals else set()
        met = [
            pool
            for pool in (pools if ends else ())
            if pool[0].bus_type == line.bus_type
            and isclose(pool[0].buses_per_hour or 0, line.buses_per_hour or 0)
            and any(not ends.isdisjoint(ends_to_share(other)) for other in pool)
        ]
        pools = [pool for pool in pools if not any(pool is one for one in met)] if met else pools
        pools.append([*(other for pool in met for other in pool), line])
    return pools


def own_buses(lines: Sequence[Line], model: Layover, *, shares_terminals: bool) -> Counter[str]:
    """By type."""
    buses: Counter[str] = Counter()
    for pool in bus_pools(lines, shares_terminals=shares_terminals):
        buses[pool[0].bus_type] += whole_buses(sum(line.vehicle_hours(model) for line in pool))
    return buses


def fleet_cost(buses: Counter[str], model: Buses) -> int:
    """In today's buses, rounded up."""
    return whole_buses(sum(count * model.bus_type(name).cost for name, count in buses.items()))
