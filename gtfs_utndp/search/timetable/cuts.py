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


def thinned_networks(today: Candidate, rng: np.random.Generator) -> Iterator[Candidate]:
    """Yield today's network with every headway lengthened alike, by more and more.

    Each headway is then rounded to an allowed headway, so that the network could be a plan. These
    networks leave every stop served, so the search can fall back on them under tight protections.
    """
    problem = today.problem
    for ratio in problem.params.thinning_ratios if problem.limits.change != "times" else ():
        change: Change = {}
        thinned = scaled_alike(problem.periods, 1 / ratio).lines
        for line, scaled in zip(today.running_lines, thinned, strict=True):
            services = {}
            for number, (own, wanted) in enumerate(
                zip(line.services, scaled.services, strict=True)
            ):
                headway = wanted and nearest_headway(wanted.headway_minutes, problem.headways)
                if own and wanted != own and headway and headway > own.headway_minutes:
                    services[number] = at_headway(line, number, headway, rng)
            change[line.slot] = line if line.is_fixed else line.with_services(services)
        yield today.changed(change)


def thinned_alike(appraisal: Appraisal, rng: np.random.Generator) -> Candidate | None:
    """Find the least thinned network that meets the budget, if any does."""
    bounds = appraisal.bounds
    for candidate in thinned_networks(appraisal.today, rng):
        # The blocks are slow to count, so the hours are checked first.
        if (bounds.excess(candidate)[bounds.is_budget] > ROUNDING).any():
            continue
        candidate = candidate.with_buses_counted().with_exact_blocks()
        if (bounds.excess(candidate)[bounds.is_on_cost] <= ROUNDING).all():
            return candidate
    return None
