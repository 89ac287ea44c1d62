"""Which limits a network breaks. This is the plain statement of the rules that the search must agree with."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from math import isclose

import numpy as np

from .errors import some
from .instance import Instance
from .limits import ZIGZAG_LINKS, Limits
from .network import Line, Network

SLACK = 1e-6


def broken_rules(
    instance: Instance, network: Network, limits: Limits, *, fleet: int, unserved: float, overload: float
) -> tuple[str, ...]:
    """Each message starts with the rule's name and a colon."""
    lines = network.changeable
    broken = [*_whole_network(instance, network, limits), *_changes(instance, lines, limits)]
    for line in lines:
        broken += _headway(line, limits)
        if not line.from_feed:
            broken += _shape(instance, line, limits)
    broken += _overlaps(lines, limits)
    if limits.fleet and fleet > limits.fleet[1]:
        broken.append(f"fleet: {fleet} buses are more than {limits.fleet[1]}")
    if unserved > limits.max_unserved_trips * (1 + SLACK) + SLACK:
        broken.append(f"unserved: {unserved:,.1f} trips an hour, against {limits.max_unserved_trips:,.1f} allowed")
    if overload > limits.max_overload_minutes * (1 + SLACK) + SLACK:
        broken.append(
            f"capacity: {overload:,.1f} passenger-minutes an hour are over capacity, "
            f"against {limits.max_overload_minutes:,.1f} allowed"
        )
    return tuple(broken)


def _whole_network(instance: Instance, network: Network, limits: Limits) -> Iterator[str]:
    count, (fewest, most) = len(network.changeable), limits.lines
    if not fewest <= count <= most:
        yield f"lines: there are {count}, outside {fewest}–{most}"
    groups: list[set[int]] = []
    for line in network.lines:
        nodes = {node for pattern in line.patterns for node in pattern.nodes}
        joined = nodes.union(*(group for group in groups if group & nodes))
        groups = [*(group for group in groups if not group & nodes), joined]
    if missing := sorted(limits.required.difference(*groups)):
        yield f"coverage: no line calls at {some(instance.node_ids[node] for node in missing)}"
    if limits.connected and len(groups) > 1:
        yield f"connected: the lines form {len(groups)} separate parts"


def _changes(instance: Instance, lines: list[Line], limits: Limits) -> Iterator[str]:
    if instance.today is None:
        return
    today = {line.name: line.patterns for line in instance.today.changeable}
    kept = {line.name for line in lines if today.get(line.name) == line.patterns}
    if lost := limits.keep - kept:
        yield f"keep: {some(sorted(lost))} must keep the same streets"
    changes = max(len(today), len(lines)) - len(kept)
    if limits.max_changes is not None and changes > limits.max_changes:
        yield f"max-changes: {changes} lines are changed, against {limits.max_changes} allowed"


def _headway(line: Line, limits: Limits) -> Iterator[str]:
    headway, (shortest, longest) = 60 / (line.buses_per_hour or SLACK), limits.headway_minutes
    if not shortest * (1 - SLACK) <= headway <= longest * (1 + SLACK):
        yield f"headway: line {line.name} runs every {headway:.1f} min, outside {shortest:.4g}–{longest:.4g}"
    elif limits.listed_headways and not any(isclose(headway, listed) for listed in limits.listed_headways):
        yield f"headway: line {line.name} runs every {headway:.1f} min, which is not on the list"


def _shape(instance: Instance, line: Line, limits: Limits) -> Iterator[str]:
    route, minutes, name = line.route, line.one_way_minutes, f"line {line.name}"
    if not limits.nodes[0] <= len(route) <= limits.nodes[1]:
        yield f"nodes: {name} has {len(route)}, outside {limits.nodes[0]}–{limits.nodes[1]}"
    if repeated := [node for node in sorted(set(route)) if route.count(node) > 1]:
        yield f"repeated node: {name} calls twice at {some(instance.node_ids[node] for node in repeated)}"
    if ends := sorted({route[0], route[-1]} - limits.terminals):
        yield f"terminals: {name} ends at {some(instance.node_ids[node] for node in ends)}"
    shortest, longest = limits.run_minutes
    if not shortest - SLACK <= minutes <= longest + SLACK:
        yield f"running time: {name} takes {minutes:.1f} min, outside {shortest:g}–{longest:g}"
    quickest = float(instance.quickest_minutes[route[0], route[-1]])
    if minutes > limits.max_detour * quickest + SLACK:
        yield f"detour: {name} takes {minutes:.1f} min, and the quickest path {quickest:.1f}"
    for turn in zip(route, route[1:], route[2:], strict=False):
        if turn in instance.banned_turns or turn[::-1] in instance.banned_turns:
            yield f"turns: {name} cannot be driven through {instance.label(turn)}"
    if instance.positions_m is not None:
        points = instance.positions_m[list(route)]
        along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
        for links in range(2, ZIGZAG_LINKS + 1):
            straight = np.hypot(*(points[links:] - points[:-links]).T)
            if ((along[links:] - along[:-links]) / limits.max_zigzag > straight + SLACK).any():
                yield f"zigzag: {name} doubles back within {links} links"
                break


def _overlaps(lines: list[Line], limits: Limits) -> Iterator[str]:
    routes = [(line, line.route, set(line.route)) for line in lines]
    for (one, route, nodes), (other, other_route, other_nodes) in combinations(routes, 2):
        if one.from_feed and other.from_feed:
            continue
        alike = len(nodes & other_nodes) > limits.max_overlap * len(nodes | other_nodes)
        if alike or route in (other_route, other_route[::-1]):
            yield f"distinct lines: {one.name} and {other.name} are all but the same"
