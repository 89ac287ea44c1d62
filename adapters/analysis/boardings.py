"""Each line's boardings in each period of one day, as counted and as modelled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gtfs_utndp.evaluation.measures import Evaluation

from ..city.city import City


def counted_boardings(city: City) -> pd.DataFrame:
    """Give the counts by route_id and period, wherever they were made. NaN where there are none."""
    by_period = (period.counts.frame() for period in city.planned_periods)
    totals = [own[own.route_id != ""].groupby("route_id").boardings.sum() for own in by_period]
    return pd.DataFrame(dict(enumerate(totals)))


def modelled_boardings(city: City, today: Evaluation) -> pd.DataFrame:
    """Give the headway model's boardings likewise. It has none outside the zones."""
    by_period = {}
    for number, part in enumerate(today.periods or [today]):
        hours = city.planned_periods[number].hours
        by_period[number] = {
            city.today_by_name[line.name].route_id: hours * float(sum(map(np.sum, by_pattern)))
            for line, by_pattern in zip(part.network.lines, part.boardings, strict=True)
        }
    return pd.DataFrame(by_period).fillna(0.0)


def unmodelled_boardings(city: City, today: Evaluation) -> dict[str, float]:
    """Give, by route_id, the counted boardings less the modelled ones, in the city's own total."""
    missed = counted_boardings(city) - modelled_boardings(city, today)
    times_counted = [city.about.times_counted(period.window) for period in city.planned_periods]
    return dict((missed * times_counted).sum(axis=1).items())
