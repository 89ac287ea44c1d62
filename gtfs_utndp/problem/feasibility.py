"""Limits that arithmetic alone shows cannot be met."""

from __future__ import annotations

from math import ceil, inf

import numpy as np

from ..errors import InfeasibleError, some
from .instance import Instance, shortest_paths
from .limits import Limits
from .model import Model
from .network import pooled_buses, whole_buses


def refuse_impossible(instance: Instance, limits: Limits, model: Model) -> None:
    """Raise InfeasibleError, naming the rule, if no search could succeed."""
    today = instance.changeable_today
    if limits.nodes[0] > instance.size:
        raise InfeasibleError(
            f"nodes: a line cannot have {limits.nodes[0]} nodes, out of {instance.size}."
        )
    if not today and len(limits.terminals) < 2:
        raise InfeasibleError("terminals: a line needs two, and there are fewer.")
    least_kept = 0 if limits.max_changes is None else len(today) - limits.max_changes
    must_stay = max(len(limits.keep), least_kept)
    if must_stay > limits.lines[1]:
        raise InfeasibleError(
            f"lines: {must_stay} of today's lines must stay, but {limits.lines[1]} are allowed."
        )
    if limits.max_changes is not None and limits.lines[0] > len(today) + limits.max_changes:
        raise InfeasibleError(
            f"max-changes: {limits.max_changes} changes cannot give {limits.lines[0]} lines."
        )
    _check_coverage(instance, limits)
    if limits.fleet:
        _check_fleet(instance, limits, model, limits.fleet[1], must_stay)


def _check_coverage(instance: Instance, limits: Limits) -> None:
    """Refuse nodes that must be served, if the lines allowed cannot reach them all."""
    on_today = {
        node for line in instance.lines_today for pattern in line.patterns for node in pattern.nodes
    }
    needed = limits.required - on_today
    links = instance.link_minutes if instance.is_city else instance.two_way_minutes
    if stranded := sorted(needed - {start for start, _ in links}):
        names = some(instance.node_ids[node] for node in stranded)
        raise InfeasibleError(f"coverage: no link runs both ways to {names}.")
    lines = limits.lines[1]
    nodes = limits.nodes[1]
    # Connected lines each share at least one node with the rest.
    reach = lines * nodes - (lines - 1 if limits.connected and not instance.today else 0)
    if reach < len(needed):
        raise InfeasibleError(
            f"coverage: {lines} lines of {nodes} nodes reach at most {reach} of the {len(needed)} "
            "nodes to serve."
        )
    if limits.connected and not instance.today and np.isinf(instance.quickest_minutes).any():
        raise InfeasibleError("connected: the two-way links do not join all the nodes.")


def _check_fleet(
    instance: Instance, limits: Limits, model: Model, fleet: int, must_stay: int
) -> None:
    """Refuse a fleet too small for the lines that must stay, or for a benchmark's demand."""

    def round_up(hours: float) -> float:
        return hours if instance.clock_face else max(1, whole_buses(hours))

    longest_headway = limits.headway_minutes[1]
    needs = {}
    for line in instance.changeable_today:
        at_longest = round_up(instance.retimed(line).cycle_minutes(model) / longest_headway)
        as_today = line.shared_hours(model) if line.is_unchanged else inf
        needs[line.name] = min(at_longest, as_today)
    least = sum(needs.pop(name, 0) for name in limits.keep)
    cheapest_others = sorted(needs.values())[: must_stay - len(limits.keep)]
    least += sum(cheapest_others)
    if not instance.keeps_timetables:
        # Each further line needs a bus of its own.
        least += max(0, limits.lines[0] - must_stay)
    least = pooled_buses(least * min(1.0, *(kind.cost for kind in model.types_to_choose)))
    if least > fleet:
        raise InfeasibleError(
            f"fleet: {max(must_stay, limits.lines[0])} lines, each with a bus at least every "
            f"{longest_headway:g} minutes, need {least} buses, and there are {fleet}."
        )
    if instance.today is None and not instance.is_city:
        minutes = shortest_paths(instance.size, instance.link_minutes)
        riding = float((instance.trips_per_hour * np.nan_to_num(minutes, posinf=0)).sum())
        capacity = max(kind.capacity / kind.cost for kind in model.types_to_choose)
        least = ceil(riding / 60 / capacity - 1e-3)
        if least > fleet:
            raise InfeasibleError(
                f"fleet: passengers ride at least {riding:,.0f} minutes an hour, which takes "
                f"{least} full buses of capacity {capacity:g}, and there are {fleet}."
            )
