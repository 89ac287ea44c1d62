"""Parts of a city that workers plan side by side, so that their gains add up."""

from __future__ import annotations

from math import cos, sin, tau
from random import Random

import numpy as np

from ....arrays import Flags, Ints
from ..encoded.encoding import AS_TODAY, LENGTH, ROUTE
from ..search_problem import SearchProblem

# With fewer, buses have too little choice of where to go.
FEWEST_LINES = 16


def split_into_districts(
    problem: SearchProblem, genes: Ints, most: int, random: Random
) -> list[Flags]:
    """Flag each district's slots.

    Districts are strips across a random bearing, each with as many lines.
    """
    routes = [
        problem.encoding.today_routes[slot] if own[AS_TODAY] else own
        for slot, own in enumerate(genes)
    ]
    running = np.flatnonzero([route[LENGTH] for route in routes])
    count = max(min(most, len(running) // FEWEST_LINES), 1)
    bearing = random.uniform(0, tau)
    along = problem.graph.positions @ (cos(bearing), sin(bearing))
    middles = [along[routes[slot][ROUTE : ROUTE + routes[slot][LENGTH]]].mean() for slot in running]
    # Empty slots are dealt out in turn.
    owner = (np.arange(len(genes)) + random.randrange(count)) % count
    owner[running[np.argsort(middles, kind="stable")]] = (
        np.arange(len(running)) * count // max(len(running), 1)
    )
    return [owner == district for district in range(count)]
