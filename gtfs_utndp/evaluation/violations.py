"""Which limits a network breaks.

This is the plain statement of the rules that the search must agree with.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from math import inf, isclose

import numpy as np

from ..errors import some
from ..problem.day import clock_text
from ..problem.limits import USUAL_PROTECTIONS, Limits
from ..problem.network import INBOUND, OUTBOUND, Line, runs_todays_trips
from ..timetabling.trips import starts_one_way
from .changes import repeats_rejected
from .line_shape import SLACK, shape_faults
from .measures import Evaluation

PERCENT_SLACK = 1e-4
# By protection: the points that are lost as its figure rises by one. For a distance, 100 m count as
# a point.
POINTS_LOST = {
    "keep-riders": -1.0,
    "keep-coverage": -1.0,
    "max-losers": 1.0,
    "max-stop-distance": 0.01,
    "pulses": -1.0,
}
_PROTECTION_TEXTS = {
    "keep-riders": (
        "{:.1f}% of today's boardings stay within 400 m of service, against at least {:g}%"
    ),
    "keep-coverage": (
        "people near a stop, and near frequent service, are at least {:.1f}% of today's, against "
        "{:g}%"
    ),
    "max-losers": (
        "{:.1f}% of trips lose over 10 weighted minutes in the headway model, against at most {:g}%"
    ),
    "max-stop-distance": (
        "today's bus stops are at most {:,.0f} m from a stop that is served, against {:,g} m"
    ),
    "pulses": "each timed transfer keeps at least {:.0f}% of its connections, against {:.0f}%",
}


def broken_rules(scored: Evaluation, limits: Limits) -> tuple[str, ...]:
    """List what a network breaks. Each message starts with the rule's name and a colon."""
    messages = (message for check in _CHECKS for message in check(scored, limits))
    # A line's two directions may break a rule in the same words.
    return tuple(dict.fromkeys(messages))


def _open_lines(scored: Evaluation, limits: Limits) -> list[Line]:
    """List the lines that the rules on a single line apply to."""
    return [line for line in scored.network.changeable if line.name not in limits.accepted]


def _each_line(scored: Evaluation, limits: Limits) -> Iterator[str]:
    for line in _open_lines(scored, limits):
        yield from headway_faults(line, limits)
        if limits.governs_shape_of(line):
            yield from shape_faults(scored.instance, line, limits)


def _fleet(scored: Evaluation, limits: Limits) -> Iterator[str]:
    if limits.fleet and scored.fleet > limits.fleet[1]:
        yield f"fleet: {scored.fleet} buses are more than {limits.fleet[1]}"
    for kind in scored.model.bus_types:
        if kind.owned is not None and (needed := scored.buses_by_type[kind.name]) > kind.owned:
            yield (
                f"bus-types: {needed} buses of the type {kind.name} are needed, and {kind.owned} "
                "are owned"
            )


def _unserved(scored: Evaluation, limits: Limits) -> Iterator[str]:
    unserved = scored.dun / 100 * scored.instance.total_trips
    if unserved > limits.max_unserved_trips * (1 + SLACK) + SLACK:
        yield (
            f"unserved: {unserved:,.1f} trips an hour, against {limits.max_unserved_trips:,.1f} "
            "allowed"
        )


def _capacity(scored: Evaluation, limits: Limits) -> Iterator[str]:
    if scored.overload > limits.max_overload_minutes * (1 + SLACK) + SLACK:
        yield (
            f"capacity: {scored.overload:,.1f} passenger-minutes an hour are over capacity, "
            f"against {limits.max_overload_minutes:,.1f} allowed"
        )


def _whole_network(scored: Evaluation, limits: Limits) -> Iterator[str]:
    instance = scored.instance
    network = scored.network
    count = len(network.changeable)
    fewest, most = limits.lines
    if not fewest <= count <= most:
        yield f"lines: there are {count}, outside {fewest}–{most}"
    groups: list[set[int]] = []
    for line in network.lines:
        nodes = {node for pattern in line.patterns for node in pattern.nodes}
        joined = nodes.union(*(group for group in groups if group & nodes))
        groups = [*(group for group in groups if not group & nodes), joined]
    if missing := sorted(limits.required.difference(*groups)):
        yield f"coverage: no line stops at {some(instance.node_ids[node] for node in missing)}"
    if limits.connected and len(groups) > 1:
        yield f"connected: the lines form {len(groups)} separate parts"


