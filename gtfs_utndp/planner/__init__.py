"""The planner: a search over a city's routes, headways and departure times, judged by routing over
its trips.
"""
