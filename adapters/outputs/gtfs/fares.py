"""Keeping a feed's fares true on an export's dates, and beside another feed's fares."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Flags

from ...common.text import unused_id
from ...readers.gtfs.departures import Schedule
from ...readers.gtfs.usual_days import UsualWeek
from .ids import Tables, defined_ids, ids_in, joined
from .other_days import ExportDates
from .rows import text_table

# As a transfer_count.
NO_LIMIT = "-1"


def timeframe_dates(
    timeframes: pd.DataFrame,
    schedule: Schedule,
    dates: ExportDates,
    planned_date: date,
    has_trips: Flags,
) -> Flags:
    """Flag, by row of timeframes.txt and kind of date, when each timeframe holds in an export.

    A timeframe follows today's calendar. Where the export has trips on a day that has none today,
    and no timeframe either, those of the planned date hold.

    Args:
        timeframes: Today's table.
        schedule: Today's feed.
        dates: The export's.
        planned_date: The date of today's feed that the plan was made for.
        has_trips: By kind of date: the export runs something.
    """
    services = [kind.service_ids for kind in dates.kinds]
    if dates.week is None:
        # The kinds are then the days of the week, and each has the fares that it usually has.
        week = UsualWeek([schedule], planned_date)
        monday = planned_date.toordinal() - planned_date.weekday()
        models = [week.dates[day] or date.fromordinal(monday + day) for day in range(7)]
        services = [
            frozenset(schedule.services.get(models[kind.weekday or 0], ())) for kind in dates.kinds
        ]
    holds = np.column_stack([timeframes.service_id.isin(own) for own in services])
    had_trips = [not own.isdisjoint(schedule.trips.service_id) for own in services]
    lacks_fares = has_trips & ~np.array(had_trips) & ~holds.any(axis=0)
    on_planned_date = timeframes.service_id.isin(schedule.services.get(planned_date, ()))
    return np.asarray(holds | np.outer(on_planned_date, lacks_fares))


def with_fares_confined(tables: Tables, prefix: str) -> Tables:
    """Make a feed's fares name its own routes, so that they apply to no other feed's once joined.

    In a feed alone, a blank in a fare's rule stands for all the routes. `prefix` starts the id of
    any network that is added.
    """
    tables = _with_rule_for_each_fare(_with_network_tables(tables))
    if len(tables.get("fare_leg_rules", ())):
        tables = _with_leg_rules_by_network(tables, prefix)
    leg_group_ids = defined_ids(tables, "leg_group_id")
    if leg_group_ids and len(rules := tables.get("fare_transfer_rules", ())):
        tables = tables | {"fare_transfer_rules": _between_own_legs(rules, leg_group_ids)}
    return tables


def _between_own_legs(rules: pd.DataFrame, leg_group_ids: Collection[str]) -> pd.DataFrame:
    """Make each transfer rule name both its groups of legs."""
    for column in ("from_leg_group_id", "to_leg_group_id"):
        rules = _spelled_out(rules, column, leg_group_ids)
    # GTFS requires a count within one group, and forbids one between two groups.
    counts = rules.reindex(columns=["transfer_count"], fill_value="").transfer_count
    is_within_group = rules.from_leg_group_id == rules.to_leg_group_id
    return rules.assign(transfer_count=counts.replace("", NO_LIMIT).where(is_within_group, ""))


def _with_rule_for_each_fare(tables: Tables) -> Tables:
    """Tie to every route each fare of fare_attributes.txt that names no route and no zone."""
    if not (fare_ids := defined_ids(tables, "fare_id")):
        return tables
    rules = tables.get("fare_rules", pd.DataFrame(columns=["fare_id"], dtype=object))
    rules = rules[(rules.drop(columns="fare_id") != "").any(axis=1)]
    fares = tables["fare_attributes"].reindex(columns=["fare_id", "agency_id"], fill_value="")
    routes = tables["routes"].reindex(columns=["route_id", "agency_id"], fill_value="")
    pairs = fares[fares.fare_id.isin(fare_ids.difference(rules.fare_id))].merge(routes, how="cross")
    is_own = (pairs.agency_id_x == pairs.agency_id_y) | (pairs.agency_id_x == "")
    added = pairs.loc[is_own, ["fare_id", "route_id"]]
    return tables | joined({"fare_rules": rules}, {"fare_rules": added})


def _with_network_tables(tables: Tables) -> Tables:
    """Move routes.txt's network_id to route_networks.txt. GTFS forbids a feed to have both."""
    routes = tables["routes"]
    if "network_id" not in routes:
        return tables
    members = routes.loc[routes.network_id != "", ["network_id", "route_id"]]
    tables = tables | {"routes": routes.drop(columns="network_id")}
    return _with_network_members(tables, members) if len(members) else tables


def _with_network_members(tables: Tables, members: pd.DataFrame) -> Tables:
    new_ids = sorted(set(members.network_id) - ids_in(tables, "networks", "network_id"))
    networks = text_table({"network_id": network_id} for network_id in new_ids)
    return joined(tables, {"networks": networks, "route_networks": members})


def _with_leg_rules_by_network(tables: Tables, prefix: str) -> Tables:
    """Put every route in a network, and repeat each leg rule that names none for its networks."""
    routes = tables["routes"]
    outside = routes[~routes.route_id.isin(ids_in(tables, "route_networks", "route_id"))]
    if len(outside):
        network_id = unused_id(f"{prefix}network", defined_ids(tables, "network_id"), prefix)
        members = outside.assign(network_id=network_id)[["network_id", "route_id"]]
        tables = _with_network_members(tables, members)
    rules = _spelled_out(tables["fare_leg_rules"], "network_id", defined_ids(tables, "network_id"))
    return tables | {"fare_leg_rules": rules}


def _spelled_out(rules: pd.DataFrame, column: str, ids: Collection[str]) -> pd.DataFrame:
    """Repeat each rule that is blank in a column, for each of the ids that the blank stands for.

    With rule_priority, GTFS lets a blank match any id. Else it matches those that no rule names.
    """
    cells = rules[column] if column in rules else pd.Series("", rules.index)
    meant = sorted(ids if "rule_priority" in rules else set(ids).difference(cells))
    rules = rules.assign(**{column: [[cell] if cell else meant for cell in cells]})
    return rules.explode(column, ignore_index=True).dropna(subset=column)
