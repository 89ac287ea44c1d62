"""Trips with departure times.

This package makes them from headways, routes riders over them, and hands them to the core.
"""
