"""What the parts of a drawn line stand for: its two ways, its branches, or pieces of one way."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.network import INBOUND, LOOP, OUTBOUND

from ..city.street_router import DrawnPattern
from ..common.geometry import Polyline
from .matching import NoDriveError

# Another CRS or format moves a point by less than this.
UNTOUCHED_METRES = 3.0
JOIN_METRES = 400.0
ALONGSIDE_METRES = 150.0
ALONGSIDE_SHARE = 0.3
LOOP_GAP_SHARE = 0.1


class Part(NamedTuple):
    """A drawn part that is to become one pattern."""

    points: Floats
    """In the order in which they are driven."""
    direction: int
    share: float = 1.0
    untouched: DrawnPattern | None = None
    is_implied: bool = False
    """The way back, where only one way was drawn."""


def _apart_m(one: Floats, other: Floats, samples: int) -> Floats:
    """Measure between two paths, at even steps along both."""
    steps = np.linspace(0, 1, samples)
    paths = (Polyline(one), Polyline(other))
    return np.asarray(np.hypot(*np.subtract(*(path.at(steps * path.length) for path in paths)).T))


def _is_untouched(points: Floats, drawn_pattern: DrawnPattern) -> bool:
    if abs(Polyline(points).length - drawn_pattern.path.length) > 2 * UNTOUCHED_METRES:
        return False
    sample_count = 2 + int(drawn_pattern.path.length / 10)
    furthest_m = _apart_m(points, drawn_pattern.layer_points, sample_count).max()
    return bool(furthest_m <= UNTOUCHED_METRES)


def all_untouched(parts: Sequence[Floats], patterns: Sequence[DrawnPattern]) -> bool:
    """Say whether a row's parts are still just the patterns that it was written with."""
    if len(parts) != len(patterns):
        return False
    is_alike = np.array(
        [[_is_untouched(points, drawn_pattern) for drawn_pattern in patterns] for points in parts]
    ).reshape(len(parts), len(patterns))
    return bool(is_alike.any(axis=0).all() and is_alike.any(axis=1).all())


def _is_loop(points: Floats) -> bool:
    gap_m = np.hypot(*(points[-1] - points[0]))
    return bool(gap_m <= min(JOIN_METRES, LOOP_GAP_SHARE * Polyline(points).length))


def _run_alongside(one: Floats, other: Floats) -> bool:
    short, long = sorted((Polyline(one), Polyline(other)), key=lambda path: path.length)
    samples = shapely.points(short.at(np.linspace(0.1, 0.9, 40) * short.length))
    return bool(
        shapely.dwithin(samples, shapely.LineString(long.points), ALONGSIDE_METRES).mean()
        >= ALONGSIDE_SHARE
    )


def _joined(parts: Sequence[Floats]) -> list[Floats]:
    """Join the parts that go on from each other, nearest first.

    Two that share both ends are two ways, and stay apart.
    """
    parts = list(parts)
    while True:
        options = [
            (gap, first, second, np.vstack([one, other]))
            for first in range(len(parts))
            for second in range(first + 1, len(parts))
            for one in (parts[first], parts[first][::-1])
            for other in (parts[second], parts[second][::-1])
            if (gap := float(np.hypot(*(other[0] - one[-1])))) <= JOIN_METRES
            and not (_is_loop(np.vstack([one, other])) or _run_alongside(one, other))
        ]
        if not options:
            return parts
        _, first, second, whole = min(options, key=lambda option: option[0])
        is_turned = (whole[0] != parts[first][0]).any()
        parts[first] = whole[::-1] if is_turned else whole
        del parts[second]


def _facing(points: Floats, like: Floats) -> Floats:
    """Turn a part to run the same way as another."""
    return min(points, points[::-1], key=lambda way: _apart_m(way, like, 20).mean())


def _both_ways(points: Floats, share: float) -> list[Part]:
    if _is_loop(points):
        return [Part(points, LOOP, share)]
    return [Part(points, OUTBOUND, share), Part(points[::-1], INBOUND, share, is_implied=True)]


def _like(points: Floats, drawn_pattern: DrawnPattern) -> Part:
    way = drawn_pattern.pattern
    if _is_untouched(points, drawn_pattern):
        return Part(drawn_pattern.path.points, way.direction, way.share, drawn_pattern)
    return Part(
        points if way.is_loop else _facing(points, drawn_pattern.path.points),
        way.direction,
        way.share,
    )


def parts_of(drawn: Sequence[Floats], patterns: Sequence[DrawnPattern]) -> list[Part]:
    """Work out which pattern each drawn part is.

    `patterns` are those of the line that was edited, if any.
    """
    if len(drawn) == len(patterns) and (
        len(patterns) > 1 or patterns[0].pattern.is_loop == _is_loop(drawn[0])
    ):
        like = [
            _like(points, drawn_pattern)
            for points, drawn_pattern in zip(drawn, patterns, strict=True)
        ]
        if any(part.untouched for part in like) or (
            len(_joined(drawn)) == len(drawn) and (len(patterns) > 1 or _is_loop(drawn[0]))
        ):
            return like
    main, *others = sorted(_joined(drawn), key=lambda points: -Polyline(points).length)
    outbound = [
        drawn_pattern for drawn_pattern in patterns if drawn_pattern.pattern.direction == OUTBOUND
    ]
    main = _facing(main, outbound[0].path.points) if outbound and not _is_loop(main) else main
    others = [points if _is_loop(points) else _facing(points, main) for points in others]
    if (
        len(others) == 1
        and not _is_loop(main)
        and _apart_m(main, others[0], 2).max() <= JOIN_METRES
    ):
        return [Part(main, OUTBOUND), Part(others[0][::-1], INBOUND)]
    for points in others:
        if not _run_alongside(points, main):
            gap = shapely.shortest_line(shapely.LineString(points), shapely.LineString(main))
            raise NoDriveError(
                shapely.get_coordinates(gap).mean(axis=0),
                "its parts neither join end to end nor run along each other. Draw each branch in "
                "full, or as a line",
            )
    return [
        part for points in (main, *others) for part in _both_ways(points, 1 / (1 + len(others)))
    ]
