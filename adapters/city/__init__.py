"""A `City`, and what it hands to the core. Nothing here makes or stores a city.

`tables` and `timetable` define the data, and `city_tables` holds the tables together. `instance`,
`day` and `study_area` turn the tables into the core's inputs, and `city` offers the whole.
"""
