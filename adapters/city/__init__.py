"""A `City`, and nothing that makes or stores one.

`tables` and `timetable` define its data, and `city_tables` holds them together. `street_router` and
`instance` work on those, and `city` offers the whole.
"""
