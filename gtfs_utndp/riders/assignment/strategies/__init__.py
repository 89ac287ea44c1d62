"""Optimal strategies between nodes."""
