"""Map matching: finding the path for a bus that is most like a sketch.

The map near the sketch is copied once for each stroke between two clicks. A metre costs more the
further it is from its stroke, and going on to the next stroke costs more the further the bus is
from their click. One search then finds the cheapest drive through all the copies in order, so a
line may cross itself or come back along a street.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gtfs_utndp.arrays import Floats, Ints

from ..common.geometry import Polyline
from .bus_map import BusMap

PIECE_METRES = 50.0
DETAIL_METRES = 10.0
# A click is this far from its street at most. It is trusted to a tenth of its shorter stroke,
# within these bounds.
CLICK_REACH_METRES = 400.0
CLICK_ERROR_METRES = (15.0, 120.0)
# A street this far from its stroke costs 1.7 times as much.
ASIDE_METRES = 80.0
# How far a drive may stray from a stroke: so many metres, and a share of its length. The second is
# a last resort.
CORRIDORS = ((400.0, 0.5), (1500.0, 1.0))
OWN_HOP_WEIGHT = 0.85
END_MISS_WEIGHT = 3
# What it costs to end away from a stop: on a road, where one can be added; and part of the way
# along a hop.
END_ON_ROAD_METRES = 200.0
END_ON_HOP_METRES = 2000.0


class NoDriveError(Exception):
    """Where a sketch leaves the streets that a bus can drive, and why."""

    def __init__(self, point_m: Floats, reason: str) -> None:
        super().__init__(reason)
        self.point_m = point_m


@dataclass(frozen=True, eq=False)
class MatchedPath:
    """Stretches of arcs, one after another."""

    arcs: list[int]
    shares: Floats
    """By stretch: where it starts and ends on its arc, from 0 to 1."""
    ways: list[Floats]

    @cached_property
    def path(self) -> Polyline:
        return Polyline.through(np.vstack(self.ways))

    @cached_property
    def ends_m(self) -> Floats:
        """By stretch: where it ends on the path."""
        last_points = np.cumsum([len(way) for way in self.ways]) - 1
        return np.asarray(Polyline(np.vstack(self.ways)).along[last_points])


class _Pieces:
    """The arcs near a sketch, cut short.

    A knot is an end of a piece; the first knots are the map's states.
    """

    def __init__(
        self, bus_map: BusMap, strokes: Floats, reach_m: Floats, own_arcs: Collection[int]
    ) -> None:
        near = bus_map.tree.query(
            shapely.linestrings(strokes), predicate="dwithin", distance=reach_m
        )[1]
        arcs = np.flatnonzero(np.isin(bus_map.line, near))
        counts = np.maximum(
            np.ceil((bus_map.end_m - bus_map.start_m)[arcs] / PIECE_METRES), 1
        ).astype(int)
        arc = np.repeat(arcs, counts)
        self.arc = arc
        numbers = np.arange(len(arc))
        total = np.repeat(counts, counts)
        step = numbers - np.repeat(np.cumsum(counts) - counts, counts)
        self.shares = np.column_stack([step, step + 1]) / total[:, None]
        is_last = step == total - 1
        self.tail = np.where(step == 0, bus_map.tail[arc], bus_map.states + numbers - 1)
        self.head = np.where(is_last, bus_map.head[arc], bus_map.states + numbers)
        metres = (bus_map.end_m - bus_map.start_m)[arc]
        self.cost = (
            metres
            / total
            * np.where(np.isin(arc, list(own_arcs)), OWN_HOP_WEIGHT, bus_map.weight[arc])
        )
        self.turn_m = np.where(is_last, bus_map.turn_m[arc], 0.0)
        lines = bus_map.line[arc]
        self.knots = np.full((bus_map.states + len(arc), 2), np.inf)
        ends = bus_map.ruler.at(lines, bus_map.start_m[arc] + metres * self.shares[:, 1])
        starts = np.roll(ends, 1, axis=0)
        starts[step == 0] = bus_map.ruler.at(lines[step == 0], bus_map.start_m[arcs])
        self.knots[self.head] = ends
        self.knots[self.tail] = starts
        self.middles = (starts + ends) / 2
        self.end_cost = np.full(len(self.knots), END_ON_ROAD_METRES)
        self.end_cost[bus_map.states + numbers[~bus_map.is_road[arc]]] = END_ON_HOP_METRES
        self.end_cost[: len(bus_map.kerb_stops)] = 0


def _within(points: Floats, stroke: Floats, reach_m: float) -> tuple[Ints, Floats]:
    """Find the points that are near enough to a stroke, and their distances from it."""
    west, south = stroke.min(axis=0) - reach_m
    east, north = stroke.max(axis=0) + reach_m
    x, y = points.T
    boxed = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
    step = stroke[-1] - stroke[0]
    offsets = points[boxed] - stroke[0]
    share = np.clip((offsets * step).sum(axis=1) / max(step @ step, 1e-9), 0, 1)
    gaps = np.hypot(*(offsets - share[:, None] * step).T)
    return boxed[gaps <= reach_m], gaps[gaps <= reach_m]


def _cheapest(bus_map: BusMap, pieces: _Pieces, strokes: Floats, reach_m: Floats) -> Ints:
    """Find the pieces of the cheapest path through all the strokes."""
    size = len(pieces.knots)
    count = len(strokes)
    edges = []
    lengths = np.hypot(*(strokes[:, 1] - strokes[:, 0]).T)
    errors = np.clip(
        0.1 * np.minimum(np.append(lengths, np.inf), np.append(np.inf, lengths)),
        *CLICK_ERROR_METRES,
    )
    origin = -1
    goal = count * size
    for number, click in enumerate([*strokes[:, 0], strokes[-1, 1]]):
        knots, gaps = _within(pieces.knots, click[None], CLICK_REACH_METRES + PIECE_METRES)
        is_end = number in (0, count)
        # A knot is up to half a piece along the street from the click, which is no miss.
        miss = np.maximum(gaps - PIECE_METRES / 2, 0)
        costs = miss * ((END_MISS_WEIGHT if is_end else 1) + miss / errors[number] / 2)
        if is_end:
            costs += gaps + pieces.end_cost[knots]
        before = (number - 1) * size + knots
        after = number * size + knots
        edges.append(
            np.broadcast_arrays(
                before if number else origin, after if number < count else goal, costs, -1
            )
        )
    for number, stroke in enumerate(strokes):
        own, gaps = _within(pieces.middles, stroke, reach_m[number])
        costs = pieces.cost[own] * (1 + np.log1p((gaps / ASIDE_METRES) ** 2)) + pieces.turn_m[own]
        edges.append(
            (number * size + pieces.tail[own], number * size + pieces.head[own], costs, own)
        )
    tails, heads, costs, piece = (np.concatenate(column) for column in zip(*edges, strict=True))
    nodes, numbers = np.unique(np.concatenate([tails, heads, [origin, goal]]), return_inverse=True)
    # Of two edges between the same knots, the cheaper.
    keys = numbers[: len(tails)] * len(nodes) + numbers[len(tails) : -2]
    order = np.argsort(costs, kind="stable")
    keys, first = np.unique(keys[order], return_index=True)
    ends = tuple(part.astype(np.int32) for part in np.divmod(keys, len(nodes)))
    graph = csr_array((costs[order[first]] + 1e-6, ends), (len(nodes),) * 2)
    totals, previous = dijkstra(graph, indices=0, return_predecessors=True)
    if np.isinf(totals[-1]):
        stuck = max(int(nodes[np.isfinite(totals)].max()) // size, 0)
        raise NoDriveError(
            strokes[stuck].mean(axis=0), "no street that a bus can drive joins its two sides"
        )
    way = [len(nodes) - 1]
    while way[-1]:
        way.append(int(previous[way[-1]]))
    taken = piece[order[first]][
        np.searchsorted(keys, [tail * len(nodes) + head for tail, head in pairwise(way[::-1])])
    ]
    return np.asarray(taken[taken >= 0])


def match(bus_map: BusMap, points_m: Floats, own_arcs: Collection[int] = ()) -> MatchedPath:
    """Match a sketch.

    `own_arcs` are the hops of the line that it replaces, which it keeps where it can.
    """
    clicks = shapely.get_coordinates(shapely.simplify(shapely.LineString(points_m), DETAIL_METRES))
    gaps = bus_map.tree.query_nearest(
        shapely.points(clicks), return_distance=True, all_matches=False
    )[1]
    if gaps.max() > CLICK_REACH_METRES:
        far = f"{gaps.max():,.0f} m" if gaps.max() < 2000 else f"{gaps.max() / 1000:,.0f} km"
        raise NoDriveError(
            clicks[gaps.argmax()], f"it is {far} from any street that a bus can drive"
        )
    strokes = np.stack([clicks[:-1], clicks[1:]], axis=1)
    for metres, share in CORRIDORS:
        reach_m = metres + PIECE_METRES + share * np.diff(Polyline(clicks).along)
        pieces = _Pieces(bus_map, strokes, reach_m, own_arcs)
        try:
            taken = _cheapest(bus_map, pieces, strokes, reach_m)
            break
        except NoDriveError:
            if (metres, share) == CORRIDORS[-1]:
                raise
    if not len(taken):
        raise NoDriveError(clicks[0], "it is too short to follow a street")
    # A stretch is a run of pieces that follow each other on one arc.
    starts = np.cumsum(np.append(True, (np.diff(taken) != 1) | (np.diff(pieces.arc[taken]) != 0)))
    stretches = [
        [piece for piece, _ in stretch]
        for _, stretch in groupby(zip(taken, starts, strict=True), key=lambda one: one[1])
    ]
    arcs = [int(pieces.arc[stretch[0]]) for stretch in stretches]
    shares = np.array(
        [(pieces.shares[stretch[0], 0], pieces.shares[stretch[-1], 1]) for stretch in stretches]
    )
    spans = bus_map.start_m[arcs, None] + shares * (bus_map.end_m - bus_map.start_m)[arcs, None]
    ways = [
        Polyline.of(bus_map.lines[bus_map.line[arc]]).between(*span)
        for arc, span in zip(arcs, spans, strict=True)
    ]
    return MatchedPath(arcs, shares, ways)
