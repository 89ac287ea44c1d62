"""How much of what today's riders have a network keeps.

This is the plain statement; the search has its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats
from ..problem.catchments import FREQUENT_BUSES_PER_HOUR, Catchments
from ..problem.network import Network
from .measures import Evaluation


@dataclass(frozen=True, eq=False)
class Baseline:
    """What today's network gives, stop by stop."""

    catchments: Catchments
    boardings: Floats
    """By stop: the share of the bus boardings."""
    people: tuple[float, float]
    """Near a stop, and near frequent service."""

    def kept_percent(self, network: Network, *, drawn: bool = True) -> tuple[float, float, float]:
        """Give the per cent that a network keeps of today's coverage.

        The figures are for boardings, people near a stop, and people near frequent service.
        """
        return self.kept_by(*_service(self.catchments, network, drawn=drawn))

    def kept_by(self, served: Floats, frequent: Floats) -> tuple[float, float, float]:
        """Give the same three figures, from which stops are served and which frequently."""
        riders = 100 * float(self.boardings @ (served @ self.catchments.stops_near > 0))
        near, often = (
            100 * _people(self.catchments, stops) / today if today else inf
            for stops, today in zip((served, frequent), self.people, strict=True)
        )
        return riders, near, often


def furthest_stop_metres(catchments: Catchments, today: Network, plan: Network) -> float:
    """Measure how far the worst placed of today's bus stops is from a stop that a plan serves."""
    buses_today = replace(today, lines=tuple(line for line in today.lines if line.mode == "bus"))
    before, after = (
        _service(catchments, network, drawn=True)[0] > 0 for network in (buses_today, plan)
    )
    lost = catchments.stop_positions_m[before & ~after]
    return float(cKDTree(catchments.stop_positions_m[after]).query(lost)[0].max(initial=0))


def matrix_disagreement(today: Evaluation) -> float:
    """Give the share of the matrix's trips that today's service does not bear out, from 0 to 1.

    Those are the trips that it cannot serve, and those that would have to move to other lines for
    each line's share of the boardings to equal its share of the hours. Matrices of real bus riders
    give 0.1 to 0.2.
    """
    lines = [
        pair for pair in zip(today.network.lines, today.boardings, strict=True) if not pair[0].fixed
    ]
    boardings = np.array([sum(visits.sum() for visits in by_pattern) for _, by_pattern in lines])
    hours = np.array([line.shared_hours(today.model) for line, _ in lines])
    if not (boardings.any() and hours.any()):
        return 1.0
    misplaced = np.abs(boardings / boardings.sum() - hours / hours.sum()).sum() / 2
    return float(1 - (1 - today.dun / 100) * (1 - misplaced))


def baseline_of(catchments: Catchments, today: Evaluation) -> Baseline:
    """Work out each stop's share of today's boardings, and the people who are near service.

    Without counts, that share is the mean of the modelled one and the share of departures. The
    model alone would leave unprotected every stop whose riders the matrix lacks.
    """
    modelled, departures = np.zeros((2, len(catchments.stop_numbers)))
    for line, by_pattern in zip(today.network.lines, today.boardings, strict=True):
        for pattern, by_node in zip(
            line.patterns if line.mode == "bus" else (), by_pattern, strict=False
        ):
            visits = [visit for visit in catchments.visits(line, pattern) if visit.boards]
            departures[catchments.numbers(visit.stop_id for visit in visits)] += (
                line.buses_per_hour or 0
            ) * pattern.share
            for index, trips in enumerate(by_node.tolist()):
                stops = catchments.numbers(
                    visit.stop_id for visit in visits if visit.node_call == index
                )
                if stops:
                    modelled[stops] += trips / len(stops)
    shares = [values / values.sum() for values in (modelled, departures) if values.any()]
    served, frequent = _service(catchments, today.network, drawn=True)
    if catchments.counted_boardings is not None:
        # A line's count may fall on a branch that does not run at this time of day.
        counted = catchments.counted_boardings * (served @ catchments.stops_near > 0)
        shares = [counted / counted.sum()] if counted.any() else shares
    people = _people(catchments, served), _people(catchments, frequent)
    return Baseline(catchments, np.mean(shares, axis=0) if shares else departures, people)


def _service(catchments: Catchments, network: Network, *, drawn: bool) -> tuple[Floats, Floats]:
    """Flag, by stop, where any line stops, and where buses can be boarded often."""
    served, buses_per_hour = np.zeros((2, len(catchments.stop_numbers)))
    for line in network.lines:
        for pattern in line.patterns:
            visits = (catchments.visits if drawn else catchments.likely_visits)(line, pattern)
            served[catchments.numbers(visit.stop_id for visit in visits)] = 1
            boarding = catchments.numbers(
                visit.stop_id for visit in visits if visit.boards and line.mode == "bus"
            )
            buses_per_hour[boarding] += (line.buses_per_hour or 0) * pattern.share
    return served, (buses_per_hour > FREQUENT_BUSES_PER_HOUR).astype(float)


def _people(catchments: Catchments, stops: Floats) -> float:
    """Count the people who live near any of the flagged stops."""
    return float(catchments.people @ (stops @ catchments.people_near > 0))
