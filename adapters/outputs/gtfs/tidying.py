"""Taking out of a feed whatever has lost its use, and every reference to that.

What had no use in today's feed either, such as a stop that no trip serves, is left alone.
"""

from __future__ import annotations

from .ids import DEFINED_IN, Tables, defined_ids, ids_in, without_references

# What keeps each kind of id in use, as tables and their columns.
_USES = {
    "route_id": [("trips", "route_id")],
    "shape_id": [("trips", "shape_id")],
    "service_id": [
        ("trips", "service_id"),
        ("timeframes", "service_id"),
        ("booking_rules", "prior_notice_service_id"),
    ],
    "stop_id": [("stop_times", "stop_id"), ("location_group_stops", "stop_id")],
    # A fare with no rule left would apply to every trip.
    "fare_id": [("fare_rules", "fare_id")],
}


def _ids_in_use(tables: Tables, kind: str) -> set[str]:
    used = {one for name, column in _USES[kind] for one in ids_in(tables, name, column)}
    if kind == "stop_id" and "stops" in tables:
        served = {"stops": tables["stops"][tables["stops"].stop_id.isin(used)]}
        used |= ids_in(served, "stops", "parent_station")
    return used


def tidied(tables: Tables, before: Tables, *, keeps_unused_services: bool = True) -> Tables:
    """Clean up a feed from which trips have been taken."""
    defined = {kind: defined_ids(before, kind) for kind in DEFINED_IN if kind != "block_id"}
    used = {kind: _ids_in_use(before, kind) for kind in _USES}
    if not keeps_unused_services:
        used["service_id"] = defined["service_id"]
    while True:
        removed = {kind: ids - defined_ids(tables, kind) for kind, ids in defined.items()}
        for kind, ids in used.items():
            removed[kind] |= ids - _ids_in_use(tables, kind)
        cleaner = without_references(tables, removed)
        if all(len(cleaner[name]) == len(table) for name, table in tables.items()):
            return tables
        tables = cleaner
