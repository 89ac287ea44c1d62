"""A feed's whole service day, trip for trip."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from gtfs_utndp.arrays import Floats, Ints

from ...city.tables import Texts
from ...city.timetable import (
    Departures,
    FeedStops,
    Routes,
    Timetable,
    TransferRules,
    TripRows,
    TripTimes,
)
from ...common.geometry import rough_metres
from .departures import Schedule
from .patterns import fill_times, read_shapes, rising

SAME_STOP_DEGREES = 0.0005
SAME_TIME_SECONDS = 31


def read_day(schedule: Schedule, starts: pd.DataFrame, stops: pd.DataFrame) -> Timetable:
    """Make a timetable of some starts.

    `stops` are those with a position, and stop times at any other are left out.
    """
    stop_times = schedule.stop_times[
        schedule.stop_times.trip.isin(starts.trip) & schedule.stop_times.stop_id.isin(stops.index)
    ]
    numbers, timing_of, first_times, timings = _timings(stop_times, stops)
    starts = starts[starts.trip.isin(numbers)]
    rows = np.searchsorted(numbers, starts.trip)
    routes = schedule.routes.reset_index()
    # Where a trip's first stop was left out, or has no time, it starts at another moment.
    late = (
        first_times
        - schedule.stop_times.groupby("trip").departure.first().reindex(numbers).to_numpy()
    )
    trips = schedule.trips.iloc[numbers].reset_index()
    shapes = read_shapes(schedule.feed, set(trips.shape_id))
    seconds = np.maximum(starts.seconds + np.nan_to_num(late)[rows], 0).round()
    whole = Timetable(
        routes=Routes.of(
            routes.rename(
                columns={
                    "route_short_name": "short_name",
                    "route_long_name": "long_name",
                    "route_color": "colour",
                }
            )
        ),
        stops=FeedStops.of(stops.reset_index()),
        trips=TripRows.of(
            trips.assign(
                headsign=trips.trip_headsign,
                timing=timing_of,
                direction_id=trips.direction_id.str.removesuffix(".0").where(
                    lambda text: text.isin(["0", "1"]), ""
                ),
                shape_id=trips.shape_id.where(trips.shape_id.isin(shapes), ""),
            )
        ),
        timings=timings,
        departures=Departures.of(starts.assign(trip=rows, seconds=seconds.to_numpy())),
        shapes=shapes,
        transfers=_transfers(schedule, stops),
    )
    return whole.only(whole.departures)


def _timings(
    stop_times: pd.DataFrame, stops: pd.DataFrame
) -> tuple[Ints, list[int], Floats, list[TripTimes]]:
    """Give the usable trips, and the distinct stop times that they share.

    Each trip has an index into the stop times, and its first departure.
    """
    numbers, bounds, counts = np.unique(
        stop_times.trip.to_numpy(), return_index=True, return_counts=True
    )
    stop_rows = stops.index.get_indexer(stop_times.stop_id.cat.categories)[
        stop_times.stop_id.cat.codes
    ]
    offsets = stop_times.groupby("trip").departure.transform("first").to_numpy()
    times = (stop_times[column].to_numpy() - offsets for column in ("arrival", "departure"))
    values = np.column_stack(
        [
            stop_rows,
            *times,
            *(stop_times[name] for name in ("sequence", "pickup", "drop_off", "exact")),
        ]
    )
    usable = (counts > 1) & ~np.isnan(offsets[bounds])
    stop_ids = stops.index.to_numpy(object)
    positions = stops[["lon", "lat"]].to_numpy()
    known: dict[bytes, int] = {}
    timing_of = []
    timings = list[TripTimes]()
    leads = []
    for first, count in zip(bounds[usable].tolist(), counts[usable].tolist(), strict=True):
        own = values[first : first + count]
        timing_of.append(known.setdefault(own.tobytes(), len(timings)))
        if timing_of[-1] == len(timings):
            timing, lead = _timing(own, stop_ids, positions)
            timings.append(timing)
            leads.append(lead)
    return (
        numbers[usable],
        timing_of,
        offsets[bounds[usable]] + np.array(leads)[np.array(timing_of, int)],
        timings,
    )


def _timing(values: Floats, stop_ids: Texts, positions: Floats) -> tuple[TripTimes, float]:
    """Make one trip's stop times.

    Also give the seconds, 0 or less, from its first given time to its first departure.
    """
    rows = values[:, 0].astype(int)
    sequence = values[:, 3].astype(int)
    pickup = values[:, 4].astype(int)
    drop_off = values[:, 5].astype(int)
    exact = values[:, 6].astype(int)
    arrivals, departures = rising(values[:, 1:3].ravel()).reshape(-1, 2).T
    given = ~np.isnan(departures)
    # A feed must have times at both ends.
    if not (given[0] and given[-1]):
        along = np.append(
            0, np.cumsum(rough_metres(positions[rows[:-1]], positions[rows[1:]]) + 1.0)
        )
        filled = fill_times(departures, along)
        filled = (filled + (departures - filled)[given][0]).round()
        ends = [end for end in (0, -1) if not given[end]]
        arrivals[ends] = departures[ends] = filled[ends]
    return TripTimes(
        stop_ids=stop_ids[rows].tolist(),
        sequence=sequence.tolist()
        if (np.diff(sequence) > 0).all()
        else list(range(1, len(rows) + 1)),
        arrivals=arrivals - departures[0],
        departures=departures - departures[0],
        pickup=pickup.tolist(),
        drop_off=drop_off.tolist(),
        exact=((exact > 0) & given).tolist(),
    ), float(departures[0])


def _transfers(schedule: Schedule, stops: pd.DataFrame) -> TransferRules:
    """Read transfers.txt, with each station replaced by its stops, and each route by its line."""
    feed = schedule.feed
    rows = feed.tables["transfers"]
    kinds, seconds = (
        feed.numbers("transfers", rows, name) for name in ("transfer_type", "min_transfer_time")
    )
    table = rows.astype(str).assign(transfer_type=np.nan_to_num(kinds), min_transfer_time=seconds)
    for column in ("from_route_id", "to_route_id"):
        table[column] = schedule.line_route_id(table[column])
    stops_in = {
        parent: list(own) for parent, own in stops.groupby("parent").groups.items() if parent
    }
    # A row for a stop itself outranks one for its station.
    table = table.iloc[
        np.argsort(
            table[["from_stop_id", "to_stop_id"]].isin(list(stops_in)).sum(axis=1), kind="stable"
        )
    ]
    for column in ("from_stop_id", "to_stop_id"):
        table = table.assign(
            **{column: [stops_in.get(stop_id, [stop_id]) for stop_id in table[column]]}
        ).explode(column)
    return TransferRules.of(
        table.drop_duplicates([name for name in TransferRules.names() if name.endswith("_id")])
    )


def trips_also_in(first: Timetable, second: Timetable) -> set[str]:
    """Find the second feed's trips that the first has too.

    Every departure must be by the same mode, on the same way, at the same times.
    """

    def fingerprints(timetable: Timetable) -> Floats:
        """Describe each departure by numbers.

        Their units are such that two listings of one departure are under 1 apart.
        """
        stops = timetable.stops
        routes = timetable.routes
        position = dict(
            zip(
                stops.stop_id,
                np.column_stack([stops.lon, stops.lat]) / SAME_STOP_DEGREES,
                strict=True,
            )
        )
        positions_passed = np.array(
            [
                [
                    *position[one.stop_ids[0]],
                    *position[one.stop_ids[len(one.stop_ids) // 2]],
                    *position[one.stop_ids[-1]],
                ]
                for one in timetable.timings
            ]
        )
        starts = timetable.departures.seconds
        is_bus = timetable.runs_on(routes.route_id[routes.mode == "bus"])
        times = np.column_stack([starts, starts + timetable.run_seconds]) / SAME_TIME_SECONDS
        return np.column_stack(
            [
                positions_passed[timetable.trips.timing[timetable.departures.trip]],
                times,
                np.where(is_bus, 2, 0),
            ]
        )

    if not (first.departures and second.departures):
        return set()
    repeated = cKDTree(fingerprints(first)).query(fingerprints(second), p=np.inf)[0] < 1
    trip_ids = second.trips.trip_id[second.departures.trip]
    return set(trip_ids[repeated]) - set(trip_ids[~repeated])
