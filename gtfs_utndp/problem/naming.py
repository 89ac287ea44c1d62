"""Names for designed lines."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

from .network import Line, Network

# Twice the nodes in common, over the nodes of both.
LEAST_LIKENESS = 0.5


def name_lines(lines: list[Line], today: Network | None) -> list[Line]:
    """Name the lines that have no name.

    One that is much like a line of today's, which the plan no longer runs, takes that line's name.
    The rest are numbered.
    """
    taken = {line.name for line in today.lines} if today else set()
    kept = {line.name for line in lines}
    gone = {
        line.name: set(line.route)
        for line in (today.changeable if today else ())
        if line.name not in kept
    }
    designed = {index: set(line.route) for index, line in enumerate(lines) if not line.name}
    likeness = [
        (2 * len(nodes & old) / (len(nodes) + len(old)), index, name)
        for index, nodes in designed.items()
        for name, old in gone.items()
    ]
    names: dict[int, str] = {}
    for share, index, name in sorted(likeness, reverse=True):
        if share >= LEAST_LIKENESS and index not in names and name not in names.values():
            names[index] = name
    prefix = "N" if taken else ""
    numbered = (f"{prefix}{number}" for number in count(1))
    fresh = (name for name in numbered if name not in taken | kept)
    return [
        replace(line, name=line.name or names.get(index) or next(fresh))
        for index, line in enumerate(lines)
    ]
