"""The ids by which a feed's tables refer to each other.

A column is known by its name, as `stop_id` and `from_stop_id` are. So the tables that an agency
has added of its own are kept in step too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

Tables = dict[str, pd.DataFrame]
"""By name, without `.txt`. Every cell is text, and a blank is an empty one."""
NewIds = Mapping[str, Mapping[str, str]]
"""By kind of id, and then by the old id."""

# Marks the id of a copy until it is known whether its source still needs that id.
PENDING = "\N{OBJECT REPLACEMENT CHARACTER}"

# The tables in which each kind of id is defined. Any other table only refers to it.
DEFINED_IN = {
    "agency_id": ("agency",),
    "stop_id": ("stops",),
    "zone_id": ("stops",),
    "level_id": ("levels",),
    "pathway_id": ("pathways",),
    "route_id": ("routes",),
    "network_id": ("networks", "routes"),
    "trip_id": ("trips",),
    "block_id": ("trips",),
    "shape_id": ("shapes",),
    "service_id": ("calendar", "calendar_dates"),
    "attribution_id": ("attributions",),
    "fare_id": ("fare_attributes",),
    "area_id": ("areas",),
    "fare_product_id": ("fare_products",),
    "fare_media_id": ("fare_media",),
    "rider_category_id": ("rider_categories",),
    "leg_group_id": ("fare_leg_rules",),
    "timeframe_group_id": ("timeframes",),
    "booking_rule_id": ("booking_rules",),
    "location_group_id": ("location_groups",),
}
# The references that GTFS does not name after their kind.
_OTHER_NAMES = {
    ("stops", "parent_station"): "stop_id",
    ("fare_rules", "origin_id"): "zone_id",
    ("fare_rules", "destination_id"): "zone_id",
    ("fare_rules", "contains_id"): "zone_id",
}
# The kind of a translation's `record_id`, by its `table_name`.
_TRANSLATED = {
    "agency": "agency_id",
    "stops": "stop_id",
    "routes": "route_id",
    "trips": "trip_id",
    "stop_times": "trip_id",
    "pathways": "pathway_id",
    "levels": "level_id",
    "attributions": "attribution_id",
}


def kind_of(table_name: str, column: str) -> str | None:
    """Give the kind of id that a column holds, if it holds one."""
    column = column.lower()
    if (table_name, column) in _OTHER_NAMES:
        return _OTHER_NAMES[table_name, column]
    return next((kind for kind in DEFINED_IN if f"_{column}".endswith(f"_{kind}")), None)


def id_cells(name: str, table: pd.DataFrame, kind: str) -> Iterator[pd.Series]:
    """Yield the cells of each column of a table that hold one kind of id."""
    for column in table:
        if kind_of(name, column) == kind:
            yield table[column]
    if name == "translations" and {"table_name", "record_id"} <= set(table):
        yield table.record_id[table.table_name.map(_TRANSLATED) == kind]


def ids_in(tables: Tables, name: str, column: str) -> set[str]:
    """Give the values of one column, which need not be there."""
    if name not in tables or column not in tables[name]:
        return set()
    return set(tables[name][column].unique()) - {""}


def defined_ids(tables: Tables, kind: str) -> set[str]:
    """Give the ids of one kind that a feed defines."""
    return {one for name in DEFINED_IN[kind] for one in ids_in(tables, name, kind)}


def renamed(tables: Tables, new_ids: NewIds) -> Tables:
    """Change some ids, wherever they stand."""
    changed = {name: table.copy() for name, table in tables.items()}
    for name, table in changed.items():
        for kind, new in new_ids.items():
            for cells in id_cells(name, table, kind):
                cells = cells[cells.isin(new.keys())]
                table.loc[cells.index, cells.name] = cells.map(new)
    return changed


def joined(*feeds: Tables) -> Tables:
    """Put the tables of several feeds end to end. A column that one lacks is blank there."""
    tables = {}
    for name in dict.fromkeys(name for feed in feeds for name in feed):
        parts = [feed[name] for feed in feeds if name in feed]
        # A part with no rows adds no columns, unless it is the first.
        parts = [parts[0], *(part for part in parts[1:] if len(part))]
        if len(parts) == 1:
            tables[name] = parts[0]
            continue
        columns = list(dict.fromkeys(column for part in parts for column in part))
        parts = [part.reindex(columns=columns, fill_value="") for part in parts]
        tables[name] = pd.concat([part.astype(object) for part in parts], ignore_index=True)
    return tables


def rows_for_copies(tables: Tables, kind: str, copies: Mapping[str, list[str]]) -> Tables:
    """Repeat each row that names an id, for each copy that has been made of what it names.

    Only the new rows are given. One that names two such ids is repeated for every pair.
    """
    added = {}
    for name, table in tables.items():
        rows = table.reset_index(drop=True)
        for column in [cells.name for cells in id_cells(name, table, kind)]:
            cells = next(one for one in id_cells(name, rows, kind) if one.name == column)
            cells = cells[cells.isin(copies.keys())]
            repeats = rows.loc[cells.index].assign(**{column: cells.map(copies)}).explode(column)
            rows = pd.concat([rows, repeats], ignore_index=True)
        if len(rows) > len(table):
            added[name] = rows.iloc[len(table) :]
    return added


def without_references(tables: Tables, removed: Mapping[str, set[str]]) -> Tables:
    """Take out the rows that name some ids, which are given by their kind."""
    kept = {}
    for name, table in tables.items():
        is_stale = pd.Series(False, table.index)
        for kind, ids in removed.items():
            for cells in id_cells(name, table, kind) if ids else ():
                is_stale |= cells.isin(ids).reindex(table.index, fill_value=False)
        kept[name] = table[~is_stale] if is_stale.any() else table
    return kept
