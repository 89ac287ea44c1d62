"""What a plan's new trips, routes and stops take over from today's.

The plan sets the columns that it models. Any other gets the value that nearly all of the like rows
have, such as a line's `wheelchair_accessible`. Where they disagree, it is left blank, which in GTFS
means that nothing is known.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ...common.geometry import Plane
from .ids import Tables, ids_in, rows_for_copies

NEARLY_ALL = 0.8
# These belong to one row, even where a line has only one.
_OWN_TO_A_TRIP = ("trip_short_name", "block_id")
_OWN_TO_A_ROUTE = ("route_desc", "route_url", "route_sort_order")
# Metres, kilometres, feet and miles: GTFS leaves the unit of shape_dist_traveled to the agency.
_METRES_PER_UNIT = np.array([1.0, 1000.0, 0.3048, 1609.344])


def _usual_values(table: pd.DataFrame, keys: list[str], column: str) -> pd.Series:
    """Give, for each group of rows, the value that nearly all have, or else a blank."""
    counts = table.groupby([*keys, column]).size()
    shares = counts / counts.groupby(keys).transform("sum")
    usual = shares[shares >= NEARLY_ALL].reset_index(column)[column]
    return usual.reindex(shares.index.droplevel(column).unique(), fill_value="")


def _inherited(
    new: pd.DataFrame, today: pd.DataFrame, column: str, groupings: Sequence[list[str]]
) -> pd.Series:
    """Give each new row the usual value of its group, by the first grouping that today has."""
    values = pd.Series(None, new.index, object)
    for keys in groupings:
        usual = _usual_values(today, keys, column)
        values = values.where(values.notna(), new[keys].join(usual, on=keys)[column])
    return values.where(values.notna(), "").astype(object)


def _unmodelled(today: pd.DataFrame, new: pd.DataFrame, own: Collection[str]) -> list[str]:
    return [column for column in today if column not in new and column not in own]


def inherit_for_trips(
    new: Tables, today: Tables, model_trip_ids: Collection[str], redrawn_route_ids: Collection[str]
) -> Tables:
    """Fill in new trips from their line's trips or, for a new line, from all the model trips."""
    models = today["trips"][today["trips"].trip_id.isin(model_trip_ids)]
    trips = new["trips"].copy()
    stop_times = new["stop_times"].copy()
    trip_columns = _unmodelled(models, trips, _OWN_TO_A_TRIP)
    stop_time_columns = _unmodelled(today["stop_times"], stop_times, ())

    def with_keys(table: pd.DataFrame) -> pd.DataFrame:
        directions = table.direction_id.replace("", "0") if "direction_id" in table else "0"
        return table.assign(direction_id=directions, mode="bus")

    line_groupings = [["route_id", "direction_id"], ["route_id"], ["mode"]]
    for column in trip_columns:
        trips[column] = _inherited(with_keys(trips), with_keys(models), column, line_groupings)
    keys = ["trip_id", "route_id", "direction_id", "mode"]
    visits = stop_times.merge(with_keys(trips)[keys], on="trip_id", how="left")
    model_visits = today["stop_times"].merge(with_keys(models)[keys], on="trip_id")
    at_stop = [["route_id", "direction_id", "stop_id"], ["route_id", "stop_id"]]
    for column in stop_time_columns:
        # The other direction's sign at a stop names the wrong end of the line.
        groupings = (at_stop[:1] if column == "stop_headsign" else at_stop) + line_groupings
        stop_times[column] = _inherited(visits, model_visits, column, groupings)
    if "stop_headsign" in stop_time_columns:
        # A line that goes elsewhere must not show where it used to go.
        signs = ["route_id", "trip_headsign"]
        signs_today = pd.MultiIndex.from_frame(models.reindex(columns=signs))
        keeps_sign = pd.MultiIndex.from_frame(trips[signs]).isin(signs_today)
        diverted = trips.trip_id[trips.route_id.isin(redrawn_route_ids) & ~keeps_sign]
        stop_times.loc[stop_times.trip_id.isin(diverted), "stop_headsign"] = ""
    return new | {"trips": trips, "stop_times": stop_times}


def with_own_routes(
    trips: pd.DataFrame, models: pd.DataFrame, route_ids: pd.Series
) -> pd.DataFrame:
    """Where a line has several routes, put each new trip on the one that its direction has today.

    `models` are today's trips under their lines' route_ids, and `route_ids` are their own.
    """
    keys = ["route_id", "direction_id"]
    models = models.reindex(columns=keys, fill_value="").assign(own=route_ids)
    usual = _inherited(trips, models, "own", [keys, keys[:1]])
    return trips.assign(route_id=usual.where(usual != "", trips.route_id))


