"""The stretches of street on which riders lose most time to slow buses.

A hop loses the time that its buses drive, less the time that they would take at the mean speed of
all the city's buses. Timetables round the times of single hops, so hops are added up over a
kilometre or so, with the quick ones counting against the slow.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from ..lines import StopPair, StopPattern
from ..scheduled_network import line_list
from .existing_service import ExistingService

STRETCH_METRES = 1000.0
MOST_STRETCHES = 10
# A stretch is slow only if it is under this share of the mean speed.
SLOW_SHARE = 0.9
KMH_PER_METRE_A_SECOND = 3.6
COLUMNS = (
    *("rank", "from_stop", "to_stop", "lines", "length_m", "speed_kmh", "buses", "riders"),
    *("bus_hours_lost", "rider_hours_lost", "from_stop_id", "to_stop_id", "geometry"),
)


def usual_speed_kmh(service: ExistingService) -> float:
    """Give the mean speed of all the buses, without their waits at timepoints."""
    hops = service.hops
    seconds = max(hops.buses @ hops.seconds, 1.0)
    return float(KMH_PER_METRE_A_SECOND * (hops.buses @ hops.metres) / seconds)


def slow_stretches(service: ExistingService) -> pd.DataFrame:
    """Rank the stretches by riders' hours lost or, in a city with no demand, by buses' hours."""
    hops = service.hops
    usual_kmh = usual_speed_kmh(service)
    usual_seconds = KMH_PER_METRE_A_SECOND * hops.metres / usual_kmh
    driving_seconds = hops.seconds.to_dict()
    hours_lost = (hops.seconds - usual_seconds) / 3600
    hops = hops.assign(
        bus_hours_lost=hours_lost * hops.buses, rider_hours_lost=hours_lost * hops.riders
    )
    losses = hops.rider_hours_lost.fillna(hops.bus_hours_lost).to_dict()
    candidates = []
    for pattern in service.patterns:
        totals = np.append(0, np.cumsum([losses[hop] for hop in pattern.hops]))
        lasts = np.searchsorted(pattern.metres, pattern.metres + STRETCH_METRES)
        for first in np.flatnonzero(lasts < len(totals)).tolist():
            candidates.append((totals[lasts[first]] - totals[first], pattern, first, lasts[first]))
    candidates.sort(key=lambda one: -one[0])
    rows: list[dict[str, object]] = []
    taken = set[StopPair]()
    for loss, pattern, first, last in candidates:
        if loss <= 0 or len(rows) == MOST_STRETCHES:
            break
        own = pattern.hops[first:last]
        seconds = sum(driving_seconds[hop] for hop in own)
        usual = KMH_PER_METRE_A_SECOND * (pattern.metres[last] - pattern.metres[first]) / usual_kmh
        if taken.isdisjoint(own) and usual < SLOW_SHARE * seconds:
            taken.update(own)
            row = _row(service, hops.loc[own], pattern, first, last)
            rows.append({"rank": len(rows) + 1} | row)
    return pd.DataFrame(rows, columns=COLUMNS)


def _row(
    service: ExistingService, hops: pd.DataFrame, pattern: StopPattern, first: int, last: int
) -> dict[str, object]:
    """Describe one stretch. Its buses and riders are means along it."""
    names = service.network.stop_names
    from_stop_id, to_stop_id = pattern.stop_ids[first], pattern.stop_ids[last]
    return {
        "from_stop": names[from_stop_id],
        "to_stop": names[to_stop_id],
        "lines": line_list(set().union(*hops.lines)),
        "length_m": hops.metres.sum(),
        "speed_kmh": KMH_PER_METRE_A_SECOND * hops.metres.sum() / max(hops.seconds.sum(), 1.0),
        "buses": np.average(hops.buses, weights=hops.metres),
        "riders": np.average(hops.riders, weights=hops.metres),
        "bus_hours_lost": hops.bus_hours_lost.sum(),
        "rider_hours_lost": hops.rider_hours_lost.sum(min_count=1),
        "from_stop_id": from_stop_id,
        "to_stop_id": to_stop_id,
        "geometry": shapely.LineString(pattern.points_between(first, last)),
    }
