"""Measuring candidates in full, on their real streets and all on one sample of riders."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter

import numpy as np

from ...problem.network import Line, Network
from ...riders.routing.sampled_scan import Batches
from .candidate import Candidate, Change, without_repeats
from .headway_model import HeadwayModel
from .lines import PlannedLine, Route
from .problem import TimetableProblem
from .router import CityWalks, Router
from .sampling import Sampler


def sampled_hours(problem: TimetableProblem) -> float:
    """Give the hours for which samples are sized. A rare type of day counts for less."""
    day = problem.day
    return max(float(day.hours @ np.sqrt(day.relative_weights)), problem.params.fewest_hours)


class Measurer:
    """Draws the sample that a search measures on, and measures today's network.

    Args:
        problem: The city, the limits and the parameters.
        rng: For the sample.
        earlier: That of a search at another budget. Its sample is then used, so that the two
            searches can be compared.
    """

    def __init__(
        self, problem: TimetableProblem, rng: np.random.Generator, earlier: Measurer | None = None
    ) -> None:
        self.problem = problem
        self.hours = sampled_hours(problem)
        self.model = HeadwayModel(problem)
        self.walks: CityWalks = earlier.walks if earlier else CityWalks(problem)
        self.sampler: Sampler = earlier.sampler if earlier else Sampler(problem)
        batch_count = round(problem.params.batches_per_hour[-1] * self.hours)
        self.sample: Batches = earlier.sample if earlier else self.sampler.draw(rng, batch_count)
        today = Candidate.of(problem, problem.today.network).with_buses_counted()
        # This also compiles or loads the router's kernels, before any clock starts.
        router = Router(self.walks, self.sample, today.lines, is_today=not earlier)
        router.try_change({}, np.zeros(router.totals().shape), 0.0, rng)
        started_at = perf_counter()
        self.today = self.measured(today)
        self.seconds = perf_counter() - started_at
        """How long it takes to measure a candidate."""

    def routed(self, candidate: Candidate) -> Candidate:
        """Update a candidate's routed sums."""
        return replace(candidate, routed=Router(self.walks, self.sample, candidate.lines).totals())

    def measured(self, candidate: Candidate) -> Candidate:
        """Update the blocks, the headway model's figures and the routed sums."""
        periods = range(len(self.problem.periods))
        return self.routed(self.model.scored(candidate.with_exact_blocks(), periods))

    def laid_out(self, network: Network) -> Candidate:
        """Make a network into a candidate, with all its figures."""
        return self.measured(Candidate.of(self.problem, network).with_buses_counted())

    def on_streets(self, candidate: Candidate, lines: Mapping[int, Line | None]) -> Change | None:
        """Make a worker's lines into a change to a candidate, with their real stops.

        None if the map has no way to drive one of them.
        """
        change: Change = dict.fromkeys(lines)
        for slot, line in lines.items():
            if line is None:
                continue
            known = (one.route for one in (candidate.lines[slot], self.today.lines[slot]) if one)
            route = next((one for one in known if one.line.patterns == line.patterns), None)
            if route is None:
                route = Route(self.problem, slot, line, is_drawn=True)
                if line.is_designed and any(geometry.has_gap for geometry in route.maker.geometry):
                    return None
            change[slot] = PlannedLine(route, route.layout.laid_out(line.services), line.bus_type)
        return without_repeats(candidate, change)
