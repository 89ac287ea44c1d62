"""The stops that stand too close to their neighbours, ranked by what removing each would save.

Riders on board save the time of `stop_edits`. The stop's own riders are spread along the street,
so with gaps of a and b to its neighbours they walk a × b ÷ 2(a + b) further, on average.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gtfs_utndp.timetabling.pulses import transfer_centres

from ...city.walking import METRES_PER_MINUTE
from ...scenarios.changes.context import USUAL_RIDERS_PER_VISIT
from ...scenarios.changes.stop_edits import riders_at, seconds_lost_before
from ..lines import StopPattern
from ..scheduled_network import line_list
from .existing_service import ExistingService

CLOSE_METRES = 200.0
# No line may be left with a longer gap than this.
LONGEST_GAP_METRES = 400.0
COLUMNS = (
    *("rank", "stop", "stop_id", "lines", "gap_before_m", "gap_after_m", "buses"),
    *("seconds_saved", "bus_minutes_saved", "rider_minutes_saved", "geometry"),
)
Visit = tuple[StopPattern, int]


def close_stops(service: ExistingService) -> pd.DataFrame:
    """Rank the stops by riders' net minutes saved or, in a city with no demand, by buses' minutes.

    The end of a line, a transfer centre and the neighbour of a stop that ranks higher are left out.
    """
    visits: dict[str, list[Visit]] = defaultdict(list)
    for pattern in service.patterns:
        for index, stop_id in enumerate(pattern.stop_ids):
            visits[stop_id].append((pattern, index))
    at_centres = {one for centre in transfer_centres(service.day.today) for one in centre.stop_ids}
    hops = service.hops.to_dict("index")
    rows = []
    for stop_id, own in visits.items():
        if stop_id not in at_centres and all(map(_could_go, own)):
            arriving = {pattern.hops[index - 1]: (pattern, index) for pattern, index in own}
            busiest = arriving[max(arriving, key=lambda hop: hops[hop]["buses"])]
            rows.append(_row(service, busiest, [hops[hop] for hop in arriving]))
    table = pd.DataFrame(rows, columns=COLUMNS)
    table = table[table[["gap_before_m", "gap_after_m"]].min(axis=1) < CLOSE_METRES]
    ranked_by = "rider_minutes_saved" if service.scored else "bus_minutes_saved"
    needed = set[str]()
    listed = []
    for row, stop_id in table.sort_values(
        ranked_by, ascending=False, kind="stable"
    ).stop_id.items():
        if stop_id not in needed:
            listed.append(row)
            needed.update(
                one for pattern, at in visits[stop_id] for one in pattern.stop_ids[at - 1 : at + 2]
            )
    return table.loc[listed].assign(rank=range(1, len(listed) + 1)).reset_index(drop=True)


def _could_go(visit: Visit) -> bool:
    pattern, index = visit
    if not 0 < index < len(pattern.hops):
        return False
    return bool(pattern.metres[index + 1] - pattern.metres[index - 1] <= LONGEST_GAP_METRES)


def _row(
    service: ExistingService, visit: Visit, arriving: list[dict[str, Any]]
) -> dict[str, object]:
    """Describe one stop, from its busiest visit and from all the hops that reach it."""
    pattern, index = visit
    per_visit = service.context.riders_per_visit
    riders = np.array([per_visit.get(one, USUAL_RIDERS_PER_VISIT) for one in pattern.stop_ids])
    riders[[0, -1]] = 0
    moved = riders_at(np.delete(pattern.metres, index), pattern.metres, riders)
    seconds_saved = max(seconds_lost_before(riders)[-1] - seconds_lost_before(moved)[-1], 0.0)
    before_m, after_m = np.diff(pattern.metres[index - 1 : index + 2])
    walk_minutes = before_m * after_m / (2 * max(before_m + after_m, 1.0)) / METRES_PER_MINUTE
    buses, on_board = (sum(hop[name] for hop in arriving) for name in ("buses", "riders"))
    walked_minutes = service.model.walk_weight * walk_minutes * riders[index] * buses
    stop_id = pattern.stop_ids[index]
    return {
        "stop": service.network.stop_names[stop_id],
        "stop_id": stop_id,
        "lines": line_list(set().union(*(hop["lines"] for hop in arriving))),
        "gap_before_m": before_m,
        "gap_after_m": after_m,
        "buses": buses,
        "seconds_saved": seconds_saved,
        "bus_minutes_saved": buses * seconds_saved / 60,
        "rider_minutes_saved": on_board * seconds_saved / 60 - walked_minutes,
        "geometry": shapely.Point(pattern.stops_m[index]),
    }
