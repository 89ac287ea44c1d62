"""The timetable search: a search over a city's routes, headways and departure times.

Each change is judged by routing riders over its trips.
"""
