"""Plain cuts, which the timetable search falls back on when today's network is over its budget."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...timetabling.all_alike import scaled_alike
from ...timetabling.services import nearest_headway
from .appraisal import Appraisal
from .candidate import Candidate, Change
from .constraints import ROUNDING
from .retiming import at_headway


def thinned_networks(base: Candidate, rng: np.random.Generator) -> Iterator[Candidate]:
    """Yield today's network with every headway lengthened alike, by more and more.

    `base` is today's network with any changes that a planner has accepted, and those stay.
    Each headway is then rounded to an allowed headway, so that the network could be a plan. These
    networks leave every stop served, so the search can fall back on them under tight protections.
    """
    problem = base.problem
    for ratio in problem.params.thinning_ratios if problem.limits.change != "times" else ():
        change: Change = {}
        thinned = scaled_alike(problem.periods, 1 / ratio).lines
        for line, scaled in zip(base.lines, thinned, strict=False):
            if line is None or line.is_fixed:
                continue
            services = {}
            for number, (own, wanted) in enumerate(
                zip(line.services, scaled.services, strict=True)
            ):
                headway = wanted and nearest_headway(wanted.headway_minutes, problem.headways)
                if own and wanted != own and headway and headway > own.headway_minutes:
                    services[number] = at_headway(line, number, headway, rng)
            change[line.slot] = line.with_services(services)
        yield base.changed(change)


def thinned_alike(
    appraisal: Appraisal, base: Candidate, rng: np.random.Generator
) -> Candidate | None:
    """Find the least thinned network that meets the budget, if any does."""
    bounds = appraisal.bounds
    for candidate in thinned_networks(base, rng):
        # The blocks are slow to count, so the hours are checked first.
        if (bounds.excess(candidate)[bounds.is_budget] > ROUNDING).any():
            continue
        candidate = candidate.with_buses_counted().with_exact_blocks()
        if (bounds.excess(candidate)[bounds.is_on_cost] <= ROUNDING).all():
            return candidate
    return None