def inherited_translations(new: Tables, today: Tables) -> Tables:
    """Translate the signs of new trips, where today's feed translates the same words by trip_id."""
    translations = today.get("translations")
    if translations is None or not {"table_name", "field_name", "record_id"} <= set(translations):
        return {}
    added = []
    for name, column, keys in (
        ("trips", "trip_headsign", {"trip_id": "record_id"}),
        ("stop_times", "stop_headsign", {"trip_id": "record_id", "stop_sequence": "record_sub_id"}),
    ):
        record = list(keys.values())
        if column not in today[name] or column not in new[name] or record[-1] not in translations:
            continue
        signs_today, signs = (
            one[name][[*keys, column]].rename(columns=keys) for one in (today, new)
        )
        is_own = (translations.table_name == name) & (translations.field_name == column)
        by_sign = translations[is_own].merge(signs_today, on=record).drop(columns=record)
        by_sign = by_sign.drop_duplicates([column, "language"])
        added.append(signs.merge(by_sign, on=column).drop(columns=column))
    return (
        {"translations": pd.concat(added).reindex(columns=translations.columns).fillna("")}
        if added
        else {}
    )


def inherit_for_routes(routes: pd.DataFrame, today: Tables, model_ids: Collection[str]) -> Tables:
    """Fill in new routes from today's bus routes.

    They also get the rows of other tables that nearly all of those have, such as a fare's rule.
    """
    models = today["routes"][today["routes"].route_id.isin(model_ids)].assign(mode="bus")
    new = routes.assign(mode="bus")
    columns = _unmodelled(models, new, (*_OWN_TO_A_ROUTE, "agency_id"))
    inherited = {column: _inherited(new, models, column, [["mode"]]) for column in columns}
    tables = {"routes": routes.assign(**inherited)}
    for name, table in today.items():
        others = [column for column in table if column != "route_id"]
        if name in ("routes", "trips") or "route_id" not in table or not others:
            continue
        routes_with_row = table[table.route_id.isin(model_ids)].groupby(others).route_id.nunique()
        is_usual = routes_with_row >= max(NEARLY_ALL * len(models), 1)
        usual = routes_with_row[is_usual].reset_index()[others]
        # A row with an id of its own, such as an attribution, cannot be repeated.
        if not ids_in({name: usual}, name, "attribution_id"):
            tables[name] = routes[["route_id"]].merge(usual, how="cross")
    return tables


def _positions_m(table: pd.DataFrame, prefix: str, plane: Plane) -> pd.DataFrame:
    """Give the rows' positions, for those that have one."""
    degrees = table[[f"{prefix}_lon", f"{prefix}_lat"]].apply(pd.to_numeric, errors="coerce")
    metres = pd.DataFrame(plane.metres(degrees.to_numpy(float)), table.index)
    return metres[np.isfinite(metres).all(axis=1)]


def inherit_for_stops(
    stops: pd.DataFrame, today: Tables, model_ids: Collection[str], plane: Plane
) -> Tables:
    """Put each new stop in the fare zone and the fare areas of the nearest of some of today's."""
    models = today["stops"][today["stops"].stop_id.isin(model_ids)]
    if models.empty or (positions := _positions_m(models, "stop", plane)).empty:
        return {"stops": stops}
    rows = cKDTree(positions).query(_positions_m(stops, "stop", plane))[1]
    nearest = models.loc[positions.index[rows]]
    if "zone_id" in nearest:
        stops = stops.assign(zone_id=nearest.zone_id.to_numpy())
    if not ids_in(today, "stop_areas", "stop_id"):
        return {"stops": stops}
    areas = today["stop_areas"]
    # A platform is in its station's areas, unless it has any of its own.
    has_own = nearest.stop_id.isin(areas.stop_id)
    listed_ids = nearest.stop_id.where(has_own, nearest.get("parent_station", ""))
    copies = stops.stop_id.groupby(listed_ids.to_numpy()).agg(list).to_dict()
    return {"stops": stops} | rows_for_copies({"stop_areas": areas}, "stop_id", copies)


def metres_per_unit(today: Tables, plane: Plane) -> float:
    """Find the unit in which today's feed gives distances along its shapes."""
    shapes = today.get("shapes")
    if shapes is None or not ids_in(today, "shapes", "shape_dist_traveled"):
        return 1.0
    shapes = shapes[shapes.shape_dist_traveled != ""]
    shape = shapes[shapes.shape_id == shapes.shape_id.mode()[0]]
    along = pd.to_numeric(shape.shape_dist_traveled, errors="coerce").dropna().sort_values()
    points = _positions_m(shape.loc[along.index], "shape_pt", plane).to_numpy()
    metres = np.hypot(*np.diff(points, axis=0).T).sum()
    if not (metres and along.max() > along.min()):
        return 1.0
    ratios = _METRES_PER_UNIT * (along.max() - along.min()) / metres
    return float(_METRES_PER_UNIT[np.abs(np.log(ratios)).argmin()])
