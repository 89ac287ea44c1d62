"""Optimal strategies between places, with the walks at both ends."""
