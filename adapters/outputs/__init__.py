"""The files that describe a plan: its GTFS feed, map layers, tables and report."""
