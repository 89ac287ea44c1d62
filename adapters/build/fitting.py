"""A city's bus trips, from its counts or from everyone's trips."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import perf_counter

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

from gtfs_utndp.arrays import Floats
from gtfs_utndp.problem.market import USUAL_SENSITIVITY, appeal, riders, scale_of_odds
from gtfs_utndp.problem.model import Model
from gtfs_utndp.problem.places import WHOLE_WALK_MINUTES
from gtfs_utndp.riders.estimation.matrix_fit import BOARDING, TodaysLoads, fit_matrix
from gtfs_utndp.timetabling.periods import Periods

from ..city.city import City
from ..city.tables import Counts, Table, ZoneNodes
from ..readers.demand.gravity import gravity_matrix
from .counted_visits import CountedVisits

# How much of each prior is the zones' matrix, the rest being gravity between the counted stops; and
# how much likelier a trip is for each km of length. Counts say little of either, so the fits span
# what they leave open.
PRIORS = ((0.6, 0.0), (0.9, 0.06), (0.9, -0.06), (0.15, 0.08), (0.15, -0.15))
# Nobody takes the bus for a shorter walk than this, so those trips are no part of its market.
WALKED_MINUTES = 12.0
MOST_BUS_SHARE = 0.9
# A prior's preference for length stops growing here.
LONGEST_KM = 20
# For gravity within one analysis zone.
USUAL_AREA_M2 = 250_000.0
logger = logging.getLogger(__name__)


def in_each_period(city: City, find_trips: Callable[[City], City], counts: Counts) -> City:
    """Find the bus trips of a window; or of each period of a day, which then has their sums."""
    if not city.periods:
        return find_trips(replace(city, counts=counts))
    periods = Periods(city.instance)
    parts = {
        number: find_trips(_during(city, periods, number))
        for number, period in enumerate(city.periods)
        if not period.assumed_share
    }
    first_day = [parts[number] for number in periods.day.periods_by_day[0]]

    def by_period(name: str) -> list[Floats]:
        """Give each period's matrices.

        An assumed one has its share of the first day's, each way.
        """
        total = np.sum([getattr(own, name) for own in first_day], axis=0)
        both_ways = (total + np.swapaxes(total, -1, -2)) / 2
        return [
            getattr(parts[number], name) if number in parts else period.assumed_share * both_ways
            for number, period in enumerate(city.periods)
        ]

    def summed(tables: list[Table], key: str) -> Table:
        rows = pd.concat([table.frame() for table in tables]).groupby(key, as_index=False)
        figures = rows[["counted", "modelled"]].sum(min_count=1)
        return tables[0].of(rows.first().assign(counted=figures.counted, modelled=figures.modelled))

    times_counted = periods.day.times_counted
    trips = by_period("place_trips")
    markets = None if first_day[0].market is None else by_period("market")
    return replace(
        city,
        periods=tuple(
            replace(period, place_trips=trips[number], market=markets[number] if markets else None)
            for number, period in enumerate(city.periods)
        ),
        counts=counts,
        line_fit=summed([own.line_fit for own in parts.values()], "line"),
        node_fit=summed([own.node_fit for own in parts.values()], "node_id"),
        place_trips=np.tensordot(times_counted, trips, axes=1),
        market=np.tensordot(times_counted, markets, axes=1) if markets else None,
    )


def _during(city: City, periods: Periods, number: int) -> City:
    """Make a city of one period, with enough in it for its trips to be found."""
    period = city.periods[number]
    today = periods.today[number]
    links = city.links
    hops = zip(
        *(city.nodes.numbers("links", ends) for ends in (links.from_node, links.to_node)),
        strict=True,
    )
    return replace(
        city,
        about=replace(city.about, window=period.window, days=()),
        periods=(),
        links=links.with_(minutes=links.minutes * [today.link_ratios[hop] for hop in hops]),
        lines_today=tuple(
            replace(city.today_by_name[name], line=line) for name, line in today.lines.items()
        ),
        zone_trips=period.zone_trips,
        counts=period.counts,
    )


def fit_to_counts(city: City, place_riders: Floats, *, all_modes: bool) -> City:
    """Fit a matrix from each prior.

    `place_riders` are the boardings and alightings near each analysis zone.
    """
    started_at = perf_counter()
    model = Model.default(city.instance)
    visits = CountedVisits(city, city.counts)
    assert city.instance.places is not None
    loads = TodaysLoads(city.instance, model)
    observed = visits.observations()
    market = _market(city) if all_modes else None
    if market is None:
        given = city.instance.places.trips_per_hour
    else:
        given = market * appeal(loads.bus_costs, USUAL_SENSITIVITY, model.unserved_minutes)
    centres = shapely.get_coordinates(city.places.geometry)
    km = np.hypot(*(centres[:, None] - centres).T) / 1000
    origins, destinations = (place_riders + 1e-4 * place_riders.mean()).T
    between_stops = gravity_matrix(
        centres, np.full(len(centres), USUAL_AREA_M2), origins, destinations, 1.0
    )
    # Whoever was counted rode, so few of these trips are short enough to walk.
    between_stops *= np.minimum(city.instance.places.walk_minutes / WHOLE_WALK_MINUTES, 1) ** 2

    def fitted(prior: tuple[float, float]) -> Floats:
        zones_share, per_km = prior
        by_zones = zones_share * given / given.sum()
        by_stops = (1 - zones_share) * between_stops / between_stops.sum()
        mixed = by_zones + by_stops
        mixed *= np.exp(per_km * np.minimum(km, LONGEST_KM))
        return fit_matrix(TodaysLoads(city.instance, model), mixed, observed)

    # The optimiser's vectors are short, and the threads of its linear algebra would only fight
    # these.
    with threadpool_limits(1), ThreadPoolExecutor(len(PRIORS)) as pool:
        matrices = np.array(list(pool.map(fitted, PRIORS)))
    # Loads are linear in the trips, so the mean fits as well as any of them.
    line_fit, node_fit = visits.fit(loads.events(matrices.mean(axis=0))[BOARDING])
    if market is not None:
        market = np.maximum(market, matrices.mean(axis=0) / MOST_BUS_SHARE)
    logger.info(
        "Fitted %d matrices to %d counts in %.1f s",
        len(matrices),
        len(observed),
        perf_counter() - started_at,
    )
    return replace(
        city,
        line_fit=line_fit,
        node_fit=node_fit,
        place_trips=matrices * city.about.hours,
        market=None if market is None else market * city.about.hours,
    )


def share_out_market(city: City, bus_trips: float) -> City:
    """Find the bus trips of a city with no counts, where the bus's share follows its cost alone."""
    model = Model.default(city.instance)
    market = _market(city)
    appeals = appeal(
        TodaysLoads(city.instance, model).bus_costs, USUAL_SENSITIVITY, model.unserved_minutes
    )
    by_bus = riders(market, appeals * scale_of_odds(market, appeals, bus_trips / city.about.hours))
    return replace(
        city, place_trips=by_bus[None] * city.about.hours, market=market * city.about.hours
    )


