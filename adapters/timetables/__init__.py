"""Trips with departure times: making them from headways, routing riders over them, and handing them
to the core.
"""
