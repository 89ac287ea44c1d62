"""Kinds of bus, and how many a network's changed lines need."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from math import isclose, isfinite
from typing import Any, NamedTuple, Protocol

from ..errors import InputError
from .network import Layover, Line, whole_buses

NO_NODE = -1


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
    """Turn the user's tuples into bus types, or say what is wrong with them."""
    types = []
    for one in given:
        try:
            name, capacity, cost, owned = BusType(*one)
            kind = BusType(
                str(name).strip(),
                float(capacity),
                float(cost),
                None if owned is None else int(owned),
            )
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"A bus type is a name, a capacity, a cost and perhaps a number owned, not {one}."
            ) from None
        is_positive = all(isfinite(value) and value > 0 for value in (kind.capacity, kind.cost))
        if not (kind.name and is_positive and (kind.owned or 0) >= 0):
            raise InputError(
                f"The bus type {one} needs a name, a capacity and a cost above 0, and 0 or more "
                "owned."
            )
        types.append(kind)
    if len({kind.name for kind in types}) < len(types):
        raise InputError("Two bus types have one name.")
    return tuple(types)


def ends_to_share(line: Line) -> tuple[int, int]:
    """Give a line's two ends, if its bus could go on from them as another line's.

    An end from which it could not is NO_NODE.

    Only a plain loop, or a line with one full pattern each way, can share its buses.
    """
    first = line.patterns[0]
    directions = {pattern.direction for pattern in line.patterns}
    is_plain = len(line.patterns) == len(directions) == (1 if first.is_loop else 2)
    if not is_plain or any(pattern.share != 1 or not pattern.nodes for pattern in line.patterns):
        return NO_NODE, NO_NODE
    returning = line.patterns[-1].nodes[::-1]

    def node_at(end: int) -> int:
        # A feed's line may run on beyond its last node.
        ends_at_node = line.is_designed or (first.stops and first.stops[end].node_call >= 0)
        return first.nodes[end] if ends_at_node and returning[end] == first.nodes[end] else NO_NODE

    return node_at(0), NO_NODE if first.is_loop else node_at(-1)


def bus_pools(lines: Sequence[Line], *, shares_terminals: bool) -> list[list[Line]]:
    """Group the lines that can be run as one long cycle.

    They have one headway and one type of bus, and meet at terminals.
    """
    if not shares_terminals:
        return [[line] for line in lines]
    pools: list[list[Line]] = []
    for line in lines:
        joined = [pool for pool in pools if _can_join(line, pool)]
        pools = [pool for pool in pools if not any(pool is other for other in joined)]
        pools.append([*(other for pool in joined for other in pool), line])
    return pools


def _can_join(line: Line, pool: list[Line]) -> bool:
    if pool[0].bus_type != line.bus_type or not isclose(
        pool[0].buses_per_hour or 0, line.buses_per_hour or 0
    ):
        return False
    ends = set(ends_to_share(line)) - {NO_NODE}
    return any(not ends.isdisjoint(ends_to_share(other)) for other in pool)


def own_buses(lines: Sequence[Line], model: Layover, *, shares_terminals: bool) -> Counter[str]:
    """Count, by type, the whole buses that lines need when they run outside today's blocks."""
    buses: Counter[str] = Counter()
    for pool in bus_pools(lines, shares_terminals=shares_terminals):
        buses[pool[0].bus_type] += whole_buses(sum(line.vehicle_hours(model) for line in pool))
    return buses


def fleet_cost(buses: Counter[str], model: Buses) -> int:
    """Count a mixed fleet in today's buses, rounded up."""
    return whole_buses(sum(count * model.bus_type(name).cost for name, count in buses.items()))
