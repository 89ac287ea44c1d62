"""The service near people's homes: how frequent it is, how much there is, and for whom."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.catchments import NEAR_STOP_METRES

from ..city.city import City
from .check_text import reach_change_percent
from .headways import FREQUENCY_CLASSES
from .scheduled_network import ScheduledNetwork

EVERYONE = "everyone"


class Homes:
    """The points over which each zone's people are spread."""

    def __init__(self, city: City) -> None:
        self.city = city
        self.points_m = np.column_stack([city.doors.x, city.doors.y])
        self.people = self.spread(city.people)
        self._tree = cKDTree(self.points_m)

    def spread(self, by_zone: Floats) -> Floats:
        """Share a figure for each zone among its homes."""
        return np.asarray(by_zone[self.city.doors.zone] * self.city.doors.share)

    def _near(self, stops_by_row: list[Floats]) -> csr_array:
        """Flag, for each of some sets of stops, the homes within 400 m of any of them."""
        all_stops = np.vstack([np.zeros((0, 2)), *stops_by_row])
        stops_m, columns = np.unique(all_stops, axis=0, return_inverse=True)
        rows = np.repeat(np.arange(len(stops_by_row)), [len(own) for own in stops_by_row])
        members = csr_array(
            (np.ones(len(rows)), (rows, columns.ravel())), (len(stops_by_row), len(stops_m))
        )
        pairs = cKDTree(stops_m).sparse_distance_matrix(
            self._tree, NEAR_STOP_METRES, output_type="ndarray"
        )
        near = csr_array(
            (np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(stops_m), self._tree.n)
        )
        return (members @ near > 0).astype(float)

    def people_near_service(self, network: ScheduledNetwork) -> Floats:
        """Count, by period and class, the people near a line that runs at least so often."""
        period_count = len(network.windows)
        rows: list[Floats] = []
        for period in range(period_count):
            by_class: list[list[Floats]] = [[np.zeros((0, 2))] for _ in FREQUENCY_CLASSES]
            for line in network.lines.values():
                for stretch in line.stretches[period]:
                    pattern = line.patterns[stretch.pattern]
                    own = slice(stretch.first, stretch.last)
                    for stops in by_class[stretch.frequency.class_number :]:
                        stops.append(pattern.stops_m[own][pattern.boards[own]])
            rows += map(np.vstack, by_class)
        return np.reshape(self._near(rows) @ self.people, (period_count, -1))

    def trips_near(self, network: ScheduledNetwork) -> Floats:
        """Count, for each home, the trips that can be boarded within 400 m. A trip counts once.

        They are those of the window or the day or, for a week, of a year.
        """
        times_run = np.array([day.days_a_year for day in self.city.about.days] or [1.0])
        stops = []
        counts = []
        for line in network.lines.values():
            stops += [pattern.stops_m[pattern.boards] for pattern in line.patterns]
            counts += np.bincount(line.trips.pattern, times_run[line.trips.day]).tolist()
        return np.asarray(np.array(counts) @ self._near(stops))


def equity_table(
    homes: Homes,
    groups: Mapping[str, Floats],
    trips_near: tuple[Floats, Floats],
    leaves_paratransit: Floats,
    check: Mapping[str, Any],
    threshold_points: float,
) -> pd.DataFrame:
    """Set the change in people-trips of each group beside that of everyone else.

    Args:
        homes: Where people live.
        groups: By name: each group's people, by zone.
        trips_near: By home: the trips that stop nearby, today and in the plan.
        leaves_paratransit: By home: 1 if it is no longer in the paratransit area, and else 0.
        check: The timetable-based evaluation.
        threshold_points: By how much a group's change may fall short of everyone else's.
    """
    today, plan = trips_near

    def change_percent(people: Floats) -> float:
        before = people @ today
        return float(100 * (people @ plan / before - 1)) if before else np.nan

    whole_change = homes.people @ (plan - today)
    members = [
        (name, homes.spread(by_zone), check["groups"][name]) for name, by_zone in groups.items()
    ]
    rows = []
    for name, people, figures in [(EVERYONE, homes.people, check), *members]:
        others_percent = change_percent(np.maximum(homes.people - people, 0))
        difference_points = change_percent(people) - others_percent
        share_of_change = people @ (plan - today) / whole_change if whole_change else np.nan
        rows.append(
            {
                "group": name,
                "people": people.sum(),
                "people_trips_today": people @ today,
                "people_trips_plan": people @ plan,
                "change_percent": change_percent(people),
                "others_change_percent": others_percent,
                "difference_points": difference_points,
                "threshold_points": threshold_points,
                "beyond_threshold": difference_points <= -threshold_points,
                "share_of_people_percent": 100 * people.sum() / homes.people.sum(),
                "share_of_change_percent": 100 * share_of_change,
                "time_saved_percent": figures["gain_percent"],
                "reach_60_min_change_percent": reach_change_percent(figures),
                "people_leaving_paratransit_area": people @ leaves_paratransit,
            }
        )
    return pd.DataFrame(rows)
