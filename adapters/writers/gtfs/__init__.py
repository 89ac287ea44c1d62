"""Writing a plan as GTFS."""
