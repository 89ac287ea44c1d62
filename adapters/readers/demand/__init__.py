"""Zones, and the trips between them."""
