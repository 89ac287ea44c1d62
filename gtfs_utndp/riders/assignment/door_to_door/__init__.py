"""Optimal strategies between analysis zones, with the walks at both ends."""