def _market(city: City) -> Floats:
    """Give the trips by all modes that are too long to walk."""
    places = city.instance.places
    assert places is not None
    return np.where(places.walk_minutes > WALKED_MINUTES, places.trips_per_hour, 0.0)


def with_zones_following(city: City, point_weights: Floats) -> City:
    """Make the trips between zones, and so between nodes, agree with those between analysis zones.

    `point_weights` say how each analysis zone's trips are shared among its points.
    """
    points = city.zone_points
    homes = city.doors
    trips = city.place_trips.mean(axis=0)
    of_place = point_weights / np.bincount(points.place, point_weights)[points.place]
    to_zones = csr_array(
        (of_place, (points.place, points.zone)), (len(city.places), len(city.zones))
    )
    zone_trips = np.asarray(to_zones.T @ trips @ to_zones)
    ends = of_place * (trips.sum(axis=0) + trips.sum(axis=1) + 1e-9)[points.place]
    shares = ends / np.bincount(points.zone, ends)[points.zone]
    ground = np.column_stack([points.x, points.y])
    nodes = city.footways.nearest(ground, city.centres)
    by_node = (
        pd.Series(shares[nodes >= 0]).groupby([points.zone[nodes >= 0], nodes[nodes >= 0]]).sum()
    )
    zone_rows, node_rows = (by_node.index.get_level_values(level) for level in (0, 1))
    nearest = cKDTree(ground).query(np.column_stack([homes.x, homes.y]))[1]
    riding = homes.share * (shares / points.share)[nearest]
    return replace(
        city,
        about=replace(city.about, unmapped_trips=0.0),
        zone_trips=zone_trips,
        periods=tuple(
            replace(
                one, zone_trips=np.asarray(to_zones.T @ one.place_trips.mean(axis=0) @ to_zones)
            )
            for one in city.periods
        ),
        zones=city.zones.with_(trips_from=zone_trips.sum(axis=1), trips_to=zone_trips.sum(axis=0)),
        places=city.places.with_(trips_from=trips.sum(axis=1), trips_to=trips.sum(axis=0)),
        zone_points=points.with_(trip_share=shares),
        doors=homes.with_(trip_share=riding / np.bincount(homes.zone, riding)[homes.zone]),
        zone_nodes=ZoneNodes(
            city.zones.zone_id[zone_rows], city.nodes.node_id[node_rows], by_node.to_numpy()
        ),
    )
