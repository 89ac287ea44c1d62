"""Trips at real stops, and riders routed over them."""
