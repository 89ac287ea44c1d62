"""Mandl, Rivera and a made-up town."""
