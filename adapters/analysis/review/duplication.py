"""The lines that duplicate each other: they serve the same stops in turn, in the same period."""

from __future__ import annotations

from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array

from ..scheduled_network import line_list
from .existing_service import ExistingService

LEAST_SHARED_PERCENT = 50


class Duplication:
    """What today's lines have in common, on the first type of day."""

    def __init__(self, service: ExistingService) -> None:
        self.service = service

    @cached_property
    def _km(self) -> pd.DataFrame:
        """The `km` that each `line` runs on each `hop` in each `period`."""
        trips = self.service.first_day_trips
        rows = []
        for (name, number, period), count in (
            trips.groupby(["line", "pattern", "period"]).size().items()
        ):
            pattern = self.service.lines[name].patterns[number]
            rows.append((name, period, pattern.hops, count * np.diff(pattern.metres) / 1000))
        table = pd.DataFrame(rows, columns=["line", "period", "hop", "km"]).explode(["hop", "km"])
        return table.astype({"km": float})

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row for each line that runs half of its kilometres or more beside one other line."""
        table = self._km
        rows, names = pd.factorize(table.line)
        columns = table.groupby(["hop", "period"], sort=False).ngroup().to_numpy()
        km = csr_array((table.km.to_numpy(), (rows, columns)))
        runs_there = (km > 0).astype(float)
        shared_km = (km @ runs_there.T).toarray()
        all_km = np.maximum(shared_km.diagonal(), 1e-9)
        np.fill_diagonal(shared_km, 0)
        has_company = np.asarray(runs_there.sum(axis=0) > 1, float)
        pairs = pd.DataFrame(
            {
                "line": names,
                "other_line": names[shared_km.argmax(axis=1)],
                "shared_percent": 100 * shared_km.max(axis=1) / all_km,
                "with_any_line_percent": 100 * (km @ has_company) / all_km,
            }
        )
        pairs = pairs[pairs.shared_percent >= LEAST_SHARED_PERCENT]
        return pairs.sort_values("shared_percent", ascending=False, ignore_index=True)

    @cached_property
    def stretches(self) -> pd.DataFrame:
        """A row for each stretch that lines share, with the most that do in one period."""
        together = self._km.groupby(["hop", "period"], sort=False).line.agg(frozenset)
        most: dict[object, frozenset[str]] = {}
        for (hop, _), names in sorted(together.items(), key=lambda item: len(item[1])):
            most[hop] = names
        rows = []
        for pattern in self.service.patterns:
            first = 0
            # A hop is taken out once it is drawn, so that it is drawn only once.
            for names, hops in groupby(pattern.hops, lambda hop: most.pop(hop, frozenset[str]())):
                last = first + len(list(hops))
                if len(names) > 1:
                    shape = shapely.LineString(pattern.points_between(first, last))
                    rows.append((line_list(names), len(names), shape))
                first = last
        table = pd.DataFrame(rows, columns=["lines", "line_count", "geometry"])
        return table.sort_values("line_count", ignore_index=True)
