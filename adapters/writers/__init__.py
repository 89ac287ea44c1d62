"""From a plan to GTFS, map layers, tables and the report."""