def _changes(scored: Evaluation, limits: Limits) -> Iterator[str]:
    instance = scored.instance
    lines = scored.network.changeable
    today = {line.name: line.streets for line in instance.changeable_today} | dict(limits.locked)
    kept = {line.name for line in lines if today.get(line.name) == line.streets}
    if lost := limits.keep - kept:
        yield f"keep: {some(sorted(lost))} must keep the same streets"
    changes = max(len(today), len(lines)) - len(kept)
    if limits.max_changes is not None and changes > limits.max_changes:
        yield f"max-changes: {changes} lines are changed, against {limits.max_changes} allowed"
    changed = {name for name, kind in scored.changes.items() if kind != "unchanged"}
    if thawed := limits.frozen & changed:
        yield f"freeze: {some(sorted(thawed))} must stay exactly as today"
    if limits.max_lines_changed is not None and len(changed) > limits.max_lines_changed:
        yield (
            f"max-lines-changed: {len(changed)} lines differ from today, against "
            f"{limits.max_lines_changed} allowed"
        )
    if limits.change == "times" and (
        retimed := [line.name for line in lines if not runs_todays_trips(line)]
    ):
        yield (
            f"change: only departure times may change, and {some(retimed)} would run at other "
            "headways"
        )


def _rejected(scored: Evaluation, limits: Limits) -> Iterator[str]:
    for name in rejections_repeated(limits, scored.changes.__getitem__, scored.network.lines):
        yield f"rejected: a change like that to line {name} has been rejected"


def rejections_repeated(
    limits: Limits, kind_of: Callable[[str], str], lines: Sequence[Line]
) -> Iterator[str]:
    """Name the lines of the rejected changes that a network makes after all.

    Args:
        limits: Have the rejected changes.
        kind_of: Names the network's change to one of today's lines.
        lines: The network's lines. None may be all but the same as a new line that was rejected.
    """
    for name, kind, line in limits.rejected:
        if kind == "new" and line:
            drawn = (one for one in lines if limits.governs_shape_of(one))
            if any(are_twins(one, line, limits) for one in drawn):
                yield name
        elif kind != "unchanged" and repeats_rejected(kind_of(name), kind):
            yield name


def headway_faults(line: Line, limits: Limits) -> Iterator[str]:
    """Yield a message for each of a line's headways that is not allowed."""
    running = [
        (service.headway_minutes, not service.is_even) for service in line.services if service
    ]
    if not running:
        running = [(60 / (line.buses_per_hour or SLACK), line.is_unchanged)]
    for headway, as_today in dict.fromkeys(running):
        if fault := headway_fault(headway, limits, as_today=as_today):
            yield f"headway: line {line.name} runs every {headway:.1f} min, {fault}"


def headway_fault(headway: float, limits: Limits, *, as_today: bool) -> str:
    """Say what is wrong with a headway, if anything.

    Today's own trips need not keep to the default list.
    """
    shortest, longest = limits.headway_minutes
    if not shortest * (1 - SLACK) <= headway <= longest * (1 + SLACK):
        return f"outside {shortest:.4g}–{longest:.4g}"
    listed = () if as_today and limits.clock_face else limits.listed_headways
    if listed and not any(isclose(headway, allowed, rel_tol=SLACK) for allowed in listed):
        return "which is not on the list"
    return ""


def are_twins(one: Line, other: Line, limits: Limits) -> bool:
    """Say whether two lines, of which a search drew at least one, are all but the same."""
    if not (limits.governs_shape_of(one) or limits.governs_shape_of(other)):
        return False
    if one.route in (other.route, other.route[::-1]):
        return True
    on_both = set(one.route) & set(other.route)
    on_either = set(one.route) | set(other.route)
    return len(on_both) > limits.max_overlap * len(on_either)


def _overlaps(scored: Evaluation, limits: Limits) -> Iterator[str]:
    for one, other in combinations(scored.network.changeable, 2):
        if are_twins(one, other, limits):
            yield f"distinct lines: {one.name} and {other.name} are all but the same"


def _day_budget(scored: Evaluation, limits: Limits) -> Iterator[str]:
    if not (operation := scored.operation):
        return
    budget = limits.budget
    day = operation.day
    weekly_hours = day.weekly_running_hours(operation.trips)
    for rule, used, most, unit in (
        ("hours", operation.vehicle_hours, budget.vehicle_hours, "vehicle-hours"),
        ("hours", operation.platform_hours, budget.platform_hours, "platform hours"),
        ("hours", operation.running_hours, budget.running_hours, "running hours"),
        ("hours", weekly_hours, budget.weekly_running_hours, "running hours a week"),
        ("budget", operation.cost if budget.money < inf else 0.0, budget.money, "in money"),
        ("fleet", max(operation.on_road_by_period), budget.on_road, "buses on the road at once"),
    ):
        if used > most * (1 + 1e-9):
            yield (
                f"{rule}: the {day.total_name} takes {used:,.1f} {unit}, against {most:,.1f} "
                "allowed"
            )


