"""The stops, sample points and walks on which the timetable search judges its candidates."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import cKDTree

from gtfs_utndp.problem.places import TRANSFER_WALK_MINUTES
from gtfs_utndp.problem.study_area import SamplePoints, StudyArea

from .city_tables import CityTables
from .demand_profile import TRIPS_BY_HOUR
from .routing_inputs import stop_times_of, transfer_walks
from .sample_points import PointSample, trip_ends_at
from .tables import ZonePoints
from .zone_counts import opportunities_of, people_in_group, share_of_people

# The search has sample points of its own, so that those of the timetable-based evaluation are new
# to the plan.
SEED = 1
# Access counts in full in every hour that is as busy as this one.
LATE_MORNING_HOUR = 10
POINTS_PER_NODE = 4
FEWEST_POINTS = 300
MOST_POINTS = 3000
# Ground that is further than this from every node gets fewer points, since a plan can do little for
# it.
NEAR_NODE_METRES = 1500.0
FAR_GROUND_SHARE = 0.15
# Each zone is probed at so many points, for ground that is further than this from a street.
GROUND_POINTS = 100
NEAR_STREET_METRES = 250.0


def search_points(city: CityTables) -> PointSample:
    """Draw the timetable search's points, which are more than the evaluation's and in every zone.

    Half are drawn by trips, and the rest by people and jobs.
    """
    points = _with_unmapped_ground(city)
    trip_ends = trip_ends_at(city, points)
    people = city.people[points.zone] * points.share
    opportunities = opportunities_of(city)[1][points.zone] * points.share
    sizes = sum(
        own / own.sum() for own in (trip_ends, trip_ends, people, opportunities) if own.any()
    )
    metres = cKDTree(city.centres).query(np.column_stack([points.x, points.y]))[0]
    sizes = sizes * np.where(metres <= NEAR_NODE_METRES, 1.0, FAR_GROUND_SHARE)
    count = np.clip(POINTS_PER_NODE * len(city.nodes), FEWEST_POINTS, MOST_POINTS)
    return PointSample(city, points, count * sizes / sizes.sum(), SEED)


def _with_unmapped_ground(city: CityTables) -> ZonePoints:
    """Spread some of a zone's people over the part of it that is far from every street on the map.

    Where a map stops at a city's limits, the few streets that it has of a suburb would else get all
    its people, and a search would chase them. The share that stays on the streets is the square
    root of the share of the area near them.
    """
    sample = city.doors
    zones = np.unique(sample.zone[sample.on_street])
    if not len(zones):
        return sample
    drawn = gpd.GeoSeries(city.zones.geometry[zones]).sample_points(GROUND_POINTS, rng=SEED)
    ground, owners = shapely.get_coordinates(drawn.to_numpy(), return_index=True)
    metres, nearest = cKDTree(np.column_stack([sample.x, sample.y])[sample.on_street]).query(ground)
    is_far = metres > NEAR_STREET_METRES
    far_zones = zones[owners[is_far]]
    far_counts = np.bincount(far_zones, minlength=len(city.zones))
    on_streets = np.sqrt(1 - far_counts / GROUND_POINTS)
    far = ZonePoints(
        zone=far_zones,
        x=ground[is_far, 0],
        y=ground[is_far, 1],
        share=(1 - on_streets[far_zones]) / far_counts[far_zones],
        trip_share=np.zeros(len(far_zones)),
        on_street=np.zeros(len(far_zones), bool),
        place=sample.place[sample.on_street][nearest[is_far]],
    )
    return sample.with_(share=sample.share * on_streets[sample.zone]) + far


def study_area_of(city: CityTables, sketched_stop_ids: frozenset[str]) -> StudyArea:
    """Measure the walks to all the stops that today's trips or a plan's could serve."""
    today = city.timetable
    assert today is not None
    own_ids = list(city.stops_with(sketched_stop_ids).stop_id)
    others = today.stops[~np.isin(today.stops.stop_id, own_ids)]
    numbers = {stop_id: number for number, stop_id in enumerate([*own_ids, *others.stop_id])}
    positions = np.vstack(
        [city.stop_points(own_ids), city.plane.metres(np.column_stack([others.lon, others.lat]))]
    )
    stop_times = [stop_times_of(timing, numbers, positions) for timing in today.timings]
    stop_times_of_trip = today.trips.timing[today.departures.trip]
    sample = search_points(city)
    access, walk_seconds = sample.walks_to(positions)
    is_fitted = len(city.place_trips) > 0
    periods = city.planned_periods
    group_shares = [share_of_people(city, people_in_group(city, one)) for one in city.about.groups]
    points = SamplePoints(
        group_shares=np.reshape(group_shares, (-1, len(city.zones)))[:, sample.zone],
        positions_m=sample.points,
        people=sample.weights(city.people),
        opportunities=sample.weights(opportunities_of(city)[1]),
        activity_by_hour=np.minimum(np.array(TRIPS_BY_HOUR) / TRIPS_BY_HOUR[LATE_MORNING_HOUR], 1),
        trips=np.array(
            [one.place_trips.mean(axis=0) if is_fitted else one.zone_trips for one in periods]
        ),
        zone=sample.place if is_fitted else sample.zone,
        zone_share=sample.place_share if is_fitted else sample.trip_share,
        walk_seconds=walk_seconds,
    )
    return StudyArea(
        stop_numbers=numbers,
        stop_positions_m=positions,
        stop_nodes=np.array([*city.stop_nodes(own_ids), *[-1] * len(others)]),
        stop_times=stop_times,
        stop_times_of_trip=stop_times_of_trip,
        other_trips=np.flatnonzero(~today.runs_on(own.route_id for own in city.lines_today)),
        run_seconds=today.run_seconds,
        transfers=transfer_walks(
            today, numbers, *city.footways.minutes(positions, positions, TRANSFER_WALK_MINUTES)
        ),
        access=access,
        points=points,
    )
