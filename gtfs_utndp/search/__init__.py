"""The two searches.

`network` designs routes and frequencies from scratch, and knows no departure times. `timetable`
changes routes, headways and departure times, starting from today's trips.
"""