def _each_period(scored: Evaluation, limits: Limits) -> Iterator[str]:
    if not scored.operation:
        return
    for number, (part, own) in enumerate(zip(scored.periods, limits.periods, strict=True)):
        for fault in (*_unserved(part, own), *_capacity(part, own)):
            yield f"{fault}, in {scored.operation.day.period_name(number)}"


def _spans(scored: Evaluation, limits: Limits) -> Iterator[str]:
    """In each direction, a line must start no later than it does today, and end no earlier.

    That holds on each type of day on which it still runs.
    """
    if not (operation := scored.operation):
        return
    day = operation.day
    lines = zip(operation.lines, operation.line_trips, strict=True)
    for (line, all_trips), (day_number, kind) in product(lines, enumerate(day.day_types)):
        # Trips that have been cut back or extended start elsewhere, and so at other times.
        starts_elsewhere = line.lists_trips and not line.on_todays_streets
        if line.name not in day.trips_today or line.name in limits.accepted or starts_elsewhere:
            continue
        today = day.trips_on(day_number, day.trips_today[line.name])
        trips = day.trips_on(day_number, all_trips)
        called = f"line {line.name} ({kind.name})" if kind.name else f"line {line.name}"
        directions_today, directions = (set(one.direction.tolist()) for one in (today, trips))
        runs_one_way = directions in ({OUTBOUND}, {INBOUND}) and directions_today - directions
        if runs_one_way and scored.model.counts_platform_hours:
            yield f"way back: {called} would run in only one direction"
        for direction in sorted(directions_today) if len(trips) else ():
            first, last = starts_one_way(trips, direction)[[0, -1]]
            first_today, last_today = starts_one_way(today, direction)[[0, -1]]
            if first > first_today and scored.instance.guards_stops_and_spans:
                times = f"{clock_text(first)}, and today at {clock_text(first_today)}"
                yield f"first trips: {called} starts at {times}"
            if last < last_today - limits.budget.earlier_seconds:
                times = f"{clock_text(last)}, and today at {clock_text(last_today)}"
                yield f"last trips: {called} last leaves at {times}"


def _real_trips(scored: Evaluation, limits: Limits) -> Iterator[str]:
    """Each line's trips must keep the longest headway, and have room for today's riders."""
    if not (scored.operation and scored.model.counts_platform_hours):
        return
    for line in _open_lines(scored, limits):
        figures = scored.timetables[line.name]
        for start, end in figures.long_gaps[:1].tolist():
            yield (
                f"headway: line {line.name} has a gap from {clock_text(start)} to "
                f"{clock_text(end)}, which is over {limits.longest_gap_minutes:g} min"
            )
        for number in np.flatnonzero(figures.overload > SLACK).tolist():
            yield (
                f"capacity: line {line.name}'s fullest trip has no room for "
                f"{figures.overload[number]:.1f} of today's riders, in "
                f"{scored.operation.day.period_name(number)}"
            )


def protection_label(name: str) -> str:
    """Give the flag that sets a protection or, if none does, its name."""
    return f"--{name}" if name in USUAL_PROTECTIONS else name


def shortfalls(scored: Evaluation, limits: Limits) -> dict[str, float]:
    """Give the points by which each protection is missed, for those that are."""
    gaps = {
        name: (scored.protections[name] - limit) * POINTS_LOST[name]
        for name, limit in limits.protections.items()
    }
    return {name: gap for name, gap in gaps.items() if gap > PERCENT_SLACK}


def _protections(scored: Evaluation, limits: Limits) -> Iterator[str]:
    for name in shortfalls(scored, limits):
        if name not in scored.conceded:
            yield f"{name}: {describe_protection(scored, limits, name)}"


def describe_protection(scored: Evaluation, limits: Limits, name: str) -> str:
    """Put a protection's figure beside its limit, in words."""
    return _PROTECTION_TEXTS[name].format(scored.protections[name], limits.protections[name])


_CHECKS = (
    _whole_network,
    _changes,
    _rejected,
    _each_line,
    _overlaps,
    _fleet,
    _unserved,
    _capacity,
    _day_budget,
    _each_period,
    _spans,
    _real_trips,
    _protections,
)
