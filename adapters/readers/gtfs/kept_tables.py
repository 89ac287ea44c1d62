"""Reading the tables of a kept feed, most of which the model does not use and an export does."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from gtfs_utndp.errors import InputError

from ...city.kept_feed import KeptFeed
from ...common.text import plain_utf8
from .tables import missing_columns_error, parse_table

# The tables of GTFS that a build can do without. A header is known by any one of these columns.
HEADER_COLUMNS = {
    "agency": ("agency_name", "agency_id"),
    "areas": ("area_id",),
    "attributions": ("organization_name",),
    "booking_rules": ("booking_rule_id",),
    "fare_attributes": ("fare_id",),
    "fare_leg_join_rules": ("from_network_id",),
    "fare_leg_rules": ("fare_product_id", "leg_group_id"),
    "fare_media": ("fare_media_id",),
    "fare_products": ("fare_product_id",),
    "fare_rules": ("fare_id",),
    "fare_transfer_rules": ("fare_transfer_type", "from_leg_group_id"),
    "feed_info": ("feed_publisher_name", "feed_lang"),
    "levels": ("level_id",),
    "location_group_stops": ("location_group_id",),
    "location_groups": ("location_group_id",),
    "networks": ("network_id",),
    "pathways": ("pathway_id",),
    "rider_categories": ("rider_category_id",),
    "route_networks": ("network_id",),
    "stop_areas": ("area_id",),
    "timeframes": ("timeframe_group_id",),
    "transfers": ("transfer_type", "from_stop_id"),
    "translations": ("translation",),
}


def table_name(file_name: str) -> str | None:
    """Give the name of the table that a file would hold, or None if it is no text file."""
    name, _, suffix = file_name.lower().rpartition(".")
    return name if suffix == "txt" else None


def kept_table(feed: KeptFeed, file_name: str) -> pd.DataFrame:
    """Split one of a feed's files into cells.

    Raises:
        InputError: It is not CSV, or it is a table of GTFS whose first row is not its header.
    """
    label = f"{feed.name}: {file_name}"
    table = parse_table(label, plain_utf8(feed.content(file_name), label))
    expected = HEADER_COLUMNS.get(table_name(file_name) or "", ())
    found = {column.lower() for column in table}
    if expected and found and found.isdisjoint(expected):
        raise missing_columns_error(label, table, expected[:1])
    return table


def unreadable_tables(feeds: Sequence[KeptFeed]) -> list[str]:
    """Give a warning for each table of GTFS that an export cannot keep in step with a plan."""
    warnings = []
    for feed in feeds:
        for file_name in feed.files:
            if table_name(file_name) not in HEADER_COLUMNS:
                continue
            try:
                kept_table(feed, file_name)
            except InputError as error:
                warnings.append(f"{error} The table is not read, so an export cannot update it.")
    return warnings
